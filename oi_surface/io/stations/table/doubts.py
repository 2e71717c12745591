"""Signs that a table of an unknown service would be misread. Each gives a refusal or a warning, with a remedy."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import some
from oi_surface.io.stations.table import dates
from oi_surface.io.stations.table.names import MEASURED, MISSING_WORDS, Heading, heading, plain
from oi_surface.io.stations.table.services import FORECASTS
from oi_surface.io.stations.table.sheet import ID_ROLES, Sheet

log = logging.getLogger(__name__)

_WHOSE = (*ID_ROLES, "lat", "lon", "element", "level")
_MOST_ELEMENTS = 200
_DATE_START = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d\d")
_CLOCK = re.compile(r"\d\d?(:\d\d)+( ?[AaPp][Mm]| ?Z| ?UTC)?")
_FLAG_PART = re.compile("^(qc|flag|quality|q)|(qc|qf|quality)?(flags?|code)?$")
# role: parts of a name that suggest it
_HINTS = {
    "elevation": re.compile(
        "^alt|elev|hohe|hoehe|hoogte|hgt|height|korkeus|quota|^cota|wysok|vyska|asl$|msl$"
    ),
    "station": re.compile("^(id|no|nr|num|code?|kod)|id$|^sta[tzc]|poste|estac"),
}


def refuse_unnamed_times(sheet: Sheet) -> None:
    """No time was found. Rows of many times would then all count as being at the analysis time."""
    columns = [list(filter(None, sheet.first_cells_at(index))) for index in range(len(sheet.headings))]
    for index, (column, cells) in enumerate(zip(sheet.headings, columns, strict=True)):
        is_part = column.role in ("year", "hour") or (column.role == "day" and "month" in sheet)
        is_free = column.role in (None, "begin", "end", "cycle")
        is_dated = _are_dates(cells) or _are_date_parts(columns[index : index + 3])
        if is_part or (is_free and (is_dated or _are_short_dates(cells, column, sheet))):
            name = some([column.text])
            raise InputError(
                f"{sheet.path}: '{name}' seems to hold times, but no whole time is found; name the columns of the "
                f"time under `columns`, as in {{time: {name}}} or {{year: ..., month: ..., day: ..., hour: ...}}, or "
                'write `columns`: {time: ""} if all rows are at the analysis time'
            )


def _are_dates(cells: list[str]) -> bool:
    return 2 * sum(map(_is_date, cells)) > len(cells)


def _are_short_dates(cells: list[str], column: Heading, sheet: Sheet) -> bool:
    """Six digits could also be a pressure in Pa. So the name must suggest a date, or a station must come twice."""
    month, day = "(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
    if not cells or not all(re.fullmatch(rf"\d\d{month}{day}|{day}{month}\d\d", cell) for cell in cells):
        return False
    ids = [one for one in sheet.first_cells("station") if one]
    return bool(re.search("yy|jj|dd|dat|day|dag|tag|jour", column.name)) or len(set(ids)) < len(ids)


def _is_date(cell: str) -> bool:
    if _DATE_START.match(cell):
        return True
    try:  # a shorter number would be taken for a spreadsheet's count of days
        return not re.fullmatch(r"\d{1,7}([.,]\d+)?", cell) and bool(
            dates.parse_moment(cell.removesuffix(".0"), "dmy")
        )
    except (ValueError, OverflowError):
        return False


def _are_date_parts(columns: list[list[str]]) -> bool:
    """Whether three columns could be the year, the month and the day, in this order or the reverse."""
    parts = (r"(19|20)\d\d", "0?[1-9]|1[0-2]", "0?[1-9]|[12][0-9]|3[01]")
    return len(columns) == len(parts) and any(
        all(
            cells and all(re.fullmatch(part, cell) for cell in cells)
            for part, cells in zip(order, columns, strict=True)
        )
        for order in (parts, parts[::-1])
    )


def refuse_unnamed_clock(sheet: Sheet, roles: list[str], texts: list[str]) -> None:
    """An hour or a minute under an unknown name would put all of a day's observations at one time.

    `roles` are the columns that give the time, and `texts` the times that they spell.
    """
    part = "minute" if roles[-1] == "hour" else "hour"
    has_hour = (len(roles) > 1 and roles[-1] != "day") or any(map(dates.has_clock, texts))
    if part in sheet.source.columns or sheet.service.own_short_names or (part == "hour" and has_hour):
        return
    after = 1 + max(index for index, column in enumerate(sheet.headings) if column.role in roles)
    whose = [at for at, column in enumerate(sheet.headings) if column.role in (*roles, *_WHOSE)]
    keys = [sheet.first_cells_at(at) for at in whose]
    for index, column in enumerate(sheet.headings):
        if column.role:
            continue
        rows = [row for row in zip(sheet.first_cells_at(index), *keys, strict=True) if row[0]]
        tells_apart = len({row[1:] for row in rows}) < len(set(rows)) == len(rows)
        is_numbered = index == after and all(re.fullmatch(r"\d{1,4}", row[0]) for row in rows)
        is_clock = all(_CLOCK.fullmatch(row[0]) for row in rows)
        if rows and (is_numbered or is_clock) and not tells_apart and len(sheet) > len(sheet.sample):
            whole = pd.DataFrame(
                {at: sheet.text_at(at) for at in (index, *whose)}
            )  # a station may return late
            tells_apart = 3 * whole.duplicated(whose).sum() > len(sheet) > 100 * whole.duplicated().sum()
        is_numbered, is_clock = is_numbered and tells_apart, is_clock and (index == after or tells_apart)
        is_time = all(dates.has_clock(row[0]) and row[0].split()[0][:10] in row[1:] for row in rows)
        if rows and (is_numbered or (part == "hour" and (is_clock or is_time))):
            name, role = some([column.text]), "time" if is_time else part
            raise InputError(
                f"{sheet.path}: '{name}' seems to hold the {part}; say so with `columns`: {{{role}: {name}}}, "
                f'or write `columns`: {{{part}: ""}} if it does not'
            )


def refuse_unnamed_elements(sheet: Sheet) -> None:
    """The column `value` would mix several variables if another column says what each row holds."""
    for column, cells in sheet.unused() if "element" not in sheet.source.columns else ():
        # One word in all the first rows may be an element that we do not know, before those that we know.
        is_wordy = len(set(cells)) == 1 and cells[0][0].isalpha()
        if is_wordy or any(len(cell) > 1 and heading(cell).role in MEASURED for cell in set(cells)):
            cells = list(sheet.text_at(sheet.headings.index(column)).unique()[:_MOST_ELEMENTS])
        known = [cell for cell in set(cells) if len(cell) > 1 and heading(cell).role in MEASURED]
        is_telling = len(known) > 1 or any(len(cell) > 2 for cell in known)  # SA alone may be a country
        if is_telling and len(set(cells)) > 1:
            name = some([column.text])
            raise InputError(
                f"{sheet.path}: '{name}' seems to say which variable each row holds; say so with `columns`: "
                f'{{element: {name}}}, or write `columns`: {{element: ""}} if it does not'
            )


def refuse_packed_codes(sheet: Sheet, column: Heading) -> None:
    """NOAA writes −0.4 °C with the quality code 1 as -0004,1, which would pass for −4.1."""
    cells = (
        list(filter(None, sheet.first_cells_at(sheet.headings.index(column))))
        if column in sheet.headings
        else []
    )
    if cells and all(re.fullmatch(r"[-+](0\d{3}|9999),\w", cell) for cell in cells):
        raise InputError(
            f"{sheet.path}: cells such as {cells[0]} under '{some([column.text])}' seem to hold a value and a quality "
            "code; put the code in a column of its own, or keep ISD's columns STATION, DATE, REPORT_TYPE and TMP"
        )


def refuse_swapped(path: Path, lat: Floats, lon: Floats, remedy: str = "exchange them") -> None:
    """Refuse positions of which most are on Earth only if latitude and longitude change places. Warn if many are."""
    size = np.abs(lat)
    impossible = (size > 90) & (size <= 360) & ~np.isin(size, (99, 99.9, 99.99, 99.999))
    if not impossible.any() or (np.abs(lon) > 90).any() or not np.isfinite(lon[impossible]).any():
        return
    message = f"{path}: latitude and longitude seem to be swapped, since a latitude is {lat[impossible][0]:g}; {remedy}"
    if 2 * impossible.sum() > np.isfinite(lat).sum():
        raise InputError(message)
    if len(np.unique(lat[impossible])) > 1:
        log.warning(message)


def drop_row_ids(sheet: Sheet, lat: Floats, lon: Floats, times: np.ndarray) -> None:
    """A column `id` numbers the rows and not the stations if it never repeats, while the places do at other times."""
    if "station" not in sheet or sheet.heading("station").name != "id" or sheet.rank("station") < 0:
        return
    rows = pd.DataFrame({"lat": lat, "lon": lon, **{role: sheet.text(role) for role in ID_ROLES[1:]}})
    is_known = np.isfinite(lat) | (rows[list(ID_ROLES[1:])] != "").any(axis=1)
    returns = is_known & rows.duplicated() & ~rows.assign(time=times).duplicated()
    if 3 * returns.sum() >= len(sheet) > 0 and pd.Series(sheet.text("station")).is_unique:
        log.warning(
            f"{sheet.path}: '{sheet.heading('station').text}' is new in every row, so the stations are known by their "
            "names or places; name the column of their ids with `columns`: {station: ITS_NAME}"
        )
        sheet.drop_role("station")


def refuse_odd_positions(sheet: Sheet, lat: Floats, lon: Floats, key: str = "") -> None:
    """Refuse swapped positions, and 49°30' as 49.30: among many of those, no decimals ever reach 60.

    `key` is the config's key that names this table's columns, if there is one.
    """
    if "lat" in sheet and "lon" in sheet:
        names = f"{{lat: '{sheet.heading('lon').text}', lon: '{sheet.heading('lat').text}'}}"
        refuse_swapped(
            sheet.path, lat, lon, "exchange the two headings" + f", or write `{key}`: {names}" * bool(key)
        )
    known = np.isfinite(lat + lon)
    degrees, hundredths = np.divmod(np.round(np.abs([lat[known], lon[known]]) * 100, 6), 100)
    if (
        not known.any()
        or hundredths.max() >= 60
        or (hundredths % 1).any()
        or np.ptp(degrees, axis=1).min() < 2
    ):
        return
    if len(np.unique(hundredths)) >= 20 and not sheet.heading("lat").notes:
        raise InputError(
            f"{sheet.path}: no position has decimals above .59, so they seem to be degrees and minutes; add (deg.min) "
            "to the headings of latitude and longitude if they are, or (deg) if they are decimal degrees"
        )


def warn_of_unnamed(sheet: Sheet, role: str, any_numbers: bool = False, has_keys: bool = True) -> None:
    """Warn if there is no column for this role, and an unknown one has a name that suggests it.

    With `any_numbers`, every unknown column of numbers is a candidate. A list of sites has no keys to name it with.
    """
    if role in sheet or role in sheet.source.columns or sheet.service.name:
        return
    for column, cells in sheet.unused():
        has_numbers = all(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells)
        if (
            cells
            and column.text
            and (_HINTS[role].search(plain(column.text)) or (any_numbers and has_numbers))
        ):
            name = some([column.text])
            keys = (
                f' or write `columns`: {{{role}: {name}}}; if there is none, write `columns`: {{{role}: ""}}'
            )
            log.warning(
                f"{sheet.path}: no column for the {role} is known. If '{name}' is that column, rename it"
                + (keys if has_keys else f" to {role}")
            )
            return


def warn_of_unused_flags(sheet: Sheet) -> None:
    """Warn of a column such as `qc` or `t2m_flag`, whose cells differ, or a `t2m_source` that names a forecast."""
    if sheet.source.flag or sheet.service.name:
        return
    found = [sheet.heading("flag")] if "flag" in sheet and len(set(sheet.text("flag"))) > 1 else []
    measured = {one.name: at for at, one in enumerate(sheet.headings) if one.role in (*MEASURED, "value")}
    for index, column in enumerate(sheet.headings if "flag" not in sheet.source.columns else ()):
        if column.role or column.name in measured:
            continue
        if column.name.removesuffix("source") in measured:
            found += [column] if sheet.text_at(index).str.contains(FORECASTS, case=False).any() else []
        elif _FLAG_PART.sub("", column.name) in measured:
            # An empty flag counts beside a value, since some providers flag only the bad ones.
            values = sheet.text_at(measured[_FLAG_PART.sub("", column.name)])
            has_value = ~values.str.strip().str.lower().isin(MISSING_WORDS)
            found += [column] if sheet.text_at(index).where(has_value).nunique() > 1 else []
    for column in found[:1]:
        name, usual = some([column.text]), sheet.text_at(sheet.headings.index(column)).mode()[0].strip()
        log.warning(
            f"{sheet.path}: '{name}' seems to hold quality flags, which are not used; list the good ones, as in "
            f'`flag`: {{column: {name}, good: [{usual[:20]!r}]}}, or write `columns`: {{flag: ""}} to use every value'
        )
