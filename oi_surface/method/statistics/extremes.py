"""True extremes of an amount such as rain, which no normal distribution allows for.

A shower can be ten standard deviations from the analysis of the other gauges. So with `adaptive`, a value that the
nearest stations support is not rejected by the OI check. The fit still sets it aside.
"""

from dataclasses import replace

import numpy as np

from oi_surface.config.settings import Settings
from oi_surface.method.stations import Stations, filled
from oi_surface.method.statistics.constants import TUNED
from oi_surface.variables import Variable


def keeps_extremes(variable: Variable) -> bool:
    """Snow lies, so its checks have the past to go by. Any other amount can have true extremes."""
    return variable.is_amount and not variable.snowpack


def with_support(stations: Stations, settings: Settings) -> Stations:
    """Mark the values that are `supported`: neither far below their neighbours nor far above them."""
    variable, rows = settings.variable, np.flatnonzero(stations.used)
    if not (settings.estimation and keeps_extremes(variable)) or len(rows) < TUNED.least_stations:
        return stations
    from scipy.spatial import KDTree

    rows = rows[np.lexsort((stations.value[rows], stations.lon[rows], stations.lat[rows]))]
    value, xyz = stations.value[rows], stations.xyz[:, rows].T
    near = np.asarray(KDTree(xyz).query(xyz, min(TUNED.supporting_neighbours + 1, len(rows)))[1])
    around = value[np.where(near == np.arange(len(rows))[:, None], near[:, -1:], near)]
    wet = np.sort(value[value > 0])
    usual = wet[(len(wet) - 1) // 2] if len(wet) > 1 else 0.0  # showers elsewhere support a shower here
    low, high = around.min(axis=1), np.maximum(around.max(axis=1), usual)
    margin = TUNED.supported_excess * (high - low)
    alone, too_low = value > high + margin, value < np.maximum(low - margin, low / 2)

    # Wrong values can be neighbours by chance. So if most of the extremes stand alone, none of them is believed.
    first, last = np.quantile(value, [0.2, 0.8])
    last = max(last, usual)
    extreme = value > last + 2 * TUNED.supported_excess * (last - first)
    doubted = extreme & (2 * (alone & extreme).sum() > extreme.sum())
    return replace(stations, supported=filled(stations.supported, rows, ~(too_low | alone | doubted)))
