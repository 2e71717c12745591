"""B Hᵀ μ: spreading the observations' weights over the target points.

The targets are halved again and again. Each group drops the observations that are out of its reach, and
interpolates the sum over distant ones if that is quicker (see `far_field`). It leaves the rest to its halves.
When little work is left, that is summed pair by pair.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel
from oi_surface.solver.far_field import add_far_field
from oi_surface.solver.formula import Correlation, Points, correlate, localise
from oi_surface.solver.nodes import Nodes, choose_nodes
from oi_surface.solver.sphere import EARTH_RADIUS_KM
from oi_surface.solver.threads import parallel_map, serial_blas
from oi_surface.solver.tiles import Bounds, Targets, middle, tile_bounds, wanted_in

__all__ = ["Accuracy", "Targets", "spread"]

LANES = 16  # float32 numbers in the widest vector register
FEW_PAIRS = 1_500_000  # a group with no more pairs of a target and an observation is not halved


class Accuracy(NamedTuple):
    """How wrong a correlation may be."""

    negligible: float  # a smaller ρ counts as 0
    interpolation: float  # the largest error of an interpolated correlation
    precision: type  # `np.float32`, or `np.float64`


class _Group(NamedTuple):
    """Some tiles, and the observations whose share they have not got yet."""

    start: int
    stop: int
    sources: Ints


def spread(
    correlation: Correlation,
    sources: Points,
    weights: Floats,
    targets: Targets,
    accuracy: Accuracy,
    chosen: dict[tuple[int, int], Nodes | None] | None = None,
) -> Floats:
    """Σⱼ cov(i, j) μⱼ at each target i, and 0 at those that are not wanted.

    Parameters
    ----------
    sources, weights
        The n observations j, and their (n,) μ.
    chosen
        Keeps each group's nodes for the next call, which may differ from this one only in the weights.
    """
    chosen = {} if chosen is None else chosen
    out, targets = np.zeros(targets.points.size), targets.placed()
    scaled: Floats = (sources.amplitude * weights).astype(accuracy.precision)
    reach_km, bounds = correlation.reach_km(accuracy.negligible), tile_bounds(targets)
    # The nodes lie on the Earth's surface, so they cannot serve positions that were moved off it.
    radii = np.linalg.norm(sources.xyz[:, :: sources.size // 64 + 1], axis=0)
    interpolates = np.allclose(radii, EARTH_RADIUS_KM, 1e-7)

    def visit(group: _Group) -> list[_Group]:
        start, stop, left = group
        size, sphere, left, km = _in_reach(bounds, start, stop, sources.xyz, left, reach_km)
        some = Targets(targets.points, targets.tiles[start:stop], targets.wanted)
        if interpolates and (start, stop) not in chosen:
            own = Bounds(bounds.size[start:stop], bounds.spheres[start:stop])
            chosen[start, stop] = choose_nodes(
                correlation, some, own, sphere, km, reach_km, len(scaled), accuracy.interpolation
            )
        if nodes := chosen.get((start, stop)):
            far = km >= nodes.far_km
            add_far_field(correlation, nodes, sources, scaled, left[far], some, accuracy.interpolation, out)
            left = left[~far]
        if size * len(left) > FEW_PAIRS and stop - start > 1:
            return [_Group(start, middle(start, stop), left), _Group(middle(start, stop), stop, left)]
        if len(left):
            _add_pairs(
                correlation, sources, scaled, left, targets, bounds.spheres, start, stop, reach_km, out
            )
        return []

    groups = [_Group(0, len(targets.tiles), np.flatnonzero(scaled.any(axis=0)))]
    with serial_blas:
        while (
            groups
        ):  # those of one round have no target in common, so threads cannot change the order of a sum
            groups = list(chain.from_iterable(parallel_map(visit, groups)))
    return out


@kernel
def _in_reach(
    bounds: Bounds, start: int, stop: int, xyz: Floats, sources: Ints, reach_km: float
) -> tuple[int, tuple[float, float, float, float], Ints, Floats]:
    """A group's number of targets, a sphere around them, the sources in reach, and their km from its centre."""
    size, x, y, z, radius = 0, 0.0, 0.0, 0.0, 0.0
    for tile in range(start, stop):
        count, sphere = bounds.size[tile], bounds.spheres[tile]
        size, x, y, z = size + count, x + count * sphere[0], y + count * sphere[1], z + count * sphere[2]
    to_surface = EARTH_RADIUS_KM / max(np.sqrt(x * x + y * y + z * z), 1e-9)
    x, y, z = x * to_surface, y * to_surface, z * to_surface
    for tile in range(start, stop):
        if bounds.size[tile]:
            sphere = bounds.spheres[tile]
            apart = np.sqrt((sphere[0] - x) ** 2 + (sphere[1] - y) ** 2 + (sphere[2] - z) ** 2)
            radius = max(radius, apart + sphere[3])
    near, km, found = np.empty(len(sources), np.int64), np.empty(len(sources)), 0
    for j in sources[: len(sources) if size else 0]:
        near[found], km[found] = (
            j,
            np.sqrt((xyz[0, j] - x) ** 2 + (xyz[1, j] - y) ** 2 + (xyz[2, j] - z) ** 2),
        )
        found += km[found] <= radius + reach_km
    return size, (x, y, z, radius), near[:found], km[:found]


@kernel
def _add_pairs(
    correlation: Correlation,
    sources: Points,
    scaled: Floats,
    candidates: Ints,
    targets: Targets,
    spheres: Floats,
    start: int,
    stop: int,
    reach_km: float,
    out: Floats,
) -> None:
    """Add aᵢ · Σⱼ (aⱼ μⱼ) × correlation(i, j) to `out`, tile by tile. `scaled` holds aⱼ μⱼ."""
    size, terms, real, xyz = targets.tiles.shape[1], len(scaled), scaled.dtype, sources.xyz
    index, near = np.empty(size, np.int64), np.empty(len(candidates), np.int64)
    local, rho = np.zeros((6, size), real), np.empty(size, real)
    for tile in range(start, stop):
        count, found = wanted_in(targets.tiles[tile], targets.wanted, index), 0
        x, y, z, radius = spheres[tile, 0], spheres[tile, 1], spheres[tile, 2], spheres[tile, 3]
        for j in candidates[: len(candidates) if count else 0]:
            near[found] = j
            found += (xyz[0, j] - x) ** 2 + (xyz[1, j] - y) ** 2 + (xyz[2, j] - z) ** 2 <= (
                radius + reach_km
            ) ** 2
        if found == 0:
            continue
        nearby, sums = np.empty((6, found), real), np.zeros((terms, size), real)
        localise(correlation, targets.points, index[:count], spheres[tile], local)
        localise(correlation, sources, near[:found], spheres[tile], nearby)
        padded = min(size, -(-count // LANES) * LANES)  # a few idle lanes cost less than a scalar remainder
        for j in range(found):
            correlate(correlation.model, local, padded, nearby, j, rho)
            for k in range(terms):
                weight = scaled[k, near[j]]
                for i in range(padded):
                    sums[k, i] += weight * rho[i]
        for k in range(terms):
            for i in range(count):
                out[index[i]] += targets.points.amplitude[k, index[i]] * sums[k, i]
