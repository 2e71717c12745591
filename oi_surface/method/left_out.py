"""The analysis at each station, and the analysis that is made without anything of that station."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.method.identity import same_station
from oi_surface.method.patches import in_patches
from oi_surface.method.stations import Kind, Stations, filled
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.weights import Weights
from oi_surface.solver.formula import covariance_matrix
from oi_surface.solver.sphere import chord_km

SAME_PLACE_KM = 0.05


class Estimates(NamedTuple):
    """Each array has a value for each row of the stations."""

    analysis: Floats
    leave_one_out: Floats  # the analysis without this observation
    leave_one_out_error: Floats  # the expected size of value − leave_one_out


def estimates(stations: Stations, weights: Weights, merged_km: float | None) -> Estimates:
    """The estimates at all rows."""
    if weights.carried:  # what is carried knows of every station, so it is in no left-out value
        found = estimates(stations, replace(weights, carried=None), merged_km)
        return found._replace(
            analysis=stations.background + weights.at_stations(stations, with_error=False)[0]
        )
    used, background = stations.used, stations.background
    merged = stations.has_reason("superob")
    mean_row = np.flatnonzero(stations.kind == Kind.SUPER)[stations.group[merged]]
    unused = ~used & ~merged
    increment, sigma_a = np.full((2, len(stations)), np.nan)
    increment[~unused] = weights.at_stations(stations.take(~unused), with_error=False)[0]
    increment[unused], sigma_a[unused] = weights.at_stations(stations.take(unused), with_error=True)

    # An unused observation is left out already. A merged one is left out together with its whole group.
    sigma_o = weights.covariance.observation_error(stations)
    left_out = filled(increment, used, weights.solution.left_out())
    variance = filled(sigma_a**2 + sigma_o**2, used, weights.solution.left_out_variance())
    if (used & (stations.kind == Kind.RELATED)).any():
        change = _without_related_rows(stations, weights.covariance, merged_km or SAME_PLACE_KM)
        left_out, variance = left_out + change[0], variance + change[1]
    left_out[merged] = left_out[mean_row]
    variance[merged] = variance[mean_row] - sigma_o[mean_row] ** 2 + sigma_o[merged] ** 2
    left_out = weights.without_film(background, left_out)
    return Estimates(background + increment, background + left_out, np.sqrt(variance))


def _without_related_rows(stations: Stations, covariance: Covariance, km: float) -> Floats:
    """(2, rows): how each left-out increment and its variance change when the station's related rows go too.

    Those are the rows with its id, and those within `km`, which may be a mean that holds the station. With
    P = A⁻¹ and k the covariances of the station, the weights without a set S are P k − P[:, S] P[S, S]⁻¹ (P k)[S].
    The change is local, so it is found in patches.
    """
    merged, used = stations.has_reason("superob"), np.flatnonzero(stations.used)
    station, is_related = same_station(stations), stations.kind == Kind.RELATED
    owner = np.where(stations.group < 0, station, -1 - stations.group)
    own = np.flatnonzero(~is_related & ~merged & np.isfinite(stations.background))
    change = np.zeros((2, len(stations)))

    def solve_patch(targets: Ints, near: Ints) -> None:
        rows = np.append(near, np.setdiff1d(targets, near))
        patch, size = stations.take(rows), len(near)
        matrix, points = covariance.matrix(patch), covariance.points(patch)
        place = np.argmax(rows == targets[:, None], axis=1)
        k = covariance_matrix(covariance.horizontal, points, np.arange(size), points, place)
        inverse = np.linalg.inv(matrix[:size, :size])
        for target, row, k_own, full in zip(targets, place, k.T, (inverse @ k).T, strict=True):
            close = chord_km(patch.xyz[:, :size], stations.xyz[:, [target]]) <= km
            itself, related = near == target, is_related[near] & (close | (owner[near] == owner[target]))
            for sign, gone in ((-1, itself), (1, itself | related)) if related.any() else ():
                w = full - inverse[:, gone] @ np.linalg.solve(inverse[np.ix_(gone, gone)], full[gone])
                change[:, target] += (
                    sign * (w @ patch.departure[:size]),
                    sign * w @ (k_own - 2 * matrix[row, :size]),
                )

    in_patches(stations, own, used, solve_patch)
    return change
