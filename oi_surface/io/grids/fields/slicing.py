"""Choosing one horizontal slice of a field: its time, its level, its member."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from oi_surface.io.grids.fields.catalogue import MEMBER_DIMS, Parameter
from oi_surface.io.grids.fields.field import Field, listing
from oi_surface.io.grids.fields.finding import level_index
from oi_surface.io.grids.fields.valid_time import Times, decode_times, valid_times
from oi_surface.times import format_time, parse_time

Label = int | float | str


@dataclass(frozen=True)
class SliceQuery:
    """Which slice is wanted."""

    time: datetime | None = None  # the valid time; None: the only one
    select: Mapping[str, Label] = field(default_factory=dict)
    by_month: bool = False
    member: Mapping[str, int] = field(default_factory=dict)  # a position, which overrides `select`
    constant: bool = False  # the field does not vary, so any time or member will do


def slice_index(
    field: Field, horizontal: tuple[str, ...], parameter: Parameter, query: SliceQuery
) -> tuple[dict[str, int], datetime | None]:
    """The position along each dimension that is not horizontal, and the valid time there."""
    if empty := [dim for dim, size in field.sizes.items() if not size]:
        raise field.error(f"is empty along `{empty[0]}`; wait until the file is complete")
    index = _selected(field, horizontal, query)
    time = None
    if query.by_month:
        index |= _month_index(field, horizontal, index, query)
    elif query.constant and all(field.sizes[dim] == 1 for dim in field.dims if dim not in horizontal):
        pass
    elif times := valid_times(field, horizontal):
        position, time = _time_index(field, times.at(index), query)
        index |= position
    elif query.time and not query.constant:
        _warn_of_unread_time(field)
    for dim in field.dims:
        if dim not in horizontal and dim not in index:
            index[dim] = _obvious_index(field, dim, index, parameter, query)
    return index, time


def is_member_dim(field: Field, dim: str) -> bool:
    axis = field.axis(dim)
    return _stem(dim) in MEMBER_DIMS or (axis is not None and axis.standard_name == "realization")


def selects(key: str, field: Field, dim: str) -> bool:
    """Whether a key of `background.select` means this dimension. `member` serves for any ensemble."""
    return key.lower() in (dim.lower(), _stem(dim)) or (
        key.lower() in MEMBER_DIMS and is_member_dim(field, dim)
    )


def _warn_of_unread_time(field: Field) -> None:
    if clocks := [other.name for other in field.coordinates() if other.name.lower() in ("time", "date")]:
        field.warn(
            f"has a `{clocks[0]}` without units like 'hours since 2026-01-15', so its time is not checked"
        )


def _stem(dim: str) -> str:
    return re.sub(r"_?\d+$", "", dim.lower())


def _selected(field: Field, horizontal: tuple[str, ...], query: SliceQuery) -> dict[str, int]:
    index = {
        dim: position
        for key, position in query.member.items()
        for dim in field.dims
        if selects(key, field, dim) and position < field.sizes[dim]
    }
    for key, label in query.select.items():
        for dim in field.dims:
            if dim not in horizontal and dim not in index and selects(key, field, dim):
                if (position := _position(field, dim, label)) is not None:
                    index[dim] = position
                elif not query.constant:
                    raise field.error(
                        f"has no {dim} {label}; in `background.select`, choose among {_labels(field, dim)}"
                    )
    return index


def _position(field: Field, dim: str, label: Label) -> int | None:
    """Where a coordinate has this value. Times, names and bare dimensions may be counted from 0 instead."""
    axis = field.axis(dim)
    matches = np.zeros(0, dtype=bool)
    with suppress(ValueError):
        if axis and _holds_times(axis):
            matches = decode_times(axis).values == np.datetime64(parse_time(label))
        elif axis and (axis.numeric or axis.variable.dtype.kind == "m"):
            numbers = axis.read() if axis.numeric else axis.raw() / np.timedelta64(1, "h")
            matches = np.isclose(numbers, float(label), rtol=1e-6)
            return int(matches.argmax()) if matches.any() else None
        elif axis:
            names = [name.lstrip("0") for name in axis.raw().astype(str)]  # ERA5's expver is "0001"
            matches = np.array(names) == str(label).lstrip("0")
    if matches.any():
        return int(matches.argmax())
    return label if isinstance(label, int) and 0 <= label < field.sizes[dim] else None


def _holds_times(axis: Field) -> bool:
    return axis.variable.dtype.kind == "M" or " since " in axis.text("units")


def _labels(field: Field, dim: str) -> str:
    axis = field.axis(dim)
    if axis is None or _holds_times(axis):
        return f"0 to {field.sizes[dim] - 1}"
    return listing((f"{number:g}" for number in axis.read()) if axis.numeric else axis.raw().astype(str))


def _time_index(field: Field, times: Times, query: SliceQuery) -> tuple[dict[str, int], datetime | None]:
    if query.time is not None:
        matches = times.values == np.datetime64(query.time)
    elif len(times.distinct()) == 1:
        matches = ~np.isnat(times.values)
    else:
        matches = np.zeros(times.values.shape, dtype=bool)
    if query.constant:
        return _first(matches, times.dims), None
    if not matches.any():
        if query.time is None:
            raise field.error(f"is valid at these times: {times}; choose one with --time or `time`")
        raise field.error(
            f"is not valid at {format_time(query.time)}. Its times are: {times}. "
            "Check --time, `background.lag` and the path"
        )
    time = times.values[matches][0].item()
    if not isinstance(time, datetime):
        raise field.error(f"has the time {times}; for a climatology, set `background.climatology: true`")
    return _single(field, matches, times.dims, format_time(time)), time


def _month_index(
    field: Field, horizontal: tuple[str, ...], index: dict[str, int], query: SliceQuery
) -> dict[str, int]:
    if query.time is None:
        raise field.error("is a climatology, which has no time of its own; give --time or `time`")
    free = [dim for dim in field.dims if dim not in horizontal and dim not in index]
    counters = [dim for dim in free if dim.lower() in ("month", "months", "mon")]
    counters = [dim for dim in counters if not ((axis := field.axis(dim)) and _holds_times(axis))]
    if not counters and (times := valid_times(field, horizontal, of_means=True)):
        times = times.at(index)
        dims, months = times.dims, times.values.astype("M8[M]").astype(np.int64) % 12 + 1
        months = np.where(np.isnat(times.values), 0, months)
    elif twelves := counters or [d for d in free if field.sizes[d] == 12 and not is_member_dim(field, d)]:
        dims, axis = (twelves[0],), field.axis(twelves[0])
        months = np.arange(1, field.sizes[dims[0]] + 1)
        if axis and axis.numeric and np.isin(axis.read(), range(1, 13)).all():
            months = axis.read().astype(int)
        elif len(months) != 12:
            raise field.error(f"has {len(months)} months and does not say which; number `{dims[0]}` from 1")
    else:
        return {}  # one file a month, chosen by its path
    if query.time.month not in months:
        raise field.error(
            f"has no month {query.time.month}, only {listing(np.unique(months))}; "
            "give a climatology of the whole year"
        )
    return _single(field, months == query.time.month, dims, f"month {query.time.month}")


def _first(matches: np.ndarray, dims: tuple[str, ...]) -> dict[str, int]:
    return dict(zip(dims, map(int, np.unravel_index(np.argmax(matches), np.shape(matches))), strict=True))


def _single(field: Field, matches: np.ndarray, dims: tuple[str, ...], when: str) -> dict[str, int]:
    if np.sum(matches) > 1:
        raise field.error(
            f"has {np.sum(matches)} slices for {when}; choose one by its position with `background.select`, "
            f"like `select: {{{dims[0]}: {_first(matches, dims)[dims[0]]}}}`"
        )
    return _first(matches, dims)


def _obvious_index(
    field: Field, dim: str, index: dict[str, int], parameter: Parameter, query: SliceQuery
) -> int:
    """The position along a dimension on which the config is silent, if only one can be meant."""
    if field.sizes[dim] == 1:
        return 0
    axis = field.axis(dim) if parameter.quantity != "other" else None  # a user's variable has no known level
    if axis and (level := level_index(axis, parameter)) is not None:
        return level
    if dim == "expver":  # ERA5 and its preliminary release share a file, and each time is in one of them
        filled = (i for i in range(field.sizes[dim]) if np.isfinite(field.read({**index, dim: i})).any())
        return next(filled, 0)
    if query.constant:
        if not (is_member_dim(field, dim) or re.search("time|step|month", dim.lower())):
            field.warn(
                f"has {field.sizes[dim]} slices along `{dim}`, and the first is taken; "
                "`background.select` can choose another"
            )
        return 0
    labels = _labels(field, dim)
    raise field.error(
        f"has {field.sizes[dim]} slices along `{dim}` ({labels}); choose one with `background.select`, like "
        f"`select: {{{dim}: {re.split('[, ]', labels)[0]}}}`"
    )
