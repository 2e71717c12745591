"""Spreading with interpolated distant observations, against the sum over every pair."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from oi_surface.solver import spreading, threads
from oi_surface.solver.formula import UNRELATED
from oi_surface.solver.models import MODELS
from oi_surface.solver.sphere import geographic
from oi_surface.solver.spreading import Accuracy, spread
from oi_surface.solver.tiles import Targets, grid_tiles, middle
from tests.cases import on_sphere
from tests.solver.dense import correlation, covariance, points

TOLERANCE = 1e-4
ACCURACY = Accuracy(1e-8, TOLERANCE, np.float32)
CENTRES = {"nordic": (62, 20), "pole": (90, 0), "date line": (-5, 180)}


def terrain(random, centre, east, north, terms, coast):
    """Points at these km from the centre, with mountains, a front and a coast."""
    up = on_sphere(*CENTRES[centre])[0]
    first = np.cross(up, [0.3, 0.5, 0.1])
    axes = [axis / np.linalg.norm(axis) for axis in (first, np.cross(up, first))]
    lat, lon = geographic(up[:, None] + np.outer(axes[0], east) + np.outer(axes[1], north))
    land = {"none": 0 * east, "mask": UNRELATED * (np.sin(east / 40) > 0), "fraction": np.sin(east / 40) / 3}
    height, front = np.sin(east / 23) * np.cos(north / 31), 54 + np.tanh((east + north) / 90) / 2
    return points(lat, lon, random.uniform(-1, 1, (terms, len(lat))), height, land[coast], front)


def case(seed, centre="nordic", terms=1, coast="mask", spacing_km=1.0):
    random = np.random.default_rng(seed)
    north, east = (np.mgrid[-60:60, -75:75] * spacing_km).reshape(2, -1)
    grid = terrain(random, centre, east, north, terms, coast)
    wanted = (east < 0) | (north < 50 * spacing_km) & (random.random(grid.size) < 0.9)
    grid.features[:, ~wanted] = grid.xyz[:, ~wanted] = np.nan
    sources = terrain(random, centre, *random.uniform(-400, 400, (2, 4000)) * spacing_km, terms, coast)
    return random, sources, Targets(grid, grid_tiles(120, 150), wanted)


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from(list(MODELS)),
    st.sampled_from(list(CENTRES)),
    st.sampled_from([(1, "none"), (1, "mask"), (1, "fraction"), (3, "none")]),
    st.sampled_from([(0.3, 300), (1.0, 150), (2.5, 250), (10.0, 2000)]),
)
@example(0, "exponential", "nordic", (1, "mask"), (2.5, 250))
def test_each_interpolated_covariance_is_within_the_tolerance(seed, model, centre, kind, scales):
    random, sources, targets = case(seed, centre, *kind, scales[0])
    term, some = correlation(model, scales[1]), np.flatnonzero(targets.wanted)[::7]
    # Weights that are tiny, but not 0, make the others count when the nodes are chosen.
    weights, chosen = np.full(sources.size, 1e-12), random.choice(sources.size, 3, replace=False)
    weights[chosen] = 1
    calls, add_far_field = [], spreading.add_far_field
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spreading, "add_far_field", lambda *given: calls.append(add_far_field(*given)))
        found = spread(term, sources, weights, targets, ACCURACY)
    assert calls
    assert not found[~targets.wanted].any()
    expected = covariance(term, sources.take(chosen), targets.points.take(some)).sum(axis=0)
    assert np.abs(found[some] - expected).max() < 3 * TOLERANCE


def test_threads_change_no_bit_of_an_interpolated_sum(monkeypatch):
    random, sources, targets = case(1, spacing_km=2.5)
    weights, term, results = random.normal(size=sources.size), correlation("exponential", 250), []
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    for count in (1, 3):
        with threads.using_threads(count):
            results.append(spread(term, sources, weights, targets, ACCURACY))
    assert (results[0] == results[1]).all()
    some = np.flatnonzero(targets.wanted)[::50]
    assert results[0][some] == pytest.approx(
        covariance(term, targets.points.take(some), sources) @ weights, abs=1e-3
    )


def test_targets_that_are_all_at_one_place_are_interpolated_too():
    random, sources, _ = case(2)
    one, weights = sources.take(np.zeros(1, int)), random.normal(size=sources.size)
    term, targets = correlation("exponential", 250), Targets.scattered(one.take(np.zeros(2000, int)))
    expected = (covariance(term, one, sources) @ weights).item()
    assert spread(term, sources, weights, targets, ACCURACY) == pytest.approx(expected, abs=1e-3)


@given(st.integers(16, 400), st.integers(16, 400))
def test_the_tiles_of_a_grid_hold_each_point_once_and_halve_between_patches(rows, columns):
    tiles = grid_tiles(rows, columns)
    assert np.array_equal(np.sort(tiles[tiles >= 0]), np.arange(rows * columns))
    assert middle(0, len(tiles)) % 16 == 0 or len(tiles) == 16


def test_a_point_without_a_position_or_a_height_does_not_spoil_the_others():
    random, sources, targets = case(3, spacing_km=2.5)
    targets.points.xyz[:, 5] = targets.points.features[0, 0] = np.nan
    weights, term, some = random.normal(size=sources.size), correlation("soar", 150), np.arange(6, 60)
    expected = covariance(term, targets.points.take(some), sources) @ weights
    assert spread(term, sources, weights, targets, ACCURACY)[some] == pytest.approx(expected, abs=1e-3)
