"""What the page of one cycle shows: the stored outputs, and whatever they lack, made in memory."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config import Config
from oi_surface.config.settings import Settings
from oi_surface.cycle.fallback import FALLBACK, with_background
from oi_surface.cycle.files import output_paths, read_cycle, read_dated_background, read_target
from oi_surface.cycle.in_memory import Inputs, analyse_inputs, target_guess
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.io.grids.backgrounds import read_background, read_ensemble
from oi_surface.io.grids.gridded import FILE_LOCK
from oi_surface.io.products.analyses import has_analysis, open_analysis
from oi_surface.io.products.feedback_file import read_feedback
from oi_surface.io.products.store import names_a_store
from oi_surface.io.stations.sources import source_names
from oi_surface.method.feedback import (
    COLUMNS,
    KIND_COLUMNS,
    fingerprint,
    is_measured,
    stations_of,
    summarise,
)
from oi_surface.method.first_guess import FirstGuess, first_guess
from oi_surface.method.operator import add_background, add_model
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.targets import analyse_grid
from oi_surface.method.verdict.findings import Finding, Level, Verdict
from oi_surface.method.verdict.judging import Evidence, judge, judge_field, largest
from oi_surface.method.verdict.rows import is_outside
from oi_surface.method.verdict.wording import Wording
from oi_surface.method.weights import solve
from oi_surface.report.display import Display, departure
from oi_surface.report.fields import Fields, read_fields
from oi_surface.report.maps import Land
from oi_surface.report.notes import collected_warnings
from oi_surface.stopwatch import Stopwatch

logger = logging.getLogger(__name__)

_METHOD = ("adaptive", "errors", "correlation", "lapse_rate", "qc", "solver")  # a change of these is reported
_SETTLED = ("time", "selection", "ensemble", "related", *_METHOD)  # the keys that the stored file decides
_ROUNDING = 2e-6  # of a difference in the feedback file, which has six decimals


@dataclass(frozen=True)
class CurrentBackground:
    """The background as it is now."""

    guess: FirstGuess  # on its own grid
    target: FirstGuess  # on the grid of the analysis
    land: Land | None

    @classmethod
    def of(cls, guess: FirstGuess, inputs: Inputs, config: Config) -> "CurrentBackground":
        target = inputs.target
        source = target if target and target.land_fraction is not None else inputs.background
        land = None if source.land_fraction is None else (source.frame.grid, source.land_fraction)
        return cls(guess, target_guess(guess, inputs, config)[1], land)


@dataclass(frozen=True)
class Cycle:
    config: Config  # with its time, and the method that made the analysis
    fields: Fields
    feedback: pd.DataFrame  # with all the columns of today's format
    statistics: Covariance  # those that were used
    model: CurrentBackground | None  # None if the background cannot be read any more
    sources: list[str]  # the names of those that should have given observations
    stored: bool  # False: the analysis was made for this page alone
    origin: str  # where the page's contents come from, in a sentence or two
    verdict: Verdict
    earlier: Fields | None = None  # the last stored analysis before this one
    notes: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        return "cycle" if self.stored else "preview"

    @cached_property
    def observations(self) -> pd.DataFrame:
        """The rows that stations measured of this variable."""
        return self.feedback[is_measured(self.feedback)]

    @cached_property
    def display(self) -> Display:
        return Display.of(self.config.record, departure(self.observations))


def gather(config: Config, fresh: bool = False) -> Cycle:
    """Read what the cycle wrote, and make the rest in memory. With `fresh`, nothing stored is read."""
    with collected_warnings() as warnings:
        cycle = _gather(config, fresh)
        earlier = _earlier(cycle.config, cycle.fields.grid)
    feedback = cycle.feedback.assign(
        reason=cycle.feedback["reason"].mask(is_outside(cycle.feedback), "outside")
    )
    notes = tuple(dict.fromkeys([*cycle.notes, *warnings]))
    return replace(cycle, feedback=feedback, earlier=earlier, notes=notes)


def _gather(config: Config, fresh: bool) -> Cycle:
    template = config.output.analysis
    if template is None:
        return _analysed(
            config, "It was analysed in memory for this page, since the config stores no analysis."
        )
    if config.time is None and template.needs_time:
        config = read_dated_background(config)[0]
    why = "--fresh was given"
    if not fresh:
        path = template.at(config.time)
        if config.time is None and names_a_store(path):
            with suppress(InputError):  # a store of one time needs no background
                config = read_dated_background(config)[0]
        why = f"{path.name} does not exist"
        if os.path.exists(path):  # noqa: PTH110, since Path.exists raises in a closed folder
            why = f"{path.name} has no analysis of this time"
            if has_analysis(path, config.time):
                stored, made_with = _read_analysis(path, config)
                if config.time in (None, made_with.time):
                    return _stored_cycle(stored, made_with, config)
                why = f"{path.name} is of another time, {made_with.time or 'unknown'}"
    return _analysed(
        config, f"It was analysed in memory for this page, since {why}. Nothing else was written."
    )


def _analysed(config: Config, origin: str) -> Cycle:
    """The whole cycle in memory. Too few observations stop nothing here, since the verdict is to show that."""
    read = read_cycle(config)
    config, inputs = read.config, read.inputs
    output = config.output.model_copy(update={"error": True, "leave_one_out": True})
    result = analyse_inputs(inputs, config.model_copy(update={"output": output}), Stopwatch(), preview=True)
    found, verdict = read_fields(result.analysis), Verdict.stored(result.analysis.attrs)
    assert found is not None
    assert verdict is not None
    assert result.solved is not None
    model = CurrentBackground.of(result.solved.guess, inputs, config)
    statistics, sources = result.solved.weights.covariance, source_names(config.observations)
    return Cycle(config, found[0], result.feedback, statistics, model, sources, False, origin, verdict)


def _stored_cycle(stored: Fields, made_with: Config, config: Config) -> Cycle:
    if changed := [key for key in _METHOD if getattr(config, key) != getattr(made_with, key)]:
        logger.warning(
            f"The settings of {', '.join(changed)} changed after the analysis was made, in the config or in its "
            "defaults. The page follows the stored settings; --fresh shows what the new ones give."
        )
    config = config.model_copy(update={key: getattr(made_with, key) for key in _SETTLED})
    paths, statistics, notes, rerun = output_paths(config), stored.statistics(config), [], None

    origin, model, again = f"From the stored {paths['analysis'].name}", None, None
    # With these, the feedback and the background do not suffice for the error map.
    is_plain = config.has_background and not (
        config.trend or statistics.anisotropy or (config.memory and config.memory.carry)
    )
    if (feedback := _read_feedback(paths.get("feedback"), stored, config)) is None:
        origin += (
            ". This cycle has no feedback file of its own, so the stations were analysed again in memory."
        )
        try:
            again = _analysed(config, origin)
        except InputError as error:
            raise InputError(
                f"{error}. The report needs it, since the cycle has no `output.feedback`"
            ) from None
        feedback, model, rerun = again.feedback, again.model, again.fields.analysis
    else:
        origin += f" and {paths['feedback'].name}."
        try:
            if not config.has_background or (stored.error is None and not is_plain):
                again = _analysed(config, origin)
            model = (
                again.model
                if again
                else _read_model(with_background(config, int(stored.attrs.get(FALLBACK, 0))))
            )
        except InputError as error:  # forecasts are often deleted sooner than analyses
            notes.append(f"The inputs cannot be read any more: {error}")
    if model and not _same_grid(model.target.grid, stored.grid):
        model = rerun = None
        notes.append("The config now gives another grid than that of the stored analysis.")

    if not set(COLUMNS) <= set(feedback):
        feedback = _from_format_1(feedback, model, statistics, config)
    if stored.error is None and model:
        sigma_a = (
            again.fields.error
            if again and not is_plain
            else _analysis_error(feedback, model, statistics, config)
        )
        stored = replace(stored, error=sigma_a)
        origin += " The error map was computed for this page."
    sources = source_names(made_with.observations)
    services = set(feedback["source"][is_measured(feedback)]) - set(sources)  # that one pattern found
    evidence = Evidence(
        *(config.time, feedback, statistics, stored.analysis, stored.increment),
        guess=model.target if model else None,
        sources=[(name, *services) for name in sources],
        precision=float(stored.attrs.get("precision", 0)),
    )
    verdict = _verdict(stored, evidence, rerun, config.settings)
    return Cycle(
        config, stored, feedback, statistics, model, sources, True, origin, verdict, notes=tuple(notes)
    )


def _verdict(stored: Fields, evidence: Evidence, rerun: Floats | None, settings: Settings) -> Verdict:
    """The cycle's own verdict, if it stored one, and what has gone wrong with its files since."""
    verdict = Verdict.stored(stored.attrs) or judge(evidence, settings)
    findings, wording = verdict.findings, Wording.of(settings.variable, evidence.rows.departure)
    if (field := judge_field(evidence, settings, wording)).level == Level.UNSOUND:
        findings = [field, *(one for one in findings if one.name != field.name)]
    gaps = {}
    if evidence.guess and settings.has_background:
        gaps["The background file differs from the one analysed"] = (
            evidence.guess.background - stored.background
        )
    if rerun is not None:
        gaps["The inputs now give another analysis"] = rerun - stored.analysis
    rounding = 2 * np.finfo(np.float32).eps * abs(largest(stored.analysis))
    for text, gap in gaps.items():
        if (size := abs(largest(gap))) > evidence.margin + rounding:
            findings = [
                Finding("Inputs", Level.DOUBTFUL, f"{text}, by up to {wording.difference(size)}."),
                *findings,
            ]
            break
    return Verdict(findings, verdict.silent)


