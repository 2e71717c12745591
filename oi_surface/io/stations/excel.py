"""Workbooks (.xlsx, .xls and .ods). A sheet is read as the text table that it would be saved as."""

from collections.abc import Collection, Sequence
from pathlib import Path

from oi_surface import limits
from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError, require
from oi_surface.io.files.decoding import WORKBOOK_STARTS, NoDataError, read_bytes, some
from oi_surface.io.files.isolated import CrashError, Isolated
from oi_surface.io.files.understood import note
from oi_surface.io.stations.delimited import table_format
from oi_surface.io.stations.excel_cells import sheets_as_lines
from oi_surface.io.stations.table.layout import roles_in
from oi_surface.io.stations.table.names import MEASURED
from oi_surface.io.stations.table.sheet import Sheet

_reader = Isolated()


def open_workbook(path: Path, source: SourceConfig, numbers: Sequence[str], wanted: Collection[str]) -> Sheet:
    """The sheet that `sheet` names, or else the one that has the wanted columns."""
    require("python_calamine", "excel", f"{path}: reading a spreadsheet", InputError)
    is_list = "lat" in wanted
    key = "station_sheet" if is_list else "sheet"
    try:
        sheets = _reader.call(
            sheets_as_lines, path, read_bytes(path), source.sheet, key, limits.MAX_OBSERVATION_FILE_BYTES
        )
    except (CrashError, MemoryError):
        raise InputError(
            f"{path}: the workbook is damaged, or its cells lie too far apart to fit in memory; delete the cells "
            "outside the table, or save the table as CSV"
        ) from None
    if not sheets:
        raise NoDataError(f"{path}: the workbook is empty; make it again, with at least a header")
    columns = {name: name for name in numbers} | source.columns
    roles = {name: roles_in(lines, columns, source.service) for name, lines in sheets.items()}
    # A station list is the sheet with positions, and rather one without observations.
    scores = {
        name: (not found.isdisjoint(wanted), bool(found), is_list and found.isdisjoint(("value", *MEASURED)))
        for name, found in roles.items()
    }
    best = [name for name in sheets if scores[name] == max(scores.values())]
    if best[1:] and scores[best[0]][0]:
        raise InputError(
            f"{path}: the sheets {some(best)} could each be meant; "
            f"name one with `{key}`, or save it as a file of its own"
        )
    note(path, "sheet", best[0], key, guessed=len(sheets) > 1)
    return Sheet(sheets[best[0]], path, source, numbers, is_text=False)


FORMAT = table_format("excel", lambda head: head.startswith(WORKBOOK_STARTS), open_workbook, sheets=True)
