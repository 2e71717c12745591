"""The Zarr store. What it should hold comes from the values put in, and is read back with xarray and zarr."""

import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import count

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import oi_surface
from oi_surface.config import parse_config
from oi_surface.cycle.files import run_cycle
from oi_surface.errors import ConfigError, InputError, OutputError
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.products.analyses import has_analysis, open_analysis
from oi_surface.io.products.store import writing
from oi_surface.io.products.store.structure import seconds
from tests.cases import TIME, background, stations
from tests.io.grids.fields.builders import read

pytestmark = pytest.mark.filterwarnings("error:Object at")  # zarr's warning of a file that it does not know

LAT, LON = np.linspace(58, 62, 3), np.linspace(20, 30, 4)


def at(hour):
    return TIME.to_pydatetime() + timedelta(hours=hour)


def add(path, hour, name="t2m", lat=LAT, lon=LON, extras=("increment",), expected=(), value=None, units="K"):
    """A cycle whose every value is its hour."""
    field = np.full((1, len(lat), len(lon)), float(hour if value is None else value))
    names = [name, *(f"{name}_{extra}" for extra in extras)]
    dataset = xr.Dataset(
        {key: (("time", "lat", "lon"), field, {"units": units}) for key in names},
        {"time": [at(hour)], "lat": lat, "lon": lon},
        {"hour": np.int32(hour)},
    )
    with writing.adding_cycle(
        path, dataset, name, at(hour), lambda: [seconds(at(other)) for other in expected]
    ):
        pass


def contents(path, name="t2m", **options):
    """Each hour's value as plain xarray reads it, in the store's order; None where it is missing."""
    dataset = xr.open_zarr(path, chunks=None, **options)
    hours = ((dataset["time"].values - np.datetime64(TIME)) / np.timedelta64(1, "h")).tolist()
    maps = dataset[name].values.reshape(len(hours), -1)
    assert_array_equal(maps, np.broadcast_to(maps[:, :1], maps.shape))
    return [(hour, None if np.isnan(value) else value) for hour, value in zip(hours, maps[:, 0], strict=True)]


def whole(*hours):
    return [(hour, hour) for hour in hours]


def snapshot(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "archive/t2m.zarr"


@settings(max_examples=12)
@given(st.lists(st.integers(-9, 9), min_size=1, max_size=7))
def test_cycles_in_any_order_give_a_sorted_store_of_just_those(tmp_path_factory, hours):
    store = tmp_path_factory.mktemp("order") / "t2m.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writing, "_TIMES_A_SHARD", 3)
        for hour in hours:
            add(store, hour)
    expected = whole(*sorted(set(hours)))
    assert contents(store) == contents(store, "t2m_increment", consolidated=False) == expected
    assert len(list((store / "t2m").iterdir())) == len(expected) + 1


def test_an_earlier_cycle_copies_no_data_and_an_old_reader_sees_no_wrong_time(store):
    add(store, 5)
    (before,) = (file.stat().st_ino for file in (store / "t2m").glob("*.0"))
    reader = xr.open_zarr(store, chunks=None)
    add(store, 4)
    assert before in [file.stat().st_ino for file in (store / "t2m").glob("*.0")]
    assert reader["t2m"].isnull().all()


def test_a_file_system_without_hard_links_copies(store, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    add(store, 5)
    monkeypatch.setattr(os, "link", refuse)
    add(store, 4)
    assert contents(store) == whole(4, 5)


def test_a_cycle_that_is_expected_but_not_written_is_missing(store):
    add(store, 1, expected=range(3))
    assert contents(store) == [(0, None), (1, 1), (2, None)]
    assert [has_analysis(store, at(hour)) for hour in range(4)] == [False, True, False, False]
    with pytest.raises(InputError, match="no analysis for 2026-01-15T08"), open_analysis(store, at(2)):
        pass
    with pytest.raises(InputError, match="no analysis at 2026-01-15T08"):
        read(store, time="2026011508")


def test_writers_side_by_side_lose_nothing(store):
    hours = np.random.default_rng(0).permutation(16).tolist()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda hour: add(store, hour), hours))
    assert contents(store) == whole(*range(16))


