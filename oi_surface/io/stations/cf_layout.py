"""Where and when each value of a NetCDF variable was observed, in any of CF's layouts for stations.

The layouts (orthogonal, incomplete, ragged and point; chapter 9 of the CF conventions) differ only in how a
value finds its station and its time. So each value gets a position along every dimension that it is linked to,
and any coordinate is then looked up by those positions.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from oi_surface import limits
from oi_surface.arrays import Ints
from oi_surface.io.files.decoding import NoDataError, decode
from oi_surface.io.grids.fields.field import Field, fields_of, origin

_BYTES_PER_VALUE = 100  # in memory, with its station, time and position
_STATION_DIMENSION = re.compile("stat|stn|site|obs|loc|time_?series|id$", re.IGNORECASE)

# role: the `cf_role` or standard names that give it, best first, and then its usual names
_COORDINATES = {
    "lat": ("latitude", "lat latitude station_lat station_latitude"),
    "lon": ("longitude", "lon longitude station_lon station_longitude"),
    "time": (
        "time",
        "time valid_time validity_time time_obs timeobs obs_time observation_time observationtime",
    ),
    "station": (
        "timeseries_id trajectory_id platform_id",
        "station_id stationid station stid wmo_id wmo site_id id site station_name",
    ),
    "name": ("platform_name", "station_name stationname name site_name"),
    "elevation": (
        "surface_altitude ground_level_altitude altitude height_above_mean_sea_level",
        "elevation altitude alt elev station_elevation station_altitude station_height zs",
    ),
    "height": ("height", "height sensor_height"),
}
_NOT_OBSERVED = re.compile("ref|rec|insert|creat|issue|updat", re.IGNORECASE)  # when a message was handled
_KNOWN_STANDARD_NAMES = {name for standard, _ in _COORDINATES.values() for name in standard.split()}
_DEGREES = {"lat": re.compile("degrees?_?n(orth)?", re.I), "lon": re.compile("degrees?_?e(ast)?", re.I)}


@dataclass(frozen=True)
class SeriesLayout:
    """A variable's values, as one flat list, with their coordinates."""

    index: dict[str, Ints]  # for each dimension, the position of each value along it
    coordinates: dict[str, Field]  # by role
    size: int

    def spread(self, array: np.ndarray, dims: tuple[str, ...]) -> np.ndarray:
        """Look up an array with these dimensions, which gives one entry for each value."""
        key = tuple(self.index.get(dim, 0) for dim in dims)
        return np.broadcast_to(np.asarray(array[key], array.dtype), self.size)

    def covers(self, field: Field) -> bool:
        """Whether another variable has an entry for each value."""
        return all(dim in self.index or field.sizes[dim] == 1 for dim in _value_dims(field))

    def numbers(self, field: Field) -> np.ndarray:
        return self.spread(np.asarray(field.read(), float), field.dims)

    def texts(self, field: Field) -> np.ndarray:
        """Ids or names, which may be stored as numbers, strings or rows of characters."""
        stored, dims = field.read() if field.numeric else field.raw(), _value_dims(field)
        shape = stored.shape[: len(dims)]
        if field.numeric:
            words = ["" if math.isnan(number) else f"{number:.15g}" for number in stored.ravel().tolist()]
        elif stored.dtype == "S1":
            rows = stored.reshape(math.prod(shape), -1 if stored.size else 0)
            words = [decode(row.tobytes().partition(b"\0")[0]) for row in rows]
        else:
            words = [str(word) for word in stored.flat]
        return self.spread(np.array([word.strip() for word in words], object).reshape(shape), dims)


