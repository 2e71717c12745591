"""A test that knows no format: the corners that we compute against those that the file states."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.grids.fields.dimensions import GridLayout
from oi_surface.io.grids.fields.field import Field
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.projection import metres_in
from oi_surface.solver.sphere import cartesian, chord_km

_CORNERS = ([0, 0, -1, -1], [0, -1, 0, -1])
ALLOWED_MISS = 0.5  # grid lengths
_BOUNDS_MARGIN = 1.0  # degrees, for bounds that were rounded


def with_checked_corners(field: Field, layout: GridLayout, frame: Frame) -> Frame:
    """Warn where the file contradicts itself. The frame loses a grid mapping that would misplace the output."""
    if layout.lat and (text := layout.lat.text("corner_warning")):
        field.warn(text)
    _check_bounds(field, frame)
    if not (layout.lat and layout.x and frame.mapping) or (miss := corner_miss(frame)) <= ALLOWED_MISS:
        return frame
    fault = f"puts a corner {miss:.3g} grid lengths from" if np.isfinite(miss) else "does not lead to"
    field.warn(
        f"has the grid mapping `{next(iter(frame.mapping))}`, which {fault} the file's own latitude and "
        "longitude. Those are used, and the output has no mapping; check its pole, its origin, its figure of "
        "the Earth, and the units of x and y"
    )
    return replace(frame, mapping={})


def corner_miss(frame: Frame) -> float:
    """How far the grid mapping puts the corners from their latitudes and longitudes, in grid lengths."""
    lat, lon = frame.by_rows
    if min(lat.shape) < 2:
        return 0.0
    stated = cartesian(lat[_CORNERS].astype(float), lon[_CORNERS].astype(float))
    step_km = max(chord_km(stated[:, :1], cartesian(lat[[0, 1], [1, 0]], lon[[0, 1], [1, 0]])).max(), 1e-3)
    with suppress(KeyError, TypeError, ValueError), np.errstate(all="ignore"):
        if (miss := _lambert_miss_km(frame, lat[_CORNERS], lon[_CORNERS]) / step_km) <= ALLOWED_MISS:
            return miss
    with suppress(InputError), np.errstate(all="ignore"):
        if plane := frame.plane():
            projection, x, y = plane
            computed = cartesian(*projection.to_geographic(x[_CORNERS[1]], y[_CORNERS[0]]))
            return float(np.nan_to_num(chord_km(computed, stated).max() / step_km, nan=np.inf, posinf=np.inf))
    return np.inf


def _lambert_miss_km(frame: Frame, lat: Floats, lon: Floats) -> float:
    """The same for a tangent cone on a sphere, as in HARMONIE's files, without the 70 ms that pyproj needs."""
    (mapping,), (x, y) = frame.mapping.values(), (frame.coordinates[frame.axis_names[key]] for key in "XY")
    cf = mapping.attrs
    (parallel,) = np.radians(np.unique(cf["standard_parallel"]).astype(float))
    if (
        cf["grid_mapping_name"] != "lambert_conformal_conic"
        or cf.get("false_easting")
        or cf.get("false_northing")
    ):
        return np.inf
    cone, latitudes = np.sin(parallel), np.radians([*lat, cf["latitude_of_projection_origin"]])
    ratio = np.tan(np.pi / 4 + parallel / 2) / np.tan(np.pi / 4 + latitudes / 2)
    *radius, origin = cf["earth_radius"] / np.tan(parallel) * ratio**cone
    angle = cone * np.radians((lon - cf["longitude_of_central_meridian"] + 180) % 360 - 180)
    metres = metres_in(x.attrs["units"]) or np.nan
    east, north = metres * x.values[_CORNERS[1]], metres * y.values[_CORNERS[0]]
    return (
        float(np.hypot(radius * np.sin(angle) - east, origin - radius * np.cos(angle) - north).max()) / 1000
    )


def _check_bounds(field: Field, frame: Frame) -> None:
    """A part that was cut out keeps the whole grid's bounds, so only a grid beyond them is wrong."""
    for kind, degrees in (("lat", frame.lat), ("lon", frame.lon)):
        with suppress(KeyError, TypeError, ValueError):
            low, high = (float(field.dataset.attrs[f"geospatial_{kind}_{end}"]) for end in ("min", "max"))
            low, high = sorted((low, high)) if kind == "lat" else (low, high + 360 * (high < low))
            corners = np.broadcast_to(degrees, frame.shape)[_CORNERS[: len(frame.shape)]]
            if ((corners - low + _BOUNDS_MARGIN) % 360 > high - low + 2 * _BOUNDS_MARGIN).any():
                field.warn(
                    f"has corners at {kind} {corners.min():.4g} to {corners.max():.4g}, but the file states "
                    f"{low:.4g} to {high:.4g} in `geospatial_{kind}_min` and `_max`; check its coordinates "
                    "and its grid mapping"
                )
