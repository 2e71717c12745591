"""The observations that `verify` scores: as the tables give them, or analysed again under a config."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.config import Config
from oi_surface.cycle.files import read_station_lists
from oi_surface.errors import ConfigError, InputError, OIError
from oi_surface.evaluate.departures import Table, by_cycle, has_background, named, read_departures
from oi_surface.evaluate.model_at_stations import with_ground
from oi_surface.method.analysis import analyse_stations
from oi_surface.method.checks.selection import in_window
from oi_surface.method.checks.sequence import StationLists
from oi_surface.method.feedback import (
    TREND_COLUMN,
    feedback_table,
    is_measured,
    is_related,
    kinds,
    stations_of,
)
from oi_surface.method.reasons import CHECKED, PASSED
from oi_surface.method.stations import Kind
from oi_surface.times import format_time
from oi_surface.variables import VARIABLES, Variable, own_variable

logger = logging.getLogger(__name__)

_RECOMPUTED = (
    "error",
    "background",
    "analysis",
    "leave_one_out",
    "background_error",
    "leave_one_out_error",
    "bias",
    "used",
    "reason",
)


@dataclass(frozen=True)
class Verified:
    """The stations' observations of many cycles.

    `table` has the columns of `read_departures`. Two more say which rows are scored: `passed` marks those that
    passed the checks in the given tables, and `checked` all that reached the background check there. So the
    tables alone decide, and no config gains by rejecting the hard ones.
    """

    table: pd.DataFrame
    recomputed: bool
    statistics: dict[str, dict[str, Any]]  # those that each cycle used, if it was analysed again
    blacklisted: list[str]
    variable: Variable


def verified_table(tables: Sequence[Table], config: Config | None) -> Verified:
    """Read the tables. With a config, take each cycle through `analyse_stations` again, in order of time."""
    table = read_departures(tables, config, needs_background=config is None)
    config = config and config.assuming_background(has_background(table))
    possible = table["value"].between(*config.qc.gross) if config else True
    table = table.assign(
        passed=table["reason"].isin(PASSED) & possible, checked=table["reason"].isin(CHECKED) & possible
    )
    blacklisted = set(table["station"][table["reason"] == "blacklist"])
    statistics: dict[str, dict[str, Any]] = {}
    if config:
        table, statistics = _analysed_again(table, config)
        blacklisted |= set(table["station"][table["reason"] == "blacklist"])
    else:  # in format 1, the member of a super-observation was not left out of it
        table["leave_one_out"] = table["leave_one_out"].where(
            table["complete"] | (table["reason"] != "superob")
        )
    table = table[is_measured(table)]
    if not table["passed"].any():
        raise InputError(f"{named(tables)}: every observation was rejected, so there is nothing to score")
    return Verified(table, config is not None, statistics, sorted(blacklisted), _variable(table, config))


def _variable(table: pd.DataFrame, config: Config | None) -> Variable:
    """A plain series and format 1 do not name their variable, and are shown in their own unit."""
    name = table["variable"].max()
    if config or (name in VARIABLES and table["complete"].all()):
        return config.record if config else VARIABLES[name]
    return own_variable(name or "observations", "", None, None)


def station_lists(config: Config, time: datetime) -> StationLists:
    """The config's blacklist and trusted stations. The config may be for another machine, without its files."""
    try:
        return read_station_lists(config.model_copy(update={"time": config.time or time}))
    except OIError as error:
        logger.warning("%s. Going on without the lists of stations", error)
        return StationLists()


