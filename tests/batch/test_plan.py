"""Which cycles a batch makes, and in what order. The tasks run in this process, for speed."""

import logging
import os
import shutil
from contextlib import nullcontext
from datetime import timedelta

import netCDF4
import pandas as pd
import pytest
import xarray as xr

from oi_surface.batch import runner
from oi_surface.batch.plan import plan_batch
from oi_surface.batch.span import Span
from oi_surface.config import parse_config
from oi_surface.cycle.files import run_cycle
from oi_surface.errors import ConfigError
from oi_surface.io.products.analyses import open_analysis
from tests.batch.service import Here
from tests.cases import TIME, background, stations

START, HOUR = TIME.to_pydatetime(), timedelta(hours=1)  # 06 UTC
ANALYSES = ["out/{time:%H}.nc", "out/t2m.zarr"]


@pytest.fixture
def batch(monkeypatch, caplog):
    """Runs a batch from 06 UTC, and gives the exit code of each cycle that it tried, by hour."""
    logger = logging.getLogger("oi_surface")
    monkeypatch.setattr(logger, "propagate", True)
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "TRUE")  # or a task would turn it off for all later tests

    def run(*configs, hours=4, refresh=False, overwrite=False, newest_first=False, **span):
        monkeypatch.setattr(runner, "local_processes", lambda _: nullcontext(Here(newest_first)))
        caplog.clear()
        plan = plan_batch(configs, Span(START, START + (hours - 1) * HOUR, HOUR, **span), overwrite, refresh)
        ended = [end for end in runner.run_batch(plan, 4, 1, None) if end.outcome]
        assert all(outcome.exit_code != 1 for _, outcome in ended), ended
        return [(step.time.hour, outcome.exit_code) for step, outcome in ended]

    return run


def observe(folder, hour, value=274, name="obs"):
    stations(value).to_csv(folder / f"{name}_{hour:02}.csv", index=False)


@pytest.fixture
def folder(tmp_path):
    grids = [background(time=START + hour * HOUR) for hour in range(-1, 9)]
    forecast = xr.concat(grids, "time", data_vars=["t2m"])
    forecast["t2m"][:, 0, 0] += 1  # a constant field would get a warning
    forecast.to_netcdf(tmp_path / "fc.nc")
    for hour in range(5, 15):
        observe(tmp_path, hour)
    return tmp_path


def config(folder, **settings):
    given = {
        "variable": "t2m",
        "background": "fc.nc",
        "observations": ["obs_{time:%H}.csv"],
        "output": ANALYSES[0],
    }
    return parse_config(given | {"errors": {"background": 1, "observation": 1}} | settings, folder=folder)


def made(*hours):
    return [(hour, 0) for hour in hours]


def value(config, hour):
    time = START.replace(hour=hour)
    with open_analysis(config.output.analysis.at(time), time) as dataset:
        return float(dataset["t2m"].values[0, 20, 25])


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_late_or_corrected_file_makes_its_cycle_stale(folder, batch, caplog, analysis):
    sources = ["obs_{time:%H}.csv", {"path": "late_{time:%H}.csv", "optional": True}]
    settings = config(folder, observations=sources, output=analysis)
    assert batch(settings) == made(6, 7, 8, 9)
    observe(folder, 6)  # fetched again, the same
    (folder / "obs_08.csv").unlink()  # cleared away
    assert (batch(settings), "stale" in caplog.text) == ([], False)

    observe(folder, 7, 272)
    observe(folder, 9, 273, "late")
    os.utime(folder / "late_09.csv", (0, 0))  # as when a copy keeps its time stamp
    assert batch(settings) == []
    assert "2 finished cycles are stale" in caplog.text
    assert "2026-01-15T07:00:00Z, 2026-01-15T09:00:00Z. Use --refresh" in caplog.text
    assert batch(settings, refresh=True) == made(7, 9)
    assert value(settings, 7) == pytest.approx(271)
    assert batch(settings, refresh=True) == []


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_cycle_that_is_remade_makes_those_after_it_stale(folder, batch, caplog, analysis):
    source = {"path": analysis.replace("time", "time-1h"), "lag": "1h", "static_path": "fc.nc"}
    cycled = config(folder, background=source, output=analysis)
    assert batch(config(folder, output=analysis), hours=1) == made(6)
    cycled_from_7 = batch(cycled)
    assert (cycled_from_7, "stale" in caplog.text) == (made(7, 8, 9), False)

    observe(folder, 6, 270)
    assert batch(config(folder, output=analysis), hours=1, overwrite=True) == made(6)
    assert batch(cycled) == []
    assert "changed: 2026-01-15T07:00:00Z." in caplog.text
    assert "2026-01-15T08:00:00Z, 2026-01-15T09:00:00Z" in caplog.text
    assert batch(cycled, refresh=True) == made(7, 8, 9)
    assert [value(cycled, hour) for hour in (7, 8, 9)] == pytest.approx(
        [272, 273, 273.5]
    )  # each halves what is left

    with pytest.raises(ConfigError, match=r"--streams.*background\.lag"):
        batch(cycled, streams=2)


def test_analyses_of_the_first_release_are_neither_stale_nor_of_other_settings(folder, batch, caplog):
    batch(config(folder), hours=2)
    for path in folder.glob("out/*.nc"):
        with netCDF4.Dataset(path, "a") as file:
            file.delncattr("input_digests")
            file.config = file.config.replace(', "precision": null', "").replace(', "optional": false', "")
    for path in folder.glob("obs*"):  # as when the inputs are restored from a copy
        shutil.copy(path, folder / "copy")
        shutil.move(folder / "copy", path)
    assert batch(config(folder), refresh=True) == made(8, 9)
    assert [record for record in caplog.records if record.levelname == "WARNING"] == []


