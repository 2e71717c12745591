"""The OI check: an observation that disagrees with the analysis of all the others."""

from dataclasses import replace

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.method.checks.common import REJECTED_FROM_FLAG, Check, Screening, count_flags
from oi_surface.method.stations import filled
from oi_surface.solver.screening import screen
from oi_surface.solver.system import System

NEARBY_STATIONS, LARGEST_LOCAL_Q = 32, 6.0


def check_oi(screening: Screening) -> Screening:
    """Flag each observation by its misfit to the analysis of all the others, and reject the worst first.

        q = (misfit − the station's expected misfit)² / the variance of that difference

    The system of those that pass is kept, which saves the analysis from solving it again.
    """
    stations, covariance, qc = screening.stations, screening.covariance, screening.settings.qc
    expected = screening.past.expected
    rows = np.flatnonzero(stations.used)
    if not qc.oi or not len(rows):
        return screening
    limit, system = qc.oi[REJECTED_FROM_FLAG - 1], covariance.system(stations.take(rows))
    ratio = expected.variance_ratio[rows]
    if expected.margin.any() or expected.local_share:
        variance = 1 / system.diagonal[system.rank]
        unscreened = (system.rough_mu()[system.rank] * variance - expected.misfit[rows]) ** 2 / (
            ratio * variance
        )
        ratio = ratio * (1 + expected.local_share * (_local_level(unscreened, limit, system) - 1))
        ratio = (np.sqrt(ratio) + expected.margin[rows] / np.sqrt(limit * variance)) ** 2
    protected = stations.trusted | stations.supported
    q, remaining = screen(system, limit, expected.misfit[rows], ratio, protected[rows])

    stations = replace(stations, oi_flag=filled(stations.oi_flag, rows, count_flags(q, qc.oi)))
    failed = (stations.oi_flag >= REJECTED_FROM_FLAG) & ~protected
    stations = stations.reject(failed & (stations.background_flag >= REJECTED_FROM_FLAG), "background")
    stations = stations.reject(failed, "oi")
    return replace(screening, stations=stations, system=remaining)


def _local_level(q: Floats, limit: float, system: System) -> Floats:
    """The mean q of the other stations nearby, over that of the network.

    It is high where today's weather is patchy, as among cold valleys, and there a large misfit is less suspect.
    """
    group = np.searchsorted(system.tree.edges(NEARBY_STATIONS), system.rank, "right")
    sound = q <= limit
    clipped = np.minimum(q, LARGEST_LOCAL_Q) * sound
    mean = max(clipped.sum() / max(sound.sum(), 1), 1e-9)
    total, count = np.bincount(group, clipped)[group] - clipped, np.bincount(group, sound)[group] - sound
    return np.asarray((total / mean + 1) / (count + 1))


CHECK = Check(lambda settings: settings.qc.oi, check_oi)
