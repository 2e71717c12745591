"""The gross check: a value that is impossible."""

from dataclasses import replace

from oi_surface.method.stations import Stations
from oi_surface.variables import Variable


def check_gross(stations: Stations, limits: tuple[float, float], variable: Variable) -> Stations:
    """Reject the values that are impossible: those outside the `limits`."""
    low, high = limits
    rounding = 1e-7 * variable.scale(stations.value)  # of a change of units
    wrong = ~((stations.value >= low - rounding) & (stations.value <= high + rounding))
    return replace(stations, gross_flag=3 * wrong).reject(wrong, "gross")
