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
from oi_surface.io.files.decoding import read_lines
from oi_surface.io.stations.formats import open_list
from oi_surface.io.stations.measures import clear_bare_ground
from oi_surface.io.stations.table.names import MEASURED, heading
from oi_surface.io.stations.table.sheet import Sheet
from oi_surface.io.stations.table.time_columns import read_times
from oi_surface.method.feedback import KIND_COLUMNS, is_measured
from oi_surface.method.reasons import FAILED
from oi_surface.places import is_placed
from oi_surface.text import counted
from oi_surface.units import Unit, first_unit
from oi_surface.variables import VARIABLES

logger = logging.getLogger(__name__)

_DISTRUSTED = (*FAILED, "blacklist", "duplicate")  # reasons in a feedback file


def read_series(paths: Sequence[Path], options: SourceConfig, step: timedelta | None = None) -> pd.DataFrame:
    """time, lat, lon and value, with one row for a position and time. `step` rounds the times."""
    tables, units = zip(*(_read_observations(path, options) for path in paths), strict=True)
    if len(stated := {unit: path for unit, path in zip(units, paths, strict=True) if unit}) > 1:
        first, second, *_ = stated.values()
        raise InputError(f"{first} and {second} give different units in their headings; convert one of them")
    table = pd.concat(tables, ignore_index=True)
    reported = table["time"]
    table["time"] = (reported + step / 2).dt.floor(step) if step else reported
    best_first = np.lexsort(((table["time"] - reported).abs(), table["value"].isna()))
    return table.iloc[best_first].drop_duplicates(["time", "lat", "lon"])


def read_places(path: Path) -> pd.DataFrame:
    """`lat`, `lon` and `name`, from a table of places or from lines of LAT,LON with no header.

    A place with no name is called by its id, and the name is empty if it has neither.
    """
    try:
        lines = (line for line in read_lines(path) if line.strip() and not line.lstrip().startswith("#"))
        places = pd.DataFrame(map(parse_place, lines), columns=["lat", "lon"]).assign(name="")
    except (ValueError, InputError):
        sheet = open_list(path, SourceConfig())
        names = sheet.text("name")
        places = pd.DataFrame(sheet.positions())[["lat", "lon"]].assign(
            name=np.where(names == "", sheet.ids(), names)
        )
        if (lost := ~is_placed(places["lat"], places["lon"])).any():
            raise InputError(
                f"{sheet.at(lost.argmax())}: `lat` or `lon` is missing or impossible; give each place in degrees"
            ) from None
    if places.empty:
        raise InputError(f"{path}: there is no place in it; give a header `lat,lon` and a row for each place")
    return places


def parse_place(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, re.split(r"\s*[,;\s]\s*", text.replace("−", "-").strip()))
    except ValueError:
        raise ValueError(f"{text!r} is not a place; write LAT,LON in degrees, like -33.9,18.4") from None
    if not is_placed(lat, lon):
        raise ValueError(f"{text!r} is not on Earth; give the latitude, from -90 to 90, then the longitude")
    return lat, lon


def _read_observations(path: Path, options: SourceConfig) -> tuple[pd.DataFrame, Unit | None]:
    """A table in its own units, and the unit that its heading gives."""
    texts = ("source", "reason", *KIND_COLUMNS)
    sheet = Sheet(read_lines(path, options.encoding), path, options, texts=texts)
    role = _estimated_role(sheet)
    column, values = sheet.heading(role), sheet.numbers(role)
    record = VARIABLES.get(heading(column.text).role or "")
    if options.no_snow is not None or (record and record.snowpack):
        clear_bare_ground(sheet, values)
    times, readable = read_times(sheet)
    bad = np.isin(sheet.text("reason"), _DISTRUSTED)
    bad |= ~is_measured(
        pd.DataFrame({name: sheet.text(name) for name in texts if name == "source" or name in sheet})
    )
    table = pd.DataFrame({"time": times, **sheet.positions(), "value": values, "bad": bad})[readable]
    for what, known in (
        ("time", table["time"].notna().to_numpy()),
        ("lat and lon", is_placed(table["lat"], table["lon"])),
    ):
        if not known.any():
            raise InputError(f"{path}: no row has {what}; the filter needs station,time,lat,lon and a value")
        if not known.all():
            logger.warning("%s: leaving out %s with no %s", path, counted((~known).sum(), "row"), what)
    if not table["value"].notna().any():
        logger.warning("%s: there is no value in it", path)
    table["value"] = table["value"].where(is_placed(table["lat"], table["lon"]) & ~table["bad"])
    unit = first_unit(column.notes, *MEASURED.values())
    return table.loc[table["time"].notna(), ["time", "lat", "lon", "value"]], unit


def _estimated_role(sheet: Sheet) -> str:
    """`value`, else the only variable, else the only one that has numbers."""
    named = sheet.source.columns.get("value")
    found = ["value"] if "value" in sheet else [role for role in MEASURED if role in sheet and not named]
    if len(found) > 1:
        found = [role for role in found if np.isfinite(sheet.numbers(role)).any()]
    if len(found) != 1:
        raise sheet.lacks(f"`{named or 'value'}`", "name one with --column")
    return found[0]
