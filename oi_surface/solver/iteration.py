"""Conjugate gradients for A μ = d, with the boxes and the trend as preconditioner."""

import logging
from collections.abc import Callable

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.solver.boxes import Boxes, apply_inverse
from oi_surface.solver.trend_term import TrendTerm, combined

logger = logging.getLogger(__name__)

ROUGH = 30  # once the steps are this many times smaller than usual, A may be as much less exact
MAX_ITERATIONS = 2000

# A₀ times a vector. The number says how many times less exact than usual the correlations may be.
Product = Callable[[Floats, float], Floats]


class ConjugateGradients:
    """A solve that can stop at a rough answer, and go on from there.

    A vector v carries F v at its end, since under a wide prior that product would be lost to rounding. So the
    solution is μ followed by the trend's coefficients β.
    """

    def __init__(
        self, times: Product, boxes: Boxes, trend: TrendTerm, departure: Floats, guess: Floats
    ) -> None:
        self.boxes, self.trend, self.steps = boxes, trend, 0
        along = combined(combined(guess, trend.rows.T), trend.root.T)
        mu, beta = guess - combined(along, trend.vectors), combined(along, trend.root)
        self.solution = np.append(mu, beta)
        self.residual = departure - combined(beta, trend.rows) - (times(mu, 1) if mu.any() else 0)
        self.direction, self.misfit = self._preconditioned()
        self.rounding = 1e-24 * self.misfit

    def solve(self, times: Product, tolerance: float) -> tuple[Floats, Floats]:
        """μ and β, once √(rᵀ A⁻¹ r) of the residual r is within the `tolerance`."""
        size = len(self.residual)
        while self.misfit > max(tolerance**2, self.rounding) and self.steps < MAX_ITERATIONS:
            weights, beta = self.direction[:size], self.direction[size:]
            image = times(weights, ROUGH if self.misfit < size / ROUGH**2 else 1)
            step = self.misfit / ((weights * image).sum() + (beta**2).sum())
            self.solution += step * self.direction
            self.residual -= step * (image + combined(beta, self.trend.rows))
            preconditioned, misfit = self._preconditioned()
            self.direction = preconditioned + misfit / self.misfit * self.direction
            self.misfit, self.steps = misfit, self.steps + 1
            if self.steps == MAX_ITERATIONS:
                logger.warning(
                    "the solver stopped short: the analysis may be %.2g background errors from exact. "
                    "Raise errors.observation or set selection.superob_km",
                    np.sqrt(misfit),
                )
        logger.debug("solved for %d observations to %.1g in %d iterations", size, tolerance, self.steps)
        # Under a wide prior, a trend that is left in the residual hardly shows in the misfit.
        return self.solution[:size].copy(), self.solution[size:] + self.trend.fitted(self.residual)

    def _preconditioned(self) -> tuple[Floats, float]:
        """A⁻¹ r and rᵀ A⁻¹ r, as the boxes give them."""
        beta = self.trend.fitted(self.residual)
        rest = self.residual - combined(beta, self.trend.rows)
        weights = apply_inverse(self.boxes, rest)
        return np.append(weights, beta), (rest * weights).sum() + (beta**2).sum()
