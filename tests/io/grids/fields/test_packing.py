import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.products.updated_background import write_updated_background
from tests.io.grids.fields.builders import FLAT, LAT, LON, RAMP, extract, on_axes, read

STORED = np.where(RAMP == 5, 254, np.where(RAMP == 7, 1, 30 + RAMP))
RANGES = {
    "bytes": ("u1", {"scale_factor": 0.01, "valid_range": np.array([2, 250], "u1")}),
    "two limits": ("i2", {"scale_factor": 0.01, "valid_min": np.int16(2), "valid_max": np.int16(250)}),
    "unsigned": ("i1", {"scale_factor": 0.01, "_Unsigned": "true", "valid_range": np.array([2, -6], "i1")}),
    "floats": ("f4", {"units": "cm", "valid_range": np.array([2, 250], "f4")}),
}


def snow_file(path, dtype, attrs, slices):
    with netCDF4.Dataset(path, "w") as file:
        for name, values in (("time", 6.0 * np.arange(len(slices))), ("lat", LAT), ("lon", LON)):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = "hours since 2026-01-15"
        fill = np.array(255).astype(dtype)
        snow = file.createVariable("snow_depth", dtype, ("time", "lat", "lon"), fill_value=fill)
        snow.set_auto_maskandscale(False)
        snow.setncatts({"units": "m", **attrs})
        snow[:] = np.array(slices).astype(int).astype(dtype)
    return path


def by_netcdf4(path):
    with netCDF4.Dataset(path) as file:
        return file["snow_depth"][:].astype(float).filled(np.nan) / (
            100 if file["snow_depth"].units == "cm" else 1
        )


@pytest.mark.parametrize("kind", RANGES)
def test_what_lies_outside_the_valid_range_is_missing_whether_or_not_xarray_has_decoded_it(tmp_path, kind):
    path = snow_file(tmp_path / "a.nc", *RANGES[kind], [STORED])
    expected = np.where(np.isin(RAMP, (5, 7)), np.nan, STORED / 100)
    assert_allclose(read(path, "snow_depth").values, expected, rtol=1e-6)
    assert_allclose(extract(xr.load_dataset(path), "snow_depth").values, expected, rtol=1e-6)


def test_a_range_of_floats_on_packed_integers_is_in_unpacked_units(tmp_path):
    attrs = {"scale_factor": 0.01, "valid_range": [0.0, 2.0]}
    values = read(snow_file(tmp_path / "a.nc", "i2", attrs, [STORED]), "snow_depth").values
    assert_allclose(values, np.where(RAMP == 5, np.nan, STORED / 100))


def test_a_range_left_from_other_units_is_ignored_but_a_field_of_codes_is_refused(caplog):
    dataset = on_axes(t2m=(RAMP, {"units": "degC", "valid_range": [200.0, 330.0]}))
    assert_allclose(extract(dataset).values, 273.15 + RAMP)
    assert "range is ignored" in caplog.text
    with pytest.raises(InputError, match="valid range"):
        extract(on_axes(snow_depth=(254 * FLAT, {"units": "cm", "valid_max": 250})), "snow_depth")


def test_flags_in_a_measured_field_are_missing():
    attrs = {"units": "cm", "flag_values": [0, 254], "flag_meanings": "no_snow water"}
    values = extract(on_axes(snow_depth=(np.where(RAMP == 5, 254, RAMP), attrs)), "snow_depth").values
    assert_allclose(values, np.where(RAMP == 5, np.nan, RAMP / 100))


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize(
    "depth", [0.5, 2.52, 2.54, 4.0]
)  # within the range, beyond it, on the code, past the type
@pytest.mark.parametrize("slices", [[STORED], [STORED, STORED + 1], [30 + RAMP, 200 + RAMP]])
def test_an_update_leaves_the_missing_points_and_the_other_times_as_they_were(tmp_path, kind, depth, slices):
    source, target = snow_file(tmp_path / "a.nc", *RANGES[kind], slices), tmp_path / "b.nc"
    background = read(source, "snow_depth", "2026011500")
    analysis = np.where(RAMP == 0, depth, background.values)
    write_updated_background(source, target, background, analysis)
    new = by_netcdf4(target)
    assert_allclose(new[0], analysis, atol=0.01)
    assert_array_equal(new[1:], by_netcdf4(source)[1:])
