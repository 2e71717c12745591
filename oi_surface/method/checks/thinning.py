"""Fewer observations where they crowd: keep one of each group, or merge the group."""

from dataclasses import replace

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.method.checks.common import Check, Screening
from oi_surface.method.identity import same_station
from oi_surface.method.stations import Kind, Stations, filled
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.sphere import geographic
from oi_surface.solver.tree import cluster

_AVERAGED = ("value", "bias", "background", "departure", "elevation", "land_fraction")
_AVERAGED_MODEL = ("model_land_fraction", "model_error")


def thin(screening: Screening) -> Screening:
    """Keep the best observation of each group, so that no two are within `thin_km` of each other."""
    stations, km = screening.stations, screening.settings.selection.thin_km
    assert km
    rows = _best_first(stations, screening.covariance)
    return screening.rejecting(
        rows[cluster(stations.xyz.take(rows, axis=1), km) != np.arange(len(rows))], "thinned"
    )


CHECK = Check(lambda settings: settings.selection.thin_km, thin)


def merge_superobs(stations: Stations, covariance: Covariance, km: float | None) -> Stations:
    """Replace each group within `km` by its mean, weighted by 1/σo², with the error that R gives that mean.

    Stations on unlike ground, such as a summit and a valley or land and sea, are not merged. A source with
    correlated errors is merged only with itself, and the part of its error that is common does not shrink.
    A new row for each mean follows the others.
    """
    if not km:
        return stations
    rows = _best_first(stations, covariance)
    points = covariance.points(stations.take(rows))
    common = covariance.common_errors(stations.take(rows))
    leader = np.arange(len(rows))
    for part in (np.flatnonzero(common.group == number) for number in np.unique(common.group)):
        leader[part] = part[cluster(points.xyz.take(part, axis=1), km, points.features.take(part, axis=1))]
    merged = np.flatnonzero(np.bincount(leader)[leader] > 1)
    if not len(merged):
        return stations
    leaders, group = np.unique(leader[merged], return_inverse=True)
    members, first = stations.take(rows[merged]), stations.take(rows[leaders])
    sigma_o, share = covariance.observation_error(members), common.share[merged]
    precision = sigma_o**-2.0

    def mean(values: Floats) -> Floats:
        return np.bincount(group, precision * values) / np.bincount(group, precision)

    common_variance = mean(np.sqrt(share) * sigma_o) ** 2
    variance = (
        common_variance + np.bincount(group, (1 - share) * precision) / np.bincount(group, precision) ** 2
    )
    lat, lon = geographic(np.array([*map(mean, members.xyz)]))
    superobs = Stations.of(
        station=[
            f"{name}+{count - 1}" for name, count in zip(first.station, np.bincount(group), strict=True)
        ],
        kind=Kind.SUPER,
        group=np.arange(len(lat)),
        source=first.source,
        time=first.time,
        lat=lat,
        lon=lon,
        own_error=np.sqrt(variance),
        error_share=common_variance / variance,
        error_length_km=common.length_km[leaders],
        model_value=mean(members.background),
        model_altitude=mean(members.model_altitude + members.above_model),
        **{name: mean(getattr(members, name)) for name in (*_AVERAGED, *_AVERAGED_MODEL)},
    )
    superobs = replace(
        superobs,
        perturbations=np.reshape([*map(mean, members.perturbations)], (-1, len(lat))),
        covariates=np.reshape([*map(mean, members.covariates)], (-1, len(lat))),
    )
    # The error of a related row stays correlated with that of the mean which holds its station.
    member_share = 1 / sigma_o / np.bincount(group, precision)[group] / np.sqrt(variance[group])
    joins = filled(stations.group, rows[merged], group)
    shares = filled(stations.group_share, rows[merged], member_share)
    if (related := stations.kind == Kind.RELATED).any():
        first_row = same_station(stations)
        joins, shares = (np.where(related, column[first_row], column) for column in (joins, shares))
    return Stations.joined(
        [replace(stations, group=joins, group_share=shares).reject(rows[merged], "superob"), superobs]
    )


def _best_first(stations: Stations, covariance: Covariance) -> Ints:
    """The used rows: the trusted first, then by their error, their source and their place."""
    rows = np.flatnonzero(stations.used & stations.measured)
    sigma_o = covariance.observation_error(stations)
    keys = (stations.value, stations.lon, stations.lat, stations.preference, sigma_o, ~stations.trusted)
    return rows[np.lexsort([key[rows] for key in keys])]