def layout_of(field: Field, columns: Mapping[str, str] | None = None) -> SeriesLayout:
    """Find a variable's coordinates, and link each of its values to them. A grid is refused.

    `columns` may name the variable that has a role.
    """
    links = _ragged_links(field)
    dims = {*field.dims, *(instance for instance, _ in links.values())}
    near = [
        other
        for other in sorted(fields_of(field.dataset), key=lambda other: not field.owns(other))
        if other.name != field.name
        and all(dim in dims or other.sizes[dim] == 1 for dim in _value_dims(other))
    ]
    coordinates = {role: found for role in _COORDINATES if (found := _coordinate(role, near))}
    for role, theirs in (columns or {}).items():
        # A name that the file lacks may be meant for a station list.
        if role in _COORDINATES and (named := [other for other in near if other.name == theirs]):
            coordinates[role] = named[0]
        elif not theirs:
            coordinates.pop(role, None)
        elif role == "time":
            raise field.error(f"has no time `{theirs}`; correct `columns`")
    _refuse_grid(field, coordinates)
    size = math.prod(field.variable.shape)
    if size > (most := limits.MAX_OBSERVATION_FILE_BYTES // _BYTES_PER_VALUE):
        raise field.error(f"has {size} values, and the limit is {most}; split the file into shorter periods")
    positions = np.indices(field.variable.shape, np.int32).reshape(len(field.dims), size)
    index: dict[str, Ints] = dict(zip(field.dims, positions, strict=True))
    for sample, (instance, link) in links.items():
        index[instance] = _instances(link, sample, instance)[index[sample]]
    if links:  # room that is reserved for later values belongs to no station
        written = np.all([positions >= 0 for positions in index.values()], axis=0)
        index, size = {dim: positions[written] for dim, positions in index.items()}, int(written.sum())
    return SeriesLayout(index, coordinates, size)


def _value_dims(field: Field) -> tuple[str, ...]:
    """The dimensions, without the one along the characters of a text."""
    if field.variable.dtype != "S1" or not field.dims:
        return field.dims
    # One letter for each value, as in MADIS's flags, has no such dimension.
    is_letter = any(one.numeric and one.dims == field.dims for one in fields_of(field.dataset))
    return field.dims if is_letter else field.dims[:-1]


def _ragged_links(field: Field) -> dict[str, tuple[str, Field]]:
    """For each dimension of samples, the dimension of their stations and the variable that links the two."""
    links = {}
    for other in fields_of(field.dataset):
        if len(other.dims) == 1 and other.text("sample_dimension"):
            links[other.text("sample_dimension")] = other.dims[0], other
        elif len(other.dims) == 1 and other.text("instance_dimension"):
            links[other.dims[0]] = other.text("instance_dimension"), other
    reached, dims = {}, list(field.dims)
    for dim in dims:  # which grows: a profile's samples lead to the profile, and that leads to its station
        if dim in links and links[dim][0] not in dims:
            reached[dim] = links[dim]
            dims.append(links[dim][0])
    return reached


def _instances(link: Field, sample: str, instance: str) -> Ints:
    """The station of each sample, or −1 for none. One more −1 at the end passes that mark on."""
    numbers, sizes = np.asarray(link.read(), float), link.dataset.sizes
    if link.text("sample_dimension"):
        counts = np.nan_to_num(numbers)
        if (counts < 0).any() or counts.sum() > sizes[sample]:
            raise link.error(f"has counts that do not fit the dimension `{sample}`; write the file again")
        owners = np.repeat(np.arange(len(counts)), counts.astype(int))
    else:
        if (numbers < 0).any() or (numbers >= sizes.get(instance, 0)).any():
            raise link.error(f"points outside the dimension `{instance}`; its positions must count from 0")
        owners = np.nan_to_num(numbers, nan=-1).astype(int)
    return np.pad(owners, (0, sizes[sample] + 1 - len(owners)), constant_values=-1)


def _coordinate(role: str, near: list[Field]) -> Field | None:
    standard_names, names = (words.split() for words in _COORDINATES[role])
    if role not in ("station", "name", "time"):
        near = [field for field in near if field.numeric]
    found = [f for name in standard_names for f in near if name in (f.text("cf_role"), f.standard_name)]
    if role in _DEGREES:
        found += [field for field in near if _DEGREES[role].fullmatch(field.text("units"))]
    unclaimed = [f for f in near if role == "station" or f.standard_name not in _KNOWN_STANDARD_NAMES]
    found += [field for name in names for field in unclaimed if field.name.lower() == name]
    if role == "time":
        times = [field for field in near if field.dims and " since " in field.text("units")]
        found += sorted(times, key=lambda field: bool(_NOT_OBSERVED.search(field.name)))
    return found[0] if found else None


def _refuse_grid(field: Field, coordinates: dict[str, Field]) -> None:
    """Without `featureType`, only ids or the dimensions tell a list of stations from a list of grid points."""
    if "featuretype" in (str(key).lower() for key in field.dataset.attrs):
        return
    lat, lon, time = (coordinates.get(role) for role in ("lat", "lon", "time"))
    named = "station" in coordinates or "name" in coordinates
    if lat and lon and (lat.dims != lon.dims or len(lat.dims) > 1):
        stations = False
    elif lat and not lat.dims:
        stations = True
    else:
        dims = lat.dims if lat else field.dims
        points = bool(time and time.dims == dims)
        stations = named or points or any(map(_STATION_DIMENSION.match, dims))
    if not stations:
        raise NoDataError(
            f"{origin(field.dataset)}: this NetCDF file holds a grid, not observations at stations; give it as "
            "`background`. If it does hold stations, add the global attribute featureType = 'timeSeries'"
        )
