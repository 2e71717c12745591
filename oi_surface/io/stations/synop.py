"""SYNOP text: finding the messages in GTS bulletins, plain lists and OGIMET's downloads."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from typing import Any

from oi_surface.io.files.decoding import NoDataError, decode
from oi_surface.io.stations import synop_code as code
from oi_surface.io.stations.bulletins import (
    Decoded,
    GarbledError,
    list_faults,
    nearest_time,
    read_coded,
    stamped_time,
    unwrap,
)
from oi_surface.io.stations.reports import ObservationFormat, Report, as_table

_KINDS = ("AAXX", "BBXX", "OOXX")  # land, ship, and mobile land stations, which are not read
_OGIMET = re.compile(r"(?:[^,]*,)?(\d{4}),(\d\d?),(\d\d?),(\d\d?),(\d\d?),|(\d{4})(\d\d)(\d\d)(\d\d)(\d\d) ")
_WHOLE_START = re.compile(rf"\d{{5}} {code.OPENING} 1[01]\d{{3}} 2[019/]")
_SIGNATURE = re.compile(r"[^#,;]*?\b(AAXX|BBXX|OOXX|S[IMN][A-Z]{2}\d\d [A-Z]{4} \d{6})(?![^\s=])")
_METAR = re.compile(r"\b[A-Z]{4} \d{6}Z ")
_ON_TIME_MINUTES, _MOST_MINUTES_OFF = 10, 180


@dataclass
class _SynopMessage:
    """A message's groups, with what the lines before it said."""

    kind: str | None = None
    date_group: str | None = None  # YYGGiw, after AAXX
    stamp: tuple[str, ...] | None = None  # OGIMET's year, month, day, hour and minute
    revision: int = 0
    line: int = 0
    groups: list[str] = field(default_factory=list)


def recognises(head: bytes) -> bool:
    return _has_signature(decode(head).split("\n"))


def _has_signature(lines: list[str]) -> bool:
    starts = (line[:200].upper().replace('"', "") for line in lines)
    return any(_SIGNATURE.match(_OGIMET.sub("", start, count=1)) for start in starts)


def _decode_lines(lines: list[str]) -> Decoded:
    reports, total = [], 0
    garbled: list[str] = []
    mobile: list[str] = []
    incomplete: list[str] = []
    partial_values: list[str] = []
    for message in _messages(lines):
        if "NIL" in message.groups[:4]:
            continue
        total += 1
        place = f"{message.groups[0]} on line {message.line}"
        try:
            reports.append(_decode(message))
        except GarbledError:
            (mobile if message.kind == "OOXX" else garbled).append(place)
            continue
        if reports[-1].pop("incomplete", False):
            incomplete.append(place)
        if reports[-1].pop("partial", False):
            partial_values.append(place)
    if not reports and not _has_signature(lines[:5000]):
        raise NoDataError("no SYNOP messages, which follow AAXX or BBXX")
    warnings = [
        *list_faults(garbled, total, "SYNOP"),
        *list_faults(mobile, total, "SYNOP", "mobile land stations (OOXX) are not read, so skipped {}"),
        *list_faults(incomplete, total, "SYNOP", "left out the snow depth or sea temperature in {} damaged"),
        *list_faults(partial_values, total, "SYNOP", "left out a temperature that lacks digits in {}"),
    ]
    if _METAR.search("\n".join(lines)):
        warnings.append("the file also holds METAR; to read that, give it again with `format: metar`")
    return Decoded(as_table(reports), warnings)


def _messages(lines: list[str]) -> Iterator[_SynopMessage]:
    """Cut the text into messages. One ends at `=`, or where something else clearly begins."""
    a_line_each = not any("=" in line for line in lines if not line.startswith("#"))
    message = _SynopMessage()

    def finish(closed: bool = False, **changes: Any) -> Iterator[_SynopMessage]:
        nonlocal message
        done, message = message, replace(message, groups=[], **changes)
        # Without `=`, a word or two is a sequence number, and other words are a title.
        numbers = (group for group in done.groups if re.fullmatch(r"[\d/]{5}", group))
        if (closed and done.groups and done.kind) or len(list(numbers)) > 2:
            yield done

    for line in unwrap(lines):
        text = line.text
        if line.revision is not None:
            yield from finish(kind=None, stamp=None, revision=line.revision)
        if prefix := _OGIMET.match(text):
            yield from finish(kind=None, stamp=tuple(filter(None, prefix.groups())))
            text = text[prefix.end() :]
        elif message.groups and _begins_message(text, message, a_line_each):
            yield from finish()
        for word in text.replace("=", " = ").split():
            if word == "=":
                yield from finish(closed=True)
            elif word in _KINDS:  # a time before an earlier message does not date this one
                yield from finish(kind=word, date_group=None, stamp=None if message.kind else message.stamp)
            elif message.kind == "AAXX" and message.date_group is None:
                message.date_group = word
            else:
                message.line = message.line if message.groups else line.number
                message.groups.append(word)
    yield from finish()


def _begins_message(line: str, message: _SynopMessage, a_line_each: bool) -> bool:
    """Whether a line starts a new message, although the last had no `=`."""
    if a_line_each:
        return (
            bool(line) and not re.match(r"(333|444|555)\b", line) and message.groups[-1] not in ("333", "555")
        )
    if message.groups[-1] == "NIL" or (
        message.kind == "BBXX" and re.match(r"\w+ \d{4}[\d/] 99\d{3} [1357]", line)
    ):
        return True
    # A ship's fourth group is its longitude, which can look like the number of a land station.
    if len(message.groups) <= (3 if message.kind == "BBXX" else 2) or not _WHOLE_START.match(line):
        return False
    # National groups, after 555, can look like anything. The next station has the same block number.
    return line[:2] == message.groups[0][:2] or "555" not in message.groups[:100]


def _decode(message: _SynopMessage) -> Report:
    if message.kind == "AAXX":
        report, date_group = code.decode_land(message.groups), message.date_group or ""
    elif message.kind == "BBXX":
        report, date_group = code.decode_ship(message.groups), message.groups[1]
    else:
        raise GarbledError
    day, hour = code.day_and_hour(date_group)
    minutes = _minutes_off(report.pop("clock", 60 * hour), hour)
    report["revision"] = message.revision
    if not message.stamp:
        return report | {"day": day, "hour": hour, "minutes": minutes}
    stamp = stamped_time(message.stamp)
    nominal = nearest_time(day, hour, stamp)
    if abs(nominal - stamp) > timedelta(hours=1):
        raise GarbledError
    return report | {"time": nominal + timedelta(minutes=minutes) if minutes else stamp}


def _minutes_off(clock: int, hour: int) -> int:
    """How long after its nominal hour an observation was made. By WMO's rules, ten minutes do not count."""
    minutes = (clock - 60 * hour + 720) % 1440 - 720
    return minutes if _ON_TIME_MINUTES < abs(minutes) <= _MOST_MINUTES_OFF else 0


FORMAT = ObservationFormat(
    "synop", recognises, partial(read_coded, decode=_decode_lines), needs_time=True, wmo_ids=True
)
