"""Bringing a field from another file onto the background's points. Nothing is interpolated."""

from collections.abc import Mapping

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.io.grids.fields.field import Field
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.projection import metres_in

_SAME_PLACE = 0.25  # of a grid length: more than rounding, less than staggering
_SAME_POINT_DEGREES = 0.005  # in a list of points, which has no grid length
_PROBES = 40  # points compared along each side


def aligned(values: Floats, own: Frame, frame: Frame) -> Floats | None:
    """The values at the frame's points, which `own` must have too, in any order and among any others."""
    if same_points(own, frame):
        return values
    lat, lon = (np.broadcast_to(degrees, frame.shape).ravel() for degrees in (frame.lat, frame.lon))
    nearest = own.grid.nearest(lat, lon)
    found = np.unravel_index(np.maximum(nearest, 0), own.shape)
    if (nearest < 0).any() or _apart(*_points(own, found), lat, lon).max() > _tolerance(frame):
        return None
    return values[found].reshape(frame.shape)


def same_points(one: Frame, other: Frame) -> bool:
    """Whether two frames have the same points in the same order."""
    if one.shape != other.shape:
        return False
    count = _PROBES if len(one.shape) == 2 else one.shape[0]
    probes = np.ix_(*(np.linspace(0, size - 1, min(size, count)).astype(int) for size in one.shape))
    return bool(_apart(*_points(one, probes), *_points(other, probes)).max() <= _tolerance(other))


def _points(frame: Frame, where: tuple[np.ndarray | int, ...]) -> tuple[Floats, Floats]:
    return np.broadcast_to(frame.lat, frame.shape)[where], np.broadcast_to(frame.lon, frame.shape)[where]


def _apart(lat: Floats, lon: Floats, other_lat: Floats, other_lon: Floats) -> Floats:
    """Short distances, in degrees of latitude."""
    return np.hypot(lat - other_lat, ((lon - other_lon + 180) % 360 - 180) * np.cos(np.radians(lat)))


def _tolerance(frame: Frame) -> float:
    if len(frame.shape) == 1 or min(frame.shape) < 2:
        return _SAME_POINT_DEGREES
    row, column = ((size - 1) // 2 for size in frame.shape)
    neighbours = _points(frame, (np.array([row + 1, row]), np.array([column, column + 1])))
    return max(_SAME_PLACE * float(_apart(*_points(frame, (row, column)), *neighbours).min()), 1e-5)


def axis_positions(field: Field, dims: Mapping[str, str], frame: Frame) -> list[Ints]:
    """For each of the frame's dimensions, where its points are along the field's dimension `dims[name]`.

    This is for a field of the frame's shape that has no latitudes, but may have an x or y that runs the other way.
    """
    positions: list[Ints] = []
    for name, size in zip(frame.dims, frame.shape, strict=True):
        own, other, position = field.axis(dims[name]), frame.coordinates.get(name), np.arange(size)
        if own and own.numeric and other is not None and other.ndim == 1 and size > 1:
            ours, theirs = own.read().astype(float), other.values.astype(float)
            lengths = metres_in(own.text("units")), metres_in(other.attrs.get("units", ""))
            ours *= lengths[0] / lengths[1] if lengths[0] and lengths[1] else 1
            if np.abs(np.sort(ours) - np.sort(theirs)).max() <= _SAME_PLACE * np.ptp(theirs) / (size - 1):
                position[np.argsort(theirs)] = np.argsort(ours)
            elif not any((axis - position == axis[0]).all() and axis[0] in (0, 1) for axis in (ours, theirs)):
                raise field.error(
                    f"has `{own.name}` from {ours[0]:g} to {ours[-1]:g}, and the file that says where its points "
                    f"lie has {theirs[0]:g} to {theirs[-1]:g}; give files on the same grid, or add `latitude` "
                    "and `longitude` to this one"
                )
        positions.append(position)
    return positions
