"""From departures to error statistics: screen → fit every model → choose → refine → fit again to all times.

1. Gross errors are set aside. Observations that the cycles rejected are judged afresh.
2. Each model is fitted to two thirds of the times, with and without the front term. A penalty holds σb² + σo² near
   the mean squared departure. The length stays between half the stations' spacing and half the network's width.
3. The model with the smallest leave-one-out error at the other times is chosen. If several are equal within chance,
   the likelihood decides.
4. Real departures have long tails, so the likeliest settings are moved to the smallest leave-one-out error at which
   both checks keep a mean q of 1, if that gains at least 0.5%.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from oi_surface.evaluate.tuning.samples import (
    Network,
    central_range,
    cut_into_blocks,
    departures,
    has_height,
    robust_rms,
)
from oi_surface.evaluate.tuning.scoring import Candidate, refine, score
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.likelihood import Prior, cost, direction_priors, fit, with_direction
from oi_surface.solver.models import MODELS
from oi_surface.solver.screening import screen
from oi_surface.solver.threads import parallel_map

logger = logging.getLogger(__name__)

GROSS_Q = 25.0  # a departure that is 5 standard deviations from what its neighbours say is a gross error
LEAST_RELIEF_M = 100.0  # a flatter network says nothing of the vertical scale
LEAST_HEIGHT_DIFFERENCE_M = 20.0  # the standard deviation of the stations' heights over the model's ground
LAPSE_STANDARD_ERRORS = 3.0
PRICE = 6.0  # in J: how much a further parameter must raise the likelihood to be kept
VARIANCE_WEIGHT = 5.0  # see `likelihood.fit`
LEAST_GAIN = 0.005  # of the RMSE, for which the likeliest statistics are given up
USUAL_ERROR, ERROR_WIDTH = 0.45, 0.5  # a prior of σo over the RMS departure, for networks with no close pairs


@dataclass(frozen=True)
class Scope:
    """What the data can tell, beyond σb, σo, the model and its length."""

    front: bool
    vertical: bool
    growth: bool
    refining: bool
    with_lapse_rate: Callable[[Stations, float], Stations] | None = (
        None  # adds this much to a sample's lapse rate
    )


@dataclass(frozen=True)
class Tuning:
    samples: Sequence[Stations]  # without gross errors
    gross_errors: int
    network: Network
    scored: Sequence[Stations]
    present: Candidate
    candidates: Sequence[Candidate]  # the likeliest of each model
    refined: Candidate | None  # the best of those, moved to a smaller leave-one-out error
    chosen: Candidate
    tuned: Covariance  # the chosen one, fitted to all the times
    priors: Mapping[str, Prior]  # of the parameters that were fitted
    lapse_rate_change: float

    def at_limit(self, name: str) -> bool:
        """Whether the data would take this parameter beyond what the network can resolve."""
        value = getattr(self.tuned, name)
        return bool(
            value and name in self.priors and np.isclose(value, self.priors[name][:2], rtol=0.01).any()
        )


def tune(samples: Sequence[Stations], present: Covariance, scope: Scope) -> Tuning:
    """Estimate the statistics from the departures of many cycles. What cannot be estimated stays as at `present`."""
    network = Network.of(samples)
    start, priors = _first_estimate(samples, present, network, scope)

    logger.info("setting gross errors aside")
    change, clean = 0.0, _screened(samples, start)
    for _ in range(2):
        blocks = _blocks(clean, priors)[::2]
        start = fit(blocks, start, priors, VARIANCE_WEIGHT)
        if scope.with_lapse_rate and "height_error" in priors:
            change += _lapse_rate_change(blocks, start)
            samples = [scope.with_lapse_rate(sample, change) for sample in samples]
        clean = _screened(samples, start)
    blocks = _blocks(clean, priors)[::2]
    for name, without in (("growth", replace(scope, growth=False)), ("height_error", None)):
        if name in priors:
            plain, others = (
                _first_estimate(samples, present, network, without) if without else (start, priors)
            )
            others = {key: prior for key, prior in others.items() if key != name}
            plain = fit(blocks, replace(plain, **{name: None}), others, VARIANCE_WEIGHT)  # type: ignore[arg-type]
            if cost(blocks, plain) < cost(blocks, start) + PRICE:  # the term does not improve the fit enough
                start, priors = plain, others

    scored = clean[1::3] or clean
    fitted = [sample for time, sample in enumerate(clean) if time % 3 != 1]
    front = _front_prior(clean, start) if scope.front else None
    candidates, blocks = [], _blocks(fitted, priors)
    for number, name in enumerate(MODELS, start=1):
        logger.info("[%d/%d] fitting %s", number, len(MODELS), name)
        plain = fit(blocks, start.with_model(name), priors, VARIANCE_WEIGHT)
        candidates.append(score(scored, plain))
        if front:
            first = replace(plain, front=front.centre)
            candidates.append(score(scored, fit(blocks, first, priors | {"front": front}, VARIANCE_WEIGHT)))

    blocks = _blocks(clean, priors)
    chosen, refined = choose_best(candidates, blocks), None
    priors |= {"front": front} if front and chosen.statistics.front else {}
    shapes = direction_priors(chosen.statistics, np.inf)
    turned = with_direction(
        _blocks(fitted, priors), chosen.statistics, priors, shapes, PRICE, VARIANCE_WEIGHT
    )
    if turned.anisotropy:  # many times make the least direction likely, so it must also lower the error
        candidates.append(score(scored, turned))
        if candidates[-1].rmse < (1 - LEAST_GAIN) * chosen.rmse:
            chosen, priors = candidates[-1], priors | shapes
    if scope.refining and len(clean) > 1:
        logger.info("refining %s on the leave-one-out error", chosen.statistics.model)
        refined = score(scored, refine(fitted, chosen.statistics, priors))
        if refined.beats(chosen) and refined.rmse < (1 - LEAST_GAIN) * chosen.rmse:
            chosen = refined
    logger.info("fitting to all the times")
    best = chosen.statistics
    tuned = refine(clean, best, priors) if chosen is refined else fit(blocks, best, priors, VARIANCE_WEIGHT)
    # At its upper bound a term does nothing.
    idle = [
        name
        for name in {"vertical_m", "front"} & set(priors)
        if getattr(tuned, name) > 0.99 * priors[name].high
    ]
    as_present = [scope.with_lapse_rate(one, 0.0) for one in scored] if scope.with_lapse_rate else scored
    return Tuning(
        samples=clean,
        gross_errors=len(departures(samples)) - len(departures(clean)),
        network=network,
        scored=scored,
        present=score(as_present, present),
        candidates=candidates,
        refined=refined,
        chosen=chosen,
        tuned=replace(tuned, **dict.fromkeys(idle)),  # type: ignore[arg-type]
        priors=priors,
        lapse_rate_change=change,
    )


def choose_best(candidates: Sequence[Candidate], blocks: Sequence[Stations]) -> Candidate:
    """The smallest leave-one-out error wins. Among those that only chance puts behind it, the likeliest does."""
    best = min(candidates, key=lambda candidate: candidate.rmse)
    tied = [candidate for candidate in candidates if not best.beats(candidate)]
    return min(tied, key=lambda one: cost(blocks, one.statistics) + PRICE * bool(one.statistics.front))


def _first_estimate(
    samples: Sequence[Stations], present: Covariance, network: Network, scope: Scope
) -> tuple[Covariance, dict[str, Prior]]:
    """Rough statistics to start from, and the limits of each parameter."""
    spread = robust_rms(departures(samples))
    start = replace(
        present,
        sigma_b=0.8,
        sigma_o=0.6,
        # The roughest model is the slowest to call a true value wrong, so it does the screening.
        model=min(MODELS, key=lambda name: MODELS[name].correlation(0.01)),
        length_km=float(np.sqrt(network.spacing_km * network.extent_km)) / 2,
        front=None,
        anisotropy=None,
        error_field=None,
        growth=0.5 if scope.growth else None,
        height_error=None,
        ensemble_weight=0.0,
    )
    unit = spread
    if scope.growth:
        unit = robust_rms(
            np.concatenate([one.departure / start.front_variable(one.background) for one in samples])
        )
    start = replace(start, sigma_b=0.8 * unit, sigma_o=0.6 * unit)
    priors = {
        "sigma_b": Prior(0.02 * unit, 3 * unit),
        "sigma_o": Prior(0.02 * unit, 3 * unit, USUAL_ERROR * unit, ERROR_WIDTH),
        "length_km": Prior(network.spacing_km / 2, network.extent_km / 2),
    }
    if scope.growth:
        priors["growth"] = Prior(0.0, 1.0, 0.5)
    if scope.vertical and network.relief_m >= LEAST_RELIEF_M:
        priors["vertical_m"] = Prior(50.0, 10 * network.relief_m)
        start = replace(start, vertical_m=network.relief_m / 2)
    if np.concatenate([one.above_model for one in samples]).std() >= LEAST_HEIGHT_DIFFERENCE_M:
        priors["height_error"] = Prior(0.05 * spread, 50 * spread)
        start = replace(start, height_error=spread)
    return start, priors


def _lapse_rate_change(blocks: Sequence[Stations], covariance: Covariance) -> float:
    """What to add to the lapse rate: zᵀ A⁻¹ d / zᵀ A⁻¹ z, with z the heights over the model's ground.

    It is 0 unless it differs clearly from 0.
    """
    fit_to_departures = information = 0.0
    for block in blocks:
        weights = np.linalg.solve(covariance.matrix(block), block.above_model)
        fit_to_departures += float(weights @ block.departure)
        information += float(weights @ block.above_model)
    clear = abs(fit_to_departures) > LAPSE_STANDARD_ERRORS * np.sqrt(information)
    return fit_to_departures / information if clear else 0.0


def _front_prior(samples: Sequence[Stations], statistics: Covariance) -> Prior | None:
    """The limits of the front scale, or None if the background is too even to show one."""
    contrast = float(np.mean([central_range(statistics.front_variable(one.background)) for one in samples]))
    least = robust_rms(departures(samples)) / 2 if statistics.growth is None else contrast / 30
    return Prior(least, 10 * contrast, contrast / 2) if contrast > least else None


def _screened(samples: Sequence[Stations], statistics: Covariance) -> list[Stations]:
    """What passes the analysis's own OI check."""
    passed = parallel_map(
        lambda one: one.take(screen(statistics.system(one), GROSS_Q)[0] <= GROSS_Q), samples
    )
    return [sample for sample in passed if len(sample) > 1]


def _blocks(samples: Sequence[Stations], priors: Mapping[str, Prior]) -> list[Stations]:
    """A borrowed height would blur the vertical scale, so such stations are scored but not fitted."""
    if "vertical_m" in priors:
        samples = [one.take(has_height(one)) for one in samples if has_height(one).sum() > 1] or samples
    return cut_into_blocks(samples)
