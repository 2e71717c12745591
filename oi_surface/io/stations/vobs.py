"""HARMONIE's vobs files, which hold the observations of one time for verification.

The first line has the numbers of surface stations and of soundings, and the version. From version 4 on, a list
of the parameters follows. Then each station has a line: number, lat, lon, elevation and the parameters.
"""

import logging
import math
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, decode, read_lines, some
from oi_surface.io.files.understood import note
from oi_surface.io.stations.reports import ObservationFormat, Report, Request, as_table

log = logging.getLogger(__name__)

_START = re.compile(r"\s*\d{1,7}([ \t]+\d{1,7}){1,2}[ \t]*\n\s*\d{1,4}[ \t]*(\n|$)", re.ASCII)
_PARAMETER = re.compile(r"[A-Za-z]\w* -?\d+")  # its name, and the hours over which it is summed
_ALL_FIXED = ["NN", "DD", "FF", "TT", "RH", "PS", "PE", "QQ", "VI", "TD", "TX", "TN", "GG", "GX", "FX"]
_FIXED_PARAMETERS = {0: _ALL_FIXED[:8], 1: _ALL_FIXED[:10], 2: _ALL_FIXED, 3: _ALL_FIXED}  # by version
_OURS = {"TT": ("t2m", 1), "TD": ("td2m", 1), "RH": ("rh2m", 100), "DSN": ("snow_depth", 1)}  # and divisor
_MISSING = (-99, -999, -9999)

Row = tuple[int, list[str]]  # a line's number and its words


def read(path: Path, request: Request) -> pd.DataFrame:
    lines = read_lines(path, request.source.encoding)
    rows = [(number, line.split()) for number, line in enumerate(lines, 1) if line.strip()]
    if not _START.match("\n".join(" ".join(words) for _, words in rows[:2])):
        raise NoDataError(
            f"{path}: this is not a vobs file, which begins with two or three counts; check the file and `format`"
        )
    count = int(rows[0][1][0])
    parameters, stations = _parameters(path, rows) if count else ([], [])
    has_soundings = len(rows[0][1]) == 3 and int(rows[0][1][1]) > 0
    if (
        lines[-1].strip() and len(stations) < count + has_soundings
    ):  # the last line may end in the middle of a number
        stations = stations[:-1]
    stations = stations[:count]
    forecast = parameters[:1] == ["FI"] and stations and len(stations[0][1]) == 3 + len(parameters)
    if forecast or path.name.startswith("vfld"):
        raise NoDataError(f"{path}: this is a vfld file, which holds forecasts; give the vobs file instead")
    time = _time_in_name(path)
    note(path, "time", f"{time}, from the file's name" if time else "the analysis time", guessed=not time)
    reports, damaged = [], []
    for number, words in stations:
        try:
            reports.append(_station(words, parameters) | {"time": time})
        except ValueError:
            damaged.append(f"line {number}")
    if len(damaged) > len(reports):
        raise InputError(
            f"{path}, {damaged[0]}: most lines are not a station's number, position and elevation and "
            f"{len(parameters)} values, as the header says; make the file again"
        )
    if damaged:
        log.warning(f"{path}: skipped {len(damaged)} damaged of {count} stations: {some(damaged)}")
    if len(stations) < count:
        log.warning(f"{path}: the file is cut off after {len(stations)} of {count} stations; fetch it again")
    return as_table(reports)


def _parameters(path: Path, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The names of the parameters, and the lines that follow the header."""
    version = int(rows[0][1][2]) if len(rows[0][1]) > 2 else 0
    listed = int(rows[1][1][0])  # in the old versions, this is the number of a sounding's levels
    names = [words[0].upper() for _, words in rows[2 : 2 + listed] if _PARAMETER.fullmatch(" ".join(words))]
    if names and len(names) == listed:
        return names, rows[2 + listed :]
    if names or version not in _FIXED_PARAMETERS:
        raise InputError(f"{path}: the list of parameters is damaged or cut off; fetch the file again")
    if len(rows[0][1]) == 2 and len(rows) > 2:  # the version may be missing, or stand in the second place
        width = len(rows[2][1]) - 4
        version = next((key for key, fixed in _FIXED_PARAMETERS.items() if len(fixed) == width), 0)
    return _FIXED_PARAMETERS[version], rows[2:]


def _station(words: list[str], parameters: list[str]) -> Report:
    """One station's line. A damaged one raises ValueError."""
    if len(words) != 4 + len(parameters):
        raise ValueError
    number = int(words[0])
    report: Report = {"station": f"{number:05}" if number > 0 else ""}
    lat, lon = float(words[1]), float(words[2])  # −99 is a true longitude
    report |= {"lat": lat, "lon": lon, "elevation": _number(words[3])}
    for name, word in zip(parameters, words[4:], strict=True):
        if name in _OURS:
            ours, divisor = _OURS[name]
            report[ours] = _number(word) / divisor
    return report


def _number(word: str) -> float:
    """Fortran writes stars for a number that does not fit, and may write D for the exponent."""
    number = float(word.upper().replace("D", "E")) if word.strip("*") else math.nan
    return math.nan if number in _MISSING or math.isinf(number) else number


def _time_in_name(path: Path) -> datetime | None:
    if stamp := re.search(r"(?<!\d)((?:19|20)\d{6})[_T-]?(\d\d)(\d\d)?(?!\d)", path.name):
        with suppress(ValueError):
            return datetime.strptime(stamp[1] + stamp[2] + (stamp[3] or "00"), "%Y%m%d%H%M")
    log.warning(
        f"{path}: a vobs file has its time only in its name, and this name has none, so the analysis time is "
        "assumed; name it like vobs2026011506"
    )
    return None


FORMAT = ObservationFormat("vobs", lambda head: bool(_START.match(decode(head))), read, wmo_ids=True)
