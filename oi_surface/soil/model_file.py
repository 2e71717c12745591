"""Reading a model's file column by column, on the grid of the state and at its time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats, Ints
from oi_surface.errors import InputError
from oi_surface.io.grids.fields import Frame, Wanted
from oi_surface.io.grids.fields.alignment import aligned, same_points
from oi_surface.io.grids.fields.analysed import find_analysed, read_analysed
from oi_surface.io.grids.fields.borrowing import placed
from oi_surface.io.grids.fields.catalogue import Parameter
from oi_surface.io.grids.fields.conversion import to_si
from oi_surface.io.grids.fields.dimensions import layout_of
from oi_surface.io.grids.fields.field import Field, fields_of
from oi_surface.io.grids.fields.finding import find_named, not_found
from oi_surface.io.grids.fields.frame import read_frame
from oi_surface.io.grids.fields.reader import Reader
from oi_surface.io.grids.fields.slicing import SliceQuery, is_member_dim, selects
from oi_surface.io.grids.fields.valid_time import valid_times
from oi_surface.variables import Variable

_UNDEFINED = 1e19  # SURFEX writes 1e20, and does not always declare it
_SOIL_WORDS = {  # the readers speak of a cycle's keys
    r", `background\.lag`": "",
    r"`background\.field`": "`observed.field`",
    r"`background\.": "`state.",
    r"the config's ('.*'); give `variable\.units` the units of the field, or": r"the state's \1;",
    r"\bthe background\b": "the state",
}


class Layers(NamedTuple):
    """A field with a row for each layer, and a column for each grid point."""

    field: Field
    sizes: dict[str, int]  # of the dimensions that hold the layers
    indices: list[dict[str, int]]  # where each row is in the file
    values: Floats

    @property
    def depths(self) -> str:
        """The coordinates of the layers, or else their numbers, to five digits."""
        axes = ((self.field.axis(dim), size) for dim, size in self.sizes.items())
        depths = (axis.read() if axis and axis.numeric else range(size) for axis, size in axes)
        return ", ".join(f"{depth:.5g}" for along in depths for depth in along) or "one"


@contextmanager
def in_soil_words() -> Iterator[None]:
    """Have the readers' messages name the keys of a soil config."""
    try:
        yield
    except InputError as error:
        text = str(error)
        for pattern, replacement in _SOIL_WORDS.items():
            text = re.sub(pattern, replacement, text)
        raise InputError(text) from None


def plain_name(name: str) -> str:
    """A name without FA's dots, which NetCDF and `--set` cannot take."""
    return re.sub(r"\W", "_", name)


def named_field(datasets: list[xr.Dataset], name: str, key: str) -> Field:
    """The field of this name in the first dataset that has it. `key` is where the config names it."""
    parameter = Parameter(name, "other", key=key)
    for dataset in datasets:
        alike = (one for one in fields_of(dataset) if plain_name(one.name) == name)
        if found := find_named(dataset, name, parameter) or next(alike, None):
            return found
    raise not_found(datasets, parameter, name)


@dataclass(frozen=True)
class ModelFile:
    """The state, a perturbed run, a member, a static file or an analysis."""

    dataset: xr.Dataset
    frame: Frame  # the state's
    query: SliceQuery
    _grids: dict[tuple[str, ...], tuple[Frame, Ints | slice]] = field(default_factory=dict)

    def on(self, dataset: xr.Dataset) -> "ModelFile":
        """Another file, to be read on the same grid and at the same time."""
        return ModelFile(dataset, self.frame, self.query)

    def asking(self, **changes: object) -> "ModelFile":
        """The same file, with these parts of its query changed."""
        return replace(self, query=replace(self.query, **changes))  # type: ignore[arg-type]

    def layers(self, found: Field, units: str = "") -> Layers:
        """Every layer of a field, in these units or else in its own."""
        reader, points = self._reader(found)
        found, horizontal = reader.anchor, reader.frame.dims
        times = valid_times(found, horizontal)
        sizes = {
            dim: size
            for dim, size in found.sizes.items()
            if size > 1 and dim not in horizontal + (times.dims if times else ())
            if not (is_member_dim(found, dim) or any(selects(key, found, dim) for key in self.query.select))
        }
        parameter = Parameter(found.name, "other", key="fields", own_units=units or found.text("units"))
        values, indices = np.empty((np.prod([*sizes.values()], dtype=int), np.prod(self.frame.shape))), []
        for row, position in zip(values, np.ndindex(*sizes.values()), strict=True):
            layer = reader.asking(member={**self.query.member, **dict(zip(sizes, position, strict=True))})
            stored, index = layer.read_stored(found, parameter)
            row[:] = to_si(found, stored, parameter)[0].ravel()[points]
            row[np.abs(row) > _UNDEFINED] = np.nan
            indices.append(index)
        return Layers(found, sizes, indices, values)

    def constant(self, found: Field) -> Floats:
        """The layers of a field at the analysis time, or else at its first."""
        return self.asking(constant=True).layers(found).values

    def screen_field(self, variable: Variable, name: str | None) -> tuple[Field, Parameter]:
        return find_analysed(self.dataset, Wanted(variable), name)

    def screen(self, variable: Variable, name: str | None) -> Floats:
        """The model's value of an observed variable, in SI units, found as in a background."""
        found, held_as = self.screen_field(variable, name)
        reader, points = self._reader(found)
        if "values" not in (read := read_analysed(reader, reader.anchor, held_as, Wanted(variable))):
            raise found.error(f"is not the {variable.long_name} itself; name that in `observed.field`")
        return read["values"][0].ravel()[points].astype(float)

    def _reader(self, found: Field) -> tuple[Reader, Ints | slice]:
        """A reader on the field's own grid, and where the state's points are in it."""
        found = placed(found, [self.frame])
        layout = layout_of(found)
        if layout.dims not in self._grids:
            own = read_frame(found, layout, {})
            moved = aligned(np.arange(np.prod(own.shape), dtype=float).reshape(own.shape), own, self.frame)
            if moved is None:
                raise found.error(
                    f"is on another grid than the state: {own.shape} points against {self.frame.shape}, or in "
                    "other places; give it on the model's whole grid"
                )
            same = same_points(own, self.frame)
            self._grids[layout.dims] = own, slice(None) if same else moved.astype(int).ravel()
        own, points = self._grids[layout.dims]
        return Reader(found, own, self.query), points


def member_labels(found: Field) -> list[object]:
    """The labels of a field's members. A field without a dimension for them is one member."""
    for dim in found.dims:
        if is_member_dim(found, dim):
            return axis.raw().tolist() if (axis := found.axis(dim)) else [*range(found.sizes[dim])]
    return [0]
