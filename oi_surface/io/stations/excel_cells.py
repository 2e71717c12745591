"""The cells of a workbook, through python-calamine.

The library lays out every cell between a sheet's corners, so a small file can exhaust the memory. This therefore
runs in a process of its own, whose memory is limited. It starts quickly, since nothing here imports pandas.
"""

import io
import re
import zipfile
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import refuse_large, some

_OWN_BYTES = 2**30  # for Python and the library


def sheets_as_lines(
    path: Path, data: bytes, chosen: str | None, key: str, limit: int
) -> dict[str, list[str]]:
    """The chosen sheet, or else each visible one that is not empty, as lines with tabs between the cells.

    `chosen` is a name or a number from 1, `key` the config's key for it, and `limit` the most bytes to unpack.
    """
    import python_calamine as calamine

    with suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(
            resource.RLIMIT_DATA, (limit + _OWN_BYTES, resource.getrlimit(resource.RLIMIT_DATA)[1])
        )
    try:
        _check_archive(path, data, limit)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [one.name for one in book.sheets_metadata if one.visible == calamine.SheetVisibleEnum.Visible]
        if chosen is not None:
            known = {str(number): name for number, name in enumerate(names, 1)}
            known |= {name.strip().casefold(): name for name in book.sheet_names}
            if chosen.strip().casefold() not in known:
                raise InputError(
                    f"{path}: there is no sheet '{chosen}'; in `{key}`, name one of {some(names, 30)}"
                )
            names = [known[chosen.strip().casefold()]]
        sheets, size = {}, 0
        for name in names:
            sheet = book.get_sheet_by_name(name)
            rows = sheet.to_python(skip_empty_area=False)
            _fill_merged(rows, sheet.merged_cell_ranges or [])
            lines = ["\t".join(map(_cell, row)) for row in rows]
            refuse_large(path, size := size + sum(map(len, lines)), limit)
            if any(map(str.strip, lines)):
                sheets[name] = [*lines, ""]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the library and each packer have exceptions of their own
        if "limit exceeded" in str(error):
            raise MemoryError from None
        raise InputError(
            f"{path}: this is not a workbook that can be read ({some([str(error)])}); save it as CSV, or as .xlsx "
            "with no password"
        ) from None
    return sheets


def _fill_merged(rows: list[list[Any]], ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """Repeat a merged cell in the rows of data that it spans."""
    for (top, left), (bottom, _) in ranges:
        if top >= len(rows) or left >= len(first := rows[top]):
            continue
        for row in rows[top + 1 : bottom + 1]:
            if not all(isinstance(cell, str) for cell in row):
                row[left] = first[left]


def _check_archive(path: Path, data: bytes, limit: int) -> None:
    """Unpack the parts once without keeping them, since an archive may understate their sizes."""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            refuse_large(path, sum(part.file_size for part in archive.infolist()), limit)
            if archive.testzip():
                raise ValueError("it is damaged")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"  # all that a spreadsheet shows
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):  # a time of day is a fraction of a day, so it is rounded
        seconds = round(value.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    text = re.sub(r"[\t\r\n\0]+", " ", str(value))
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
