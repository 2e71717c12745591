"""Tiles: small compact groups of target points, which share one search for observations."""

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.compiled import routine
from oi_surface.solver.tree import compact_order, halvings, part_edges

SIDE = 16  # 256 points fit the fastest cache
TILES_IN_PATCH = 16  # this many consecutive tiles are compact too


def grid_tiles(rows: int, columns: int) -> Ints:
    """The flat indices of a grid, a row a tile of 16 × 16, with −1 beyond the edge."""
    patch = 4 * SIDE
    down, across = -(-rows // patch), -(-columns // patch)
    index = np.full((down * patch, across * patch), -1, np.int32)
    index[:rows, :columns] = np.arange(rows * columns, dtype=np.int32).reshape(rows, columns)
    return index.reshape(down, 4, SIDE, across, 4, SIDE).transpose(0, 3, 1, 4, 2, 5).reshape(-1, SIDE**2)


def ordered_tiles(order: Ints, edges: Ints, size: int) -> Ints:
    """The same for points in a compact order, cut at these edges."""
    tiles = np.full((len(edges) - 1, size), -1, np.int32)
    tiles[np.arange(size) < np.diff(edges)[:, None]] = order
    return tiles


def scattered_tiles(xyz: Floats, size: int = SIDE**2) -> Ints:
    """The same for points in no order."""
    order = compact_order(xyz, size)
    return ordered_tiles(order, part_edges(len(order), halvings(len(order), size)), size)


@routine
def open_tile(tile: Ints, wanted: Bools, xyz: Floats, index: Ints, centre: Floats) -> tuple[int, float]:
    """Put the tile's wanted points in `index` and their middle in `centre`. Return their number and radius."""
    count = 0
    for i in tile:
        if i >= 0 and wanted[i]:
            index[count] = i
            count += 1
    for row in range(3):
        total = 0.0
        for i in index[:count]:
            total += xyz[row, i]
        centre[row] = total / max(count, 1)
    farthest = 0.0
    for i in index[:count]:
        apart = (xyz[0, i] - centre[0]) ** 2 + (xyz[1, i] - centre[1]) ** 2 + (xyz[2, i] - centre[2]) ** 2
        farthest = max(farthest, apart)
    return count, np.sqrt(farthest)
