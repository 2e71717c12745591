"""The analysis error: σa² = σb² − kᵀ A⁻¹ k, with k the covariances between a point and the observations.

It is solved patch by patch with the observations around the patch. An observation that is left out changes σa²
by the square of its correlation, so a modest halo is enough.
"""

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.cholesky import factorise, last_rows_of_inverse, whiten
from oi_surface.solver.covariance import Points, covariance_matrix
from oi_surface.solver.spreading import Targets
from oi_surface.solver.system import System
from oi_surface.solver.threads import parallel_map, serial_blas, slices
from oi_surface.solver.tiles import TILES_IN_PATCH
from oi_surface.solver.tree import around

HALO_CORRELATION = 0.01  # 3 L for a Gaussian
WIDEST_HALO = 5.0  # × L: in the models with long tails, nearer observations screen the further ones
SINGLES = 256  # in a crowded halo, this many of the nearest observations stay as they are
CELLS = 256  # and the rest are merged into this many at most
SMALLEST_PATCH = 0.05  # × L


def analysis_error(system: System, targets: Targets) -> Floats:
    """σa at each wanted target, and 0 at the others."""
    sigma = np.zeros(targets.points.size)
    length_km = system.correlation.length_km
    reach_km = min(system.correlation.reach_km(HALO_CORRELATION), WIDEST_HALO * length_km)

    def solve_patch(index: Ints) -> None:
        xyz = targets.points.xyz.take(index, axis=1)
        halo, extent = around(system.tree, xyz, reach_km), np.ptp(xyz, axis=1)
        wide = len(halo) > SINGLES and extent.max() > reach_km
        crowded = (
            extent.max() > SMALLEST_PATCH * length_km and len(around(system.tree, xyz, 0.0)) > SINGLES // 2
        )
        if wide or crowded:
            for half in np.array_split(index[np.argsort(xyz[extent.argmax()], kind="stable")], 2):
                solve_patch(half)
            return
        variance = (targets.points.amplitude.take(index, axis=1) ** 2).sum(axis=0)
        if len(halo):
            sources, noise = _condensed(system, halo, xyz.mean(axis=1, keepdims=True))
            every = np.arange(sources.size)
            inverse = last_rows_of_inverse(factorise(system.correlation, sources, noise, every), sources.size)
            for piece in slices(len(index), 512):  # which fits the cache
                k = covariance_matrix(system.correlation, sources, every, targets.points, index[piece])
                whiten(inverse, k)
                variance[piece] -= np.einsum("ij,ij->j", k, k)
        sigma[index] = np.sqrt(variance.clip(min=0))

    def work(tiles: slice) -> None:
        index = targets.tiles[tiles].ravel().astype(np.int64)
        index = index[(index >= 0) & targets.wanted[index]]
        if len(index):
            solve_patch(index)

    with serial_blas:
        parallel_map(work, slices(len(targets.tiles), TILES_IN_PATCH))
    return sigma


def _condensed(system: System, halo: Ints, centre: Floats) -> tuple[Points, Floats]:
    """The halo's points and error variances. In a crowd, the further ones are averaged in cells."""
    points, noise = system.points.take(halo), system.noise[halo]
    if len(halo) <= SINGLES + CELLS:
        return points, noise
    outward = np.argsort(((points.xyz - centre) ** 2).sum(axis=0), kind="stable")
    scaled = np.vstack([(points.xyz - centre) / system.correlation.length_km, points.features])
    further = scaled[:, outward[SINGLES:]]
    side, cell = 0.1, np.arange(further.shape[1])
    while cell.max() >= CELLS:
        corner = np.floor(further / side + 0.5).astype(np.int64)
        cell = np.unique((corner * 1021 ** np.arange(6)[:, None]).sum(axis=0), return_inverse=True)[1]
        side *= 1.4
    group = np.empty(len(halo), np.int64)
    group[outward] = np.append(np.arange(SINGLES), SINGLES + cell)

    precision = np.bincount(group, 1 / noise)
    means = (
        np.array([np.bincount(group, row / noise) / precision for row in rows], rows.dtype) for rows in points
    )
    return Points(*means), 1 / precision
