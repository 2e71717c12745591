"""Observations in a table: a column for each variable, or a row for each measurement (the long form)."""

import logging
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats
from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, read_lines, some
from oi_surface.io.files.understood import note
from oi_surface.io.stations.details import apply_details, details_above
from oi_surface.io.stations.flags import flagged
from oi_surface.io.stations.measures import CHOICES, Cells, measure
from oi_surface.io.stations.reports import (
    PLACE,
    READING_KEYS,
    ObservationFormat,
    Opener,
    Request,
    ingredients,
    values_of,
)
from oi_surface.io.stations.table import doubts
from oi_surface.io.stations.table.names import LIST_ROLES, MEASURED, heading, named
from oi_surface.io.stations.table.sheet import ID_ROLES, Sheet
from oi_surface.io.stations.table.time_columns import Times, read_times
from oi_surface.text import counted
from oi_surface.units import first_unit

log = logging.getLogger(__name__)

SCREEN_HEIGHT_M = 2.0
_HUMIDITY_MISMATCH = 0.25  # between a column with a short name and the humidity that the dew point gives


def table_format(
    name: str, recognises: Callable[[bytes], bool], opener: Opener, sheets: bool = False
) -> ObservationFormat:
    """The record of a format that holds a table, whose columns are then read by the rules here."""
    keys = tuple(key for key in READING_KEYS if key != "sheet" or sheets)
    return ObservationFormat(
        name, recognises, partial(_read, opener), needs_variable=True, keys=keys, open=opener
    )


def open_text(path: Path, source: SourceConfig, numbers: Sequence[str], wanted: Collection[str]) -> Sheet:
    return Sheet(read_lines(path, source.encoding), path, source, numbers)


def _read(opener: Opener, path: Path, request: Request) -> pd.DataFrame:
    """Read a table. The result's `attrs` name its service, and the roles that `columns` did not find."""
    source, variable = request.source, request.variable
    wanted = ("value", variable, *ingredients(variable)) if variable else ("value", *MEASURED)
    sheet = opener(path, source, own_names(request), wanted)
    sheet.describe("columns")
    elements = (*MEASURED, request.variable) if "element" in sheet else ()
    absent = [
        role
        for role, theirs in source.columns.items()
        if theirs and role not in elements and not sheet.was_named(role)
    ]
    for role in absent:
        if not (source.stations and role in LIST_ROLES):
            raise sheet.lacks(f"{role}, which `columns` calls '{source.columns[role]}',", "correct `columns`")
    table = observations_in(sheet, request)
    placed = ("lat" in sheet and "lon" in sheet) or table["lat"].notna().any()
    if request.variable and len(sheet) and not (placed or source.position or source.stations):
        raise sheet.lacks(
            "lat and lon",
            "name them under `columns`, or give `stations` or `position`. They must be in degrees",
        )
    if "lat" in sheet:
        doubts.warn_of_unnamed(sheet, "elevation")
    if not any(role in sheet for role in ID_ROLES):
        doubts.warn_of_unnamed(sheet, "station")
    doubts.warn_of_unused_flags(sheet)
    table.attrs = {"service": sheet.service.name, "absent": absent}
    return table


def own_names(request: Request) -> list[str]:
    """The name of the variable, if the user defined it."""
    return [request.variable] if request.variable and request.own_units else []


