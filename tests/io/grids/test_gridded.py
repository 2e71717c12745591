import errno
import gzip
import io
import os
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.grids import gridded
from oi_surface.io.grids.fields import analysis_dataset
from oi_surface.io.grids.netcdf import write_netcdf
from tests.cases import background
from tests.command import ROOT
from tests.io.grids.fields.builders import FLAT, RAMP, along, config, extract, on_axes, read

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]


def hourly(path, **options):
    dataset = along("time", np.arange(3, dtype="i4"), {"units": "hours since 2026-01-15"})
    dataset.to_netcdf(path, engine="netcdf4", **options)
    os.utime(path, (0, 0))  # long settled, and so remembered
    return path


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_cut_off_anywhere_is_refused(tmp_path, kind, unlimited):
    path = hourly(tmp_path / "fc.nc", format=kind, unlimited_dims=unlimited)
    assert_array_equal(read(path, time="2026011502").values, 272)
    whole = path.read_bytes()
    for size in (5, 60, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"fc\.nc.*again"):
            read(path, time="2026011500")


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:  # stored, so that HDF5's mark shows
        archive.writestr("data.nc", content)
    return buffer.getvalue()


NO_GRIDS = {
    "empty": b"",
    "web page": b"<html>404, not found\n",
    "neither NetCDF nor GRIB": bytes(range(100)),
    "gzip.*unpack": gzip.compress(b"CDF"),
    "zip archive.*unpack": zipped(b"\x89HDF\r\n\x1a\n"),
    "table.*observations": b"# from GRIB\nstation;lat;lon;t2m\nA;60;25;270\n",
    "ESRI.*gdal_translate": b"ncols 4\nnrows 3\n",
    "HDF4.*gdal_translate": b"\x0e\x03\x13\x01\0",
    "BUFR.*observations": b"ISMN01 EFKL 150600\r\r\nBUFR\0\0\x10\x04....7777",
    "SYNOP.*observations": b"AAXX 15061\n02974 12166 82325 10052=\n",
}


@pytest.mark.parametrize("cause", NO_GRIDS)
def test_what_is_no_field_file_is_named_for_what_it_is(tmp_path_factory, cause):
    (path := tmp_path_factory.mktemp("other") / "fc.nc").write_bytes(NO_GRIDS[cause])
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_field_in_a_group_is_found_with_the_coordinates_above_it(tmp_path):
    dataset = on_axes(t2m=270 + RAMP)
    dataset.drop_vars("t2m").to_netcdf(tmp_path / "fc.nc")
    dataset.drop_vars(dataset.coords).to_netcdf(tmp_path / "fc.nc", "a", group="forecast/surface")
    assert_array_equal(read(tmp_path / "fc.nc").values, 270 + RAMP)


def test_groups_with_the_same_names_are_kept_apart(tmp_path):
    for group, (mode, south) in {"coarse": ("w", 50), "fine": ("a", 60)}.items():
        dataset = background([south, south + 1], t2m=210 + south, altitude=None, land_fraction=None)
        dataset["t2m"].attrs["standard_name"] = "air_temperature"
        dataset["lat"].attrs["units"], dataset["lon"].attrs["units"] = "degrees_north", "degrees_east"
        dataset.to_netcdf(tmp_path / "fc.nc", mode, group=group)
    with pytest.raises(InputError, match="coarse/t2m, fine/t2m"):
        read(tmp_path / "fc.nc")
    found = read(tmp_path / "fc.nc", field="fine/t2m")
    write_netcdf(
        analysis_dataset(found.frame, found.time, config().record, {"analysis": found.values}, {}),
        tmp_path / "an.nc",
    )
    assert_array_equal(xr.load_dataset(tmp_path / "an.nc")["t2m"].sel(lat=[60, 61]), 270)


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.nc"):
        with pytest.raises(InputError, match=path.name):
            read(path)


