"""Reading fields in SI units, all on one frame."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.io.files.understood import listening
from oi_surface.io.grids.fields.alignment import aligned, axis_positions, same_points
from oi_surface.io.grids.fields.catalogue import Parameter
from oi_surface.io.grids.fields.conversion import extremes, to_si
from oi_surface.io.grids.fields.corners import with_checked_corners
from oi_surface.io.grids.fields.dimensions import find_layout, layout_of
from oi_surface.io.grids.fields.field import Field
from oi_surface.io.grids.fields.frame import Frame, read_frame, read_on
from oi_surface.io.grids.fields.slicing import SliceQuery, slice_index
from oi_surface.io.grids.fields.wrf import with_wrf_mapping
from oi_surface.times import format_time


@dataclass(frozen=True)
class Slice:
    """Where in its file a field was read, and how to turn SI values back into the file's own."""

    name: str
    index: dict[str, int]
    restore: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Reader:
    """Reads the fields that go with `anchor`, the one that gave the frame."""

    anchor: Field
    frame: Frame
    query: SliceQuery

    def asking(self, **changes: object) -> "Reader":
        """The same reader, with these parts of its query changed."""
        return replace(self, query=replace(self.query, **changes))  # type: ignore[arg-type]

    def beside(self, field: Field) -> bool:
        """Whether the field is in the anchor's dataset and along its horizontal dimensions."""
        return field.dataset is self.anchor.dataset and set(self.frame.dims) <= set(field.dims)

    def coincides(self, field: Field) -> bool:
        """Whether a GRIB field has the frame's points under another description, as in the other edition."""
        layout = find_layout(field) if field.text("GRIB_stepType") else None
        if layout is None or tuple(field.sizes[dim] for dim in layout.dims) != self.frame.shape:
            return False
        return same_points(read_frame(field, layout, {}), self.frame)

    def read(self, field: Field, parameter: Parameter) -> tuple[Floats, Slice]:
        """The field in SI units. It is refused if it is all missing."""
        stored, index = self.read_stored(field, parameter)
        if np.isnan(extremes(stored)[0]):
            when = f" at {format_time(self.query.time)}" if self.query.time else ""
            if "oi_surface_store" in field.dataset.attrs:
                raise field.error(f"has no analysis{when}; make that cycle first")
            raise field.error(
                f"has only missing values{when}; check the time and the field's fill value and valid range, "
                f"or name another field with `{parameter.key}`"
            )
        values, unit = to_si(field, stored, parameter)
        return values, Slice(field.name, index, unit.from_si)

    def read_stored(self, field: Field, parameter: Parameter) -> tuple[Floats, dict[str, int]]:
        """The field in its own units, and where it was read."""
        if self.beside(field) or find_layout(field) is None:
            dims = (
                self.frame.dims
                if set(self.frame.dims) <= set(field.dims)
                else field.dims[-len(self.frame.dims) :]
            )
            shape = tuple(field.sizes[dim] for dim in dims)
            if shape == self.frame.shape:
                index, _ = slice_index(field, dims, parameter, self.query)
                values = read_on(field, dims, index)
                if not self.beside(field):
                    names = dict(zip(self.frame.dims, dims, strict=True))
                    values = values[np.ix_(*axis_positions(field, names, self.frame))]
                return field.within_range(values), index
        else:
            layout = layout_of(field)
            index, _ = slice_index(field, layout.dims, parameter, self.query)
            own = read_frame(field, layout, index)
            if listening():
                note_grid(field, own)
            if (moved := aligned(read_on(field, layout.dims, index), own, self.frame)) is not None:
                return field.within_range(moved), index
            shape = own.shape
        sizes = (" x ".join(map(str, sizes)) or "1" for sizes in (shape, self.frame.shape))
        raise field.error(
            "is on another grid than the background: its {} points are not, and do not include, "
            "the background's {}; give the field on the background's grid".format(*sizes)
        )


def reader_for(anchor: Field, parameter: Parameter, query: SliceQuery) -> Reader:
    """A reader on the field's own frame. If the query has no time, it gets the field's only one."""
    layout = layout_of(anchor)
    index, time = slice_index(anchor, layout.dims, parameter, query)
    frame = with_checked_corners(anchor, layout, read_frame(anchor, layout, index))
    frame = with_wrf_mapping(frame, anchor.dataset.attrs)
    if listening():
        if not query.constant:
            unstated = "none is stated; it is taken to be the time that is needed"
            text = "that of a climatology" if query.by_month else format_time(time) if time else unstated
            anchor.note("valid time", text, guessed=not (time or query.by_month))
        note_grid(anchor, frame)
    return Reader(anchor, frame, replace(query, time=query.time or time))


def note_grid(field: Field, frame: Frame) -> None:
    """Say which kind of grid the field is on, and where its corners are."""
    kind = next(
        (own.attrs.get("grid_mapping_name", "projected").replace("_", " ") for own in frame.mapping.values()),
        "",
    )
    plain = "latitude longitude" if frame.lat.shape != frame.lon.shape else "curvilinear"
    sizes = " × ".join(f"{size} {dim}" for dim, size in zip(frame.dims, frame.shape, strict=True))
    field.note("grid", f"{sizes}, {'a list of points' if len(frame.dims) == 1 else kind or plain}")
    lat, lon = np.broadcast_arrays(frame.lat, frame.lon)
    if lat.ndim == 1:
        text = f"from {lat.min():.4f}° N {lon.min():.4f}° E to {lat.max():.4f}° N {lon.max():.4f}° E"
    else:
        text = ", ".join(f"{lat[at]:.4f}° N {lon[at]:.4f}° E" for at in product((0, -1), repeat=2))
    field.note("corners", text)
