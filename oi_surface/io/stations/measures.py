"""From a table's column to values in SI units: its unit and its codes."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import some
from oi_surface.io.files.understood import note as tell
from oi_surface.io.stations.reports import Request
from oi_surface.io.stations.table import doubts
from oi_surface.io.stations.table.names import MEASURED, Heading, heading, plain
from oi_surface.io.stations.table.sheet import Sheet, Texts
from oi_surface.text import counted
from oi_surface.units import Unit, find_unit, first_unit, is_same_unit, spelling_of
from oi_surface.variables import VARIABLES

log = logging.getLogger(__name__)

# quantity: {unit: the numbers that suggest it}. Any depth is plausible in some unit, so none is guessed.
_TELLING: dict[str, dict[str, tuple[float, float]]] = {
    "temperature": {"K": (150, 350), "degC": (-95, 60)},
    "fraction": {"fraction": (0, 1.5), "percent": (1.5, 110)},
}
_TENTHS = find_unit("0.1 degC", "temperature")
_FAHRENHEIT_ONLY = (60, 135)
_COULD_BE_FAHRENHEIT = 13  # a median above this is as likely a cold day in °F as a warm one in °C
CHOICES = {
    "temperature": "K, degC, 0.1 degC or degF",
    "fraction": "fraction or percent",
    "length": "m, cm, mm or in",
}

# Notes in a heading that give the sensor's height or a period, and say nothing of the unit
_NOT_A_UNIT = re.compile(r"|dogn|(.*\D)?2m|\d*(h|t|d|min)|hourly|daily|instant")
_AMERICAN = re.compile(r"(?i)[(\[_ ](°|deg_?)?(f|fahrenheit|mph|inhg)[)\]]?$")


@dataclass(frozen=True)
class Cells:
    """The cells of a table that hold one variable."""

    variable: str
    role: str  # of their column
    label: Heading  # what the table calls the variable: the column's heading, or the rows' element
    rows: Bools | None = None  # None for all
    unit_above: str | None = None  # as given above the table


def measure(sheet: Sheet, cells: Cells, request: Request) -> dict[str, Floats]:
    """Read one variable in SI units, with its `error` unless another variable was asked for.

    The unit is the first that is given: beside the number, in a column of units, in the heading, above the
    table, by `units`, or by the service's record. Failing all those, the numbers themselves may show it.
    """
    name, described = cells.variable, sheet.service.column(cells.label)
    if not described.flag:
        doubts.refuse_packed_codes(sheet, cells.label)
    stated = [*cells.label.notes, *sheet.heading(cells.role).notes, cells.unit_above or ""]
    in_tenths = MEASURED.get(name) == "temperature" and _TENTHS in (
        find_unit(word, "temperature")
        for word in {*stated, described.unit, sheet.source.units or "", *sheet.first_cells("unit")}
    )
    values, beside = sheet.numbers_and_units(cells.role, cells.rows, name, in_tenths)
    if in_tenths and not (sheet.source.missing or sheet.service.missing) and (values == -99).any():
        log.warning(
            f"{sheet.at((values == -99).argmax())}: -99 is read as -9.9 °C; list the file's codes for a missing "
            "value under `missing`, with -99 if it is one"
        )
    for coded, meaning in [(values == code, meaning) for code, meaning in described.codes.items()]:
        values[coded] = np.nan if meaning is None else meaning
    if name in VARIABLES and VARIABLES[name].snowpack:
        clear_bare_ground(sheet, values)
    if described.daily_mean and not np.isnan(values).all():
        log.warning(f"{sheet.path}: '{cells.label.text}' is a daily mean, and not an observation at one time")
    spellings = sheet.text("unit") if cells.role == "value" else _units_in_a_column(sheet, cells)
    if beside is not None:
        spellings = np.where(beside != "", beside, spellings)
    codes, distinct = pd.factorize(spellings)
    scale, offset = np.ones(len(sheet)), np.zeros(len(sheet))
    for index, spelling in enumerate(distinct):
        if (these := (codes == index) & ~np.isnan(values)).any():
            said = [str(spelling)] if spelling else [*cells.label.notes, *sheet.heading(cells.role).notes]
            unit, origin = _unit(sheet, cells, said, values[these], request)
            shown = (
                spelling_of(unit, MEASURED[name])
                if name in MEASURED
                else request.own_units or "not converted"
            )
            tell(
                sheet.path,
                f"unit of {name}",
                f"{shown}, {origin or 'by the size of the values'}",
                "units",
                not origin,
            )
            scale[these], offset[these] = unit.scale, unit.offset
    measured: dict[str, Floats] = {name: values * scale + offset}
    if request.variable in (name, None) and "error" in sheet:
        own = first_unit(sheet.heading("error").notes, MEASURED.get(name, ""))
        measured["error"] = sheet.numbers("error", cells.rows) * (own.scale if own else scale)
    return measured


def _units_in_a_column(sheet: Sheet, cells: Cells) -> Texts:
    """Each row's unit under a heading such as `temperature_unit`, for a variable whose own heading gives none."""
    name, quantity = cells.label.name, MEASURED.get(cells.variable, "")
    headings = [f"{name} unit", f"{name} units", f"unit {name}", f"units {name}"]
    headings += ["unit", "units"] if quantity in _TELLING else []  # a length there may be the elevation's
    for text in headings if quantity and not first_unit(cells.label.notes, quantity) else ():
        if (column := sheet.text_under(text)) is not None:
            known = [word for word in column.unique() if word and find_unit(word, quantity)]
            return column.where(column.isin(known), "").to_numpy(object)
    return np.full(len(sheet), "", object)


