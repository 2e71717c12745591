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
from oi_surface.cycle.files import read_dated_background, read_inputs, read_target
from oi_surface.cycle.in_memory import Inputs, analyse_observations, target_guess
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.io.grids.backgrounds import read_background, read_members
from oi_surface.io.grids.gridded import FILE_LOCK
from oi_surface.io.products.analyses import has_analysis, open_analysis
from oi_surface.io.products.feedback_file import read_feedback
from oi_surface.io.products.outputs import output_paths
from oi_surface.io.products.store import names_a_store
from oi_surface.io.stations.sources import source_names
from oi_surface.method.feedback import (
    COLUMNS,
    KIND_COLUMNS,
    feedback_table,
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
from oi_surface.method.weights import solve
from oi_surface.places import is_placed
from oi_surface.report.display import Display
from oi_surface.report.fields import Fields, read_fields
from oi_surface.report.maps import Land
from oi_surface.report.notes import collected_warnings
from oi_surface.stopwatch import Stopwatch

logger = logging.getLogger(__name__)

_METHOD = ("adaptive", "errors", "correlation", "lapse_rate", "qc", "solver")  # a change of these is reported
_SETTLED = ("time", "selection", "ensemble", "related", *_METHOD)  # the keys that the stored file decides
_ROUNDING = 2e-6  # of a difference in the feedback file, which has six decimals


@dataclass(frozen=True)
class Model:
    """The background as it is now."""

    guess: FirstGuess  # on its own grid
    target: FirstGuess  # on the grid of the analysis
    land: Land | None

    @classmethod
    def of(cls, guess: FirstGuess, inputs: Inputs, config: Config) -> "Model":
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
    model: Model | None  # None if the background cannot be read any more
    sources: list[str]  # the names of those that should have given observations
    stored: bool  # False: the analysis was made for this page alone
    origin: str  # where the page's contents come from, in a sentence or two
    rerun: Floats | None = None  # the analysis that goes with `feedback`, if that is not the stored one
    notes: tuple[str, ...] = ()

    @cached_property
    def observations(self) -> pd.DataFrame:
        """The rows that stations measured of this variable."""
        return self.feedback[is_measured(self.feedback)]

    @cached_property
    def display(self) -> Display:
        return Display.of(self.config.record, self.observations)

    @property
    def has_altitude(self) -> bool | None:
        """Whether the background had an altitude. None if nothing tells."""
        if self.feedback["model_value"].notna().any():
            return bool(self.feedback["model_altitude"].notna().any())
        return self.model.guess.altitude is not None if self.model else None


def gather(config: Config, fresh: bool = False) -> Cycle:
    """Read what the cycle wrote, and make the rest in memory. With `fresh`, nothing stored is read."""
    with collected_warnings() as warnings:
        cycle = _gather(config, fresh)
    notes = tuple(dict.fromkeys([*cycle.notes, *warnings]))
    return replace(cycle, feedback=_with_all_outside(cycle.feedback), notes=notes)


def _gather(config: Config, fresh: bool) -> Cycle:
    template = config.output.analysis
    assert template is not None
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
                why = f"{path.name} is of another time, {made_with.time:%Y-%m-%d %H:%M} UTC"
    return _analysed(
        config, f"It was analysed in memory for this page, since {why}. Nothing else was written."
    )


def _analysed(config: Config, origin: str) -> Cycle:
    """The whole cycle in memory. Too few observations stop nothing here, since the verdict is to show that."""
    config, background = read_dated_background(config)
    inputs = read_inputs(config, background)
    guess, _, found = analyse_observations(inputs, config, Stopwatch())
    model = Model.of(guess, inputs, config)
    made = analyse_grid(model.target, found.weights, config.settings, with_error=True)
    fields = Fields(model.target.grid, made["analysis"], made["increment"], made["error"])
    feedback, sources = feedback_table(found, config.settings, config.time), source_names(config.observations)
    return Cycle(config, fields, feedback, found.weights.covariance, model, sources, False, origin)


def _stored_cycle(stored: Fields, made_with: Config, config: Config) -> Cycle:
    if changed := [key for key in _METHOD if getattr(config, key) != getattr(made_with, key)]:
        logger.warning(
            f"The settings of {', '.join(changed)} changed after the analysis was made, in the config or in its "
            "defaults. The page follows the stored settings; --fresh shows what the new ones give."
        )
    config = config.model_copy(update={key: getattr(made_with, key) for key in _SETTLED})
    paths, statistics, notes, rerun = output_paths(config), stored.statistics(config), [], None

    origin, model = f"From the stored {paths['analysis'].name}", None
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
            model = _read_model(config)
        except InputError as error:  # forecasts are often deleted sooner than analyses
            notes.append(f"The background cannot be read any more: {error}")
    if model and not _same_grid(model.target.grid, stored.grid):
        model = rerun = None
        notes.append("The config now gives another grid than that of the stored analysis.")

    if not set(COLUMNS) <= set(feedback):
        feedback = _from_format_1(feedback, model, statistics, config)
    if stored.error is None and model:
        stored = replace(stored, error=_analysis_error(feedback, model, statistics, config))
        origin += " The error map was computed for this page, with the stored statistics."
    sources = source_names(made_with.observations)
    return Cycle(config, stored, feedback, statistics, model, sources, True, origin, rerun, tuple(notes))


def _read_analysis(path: Path, config: Config) -> tuple[Fields, Config]:
    with FILE_LOCK, open_analysis(path, config.time) as dataset:
        found = read_fields(dataset)
    if found is None or found[1].variable != config.variable:
        raise InputError(
            f"{path}: this is not an analysis of {config.variable} by oi-analyse; make the cycle again, or give --fresh"
        )
    return found


def _read_model(config: Config) -> Model:
    background = read_background(config)
    guess = first_guess(background, read_members(config, background), config.settings)
    return Model.of(guess, Inputs(background, (), target=read_target(config)), config)


def _read_feedback(path: Path | None, stored: Fields, config: Config) -> pd.DataFrame | None:
    """The feedback file, unless there is none, or a later cycle or a trial has replaced it."""
    if path is None or not path.exists():
        return None
    table = read_feedback(path)
    assert config.time is not None
    window = timedelta(minutes=config.selection.window_minutes, seconds=1)  # the file has whole seconds
    figures = fingerprint(summarise(table))
    same_run = all(abs(stored.attrs.get(key, figure) - figure) < _ROUNDING for key, figure in figures.items())
    other_time = ((table["time"][is_measured(table)] - config.time).abs() > window).any()
    return table if same_run and not other_time else None


def _from_format_1(
    feedback: pd.DataFrame, model: Model | None, statistics: Covariance, config: Config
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


def _analysis_error(feedback: pd.DataFrame, model: Model, statistics: Covariance, config: Config) -> Floats:
    """σa from exactly the observations that were used, whatever has arrived since."""
    rows = feedback[feedback["used"] == 1]
    used = stations_of(rows.assign(own_error=rows["error"]))
    used = add_model(used, model.guess, config.correlation.land_sea)
    used = add_background(used.take(np.isfinite(used.model_value)), config.lapse_rate, config.record)
    # The feedback's `error` has the height term in it already.
    weights = solve(used, replace(statistics, height_error=None), config.settings)
    return analyse_grid(model.target, weights, config.settings, with_error=True)["error"]


def _with_all_outside(feedback: pd.DataFrame) -> pd.DataFrame:
    """A station outside the grid says nothing about the cycle, even if it has an earlier reason, such as `gross`."""
    beyond = feedback[["background", "model_land_fraction"]].isna().all(axis=1)
    beyond &= is_placed(feedback["lat"], feedback["lon"]) & (feedback["reason"] != "no_background")
    return feedback.assign(reason=feedback["reason"].mask(beyond & (feedback["used"] == 0), "outside"))


def _same_grid(one: Grid, other: Grid) -> bool:
    pairs = ((one.lat, other.lat), (one.lon, other.lon))
    return one.shape == other.shape and all(np.allclose(a, b, atol=1e-3) for a, b in pairs)
