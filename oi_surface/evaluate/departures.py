"""The tables of `tune` and `verify`: feedback of any format and plain station series, read into one table."""

import logging
import re
from bisect import bisect, insort
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config import Config
from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import read_bytes, read_lines
from oi_surface.io.grids.gridded import is_gridded
from oi_surface.io.products.feedback_file import number_columns, refuse_later_format
from oi_surface.io.stations.reading import read_reports
from oi_surface.io.stations.sources import source_names
from oi_surface.io.stations.table.sheet import Sheet
from oi_surface.io.stations.table.time_columns import read_time_column, read_times
from oi_surface.method.feedback import COLUMNS, TEXT_COLUMNS, TREND_COLUMN, is_related, kinds, upgraded
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import Kind, Stations
from oi_surface.places import is_placed
from oi_surface.units import Unit, find_unit

logger = logging.getLogger(__name__)

Table = Path | pd.DataFrame
ESTIMATES = ("background", "analysis", "leave_one_out")

_TEXTS = ("source", "reason", "variable", "name")
_LOWEST_KELVIN = 150
_WINDOW_MINUTES = 30.0  # without a config
_SHAPE = "a TABLE is a feedback file, or has station,time,lat,lon,elevation,value,background"


def read_departures(
    tables: Sequence[Table], config: Config | None, needs_background: bool, other_variables: bool = False
) -> pd.DataFrame:
    """All the tables' rows, cycle after cycle, with the columns of today's feedback.

    Parameters
    ----------
    config
        Names the variable, so that values can be checked and converted to SI units.
    other_variables
        Keep the feedback of other variables, and do not refuse it.

    Returns
    -------
    There are four more columns: `table` is the position in `tables`, `site` is the station's id or else its
    position, `source_error` is the config's σo for the source, and `complete` marks feedback that has the model's
    values. In the other rows `cycle` is inferred from the times, and `ground.with_ground` adds those values.
    """
    names = [
        str(table) if isinstance(table, Path) else f"table {n}" for n, table in enumerate(tables, start=1)
    ]
    read = {
        name: _read(table, name, config, needs_background) for name, table in zip(names, tables, strict=True)
    }
    if not (filled := {name: table for name, table in read.items() if len(table)}):
        raise InputError(f"{named(tables)}: no row has a time, a position and a value; check the files")
    without = [
        name
        for name, table in filled.items()
        if table["background"].isna().all() and not table["complete"].all()
    ]
    if 0 < len(without) < len(filled):
        raise InputError(f"{without[0]}: it has no `background`, and other tables have; give them apart")
    _require_one_variable(filled, config, other_variables)

    table = pd.concat(
        [one.assign(table=names.index(name)) for name, one in filled.items()], ignore_index=True
    )
    if (inferred := ~table["complete"]).any():
        window = config.selection.window_minutes if config else _WINDOW_MINUTES
        table.loc[inferred, "cycle"] = _cycles(table[inferred], window)
    table["source_error"] = _source_errors(table["source"], config.observations if config else ())
    return _without_repeats(table, tables).sort_values("cycle", kind="stable").reset_index(drop=True)


def by_cycle(table: pd.DataFrame) -> Iterator[tuple[datetime, pd.DataFrame]]:
    """Each cycle's time and rows, in order of time."""
    for _, rows in table.groupby("cycle"):
        yield rows["cycle"].iloc[0].to_pydatetime(), rows


def has_background(table: pd.DataFrame) -> bool:
    """Whether the table of `read_departures` has a background, unlike a series of observations alone."""
    stated = table.get("has_background")
    if stated is not None and 0 < (stated == 0).sum() < len(table):
        raise InputError(
            "some of the cycles were made without a background, and others with one; give them apart"
        )
    return stated is None and bool(table["background"].notna().any())


def named(tables: Sequence[Table]) -> str:
    """The tables, for a message."""
    first = str(tables[0]) if tables and isinstance(tables[0], Path) else "the table"
    return first if len(tables) < 2 else f"{first} and {len(tables) - 1} more"


