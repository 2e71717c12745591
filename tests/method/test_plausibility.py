import numpy as np
import pytest
from numpy.testing import assert_allclose

import oi_surface
from tests.cases import analyse, background, stations

RANDOM = np.random.default_rng(3)
LAT, LON = RANDOM.uniform(58, 62, 60), RANDOM.uniform(20, 30, 60)


def hills(lat, lon):
    return 400 + 200 * np.sin(2 * lat) + 150 * np.sin(lon + 0.3 * lat)


def weather(lat, lon):
    return 210 + lat + 0 * lon


def warnings_of(caplog, grid, elevation=np.nan, variable="t2m", count=60):
    reports = stations(270 if variable == "t2m" else 0.2, LAT, LON, elevation=elevation)[:count]
    caplog.clear()
    analyse(grid, reports, variable, qc={"background": None, "oi": None})
    return " ".join(text for text in caplog.messages if text.startswith("the background"))


@pytest.mark.parametrize(
    ("altitude", "cause"),
    [
        (lambda lat, lon: hills(120 - lat, lon), "its rows reversed"),
        (lambda lat, lon: hills(lat, 50 - lon), "its columns reversed"),
        (lambda lat, lon: hills(lat, lon) * 9.81, "a geopotential that was read as metres"),
        (lambda lat, lon: hills(lat, lon) / 9.81, "metres that were read as a geopotential"),
        (lambda lat, lon: hills(lat, lon) / 0.3048, "feet"),
        (4000.0, "a geopotential that was read as metres"),
        (lambda lat, lon: hills(lat + 1, lon + 2), "misplaced"),
    ],
)
def test_an_altitude_that_does_not_fit_the_stations_is_explained(caplog, altitude, cause):
    grid = background(t2m=weather, altitude=altitude)
    assert cause in warnings_of(caplog, grid, hills(LAT, LON))
    assert not warnings_of(caplog, grid, hills(LAT, LON), count=5)


@pytest.mark.parametrize(
    "elevation",
    [
        hills(LAT, LON) - RANDOM.uniform(0, 300, 60),  # in valleys
        np.where(np.arange(60) < 3, 9999, hills(LAT, LON)),  # with a few wrong ones
        RANDOM.uniform(20, 60, 60),  # along fjords, at a tenth of the model's altitude
        np.zeros(60),  # not known
        hills(LAT, LON) * 0.6,  # lower, but in no other unit
    ],
)
def test_an_ordinary_network_raises_no_alarm(caplog, elevation):
    assert not warnings_of(caplog, background(t2m=weather, altitude=hills), elevation)


@pytest.mark.parametrize(
    ("variable", "field", "warning"),
    [
        ("t2m", 273.15, "at every point"),
        ("t2m", lambda lat, lon: 100 + weather(lat, lon), "very unlikely"),
        ("rh2m", lambda lat, lon: lon / 400 + 0 * lat, "very unlikely"),
        ("rh2m", lambda lat, lon: lon / 150 + 0 * lat, ""),  # a desert
        ("snow_depth", lambda lat, lon: 5 * (lon - 20) + 0 * lat, "very unlikely"),  # in cm
        ("snow_depth", lambda lat, lon: np.where(lat > 59, 33, lon / 100), ""),  # an ice sheet
        ("snow_depth", lambda lat, lon: np.where(lon > 29.5, lon, lon / 100) + 0 * lat, ""),  # some glaciers
        ("snow_depth", 0.0, ""),
    ],
)
def test_a_constant_or_impossible_field_gives_a_warning(caplog, variable, field, warning):
    found = warnings_of(caplog, background(**{variable: field}), variable=variable)
    assert warning in found if warning else not found


@pytest.mark.parametrize(
    ("model_altitude", "model_land", "target_land", "surface"),
    [
        (0, 0, None, 0),
        (0, None, None, 0),
        (0, 1, 0, 0),
        (-380, 0, None, -380),
        (0, 1, None, -400),
        (0, 0, 1, -400),
    ],
)
def test_a_sea_floor_is_not_ground_but_land_below_sea_level_is(
    model_altitude, model_land, target_land, surface
):
    model = background(altitude=model_altitude, land_fraction=model_land)
    target = background([60, 61], [24, 25], t2m=None, altitude=-400, land_fraction=target_land)
    result = oi_surface.analyse(model, stations([]), {"variable": "t2m"}, target=target)
    assert_allclose(result.analysis.t2m, 270 - 0.0065 * (surface - model_altitude))


def test_flat_land_tells_nothing(caplog):
    grid = background(t2m=weather, altitude=lambda lat, lon: hills(120 - lat, lon) / 20)
    assert not warnings_of(caplog, grid, hills(LAT, LON) / 20)
