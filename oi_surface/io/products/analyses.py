"""Reading back a cycle's analysis, whether it is a NetCDF file or one time in a store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import xarray as xr

from oi_surface.errors import ConfigError
from oi_surface.io.grids.gridded import format_of, open_fields
from oi_surface.io.grids.netcdf import NETCDF, read_attributes
from oi_surface.io.products.store.structure import is_store, open_store


@contextmanager
def open_analysis(path: Path, time: datetime | None) -> Iterator[xr.Dataset]:
    """One cycle with its own attributes, as `open_fields` gives its NetCDF file. Only a store needs `time`."""
    if not is_store(path):
        with open_fields(path) as dataset:
            yield dataset
        return
    with open_store(path) as store:
        if time is None:
            if len(store.times) > 1:
                raise ConfigError(f"{path}: this store has {len(store.times)} times; choose one with --time")
            time = next(map(store.time_at, range(len(store.times))), None)
        yield store.dataset(time)


def has_analysis(path: Path, time: datetime | None) -> bool:
    """Whether the cycle is finished. Without a time, whether there is any analysis at the path."""
    if time is None and is_store(path):
        with open_store(path) as store:
            return bool(store.arrays)
    return path.is_file() if time is None else written_at(path, [time]) != [None]


def written_at(path: Path, times: Sequence[datetime]) -> list[float | None]:
    """When each cycle at this path was written, as a file's time stamp; None for one that is not finished."""
    if is_store(path):
        with open_store(path) as store:
            return [store.written_at(time) for time in times]
    try:
        return [path.stat().st_mtime if path.is_file() else None] * len(times)
    except OSError:
        return [None] * len(times)


def analysis_attributes(path: Path, time: datetime) -> dict[str, Any]:
    """A finished cycle's own attributes. This is quicker than opening the analysis."""
    if not is_store(path):
        if format_of(path) is NETCDF:
            return read_attributes(path)
        with open_fields(path) as dataset:
            return dict(dataset.attrs)
    with open_store(path) as store:
        return store.finished_record(time)["attrs"]
