"""The grid mapping of WRF and its preprocessor, which state theirs in global attributes and have no x and y."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from oi_surface.errors import InputError
from oi_surface.io.grids.fields.corners import ALLOWED_MISS, corner_miss
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.projection import Projection

_EARTH_RADIUS_M = 6370000.0
_PLANE_AXES = {"X": "projection_x_coordinate", "Y": "projection_y_coordinate"}
_ROTATED_AXES = {"X": "grid_longitude", "Y": "grid_latitude"}


def with_wrf_mapping(frame: Frame, attrs: Mapping[Any, Any]) -> Frame:
    """The frame with a grid mapping, x and y, if WRF's attributes give a projection that fits its points."""
    if "MAP_PROJ" not in attrs or frame.mapping or frame.x_first or frame.lat.shape != frame.lon.shape:
        return frame
    with suppress(InputError, KeyError, TypeError, ValueError):
        mapping = plain_variable(
            (), np.array(0, np.int32), _mapping(attrs) | {"earth_radius": _EARTH_RADIUS_M}
        )
        names, units = (_ROTATED_AXES, "degrees") if attrs["MAP_PROJ"] == 6 else (_PLANE_AXES, "m")
        projection = Projection.of(mapping, units)
        # A nest or a cut-out does not say where it lies in the projection, so its own points must tell.
        x, _ = projection.from_geographic(frame.lat[0], frame.lon[0])
        _, y = projection.from_geographic(frame.lat[:, 0], frame.lon[:, 0])
        x = np.unwrap(x, period=360) if projection.angular else x
        coordinates = frame.coordinates.copy()
        for dim, letter, axis in zip(frame.dims, "YX", (y, x), strict=True):
            own = {"standard_name": names[letter], "axis": letter, "units": units}
            coordinates[dim] = plain_variable((dim,), np.linspace(axis[0], axis[-1], len(axis)), own)
        mapped = replace(frame, coordinates=coordinates, mapping={"crs": mapping})
        return mapped if corner_miss(mapped) <= ALLOWED_MISS else frame
    return frame


def _mapping(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    kind, meridian = int(attrs["MAP_PROJ"]), float(attrs["STAND_LON"])
    if kind == 6:  # a rotated pole. POLE_LON is 180 in the northern hemisphere, and 0 in the southern.
        return {
            "grid_mapping_name": "rotated_latitude_longitude",
            "grid_north_pole_latitude": float(attrs["POLE_LAT"]),
            "grid_north_pole_longitude": (-meridian + 360) % 360 - 180,
            "north_pole_grid_longitude": (float(attrs["POLE_LON"]) % 360) - 180,
        }
    parallel = float(attrs["TRUELAT1"])
    if kind == 1:
        return {
            "grid_mapping_name": "lambert_conformal_conic",
            "standard_parallel": [parallel, float(attrs.get("TRUELAT2", parallel))],
            "longitude_of_central_meridian": meridian,
            "latitude_of_projection_origin": float(attrs.get("MOAD_CEN_LAT", parallel)),
        }
    return {
        2: {
            "grid_mapping_name": "polar_stereographic",
            "straight_vertical_longitude_from_pole": meridian,
            "latitude_of_projection_origin": np.copysign(90, parallel),
        },
        3: {
            "grid_mapping_name": "mercator",
            "longitude_of_projection_origin": float(attrs.get("CEN_LON", meridian)),
        },
    }[kind] | {"standard_parallel": parallel}
