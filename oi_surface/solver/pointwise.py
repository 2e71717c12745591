"""The classical form of OI: each point is analysed with its own best-correlated observations."""

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.covariance import Correlation, Points, covariance_matrix
from oi_surface.solver.spreading import Targets
from oi_surface.solver.system import System
from oi_surface.solver.threads import parallel_map, slices
from oi_surface.solver.tiles import open_tile
from oi_surface.solver.tree import Tree, within

NEGLIGIBLE_CORRELATION = 1e-6  # an observation further away than this is never chosen


def analyse_pointwise(
    system: System, targets: Targets, most: int, without: Ints | None = None
) -> tuple[Floats, Floats]:
    """The increment and σa at each wanted target, from at most `most` observations.

    `without` names for each target an observation that it may not use, or −1.
    """
    out = np.zeros((2, targets.points.size))
    barred = np.full(targets.points.size, -1)
    if without is not None:
        barred[without >= 0] = system.rank[without[without >= 0]]
    observed = (system.points, system.tree, system.noise, system.departure)
    reach_km = system.correlation.reach_km(NEGLIGIBLE_CORRELATION)
    most = min(most, system.points.size)

    def work(piece: slice) -> None:
        some = targets._replace(tiles=targets.tiles[piece])
        _analyse_tiles(system.correlation, observed, some, barred, most, reach_km, out)

    parallel_map(work, slices(len(targets.tiles), 16))
    return out[0], out[1]


@kernel
def _analyse_tiles(
    correlation: Correlation,
    observed: tuple[Points, Tree, Floats, Floats],
    targets: Targets,
    barred: Ints,
    most: int,
    reach_km: float,
    out: Floats,
) -> None:
    sources, tree, noise, departure = observed
    index, centre = np.empty(targets.tiles.shape[1], np.int64), np.empty(3)
    near, chosen = np.empty(len(noise), np.int64), np.empty(most, np.int64)
    k, d = np.empty(most), np.empty(most)
    for tile in targets.tiles:
        count, radius = open_tile(tile, targets.wanted, targets.points.xyz, index, centre)
        found = within(tree, centre[0], centre[1], centre[2], radius + reach_km, near)
        covariance = covariance_matrix(correlation, targets.points, index[:count], sources, near[:found])
        sigma_b = np.empty(found)
        for j in range(found):
            sigma_b[j] = np.sqrt(_variance(sources, near[j])) + 1e-300

        for row, i in enumerate(index[:count]):
            size = _choose(covariance[row], sigma_b, near, barred[i], chosen)
            members = np.empty(size, np.int64)
            for m, j in enumerate(chosen[:size]):
                members[m], k[m], d[m] = near[j], covariance[row, j], departure[near[j]]
            a = covariance_matrix(correlation, sources, members, sources, members)
            for m, j in enumerate(members):
                a[m, m] += noise[j]
            out[0, i], explained = _solve_small(a, k, d)
            out[1, i] = np.sqrt(max(_variance(targets.points, i) - explained, 0.0))


@routine
def _solve_small(a: Floats, k: Floats, d: Floats) -> tuple[float, float]:
    """kᵀ A⁻¹ d and kᵀ A⁻¹ k, by Cholesky in place. At this size, calling LAPACK costs more than the work."""
    increment = explained = 0.0
    for row in range(len(a)):
        own = a[row]
        for column in range(row):
            own[column] = (own[column] - _dot(own, a[column], column)) / a[column, column]
        own[row] = np.sqrt(own[row] - _dot(own, own, row))
        k[row] = (k[row] - _dot(own, k, row)) / own[row]  # L⁻¹ k
        d[row] = (d[row] - _dot(own, d, row)) / own[row]  # L⁻¹ d
        increment += k[row] * d[row]
        explained += k[row] ** 2
    return increment, explained


@routine
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@routine
def _variance(points: Points, i: int) -> float:
    total = 0.0
    for k in range(len(points.amplitude)):
        total += points.amplitude[k, i] ** 2
    return total


@routine
def _choose(covariance: Floats, sigma_b: Floats, near: Ints, barred: int, chosen: Ints) -> int:
    """Fill `chosen` with the best-correlated candidates, by insertion, and return their number."""
    best, size = np.empty(len(chosen)), 0
    for j in range(len(covariance)):
        score = abs(covariance[j]) / sigma_b[j]
        if score == 0 or near[j] == barred or (size == len(chosen) and score <= best[size - 1]):
            continue
        size = min(size + 1, len(chosen))
        place = size - 1
        while place > 0 and best[place - 1] < score:
            best[place], chosen[place] = best[place - 1], chosen[place - 1]
            place -= 1
        best[place], chosen[place] = score, j
    return size
