"""Our own CSV: UTF-8, LF, times in UTC, numbers without binary noise, and text that stays text."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

# A spreadsheet runs text that starts so. An apostrophe before it prevents that; the readers drop it again.
FORMULA = re.compile(r"'*[=+\-@\t\r]")

_NOISE, _SMALL = 1e-12, 1e-3  # a column whose largest number lies between gets digits, not decimals
_CHUNK_ROWS = 16_384


def write_csv(table: pd.DataFrame, target: Path | TextIO, exact: bool = False) -> None:
    """Write a table without its index. Missing cells are empty, and booleans are 1 and 0.

    With `exact`, every number has the digits that give the same bits back.
    """
    if isinstance(target, Path):
        with target.open("w", encoding="utf-8", errors="replace", newline="") as file:
            file.writelines(_chunks(table, exact))
    else:
        target.writelines(_chunks(table, exact))


def _chunks(table: pd.DataFrame, exact: bool) -> Iterator[str]:
    yield ",".join(map(_text, table.columns)) + "\n"
    # What is rounding noise depends on the size of the values, which may be 1e-15 in a unit of the user's.
    size = table["value"].abs().max() if "value" in table and table["value"].dtype.kind == "f" else 1
    noise = _NOISE * (size if 0 < size < _SMALL else 1)
    for start in range(0, len(table), _CHUNK_ROWS):
        columns = [
            _cells(column, noise, exact) for _, column in table.iloc[start : start + _CHUNK_ROWS].items()
        ]
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(column: pd.Series, noise: float, exact: bool) -> list[str]:
    """A column's cells. Each distinct value is spelt once."""
    if column.dtype.kind == "M":
        codes, times = pd.factorize(column.to_numpy("M8[s]"))
        words = [f"{time}Z" for time in np.datetime_as_string(times, "s")]
    elif column.dtype.kind in "fiub":
        codes, numbers = pd.factorize(column.to_numpy(float, na_value=np.nan))
        if exact:
            words = [repr(number).removesuffix(".0") for number in numbers.tolist()]
        elif noise < np.abs(numbers).max(initial=0) < _SMALL:
            words = [f"{number:z.6g}" for number in numbers.tolist()]
        else:
            words = [f"{number:z.6f}".rstrip("0").rstrip(".") for number in numbers.tolist()]
    else:
        codes, texts = column.array.factorize()
        words = list(map(_text, texts.tolist()))
    return list(np.array([*words, ""], object)[codes].tolist())  # a missing cell has the code −1


def _text(value: object) -> str:
    text = str(value)
    if not text.isalnum():
        if isinstance(value, str) and FORMULA.match(text):
            text = "'" + text
        if re.search(r'[",;\t\r\n]|^#', text):  # some spreadsheets split on ; and # starts a comment
            text = '"' + text.replace('"', '""') + '"'
    return text
