"""Fewer observations that say nearly the same: in a crowd, those far from a patch are averaged in cells.

This serves the analysis error only. A cell holds the weighted mean of y / σb over observations that are alike in
position, in features and in the direction of their amplitudes. Each weight is σb² over the error variance.
"""

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.cholesky import cholesky
from oi_surface.solver.compiled import kernel
from oi_surface.solver.formula import Correlation, Points, Term, add_covariance
from oi_surface.solver.system import System
from oi_surface.solver.tree import Tree, build_tree, compact_order, within

SINGLES = 256  # this many of the nearest observations stay as they are
CELLS = 256  # and the rest are merged into this many at most
FEATURE_WEIGHT = 0.7  # cells may be a little wider in the features, in which the correlation is smooth
SINGLE_PRECISION_VARIANCE = 1e-3  # × σb²: the mean of a large crowd is too exact for float32
SHARED_CELL = 0.3  # × the length of a shared error: within this, observations share it fully
SHARED_CORRELATION = 1e-7  # less than this is left out


def factorise_merged(
    system: System, halo: Ints, stands_for: Floats, patch: Floats
) -> tuple[Points, Floats, Floats]:
    """Merge the observations with the indices `halo`, around the (3, n) positions of a `patch` in km.

    Each of them `stands_for` a number of observations that are like it.

    Returns
    -------
    The m merged observations, their (p, m) terms of the trend, and the (m, m) Cholesky factor of their H B Hᵀ + R.
    """
    points, variance = system.points.take(halo), system.observation_variance[halo] / stands_for
    shared = [term.take(halo) for term in system.shared]
    total = stands_for * variance + sum(term.points.variance for term in shared)
    # y and −y say the same, so each observation takes the sign of its first amplitude.
    sigma_b = np.copysign(np.maximum(np.sqrt(points.variance), 1e-6 * np.sqrt(total)), points.amplitude[0])
    some = patch[:, :: patch.shape[1] // 32 | 1]  # an odd step does not follow the columns of a tile
    offset, some = (
        (xyz - some.mean(axis=1, keepdims=True)) / system.correlation.length_km for xyz in (points.xyz, some)
    )
    distance = (offset**2).sum(axis=0) + ((some**2).sum(axis=0)[:, None] - 2 * some.T @ offset).min(axis=0)
    directions = [points.amplitude / sigma_b, *(term.points.amplitude / np.sqrt(total) for term in shared)]
    cell = _cells(np.vstack([offset, FEATURE_WEIGHT * np.vstack([points.features, *directions])]), distance)

    share = stands_for * sigma_b**2 / total
    share /= np.bincount(cell, share)[cell]
    weight = share / sigma_b
    merged = _merge(points, cell, share, weight)
    unlike = _mean_against_middle(system.correlation, points, merged.take(cell), cell, share)
    every, merged_variance = (
        np.arange(merged.size),
        np.bincount(cell, weight**2 * variance) + unlike * merged.variance,
    )
    precision = system.precision if merged_variance.min() > SINGLE_PRECISION_VARIANCE else np.float64
    matrix: Floats = np.diag(merged_variance.astype(precision))
    add_covariance(system.correlation, merged, every, merged, every, matrix, True)
    for term in shared:
        matrix += _merged_shared_error(term, cell, share, weight)
    trend = np.array([np.bincount(cell, row[halo] * weight) for row in system.trend_rows], float)
    return merged, trend, cholesky(matrix)


def _cells(coordinates: Floats, distance: Floats) -> Ints:
    """Each observation's cell. The nearest have one each, and the others are in cubes that are just large enough."""
    if len(distance) <= SINGLES:
        return np.arange(len(distance))
    outward = np.argpartition(distance, SINGLES)
    further = coordinates[np.ptp(coordinates, axis=1) > 1e-9].take(outward[SINGLES:], axis=1)
    side = 0.05
    while (count := np.count_nonzero(np.diff(np.sort(key := _key(further / side + 0.5)))) + 1) > CELLS:
        side *= max(1.2, (count / CELLS) ** (1 / 3))
    cell = np.empty(len(distance), np.int64)
    cell[outward] = np.append(np.arange(SINGLES), SINGLES + _numbered(key))
    return cell


def _key(coordinates: Floats) -> Ints:
    """A number for each column, which is the same for the columns in one unit cube."""
    key = np.zeros(coordinates.shape[1], np.int64)
    for row in np.floor(coordinates).astype(np.int64):
        key = key * 1_000_003 + row  # it may wrap round
    return key


def _numbered(key: Ints) -> Ints:
    return np.unique(key, return_inverse=True)[1]


def _merge(points: Points, cell: Ints, share: Floats, weight: Floats) -> Points:
    """A point for each cell: positions and features are averaged by `share`, and amplitudes summed by `weight`."""
    share = share / np.bincount(cell, share)[cell]
    return Points(
        *(
            np.array([np.bincount(cell, row * factor) for row in rows], rows.dtype)
            for rows, factor in zip(points[:3], (share, share, weight), strict=True)
        )
    )


def _mean_against_middle(
    correlation: Correlation, points: Points, middle: Points, cell: Ints, share: Floats
) -> Floats:
    """The variance of a cell's mean minus the value at its middle, over σb². It counts as observation error.

    It is 1 − 2 ρ(member, middle) + ρ(member, member), with each ρ taken at the root mean square distance.
    """
    s2 = np.bincount(cell, share * ((points.xyz - middle.xyz) ** 2).sum(axis=0)) / correlation.length_km**2
    f2 = np.bincount(cell, share * ((points.features - middle.features) ** 2).sum(axis=0))
    apart = np.maximum(1 - np.bincount(cell, share**2), 1e-12)  # the share of pairs that are two members

    def rho(times: Floats | float) -> Floats:
        return correlation.model.correlation(np.sqrt(times * s2)) * np.exp(-times * f2 / 2)

    return np.maximum(2 - 2 * rho(1.0) - apart * (1 - rho(2 / apart)), 0)


def _merged_shared_error(term: Term, cell: Ints, share: Floats, weight: Floats) -> Floats:
    """W S Wᵀ, where W makes the cells' means. S may be much shorter than a cell, so cells are cut into parts."""
    correlation, points = term
    matrix = np.zeros((cell.max() + 1, cell.max() + 1))
    if len(inside := np.flatnonzero(points.amplitude.any(axis=0))):
        points, cell = points.take(inside), cell[inside]
        cube = np.vstack([points.xyz / correlation.length_km, points.features]) / SHARED_CELL
        part = _numbered(_key(np.vstack([cell, cube])))
        parts = _merge(points, part, share[inside], weight[inside])
        order, cell_of_part = compact_order(parts.xyz), np.empty(parts.size, np.int64)
        cell_of_part[part] = cell
        parts, reach_km = parts.take(order), correlation.reach_km(SHARED_CORRELATION)
        _add_by_cell(correlation, parts, build_tree(parts.xyz), reach_km, cell_of_part[order], matrix)
    return matrix


@kernel
def _add_by_cell(
    correlation: Correlation, points: Points, tree: Tree, reach_km: float, cell: Ints, matrix: Floats
) -> None:
    found = np.empty(len(cell), np.int64)
    for i in range(len(cell)):
        near = found[: within(tree, tree.xyz[0, i], tree.xyz[1, i], tree.xyz[2, i], reach_km, found)]
        row = np.zeros((1, len(near)))
        add_covariance(correlation, points, np.full(1, i), points, near, row, np.bool_(False))
        for column, j in enumerate(near):
            matrix[cell[i], cell[j]] += row[0, column]
