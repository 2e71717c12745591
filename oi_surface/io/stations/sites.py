"""The sites that a caller gives to `Result.at`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.stations.table import doubts
from oi_surface.io.stations.table.frame_sheet import FrameSheet, without_index


def site_table(table: pd.DataFrame, covariates: Sequence[str] = ()) -> pd.DataFrame:
    """A caller's table in the form that `read_sites` gives. A named index counts as a column."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"the sites should be a pandas.DataFrame or a path, not a {type(table).__name__}")
    sheet = FrameSheet(without_index(table), Path("sites"), SourceConfig())
    if "lat" not in sheet or "lon" not in sheet:
        names = ", ".join(map(str, table.columns)) or "none"
        raise InputError(f"the sites need the columns lat and lon, and their columns are: {names}")
    try:
        further = {role[1:]: column for role, column in sheet.covariates(covariates).items()}
        numbers = further | sheet.positions() | {"land_fraction": sheet.land_fractions()}
    except InputError as fault:  # the remedy for a file names keys that sites do not have
        raise InputError(
            f"{str(fault).partition('; ')[0]}; `lat` must hold numbers, and so must `lon` and `elevation`"
        ) from None
    doubts.refuse_swapped(sheet.path, numbers["lat"], numbers["lon"])
    doubts.warn_of_unnamed(sheet, "elevation", has_keys=False)
    return pd.DataFrame({role: sheet.text(role) for role in ("station", "name")} | numbers)
