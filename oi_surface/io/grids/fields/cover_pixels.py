"""A satellite's snow cover at the model's points, by nearest pixel."""

import logging
from contextlib import suppress
from datetime import datetime

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats, Ints
from oi_surface.config.grid_keys import CoverConfig
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.io.files.understood import listening
from oi_surface.io.grids.fields.catalogue import SNOW_COVER
from oi_surface.io.grids.fields.conversion import extremes, warn_of_hidden_zeros
from oi_surface.io.grids.fields.cover_classes import classify_pixels, flagged_classes
from oi_surface.io.grids.fields.dimensions import GridLayout, check_size, find_layout, layout_of
from oi_surface.io.grids.fields.field import Field, fields_of, origin, require_dataset
from oi_surface.io.grids.fields.finding import find, find_named, not_found, resembles
from oi_surface.io.grids.fields.frame import read_degrees, read_frame
from oi_surface.io.grids.fields.packing import unpack
from oi_surface.io.grids.fields.projection import Projection
from oi_surface.io.grids.fields.reader import note_grid
from oi_surface.io.grids.fields.valid_time import valid_times
from oi_surface.places import is_placed
from oi_surface.times import format_time, parse_time

log = logging.getLogger(__name__)

_TIME_ATTRIBUTES = ("time_coverage_end", "time_coverage_start")
_COARSE_PIXELS = 256  # along each side, in a first look at a large product


def sample_cover(
    dataset: xr.Dataset, cover: CoverConfig, time: datetime | None, lat: Floats, lon: Floats
) -> Floats:
    """1 where the product has snow, 0 where it has bare ground, NaN for cloud, water and outside."""
    field = _cover_field(dataset, cover)
    layout = layout_of(field, whole=False)
    index = _nearest_time(field, layout, time, cover)
    answer = np.full(np.shape(lat), np.nan)
    if not answer.size:
        return answer
    pixels = _pixels(field, layout, np.ravel(lat).astype(float), np.ravel(lon).astype(float))
    inside = (pixels >= 0).all(axis=0)
    if not inside.any():
        log.warning("%s: the snow cover does not reach the background's grid", origin(dataset))
        return answer
    pixels = pixels[:, inside]
    first, last = pixels.min(axis=1), pixels.max(axis=1)
    check_size(field, (last - first + 1).tolist())
    window = {dim: slice(int(a), int(b) + 1) for dim, a, b in zip(layout.dims, first, last, strict=True)}
    stored = field.raw({**index, **window})
    coarse = stored[tuple(slice(None, None, _stride(size)) for size in stored.shape)]
    values, others = (
        unpack(part, field.variable.attrs, field.variable.encoding)
        for part in (stored[tuple(pixels - first[:, None])], coarse.ravel())
    )
    answer.ravel()[inside] = classify_pixels(values, np.concatenate([values, others]), field, cover)
    # Among classes, 0 is often a true "no data".
    if not ((answer == 0).any() or any(cover.bare) or field.flags()):
        warn_of_hidden_zeros(field, values)
    if listening():
        _note_cover(field, layout, cover, values, answer)
    if np.isnan(answer).all():
        log.warning(
            "%s: `%s` has neither snow nor bare ground over the background's grid; unless all is cloud, "
            "check `snow.cover.field`, `snow` and `bare`",
            *(origin(dataset), field.name),
        )
    return answer


def _note_cover(field: Field, layout: GridLayout, cover: CoverConfig, values: Floats, answer: Floats) -> None:
    with suppress(InputError):  # a product may be too large to read whole, or have pixels off the Earth
        note_grid(field, read_frame(field, layout_of(field), {}))
    field.note(f"range of `{field.name}`", "{:g} to {:g} over the background".format(*extremes(values)))
    counts = f"{(answer == 1).sum()} snow, {(answer == 0).sum()} bare, {np.isnan(answer).sum()} unknown"
    stated = (cover.snow and cover.bare) or all(flagged_classes(field)) or field.text("units") == "%"
    field.note("classes", f"{counts} at the model's points", "snow.cover.snow", guessed=not stated)


