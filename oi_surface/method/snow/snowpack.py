"""Depth, water equivalent and density. Stations measure depth, so depth is analysed and SWE follows."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.config.method_keys import SnowConfig

if TYPE_CHECKING:
    from oi_surface.io.grids.fields import Background

SNOW_FROM_M = 0.001  # less than this is bare ground
PLAUSIBLE_DENSITY = (20.0, 920.0)  # kg/m3: from the lightest new snow to ice

# kg/m3, January to December in the north. Round figures for a pack that starts light and settles until it melts.
SEASONAL_DENSITY = (230.0, 250.0, 280.0, 320.0, 350.0, 350.0, 350.0, 350.0, 150.0, 160.0, 180.0, 210.0)
UNDATED_DENSITY = 250.0


class Snowpack(NamedTuple):
    """The background's snow, as flat arrays."""

    depth: Floats  # m
    swe: Floats | None  # kg/m², if the background has it
    density: Floats | None  # kg/m³, given with the SWE

    @classmethod
    def of(cls, background: "Background", settings: SnowConfig) -> "Snowpack":
        depth = None if background.values is None else background.values.ravel()
        if background.swe is None:
            assert depth is not None
            return cls(depth, None, None)
        swe, density = background.swe.ravel(), snow_density(background, settings).ravel()
        return cls(swe / density if depth is None else depth, swe, density)

    def water_equivalent(self, depth: Floats, new_snow_density: float) -> Floats | None:
        """The SWE of an analysed depth. Where the depth did not change, it is the background's."""
        if self.swe is None or self.density is None:
            return None
        density = np.where(self.depth < SNOW_FROM_M, new_snow_density, self.density)
        unchanged = (depth == self.depth) | np.isnan(depth)
        return np.where(unchanged, self.swe.clip(min=0), density * depth)


def without_film(background: Floats, increment: Floats, thinnest_m: float) -> Floats:
    """The increment of depth, and 0 where it adds snow but leaves less than `thinnest_m`.

    An increment never quite ends, so it would lay a thin film of snow over bare ground far from any snow.
    """
    return np.where((increment > 0) & (background + increment < thinnest_m), 0.0, increment)


def snow_extent(depth: Floats, thinnest_m: float) -> Floats:
    """1 where the depth is at least `thinnest_m`, 0 where it is less, and NaN where it is unknown."""
    return np.where(np.isnan(depth), np.nan, depth >= max(thinnest_m, SNOW_FROM_M)).astype(np.float32)


def snow_density(background: "Background", settings: SnowConfig) -> Floats:
    """The config's number; else at each point the first plausible one of the model's own and the season's."""
    if isinstance(settings.density, float):
        return np.full(background.frame.shape, settings.density)
    depth, swe = background.values, background.swe
    with np.errstate(all="ignore"):
        ratio = None if depth is None or swe is None else swe / depth
    field = background.density
    best_last = (ratio, field) if settings.density else (field, ratio)

    density = _seasonal_density(background)
    for candidate in best_last:
        if candidate is not None:
            plausible = (candidate >= PLAUSIBLE_DENSITY[0]) & (candidate <= PLAUSIBLE_DENSITY[1])
            density = np.where(plausible, candidate, density)
    return density


def _seasonal_density(background: "Background") -> Floats:
    grid = background.frame.grid
    north = south = UNDATED_DENSITY
    if background.time:
        north, south = (SEASONAL_DENSITY[(background.time.month - 1 + shift) % 12] for shift in (0, 6))
    return np.broadcast_to(np.where(grid.lat >= 0, north, south), grid.shape)
