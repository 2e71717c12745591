"""The members of an ensemble, on the background's grid."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.files.understood import collected_notes, listening
from oi_surface.io.grids.fields.alignment import aligned
from oi_surface.io.grids.fields.analysed import find_analysed, read_analysed
from oi_surface.io.grids.fields.background import Background
from oi_surface.io.grids.fields.borrowing import placed
from oi_surface.io.grids.fields.dimensions import layout_of
from oi_surface.io.grids.fields.field import Field, listing, origin
from oi_surface.io.grids.fields.finding import find_named, level_index
from oi_surface.io.grids.fields.reader import reader_for
from oi_surface.io.grids.fields.slicing import SliceQuery, is_member_dim, selects
from oi_surface.io.grids.fields.valid_time import Times, valid_times
from oi_surface.io.grids.fields.wanted import Wanted
from oi_surface.units import first_unit


def extract_members(
    datasets: Sequence[xr.Dataset],
    wanted: Wanted,
    background: Background,
    density: Floats | None = None,
) -> Floats:
    """The members, as (M, *frame.shape): along a dimension, or one a dataset, or both.

    Snow that comes only as water equivalent is divided by `density`.
    """
    members = [member for dataset in datasets for member in _members(dataset, wanted, background, density)]
    if len(members) < 2:
        raise InputError(
            f"{listing(map(origin, datasets))}: an ensemble needs at least 2 members, and this has "
            f"{len(members)}; give a file with a member dimension, or a glob of files, as `ensemble.path`"
        )
    return np.stack(members)


def _members(
    dataset: xr.Dataset, wanted: Wanted, background: Background, density: Floats | None
) -> Iterator[Floats]:
    name = wanted.background.field
    named = name is not None and find_named(dataset, name, wanted.parameter) is not None
    field, held_as = find_analysed(dataset, wanted, name if named else None)
    field = placed(field, [background.frame])
    horizontal = layout_of(field).dims
    times = valid_times(field, horizontal)
    dim = _member_dim(field, horizontal + (times.dims if times else ()), wanted)
    query = SliceQuery(_time(times, wanted, background), wanted.background.select)
    field.note(
        "members",
        f"{field.sizes[dim]} along `{dim}`" if dim else "1",
        guessed=bool(dim and not is_member_dim(field, dim)),
    )
    reader = None
    for member in range(field.sizes[dim]) if dim else [0]:
        query = replace(query, member={dim: member} if dim else {})
        reader = replace(reader, query=query) if reader else reader_for(field, held_as, query)
        with collected_notes() if member and listening() else nullcontext():  # the first speaks for all
            found = read_analysed(reader, field, held_as, wanted)
        values, _ = found.get("values") or found["swe"]
        if (moved := aligned(values, reader.frame, background.frame)) is None:
            raise field.error(
                f"is on another grid than the background: {reader.frame.shape} points against "
                f"{background.frame.shape}, or in other places; give the members on the background's grid"
            )
        yield moved if "values" in found or density is None else moved / density


def _member_dim(field: Field, taken: tuple[str, ...], wanted: Wanted) -> str | None:
    """The dimension that says it counts members, or else the only one that has no other meaning."""
    if named := [dim for dim in field.dims if is_member_dim(field, dim)]:
        return named[0]
    free = [
        dim
        for dim, size in field.sizes.items()
        if size > 1 and dim not in taken and dim != "expver" and "time" not in dim.lower()
        if not ((axis := field.axis(dim)) and _is_level(axis, wanted))
    ]
    unselected = [
        dim for dim in free if not any(selects(key, field, dim) for key in wanted.background.select)
    ]
    if len(unselected) > 1:
        raise field.error(
            f"could have its members along {' or '.join(unselected)}; call that dimension `member`"
        )
    return next(iter(unselected or free), None)


def _is_level(axis: Field, wanted: Wanted) -> bool:
    measured = first_unit([axis.text("units")], "length", "pressure") is not None
    return measured or level_index(axis, wanted.parameter) is not None


def _time(times: Times | None, wanted: Wanted, background: Background) -> datetime | None:
    """The analysis time, or that of a lagged background if only that is there."""
    if times is None or background.time is None:
        return background.time
    lagged = background.time - wanted.background.lag
    present = [time for time in (background.time, lagged) if np.datetime64(time) in times.values]
    return present[0] if present else background.time
