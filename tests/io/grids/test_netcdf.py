"""The analysis file, for made-up backgrounds and for every real layout."""

import json
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface import analyse
from oi_surface.io.grids.fields import analysis_dataset, extract_members
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.grids.netcdf import read_attributes, write_netcdf
from tests.io.grids.fields.builders import (
    FLAT,
    LAMBERT,
    NOON,
    RAMP,
    config,
    extract,
    on_axes,
    projected,
    read,
    wanted,
)

MEMBER = {"select": {"member": 0}}
RAW = "meps-oslo/raw/meps_2_5km_20180326T00Z_"

# file: the variable, the field that holds it, its valid time, and the keys that it needs
REAL = {
    "netcdf/arome_lambert_rh_percent.nc": ("rh2m", "relative_humidity_2m", "2013-11-11T12", {}),
    "netcdf/cfgrib_scalar_time.nc": ("t2m", "t2m", "2020-05-13T12", {}),
    "netcdf/ecmwf_fimex_t2m_td2m_swe.nc": ("sst", "sea_surface_temperature", "2013-11-11T12", {}),
    "netcdf/ecmwf_global_0_360_packed.nc": ("t2m", "t2m", "2018-09-24T00", {}),
    "netcdf/era5_old_packed_finse.nc": ("t2m", "t2m", "2018-12-01T00", {}),
    "netcdf/hirlam_polar_stereographic.nc": ("t2m", "air_temperature", "2007-05-16T10", {}),
    "netcdf/improver_ukv_relative_humidity.nc": ("rh2m", "relative_humidity", "2018-11-21T12", {}),
    "netcdf/meps_lambert_5d_ensemble.nc": ("t2m", "air_temperature_2m", "2017-05-22T06", MEMBER),
    "netcdf/um_rotated_no_latlon.nc": (
        "t2m",
        "air_temperature",
        "2022-09-21T03",
        {"field": "air_temperature"},
    ),
    "netcdf/wrf_allvars_packed.nc": ("snow_depth", "SNOWH", "2005-09-21T00", {}),
    "netcdf/wrf_lambert_t2.nc": ("t2m", "T2", "2005-09-21T00", {}),
    "grib/arome_arctic_lambert.grib1": ("t2m", {"shortName": "t", "level": 2}, "2018-07-10T03", {}),
    "grib/ecmwf_octahedral_O32.grib1": ("t2m", {"shortName": "2t"}, "2024-03-23T12", {}),
    "grib/ecmwf_regular_ll.grib2": ("t2m", {"shortName": "2t"}, "2008-02-06T12", {}),
    "grib/gfs_global_winter_swe.grib2": ("rh2m", {"shortName": "2r"}, "2011-01-15T12", {}),
    "grib/ncep_eta_lambert.grib2": ("t2m", {"shortName": "2t"}, "2004-12-09T12", {}),
    f"{RAW}air_temperature_2m.nc": ("t2m", "air_temperature_2m", "2018-03-26T00", MEMBER),
    "surfex-snow/background.nc": ("snow_depth", "snow_depth", "2018-10-01T06", {}),
}


def write(path, background, variable="t2m", inputs=("fc.nc",)):
    fields = dict.fromkeys(("analysis", "increment", "error"), background.values)
    fields["swe"], provenance = background.swe, {"inputs": "\n".join(inputs)}
    record = config(variable).record
    write_netcdf(analysis_dataset(background.frame, background.time, record, fields, provenance), path)
    return path


@pytest.mark.filterwarnings("ignore")  # of the peers
@pytest.mark.parametrize("name", REAL)
def test_a_real_layout_is_read_as_xarray_reads_it_and_written_as_cf(real_data, tmp_path, cf_complaints, name):
    variable, field, time, keys = REAL[name]
    background = read(real_data / name, variable, time, **keys)
    grib = {"engine": "cfgrib", "indexpath": "", "filter_by_keys": field} if isinstance(field, dict) else {}
    with xr.open_dataset(real_data / name, **grib) as dataset:
        peer = next(iter(dataset.values())) if grib else dataset[field]
        peer = peer.isel({dim: 0 for dim in peer.dims if dim not in background.frame.dims}).load()
    assert_allclose(background.values, peer / (100 if peer.units == "%" else 1), rtol=1e-6, atol=1e-8)
    if not grib:
        with xr.open_dataset(real_data / name) as dataset:
            decoded = extract(dataset, variable, time, **keys)
        assert_allclose(decoded.values, background.values, rtol=1e-6, atol=1e-8)
        assert (decoded.altitude is None) == (background.altitude is None)

    path = write(tmp_path / "an.nc", background, variable)
    assert cf_complaints(path) == []
    again = read(path, variable)
    assert (again.time, again.frame.dims) == (datetime.fromisoformat(time), background.frame.dims)
    assert again.frame.grid is background.frame.grid
    assert again.frame.mapping.keys() == background.frame.mapping.keys()