def observations_in(sheet: Sheet, request: Request, **further: pd.Series) -> pd.DataFrame:
    """The observations in a table, as `reports` describes them. `further` are columns to carry along."""
    details, covariates = details_above(sheet), sheet.covariates(request.covariates)
    unit, zone = (next((row[role] for row in details if role in row), "") for role in ("unit", "zone"))
    is_long = _is_long(sheet, request)
    found = list(_long_cells(sheet, request) if is_long else _wide_cells(sheet, request, unit))
    values, rejected = _values(sheet, found, request)
    if "value" in sheet and not (is_long or request.variable):
        values |= _unnamed_values(sheet, request, unit)
    if not request.variable and len(values) > 2:
        values.pop("error", None)  # it cannot be in the unit of each variable
    hours = {cells.variable: sheet.service.column(cells.label).hour for cells in found}
    times, keep = read_times(sheet, zone, next(iter(hours.values()), ""))
    positions = sheet.positions()
    doubts.refuse_odd_positions(sheet, positions["lat"], positions["lon"], "columns")
    doubts.drop_row_ids(sheet, positions["lat"], positions["lon"], times)
    table = pd.DataFrame(
        {"station": pd.Series(sheet.ids(), dtype=str), "time": times, **positions, **covariates, **further}
    )
    for role in (role for role in ("name", "wban") if role in sheet):
        table[role] = pd.Series(sheet.text(role), dtype=str)
    if "land_fraction" in sheet:
        table["land_fraction"] = sheet.land_fractions()
    apply_details(table, details)
    table = table.assign(**values)
    _refuse_false_humidity(sheet, found, table)
    if rejected.any():
        keep &= ~rejected | table[[cells.variable for cells in found]].notna().any(axis=1).to_numpy()
    if len(set(hours.values())) > 1:
        table = _one_row_an_hour(
            table[keep], hours, {hour: read_times(sheet, zone, hour)[0][keep] for hour in set(hours.values())}
        )
    elif not keep.all():
        table = table[keep].reset_index(drop=True)
    return _one_row_an_observation(table) if is_long else table


def _values(sheet: Sheet, found: list[Cells], request: Request) -> tuple[dict[str, Floats], Bools]:
    """The variables without the values that their provider flagged, and the rows that had such a value."""
    values: dict[str, Floats] = {}
    rejected, count = np.zeros(len(sheet), bool), 0
    for cells in found:
        measured = measure(sheet, cells, request)
        bad, zero = flagged(sheet, cells)
        measured[cells.variable][zero & np.isnan(measured[cells.variable])] = 0
        bad &= ~np.isnan(measured[cells.variable])
        measured[cells.variable][bad] = np.nan
        rejected, count = rejected | bad, count + int(bad.sum())
        for name, column in measured.items():
            values[name] = np.where(np.isnan(column), values.get(name, np.nan), column)
    if count:
        log.warning(
            f"{sheet.at(rejected.argmax())}: left out {counted(count, 'value')} that the provider flagged "
            "as bad, or as not observed"
        )
    return values, rejected


def _wanted(present: Collection[str | None], variable: str | None) -> list[str]:
    """Those of the table's variables that are needed. The rest are not read, whatever their faults."""
    if variable is None:
        return [name for name in MEASURED if name in present]
    needed = ingredients(variable) if all(name in present for name in ingredients(variable)) else ()
    return [name for name in (variable, *needed) if name in present]


def _is_long(sheet: Sheet, request: Request) -> bool:
    """Whether a column says which variable each row holds. One unknown word in all rows says nothing."""
    if "element" not in sheet or "value" not in sheet:
        return False
    if "value" not in sheet.source.columns or sheet.service.name:
        return True
    elements = set(sheet.text("element"))
    return len(elements) > 1 or any(
        heading(word, request.source.columns).role in MEASURED for word in elements
    )


def _wide_cells(sheet: Sheet, request: Request, unit: str) -> Iterator[Cells]:
    variable = request.variable
    roles = {name: name for name in _wanted([column.role for column in sheet.headings], variable)}
    # `value` wins, unless the variable's own column has as good a name.
    if (
        variable
        and "value" in sheet
        and (variable not in sheet or sheet.rank("value") < sheet.rank(variable))
    ):
        doubts.refuse_unnamed_elements(sheet)
        roles = {variable: "value"}
    if not roles and (variable or "value" not in sheet):
        raise sheet.lacks(
            variable or "any variable", f"say which it is with `columns`: {{{variable or 't2m'}: ITS_NAME}}"
        )
    return (Cells(name, role, sheet.heading(role), unit_above=unit) for name, role in roles.items())


def _unnamed_values(sheet: Sheet, request: Request, unit: str) -> dict[str, Floats]:
    """The column `value`, when no variable was asked for. It is converted only if its unit is given."""
    label = sheet.heading("value")
    spellings = [
        *label.notes,
        *sheet.first_cells("unit"),
        unit,
        sheet.source.units or "",
        sheet.service.column(label).unit,
    ]
    kinds = (kind for spelling in spellings for kind in CHOICES if first_unit([spelling], kind))
    name = {quantity: name for name, quantity in MEASURED.items()}.get(next(kinds, ""), "value")
    values = _values(sheet, [Cells(name, "value", label, unit_above=unit)], request)[0]
    return {"value": values.pop(name), **values}


