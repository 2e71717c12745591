"""The OI check with a memory. A record may keep its own station in, but must not push a neighbour out."""

from dataclasses import replace

import numpy as np

from oi_surface.method.checks import oi
from oi_surface.method.checks.common import REJECTED_FROM_FLAG, Check, Expectation, Screening
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import nearest


def check_oi_with_records(screening: Screening) -> Screening:
    """Where a station is rejected beside one that only its record excuses, judge again without that record."""
    stations, covariance, settings = screening.stations, screening.covariance, screening.settings
    after, (misfit, variance, margin, local) = oi.CHECK.apply(screening), screening.past.expected
    assert settings.qc.oi
    limit = np.sqrt(settings.qc.oi[REJECTED_FROM_FLAG - 1])
    is_far = np.abs(covariance.normalised_departure(stations)) > limit
    excused = after.stations.used & (np.abs(misfit) + margin > limit * covariance.observation_error(stations))
    excused &= is_far | (
        margin > 0
    )  # other large misfits are learnt slowly, and the neighbours' records with them
    pushed_out = stations.used & ~after.stations.used & ~is_far
    if not (excused.any() and pushed_out.any()):
        return after
    near = nearest(stations.xyz[:, excused], stations.xyz[:, stations.used], CONSTANTS.smoothing_stations)[1]
    excused[excused] = pushed_out[stations.used][near].any(axis=1)
    if not excused.any():
        return after
    expected = Expectation(misfit * ~excused, np.where(excused, 1.0, variance), margin * ~excused, local)
    return check_oi_with_records(replace(screening, past=replace(screening.past, expected=expected)))


CHECK = Check(oi.CHECK.is_on, check_oi_with_records)
