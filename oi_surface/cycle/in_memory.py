"""One analysis in memory, from the background and the observations to a `Result`. The science is in `method/`."""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats, Ints
from oi_surface.config import Config
from oi_surface.config.settings import Settings
from oi_surface.cycle.result import Result, Solved
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.io.files.decoding import some
from oi_surface.io.grids.fields import Background, Frame, Terrain, analysis_dataset
from oi_surface.io.stations.sources import source_names
from oi_surface.method.analysis import StationAnalysis, analyse_stations
from oi_surface.method.checks.plausibility import background_doubts
from oi_surface.method.checks.selection import near_misses, require_enough, select, why_none
from oi_surface.method.checks.sequence import StationLists
from oi_surface.method.feedback import FORMAT, feedback_table, fingerprint, related_stations, summarise
from oi_surface.method.first_guess import FirstGuess, covariate_rows, first_guess
from oi_surface.method.placing import Placing
from oi_surface.method.region import region_indexers
from oi_surface.method.snow.cover import COVER_SOURCE, pseudo_observations
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.observed_range import ObservedRange
from oi_surface.method.targets import Ground, analyse_grid, downscale, with_trend
from oi_surface.method.verdict.findings import Finding, Verdict
from oi_surface.method.verdict.judging import Evidence, judge
from oi_surface.method.verdict.network import names_by_source
from oi_surface.stopwatch import Stopwatch
from oi_surface.times import format_time

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Inputs:
    """Everything that one analysis reads, in SI units."""

    background: Background  # without one, `blank_background` gives the places to analyse
    sources: Sequence[pd.DataFrame]  # of observations, the preferred first
    lists: StationLists = field(default_factory=StationLists)
    members: Floats | None = None  # of an ensemble
    cover: pd.DataFrame | None = None  # satellite snow cover
    related: Sequence[pd.DataFrame] = ()  # the feedback of each entry under `related`
    memory: pd.DataFrame | None = None
    target: Terrain | None = None
    sites: pd.DataFrame | None = None  # only if the analysis is made at them
    files: Sequence[str] = ()  # that all this was read from
    findings: Sequence[Finding] = ()  # for the verdict, such as a late background


def analyse_inputs(inputs: Inputs, config: Config, clock: Stopwatch, preview: bool = False) -> Result:
    """Correct a background field with observations by optimal interpolation.

    A `preview` is for a page that shows the verdict. It goes on with too few observations, and logs no finding.
    """
    time, settings = inputs.background.time, config.settings
    guess, place, found = analyse_observations(inputs, config, clock)
    require_enough(found.stations, config.variable, 0 if preview else config.qc.min_observations)

    with clock.stage("spread"):
        frame, target, outside = target_guess(guess, inputs, config)
        weights, covariance = found.weights, found.weights.covariance
        if covariance.trend:
            covariance.trend.warn_of_targets(target, target.analysed)
        is_cycled = bool(config.background.lag and config.memory and config.memory.carry)  # the next needs σa
        fields = analyse_grid(target, weights, settings, config.output.error or is_cycled)

        feedback = feedback_table(found, settings, time)
        verdict = _verdict(inputs, settings, found, feedback, fields, target)
        summary = {
            "variable": config.variable,
            "time": time and format_time(time),
            **summarise(feedback),
            "points_outside": outside,
            "adaptive": config.adaptive,
            "statistics": covariance.reported(getattr(weights.solution, "system", None)),
            "format": FORMAT,
            "seconds": clock.seconds,
            "verdict": verdict.summary(),
            "carried": weights.carried_stations,
        }
        if not (config.qc.oi or config.output.leave_one_out or config.adaptive or config.memory):
            feedback = feedback.assign(leave_one_out=np.nan, leave_one_out_error=np.nan)
            summary["leave_one_out_rmse"] = None
        provenance = _provenance(inputs, config, summary, frame) | verdict.attributes()
        analysis = analysis_dataset(frame, time, config.record, fields, provenance)

    if not preview:
        verdict.warn(config.variable)
    left_out = found.estimates.leave_one_out, found.estimates.leave_one_out_error
    observed = ObservedRange.of(found.stations, *left_out, config.record)
    solved = Solved(
        with_trend(guess, weights), place, weights, observed, settings, time, target, found.stations
    )
    return Result(analysis, feedback, summary, found.memory, solved)


