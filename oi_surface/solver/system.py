"""The OI equations, solved exactly: (H B Hᵀ + R) μ = d, and then xa − xb = B Hᵀ μ."""

import logging
from functools import cached_property

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.boxes import Boxes, apply_inverse, factorise_boxes
from oi_surface.solver.covariance import Correlation, Points
from oi_surface.solver.spreading import Targets, spread
from oi_surface.solver.tiles import ordered_tiles
from oi_surface.solver.tree import build_tree, compact_order

logger = logging.getLogger(__name__)

# The first two are fractions of σb.
SOLVE_TOLERANCE = 1e-5  # the analysis is within σb √(rᵀ A⁻¹ r) of exact, r being the residual
SPREAD_TOLERANCE = 1e-3  # the error if every observation lay just out of reach; in practice far less
MAX_ITERATIONS = 2000
SMALLEST_NOISE = 1e-8  # σo² / σb²: below this, rounding could make the matrix singular


class System:
    """A μ = d, with A = H B Hᵀ + R, for one or more observations.

    Inside, they stand in the tree's order, which depends on the observations alone. So the order in which
    they came changes nothing. The attributes are in the tree's order, and the methods use the caller's.
    """

    def __init__(self, correlation: Correlation, points: Points, sigma_o: Floats, departure: Floats) -> None:
        canonical = np.lexsort((departure, sigma_o, *points.xyz))
        self.order = canonical[compact_order(points.xyz.take(canonical, axis=1))]
        self.rank = np.argsort(self.order)  # the way back
        self.correlation = correlation
        self.points = points.take(self.order)
        self.noise = np.maximum(sigma_o[self.order] ** 2, SMALLEST_NOISE * self.points.variance)
        self.departure = departure[self.order].astype(float)
        self.tree = build_tree(self.points.xyz)

    def of(self, index: Ints) -> "System":
        """The system of some of the observations."""
        some = self.rank[index]
        return System(
            self.correlation, self.points.take(some), np.sqrt(self.noise[some]), self.departure[some]
        )

    @cached_property
    def boxes(self) -> Boxes:
        return factorise_boxes(self.correlation, self.points, self.noise, self.tree)

    @cached_property
    def mu(self) -> Floats:
        """μ = A⁻¹ d, by conjugate gradients with the boxes as preconditioner."""
        size = self.points.size
        stations = Targets(self.points, ordered_tiles(np.arange(size), 64), np.ones(size, bool))
        # What is cut from A must be small beside R, or A would not stay positive definite.
        negligible = (
            1e-6 * min(1.0, self.noise.min() / max(self.points.variance.max(), 1e-300)) / np.sqrt(size)
        )

        mu, residual = np.zeros(size), self.departure.copy()
        direction = apply_inverse(self.boxes, residual)
        misfit = (residual * direction).sum()
        enough = max(SOLVE_TOLERANCE**2, 1e-24 * misfit)
        for iteration in range(MAX_ITERATIONS):
            if misfit <= enough:
                logger.debug("solved for %d observations in %d iterations", size, iteration)
                break
            image = spread(self.correlation, self.points, self.tree, direction, stations, negligible)
            image += self.noise * direction
            step = misfit / (direction * image).sum()
            mu += step * direction
            residual -= step * image
            preconditioned = apply_inverse(self.boxes, residual)
            misfit, previous = (residual * preconditioned).sum(), misfit
            direction = preconditioned + misfit / previous * direction
        else:
            logger.warning(
                "the solver stopped short: the analysis may be %.2g background errors from exact. "
                "Raise errors.observation or set selection.superob_km",
                np.sqrt(misfit),
            )
        return mu

    def increment(self, targets: Targets) -> Floats:
        """B Hᵀ μ."""
        strength = np.sqrt((self.points.variance * self.mu**2).sum())
        # Large weights that cancel, as from near-perfect observations, are beyond float32.
        precision = np.float32 if strength < 2000 else np.float64
        negligible = SPREAD_TOLERANCE / max(strength, 50.0)
        return spread(self.correlation, self.points, self.tree, self.mu, targets, negligible, precision)

    def left_out_misfit(self) -> Floats:
        """Each observation minus the analysis made without it: μᵢ / (A⁻¹)ᵢᵢ."""
        return (self.mu / self.boxes.diagonal)[self.rank]
