"""One analysis in memory, from the background and the observations to a `Result`. The science is in `method/`."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from oi_surface.arrays import Floats, Ints
from oi_surface.config import Config
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.io.files.decoding import some
from oi_surface.io.grids.fields import Background, Frame, Terrain, analysis_dataset
from oi_surface.io.stations.sites import sites_from
from oi_surface.io.stations.sources import source_names
from oi_surface.io.stations.station_lists import read_sites
from oi_surface.method.analysis import StationAnalysis, analyse_stations
from oi_surface.method.checks.selection import require_enough, select
from oi_surface.method.checks.sequence import StationLists
from oi_surface.method.feedback import FORMAT, feedback_table, fingerprint, related_stations, summarise
from oi_surface.method.first_guess import FirstGuess, first_guess
from oi_surface.method.memory.records import usual_misfit
from oi_surface.method.operator import add_model
from oi_surface.method.region import region_indexers
from oi_surface.method.snow.cover import COVER_SOURCE, pseudo_observations
from oi_surface.method.stations import Stations
from oi_surface.method.targets import Ground, analyse_grid, analyse_sites, downscale
from oi_surface.method.weights import Weights
from oi_surface.stopwatch import Stopwatch
from oi_surface.text import counted
from oi_surface.times import format_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    """Everything that one analysis reads, in SI units."""

    background: Background
    sources: Sequence[pd.DataFrame]  # of observations, the preferred first
    lists: StationLists = field(default_factory=StationLists)
    members: Floats | None = None  # of an ensemble
    cover: pd.DataFrame | None = None  # satellite snow cover
    related: Sequence[pd.DataFrame] = ()  # the feedback of each entry under `related`
    memory: pd.DataFrame | None = None
    target: Terrain | None = None
    files: Sequence[str] = ()  # that all this was read from


@dataclass(frozen=True, eq=False)
class Solved:
    """What a `Result` keeps, so that it can give the analysis at other places."""

    guess: FirstGuess
    weights: Weights
    settings: Settings
    time: datetime | None

    def on_model_grid(self, with_error: bool = False) -> dict[str, Floats]:
        """The flat fields of the analysis on the background's whole grid, whatever the target is."""
        return analyse_grid(self.guess, self.weights, self.settings, with_error)


