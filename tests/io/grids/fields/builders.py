"""Small datasets whose right answers can be read off."""

from datetime import datetime

import numpy as np
import xarray as xr

from oi_surface.config import parse_config
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.io.grids.fields import extract_background
from oi_surface.io.grids.gridded import open_fields

NOON = datetime(2026, 1, 15, 12)
LAT, LON = np.array([61.0, 60.5, 60.0]), np.array([24.0, 25.0, 26.0, 27.0])
RAMP = np.arange(12.0).reshape(3, 4)
FLAT = np.ones((3, 4))
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [63.0, 63.0],
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 63.0,
    "earth_radius": 6371000.0,
}


def on_axes(**fields):
    """A 3 × 4 latitude-longitude dataset. A field is values, or values and units, or values and attributes."""
    variables = {}
    for name, field in fields.items():
        values, attrs = field if isinstance(field, tuple) else (field, {})
        variables[name] = (("lat", "lon"), values, {"units": attrs} if isinstance(attrs, str) else attrs)
    return xr.Dataset(variables, {"lat": LAT, "lon": LON})


def along(dim, labels, attrs=None, name="t2m"):
    """A temperature of 270 K at the first label, 271 K at the second, and so on."""
    values = 270.0 + np.arange(len(labels))[:, None, None] * FLAT
    return xr.Dataset(
        {name: ((dim, "lat", "lon"), values)}, {dim: (dim, labels, attrs), "lat": LAT, "lon": LON}
    )


def projected(mapping, x, y, units="m", names=("x", "y")):
    values = np.full((len(y), len(x)), 270.0)
    return xr.Dataset(
        {"t2m": (names[::-1], values, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {names[0]: (names[0], x, {"units": units}), names[1]: (names[1], y, {"units": units})},
    )


def config(variable="t2m", time=None, keys=None, **background):
    return parse_config({"variable": variable, "time": time, "background": background, **(keys or {})})


def wanted(*arguments, **options):
    return wanted_by(config(*arguments, **options))


def extract(dataset, variable="t2m", time=None, static=(), keys=None, **background):
    return extract_background(dataset, wanted(variable, time, keys, **background), static)


def read(path, *arguments, **options):
    with open_fields(path) as dataset:
        return extract(dataset, *arguments, **options)
