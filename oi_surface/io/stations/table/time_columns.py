"""A table's times in UTC, from one column or several. Each distinct spelling is read once."""

import logging
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Ints
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import some
from oi_surface.io.files.understood import listening
from oi_surface.io.files.understood import note as tell
from oi_surface.io.stations.table import dates, doubts
from oi_surface.io.stations.table.names import LOCAL_TIME, MISSING_WORDS, plain
from oi_surface.io.stations.table.sheet import Sheet, Texts

log = logging.getLogger(__name__)

Times = np.ndarray[Any, np.dtype[np.datetime64]]

_NO_TIME = np.iinfo(np.int64).min  # NaT
_NO_ZONE_MEANT = re.compile(  # by a note in a time's heading
    r"yy|mm|dd|hh|jj|iso|utc|gmt|unix|epoch|date|text|start|end|valid|obs"
    r"|^(|\d+|[hsdmy]|\d+h|min|year|month|day|hour|yr|mo|dy|hr|mn)$"
)
_MIDNIGHT = r"[T ]0?0:00(:00(\.0+)?)?"
# What spreadsheets and pandas put before a time of day that has no date. Alone, Excel's first day is 24:00.
_NO_DAY = re.compile(r"^(1899-12-3[01]|1900-01-01|0 days)([T ]|$)")
_ENDS_IN_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$")


def read_times(sheet: Sheet, zone_above: str = "", hour: str = "") -> tuple[Times, Bools]:
    """Each row's time, NaT if it gives none, and which rows can be kept.

    A row with an unreadable time cannot, since it would pass for one at the analysis time.
    `zone_above` is the zone that the lines above the table give. `hour` is as in `ServiceColumn`.
    """
    main = _date_and_clock(sheet)
    roles = main and main + _qualifiers(sheet, main)
    if not roles or not len(sheet):
        if not roles:
            tell(sheet.path, "time", "none, so every row is at the analysis time")
        return np.full(len(sheet), "NaT", "datetime64[us]"), np.ones(len(sheet), bool)
    codes, texts = _spellings(sheet, roles)
    texts = _with_parted_dates(sheet, texts)
    doubts.refuse_unnamed_clock(sheet, main, texts)
    order = sheet.source.date_order or dates.date_order(texts)
    if hour := hour or sheet.service.hour:
        codes, texts = _with_hours(sheet, codes, texts, hour)
    zone_at = _zone_rule(sheet, roles, zone_above, texts)
    seconds = np.full((len(texts), 2), _NO_TIME)  # the earlier and the later reading of a clock put back
    bad = np.zeros(len(texts), bool)
    for index, text in enumerate(texts):
        try:
            if text:
                seconds[index] = _readings(dates.parse_zoned(text, order, sheet.source.timezone), zone_at)
        except (ValueError, OverflowError):
            bad[index] = True
        except (dates.AmbiguousDateError, _NoZoneError) as error:
            place = f"{sheet.at((codes == index).argmax())}: '{some([text])}'"
            if isinstance(error, _NoZoneError):
                raise InputError(
                    f"{place} is a local time in an unknown zone; set `timezone`, such as Europe/Helsinki or UTC"
                ) from None
            raise InputError(
                f"{place} could have the day or the month first; set `date_order` to dmy, mdy or ymd"
            ) from None
    if bad.any():
        cause = f"'{some([texts[bad.argmax()]])}' is not a time"
        remedy = "write times like 2026-01-15T06:00Z, or check `columns`, `date_order` and `timezone`"
        if name := dates.ABBREVIATION.search(texts[bad.argmax()]):
            cause = f"'{some([texts[bad.argmax()]])}' is not a time in a known zone"
            remedy = (
                f"set `timezone` to a zone that uses {name[1]}, such as America/Chicago for CST, or {remedy}"
            )
        filled = int(np.array([bool(text) for text in texts])[codes].sum())
        sheet.complain(bad[codes], filled, cause, remedy, "the row is skipped")
    if listening():
        _describe(sheet, texts, seconds[:, 0], order, bool(_stated_zone(sheet, roles) or zone_above))
    times = _choose_readings(sheet, codes, seconds).view("datetime64[s]").astype("datetime64[us]")
    return _with_offsets(sheet, times), ~bad[codes]


