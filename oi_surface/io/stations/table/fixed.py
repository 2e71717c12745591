"""Services' files that have no usable header. Each is rewritten as the table that `services` describes."""

import logging
import re
from calendar import monthrange
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import some
from oi_surface.io.files.understood import note
from oi_surface.text import counted

log = logging.getLogger(__name__)

_SAMPLE_LINES = 100


@dataclass(frozen=True)
class LineFormat:
    """A kind of file in which every line has the same shape."""

    name: str
    line: str  # a regular expression for a whole line
    header: str  # the table's headings, separated by spaces
    row: str  # its cells, separated by spaces. {0} is the line's first group, and {file} the station.
    title: str = ""  # a regular expression for a line that must stand above the data
    file: str = ""  # one that finds the station and its WBAN number in the file's name
    rows_of: Callable[[tuple[str, ...]], Iterable[tuple[str, ...]]] | None = None  # if a line holds several


def _days_of_month(groups: tuple[str, ...]) -> Iterable[tuple[str, ...]]:
    """A line of a .dly file has 31 days of 8 characters: the value, and three flags."""
    station, year, month, element, days = groups
    for day in range(monthrange(int(year), int(month))[1]):
        cell = days[8 * day : 8 * day + 8].ljust(8)
        if cell[:5].strip() not in ("", "-9999"):
            yield station, f"{year}{month}{day + 1:02}", element, cell[:5], cell[6]


_GHCN_ID = "([A-Z]{2}[0-9A-Z_-]{9})"

FORMATS = (
    LineFormat(
        "GHCN-Daily",
        _GHCN_ID + r"([12]\d{3})(0[1-9]|1[0-2])([A-Z][A-Z0-9*]{3})((?:[ \d-]{4}\d...){30}[ \d-]{4}\d.{0,3})",
        "ID DATE ELEMENT DATA_VALUE Q_FLAG",
        "{0} {1} {2} {3} {4}",
        rows_of=_days_of_month,
    ),
    LineFormat(
        "GHCN-Daily",
        _GHCN_ID
        + r"[,;\t](\d{8})[,;\t](\w{4})[,;\t](-?\d+)[,;\t]\w?[,;\t](\w?)[,;\t]\w?[,;\t]?(\d*)(?:\.0)?",
        "ID DATE ELEMENT DATA_VALUE Q_FLAG OBS_TIME",
        "{0} {1} {2} {3} {4} {5}",
    ),
    LineFormat(
        "ISD",
        r"\d{4}(\w{6}\d{5})(\d{12}).([-+]\d\d)(\d{3})([-+]\d{3})(\d{3}).{5}([-+]\d{4}).{36}([-+]\d{4})(.)([-+]\d{4})(.)"
        r".{6}(?=(?:ADD(?:(?!REM|EQD).)*?AJ1(\d{4})(.)(.))?)(?=(?:ADD(?:(?!REM|EQD).)*?SA1([-+]\d{3})(.))?).*",
        "STATION DATE LATITUDE LONGITUDE ELEVATION TMP DEW AJ1 SA1",
        "{0} {1} {2}.{3} {4}.{5} {6} {7},{8} {9},{10} {11},{12},{13} {14},{15}",
    ),
    LineFormat(
        "ISD-Lite",
        r"([12]\d{3}) ([01 ]\d) ([0-3 ]\d) ([0-2 ]\d)([ \d-]{5}\d)([ \d-]{5}\d)(?:[ \d-]{5}\d){6}",
        "STATION WBAN DATE HOUR TMP DEW",
        "{file} {wban} {0}-{1}-{2} {3} {4} {5}",
        # USAF-WBAN-year. A station with no USAF number has 999999.
        file=r"^(999999-\d{5}|[0-9A-Z]\d{5})(?=-)(?:-(\d{5})(?!\d))?",
    ),
    LineFormat(
        "GSOD",
        r"(\w{6}) (\d{5})  (\d{8}) (.{7}) .. (.{7}) .{83}([ \d.]{5})  \d{6}",
        "STATION DATE TEMP DEWP SNDP",
        "{0}{1} {2} {3} {4} {5}",
    ),
    # Station lists
    LineFormat(
        "GHCN's station list",
        _GHCN_ID
        + r" ([ \d-]{3}\.\d{4}) ([ \d-]{4}\.\d{4}) ([ \d-]{4}\.\d)(?: .{0,3}(.{0,30})(?:.{9}(\d{5}))?.*)?",
        "station lat lon elevation name wmo",
        "{0} {1} {2} {3} {4} {5}",
    ),
    LineFormat(
        "isd-history.txt",
        r"(\w{6}) (\d{5}) (.{29}) .{7} (.{5}) (.{7}) (.{8}) (.{7}) (\d{8}) (\d{8})",
        "usaf wban name icao lat lon elevation begin end",
        "{0} {1} {2} {3} {4} {5} {6} {7} {8}",
        title=r"USAF +WBAN +STATION NAME",
    ),
    LineFormat(
        "nsd_bbsss.txt",
        r"(\d\d);(\d{3});(?:-+|([^;]*));([^;]*);(?:[^;]*;){3}([^;]*);([^;]*);(?:[^;]*;){2}([^;]*).*",
        "station icao name lat lon elevation",
        "{0}{1} {2} {3} {4} {5} {6}",
    ),
    LineFormat(  # 49.30 is 49 degrees and 30 minutes
        "DWD's MOSMIX list",
        r"(\w+) +(?:-+|(\w{4})) +(.{1,40}?) +(-?\d+)\.([0-5]\d) +(-?\d+)\.([0-5]\d) +(-?\d+)",
        "station icao name lat lon elevation",
        "{0} {1} {2} {3}°{4}' {5}°{6}' {7}",
        title=r"(?i)ID +ICAO +NAME +LAT +LON +ELEV\s*$",
    ),
)


