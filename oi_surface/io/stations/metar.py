"""METAR and SPECI text (WMO FM 15 and FM 16), in GTS bulletins, plain lines and archives' downloads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import takewhile

from oi_surface.io.files.decoding import NoDataError, decode
from oi_surface.io.stations.bulletins import (
    Decoded,
    GarbledError,
    list_faults,
    nearest_time,
    read_coded,
    stamped_time,
    unwrap,
)
from oi_surface.io.stations.reports import ObservationFormat, Report, as_table, revision_of
from oi_surface.units import ZERO_CELSIUS

# The time that NOAA, OGIMET and others write before a message, perhaps after the station's id
_STAMP = re.compile(r"(?:\w*,)?(\d{4})[-/,]?(\d\d)[-/,]?(\d\d)[ T,]?(\d\d)[:,]?(\d\d)(?::\d\d)?Z?(?:[ ,]+|$)")
_KIND = r"(?:METAR|SPECI|TAF)"
_ICAO = r"[A-Z][A-Z0-9]{3}"
_WIND = re.compile(r"(?:\d{3}|VRB|///)P?[\d/]{2,3}(?:GP?\d{2,3})?(?:KT|MPS|KMH)")
# Where a message begins. At the start of a line this is lenient, so that a garbled message does not join the one
# before it. Further on it is strict, since a remark such as "NEXT 151200Z" looks much the same.
_BEGINNING = re.compile(
    rf"(?<!\S)(?:{_KIND} )?(?:COR |AMD )?{_ICAO} \d{{6}}Z?(?= (?:AUTO|COR|CC[A-Z]|NIL|{_WIND.pattern})\b)"
    rf"|^(?:{_KIND} )?(?:COR |AMD )?(?!NE?XT)(?:\S{{3,5}} \d{{5,7}}Z|{_ICAO} NIL)(?!\S)|^{_KIND}\b"
)
_START = re.compile(
    rf"(?:(?:METAR|SPECI) )?(?P<corrected>COR )?(?P<station>{_ICAO}) "
    r"(?P<day>0[1-9]|[12]\d|3[01])(?P<hour>[01]\d|2[0-3])(?P<minutes>[0-5]\d)Z?(?!\S)",
    re.ASCII,
)
_SIGNATURE = re.compile(
    rf"(?:(?:METAR|SPECI) (?:COR )?{_ICAO} \d{{6}}Z?|(?:COR )?{_ICAO} \d{{6}}Z|S[AP][A-Z]{{2}}\d\d [A-Z]{{4}} \d{{6}})"
    r"(?! \d{4}/\d{4})(?:[ =][^,;]*)?"
)
_FORECAST = re.compile(r"TAF\b|(?:AMD |COR )?\S+ \S+ \d{4}/\d{4}\b")
_END_OF_BODY = ("RMK", "NOSIG", "BECMG", "TEMPO")
_WHOLE_DEGREES = re.compile(r"(M?\d\d|//|XX|MM)/(M?\d\d|//|XX|MM|M)?", re.ASCII)
_ODD_DEGREES = re.compile(r"(?=.*\d)([-+M]?[\dO.,]{1,4}/[-+M]?[\dO.,/]{0,4}|//?/[-+M]?\d\d?)", re.ASCII)
_TENTHS = re.compile(r"T([01]\d{3})([01]\d{3}|////)?", re.ASCII)
_SEA = re.compile(r"W(M?\d\d)/[SH][\d/]+", re.ASCII)
_SNOW_INCHES = re.compile(r"4/(\d{3})", re.ASCII)
_METRES_PER_INCH = 0.0254


@dataclass
class _MetarMessage:
    parts: list[str]  # one from each of its lines
    line: int
    stamp: tuple[str, ...] | None
    revision: int


def recognises(head: bytes) -> bool:
    return _has_signature(decode(head).split("\n"))


def _has_signature(lines: list[str]) -> bool:
    """Whether a line is a message or a bulletin's heading. A table with a column of METAR is not."""
    texts = (" ".join(line.upper().replace('"', "").strip("\x01\x03").split()) for line in lines)
    return any(_SIGNATURE.fullmatch(_without_stamp(text)[0]) for text in texts)


def _without_stamp(text: str) -> tuple[str, tuple[str, ...] | None]:
    stamp = _STAMP.match(text)
    return (text[stamp.end() :], stamp.groups()) if stamp else (text, None)


