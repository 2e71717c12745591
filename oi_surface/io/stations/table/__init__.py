"""Text tables as people save them: any common encoding, separator, decimal mark and spelling of dates."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from oi_surface.config.schema import SourceConfig
from oi_surface.io.files.decoding import read_lines
from oi_surface.io.stations.table.sheet import Sheet
from oi_surface.io.stations.table.time_columns import read_time_column, read_times

_TEXTS = ("source", "reason", "variable", "name", "kind", "true_source")


def read_table(path: Path, numbers: Sequence[str]) -> pd.DataFrame:
    """Read a table that is not an input of the analysis, such as a feedback file.

    Parameters
    ----------
    numbers
        The numeric columns to read. Their values are not converted.

    Returns
    -------
    The columns station, time, lat, lon and elevation. Then come those that the file has of `numbers`, of
    the text columns source, reason, variable, name, kind and true_source, and of the time column cycle.
    """
    sheet = Sheet(read_lines(path), path, SourceConfig(), numbers, _TEXTS)
    times, readable = read_times(sheet)
    columns = {"station": pd.Series(sheet.ids(), dtype=str), "time": times, **sheet.positions()}
    columns |= {name: sheet.numbers(name) for name in numbers if name in sheet and name not in columns}
    columns |= {name: pd.Series(sheet.text(name), dtype=str) for name in _TEXTS if name in sheet}
    if "cycle" in sheet:
        columns["cycle"] = read_time_column(sheet, "cycle")
    return pd.DataFrame(columns)[readable].reset_index(drop=True)
