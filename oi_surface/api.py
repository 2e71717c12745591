"""The Python API. Each function does what a command does, with the same code."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from oi_surface.config import Config, load_config, parse_config
from oi_surface.config.grid_keys import CoverConfig, EnsembleConfig
from oi_surface.config.loading import refuse_keys_of_a_background, require_paths
from oi_surface.config.method_keys import MemoryConfig
from oi_surface.cycle.files import make_cycle, read_station_lists
from oi_surface.cycle.in_memory import Inputs, analyse_inputs
from oi_surface.cycle.no_background import blank_background
from oi_surface.cycle.result import Result
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.grids.backgrounds import members_of
from oi_surface.io.grids.cover_points import cover_points
from oi_surface.io.grids.decoded import decoded_dataset
from oi_surface.io.grids.fields import Background, extract_background, extract_terrain
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.io.products.memory_file import checked_memory
from oi_surface.io.stations.dataframe import from_dataframe
from oi_surface.io.stations.reading import read_observations
from oi_surface.solver.threads import using_threads
from oi_surface.stopwatch import Stopwatch
from oi_surface.times import parse_time

if TYPE_CHECKING:
    from oi_surface.evaluate.verification.scores import Figures

__all__ = ["Result", "analyse", "open_background", "read_observations", "run", "tune", "verify"]

FileName = str | PathLike[str]
Settings = Mapping[str, Any] | FileName  # a mapping shaped like the YAML file, or that file's path
Table = FileName | pd.DataFrame | Result


def analyse(
    background: xr.Dataset | None,
    observations: pd.DataFrame,
    config: Settings,
    *,
    time: datetime | str | None = None,
    ensemble: xr.Dataset | Sequence[xr.Dataset] | None = None,
    snow_cover: xr.Dataset | pd.DataFrame | None = None,
    threads: int | None = None,
    target: xr.Dataset | None = None,
    memory: pd.DataFrame | None = None,
    related: Result | Sequence[Result | pd.DataFrame] = (),
) -> Result:
    """Correct a background field with observations by optimal interpolation. Nothing is written.

    Parameters
    ----------
    background
        The model's field, with its altitude and land fraction if it has them. See `open_background`.
        With None, the analysis is made from the stations alone: on the `target`, or else at the stations.
    observations
        One row for each observation, with `lat`, `lon`, and `value` or the variable's name, and optionally
        `station`, `time`, `elevation`, `error` and `source`. See `read_observations`.
    config
        A mapping shaped like the YAML file, such as `{"variable": "t2m", "adaptive": True}`, or the path of such
        a file. Of the file's paths, only `background.static_path` and the lists under `selection` are read.
    time
        The analysis time in UTC. The default is the config's, or else the background's only time.
    ensemble
        The members of an ensemble, in one Dataset or in one each.
    snow_cover
        A satellite product, as a grid or as points with `lat`, `lon` and `snow_cover`.
    threads
        How many threads to use. The default is all cores.
    target
        Another grid to make the analysis on, with its altitude and, if it has one, its land fraction.
    memory
        The `memory` of the previous cycle's result.
    related
        The result of another variable for each entry under the config's `related`, in the same order.

    Returns
    -------
    The analysis on the grid, what became of each observation, and the scores. `Result.at` gives sites.

    Raises
    ------
    OIError
        One of its subclasses, with a message that names the cause.
    """
    others = [related] if isinstance(related, Result | pd.DataFrame) else list(related)
    settings = _config(config, time, has_background=background is not None)
    if isinstance(config, Mapping):
        for key in ("blacklist", "trusted"):
            if not isinstance(getattr(settings.selection, key), tuple):
                raise ConfigError(f"`selection.{key}`: in memory, give a list of station ids and not a file")
    _require_inputs(settings, ensemble is not None, snow_cover is not None, target is not None, len(others))
    settings = _with_sections(settings, ensemble is not None, snow_cover is not None, memory is not None)
    refuse_keys_of_a_background(settings, "config")
    clock, names = Stopwatch(), settings.target
    with using_threads(threads):
        with clock.stage("read"):
            with_static = isinstance(config, str | PathLike)
            model = None if background is None else _background(background, settings, with_static)
            variable, cover = settings.record, settings.snow.cover
            table = from_dataframe(
                observations, variable, settings.qc.gross, settings.observations, settings.trend
            )
            fields = (names.altitude, names.land_fraction, names.lake_fraction)
            terrain = (
                None if target is None else extract_terrain(target, *fields, settings.trend, names.units)
            )
            model = model or blank_background(settings, [table], terrain)
            members = [ensemble] if isinstance(ensemble, xr.Dataset) else ensemble
            inputs = Inputs(
                model,
                [table],
                read_station_lists(settings.model_copy(update={"time": model.time})),
                None if members is None else members_of(members, model, wanted_by(settings), settings.snow),
                None
                if snow_cover is None or cover is None
                else cover_points(snow_cover, model.frame.grid, model.time, cover),
                [other.feedback if isinstance(other, Result) else other for other in others],
                None if memory is None else checked_memory(memory, settings.variable, "memory"),
                terrain,
            )
        return analyse_inputs(inputs, settings, clock)


def run(config: Settings, time: datetime | str | None = None, *, threads: int | None = None) -> Result:
    """Make one cycle from files to files, as `oi-analyse --config` does.

    Parameters
    ----------
    config
        The path of a YAML file, or a mapping shaped like one, whose paths are relative to the working directory.
    time
        The analysis time in UTC. The default is the config's, or else the background's only time.
    threads
        How many threads to use. The default is all cores.

    Returns
    -------
    The analysis, the feedback and the summary that were written.
    """
    settings = _config(config, time)
    require_paths(settings, "config" if isinstance(config, Mapping) else config)
    with using_threads(threads):
        return make_cycle(
            settings, protected=[Path(config).expanduser()] if isinstance(config, str | PathLike) else []
        )[0]


def open_background(path: FileName) -> xr.Dataset:
    """Open a NetCDF, GRIB or Zarr file with the command's readers, as a background, a target or an ensemble.

    The values are unpacked and the times are decoded, so `sel` and `plot` work. Units and names stay as they are
    in the file, and `analyse` converts them. A file of over 256 MiB is read only as its fields are used.
    """
    return decoded_dataset(Path(path).expanduser())


def tune(tables: Table | Sequence[Table], config: Settings) -> dict[str, Any]:
    """Estimate the errors and correlations from the departures of many cycles, as `oi-analyse tune` does.

    Parameters
    ----------
    tables
        Feedback tables or station series: paths, glob patterns, DataFrames or results.
    config
        The present settings, as a mapping or the path of a YAML file.

    Returns
    -------
    The config with the estimated `errors` and `correlation`, ready for `analyse` or `run`.
    """
    from oi_surface.evaluate.tuning.proposal import propose_from_tables
    from oi_surface.evaluate.tuning.tuned_config import tuned_settings

    settings = _config(config)
    return tuned_settings(settings, propose_from_tables(_tables(tables), settings), Path.cwd())


def verify(tables: Table | Sequence[Table], config: Settings | None = None) -> "Figures":
    """Score past analyses and find suspect stations, as `oi-analyse verify --json` does.

    Parameters
    ----------
    tables
        Feedback tables or station series: paths, glob patterns, DataFrames or results.
    config
        If it is given, each cycle is analysed again at the stations with these settings.

    Returns
    -------
    The scores and the suspect stations, as a mapping with the keys of the JSON file.
    """
    from oi_surface.evaluate.verification.replay import verified_table
    from oi_surface.evaluate.verification.scores import figures_of

    settings = None if config is None else _config(config)
    return figures_of(verified_table(_tables(tables), settings))


def _config(
    config: Settings, time: datetime | str | None = None, has_background: bool | None = None
) -> Config:
    if isinstance(config, str | PathLike):
        settings = load_config(Path(config).expanduser(), needs_paths=False, has_background=has_background)
    else:
        settings = parse_config(config, has_background=has_background)
    try:
        return settings if time is None else settings.model_copy(update={"time": parse_time(time)})
    except ValueError as error:
        raise ConfigError(f"time: {error}") from None


def _background(dataset: xr.Dataset, config: Config, with_static: bool) -> Background:
    """The background in arrays of its own, so that `Result.at` stays right when the caller changes the dataset."""
    with ExitStack() as files:
        static = []
        for template in config.background.static_path if with_static else ():
            files.enter_context(FILE_LOCK)
            static.append(files.enter_context(open_fields(template.at(config.time))))
        model = extract_background(dataset, wanted_by(config), static)
    copies: dict[str, Any] = {
        name: one.copy() for name, one in vars(model).items() if isinstance(one, np.ndarray)
    }
    return replace(model, **copies)


def _tables(tables: Table | Sequence[Table]) -> list[Path | pd.DataFrame]:
    found: list[Path | pd.DataFrame] = []
    for table in [tables] if isinstance(tables, str | PathLike | pd.DataFrame | Result) else tables:
        if isinstance(table, str | PathLike):
            path = Path(table).expanduser()
            matches = (
                [] if path.exists() else sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor))))
            )
            found += matches or [path]
        else:
            found.append(table.feedback if isinstance(table, Result) else table)
    if not found:
        raise InputError("no tables were given; pass feedback files, DataFrames or results")
    return found


def _require_inputs(
    config: Config, has_ensemble: bool, has_cover: bool, has_target: bool, related: int
) -> None:
    """A section of the config whose input was not passed is an error."""
    if config.ensemble and config.ensemble.weight and not has_ensemble:
        raise ConfigError("config: `ensemble` is set, but no members were given; pass them as ensemble=")
    if config.snow.cover and not config.snow.cover.optional and not has_cover:
        raise ConfigError("config: `snow.cover` is set, but no product was given; pass it as snow_cover=")
    if has_cover and not config.record.snowpack:
        raise ConfigError(f"snow_cover= applies to snow depth, and this config analyses {config.variable}")
    if config.target.path and not has_target:
        raise ConfigError("config: `target.path` is set, but no grid was given; pass it as target=")
    if related != len(config.related):
        raise ConfigError(
            f"config: the number of entries under `related` is {len(config.related)}, and that of the results in "
            f"related= is {related}; give a result and a `correlation` for each related variable"
        )


def _with_sections(config: Config, has_ensemble: bool, has_cover: bool, has_memory: bool) -> Config:
    """The config with a section of defaults for each input that was passed and has none."""
    cover = config.snow.cover or (CoverConfig() if has_cover else None)
    sections = {
        "ensemble": config.ensemble or (EnsembleConfig() if has_ensemble else None),
        "memory": config.memory or (MemoryConfig() if has_memory else None),
        "snow": config.snow.model_copy(update={"cover": cover}),
    }
    return config.model_copy(update=sections)
