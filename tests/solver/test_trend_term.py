"""The trend, other departures and a direction, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from oi_surface.solver.formula import covariance_matrix
from oi_surface.solver.methods import Exact, Pointwise, Unobserved
from oi_surface.solver.screening import screen
from oi_surface.solver.sphere import EARTH_RADIUS_KM, chord_km, geographic, stretched
from oi_surface.solver.spreading import spread
from oi_surface.solver.system import System
from oi_surface.solver.tiles import Targets
from tests.cases import on_sphere
from tests.solver import test_far_field
from tests.solver.dense import Dense, correlation, covariance
from tests.solver.test_system import case


def with_trend(some, width):
    """A constant, the height, a plane, the height again, and a term that is 0 but in the far north."""
    lat, lon = geographic(some.xyz)
    height = some.features[0]
    rows = [np.ones(some.size), height, (lat - 60) / 8, (lon - 25) / 15, 2 * height, lat > 67.8]
    return some._replace(trend=width * np.array(rows))


def trend_case(count, width=5.0, **options):
    """The arguments of `System.of`, and targets among the stations and far outside."""
    (term, stations, sigma_o, departure, shared), targets = case(count, **options)
    targets.xyz[:, :2] = on_sphere([45, 70], [0, 25]).T
    departure = departure + np.array([20, -3, 2, 1, 0, 4]) @ with_trend(stations, 1).trend
    return (term, with_trend(stations, width), sigma_o, departure, shared), with_trend(targets, width)


@pytest.mark.parametrize(
    ("count", "layout", "model", "shared", "slack"),
    [
        (3, "even", "soar", False, 0.05),
        (90, "even", "soar", True, 0.05),
        (1800, "even", "gaussian", True, 1),
        (1800, "cities", "exponential", False, 10),
    ],
)
def test_every_result_with_a_trend_is_that_of_a_dense_solve(count, layout, model, shared, slack):
    arguments, targets = trend_case(count, layout=layout, model=model, shared=shared)
    solution, dense = Exact(System.of(*arguments)), Dense(*arguments)
    increment, error = solution.at(Targets.scattered(targets), with_error=True)
    assert increment == approx(dense.at(targets)[0], abs=0.001)
    assert error == approx(dense.at(targets)[1], rel=0.02 * min(slack, 1))
    assert solution.system.coefficients == approx(arguments[1].trend @ dense.mu, abs=2e-4)
    left_out, variance = dense.left_out(some := np.arange(0, count, 17))
    assert solution.left_out()[some] == approx(left_out, abs=0.003 * slack)
    assert solution.left_out_variance()[some] == approx(variance, rel=0.003 * slack)


@pytest.mark.parametrize("count", [400, 1700])
def test_a_very_wide_prior_gives_universal_kriging(count):
    (term, stations, sigma_o, departure, _), targets = trend_case(count, 1e7, shared=False)
    dense = Dense(term, stations.without_trend(), sigma_o, departure := departure + 280)
    at_stations, at_targets = (np.delete(some.trend, 4, axis=0) / 1e7 for some in (stations, targets))
    weighted = at_stations @ dense.inverse
    spread_of_beta = np.linalg.inv(weighted @ at_stations.T)
    k = covariance(term, targets.without_trend(), stations.without_trend())
    rest = at_targets - weighted @ k.T
    expected, error = dense.at(targets.without_trend())

    found = Exact(System.of(term, stations, sigma_o, departure)).at(Targets.scattered(targets), True)
    assert found[0] == approx(expected + rest.T @ spread_of_beta @ weighted @ departure, abs=0.001)
    assert found[1] == approx(np.sqrt(error**2 + (rest * (spread_of_beta @ rest)).sum(axis=0)), rel=0.02)


def test_the_point_method_with_every_observation_is_exact():
    arguments, targets = trend_case(45, model="soar", length_km=400, shared=False)
    solution, dense = Pointwise(System.of(*arguments), 45), Dense(*arguments)
    found = solution.at(Targets.scattered(targets), with_error=True)
    assert np.array(found) == approx(np.array(dense.at(targets)), abs=1e-4)
    assert solution.at(Targets.scattered(targets))[0] == approx(found[0])
    left_out, variance = dense.left_out(np.arange(45))
    assert solution.left_out() == approx(left_out, abs=1e-4)
    assert solution.left_out_variance() == approx(variance, rel=1e-4)


@pytest.mark.parametrize("count", [30, 1600])
def test_a_wild_observation_does_not_tilt_the_trend_against_the_others(count):
    arguments, _ = trend_case(count, shared=False)
    departure, north = arguments[3], np.argsort(-arguments[1].xyz[2])
    departure[north[0]] += 60
    departure[:4] += [12, -12, 20, 15]
    q, remaining = screen(System.of(*arguments), 16)
    expected = Dense(*arguments).worst_first(16)
    assert ((q > 16) == (expected > 16)).all()
    assert np.sqrt(q) == approx(np.sqrt(expected), rel=0.01, abs=0.05)
    term, stations, sigma_o = arguments[:3]
    rest = Dense(term, stations.take(kept := np.flatnonzero(q <= 16)), sigma_o[kept], departure[kept])
    assert remaining.coefficients == approx(rest.stations.trend @ rest.mu, abs=2e-4)


def test_the_matrix_and_the_error_without_observations_hold_the_trend():
    (term, stations, *_), _ = trend_case(20)
    expected, every = covariance(term, stations, stations), np.arange(20)
    assert covariance_matrix(term, stations, every, stations, every) == approx(expected)
    assert Unobserved().at(Targets.scattered(stations), True)[1] ** 2 == approx(expected.diagonal())


@pytest.mark.parametrize("solve", [Exact, lambda system: Pointwise(system, 60)])
def test_other_departures_are_solved_with_the_same_factorisation(solve):
    (*rest, departure, shared), targets = trend_case(60, model="soar", length_km=400)
    first = solve(System.of(*rest, departure, shared))
    second = first.with_departure(departure[::-1])
    assert second.system.boxes is first.system.boxes
    for solution, values in ((second, departure[::-1]), (first, departure)):
        expected = Dense(*rest, values, shared).at(targets)[0]
        assert solution.at(Targets.scattered(targets))[0] == approx(expected, abs=0.001)


def test_the_same_factorisation_serves_another_amplitude():
    (term, stations, sigma_o, departure, _), targets = trend_case(60, shared=False)
    other = stations._replace(amplitude=stations.amplitude * np.linspace(0, 2, 60))
    solution = Exact(System.of(term, stations, sigma_o, departure)).with_departure(departure, other.amplitude)
    expected = Dense(term, other, sigma_o, departure).at(targets)[0]
    assert solution.at(Targets.scattered(targets))[0] == approx(expected, abs=0.002)


@given(st.floats(-80, 80), st.floats(-180, 180), st.floats(1, 10), st.floats(0, 180))
def test_stretching_shortens_distances_along_the_direction_and_stays_on_the_sphere(
    lat, lon, ratio, direction
):
    bearing = np.radians(direction + np.array([0, 90]))
    xyz = on_sphere(lat + 0.01 * np.cos(bearing), lon + 0.01 * np.sin(bearing) / np.cos(np.radians(lat))).T
    centre = on_sphere(lat, lon).T
    moved = stretched(np.hstack([xyz, -xyz, -centre]), lat, lon, ratio, direction)
    assert chord_km(moved[:, :2], centre) / chord_km(xyz, centre) == approx(
        [ratio**-0.5, ratio**0.5], rel=0.002
    )
    assert np.linalg.norm(moved, axis=0) == approx(EARTH_RADIUS_KM)


@pytest.mark.parametrize(
    "move", [lambda xyz: stretched(xyz, 62, 20, 5, 60), lambda xyz: np.diag([0.5, 2, 1]) @ xyz]
)
def test_a_grid_of_moved_positions_gets_the_sum_over_every_pair(move):
    random, sources, targets = test_far_field.case(1, spacing_km=2.5)
    sources, grid = (some._replace(xyz=move(some.xyz)) for some in (sources, targets.points))
    weights, term = random.normal(size=sources.size), correlation("exponential", 250)
    found = spread(term, sources, weights, targets._replace(points=grid), test_far_field.ACCURACY)
    some = np.flatnonzero(targets.wanted)[::50]
    assert found[some] == approx(covariance(term, grid.take(some), sources) @ weights, abs=1e-3)