def _unit(sheet: Sheet, cells: Cells, said: list[str], values: Floats, request: Request) -> tuple[Unit, str]:
    """The unit, and who says so, which is empty if it is guessed."""
    place = f"{sheet.path}, column '{some([cells.label.text])}'"
    usual = sheet.service.column(cells.label).unit
    if sheet.service.whole_numbers and (values % 1).any():
        usual = ""
    elif (
        usual
        and (ids := sheet.service.other_unit_ids)
        and any(re.fullmatch(ids, one) for one in set(sheet.ids()))
    ):
        usual = usual if usual == "%" else "unknown"
    if cells.variable not in MEASURED:
        _check_own_unit(place, [*said, usual, sheet.source.units or ""], sheet.service.name, request)
        return Unit(), "as the variable is defined"
    quantity = MEASURED[cells.variable]
    remedy = f"set `units` to {CHOICES[quantity]}"
    configured, known = find_unit(sheet.source.units or "", quantity), find_unit(usual, quantity)
    if unit := first_unit([*said, cells.unit_above or ""], quantity):
        if quantity == "fraction" and unit.scale < 1 and values.max() <= 1.5 and (values % 1).any():
            if configured:
                return configured, "as the config says"
            raise InputError(
                f"{place}: the file says percent, but the values look like fractions, as when a spreadsheet "
                f"shows 0.85 as 85%; {remedy}"
            )
        if configured and configured != unit:
            log.warning(
                f"{place}: `units` is {sheet.source.units}, but the file gives another, which is used"
            )
        return unit, "as the file says"
    if known and configured and known != configured:
        if known.offset == configured.offset and usual.startswith("0.1"):  # both say Celsius
            return known, f"as usual for {sheet.service.name}"
        log.warning(
            f"{place}: {sheet.service.name} gives this in {usual}, but it is read in "
            f"{sheet.source.units}, as `units` says"
        )
    if unit := configured or known:
        return unit, "as the config says" if configured else f"as usual for {sheet.service.name}"
    if strange := [note for note in said if note == "%" or not _NOT_A_UNIT.fullmatch(plain(note))]:
        raise InputError(
            f"{place}: '{some(strange[:1])}' is not a unit of {quantity} that is known; {remedy}"
        )
    if usual not in ("", "unknown"):
        raise InputError(
            f"{place}: `service` gives '{some([usual])}', which is not a unit of {quantity}; write {CHOICES[quantity]}"
        )
    if usual:
        raise InputError(
            f"{place}: {sheet.service.name} has several units, and the file does not say which; {remedy}"
        )
    if (
        request.si_range
        and cells.variable == request.variable
        and _are_si(values, request.si_range, quantity)
    ):
        return Unit(), ""
    if quantity not in _TELLING:
        raise InputError(f"{place}: no unit is given, and that of a depth is never guessed; {remedy}")
    votes = {word: _count_within(values, limits) for word, limits in _TELLING[quantity].items()}
    word = max(votes, key=votes.__getitem__)
    if doubt := _doubt(sheet, cells, values, word):
        raise InputError(
            f"{place}: no unit is given, and {doubt}; {remedy}, or choose another column with `columns`"
        )
    return find_unit(word, quantity) or Unit(), ""


