"""A terrain model may go on under the sea, where the air is nevertheless at the water's surface."""

import numpy as np

from oi_surface.arrays import Floats

_ALL_LAND = 0.95  # a coarse model's coast has less land than this
_COASTAL_M = 30.0


def above_sea_floor(altitude: Floats, land_fraction: Floats, model_altitude: Floats | float) -> Floats:
    """The altitude, raised to the water's surface where it is below sea level and not on dry land.

    The surface is at 0 m, or lower where the model's ground is, as at the Dead Sea. Where the land fraction is
    NaN, there is taken to be water if the model's ground is near sea level.
    """
    water = np.where(np.isnan(land_fraction), model_altitude < _COASTAL_M, land_fraction < _ALL_LAND)
    return np.where(water, np.maximum(altitude, np.fmin(model_altitude, 0)), altitude)
