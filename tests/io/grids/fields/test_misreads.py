"""Files that look like something that they are not."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.files.understood import collected_notes
from oi_surface.io.grids.fields import extract_terrain
from tests.io.grids.fields.builders import (
    FLAT,
    LAMBERT,
    LAT,
    LON,
    NOON,
    RAMP,
    along,
    extract,
    on_axes,
    projected,
)

LONS, LATS = np.meshgrid(LON, LAT)


def as_file(dataset):
    dataset.encoding["source"] = "fc.nc"
    return dataset


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("tasmax", {"standard_name": "air_temperature"}),
        ("tn", {"standard_name": "air_temperature", "long_name": "Daily minimum temperature"}),
        ("t2m", {"cell_methods": "time: maximum"}),
    ],
)
def test_an_extreme_is_taken_only_if_it_is_named(name, attrs):
    dataset = on_axes(**{name: (270 + RAMP, attrs)})
    with pytest.raises(InputError, match=f"`{name}` is its m"):
        extract(dataset)
    assert_array_equal(extract(dataset, field=name).values, 270 + RAMP)
    beside = dataset.assign(on_axes(screen=(260 + RAMP, {"standard_name": "air_temperature"})))
    assert_array_equal(extract(beside).values, 260 + RAMP)


@pytest.mark.parametrize("field", [None, "r2"])
@pytest.mark.parametrize(
    "attrs",
    [
        {"cell_methods": "realization: standard_deviation"},
        {"GRIB_dataType": "es"},
        {"long_name": "Ensemble spread of humidity"},
        {"standard_name": "relative_humidity standard_error"},
    ],
)
def test_a_spread_is_refused_even_if_it_is_named(attrs, field):
    with pytest.raises(InputError, match=r"spread|standard"):
        extract(on_axes(r2=(RAMP / 100, attrs)), "rh2m", field=field)


@pytest.mark.parametrize("scalar", [False, True])
def test_a_single_lead_time_counts_unless_the_time_is_said_to_be_the_valid_one(scalar):
    forecast = along("time", [6, 12], {"units": "hours since 2026-01-15"})
    forecast = forecast.expand_dims(lead_time=[np.timedelta64(6, "h")], axis=1)
    forecast = forecast.isel(lead_time=0) if scalar else forecast
    assert_array_equal(extract(forecast, time=NOON).values, 270)
    started = forecast.assign_coords(forecast_reference_time=np.datetime64("2026-01-15T00", "ns"))
    assert_array_equal(extract(started, time=NOON).values, 271)


def test_radians_without_units_are_known_in_mpas_and_refused_elsewhere():
    fields = {"t2m": 270 + RAMP, "latCell": np.radians(LATS), "lonCell": np.radians(LONS)}
    mpas = xr.Dataset({name: ("nCells", values.ravel()) for name, values in fields.items()})
    assert_allclose(extract(as_file(mpas)).frame.lat, LATS.ravel())
    with pytest.raises(InputError, match="radians"):
        extract(as_file(mpas.rename(latCell="lat", lonCell="lon")))
    in_the_gulf = on_axes(t2m=270 + RAMP).assign_coords(lat=LAT - 60, lon=LON - 24)
    assert_array_equal(extract(as_file(in_the_gulf)).frame.lat.ravel(), LAT - 60)


def test_wrfs_computational_coordinates_are_passed_over():
    fields = {"CLAT": LATS - 60, "CLONG": LONS - 25, "XLAT_M": LATS, "XLONG_M": LONS, "HGT_M": RAMP}
    dataset = xr.Dataset({name: (("south_north", "west_east"), values) for name, values in fields.items()})
    dataset["HGT_M"].attrs["units"] = "meters MSL"
    found = extract_terrain(dataset)
    assert_array_equal([found.frame.lat, found.frame.lon, found.altitude], [LATS, LONS, RAMP])


def test_axes_decide_the_order_of_a_file_without_latitudes():
    axes = {"y": ("y", [0.0, 2, 4], {"units": "km"}), "x": ("x", [0.0, 2, 4, 6], {"units": "km"})}
    fields = {"t2m": 270 + RAMP, "orog": RAMP, "lat": LATS, "lon": LONS}
    whole = xr.Dataset({name: (("y", "x"), values) for name, values in fields.items()}, axes)
    turned = whole.isel(y=[2, 1, 0], x=[3, 2, 1, 0]).assign_coords(y=("y", [4e3, 2e3, 0], {"units": "m"}))
    for background, static in ((turned[["t2m"]], whole), (whole.drop_vars("orog"), turned[["orog"]])):
        found = extract(background, static=[static])
        expected = 8 * (LAT[0] - found.frame.lat) + found.frame.lon - LON[0]
        assert_array_equal([found.values - 270, found.altitude], [expected] * 2)
    with pytest.raises(InputError, match="same grid"):
        extract(whole[["t2m"]].assign_coords(x=whole.x + 10), static=[whole])


def test_a_z_without_units_is_metres_in_a_terrain_model_and_the_guess_is_told(caplog):
    dataset = as_file(on_axes(z=100 * RAMP, land_fraction=FLAT))
    assert_allclose(extract_terrain(dataset, units="m2 s-2").altitude, 100 * RAMP / 9.80665)
    assert not caplog.text
    assert_array_equal(extract_terrain(dataset).altitude, 100 * RAMP)
    assert "taken to be in metres" in caplog.text
    assert_allclose(extract(as_file(on_axes(z=100 * RAMP, t2m=270 + RAMP))).altitude, 100 * RAMP / 9.80665)
    assert "as a geopotential" in caplog.text


def test_a_fill_value_that_hides_bare_ground_gives_a_warning(caplog):
    extract(on_axes(snow_depth=(RAMP / 10, {"units": "m", "_FillValue": 0.0})), "snow_depth")
    assert "0 as its fill value" in caplog.text


@pytest.mark.parametrize(
    "fault",
    [
        {},
        {"longitude_of_central_meridian": 16.0},
        {"earth_radius": 6.3e6},
        {"standard_parallel": [40.0, 70.0]},
    ],
)
def test_a_grid_mapping_is_kept_only_if_it_leads_to_the_files_own_corners(caplog, fault):
    x, y = 5e5 + 2500 * np.arange(4), 5e5 + 2500 * np.arange(3)
    true = extract(projected(LAMBERT, x, y)).frame
    degrees = {"lat": (("y", "x"), true.lat), "lon": (("y", "x"), true.lon)}
    frame = extract(projected(LAMBERT | fault, x, y).assign_coords(degrees)).frame
    assert_array_equal(frame.lat, true.lat)
    assert (not frame.mapping) == ("puts a corner" in caplog.text) == bool(fault)


@pytest.mark.parametrize(("west", "east", "wrong"), [(0, 40, False), (350, 30, False), (-27, -24, True)])
def test_a_grid_may_be_a_part_of_its_stated_bounds_but_not_lie_beyond_them(caplog, west, east, wrong):
    extract(on_axes(t2m=270 + RAMP).assign_attrs(geospatial_lon_min=west, geospatial_lon_max=east))
    assert ("the file states" in caplog.text) == wrong


def test_the_notes_mark_what_was_guessed_and_the_config_can_state_it():
    def notes(**keys):
        with collected_notes() as found:
            extract(on_axes(t2m=RAMP), time=NOON, **keys)
        return {note.subject: note for note in found}

    guessed = notes()
    assert {note.key for note in guessed.values() if note.guessed} == {
        "background.field",
        "background.units",
        "",
    }
    assert guessed["range of `t2m`"].text.startswith("273.15 to 284.15 K")
    assert guessed["corners"].text.startswith("61.0000° N 24.0000° E, 61.0000° N 27.0000° E")
    assert [name for name, note in notes(field="t2m", units="degC").items() if note.guessed] == ["valid time"]


def test_covariates_come_unconverted_and_the_last_error_only_from_our_own_analysis():
    dataset = on_axes(t2m=270 + RAMP, t2m_error=FLAT, t2m_increment=FLAT, sea=(RAMP, "km"))
    static = on_axes(sea=FLAT, town=(np.where(RAMP, RAMP, -9999), "%"))
    found = extract(dataset, static=[static], keys={"trend": ["sea", "town", "absent"]})
    assert_array_equal(list(found.covariates.values()), [RAMP, np.where(RAMP, RAMP, np.nan)])
    assert found.last_error is None
    assert_array_equal(extract(dataset.assign_attrs(oi_surface_version="1")).last_error, FLAT)
