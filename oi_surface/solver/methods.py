"""The two ways of solving, behind one interface."""

from dataclasses import dataclass

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.pointwise import analyse_pointwise
from oi_surface.solver.system import System
from oi_surface.solver.threads import computed_once
from oi_surface.solver.tiles import Targets
from oi_surface.solver.trend_term import combined
from oi_surface.solver.uncertainty import analysis_error


@dataclass(frozen=True)
class Exact:
    """Every point is analysed with every observation."""

    system: System

    def at(self, targets: Targets, with_error: bool = False) -> tuple[Floats, Floats | None]:
        """The increment B Hᵀ μ and, `with_error`, σa. Both are (targets,), in the variable's unit."""
        return self.system.increment(targets), analysis_error(self.system, targets) if with_error else None

    def with_departure(self, departure: Floats, amplitude: Floats | None = None) -> "Exact":
        """The solution for another (n,) d at the same observations, without factorising again."""
        return Exact(self.system.with_departure(departure, amplitude))

    def left_out(self) -> Floats:
        """(n,) the increment at each observation, made without it, in the caller's order."""
        return self.system.departure[self.system.rank] - self.system.left_out_misfit()

    def left_out_variance(self) -> Floats:
        """(n,) the expected variance of each observation minus the analysis made without it."""
        return self.system.left_out_variance()


@dataclass(frozen=True)
class Pointwise:
    """Every point is analysed with its `most` best-correlated observations. The methods are those of `Exact`.

    A trend is fitted to all observations, and the points' own weights spread what it leaves.
    """

    system: System
    most: int

    def at(self, targets: Targets, with_error: bool = False) -> tuple[Floats, Floats | None]:
        increment, variance, _, _ = self._analyse(targets, with_error)
        return increment, np.sqrt(variance) if with_error else None

    def with_departure(self, departure: Floats, amplitude: Floats | None = None) -> "Pointwise":
        return Pointwise(self.system.with_departure(departure, amplitude), self.most)

    def left_out(self) -> Floats:
        return self._left_out[0].copy()

    def left_out_variance(self) -> Floats:
        return self._left_out[1].copy()

    def _analyse(
        self, targets: Targets, with_error: bool, without: Ints | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The increment, σa², the last result of `analyse_pointwise` and, `with_error`, F minus wᵀ F."""
        system, rows = self.system, self.system.trend_rows
        rest = system.departure - (combined(system.coefficients, rows) if len(rows) else 0)
        values = np.vstack([rest, rows]) if with_error else rest[None]
        found, variance, covariance = analyse_pointwise(system, values, targets, self.most, without)
        increment, unexplained = found[0], found[1:]
        if len(rows):
            trend = np.where(targets.wanted, targets.points.trend, 0)
            increment += combined(system.coefficients, trend)
            if with_error:
                unexplained = trend - unexplained
                variance += system.trend.variance(unexplained)
        return increment, variance, covariance, unexplained

    @computed_once
    def _left_out(self) -> tuple[Floats, Floats]:
        system, rank = self.system, self.system.rank
        stations = Targets.scattered(system.points._replace(trend=system.trend_rows).take(rank))
        increment, variance, covariance, unexplained = self._analyse(stations, True, np.arange(len(rank)))
        own = system.observation_variance + sum(term.points.variance for term in system.shared)
        if len(unexplained):  # the trend is fitted without the observation too
            pull = np.einsum("ij,jn,in->n", system.trend.root, unexplained, system.trend.vectors[:, rank])
            increment -= pull * (system.mu / system.diagonal)[rank]
            variance += pull**2 / system.diagonal[rank]
        return increment, variance + own[rank] - 2 * covariance


class Unobserved:
    """With no observation, the analysis is the background. The methods are those of `Exact`."""

    def at(self, targets: Targets, with_error: bool = False) -> tuple[Floats, Floats | None]:
        points = targets.points
        variance = points.variance + sum(row**2 for row in points.trend)
        return np.zeros(points.size), np.sqrt(variance) if with_error else None

    def with_departure(self, departure: Floats, amplitude: Floats | None = None) -> "Unobserved":
        return self

    def left_out(self) -> Floats:
        return np.zeros(0)

    def left_out_variance(self) -> Floats:
        return np.zeros(0)


Solution = Exact | Pointwise | Unobserved
