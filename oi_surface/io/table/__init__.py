"""Text tables."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd


def read_table(path: Path, numbers: Sequence[str]) -> pd.DataFrame:
    """Station, time and position, with those of `numbers` that the file has."""
    cells = pd.read_csv(path, dtype={"station": str, "source": str, "reason": str})
    table = cells.reindex(columns=["station", "time", "lat", "lon", "elevation"])
    table["station"] = table["station"].fillna("").astype(str)
    table["time"] = pd.to_datetime(table["time"], utc=True).dt.tz_localize(None)
    for name in cells.columns.intersection(["lat", "lon", "elevation", *numbers]):
        table[name] = cells[name].astype(float)
    for name in cells.columns.intersection(["source", "reason"]):
        table[name] = cells[name].fillna("")
    return table