def _long_cells(sheet: Sheet, request: Request) -> Iterator[Cells]:
    codes, elements = pd.factorize(sheet.text("element"))
    columns = {name: name for name in own_names(request)} | request.source.columns
    labels = [named(sheet.service.interpret(heading(element)), columns) for element in elements]
    wanted = _wanted([label.role for label in labels], request.variable)
    if not wanted and len(sheet):
        what = request.variable or "t2m"
        raise NoDataError(
            f"{sheet.path}: no row for {what} among {some(list(elements), 30)}; say which it is with `columns`: "
            f'{{{what}: ITS_NAME}}, or write `columns`: {{element: ""}} if every row holds it'
        )
    for name in wanted:
        best = min(label.rank for label in labels if label.role == name)
        for code, label in enumerate(labels):
            if (label.role, label.rank) == (name, best):
                note(
                    sheet.path,
                    name,
                    f"the rows of '{some([label.text])}'",
                    "columns",
                    guessed=best >= 1 and label.is_vague,
                )
                yield Cells(name, "value", label, _at_screen_level(sheet, codes == code))


def _at_screen_level(sheet: Sheet, rows: Bools) -> Bools:
    """Of these rows, those at each station's sensor nearest to 2 m, and none at the ground."""
    if "level" not in sheet:
        return rows
    codes, levels = pd.factorize(sheet.text("level"))
    found = (re.search(r"""(?:^|value['"]: ?)(\d+(?:\.\d+)?)""", level) for level in levels)
    height = np.array([float(match[1]) if match else SCREEN_HEIGHT_M for match in found])[codes]
    distance = pd.Series(
        np.where(rows & ((height >= 1) | (height == 0)), abs(height - SCREEN_HEIGHT_M), np.nan)
    )
    return (distance == distance.groupby(sheet.ids()).transform("min")).to_numpy()


def _refuse_false_humidity(sheet: Sheet, found: list[Cells], table: pd.DataFrame) -> None:
    """A short name such as RH has several meanings, so it must agree with the temperature and dew point."""
    for label in (cells.label for cells in found if cells.variable == "rh2m" and not sheet.service.name):
        if label.rank >= 0 and len(label.name) < 3 and not label.notes:
            mismatch = (table["rh2m"] - values_of(table.drop(columns="rh2m"), "rh2m")).abs().dropna()
            if len(mismatch) and mismatch.median() > _HUMIDITY_MISMATCH:
                raise InputError(
                    f"{sheet.path}: '{label.text}' does not agree with the temperature and the dew point, so it may "
                    "not be the humidity; name the column of the humidity with `columns`: {rh2m: ITS_NAME}"
                )


def _one_row_an_hour(table: pd.DataFrame, hours: dict[str, str], times: dict[str, Times]) -> pd.DataFrame:
    """Split the rows whose variables were read at different hours of the day."""
    parts = [
        table.drop(columns=[other for other in hours if other != name])
        .assign(time=times[hour])
        .dropna(subset=name)
        for name, hour in hours.items()
    ]
    joined = pd.concat(parts).rename_axis("row").groupby(["row", "time"], dropna=False).first()
    return joined.reset_index()[list(table)]


def _one_row_an_observation(table: pd.DataFrame) -> pd.DataFrame:
    """Join the measurements of one station and time. A repeated measurement gets a row of its own."""
    names = [name for name in MEASURED if name in table]
    if not names or table.empty:
        return table
    keys = [table[name] for name in PLACE]
    repeat = sum(
        (table[name].notna().groupby(keys, dropna=False).cumsum() - 1).where(table[name].notna(), 0)
        for name in names
    )
    joined = table.assign(repeat=repeat).groupby([*PLACE, "repeat"], dropna=False, sort=False).first()
    return joined.reset_index().drop(columns="repeat")


FORMAT = table_format("csv", lambda head: True, open_text)
