"""The error of a cycled analysis, whose background is the last analysis.

σb is then only the growth of the error in one step. What the last analysis got wrong between the stations is still
there, and today's observations remove it only where they stand:

    σa² = σ² + remaining × (the last σa)²,    with σ the error that B and R give

That error has a short range. Taken into B, it would spread the stations' noise, so the weights stay as they are.
"""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.method.memory.constants import CONSTANTS
from oi_surface.method.memory.table import nearest
from oi_surface.method.weights import Weights
from oi_surface.solver.formula import Points
from oi_surface.solver.methods import Unobserved


def with_last_error(
    error: Floats, last_error: Floats, weights: Weights, points: Points, share_left: Floats | float
) -> Floats:
    """The analysis `error` at these `points`, together with what remains of the last one.

    `share_left` is the share of the last analysis that is still there. It is below 1 where snow has melted.
    """
    kept = np.nan_to_num(last_error * share_left) ** 2
    rows = np.flatnonzero((kept > 0) & np.isfinite(error))
    if len(rows) and not isinstance(weights.solution, Unobserved):
        km = nearest(points.xyz[:, rows], weights.solution.system.points.xyz, 1)[0][:, 0]
        near = np.exp(-km / (CONSTANTS.last_error_length * weights.covariance.length_km))
        # At a station with the weight k, σ² / σb² is 1 − k, and (1 − k)² of the last variance remains.
        unexplained = (error[rows] ** 2 / np.maximum(points.variance[rows], np.finfo(float).tiny)).clip(max=1)
        kept[rows] *= 1 - near * (1 - unexplained**2)
    return np.asarray(np.sqrt(error**2 + kept))
