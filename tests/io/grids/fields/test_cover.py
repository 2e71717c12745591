from datetime import timedelta

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from oi_surface.config.grid_keys import CoverConfig
from oi_surface.errors import InputError
from oi_surface.io.grids.fields import check_cover_age, classify_cover, sample_cover
from oi_surface.io.grids.gridded import open_fields
from tests.io.grids.fields.builders import FLAT, LON, NOON, RAMP, on_axes, read

NAN = np.nan
IMS = {"flag_values": [0, 1, 2, 3, 4], "flag_meanings": "outside sea land_no_snow sea_ice snow"}
POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-80 +R=6371200"


def along_a_row(row, attrs=None, name="product", **settings):
    dataset = on_axes(**{name: (FLAT * row, attrs or {})})
    return sample_cover(dataset, CoverConfig(**settings), NOON, np.full(4, 60.4), LON + 0.3)


@pytest.mark.parametrize(
    ("row", "options", "expected"),
    [
        ([0, 1, NAN, 255], {}, [0, 1, NAN, NAN]),
        ([0.2, 0.5, 0.9, -1], {}, [0, 1, 1, NAN]),
        ([1, 49, 80, 205], {"attrs": {"units": "%"}}, [0, 0, 1, NAN]),
        ([0, 1, 1, 0], {"attrs": {"units": "%"}}, [0, 0, 0, 0]),
        (
            [0, 60, 30, 90],
            {"attrs": {"units": "%", "flag_values": [30], "flag_meanings": "cloud"}},
            [0, 1, NAN, 1],
        ),
        ([1, 2, 3, 4], {"attrs": IMS}, [NAN, 0, NAN, 1]),
        ([0, 1, 1, 0], {"attrs": IMS}, [NAN] * 4),
        ([0, 1, 2, 4], {"attrs": IMS, "snow": [4]}, [NAN, NAN, 0, 1]),
        ([1, 2, 3, 4], {"name": "IMS_Surface_Values"}, [NAN, 0, NAN, 1]),
        ([1, 2, 3, 4], {"snow": [3, 4], "bare": [2]}, [NAN, 0, 1, 1]),
        ([0, 1, 2, 1], {"attrs": {"standard_name": "surface_snow_binary_mask"}}, [0, 1, NAN, 1]),
        (
            [0, 1, 2, 1],
            {"attrs": {"flag_values": [0, 1, 2], "flag_meanings": "snow_free snow cloud"}},
            [0, 1, NAN, 1],
        ),
    ],
)
def test_classes_and_fractions_become_snow_or_bare(row, options, expected):
    assert_array_equal(along_a_row(row, **options), expected)


@pytest.mark.parametrize(
    ("row", "settings"), [([1, 2, 3, 4], {}), ([0, 40, 100, 205], {}), ([0, 1, 2, 4], {"snow": [4]})]
)
def test_values_of_unknown_meaning_are_refused(row, settings):
    with pytest.raises(InputError, match=r"snow\.cover\.bare"):
        along_a_row(row, **settings)
    with pytest.raises(InputError, match=r"points\.csv"):
        classify_cover(np.array(row), CoverConfig(**settings), "points.csv")


def test_a_pixel_reaches_half_a_step_and_longitudes_wrap():
    dataset = on_axes(snow_cover=RAMP % 2).assign_coords(lon=[358.0, 359, 0, 1])
    lat, lon = np.array([60, 60, 60, 60, 59.7]), np.array([-2.4, -0.6, 1.4, 1.6, 0])
    assert_array_equal(sample_cover(dataset, CoverConfig(), None, lat, lon), [0, 1, 1, NAN, NAN])


@pytest.mark.parametrize("coordinates", ["mapping", "degrees", "degrees and a wrong mapping"])
def test_a_polar_product_is_sampled_at_the_nearest_pixel(coordinates):
    random = np.random.default_rng(0)
    axis = (np.arange(600) - 299.5) * 20e3
    snow = random.integers(0, 2, (600, 600))
    dataset = xr.Dataset({"snow_cover": (("y", "x"), snow)}, {"x": axis, "y": axis})
    lon, lat = pyproj.Proj(POLAR)(*np.meshgrid(axis, axis), inverse=True)
    if "mapping" in coordinates:
        dataset["crs"] = ((), 0, {"proj4": POLAR.replace("-80", "0") if "wrong" in coordinates else POLAR})
    if "degrees" in coordinates:
        dataset = dataset.assign_coords(
            lat=(("y", "x"), np.where(lat < 30, -999, lat)), lon=(("y", "x"), lon)
        )
    rows, columns = random.integers(280, 450, (2, 500))
    x, y = axis[[columns, rows]] + random.uniform(-9e3, 9e3, (2, 500))
    lon, lat = pyproj.Proj(POLAR)(x, y, inverse=True)
    found = sample_cover(dataset, CoverConfig(), None, np.append(lat, -60), np.append(lon, 0))
    assert_array_equal(found, [*snow[rows, columns], NAN])


