"""The sites that a caller gives to `Result.at`."""

import logging
import re

import pandas as pd

from oi_surface.errors import InputError
from oi_surface.io.stations.table.names import heading
from oi_surface.method.stations import Stations
from oi_surface.units import first_unit

logger = logging.getLogger(__name__)

_NAMES = {  # of each column, the best first
    "station": ("station", "id", "station_id", "site"),
    "name": ("name", "station_name"),
    "lat": ("lat", "latitude"),
    "lon": ("lon", "longitude", "long", "lng"),
    "elevation": ("elevation", "elevation_m", "elev", "altitude", "altitude_m", "alt", "height"),
    "land_fraction": ("land_fraction",),
}


def sites_from(table: pd.DataFrame) -> Stations:
    """The rows of a table as stations with no value. A named index counts as a column."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the sites should be a pandas.DataFrame or a path, not a {type(table).__name__}")
    levels = table.index.to_frame().items()
    given = {str(name).strip().lower(): column for name, column in reversed([*table.items(), *levels])}
    columns = {
        role: given[found].reset_index(drop=True)
        for role, names in _NAMES.items()
        if (found := next((name for name in names if name in given), None))
    }
    if not {"lat", "lon"} <= set(columns):
        names = ", ".join(map(str, table.columns)) or "none"
        raise InputError(f"the sites need the columns lat and lon, and their columns are: {names}")
    scale = 1.0
    if "elevation" not in columns and (like := [n for n in given if re.match("elev|alt|height", n)]):
        label = heading(like[0])
        if label.role == "elevation" and (unit := first_unit(label.notes, "altitude")):
            columns["elevation"], scale = given[like[0]].reset_index(drop=True), unit.scale
        else:
            logger.warning(
                "the sites' column `%s` is not used; give the elevation in m as `elevation`", like[0]
            )

    for role, column in columns.items():
        if role in ("station", "name"):  # a gap turns whole numbers into floats, and this turns them back
            columns[role] = column.convert_dtypes().astype(str).where(column.notna(), "")
            continue
        try:
            columns[role] = pd.to_numeric(column).astype(float) * (scale if role == "elevation" else 1)
        except (TypeError, ValueError) as error:
            raise InputError(f"the sites' column `{role}` must hold numbers: {error}") from None
    return Stations.from_table(pd.DataFrame(columns))
