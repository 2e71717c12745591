import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from oi_surface.errors import InputError
from oi_surface.io.grids.fields import extract_background, extract_members
from oi_surface.io.products.updated_background import write_updated_background
from tests.io.grids.fields.builders import FLAT, RAMP, along, extract, on_axes, read, wanted

# Air at 20 °C and 1000 hPa with a dew point of 10 °C. Tables give es = 23.37 and 12.27 hPa.
AIR = {"t2m": (293.15 * FLAT, "K"), "sp": (1e5 * FLAT, "Pa")}
MEASURES = {
    "d2m": (10 * FLAT, "degC"),
    "r2": (100 * 12.27 / 23.37 * FLAT, "%"),
    "huss": (0.622 * 12.27 / (1000 - 0.378 * 12.27) * FLAT, "1"),
    "Q2": (0.622 * 12.27 / (1000 - 12.27) * FLAT, "kg kg-1"),
}


def own(units, name="rain", bounds=(0, None)):
    keys = {"errors": {"background": 1, "observation": 1}, "correlation": {"length_km": 50}}
    return {"variable": {"name": name, "units": units, "bounds": list(bounds)}, "keys": keys}


@pytest.mark.parametrize("name", MEASURES)
def test_dew_point_comes_from_any_measure_of_humidity_and_goes_back_into_it(tmp_path, name):
    on_axes(**AIR, **{name: MEASURES[name]}).to_netcdf(tmp_path / "fc.nc")
    background = read(tmp_path / "fc.nc", "td2m")
    assert_allclose(background.values, 283.15, atol=0.03)
    write_updated_background(tmp_path / "fc.nc", tmp_path / "new.nc", background, 280 + RAMP)
    assert_allclose(read(tmp_path / "new.nc", "td2m").values, 280 + RAMP)
    assert_allclose(read(tmp_path / "new.nc").values, 293.15)


def test_a_dew_point_above_the_temperature_goes_back_as_saturation():
    background = extract(on_axes(**AIR, r2=MEASURES["r2"]), "td2m")
    assert_allclose(background.slices["values"].restore(295 * FLAT), 100)


def test_dew_point_names_the_field_that_it_lacks():
    with pytest.raises(InputError, match="2 m temperature, which was not found"):
        extract(on_axes(r2=MEASURES["r2"]), "td2m")


@pytest.mark.parametrize(
    ("stated", "units", "expected"),
    [
        ("", "mm", RAMP),
        ("m", "mm", 1000 * RAMP),
        ("kg m**-2", "mm", RAMP),
        ("Pa", "hPa", RAMP / 100),
        ("degC", "degF", 32 + 1.8 * RAMP),
        ("m s**-1", "m/s", RAMP),
        ("W m^-2", "W/m²", RAMP),
    ],
)
def test_a_variable_of_the_users_own_is_read_in_the_units_of_the_config(stated, units, expected):
    assert_allclose(extract(on_axes(RAIN=(RAMP, stated)), **own(units)).values, expected)


@pytest.mark.parametrize(("stated", "units"), [("mm/h", "mm"), ("knots", "m/s"), ("K", "mm"), ("m s", "m/s")])
def test_units_that_cannot_be_converted_are_refused(stated, units):
    with pytest.raises(InputError, match=r"variable\.units"):
        extract(on_axes(rain=(RAMP, stated)), **own(units))


def test_own_variable_may_be_an_accumulation_with_missing_codes_and_another_name():
    values = np.where(RAMP == 1, -999, RAMP - 0.001)
    dataset = on_axes(tp=(values, {"GRIB_stepType": "accum"}))
    assert_allclose(extract(dataset, **own("mm"), field="tp").values, np.where(RAMP == 1, np.nan, values))
    with pytest.raises(InputError, match="no field `rain`"):
        extract(dataset, **own("mm"))


def test_own_variable_has_no_obvious_height():
    with pytest.raises(InputError, match="select"):
        extract(along("height", [0, 10], name="rain"), **own("mm"))


def test_own_variable_has_an_error_field_and_an_ensemble():
    settings = own("mm")
    settings["keys"]["errors"]["background"] = "spread"
    settings = wanted(**settings)
    members = [on_axes(rain=(RAMP + n, "cm"), spread=(FLAT, "m")) for n in range(2)]
    background = extract_background(members[0], settings)
    assert_allclose(background.sigma, 1000)
    assert_allclose(extract_members([xr.concat(members, "member")], settings, background)[1], 10 * RAMP + 10)
