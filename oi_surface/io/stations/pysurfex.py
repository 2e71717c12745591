"""pysurfex's JSON: one object of numbered observations, in SI units."""

import logging
import math
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import decode, some
from oi_surface.io.stations.json_records import load_json
from oi_surface.io.stations.reports import ObservationFormat, Report, Request, as_table
from oi_surface.io.stations.table.names import MEASURED, MISSING_CODES, heading
from oi_surface.times import parse_time
from oi_surface.units import Unit, first_unit

log = logging.getLogger(__name__)

_EXPECTED = 'pysurfex\'s layout is {"0": {"obstime": ..., "lon": ..., "lat": ..., "value": ...}, ...}'
_FIRST_RECORD = re.compile(r'(?:\[|\{\s*"(?P<number>[^"]+)"\s*:)\s*\{(?P<members>[^{}]*)')
_OWN_NAMES = {"obstime", "varname", "stid", "lat", "lon", "elev", "value", "flag", "laf"}


def recognises(head: bytes) -> bool:
    """Whether the first record has a value, and nothing that only a table would make use of."""
    text = decode(head).strip()
    if not (first := _FIRST_RECORD.match(text)):
        return "".join(text.split()) in ("{}", "[]")
    names = set(re.findall(r'"([^"]*)"\s*:', first["members"]))
    is_own = first["number"] or names & {"obstime", "varname", "stid"}
    return bool(is_own) and "value" in names and not any(heading(name).role for name in names - _OWN_NAMES)


def read(path: Path, request: Request) -> pd.DataFrame:
    content = load_json(path, request.source.encoding)
    if not isinstance(content, dict | list):
        raise InputError(f"{path}: these are not observations; {_EXPECTED}")
    reports, flagged = [], 0
    for key, entry in content.items() if isinstance(content, dict) else enumerate(content):
        try:
            report = _report(entry, request)
            bad = abs(_number(entry.get("flag"))) > 0
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}, observation {some([str(key)])}: {cause}; {_EXPECTED}") from None
        flagged += bad
        reports += [] if bad else [report]
    entries = content.values() if isinstance(content, dict) else content
    if unknown := sorted(name for name in set(map(_name, entries)) if not _role(name, request.variable)):
        log.warning(f"{path}: left out the observations of {some(unknown)}: not a known variable in SI units")
    if flagged:
        log.warning(
            f"{path}: left out {flagged} observation{'s' * (flagged != 1)} that pysurfex's own checks flagged"
        )
    table = as_table(reports)
    table.attrs["label"] = "JSON"
    return table


def _report(entry: Any, request: Request) -> Report:
    """One observation. Its `sigmao` is a ratio of variances, so it is not our `error`."""
    if not isinstance(entry, dict):
        raise TypeError("it is not an object")
    role = _role(_name(entry), request.variable)
    station, value = entry.get("stid"), _number(entry["value"])
    return {
        "station": "" if station in (None, "NA") else str(station).strip(),
        "time": parse_time(entry["obstime"]) if entry.get("obstime") else None,
        "lat": _number(entry["lat"]),
        "lon": _number(entry["lon"]),
        "elevation": _number(entry.get("elev")),
    } | ({role: value} if role else {})


def _name(entry: dict[str, Any]) -> str:
    return str(entry.get("varname") or "NA")


@lru_cache(maxsize=64)
def _role(name: str, variable: str | None) -> str | None:
    """Our name for a `varname`. One with a unit, such as snow_depth_cm, is not in SI units and gets none."""
    if name == "NA" or name == variable:
        return "value" if name == "NA" else name
    column = heading(name)
    if column.role in MEASURED and first_unit(column.notes, MEASURED[column.role]) not in (None, Unit()):
        return None
    return column.role if column.role in ("value", *MEASURED) else None


def _number(value: Any) -> float:
    number = math.nan if value in (None, "", "NA") else float(value)
    return math.nan if math.isinf(number) or (abs(number) > 360 and number in MISSING_CODES) else number


FORMAT = ObservationFormat("pysurfex", recognises, read, needs_variable=True)
