"""Analyses without a background, named trends, and direction."""

import numpy as np
import pandas as pd
import pyproj
import pytest
from pytest import approx

import oi_surface
from oi_surface.errors import InputError
from tests.cases import UNCHECKED, on_sphere
from tests.networks import analyse_rows, draw

FIXED = {
    "variable": "t2m",
    "adaptive": False,
    "errors": {"background": 1.0, "observation": 0.4},
    "correlation": {"model": "exponential", "length_km": 50, "vertical_m": 600},
    "qc": UNCHECKED,
    "output": {"leave_one_out": True},
}
PLANE = pyproj.Proj(proj="ortho", lat_0=59, lon_0=12, R=6371_000)


def network(count, seed=0, lapse_rate=-0.0065, town=2.0, noise=0.3):
    """Stations around 59° N, 12° E whose values are a plane, a lapse rate and a town effect, and some noise."""
    random = np.random.default_rng(seed)
    half = random.uniform(-1, 1, (2, count // 2))
    north, east = np.hstack([half, -half])  # so that the middle of the network is known
    rows = pd.DataFrame({"station": [f"s{n}" for n in range(count)], "lat": 59 + north, "lon": 12 + 2 * east})
    rows = rows.assign(elevation=random.uniform(0, 1000, count).round(), town=random.random(count))
    truth = 280 + lapse_rate * rows["elevation"] + town * rows["town"] + 0.01 * km(rows)[:, 0]
    return rows.assign(value=truth + noise * random.standard_normal(count), time=pd.Timestamp("2026-01-15"))


def km(rows):
    return np.transpose(PLANE(rows["lon"].to_numpy(), rows["lat"].to_numpy())) / 1000


def squeezed(rows, ratio, direction):
    angle = np.radians(direction)
    along, across = np.array([[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]]) @ km(rows).T
    return np.column_stack([along / np.sqrt(ratio), across * np.sqrt(ratio)])


def universal_kriging(stations, sites, ratio=1.0, direction=0.0):
    """The analysis, its error and the slopes by the textbook's equations, with the priors that the manual states."""
    both, count = pd.concat([stations, sites]), len(stations)
    terms = np.column_stack([both["elevation"], km(both), both["town"]])
    prior = -0.0065 * terms[:, 0] + np.median(stations["value"] + 0.0065 * stations["elevation"])
    low, high = np.sort(terms[:count], axis=0)[[1, -2]]
    terms = terms.clip(low - (high - low) / 4, high + (high - low) / 4)
    departure = stations["value"].to_numpy() - prior[:count]
    deviation = 0.5 * np.quantile(abs(departure), 0.8) / 1.2816 / terms[:count].std(axis=0)
    x, precision = np.column_stack([terms, np.ones(len(both))]), np.diag([*deviation**-2, 0])
    place, height = squeezed(both, ratio, direction), both[["elevation"]].to_numpy() / 600
    b = np.exp(-np.linalg.norm(place[:, None] - place, axis=2) / 50 - (height - height.T) ** 2 / 2)
    inverse = np.linalg.inv(b[:count, :count] + 0.4**2 * np.eye(count))
    posterior = np.linalg.inv(x[:count].T @ inverse @ x[:count] + precision)
    beta, weights = posterior @ x[:count].T @ inverse @ departure, b[count:, :count] @ inverse
    rest = x[count:] - weights @ x[:count]
    variance = 1 - (weights * b[count:, :count]).sum(axis=1) + (rest @ posterior * rest).sum(axis=1)
    slopes = beta[:4] + np.array([-0.0065, 0, 0, 0])
    return prior[count:] + rest @ beta + weights @ departure, np.sqrt(variance), slopes


@pytest.mark.parametrize("shape", [None, {"ratio": 3, "direction": 60}])
@pytest.mark.parametrize("count", [14, 80])
def test_the_value_and_the_error_are_those_of_universal_kriging(count, shape):
    stations, sites = network(count, noise=1.0), network(30, seed=1)
    sites = sites.assign(
        lat=59 + (sites["lat"] - 59) / 2,
        lon=12 + (sites["lon"] - 12) / 2,
        elevation=250 + sites["elevation"] / 2,
        town=0.25 + sites["town"] / 2,
    )
    config = FIXED | {"trend": ["town"], "correlation": FIXED["correlation"] | {"anisotropy": shape}}
    result = oi_surface.analyse(None, stations, config)
    found, (value, error, slopes) = result.at(sites), universal_kriging(stations, sites, **shape or {})
    assert found["analysis"].to_numpy() == approx(value, abs=0.005)
    assert found["error"].to_numpy() == approx(error, abs=0.005)
    assert (found["upper"] - found["lower"]).to_numpy() == approx(2 * 1.645 * np.hypot(error, 0.4), abs=0.02)
    trend = result.summary["statistics"]["trend"]
    assert [trend[name] for name in ("altitude", "east_km", "north_km", "town")] == approx(
        slopes, rel=0.02, abs=2e-5
    )


def test_a_winter_inversion_and_the_other_coefficients_are_found_in_plain_units():
    result = oi_surface.analyse(None, network(120, lapse_rate=0.012), {"variable": "t2m", "trend": ["town"]})
    trend = result.summary["statistics"]["trend"]
    assert result.summary["used"] == 120
    assert [trend["altitude"], trend["town"], trend["east_km"]] == approx([0.012, 2.0, 0.01], rel=0.15)
    assert trend["constant"] == approx(280, abs=0.4)
    assert (trend["origin_lat"], trend["origin_lon"]) == (59, 12)


def test_leave_one_out_fits_the_trend_without_the_station():
    stations = network(20)
    highest = (
        stations["value"] + 0.0065 * stations["elevation"]
        == (stations["value"] + 0.0065 * stations["elevation"]).max()
    )
    moved = stations.assign(value=stations["value"] + 30 * highest)
    one, other = (
        oi_surface.analyse(None, rows, FIXED | {"trend": ["town"]}).feedback for rows in (stations, moved)
    )
    assert other["leave_one_out"][highest].item() == approx(one["leave_one_out"][highest].item(), abs=1e-3)


@pytest.mark.parametrize("wild", [{"value": 300.0, "elevation": 1100.0}, {"value": 300.0, "town": 99.0}])
def test_a_wild_station_at_the_edge_is_rejected_and_does_not_tilt_the_trend(wild):
    stations, config = network(60), {"variable": "t2m", "trend": ["town"]}
    spoilt = pd.concat([stations, stations[:1].assign(station="wild", lat=60.1, **wild)])
    clean, result = (oi_surface.analyse(None, rows, config) for rows in (stations, spoilt))
    assert result.feedback["used"].tolist() == [1] * 60 + [0]
    for name in ("altitude", "town"):
        assert result.summary["statistics"]["trend"][name] == approx(
            clean.summary["statistics"]["trend"][name], rel=0.03
        )


def test_beyond_the_stations_range_a_term_stays_level_and_the_error_grows(caplog):
    stations = network(120, lapse_rate=0.012, noise=0.05)
    result = oi_surface.analyse(None, stations, {"variable": "t2m", "trend": ["town"]})
    site = pd.DataFrame({"lat": [59.0] * 3, "lon": 12.0, "elevation": 500.0, "town": 0.5})
    towns = result.at(site.assign(town=[0.5, 1.15, 50]))
    assert (towns["analysis"] - towns["analysis"][0]).tolist() == approx([0, 2 * 0.65, 2 * 0.73], abs=0.1)
    assert towns["error"][2] > 5 * towns["error"][0]
    assert not any("highest station" in message for message in caplog.messages)

    # The inversion ends near 1240 m, and the usual lapse rate goes on from there.
    peaks = result.at(site.assign(elevation=[1000, 3000, 4000]))
    top = 281 + 0.012 * 1240
    assert peaks["analysis"].tolist() == approx([293, top - 0.0065 * 1760, top - 0.0065 * 2760], abs=0.6)
    assert peaks["error"][2] > peaks["error"][1] > 3
    assert any("highest station" in message and "2 points" in message for message in caplog.messages)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.assign(town=0.3), "town is constant"),
        (lambda rows: rows.assign(town=rows["town"].mask(rows.index < 3)), "missing at 3 of 40"),
        (lambda rows: rows.assign(town=rows["town"].mask(rows.index > 1)), "too few stations"),
        (lambda rows: rows[:4], "only 4 stations"),
        (lambda rows: rows[:1], "only 1 station"),
    ],
)
def test_a_trend_that_the_stations_cannot_show_gives_a_sensible_field_and_a_warning(caplog, change, words):
    stations, sites = change(network(40, town=0.5)), network(40, seed=1, town=0.5)
    found = oi_surface.analyse(None, stations, {"variable": "t2m", "trend": ["town"]}).at(sites)
    assert any(words in message for message in caplog.messages)
    assert (found["analysis"] - sites["value"]).abs().max() < 3
    assert sites["value"].between(found["lower"], found["upper"]).mean() > 0.75


