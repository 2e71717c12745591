"""A text table, whose columns are asked for by role and come back as text, numbers or SI values."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats
from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.files.csv_output import FORMULA
from oi_surface.io.files.decoding import NoDataError, some
from oi_surface.io.files.understood import listening, note
from oi_surface.io.stations.reports import COVARIATE
from oi_surface.io.stations.table import names
from oi_surface.io.stations.table.header import Header, check_roles
from oi_surface.io.stations.table.layout import find_table, split
from oi_surface.io.stations.table.names import MEASURED, Heading
from oi_surface.io.stations.table.numbers import parse_number
from oi_surface.io.stations.table.text_cells import parse_columns, without_cut_row
from oi_surface.text import counted
from oi_surface.units import Unit, find_unit, first_unit

log = logging.getLogger(__name__)

Texts = np.ndarray[Any, np.dtype[np.object_]]

_NUMERIC = ("lat", "lon", "elevation", "value", "error", "land_fraction", *MEASURED)
_LEAST_CODE = {"lat": 91, "lon": 361, "elevation": 99}  # a smaller missing code could be a real place
SAMPLE_ROWS = 100
ID_ROLES = ("station", "wmo", "wigos", "icao", "name")
# A WMO number is preferred to an id under one of these names
_VAGUE_IDS = (
    "stationnumber",
    "stationno",
    "stationcode",
    "stnr",
    "stn",
    "stnid",
    "siteid",
    "sid",
    "id",
    "site",
)
_NO_ID = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "-")
_UNTIDY = re.compile(r"[\s'=\x1b]")
_AFTER_VALUE = re.compile(r",.*|(?<=[\dT])[A-Za-z]$|^\*$")
_WESTERN = re.compile("(deg(rees?)?)?(s|w|south|west)")
_HEMISPHERE = re.compile("hem|^(lat|lon)|^(ns|ew)$")


class Sheet:
    """The cells of one table.

    Parameters
    ----------
    lines
        The file's lines, as `read_lines` gives them.
    source
        The keys that say how to read it.
    numbers, texts
        Further columns to read. Each gets its own name as its role.
    """

    def __init__(
        self,
        lines: list[str],
        path: Path,
        source: SourceConfig,
        numbers: Sequence[str] = (),
        texts: Sequence[str] = (),
        is_text: bool = True,
    ) -> None:
        check_roles(source, numbers)
        own = {name: name for name in (*numbers, *texts) if name not in ("value", "error", *_NUMERIC[:3])}
        table = find_table(lines, path, own | source.columns, source.service, is_text)
        self._table = table = without_cut_row(table, path) if table.unfinished else table
        self.above, self.line_numbers = table.above, np.array(table.line_numbers, int)
        self.sample = [split(row, table.separator) for row in table.rows[:SAMPLE_ROWS]]
        self._take_header(table.header, path, source, numbers)
        self._cells = self._parse(sorted({found[0] for found in self._by_role.values()}), self._numeric)

    def _take_header(self, header: Header, path: Path, source: SourceConfig, numbers: Sequence[str]) -> None:
        self.path, self.source = path, source
        self._key: str | None = None
        self._told: set[str] = set()
        self.headings, self.service = header.headings, header.service
        self._by_role: dict[str, list[int]] = {}
        for index, column in sorted(enumerate(self.headings), key=lambda pair: pair[1].rank):
            if column.role:
                self._by_role.setdefault(column.role, []).append(index)
        numeric = (found[0] for role, found in self._by_role.items() if role in (*_NUMERIC, *numbers))
        self._numeric = {index for index in numeric if not self._is_packed(self.headings[index])}
        self._decimal = self._decimal_mark()

    def describe(self, key: str) -> None:
        """Note how the table is understood, and from now on each column that is read. `key` names columns."""
        self._key = key
        if self.service.name:
            is_stated = self.source.service is not None and self.source.service.name == self.service.name
            note(self.path, "service", self.service.name, "service", guessed=not is_stated)
        if self._decimal != ".":
            note(self.path, "decimal mark", repr(self._decimal))
        if unknown := [column.text for column in self.headings if column.text and not column.role]:
            note(self.path, "unknown columns", some(unknown, 30), key)

    def __len__(self) -> int:
        return len(self.line_numbers)

    def __contains__(self, role: str) -> bool:
        return role in self._by_role

    def heading(self, role: str) -> Heading:
        """The column that has this role, refusing to choose between equals."""
        best, *others = (self.headings[index] for index in self._by_role[role])
        if others and others[0].rank == best.rank:
            remedy = (
                "rename one" if others[0].text == best.text else f"choose with `columns`: {{{role}: ...}}"
            )
            raise InputError(
                f"{self.path}: '{best.text}' and '{others[0].text}' could both be {role}; {remedy}"
            )
        return best

    def rank(self, role: str) -> int:
        """Whether `columns` named this role's column (-1), or it has our own name (0) or another (1)."""
        return int(np.sign(self.headings[self._by_role[role][0]].rank))

    def was_named(self, role: str) -> bool:
        """Whether the column that `columns` gives for this role was found."""
        return role in self and self.rank(role) < 0

    def at(self, row: int | np.integer) -> str:
        """Where a row is, for a message."""
        return f"{self.path}, line {self.line_numbers[row]}"

    def lacks(self, what: str, remedy: str) -> NoDataError:
        """The error for a column that is needed and is not there."""
        columns = some([column.text for column in self.headings if column.text], 30)
        return NoDataError(f"{self.path}: no column for {what} among {columns}; {remedy}")

    def unused(self) -> Iterator[tuple[Heading, list[str]]]:
        """The columns that have no role, each with the filled cells of its first rows."""
        for index, column in enumerate(self.headings):
            if not column.role:
                yield column, list(filter(None, self.first_cells_at(index)))

    def first_cells_at(self, index: int) -> list[str]:
        """The first cells of the column at this position. Words for "missing" are left empty."""
        cells = (row[index].strip() if index < len(row) else "" for row in self.sample)
        return ["" if cell.lower() in names.MISSING_WORDS else cell for cell in cells]

    def text_under(self, name: str) -> pd.Series | None:
        """The cells of the column with this heading or position, whatever its role. None if there is none."""
        return None if (index := self._index_of(name)) is None else self.text_at(index)

    def text_at(self, index: int) -> pd.Series:
        """All cells of the column at this position, from 0."""
        return self._parse([index], set())[index].fillna("")

    def covariates(self, wanted: Sequence[str]) -> dict[str, Floats]:
        """The numbers in those of these columns that the table has. Each gets a role, under which it is returned."""
        found = {COVARIATE + name: index for name in wanted if (index := self._index_of(name)) is not None}
        for role, index in found.items():
            self._by_role[role] = [index]
            if not self.headings[index].role:
                self.headings[index] = replace(self.headings[index], role=role)
                self._cells[index] = self._parse([index], {index})[index]
        return {role: self.numbers_and_units(role, variable=role)[0] for role in found}

    def _index_of(self, name: str) -> int | None:
        for spelt in ([names.plain(one.text) for one in self.headings], [one.name for one in self.headings]):
            if names.plain(name) and names.plain(name) in spelt:
                return spelt.index(names.plain(name))
        return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(self.headings) else None

    def text(self, role: str) -> Texts:
        """A column's cells, trimmed. They are empty if there is no such column."""
        if role not in self:
            return np.full(len(self), "", object)
        cells = self._column(role).to_numpy(object)
        if _UNTIDY.search("".join(cells)):
            codes, distinct = pd.factorize(cells)
            return np.array([tidy(cell) for cell in distinct], object)[codes]
        return cells

    def first_cells(self, role: str) -> list[str]:
        """A column's cells in the first rows, which show what it holds."""
        return [cell.strip() for cell in self._column(role)[:SAMPLE_ROWS]] if role in self else []

    def drop_role(self, role: str) -> None:
        """Go on as if no column had this role."""
        del self._by_role[role]

    def ids(self) -> Texts:
        """Each row's station: its id, else its name."""
        ids = np.full(len(self), "", object)
        is_feedback = "cycle" in self and "station" in self  # there, a station without an id stays so
        roles = ["station"] if is_feedback else list(ID_ROLES)
        if "station" in self and self.heading("station").name in _VAGUE_IDS and self.rank("station") > 0:
            roles.insert(0, "wmo")
        for role in roles:
            if role in self and (unknown := ids == "").any():
                cells = self.text(role)
                ids = np.where(unknown & ~pd.Series(cells, dtype=object).isin(_NO_ID).to_numpy(), cells, ids)
        return ids

    def numbers(self, role: str, rows: Bools | None = None) -> Floats:
        """A column's numbers as they stand, NaN where missing."""
        return self.numbers_and_units(role, rows)[0]

    def numbers_and_units(
        self, role: str, rows: Bools | None = None, variable: str = "", in_tenths: bool = False
    ) -> tuple[Floats, Texts | None]:
        """A column's numbers, in the chosen rows only, and any units that were typed beside them.

        `variable` is what they measure. Unless we know it, 9999 is a number and not a code for "missing", and
        1,234 may be over a thousand. `in_tenths` of a degree, -99 is a number too.
        """
        if role not in self:
            return np.full(len(self), np.nan), None
        column, units, any_size = self._column(role), None, variable not in ("", *MEASURED)
        if rows is not None:
            column = column.where(rows)
        if column.dtype.kind in "fiu":
            values = column.to_numpy(float, copy=True)
        else:
            values, units = self._typed_numbers(column, role, "elevation" if any_size else variable or role)
        own = _numeric(self.service.missing) if variable else []
        usual = [
            code
            for code in names.MISSING_CODES
            if (code < 0 or not any_size) and (code != -99 or not in_tenths)
        ]
        codes = [
            code
            for code in (*(own or usual), *_numeric(self.source.missing))
            if abs(code) >= _LEAST_CODE.get(role, 0)
        ]
        coded = np.isin(values, codes) | (np.abs(values) >= 1e19)
        if (
            self._key is not None
            and listening()
            and (found := [f"{code:g}" for code in np.unique(values[coded])])
        ):
            is_guess = not own and not np.isin(values[coded], _numeric(self.source.missing)).all()
            text = f"{some(found)} under '{some([self.heading(role).text])}', in {counted(int(coded.sum()), 'row')}"
            note(self.path, "missing", text, "missing", is_guess)
        values[coded] = np.nan
        return values, units

    def positions(self) -> dict[str, Floats]:
        """Latitude, longitude and elevation in metres."""
        found = {role: self._degrees(role) if role in self else self.numbers(role) for role in ("lat", "lon")}
        elevation, typed = self.numbers_and_units("elevation")
        notes = self.heading("elevation").notes if "elevation" in self else ()
        words = [
            word for note in notes for word in (note, *re.split("[ _]", note)[:1])
        ]  # as in "ft above sea"
        unit = first_unit(words, "altitude") or Unit()
        scale = unit.scale if typed is None else [(find_unit(u, "altitude") or unit).scale for u in typed]
        return found | {"elevation": elevation * scale}

    def _degrees(self, role: str) -> Floats:
        """Degrees north or east, whatever the heading's note or a column of hemispheres beside it says."""
        degrees, notes = self.numbers(role), list(map(names.plain, self.heading(role).notes))
        if any(map(_WESTERN.fullmatch, notes)):
            degrees = -degrees
        if "degmin" in notes:  # 49.30 for 49°30'
            degrees = np.trunc(degrees) + np.fmod(degrees, 1) * 100 / 60
        if {"rad", "radian", "radians"} & set(notes):
            degrees = np.degrees(degrees)
        column, other = self._hemispheres(role), self._hemispheres("lon" if role == "lat" else "lat")
        # One such column alone may be something else, such as S for Sweden.
        if column is not None and (other is not None or _HEMISPHERE.search(self.headings[column].name)):
            side = self.text_at(column).str.strip().str.upper()
            degrees = np.where(side.isin(["S", "W"]), -np.abs(degrees), degrees)
        return degrees

    def _hemispheres(self, role: str) -> int | None:
        """The position of an unknown column beside this one that holds only N and S, or only E and W."""
        for own in self._by_role.get(role, [])[:1]:
            for index in (index for index in (own + 1, own - 1) if 0 <= index < len(self.headings)):
                cells = {cell.upper() for cell in self.first_cells_at(index) if cell}
                if not self.headings[index].role and cells and cells <= set("NS" if role == "lat" else "EW"):
                    return index
        return None

    def land_fractions(self) -> Floats:
        """Each row's land fraction, from 0 to 1."""
        fraction = self.numbers("land_fraction")
        percent = "land_fraction" in self and "%" in self.heading("land_fraction").notes
        return fraction / (100 if percent or (fraction > 1.5).any() else 1)

    def complain(self, bad: Bools, filled: int, cause: str, remedy: str, outcome: str) -> None:
        """Warn of a few unreadable cells among those filled. Refuse the file if they are the most."""
        count, place = int(bad.sum()), self.at(bad.argmax())
        if 2 * count > filled:
            raise InputError(f"{place}: {cause}; {remedy}")
        log.warning(f"{place}: {cause}; {outcome} ({count} in all)")

    def _column(self, role: str) -> pd.Series:
        column = self.heading(role)
        if self._key is not None and role not in self._told:
            self._told.add(role)
            # A rank from 1 is by a usual name, and not by ours, the config's or the service's.
            is_guess = column.rank >= 1 and (column.is_vague or len(self._by_role[role]) > 1)
            note(
                self.path,
                role.removeprefix(COVARIATE),
                f"column '{some([column.text])}'",
                self._key,
                is_guess,
            )
        return self._cells[self._by_role[role][0]]

    def _typed_numbers(self, column: pd.Series, role: str, read_as: str) -> tuple[Floats, Texts | None]:
        codes, distinct = pd.factorize(column)
        values, units = np.full(len(distinct) + 1, np.nan), np.full(len(distinct) + 1, "", object)
        bad = np.zeros(len(values), bool)
        missing = {str(word).strip().lower() for word in (*self.source.missing, *self.service.missing)}
        usual = re.compile(rf"-?[0-9]+({re.escape(self._decimal)}[0-9]+)?").fullmatch
        is_packed = self._is_packed(self.heading(role))
        for index, cell in enumerate(map(str, distinct.tolist())):
            cell = _AFTER_VALUE.sub("", cell) if is_packed else cell
            try:
                if usual(cell):
                    values[index] = float(cell.replace(",", "."))
                elif cell.strip().lower() not in missing:
                    values[index], units[index] = parse_number(cell, read_as, self._decimal)
            except ValueError:
                bad[index] = True
                other = names.heading(cell).role if len(cell.strip()) > 1 else None  # a letter is a code
                if other in (*_NUMERIC, "station", "time") and other != role:
                    place = self.at((codes == index).argmax())
                    raise InputError(
                        f"{place}: a second header follows; give each table its own file"
                    ) from None
        if bad.any():
            cause = f"'{some([str(distinct[int(bad.argmax())])])}' under '{self.heading(role).text}' is not a number"
            remedy = "fix it, or list it under `missing`, or choose another column with `columns`"
            filled = int((bad | ~np.isnan(values))[codes].sum())
            self.complain(bad[codes], filled, cause, remedy, "it counts as missing")
        return values[codes], units[codes] if units.any() else None

    def _is_packed(self, column: Heading) -> bool:
        """Whether the column's cells hold a value and then its codes: a letter, or anything after a comma."""
        return names.plain(self.service.column(column).flag) == column.name != ""

    def _decimal_mark(self) -> str:
        telling = [index for index in self._numeric if self.headings[index].role != "elevation"]
        cells = "".join(row[index] for row in self.sample for index in telling if index < len(row))
        return "," if cells.count(",") > cells.count(".") else "."

    def _parse(self, used: list[int], numeric: set[int]) -> pd.DataFrame:
        """The columns at these positions. They are text, unless they are in `numeric` and hold plain numbers."""
        return parse_columns(self._table, self.path, used, numeric, self._decimal)


def tidy(cell: str) -> str:
    """Text without its padding, colour codes, or its guard against spreadsheets."""
    cell = re.sub(r"\x1b\[[\d;]*m", "", cell).strip()
    if cell.startswith("'") and FORMULA.match(cell):
        return cell[1:]
    return cell[2:-1] if re.fullmatch(r'="\w*"', cell) else cell


def _numeric(codes: Sequence[float | str]) -> list[float]:
    words = (str(code).replace(",", ".") for code in codes)
    return [float(word) for word in words if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", word)]
