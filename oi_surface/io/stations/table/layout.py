"""Finding the table in a text file: its separator, its header, and the lines that are its rows."""

import csv
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from oi_surface.config.service_keys import ServiceRecord
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, some
from oi_surface.io.files.understood import note
from oi_surface.io.stations.table.fixed import rewrite
from oi_surface.io.stations.table.header import Header, positions, read_header
from oi_surface.io.stations.table.names import (
    MEASURED,
    MISSING_WORDS,
    ROLES,
    TOTALS,
    Heading,
    heading,
    noted,
    plain,
)
from oi_surface.text import counted

log = logging.getLogger(__name__)

_SEPARATORS = ("\t", ";", ",", "|")
_SPACES = " "
_SEPARATOR_NAMES = {"\t": "tabs", _SPACES: "spaces"}
_HEADER_WITHIN_LINES = 300
_MAX_COLUMNS = 5000
_MAX_LINES_A_ROW = 20
_WORDY_ROLES = (None, "station", "name", "element", "unit", "zone", "am_pm")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,:/ TZ+-]*$")
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d\d?[-/.]\d+) (?=\d\d?:\d\d)")
_FILLED, _TRIMMED = "filled up with empty cells", "read without the extra separator"
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|```)")  # but not a spreadsheet's #N/A or #DIV/0!


@dataclass(frozen=True)
class TextTable:
    """The table that was found in a text file."""

    separator: str
    header: Header
    rows: list[str]  # each with a cell for every heading
    line_numbers: list[int]
    above: list[list[str]]  # the cells of the lines above the header
    unfinished: bool = False  # the last row has no line end, so it may still be being written


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == _SPACES:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == _SPACES else separator)


def find_table(
    lines: list[str], path: Path, columns: Mapping[str, str], service: ServiceRecord | None, is_text: bool
) -> TextTable:
    """Find the table in a file's lines. `columns` names some of its columns, or gives their positions.

    Unless `is_text`, the lines were made from a workbook, and their separator is ours.
    """
    if positions(columns):
        start, separator, header = _header_by_position(lines, path, columns, service)
    elif rewritten := rewrite(lines, path):
        return TextTable("\t", read_header(rewritten[0], columns, service), *rewritten[1:], above=[])
    else:
        start, separator, header = _find_header(lines, path, columns, service)
    first, has_header = start + 1, any(column.name for column in header.headings)
    note(path, "header", f"line {first}" if has_header else "none")
    if is_text:
        note(path, "separator", _SEPARATOR_NAMES.get(separator, repr(separator)))
    if (
        has_header
        and first < len(lines)
        and (units := _units_row(split(lines[first], separator), header.headings))
    ):
        header, first = replace(header, headings=_with_units(header.headings, units)), first + 1
    end = len(lines)
    while end > first and _is_footer(split(lines[end - 1], separator), len(header.headings)):
        end -= 1
    rows = _Rows(path, separator, header.headings, lines[start] if has_header else "", cut=end == len(lines))
    texts, numbers = rows.gather(lines, first, end)
    above = [split(line, separator) for line in lines[: max(start, 0)]]
    unfinished = numbers[-1:] == [len(lines)]
    return TextTable("\t" if separator == _SPACES else separator, header, texts, numbers, above, unfinished)


def roles_in(lines: list[str], columns: Mapping[str, str], service: ServiceRecord | None) -> set[str]:
    """The roles of the columns in these lines, which are none if they hold no table."""
    try:
        return (_header_by_position if positions(columns) else _find_header)(lines, Path(), columns, service)[
            2
        ].roles
    except NoDataError:
        return set()


def _candidates(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines, split by each separator that it has."""
    for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        line = line.lstrip("# ")
        for separator in [mark for mark in _SEPARATORS if mark in line] or [_SPACES]:
            if len(cells := split(line, separator)) <= _MAX_COLUMNS:
                yield index, separator, cells


def _find_header(
    lines: list[str], path: Path, columns: Mapping[str, str], service: ServiceRecord | None
) -> tuple[int, str, Header]:
    """The line that names the most known columns, with its separator."""
    best, score = None, (False, 1)
    stated = [column.role for column in service.columns.values()] if service else []
    values = {"value", *MEASURED, *({*columns, *stated} - set(ROLES))}
    for index, separator, cells in _candidates(lines):
        numbers = sum(bool(_NUMBER.match(cell.strip())) for cell in cells)
        is_below = best is not None and (separator, len(cells)) == (best[1], len(best[2].headings))
        if 2 * numbers >= len(cells) > 1 or (numbers and is_below):
            if best and score >= (True, 3) and separator == best[1]:
                return best
            continue
        header = read_header(cells, columns, service)
        count = len(header.roles)
        if numbers >= count:  # a row of data, in which a code such as T happens to be a known name
            continue
        # Values tell the table from a block of station details above it, and from a title.
        has_values = count > 1 + (separator == _SPACES) and bool(
            header.roles & values or header.service.marks
        )
        wins_ties = best is None or _COMMENT.match(lines[best[0]])
        if (has_values, count) > score or ((has_values, count) == score and wins_ties):
            best, score = (index, separator, header), (has_values, count)
    if best:
        return best
    raise _no_header(
        lines,
        path,
        "no line names the columns",
        "add a header such as station,time,lat,lon,elevation,value, or give the columns' names or positions "
        "under `columns`, as in {station: 1, lat: 2, lon: 3, value: 4}",
    )


def _header_by_position(
    lines: list[str], path: Path, columns: Mapping[str, str], service: ServiceRecord | None
) -> tuple[int, str, Header]:
    """The line above the first row of data, and its headings. They are numbers if that line is no header."""
    places = positions(columns).values()
    for index, separator, cells in _candidates(lines):
        numbers = [bool(_NUMBER.match(cell.strip())) for cell in cells]
        if len(cells) < max(places) or _are_positions(cells) or _COMMENT.match(lines[index]):
            continue
        if 2 * sum(numbers) >= len(cells) or any(numbers[place - 1] for place in places):
            above = lines[index - 1] if index else ""
            return index - 1, separator, _header_above(above, separator, len(cells), columns, service)
    cause = f"no line has {max(places)} columns with numbers in them"
    raise _no_header(lines, path, cause, "correct the positions under `columns`, which count from 1")


def _are_positions(cells: list[str]) -> bool:
    """Whether a line only numbers the columns, as pandas does for a table that has no names."""
    return cells in ([str(first + n) for n in range(len(cells))] for first in (0, 1))


def _header_above(
    line: str, separator: str, width: int, columns: Mapping[str, str], service: ServiceRecord | None
) -> Header:
    if len(cells := split(line.lstrip("# "), separator)) == width and not _are_positions(cells):
        return read_header(cells, columns, service)
    header = read_header([""] * width, columns, service)
    return replace(header, headings=[replace(h, text=str(n)) for n, h in enumerate(header.headings, 1)])


def _no_header(lines: list[str], path: Path, cause: str, remedy: str) -> NoDataError:
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        return NoDataError(f"{path}: the file is empty; make it again, with at least a header")
    return NoDataError(f"{path}: {cause} (the file begins '{some([first])}'); {remedy}")


def _with_units(headings: Sequence[Heading], units: Sequence[str]) -> list[Heading]:
    """The headings with the row beneath them as notes. One may stand over several columns, such as min and max."""
    spread = list(headings)
    for at, unit in enumerate(units[1:], 1):
        if unit and not spread[at].text and spread[at - 1].role in MEASURED and heading(unit).role != "flag":
            spread[at] = spread[at - 1]
    return [
        noted(column, unit) if unit and unit not in column.notes else column
        for column, unit in zip(spread, units, strict=True)
    ]


def _units_row(cells: list[str], headings: list[Heading]) -> list[str] | None:
    """The units, if that is what these cells under the header hold."""
    cells = [cell.strip(" #()[]") for cell in cells]
    if len(cells) != len(headings) or not _is_note([cell for cell in cells if cell != "1"]):
        return None
    ones = [column.role for cell, column in zip(cells, headings, strict=True) if cell == "1"]
    if cells == [column.text for column in headings] or not set(ones) <= {"rh2m", "land_fraction", None}:
        return None
    units = [cell if cell.strip("-") else "" for cell in cells]
    telling = (unit for unit, h in zip(units, headings, strict=True) if h.role not in _WORDY_ROLES)
    if any(units) and all(unit != "m" and unit.lower() in {"1", *MISSING_WORDS} for unit in telling):
        return None  # a report with every number missing
    return units


def _is_note(cells: list[str]) -> bool:
    """Whether no cell begins with a number, other than a count such as `12 rows`."""
    return not any(re.match(r"\s*[-+−(]?[.,]?\d(?!\d* [^\W\d]{4})", cell) for cell in cells)


def _is_footer(cells: list[str], width: int) -> bool:
    if _is_note(cells) or len(cells) == 1 < width:
        return True
    first = next(cell for cell in cells if cell.strip())
    return plain(first) in TOTALS or (2 * len(cells) <= width and " " in first.strip())


@dataclass
class _Rows:
    """Sorts the lines under a header. Only those of an unexpected shape are looked at closely."""

    path: Path
    separator: str
    headings: list[Heading]
    header: str
    cut: bool  # the last row has no line end

    def gather(self, lines: list[str], first: int, end: int) -> tuple[list[str], list[int]]:
        body = lines[first:end]
        separator, header, gaps = self.separator, self.header, len(self.headings) - 1
        odd = [
            index
            for index, line in enumerate(body)
            if line.count(separator) != gaps
            or line == header
            or line[:1] == "#"
            or ('"' in line and line.count('"') % 2)
            or separator == _SPACES
        ]
        faults: dict[str, list[int]] = {"skipped": [], _FILLED: [], _TRIMMED: []}
        for index in odd:
            body[index], fault = self._repair(body, index)
            if fault:
                faults[fault].append(first + index + 1)
        if 2 * len(faults[_TRIMMED]) >= len(body):  # the file's habit, not a decimal comma that split a cell
            del faults[_TRIMMED]
        blank = f'{separator} \t"'
        numbers = [number for number, line in enumerate(body, first + 1) if line.strip(blank)]
        for fault, where in faults.items():
            if not where:
                continue
            place = f"{self.path}, line {where[0]}"
            cause = f"{len(split(lines[where[0] - 1], separator))} cells under a header of {gaps + 1}"
            if fault == "skipped" and len(where) > len(numbers):
                raise InputError(f"{place}: {cause}; quote cells that hold the separator, or fix the header")
            log.warning(
                f"{place}: {cause}; {counted(len(where), 'such row')} {'was' if len(where) == 1 else 'were'} {fault}"
            )
        return body if len(numbers) == len(body) else [body[n - first - 1] for n in numbers], numbers

    def _repair(self, body: list[str], index: int) -> tuple[str, str | None]:
        """The line as a full row, or empty if it is none, and what to tell the user."""
        line, width = body[index], len(self.headings)
        if not line.strip() or line == self.header or _COMMENT.match(line):
            return "", None
        cells = self._open_quote(body, index) if line.count('"') % 2 else split(line, self.separator)
        if self.separator == _SPACES and len(cells) == width + 1:
            cells = split(_DATE_THEN_CLOCK.sub(r"\1T", line, count=1), _SPACES)
        fault = None
        if len(cells) != width:
            if _is_note(cells):
                if len({heading(cell).role for cell in cells[:_MAX_COLUMNS]} - {None}) > 2:
                    raise InputError(
                        f"{self.path}: a second header follows, '{some([line])}'; give each table a file"
                    )
                return "", None
            known = max(
                (i for i, h in enumerate(self.headings, 1) if h.role not in (None, "name")), default=1
            )
            if len(cells) > width:
                # Between spaces, the words of a name after the last number do no harm.
                if "".join(cells[width:]).strip() and not (
                    self.separator == _SPACES and known < width and _is_note(cells[known : known + 1])
                ):
                    return "", "skipped"
                fault = None if self.separator == _SPACES else _TRIMMED
            elif self.separator == _SPACES or (self.cut and index == len(body) - 1 and len(cells) < known):
                if len(cells) <= known or not _is_note(cells[known : known + 1]):
                    return "", "skipped"  # which cell is lacking cannot be told
            elif len(cells) < known:
                fault = _FILLED
        elif self.separator != _SPACES and not line.count('"') % 2:
            return line, None
        cells = ['"' + cell.replace('"', '""') + '"' for cell in cells[:width]] + [""] * (width - len(cells))
        return ("\t" if self.separator == _SPACES else self.separator).join(cells), fault

    def _open_quote(self, body: list[str], index: int) -> list[str]:
        """The cells of a row whose quoted text runs over lines, or that has a stray quote."""
        for last in range(index + 1, min(index + _MAX_LINES_A_ROW, len(body))):
            if body[last].count('"') % 2:
                cells = split(" ".join(body[index : last + 1]), self.separator)
                whole_alone = min(body[i].count(self.separator) for i in (index, last)) >= len(cells) - 1
                if len(cells) == len(self.headings) and not whole_alone:
                    body[index + 1 : last + 1] = [""] * (last - index)
                    return cells
                break
        return [cell.strip('"') for cell in body[index].split(self.separator)]
