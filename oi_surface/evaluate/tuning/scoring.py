"""How statistics do at stations that are left out, and the statistics that do best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from oi_surface.arrays import Floats
from oi_surface.evaluate.tuning.samples import some_times
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.likelihood import STRETCHES, Prior
from oi_surface.method.verdict.rows import rms
from oi_surface.solver.methods import Exact
from oi_surface.solver.threads import parallel_map

TIED_STANDARD_ERRORS = 2.0
MOST_REFINED = 15_000  # departures


@dataclass(frozen=True)
class Candidate:
    """Statistics, and how they do at the times that were held out."""

    statistics: Covariance
    misfit: Floats  # each observation minus the analysis made without it
    variance_ratio: float  # mean d² / (σb² + σo²), which the background check takes to be 1
    misfit_ratio: float  # the mean q of the OI check, likewise

    @property
    def rmse(self) -> float:
        return rms(self.misfit)

    def beats(self, other: "Candidate") -> bool:
        """Whether its misfits are smaller by more than chance."""
        gain = other.misfit**2 - self.misfit**2
        return bool(gain.mean() > TIED_STANDARD_ERRORS * gain.std() / np.sqrt(len(gain)))


def score(samples: Sequence[Stations], statistics: Covariance) -> Candidate:
    """Leave each observation out in turn, with the solver of the analysis."""

    def judge(sample: Stations) -> Floats:
        solution = Exact(statistics.system(sample))
        misfit = sample.departure - solution.left_out()
        return np.array(
            [misfit, statistics.normalised_departure(sample) ** 2, misfit**2 / solution.left_out_variance()]
        )

    misfit, background_q, oi_q = np.concatenate(parallel_map(judge, samples), axis=1)
    return Candidate(statistics, misfit, background_q.mean(), oi_q.mean())


def refine(samples: Sequence[Stations], start: Covariance, priors: Mapping[str, Prior]) -> Covariance:
    """Nearby statistics with less leave-one-out error, whose variances are still true.

    Likelihood is the better guide if the model is the truth. Real departures have long tails and several
    scales, and then it pays to minimise what the analysis is judged by:

        mean misfit² / that at the start + ln² (mean q of the background check) + ln² (mean q of the OI check)
    """
    samples = some_times(samples, MOST_REFINED)
    names = [
        name for name in priors if name not in ("growth", *STRETCHES)
    ]  # which may be 0, and so take no factor
    low, high = np.transpose([priors[name][:2] for name in names])
    first = np.array([getattr(start, name) for name in names])
    if start.growth is not None:  # the priors of the errors are for another growth
        low[:2], high[:2] = first[:2] / 10, first[:2] * 10
    first = first.clip(low, high)

    def scaled(factors: Floats) -> Covariance:
        return replace(start, **dict(zip(names, (first * factors).tolist(), strict=True)))

    size = np.linalg.norm(score(samples, start).misfit)

    def residuals(factors: Floats) -> Floats:
        scored = score(samples, scaled(factors))
        return np.append(scored.misfit / size, np.log([scored.variance_ratio, scored.misfit_ratio]))

    # The step of the differences is far above the solver's single-precision noise.
    limits = low / first, high / first
    found = least_squares(
        residuals, np.ones(len(first)), bounds=limits, diff_step=[0.01] * len(first), ftol=5e-4, max_nfev=6
    )
    return scaled(found.x)
