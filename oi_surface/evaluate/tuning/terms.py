"""The terms that only some networks need: a lapse rate, and related variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from oi_surface.arrays import Floats
from oi_surface.config.method_keys import RelatedConfig
from oi_surface.evaluate.tuning.samples import evenly
from oi_surface.method.identity import matching
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.likelihood import BLOCK_STATIONS, compact_blocks, cost

LEAST_HEIGHT_DIFFERENCE_M = 20.0  # the standard deviation of the stations' heights over the model's ground
LAPSE_STANDARD_ERRORS = 3.0
MOST_JOINT_BLOCKS = 24


def spans_heights(samples: Sequence[Stations]) -> bool:
    """Whether the stations lie far enough above and below the model's ground to show what that does."""
    return bool(np.concatenate([sample.above_model for sample in samples]).std() >= LEAST_HEIGHT_DIFFERENCE_M)


def lapse_rate_change(blocks: Sequence[Stations], covariance: Covariance) -> float:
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


def cross_correlations(
    pairs: Sequence[tuple[Stations, Stations]], covariance: Covariance
) -> RelatedConfig | None:
    """The likeliest correlations with another variable, or None if no station has both.

    Parameters
    ----------
    pairs
        For each cycle, the stations of this variable, and those of the other as `related_stations` gives them.
        The other's σb and σo are fitted too, so that a poor guess of them does not spoil the correlations.
    """
    blocks = []
    for own, other in pairs:
        row = matching(own.keys(), own.xyz, other.keys(), other.xyz)
        own, other = own.take(row >= 0), other.take(row[row >= 0])
        twin = replace(
            own,
            **{name: getattr(other, name) for name in ("departure", "own_error", "related_error", "kind")},
            related=np.ones(len(own), int),
        )
        blocks += compact_blocks(Stations.joined([own, twin])) if len(own) >= 2 else []
    if not blocks:
        return None
    most = MOST_JOINT_BLOCKS * BLOCK_STATIONS * len(blocks) // sum(map(len, blocks))
    blocks = [blocks[number] for number in evenly(len(blocks), most)]
    limit = 0.95 * np.sqrt(1 - max((terms.share for terms in covariance.correlated.values()), default=0))

    def entry(numbers: Floats) -> RelatedConfig:
        return RelatedConfig(correlation=float(numbers[0]), error_correlation=float(numbers[1]))

    def objective(numbers: Floats) -> float:
        on_b, on_o = np.exp(numbers[2:])
        scaled = [
            replace(
                b, related_error=on_b * b.related_error, own_error=np.where(b.related, on_o, 1) * b.own_error
            )
            for b in blocks
        ]
        return cost(scaled, replace(covariance, related=(entry(numbers),))) / sum(map(len, blocks))

    bounds = [(-0.95, 0.95), (-limit, limit), (-3, 3), (-3, 3)]
    found = minimize(
        objective, np.zeros(4), method="L-BFGS-B", bounds=bounds, options={"eps": 1e-4, "ftol": 1e-5}
    )
    return entry(found.x.round(2))
