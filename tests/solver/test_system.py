"""Shared errors, related variables and the options of the OI check, against dense algebra."""

import numpy as np
import pytest
from pytest import approx

from oi_surface.solver.formula import UNRELATED, SharedError
from oi_surface.solver.methods import Exact, Pointwise, Unobserved
from oi_surface.solver.screening import screen
from oi_surface.solver.spreading import Targets
from oi_surface.solver.system import System
from tests.solver.dense import Dense, correlation, covariance, hills, points, positions


def case(count, layout="even", model="gaussian", length_km=80, shared=True, snow=False):
    """The arguments of `System.of`, and targets among the stations.

    The last third of the observations are of a related variable, at the stations of the first third. Every
    other observation is from a source whose errors are correlated.
    """
    random, third = np.random.default_rng(count), count // 3
    lat, lon = positions(random, count, layout)
    station = np.append(np.arange(count - third), np.arange(third))
    lat, lon, related = lat[station], lon[station], np.arange(count) >= count - third
    size = 10 ** random.uniform(-1, 0, count) if snow else np.where(related, 0.1, 1.0)
    amplitude = 1.6 * size * np.where(related, [[-0.6], [0.8]], [[1], [0]])
    stations = points(lat, lon, amplitude, hills(lat, lon) / 400)
    sigma_o = np.where(related, 0.1, 1.0) * (0.5 if snow else 1)
    departure = 1.6 * size * np.sin(2 * lat) * np.cos(lon) + random.normal(0, sigma_o)
    source = points(lat, lon, 0.7 * sigma_o * (np.arange(count) % 2) * ~related)
    pair = points(lat, lon, 0.6 * sigma_o * np.where(related, -1, station < third), UNRELATED * station)
    errors = [
        SharedError(correlation("gaussian", 40), source),
        SharedError(correlation("gaussian", 1e-3), pair),
    ]
    lat, lon = (degrees[:: -(-count // 200)] + 0.03 for degrees in (lat, lon))
    targets = points(lat, lon, [[1.6], [0]], hills(lat, lon) / 400)
    return (correlation(model, length_km), stations, sigma_o, departure, errors * shared), targets


@pytest.mark.parametrize(
    ("count", "layout", "model", "shared", "snow", "slack"),
    [
        (90, "even", "soar", True, False, 0.02),
        (2400, "even", "gaussian", True, False, 1),
        (2400, "cities", "exponential", True, False, 10),
        (2400, "cities", "gaussian", False, True, 10),
        (2400, "even", "soar", False, True, 1),
    ],
)
def test_every_result_is_that_of_a_dense_solve(count, layout, model, shared, snow, slack):
    arguments, targets = case(count, layout, model, shared=shared, snow=snow)
    solution, dense = Exact(System.of(*arguments)), Dense(*arguments)
    increment, error = solution.at(Targets.scattered(targets), with_error=True)
    expected = dense.at(targets)
    assert increment == approx(expected[0], abs=0.001)
    assert error == approx(expected[1], abs=0.02 * 1.6 * min(slack, 1))
    some = np.arange(0, count, 17)
    left_out, variance = dense.left_out(some)
    assert solution.left_out()[some] == approx(left_out, abs=0.003 * slack)
    assert solution.left_out_variance()[some] == approx(variance, rel=0.003 * slack)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("most", [6, 60])
def test_the_point_method_leaves_out_as_a_small_dense_solve_does(shared, most):
    arguments, _ = case(45, model="soar", length_km=400, shared=shared)
    solution, dense, stations = Pointwise(System.of(*arguments), most), Dense(*arguments), arguments[1]
    b = covariance(arguments[0], stations, stations)
    for i in range(45):
        best = [j for j in np.argsort(-np.abs(b[i]) / np.sqrt(stations.variance)) if j != i][:most]
        a = dense.a[np.ix_(best, best)]
        weights = np.linalg.solve(a, b[i, best])
        variance = dense.a[i, i] - 2 * weights @ dense.a[i, best] + weights @ a @ weights
        assert solution.left_out()[i] == approx(weights @ dense.departure[best])
        assert solution.left_out_variance()[i] == approx(variance)


def test_without_observations_nothing_is_left_out():
    assert len(Unobserved().left_out()) == len(Unobserved().left_out_variance()) == 0


@pytest.mark.parametrize("count", [150, 1600])
def test_the_check_knows_each_observations_usual_misfit_and_spares_the_protected(count):
    arguments, _ = case(count)
    random, departure = np.random.default_rng(1), arguments[3]
    departure[:12] += [9, -9] * 6
    departure[0] = 3000  # it is protected, so its q must not hide the others
    usual, scatter = random.normal(0, 0.5, count) * arguments[2], random.uniform(0.5, 2, count)
    protected = np.arange(count) < 3
    q, remaining = screen(System.of(*arguments), 16, usual, scatter, protected)
    expected = Dense(*arguments).worst_first(16, usual, scatter, protected)
    assert ((q > 16) == (expected > 16)).all()
    assert np.sqrt(q) == approx(np.sqrt(expected), rel=0.01, abs=0.05)
    assert remaining.departure[remaining.rank].tolist() == departure[(q <= 16) | protected].tolist()