def test_a_store_for_each_period_gets_only_its_own_times(folder, batch):
    assert batch(config(folder, output="{time:%p}.zarr"), hours=8, newest_first=True) != made(*range(6, 14))
    for name, hours in {f"{START:%p}": range(6, 12), f"{START + 6 * HOUR:%p}": (12, 13)}.items():
        found = xr.open_zarr(folder / f"{name}.zarr", chunks=None)["t2m"].sel(lat=60, lon=25)
        assert dict(zip(found["time"].dt.hour.values, found.values, strict=True)) == dict.fromkeys(hours, 272)


def test_several_configs_run_in_order_and_a_later_one_follows_from_an_earlier(folder, batch):
    first = config(folder)
    second = config(
        folder, background={"path": ANALYSES[0], "static_path": "fc.nc"}, output="again/{time:%H}.nc"
    )
    assert sorted(batch(first, second, hours=2, newest_first=True)) == made(6, 6, 7, 7)
    assert value(second, 7) == pytest.approx(273)

    observe(folder, 7, 272)
    assert batch(first, second, hours=2, refresh=True) == made(7, 7)
    assert value(second, 7) == pytest.approx(271.5)

    broken = config(folder, observations=["absent.csv"])  # its old analysis must not serve the second
    assert batch(broken, second, hours=1, overwrite=True) == [(6, 3), (6, 3)]
    with pytest.raises(ConfigError, match="would both write"):
        batch(first, first)


def test_a_related_variable_is_read_from_the_same_batch(folder, batch):
    background(rh2m=0.5).to_netcdf(folder / "rh.nc")
    stations(0.5, lat=58.2, lon=20.5).to_csv(folder / "rh.csv", index=False)
    first = config(folder, output={"analysis": ANALYSES[0], "feedback": "t2m_{time:%H}.csv"})
    related = [{"feedback": "t2m_{time:%H}.csv", "correlation": -0.5}]
    inputs = {
        "background": "rh.nc",
        "observations": ["rh.csv"],
        "errors": {"background": 0.1, "observation": 0.1},
    }
    second = config(folder, variable="rh2m", related=related, output="rh_{time:%H}.nc", **inputs)
    assert batch(first, second, hours=1) == made(6, 6)
    found = xr.load_dataset(folder / "rh_06.nc")["rh2m"][0, 20, 25]
    assert found == pytest.approx(0.5 - 0.5 * 0.1 * 4 / 2, abs=1e-3)  # c σb σb′ d′ / (σb′² + σo′²)


def remembering(folder, name="out"):
    return config(folder, memory={"path": name + "/memory_{time:%m%d%H}.csv"}, output=name + "/{time:%H}.nc")


def counts(folder, name="out"):
    """By hour, how many cycles the memory has seen the station in."""
    files = sorted(folder.glob(f"{name}/memory_*.csv"))
    return {int(path.stem[-2:]): pd.read_csv(path)["observations"].item() for path in files}


def test_with_a_memory_cycles_run_in_order_and_go_on_after_a_failure(folder, batch, caplog):
    (folder / "obs_07.csv").unlink()
    assert batch(remembering(folder), newest_first=True) == [(6, 0), (7, 3), (8, 0), (9, 0)]
    assert counts(folder) == {6: 1, 8: 2, 9: 3}
    assert batch(remembering(folder), refresh=True) == [(7, 3)]

    observe(folder, 7)
    assert batch(remembering(folder)) == made(7)
    assert (batch(remembering(folder)), "memory_011507.csv has arrived" in caplog.text) == ([], True)
    assert batch(remembering(folder), refresh=True) == made(8, 9)
    assert counts(folder) == {6: 1, 7: 2, 8: 3, 9: 4}


@pytest.mark.parametrize("newest_first", [False, True])
def test_each_stream_knows_only_its_spin_up_and_its_own_cycles(folder, batch, caplog, newest_first):
    (folder / "obs_12.csv").unlink()  # the third stretch's first cycle fails
    streams = {"hours": 9, "streams": 3, "spin_up": 2 * HOUR, "newest_first": newest_first}
    batch(remembering(folder), **streams)
    expected = {6: 2, 7: 3, 8: 4, 9: 3, 10: 4, 11: 5, 13: 3, 14: 4}  # there are no inputs for 04 UTC
    assert counts(folder) == expected
    assert batch(remembering(folder), refresh=True, **streams) == [(12, 3)]

    for hour in (8, 9, 10, 11, 14):  # as after a kill, which may leave a memory without its analysis
        (folder / f"out/{hour:02}.nc").unlink()
    batch(remembering(folder), **streams)
    assert (counts(folder), "stale, since" in caplog.text) == (expected, False)

    observe(folder, 8, 273)  # which the second stretch learns from
    assert sorted(batch(remembering(folder), refresh=True, **streams)) == [*made(8, 9, 10, 11), (12, 3)]


def test_without_a_spin_up_later_streams_start_empty_and_the_first_from_the_file(folder, batch):
    run_cycle(remembering(folder).model_copy(update={"time": START - HOUR}))
    batch(remembering(folder), streams=2)
    assert counts(folder) == {5: 1, 6: 2, 7: 3, 8: 1, 9: 2}


def test_cycles_that_would_share_a_memory_file_are_refused(folder, batch):
    with pytest.raises(ConfigError, match=r"memory\.path"):
        batch(config(folder, memory={"path": "memory_{time:%Y%m%d}.csv"}))
