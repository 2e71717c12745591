"""One cycle, from files to files: read → analyse → write."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.config import Config, PathTemplate
from oi_surface.cycle import in_memory as analysis
from oi_surface.cycle.in_memory import Inputs, Result, analyse_inputs, analyse_observations
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError
from oi_surface.io.files.atomic import refuse_overwriting
from oi_surface.io.grids.backgrounds import read_background, read_cover, read_ensemble
from oi_surface.io.grids.fields import Background, Terrain, extract_terrain
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.io.products.feedback_file import read_related
from oi_surface.io.products.memory_file import read_latest_memory
from oi_surface.io.products.outputs import output_paths, write_outputs
from oi_surface.io.stations.reading import read_blacklist
from oi_surface.io.stations.sources import read_sources
from oi_surface.io.stations.station_lists import read_sites
from oi_surface.method.checks.sequence import StationLists
from oi_surface.stopwatch import Stopwatch


def run_cycle(
    config: Config,
    protected: Sequence[Path] = (),
    just_made: Sequence[Path] = (),
    memory: pd.DataFrame | None = None,
) -> dict[str, Any]:
    """Make the outputs that a config asks for, and return the summary with their paths under `outputs`."""
    result, paths = make_cycle(config, protected, just_made, memory)
    return {**result.summary, "outputs": list(map(str, paths))}


def make_cycle(
    config: Config,
    protected: Sequence[Path] = (),
    just_made: Sequence[Path] = (),
    memory: pd.DataFrame | None = None,
) -> tuple[Result, list[Path]]:
    """Make the outputs that a config asks for, and return the result and their paths.

    Parameters
    ----------
    protected, just_made
        Files that no output may replace, besides the inputs: the configs, and what other configs have written.
    memory
        The stations' memory to start from, in place of the newest file.
    """
    clock = Stopwatch()
    with clock.stage("read"):
        config, background = read_dated_background(config)
        outputs, tables = output_paths(config), table_paths(config)
        written, paths = [*outputs.values(), *tables.values()], input_paths(config)
        refuse_overwriting([*protected, *paths], written)
        refuse_overwriting([], [*just_made, *written])
        inputs = replace(read_inputs(config, background, memory), files=list(map(str, paths)))
        sites = read_sites(config.target.sites.at(config.time)) if config.target.sites else None
    result = analyse_inputs(inputs, config, clock)
    contents = {"memory": result.memory, "sites": None if sites is None else result.at(sites)}
    filled = {path: table for key, path in tables.items() if (table := contents[key]) is not None}
    write_outputs(result, background, outputs, config, filled)
    return result, written


def learn_cycle(config: Config, memory: pd.DataFrame | None) -> pd.DataFrame:
    """Check the stations of one cycle and return their memory. Nothing is written."""
    config, background = read_dated_background(config)
    inputs = read_inputs(
        config.model_copy(update={"related": ()}), background, pd.DataFrame() if memory is None else memory
    )
    learnt = analyse_observations(inputs, config, Stopwatch())[1].memory
    assert learnt is not None
    return learnt


def read_dated_background(config: Config) -> tuple[Config, Background]:
    """The background, and the config for its time, which is the file's own if the config names none."""
    background = read_background(wanted_by(config))
    if background.time is None:
        raise ConfigError(f"{config.background.path}: the background has no time; give --time or `time`")
    return config.model_copy(update={"time": background.time}), background


def read_inputs(config: Config, background: Background, memory: pd.DataFrame | None = None) -> Inputs:
    """Everything that the analysis of this background reads. A `memory` takes the place of the file."""
    time, variable = background.time, config.record
    assert time is not None
    if memory is None and config.memory and config.memory.path:
        memory = read_latest_memory(config.memory.path, variable.name, time)
    # A source's error is kept apart from a row's own, so that the feedback can tell them apart.
    plain = [source.model_copy(update={"error": None}) for source in config.observations]
    sources = zip(read_sources(plain, variable, time), config.observations, strict=True)
    return Inputs(
        background,
        [table.assign(source_error=source.error) if source.error else table for table, source in sources],
        read_station_lists(config),
        read_ensemble(config.ensemble, background, wanted_by(config), config.snow),
        read_cover(config.snow.cover, background),
        [read_related(entry.feedback.at(time)) for entry in config.related if entry.feedback],
        memory,
        read_target(config),
    )


def read_station_lists(config: Config) -> StationLists:
    lists = (config.selection.blacklist, config.selection.trusted)
    return StationLists(
        *(ids if isinstance(ids, tuple) else read_blacklist(ids.at(config.time)) for ids in lists)
    )


def recorded_settings(config: Config, auto: bool = True) -> dict[str, Any]:
    """The settings that an analysis of this config at its time stores in its attribute `config`."""
    return analysis.recorded_settings(config, config.time, read_station_lists(config), auto)


def input_paths(config: Config) -> list[Path]:
    """The files that a cycle reads, apart from the memory."""
    templates = (
        config.background.path,
        *config.background.static_path,
        *(template for source in config.observations for template in (source.path, *source.stations)),
        config.selection.blacklist,
        config.selection.trusted,
        config.ensemble and config.ensemble.path,
        config.snow.cover and config.snow.cover.path,
        *(entry.feedback for entry in config.related),
        config.target.path,
        config.target.sites,
    )
    return [path for one in templates if isinstance(one, PathTemplate) for path in one.matches(config.time)]


def table_paths(config: Config) -> dict[str, Path]:
    """Where the cycle writes its sites and its memory, if it does."""
    templates = {"sites": config.output.sites, "memory": config.memory and config.memory.path}
    return {key: template.at(config.time) for key, template in templates.items() if template}


def read_target(config: Config) -> Terrain | None:
    target = config.target
    if target.path is None:
        return None
    with FILE_LOCK, open_fields(target.path.at(config.time)) as dataset:
        return extract_terrain(dataset, target.altitude, target.land_fraction, target.lake_fraction)