def _analysed_again(table: pd.DataFrame, config: Config) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    table = with_ground(table, config)
    _check_what_is_lacking(table, config)
    for key in _keys_beyond_reach(table, config):
        logger.warning(
            "`%s` differs from that of the cycles, and has no effect here, since the tables keep too little; "
            "make the cycles again with --trial to try it",
            key,
        )
    lists, memory, statistics, parts = station_lists(config, table["cycle"].max()), None, {}, []
    settings = config.settings
    for time, rows in by_cycle(table):
        stations = stations_of(rows, config.trend)
        if cover := config.snow.cover:
            new_snow = (stations.kind == Kind.PSEUDO) & (stations.value > 0)
            stations = replace(stations, value=np.where(new_snow, cover.depth, stations.value))
        wanted = (stations.related <= len(config.related)) & (
            (stations.kind != Kind.PSEUDO) | bool(config.snow.cover)
        )
        timely = in_window(stations.time, time, config.selection.window_minutes)
        wanted &= timely | ~stations.measured | ~rows["complete"].to_numpy()
        found = analyse_stations(stations.take(wanted), settings, time, lists, memory)
        memory, statistics[format_time(time)] = found.memory, found.weights.covariance.settings()
        # The stations keep their order, and come before the rows that the analysis adds.
        index = rows.index[wanted & stations.measured]
        parts.append(feedback_table(found, settings, time)[: len(index)].set_index(index))
    again = pd.concat(parts)
    return table.loc[again.index].assign(**{name: again[name] for name in _RECOMPUTED}).astype(
        {"used": bool}
    ), statistics


def _keys_beyond_reach(table: pd.DataFrame, config: Config) -> list[str]:
    """The keys that act before the feedback is made, and for which the cycles had another value."""
    rows, wanted, keys = table[table["complete"]], dict(config.settings.before_stations), set()
    window = "selection.window_minutes"
    usual_minutes = config.record.defaults["selection"]["window_minutes"]
    for text in rows.get("made_with", pd.Series("", rows.index)).fillna("").unique():
        made = dict(pair.split("=", 1) for pair in text.split("; ") if "=" in pair)
        if (kinds(rows) == Kind.PSEUDO).any():
            made["snow.cover"] = "on"
        differing = {key for key in made | wanted if made.get(key) != wanted.get(key)}
        # A config for `verify` need not describe the files, and what it leaves out can be dropped from the tables.
        keys |= {key for key in differing if key in wanted or not key.startswith(("background.", "errors."))}
        if config.selection.window_minutes <= float(made.get(window, usual_minutes)):
            keys.discard(window)
    if not config.snow.cover:
        keys = {key for key in keys if not key.startswith("snow.cover")}
    if rows["model_land_fraction"].isna().all():
        keys.discard("correlation.land_sea")
    if not (rows["format"] > 2).all():  # earlier formats do not say, and `with_ground` reads this field
        keys.discard("errors.background")
    return sorted(keys)


def _check_what_is_lacking(table: pd.DataFrame, config: Config) -> None:
    """A setting that the tables cannot serve must not be ignored in silence."""
    placed = table[table["model_value"].notna()]
    if isinstance(config.errors.background, str) and placed["model_error"].isna().any():
        raise ConfigError(
            f"`errors.background` names the field `{config.errors.background}`, and the background cannot be read; "
            "fix `background.path`, or give a number with --set errors.background=1.5"
        )
    of_height = {
        "lapse_rate": "lapse_rate" not in config.optional_terms and config.has_background,
        "qc.max_height_difference_m": config.qc.max_height_difference_m,
        "errors.height": config.errors.height,
    }
    has_altitude = placed["complete"].all() and placed["model_altitude"].notna().any()
    lacking = {key: "the model's altitude" for key, is_on in of_height.items() if is_on and not has_altitude}
    if config.lapse_rate == "local" and has_altitude and "lapse_rate" not in table:
        raise ConfigError(
            "`lapse_rate: local` needs the background's own rates, which this feedback lacks; make the cycles "
            "with it, or give a number with --set lapse_rate=-0.0065"
        )
    if config.ensemble and config.ensemble.weight and "member_1" not in table:
        lacking["ensemble"] = "the members"
    if config.related and not is_related(table).any():
        lacking["related"] = "the rows of the other variable"
    lacking |= {f"trend: {name}": "that column" for name in config.trend if TREND_COLUMN + name not in table}
    if config.memory and config.memory.carry:
        logger.warning(
            "the tables lack the model at silent stations, so the scores of the analysis leave out the field that "
            "`memory.carry` adds; those of leave-one-out are as in the cycle"
        )
    for key, what in lacking.items():
        logger.warning("the tables lack %s, so `%s` has no effect here", what, key)
