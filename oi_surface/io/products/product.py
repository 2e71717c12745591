"""What a cycle has made, and the record of one kind of output. `outputs.py` lists the records."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.io.grids.fields import Background, Frame
from oi_surface.variables import Variable


@dataclass(frozen=True)
class Made:
    """Everything that the outputs of one cycle are written from."""

    variable: Variable
    time: datetime | None  # None only without a background, and never for a store
    analysis: xr.Dataset  # rounded, if `output.precision` is set
    feedback: pd.DataFrame
    summary: dict[str, Any]
    memory: pd.DataFrame | None
    sites: pd.DataFrame | None
    background: Background
    background_file: Path | None
    on_model_grid: Callable[[], dict[str, Floats]]  # the fields on the background's whole grid, never rounded
    label_as_analysis: bool
    members: Callable[[], xr.Dataset]  # analyses every member of the ensemble
    batch_times: Callable[[], list[int]]  # that go to the same store, in seconds since 1970
    finished: float = field(default_factory=perf_counter)


@dataclass(frozen=True)
class Product:
    """One kind of output. It has either `write` or `add`."""

    key: str  # under `output`, or "memory"
    write: Callable[[Made, Path], object] | None = None  # fills a temporary file, which is renamed later
    # For a folder: this prepares the cycle, and adds it when the block ends without an error.
    add: Callable[[Made, Path], AbstractContextManager[None]] | None = None
    suffixes: tuple[str, ...] = ()  # the record is only for names that end so
    needs: tuple[str, str, str] | None = None  # an optional module, its extra, and what it is for
    check_grid: Callable[[Frame, Path], object] | None = None  # refuses a grid that the format cannot hold
