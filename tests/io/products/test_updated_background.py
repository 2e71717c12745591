import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.io.products.updated_background import write_updated_background
from tests.io.grids.fields.builders import FLAT, RAMP, along, on_axes, read

PACKED = {
    "dtype": "i2",
    "scale_factor": 0.0002,
    "add_offset": 271.0,
    "_FillValue": -32767,
}  # 264.4 to 277.6 K


def update(folder, dataset, values, swe=None, variable="t2m", writing=None, **options):
    source, target = folder / "fc.nc", folder / "restart.nc"
    dataset.to_netcdf(source, **(writing or {}))
    write_updated_background(source, target, read(source, variable, **options), values, swe)
    return xr.load_dataset(source), xr.load_dataset(target)


def test_only_the_slice_changes_in_its_own_name_units_and_order(tmp_path):
    dataset = (along("member", [0, 1], name="tas") - 273.15).transpose("lon", "member", "lat")
    dataset = dataset.assign(tas=dataset.tas.assign_attrs(units="degC"), rain=("lat", [1, 2, 3]))
    old, new = update(tmp_path, dataset, 273.15 + RAMP.T, select={"member": 1})
    assert_allclose(new.tas[:, 1], RAMP.T, atol=1e-9)
    old["tas"][:, 1] = new.tas[:, 1]
    xr.testing.assert_identical(old, new)


def test_an_analysis_equal_to_the_background_keeps_every_bit(tmp_path):
    on_axes(t2m=((RAMP / 7).astype("f4"), "degC")).to_netcdf(tmp_path / "fc.nc")
    background = read(tmp_path / "fc.nc")
    write_updated_background(
        tmp_path / "fc.nc", tmp_path / "new.nc", background, background.values.astype(float)
    )
    assert_array_equal(xr.load_dataset(tmp_path / "new.nc").t2m, (RAMP / 7).astype("f4"))


@given(st.floats(200, 330), st.sampled_from(["NETCDF3_CLASSIC", "NETCDF4"]), st.sampled_from([1, 3]))
def test_a_packed_field_never_wraps_and_other_times_keep_their_values(tmp_path_factory, value, kind, times):
    dataset = along("time", np.arange(times, dtype="i4"), {"units": "hours since 2026-01-15"})
    dataset["t2m"][:, 0, 0] = np.nan
    values = np.where(RAMP == 5, value, dataset.t2m[0])
    writing = {"format": kind, "encoding": {"t2m": PACKED}, "unlimited_dims": ["time"]}
    old, new = update(tmp_path_factory.mktemp("packed"), dataset, values, writing=writing, time="2026011500")
    assert_allclose(new.t2m[0], values, atol=1e-3, rtol=0)
    xr.testing.assert_identical(new.isel(time=slice(1, None)), old.isel(time=slice(1, None)))
    if times == 1 or 264.5 < value < 277.5:
        assert new.t2m.encoding["dtype"] == "i2"


def test_the_valid_range_grows_with_the_analysis(tmp_path):
    dataset = on_axes(t2m=(270 * FLAT, {"valid_range": [260.0, 275.0]}))
    assert_array_equal(update(tmp_path, dataset, 280 * FLAT)[1].t2m.valid_range, [260, 280])


def test_depth_and_water_equivalent_change_alike(tmp_path):
    dataset = on_axes(sde=(20 * FLAT, "cm"), sd=(0.05 * FLAT, "m of water equivalent"))
    _, new = update(tmp_path, dataset, 0.4 * FLAT, 100 * FLAT, "snow_depth")
    assert_allclose([new.sde, new.sd], [40 * FLAT, 0.1 * FLAT])
    _, new = update(tmp_path, dataset.drop_vars("sde"), 0.4 * FLAT, 100 * FLAT, "snow_depth")
    assert list(new) == ["sd"]
    assert_allclose(new.sd, 0.1)


def test_saturation_puts_the_dew_point_at_the_temperature(tmp_path):
    _, new = update(tmp_path, on_axes(t2m=270 + RAMP, d2m=265 * FLAT), FLAT, variable="rh2m")
    assert_allclose([new.d2m, new.t2m], [270 + RAMP] * 2)


@pytest.mark.parametrize("name", ["d2m", "huss", "Q2"])
def test_derived_humidity_goes_back_where_it_came_from(tmp_path, name):
    dataset = on_axes(t2m=280 * FLAT, sp=9e4 * FLAT, **{name: (275 if name == "d2m" else 0.004) * FLAT})
    update(tmp_path, dataset, 0.3 + RAMP / 20, variable="rh2m")
    assert_allclose(read(tmp_path / "restart.nc", "rh2m").values, 0.3 + RAMP / 20)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("netcdf/era5_old_packed_finse.nc", "2018121512"),
        ("netcdf/ecmwf_global_0_360_packed.nc", None),
        ("netcdf/hirlam_polar_stereographic.nc", "2007051611"),
        ("netcdf/wrf_allvars_packed.nc", "2005092103"),
        ("grib/gfs_global_winter_swe.grib2", None),
        ("grib/ncep_eta_lambert.grib2", None),
        ("grib/arome_arctic_lambert.grib1", None),
        ("grib/ecmwf_octahedral_O32.grib1", None),
    ],
)
def test_real_packed_files_take_an_analysis_far_outside_their_range(real_data, tmp_path, name, time):
    background = read(real_data / name, time=time)
    values = background.values + np.random.default_rng(0).uniform(-40, 40, background.frame.shape)
    write_updated_background(real_data / name, tmp_path / "new", background, values)
    new = read(tmp_path / "new", time=time)
    assert_allclose(new.values, values, atol=0.01, rtol=0)
    assert_array_equal(new.altitude, background.altitude)


def test_a_field_in_a_group_is_updated_where_it_stands(tmp_path):
    source, target, dataset = tmp_path / "fc.nc", tmp_path / "restart.nc", on_axes(t2m=270 + RAMP)
    dataset.drop_vars("t2m").to_netcdf(source)
    dataset.drop_vars(dataset.coords).to_netcdf(source, "a", group="forecast/surface")
    write_updated_background(source, target, read(source), 280 + RAMP)
    assert_array_equal(xr.load_dataset(target, group="forecast/surface").t2m, 280 + RAMP)
    xr.testing.assert_identical(xr.load_dataset(target), xr.load_dataset(source))
