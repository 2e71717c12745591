"""The analysis at the stations: select → estimate the errors → check → thin → solve.

    xa = xb + B Hᵀ μ,    (H B Hᵀ + R) μ = y − H(xb)

The cycle, `verify` and the report all call `analyse_stations`, so they cannot disagree.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats, Ints
from oi_surface.config import Config
from oi_surface.config.schema import SolverConfig
from oi_surface.errors import ConfigError
from oi_surface.method.checks.thinning import merge_superobs, thin
from oi_surface.method.checks.tolerances import Expectation, Solved, check_background, check_gross, check_oi
from oi_surface.method.identity import is_listed, reject_duplicates
from oi_surface.method.memory.offsets import measure_offsets
from oi_surface.method.memory.records import Memory
from oi_surface.method.operator import add_background
from oi_surface.method.snow.snowpack import without_film
from oi_surface.method.stations import COVER_SOURCE, Stations, filled
from oi_surface.method.statistics.adaptive import adapt, warn_if_unexpected
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.places import is_placed
from oi_surface.solver.methods import Exact, Pointwise, Solution, Unobserved
from oi_surface.solver.spreading import Targets
from oi_surface.stopwatch import Stopwatch

COVER_ERROR_RATIO = 2.0  # a pseudo-observation's error over a station's, where errors grow with depth


@dataclass(frozen=True)
class StationLists:
    """The ids of `selection.blacklist` and `selection.trusted`, which a config may keep in files."""

    blacklist: Collection[str] = ()
    trusted: Collection[str] = ()


@dataclass(frozen=True, eq=False)
class Weights:
    """The solved equations, which give the increment at any place."""

    covariance: Covariance  # the statistics that were used
    solution: Solution
    thinnest_snow_m: float  # 0 unless a thin film of snow is to be left out

    def at(self, targets: Targets, background: Floats, with_error: bool) -> tuple[Floats, Floats | None]:
        """The increment B Hᵀ μ and, on request, the analysis error σa. `background` is xb at the targets."""
        increment, error = self.solution.at(targets, with_error)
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


@dataclass(frozen=True, eq=False)
class StationAnalysis:
    """What became of each observation. The arrays have a value for each row of `stations`."""

    stations: Stations
    weights: Weights
    analysis: Floats
    leave_one_out: Floats  # the analysis without this observation
    leave_one_out_error: Floats  # the expected size of value − leave_one_out
    memory: pd.DataFrame | None  # for the next cycle


def analyse_stations(
    stations: Stations,
    config: Config,
    time: datetime | None,
    lists: StationLists,
    memory: pd.DataFrame | None = None,
    clock: Stopwatch | None = None,
) -> StationAnalysis:
    """Check one cycle's observations, and solve for their weights.

    Parameters
    ----------
    stations
        The observations of the time window, each with the model's values at its position: see `add_model`.
        Pseudo-observations and those of related variables may be among them, and are not checked.
    time
        The analysis time, which may be unknown if there is no memory.
    memory
        The memory of an earlier cycle. It is used if the config has the section `memory`.
    """
    clock, variable, qc = clock or Stopwatch(), config.record, config.qc
    with clock.stage("departures"):
        stations = add_background(stations, config.lapse_rate, variable)
        stations, added = (
            stations.take(stations.measured),
            _reject_unplaced(stations.take(~stations.measured)),
        )
        stations = _select(stations, config, time, lists)
        covariance = _without_absent_terms(Covariance.of(config), Stations.joined([stations, added]))

    with clock.stage("checks"):
        records, expected = None, Expectation.of_strangers(len(stations))
        if config.memory:
            if time is None:
                raise ConfigError(
                    "`memory` needs the analysis time, and the background has none; give `time`"
                )
            records = Memory.recall(memory, stations, variable, time)
            corrected = np.isin(stations.source, config.memory.correct) & ~stations.trusted
            bias = np.where(corrected, records.offsets(), 0.0)
            stations = replace(stations, bias=bias, departure=stations.departure - bias)
            expected = records.expectation(bias)
        if config.adaptive:
            covariance = adapt(stations, covariance, config)
        else:
            warn_if_unexpected(stations, covariance, variable)
        if records:
            stations = stations.reject(
                records.stuck(stations, covariance.sigma_o) & ~stations.trusted, "stuck"
            )
        checked = check_background(stations, covariance, qc, expected)
        checked, solved = check_oi(checked, covariance, qc, expected)
        stations = thin(checked, covariance, config.selection.thin_km)
        stations, mean_row = merge_superobs(stations, covariance, config.selection.superob_km)
        stations = Stations.joined([stations, _with_cover_error(added, covariance, config)])

    with clock.stage("solve"):
        weights = solve(stations, covariance, config, solved)
        analysis, left_out, left_out_error = _estimates(stations, weights, mean_row)
        if records:
            own = slice(len(checked))
            offsets = measure_offsets(checked, corrected, covariance)
            memory = records.updated(checked, left_out[own], left_out_error[own], offsets)
    return StationAnalysis(stations, weights, analysis, left_out, left_out_error, memory if records else None)


def solve(
    stations: Stations, covariance: Covariance, config: Config, solved: Solved | None = None
) -> Weights:
    """Solve for the used rows. `solved` saves the work if it is the system of the very same rows."""
    rows = np.flatnonzero(stations.used)
    solution: Solution = Unobserved()
    if len(rows):
        reusable = solved and np.array_equal(solved.rows, rows)
        system = solved.system if solved and reusable else covariance.system(stations.take(rows))
        solver: SolverConfig = config.solver
        solution = Pointwise(system, solver.max_observations) if solver.method == "point" else Exact(system)
    drops_film = config.record.snowpack and (covariance.growth is not None or config.gives("snow.thinnest_m"))
    return Weights(covariance, solution, config.snow.thinnest_m if drops_film else 0.0)


def _select(stations: Stations, config: Config, time: datetime | None, lists: StationLists) -> Stations:
    """Reject what cannot take part, whatever the error statistics are."""
    stations = replace(stations, trusted=is_listed(stations, lists.trusted))
    stations = stations.reject(stations.superseded, "duplicate")
    stations = stations.reject(~is_placed(stations.lat, stations.lon), "no_position")
    stations = stations.reject(is_listed(stations, lists.blacklist) & ~stations.trusted, "blacklist")
    stations = check_gross(stations, config.qc.gross)
    stations = _reject_unplaced(reject_duplicates(stations, time))
    too_far = np.abs(stations.above_model) > (config.qc.max_height_difference_m or np.inf)
    return stations.reject(too_far & ~stations.trusted, "height")


def _reject_unplaced(stations: Stations) -> Stations:
    return stations.reject(~stations.inside, "outside").reject(
        np.isnan(stations.model_value), "no_background"
    )


def _without_absent_terms(covariance: Covariance, stations: Stations) -> Covariance:
    """Turn off the terms whose field the model lacks, so that the summary does not name them."""
    if np.isnan(stations.model_altitude).all():
        covariance = replace(covariance, vertical_m=None)
    return (
        replace(covariance, land_sea="none") if np.isnan(stations.model_land_fraction).all() else covariance
    )


def _with_cover_error(added: Stations, covariance: Covariance, config: Config) -> Stations:
    if not (cover := config.snow.cover):
        return added
    follows_stations = covariance.growth is not None and not config.gives("snow.cover.error")
    error = COVER_ERROR_RATIO * covariance.observation_error(added) if follows_stations else cover.error
    return replace(added, source_error=np.where(added.source == COVER_SOURCE, error, added.source_error))


def _estimates(stations: Stations, weights: Weights, mean_row: Ints) -> tuple[Floats, Floats, Floats]:
    """The analysis at each station, the analysis without it, and the expected size of the misfit to that."""
    used, background = stations.used, stations.background
    merged = stations.has_reason("superob")
    unused = ~used & ~merged
    increment, sigma_a = np.full((2, len(stations)), np.nan)
    increment[~unused] = weights.at_stations(stations.take(~unused), with_error=False)[0]
    increment[unused], sigma_a[unused] = weights.at_stations(stations.take(unused), with_error=True)

    # An unused observation is left out already. A merged one is left out together with its whole group.
    sigma_o = weights.covariance.observation_error(stations)
    left_out = filled(increment, used, weights.solution.left_out())
    variance = filled(sigma_a**2 + sigma_o**2, used, weights.solution.left_out_variance())
    left_out[merged] = left_out[mean_row]
    variance[merged] = variance[mean_row] - sigma_o[mean_row] ** 2 + sigma_o[merged] ** 2
    return background + increment, background + weights.without_film(background, left_out), np.sqrt(variance)
