"""The geometry of a grid, the place of a station on it, and the observation operator H."""

from oi_surface.grid.geometry import Grid

__all__ = ["Grid"]
