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
LANES = 32  # points that are solved side by side

Observed = tuple[Points, Tree, Floats, Floats]  # with the diagonal of R, and d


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
    observed: Observed,
    targets: Targets,
    barred: Ints,
    most: int,
    reach_km: float,
    out: Floats,
) -> None:
    sources, tree = observed[:2]
    lanes = LANES if most <= 200 else 1  # large systems would take too much memory
    index, centre = np.empty(targets.tiles.shape[1], np.int64), np.empty(3)
    near, chosen = np.empty(tree.xyz.shape[1], np.int64), np.empty((lanes, most), np.int64)
    systems = np.empty((most + 2, most, lanes))
    for tile in targets.tiles:
        count, radius = open_tile(tile, targets.wanted, targets.points.xyz, index, centre)
        found = within(tree, centre[0], centre[1], centre[2], radius + reach_km, near)
        sigma_b = np.empty(found)
        for j in range(found):
            sigma_b[j] = np.sqrt(_variance(sources, near[j])) + 1e-300

        for first in range(0, count, lanes):
            group = index[first : min(first + lanes, count)]
            k = covariance_matrix(correlation, targets.points, group, sources, near[:found])
            for lane, i in enumerate(group):
                _choose(k[lane], sigma_b, near, barred[i], chosen[lane])
            _set_up(correlation, observed, near[:found], chosen[: len(group)], k, systems)
            _factorise_side_by_side(systems, len(group))
            for lane, i in enumerate(group):
                variance = _variance(targets.points, i)
                for column in range(most):
                    out[0, i] += systems[most, column, lane] * systems[most + 1, column, lane]
                    variance -= systems[most, column, lane] ** 2
                out[1, i] = np.sqrt(max(variance, 0.0))


@routine
def _set_up(
    correlation: Correlation, observed: Observed, near: Ints, chosen: Ints, k: Floats, systems: Floats
) -> None:
    """Fill each lane with the lower triangle of its H B Hᵀ + R, and below that k and d."""
    sources, _, noise, departure = observed
    # Neighbouring points choose much the same observations, so one matrix serves them all.
    members, place = _union(chosen, near)
    a = covariance_matrix(correlation, sources, members, sources, members)
    for m, j in enumerate(members):
        a[m, m] += noise[j]
    lanes, most = chosen.shape
    for row in range(most):
        for lane in range(lanes):
            i = chosen[lane, row]
            for column in range(row + 1):  # an unused row is that of the identity
                systems[row, column, lane] = (
                    a[place[i], place[chosen[lane, column]]] if i >= 0 else row == column
                )
            systems[most, row, lane] = k[lane, i] if i >= 0 else 0.0
            systems[most + 1, row, lane] = departure[near[i]] if i >= 0 else 0.0


@routine
def _factorise_side_by_side(systems: Floats, lanes: int) -> None:
    """Cholesky in place, a system a lane, so that it vectorises although each is small.

    The two extra rows go in as k and d, and come out as L⁻¹ k and L⁻¹ d. Their product is the increment.
    """
    rows, columns = systems.shape[:2]
    total = np.empty(lanes)
    for column in range(columns):
        for row in range(column, rows):
            for lane in range(lanes):
                total[lane] = systems[row, column, lane]
            for done in range(column):
                for lane in range(lanes):
                    total[lane] -= systems[row, done, lane] * systems[column, done, lane]
            for lane in range(lanes):
                pivot = np.sqrt(total[lane]) if row == column else systems[column, column, lane]
                systems[row, column, lane] = total[lane] / pivot


@routine
def _union(chosen: Ints, near: Ints) -> tuple[Ints, Ints]:
    """The observations that any point chose, and each candidate's place among them."""
    members, place, count = np.empty(len(near), np.int64), np.full(len(near), -1), 0
    for j in chosen.flat:
        if j >= 0 and place[j] < 0:
            members[count], place[j] = near[j], count
            count += 1
    return members[:count], place


@routine
def _variance(points: Points, i: int) -> float:
    total = 0.0
    for k in range(len(points.amplitude)):
        total += points.amplitude[k, i] ** 2
    return total


@routine
def _choose(covariance: Floats, sigma_b: Floats, near: Ints, barred: int, chosen: Ints) -> None:
    """Fill `chosen` with the best-correlated candidates, by insertion, and with −1 where they run out."""
    best = np.zeros(len(chosen))
    chosen[:] = -1
    size = 0
    for j in range(len(covariance)):
        score = abs(covariance[j]) / sigma_b[j]
        if score <= best[-1] or near[j] == barred:
            continue
        size = min(size + 1, len(chosen))
        place = size - 1
        while place > 0 and best[place - 1] < score:
            best[place], chosen[place] = best[place - 1], chosen[place - 1]
            place -= 1
        best[place], chosen[place] = score, j
