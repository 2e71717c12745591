"""The inputs and outputs of a cycle that has no background. The trend itself is tested with the statistics."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import oi_surface
from oi_surface import ConfigError, InputError
from tests.cases import TIME, background, stations

random = np.random.default_rng(0)
T2M = {"variable": "t2m"}


def height(lat, lon):
    return 500 + 400 * np.sin(2 * lat) * np.cos(lon)


def temperature(elevation):
    return 280 - 0.0065 * elevation


LAT, LON = random.uniform(58.2, 61.8, 40), random.uniform(20.2, 29.8, 40)
OBSERVED = stations(
    temperature(height(LAT, LON)) + random.normal(0, 0.02, 40), LAT, LON, elevation=height(LAT, LON)
)
TERRAIN = background(t2m=None, land_fraction=None, altitude=height).drop_vars("time")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OBSERVED.to_csv("o.csv", index=False)
    TERRAIN.to_netcdf("dem.nc")
    pd.DataFrame({"station": ["Top"], "lat": 60, "lon": 25, "elevation": 800}).to_csv(
        "sites.csv", index=False
    )
    return tmp_path


def test_with_no_target_the_analysis_is_at_the_stations_and_adaptive():
    result = oi_surface.analyse(None, OBSERVED, T2M)
    assert result.analysis["t2m"].dims == ("point",)
    assert result.analysis["latitude"].values == approx(LAT)
    assert result.analysis["t2m"].values == approx(OBSERVED["value"], abs=0.1)
    assert result.summary["adaptive"]


def test_a_station_beyond_the_target_is_used_and_a_gap_in_the_terrain_stays_a_gap():
    terrain = TERRAIN.sel(lon=slice(24, 26)).copy(deep=True)
    terrain["altitude"][0, 0] = np.nan
    result = oi_surface.analyse(None, OBSERVED, T2M, target=terrain)
    assert result.summary["used"] == 40
    assert result.analysis["t2m"].values == approx(
        temperature(terrain["altitude"].values), abs=0.15, nan_ok=True
    )


def test_a_station_with_no_elevation_stands_on_the_terrain_or_as_high_as_its_nearest_neighbour():
    lacking = pd.concat([OBSERVED, OBSERVED[:1].assign(station="new", lat=LAT[0] + 0.001, elevation=np.nan)])
    for target, tolerance in ((TERRAIN, 5), (None, 1e-6)):
        feedback = oi_surface.analyse(None, lacking, T2M, target=target).feedback
        assert feedback["model_altitude"].iloc[-1] == approx(height(LAT[0], LON[0]), abs=tolerance)


def test_a_covariate_in_a_column_wins_over_the_targets_field():
    target = TERRAIN.assign(shade=TERRAIN["altitude"] * 0 + TERRAIN["lat"])
    own = np.where(np.arange(40) < 20, 0.5, np.nan)
    result = oi_surface.analyse(None, OBSERVED.assign(shade=own), T2M | {"trend": ["shade"]}, target=target)
    assert result.feedback["trend_shade"].values == approx(np.where(np.isnan(own), LAT, own), abs=1e-4)
    with pytest.raises(InputError, match="`trend` names 'shadow'"):
        oi_surface.analyse(None, OBSERVED, T2M | {"trend": ["shadow"]}, target=target)


def test_observations_without_a_time_give_an_analysis_without_one(folder):
    result = oi_surface.run(T2M | {"observations": "o.csv", "target": "dem.nc", "output": "a.nc"})
    written = xr.load_dataset("a.nc")
    assert written["t2m"].values == approx(temperature(TERRAIN["altitude"].values), abs=0.15)
    assert (result.summary["time"], json.loads(written.attrs["config"])["adaptive"]) == (None, True)


def test_sites_alone_need_no_grid(folder):
    oi_surface.run(
        T2M | {"observations": "o.csv", "target": {"sites": "sites.csv"}, "output": {"sites": "at.csv"}}
    )
    site = pd.read_csv("at.csv").iloc[0]
    assert site["lower"] < temperature(800) < site["upper"] < temperature(800) + 1


def test_sites_with_elevations_and_stations_without_get_a_warning(folder, caplog):
    OBSERVED.drop(columns="elevation").to_csv("o.csv", index=False)
    pd.DataFrame({"lat": 60, "lon": [24, 25], "elevation": [100, 1500]}).to_csv("sites.csv", index=False)
    files = {"observations": ["o.csv"], "target": {"sites": "sites.csv"}, "output": {"sites": "at.csv"}}
    oi_surface.run(T2M | files)
    assert caplog.text.count("no station has an elevation") == 1


def test_stations_that_are_all_far_from_the_terrain_are_unsound():
    exchanged = OBSERVED.rename(columns={"lat": "lon", "lon": "lat"})
    finding = oi_surface.analyse(None, exchanged, T2M, target=TERRAIN).verdict["findings"][0]
    assert (finding["level"], "exchanged" in finding["message"]) == ("unsound", True)


def test_a_wrong_hour_is_named():
    with pytest.raises(InputError, match="all 40 are outside the time window"):
        oi_surface.analyse(
            None, OBSERVED.assign(time=TIME), T2M, target=TERRAIN, time=TIME + pd.Timedelta(hours=3)
        )


def test_a_covariate_is_read_on_request(folder):
    OBSERVED.assign(sea_km=np.arange(40.0)).to_csv("o.csv", index=False)
    assert oi_surface.read_observations("o.csv", trend=["sea_km"])["sea_km"].tolist() == [*range(40)]


@pytest.mark.parametrize("seed", range(4))
def test_showers_do_not_make_a_map_overshoot(seed):
    random = np.random.default_rng(seed)
    rain = np.exp(1.5 * (LAT - 60) + random.normal(0, 1, 40)) * (random.random(40) < 0.6)
    config = {"variable": {"name": "rain", "units": "mm", "bounds": [0, None]}}
    result = oi_surface.analyse(None, OBSERVED.assign(value=rain), config, target=TERRAIN)
    assert result.analysis["rain"].max() < 1.1 * rain.max()
    assert "growth" not in result.summary["statistics"]["errors"]


def test_fog_at_most_stations_does_not_get_the_others_rejected():
    random = np.random.default_rng(0)
    humidity = np.where(np.arange(40) % 5, 1.0, random.uniform(0.8, 0.95, 40))
    assert (
        oi_surface.analyse(None, OBSERVED.assign(value=humidity), {"variable": "rh2m"}).summary["used"] == 40
    )


def test_verify_does_not_take_the_trend_for_an_error_of_the_background():
    figures = oi_surface.verify([oi_surface.analyse(None, OBSERVED, T2M, time=TIME)])
    assert (figures["desroziers"]["background"], figures["consistency"]["variance_ratio"]) == (None, None)


def test_the_time_is_that_of_the_observations_unless_they_have_several():
    assert oi_surface.analyse(None, OBSERVED.assign(time=TIME), T2M).summary["time"] == "2026-01-15T06:00:00Z"
    with pytest.raises(ConfigError, match="several times"):
        oi_surface.analyse(None, OBSERVED.assign(time=TIME + pd.to_timedelta(np.arange(40), "h")), T2M)


def test_verify_scores_a_series_that_has_no_background():
    series = OBSERVED.assign(time=TIME)
    expected = oi_surface.analyse(None, series, T2M).summary["all_leave_one_out_rmse"]
    assert oi_surface.verify(series, T2M)["all"]["overall"]["leave_one_out"]["rmse"] == approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "`background.path` is required"),
        (
            {"target": "dem.nc", "background": {"lag": "6h"}},
            "`background.lag` as it is given needs a background",
        ),
        ({"target": "dem.nc", "lapse_rate": "local"}, "`lapse_rate` as it is given needs a background"),
        ({"target": "dem.nc", "memory": "m_{time:%Y%m%d%H}.csv"}, "needs the analysis time"),
    ],
)
def test_what_needs_a_background_or_a_time_is_refused(folder, keys, message):
    with pytest.raises(ConfigError, match=message):
        oi_surface.run(T2M | {"observations": "o.csv", "output": "a.nc"} | keys)
    assert not (folder / "a.nc").exists()
