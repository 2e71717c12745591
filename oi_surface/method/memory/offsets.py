"""The offsets of the stations in `memory.correct`, measured against the other stations, which anchor them.

An offset must not take in the model's own bias, or the analysis would drift to the model's climate. So it is
measured from the values as they were reported, never from corrected ones, and only from differences between
stations: a bias that the model has everywhere cancels.
"""

from dataclasses import replace

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import closest
from oi_surface.method.patches import in_patches
from oi_surface.method.reasons import CHECKED, FAILED, PASSED
from oi_surface.method.stations import Stations, filled
from oi_surface.method.statistics.covariance import Covariance

WEIGHTLESS = 1000.0  # times its σo: a row with this error gets a leave-one-out value, and changes no other


def measure_offsets(stations: Stations, corrected: Bools, covariance: Covariance) -> tuple[Floats, Floats]:
    """This cycle's estimate of the offset of each `corrected` row, and the own part of any row's. The rest is NaN.

    It has two parts. What a whole source shares is its mean difference from the nearest anchors. What is the
    station's own is its misfit to the analysis of all the others, in which the corrected ones have little weight.
    """
    rows = np.flatnonzero(stations.has_reason(*CHECKED))
    table, corrected = stations.take(rows), corrected[rows]
    offsets, believed = np.full(len(stations), np.nan), ~table.has_reason(*FAILED)
    if not corrected.any():
        return offsets, offsets
    departure, anchors = table.departure + table.bias, ~corrected & believed
    shared = np.zeros(len(rows))
    for _, own in table.sources(corrected & anchors.any()):
        shared[own] = _difference_from_anchors(table.xyz, departure, own, anchors, covariance.length_km)
    departure = departure - shared
    departure -= np.median(departure[anchors] if anchors.any() else departure)

    error = _offset_errors(table, corrected, covariance)
    system = replace(covariance, correlated={}).system(replace(table, departure=departure, own_error=error))
    misfit = system.left_out_misfit()
    return filled(offsets, rows[corrected], (shared + misfit)[corrected]), filled(offsets, rows, misfit)


def through_offsets(
    stations: Stations, corrected: Bools, own_offset: Floats, covariance: Covariance
) -> Floats:
    """How much each station's left-out analysis owes to that station, by way of its neighbours' offsets.

    Those were measured against it. With Q the inverse of the matrix of `measure_offsets` and μⱼ = Qⱼⱼ × the own
    offset of j, that offset would be (μⱼ − Qⱼᵢ μᵢ / Qᵢᵢ) / (Qⱼⱼ − Qⱼᵢ² / Qᵢᵢ) without station i. The left-out analysis
    at i weights the difference by −Pᵢⱼ / Pᵢᵢ, with P = A⁻¹. The effect is local, so it is found in patches.
    """
    owed, passed = np.zeros(len(stations)), np.flatnonzero(stations.has_reason(*PASSED))

    def solve_patch(targets: Ints, near: Ints) -> None:
        patch, m, place = stations.take(near), own_offset[near], np.searchsorted(near, targets)
        weighted = replace(patch, own_error=_offset_errors(patch, corrected[near], covariance))
        p = np.linalg.inv(covariance.matrix(patch))[place]
        q = np.linalg.inv(replace(covariance, correlated={}).matrix(weighted))
        q_jj, q_ij, itself = q.diagonal(), q[place], near == targets[:, None]
        remaining = np.where(itself, 1, q_jj - q_ij**2 / q_jj[place, None])
        change = ((q_jj * m - q_ij * m[place, None]) / remaining - m) * (patch.bias != 0) * ~itself
        owed[targets] = -(p * change).sum(axis=1) / p[itself]

    if stations.bias.any():
        in_patches(stations, passed, passed, solve_patch)
    return owed


def _offset_errors(stations: Stations, corrected: Bools, covariance: Covariance) -> Floats:
    """σo while offsets are measured: a corrected row has little weight, and a rejected one none."""
    sigma_o = covariance.observation_error(stations)
    spread = CONSTANTS.offset_spread * np.hypot(covariance.background_error(stations), sigma_o)
    return np.where(stations.has_reason(*FAILED), WEIGHTLESS * sigma_o, np.hypot(sigma_o, spread * corrected))


def _difference_from_anchors(
    xyz: Floats, departure: Floats, own: Ints, anchors: Bools, length_km: float
) -> float:
    """The mean departure of these rows less that of their nearest anchors. Only anchors within L count."""
    km, index = closest(xyz[:, own], xyz[:, anchors])
    difference, weight = departure[own] - departure[anchors][index], np.maximum(1 - km / length_km, 0) ** 2
    difference = difference.clip(*np.quantile(difference, [0.05, 0.95]))
    return float(weight @ difference / (weight.sum() + 0.1))
