"""Surface reports in BUFR, through ecCodes.

No template is assumed. A subset is walked element by element, as the code's own rules have it: a sensor's
height holds for the measurements that follow it. ecCodes can crash on a damaged message, so it runs in a
process of its own, and such a message is skipped like any other that cannot be read.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.bufr_elements import HEIGHT, Elements, check_installed, decode
from oi_surface.io.isolated import CrashError, Isolated
from oi_surface.io.observations.reports import Report, Request, as_table, revision_of
from oi_surface.io.text import NoDataError, read_bytes, some
from oi_surface.places import WMO_WIGOS_PREFIX

log = logging.getLogger(__name__)

_START = re.compile(rb"BUFR...[\x02-\x04]", re.DOTALL)
_HEADING = re.compile(rb"[A-Z]{4}\d\d [A-Z]{4} \d{6}(?: ([A-Z]{3}))?\s*$")

# ours: ecCodes' names, best first
_ELEMENTS = {
    "lat": ("latitude",),
    "lon": ("longitude",),
    "elevation": ("heightOfStationGroundAboveMeanSeaLevel", "heightOfStation"),
    "snow_depth": ("totalSnowDepth",),
    "sst": ("oceanographicWaterTemperature", "seaSurfaceTemperature", "waterTemperature"),
}
_IN_THE_AIR = {
    "airTemperature": "t2m",
    "airTemperatureAt2M": "t2m",
    "dewpointTemperature": "td2m",
    "dewpointTemperatureAt2M": "td2m",
    "relativeHumidity": "rh2m",
}
_STATISTIC, _AS_MEASURED = "firstOrderStatistics", (None, 4, 63)  # no statistic, a mean, or cancelled
_TIME = ("year", "month", "day", "hour", "minute")
_WIGOS = ("wigosIdentifierSeries", "wigosIssuerOfIdentifier", "wigosIssueNumber")
_WIGOS_LOCAL = "wigosLocalIdentifierCharacter"
_OTHER_IDS = (
    "shipOrMobileLandStationIdentifier",
    "marineObservingPlatformIdentifier",
    "buoyOrPlatformIdentifier",
    "shortStationName",
    "nationalStationNumber",
)
_ONCE = frozenset(("blockNumber", "stationNumber", "stateOfGround", _WIGOS_LOCAL)).union(
    _TIME, _WIGOS, _OTHER_IDS, *_ELEMENTS.values()
)
_SCREEN_M, _LOWEST_SCREEN_M = 2.0, 1.0
_TRACE_OF_SNOW = -0.01  # and −0.02 is patchy

_decoder = Isolated()


def recognises(head: bytes) -> bool:
    return bool(_START.search(head))


def read(path: Path, request: Request) -> pd.DataFrame:
    try:
        _decoder.call(check_installed, str(path))
    except (CrashError, OSError) as error:
        raise InputError(
            f"{path}: cannot start ecCodes ({error}); try `python -m eccodes selfcheck`"
        ) from None
    reports: list[Report] = []
    damaged, other, count = [], 0, 0
    for count, (message, revision) in enumerate(_messages(read_bytes(path)), 1):
        try:
            found = _decoder.call(decode, message, _ONCE, frozenset((*_IN_THE_AIR, _STATISTIC)))
        except (CrashError, ValueError) as error:
            damaged.append(f"message {count} ({error})")
            continue
        for elements, update in found or ():
            reports.append(_report(elements) | {"revision": max(revision, update)})
        other += found is None
    if damaged and len(damaged) == count:
        raise InputError(
            f"{path}: cannot decode BUFR {some(damaged, 3)}; fetch the file again, or for local tables "
            "set ECCODES_EXTRA_DEFINITION_PATH"
        )
    if other == count:
        raise NoDataError(f"{path}: no BUFR messages of surface reports; check the file and `format`")
    if damaged:
        log.warning(f"{path}: skipped {len(damaged)} unreadable of {count} BUFR messages: {some(damaged, 3)}")
    if other:
        log.warning(f"{path}: skipped {other} BUFR messages that are not surface reports")
    dated = [report for report in reports if report["time"] or not report.keys() & set(_IN_THE_AIR.values())]
    if len(dated) < len(reports):
        log.warning(f"{path}: skipped {len(reports) - len(dated)} BUFR reports that have no valid time")
    return as_table(dated)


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


def _report(elements: Elements) -> Report:
    known = {name: value for name, value in elements if value is not None}
    report: Report = {"station": _station(known), "time": None, **_screen_values(elements)}
    with suppress(KeyError, ValueError):
        report["time"] = datetime(*(int(({"minute": 0} | known)[part]) for part in _TIME))  # type: ignore[arg-type]
    for ours, theirs in _ELEMENTS.items():
        if found := [known[name] for name in theirs if name in known]:
            report[ours] = round(found[0], 6)
    if report.get("snow_depth", 0) < 0:
        report["snow_depth"] = 0.0 if report["snow_depth"] == _TRACE_OF_SNOW else None
    elif "snow_depth" not in report and known.get("stateOfGround", 10) < 10:  # 0 to 9: ground without snow
        report["snow_depth"] = 0.0
    return report


def _screen_values(elements: Elements) -> Report:
    """Temperature and moisture from the sensor nearest to 2 m, but never from one near the ground."""
    best: dict[str, tuple[float, Any]] = {}
    height = statistic = None
    for name, value in elements:
        if name == HEIGHT:
            height = value
        elif name == _STATISTIC:
            statistic = value
        elif (ours := _IN_THE_AIR.get(name)) and statistic in _AS_MEASURED:
            at = _SCREEN_M if name.endswith("At2M") else height
            distance = 1.0 if at is None else abs(at - _SCREEN_M)
            nearest, chosen = best.get(ours, (float("inf"), None))
            if (at is None or at >= _LOWEST_SCREEN_M) and (distance, value is None) < (
                nearest,
                chosen is None,
            ):
                best[ours] = distance, value
    values = {ours: value for ours, (_, value) in best.items() if value is not None}
    return {ours: round(value / 100 if ours == "rh2m" else value, 6) for ours, value in values.items()}


def _station(known: dict[str, Any]) -> str:
    if "blockNumber" in known and "stationNumber" in known:
        return f"{int(known['blockNumber']):02}{int(known['stationNumber']):03}"
    if all(name in known for name in (*_WIGOS, _WIGOS_LOCAL)):
        wigos = "-".join([*(str(int(known[name])) for name in _WIGOS), known[_WIGOS_LOCAL]])
        return wigos.removeprefix(WMO_WIGOS_PREFIX)
    return next((str(known[name]) for name in _OTHER_IDS if name in known), "")
