"""Small observation files, read as the cycle reads them."""

from datetime import datetime

from oi_surface.config.schema import SourceConfig
from oi_surface.io.stations.reading import read_reports, read_source
from oi_surface.variables import VARIABLES

TIME = datetime(2026, 1, 15, 6)


def saved(folder, content, name="obs.txt"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def values(path, variable="t2m", time=TIME, **keys):
    return read_source(SourceConfig(path=path, **keys), VARIABLES[variable], time)


def reports(path, time=TIME, **keys):
    return read_reports([path], SourceConfig(**keys), None, time)


def measured(row):
    """A report's values, without those that it does not give."""
    return row.reindex(["t2m", "td2m", "rh2m", "snow_depth", "sst"]).dropna().to_dict()
