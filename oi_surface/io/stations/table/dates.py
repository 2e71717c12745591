"""Spellings of one date and time."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from oi_surface.io.stations.table.names import ZONES, plain

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?")
_DATES = tuple(
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{date}(?P<rest>.*)", re.IGNORECASE)
    for date in (
        r"(?P<year>\d{4})(?P<mark>[-/. ])(?P<month>\d\d?|[a-z]{3,9})(?P=mark)(?P<day>\d\d?)(?!\d)",
        r"(?P<year>(?:18|19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)(?!\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})(?!\d)",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d)(?!\d)",
    )
)
_CLOCK = re.compile(
    r"[T_, ]*(?:klo |kl\.? |at )?"
    r"(?:(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\b\.?)?)? ?(?P<zone>[-+(a-z].*)?",
    re.IGNORECASE,
)
ABBREVIATION = re.compile(
    r"(?<![A-Za-z/])\(?(?!UTC|GMT)([A-Z]{2,4}T|MSK)\)?$"
)  # of a zone, at the end of a text


class AmbiguousDateError(Exception):
    """A date can be read in more than one order."""


@lru_cache(maxsize=256)
def parse_zone(text: str) -> tzinfo | None:
    """The zone that Z, +0530, UTC+2, CET or Europe/Helsinki stands for."""
    text = text.strip("() ")
    if offset := re.fullmatch(r"(?i)(?:utc|gmt)? ?([-+−]) ?([01]?\d)(?::?([0-5]\d))?(?: utc| z)?", text):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    hours = {ZONES.get(plain(word)) for word in ([text] if plain(text) in ZONES else text.split())}
    if len(hours) == 1 and (east := hours.pop()) is not None:  # a column of zones may repeat a time's own
        return timezone(timedelta(hours=east))
    try:
        return ZoneInfo(text) if re.fullmatch(r"[A-Z]\w+(/[\w+-]+)+", text) else None
    except (KeyError, ValueError, OSError):
        return None


def zone_called(name: str, zone: ZoneInfo, time: datetime) -> tzinfo | None:
    """The offset for which this zone uses an abbreviation such as CST, in the year around this time."""
    seasons = ((time + timedelta(days)).replace(tzinfo=zone) for days in (0, -120, 120, -240, 240))
    return next((timezone(one.utcoffset() or timedelta()) for one in seasons if one.tzname() == name), None)


def parse_zoned(text: str, order: str | None, zone: str | None) -> datetime:
    """As `parse_moment`, where the abbreviations of this zone have its meaning."""
    if zone and (name := ABBREVIATION.search(text)):
        time = parse_moment(text[: name.start()].strip(), order)
        if time.tzinfo is None and (offset := zone_called(name[1], ZoneInfo(zone), time)):
            return time.replace(tzinfo=offset)
    return parse_moment(text, order)


def ends_in_year(text: str) -> bool:
    """Whether a date is spelt in numbers whose order is not evident, as 01/02/2026."""
    return "first" in (_match_date(text) or ())


def _match_date(text: str) -> dict[str, str] | None:
    return next((match.groupdict() for date in _DATES if (match := date.fullmatch(text))), None)


def has_date(text: str) -> bool:
    return bool(_match_date(text) or (" " not in text and _counted(text)))


def has_clock(text: str) -> bool:
    """Whether a date is followed by a time of day other than midnight."""
    parts = _match_date(text)
    return bool(parts and re.match(r"[T_, ]*[0:.]*[1-9]", parts["rest"]))


def date_order(texts: list[str]) -> str | None:
    """dmy or mdy, if the dates that end in a full year show which."""
    dates = [match for text in texts if (match := _DATES[-1].fullmatch(text)) and len(match["third"]) == 4]
    day_first, month_first = (any(int(date[part]) > 12 for date in dates) for part in ("first", "second"))
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def parse_moment(text: str, order: str | None) -> datetime:
    """The time so spelt, with its zone if it has one. Raises ValueError or AmbiguousDateError."""
    if _ISO.fullmatch(text) and text[11:13] != "24":
        return datetime.fromisoformat(text)
    if counted := _counted(text):
        return counted
    parts = _match_date(text := " ".join(text.split()))
    if not parts or not (clock := _CLOCK.fullmatch(parts["rest"])):
        raise ValueError(text)
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"].lower() == "p")
    zone = parse_zone(clock["zone"]) if clock["zone"] else None
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60 or (clock["zone"] and not zone):
        raise ValueError(text)
    if zone and not clock["hour"] and clock["zone"][0] == "-":  # 2026-01-15-06 is an hour, not an offset
        return parse_moment(text.removesuffix(clock["zone"]) + " " + clock["zone"][1:], order)
    return datetime(*_date(parts, order), tzinfo=zone) + timedelta(hours=hour, minutes=minute, seconds=second)


def _date(parts: dict[str, str], order: str | None) -> tuple[int, int, int]:
    if "first" in parts:
        either = parts["first"].zfill(2) == parts["second"].zfill(2) and len(parts["third"]) == 4
        if not order and parts["mark"] != "." and not either:  # nobody puts the month first with points
            raise AmbiguousDateError
        fields = [{"y": "year", "m": "month", "d": "day"}[letter] for letter in order or "dmy"]
        parts = dict(zip(fields, (parts["first"], parts["second"], parts["third"]), strict=True))
    year, month = int(parts["year"]), parts["month"].lower()
    if year < 100:
        year += 2000 if year < 69 else 1900
    if not month.isdigit():
        month = str(next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(month)), 0))
    return year, int(month), int(parts["day"])


def _counted(text: str) -> datetime | None:
    """Unix seconds or milliseconds, or a spreadsheet's days, where that cannot be yyyymmddhh."""
    if re.fullmatch(r"1[0-7]\d{8}(\.\d+)?|18\d\d(1[3-9]|[2-9]\d)\d{4}|1\d{12}", text):
        seconds = float(text) / (1000 if text.isdigit() and len(text) == 13 else 1)
        return datetime.fromtimestamp(round(seconds), timezone(timedelta(0)))
    if serial := re.fullmatch(r"([2-6]\d{4}(?:[.,]\d+)?)( [\d:]+)?", text):
        day = datetime(1899, 12, 30) + timedelta(seconds=round(float(serial[1].replace(",", ".")) * 86400))
        return parse_moment(f"{day:%Y-%m-%d}{serial[2]}", None) if serial[2] else day
    return None
