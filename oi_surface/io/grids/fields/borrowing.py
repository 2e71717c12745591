"""Coordinates for a field whose file has none, as ICON's: they come from another file with the same points."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, product

import numpy as np
import xarray as xr

from oi_surface.io.grids.fields.alignment import axis_positions
from oi_surface.io.grids.fields.dimensions import find_layout, geographic
from oi_surface.io.grids.fields.field import Field, fields_of, plain_variable
from oi_surface.io.grids.fields.frame import Frame, read_frame


def placed(field: Field, frames: Iterable[Frame]) -> Field:
    """The field as it is if it says where it lies, or else on the first frame of its shape."""
    for frame in () if find_layout(field) else frames:
        if dims := _matching(field, dict(zip(frame.dims, frame.shape, strict=True))):
            frame = frame.cut(*map(np.argsort, axis_positions(field, dims, frame)))
            field.note(
                "coordinates", "are taken from another file, whose grid has the same shape", guessed=True
            )
            lent = {
                name: plain_variable(tuple(dims[str(dim)] for dim in own.dims), own.values, own.attrs)
                for name, own in (frame.coordinates | frame.mapping).items()
            }
            return Field(field.dataset.assign(lent), field.name)
    return field


def frames_for(field: Field, datasets: Sequence[xr.Dataset]) -> Iterator[Frame]:
    """The frames in these datasets that have the field's shape."""
    others = [other for dataset in datasets for other in fields_of(dataset)]
    for other in chain(others, _joined(others)):
        layout = find_layout(other)
        if layout and _matching(field, {dim: other.sizes[dim] for dim in layout.dims}):
            yield read_frame(other, layout, {})


def _joined(fields: list[Field]) -> Iterator[Field]:
    """An empty field for each latitude and longitude of one shape. DWD delivers the two in separate files."""
    for lat, lon in product(*geographic(fields)):
        if lat.dims and lat.sizes == lon.sizes:
            empty = plain_variable(lat.dims, np.broadcast_to(0, lat.variable.shape), {})
            dataset = xr.Dataset({lat.name: lat.variable, lon.name: lon.variable, "grid": empty})
            dataset.encoding = lat.dataset.encoding
            yield Field(dataset, "grid")


def _matching(field: Field, sizes: dict[str, int]) -> dict[str, str]:
    """The field's name for each of these dimensions: the same if it has them all, or else its last ones."""
    own = tuple(sizes) if set(sizes) <= set(field.dims) else field.dims[-len(sizes) :]
    fits = [field.sizes[dim] for dim in own] == list(sizes.values())
    return dict(zip(sizes, own, strict=True)) if fits else {}
