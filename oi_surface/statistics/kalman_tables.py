"""The Kalman filter's inputs: the stations' series, and the places to estimate."""

import logging
import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.table import read_table
from oi_surface.io.table.names import MEASURED
from oi_surface.io.table.sheet import Sheet
from oi_surface.io.text import read_lines
from oi_surface.observations.table import COVER_SOURCE, SUPEROB_SOURCE
from oi_surface.places import is_placed

logger = logging.getLogger(__name__)

_DISTRUSTED = ("gross", "background", "oi", "blacklist", "duplicate")  # reasons in a feedback file


def read_series(paths: Sequence[Path], options: SourceConfig, step: timedelta | None = None) -> pd.DataFrame:
    """time, lat, lon and value, with one row for a position and time. `step` rounds the times."""
    table = pd.concat([_read_reports(path, options) for path in paths], ignore_index=True)
    reported = table["time"]
    table["time"] = (reported + step / 2).dt.floor(step) if step else reported
    best_first = np.lexsort(((table["time"] - reported).abs(), table["value"].isna()))
    return table.iloc[best_first].drop_duplicates(["time", "lat", "lon"])


def read_places(path: Path) -> list[tuple[float, float]]:
    """The positions in a table with lat and lon, or in lines of LAT,LON with no header."""
    lines = read_lines(path, None)
    try:
        places = [parse_place(line) for line in lines if line.strip() and not line.lstrip().startswith("#")]
    except ValueError:
        sheet = Sheet(lines, path, SourceConfig())
        table = pd.DataFrame(sheet.positions())
        if (lost := ~is_placed(table["lat"], table["lon"])).any():
            raise InputError(
                f"{path}, line {sheet.line_numbers[lost.argmax()]}: `lat` or `lon` is missing or impossible; "
                "give each place in degrees"
            ) from None
        places = list(zip(table["lat"], table["lon"], strict=True))
    if not places:
        raise InputError(f"{path}: there is no place in it; give a header `lat,lon` and a row a place")
    return places


def parse_place(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, re.split(r"\s*[,;\s]\s*", text.replace("−", "-").strip()))
    except ValueError:
        raise ValueError(f"{text!r} is not a place; write LAT,LON in degrees, like -33.9,18.4") from None
    if not is_placed(lat, lon):
        raise ValueError(f"{text!r} is not on Earth; give the latitude, from -90 to 90, then the longitude")
    return lat, lon


def _read_reports(path: Path, options: SourceConfig) -> pd.DataFrame:
    names = ["value"] if "value" in options.columns else ["value", *MEASURED]
    table = read_table(path, names, options)
    found = ["value"] if "value" in table else [name for name in names if name in table]
    if len(found) != 1:
        sheet = Sheet(read_lines(path, options.encoding), path, options)
        raise sheet.lacks(f"`{options.columns.get('value', 'value')}`", "name one with --column")
    table["value"] = table[found[0]]
    for what, known in (
        ("time", table["time"].notna().to_numpy()),
        ("lat and lon", is_placed(table["lat"], table["lon"])),
    ):
        if not known.any():
            raise InputError(f"{path}: no row has {what}; the filter needs station,time,lat,lon and a value")
        if not known.all():
            logger.warning("%s: %d rows have no %s, and are left out", path, (~known).sum(), what)
    if not table["value"].notna().any():
        logger.warning("%s: there is no value in it", path)
    if "reason" in table:
        table["value"] = table["value"].mask(table["reason"].isin(_DISTRUSTED))
    if "source" in table:
        table["value"] = table["value"].mask(table["source"].isin([COVER_SOURCE, SUPEROB_SOURCE]))
    table["value"] = table["value"].where(is_placed(table["lat"], table["lon"]))
    return table.loc[table["time"].notna(), ["time", "lat", "lon", "value"]]
