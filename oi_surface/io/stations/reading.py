"""The ways to read a source: they check its keys and find its files, which `joining` then reads."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.config import parse_config
from oi_surface.config.schema import SourceConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.stations.formats import named_format
from oi_surface.io.stations.joining import SourceFiles
from oi_surface.io.stations.measures import CHOICES
from oi_surface.io.stations.reports import COVARIATE, EXTRAS, Request, as_source, ingredients, values_of
from oi_surface.io.stations.table.names import MEASURED
from oi_surface.units import find_unit
from oi_surface.variables import Variable

log = logging.getLogger(__name__)


def read_observations(
    path: str | PathLike[str],
    *,
    variable: str | Mapping[str, Any] | None = None,
    time: str | datetime | None = None,
    trend: Sequence[str] = (),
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
    trend
        The names of further columns of numbers to keep, for a config's `trend`.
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
    keys: dict[str, Any] = {"variable": variable or "t2m", "adaptive": True, "trend": trend}
    keys |= {"observations": [{"path": path, **source_keys}]}
    config = parse_config(keys | ({} if time is None else {"time": time}), "read_observations")
    source, record = config.observations[0], config.record if variable else None
    table = source_files(source, record, config.time, covariates=config.trend).placed().copy()
    if record:
        table = as_source(table, record.name, source.error).rename(columns={"value": record.name})
    elif source.error:
        table["error"] = table.reindex(columns=["error"])["error"].fillna(source.error)
    table = table.drop(columns=[name for name in EXTRAS if name in table and table[name].isna().all()])
    named = {COVARIATE + name: name for name in config.trend if name not in table}
    table = table.rename(columns=named).drop(
        columns=[COVARIATE + name for name in config.trend], errors="ignore"
    )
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
    return source_files(source, variable, time).values()


def read_reports(
    paths: Sequence[Path], source: SourceConfig, variable: Variable | None, time: datetime | None
) -> pd.DataFrame:
    """Read these files with a source's keys, into a column for each variable.

    With a `variable`, only the columns that it needs are read, and a column `value` is taken to hold it.
    """
    table = source_files(source, variable, time, paths).placed()
    return table.assign(**{variable.name: values_of(table, variable.name)}) if variable else table


def source_files(
    source: SourceConfig,
    variable: Variable | None,
    time: datetime | None,
    paths: Sequence[Path] | None = None,
    covariates: Sequence[str] = (),
) -> SourceFiles:
    """A source's files at this time, or else these `paths`, with what is wanted of them."""
    _check_options(source, variable)
    name, own_units = (variable.name, variable.own_units or None) if variable else (None, None)
    paths = _paths(source, time) if paths is None else paths
    lists = [path for listed in source.stations for path in listed.matches(time) or [listed.at(time)]]
    return SourceFiles.at(
        paths, lists if paths else [], Request(source, name, time, own_units, covariates=tuple(covariates))
    )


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
