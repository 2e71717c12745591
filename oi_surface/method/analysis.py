"""The analysis at the stations: select → estimate the errors → check → thin → solve.

    xa = xb + B Hᵀ μ,    (H B Hᵀ + R) μ = y − H(xb)

The cycle, `verify` and the report all call `analyse_stations`, so they cannot disagree.
"""

from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from oi_surface.config.settings import Settings
from oi_surface.method.checks.common import Screening
from oi_surface.method.checks.sequence import StationLists, admit, admit_added, run_checks
from oi_surface.method.checks.thinning import merge_superobs
from oi_surface.method.left_out import Estimates, estimates
from oi_surface.method.memory.past import AddModel, recall
from oi_surface.method.operator import add_background
from oi_surface.method.snow.cover import with_cover_error
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.adaptive import statistics_for
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.extremes import with_support
from oi_surface.method.weights import Weights, solve
from oi_surface.stopwatch import Stopwatch


@dataclass(frozen=True, eq=False)
class StationAnalysis:
    """What became of each observation."""

    stations: Stations  # the stations' own rows in their order, and then those that the analysis added
    weights: Weights
    estimates: Estimates
    memory: pd.DataFrame | None  # for the next cycle
    usual: pd.DataFrame | None  # the stations that usually report at this hour, if the memory knows them


def analyse_stations(
    stations: Stations,
    settings: Settings,
    time: datetime | None,
    lists: StationLists,
    memory: pd.DataFrame | None = None,
    clock: Stopwatch | None = None,
    add_model: AddModel | None = None,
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
    add_model
        Gives other places the model's values. `memory.carry` needs it for the stations that are silent.
    """
    clock, merged_km = clock or Stopwatch(), settings.selection.superob_km
    with clock.stage("departures"):
        rows = add_background(stations, settings.lapse_rate, settings.variable)
        stations = admit(rows.take(rows.measured), settings, time, lists)
        stated = Covariance.of(settings).without_absent_terms(rows).among(stations)
        stations = stated.with_background(stations)
        added = admit_added(stated.with_background(rows.take(~rows.measured)), settings.variable)

    with clock.stage("checks"):
        past = recall(memory, stations, settings, time)
        stations = with_support(past.stations, settings)
        covariance = statistics_for(stations, stated, settings, past.statistics)
        checked = run_checks(Screening(stations, covariance, settings, past))
        rows = Stations.joined([checked.stations, with_cover_error(added, covariance, settings.cover_error)])
        rows = merge_superobs(rows, covariance, merged_km)

    with clock.stage("solve"):
        weights = solve(rows, covariance, settings, checked.system if len(rows) == len(stations) else None)
        weights, past = checked.past.carrying(weights, rows, lists, add_model)
        found = estimates(rows, weights, merged_km)
        own = slice(len(stations))
        learnt = past.learn(
            checked.stations, covariance, found.leave_one_out[own], found.leave_one_out_error[own]
        )
        found.leave_one_out[own] -= past.owed(checked.stations, covariance)
    return StationAnalysis(rows, weights, found, learnt.memory, learnt.usual)
