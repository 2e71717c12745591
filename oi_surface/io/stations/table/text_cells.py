"""The cells in the rows of a text table."""

import io
import logging
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import some
from oi_surface.io.stations.table.layout import TextTable, split
from oi_surface.io.stations.table.names import MISSING_WORDS

log = logging.getLogger(__name__)

_COMPARED_ROWS = 100


def parse_columns(
    table: TextTable, path: Path, used: list[int], numeric: set[int], decimal: str
) -> pd.DataFrame:
    """The columns at these positions. They are text, unless they are in `numeric` and hold plain numbers."""
    rows, separator = table.rows, table.separator
    if not rows:
        return pd.DataFrame(columns=used, dtype=object)
    # With the mark for a separator, such numbers are quoted, and are left to the slower path.
    decimal = "\x1f" if decimal == separator else decimal
    try:
        cells = pd.read_csv(
            io.BytesIO(("\n".join([separator * len(table.header.headings), *rows])).encode(errors="replace")),
            sep=separator,
            header=0,
            names=[str(index) for index in range(len(table.header.headings) + 1)],
            usecols=used,
            index_col=False,
            dtype={str(index): object for index in used if index not in numeric},
            na_values={str(index): ["", "NA", "NaN", "-"] for index in numeric},
            keep_default_na=False,
            decimal=decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (ValueError, OverflowError):
        cells = pd.DataFrame()
    if len(cells) != len(rows):
        raise InputError(f"{path}: a quotation mark is never closed; close or remove it")
    return cells.rename(columns=int)


def without_cut_row(table: TextTable, path: Path) -> TextTable:
    """A file that is still being written may end in the middle of a number."""
    column = table.header.headings[-1]
    *others, last = (split(row, table.separator)[-1].strip() for row in table.rows[-_COMPARED_ROWS:])
    others = [cell for cell in others if cell.lower() not in MISSING_WORDS]
    if column.role in (None, "name") or not last or not others or len(last) >= min(map(len, others)):
        return table
    # Where every other number has decimals and a longer whole part, there is no doubt.
    whole = re.compile(rf"-?\d{{{len(last.lstrip('-')) + 1},}}[.,]\d+")
    is_cut = len(others) > 2 and all(map(whole.fullmatch, others))
    log.warning(
        f"{path}, line {table.line_numbers[-1]}: the file has no last line end, and '{some([last])}' is shorter "
        f"than the other cells under '{some([column.text])}'. The file may be cut off or still being written"
        + ("; the row is skipped" if is_cut else "; check this row")
    )
    return replace(table, rows=table.rows[:-1], line_numbers=table.line_numbers[:-1]) if is_cut else table
