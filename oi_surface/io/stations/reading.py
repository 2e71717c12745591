"""Observation files of any format, as one table. `reports` states what each format's reader must do."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from os import PathLike
from pathlib import Path
from time import time_ns
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.config import parse_config
from oi_surface.config.schema import SourceConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.files.decoding import NoDataError, counted, some
from oi_surface.io.stations.blacklist import read_blacklist
from oi_surface.io.stations.formats import FORMATS, Format, detect_format, named_format
from oi_surface.io.stations.measures import CHOICES
from oi_surface.io.stations.reports import EXTRAS, Request, as_source, as_table, ingredients, values_of
from oi_surface.io.stations.station_lists import Stations, place, read_stations
from oi_surface.io.stations.table.names import MEASURED
from oi_surface.units import find_unit
from oi_surface.variables import Variable

__all__ = ["read_blacklist", "read_observations", "read_reports", "read_source"]

log = logging.getLogger(__name__)

Origins = tuple[tuple[str, int], ...]  # for each file in turn: its service, and its number of rows

_CLOCK_TICK_NS = 20_000_000
_MOST_SERVICES = 12  # a glob with more kinds of file name has a file for each station


def read_observations(
    path: str | PathLike[str],
    *,
    variable: str | Mapping[str, Any] | None = None,
    time: str | datetime | None = None,
    **source_keys: Any,
) -> pd.DataFrame:
    """Read observation files as the command does, into a table that `analyse` takes.

    Parameters
    ----------
    path
        A file in any format that the command reads, or a glob such as ``obs/*.csv``.
    variable
        Read only this variable, such as ``"t2m"``. It also says what a column `value` holds. A variable of
        your own is given as in a config: ``{"name": "precipitation", "units": "mm"}``.
    time
        The analysis time, in UTC. It fills in ``{time:...}`` in the paths, and gives SYNOP and METAR their
        year and month. It does not select any rows.
    **source_keys
        Any keys of a source in a config, such as ``stations="stations.csv"``, ``units="cm"`` or
        ``columns={"t2m": "TL"}``.

    Returns
    -------
    pandas.DataFrame
        One row for each observation, in the order of the files, with nothing merged or checked. The columns
        are station, time (UTC), lat, lon and elevation (m), and one for each variable in SI units: t2m, td2m
        and sst in K, rh2m as a fraction, snow_depth in m. Where they are known, name, error, land_fraction,
        revision and source follow. If a file does not say which variable it holds, the column is `value`.
        A file's column of errors is read only if the file has one variable, or `variable` is given.

    Raises
    ------
    ConfigError
        If a key is unknown or has a wrong value.
    InputError
        If a file is missing, damaged or ambiguous.

    Examples
    --------
    >>> observations = read_observations("obs_2026011506.csv")  # doctest: +SKIP
    >>> snow = read_observations("snow_*.csv", variable="snow_depth", units="cm")  # doctest: +SKIP
    """
    # `adaptive` spares a variable of the user's own the statistics, which reading does not need.
    keys = {"variable": variable or "t2m", "adaptive": True, "observations": [{"path": path, **source_keys}]}
    config = parse_config(keys | ({} if time is None else {"time": time}), "read_observations")
    source, record = config.observations[0], config.record if variable else None
    table = read_reports(_paths(source, config.time), source, record, config.time).copy()
    if record:
        table = as_source(table, record.name, source.error).rename(columns={"value": record.name})
    elif source.error:
        table["error"] = table.reindex(columns=["error"])["error"].fillna(source.error)
    table = table.drop(columns=[name for name in EXTRAS if name in table and table[name].isna().all()])
    table.attrs = {}
    return table.assign(source=source.name) if source.name else table


def read_source(source: SourceConfig, variable: Variable, time: datetime | None) -> pd.DataFrame:
    """Read one variable from a source: its observations of all times, with nothing merged or checked.

    Parameters
    ----------
    time
        The analysis time, which fills in the paths and dates the observations that have no full date.

    Returns
    -------
    The columns station, time, lat, lon, elevation, value, error, land_fraction and revision, in SI units, and
    name if the stations' names are known. The table is cached for the next call, so it must not be changed.
    """
    return read_with_origins(source, variable, time)[0]


def read_with_origins(
    source: SourceConfig, variable: Variable, time: datetime | None
) -> tuple[pd.DataFrame, Origins]:
    """What `read_source` gives, and the service that each run of its rows comes from."""
    _check_options(source, variable)
    files = tuple(map(_File.at, _paths(source, time)))
    dated = any(_format(file, source.format).needs_time for file in files)
    lists = _station_lists(source, time) if files else ()
    request = Request(source, variable.name, time if dated else None, variable.own_units or None)
    # A list places a row that has no time at the analysis time. Other readings serve every cycle.
    undated = lists and _joined(files, request)[0]["time"].hasnans
    table = _values(files, lists, request, time if undated else None)
    return table, _origins(_joined(files, request)[1], source)


def read_reports(
    paths: Sequence[Path], source: SourceConfig, variable: Variable | None, time: datetime | None
) -> pd.DataFrame:
    """Read these files with a source's keys, into a column for each variable.

    With a `variable`, only the columns that it needs are read, and a column `value` is taken to hold it.
    """
    _check_options(source, variable)
    name, own_units = (variable.name, variable.own_units or None) if variable else (None, None)
    files, request = tuple(map(_File.at, paths)), Request(source, name, time, own_units)
    table = _placed(files, _station_lists(source, time), request, time)
    return table.assign(**{name: values_of(table, name)}) if name else table


def _paths(source: SourceConfig, time: datetime | None) -> list[Path]:
    if source.path is None:
        raise ConfigError("`observations`: a source has no `path`; give one")
    paths = source.path.matches(time)
    if not paths:
        if not source.optional:
            raise InputError(
                f"{source.path.at(time)}: no such observation file; check the path and the time, "
                "or set `optional: true` if it may be absent"
            )
        log.warning(f"{source.path.at(time)}: no such observation file; going on without it")
    return paths


@dataclass(frozen=True)
class _File:
    """A file in one state: the key under which what was read from it is kept."""

    path: Path
    state: tuple[int, ...]

    @classmethod
    def at(cls, path: Path) -> "_File":
        try:
            status = path.stat()
        except OSError:
            return cls(path, ())  # reading it gives the message
        # A file that was written just now can change again without a new time stamp.
        fresh = time_ns() if abs(time_ns() - status.st_mtime_ns) < _CLOCK_TICK_NS else 0
        return cls(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, fresh))


@dataclass(frozen=True)
class _Summary:
    """What is kept of one file when its rows are joined with those of others."""

    rows: int
    service: str
    absent: Sequence[str]  # the roles in `columns` that it lacks, and that a station list must have


def _check_options(source: SourceConfig, variable: Variable | None) -> None:
    if source.format:
        named_format(source.format)
    if variable and variable.own_units:
        if source.units not in (None, variable.own_units):
            raise ConfigError(
                f"`units`: the values of {variable.name} are never converted; remove `units`, and give the "
                f"observations in {variable.own_units}"
            )
        return
    # A variable that can be derived from others may take their unit.
    quantities = list(CHOICES) if variable is None else [variable.quantity]
    quantities += [MEASURED[name] for name in ingredients(variable.name)] if variable else []
    if source.units and not any(find_unit(source.units, quantity) for quantity in quantities):
        choices = "; ".join(CHOICES[quantity] for quantity in dict.fromkeys(quantities))
        raise ConfigError(f"`units`: '{source.units}' does not fit; write one of {choices}")


def _station_lists(source: SourceConfig, time: datetime | None) -> tuple[_File, ...]:
    paths = [path for listed in source.stations for path in listed.matches(time) or [listed.at(time)]]
    return tuple(map(_File.at, paths))


@lru_cache(maxsize=4096)
def _format(file: _File, name: str | None) -> Format:
    return named_format(name) if name else detect_format(file.path)


@lru_cache(maxsize=8)
def _stations(file: _File, request: Request, by_wmo: bool) -> Stations:
    return read_stations(file.path, request.source, by_wmo)


@lru_cache(maxsize=4)
def _parsed(file: _File, request: Request) -> pd.DataFrame:
    return _format(file, request.source.format).read(file.path, request)


def _read(file: _File, request: Request) -> pd.DataFrame:
    """Read one file. The request is cut down to what matters, so that more requests share one reading."""
    kind = _format(file, request.source.format)
    variable, time = (
        request.variable if kind.needs_variable else None,
        request.time if kind.needs_time else None,
    )
    return _parsed(file, replace(request, variable=variable, time=time))


@lru_cache(maxsize=6)
def _joined(files: tuple[_File, ...], request: Request) -> tuple[pd.DataFrame, dict[_File, _Summary]]:
    """The observations of all files as one table, and a summary of each file that could be read."""
    tables: dict[_File, pd.DataFrame] = {}
    empty: list[tuple[_File, NoDataError]] = []
    for file in files:
        try:
            tables[file] = _read(file, request)
        except NoDataError as error:
            empty.append((file, error))
    for file, fault in empty:
        if not tables and not (request.source.optional and file.state[1:2] == (0,)):
            raise fault
        log.warning(f"{fault}. The file is passed over")
    filled = [tables[file] for file in files if len(tables.get(file, ()))] or [as_table([])]
    table = pd.concat(filled, ignore_index=True) if len(filled) > 1 else filled[0]
    if request.variable and "value" in table:
        named = table.get(request.variable, np.nan)
        table = table.assign(**{request.variable: table["value"].fillna(named)}).drop(columns="value")
    return table, {
        file: _Summary(len(part), part.attrs.get("service", ""), part.attrs.get("absent", ()))
        for file, part in tables.items()
    }


def _placed(
    files: tuple[_File, ...], lists: tuple[_File, ...], request: Request, time: datetime | None
) -> pd.DataFrame:
    """The observations with the positions from the station lists."""
    source, (table, summaries) = request.source, _joined(files, request)
    by_wmo = all(_format(file, source.format).wmo_ids for file in files)
    stations = [_stations(file, Request(source), by_wmo) for file in lists]
    for file, summary in summaries.items():
        for role in set(summary.absent).difference(*(listed.named for listed in stations)):
            raise InputError(
                f"{file.path}: `columns` calls {role} '{source.columns[role]}', but neither this file nor a station "
                "list has such a column; correct `columns`"
            )
    table = place(table, stations, source.position, time)
    has_value = (
        table[[name for name in table if name in ("value", request.variable, *MEASURED)]].notna().any(axis=1)
    )
    if len(unplaced := table["station"][table["lat"].isna() & has_value]):
        where = (
            files[0].path
            if len(files) == 1
            else f"{files[0].path} and {counted(len(files) - 1, 'more file')}"
        )
        remedy = "add them to the station list" if lists else "give a list under `stations`, or `position`"
        names = some([name or "(no id)" for name in unplaced.unique()], 20)
        count = f"{counted(len(unplaced), 'observation')} {'has' if len(unplaced) == 1 else 'have'}"
        log.warning(f"{where}: {count} no valid position: {names}; {remedy}")
    return table


@lru_cache(maxsize=6)
def _values(
    files: tuple[_File, ...], lists: tuple[_File, ...], request: Request, time: datetime | None
) -> pd.DataFrame:
    return as_source(_placed(files, lists, request, time), str(request.variable), request.source.error)


def _origins(summaries: dict[_File, _Summary], source: SourceConfig) -> Origins:
    """Name each file's service: as its header shows it, else by its format, else by its name without digits."""
    formats = {kind: name.upper() for name, kind in FORMATS.items() if name != "csv"}
    known = [
        summary.service or formats.get(_format(file, source.format), "")
        for file, summary in summaries.items()
    ]
    stems = [
        re.sub(r"[\d_. -]*\d[\dTZ_. -]*", "_", file.path.name.partition(".")[0]).strip("_")
        for file in summaries
    ]
    is_open = Path(str(source.path)).name.startswith("*") and len(set(stems)) <= _MOST_SERVICES
    labels = [service or (stem if is_open else "") for service, stem in zip(known, stems, strict=True)]
    return tuple(zip(labels, (summary.rows for summary in summaries.values()), strict=True))
