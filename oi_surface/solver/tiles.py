"""Tiles: small compact groups of target points, which share one search for observations.

The tiles are listed in such an order that each half, as `middle` cuts it, is compact too, and so are its halves.
"""

from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.formula import Points
from oi_surface.solver.threads import parallel_map, slices
from oi_surface.solver.tree import compact_order, halvings, part_edges

SIDE = 16  # 256 points fit the fastest cache
TILES_IN_PATCH = 16  # on a grid, a patch is a square of 64 × 64 points
STATIONS_A_TILE = 128


class Targets(NamedTuple):
    """The points at which an analysis is wanted."""

    points: Points
    tiles: Ints  # (tiles, size): indices of points that lie close together, filled up with −1
    wanted: Bools  # (points,): the others are skipped, and may hold NaN

    @classmethod
    def scattered(cls, points: Points) -> "Targets":
        """All of these points, in any order. The tiles depend on the positions alone, and so does the rounding."""
        x, y, z = points.xyz
        canonical = np.argsort(x + y * np.e + z * np.pi)
        tiles = scattered_tiles(points.xyz.take(canonical, axis=1), STATIONS_A_TILE)
        return cls(points, np.append(canonical, -1).astype(np.int32)[tiles], np.ones(points.size, bool))

    def placed(self) -> "Targets":
        """The targets as kernels take them. One without a position is not wanted: it would spoil its tile's search."""
        return Targets(self.points.without_trend(), self.tiles, self.wanted & np.isfinite(self.points.xyz[0]))


class Bounds(NamedTuple):
    """Where the wanted points of each tile lie, a row a tile."""

    size: Ints  # how many they are
    spheres: Floats  # (tiles, 4): x, y and z of their centre, and their radius, in km


def middle(start: int, stop: int) -> int:
    """Where to halve the tiles `start:stop`. Patches stay whole as long as possible."""
    unit = TILES_IN_PATCH if stop - start > TILES_IN_PATCH else 1
    return start + -(-(stop - start) // (2 * unit)) * unit


def grid_tiles(rows: int, columns: int) -> Ints:
    """The flat indices of a grid of this shape, a row a tile of 16 × 16, with −1 beyond the edge."""
    patch = 4 * SIDE
    down, across = -(-rows // patch), -(-columns // patch)
    index = np.full((down * patch, across * patch), -1, np.int32)
    index[:rows, :columns] = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    # A patch is four quarters of four tiles.
    patches = index.reshape(down, 2, 2, SIDE, across, 2, 2, SIDE).transpose(0, 4, 1, 5, 2, 6, 3, 7)
    return patches[tuple(np.transpose(_by_halves(list(np.ndindex(down, across)))))].reshape(-1, SIDE**2)


def _by_halves(places: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    if len(places) == 1:
        return places
    height, width = (max(axis) - min(axis) for axis in zip(*places, strict=True))
    places, half = (
        sorted(places, key=lambda place: place[:: 1 if height >= width else -1]),
        -(-len(places) // 2),
    )
    return _by_halves(places[:half]) + _by_halves(places[half:])


def ordered_tiles(order: Ints, edges: Ints, size: int) -> Ints:
    """Tiles of at most `size` points, from indices in a compact `order` that are cut at these `edges`."""
    tiles = np.full((len(edges) - 1, size), -1, np.int32)
    tiles[np.arange(size) < np.diff(edges)[:, None]] = order
    return tiles


def scattered_tiles(xyz: Floats, size: int = SIDE**2) -> Ints:
    """Tiles of at most `size` points, for (3, n) positions in any order."""
    order = compact_order(xyz, size)
    return ordered_tiles(order, part_edges(len(order), halvings(len(order), size)), size)


def tile_bounds(targets: Targets) -> Bounds:
    """The bounds of each of the targets' tiles."""
    count = len(targets.tiles)
    bounds = Bounds(np.zeros(count, int), np.zeros((count, 4)))
    parallel_map(lambda piece: _fill_bounds(targets, piece.start, piece.stop, bounds), slices(count, 512))
    return bounds


@kernel
def _fill_bounds(targets: Targets, start: int, stop: int, bounds: Bounds) -> None:
    index = np.empty(targets.tiles.shape[1], np.int64)
    for tile in range(start, stop):
        sphere = bounds.spheres[tile]
        count, radius = open_tile(targets.tiles[tile], targets.wanted, targets.points.xyz, index, sphere)
        bounds.size[tile], sphere[3] = count, radius


@routine
def wanted_in(tile: Ints, wanted: Bools, index: Ints) -> int:
    """Put the wanted points of a tile in `index`, and return their number."""
    count = 0
    for i in tile:
        if i >= 0 and wanted[i]:
            index[count] = i
            count += 1
    return count


@routine
def wanted_points(targets: Targets, start: int, stop: int) -> Ints:
    """The indices of the wanted points in the tiles `start:stop`."""
    index, count = np.empty((stop - start) * targets.tiles.shape[1], np.int64), 0
    for tile in range(start, stop):
        count += wanted_in(targets.tiles[tile], targets.wanted, index[count:])
    return index[:count]


@routine
def open_tile(tile: Ints, wanted: Bools, xyz: Floats, index: Ints, centre: Floats) -> tuple[int, float]:
    """Put the tile's wanted points in `index` and their middle in `centre`. Return their number and radius."""
    count = wanted_in(tile, wanted, index)
    x = y = z = farthest = 0.0
    for i in index[:count]:
        x, y, z = x + xyz[0, i] / count, y + xyz[1, i] / count, z + xyz[2, i] / count
    for i in index[:count]:
        apart = (xyz[0, i] - x) ** 2 + (xyz[1, i] - y) ** 2 + (xyz[2, i] - z) ** 2
        farthest = apart if apart > farthest else farthest
    centre[0], centre[1], centre[2] = x, y, z
    return count, np.sqrt(farthest)
