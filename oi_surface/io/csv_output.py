"""Our own CSV: UTF-8, LF, times in UTC, numbers without binary noise, and text that stays text.

Cells are spelt a column at a time, as rows of bytes padded with a filler that is dropped at the end. That is
many times quicker than formatting each number.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oi_surface.arrays import Floats

Bytes = NDArray[np.uint8]

# A spreadsheet runs text that starts so. An apostrophe before it prevents that; the readers drop it again.
FORMULA = re.compile(r"'*[=+\-@\t\r]")

_DECIMALS = 6
_NOISE, _SMALL = 1e-12, 1e-3  # a column whose largest number lies between gets digits, not decimals
_FILLER = 0xFF  # never part of UTF-8
_CHUNK_ROWS = 16_384
_CHUNK_BYTES = 2**25  # of one text column, were every cell as long as its longest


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
        yield _lines(table.iloc[start : start + _CHUNK_ROWS])


def _lines(rows: pd.DataFrame) -> bytes:
    comma = np.full((len(rows), 1), ord(","), np.uint8)
    parts = []
    for _, column in rows.items():
        if (cells := _cells(column)) is None:
            return _lines(rows.iloc[: len(rows) // 2]) + _lines(rows.iloc[len(rows) // 2 :])
        parts += [cells, comma]
    lines = np.hstack(parts)
    lines[:, -1] = ord("\n")
    return lines.tobytes().translate(None, bytes([_FILLER]))


def _cells(column: pd.Series) -> Bytes | None:
    """A column as one row of bytes a cell, or None if that would take too much memory."""
    kind = column.dtype.kind
    if kind in "fiub":
        values = column.to_numpy(float, na_value=np.nan)
        largest = np.fmax.reduce(np.abs(values), initial=0)
        if not (largest >= 1e9 or _NOISE < largest < _SMALL):
            return _fixed_point(values)
    codes, distinct = pd.factorize(column)
    if kind == "M":
        words = [f"{time}Z".encode() for time in np.datetime_as_string(distinct.values, "s")]
    elif kind in "fiu" and largest < _SMALL:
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
    whole, part = (half.astype(np.uint32) for half in np.divmod(scaled, 10**_DECIMALS))
    places = [np.where((values < 0) & (scaled > 0), ord("-"), _FILLER)]
    for power in reversed(range(len(str(whole.max())))):
        leading = whole // 10**power
        places.append(np.where((leading > 0) | (power == 0), leading % 10 + ord("0"), _FILLER))
    places.append(np.where(part > 0, ord("."), _FILLER))
    for power in reversed(range(_DECIMALS)):
        if part.any():
            digit = part // 10**power
            places.append(np.where(part > 0, digit + ord("0"), _FILLER))
            part = part - digit * 10**power
    cells = np.array(places, np.uint8).T
    cells[missing] = _FILLER
    return cells


def _text(value: object) -> bytes:
    text = str(value)
    if not text.isalnum():
        if isinstance(value, str) and FORMULA.match(text):
            text = "'" + text
        if re.search(r'[",;\t\r\n]|^#', text):  # some spreadsheets split on ; and # starts a comment
            text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="replace")
