"""Which of a field's dimensions are horizontal, and which variables say where its points lie."""

import re
from dataclasses import dataclass
from itertools import product
from math import prod

from oi_surface import limits
from oi_surface.io.grids.fields.field import Field, fields_of, listing
from oi_surface.io.grids.fields.projection import describes_projection


@dataclass(frozen=True)
class _Kind:
    """How one kind of coordinate is recognised."""

    names: str  # a pattern
    standard_names: tuple[str, ...]
    units: str = "(?!)"  # a pattern
    axis: str | None = None

    def named(self, name: str) -> bool:
        return bool(re.fullmatch(self.names, name.lower()))

    def includes(self, field: Field) -> bool:
        return field.numeric and (
            field.standard_name in self.standard_names
            or self.named(field.name)
            or bool(re.fullmatch(self.units, field.text("units").lower()))
            or field.text("axis").upper() == self.axis
        )


_LAT = _Kind(r"(x|c|t|nav_|grid)?lat(itude)?s?(_m|_?\d+|cell)?", ("latitude",), r"degrees?[_ ]?n(orth)?")
_LON = _Kind(r"(x|c|t|nav_|grid)?long?(itude)?s?(_m|_?\d+|cell)?", ("longitude",), r"degrees?[_ ]?e(ast)?")
_X = _Kind(r"x[xc]?\d*|rlon|easting|west_east|nx", ("projection_x_coordinate", "grid_longitude"), axis="X")
_Y = _Kind(r"y[yc]?\d*|rlat|northing|south_north|ny", ("projection_y_coordinate", "grid_latitude"), axis="Y")


@dataclass(frozen=True)
class GridLayout:
    """A field's horizontal coordinates, not yet read: at least lat and lon, or x, y and mapping."""

    dims: tuple[str, ...]  # in the field's own order
    lat: Field | None
    lon: Field | None
    x: Field | None
    y: Field | None
    mapping: Field | None

    @property
    def x_first(self) -> bool:
        """Whether the field is stored as (x, y), and not in the usual order."""
        across = self.x or self.lon
        return len(self.dims) == 2 and (
            _X.named(self.dims[0]) or (across is not None and across.dims == self.dims[:1])
        )


def find_layout(field: Field) -> GridLayout | None:
    """The field's layout, or None if nothing says where it lies."""
    near = [other for other in field.coordinates() if other.dims]
    mapping = _mapping(field)
    kind = mapping.text("grid_mapping_name") if mapping else ""
    x, y = (next((c for c in near if len(c.dims) == 1 and k.includes(c)), None) for k in (_X, _Y))
    if pair := _geographic_pair(near):
        lat, lon = pair
        separate = lat.dims != lon.dims and len(lat.dims) == 1
        if separate and kind.startswith("rotated") and lat.standard_name != "latitude":
            return GridLayout(_in_order(field, lat, lon), None, None, lon, lat, mapping)
        dims = _in_order(field, lat, lon)
        if not (x and y and not separate and {*x.dims, *y.dims} == set(dims) and len(dims) == 2):
            x = y = None
        return GridLayout(dims, lat, lon, x, y, mapping if x or kind == "latitude_longitude" else None)
    if x and y and mapping and x.dims != y.dims:
        if kind == "latitude_longitude":
            return GridLayout(_in_order(field, y, x), y, x, None, None, mapping)
        return GridLayout(_in_order(field, y, x), None, None, x, y, mapping)
    return None


def coordinate_dims(fields: list[Field]) -> tuple[str, ...]:
    """The dimensions of the first latitude, longitude, y and x among these fields."""
    found = (next((f for f in fields if f.dims and kind.includes(f)), None) for kind in (_LAT, _LON, _Y, _X))
    return tuple(dict.fromkeys(dim for field in found if field for dim in field.dims))


def geographic(fields: list[Field]) -> tuple[list[Field], list[Field]]:
    """The latitudes and the longitudes among these fields."""
    true = [field for field in fields if not _is_projected(field)]
    return list(filter(_LAT.includes, true)), list(filter(_LON.includes, true))


def check_size(field: Field, sizes: list[int]) -> None:
    if prod(sizes) > limits.MAX_GRID_POINTS:
        raise field.error(
            f"has {' x '.join(map(str, sizes))} points to read, past the limit of "
            f"{limits.MAX_GRID_POINTS / 1e6:g} million grid points; cut out the area that you need"
        )


def layout_of(field: Field, *, whole: bool = True) -> GridLayout:
    """The field's layout, refused if there is none, or if the grid is too large to be read whole."""
    layout = find_layout(field)
    if whole:
        check_size(field, [field.sizes[dim] for dim in (layout.dims if layout else field.dims[-2:])])
    if layout is None:
        named = field.text("grid_mapping")
        lost = f" (its grid_mapping `{named}` is not in the file)" if named and not _mapping(field) else ""
        raise field.error(
            f"has no latitude and longitude along its dimensions ({listing(field.dims)}), and no projection"
            f"{lost}; add `latitude` and `longitude`, or x and y coordinates with a CF grid mapping. "
            "A background may take them from a file of the same shape in `background.static_path`"
        )
    return layout


def _is_projected(coordinate: Field) -> bool:
    """Rotated coordinates are often labelled as degrees north and east, and ICON's true ones as rotated."""
    if coordinate.name in ("clat", "clon"):
        return False
    standard_names = _X.standard_names + _Y.standard_names
    return coordinate.standard_name in standard_names or coordinate.name.lower() in ("rlat", "rlon")


def _geographic_pair(near: list[Field]) -> tuple[Field, Field] | None:
    pairs = [
        (lat, lon)
        for lat, lon in product(*geographic(near))
        if set(lat.dims) == set(lon.dims) or len(lat.dims) == len(lon.dims) == 1
    ]
    return max(pairs, key=lambda pair: tuple(map(sum, zip(*map(_merit, pair), strict=True))), default=None)


def _merit(coordinate: Field) -> tuple[int, ...]:
    """The true coordinates sort last. WRF keeps those of its rotated grid beside them, as CLAT and CLONG."""
    of_grid = re.search("computational|rotated", coordinate.description) or coordinate.name in (
        "CLAT",
        "CLONG",
    )
    return not of_grid, len(coordinate.dims)


def _in_order(field: Field, lat: Field, lon: Field) -> tuple[str, ...]:
    """WRF, for one, repeats its coordinates at every time."""
    dims = [dim for dim in field.dims if dim in lat.dims + lon.dims and "time" not in dim.lower()]
    return tuple(dims if len(dims) <= 2 else [dim for dim in dims if field.sizes[dim] > 1][-2:]) or lat.dims


def _mapping(field: Field) -> Field | None:
    """The grid mapping that the field names, or else the only one in the file.

    CF allows one for each pair of coordinates, as in "wgs: lat lon utm: x y". The grid's own is that of its axes.
    """
    text = field.text("grid_mapping")
    pairs = re.findall(r"([^\s:]+)\s*:((?:\s*[^\s:]+(?=\s|$)(?!\s*:))*)", text) or [
        (n, "") for n in text.split()
    ]
    for name, _ in sorted(pairs, key=lambda pair: not set(pair[1].split()) & set(field.dims)):
        if name in field.dataset.variables and describes_projection(Field(field.dataset, name)):
            return Field(field.dataset, name)
    mappings = [f for f in fields_of(field.dataset) if f.variable.size <= 1 and describes_projection(f)]
    return mappings[0] if len(mappings) == 1 else None