def check_cover_age(
    product_time: datetime | None, time: datetime | None, cover: CoverConfig, origin: str
) -> None:
    """Refuse a product from further before or after the analysis than `max_age_hours`."""
    if product_time is None or time is None or cover.max_age_hours is None:
        return
    hours = (time - product_time).total_seconds() / 3600
    if abs(hours) > cover.max_age_hours:
        raise InputError(
            f"{origin}: the snow cover is of {format_time(product_time)}, {abs(hours):.0f} h "
            f"{'before' if hours > 0 else 'after'} the analysis at {format_time(time)}; give the product "
            f"of the day, or raise `snow.cover.max_age_hours` ({cover.max_age_hours:g})"
        )


def _cover_field(dataset: xr.Dataset, cover: CoverConfig) -> Field:
    require_dataset(dataset, "the snow cover")
    if cover.field:
        found = find_named(dataset, cover.field, SNOW_COVER)
    else:
        gridded = [f for f in fields_of(dataset) if f.numeric and f.dims and find_layout(f)]
        classes = {*cover.snow, *cover.bare}
        listed = [field for field in gridded if classes and classes <= field.flags().keys()]
        flagged = [field for field in gridded if all(flagged_classes(field))]
        found = (
            _lone(listed)
            or find(dataset, SNOW_COVER, lambda f: f.numeric)
            or _lone(flagged)
            or _lone(gridded)
        )
    if found is None or not found.numeric:
        raise not_found([dataset], SNOW_COVER, cover.field)
    if not (cover.field or resembles(found, SNOW_COVER)):
        found.note(SNOW_COVER.long_name, f"the field `{found.name}`", SNOW_COVER.key, guessed=True)
    return found


def _lone(fields: list[Field]) -> Field | None:
    return fields[0] if len(fields) == 1 else None


def _nearest_time(
    field: Field, layout: GridLayout, time: datetime | None, cover: CoverConfig
) -> dict[str, int]:
    """The slice nearest in time, if that is near enough."""
    index, product_time = {}, None
    if (times := valid_times(field, layout.dims)) and len(times.distinct()):
        if time is None and len(times.distinct()) > 1:
            raise field.error(f"has these times: {times}; choose one with --time or `time`")
        age = np.abs((times.values - np.datetime64(time or times.distinct()[0])) / np.timedelta64(1, "s"))
        place = np.unravel_index(np.nanargmin(age), np.shape(age))
        index = dict(zip(times.dims, map(int, place), strict=True))
        product_time = times.values[place].item()
    if not isinstance(product_time, datetime):
        product_time = _time_in_attributes(field)
    text = format_time(product_time) if product_time else "none is stated, so its age is not checked"
    field.note("valid time", text, guessed=product_time is None)
    check_cover_age(product_time, time, cover, origin(field.dataset))
    for dim, size in field.sizes.items():
        if not size or (dim not in layout.dims and dim not in index and size > 1):
            raise field.error(f"has {size} slices along `{dim}`; give a product with one map for each time")
    return {dim: index.get(dim, 0) for dim in field.dims if dim not in layout.dims}


def _time_in_attributes(field: Field) -> datetime | None:
    stated = [field.dataset.attrs[key] for key in _TIME_ATTRIBUTES if key in field.dataset.attrs]
    for text in stated:
        with suppress(ValueError):
            return parse_time(text)
    if stated:
        field.warn(f"has the time '{stated[0]}', which is not understood, so its age is not checked")
    return None


def _pixels(field: Field, layout: GridLayout, lat: Floats, lon: Floats) -> Ints:
    """The nearest pixel's position along each of the layout's dimensions; −1 outside."""
    if layout.mapping and layout.x and layout.y:
        try:
            projection = Projection(layout.mapping, layout.x)
        except InputError:
            if layout.lat is None:
                raise
        else:
            if _agrees(projection, layout):
                x, y = projection.from_geographic(lat, lon)
                return _on_axes(layout, layout.x, layout.y, x, y, _period(projection))
    assert layout.lat and layout.lon  # noqa: PT018
    if layout.lat.dims != layout.lon.dims and len(layout.lat.dims) == 1:
        return _on_axes(layout, layout.lon, layout.lat, lon, lat, 360)
    shape = tuple(field.sizes[dim] for dim in layout.dims)
    window = _window(layout, shape, lat, lon) if len(shape) == 2 else (slice(0, shape[0]),)
    if window is None:
        return np.full((len(shape), len(lat)), -1)
    check_size(field, [min(part.stop, size) - part.start for part, size in zip(window, shape, strict=True)])
    grid = _grid(layout, window)
    nearest = grid.nearest(lat, lon)
    pixels = np.stack(np.unravel_index(np.maximum(nearest, 0), grid.shape))
    return np.where(nearest < 0, -1, pixels + np.array([[part.start] for part in window]))


