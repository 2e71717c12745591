"""The horizontal layout of a field: where its points lie, and the coordinates that say so in an output."""

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats, Ints
from oi_surface.grid import Grid
from oi_surface.io.grids.fields.dimensions import GridLayout
from oi_surface.io.grids.fields.field import Field, Index, plain_variable
from oi_surface.io.grids.fields.projection import DEFINITIONS, Projection, cf_attributes, metres_in, unproject

_LAT_ATTRS = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_LON_ATTRS = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
# GDAL's `GeoTransform` would go on describing the whole grid after a part is cut out.
_NOT_OF_A_MAPPING = ("units", "standard_name", "coordinates", "missing_value", "grid_mapping", "GeoTransform")
_WGS_84 = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
_SPELLINGS = {1: "m", 1000: "km", 0.3048: "foot", 0.3048006: "US_survey_foot"}  # that both CF and GDAL know

_recent_grids: deque[tuple[Floats, Floats, Grid]] = deque(maxlen=3)


@dataclass(frozen=True, eq=False)
class Frame:
    """A field's two horizontal dimensions, in its own order, or the one of a list of points."""

    dims: tuple[str, ...]
    lat: Floats  # degrees; both broadcast to `shape`
    lon: Floats
    coordinates: dict[str, xr.Variable]  # as the file has them, with attributes that keep to CF
    mapping: dict[str, xr.Variable]  # the grid mapping, if there is one
    x_first: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.lat.shape, self.lon.shape)

    @cached_property
    def grid(self) -> Grid:
        """The geometry, which is costly, and so is shared with recent frames of the same points."""
        for lat, lon, grid in tuple(_recent_grids):
            if np.array_equal(lat, self.lat) and np.array_equal(lon, self.lon):
                return grid
        # What a caller could still change is copied.
        lat, lon = (part.astype(float, copy=part.flags.writeable) for part in (self.lat, self.lon))
        _recent_grids.append((lat, lon, grid := Grid(lat, lon)))
        return grid

    @property
    def by_rows(self) -> list[Floats]:
        """The latitude and the longitude of every point, shaped (y, x) however the field is stored."""
        return [part.T if self.x_first else part for part in np.broadcast_arrays(self.lat, self.lon)]

    @property
    def axis_names(self) -> dict[str, str]:
        """The names of the coordinates that are the "X" and the "Y" of the grid mapping."""
        return {own.attrs["axis"]: name for name, own in self.coordinates.items() if "axis" in own.attrs}

    def plane(self) -> tuple[Projection, Floats, Floats] | None:
        """The projection, x and y, if the frame has them."""
        if not (self.mapping and len(self.axis_names) == 2):
            return None
        x, y = (self.coordinates[self.axis_names[letter]] for letter in "XY")
        projection = Projection.of(next(iter(self.mapping.values())), x.attrs.get("units", ""))
        return projection, x.values.astype(float), y.values.astype(float)

    def cut(self, *indexers: slice | Ints) -> "Frame":
        """A block of the frame, with its coordinates and its grid mapping.

        Parameters
        ----------
        indexers
            A slice or an array of positions for each dimension, in the order of `dims`. An array may cross
            the seam of a global grid. The longitudes then run on, as in −2, −1, 0, 1 or 179, 180, 181.
        """
        index = dict(zip(self.dims, indexers, strict=True))
        sizes = dict(zip(self.dims, self.shape, strict=True))

        def block(values: np.ndarray, dims: Sequence[Hashable], is_longitude: bool = False) -> np.ndarray:
            along = [
                (axis, str(dim)) for axis, dim in enumerate(dims) if values.shape[axis] == sizes[str(dim)]
            ]
            is_axis = len(self.dims) == 2 and values.size == max(values.shape)
            for axis, dim in along:
                values = values[(*[slice(None)] * axis, index[dim])]
            return _without_seam(values) if is_longitude and is_axis else values.copy()

        coordinates = {}
        for name, own in self.coordinates.items():
            goes_round = "longitude" in own.attrs.get("standard_name", "") and own.attrs["units"] != "radian"
            values = block(own.values, own.dims, goes_round)
            coordinates[name] = plain_variable(tuple(map(str, own.dims)), values, own.attrs)
        lat, lon = block(self.lat, self.dims), block(self.lon, self.dims, is_longitude=True)
        return replace(self, lat=lat, lon=lon, coordinates=coordinates)


def _without_seam(longitudes: Floats) -> Floats:
    if _in_order(longitudes):
        return longitudes.copy()
    running = np.unwrap(longitudes.ravel(), period=360).astype(longitudes.dtype).reshape(longitudes.shape)
    return running - 360 if running.max() >= 360 else running


def read_frame(field: Field, layout: GridLayout, index: Index) -> Frame:
    """Read the coordinates, or compute them from the projection if the file has none that are whole."""
    dims = layout.dims
    names = ("true_latitude", "true_longitude") if "latitude" in dims else ("latitude", "longitude")
    lat = lon = np.array(np.nan)
    if layout.lat and layout.lon:
        lat, lon = (read_degrees(coordinate, dims, index) for coordinate in (layout.lat, layout.lon))
        names = layout.lat.name, layout.lon.name
        if _in_radians(layout.lat, lat, lon):
            lat, lon = np.degrees(lat), np.degrees(lon)
    if not (whole := _on_earth(lat, lon)) and layout.mapping and layout.x and layout.y:
        lat, lon = unproject(layout.mapping, layout.x, layout.y, layout.x_first)
        whole = _on_earth(lat, lon)
    if not whole:
        raise field.error(
            "has points whose latitude or longitude is missing or impossible; "
            "fix the coordinates, or cut out the part of the grid that has them"
        )
    if lat.shape != lon.shape and not (
        _in_order(lat) and (_in_order(lon) or _in_order(np.unwrap(lon.ravel(), period=360)))
    ):
        raise field.error(f"has `{names[0]}` or `{names[1]}` out of order or repeated; sort the axis")
    coordinates = _axes(field, layout)
    for name, degrees, attrs, source in zip(
        names, (lat, lon), (_LAT_ATTRS, _LON_ATTRS), (layout.lat, layout.lon), strict=True
    ):
        if source and len(source.dims) == 1:
            is_axis = attrs is _LON_ATTRS and len(dims) == 2
            values = _without_seam(degrees.ravel()) if is_axis else degrees.ravel()
            coordinates[name] = plain_variable(source.dims, values, attrs)
        else:
            coordinates[name] = plain_variable(dims, degrees, attrs)
    return Frame(dims, lat, lon, coordinates, _mapping(layout.mapping), layout.x_first)