def rewrite(lines: list[str], path: Path) -> tuple[list[str], list[str], list[int]] | None:
    """The headings, the rows with tabs between their cells, and the rows' line numbers.

    Returns None unless the file has one of the formats above.
    """
    for kind in FORMATS:
        top = list(enumerate(lines[:_SAMPLE_LINES], 1))
        start = (
            next((number for number, line in top if re.match(kind.title, line)), None) if kind.title else 0
        )
        if start is None:
            continue
        sample = [(number, _bare(line)) for number, line in top[start:] if line.strip(" -")]
        fitting = [number for number, line in sample if re.fullmatch(kind.line, line)]
        # A header is left to the reader of ordinary tables, which also reads the columns that we drop.
        has_header = sample and sample[0][0] not in fitting and re.search("[,;\t]", sample[0][1])
        doubtful = sum(bool(re.search(r"\d", line)) for _, line in sample[:-1]) - len(fitting)
        if fitting and not has_header and len(fitting) > 2 * doubtful:
            return kind.header.split(), *_rows(kind, lines, fitting[0], path)
    return None


def _rows(kind: LineFormat, lines: list[str], first: int, path: Path) -> tuple[list[str], list[int]]:
    match_line, spell = re.compile(kind.line).fullmatch, kind.row.replace(" ", "\t").format
    named = re.search(kind.file, path.name) if kind.file else None
    station, wban = (named[1].replace("-", ""), named[2] or "") if named else ("", "")
    note(path, "table", f"lines of {kind.name}")
    rows, numbers, skipped = [], [], []
    for number, line in enumerate(lines[first - 1 :], first):
        if match := match_line(_bare(line)):
            groups = match.groups("")
            for cells in kind.rows_of(groups) if kind.rows_of else (groups,):
                rows.append(
                    spell(*(cell.replace("\t", " ").strip() for cell in cells), file=station, wban=wban)
                )
                numbers.append(number)
        elif re.search(r"\d", line):
            skipped.append(number)
    if skipped:
        cause = f"{path}, line {skipped[0]}: '{some([lines[skipped[0] - 1]])}' is not a line of {kind.name}"
        if len(skipped) > len(rows):
            raise InputError(f"{cause}; fetch the file again, and give each format a file of its own")
        log.warning(f"{cause}; skipped {counted(len(skipped), 'such line')}")
    return rows, numbers


def _bare(line: str) -> str:
    """A line without the quotes that a spreadsheet adds. A quote inside a fixed column keeps its width."""
    return (line.replace('"', "") if line.startswith('"') else line.replace('"', "'")).rstrip()