@given(st.integers(4, 500), st.integers(0, 255))
def test_a_damaged_header_gives_a_field_or_our_own_error(tmp_path_factory, place, byte):
    path = hourly(tmp_path_factory.mktemp("damaged") / "fc.nc", format="NETCDF3_CLASSIC")
    content = bytearray(path.read_bytes())
    content[place] = byte
    path.write_bytes(content)
    try:
        shape = read(path, time="2026011501").values.shape
    except InputError:
        return
    assert len(shape) in (1, 2)


def test_packed_values_that_were_never_written_are_missing(tmp_path):
    stored = np.where(RAMP == 3, -32767, 27000).astype("i2")
    on_axes(t2m=(stored, {"scale_factor": 0.01})).to_netcdf(tmp_path / "fc.nc")
    with xr.open_dataset(tmp_path / "fc.nc") as decoded:
        for found in (read(tmp_path / "fc.nc"), extract(decoded)):
            assert_allclose(found.values, np.where(RAMP == 3, np.nan, 270))


def test_odd_variables_do_not_stop_the_file(tmp_path):
    on_axes(t2m=270 * FLAT).to_netcdf(tmp_path / "fc.nc")
    with netCDF4.Dataset(tmp_path / "fc.nc", "a") as file:
        file.createDimension("n", 2)
        file.createVariable("n", "f4", ())
        file.createVariable("matrix", "f4", ("n", "n"))
        file.createVariable("note", str, ("n",))
        file.createVariable("pair", file.createCompoundType(np.dtype([("a", "f4")]), "record"), ("n",))
        file.createVariable("created", "f8", ()).units = "moons since 0-0-0"
    assert_array_equal(read(tmp_path / "fc.nc").values, 270)


def test_a_remembered_file_is_not_held_and_may_be_rewritten(tmp_path):
    path = hourly(tmp_path / "fc.nc")
    for _ in range(3):
        values = read(path, time="2026011501").values
        assert_array_equal(values, 271)
        values += 5
    with netCDF4.Dataset(path, "a") as file:  # HDF5 refuses this while the file is open for reading
        file["t2m"][1] = 280
    os.utime(path, (0, 0))
    assert_array_equal(read(path, time="2026011501").values, 280)


def test_a_file_that_is_kept_open_is_read_afresh_once_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(gridded, "_keeping_open", threading.Event())
    gridded.keep_files_open()
    path = hourly(tmp_path / "fc.nc")
    assert_array_equal(read(path, time="2026011501").values, 271)
    along("time", np.arange(1, 4), {"units": "hours since 2026-01-15"}).to_netcdf(tmp_path / "new.nc")
    path.write_bytes((tmp_path / "new.nc").read_bytes())  # in place, so it is the same file to HDF5
    assert_array_equal(read(path, time="2026011501").values, 270)


def test_threads_may_read_one_file(tmp_path):
    path = hourly(tmp_path / "fc.nc")
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda cycle: read(path, time=f"202601150{cycle % 3}").values[0, 0], range(60))
        assert list(found) == [270, 271, 272] * 20


def test_a_file_system_without_locks_is_read_all_the_same(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert_array_equal(read(hourly(tmp_path / "fc.nc"), time="2026011500").values, 270)


def test_reading_and_writing_import_nothing_heavy(tmp_path):
    script = """if True:
        import sys
        from pathlib import Path
        from oi_surface.io.grids.fields import analysis_dataset
        from oi_surface.io.grids.netcdf import write_netcdf
        from tests.io.grids.fields.builders import config, read
        background = read(Path(sys.argv[1]), time="2026011501")
        fields = {"analysis": background.values}
        dataset = analysis_dataset(background.frame, background.time, config().record, fields, {})
        write_netcdf(dataset, Path(sys.argv[2]))
        print(sorted({"dask", "pyproj", "eccodes", "cfgrib"} & set(sys.modules)))
    """
    command = [
        sys.executable,
        "-W",
        "error::UserWarning",
        "-c",
        script,
        hourly(tmp_path / "fc.nc"),
        tmp_path / "an.nc",
    ]
    assert (
        subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.strip() == "[]"
    )
