"""`analyse`: the analysis of inputs that a program holds in memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from oi_surface.analysis import Inputs, Result, analyse_inputs, members_of
from oi_surface.config import Config, parse_config
from oi_surface.config.schema import CoverConfig, EnsembleConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.feedback import Stopwatch
from oi_surface.fields import extract_background
from oi_surface.io.table.names import heading
from oi_surface.observations.table import from_dataframe
from oi_surface.snow.cover import cover_points
from oi_surface.solver.threads import using_threads


def analyse(
    background: xr.Dataset,
    observations: pd.DataFrame,
    config: Mapping[str, Any],
    *,
    ensemble: xr.Dataset | Sequence[xr.Dataset] | None = None,
    snow_cover: xr.Dataset | pd.DataFrame | None = None,
    threads: int | None = None,
) -> Result:
    """Analyse one variable in memory, touching no file.

    `observations` has the columns of an observation file, in SI units, and `config` is shaped like the YAML file,
    with the paths left out. A failure raises a subclass of `OIError`.
    """
    settings = _fitted(parse_config(config), ensemble is not None, snow_cover is not None)
    clock = Stopwatch()
    with using_threads(threads):
        with clock.stage("read"):
            first_guess = extract_background(background, settings)
            members = cover = None
            if ensemble is not None:
                datasets = [ensemble] if isinstance(ensemble, xr.Dataset) else ensemble
                members = members_of(datasets, first_guess, settings)
            if snow_cover is not None and settings.snow.cover:
                cover = cover_points(
                    snow_cover, first_guess.frame.grid, first_guess.time, settings.snow.cover
                )
            inputs = Inputs(
                first_guess, [from_dataframe(_with_our_names(observations), settings)], members, cover
            )
        return analyse_inputs(inputs, settings, clock)


def _with_our_names(observations: pd.DataFrame) -> pd.DataFrame:
    """Know the station, time and place by the names that they have in files, and in an index too."""
    if not isinstance(observations, pd.DataFrame):
        raise InputError(
            f"the observations should be a pandas.DataFrame, not a {type(observations).__name__}"
        )
    levels = [name for name in observations.index.names if name is not None and name not in observations]
    if levels or (isinstance(observations.index, pd.DatetimeIndex) and observations.index.name is None):
        observations = observations.reset_index(levels or None)
    headings = sorted(((heading(str(name)), name) for name in observations), key=lambda pair: pair[0].rank)
    dates = [name for name, dtype in observations.dtypes.items() if dtype.kind == "M"]
    for role in ("station", "time", "lat", "lon", "elevation"):
        found = [name for known, name in headings if known.role == role] + (dates if role == "time" else [])
        if found and role not in observations:
            observations = observations.rename(columns={found[0]: role})
    return observations


def _fitted(config: Config, has_ensemble: bool, has_cover: bool) -> Config:
    """The config with a section for each input in memory. A section with no input is an error."""
    if config.ensemble and config.ensemble.weight and not has_ensemble:
        raise ConfigError("config: `ensemble` is set, but no members were given; pass them as ensemble=")
    if config.snow.cover and not config.snow.cover.optional and not has_cover:
        raise ConfigError("config: `snow.cover` is set, but no product was given; pass it as snow_cover=")
    if has_cover and not config.record.snowpack:
        raise ConfigError(f"snow_cover= applies to snow depth, and this config analyses {config.variable}")
    ensemble = config.ensemble or (EnsembleConfig() if has_ensemble else None)
    cover = config.snow.cover or (CoverConfig() if has_cover else None)
    return config.model_copy(
        update={"ensemble": ensemble, "snow": config.snow.model_copy(update={"cover": cover})}
    )