def _read(source: Table, origin: str, config: Config | None, needs_background: bool) -> pd.DataFrame:
    found, notes = (
        _from_file(source, config) if isinstance(source, Path) else (_from_memory(source, origin), {})
    )
    for name in ("time", "lat", "lon", "value", *(["background"] if needs_background else [])):
        if name not in found or (name == "time" and len(found) and found["time"].isna().all()):
            raise InputError(
                f"{origin}: no column for {name} was found among {', '.join(found.attrs['headings'])}; {_SHAPE}"
            )
    refuse_later_format(found, origin)
    complete, is_feedback = set(COLUMNS) <= set(found), "used" in found or "reason" in found
    if config and not complete:
        units = {
            name: _unit(found[name], notes.get(name, ()), origin, config)
            for name in ("value", *ESTIMATES)
            if name in found
        }
        found = found.assign(**{name: unit.to_si(found[name]) for name, unit in units.items()})
        found["error"] = found.get("error", np.nan) * units["value"].scale

    trend = {name: TREND_COLUMN + name for name in (config.trend if config else ())}
    found = found.rename(columns={name: column for name, column in trend.items() if column not in found})
    further = [name for name in found if name not in COLUMNS and (complete or name in trend.values())]
    table = found.reindex(columns=[*COLUMNS, *further])
    table = table.assign(
        **{name: table[name].astype(object).fillna("").astype(str) for name in ("station", *_TEXTS)}
    )
    table["reason"] = table["reason"].str.lower()
    table["used"] = table["used"] != 0 if "used" in found else table["reason"] == ""
    table.loc[~table["used"] & (table["reason"] == ""), "reason"] = "oi"  # rejected, and not said why
    if complete:
        table["cycle"] = table["cycle"].fillna(table["time"].min())
        if table["cycle"].isna().any():
            raise InputError(f"{origin}: this feedback has no time; give the analysis a `time`")
    else:
        table = _completed(table, origin, is_feedback, config)
    table["site"] = table["station"].where(table["station"] != "", Stations.from_table(table).keys())
    if not is_feedback:  # every row of a plain series is a station's, whatever its source is called
        table = table.assign(kind="station", true_source=table["source"])
    table = upgraded(table).fillna({"true_source": ""})
    return table.assign(complete=complete)[kinds(table) != Kind.SUPER]


def _completed(table: pd.DataFrame, origin: str, is_feedback: bool, config: Config | None) -> pd.DataFrame:
    """The rows of a plain series or of format 1 that can be analysed again, with what they do not state."""
    whole = table[["time", "value"]].notna().all(axis=1) & is_placed(table["lat"], table["lon"])
    if table["background"].notna().any():
        whole &= table["background"].notna() | ~table["reason"].isin(CHECKED)
    if not is_feedback and not whole.all():
        logger.warning(
            "%s: %d rows lack a time, a position or a number, and are skipped", origin, sum(~whole)
        )
    table = table[whole & table["reason"].isin([*CHECKED, "gross", "blacklist"])]
    observed = Stations.from_table(table)
    table = table.assign(
        source=table["source"].replace("", "observations" if is_feedback else Path(origin).name),
        elevation=observed.elevation,
        land_fraction=observed.land_fraction,
        error=observed.own_error,
        own_error=observed.own_error,
        model_value=table["background"],
        bias=0.0,
        cycle=table["time"],
        variable="",
    )
    if is_feedback and len(table):
        # A source's commonest σo came from the config of the day. Any other is the row's own.
        usual = table.groupby("source")["error"].transform(lambda errors: errors.mode().min())
        table["own_error"] = table["error"].where(table["error"] != usual)
        # A feedback file is of one cycle, unless several files were joined.
        if table[table["used"]].duplicated(["station", "lat", "lon"]).mean() < 0.1:
            usual_time = pd.Timestamp(table["time"].mode().quantile(0.5, interpolation="nearest"))
            table["cycle"] = _hour_of_file(Path(origin), usual_time, config) if config else usual_time
    return table


