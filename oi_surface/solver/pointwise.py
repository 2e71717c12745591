"""The classical form of OI: each point is analysed with its own best-correlated observations."""

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.cholesky import factorise, whiten
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.covariance import Correlation, Points, covariance_matrix
from oi_surface.solver.spreading import Targets
from oi_surface.solver.system import System
from oi_surface.solver.threads import parallel_map, serial_blas, slices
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

    with serial_blas:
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
    for tile in targets.tiles:
        count, radius = open_tile(tile, targets.wanted, targets.points.xyz, index, centre)
        found = within(tree, centre[0], centre[1], centre[2], radius + reach_km, near)
        covariance = covariance_matrix(correlation, targets.points, index[:count], sources, near[:found])
        sigma_b = np.empty(found)
        for j in range(found):
            sigma_b[j] = np.sqrt(_variance(sources, near[j])) + 1e-300

        for row, i in enumerate(index[:count]):
            size = _choose(covariance[row], sigma_b, near, barred[i], chosen)
            # With v = L⁻¹ k and w = L⁻¹ d, the increment is v · w and the explained variance v · v.
            members, both = np.empty(size, np.int64), np.empty((size, 2))
            for m, j in enumerate(chosen[:size]):
                members[m], both[m, 0], both[m, 1] = near[j], covariance[row, j], departure[near[j]]
            if size:
                whiten(factorise(correlation, sources, noise, members), both)
            variance = _variance(targets.points, i)
            for m in range(size):
                out[0, i] += both[m, 0] * both[m, 1]
                variance -= both[m, 0] ** 2
            out[1, i] = np.sqrt(max(variance, 0.0))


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
