"""The OI equations, solved exactly: (H B Hᵀ + R) μ = d, and then xa − xb = B Hᵀ μ."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.boxes import (
    SINGLE_BOX_OBSERVATIONS,
    Box,
    Boxes,
    boxes_keeping,
    cut_into_boxes,
    factorise_boxes,
)
from oi_surface.solver.formula import Correlation, Points, SharedError, Term
from oi_surface.solver.iteration import ConjugateGradients
from oi_surface.solver.nodes import Nodes
from oi_surface.solver.shared_errors import shared_diagonals
from oi_surface.solver.spreading import Accuracy, spread
from oi_surface.solver.threads import computed_once
from oi_surface.solver.tiles import STATIONS_A_TILE, Targets, ordered_tiles
from oi_surface.solver.tree import Tree, build_tree, compact_order
from oi_surface.solver.trend_term import TrendTerm, combined

# The first two are fractions of σb.
SOLVE_TOLERANCE = 1e-4  # the analysis is within σb √(rᵀ A⁻¹ r) of exact, r being the residual
SPREAD_TOLERANCE = 1e-3  # the error if every observation lay just out of reach; in practice far less
CHECK_TOLERANCE = 3e-3  # the root mean square error of the OI check's misfits, in standard deviations
SMALLEST_VARIANCE_RATIO = 1e-8  # σo² / σb²: below this, rounding could make the matrix singular
SINGLE_PRECISION_RATIO = 0.05  # σo² / σb²: from here on, float32 is enough for the boxes


@dataclass(frozen=True)
class System:
    """A μ = d, with A = H B Hᵀ + R, for one or more observations. Build one with `System.of`.

    The observations stand in the tree's order, which depends on them alone. So the order in which they came
    changes nothing. Attributes are in the tree's order, and methods give their results in the caller's.
    """

    correlation: Correlation
    points: Points  # without the trend
    trend_rows: Floats  # F, (p, n)
    observation_variance: Floats  # σo², the independent part of R
    shared: tuple[SharedError, ...]  # the rest of R
    departure: Floats
    tree: Tree
    rank: Ints  # where each of the caller's observations stands
    guess: Floats  # of μ
    plan: list[Box]  # the boxes, if they are inherited

    @classmethod
    def of(
        cls,
        correlation: Correlation,
        points: Points,
        sigma_o: Floats,
        departure: Floats,
        shared: Sequence[SharedError] = (),
    ) -> "System":
        """Set up (H B Hᵀ + R) μ = d, with R = diag(σo²) + the shared errors. Nothing is solved until needed.

        Parameters
        ----------
        correlation, points
            B, at the n observations.
        sigma_o
            (n,) standard deviation of the independent part of each observation's error, in the variable's unit.
        departure
            (n,) d = y − H(xb), in the variable's unit.
        shared
            The correlated parts of R, each at the same n positions in the same order.
        """
        x, y, z = points.xyz
        canonical = np.argsort(x + y * np.e + z * np.pi + np.sqrt(2) * departure + np.sqrt(3) * sigma_o)
        order = canonical[compact_order(points.xyz.take(canonical, axis=1))]
        points = points.take(order)
        shared = tuple(term.take(order) for term in shared if term.points.amplitude.any())
        correlated = points.variance + sum(term.points.variance for term in shared)
        return cls(
            correlation,
            points.without_trend(),
            points.trend.astype(float).reshape(-1, len(order)),
            np.maximum(sigma_o[order] ** 2, SMALLEST_VARIANCE_RATIO * correlated),
            shared,
            departure[order].astype(float),
            build_tree(points.xyz),
            rank=np.argsort(order),
            guess=np.zeros(len(order)),
            plan=[],
        )

    def keeping(self, kept: Bools, guess: Floats) -> "System":
        """The system of the `kept` observations, with a `guess` of μ. Both are (n,), in the tree's order."""
        index = np.flatnonzero(kept)
        return System(
            self.correlation,
            self.points.take(index),
            self.trend_rows.take(index, axis=1),
            self.observation_variance[index],
            tuple(term.take(index) for term in self.shared),
            self.departure[index],
            self.tree.keeping(kept),
            rank=(np.cumsum(kept) - 1)[self.rank[kept[self.rank]]],
            guess=guess[index],
            plan=boxes_keeping(self.boxes, kept),
        )

    def with_departure(self, departure: Floats, amplitude: Floats | None = None) -> "System":
        """The system for another (n,) d, in the caller's order. It shares this one's factorisation.

        That is only a preconditioner, so it also serves for a B with a somewhat different (k, n) `amplitude`.
        """
        points, size = self.points, self.points.size
        if amplitude is not None:
            points = points._replace(amplitude=amplitude.take(np.argsort(self.rank), axis=1))
        other = replace(self, points=points, departure=np.empty(size), guess=np.zeros(size))
        other.departure[self.rank] = departure
        vars(other).update(boxes=self.boxes, trend=self.trend)
        return other

    @property
    def terms(self) -> tuple[Term, ...]:
        """A₀, which is A without the trend, is diag(σo²) + the sum of these."""
        return Term(self.correlation, self.points), *self.shared

    @computed_once
    def variance_ratio(self) -> float:
        """The smallest σo² over the rest of A's diagonal, and at most 1. The smaller, the more rounding matters."""
        correlated = np.sum([term.points.variance for term in self.terms], axis=0)
        return float(1 / max(1.0, (correlated / self.observation_variance).max()))

    @property
    def precision(self) -> type:
        """The precision for factorising a part of A. A system of one box is small, and is solved to rounding."""
        large = self.points.size > SINGLE_BOX_OBSERVATIONS
        return np.float32 if large and self.variance_ratio >= SINGLE_PRECISION_RATIO else np.float64

    @computed_once
    def boxes(self) -> Boxes:
        """G, with Gᵀ G ≈ A₀⁻¹."""
        plan = self.plan or cut_into_boxes(self.terms, self.observation_variance, self.tree)
        boxes = factorise_boxes(self.terms, self.observation_variance, plan, self.precision)
        self.plan.clear()  # it holds on to the last system's blocks
        return boxes

    @computed_once
    def trend(self) -> TrendTerm:
        return TrendTerm.of(self.trend_rows, self.boxes)

    @computed_once
    def diagonal(self) -> Floats:
        """Of P = A⁻¹."""
        without_trend = self.boxes.diagonal
        return np.maximum(without_trend - (self.trend.vectors**2).sum(axis=0), 1e-14 * without_trend)

    @property
    def mu(self) -> Floats:
        """μ = A⁻¹ d."""
        return self._solution[0]

    @property
    def coefficients(self) -> Floats:
        """(p,) β, the posterior mean of each term's coefficient, in units of its prior standard deviation."""
        return self._solution[1]

    def rough_mu(self) -> Floats:
        """μ as the OI check needs it. In a large network that takes half of the work, and `mu` goes on from there."""
        tolerance = CHECK_TOLERANCE * np.sqrt(self.points.size) if self.boxes.size > 1 else SOLVE_TOLERANCE
        return self._iteration.solve(self._times_a, tolerance)[0]

    @computed_once
    def _solution(self) -> tuple[Floats, Floats]:
        return self._iteration.solve(self._times_a, SOLVE_TOLERANCE)

    @computed_once
    def _iteration(self) -> ConjugateGradients:
        return ConjugateGradients(self._times_a, self.boxes, self.trend, self.departure, self.guess)

    @computed_once
    def _nodes(self) -> defaultdict[tuple[int, Accuracy], dict[tuple[int, int], Nodes | None]]:
        """What `spread` has chosen for each term and accuracy, since it is the same in every product."""
        return defaultdict(dict)

    def _times_a(self, vector: Floats, slack: float = 1) -> Floats:
        """A₀ vector, without storing A₀. Its correlations may be `slack` times less exact than usual."""
        return self._times(self.terms, vector, slack) + self.observation_variance * vector

    def _times(self, terms: Sequence[Term], vector: Floats, slack: float = 1) -> Floats:
        """The sum of these terms, times a vector. What is cut or rounded off must be small beside A's eigenvalues.

        Those are at least σo². Under a rough correlation they stay near 1 / Pᵢᵢ, however small σo is.
        """
        size = self.points.size
        tiles = ordered_tiles(np.arange(size), self.tree.edges(STATIONS_A_TILE), STATIONS_A_TILE)
        diagonal = self.observation_variance + sum(term.points.variance for term in self.terms)
        tolerance = 3e-5 * max(self.variance_ratio, 0.25 / (diagonal * self.boxes.diagonal).max()) * slack
        precision = np.float32 if tolerance > 3e-7 else np.float64
        accuracy, product = Accuracy(tolerance / np.sqrt(size), tolerance, precision), np.zeros(size)
        for number, (correlation, points) in enumerate(terms, len(self.terms) - len(terms)):
            stations = Targets(points, tiles, points.variance > 0)
            product += spread(correlation, points, vector, stations, accuracy, self._nodes[number, accuracy])
        return product

    def increment(self, targets: Targets) -> Floats:
        """B Hᵀ μ at each of the `targets`, in the variable's unit, and 0 at those that are not wanted."""
        strength = np.sqrt((self.points.variance * self.mu**2).sum())
        # Large weights that cancel, as from near-perfect observations, are beyond float32. They also come with a σb
        # that is far larger than the analysis error, so a fraction of σb must be smaller.
        precision, share = (np.float32, 1.0) if strength < 2000 else (np.float64, 0.1)
        negligible = share * SPREAD_TOLERANCE / max(strength, 50.0)
        accuracy = Accuracy(negligible, 4 * negligible, precision)
        increment = spread(self.correlation, self.points, self.mu, targets, accuracy)
        if len(self.trend_rows):
            trend = combined(self.coefficients, targets.points.trend)
            np.add(increment, trend, out=increment, where=targets.wanted)
        return increment

    def left_out_misfit(self) -> Floats:
        """(n,) each observation minus the analysis made without it.

        With P = A⁻¹ this is μᵢ / Pᵢᵢ. With shared errors S it is (1 − (S P)ᵢᵢ) μᵢ / Pᵢᵢ + (S μ)ᵢ, since the
        analysis leaves out what the other observations say about the shared error.
        """
        misfit = self.mu / self.diagonal
        if self.shared:
            misfit = (1 - self._shared_diagonals[0]) * misfit + self._times(self.shared, self.mu)
        return misfit[self.rank]

    def left_out_variance(self) -> Floats:
        """(n,) the variance of `left_out_misfit`: 1 / Pᵢᵢ, or (1 − (S P)ᵢᵢ²) / Pᵢᵢ + (S P S)ᵢᵢ."""
        sp, sps = self._shared_diagonals if self.shared else (0.0, 0.0)
        return ((1 - sp**2) / self.diagonal + sps)[self.rank]

    @computed_once
    def _shared_diagonals(self) -> tuple[Floats, Floats]:
        sp, sps = shared_diagonals(self.shared, self.boxes, self.tree, self.precision)
        for vector in self.trend.vectors:
            image = self._times(self.shared, vector)
            sp, sps = sp - image * vector, sps - image**2
        return sp, sps