@pytest.mark.parametrize(
    ("old", "new"), [((), 1), ((0, 1), 2), ((0, 2), 1)], ids=["first", "last", "between"]
)
def test_a_failure_at_any_step_loses_no_cycle_and_shows_no_half_of_one(tmp_path, old, new):
    """From one step on, every change to the disk fails, and so nothing is cleaned up either, as after a kill."""
    (start := tmp_path / "start.zarr").mkdir()
    for hour in old:
        add(start, hour)
    for step in count():
        store, calls = shutil.copytree(start, tmp_path / f"{step}.zarr"), count()

        def failing(function, step=step, calls=calls):
            def call(*arguments, **options):
                if next(calls) >= step:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return function(*arguments, **options)

            return call

        with pytest.MonkeyPatch.context() as patch:
            for name in ("replace", "link", "unlink"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                add(store, new)
                break
            except OutputError:
                pass
        done = sorted([*old, new] if has_analysis(store, at(new)) else old)
        if done:
            assert contents(store) == contents(store, "t2m_increment") == whole(*done)
        add(store, 7, expected=[8])  # which must not inherit a file that the failure left
        assert contents(store, consolidated=False) == [*whole(*done, 7), (8, None)]
    assert step > 5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "sst"}, "holds t2m in K, and this analysis is sst"),
        ({"units": "mm"}, "t2m in mm"),
        ({"lat": LAT[:2]}, "another grid: it has 3 lat x 4 lon points, and this analysis has 2 lat"),
        ({"lon": LON + 0.001}, "another grid: `lon`"),
        ({"lat": LAT[::-1]}, "another grid: `lat`"),
    ],
)
def test_another_grid_or_variable_is_refused_and_changes_nothing(store, change, words):
    add(store, 0)
    before = snapshot(store)
    with pytest.raises(ConfigError, match=words):
        add(store, 1, expected=range(5), **change)
    assert snapshot(store) == before
    add(store, 1, lon=LON.astype("f4"))


def test_what_is_not_our_store_is_never_written_to(tmp_path):
    background().to_zarr(tmp_path / "theirs.zarr", zarr_format=2)
    (tmp_path / "file.zarr").write_text("mine")
    before = snapshot(tmp_path)
    for name in ("theirs.zarr", "file.zarr"):
        with pytest.raises(ConfigError, match=name):
            add(tmp_path / name, 0)
    assert snapshot(tmp_path) == before


def test_a_long_store_that_grows_after_it_is_opened_gives_no_wrong_time(store):
    add(store, 1, expected=range(1, 600))
    opened = oi_surface.open_background(store)["t2m"]
    add(store, 600)
    assert_array_equal(opened[:, 0, 0], [1, *[np.nan] * 598])
    add(store, 0)
    with pytest.raises(InputError, match="open it again"):
        opened[0].load()


def test_a_later_format_is_refused(store):
    add(store, 0)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["oi_surface_store"] = 3
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        add(store, 1)


def test_a_field_may_be_in_some_cycles_only(store):
    add(store, 0)
    add(store, 1, extras=("increment", "error"))
    add(store, 2, extras=("increment", "error"))
    add(store, 2, value=9)
    assert contents(store) == [(0, 0), (1, 1), (2, 9)]
    assert contents(store, "t2m_error") == [(0, None), (1, 1), (2, None)]
    with open_analysis(store, at(2)) as cycle:
        assert ("t2m_error" in cycle, cycle.attrs["hour"]) == (False, 2)


def test_a_field_of_another_run_or_a_damaged_one_is_refused(store):
    add(store, 0)
    file = store / "t2m_increment/c.0.0.0"
    old = file.read_bytes()
    add(store, 0, value=9)
    for content in (old, old[:-20], b""):
        file.write_bytes(content)
        with open_analysis(store, at(0)) as cycle, pytest.raises(InputError, match="run that cycle again"):
            cycle["t2m_increment"].load()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("shape", [(300, 515), (70_001,)])
def test_a_series_at_one_point_is_what_was_written(store, monkeypatch, shape, version):
    random, dims = np.random.default_rng(0), ("time", *"yx"[: len(shape)])
    values = random.normal(size=(4, *shape)).astype("f4")
    values[2] = np.nan  # expected, and never written
    for hour in (1, 3, 0):
        dataset = xr.Dataset(
            {name: (dims, values[[hour]]) for name in ("t2m", "other")}, {"time": [at(hour)]}
        )
        with monkeypatch.context() as patch:
            patch.setattr(writing, "VERSION", version if hour == 1 else 2)  # the first cycle decides
            with writing.adding_cycle(store, dataset, "t2m", at(hour), lambda: [seconds(at(2))]):
                pass
    assert_array_equal(xr.open_zarr(store, chunks=None)["t2m"], values)
    with open_fields(store) as ours:
        for point in [(0,) * len(shape), (-1,) * len(shape), *random.integers(0, shape, (9, len(shape)))]:
            for name in ("t2m", "other"):
                assert_array_equal(ours[name][:, *point], values[:, *point])
        damaged = next((store / "t2m").glob("*3.0*"))
        damaged.write_bytes(damaged.read_bytes()[:-20])
        with pytest.raises(InputError, match="series of `t2m`"):
            ours["t2m"][:, *(1,) * len(shape)].load()