def test_the_nearest_day_is_taken_if_it_is_near_enough():
    days = np.array(["2026-01-13", "2026-01-15"], "M8[s]")
    dataset = xr.concat([on_axes(snow_cover=0 * FLAT), on_axes(snow_cover=FLAT)], xr.Variable("time", days))
    point = np.array([60.0]), np.array([25.0])
    assert sample_cover(dataset, CoverConfig(), NOON, *point) == [1]
    with pytest.raises(InputError, match=r"60 h before.*max_age_hours"):
        sample_cover(dataset, CoverConfig(), NOON + timedelta(days=2), *point)


def test_a_later_product_is_refused_too_unless_any_age_will_do():
    later = NOON + timedelta(hours=49)
    check_cover_age(later, NOON, CoverConfig(max_age_hours=None), "ims.nc")
    with pytest.raises(InputError, match=r"ims\.nc.*49 h after"):
        check_cover_age(later, NOON, CoverConfig(), "ims.nc")


def test_the_real_ims_classes_mask_and_coordinates_agree(real_data):
    frame = read(real_data / "meps-oslo/snow.nc", "snow_depth").frame
    with open_fields(real_data / "ims/snow_cover_nordic.nc") as dataset:
        mask, *others = (
            sample_cover(source, CoverConfig(**settings), None, frame.lat, frame.lon)
            for source, settings in [
                (dataset, {}),
                (dataset, {"field": "ims_class"}),
                (dataset, {"snow": [4], "bare": [2]}),
                (dataset.drop_vars(["latitude", "longitude"]), {}),
            ]
        )
        unprojected = sample_cover(dataset.drop_vars("crs"), CoverConfig(), None, frame.lat, frame.lon)
    assert {0, 1} <= set(mask.ravel())
    for other in others:
        assert_array_equal(other, mask)
    assert np.isclose(unprojected, mask, equal_nan=True).mean() > 0.999


def test_a_percentage_plus_100_with_codes_below_it():
    attrs = {
        "units": "percent",
        "valid_range": [100, 200],
        "flag_values": [0, 30],
        "flag_meanings": "unknown cloud",
    }
    np.testing.assert_array_equal(along_a_row([100, 180, 30, 0], attrs), [0, 1, NAN, NAN])


@pytest.mark.parametrize(
    ("name", "row", "attrs", "expected"),
    [
        ("sce", [100, 30, 100, 20], {}, [0, NAN, 0, NAN]),
        ("sce", [100, 200, 120, 0], {}, [0, 1, 0, NAN]),
        ("sce", [100, 30, 100, 30], {"valid_range": [0, 100]}, [1, 0, 1, 0]),
        ("fsc", [100, 100, 100, 100], {"valid_min": 100, "valid_max": 200}, [0, 0, 0, 0]),
        ("fsc", [100, 30, 0, 205], {}, [1, 0, 0, NAN]),
        ("fsc", [100, 100, 100, 200], {}, [1, 1, 1, NAN]),
    ],
)
def test_100_is_bare_ground_only_in_the_copernicus_coding(name, row, attrs, expected):
    assert_array_equal(along_a_row(row, {"units": "percent", **attrs}, name), expected)


@pytest.mark.parametrize(("name", "row"), [("sce", [100] * 4), ("cover", [100, 30, 100, 30])])
def test_100_of_doubtful_meaning_is_refused_and_the_remedy_works(name, row):
    with pytest.raises(InputError, match="100 could mean"):
        along_a_row(row, {"units": "%"}, name)
    assert along_a_row(row, {"units": "%"}, name, snow=[200], bare=[100])[0] == 0


def test_a_time_that_is_not_understood_gets_a_warning(caplog):
    dataset = on_axes(snow_cover=FLAT).assign_attrs(time_coverage_end="last Tuesday")
    sample_cover(dataset, CoverConfig(), NOON, np.array([60.0]), np.array([25.0]))
    assert "age is not checked" in caplog.text
