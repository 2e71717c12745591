"""Finding neighbours: a balanced tree of bounding spheres that kernels can search."""

import math
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel

_LEAF_POINTS = 32


class Tree(NamedTuple):
    """Node k holds the points `start[k]:stop[k]` and has the children 2k + 1 and 2k + 2."""

    xyz: Floats  # (3, points), in the tree's order
    centre: Floats  # (nodes, 3)
    radius: Floats
    start: Ints
    stop: Ints


def halvings(count: int, size: int) -> int:
    """How many times `count` points are halved before no part has more than `size`."""
    return max(0, math.ceil(math.log2(max(count, 1) / size)))


def part_edges(count: int, level: int) -> Ints:
    """Where the parts of `count` points, halved `level` times, begin and end."""
    return np.arange(2**level + 1) * count >> level


def compact_order(xyz: Floats, size: int = _LEAF_POINTS) -> Ints:
    """Sort points by halving them again and again across their widest extent, so that each part is compact."""
    count = xyz.shape[1]
    order = np.arange(count)
    for level in range(halvings(count, size)):
        edges = part_edges(count, level)
        placed = xyz.take(order, axis=1)
        extent = np.maximum.reduceat(placed, edges[:-1], 1) - np.minimum.reduceat(placed, edges[:-1], 1)
        part = np.repeat(np.arange(2**level), np.diff(edges))
        along = placed[extent.argmax(axis=0)[part], np.arange(count)]
        order = order[np.argsort(part * 2e4 + along)]  # 20 000 km keeps the parts from mixing
    return order


def build_tree(xyz: Floats) -> Tree:
    """The tree of one or more points that are in `compact_order`."""
    count = xyz.shape[1]
    levels = [part_edges(count, level) for level in range(halvings(count, _LEAF_POINTS) + 1)]
    low = np.hstack([np.minimum.reduceat(xyz, edges[:-1], axis=1) for edges in levels])
    high = np.hstack([np.maximum.reduceat(xyz, edges[:-1], axis=1) for edges in levels])
    return Tree(
        xyz=np.ascontiguousarray(xyz),
        centre=np.ascontiguousarray((low + high).T / 2),
        radius=np.sqrt(((high - low) ** 2).sum(axis=0)) / 2,
        start=np.concatenate([edges[:-1] for edges in levels]),
        stop=np.concatenate([edges[1:] for edges in levels]),
    )


@kernel
def within(tree: Tree, x: float, y: float, z: float, km: float, found: Ints) -> int:
    """Put the points within `km` of (x, y, z) in `found`, in increasing order, and return their number."""
    count = node = 0
    while True:
        centre = tree.centre[node]
        if (centre[0] - x) ** 2 + (centre[1] - y) ** 2 + (centre[2] - z) ** 2 <= (
            km + tree.radius[node]
        ) ** 2:
            if 2 * node + 1 < len(tree.radius):
                node = 2 * node + 1
                continue
            for i in range(tree.start[node], tree.stop[node]):
                found[count] = i
                count += (tree.xyz[0, i] - x) ** 2 + (tree.xyz[1, i] - y) ** 2 + (
                    tree.xyz[2, i] - z
                ) ** 2 <= km**2
        while node > 0 and node % 2 == 0:  # climb out of finished branches
            node = (node - 1) // 2
        if node == 0:
            return count
        node += 1


def around(tree: Tree, xyz: Floats, km: float) -> Ints:
    """The tree's points within `km` of the sphere that bounds these points."""
    centre = (xyz.min(axis=1) + xyz.max(axis=1)) / 2
    radius = np.sqrt(((xyz - centre[:, None]) ** 2).sum(axis=0).max())
    found = np.empty(tree.xyz.shape[1], np.int64)
    return found[: within(tree, *centre, radius + km, found)].copy()


def cluster(xyz: Floats, km: float, features: Floats | None = None) -> Ints:
    """The leader of each point. Taken in order, a free point leads the free points within `km` of it.

    So leaders are more than `km` apart, unless their `features` differ by more than 1.
    """
    count = xyz.shape[1]
    if count == 0:
        return np.arange(0)
    order = compact_order(xyz)
    features = np.zeros((0, count)) if features is None else features
    leader = np.full(count, -1)
    _gather_followers(
        build_tree(xyz[:, order]),
        np.argsort(order),
        features.take(order, axis=1).astype(float),
        float(km),
        leader,
    )
    return order[leader][np.argsort(order)]


@kernel
def _gather_followers(tree: Tree, turns: Ints, features: Floats, km: float, leader: Ints) -> None:
    found = np.empty(len(turns), np.int64)
    for i in turns:
        if leader[i] >= 0:
            continue
        for j in found[: within(tree, tree.xyz[0, i], tree.xyz[1, i], tree.xyz[2, i], km, found)]:
            unlike = 0.0
            for row in range(len(features)):
                unlike += (features[row, i] - features[row, j]) ** 2
            if leader[j] < 0 and unlike <= 1:
                leader[j] = i