def _earlier(config: Config, grid: Grid) -> Fields | None:
    """The newest stored analysis of the last two days, if it has this grid."""
    template = config.output.analysis
    if template is None or config.time is None:
        return None
    times = [config.time - timedelta(minutes=step) for step in (*range(5, 180, 5), *range(180, 2881, 30))]
    own = template.at(config.time)
    for time in (time for time in times if names_a_store(own) or template.at(time) != own):
        try:
            if has_analysis(path := template.at(time), time):
                fields = _read_analysis(path, config.model_copy(update={"time": time}))[0]
                if fields.time and fields.time < config.time:
                    return fields if _same_grid(fields.grid, grid) else None
        except InputError as error:
            logger.warning("the change since the last cycle is not shown: %s", error)
            break
    return None


def _read_analysis(path: Path, config: Config) -> tuple[Fields, Config]:
    with FILE_LOCK, open_analysis(path, config.time) as dataset:
        found = read_fields(dataset)
    if found is None or found[1].variable != config.variable:
        raise InputError(
            f"{path}: this is not an analysis of {config.variable} by oi-analyse; make the cycle again, or give --fresh"
        )
    return found


def _read_model(config: Config) -> CurrentBackground:
    background = read_background(wanted := wanted_by(config))
    guess = first_guess(
        background, read_ensemble(config.ensemble, background, wanted, config.snow), config.settings
    )
    return CurrentBackground.of(guess, Inputs(background, (), target=read_target(config)), config)