def test_a_site_without_its_covariate_gets_the_mean_a_larger_error_and_a_warning(caplog):
    stations = network(60)
    result = oi_surface.analyse(None, stations, {"variable": "t2m", "trend": ["town"]})
    found = result.at(
        pd.DataFrame({"lat": 59.0, "lon": 12.0, "elevation": 9, "town": [stations["town"].mean(), None]})
    )
    assert found["analysis"][1] == approx(found["analysis"][0], abs=1e-3)
    assert found["error"][1] > 1.3 * found["error"][0]
    assert any("town is missing at 1 point" in message for message in caplog.messages)


def test_without_a_background_and_a_usable_station_there_is_a_clear_error():
    with pytest.raises(InputError, match="no background and no usable observation"):
        oi_surface.analyse(None, network(10).assign(value=5000.0), {"variable": "t2m"})


def test_with_a_background_only_the_named_terms_act_on_the_departures():
    rows = network(100, lapse_rate=0.0)
    rows["background"] = rows["value"] - 2 * rows["town"] + np.random.default_rng(5).normal(1, 0.3, 100)
    trend = analyse_rows(rows, {"variable": "t2m", "adaptive": True, "trend": ["town"]}).summary[
        "statistics"
    ]["trend"]
    assert set(trend) == {"constant", "town"}
    assert trend["town"] == approx(2, rel=0.15)


