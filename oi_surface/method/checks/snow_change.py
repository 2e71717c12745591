"""With `memory.carry`: a snow depth that has changed since the last report in a way that no neighbour's has."""

from dataclasses import replace

import numpy as np

from oi_surface.method.checks.common import REJECTED_FROM_FLAG, Check, Screening
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import nearest
from oi_surface.method.stations import filled


def check_snow_change(screening: Screening) -> Screening:
    """Reject a change that lies far outside the range of the neighbours' changes, which always includes 0.

    Depths differ much between neighbours, but snow falls and melts on them alike. The wider their range, the
    further outside it a change may lie. Only changes over about the same time are compared.
    """
    stations, records = screening.stations, screening.remembered.records
    rows = np.flatnonzero(stations.used & np.isfinite(records.change))
    if len(rows) < 2:
        return screening
    change, hours, xyz = records.change[rows], records.interval_hours[rows], stations.xyz[:, rows]
    km, near = nearest(xyz, xyz, CONSTANTS.smoothing_stations + 1)
    alike = (km <= 2 * CONSTANTS.neighbour_km) & (np.abs(hours[near] / hours[:, None] - 1) < 0.3)
    alike &= near != np.arange(len(rows))[:, None]
    low, high = (extreme(change[near], axis=1, where=alike, initial=0) for extreme in (np.min, np.max))
    excess = np.maximum(change - high, low - change) - (high - low) / 2
    rows = rows[(excess > CONSTANTS.snow_change_m) & (alike.sum(axis=1) >= 4)]
    flagged = replace(stations, oi_flag=filled(stations.oi_flag, rows, REJECTED_FROM_FLAG))
    return replace(screening, stations=flagged).rejecting(rows, "oi")


CHECK = Check(
    lambda settings: (
        settings.variable.snowpack and settings.qc.oi and settings.memory and settings.memory.carry
    ),
    check_snow_change,
)
