"""The solved equations (H B Hᵀ + R) μ = d, which give the increment B Hᵀ μ at any place."""

from dataclasses import dataclass

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.config.settings import Settings
from oi_surface.method.snow.snowpack import without_film
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.methods import Exact, Pointwise, Solution, Unobserved
from oi_surface.solver.spreading import Targets
from oi_surface.solver.system import System


@dataclass(frozen=True, eq=False)
class Weights:
    """The solved equations, which give the increment at any place."""

    covariance: Covariance  # the statistics that were used
    solution: Solution
    thinnest_snow_m: float  # 0 unless a thin film of snow is to be left out
    carried: Solution | None = None  # with the silent stations too; it gives no error and no score
    carried_stations: int = 0

    def at(self, targets: Targets, background: Floats, with_error: bool) -> tuple[Floats, Floats | None]:
        """The increment B Hᵀ μ and, on request, the analysis error σa. `background` is xb at the targets."""
        increment, error = (self.carried or self.solution).at(targets, with_error and not self.carried)
        if with_error and self.carried:
            error = self.solution.at(targets, with_error)[1]
        return self.without_film(background, increment), error

    def at_stations(self, stations: Stations, with_error: bool) -> tuple[Floats, Floats]:
        """The same at stations. Both are NaN where there is no background, and σa is if it was not asked for."""
        rows = np.flatnonzero(np.isfinite(stations.background))
        increment, error = np.full((2, len(stations)), np.nan)
        if len(rows):
            targets = Targets.scattered(self.covariance.points(stations.take(rows)))
            increment[rows], found = self.at(targets, stations.background[rows], with_error)
            error[rows] = np.nan if found is None else found
        return increment, error

    def without_film(self, background: Floats, increment: Floats) -> Floats:
        return (
            without_film(background, increment, self.thinnest_snow_m) if self.thinnest_snow_m else increment
        )


def solve(
    stations: Stations, covariance: Covariance, settings: Settings, system: System | None = None
) -> Weights:
    """Solve for the used rows. `system` saves the work, if a check has solved for the very same rows."""
    solution: Solution = Unobserved()
    if stations.used.any():
        system, solver = system or covariance.system(stations.take(stations.used)), settings.solver
        solution = Pointwise(system, solver.max_observations) if solver.method == "point" else Exact(system)
    drops_film = settings.variable.snowpack and (
        covariance.growth is not None or settings.always_drops_film or not settings.has_background
    )
    return Weights(covariance, solution, settings.snow.thinnest_m if drops_film else 0.0)