@pytest.mark.parametrize("shape", [(300, 515), (70_001,)])
def test_fields_of_several_tiles_and_of_integers_come_back(store, shape):
    values = np.random.default_rng(0).normal(size=(1, *shape)).astype("f4")
    dims = ("time", *"yx"[: len(shape)])
    dataset = xr.Dataset(
        {"t2m": (dims, values), "flag": (dims, np.where(values > 1, np.nan, values > 0)), "crs": np.int32(0)},
        {"time": [at(0)]},
    )
    dataset["flag"].encoding = {"dtype": "int8", "_FillValue": -1}
    with writing.adding_cycle(store, dataset, "t2m", at(0), lambda: [seconds(at(1))]):
        pass
    found = xr.open_zarr(store, chunks=None)
    xr.testing.assert_equal(found.isel(time=[0]), dataset)
    assert (found["flag"].encoding["dtype"], found["flag"][1].isnull().all()) == ("int8", True)
    with open_fields(store) as ours:
        assert_array_equal(ours["t2m"].values, found["t2m"].values)


def cycle(folder, hour=0, **settings):
    given = {
        "variable": "t2m",
        "time": at(hour),
        "observations": ["obs.csv"],
        "background": {"path": "fc.nc"},
    }
    given |= {"errors": {"background": 1, "observation": 1}, "output": "t2m.zarr"}
    return run_cycle(parse_config(given | settings, folder=folder))


@pytest.fixture
def folder(tmp_path):
    background().to_netcdf(tmp_path / "fc.nc")
    stations(274).to_csv(tmp_path / "obs.csv", index=False)
    return tmp_path


def test_a_cycle_in_a_store_is_what_its_netcdf_file_is(folder):
    for name in ("t2m.nc", "t2m.zarr"):
        cycle(folder, output={"analysis": name, "error": True, "precision": 0.01})
    with open_analysis(folder / "t2m.nc", None) as file, open_analysis(folder / "t2m.zarr", at(0)) as stored:
        assert json.loads(stored.attrs.pop("config"))["time"] == json.loads(file.attrs.pop("config"))["time"]
        xr.testing.assert_identical(xr.decode_cf(stored), xr.decode_cf(file))


def test_with_a_lag_the_store_is_its_own_background(folder):
    cycle(folder)
    for hour in (1, 2):
        cycle(folder, hour, background={"path": "t2m.zarr", "lag": "1h", "static_path": "fc.nc"})
    found = xr.open_zarr(folder / "t2m.zarr", chunks=None)["t2m"].sel(lat=60, lon=25)
    assert_allclose(found, [272, 273, 273.5])  # each halves what is left
    with pytest.raises(ConfigError, match="its own background"):
        cycle(folder, background={"path": "t2m.zarr"})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("version", "consolidated"), [(2, True), (3, False)])
def test_zarr_from_another_program_is_a_background(tmp_path, version, consolidated):
    grids = [background(time=at(hour), t2m=lambda lat, lon, hour=hour: 210 + lat + hour) for hour in range(3)]
    dataset = xr.concat(grids, "time", data_vars=["t2m"])
    dataset["t2m"][1, 0, 0] = np.nan
    packing = {"t2m": {"dtype": "i2", "scale_factor": 0.01, "add_offset": 270, "_FillValue": -999}}
    dataset.to_zarr(tmp_path / "fc", zarr_format=version, consolidated=consolidated, encoding=packing)
    assert_allclose(read(tmp_path / "fc", time="2026011507").values, dataset["t2m"][1], atol=0.006)
    for file in (tmp_path / "fc/t2m").rglob("*0"):
        if file.is_file():
            file.write_bytes(b"damaged")
    with pytest.raises(InputError, match="cannot read `t2m`"):
        read(tmp_path / "fc", time="2026011507")


@pytest.mark.filterwarnings("ignore")
def test_a_store_that_xarray_has_rewritten_is_still_a_background(folder):
    cycle(folder)
    xr.open_zarr(folder / "t2m.zarr", chunks=None).drop_encoding().to_zarr(folder / "copy.zarr")
    assert read(folder / "copy.zarr").values[20, 25] == pytest.approx(272)
