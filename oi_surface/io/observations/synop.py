"""SYNOP text: finding the reports in GTS bulletins, plain lists and OGIMET's downloads, and dating them."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

import pandas as pd

from oi_surface.io.observations import synop_code as code
from oi_surface.io.observations.reports import Report, Request, as_table, revision_of
from oi_surface.io.text import NoDataError, decode, read_lines, some

log = logging.getLogger(__name__)

_KINDS = ("AAXX", "BBXX", "OOXX")  # land, ship, and mobile land stations, which are not read
_HEADING = re.compile(r"[A-Z]{4}(?:\d\d)? +[A-Z]{4} +\d{6}(?: +([A-Z]{3}))?(?![^\s=])")
_ENVELOPE = re.compile(r"ZCZC(?!.*[AB]{2}XX).*|NNNN")
_OGIMET = re.compile(r"(?:[^,]*,)?(\d{4}),(\d\d?),(\d\d?),(\d\d?),(\d\d?),|(\d{4})(\d\d)(\d\d)(\d\d)(\d\d) ")
_WHOLE_START = re.compile(rf"\d{{5}} {code.OPENING} 1[01]\d{{3}} 2[019/]")
_SIGNATURE = re.compile(r"[^#,;]*?\b(AAXX|BBXX|OOXX|S[IMN][A-Z]{2}\d\d [A-Z]{4} \d{6})(?![^\s=])")
_FILE_TIME = re.compile(r"_C_[A-Z]{4}_(\d{8})")  # in the GTS's file names


@dataclass
class _Raw:
    """A report's groups, with what the lines before it said."""

    kind: str | None = None
    date_group: str | None = None  # YYGGiw, after AAXX
    stamp: tuple[str, ...] | None = None  # OGIMET's year, month, day, hour and minute
    revision: int = 0
    line: int = 0
    groups: list[str] = field(default_factory=list)


def recognises(head: bytes) -> bool:
    lines = decode(head).upper().replace('"', "").split("\n")
    return any(_SIGNATURE.match(_OGIMET.sub("", line[:200], count=1)) for line in lines)


def read(path: Path, request: Request) -> pd.DataFrame:
    lines = read_lines(path, request.source.encoding)
    raws = [raw for raw in _raw_reports(lines) if "NIL" not in raw.groups[:4]]
    near = request.time or _time_of_file(path, warn=any(not raw.stamp for raw in raws))
    reports, garbled = [], []
    for raw in raws:
        try:
            reports.append(_decode(raw, near))
        except code.GarbledError:
            garbled.append(raw)
    if not reports and not recognises("\n".join(lines[:5000]).encode(errors="replace")):
        raise NoDataError(f"{path}: no SYNOP reports, which follow AAXX or BBXX; check the file and `format`")
    if garbled:
        where = some([f"{raw.groups[0]} on line {raw.line}" for raw in garbled])
        log.warning(f"{path}: skipped {len(garbled)} garbled of {len(raws)} SYNOP reports: {where}")
    return as_table(reports)


