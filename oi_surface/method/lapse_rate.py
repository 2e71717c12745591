"""How the variable changes with height in the background itself, around each point: `lapse_rate: local`."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from oi_surface.arrays import Bools, Floats
from oi_surface.grid import Grid
from oi_surface.grid.locating import wrapping_axes
from oi_surface.method.statistics.covariance import LAND_THRESHOLD
from oi_surface.variables import Variable

RELIEF_M = (5.0, 15.0)  # the terrain's standard deviation: flat below the first, and enough from the second
BROAD_WEIGHT = 0.01  # of the whole window's variations, beside those of single hills and valleys
INVERSION_DEPTH_M = 200.0

Mean = Callable[[Floats], Floats]  # from a flat field to its mean around each point


def height_correction(above_model: Floats, rate: Floats, usual: float) -> Floats:
    """The change of the variable from the model's ground to a station, with a local lapse rate.

    Parameters
    ----------
    above_model
        The station's height over the model's ground, in m.
    rate, usual
        The local and the variable's usual change per m. If their signs differ, there is an inversion. That is a
        shallow layer, so it is carried no further than INVERSION_DEPTH_M up or down.
    """
    within = above_model.clip(-INVERSION_DEPTH_M, INVERSION_DEPTH_M)
    return rate * np.where(rate * usual < 0, within, above_model)


def local_lapse_rate(
    grid: Grid, values: Floats, altitude: Floats, analysed: Bools, land: Floats | None, variable: Variable
) -> Floats:
    """The slope of the background x against its own altitude z around each point, per m.

        slope = (⟨x′z′⟩ + ε cov(x, z)) / (⟨z′z′⟩ + ε var(z))

    A prime is a point's difference from its nearest neighbours, and ⟨ ⟩, cov and var are over a wider window.
    The primes see single hills and valleys, and not a front or the distance from the coast, which a plain
    regression takes for an effect of height. The terms in ε decide where the terrain is an even slope.

    The sea is left out. The slope is kept within the variable's limits, and gives way to its usual rate where
    the terrain is flat.
    """
    usable = analysed if land is None else analysed & (land >= LAND_THRESHOLD)
    near, wide = (_over(usable, mean) for mean in _means(grid))
    z, x = (np.where(usable, field, 0).astype(float) for field in (altitude, values))
    z_prime, x_prime, z_mean, x_mean = z - near(z), x - near(x), wide(z), wide(x)
    variance = np.maximum(wide(z * z) - z_mean**2, 0)
    numerator = wide(z_prime * x_prime + BROAD_WEIGHT * z * x) - BROAD_WEIGHT * z_mean * x_mean
    denominator = wide(z_prime**2) + BROAD_WEIGHT * variance
    least, most = variable.lapse_rate_limits
    slope = np.clip(numerator / np.maximum(denominator, 1e-6), least, most)
    share = np.interp(np.sqrt(variance), RELIEF_M, (0, 1))
    return share * slope + (1 - share) * variable.defaults["lapse_rate"]


def _over(usable: Bools, mean: Mean) -> Mean:
    """The mean of the usable points alone, and 0 where there are none."""
    weight = mean(usable.astype(float))
    factor = (weight > 1e-6) / np.maximum(weight, 1e-6)
    return lambda field: mean(field * usable) * factor


def _means(grid: Grid) -> tuple[Mean, Mean]:
    """The mean of 3 × 3 points, and of 9 × 9 with weights that fall outwards. In a list: of the nearest 9 and 49."""
    if len(grid.shape) == 2:
        from scipy.ndimage import uniform_filter

        edges: list[Literal["wrap", "constant"]] = [
            "wrap" if wraps else "constant"
            for wraps in wrapping_axes(*np.broadcast_arrays(grid.lat, grid.lon))
        ]

        def square(field: Floats, side: int) -> Floats:
            return uniform_filter(field.reshape(grid.shape), side, mode=edges).ravel()

        return lambda field: square(field, 3), lambda field: square(square(field, 5), 5)

    from scipy.spatial import KDTree

    count = min(49, grid.shape[0])
    nearest = np.reshape(KDTree(grid.xyz.T).query(grid.xyz.T, count)[1], (-1, count))
    return lambda field: field[nearest[:, :9]].mean(axis=1), lambda field: field[nearest].mean(axis=1)
