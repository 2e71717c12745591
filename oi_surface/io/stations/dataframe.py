"""Observations that a program holds in a DataFrame. They are read by the same rules as a file."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config import Config
from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.stations.delimited import observations_in, own_names
from oi_surface.io.stations.reports import Request, as_source, as_table
from oi_surface.io.stations.sources import source_names
from oi_surface.io.stations.table.header import read_header
from oi_surface.io.stations.table.sheet import SAMPLE_ROWS, Sheet

_REMEDY = (
    "A DataFrame needs the columns lat, lon and {0} (or value), which must hold numbers. Give them in SI units, "
    "or put the unit in the name, as in snow_depth_cm. Give times as datetimes or ISO 8601 text, in UTC or "
    "with their zone, in a column `time`. Drop other columns that are in doubt"
)


def from_dataframe(observations: pd.DataFrame, config: Config) -> pd.DataFrame:
    """Turn a caller's table into the one that `read_source` gives for a file.

    Names, units and time zones are found as in a file. The one difference is that a value with no unit is
    taken to be in SI units if it is plausible so, which also holds for a snow depth.
    """
    if not isinstance(observations, pd.DataFrame):
        raise InputError(
            f"the observations should be a pandas.DataFrame, not a {type(observations).__name__}"
        )
    variable = config.record
    limits = (*config.qc.gross, *variable.defaults["qc"]["gross"])
    request = Request(
        SourceConfig(), variable.name, None, variable.own_units or None, (min(limits), max(limits))
    )
    error = config.observations[0].error if len(config.observations) == 1 else None
    if not len(observations):
        return as_source(as_table([]), variable.name, error)
    frame = _without_index(observations).rename(columns={f"{variable.name}_1": variable.name})
    further: dict[str, pd.Series] = {}
    if "source" in frame:
        further["source"] = _as_text(frame["source"]).astype(str)
    if "revision" in frame:
        further["revision"] = pd.to_numeric(frame["revision"], errors="coerce").astype(float)
    try:
        sheet = _FrameSheet(frame, own_names(request))
        for role in ("lat", "lon"):
            if role not in sheet:
                raise InputError(
                    f"observations: there is no column `{role}` among {', '.join(map(str, frame))}"
                )
        table = observations_in(sheet, request, **further)
    except InputError as fault:  # the remedy for a file names keys that a DataFrame does not have
        raise InputError(f"{str(fault).partition('; ')[0]}. {_REMEDY.format(variable.name)}") from None
    found = as_source(table, variable.name, error).assign(**{name: table[name] for name in further})
    if len(config.observations) > 1 and "source" in found:
        errors = zip(source_names(config.observations), config.observations, strict=True)
        found["source_error"] = found["source"].map({name: one.error for name, one in errors}).astype(float)
    return found


def _without_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with the named levels of its index, or an index of times, as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if levels or (isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None):
        frame = frame.reset_index(levels or None)
    return frame.reset_index(drop=True)


class _FrameSheet(Sheet):
    """A sheet whose cells come from a DataFrame."""

    def __init__(self, frame: pd.DataFrame, numbers: list[str]) -> None:
        self._frame, self.above, self.line_numbers = frame, [], np.arange(len(frame))
        top = [_as_text(column).tolist() for _, column in frame.iloc[:SAMPLE_ROWS].items()]
        self.sample = [list(row) for row in zip(*top, strict=True)]
        columns = {name: name for name in numbers}
        header = read_header(map(str, frame), columns)
        times = [str(place) for place, dtype in enumerate(frame.dtypes, 1) if dtype.kind == "M"]
        if times and not header.roles & {"time", "date"}:  # datetimes need no known name
            header = read_header(map(str, frame), columns | {"time": times[0]})
        self._take_header(header, Path("observations"), SourceConfig(), numbers)
        self._cells = self._parse([found[0] for found in self._by_role.values()], self._numeric)

    def at(self, row: int | np.integer) -> str:
        return f"{self.path}, row {row}"

    def _parse(self, used: list[int], numeric: set[int]) -> pd.DataFrame:
        cells = {}
        for index in used:
            column = self._frame.iloc[:, index]
            is_number = index in numeric and column.dtype.kind in "fiub"
            cells[index] = (
                pd.Series(column.to_numpy(float, na_value=np.nan)) if is_number else _as_text(column)
            )
        return pd.DataFrame(cells)


def _as_text(column: pd.Series) -> pd.Series:
    """A column as a file would hold it. A missing cell is empty."""
    if column.dtype == object:  # its cells may be unhashable
        column = column.map(_spelt, na_action="ignore")
    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*map(_spelt, distinct.tolist()), ""], object)[codes], dtype=object)


def _spelt(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # a gap turns a column of whole numbers into floats
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date) else str(cell)