@dataclass(frozen=True, repr=False)
class Result:
    """One analysis.

    Attributes
    ----------
    analysis
        The analysed field and its increment on the grid, as in the analysis file.
    feedback
        One row for each observation, which says what became of it.
    summary
        The counts, the scores and the error statistics that were used.
    memory
        What is known of each station, for the next cycle's `memory=`. None unless the config has `memory`.
    """

    analysis: xr.Dataset
    feedback: pd.DataFrame
    summary: dict[str, Any]
    memory: pd.DataFrame | None = None
    solved: Solved | None = field(default=None, compare=False)

    def at(self, sites: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
        """The analysis at some places, made with the same weights as the grid.

        Parameters
        ----------
        sites
            The columns `lat` and `lon` in degrees, and optionally `elevation` in m, `land_fraction`, `station`
            and `name`; or the path of a station list. A site with no elevation stands on the model's ground.

        Returns
        -------
        One row for each site, under the same index, with `station`, `time`, `lat`, `lon`, `elevation`,
        `background`, `analysis` and `error`, and `name` if the sites have names. The values are missing outside
        the background. With a memory, `with_offset` is the analysis plus the amount by which that station
        usually reads above it.
        """
        if (solved := self.solved) is None:
            raise InputError("this Result was not made by `analyse` or `run`, so it has no weights to use")
        if isinstance(sites, str | PathLike):
            sites = read_sites(Path(sites).expanduser())
        places = sites_from(sites)
        table = pd.DataFrame(
            {
                "station": np.where(places.station == "", places.name, places.station),
                "time": np.full(len(places), solved.time, "M8[s]"),
                **{name: getattr(places, name) for name in ("lat", "lon", "elevation")},
                **analyse_sites(places, solved.guess, solved.weights, solved.settings),
            }
        )
        if (places.name != "").any():
            table["name"] = places.name
        if self.memory is not None:
            variable, analysis = solved.settings.variable, table["analysis"].to_numpy()
            offset = variable.shift(analysis, usual_misfit(self.memory, places, self.feedback))
            table["with_offset"] = (analysis + offset).clip(*variable.bounds)
        if len(empty := table[table["analysis"].isna()]):
            first = empty["station"].iloc[0] or f"{empty['lat'].iloc[0]:g}° N, {empty['lon'].iloc[0]:g}° E"
            logger.warning(
                "the background does not cover %s out of %d; the values are missing there. The first is %s",
                *(counted(len(empty), "site"), len(table), some([first])),
            )
        return table.set_axis(sites.index.set_names([None] * sites.index.nlevels))

    def plot(self) -> "Figure":
        """Draw the maps of the background, the analysis, the increment and, if it was made, the error."""
        from oi_surface.errors import require

        require("matplotlib", "report", "`Result.plot`")
        figure: Figure = require("oi_surface.report.result_maps", "report", "`Result.plot`").draw(self)
        return figure

    def __repr__(self) -> str:
        summary = self.summary
        shape = " × ".join(str(size) for dim, size in self.analysis.sizes.items() if dim != "time")
        when = f" at {summary['time']}" if summary.get("time") else ""
        text = f"{summary.get('variable')}{when} on {shape} points"
        text += f", {summary.get('used')} of {counted(summary.get('read', 0), 'observation')} used"
        if (left_out := summary.get("all_leave_one_out_rmse")) is not None:
            unit = f" {self.analysis[summary['variable']].attrs['units']}".removesuffix(" 1")
            text += f", leave-one-out RMSE {left_out:.3g}{unit}, background {summary['all_background_rmse']:.3g}{unit}"
        return f"<Result: {text}>"


def analyse_inputs(inputs: Inputs, config: Config, clock: Stopwatch) -> Result:
    """Correct a background field with observations by optimal interpolation."""
    time = inputs.background.time
    guess, found = analyse_observations(inputs, config, clock)
    require_enough(found.stations, time, config.variable, config.qc.min_observations)

    with clock.stage("spread"):
        frame, target, outside = target_guess(guess, inputs, config)
        fields = analyse_grid(target, found.weights, config.settings, config.output.error)

        feedback = feedback_table(found, config.variable, time)
        statistics = found.weights.covariance.settings()
        summary = {"variable": config.variable, "time": time and format_time(time), **summarise(feedback)}
        if not (config.qc.oi or config.output.leave_one_out or config.adaptive or config.memory):
            feedback = feedback.assign(leave_one_out=np.nan, leave_one_out_error=np.nan)
            summary["leave_one_out_rmse"] = None
        provenance = {
            "oi_surface_format": np.int32(FORMAT),
            "config": json.dumps(recorded_settings(config, time, inputs.lists)),
            "statistics": json.dumps(statistics),
            "inputs": "\n".join(inputs.files),
            **fingerprint(summary),
        }
        if frame is not inputs.background.frame:
            provenance["target"] = "another grid" if inputs.target else "a region"
        analysis = analysis_dataset(frame, time, config.record, fields, provenance)

    summary |= {
        "points_outside": outside,
        "adaptive": config.adaptive,
        "statistics": statistics,
        "format": FORMAT,
        "seconds": clock.seconds,
    }
    return Result(
        analysis, feedback, summary, found.memory, Solved(guess, found.weights, config.settings, time)
    )


def analyse_observations(
    inputs: Inputs, config: Config, clock: Stopwatch
) -> tuple[FirstGuess, StationAnalysis]:
    """The part of the analysis that happens at the stations."""
    time = inputs.background.time
    with clock.stage("departures"):
        path = config.background.path
        origin = path.at(config.time) if path and config.time else path or "the background"
        guess = first_guess(inputs.background, inputs.members, config.settings, str(origin))
        tables = [select(inputs.sources, time, config.selection.window_minutes)]
        if inputs.cover is not None and config.snow.cover:
            tables.append(pseudo_observations(inputs.cover, guess, time, config.snow.cover))
        tables += related_stations(inputs.related, config.variable, time)
        stations = add_model(Stations.joined(tables), guess, config.correlation.land_sea)
    _warn_of_unknown_sources(stations, config)
    return guess, analyse_stations(stations, config.settings, time, inputs.lists, inputs.memory, clock)


def _warn_of_unknown_sources(stations: Stations, config: Config) -> None:
    """A misspelt name of a source would turn its setting off in silence."""
    keys = {
        "memory.correct": config.memory.correct if config.memory else (),
        "errors.correlated": config.errors.correlated,
    }
    for key, names in keys.items():
        known = sorted({*source_names(config.observations), *stations.source} - {""}) if names else []
        for name in (name for name in names if name not in (*known, COVER_SOURCE)):
            logger.warning(
                f"`{key}` names '{name}', which is not among the sources: {some(known, 30) or 'none has a name'}"
            )


def recorded_settings(
    config: Config, time: datetime | None, lists: StationLists, auto: bool = True
) -> dict[str, Any]:
    """Every setting of a cycle, with its time and with the station ids in place of the files that hold them."""
    settings = config.resolved(auto)
    if config.background.path and time:
        settings["time"] = format_time(time)
    settings["selection"] |= {"blacklist": list(lists.blacklist), "trusted": list(lists.trusted)}
    return settings


def target_guess(guess: FirstGuess, inputs: Inputs, config: Config) -> tuple[Frame, FirstGuess, int]:
    """The grid to write, the background on it, and the number of its points that are beyond the background."""
    terrain, region = inputs.target, config.target.region
    whole = frame = terrain.frame if terrain else inputs.background.frame
    points: slice | Ints = slice(None)
    if region:
        indexers = region_indexers(Grid(whole.lat, whole.lon), region)
        if tuple(map(len, indexers)) != whole.shape:
            frame, points = whole.cut(*indexers), np.ravel_multi_index(np.ix_(*indexers), whole.shape).ravel()
    if terrain is None:
        return frame, guess if isinstance(points, slice) else guess.take(frame.grid, points), 0
    fields = (terrain.altitude, terrain.land_fraction, terrain.lake_fraction)
    ground = Ground(frame.grid, *(None if field is None else field.ravel()[points] for field in fields))
    return frame, *downscale(guess, ground, config.settings)