def _hour_of_file(path: Path, usual: pd.Timestamp, config: Config) -> pd.Timestamp:
    """The nearest hour, if its feedback would have this name: METARs of 05:50 belong to the cycle of 06 UTC."""
    template, hour = config.output.feedback, usual.round("h")
    if not template or not template.needs_time or "${" in template.text:
        return usual
    is_near = abs(hour - usual) <= pd.Timedelta(minutes=config.selection.window_minutes)
    return hour if is_near and template.at(hour).name == path.name else usual


def _from_memory(table: pd.DataFrame, origin: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{origin}: should be a path, a DataFrame or a Result, not a {type(table).__name__}")
    table = table.reset_index(drop=True)
    for name in table:
        try:
            if name in ("time", "cycle"):
                table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.tz_convert(None)
            elif name in ("station", *_TEXTS):
                table[name] = table[name].convert_dtypes().astype(str).where(table[name].notna(), "")
            elif name in COLUMNS:
                table[name] = table[name].astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{origin}: the column `{name}` cannot be read: {error}") from None
    table.attrs = {"headings": list(map(str, table))}
    return table


def _from_file(path: Path, config: Config | None) -> tuple[pd.DataFrame, dict[str, Sequence[str]]]:
    """The columns that we know, and the notes in their headings, which may be units."""
    if path.exists() and is_gridded(path):
        raise InputError(f"{path}: this is a gridded file; give feedback files, or to tune, add --forecasts")
    if b",last_misfit," in read_bytes(path, 1000):
        raise InputError(f"{path}: this is a memory file; give only feedback files")
    numbers = [name for name in number_columns(path) if name not in ("lat", "lon", "elevation")]
    numbers += config.trend if config else ()
    try:
        sheet = Sheet(read_lines(path), path, SourceConfig(), numbers, TEXT_COLUMNS)
        times, readable = read_times(sheet)
        if config and "value" not in sheet and "background" not in sheet:  # such as the output of `obs`
            observed = read_reports([path], SourceConfig(), config.record, None)
            observed.attrs = {"headings": [heading.text for heading in sheet.headings]}
            return observed.rename(columns={config.variable: "value"}).reset_index(drop=True), {}
        table = pd.DataFrame({"station": pd.Series(sheet.ids(), dtype=str), "time": times})
        table = table.assign(**{name: cells for name, cells in sheet.positions().items() if name in sheet})
        table = table.assign(**{name: sheet.numbers(name) for name in numbers if name in sheet})
        table = table.assign(
            **{name: pd.Series(sheet.text(name), dtype=str) for name in TEXT_COLUMNS if name in sheet}
        )
        if "cycle" in sheet:
            table["cycle"] = read_time_column(sheet, "cycle")
    except InputError as error:
        hint = ". A TABLE takes no keys: save it as plain CSV, with ISO times and SI units"
        raise InputError(f"{error}{hint if '`' in str(error) else ''}") from None
    table = table[readable].reset_index(drop=True)
    table.attrs = {"headings": [heading.text for heading in sheet.headings]}
    return table, {name: sheet.heading(name).notes for name in ("value", *ESTIMATES) if name in sheet}


def _unit(column: pd.Series, notes: Sequence[str], origin: str, config: Config) -> Unit:
    """The heading's unit, else SI, else °C or percent if only that makes sense. A depth is never guessed."""
    quantity, values = config.record.quantity, column.dropna()
    stated = [unit for note in notes if (unit := find_unit(note, quantity))]
    guesses = [Unit()] if quantity == "length" else [Unit(), config.record.everyday[1]]
    if quantity == "temperature" and values.between(0, 1.5).all():  # a humidity, and no temperature in °C
        guesses = [Unit()]
    for unit in stated or guesses:
        if len(values) < 3 or unit.to_si(values).between(*config.qc.gross).mean() >= 0.5:
            return unit
    low, high = config.qc.gross
    raise InputError(
        f"{origin}: most numbers under `{column.name}`, such as {values.median():g}, are outside `qc.gross` "
        f"({low:g} to {high:g}); give a TABLE of {config.variable} in SI units ({config.record.units})"
    )


def _require_one_variable(
    tables: Mapping[str, pd.DataFrame], config: Config | None, others_allowed: bool
) -> None:
    own = {name: table[~is_related(table)] for name, table in tables.items()}
    stated = {
        variable: name for name, table in own.items() for variable in table["variable"].unique() if variable
    }
    wanted = config.variable if config else next(iter(stated), "")
    if (others := sorted(set(stated) - {wanted})) and not others_allowed:
        of = f"the config analyses {wanted}" if config else f"{stated[wanted]} is of {wanted}"
        raise InputError(
            f"{stated[others[0]]}: this is feedback of {others[0]}, and {of}; give the files of one variable only"
        )
    kinds = {
        table["value"].median() > _LOWEST_KELVIN: name
        for name, table in own.items()
        if not table["complete"].all()
    }
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} holds temperatures in K, and {kinds[False]} something else; "
            "give the files of one variable only"
        )