def _raw_reports(lines: list[str]) -> Iterator[_Raw]:
    """Cut the text into reports. One ends at `=`, or where something else clearly begins."""
    a_line_each = not any("=" in line for line in lines if not line.startswith("#"))
    raw = _Raw()

    def finish(closed: bool = False, **changes: object) -> Iterator[_Raw]:
        nonlocal raw
        done, raw = raw, replace(raw, groups=[], **changes)  # type: ignore[arg-type]
        # Without `=`, a word or two is a sequence number, and other words are a title.
        numbers = sum(bool(re.fullmatch(r"[\d/]{5}", group)) for group in done.groups)
        if (closed and done.groups and done.kind) or numbers > 2:
            yield done

    for number, text in enumerate(lines, 1):
        for index, line in enumerate(re.split("[\x01\x03]", text.upper())):
            line = " ".join(line.replace('"', "").split())
            if line.startswith(("#", "```")):
                continue
            if index or _ENVELOPE.fullmatch(line):
                yield from finish(kind=None, stamp=None, revision=0)
                line = _ENVELOPE.sub("", line)
            if heading := _HEADING.match(line):
                yield from finish(kind=None, stamp=None, revision=revision_of(heading[1]))
                line = line[heading.end() :]
            elif prefix := _OGIMET.match(line):
                yield from finish(kind=None, stamp=tuple(filter(None, prefix.groups())))
                line = line[prefix.end() :]
            elif raw.groups and _begins_report(line, raw, a_line_each):
                yield from finish()
            for word in line.replace("=", " = ").split():
                if word == "=":
                    yield from finish(closed=True)
                elif word in _KINDS:  # a time before an earlier report does not date this one
                    yield from finish(kind=word, date_group=None, stamp=None if raw.kind else raw.stamp)
                elif raw.kind == "AAXX" and raw.date_group is None:
                    raw.date_group = word
                else:
                    raw.line = raw.line if raw.groups else number
                    raw.groups.append(word)
    yield from finish()


def _begins_report(line: str, raw: _Raw, a_line_each: bool) -> bool:
    """Whether a line starts a new report, although the last had no `=`."""
    if a_line_each:
        return bool(line) and not re.match(r"(333|444|555)\b", line) and raw.groups[-1] not in ("333", "555")
    if raw.groups[-1] == "NIL" or (raw.kind == "BBXX" and re.match(r"\w+ \d{4}[\d/] 99\d{3} [1357]", line)):
        return True
    national = "555" in raw.groups and line[:2] != raw.groups[0][:2]  # its groups can look like anything
    return len(raw.groups) > 2 and not national and bool(_WHOLE_START.match(line))


def _decode(raw: _Raw, near: datetime | None) -> Report:
    if raw.kind == "AAXX":
        report, date_group = code.decode_land(raw.groups), raw.date_group or ""
    elif raw.kind == "BBXX":
        report, date_group = code.decode_ship(raw.groups), raw.groups[1]
    else:
        raise code.GarbledError
    day, hour = code.day_and_hour(date_group)
    if raw.stamp:
        try:
            near = datetime(*map(int, raw.stamp))  # type: ignore[arg-type]
        except ValueError:
            raise code.GarbledError from None
    if near is None:
        return report | {"time": _latest(day, hour), "revision": raw.revision}
    time = _nearest(day, hour, near)
    if raw.stamp and abs(time - near) > timedelta(hours=1):
        raise code.GarbledError
    return report | {"time": near if raw.stamp else time, "revision": raw.revision}


@lru_cache(maxsize=256)
def _nearest(day: int, hour: int, near: datetime) -> datetime:
    """That day and hour in whichever month brings it nearest: a report gives no month."""
    return min(_in_months_around(day, hour, near), key=lambda time: abs(time - near))


def _latest(day: int, hour: int) -> datetime:
    """The last time that it was that day and hour."""
    soon = datetime.now(UTC).replace(tzinfo=None) + timedelta(hours=1)
    return max(time for time in _in_months_around(day, hour, soon) if time <= soon)


def _in_months_around(day: int, hour: int, near: datetime) -> list[datetime]:
    times = []
    for step in (-2, -1, 0, 1):
        year, month = divmod(12 * near.year + near.month - 1 + step, 12)
        with suppress(ValueError):
            times.append(datetime(year, month + 1, day, hour))
    return times


def _time_of_file(path: Path, warn: bool) -> datetime | None:
    """A time near the reports', for want of an analysis time."""
    if stamp := _FILE_TIME.search(path.name):
        with suppress(ValueError):
            return datetime.strptime(stamp[1], "%Y%m%d")
    if warn:
        log.warning(f"{path}: SYNOP gives no year or month, so the latest such day is assumed; give --time")
    return None
