"""The two ways of solving, behind one interface."""

from dataclasses import dataclass

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.solver.pointwise import analyse_pointwise
from oi_surface.solver.spreading import Targets
from oi_surface.solver.system import System
from oi_surface.solver.uncertainty import analysis_error


@dataclass(frozen=True)
class Exact:
    """Every point is analysed with every observation."""

    system: System

    def at(self, targets: Targets, with_error: bool = False) -> tuple[Floats, Floats | None]:
        """The increment and, on request, σa."""
        return self.system.increment(targets), analysis_error(self.system, targets) if with_error else None

    def left_out(self) -> Floats:
        """The increment at each observation, made without it."""
        return self.system.departure[self.system.rank] - self.system.left_out_misfit()


@dataclass(frozen=True)
class Pointwise:
    """Every point is analysed with its `most` best-correlated observations."""

    system: System
    most: int

    def at(self, targets: Targets, with_error: bool = False) -> tuple[Floats, Floats | None]:
        increment, error = analyse_pointwise(self.system, targets, self.most)
        return increment, error if with_error else None

    def left_out(self) -> Floats:
        stations = Targets.scattered(self.system.points.take(self.system.rank))
        return analyse_pointwise(self.system, stations, self.most, np.arange(stations.points.size))[0]


class Unobserved:
    """With no observation, the analysis is the background."""

    def at(self, targets: Targets, with_error: bool = False) -> tuple[Floats, Floats | None]:
        return np.zeros(targets.points.size), np.sqrt(targets.points.variance) if with_error else None

    def left_out(self) -> Floats:
        return np.zeros(0)


Solution = Exact | Pointwise | Unobserved
