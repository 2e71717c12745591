"""The gross check: a value that is impossible."""

import logging
from dataclasses import replace

import numpy as np

from oi_surface.method.stations import Stations
from oi_surface.variables import Variable

logger = logging.getLogger(__name__)


def check_gross(stations: Stations, limits: tuple[float, float], variable: Variable) -> Stations:
    """Reject the values that are impossible: those outside the `limits`."""
    low, high = limits
    rounding = 1e-7 * variable.scale(stations.value)  # of a change of units
    wrong = ~((stations.value >= low - rounding) & (stations.value <= high + rounding))
    for source, rows in stations.sources(np.full(len(stations), wrong.any())):
        if wrong[rows].mean() > 0.5:
            logger.warning(
                f"{source or 'observations'}: {wrong[rows].sum()} of {len(rows)} values, such as "
                f"{stations.value[rows][wrong[rows]][0]:g}, are outside `qc.gross` ({low:g} to {high:g} in SI "
                "units); are the `units` or the `missing` codes wrong?"
            )
    return replace(stations, gross_flag=3 * wrong).reject(wrong, "gross")
