"""An analysis of every member of an ensemble, by perturbed observations.

    xaᵢ = xa + x′ᵢ + K (εᵢ − H x′ᵢ),    εᵢ ~ N(0, R)

x′ᵢ is a member minus the mean of all. The new covariance is (I − K H) P (I − K H)ᵀ + K R Kᵀ, where P is the
members' own. That is the error of the analysis if P is the error of the background, even if K is not optimal.

A member's K comes from the covariance of the others. With its own included, K would fit that member too well, and
the spread of ten members would be up to 20% too small. The analysis's factorisation serves for all of them.
"""

from dataclasses import replace
from datetime import datetime

import numpy as np
from numpy.random import Generator

from oi_surface.arrays import Floats
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.weights import Weights
from oi_surface.solver.formula import Points
from oi_surface.solver.spreading import Targets
from oi_surface.solver.threads import slices

_WAVES = 16  # in a random field. Any number gives the right covariance, and more make it nearer to normal.


def analyse_members(
    guess: FirstGuess, stations: Stations, weights: Weights, analysis: Floats, time: datetime | None
) -> Floats:
    """The members, as (members, points). Their mean is the flat `analysis`, and each is within the bounds.

    The random numbers depend only on the time and the used observations, so a cycle can be repeated.
    """
    assert guess.perturbations is not None
    members = np.nan_to_num(guess.perturbations).astype(np.float32)  # no spread where a member is missing
    if stations.used.any():
        random = np.random.default_rng(int(f"{time:%Y%m%d%H%M}") if time else 0)
        used, covariance = stations.take(stations.used), weights.covariance
        for number, departure in enumerate(_departures(used, covariance, random)):
            at_stations, on_grid = (_without(number, places, covariance) for places in (used, guess))
            solution = weights.solution.with_departure(departure, at_stations.amplitude)
            members[number] += solution.at(Targets(on_grid, guess.grid.tiles, guess.analysed), False)[0]
    for part in slices(len(analysis), 2**15):
        spread = members[:, part] - members[:, part].mean(axis=0, dtype=float)
        members[:, part] = within_bounds(analysis[part] + spread, analysis[part], guess.variable.bounds)
    return members


def _without(member: int, places: Stations | FirstGuess, covariance: Covariance) -> Points:
    """B at these places, from the other members. One other member alone has no covariance."""
    assert places.perturbations is not None
    if not covariance.ensemble_weight or len(places.perturbations) < 3:
        return covariance.points(places)
    others = np.delete(places.perturbations, member, axis=0)
    others -= others.mean(axis=0)
    return covariance.points(replace(places, perturbations=others))


def within_bounds(members: Floats, mean: Floats, bounds: tuple[float, float]) -> Floats:
    """Move the members into the bounds, and keep their mean: the others make up for those that were cut."""
    low, high = np.minimum(bounds[0], mean), np.maximum(bounds[1], mean)
    points = np.arange(len(mean))
    for _ in members:  # each round brings at least one more member to a bound
        points = points[
            ((members[:, points] < low[points]) | (members[:, points] > high[points])).any(axis=0)
        ]
        cut = members[:, points].clip(low[points], high[points])
        lacking = len(members) * mean[points] - cut.sum(axis=0)
        free = np.where(lacking > 0, cut < high[points], cut > low[points])
        members[:, points] = cut + free * lacking / np.maximum(free.sum(axis=0), 1)
    return members.clip(low, high)


def _departures(used: Stations, covariance: Covariance, random: Generator) -> Floats:
    """ε − H x′, with a row for each member."""
    order = np.lexsort(
        (used.value, used.related, used.lon, used.lat)
    )  # so that the rows' order does not matter
    used = used.take(order)
    system, count = covariance.system(used), len(used.perturbations)
    background = np.nan_to_num(used.perturbations)
    if used.related.any():  # their members are unknown: a part follows this variable, and the rest is random
        own = covariance.background_error(replace(used, related=np.zeros_like(used.related)))
        points, length_km = covariance.points(used), covariance.with_model("gaussian").length_km
        for number, entry in enumerate(covariance.related, start=1):
            rest = np.sqrt(1 - entry.correlation**2) * _random_fields(points, length_km, count, random)
            related = used.related_error * (entry.correlation * background / np.maximum(own, 1e-300) + rest)
            background = np.where(used.related == number, related, background)
    noise = _white_noise(background, random) * np.sqrt(system.observation_variance)[system.rank]
    for correlation, points in system.shared:
        noise += (points.amplitude[0] * _random_fields(points, correlation.length_km, count, random))[
            :, system.rank
        ]
    return (noise - background)[:, np.argsort(order)]


def _white_noise(background: Floats, random: Generator) -> Floats:
    """Noise with a variance of exactly 1 at each station, and no chance correlation with the members there."""
    noise = random.standard_normal(background.shape)
    noise -= noise.mean(axis=0)
    if len(noise) > 2:
        noise -= (
            background * (noise * background).sum(axis=0) / np.maximum((background**2).sum(axis=0), 1e-300)
        )
    return noise / noise.std(axis=0, ddof=1)


def _random_fields(points: Points, length_km: float, count: int, random: Generator) -> Floats:
    """Fields with the variance 1 and the correlation exp(−½ r² / L² − ½ |Δf|²), as sums of random waves."""
    scaled = np.vstack([points.xyz / length_km, points.features])
    fields = np.empty((count, scaled.shape[1]))
    for field in fields:
        phases = random.standard_normal((_WAVES, len(scaled))) @ scaled + random.uniform(
            0, 2 * np.pi, (_WAVES, 1)
        )
        field[:] = np.cos(phases).sum(axis=0) * np.sqrt(2 / _WAVES)
    return fields
