"""Surface observations in BUFR, read through ecCodes.

ecCodes can crash on a damaged message, so it runs in a process of its own, and such a message is skipped like
any other that cannot be read.
"""

import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, read_bytes, some
from oi_surface.io.files.isolated import CrashError, Isolated
from oi_surface.io.stations.bufr_elements import check_installed, decode
from oi_surface.io.stations.bufr_subset import NAMES, read_subset
from oi_surface.io.stations.reports import ObservationFormat, Report, Request, as_table, revision_of

log = logging.getLogger(__name__)

_START = re.compile(rb"BUFR...[\x02-\x04]", re.DOTALL)
_HEADING = re.compile(rb"[A-Z]{4}\d\d [A-Z]{4} \d{6}(?: ([A-Z]{3}))?\s*$")

_decoder = Isolated()


def read(path: Path, request: Request) -> pd.DataFrame:
    try:
        _decoder.call(check_installed, str(path))
    except (CrashError, OSError) as error:
        raise InputError(
            f"{path}: cannot start ecCodes ({error}); try `python -m eccodes selfcheck`"
        ) from None
    reports: list[Report] = []
    left_out: Counter[str] = Counter()
    damaged, other, count = [], 0, 0
    for count, (data, revision) in enumerate(_messages(read_bytes(path)), 1):
        try:
            message = _decoder.call(decode, data, NAMES)
        except (CrashError, ValueError) as error:
            damaged.append(f"message {count} ({error})")
            continue
        if message is None:
            other += 1
            continue
        shared = {"revision": max(revision, message.update)} | (
            {"land_fraction": 0.0} if message.at_sea else {}
        )
        for elements in message.subsets:
            found, reasons = read_subset(elements, message.at_sea)
            reports += [report | shared for report in found]
            left_out.update(reasons)
    if damaged and len(damaged) == count:
        raise InputError(
            f"{path}: cannot decode BUFR {some(damaged, 3)}; fetch the file again, or for local tables "
            "set ECCODES_EXTRA_DEFINITION_PATH"
        )
    if other == count:
        raise NoDataError(f"{path}: no BUFR messages of surface observations; check the file and `format`")
    if damaged:
        log.warning(f"{path}: skipped {len(damaged)} unreadable of {count} BUFR messages: {some(damaged, 3)}")
    if other:
        log.warning(f"{path}: skipped {other} of {count} BUFR messages: not surface observations")
    for reason, number in left_out.items():
        log.warning(f"{path}: left out {number} value{'s' * (number != 1)} {reason}")
    names = [report.pop("name", "") for report in reports]
    table = as_table(reports)
    return table.assign(name=names) if any(names) else table


def _messages(data: bytes) -> Iterator[tuple[bytes, int]]:
    """Each message, empty if it is cut off, with the correction that a heading before it announces."""
    position = revision = 0
    while start := _START.search(data, position):
        if heading := _HEADING.search(data[max(position, start.start() - 64) : start.start()]):
            revision = revision_of((heading[1] or b"").decode())
        elif start.start() > position + 4:
            revision = 0
        length = int.from_bytes(start[0][4:7])
        end = start.start() + length
        whole = length > 12 and data[end - 4 : end] == b"7777"
        yield data[start.start() : end] if whole else b"", revision
        position = end if whole else start.end()


FORMAT = ObservationFormat("bufr", lambda head: bool(_START.search(head)), read, wmo_ids=True)
