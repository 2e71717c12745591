"""Positions as vectors from the Earth's centre. Chord distances have no seam and no pole."""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.solver.threads import parallel_map, slices

EARTH_RADIUS_KM = 6371.0


def cartesian(lat: Floats, lon: Floats) -> Floats:
    """x, y and z in km, shaped (3, points), from degrees in arrays that broadcast together."""
    lat, lon = np.atleast_1d(lat, lon)
    xyz = np.empty((3, *np.broadcast_shapes(lat.shape, lon.shape)))

    def fill(rows: slice) -> None:
        phi, lam = (np.radians(a[rows] if len(a) > 1 else a, dtype=np.float64) for a in (lat, lon))
        from_axis = EARTH_RADIUS_KM * np.cos(phi)
        xyz[0, rows] = from_axis * np.cos(lam)
        xyz[1, rows] = from_axis * np.sin(lam)
        xyz[2, rows] = EARTH_RADIUS_KM * np.sin(phi)

    with np.errstate(invalid="ignore"):
        parallel_map(fill, slices(xyz.shape[1], max(1, 50_000 // max(1, xyz[0, :1].size))))
    return xyz.reshape(3, -1)


def geographic(xyz: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees, from positions shaped (3, ...)."""
    x, y, z = xyz
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def chord_km(a: Floats, b: Floats) -> Floats:
    """The straight distance |a − b| between positions in km, shaped (3, ...)."""
    return np.sqrt(((a - b) ** 2).sum(axis=0))


def east_and_north(lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """The unit vectors to the east and north, shaped (3, n), at (n,) latitudes and longitudes in degrees."""
    phi, lam = np.radians(lat), np.radians(lon)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)])
    north = np.stack([-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)])
    return east, north


def stretched(xyz: Floats, lat: float, lon: float, ratio: float, direction: float) -> Floats:
    """Move (3, n) positions so that a round correlation between them is an ellipse on the Earth.

    Around `lat` and `lon`, distances shrink by √`ratio` along `direction`, in degrees from north, and grow by as
    much across it. The map is linear in the stereographic plane of that place. So the positions stay on the
    sphere, which the interpolation of distant observations needs.
    """
    east, north = (axis[:, 0] for axis in east_and_north(np.array([lat]), np.array([lon])))
    sine, cosine = np.sin(np.radians(direction)), np.cos(np.radians(direction))
    axes = np.array([sine * east + cosine * north, cosine * east - sine * north, np.cross(east, north)])
    moved = np.empty(xyz.shape)

    def fill(part: slice) -> None:
        along, across, up = np.einsum("ij,jn->in", axes, xyz[:, part])
        along, across, up = along / np.sqrt(ratio), across * np.sqrt(ratio), up + EARTH_RADIUS_KM + 1e-9
        scale = 2 * EARTH_RADIUS_KM * up / (along**2 + across**2 + up**2)
        local = np.array([along * scale, across * scale, up * scale - EARTH_RADIUS_KM])
        moved[:, part] = np.einsum("ij,in->jn", axes, local)

    parallel_map(fill, slices(xyz.shape[1], 16_384))
    return moved
