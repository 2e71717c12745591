"""The three checks of the FMI lecture. A flag is the number of tolerances that q exceeds: 0 is good, 3 is wrong."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.config.schema import QCConfig
from oi_surface.method.stations import Stations, filled
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.screening import screen
from oi_surface.solver.system import System

logger = logging.getLogger(__name__)

REJECTED_FROM_FLAG = 2
NEARBY_STATIONS, LARGEST_LOCAL_Q = 32, 6.0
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


class Solved(NamedTuple):
    """The system of some rows of the table, with its factorisation done."""

    rows: Ints
    system: System


def count_flags(q: Floats, tolerances: tuple[float, ...]) -> Ints:
    """The number of tolerances that each q exceeds."""
    return np.searchsorted(tolerances, q)


def check_gross(stations: Stations, limits: tuple[float, float]) -> Stations:
    """Reject the values that are impossible: those outside the `limits`."""
    low, high = limits
    rounding = 1e-9 * min(high - low, 1e3)  # of a change of units
    wrong = ~((stations.value >= low - rounding) & (stations.value <= high + rounding))
    for source, rows in stations.sources(np.full(len(stations), wrong.any())):
        if wrong[rows].mean() > 0.5:
            logger.warning(
                f"{source or 'observations'}: {wrong[rows].sum()} of {len(rows)} values, such as "
                f"{stations.value[rows][wrong[rows]][0]:g}, are outside `qc.gross` ({low:g} to {high:g} in SI "
                "units); are the `units` or the `missing` codes wrong?"
            )
    return replace(stations, gross_flag=3 * wrong).reject(wrong, "gross")


def check_background(
    stations: Stations, covariance: Covariance, qc: QCConfig, expected: Expectation
) -> Stations:
    """Flag each observation by q = d² / (σb² + σo²), where d is less what the station's record explains.

    One that fails is rejected now, unless it gets a reprieve: then the OI check has the last word.
    """
    if not qc.background:
        return stations
    used, departure = stations.used, stations.departure
    q = np.where(used, covariance.normalised_departure(stations) ** 2, 0)
    unexplained = (abs(departure - expected.misfit) - expected.margin).clip(0, abs(departure))
    share = np.divide(unexplained, departure, out=np.ones(len(q)), where=used & (departure != 0))
    flag, reprieved = count_flags(q * share**2, qc.background), np.full(len(q), qc.reprieve and bool(qc.oi))

    # No record excuses a whole source.
    plain_flag = count_flags(q, qc.background)
    for source, rows in stations.sources(used):
        failures = (plain_flag[rows] >= REJECTED_FROM_FLAG).sum()
        if len(rows) >= JUDGED_SOURCE_SIZE and 2 * failures > len(rows):
            flag[rows], reprieved[rows] = plain_flag[rows], False
            logger.warning(
                f"{source or 'observations'}: {failures} of {len(rows)} observations fail the background "
                "check, so none gets a reprieve; are the units or the time wrong?"
            )
    failed = (flag >= REJECTED_FROM_FLAG) & ~reprieved & ~stations.trusted
    return replace(stations, background_flag=flag).reject(failed, "background")


def check_oi(
    stations: Stations, covariance: Covariance, qc: QCConfig, expected: Expectation
) -> tuple[Stations, Solved | None]:
    """Flag each observation by its misfit to the analysis of all the others, and reject the worst first.

        q = (misfit − the station's expected misfit)² / the variance of that difference

    Returns
    -------
    The flagged stations, and the system of those that passed, which saves the analysis from solving it again.
    """
    rows = np.flatnonzero(stations.used)
    if not qc.oi or not len(rows):
        return stations, None
    limit, system = qc.oi[REJECTED_FROM_FLAG - 1], covariance.system(stations.take(rows))
    ratio = expected.variance_ratio[rows]
    if expected.margin.any() or expected.local_share:
        variance = 1 / system.boxes.diagonal[system.rank]
        unscreened = (system.mu[system.rank] * variance - expected.misfit[rows]) ** 2 / (ratio * variance)
        ratio = ratio * (1 + expected.local_share * (_local_level(unscreened, limit, system) - 1))
        ratio = (np.sqrt(ratio) + expected.margin[rows] / np.sqrt(limit * variance)) ** 2
    q, remaining = screen(system, limit, expected.misfit[rows], ratio, stations.trusted[rows])

    stations = replace(stations, oi_flag=filled(stations.oi_flag, rows, count_flags(q, qc.oi)))
    failed = (stations.oi_flag >= REJECTED_FROM_FLAG) & ~stations.trusted
    stations = stations.reject(failed & (stations.background_flag >= REJECTED_FROM_FLAG), "background")
    stations = stations.reject(failed, "oi")
    return stations, Solved(np.flatnonzero(stations.used), remaining) if remaining else None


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
