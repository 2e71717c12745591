"""The offsets of the stations in `memory.correct`, measured against the other stations, which anchor them.

An offset must not take in the model's own bias, or the analysis would drift to the model's climate. So it is
measured from the values as they were reported, never from corrected ones, and only from differences between
stations: a bias that the model has everywhere cancels.
"""

from dataclasses import replace

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.memory.constants import CONSTANTS
from oi_surface.method.memory.table import nearest
from oi_surface.method.reasons import CHECKED, FAILED
from oi_surface.method.stations import Stations, filled
from oi_surface.method.statistics.covariance import Covariance

WEIGHTLESS = 1000.0  # times its σo: a row with this error gets a leave-one-out value, and changes no other


def measure_offsets(stations: Stations, corrected: Bools, covariance: Covariance) -> Floats:
    """This cycle's estimate of the offset of each `corrected` row, and NaN for the other rows.

    It has two parts. What a whole source shares is its mean difference from the nearest anchors. What is the
    station's own is its misfit to the analysis of all the others, in which the corrected ones have little weight.
    """
    rows = np.flatnonzero(stations.has_reason(*CHECKED))
    table, corrected = stations.take(rows), corrected[rows]
    offsets, believed = np.full(len(stations), np.nan), ~table.has_reason(*FAILED)
    if not corrected.any():
        return offsets
    departure, anchors = table.departure + table.bias, ~corrected & believed
    shared = np.zeros(len(rows))
    for _, own in table.sources(corrected & anchors.any()):
        shared[own] = _difference_from_anchors(table.xyz, departure, own, anchors, covariance.length_km)
    departure = departure - shared
    departure -= np.median(departure[anchors] if anchors.any() else departure)

    sigma_o = covariance.observation_error(table)
    spread = CONSTANTS.offset_spread * np.hypot(covariance.background_error(table), sigma_o)
    error = np.where(believed, np.hypot(sigma_o, spread * corrected), WEIGHTLESS * sigma_o)
    system = replace(covariance, correlated={}).system(replace(table, departure=departure, own_error=error))
    return filled(offsets, rows[corrected], (shared + system.left_out_misfit())[corrected])


def _difference_from_anchors(
    xyz: Floats, departure: Floats, own: Ints, anchors: Bools, length_km: float
) -> float:
    """The mean departure of these rows less that of their nearest anchors. Only anchors within L count."""
    km, index = (one[:, 0] for one in nearest(xyz[:, own], xyz[:, anchors], 1))
    difference, weight = departure[own] - departure[anchors][index], np.maximum(1 - km / length_km, 0) ** 2
    difference = difference.clip(*np.quantile(difference, [0.05, 0.95]))
    return float(weight @ difference / (weight.sum() + 0.1))
