"""`lower` and `upper`: the range that holds 90% of what a station would observe at a place.

It is the analysis ± 1.645 s, with s² = σa² + σo². The misfits of an amount are skewed, and grow where it is wet.
So there the range is even in the square root, and its width is measured on the leave-one-out misfits of the
stations that have a similar analysis.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.constants import TUNED
from oi_surface.variables import Variable

SHARE, DEVIATIONS = 0.9, 1.6449
MOST_GROUPS = 12


class ObservedRange(NamedTuple):
    """For an amount, the factor on the range's width at some amounts. Beyond the last, the width stays."""

    variable: Variable
    amounts: tuple[float, ...] = (np.inf,)
    factors: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, stations: Stations, left_out: Floats, error: Floats, variable: Variable) -> "ObservedRange":
        """The range that suits the stations' leave-one-out analysis, which has the expected `error` s."""
        rows = stations.measured & stations.has_reason(*CHECKED)
        rows &= np.isfinite(left_out) & (error > 0)
        if not variable.is_amount or rows.sum() < TUNED.least_stations:
            return cls(variable)
        amount, value = left_out[rows].clip(min=0), stations.value[rows].clip(min=0)
        order, misfit = np.lexsort((error[rows], value, amount)), np.abs(np.sqrt(value) - np.sqrt(amount))
        # Each group overlaps half of the next, so that the factor changes smoothly.
        halves = int(np.clip(2 * len(amount) // TUNED.range_stations, 2, MOST_GROUPS))
        groups = [np.append(*pair) for pair in pairwise(np.array_split(order, halves))]
        amounts = tuple(float(np.median(amount[group])) for group in groups)
        needed = misfit / _root_width(amount.clip(max=amounts[-1]), error[rows])
        factors = np.ones(len(groups))
        for _ in range(2):  # the second round allows for the change of the factor within each group
            left = needed / np.interp(amount, amounts, factors)
            factors *= [np.quantile(left[group], SHARE, method="weibull") for group in groups]
            factors = factors.clip(min=TUNED.smallest_error)
        return cls(variable, amounts, tuple(factors.tolist()))

    def limits(self, analysis: Floats, error: Floats) -> tuple[Floats, Floats]:
        """The lower and the upper end around an `analysis` with the `error` s, within the variable's bounds."""
        if self.variable.is_amount:
            amount = analysis.clip(min=0)
            width = np.interp(amount, self.amounts, self.factors)
            width *= _root_width(amount.clip(max=self.amounts[-1]), error)
            lower, upper = (np.sqrt(amount) - width).clip(min=0) ** 2, (np.sqrt(amount) + width) ** 2
        else:
            lower, upper = analysis - DEVIATIONS * error, analysis + DEVIATIONS * error
        return lower.clip(*self.variable.bounds), upper.clip(*self.variable.bounds)


def _root_width(amount: Floats, error: Floats) -> Floats:
    """The step in the square root that leads from an amount to 1.645 errors above it."""
    return np.sqrt(amount + DEVIATIONS * error) - np.sqrt(amount)