def _verdict(
    inputs: Inputs,
    settings: Settings,
    found: StationAnalysis,
    feedback: pd.DataFrame,
    fields: dict[str, Floats],
    target: FirstGuess,
) -> Verdict:
    time, window = inputs.background.time, settings.selection.window_minutes
    evidence = Evidence(
        *(time, feedback, found.weights.covariance, fields["analysis"], fields["increment"], target),
        sources=names_by_source(inputs.sources),
        usual=found.usual,
        near_misses=near_misses(inputs.sources, found.stations, time, window),
        why_none=lambda: why_none(inputs.sources, time, window),
    )
    return judge(evidence, settings, inputs.findings)


def _provenance(inputs: Inputs, config: Config, summary: dict[str, Any], frame: Frame) -> dict[str, Any]:
    """The attributes of the analysis that say how it was made."""
    attributes = {
        "oi_surface_format": np.int32(FORMAT),
        "config": json.dumps(recorded_settings(config, inputs.background.time, inputs.lists)),
        "statistics": json.dumps(summary["statistics"]),
        "inputs": "\n".join(inputs.files),
        **fingerprint(summary),
    }
    if frame is not inputs.background.frame:
        attributes["target"] = "another grid" if inputs.target and config.has_background else "a region"
    return attributes


def analyse_observations(
    inputs: Inputs, config: Config, clock: Stopwatch
) -> tuple[FirstGuess, Placing, StationAnalysis]:
    """The part of the analysis that happens at the stations."""
    time = inputs.background.time
    with clock.stage("departures"):
        path = config.background.path
        origin = path.at(config.time) if path and config.time else path or "the background"
        guess = first_guess(inputs.background, inputs.members, config.settings, str(origin))
        tables = [select(inputs.sources, time, config.selection.window_minutes, config.trend)]
        if not (config.has_background or len(tables[0])):
            why = why_none(inputs.sources, time, config.selection.window_minutes)
            raise InputError(
                f"there is no background and no usable observation, so nothing to analyse: {why}"
            )
        if inputs.cover is not None and config.snow.cover:
            tables.append(pseudo_observations(inputs.cover, guess, time, config.snow.cover))
        tables += related_stations(inputs.related, config.variable, time)
        place = _placing(guess, inputs, config)
        stations = place(Stations.joined(tables))
        place = replace(place, neighbours=stations)
        for doubt in background_doubts(guess, stations) if config.has_background else ():
            logger.warning("%s %s", origin, doubt)
    _warn_of_unknown_sources(stations, config)
    return (
        guess,
        place,
        analyse_stations(stations, config.settings, time, inputs.lists, inputs.memory, clock, place),
    )


def _placing(guess: FirstGuess, inputs: Inputs, config: Config) -> Placing:
    """How a station gets the model's values and its covariates. A covariate that no input has is an error."""
    files = [one for one in (inputs.target, inputs.background if config.has_background else None) if one]
    for name in config.trend:
        if not any(name in one.covariates for one in files) and not any(
            name in one for one in inputs.sources
        ):
            raise InputError(
                f"`trend` names '{name}', which is no field of the target or the background, and no column of "
                "the observations; check its spelling with `oi-analyse check`, or remove it. In Python, "
                "`read_observations` keeps the columns that its `trend` names"
            )
    grids = tuple(
        (one.frame.grid, covariate_rows(one.covariates, config.trend, one.frame.grid)) for one in files
    )
    model, terrain = (guess, None) if config.has_background else (None, guess if inputs.target else None)
    return Placing(model, terrain, config.correlation.land_sea, grids)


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
    if (config.background.path or not config.has_background) and time:
        settings["time"] = format_time(time)
    settings["selection"] |= {"blacklist": list(lists.blacklist), "trusted": list(lists.trusted)}
    return settings


def target_guess(guess: FirstGuess, inputs: Inputs, config: Config) -> tuple[Frame, FirstGuess, int]:
    """The grid to write, the background on it, and the number of its points that are beyond the background."""
    terrain, region = inputs.target if config.has_background else None, config.target.region
    whole = frame = terrain.frame if terrain else inputs.background.frame
    points: slice | Ints = slice(None)
    if region:
        indexers = region_indexers(Grid(whole.lat, whole.lon), region)
        if tuple(map(len, indexers)) != whole.shape:
            frame, points = whole.cut(*indexers), np.ravel_multi_index(np.ix_(*indexers), whole.shape).ravel()
    if terrain is None:
        return frame, guess if isinstance(points, slice) else guess.take(frame.grid, points), 0
    fields = (terrain.altitude, terrain.land_fraction, terrain.lake_fraction)
    covariates = covariate_rows(terrain.covariates, config.trend, whole.grid)[:, points]
    altitude, land, lake = (None if field is None else field.ravel()[points] for field in fields)
    ground = Ground(frame.grid, altitude, land, lake, covariates)
    return frame, *downscale(guess, ground, config.settings)