@pytest.mark.parametrize("count", [6, 50])
def test_neither_the_order_of_the_rows_nor_the_unit_changes_the_analysis(count):
    rows, sites = network(count), network(10, seed=1)

    def at_sites(rows, unit):
        config = {"variable": {"name": "dose", "units": "1", "bounds": [0, None]}, "trend": ["town"]}
        result = oi_surface.analyse(None, rows.assign(value=(rows["value"] - 270) * unit), config)
        return result.at(sites)[["analysis", "error", "lower", "upper"]].to_numpy() / unit

    np.testing.assert_array_equal(at_sites(rows[::-1], 1), at_sites(rows, 1))
    assert at_sites(rows, 1e-9) == approx(at_sites(rows, 1), rel=2e-3)


@pytest.mark.parametrize("variable", ["t2m", {"name": "level", "units": "m"}])
def test_a_field_that_is_exactly_a_trend_is_found_again(variable):
    stations, sites = network(300, lapse_rate=0.004, noise=0), network(30, seed=1, lapse_rate=0.004, noise=0)
    result = oi_surface.analyse(None, stations, {"variable": variable, "trend": ["town"]})
    assert result.summary["used"] == 300
    assert result.at(sites)["analysis"].tolist() == approx(sites["value"].tolist(), abs=0.01)


def test_stations_that_report_no_snow_give_no_snow():
    found = oi_surface.analyse(None, network(30).assign(value=0.0), {"variable": "snow_depth"}).at(
        network(30, seed=1)
    )
    assert not found[["analysis", "lower"]].to_numpy().any()


def stretched_cycles(ratio, times, count=120):
    """Departures of 2 K with an exponential correlation over 40 km that reaches furthest along 60°."""
    rows, random = network(count).assign(background=275.0, elevation=0.0), np.random.default_rng(3)
    place = squeezed(rows, ratio, 60)
    lower = np.linalg.cholesky(
        4 * np.exp(-np.linalg.norm(place[:, None] - place, axis=2) / 40) + 0.1 * np.eye(count)
    )
    days = pd.date_range("2026-01-01", periods=times)
    return [rows.assign(time=day, value=275 + lower @ random.standard_normal(count)) for day in days]