def _source_errors(names: pd.Series, sources: Sequence[SourceConfig]) -> pd.Series:
    """The config's σo for each row's source. The files of a glob may have been named after their services."""
    errors = {name: source.error for name, source in zip(source_names(sources), sources, strict=True)}
    globs = [source for source in sources if not source.name and re.search(r"[*?[]", str(source.path))]
    unknown = globs[0].error if len(globs) == 1 else None
    return names.map({name: errors.get(name, unknown) or np.nan for name in names.unique()}).astype(float)


def _cycles(table: pd.DataFrame, window_minutes: float) -> pd.Series:
    """Group observations that are close in time into one cycle, unless they are mostly of the same stations."""
    window, sites = pd.Timedelta(minutes=window_minutes), table["site"].to_numpy(object)
    members: dict[pd.Timestamp, set[str]] = {}
    cycles: list[pd.Timestamp] = []
    joined = {}
    codes, times = pd.factorize(table["cycle"], sort=True)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for time, rows in sorted(zip(times, groups, strict=True), key=lambda group: -len(group[1])):
        own, place = set(sites[rows]), bisect(cycles, time)
        cycle = min(cycles[max(place - 1, 0) : place + 1], key=lambda other: abs(other - time), default=None)
        if cycle is None or abs(cycle - time) > window or 2 * len(own & members[cycle]) > len(own):
            insort(cycles, cycle := time)
        members.setdefault(cycle, set()).update(own)
        joined[time] = cycle
    return table["cycle"].map(joined)


def _without_repeats(table: pd.DataFrame, tables: Sequence[Table]) -> pd.DataFrame:
    """One row for each station and cycle, since two alike would pass for perfect observations.

    Within one complete feedback table, the cycle has settled that already.
    """
    table = table.sort_values("used", ascending=False, kind="stable")
    keys = table[["variable", "cycle", "site"]].assign(
        lat=table["lat"].round(2),
        lon=table["lon"].round(2),
        value=table["value"].where(table["station"] == "", 0),
        kind=table["kind"],
    )
    groups = table.groupby(keys.groupby(list(keys), dropna=False).ngroup())
    repeated = (groups.cumcount() > 0) & (
        ~table["complete"] | (table["table"] != groups["table"].transform("first"))
    )
    conflicting = repeated & ~np.isclose(table["value"], groups["value"].transform("first"))
    if len(tables) > 1 and conflicting.mean() > 0.1:
        raise InputError(
            f"{named(tables)}: {conflicting.sum()} rows give another value for a station and time that is there "
            "already; give the files of one variable only"
        )
    if count := (repeated & table["reason"].isin(CHECKED)).sum():
        logger.warning("%d rows repeat a station and time, and are skipped", count)
    return table[~repeated].sort_index()
