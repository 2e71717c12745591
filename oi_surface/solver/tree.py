"""Finding neighbours: a balanced tree of bounding spheres that kernels can search."""

import math
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.compiled import kernel, routine

CROWD = 4096
_LEAF_POINTS = 32
_DISTANT = 2.5  # a node is distant from this many times its radius


class Tree(NamedTuple):
    """Node k holds the points `start[k]:stop[k]` and has the children 2k + 1 and 2k + 2."""

    xyz: Floats  # (3, points), in the tree's order
    centre: Floats  # (nodes, 3)
    radius: Floats
    start: Ints
    stop: Ints

    def edges(self, size: int) -> Ints:
        """Where compact parts of at most `size` points begin and end. `size` is no less than a leaf's."""
        nodes = slice(0, 1)
        while (self.stop[nodes] - self.start[nodes]).max() > size:
            nodes = slice(nodes.stop, 2 * nodes.stop + 1)
        return np.unique(np.append(0, self.stop[nodes]))

    def keeping(self, kept: Bools) -> "Tree":
        before = np.append(0, np.cumsum(kept))
        return self._replace(
            xyz=self.xyz.compress(kept, axis=1), start=before[self.start], stop=before[self.stop]
        )


def halvings(count: int, size: int) -> int:
    """How many times `count` points are halved before no part has more than `size`."""
    return max(0, math.ceil(math.log2(max(count, 1) / size)))


def part_edges(count: int, level: int) -> Ints:
    """Where the parts of `count` points, halved `level` times, begin and end."""
    return np.arange(2**level + 1) * count >> level


def compact_order(xyz: Floats, size: int = _LEAF_POINTS) -> Ints:
    """The order of the (3, n) positions `xyz` in which each part is compact, down to parts of `size` points.

    The points are halved again and again across their widest extent. `part_edges` tells where the parts begin.
    """
    placed = np.vstack([xyz, np.arange(xyz.shape[1])]).T.copy()  # a row a point: x, y, z and its index
    _halve(placed, halvings(len(placed), size))
    return placed[:, 3].astype(np.int64)


@kernel
def _halve(placed: Floats, levels: int) -> None:
    for level in range(levels):
        for part in range(2**level):
            start, stop = part * len(placed) >> level, (part + 1) * len(placed) >> level
            widest, width = 0, 0.0
            for axis in range(3):
                low = high = placed[start, axis]
                for i in range(start, stop):
                    low, high = min(low, placed[i, axis]), max(high, placed[i, axis])
                if high - low > width:
                    widest, width = axis, high - low
            _partition(placed, widest, start, stop - 1, (2 * part + 1) * len(placed) >> level + 1)


@routine
def _partition(rows: Floats, axis: int, first: int, last: int, middle: int) -> None:
    """Hoare's selection: swap rows until none before `middle` is greater than any after it."""
    while first < last:
        pivot, i, j = rows[middle, axis], first, last
        while i <= j:
            while rows[i, axis] < pivot:
                i += 1
            while rows[j, axis] > pivot:
                j -= 1
            if i <= j:
                for column in range(4):
                    rows[i, column], rows[j, column] = rows[j, column], rows[i, column]
                i, j = i + 1, j - 1
        first, last = i if j < middle else first, j if middle < i else last


def build_tree(xyz: Floats) -> Tree:
    """The tree of (3, n) positions in km, one or more, that are in `compact_order`."""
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


def _bounding_sphere(xyz: Floats) -> tuple[Floats, float]:
    """The centre and the radius of a sphere around the (3, n) positions `xyz`."""
    centre = (xyz.min(axis=1) + xyz.max(axis=1)) / 2
    return centre, float(np.sqrt(((xyz - centre[:, None]) ** 2).sum(axis=0).max()))


def around(tree: Tree, xyz: Floats, km: float) -> Ints:
    """The indices of the tree's points within `km` of the sphere that bounds the (3, n) positions `xyz`."""
    centre, radius = _bounding_sphere(xyz)
    found = np.empty(tree.xyz.shape[1], np.int64)
    return found[: within(tree, centre[0], centre[1], centre[2], radius + km, found)].copy()


def sample_around(tree: Tree, xyz: Floats, km: float) -> tuple[Ints, Floats]:
    """The same as `around`, and how many points each stands for.

    Of a crowd it gives the near points and a sample of the others, which thins out with the distance.
    """
    near = around(tree, xyz, km)
    return _sample(tree, *_bounding_sphere(xyz), km) if len(near) > CROWD else (near, np.ones(len(near)))


@kernel
def _sample(tree: Tree, centre: Floats, radius: float, km: float) -> tuple[Ints, Floats]:
    found, stands_for = np.empty(tree.xyz.shape[1], np.int64), np.empty(tree.xyz.shape[1])
    count, nodes = 0, [0]
    while nodes:
        node = nodes.pop()
        x, y, z = (
            tree.centre[node, 0] - centre[0],
            tree.centre[node, 1] - centre[1],
            tree.centre[node, 2] - centre[2],
        )
        apart, size = np.sqrt(x * x + y * y + z * z) - radius, tree.stop[node] - tree.start[node]
        if apart - tree.radius[node] > km:
            continue
        if apart < _DISTANT * tree.radius[node] and 2 * node + 1 < len(tree.radius):
            nodes.append(2 * node + 2)
            nodes.append(2 * node + 1)
            continue
        taken = min(size, _LEAF_POINTS)
        for number in range(taken):
            found[count], stands_for[count] = (
                tree.start[node] + (2 * number + 1) * size // (2 * taken),
                size / taken,
            )
            count += 1
    return found[:count], stands_for[:count]


def cluster(xyz: Floats, km: float, features: Floats | None = None) -> Ints:
    """Group points around leaders. Taken in order, a free point leads the free points within `km` of it.

    Parameters
    ----------
    xyz
        (3, n) positions in km.
    features
        (k, n) scaled features. Points whose features are more than 1 apart are never in one group.

    Returns
    -------
    (n,) the index of each point's leader.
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
