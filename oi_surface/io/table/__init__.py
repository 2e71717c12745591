"""Text tables as people save them: any common encoding, separator, decimal mark and spelling of dates."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from oi_surface.config.schema import SourceConfig
from oi_surface.io.table.sheet import Sheet
from oi_surface.io.table.times import read_times
from oi_surface.io.text import read_lines

_TEXTS = ("source", "reason")


def read_table(path: Path, numbers: Sequence[str]) -> pd.DataFrame:
    """Read a table that is not analysis input, such as a feedback file.

    The result has station, time, lat, lon and elevation, then those of `numbers` that the file has, in its
    own units, and source and reason if it has them.
    """
    sheet = Sheet(read_lines(path), path, SourceConfig(), numbers, _TEXTS)
    times, readable = read_times(sheet)
    columns = {"station": pd.Series(sheet.ids(), dtype=str), "time": times, **sheet.positions()}
    columns |= {name: sheet.numbers(name) for name in numbers if name in sheet and name not in columns}
    columns |= {name: pd.Series(sheet.text(name), dtype=str) for name in _TEXTS if name in sheet}
    return pd.DataFrame(columns)[readable].reset_index(drop=True)
