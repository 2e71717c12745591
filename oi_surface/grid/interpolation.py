"""The observation operator H: linear interpolation from the grid points that may speak for a station."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.grid.geometry import Grid

# Given some stations and a row of grid points for each: which of those points pass.
Test = Callable[[Ints, Ints], Bools]


@dataclass(frozen=True)
class Stencil:
    """For each station, a row of grid points and their weights. With no point, the weights are all 0."""

    index: Ints
    weights: Floats

    @property
    def found(self) -> Bools:
        return np.asarray(self.weights.any(axis=1))

    def interpolate(self, field: Floats) -> Floats:
        """The weighted mean of a flat field over the points where it is not missing."""
        values = field[self.index].astype(float)
        weights = np.where(np.isfinite(values), self.weights, 0)
        with np.errstate(invalid="ignore"):
            return (weights * np.where(weights > 0, values, 0)).sum(axis=1) / weights.sum(axis=1)

    def restricted(self, grid: Grid, lat: Floats, lon: Floats, corner: Test, stand_in: Test) -> "Stencil":
        """Keep the corners that pass. With none left, take the nearest stand-in within two grid lengths."""
        index = self.index.copy()
        weights = self.weights * corner(np.arange(len(index)), index)
        bare = np.flatnonzero(self.found & (weights.sum(axis=1) < 1e-6))
        if len(bare):
            near, km = grid.neighbours(lat[bare], lon[bare])
            km = np.where(stand_in(bare, near), km, np.inf)
            weights[bare] = 0
            index[bare, 0] = near[np.arange(len(bare)), km.argmin(axis=1)]
            weights[bare, 0] = np.isfinite(km.min(axis=1))
        return Stencil(index, weights)
