"""Reading a feedback file of any format."""

import re
from pathlib import Path

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import decode, read_bytes
from oi_surface.io.stations.table import read_table
from oi_surface.method.feedback import (
    COLUMNS,
    FORMAT,
    FORMAT_1_COLUMNS,
    MEMBER_COLUMN,
    OPTIONAL_COLUMNS,
    TREND_COLUMN,
    upgraded,
)

_NOT_NUMBERS = ("station", "time", "source", "reason", "variable", "cycle", "name")
_HEADER_BYTES = 20_000


def number_columns(path: Path) -> list[str]:
    """The numeric columns that this feedback file may have."""
    header = decode(read_bytes(path, _HEADER_BYTES)).partition("\n")[0]
    members = re.findall(rf'{MEMBER_COLUMN}\d+|\b{TREND_COLUMN}[^,;\t"\r]+', header)
    return [name for name in (*COLUMNS, *OPTIONAL_COLUMNS, *members) if name not in _NOT_NUMBERS]


def read_feedback(
    path: Path, remedy: str = "make the cycle again, or give --fresh to the report"
) -> pd.DataFrame:
    """A feedback file as it is. One of format 1 lacks the later columns."""
    table = read_table(path, number_columns(path))
    if absent := [name for name in FORMAT_1_COLUMNS if name not in table]:
        raise InputError(
            f"{path}: this is not a feedback file, since it has no column `{absent[0]}`; {remedy}"
        )
    refuse_later_format(table, str(path))
    table.attrs["source"] = str(path)
    return upgraded(table)


def read_related(path: Path) -> pd.DataFrame:
    if not path.exists():
        raise InputError(f"{path}: no such feedback file for `related`; analyse the related variable first")
    return read_feedback(path, "`related` needs the `output.feedback` of the other variable")


def refuse_later_format(table: pd.DataFrame, origin: str) -> None:
    if "format" in table and (table["format"] > FORMAT).any():
        raise InputError(
            f"{origin}: this feedback was written by a later version of oi-surface; upgrade to read it"
        )
