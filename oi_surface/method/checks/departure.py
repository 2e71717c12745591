"""The background check: an observation that is too far from the background."""

from dataclasses import replace

import numpy as np

from oi_surface.method.checks.common import (
    JUDGED_SOURCE_SIZE,
    REJECTED_FROM_FLAG,
    Check,
    Screening,
    count_flags,
)


def check_background(screening: Screening) -> Screening:
    """Flag each observation by q = d² / (σb² + σo²), where d is less what the station's record explains.

    One that fails is rejected now, unless it gets a reprieve: then the OI check has the last word.
    """
    stations, covariance, qc = screening.stations, screening.covariance, screening.settings.qc
    assert qc.background
    expected = screening.past.expected
    used, departure = stations.used, stations.departure
    q = np.where(used, covariance.normalised_departure(stations) ** 2, 0)
    unexplained = (abs(departure - expected.misfit) - expected.margin).clip(0, abs(departure))
    share = np.divide(unexplained, departure, out=np.ones(len(q)), where=used & (departure != 0))
    flag, reprieved = count_flags(q * share**2, qc.background), np.full(len(q), qc.reprieve and bool(qc.oi))

    # No record excuses a whole source.
    plain_flag = count_flags(q, qc.background)
    for _, rows in stations.sources(used):
        failures = (plain_flag[rows] >= REJECTED_FROM_FLAG).sum()
        if len(rows) >= JUDGED_SOURCE_SIZE and 2 * failures > len(rows):
            flag[rows], reprieved[rows] = plain_flag[rows], False
    flagged = replace(screening, stations=replace(stations, background_flag=flag))
    return flagged.rejecting((flag >= REJECTED_FROM_FLAG) & ~reprieved, "background")


CHECK = Check(lambda settings: settings.qc.background, check_background)