def _doubt(sheet: Sheet, cells: Cells, values: Floats, unit: str) -> str | None:
    """Why the values may not be in the unit that they suggest, or None if there is no reason to doubt it."""
    fitting, median = _count_within(values, _TELLING[MEASURED[cells.variable]][unit]), np.median(values)
    is_known = heading(cells.label.text).role in (cells.variable, "value")
    is_short = is_known and len(cells.label.name) < 3
    if unit in _TELLING["fraction"]:
        is_dry = 3 * np.sum(values <= 0) >= len(values) or (unit == "percent" and median < 10)
        return (
            "the values are too low for a humidity" if is_short and is_dry and cells.label.rank >= 0 else None
        )
    if _count_within(values, _FAHRENHEIT_ONLY) > fitting / 4:
        return "the values fit neither K nor °C"
    is_odd = 4 * fitting < 3 * len(values) or (unit == "K" and median < 240)
    if (is_short or not is_known) and is_odd and not (values % 1).any():
        return "the values could be tenths of a degree"
    is_american = any(_AMERICAN.search(column.text) for column in sheet.headings)
    if unit == "degC" and is_american and cells.label.name != cells.variable:
        return "other columns are in American units, so the values could be °F"
    if unit == "degC" and not is_known and median > _COULD_BE_FAHRENHEIT:
        return "the values could be °F as well as °C"
    return None


def _check_own_unit(place: str, said: list[str], service: str, request: Request) -> None:
    """A variable of the user's own is never converted, so the file must not be in another unit."""
    if not (wanted := request.own_units):
        return
    stated = [note for note in said if note == "%" or not _NOT_A_UNIT.fullmatch(plain(note))]
    verdicts = [is_same_unit(note, wanted) for note in stated]
    if False in verdicts:
        raise InputError(
            f"{place}: the values are in '{stated[verdicts.index(False)]}', and {request.variable} is in {wanted}; "
            "convert the values first, since a variable that you define is never converted"
        )
    if True not in verdicts and (stated or service):
        doubt = (
            f"the file says '{some(stated[:1])}'"
            if stated
            else f"the unit that {service} uses here is not known"
        )
        log.warning(
            f"{place}: {doubt}, and the values are taken to be in {wanted}; if that is right, set `units` to {wanted}"
        )


def _count_within(values: Floats, limits: tuple[float, float]) -> int:
    return int(((values > limits[0]) & (values <= limits[1])).sum())


def _are_si(values: Floats, limits: tuple[float, float], quantity: str) -> bool:
    """Whether half of the values are within these limits. Zeros are the same in every unit, and do not count."""
    outside = np.sum((values < limits[0]) | (values > limits[1]))
    too_few = quantity not in _TELLING and outside <= 2  # such depths are left to the gross check
    return bool(too_few or 2 * outside <= np.count_nonzero(values))


def clear_bare_ground(sheet: Sheet, depths: Floats) -> None:
    """Set the snow depths to 0 where they hold the code for bare ground."""
    code = sheet.service.no_snow if sheet.source.no_snow is None else sheet.source.no_snow
    if code is not None:
        depths[depths == code] = 0
        tell(sheet.path, "bare ground", f"{code:g}", "no_snow")
    elif (coded := depths == -1).any():
        log.warning(
            f"{sheet.at(coded.argmax())}: the snow depth is -1 in {counted(int(coded.sum()), 'row')}; "
            "set `no_snow: -1` if that means bare ground, or `missing: [-1]` if it means no observation"
        )
