"""The memory file: a CSV table with a row for each station, which `method/memory/table.py` describes."""

import json
import logging
import os
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.config import PathTemplate
from oi_surface.errors import InputError
from oi_surface.io.files.csv_output import FORMULA
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import COLUMNS, FORMAT, OF_STATION, PLACE_SINCE_FORMAT_2, SINCE_FORMAT_2

logger = logging.getLogger(__name__)

_TEXTS = ("station", "source", "hours", "network", "variable")
_MAY_BE_EMPTY = {name for name, new in OF_STATION.items() if pd.isna(new)} - {"lat", "lon", "last_time"}
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)  # its parser may be off by the last bit
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}
_REMEDY = "restore the file, or remove it to start from an earlier memory"


def latest_memory_path(template: PathTemplate, time: datetime) -> Path | None:
    """The newest memory file before this time. One so old that it would be forgotten is not looked for."""
    step = timedelta(minutes=1 if re.search("%[MRTs]", template.text) else 60)
    own = template.at(time)
    for steps in range(1, timedelta(days=CONSTANTS.forgotten_days) // step + 1):
        if (path := template.at(time - steps * step)) != own and os.path.lexists(
            path
        ):  # a broken link is an error
            return path
    return None


def read_latest_memory(template: PathTemplate, variable: str, time: datetime) -> pd.DataFrame | None:
    """The newest memory before this time. There is a warning if there is none, or if it is empty or very old."""
    if not (path := latest_memory_path(template, time)):
        logger.warning("there is no earlier memory file like %s, so the memory starts empty", template)
        return None
    if (table := read_memory(path, variable)).empty:
        logger.warning(
            "%s: this file has no stations, so the memory starts empty; if it had some, %s", path, _REMEDY
        )
        return table
    hours, steps = (time - table["cycle"].iloc[0]) / timedelta(hours=1), table["last_interval_hours"]
    if hours > max(72, 3 * steps.min()):
        logger.warning(
            f"{path}: the newest memory file is {hours / 24:.0f} days old; if there were later ones, restore them"
        )
    return table


def read_memory(path: Path, variable: str) -> pd.DataFrame:
    try:
        empty = {name: [""] for name in COLUMNS if name not in _TEXTS}
        table = pd.read_csv(
            path,
            dtype=dict.fromkeys(_TEXTS, str),
            keep_default_na=False,
            na_values=empty,
            **_EXACT,
        )
    except OSError as error:
        raise InputError(f"{path}: the memory file cannot be read ({error.strerror})") from None
    except ValueError as error:
        raise InputError(f"{path}: the memory file is damaged ({str(error).strip()}); {_REMEDY}") from None
    for key in table.columns.intersection(["station", "source"]):
        if (quoted := table[key].str.startswith("'", na=False)).any():
            table.loc[quoted, key] = [
                name[1:] if FORMULA.match(name[1:]) else name for name in table[key][quoted]
            ]
    return checked_memory(table, variable, str(path))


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
    if "format" in table and not (pd.to_numeric(table["format"].to_numpy(), errors="coerce") > 1).any():
        table = table.assign(**PLACE_SINCE_FORMAT_2, **SINCE_FORMAT_2, network="")
    if absent := [name for name in COLUMNS if name not in table]:
        raise InputError(
            f"{origin}: this is not a memory, or it is damaged: it has no column `{absent[0]}`; {_REMEDY}"
        )
    columns: dict[str, Any] = {}
    for name in COLUMNS:
        column = table[name]
        if name in _TEXTS:
            texts = columns[name] = column.to_numpy(object, na_value="")
            wrong = (
                [one for one in set(texts) if not _is_valid(name, one)]
                if name in ("hours", "network")
                else []
            )
            bad = np.isin(texts, wrong)
        elif name in ("last_time", "last_passed", "cycle"):
            bad = np.isnat(columns.setdefault(name, _times(column)))
        else:
            numbers = (
                column if column.dtype.kind in "fi" else pd.to_numeric(column, errors="coerce")
            ).to_numpy()
            bad = ~np.isfinite(columns.setdefault(name, numbers))
            if name.endswith(("weight", "variance", "hours")) or isinstance(OF_STATION.get(name), int):
                bad |= numbers < 0
        if name in _MAY_BE_EMPTY:
            bad &= pd.notna(column.to_numpy())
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
    floats = {name: float for name, new in OF_STATION.items() if isinstance(new, float)}
    return pd.DataFrame(columns, copy=False).astype(floats)


def _is_valid(name: str, text: str) -> bool:
    try:
        return (
            len(bytes.fromhex(text)) == 24 if name == "hours" else isinstance(json.loads(text or "{}"), dict)
        )
    except (TypeError, ValueError):
        return False


def _times(column: pd.Series) -> np.ndarray:
    """A column as times in UTC, and NaT where a cell is no time."""
    if column.dtype.kind == "M":
        return column.to_numpy("M8[s]")
    cells = column.to_numpy(object)
    return pd.to_datetime(cells, utc=True, format="ISO8601", errors="coerce").to_numpy("M8[s]")