def read_on(field: Field, dims: tuple[str, ...], index: Index) -> Floats:
    """A slice with its axes in the order of `dims`, and of length 1 along those that it lacks."""
    own = [dim for dim in field.dims if dim in dims]
    values = field.read({dim: index.get(dim, slice(None) if dim in dims else 0) for dim in field.dims})
    values = values.transpose([own.index(dim) for dim in dims if dim in own])
    lacking = tuple(axis for axis, dim in enumerate(dims) if dim not in own)
    return np.ascontiguousarray(np.expand_dims(values, lacking))


def read_degrees(coordinate: Field, dims: tuple[str, ...], index: Index) -> Floats:
    values = read_on(coordinate, dims, index)
    return np.degrees(values) if coordinate.text("units").lower().startswith("rad") else values


def _in_radians(coordinate: Field, lat: Floats, lon: Floats) -> bool:
    """Whether coordinates without units are radians. As degrees, they would all lie in the Gulf of Guinea."""
    if coordinate.text("units") or not (np.abs(lat).max() < 1.571 and np.abs(lon).max() < 6.284):
        return False
    if coordinate.name in ("latCell", "clat") or "radian" in coordinate.description:  # of MPAS and ICON
        coordinate.note("coordinates", "have no units, and are taken to be in radians", guessed=True)
        return True
    ends = np.array([lat.min(), lat.max(), lon.min(), lon.max()])
    if "source" in coordinate.dataset.encoding and not np.allclose(ends, ends.round(2), rtol=0, atol=1e-6):
        raise coordinate.error(
            f"has no units, and runs from {lat.min():.4g} to {lat.max():.4g}, so it may be in radians; give "
            "latitude and longitude the units 'radians', or 'degrees_north' and 'degrees_east'"
        )
    return False


def _on_earth(lat: Floats, lon: Floats) -> bool:
    return bool(-90.001 <= lat.min() <= lat.max() <= 90.001 and -720 <= lon.min() <= lon.max() <= 720)


def _in_order(axis: Floats) -> bool:
    steps = np.diff(axis.ravel())
    return bool((steps > 0).all() or (steps < 0).all())


def _axes(field: Field, layout: GridLayout) -> dict[str, xr.Variable]:
    """The x and y coordinates, and any others that number the horizontal dimensions."""
    axes = {}
    for count in filter(None, map(field.axis, layout.dims)):
        if count.numeric:
            axes[count.name] = plain_variable(count.dims, count.read(), {"long_name": count.name})
    rotated = layout.mapping is not None and layout.mapping.text("grid_mapping_name").startswith("rotated")
    for axis, letter, angle in ((layout.x, "x", "grid_longitude"), (layout.y, "y", "grid_latitude")):
        if axis is None:
            continue
        attrs = {"long_name": f"{letter} coordinate", "axis": letter.upper()}
        units = axis.text("units")
        length = metres_in(units)
        if rotated or axis.standard_name == angle:
            attrs |= {"standard_name": angle, "units": "radian" if units.startswith("rad") else "degrees"}
        elif length or layout.mapping:
            spelling = _SPELLINGS.get(round(length, 7), units) if length else units or "m"
            attrs |= {"standard_name": f"projection_{letter}_coordinate", "units": spelling}
        else:
            del attrs["axis"]
        axes[axis.name] = plain_variable(axis.dims, axis.read(), attrs)
    return axes


def _mapping(mapping: Field | None) -> dict[str, xr.Variable]:
    if mapping is None:
        return {}
    attrs: dict[str, Any] = {
        str(key): value
        for key, value in mapping.variable.attrs.items()
        if str(key)[:1].isalpha() and str(key).isidentifier() and key not in _NOT_OF_A_MAPPING
    }
    if "grid_mapping_name" not in attrs:
        attrs |= cf_attributes(mapping)
    if "grid_mapping_name" not in attrs:  # CF has no name for some, such as Web Mercator, but GeoTIFF has
        attrs.setdefault("long_name", "map projection")
    if not attrs.keys() & {"earth_radius", "semi_major_axis", *DEFINITIONS}:
        attrs |= _WGS_84  # which we assume. GDAL ignores a rotated pole that has no figure of the Earth.
    # pyproj and GDAL leave out a latitude of origin that follows from the standard parallel, and CF requires it.
    kind, parallel = attrs.get("grid_mapping_name"), np.ravel(attrs.get("standard_parallel", ()))
    if parallel.dtype.kind in "if" and len(parallel) == 1:
        origins = {
            "polar_stereographic": np.copysign(90, parallel[0]),
            "lambert_conformal_conic": parallel[0],
        }
        if kind in origins:
            attrs.setdefault("latitude_of_projection_origin", origins[kind])
        if kind == "mercator":
            attrs.pop("scale_factor_at_projection_origin", None)
    return {mapping.name: plain_variable((), np.array(0, dtype=np.int32), attrs)}
