"""Between a grid mapping's x and y, and latitude and longitude. pyproj is imported only when needed."""

import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.io.grids.fields.field import Field, plain_variable
from oi_surface.units import find_unit

DEFINITIONS = ("crs_wkt", "spatial_ref", "proj4", "proj4_string", "proj4text", "proj4_params", "epsg_code")
_ORIGIN = "latitude_of_projection_origin"
_MERIDIANS = (
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "straight_vertical_longitude_from_pole",
)
_CONES = ("lambert_conformal_conic", "albers_conical_equal_area")
_REQUIRED = {
    **dict.fromkeys(_CONES, (_MERIDIANS[0], _ORIGIN)),
    **dict.fromkeys(
        ("lambert_azimuthal_equal_area", "azimuthal_equidistant", "stereographic"), (_MERIDIANS[1], _ORIGIN)
    ),
    "transverse_mercator": (_MERIDIANS[0],),
}
_LARGE_GRID = 1_500_000  # points
_NODE_STEP, _ORDER = 32, 6  # points between the projected ones, and nodes in each interpolation
_MILLIMETRE_DEGREES = 1e-8
_Parameters = tuple[tuple[str, Any], ...]


def describes_projection(field: Field) -> bool:
    return any(key in field.variable.attrs for key in ("grid_mapping_name", *DEFINITIONS))


def cf_attributes(mapping: Field) -> dict[str, Any]:
    """The CF attributes of a mapping that is given only as PROJ or WKT text; none if CF has no name for it."""
    import pyproj

    with warnings.catch_warnings(action="ignore"), suppress(pyproj.exceptions.ProjError, KeyError):
        text = pyproj.CRS(next(filter(None, map(mapping.text, DEFINITIONS)), "")).to_wkt()
        # PROJ has a name apart for a method on a sphere, and pyproj finds no CF name under that one.
        return pyproj.CRS(text.replace(" (Spherical)", "")).to_cf()
    return {}


def metres_in(units: str) -> float | None:
    """The length of an axis's unit, which may have a factor, as in "0.3048 metre". None if it is no length."""
    factor, name = re.findall(r"(?s)\A(?:(\d+\.?\d*)\s*(?=[a-z]))?(.*)", units.lower())[0]
    unit = find_unit(name, "length")
    return unit.scale * float(factor or 1) if unit else None


