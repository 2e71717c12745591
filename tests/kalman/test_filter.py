import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.kalman.filter import FilterSettings, estimate, polynomial_terms, update
from tests.cases import TIME, on_sphere

# km east and north, nearest first
NETWORK = np.array([(30, 10), (-25, 30), (-10, -45), (60, -40), (-80, -15), (35, 85), (110, 30), (-70, 100)])


def quadratic(x, y):
    return 280 + 0.02 * x - 0.03 * y + 2e-4 * x * y + 5e-4 * x**2 + 3e-4 * y**2


def series(values, network=NETWORK, lat=60.0, lon=25.0):
    """Hourly values, a row a time, at stations laid out on the plane that touches the Earth at a place."""
    up = on_sphere(lat, lon)[0] / 6371
    east = np.array([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), 0])
    x, y = np.transpose(network)[:, :, None] / 6371
    a, b, c = (x * east + y * np.cross(up, east) + np.sqrt(1 - x**2 - y**2) * up).T
    place = {"lat": np.degrees(np.arcsin(c)), "lon": np.degrees(np.arctan2(b, a))}
    hours = (
        pd.DataFrame({"time": TIME + pd.Timedelta(hours=k), **place, "value": v})
        for k, v in enumerate(values)
    )
    return pd.concat(hours, ignore_index=True)


def at(table, lat=60.0, lon=25.0, **settings):
    return estimate(table, np.array([lat]), np.array([lon]), FilterSettings(**settings))


@pytest.mark.parametrize(("lat", "lon"), [(60, 25), (-40, 179.9), (90, 0)])
def test_a_steady_quadratic_field_is_recovered(lat, lon):
    found = at(series([quadratic(*NETWORK.T)] * 300, lat=lat, lon=lon), lat, lon).iloc[-1]
    assert abs(found["plane"] - 280) > 0.3
    assert found["value"] == pytest.approx(280, abs=1e-3)


def test_it_stays_recovered_while_the_planes_stations_come_and_go():
    values = np.tile(quadratic(*NETWORK.T), (312, 1))
    values[np.arange(300, 312), np.arange(12) % 4] = np.nan
    np.testing.assert_allclose(at(series(values))["value"][300:], 280, atol=1e-3)


def test_the_filter_is_the_papers_equations():
    values = np.random.default_rng(1).normal(size=(8, 6))
    x, y = NETWORK[:6].T / np.hypot(*NETWORK[5])
    h = np.column_stack([x**0, x, y, x * y, x * x, y * y])
    state, p, expected = np.zeros(6), np.eye(6), []
    for observed in values:
        a = np.linalg.inv(h[:3, :3]) @ observed[:3]
        p = p + 0.2 * np.eye(6)
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.eye(6))
        state, p = state + gain @ (observed - h[:, :3] @ a - h @ state), p - gain @ h @ p
        expected.append((a[0] + state[0], 0.5 * np.sqrt(p[0, 0] + 1)))
    found = at(series(values, NETWORK[:6]), drift=0.2, error=0.5)
    np.testing.assert_allclose(found[["value", "error"]], expected, atol=1e-8)


@given(st.integers(0, 1000), st.integers(0, 6))
def test_a_missing_station_is_one_with_infinite_error(seed, missing):
    random = np.random.default_rng(seed)
    state, measured, root = (
        random.normal(size=(1, 6)),
        random.normal(size=(1, 7)),
        random.normal(size=(1, 6, 6)),
    )
    terms, covariance = polynomial_terms(*random.normal(size=(2, 1, 7))), root @ root.mT + np.eye(6)
    there = np.arange(7) != missing
    # The information form, without the station: P⁻¹ gains Hᵀ H.
    h = terms[0, there]
    p = np.linalg.inv(np.linalg.inv(covariance[0]) + h.T @ h)
    x = state[0] + p @ h.T @ (measured[0, there] - h @ state[0])
    for error, value in ((1e14, 1.0), (np.inf, np.nan)):
        found = update(
            state, covariance, terms, np.where(there, measured, value), np.where(there, 1, error)[None]
        )
        np.testing.assert_allclose(found[0][0], x, atol=1e-7)
        np.testing.assert_allclose(found[1][0], p, atol=1e-7)


@pytest.mark.parametrize("stations", [3, 6])
def test_three_stations_in_line_give_way_to_the_next(stations):
    network = np.array([(0, 10), (20, 10.2), (-30, 10), (0, -50)])
    # Through the first, second and fourth, the place lies a sixth of the way from the first to the fourth.
    assert at(series([[6, 7, 5, 0]], network), stations=stations)["plane"][0] == pytest.approx(5)


def test_too_few_stations_or_all_in_line_give_no_value():
    nan = np.nan
    network = [(0, 10), (20, 10), (-30, 10), (0, -50), (0, 1500)]
    found = at(
        series(
            [[1, 1, 1, 1, 9], [1, nan, nan, 1, 9], [nan] * 5, [1, 1, 1, nan, 9], [2, 2, nan, 2, 9]], network
        )
    )
    assert found["stations"].tolist() == [4, 2, 0, 3, 3]
    np.testing.assert_allclose(found["value"], [1, nan, nan, nan, 2])
    assert found["error"].isna().equals(found["value"].isna())


def test_the_estimate_and_its_error_follow_a_change_of_units():
    values = np.random.default_rng(2).normal(size=(20, 8))
    celsius, fahrenheit = at(series(values)), at(series(1.8 * values + 32))
    np.testing.assert_allclose(fahrenheit["value"], 1.8 * celsius["value"] + 32)
    np.testing.assert_allclose(fahrenheit["error"], 1.8 * celsius["error"])


def test_places_and_row_order_do_not_affect_each_other():
    table = series(np.random.default_rng(3).normal(size=(10, 8))).sample(frac=0.8, random_state=0)
    both = estimate(table, np.array([60.3, 60.0]), np.array([24.0, 25.0]), FilterSettings())
    pd.testing.assert_frame_equal(both[10:].reset_index(drop=True), at(table.sort_index()))


def test_a_withheld_station_in_central_finland_is_met_as_in_the_paper(real_data):
    table = pd.read_csv(real_data / "meps-nordic/hourly-t2m.csv.gz", dtype={"station": str})
    table["time"] = pd.to_datetime(table["time"]).dt.tz_localize(None)
    own = table[table["station"] == "02935"]  # Jyväskylä
    found = at(table.drop(own.index), *own[["lat", "lon"]].iloc[0]).merge(own, on="time")
    assert np.sqrt(np.mean((found["value_x"] - found["value_y"]) ** 2)) < 1.1
