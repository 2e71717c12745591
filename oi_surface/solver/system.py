"""The OI equations, solved exactly: (H B Hᵀ + R) μ = d, and then xa − xb = B Hᵀ μ."""

import logging
from dataclasses import dataclass

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.boxes import Box, Boxes, apply_inverse, boxes_keeping, cut_into_boxes, factorise_boxes
from oi_surface.solver.covariance import Correlation, Points
from oi_surface.solver.spreading import STATIONS_A_TILE, Targets, spread
from oi_surface.solver.threads import computed_once
from oi_surface.solver.tiles import ordered_tiles
from oi_surface.solver.tree import Tree, build_tree, compact_order

logger = logging.getLogger(__name__)

# The first two are fractions of σb.
SOLVE_TOLERANCE = 1e-5  # the analysis is within σb √(rᵀ A⁻¹ r) of exact, r being the residual
SPREAD_TOLERANCE = 1e-3  # the error if every observation lay just out of reach; in practice far less
MAX_ITERATIONS = 2000
SMALLEST_NOISE = 1e-8  # σo² / σb²: below this, rounding could make the matrix singular


@dataclass(frozen=True)
class System:
    """A μ = d, with A = H B Hᵀ + R, for one or more observations.

    They stand in the tree's order, which depends on the observations alone. So the order in which they came
    changes nothing. The methods give their results in the caller's order.
    """

    correlation: Correlation
    points: Points
    noise: Floats  # the diagonal of R
    departure: Floats
    tree: Tree
    rank: Ints  # where each of the caller's observations stands
    guess: Floats  # of μ
    plan: list[Box]  # the boxes, if they are inherited

    @classmethod
    def of(cls, correlation: Correlation, points: Points, sigma_o: Floats, departure: Floats) -> "System":
        x, y, z = points.xyz
        canonical = np.argsort(x + y * np.e + z * np.pi + np.sqrt(2) * departure + np.sqrt(3) * sigma_o)
        order = canonical[compact_order(points.xyz.take(canonical, axis=1))]
        points = points.take(order)
        noise = np.maximum(sigma_o[order] ** 2, SMALLEST_NOISE * points.variance)
        tree, departure = build_tree(points.xyz), departure[order].astype(float)
        return cls(correlation, points, noise, departure, tree, np.argsort(order), np.zeros(len(order)), [])

    def keeping(self, kept: Bools, guess: Floats) -> "System":
        """The system of fewer observations, with what this one knows. Both arrays are in the tree's order."""
        index = np.flatnonzero(kept)
        return System(
            self.correlation,
            self.points.take(index),
            self.noise[index],
            self.departure[index],
            self.tree.keeping(kept),
            rank=(np.cumsum(kept) - 1)[self.rank[kept[self.rank]]],
            guess=guess[index],
            plan=boxes_keeping(self.boxes, kept),
        )

    @computed_once
    def boxes(self) -> Boxes:
        plan = self.plan or cut_into_boxes(self.correlation, self.points, self.tree)
        boxes = factorise_boxes(self.correlation, self.points, self.noise, plan)
        self.plan.clear()  # it holds on to the last system's blocks
        return boxes

    @computed_once
    def mu(self) -> Floats:
        """μ = A⁻¹ d, by conjugate gradients with the boxes as preconditioner."""
        mu = self.guess.copy()
        residual = self.departure - (self._times_a(mu) if mu.any() else 0)
        direction = apply_inverse(self.boxes, residual)
        misfit = (residual * direction).sum()
        enough = max(SOLVE_TOLERANCE**2, 1e-24 * misfit)
        for iteration in range(MAX_ITERATIONS):
            if misfit <= enough:
                logger.debug("solved for %d observations in %d iterations", len(mu), iteration)
                break
            image = self._times_a(direction)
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

    def _times_a(self, vector: Floats) -> Floats:
        """A vector, without storing A. What is cut or rounded off must be small beside R."""
        size = self.points.size
        tiles = ordered_tiles(np.arange(size), self.tree.edges(STATIONS_A_TILE), STATIONS_A_TILE)
        stations = Targets(self.points, tiles, np.ones(size, bool))
        noise_share = min(1.0, self.noise.min() / max(self.points.variance.max(), 1e-300))
        negligible = 1e-5 * noise_share / np.sqrt(size)
        precision = np.float32 if noise_share > 0.01 else np.float64
        spread_out = spread(self.correlation, self.points, self.tree, vector, stations, negligible, precision)
        return spread_out + self.noise * vector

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
