"""A station's record may excuse a large departure only where other stations can show that it is local."""

from dataclasses import replace

import numpy as np

from oi_surface.method.checks.common import REJECTED_FROM_FLAG, Check, Screening
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import nearest


def check_lone(screening: Screening) -> Screening:
    """Treat as strangers the stations that are too far from the background, unless two sound neighbours are near.

    A frost hollow has such neighbours. A lone buoy has none, and nor have two buoys that are wrong alike.
    """
    stations, covariance, qc = screening.stations, screening.covariance, screening.settings.qc
    limit = (qc.background or qc.oi or [np.inf] * REJECTED_FROM_FLAG)[REJECTED_FROM_FLAG - 1]
    lone = stations.used & ~stations.trusted & (covariance.normalised_departure(stations) ** 2 > limit)
    if not lone.any():
        return screening
    if (sound := stations.used & ~lone).any():
        own, others = (covariance.points(stations.take(rows)) for rows in (lone, sound))
        km, near = nearest(own.xyz, others.xyz, 16)
        # Height and surface count. The front term does not, since it changes with the weather.
        unlike = ((own.features[:2, :, None] - others.features[:2, near]) ** 2).sum(axis=0)
        correlation = covariance.horizontal.model.correlation(km / covariance.length_km) * np.exp(-unlike / 2)
        confirming = (km <= CONSTANTS.neighbour_km) & (correlation >= CONSTANTS.neighbour_correlation)
        lone[lone] = confirming.sum(axis=1) < 2
    past = screening.remembered
    return replace(screening, past=replace(past, unconfirmed=lone, expected=past.records.expectation(lone)))


CHECK = Check(lambda settings: settings.memory, check_lone)
