"""What the checks share. A flag is the number of tolerances that q exceeds: 0 is good, 3 is wrong."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.settings import Settings
from oi_surface.method.stations import Stations, filled
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.system import System

if TYPE_CHECKING:
    from oi_surface.method.memory.past import Past, Remembered

REJECTED_FROM_FLAG = 2
JUDGED_SOURCE_SIZE = 10  # fewer observations than this say nothing about their source


class Expectation(NamedTuple):
    """What each station's record leads us to expect of its misfit to the analysis of the others."""

    misfit: Floats  # in the variable's unit
    variance_ratio: Floats  # its variance, over that which B and R give
    margin: Floats  # the misfit may differ by this much more, in the variable's unit
    local_share: float = 0.0  # how far the variance follows the misfits of the stations nearby, from 0 to 1

    @classmethod
    def of_strangers(cls, count: int) -> "Expectation":
        return cls(np.zeros(count), np.ones(count), np.zeros(count))


@dataclass(frozen=True, eq=False)
class Screening:
    """The stations on their way through the checks, and what the checks may consult."""

    stations: Stations
    covariance: Covariance
    settings: Settings
    past: "Past"
    system: System | None = None  # of the used rows, if a check has solved it

    @property
    def remembered(self) -> "Remembered":
        """The past, for a check that is on only with a memory."""
        return cast("Remembered", self.past)

    def rejecting(self, rows: Ints | Bools, reason: str) -> "Screening":
        """Reject these rows, unless they are trusted."""
        rows = filled(np.zeros(len(self.stations), bool), rows, True) & self.stations.used
        if not (rows := rows & ~self.stations.trusted).any():
            return self
        return replace(self, stations=self.stations.reject(rows, reason), system=None)


class Check(NamedTuple):
    """One check. Its module exports it as `CHECK`, and `sequence.CHECKS` lists it."""

    is_on: Callable[[Settings], object]
    apply: Callable[[Screening], Screening]


def count_flags(q: Floats, tolerances: tuple[float, ...]) -> Ints:
    """The number of tolerances that each q exceeds."""
    return np.searchsorted(tolerances, q)