def _read_feedback(path: Path | None, stored: Fields, config: Config) -> pd.DataFrame | None:
    """The feedback file, unless there is none, or a later cycle or a trial has replaced it."""
    if path is None or not path.exists():
        return None
    table = read_feedback(path)
    window = timedelta(minutes=config.selection.window_minutes, seconds=1)  # the file has whole seconds
    figures = fingerprint(summarise(table))
    same_run = all(abs(stored.attrs.get(key, figure) - figure) < _ROUNDING for key, figure in figures.items())
    other_time = config.time and ((table["time"][is_measured(table)] - config.time).abs() > window).any()
    return table if same_run and not other_time else None


def _from_format_1(
    feedback: pd.DataFrame, model: CurrentBackground | None, statistics: Covariance, config: Config
) -> pd.DataFrame:
    """Add the later columns, as far as the background can still give them."""
    stations = Stations.from_table(feedback)
    if model:
        stations = add_model(stations, model.guess, config.correlation.land_sea)
    usual = config.record.defaults["errors"]["background"]  # stands in for a field that is gone
    return feedback.reindex(columns=[*COLUMNS, *KIND_COLUMNS]).assign(
        name="",
        variable=config.variable,
        bias=0.0,
        own_error=feedback["error"],
        model_value=stations.model_value,
        model_altitude=stations.model_altitude,
        model_land_fraction=stations.model_land_fraction,
        background_error=np.nan_to_num(statistics.background_error(stations), nan=usual),
        leave_one_out=feedback["leave_one_out"].mask(feedback["reason"] == "superob"),  # it was not left out
    )


def _analysis_error(
    feedback: pd.DataFrame, model: CurrentBackground, statistics: Covariance, config: Config
) -> Floats:
    """σa from exactly the observations that were used, whatever has arrived since."""
    rows = feedback[feedback["used"] == 1]
    used = stations_of(rows.assign(own_error=rows["error"]))
    used = add_model(used, model.guess, config.correlation.land_sea)
    used = add_background(used.take(np.isfinite(used.model_value)), config.lapse_rate, config.record)
    # The feedback's `error` has the height term in it already.
    weights = solve(used, replace(statistics, height_error=None), config.settings)
    return analyse_grid(model.target, weights, config.settings, with_error=True)["error"]


def _same_grid(one: Grid, other: Grid) -> bool:
    pairs = ((one.lat, other.lat), (one.lon, other.lon))
    return one.shape == other.shape and all(np.allclose(a, b, atol=1e-3) for a, b in pairs)
