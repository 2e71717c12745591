"""The analysis error: σa² = σb² − kᵀ A⁻¹ k, with k the covariances between a point and the observations.

It is solved patch by patch with the observations around the patch. An observation that is left out changes σa²
by the square of its correlation, so a modest halo is enough. A trend adds the variance of its coefficients along
F at the point minus what the halo's weights make of F.
"""

from itertools import chain

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.boxes import SINGLE_BOX_OBSERVATIONS
from oi_surface.solver.cholesky import factorise, last_rows_of_inverse, whiten
from oi_surface.solver.formula import Points, covariance_matrix
from oi_surface.solver.merging import CELLS, SINGLES, factorise_merged
from oi_surface.solver.system import System
from oi_surface.solver.threads import parallel_map, serial_blas, slices
from oi_surface.solver.tiles import TILES_IN_PATCH, Targets
from oi_surface.solver.tree import around, sample_around

HALO_CORRELATION = 0.01  # 3 L for a Gaussian
WIDEST_HALO = 5.0  # × L: in the models with long tails, nearer observations screen the further ones
SMALLEST_PATCH = 0.05  # × L
FEW_TARGETS = 4096  # up to here, a small system is used whole


def analysis_error(system: System, targets: Targets) -> Floats:
    """(targets,) σa in the variable's unit at each wanted target, and 0 at the others."""
    sigma, targets = np.zeros(targets.points.size), targets.placed()._replace(points=targets.points)
    length_km = system.correlation.length_km
    reach_km = min(system.correlation.reach_km(HALO_CORRELATION), WIDEST_HALO * length_km)
    # An observation further away still tells of the error that it shares with a nearer one.
    halo_km = max([reach_km, *(reach_km / 2 + term.correlation.reach_km(0.1) for term in system.shared)])

    def patches_of(index: Ints) -> list[Ints]:
        """These targets, halved until each part is small enough to share a halo."""
        if not len(index):
            return []
        xyz = targets.points.xyz.take(index, axis=1)
        extent = np.ptp(xyz, axis=1)
        wide = extent.max() > reach_km and len(around(system.tree, xyz, halo_km)) > SINGLES
        crowded = (
            extent.max() > SMALLEST_PATCH * length_km and len(around(system.tree, xyz, 0.0)) > SINGLES // 2
        )
        if not (wide or crowded):
            return [index]
        first, second = np.array_split(index[np.argsort(xyz[extent.argmax()], kind="stable")], 2)
        return patches_of(first) + patches_of(second)

    def solve_patch(index: Ints) -> None:
        points = targets.points.take(index)
        halo, stands_for = sample_around(system.tree, points.xyz, halo_km)
        sigma[index] = _solve(system, halo, points, stands_for)

    def wanted_in(tiles: slice) -> Ints:
        index = targets.tiles[tiles].ravel().astype(np.int64)
        return index[(index >= 0) & targets.wanted[index]]

    with serial_blas:
        if system.points.size <= SINGLE_BOX_OBSERVATIONS and 0 < targets.wanted.sum() <= FEW_TARGETS:
            index, every = wanted_in(slice(None)), np.arange(system.points.size)
            sigma[index] = _solve(system, every, targets.points.take(index))
        else:
            pieces = slices(len(targets.tiles), TILES_IN_PATCH)
            patches = parallel_map(lambda tiles: patches_of(wanted_in(tiles)), pieces)
            parallel_map(solve_patch, chain.from_iterable(patches))
    return sigma


def _solve(system: System, halo: Ints, points: Points, stands_for: Floats | None = None) -> Floats:
    """σa at the `points`, from the observations of the `halo`. With `stands_for`, they may be merged."""
    variance, correlation = points.variance, system.correlation
    trend, points = points.trend.astype(float), points.without_trend()
    if not len(halo):
        return np.sqrt(variance + (system.trend.variance(trend) if len(trend) else 0))
    if stands_for is not None and (len(halo) > SINGLES + CELLS or stands_for.max() > 1):
        sources, rows, factor = factorise_merged(system, halo, stands_for, points.xyz)
        halo = np.arange(sources.size)
    else:
        sources, variances = system.points, system.observation_variance
        factor = factorise(correlation, sources, variances, halo, system.shared, system.precision)
        rows = system.trend_rows[:, halo]
    if len(trend):
        rows = rows.T.copy()
        whiten(factor.astype(float, copy=False), rows)
    if inverted := points.size > len(halo):
        factor = last_rows_of_inverse(factor, len(halo))
    for piece in slices(points.size, 512):  # which fits the cache
        columns = np.arange(piece.start, piece.stop)
        k = covariance_matrix(correlation, sources, halo, points, columns, factor.dtype.type)
        whiten(factor, k, inverted)
        variance[piece] -= np.einsum("ij,ij->j", k, k)
        if len(trend):
            variance[piece] += system.trend.variance(trend[:, piece] - rows.T @ k)
    return np.sqrt(variance.clip(min=0))
