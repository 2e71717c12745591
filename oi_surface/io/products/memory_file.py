"""The memory file: a CSV table with a row for each station, which `method/memory.py` describes."""

import logging
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.config import PathTemplate
from oi_surface.errors import InputError
from oi_surface.io.files.csv_output import FORMULA
from oi_surface.method.memory.records import COLUMNS, DECIMALS, FORGOTTEN_DAYS, FORMAT, RECORD

logger = logging.getLogger(__name__)

_TEXTS = ("station", "variable")
_MAY_BE_EMPTY = ("station", "elevation", "last_misfit", "lowest", "highest")
_REMEDY = "restore the file, or remove it to start from an earlier memory"


def latest_memory_path(template: PathTemplate, time: datetime) -> Path | None:
    """The newest memory file before this time. One so old that it would be forgotten is not looked for."""
    step = timedelta(minutes=1 if re.search("%[MRTs]", template.text) else 60)
    own = template.at(time)
    for steps in range(1, timedelta(days=FORGOTTEN_DAYS) // step + 1):
        if (path := template.at(time - steps * step)) != own and path.exists():
            return path
    return None


def read_latest_memory(template: PathTemplate, variable: str, time: datetime) -> pd.DataFrame | None:
    """The newest memory before this time, and None with a warning if there is none."""
    if path := latest_memory_path(template, time):
        return read_memory(path, variable)
    logger.warning("there is no earlier memory file like %s, so the memory starts empty", template)
    return None


def read_memory(path: Path, variable: str) -> pd.DataFrame:
    try:
        empty = {name: [""] for name in COLUMNS if name not in _TEXTS}
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(_TEXTS, str),
            keep_default_na=False,
            na_values=empty,
        )
    except OSError as error:
        raise InputError(f"{path}: the memory file cannot be read ({error.strerror})") from None
    except ValueError as error:
        raise InputError(f"{path}: the memory file is damaged ({str(error).strip()}); {_REMEDY}") from None
    if "station" in table and (quoted := table["station"].str.startswith("'")).any():
        table.loc[quoted, "station"] = [
            name[1:] if FORMULA.match(name[1:]) else name for name in table["station"][quoted]
        ]
    numbers = table.select_dtypes(float).round(DECIMALS)  # the parser may be off by the last bit
    return checked_memory(
        table.assign(**{name: numbers[name] for name in numbers.columns}), variable, str(path)
    )


def checked_memory(table: pd.DataFrame, variable: str, origin: str) -> pd.DataFrame:
    """A memory table with its columns in their types. It is refused unless it is whole and of this variable."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{origin}: should be the `memory` of an earlier result, not a {type(table).__name__}"
        )
    if "format" in table and (pd.to_numeric(table["format"].to_numpy(), errors="coerce") > FORMAT).any():
        raise InputError(
            f"{origin}: this memory was written by a later version of oi-surface; upgrade to read it"
        )
    if absent := [name for name in COLUMNS if name not in table]:
        raise InputError(
            f"{origin}: this is not a memory, or it is damaged: it has no column `{absent[0]}`; {_REMEDY}"
        )
    columns: dict[str, Any] = {name: table[name].to_numpy(object) for name in _TEXTS}
    for name in (name for name in COLUMNS if name not in _TEXTS):
        column = table[name]
        if name in ("last_time", "cycle"):
            bad = np.isnat(columns.setdefault(name, _times(column)))
        else:
            numbers = (
                column if column.dtype.kind in "fi" else pd.to_numeric(column, errors="coerce")
            ).to_numpy()
            bad = ~np.isfinite(columns.setdefault(name, numbers))
            if name in _MAY_BE_EMPTY:
                bad &= pd.notna(column.to_numpy())
            elif name.endswith("weight") or isinstance(RECORD.get(name), int):
                bad |= numbers < 0
        if bad.any():
            raise InputError(
                f"{origin}: the memory is damaged: `{name}` is not valid in row {bad.argmax() + 1}; {_REMEDY}"
            )
    if others := set(map(str, set(columns["variable"]))) - {variable}:
        raise InputError(
            f"{origin}: this is the memory of {min(others)}, and the config analyses {variable}; "
            "give each variable its own `memory.path`"
        )
    if (columns["rows"] != len(table)).any():
        raise InputError(
            f"{origin}: the memory is damaged: it was written with {columns['rows'].max():.0f} rows and has "
            f"{len(table)}. If you removed rows on purpose, correct the column `rows`; else {_REMEDY}"
        )
    return pd.DataFrame({name: columns[name] for name in COLUMNS}, copy=False)


def _times(column: pd.Series) -> np.ndarray:
    """A column as times in UTC, and NaT where a cell is no time."""
    if column.dtype.kind == "M":
        return column.to_numpy("M8[s]")
    cells = column.to_numpy(object)
    return pd.to_datetime(cells, utc=True, format="ISO8601", errors="coerce").to_numpy("M8[s]")
