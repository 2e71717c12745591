"""The sheet that any grid is drawn on: a map projection, and the grid points under each pixel."""

from dataclasses import dataclass

import numpy as np
from pyproj import Proj
from scipy.spatial import KDTree

from oi_surface.arrays import Floats, Ints
from oi_surface.grid import Grid
from oi_surface.solver.sphere import EARTH_RADIUS_KM, cartesian, geographic

PIXELS = 300_000  # whatever the size of the grid, which keeps the page small
_NARROWEST = 0.4  # the short side over the long
_OUTLINE_POINTS = 300  # along each axis, to find the grid's extent
_FEW_POINTS, _SITE_PIXELS = 500, 10  # a short list holds sites and no field, so each is a disc of this radius
_STRAY_SHARE, _STRAY_DISTANCE = 0.02, 2.0  # so few stations, this many times as far out as all the others


@dataclass(frozen=True)
class Canvas:
    projection: Proj
    centre_lon: float
    left: float  # m
    top: float
    pixel: float  # its side, in m
    width: int
    height: int

    @classmethod
    def around(cls, grid: Grid) -> "Canvas":
        """A map of the whole grid. A list of points gets a margin, since its outermost points may be stations."""
        return cls._holding(*_outline(grid), margin_km=1 if len(grid.shape) == 1 else 0)

    @classmethod
    def framing(cls, lat: Floats, lon: Floats, margin_km: float) -> "Canvas":
        """A map of these stations with a margin."""
        return cls._holding(*_without_strays(lat, lon), margin_km)

    @classmethod
    def _holding(cls, lat: Floats, lon: Floats, margin_km: float = 0) -> "Canvas":
        """An equal-area map centred on the points, or latitude and longitude if they pass a hemisphere."""
        xyz = cartesian(lat, lon)
        centre = xyz.mean(axis=1)
        lat_0, lon_0 = map(float, geographic(centre))
        is_regional = (centre @ xyz).min() > -0.02 * EARTH_RADIUS_KM * np.linalg.norm(centre)
        longitudes = np.unique(lon % 360)
        if np.diff(longitudes, append=longitudes[0] + 360).max() < 31 and (
            abs(lat_0) > 89 or not is_regional
        ):
            lon_0 = 0.0  # all the way round, so no meridian is the grid's own
        shape = {"proj": "laea", "lat_0": lat_0} if is_regional else {"proj": "eqc"}
        projection = Proj(**shape, lon_0=lon_0, R=EARTH_RADIUS_KM * 1000)

        xy = np.array(projection(lon, lat))
        low, high = xy.min(axis=1), xy.max(axis=1)
        if margin_km and is_regional:
            margin = max(1000 * margin_km, 0.04 * (high - low).max())
            low, high = low - margin, high + margin
        size = np.maximum(high - low, max(_NARROWEST * (high - low).max(), 1000)) * (
            1.01 if is_regional else 1
        )
        pixel = float(np.sqrt(size.prod() / PIXELS))
        left, top = (low + high) / 2 + size * [-0.5, 0.5]
        return cls(projection, lon_0, left, top, pixel, *(int(side) for side in np.ceil(size / pixel)))

    def place(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Pixels from the left and from the top; NaN off the sheet."""
        east, north = self.projection(lon, lat)
        x, y = (east - self.left) / self.pixel, (self.top - north) / self.pixel
        shown = (x >= 0) & (x <= self.width) & (y >= 0) & (y <= self.height)
        return np.where(shown, x, np.nan), np.where(shown, y, np.nan)

    def centres(self, every: int = 1) -> tuple[Floats, Floats]:
        """The latitude and longitude of the pixels, row by row; NaN off the Earth."""
        y, x = np.mgrid[: self.height : every, : self.width : every].reshape(2, -1) + 0.5
        lon, lat = self.projection(self.left + x * self.pixel, self.top - y * self.pixel, inverse=True)
        on_earth = np.abs(lat) <= 90
        return np.where(on_earth, lat, np.nan), np.where(on_earth, lon, np.nan)


@dataclass(frozen=True)
class Sampler:
    """Turns a flat field into a picture, NaN outside the grid."""

    index: Ints  # (height, width, corners)
    weights: Floats

    @classmethod
    def of(cls, grid: Grid, canvas: Canvas) -> "Sampler":
        lat, lon = canvas.centres()
        on_earth = np.isfinite(lat)
        lat, lon = np.nan_to_num(lat), np.nan_to_num(lon)
        is_mesh = len(grid.shape) == 2 and min(grid.shape) > 1
        index, weights = grid.corners(lat, lon) if is_mesh else _nearest(grid, lat, lon, canvas.pixel / 1000)
        shape = (canvas.height, canvas.width, -1)
        return cls(index.reshape(shape), (weights * on_earth[:, None]).reshape(shape))

    def __call__(self, field: Floats) -> Floats:
        """Linear between the points. A pixel that is mostly missing is missing."""
        corners = field[self.index]
        weights = self.weights * (known := np.isfinite(corners))
        total = weights.sum(axis=2)
        return (np.where(known, corners, 0) * weights).sum(axis=2) / np.where(total >= 0.5, total, np.nan)


def _outline(grid: Grid) -> tuple[Floats, Floats]:
    """Enough of the grid's points to show its extent."""
    lat, lon = np.broadcast_arrays(grid.lat, grid.lon)
    if lat.ndim == 2:
        some = np.ix_(
            *(np.linspace(0, n - 1, min(n, _OUTLINE_POINTS)).round().astype(int) for n in lat.shape)
        )
        lat, lon = lat[some], lon[some]
    return lat.ravel().clip(-90, 90), lon.ravel()


def _without_strays(lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """The stations, without the few distant ships and islands that would make all the others look small."""
    xyz = cartesian(lat, lon)
    km = np.linalg.norm(xyz - np.median(xyz, axis=1, keepdims=True), axis=0)
    near = km <= _STRAY_DISTANCE * np.quantile(km, 1 - _STRAY_SHARE, method="higher")
    return lat[near], lon[near]


def _nearest(grid: Grid, lat: Floats, lon: Floats, pixel_km: float) -> tuple[Ints, Floats]:
    """In a list of points, each colours the pixels about as far as its neighbours are."""
    tree, pixels = KDTree(grid.xyz.T, balanced_tree=False), cartesian(lat, lon).T

    def reach(points: Floats) -> Floats:
        km = np.asarray(tree.query(points, [max(2, min(7, tree.n))])[0])[:, 0]
        most_km = _SITE_PIXELS * pixel_km if tree.n <= _FEW_POINTS else np.inf
        return (0.75 * np.nan_to_num(km, posinf=most_km)).clip(1.5 * pixel_km, most_km)

    # Without a bound, the search for a pixel far from all points is very slow.
    bound = 1.5 * reach(tree.data[:: max(1, tree.n // 5000)]).max()
    km, index = map(np.asarray, tree.query(pixels, distance_upper_bound=bound))
    covered = np.isfinite(km)
    doubtful = covered & (km > 1.5 * pixel_km)
    distinct, back = np.unique(index[doubtful], return_inverse=True)
    covered[doubtful] = km[doubtful] <= reach(tree.data[distinct])[back]
    return np.where(covered, index, 0)[:, None], covered.astype(float)[:, None]
