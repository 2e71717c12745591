"""The grid mapping of WRF and its preprocessor, which state theirs in global attributes and have no x and y."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.grids.fields.corners import ALLOWED_MISS, corner_miss
from oi_surface.io.grids.fields.field import Field, plain_variable
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.projection import Projection

_EARTH_RADIUS_M = 6370000.0


def with_wrf_mapping(frame: Frame, attrs: Mapping[Any, Any]) -> Frame:
    """The frame with a grid mapping, x and y, if WRF's attributes give a projection that fits its points."""
    if "MAP_PROJ" not in attrs or frame.mapping or frame.x_first or frame.lat.shape != frame.lon.shape:
        return frame
    with suppress(InputError, KeyError, TypeError, ValueError):
        (rows, columns), cf = frame.dims, _mapping(attrs) | {"earth_radius": _EARTH_RADIUS_M}
        rotated = "grid_north_pole_latitude" in cf
        units = {"units": "degrees" if rotated else "m"}
        names = (
            ("grid_longitude", "grid_latitude")
            if rotated
            else ("projection_x_coordinate", "projection_y_coordinate")
        )
        mapping = {"crs": plain_variable((), np.array(0, np.int32), cf)}
        dataset = xr.Dataset({**mapping, "axis": plain_variable((), np.array(0), units)})
        projection = Projection(Field(dataset, "crs"), Field(dataset, "axis"))
        x, y = (
            projection.from_geographic(frame.lat[line], frame.lon[line]) for line in (np.s_[0], np.s_[:, 0])
        )
        # A nest or a cut-out does not say where it lies in the projection, so its own points must tell.
        across = np.unwrap(x[0], period=360) if rotated else x[0]
        axes = {
            dim: plain_variable((dim,), _evened(found), {"standard_name": name, "axis": letter, **units})
            for dim, found, name, letter in zip((columns, rows), (across, y[1]), names, "XY", strict=True)
        }
        mapped = replace(frame, coordinates=frame.coordinates | axes, mapping=mapping)
        return mapped if corner_miss(mapped) <= ALLOWED_MISS else frame
    return frame


def _evened(axis: np.ndarray) -> np.ndarray:
    steps = np.arange(len(axis))
    return np.polyval(np.polyfit(steps, axis, 1), steps)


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
