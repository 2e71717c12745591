"""The check of a sensor that keeps one value while the weather changes. It needs a memory."""

from oi_surface.method.checks.common import Check, Screening


def check_stuck(screening: Screening) -> Screening:
    return screening.rejecting(screening.remembered.records.stuck(screening.covariance.sigma_o), "stuck")


CHECK = Check(lambda settings: settings.memory, check_stuck)
