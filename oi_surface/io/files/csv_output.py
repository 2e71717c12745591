"""Our own CSV: UTF-8, LF, times in UTC, numbers without binary noise, and text that stays text.

Cells are spelt a column at a time, as rows of bytes padded with a filler that is dropped at the end. That is
many times quicker than formatting each number.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oi_surface.arrays import Floats, Ints

Bytes = NDArray[np.uint8]

# A spreadsheet runs text that starts so. An apostrophe before it prevents that; the readers drop it again.
FORMULA = re.compile(r"'*[=+\-@\t\r]")

_DECIMALS = 6
_NOISE, _SMALL = 1e-12, 1e-3  # a column whose largest number lies between gets digits, not decimals
_FILLER = 0xFF  # never part of UTF-8
_CHUNK_ROWS = 16_384
_NUMBERS_AT_ONCE = 4096
_CHUNK_BYTES = 2**25  # of one text column, were every cell as long as its longest


def _spellings(words: Iterable[str]) -> NDArray[np.uint32]:
    """Words of up to four bytes, each packed into one integer, so that NumPy can look them up quickly."""
    return np.frombuffer(b"".join(word.encode().ljust(4, bytes([_FILLER])) for word in words), np.uint32)


# A number is spelt three digits at a time. These are the spellings of 0 to 999 in each place.
_DIGITS = [f"{number:03}" for number in range(1000)]
_THREE = _spellings(_DIGITS)
_LEADING = _spellings(digits.lstrip("0") for digits in _DIGITS)
_UNITS = _spellings(map(str, range(1000)))
_POINT_THREE = _spellings(f".{digits}" for digits in _DIGITS)
_POINT_TRAILING = _spellings(f".{digits}".rstrip("0").rstrip(".") for digits in _DIGITS)
_TRAILING = _spellings(digits.rstrip("0") for digits in _DIGITS)
_MINUS, _NOTHING = _spellings(["-", ""])


def write_csv(table: pd.DataFrame, target: Path | TextIO) -> None:
    """Write a table without its index. Missing cells are empty, and booleans are 1 and 0."""
    if isinstance(target, Path):
        with target.open("wb") as file:
            file.writelines(_chunks(table))
    else:
        target.writelines(chunk.decode() for chunk in _chunks(table))


def _chunks(table: pd.DataFrame) -> Iterator[bytes]:
    yield b",".join(_text(name) for name in table.columns) + b"\n"
    for start in range(0, len(table), _CHUNK_ROWS):
        yield _lines(table if len(table) <= _CHUNK_ROWS else table.iloc[start : start + _CHUNK_ROWS])


def _lines(rows: pd.DataFrame) -> bytes:
    columns = [column for _, column in rows.items()]
    numbers = {place: _numbers(column) for place, column in enumerate(columns) if column.dtype.kind in "fiub"}
    spelt = dict(_in_fixed_point(numbers, len(rows)))
    comma = np.full((len(rows), 1), ord(","), np.uint8)
    parts = []
    for place, column in enumerate(columns):
        if (cells := spelt[place] if place in spelt else _cells(column)) is None:
            return _lines(rows.iloc[: len(rows) // 2]) + _lines(rows.iloc[len(rows) // 2 :])
        parts += [cells, comma]
    lines = np.concatenate(parts, axis=1)
    lines[:, -1] = ord("\n")
    return lines.tobytes().translate(None, bytes([_FILLER]))


def _numbers(column: pd.Series) -> Floats:
    plain = isinstance(column.dtype, np.dtype)
    return np.asarray(column.values, float) if plain else column.to_numpy(float, na_value=np.nan)


def _in_fixed_point(columns: dict[int, Floats], rows: int) -> Iterator[tuple[int, Bytes]]:
    """The cells of the columns that six decimals suit. Short columns are spelt several at a time."""
    places, step = list(columns), max(1, _NUMBERS_AT_ONCE // rows)
    for start in range(0, len(places), step):
        some = np.array(places[start : start + step])
        values = np.array([columns[place] for place in some])
        largest = np.fmax.reduce(np.abs(values), axis=1, initial=0)
        if (suited := (largest <= _NOISE) | (largest >= _SMALL) & (largest < 1e9)).any():
            cells = _fixed_point(values[suited].ravel())
            yield from zip(some[suited], cells.reshape(suited.sum(), rows, -1), strict=True)


def _cells(column: pd.Series) -> Bytes | None:
    """Any other column as one row of bytes a cell, or None if that would take too much memory."""
    kind = column.dtype.kind
    codes, distinct = pd.factorize(column.to_numpy("M8[s]")) if kind == "M" else column.array.factorize()
    if kind == "M":
        words = [f"{time}Z".encode() for time in np.datetime_as_string(np.asarray(distinct), "s")]
    elif kind in "fiu" and np.nanmax(np.abs(_numbers(column))) < _SMALL:
        words = [f"{number:.{_DECIMALS}g}".encode() for number in distinct.tolist()]
    elif kind in "fiu":
        words = [f"{number:.{_DECIMALS}f}".rstrip("0").rstrip(".").encode() for number in distinct.tolist()]
    else:
        words = [_text(word) for word in distinct.tolist()]
    width = max(map(len, words), default=0)
    if width * len(column) > _CHUNK_BYTES and len(column) > 1:
        return None
    padded = b"".join([word.ljust(width, bytes([_FILLER])) for word in (*words, b"")])
    return np.frombuffer(padded, np.uint8).reshape(len(words) + 1, width)[codes]  # missing is −1: the last


def _fixed_point(values: Floats) -> Bytes:
    """Numbers below 10⁹ to six decimals, without leading or trailing zeros."""
    missing = np.isnan(values)
    scaled = np.rint(np.abs(np.where(missing, 0, values)) * 10**_DECIMALS).astype(np.int64)
    whole, part = _divided(scaled, 10**_DECIMALS)
    groups = [np.where((values < 0) & (scaled > 0), _MINUS, _NOTHING)]
    for unit in (10**9, 10**6, 10**3):
        if whole.max() >= unit:
            higher, digits = _divided(whole // unit, 1000)
            groups.append(np.where(higher > 0, _THREE[digits], _LEADING[digits]))
    higher, digits = _divided(whole, 1000)
    groups.append(np.where(higher > 0, _THREE[digits], _UNITS[digits]))
    if part.any():
        first, last = _divided(part, 1000)
        groups += [np.where(last > 0, _POINT_THREE[first], _POINT_TRAILING[first]), _TRAILING[last]]
    cells = np.column_stack(groups)
    cells[missing] = _NOTHING
    return cells.view(np.uint8)


def _divided(numbers: Ints, divisor: int) -> tuple[Ints, Ints]:
    """As `np.divmod`, which is several times slower."""
    quotient = numbers // divisor
    return quotient, numbers - quotient * divisor


def _text(value: object) -> bytes:
    text = str(value)
    if not text.isalnum():
        if isinstance(value, str) and FORMULA.match(text):
            text = "'" + text
        if re.search(r'[",;\t\r\n]|^#', text):  # some spreadsheets split on ; and # starts a comment
            text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")