def _period(projection: Projection) -> float:
    """How far x runs round the Earth if it depends on longitude alone, as in Mercator's projection; or else 0."""
    if projection.angular:
        return 360
    x, _ = projection.from_geographic(np.array([0.0, 0, 45, 45]), np.array([-89.0, 91, -89, 91]))
    return 2 * abs(x[1] - x[0]) if np.isfinite(x).all() and np.allclose(x[:2], x[2:]) else 0


def _on_axes(layout: GridLayout, x_axis: Field, y_axis: Field, x: Floats, y: Floats, period: float) -> Ints:
    across, along = x_axis.read().astype(float), y_axis.read().astype(float)
    if period:
        across = np.unwrap(across, period=period)
        middle = (across.min() + across.max()) / 2
        x = (x - middle + period / 2) % period - period / 2 + middle
    found = {x_axis.dims[0]: _nearest(across, x), y_axis.dims[0]: _nearest(along, y)}
    return np.stack([found[dim] for dim in layout.dims])


def _nearest(axis: Floats, places: Floats) -> Ints:
    """The pixel that holds each place. The outer ones reach half a step beyond their centres."""
    order = np.argsort(axis)
    centres = np.pad(axis[order], 1, "reflect", reflect_type="odd")
    edges = (centres[1:] + centres[:-1]) / 2
    edges[[0, -1]] += np.array([-1e-3, 1e-3]) * (edges[1] - edges[0])  # so that a global axis has no gap
    return np.concatenate([[-1], order, [-1]])[np.searchsorted(edges, places)]


def _agrees(projection: Projection, layout: GridLayout) -> bool:
    """Whether the grid mapping leads to the file's own latitude and longitude, which count for more."""
    if not (layout.lat and layout.lon and layout.x and layout.y):
        return True
    x, y = layout.x.read().astype(float), layout.y.read().astype(float)
    column, row = len(x) // 3, len(y) // 3
    index = {layout.x.dims[0]: slice(column, column + 1), layout.y.dims[0]: slice(row, row + 1)}
    lat, lon = (read_degrees(degrees, layout.dims, index).ravel() for degrees in (layout.lat, layout.lon))
    found_x, found_y = projection.from_geographic(lat, lon)
    miss_x = (found_x - x[column] + 180) % 360 - 180 if projection.angular else found_x - x[column]
    return not np.hypot(miss_x, found_y - y[row])[0] > np.ptp(x) / len(x) / 2


def _grid(layout: GridLayout, window: tuple[slice, ...]) -> Grid:
    """Part of the product's grid. Pixels off the Earth, which have codes for coordinates, are holes."""
    assert layout.lat and layout.lon  # noqa: PT018
    index = dict(zip(layout.dims, window, strict=True))
    lat, lon = (
        read_degrees(degrees, layout.dims, index).astype(float) for degrees in (layout.lat, layout.lon)
    )
    on_earth = is_placed(lat, lon)
    return Grid(np.where(on_earth, lat, np.nan), np.where(on_earth, lon, np.nan))


def _window(layout: GridLayout, shape: tuple[int, ...], lat: Floats, lon: Floats) -> tuple[slice, ...] | None:
    """The rows and columns around the points, from a coarse look at the product; None if none is near."""
    strides = [_stride(size) for size in shape]
    if max(strides) <= 2:
        return tuple(slice(0, size) for size in shape)
    from scipy.spatial import KDTree

    coarse = _grid(layout, tuple(slice(None, None, stride) for stride in strides))
    if not len(known := np.flatnonzero(np.isfinite(coarse.xyz[0]))):
        return None
    nearest = known[KDTree(coarse.xyz[:, known].T).query(Grid(lat, lon).xyz.T)[1]]
    return tuple(
        slice(max(int(places.min()) - 2, 0) * stride, (int(places.max()) + 2) * stride + 1)
        for places, stride in zip(np.unravel_index(nearest, coarse.shape), strides, strict=True)
    )


def _stride(size: int) -> int:
    return -(-size // _COARSE_PIXELS)
