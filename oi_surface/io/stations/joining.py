"""A source's files as one table, placed by its station lists. What was read is kept for the next cycle."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from time import time_ns
from typing import NamedTuple

import numpy as np
import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, some
from oi_surface.io.files.understood import note
from oi_surface.io.stations.formats import format_of
from oi_surface.io.stations.reports import READING_KEYS, ObservationFormat, Request, as_source, as_table
from oi_surface.io.stations.station_lists import ListedStations, place, read_stations
from oi_surface.io.stations.table import doubts
from oi_surface.io.stations.table.names import MEASURED
from oi_surface.text import counted

log = logging.getLogger(__name__)

_CLOCK_TICK_NS = 20_000_000


class FileState(NamedTuple):
    """A file in one state: the key under which what was read from it is kept."""

    path: Path
    state: tuple[int, ...]


class FileSummary(NamedTuple):
    """What is kept of one file when its rows are joined with those of others."""

    path: Path
    rows: int
    service: str  # as its header shows it, else its format, unless that is a table
    absent: Sequence[str]  # the roles in `columns` that it lacks, and that a station list must have


@dataclass(frozen=True)
class SourceFiles:
    """The files of one source, and what is wanted of them."""

    files: tuple[FileState, ...]
    lists: tuple[FileState, ...]
    request: Request  # without the time, unless a file needs it
    time: datetime | None

    @classmethod
    def at(cls, paths: Sequence[Path], lists: Sequence[Path], request: Request) -> "SourceFiles":
        files, time = tuple(map(_state, paths)), request.time
        dated = any(_format(file, request.source.format).needs_time for file in files)
        return cls(files, tuple(map(_state, lists)), request if dated else replace(request, time=None), time)

    def summaries(self) -> list[FileSummary]:
        """One for each file that could be read."""
        return _joined(self.files, self.request)[1]

    def values(self) -> pd.DataFrame:
        """The requested variable, as `as_source` gives it."""
        # A list places a row that has no time at the analysis time. Other readings serve every cycle.
        undated = self.lists and _joined(self.files, self.request)[0]["time"].hasnans
        return _values(self if undated else replace(self, time=None))

    def placed(self) -> pd.DataFrame:
        """All that the readers give, with the positions from the station lists."""
        source, (table, summaries) = self.request.source, _joined(self.files, self.request)
        by_wmo = all(_format(file, source.format).wmo_ids for file in self.files)
        stations = [
            _stations(file, Request(source, covariates=self.request.covariates), by_wmo)
            for file in self.lists
        ]
        for summary in summaries:
            for role in set(summary.absent).difference(*(listed.named for listed in stations)):
                raise InputError(
                    f"{summary.path}: `columns` calls {role} '{source.columns[role]}', but neither this file nor "
                    "a station list has such a column; correct `columns`"
                )
        table = place(table, stations, source.position, self.time)
        values = table[[name for name in table if name in ("value", self.request.variable, *MEASURED)]]
        if len(unplaced := table["station"][table["lat"].isna() & values.notna().any(axis=1)]):
            more = f" and {counted(len(self.files) - 1, 'more file')}" if self.files[1:] else ""
            remedy = (
                "add them to the station list" if stations else "give a list under `stations`, or `position`"
            )
            names = some([name or "(no id)" for name in unplaced.unique()], 20)
            count = f"{counted(len(unplaced), 'observation')} {'has' if len(unplaced) == 1 else 'have'}"
            log.warning(
                f"{self.files[0].path}{more}: {count} no valid position: {names}; {remedy}. "
                "`oi-analyse check` shows how the files are read"
            )
        return table


def _state(path: Path) -> FileState:
    try:
        status = path.stat()
    except OSError:
        return FileState(path, ())  # reading it gives the message
    # A file that was written just now can change again without a new time stamp.
    fresh = time_ns() if abs(time_ns() - status.st_mtime_ns) < _CLOCK_TICK_NS else 0
    return FileState(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, fresh))


@lru_cache(maxsize=4096)
def _format(file: FileState, name: str | None) -> ObservationFormat:
    return format_of(file.path, name)


@lru_cache(maxsize=8)
def _stations(file: FileState, request: Request, by_wmo: bool) -> ListedStations:
    return read_stations(file.path, request.source, by_wmo, request.covariates)


@lru_cache(maxsize=4)
def _parsed(file: FileState, request: Request) -> pd.DataFrame:
    kind = _format(file, request.source.format)
    note(file.path, "format", kind.name, "format")
    table = kind.read(file.path, request)
    if "service" not in table.attrs:  # a table has been checked, with a better remedy
        doubts.refuse_swapped(file.path, table["lat"].to_numpy(), table["lon"].to_numpy())
    return table


@lru_cache(maxsize=6)
def _joined(files: tuple[FileState, ...], request: Request) -> tuple[pd.DataFrame, list[FileSummary]]:
    """The observations of all files as one table, and a summary of each file that could be read."""
    tables, summaries, empty = [], [], []
    for file in files:
        kind = _format(file, request.source.format)
        # The request is cut down to what matters, so that more requests share one reading.
        variable = request.variable if kind.needs_variable else None
        try:
            part = _parsed(
                file, replace(request, variable=variable, time=request.time if kind.needs_time else None)
            )
        except NoDataError as error:
            empty.append((file, error))
            continue
        service = part.attrs.get("service", part.attrs.get("label", kind.name.upper()))
        summaries.append(FileSummary(file.path, len(part), service, part.attrs.get("absent", ())))
        tables += [part] if len(part) else []
    for file, fault in empty:
        if not summaries and not (request.source.optional and file.state[1:2] == (0,)):
            raise fault
        log.warning(f"{fault}. The file is passed over")
    kinds = {_format(file, request.source.format) for file in files}
    for key in (key for key in READING_KEYS if kinds and not any(key in kind.keys for kind in kinds)):
        if getattr(request.source, key) not in (None, ()):
            names = " or ".join(sorted(kind.name for kind in kinds))
            log.warning(f"{files[0].path}: `{key}` has no effect on the format {names}; remove it")
    table = pd.concat(tables, ignore_index=True) if tables[1:] else tables[0] if tables else as_table([])
    if request.variable and "value" in table:
        named = table.get(request.variable, np.nan)
        table = table.assign(**{request.variable: table["value"].fillna(named)}).drop(columns="value")
    return table, summaries


@lru_cache(maxsize=6)
def _values(files: SourceFiles) -> pd.DataFrame:
    return as_source(files.placed(), str(files.request.variable), files.request.source.error)
