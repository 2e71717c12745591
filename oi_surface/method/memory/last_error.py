"""The error of a cycled analysis, whose background is the last analysis.

σb is then only the growth of the error in one step. A share of the last analysis error remains:

    σa² = σ² + remaining × (the last σa)²,    with σ the error that B and R give

For an amount, that error has a short range, so today's observations remove it only where they stand. Taken into B,
it would spread the stations' noise, so the weights stay as they are.
"""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import nearest
from oi_surface.method.stations import Stations
from oi_surface.method.weights import Weights
from oi_surface.solver.methods import Unobserved
from oi_surface.variables import Variable


def with_last_error(
    error: Floats, places: FirstGuess | Stations, analysis: Floats, weights: Weights, variable: Variable
) -> Floats:
    """The `error` of the `analysis` at these places, together with what remains of their last error."""
    if places.last_error is None:
        return error
    kept = np.nan_to_num(places.last_error.astype(float)) ** 2
    if variable.is_amount:  # the error of the snow melts with the snow
        has_some = places.background > 0
        kept *= (
            np.divide(analysis, places.background, out=1.0 * (analysis > 0), where=has_some).clip(0, 1) ** 2
        )
    rows = np.flatnonzero((kept > 0) & np.isfinite(error))
    if len(rows) and not isinstance(weights.solution, Unobserved):
        points = weights.covariance.points(places)
        near: Floats | float = 1.0
        if variable.is_amount:
            km = nearest(points.xyz[:, rows], weights.solution.system.points.xyz, 1)[0][:, 0]
            near = np.exp(-km / (CONSTANTS.last_error_length * weights.covariance.length_km))
        # At a station with the weight k, σ² / σb² is 1 − k, and (1 − k)² of the last variance remains.
        unexplained = (error[rows] ** 2 / np.maximum(points.variance[rows], np.finfo(float).tiny)).clip(max=1)
        kept[rows] *= 1 - near * (1 - unexplained**2)
    return np.asarray(np.sqrt(error**2 + kept))
