"""The surrounding triangle of a station, on a grid that is only a list of points."""

from itertools import combinations

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.sphere import EARTH_RADIUS_KM, cartesian, east_and_north
from oi_surface.solver.threads import parallel_map, slices

_ON_EDGE = 1e-4  # a weight this far below 0 is rounding


class Triangles:
    """Delaunay triangles, found near each station without triangulating the whole grid."""

    def __init__(self, xyz: Floats) -> None:
        from scipy.spatial import KDTree

        self._xyz = xyz
        self._known = np.flatnonzero(np.isfinite(xyz[0]))
        self._tree = KDTree(xyz[:, self._known].T, balanced_tree=False)

    def corners(self, lat: Floats, lon: Floats) -> tuple[Ints, Floats]:
        """Three points for each station and their barycentric weights, which are all 0 outside."""
        index, weights = np.zeros((len(lat), 3), int), np.zeros((len(lat), 3))
        for count in (12, 32):  # the second try is for stretched meshes
            todo = np.flatnonzero(~weights.any(axis=1) & np.isfinite(lat + lon))

            def work(piece: slice, todo: Ints = todo, count: int = count) -> None:
                some = todo[piece]
                index[some], weights[some] = self._best_triangle(lat[some], lon[some], count)

            parallel_map(work, slices(len(todo), 2**20 // count**3 * 4))
        return index, weights

    def neighbours(self, lat: Floats, lon: Floats) -> tuple[Ints, Floats]:
        """The points near each station, and their distance in km: infinite beyond two grid lengths."""
        km, index = self._nearest(cartesian(lat, lon), 20)
        spacing = self._nearest(self._xyz[:, index[:, 0]], 5)[0][:, 1:].mean(axis=1, keepdims=True)
        return index, np.where(km <= 2 * spacing, km, np.inf)

    def _nearest(self, xyz: Floats, count: int) -> tuple[Floats, Ints]:
        km, found = self._tree.query(xyz.T, k=list(range(1, min(count, len(self._known)) + 1)))
        return km, self._known[found]

    def _best_triangle(self, lat: Floats, lon: Floats, count: int) -> tuple[Ints, Floats]:
        """Of the triangles that hold a station, Delaunay's has the least Σ weight × distance²."""
        km, near = self._nearest(cartesian(lat, lon), count)
        index, weights = np.repeat(near[:, :1], 3, axis=1), np.zeros((len(lat), 3))
        x, y = np.einsum("pkn,knc->pnc", np.stack(east_and_north(lat, lon)), self._xyz[:, near])

        # A station is outside if its neighbours leave half of the horizon empty.
        bearing = np.sort(np.arctan2(y, x), axis=1)
        gap = np.diff(bearing, append=bearing[:, :1] + 2 * np.pi).max(axis=1)
        among = np.flatnonzero((gap < np.pi + 0.01) & (km[:, -1] < EARTH_RADIUS_KM))
        if len(among) and near.shape[1] >= 3:
            triples = np.array(list(combinations(range(near.shape[1]), 3)))
            east, north = x[among][:, triples], y[among][:, triples]
            areas = np.roll(east, 1, 2) * np.roll(north, 2, 2) - np.roll(north, 1, 2) * np.roll(east, 2, 2)
            with np.errstate(all="ignore"):
                shares = areas / areas.sum(axis=2, keepdims=True)
                cost = (shares * km[among][:, triples] ** 2).sum(axis=2)
            cost[~(shares.min(axis=2) > -_ON_EDGE)] = np.inf
            rows, best = np.arange(len(among)), cost.argmin(axis=1)
            index[among] = np.take_along_axis(near[among], triples[best], axis=1)
            weights[among] = np.where(np.isfinite(cost[rows, best, None]), shares[rows, best].clip(min=0), 0)
        on_point = km[:, 0] < 1e-3
        index[on_point], weights[on_point] = near[on_point, :1], [1, 0, 0]
        return index, weights
