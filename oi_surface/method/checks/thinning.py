"""Fewer observations where they crowd: keep one of each group, or merge the group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats, Ints
from oi_surface.method.stations import SUPEROB_SOURCE, Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.sphere import geographic
from oi_surface.solver.tree import cluster

_AVERAGED = ("value", "bias", "background", "departure", "elevation", "land_fraction")
_AVERAGED_MODEL = ("model_land_fraction", "model_error")


def thin(stations: Stations, covariance: Covariance, km: float | None) -> Stations:
    """Keep the best observation of each group, so that no two are within `km` of each other."""
    if not km:
        return stations
    rows = _best_first(stations, covariance)
    followers = rows[cluster(stations.xyz.take(rows, axis=1), km) != np.arange(len(rows))]
    return stations.reject(followers[~stations.trusted[followers]], "thinned")


def merge_superobs(stations: Stations, covariance: Covariance, km: float | None) -> tuple[Stations, Ints]:
    """Replace each group within `km` by its mean, weighted by 1/σo², with the error 1/σ² = Σ 1/σo².

    Stations on unlike ground, such as a summit and a valley or land and sea, are not merged.

    Returns
    -------
    The table with a new row for each super-observation; and for each merged row in order, the row of its mean.
    """
    if not km:
        return stations, np.arange(0)
    rows = _best_first(stations, covariance)
    points = covariance.points(stations.take(rows))
    leader = cluster(points.xyz, km, points.features)
    merged = np.flatnonzero(np.bincount(leader)[leader] > 1)
    if not len(merged):
        return stations, np.arange(0)
    leaders, group = np.unique(leader[merged], return_inverse=True)
    members, first = stations.take(rows[merged]), stations.take(rows[leaders])
    precision = covariance.observation_error(members) ** -2.0

    def mean(values: Floats) -> Floats:
        return np.bincount(group, precision * values) / np.bincount(group, precision)

    lat, lon = geographic(np.array([*map(mean, members.xyz)]))
    superobs = Stations.of(
        station=[
            f"{name}+{count - 1}" for name, count in zip(first.station, np.bincount(group), strict=True)
        ],
        source=SUPEROB_SOURCE,
        time=first.time,
        lat=lat,
        lon=lon,
        own_error=np.bincount(group, precision) ** -0.5,
        model_value=mean(members.background),
        model_altitude=mean(members.model_altitude + members.above_model),
        **{name: mean(getattr(members, name)) for name in (*_AVERAGED, *_AVERAGED_MODEL)},
    )
    superobs = replace(
        superobs, perturbations=np.reshape([*map(mean, members.perturbations)], (-1, len(lat)))
    )
    mean_row = len(stations) + group[np.argsort(rows[merged])]
    return Stations.joined([stations.reject(rows[merged], "superob"), superobs]), mean_row


def _best_first(stations: Stations, covariance: Covariance) -> Ints:
    """The used rows: the trusted first, then by their error, their source and their place."""
    rows = np.flatnonzero(stations.used)
    source, sigma_o = pd.factorize(stations.source)[0], covariance.observation_error(stations)
    keys = (stations.value, stations.lon, stations.lat, source, sigma_o, ~stations.trusted)
    return rows[np.lexsort([key[rows] for key in keys])]