def test_raw_meps_files_give_what_the_converted_ones_hold(real_data):
    converted = read(real_data / "meps-oslo/background.nc", time="2018032607")
    with (
        open_fields(real_data / f"{RAW}surface_geopotential.nc") as static,
        open_fields(real_data / f"{RAW}air_temperature_2m.nc") as dataset,
    ):
        raw = extract(dataset, time="2018032607", static=[static], **MEMBER)
        members = extract_members([dataset], wanted(**MEMBER), raw)
    assert_allclose(raw.values, converted.values)
    assert_allclose(raw.altitude, converted.altitude, rtol=1e-3)
    assert_allclose(members, xr.load_dataset(real_data / "meps-oslo/ensemble.nc").t2m[0])


@pytest.mark.parametrize("name", ["hirlam_polar_stereographic.nc", "arome_lambert_rh_percent.nc"])
def test_a_real_grid_mapping_leads_to_the_files_own_coordinates(real_data, name):
    with open_fields(real_data / "netcdf" / name) as dataset:
        dataset = dataset.isel(time=0)
        own, computed = (extract(d).frame for d in (dataset, dataset.drop_vars(["latitude", "longitude"])))
    assert_allclose([computed.lat, computed.lon], [own.lat, own.lon], atol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("time", [NOON, None])
def test_junk_on_the_backgrounds_coordinates_stays_out(tmp_path, cf_complaints, time):
    junk = {"bounds": "gone", "_CoordinateAxisType": "Lat", "units": "deg", "valid_range": "all", "axis": "Z"}
    plain = on_axes(t2m=270 + RAMP)
    plain["lat"].attrs = junk
    lambert = projected(LAMBERT, [0, 1, 2], [0, 1], "kilometres")
    text = projected(
        {"proj4": "+proj=lcc +lat_0=63 +lon_0=15 +lat_1=60 +lat_2=66 +R=6371000"}, [0, 1], [0, 1]
    )
    for dataset in (plain, lambert, text):
        assert cf_complaints(write(tmp_path / "an.nc", extract(dataset, time=time))) == []


def test_the_file_has_single_precision_the_backgrounds_order_and_the_settings(tmp_path):
    background = extract(on_axes(t2m=270 + RAMP).transpose(), time=NOON)
    written = xr.load_dataset(write(tmp_path / "an.nc", background, inputs=["fc.nc", "säätila.csv"]))
    assert list(written) == ["t2m", "t2m_increment", "t2m_error"]
    assert (written.t2m.dims, written.t2m.dtype) == (("time", "lon", "lat"), np.float32)
    assert_array_equal(written.lat, [61, 60.5, 60])
    assert written.time == np.datetime64(NOON)
    attributes = read_attributes(tmp_path / "an.nc")
    assert attributes["inputs"].split("\n") == ["fc.nc", "säätila.csv"]
    write_netcdf(
        analyse(on_axes(t2m=270 + RAMP), pd.DataFrame(), {"variable": "t2m"}).analysis, tmp_path / "an.nc"
    )
    assert json.loads(read_attributes(tmp_path / "an.nc")["config"]) == config().resolved()


def test_equal_runs_give_equal_bytes(tmp_path):
    background = extract(on_axes(t2m=270 + RAMP), time=NOON)
    assert (
        write(tmp_path / "a.nc", background).read_bytes() == write(tmp_path / "b.nc", background).read_bytes()
    )


def test_the_dataset_can_be_indexed_and_saved_by_xarray(tmp_path):
    background = extract(on_axes(t2m=270 + RAMP), time=NOON)
    dataset = analysis_dataset(
        background.frame, background.time, config().record, {"analysis": background.values}, {}
    )
    assert dataset.t2m.sel(time=NOON, lat=60, lon=25) == 279
    dataset.to_netcdf(tmp_path / "an.nc")
    assert read(tmp_path / "an.nc").time == NOON


def test_yesterdays_snow_analysis_is_todays_background(tmp_path):
    first = extract(on_axes(snow_depth=0.5 * FLAT, swe=125 * FLAT), "snow_depth", NOON)
    path = write(tmp_path / "an.nc", first, "snow_depth")
    second = read(path, "snow_depth", "2026011612", static=[on_axes(altitude=RAMP)], lag="24h")
    assert_array_equal([second.values, second.swe, second.altitude], [0.5 * FLAT, 125 * FLAT, RAMP])