def read_time_column(sheet: Sheet, role: str) -> Times:
    """The times in a further column, such as `cycle` or `begin`. They are in UTC unless a cell gives a zone."""
    codes, texts = _spellings(sheet, [role])
    order = sheet.source.date_order or dates.date_order(texts)
    times, bad = np.full(len(texts), "NaT", "datetime64[us]"), np.zeros(len(texts), bool)
    for index, text in enumerate(texts):
        try:
            if text and not re.fullmatch("[09]+", text):  # as in 99999999, for "still open"
                time = dates.parse_moment(text + "-01-01" * (len(text) == 4), order)
                times[index] = time.replace(tzinfo=None) - (time.utcoffset() or timedelta())
        except (ValueError, OverflowError, dates.AmbiguousDateError):
            bad[index] = True
    if bad.any():
        log.warning(
            f"{sheet.at(bad[codes].argmax())}: '{some([texts[bad.argmax()]])}' under "
            f"'{sheet.heading(role).text}' is not a clear date, and is ignored; write dates like 2026-01-15"
        )
    return times[codes]


def _with_hours(sheet: Sheet, codes: Ints, texts: list[str], hour: str) -> tuple[Ints, list[str]]:
    """Give dates their hour: a time of day, or the last four digits in the cells of the column so named."""
    if not any(map(dates.has_clock, texts)):  # as a program saves dates; but 15.01.2026 00:00 is an hour
        texts = [re.sub(rf"(?<!\.\d{{4}}){_MIDNIGHT}(Z|\+00:00)?$", "", text) for text in texts]
    which, hours = np.zeros(len(codes), int), [hour]
    if not hour[0].isdigit():
        cells = sheet.text_under(hour)
        which, ends = (which, [""]) if cells is None else pd.factorize(cells)
        hours = [
            found[1] if (found := re.search(r"(?:^|,) ?((?:[01]\d|2[0-4]):?[0-5]\d)$", end)) else ""
            for end in ends
        ]
    codes, pairs = pd.factorize(codes * len(hours) + which)
    days = [(texts[pair // len(hours)], hours[pair % len(hours)]) for pair in pairs.tolist()]
    return codes, [
        f"{day} {at}"
        if at and 0 < len(day := text.removesuffix(" ?")) <= 10 and not dates.has_clock(day)
        else text
        for text, at in days
    ]


def _describe(sheet: Sheet, texts: list[str], seconds: Ints, order: str | None, is_stated: bool) -> None:
    """Note how the first time was read, and which of its zone and order were guessed."""
    for text, second in [pair for pair in zip(texts, seconds.tolist(), strict=True) if pair[1] != _NO_TIME][
        :1
    ]:
        source, shown = sheet.source, f"'{some([text])}' is {np.datetime64(second, 's')}Z"
        is_stated = is_stated or dates.parse_zoned(text, order, source.timezone).tzinfo is not None
        origin = (
            "as the file says"
            if is_stated
            else source.timezone or (sheet.service.marks and f"as usual for {sheet.service.name}")
        )
        tell(
            sheet.path,
            "time zone",
            f"{origin or 'UTC, since none is given'}: {shown}",
            "timezone",
            not origin,
        )
        if dates.ends_in_year(text):
            tell(sheet.path, "date order", f"{order or 'dmy'}: {shown}", "date_order", not source.date_order)


class _NoZoneError(Exception):
    """A time is local, and nothing says where."""


def _qualifiers(sheet: Sheet, roles: list[str]) -> list[str]:
    """The columns that say more of this date and clock."""
    # Beside times that say their own zone, a column of zones only tells where the station is.
    cells = [cell for cell in sheet.first_cells(roles[-1]) if cell]
    zoned = _stated_zone(sheet, roles) or (cells and all(map(_ENDS_IN_ZONE.search, cells)))
    return [role for role in (("am_pm",) if zoned else ("am_pm", "zone")) if role in sheet]


def _date_and_clock(sheet: Sheet) -> list[str]:
    """The columns that together spell the time."""
    hours = [role for role in ("hour", "minute") if role in sheet and "hour" in sheet]
    clock = ["time"] if "time" in sheet else hours
    for role, rest in (("time", hours), ("date", clock)):
        sample = [cell for cell in sheet.first_cells(role) if cell]
        if role == "time" and "date" in sheet:
            # Beside a date, a short number is a time of day, not a spreadsheet's count of days.
            sample = [cell for cell in sample if len(cell) >= 7 and not _NO_DAY.match(cell)]
        if any(map(dates.has_date, sample)) or (role == "date" and role in sheet):
            return [role, *([] if any(map(dates.has_clock, sample)) else rest)]
    if all(role in sheet for role in ("year", "month", "day")):
        return ["year", "month", "day", *clock]
    if "time" in sheet:
        return ["time"]
    if "time" not in sheet.source.columns:
        doubts.refuse_unnamed_times(sheet)
    return []


def _spellings(sheet: Sheet, roles: list[str]) -> tuple[Ints, list[str]]:
    """The distinct times as text, and which of them each row has."""
    columns = [sheet.text(role) for role in roles]
    for place, role in enumerate(roles):
        if place and role in ("time", "hour") and "minute" not in roles:
            columns[place] = _with_leading_zeros(columns[place], sheet.heading(role).name)
    codes, distinct = pd.factorize(columns[0])
    if len(roles) == 1:
        return codes, ["" if text.lower() in MISSING_WORDS else _digits(text) for text in distinct]
    for column in columns[1:]:
        codes = pd.factorize(codes * len(codes) + pd.factorize(column)[0])[0]
    first = np.unique(codes, return_index=True)[1]
    rows = zip(*(column[first] for column in columns), strict=True)
    return codes, [_joined(dict(zip(roles, row, strict=True))) for row in rows]


def _with_parted_dates(sheet: Sheet, texts: list[str]) -> list[str]:
    """Dates of six digits, as 26/01/15. Nothing in them shows which part is the year, so the config must say."""
    parted = [re.sub(r"^(\d\d)(\d\d)(\d\d)(?= |$)", r"\1/\2/\3", text) for text in texts]
    if not any(texts) or any(text and text == other for text, other in zip(texts, parted, strict=True)):
        return texts
    if not sheet.source.date_order:
        raise InputError(
            f"{sheet.path}: times such as '{some([max(texts)])}' do not show which digits are the year; "
            "set `date_order` to ymd, dmy or mdy, or write times like 2026-01-15T06:00Z"
        )
    return parted


def _with_leading_zeros(clocks: Texts, name: str) -> Texts:
    """Among hours and minutes such as 600, a 10 is ten past midnight: it has lost its zeros as a number."""
    codes, distinct = pd.factorize(clocks)
    cells = [cell.removesuffix(".0") for cell in distinct]
    if name not in ("hhmm", "hrmn") and not any(
        re.fullmatch(r"([01]?\d|2[0-3])[0-5]\d", cell) for cell in cells
    ):
        return clocks
    return np.array([cell.zfill(4) if cell.isdecimal() else cell for cell in cells], object)[codes]


def _digits(cell: str) -> str:
    """Undo what a spreadsheet does to 20260115 as a number: 20,260,115 or 20260115.0."""
    if re.fullmatch(r"\d{1,3}([,.\s]\d{3}){2,}", cell):
        return re.sub(r"\D", "", cell)
    return cell[:-2] if re.fullmatch(r"\d{8,}[.,]0", cell) else cell


def _joined(cells: dict[str, str]) -> str:
    half, zone = cells.pop("am_pm", ""), _zone_text(cells.pop("zone", ""))
    cells = {role: _digits(cell).removesuffix(".0") for role, cell in cells.items()}
    if all(cell.lower() in MISSING_WORDS for cell in cells.values()):
        return ""
    if "year" in cells:
        date = "-".join(cells.pop(role) for role in ("year", "month", "day"))
    else:
        date = re.sub(_MIDNIGHT + "$", "", cells.pop(next(iter(cells)))) if len(cells) > 1 else ""
    clock = ":".join(cell.zfill(2) if cell else "?" for cell in cells.values())
    clock = (_NO_DAY.sub("", clock) or "24:00") if date and clock else clock
    return " ".join(filter(None, (date, clock, half, "" if LOCAL_TIME.search(plain(zone)) else zone)))


def _zone_text(cell: str) -> str:
    """A zone as it stands, or as +05:30 if it is a bare count of hours or seconds."""
    if not re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?", cell):
        return cell
    size = abs(float(cell))
    minutes = round(size * 60 if size <= 14 else size / 60)
    if size > 14 and size % 900:  # +1000 is hours and minutes; -300 could be either or minutes alone
        return cell if len(cell) == 5 else "unknown"
    return f"{'-' if cell[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"


def _stated_zone(sheet: Sheet, roles: list[str]) -> tzinfo | None:
    """The zone in the header, as in `time_utc` or `Time [CET]`."""
    columns = [sheet.heading(role) for role in roles if role != "zone"]
    if any(column.name in ("utc", "utctime") for column in columns):
        return UTC
    return next(filter(None, (dates.parse_zone(note) for column in columns for note in column.notes)), None)


def _zone(sheet: Sheet, roles: list[str], above: str) -> tzinfo | None:
    """The zone of times that carry none: the file's, else `timezone`, else UTC unless said to be local."""
    if stated := _stated_zone(sheet, roles) or dates.parse_zone(_zone_text(above)):
        return stated
    notes = [note for role in roles for note in sheet.heading(role).notes]
    words = [*notes, *(sheet.heading(role).name for role in roles), *sheet.first_cells("zone")[:1]]
    if sheet.source.timezone:
        return ZoneInfo(sheet.source.timezone)
    if any(LOCAL_TIME.search(plain(word)) for word in words):
        return ZoneInfo(sheet.service.local_zone) if sheet.service.local_zone else None
    return UTC if not above and all(_NO_ZONE_MEANT.search(plain(note)) for note in notes) else None


def _zone_rule(
    sheet: Sheet, roles: list[str], above: str, texts: list[str]
) -> Callable[[datetime], tzinfo | None]:
    """A function that gives the zone of a time that carries none, or None if that is not known."""
    zone, service = _zone(sheet, roles, above), sheet.service
    notes = [plain(note) for role in roles for note in sheet.heading(role).notes]
    if isinstance(zone, ZoneInfo) and any(re.search("^lst$|standard", note) for note in notes):
        summer = zone  # local standard time has no summer time
        return lambda time: timezone(
            (summer.utcoffset(time) or timedelta()) - (summer.dst(time) or timedelta())
        )
    names = [
        name for role in roles for name in sheet.heading(role).notes if dates.ABBREVIATION.fullmatch(name)
    ]
    if isinstance(zone, ZoneInfo) and (names or above):  # CST holds all year, also where summer has CDT
        return lambda time: dates.zone_called((*names, above)[0], zone, time) or zone
    if sheet.source.timezone or _stated_zone(sheet, roles):
        return lambda time: zone
    if service.zone_before:
        year, earlier = service.zone_before
        return lambda time: dates.parse_zone(earlier) if time.year < year else zone
    if service.local_ids and any(re.fullmatch(service.local_ids, id_) for id_ in set(sheet.ids())):
        return lambda time: None
    if service.local_clock and any(map(dates.has_clock, texts)):
        log.warning(
            f"{sheet.path}: {service.name} gives the hour in local time, and it is taken as UTC; set `timezone`"
        )
    return lambda time: zone


def _readings(time: datetime, zone_at: Callable[[datetime], tzinfo | None]) -> tuple[int, int]:
    """Seconds since 1970, twice: they differ in the hour that comes twice when summer time ends."""
    if (zone := time.tzinfo or zone_at(time)) is None:
        raise _NoZoneError
    if not 1700 < time.year < 2200:
        raise ValueError(time)
    if not isinstance(zone, ZoneInfo):
        seconds = int(time.replace(tzinfo=zone).timestamp())
        return seconds, seconds
    earlier, later = (int(time.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))
    if earlier > later:  # in the hour that the clocks skip
        raise ValueError(time)
    return earlier, later


def _choose_readings(sheet: Sheet, codes: Ints, seconds: Ints) -> Ints:
    """In the hour that comes twice, give a station's first row the earlier time, and its second the later."""
    earlier, later = seconds[codes].T.copy()
    if (twice := earlier != later).any():
        reports = pd.DataFrame({"id": sheet.ids(), "what": sheet.text("element"), "time": earlier})[twice]
        if (alone := ~reports.duplicated(keep=False)).any():
            log.warning(
                f"{sheet.at(alone.index[alone.argmax()])}: this time comes twice as summer "
                "time ends, and is taken as the first; give times in UTC or with an offset"
            )
        second = reports.index[reports.duplicated()]
        earlier[second] = later[second]
    return earlier


def _with_offsets(sheet: Sheet, times: Times) -> Times:
    """Frost dates a daily observation at midnight, and gives its hour as an offset such as PT6H."""
    if "time_offset" in sheet:
        offsets, midnight = sheet.text("time_offset"), times == times.astype("datetime64[D]")
        for offset in set(offsets):
            if hours := re.fullmatch(r"PT(\d\d?)H", offset):
                times[midnight & (offsets == offset)] += np.timedelta64(timedelta(hours=int(hours[1])))
    return times
