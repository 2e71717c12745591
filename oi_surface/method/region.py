"""The block of a grid that holds a region."""

import numpy as np

from oi_surface.arrays import Bools, Ints
from oi_surface.config.grid_keys import RegionConfig
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.grid.locating import EDGE_DEGREES, wrapping_axes
from oi_surface.solver.sphere import cartesian, chord_km

_SAME_POINT_KM = 0.01


def region_indexers(grid: Grid, region: RegionConfig) -> tuple[Ints, ...]:
    """For each dimension of the grid, the indices of the smallest block with all the points of the region.

    The region runs east from its first longitude to its second, across the date line if need be.
    """
    (south, north), (west, east) = region.lat, region.lon
    width = east - west if east >= west else (east - west) % 360
    lat, lon = np.broadcast_arrays(grid.lat, grid.lon)
    in_band = (grid.lat >= south - EDGE_DEGREES) & (grid.lat <= north + EDGE_DEGREES)
    within = np.broadcast_to(in_band, grid.shape).copy()
    within[within] = (lon[within].astype(float) - west + EDGE_DEGREES) % 360 <= width + 2 * EDGE_DEGREES
    if not within.any():
        raise InputError(
            f"`target.region`: no grid point lies from {south:g} to {north:g}° N and from {west:g} to {east:g}° E; "
            f"widen or move the region. The grid covers {extent(grid)}"
        )
    if within.ndim == 1:
        return (np.flatnonzero(within),)

    runs = []
    for axis, wraps in enumerate(wrapping_axes(lat, lon)):
        marked = np.asarray(within.any(axis=1 - axis))
        if wraps and not marked.all():
            # Some global files repeat their first column at the end, as 0° and 360°.
            ends = (
                np.moveaxis(degrees, axis, 1)[lat.shape[1 - axis] // 2, [0, -1]] for degrees in (lat, lon)
            )
            marked = marked[:-1] if chord_km(*cartesian(*ends).T) < _SAME_POINT_KM else marked
        runs.append(_shortest_run(marked, wraps))
    return tuple(runs)


def extent(grid: Grid) -> str:
    """Where a grid lies, for a message."""
    return (
        f"{grid.lat.min():.4g} to {grid.lat.max():.4g}° N and {grid.lon.min():.4g} to {grid.lon.max():.4g}° E"
    )


def _shortest_run(marked: Bools, wraps: bool) -> Ints:
    """The fewest consecutive indices that hold all the marked ones. On a global axis they may cross its end."""
    index = np.flatnonzero(marked)
    gaps = np.diff(index)
    if wraps and len(gaps) and gaps.max() > index[0] + len(marked) - index[-1]:
        return np.arange(index[gaps.argmax() + 1], index[gaps.argmax()] + len(marked) + 1) % len(marked)
    return np.arange(index[0], index[-1] + 1)