def _decode_lines(lines: list[str]) -> Decoded:
    reports, total = [], 0
    garbled: list[str] = []
    conflicting: list[str] = []
    for message in _messages(lines):
        text = " ".join(message.parts)
        words = [word for word in text.split() if word not in ("METAR", "SPECI", "COR")]
        if len(words) < 3 or "NIL" in words[:4] or _FORECAST.match(text):
            continue
        total += 1
        place = f"{words[0]} on line {message.line}"
        try:
            reports.append(_decode(text, message))
        except GarbledError:
            garbled.append(place)
            continue
        if reports[-1].pop("conflict", False):
            conflicting.append(place)
    if not reports and not _has_signature(lines[:5000]):
        raise NoDataError("no METAR messages, which begin like 'METAR EFHK 150620Z'")
    conflict = "used whole degrees, since the tenths in the remarks disagree with them, in {}"
    warnings = list_faults(garbled, total, "METAR") + list_faults(conflicting, total, "METAR", conflict)
    return Decoded(as_table(reports), warnings)


def _messages(lines: list[str]) -> list[_MetarMessage]:
    """Cut the text into messages. One ends at `=`, or where the next begins. Other text is passed over."""
    messages: list[_MetarMessage] = []
    stamp, revision, is_open = None, 0, False
    for line in unwrap(lines):
        text, new_stamp = _without_stamp(line.text)
        if line.revision is not None:
            revision, is_open = line.revision, False
        if new_stamp:
            stamp, is_open = new_stamp, False
        for part, begins, ends in _parts(text):
            if begins or (not is_open and any(map(_WIND.fullmatch, part.split()))):
                messages.append(_MetarMessage([], line.number, stamp, revision))
                is_open = True
            if is_open and part:
                messages[-1].parts.append(part)
            is_open = is_open and not ends
    return messages


def _parts(text: str) -> Iterator[tuple[str, bool, bool]]:
    """The pieces of a line, and for each whether a message begins with it, and whether one ends with it."""
    pieces = [piece.strip() for piece in text.split("=")]
    for number, piece in enumerate(pieces, 1):
        starts = [match.start() for match in _BEGINNING.finditer(piece)]
        for index, (start, end) in enumerate(zip([0, *starts], [*starts, None], strict=True)):
            yield piece[start:end].strip(), index > 0, end is None and number < len(pieces)


def _decode(text: str, message: _MetarMessage) -> Report:
    if not (start := _START.match(text)):
        raise GarbledError
    words = text[start.end() :].split()
    body = list(takewhile(lambda word: word not in _END_OF_BODY, words))
    # A wind group in the remarks may belong to the next message, whose beginning was lost.
    remarks = words[words.index("RMK") :] if "RMK" in words else []
    remarks = list(takewhile(lambda word: not _WIND.fullmatch(word), remarks))
    marks = [start["corrected"] and "COR", *(word for word in body[:2] if re.fullmatch("COR|CC[A-Z]", word))]
    report: Report = {
        "station": start["station"],
        "revision": max(message.revision, *map(revision_of, marks)),
    }
    report |= _air(body, remarks)
    if sea := _only(_SEA, body):
        report["sst"] = ZERO_CELSIUS + int(sea[1].replace("M", "-"))
    if snow := _only(_SNOW_INCHES, remarks):
        report["snow_depth"] = round(int(snow[1]) * _METRES_PER_INCH, 4)
    day, hour, minutes = (int(start[name]) for name in ("day", "hour", "minutes"))
    if not message.stamp:
        return report | {"day": day, "hour": hour, "minutes": minutes}
    return report | {
        "time": nearest_time(day, hour, stamped_time(message.stamp)) + timedelta(minutes=minutes)
    }


def _only(pattern: re.Pattern[str], words: list[str]) -> re.Match[str] | None:
    """The one group of this form. Two that differ mean that two messages have run together."""
    found = {match[0]: match for match in map(pattern.fullmatch, words) if match and match[0].strip("/")}
    if len(found) > 1:
        raise GarbledError
    return next(iter(found.values()), None)


def _air(body: list[str], remarks: list[str]) -> Report:
    """M05/M07 is the temperature and the dew point in °C. The remark T10521071 gives them in tenths."""
    whole, tenths = _only(_WHOLE_DEGREES, body), _only(_TENTHS, remarks)
    if not (whole or tenths) and any(map(_ODD_DEGREES.fullmatch, body)) and "SM" not in body:
        raise GarbledError  # 5/M2 may have lost a digit, and 191/15 has one too many
    rounded, exact = {}, {}
    for index, name in enumerate(("t2m", "td2m"), 1):
        if whole and (whole[index] or "")[-1:].isdigit():
            rounded[name] = float(whole[index].replace("M", "-"))
        if tenths and (tenths[index] or "").isdigit():
            exact[name] = int(tenths[index][1:]) / (-10 if tenths[index][0] == "1" else 10)
    conflict = any(abs(exact[name] - rounded[name]) > 1 for name in exact.keys() & rounded)
    celsius = rounded if conflict else rounded | exact
    return {name: round(ZERO_CELSIUS + value, 2) for name, value in celsius.items()} | {"conflict": conflict}


FORMAT = ObservationFormat("metar", recognises, partial(read_coded, decode=_decode_lines), needs_time=True)