class Projection:
    """A grid mapping, for coordinates in the units of this x axis. `scale` turns those into the units of `crs`."""

    def __init__(self, mapping: Field, x: Field) -> None:
        from pyproj.exceptions import ProjError

        units = x.text("units").lower()
        length = metres_in(units)
        try:
            metres = length or 1.0
            self._transformer, self.crs = _transformer(_parameters(mapping, metres))
        except (ProjError, KeyError, ValueError, TypeError) as cause:
            raise mapping.error(
                f"is not a complete grid mapping ({'it lacks ' if isinstance(cause, KeyError) else ''}{cause}); "
                "fix its attributes, or add `latitude` and `longitude` to the file"
            ) from None
        self.angular = self.crs.is_geographic
        crs_metres = None if self.angular else self.crs.axis_info[0].unit_conversion_factor
        if not units and crs_metres and "source" in x.dataset.encoding:
            x.warn("has no units; it is taken to be in the units of the projection, which are usually metres")
        if units.startswith("rad"):  # a geostationary satellite's scanning angles, if not a rotated pole
            height = float(mapping.text("perspective_point_height") or "nan")
            self.scale = 180 / np.pi if self.angular else height
        elif self.angular != (length is not None) or not units:
            self.scale = metres / crs_metres if crs_metres and length else 1.0
        else:
            self.scale = np.nan
        if np.isnan(self.scale):
            needed = "degrees" if self.angular else "m, km or feet"
            raise x.error(f"has units '{units}' where `{mapping.name}` needs {needed}; fix the attribute")

    @classmethod
    def of(cls, mapping: xr.Variable, units: str) -> "Projection":
        """From a grid mapping that belongs to no file, for coordinates in these units."""
        dataset = xr.Dataset({"crs": mapping, "x": plain_variable((), np.array(0), {"units": units})})
        return cls(Field(dataset, "crs"), Field(dataset, "x"))

    def __hash__(self) -> int:
        return hash((id(self._transformer), self.scale))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Projection) and hash(self) == hash(other)

    def to_geographic(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude; infinite where the projection has no point."""
        lon, lat = self._transformer.transform(x * self.scale, y * self.scale)
        return lat, lon

    def grid_to_geographic(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Latitude and longitude of all points on these axes, shaped (y, x).

        A large grid is projected at a few of its rows and columns and interpolated between them, which is
        many times quicker. Where that is not exact to a millimetre, as around a pole, every point is projected.
        """
        if len(x) * len(y) > _LARGE_GRID and min(len(x), len(y)) > _NODE_STEP * _ORDER:
            (x_nodes, across), (y_nodes, down) = _lagrange(x), _lagrange(y)
            nodes = self.to_geographic(*np.meshgrid(x_nodes, y_nodes))
            between = slice(_NODE_STEP // 2, None, _NODE_STEP)
            exact = self.to_geographic(*np.meshgrid(x[between], y[between]))
            with np.errstate(all="ignore"):
                errors = down[between] @ np.array(nodes) @ across[between].T - exact
            if np.abs(errors).max() < _MILLIMETRE_DEGREES:
                return down @ (nodes[0] @ across.T), down @ (nodes[1] @ across.T)
        return self.to_geographic(*np.meshgrid(x, y))

    def from_geographic(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        x, y = self._transformer.transform(lon, lat, direction="INVERSE")
        return np.asarray(x) / self.scale, np.asarray(y) / self.scale


def unproject(mapping: Field, x: Field, y: Field, x_first: bool) -> tuple[Floats, Floats]:
    """Latitude and longitude of every point, in arrays that are shared and cannot be changed."""
    return _unproject(
        Projection(mapping, x), *(axis.read().astype(float).tobytes() for axis in (x, y)), x_first
    )


@lru_cache(maxsize=2)
def _unproject(projection: Projection, x: bytes, y: bytes, x_first: bool) -> tuple[Floats, Floats]:
    lat, lon = projection.grid_to_geographic(np.frombuffer(x), np.frombuffer(y))
    if x_first:
        lat, lon = np.ascontiguousarray(lat.T), np.ascontiguousarray(lon.T)
    lat.flags.writeable = lon.flags.writeable = False
    return lat, lon


def _lagrange(axis: Floats) -> tuple[Floats, Floats]:
    """Evenly spaced nodes over an axis, and the matrix of Lagrange weights from the nodes to its points."""
    count = len(axis) // _NODE_STEP + 1
    nodes, step = np.linspace(axis.min(), axis.max(), count, retstep=True)
    place = (axis - nodes[0]) / step
    first = (place.astype(int) + 1 - _ORDER // 2).clip(0, count - _ORDER)
    weights = np.zeros((len(axis), count))
    for j in range(_ORDER):
        factors = [(place - first - k) / (j - k) for k in range(_ORDER) if k != j]
        weights[np.arange(len(axis)), first + j] = np.prod(factors, axis=0)
    return nodes, weights


def _parameters(mapping: Field, metres: float) -> _Parameters:
    """The attributes as plain values, with the false origin, which CF gives in the units of x, in metres."""
    parameters: dict[str, Any] = {}
    for key, value in mapping.variable.attrs.items():
        if not str(key).startswith("_"):
            items = np.ravel(value).tolist()
            parameters[str(key)] = items[0] if len(items) == 1 else tuple(items)
    for key in parameters.keys() & {"false_easting", "false_northing"}:
        parameters[key] = float(parameters[key]) * metres
    if not any(parameters.get(key) for key in DEFINITIONS):
        _complete(parameters)
    return tuple(parameters.items())


def _complete(cf: dict[str, Any]) -> None:
    """Put CF attributes into the form that pyproj reads rightly. It takes 0 for whatever it does not find."""
    kind = cf.get("grid_mapping_name", "")
    for key in cf.keys() & {"earth_radius", "semi_major_axis", "semi_minor_axis"}:
        cf[key] = float(cf[key]) * (1000 if float(cf[key]) < 1e4 else 1)  # netCDF-Java has written km
    if meridians := [cf[key] for key in _MERIDIANS if key in cf]:
        cf |= {key: cf.get(key, meridians[0]) for key in _MERIDIANS}
    parallels = cf.get("standard_parallel")
    if isinstance(parallels, str):
        parallels = tuple(map(float, parallels.replace(",", " ").split()))
    if kind in _CONES and parallels is not None:
        # With one parallel, pyproj drops the latitude of origin, or takes the equator for the second.
        first, second = cf["standard_parallel"] = tuple(np.resize(parallels, 2).tolist())
        if first == second:
            cf.setdefault(_ORIGIN, first)
    if kind == "polar_stereographic" and parallels is not None and _ORIGIN in cf:
        cf["standard_parallel"] = float(np.copysign(np.ravel(parallels)[0], float(cf[_ORIGIN])))
    for key in _REQUIRED.get(kind, ()):
        if key not in cf:
            raise KeyError(key)


@lru_cache(maxsize=8)
def _transformer(parameters: _Parameters) -> tuple[Any, Any]:
    """The pyproj.Transformer to longitude and latitude, and the pyproj.CRS that it starts from."""
    import pyproj

    cf = dict(parameters)
    # A full definition comes first: CF attributes beside it often leave out the figure of the Earth.
    definition = next((cf[key] for key in DEFINITIONS if cf.get(key)), None)
    with warnings.catch_warnings(action="ignore"):
        if definition and "grid_north_pole_latitude" not in cf:
            crs = pyproj.CRS(definition)
        else:
            # Given the prime meridian, pyproj is spared a search of 0.3 s in its database.
            crs = pyproj.CRS.from_cf({"longitude_of_prime_meridian": 0.0, **cf})
        crs = crs.sub_crs_list[0] if crs.is_compound else crs
        crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
        geographic = crs.source_crs or crs.geodetic_crs
        if (
            geographic
            and geographic.ellipsoid
            and geographic.prime_meridian
            and geographic.prime_meridian.longitude
        ):
            figure = geographic.ellipsoid  # France's older grids count from Paris, and in grads
            geographic = pyproj.CRS(proj="longlat", a=figure.semi_major_metre, b=figure.semi_minor_metre)
        transformer = pyproj.Transformer.from_crs(crs, geographic, always_xy=True)
    return transformer, crs
