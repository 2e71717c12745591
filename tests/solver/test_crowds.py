"""Dense networks: each shortcut against a dense solve, with the bound that the manual states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from oi_surface.solver import spreading, threads, tree
from oi_surface.solver.methods import Exact
from oi_surface.solver.screening import screen
from oi_surface.solver.spreading import Accuracy, spread
from oi_surface.solver.system import System
from oi_surface.solver.tiles import Targets
from tests.solver import test_far_field
from tests.solver.dense import Dense, correlation, covariance, hills, points, positions


@pytest.fixture(autouse=True)
def small_crowds(monkeypatch):
    """So that a network that can be solved densely is sampled as a much larger one is."""
    monkeypatch.setattr(tree, "CROWD", 1000)


@pytest.fixture(scope="module")
def image():
    """Pixels of 1 km with almost no error under a long exponential, and targets in a cloud and in small gaps."""
    random = np.random.default_rng(0)
    lat, lon = (np.mgrid[:58, :58] / 111).reshape(2, -1)
    pixels = points(lat, lon, 6.0)._replace(trend=10 * np.array([lat**0, lat, lon]))
    values = 40 + 3 * np.sin(20 * lat) * np.cos(30 * lon) + 0.3 * random.standard_t(4, len(lat))
    seen = (np.hypot(lat - 0.2, lon - 0.2) > 0.1) & (random.random(len(lat)) > 0.03)
    given = pixels.take(np.flatnonzero(seen))
    arguments = correlation("exponential", 120), given, np.full(given.size, 0.01), values[seen]
    return arguments, pixels.take(np.flatnonzero(~seen)), Dense(*arguments)


def test_a_poorly_conditioned_image_is_solved_exactly_and_alike_on_any_threads(image, monkeypatch):
    arguments, targets, dense = image
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    results = []
    for count in (1, 3):
        with threads.using_threads(count):
            results.append(Exact(System.of(*arguments)).at(Targets.scattered(targets), with_error=True))
    assert np.array_equal(*results)
    increment, error = dense.at(targets)
    assert results[0][0] == approx(increment, abs=0.002)
    assert results[0][1] == approx(error, rel=0.05)


def test_the_check_solves_three_times_at_most_and_differs_only_on_the_borderline(image, monkeypatch):
    arguments, _, dense = image
    calls, keeping = [], System.keeping
    monkeypatch.setattr(System, "keeping", lambda *given, **more: calls.append(1) or keeping(*given, **more))
    (q, _), expected = screen(System.of(*arguments), 6), dense.worst_first(6)
    assert (expected > 6).sum() > 40
    assert len(calls) <= 2
    assert np.sqrt(q) == approx(np.sqrt(expected), abs=0.05)


def test_in_noisy_towns_the_rough_weights_serve_the_check_and_lead_on_to_the_exact_ones():
    random = np.random.default_rng(1)
    lat, lon = positions(random, 2600, "cities")
    stations, departure = points(lat, lon, 1.6, hills(lat, lon) / 400), random.normal(2, 1, 2600)
    arguments = correlation("soar", 120), stations, np.ones(2600), departure
    system, dense = System.of(*arguments), Dense(*arguments)
    rough = system.rough_mu()
    assert np.std((rough[system.rank] - dense.mu) / np.sqrt(dense.inverse.diagonal())) < 0.003
    assert not np.array_equal(rough, system.mu)
    assert np.array_equal(system.mu, System.of(*arguments).mu)
    targets = points(lat[::40] + 0.02, lon[::40], 1.6, hills(lat[::40], lon[::40]) / 400)
    found = Exact(system).at(Targets.scattered(targets), with_error=True)
    assert found[0] == approx(dense.at(targets)[0], abs=0.002)
    assert found[1] == approx(dense.at(targets)[1], abs=0.02 * 1.6)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(3000, 20_000))
def test_a_sample_of_a_crowd_stands_for_all_and_holds_the_nearest(seed, count):
    xyz = points(*np.random.default_rng(seed).normal(60, 1, (2, count)), 1.0).xyz
    xyz = xyz[:, tree.compact_order(xyz)]
    km = np.linalg.norm(xyz - xyz[:, [seed % count]], axis=0)
    found, stands_for = tree.sample_around(tree.build_tree(xyz), xyz[:, [seed % count]], 5000.0)
    assert stands_for.sum() == approx(count)
    assert len(set(found)) == len(found) < 4000
    assert (stands_for[np.isin(found, np.argsort(km)[:30])] == 1).sum() == 30


def test_double_precision_interpolates_within_a_far_smaller_tolerance(monkeypatch):
    random, sources, targets = test_far_field.case(4, coast="none")
    sources.features[:] = targets.points.features[:] = 0
    weights, term = random.normal(size=sources.size), correlation("exponential", 150)
    calls, add_far_field = [], spreading.add_far_field
    monkeypatch.setattr(spreading, "add_far_field", lambda *given: calls.append(add_far_field(*given)))
    found = spread(term, sources, weights, targets, Accuracy(1e-12, 1e-9, np.float64))
    some = np.flatnonzero(targets.wanted)[::50]
    assert calls
    assert found[some] == approx(covariance(term, targets.points.take(some), sources) @ weights, abs=1e-8)