def directions(cycles, **correlation):
    config = {"variable": "t2m", "adaptive": True, "correlation": {"model": "exponential", **correlation}}
    found = (
        analyse_rows(rows, config).summary["statistics"]["correlation"].get("anisotropy") for rows in cycles
    )
    return pd.DataFrame(filter(None, found))


def test_adaptive_takes_up_a_direction_only_where_there_is_one():
    found = directions(stretched_cycles(4, 6))
    assert len(found) >= 5
    assert found["ratio"].median() == approx(4, rel=0.3)
    assert found["direction"].median() == approx(60, abs=8)
    assert len(directions(stretched_cycles(1, 15))) <= 2
    assert directions(stretched_cycles(4, 1), anisotropy=None).empty


def test_tune_finds_a_direction():
    correlation = oi_surface.tune(pd.concat(stretched_cycles(3, 9, 70)), {"variable": "t2m"})["correlation"]
    assert correlation["anisotropy"] == {"ratio": approx(3, rel=0.3), "direction": approx(60, abs=8)}


def test_tune_and_verify_work_without_a_background():
    series, random = (
        draw(stations=70, times=6, model="exponential", sigma_b=1.0, sigma_o=0.5),
        np.random.default_rng(0),
    )
    series["town"] = random.random(70)[series["station"].astype(int)]
    day = series.groupby("time").ngroup()
    series["value"] += (
        260
        + 3 * day
        + 0.002 * (day - 4) * series["elevation"]
        + 3 * series["town"]
        - series.pop("background")
    )
    config = {"variable": "t2m", "trend": ["town"]}
    results = [oi_surface.analyse(None, rows, config) for _, rows in series.groupby("time")]
    tuned = oi_surface.tune(results, config)
    assert list(tuned["errors"].values()) == approx([1.0, 0.5], rel=0.3)
    assert oi_surface.verify(results, tuned)["all"]["overall"]["leave_one_out"]["rmse"] < 1.0


RAIN = {"variable": {"name": "rain", "units": "mm", "bounds": [0, None]}}


def showers(count, times):
    """Rain as the square of a smooth field where that is positive, so it is often 0 and has long tails."""
    rows, random = network(count), np.random.default_rng(2)
    xyz = on_sphere(rows["lat"], rows["lon"])
    s = np.linalg.norm(xyz[:, None] - xyz, axis=2) / 20
    lower = np.linalg.cholesky(0.95 * (1 + s) * np.exp(-s) + 0.05 * np.eye(count))
    return [
        rows.assign(value=(5 * (lower @ random.standard_normal(count)).clip(0) ** 2).round(1))
        for _ in range(times)
    ]


def test_the_range_of_rain_is_skewed_and_holds_where_it_is_wet():
    results = [(oi_surface.analyse(None, rows[:200], RAIN), rows[200:]) for rows in showers(400, 6)]
    found = pd.concat(result.at(rows).assign(value=rows["value"]) for result, rows in results)
    inside, wet = found["value"].between(found["lower"], found["upper"]), found["analysis"] > 3
    assert 0.85 < inside.mean() < 0.95
    assert 0.85 < inside[wet].mean() < 0.95
    assert (found["upper"] + found["lower"] > 2 * found["analysis"])[wet].all()
    assert sum(result.summary["used"] for result, _ in results) >= 0.995 * 1200


def test_extremes_that_support_each_other_are_kept_and_lone_ones_are_not():
    rows = network(150).assign(value=np.random.default_rng(1).normal(100, 10, 150))
    nearest = np.argsort(np.linalg.norm(km(rows) - km(rows)[0], axis=1))

    def rejected(values):
        given = rows.assign(value=pd.Series(values).reindex(rows.index).fillna(rows["value"]))
        return set(np.flatnonzero(oi_surface.analyse(None, given, RAIN).feedback["used"] == 0))

    plume = {0: 1500.0, nearest[4]: 700.0}
    assert not rejected(plume) & set(plume)
    assert rejected({0: 1500.0, nearest[30]: 700.0}) == {0, nearest[30]}
    assert rejected({0: 1500.0, nearest[4]: 250.0}) >= {0}
    scattered = dict.fromkeys([0, nearest[4], *nearest[[50, 90, 149]]], 999.0)
    assert rejected(scattered) == set(scattered)
