"""What it takes to write changed fields into a copy of a model's file, in any format."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from oi_surface.arrays import Floats


class Change(NamedTuple):
    """New values for one horizontal slice of a field."""

    name: str
    position: Mapping[str, int]  # along the other dimensions
    dims: tuple[str, ...]  # of the values
    values: Floats  # in the field's own units; NaN where it stays as it is


class Updater(NamedTuple):
    """How one format is changed."""

    format: str  # the name of its `GridFormat`
    # From the source, to the target, with these changes, and labelled as an analysis if a time is given.
    write: Callable[[Path, Path, Sequence[Change], datetime | None], None]
