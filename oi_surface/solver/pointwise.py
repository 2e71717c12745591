"""The classical form of OI: each point is analysed with its own best-correlated observations."""

from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.formula import Correlation, Points, add_covariance
from oi_surface.solver.models import CorrelationModel
from oi_surface.solver.system import System
from oi_surface.solver.threads import parallel_map, slices
from oi_surface.solver.tiles import Targets, open_tile
from oi_surface.solver.tree import Tree, within

NEGLIGIBLE_CORRELATION = 1e-6  # an observation further away than this is never chosen
LANES = 32  # points that are solved side by side


class _Observed(NamedTuple):
    """A system, as a kernel can take it. The shared errors are stacked, a term along the first axis."""

    points: Points
    tree: Tree
    variance: Floats
    values: Floats  # (rows, n): what the weights are applied to
    shared_correlations: Floats  # the numbers of the model, and L
    shared_features: Floats
    shared_amplitudes: Floats

    @classmethod
    def of(cls, system: System, values: Floats) -> "_Observed":
        count, size = len(system.shared), system.points.size
        rows = max((len(term.points.amplitude) for term in system.shared), default=0)
        correlations, amplitudes = np.zeros((count, 5)), np.zeros((count, rows, size))
        features = np.zeros((count, 3, size), np.float32)
        for term, ((model, length_km), points) in enumerate(system.shared):
            correlations[term], features[term] = (*model, length_km), points.features
            amplitudes[term, : len(points.amplitude)] = points.amplitude
        own = system.points, system.tree, system.observation_variance, values
        return cls(*own, correlations, features, amplitudes)


def analyse_pointwise(
    system: System, values: Floats, targets: Targets, most: int, without: Ints | None = None
) -> tuple[Floats, Floats, Floats]:
    """Analyse each wanted target with the weights w = A⁻¹ k of its `most` best-correlated observations.

    Parameters
    ----------
    values
        (rows, n) numbers at the observations, such as d, in the tree's order.
    without
        (targets,) for each target the caller's index of an observation that it may not use, or −1.

    Returns
    -------
    wᵀ values, shaped (rows, targets); σa² = σb² − wᵀ k; and the covariance between the increment and the error
    of the observation that was not used, which is 0 unless errors are shared. The trend plays no part.
    """
    out, targets = np.zeros((len(values) + 2, targets.points.size)), targets.placed()
    barred = np.full(targets.points.size, -1)
    if without is not None:
        barred[without >= 0] = system.rank[without[without >= 0]]
    observed = _Observed.of(system, values)
    reach_km = system.correlation.reach_km(NEGLIGIBLE_CORRELATION)
    most = min(most, system.points.size)

    def work(piece: slice) -> None:
        some = targets._replace(tiles=targets.tiles[piece])
        _analyse_tiles(system.correlation, observed, some, barred, most, reach_km, out)

    parallel_map(work, slices(len(targets.tiles), 16))
    return out[1:-1], out[0], out[-1]


@kernel
def _analyse_tiles(
    correlation: Correlation,
    observed: _Observed,
    targets: Targets,
    barred: Ints,
    most: int,
    reach_km: float,
    out: Floats,
) -> None:
    sources, tree = observed.points, observed.tree
    lanes = LANES if most <= 200 else 1  # large systems would take too much memory
    index, centre = np.empty(targets.tiles.shape[1], np.int64), np.empty(3)
    near, chosen = np.empty(tree.xyz.shape[1], np.int64), np.empty((lanes, most), np.int64)
    shared = len(observed.shared_correlations) > 0
    systems = np.empty((most + 1 + len(observed.values) + shared, most, lanes))
    for tile in targets.tiles:
        count, radius = open_tile(tile, targets.wanted, targets.points.xyz, index, centre)
        found = within(tree, centre[0], centre[1], centre[2], radius + reach_km, near)
        sigma_b = np.empty(found)
        for j in range(found):
            sigma_b[j] = np.sqrt(_variance(sources, near[j])) + 1e-300

        for first in range(0, count, lanes):
            group = index[first : min(first + lanes, count)]
            k = np.zeros((len(group), found))
            add_covariance(correlation, targets.points, group, sources, near[:found], k, np.bool_(False))
            for lane, i in enumerate(group):
                _choose(k[lane], sigma_b, near, barred[i], chosen[lane])
            _set_up(correlation, observed, near[:found], chosen[: len(group)], k, systems)
            if shared:
                for lane, i in enumerate(group):
                    _set_up_shared(observed, near, chosen[lane], barred[i], systems[-1], lane)
            _factorise_side_by_side(systems, len(group))
            for lane, i in enumerate(group):
                for row in range(len(systems) - most):
                    for column in range(most):
                        out[row, i] += systems[most, column, lane] * systems[most + row, column, lane]
                out[0, i] = max(_variance(targets.points, i) - out[0, i], 0.0)


@routine
def _set_up(
    correlation: Correlation, observed: _Observed, near: Ints, chosen: Ints, k: Floats, systems: Floats
) -> None:
    """Fill each lane with the lower triangle of its H B Hᵀ + R, and below that k and the values."""
    # Neighbouring points choose much the same observations, so one matrix serves them all.
    members, place = _union(chosen, near)
    a = np.zeros((len(members), len(members)))
    add_covariance(correlation, observed.points, members, observed.points, members, a, np.bool_(False))
    _add_shared(observed, members, members, a)
    for m, j in enumerate(members):
        a[m, m] += observed.variance[j]
    lanes, most = chosen.shape
    for row in range(most):
        for lane in range(lanes):
            i = chosen[lane, row]
            for column in range(row + 1):  # an unused row is that of the identity
                systems[row, column, lane] = (
                    a[place[i], place[chosen[lane, column]]] if i >= 0 else row == column
                )
            systems[most, row, lane] = k[lane, i] if i >= 0 else 0.0
            for value in range(len(observed.values)):
                systems[most + 1 + value, row, lane] = observed.values[value, near[i]] if i >= 0 else 0.0


@routine
def _set_up_shared(
    observed: _Observed, near: Ints, chosen: Ints, barred: int, row: Floats, lane: int
) -> None:
    """Fill a lane of `row` with the covariances between the errors of the barred observation and the chosen."""
    members, covariance = np.empty(len(chosen), np.int64), np.zeros((1, len(chosen)))
    for column, j in enumerate(chosen):
        members[column] = near[j] if j >= 0 else 0
    if barred >= 0:
        _add_shared(observed, np.full(1, barred), members, covariance)
    for column, j in enumerate(chosen):
        row[column, lane] = covariance[0, column] if j >= 0 else 0.0


@routine
def _add_shared(observed: _Observed, rows: Ints, columns: Ints, matrix: Floats) -> None:
    for term, numbers in enumerate(observed.shared_correlations):
        correlation = Correlation(
            CorrelationModel(numbers[0], numbers[1], numbers[2], numbers[3]), numbers[4]
        )
        points = Points(
            observed.points.xyz,
            observed.shared_features[term],
            observed.shared_amplitudes[term],
            observed.points.trend,
        )
        add_covariance(correlation, points, rows, points, columns, matrix, np.bool_(False))


@routine
def _factorise_side_by_side(systems: Floats, lanes: int) -> None:
    """Cholesky in place, a system a lane, so that it vectorises although each is small.

    The extra rows go in as k and d, and come out as L⁻¹ k and L⁻¹ d. Their product is the increment.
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
