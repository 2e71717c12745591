"""What each format of gridded files provides. The formats are listed in `gridded.FORMATS`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import xarray as xr


class GridFile(Protocol):
    """A file's variables as they are stored: packed, with times as numbers, and read only when sliced."""

    @property
    def dataset(self) -> xr.Dataset: ...

    def close(self) -> object: ...


class Opened(NamedTuple):
    """A `GridFile` for a format that needs no class of its own."""

    dataset: xr.Dataset
    close: Callable[[], object] = lambda: None


@dataclass(frozen=True)
class GridFormat:
    name: str
    recognises: Callable[[Path, bytes], object]  # from the path and the first bytes; a folder has none
    open: Callable[[Path], GridFile]
    reusable: bool = True  # the dataset is small and can still be read after `close`, so it is remembered
    unpacks: bool = False  # it also reads a compressed file
