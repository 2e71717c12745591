"""What SYNOP and METAR text have in common: the GTS's envelope, and times that lack a year and a month.

A file is decoded without those, and the result is kept. Each cycle of a batch then only fills in the months.
"""

import hashlib
import logging
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.io.files.decoding import NoDataError, read_lines, some
from oi_surface.io.files.understood import note
from oi_surface.io.stations.reports import Request, revision_of

log = logging.getLogger(__name__)

_HEADING = re.compile(r"[A-Z]{4}(?:\d\d)? [A-Z]{4} \d{6}(?: ([A-Z]{3}))?(?![^\s=])")
_ENVELOPE = re.compile(r"ZCZC(?!.*([AB]{2}XX|METAR|SPECI)).*|NNNN")
_FILE_TIME = re.compile(r"_C_[A-Z]{4}_(\d{8})")  # in the GTS's file names
_HALF_A_MONTH = timedelta(days=15)
_MOST_KEPT_ROWS, _MOST_KEPT_FILES = 2_000_000, 1000


class GarbledError(Exception):
    """A message breaks the rules of its code, so none of its values can be trusted."""


@dataclass(frozen=True)
class BulletinLine:
    """A line of text in upper case, without its envelope or heading."""

    number: int
    text: str
    revision: int | None  # given if a bulletin begins or ends here: 0, or the number of its correction


@dataclass(frozen=True)
class Decoded:
    """A file's observations, and the warnings about it.

    The table is a reader's result with three more columns. Where `time` is empty, `day` and `hour` give it,
    and `minutes` is added to that.
    """

    table: pd.DataFrame
    warnings: list[str]


Decoder = Callable[[list[str]], Decoded]

_kept: dict[tuple[Decoder, bytes], Decoded] = {}  # by the file's content; the most recently used is last
_kept_lock = threading.Lock()


def read_coded(path: Path, request: Request, decode: Decoder) -> pd.DataFrame:
    """Read a file whose lines `decode` understands, and date its observations."""
    lines = read_lines(path, request.source.encoding)
    try:
        decoded = _decode_once(lines, decode)
    except NoDataError as error:
        raise NoDataError(f"{path}: {error}; check the file and `format`") from None
    for warning in decoded.warnings:
        log.warning(f"{path}: {warning}")
    table = decoded.table.reindex(columns=decoded.table.columns.union(["day", "hour", "minutes"], sort=False))
    if (undated := table["time"].isna()).any():
        near = _reference_time(path, request.time)
        table.loc[undated, "time"] = _times(table[undated], near)
        note(
            path,
            "month",
            f"not in the messages; the nearest to {near or 'today'} is taken",
            "time",
            not request.time,
        )
    return table.drop(columns=["day", "hour", "minutes"])


def unwrap(lines: list[str]) -> Iterator[BulletinLine]:
    """The lines of a file, without comments and without what the GTS puts around a bulletin."""
    for number, whole in enumerate(lines, 1):
        for index, part in enumerate(re.split("[\x01\x03]", whole.upper())):
            text, revision = " ".join(part.replace('"', "").split()), None
            if text.startswith(("#", "```")):
                continue
            if (envelope := _ENVELOPE.fullmatch(text)) or index:
                text, revision = "" if envelope else text, 0
            if heading := _HEADING.match(text):
                text, revision = text[heading.end() :].strip(), revision_of(heading[1])
            yield BulletinLine(number, text, revision)


def stamped_time(parts: Sequence[str]) -> datetime:
    """The time that an archive wrote before a message, from its year, month, day, hour and minute."""
    year, month, day, hour, minute = map(int, parts)
    if not 1800 <= year <= 2200:
        raise GarbledError
    try:
        return datetime(year, month, day, hour, minute)
    except ValueError:
        raise GarbledError from None


def nearest_time(day: int, hour: int, near: datetime) -> datetime:
    """That day and hour, in the month that brings it nearest to `near`."""
    return min(_in_months_around(day, hour, near), key=lambda time: abs(time - near))


def list_faults(places: list[str], total: int, code: str, outcome: str = "skipped {} garbled") -> list[str]:
    """A warning about the messages at these places, if there are any. Their number goes into `outcome`."""
    messages = f"{total} {code} message{'s' * (total != 1)}"
    return [f"{outcome.format(len(places))} of {messages}: {some(places)}"] if places else []


def _decode_once(lines: list[str], decode: Decoder) -> Decoded:
    key = decode, hashlib.sha256("\n".join(lines).encode(errors="replace")).digest()
    with _kept_lock:
        if (decoded := _kept.pop(key, None)) is None:
            decoded = decode(lines)
            decoded.warnings.extend(_several_months(decoded.table))
        rows = sum(len(other.table) for other in _kept.values()) + len(decoded.table)
        while _kept and (rows > _MOST_KEPT_ROWS or len(_kept) >= _MOST_KEPT_FILES):
            rows -= len(_kept.pop(next(iter(_kept))).table)
        _kept[key] = decoded
    return decoded


def _several_months(table: pd.DataFrame) -> list[str]:
    """A warning if the days come round again with other values, as they do in a file of several months."""
    undated = table[table["time"].isna()]
    if "day" not in undated or undated["day"].nunique() < 28:
        return []
    repeats = undated.drop_duplicates().duplicated(["station", "day", "hour", "minutes", "revision"])
    if repeats.mean() < 0.05:
        return []
    return [
        "the file seems to cover more than one month, but its messages give only the day, so the months "
        "are mixed up; split it into one file for each month"
    ]


def _reference_time(path: Path, analysis_time: datetime | None) -> datetime | None:
    """A time close to those of the observations: the analysis time, or else the date in the file's name."""
    named = None
    if stamp := _FILE_TIME.search(path.name):
        with suppress(ValueError):
            named = datetime.strptime(stamp[1], "%Y%m%d")
    if analysis_time and named and abs(analysis_time - named) > _HALF_A_MONTH:
        log.warning(
            f"{path}: the file's name has the date {named:%Y-%m-%d}, but its messages give no month and are "
            f"dated around {analysis_time:%Y-%m-%d}; check the path and the time"
        )
    if not analysis_time and not named:
        log.warning(
            f"{path}: the messages give no year or month, so the latest such day is assumed; give --time"
        )
    return analysis_time or named


def _times(table: pd.DataFrame, near: datetime | None) -> np.ndarray:
    rows, distinct = pd.factorize((24 * table["day"] + table["hour"]).to_numpy(int))
    days_and_hours = [divmod(hours, 24) for hours in distinct.tolist()]
    times = [
        nearest_time(day, hour, near) if near else _latest_time(day, hour) for day, hour in days_and_hours
    ]
    return np.array(times, "M8[us]")[rows] + table["minutes"].to_numpy(int).astype("m8[m]")


def _latest_time(day: int, hour: int) -> datetime:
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
