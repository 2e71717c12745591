"""Observation files."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config.schema import SourceConfig
from oi_surface.io.table import read_table
from oi_surface.variables import Variable


def read_source(source: SourceConfig, variable: Variable, time: datetime) -> pd.DataFrame:
    """One row a report."""
    assert source.path
    names = ["value", variable.name, f"{variable.name}_m"]
    table = pd.concat([read_table(p, [*names, "error", "land_fraction"]) for p in source.path.matches(time)])
    table["value"] = table[next(name for name in names if name in table)]
    columns = ["station", "time", "lat", "lon", "elevation", "value", "error", "land_fraction", "revision"]
    return table.reindex(columns=columns).fillna({"error": source.error or np.nan}).reset_index(drop=True)


def read_blacklist(path: Path) -> list[str]:
    """Station ids."""
    return path.read_text().split()
