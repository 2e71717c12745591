"""A DataFrame as a sheet, so that its columns are read by the rules of a file."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.io.files.decoding import refuse_large
from oi_surface.io.stations.table.header import check_roles, read_header
from oi_surface.io.stations.table.sheet import SAMPLE_ROWS, Sheet

CELL_BYTES = 8  # in memory, at the least


def without_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with the named levels of its index, or an index of times, as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    if levels or (isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None):
        frame = frame.reset_index(levels or None)
    return frame.reset_index(drop=True)


def without_flat_z(frame: pd.DataFrame) -> pd.DataFrame:
    """Map programs give points that have no height a third coordinate of 0, which is no elevation."""
    return frame.drop(columns="z") if "z" in frame and (frame["z"].dropna() == 0).all() else frame


class FrameSheet(Sheet):
    """A sheet whose cells come from a DataFrame."""

    def __init__(
        self,
        frame: pd.DataFrame,
        path: Path,
        source: SourceConfig,
        numbers: Sequence[str] = (),
        is_file: bool = False,
    ) -> None:
        check_roles(source, numbers)
        self._frame, self.above, self.line_numbers = frame, [], np.arange(len(frame))
        top = [as_text(column).tolist() for _, column in frame.iloc[:SAMPLE_ROWS].items()]
        self.sample = [list(row) for row in zip(*top, strict=True)]
        columns = {name: name for name in numbers} | source.columns
        header = read_header(map(str, frame), columns, source.service)
        times = [str(place) for place, dtype in enumerate(frame.dtypes, 1) if dtype.kind == "M"]
        is_clear = times and not (is_file and times[1:]) and "time" not in columns
        if is_clear and not header.roles & {"time", "date"}:  # datetimes need no known name
            header = read_header(map(str, frame), columns | {"time": times[0]}, source.service)
        self._take_header(header, path, source, numbers)
        self._cells = self._parse([found[0] for found in self._by_role.values()], self._numeric)

    def at(self, row: int | np.integer) -> str:
        return f"{self.path}, row {row}"

    def _parse(self, used: list[int], numeric: set[int]) -> pd.DataFrame:
        cells = {}
        for index in used:
            column = self._frame.iloc[:, index]
            is_number = index in numeric and column.dtype.kind in "fiub"
            cells[index] = (
                pd.Series(column.to_numpy(float, na_value=np.nan)) if is_number else as_text(column)
            )
            if not is_number:  # rows may share one long text, which a small file holds only once
                refuse_large(self.path, sum(map(len, cells[index].tolist())))
        return pd.DataFrame(cells)


def as_text(column: pd.Series) -> pd.Series:
    """A column as a file would hold it. A missing cell is empty."""
    if column.dtype == object:  # its cells may be unhashable
        column = column.map(_spelt, na_action="ignore")
    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*map(_spelt, distinct.tolist()), ""], object)[codes], dtype=object)


def _spelt(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # a gap turns a column of whole numbers into floats
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return cell.isoformat() if isinstance(cell, date) else str(cell).encode(errors="replace").decode()
