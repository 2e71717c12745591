"""The documented home of `read_source`. The readers are in `io/stations`."""

from oi_surface.io.stations.reading import read_observations, read_source

__all__ = ["read_observations", "read_source"]
