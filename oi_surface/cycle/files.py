"""One cycle, from files to files: read → analyse → write."""

import json
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config import Config, PathTemplate
from oi_surface.cycle import in_memory as analysis
from oi_surface.cycle.in_memory import Inputs, analyse_inputs, analyse_observations
from oi_surface.cycle.no_background import blank_background
from oi_surface.cycle.result import Result
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.files.atomic import refuse_overwriting
from oi_surface.io.files.digests import DIGESTS, digest
from oi_surface.io.grids.backgrounds import read_background, read_cover, read_ensemble
from oi_surface.io.grids.fields import Background, Terrain, extract_terrain
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.io.products.analyses import analysis_attributes, has_analysis
from oi_surface.io.products.feedback_file import read_related
from oi_surface.io.products.memory_file import latest_memory_path, read_latest_memory
from oi_surface.io.products.outputs import products_for, write_outputs
from oi_surface.io.products.precision import rounded
from oi_surface.io.products.product import Made, Product
from oi_surface.io.products.store import names_a_store
from oi_surface.io.products.store.structure import EPOCH, seconds
from oi_surface.io.stations.reading import read_blacklist
from oi_surface.io.stations.sources import read_sources
from oi_surface.io.stations.station_lists import read_sites
from oi_surface.method.checks.sequence import StationLists
from oi_surface.stopwatch import Stopwatch
from oi_surface.times import format_time

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReadCycle:
    """A cycle whose inputs have been read, and of which nothing has been written."""

    config: Config  # with its time
    inputs: Inputs
    sites: pd.DataFrame | None
    products: dict[Path, Product]  # what is to be written where
    provenance: dict[str, Any]  # attributes by which a batch sees later that an input has changed
    clock: Stopwatch


def run_cycle(config: Config, protected: Sequence[Path] = ()) -> dict[str, Any]:
    """Make the outputs that a config asks for, and return the summary with their paths under `outputs`."""
    result, paths = make_cycle(config, protected)
    return {**result.summary, "outputs": list(map(str, paths))}


def make_cycle(config: Config, protected: Sequence[Path] = ()) -> tuple[Result, list[Path]]:
    """Make the outputs that a config asks for, and return the result and their paths."""
    cycle = read_cycle(config, protected)
    return finish_cycle(cycle), list(cycle.products)


def read_cycle(
    config: Config,
    protected: Sequence[Path] = (),
    just_made: Sequence[Path] = (),
    memory: pd.DataFrame | None = None,
    clock: Stopwatch | None = None,
) -> ReadCycle:
    """Read everything that a cycle needs, and check the paths of its outputs. Nothing is written.

    Parameters
    ----------
    protected, just_made
        Files that no output may replace, besides the inputs: the configs, and what other configs have written.
    memory
        The stations' memory to start from, in place of the newest file.
    """
    clock = clock or Stopwatch()
    with clock.stage("read"):
        config, background = read_dated_background(config)
        paths, source_time = input_paths(config), config.time and config.time - config.background.lag
        template = config.memory.path if config.memory and memory is None else None
        memory_file = template and config.time and latest_memory_path(template, config.time)
        # Taken before the files are read, so that one that changes meanwhile makes the cycle stale.
        marks = [digest(path, source_time) for path in (*paths, memory_file) if path]
        inputs = replace(read_inputs(config, background, memory), files=list(map(str, paths)))
        config = config.model_copy(update={"time": inputs.background.time})
        sites, outputs = _read_sites(config), output_paths(config)
        _refuse_clashes(config, [*protected, *paths], just_made, outputs)
        if (
            config.memory
            and config.memory.path
            and config.time
            and _is_spared(config.memory.path, config.time)
        ):
            logger.warning(
                "%s is not written, since it goes with the config's own analysis. To try settings, use --trial DIR; "
                "to write a memory too, give it a path with --set memory.path=...",
                outputs.pop("memory"),
            )
        products = products_for(outputs)
    return ReadCycle(config, inputs, sites, products, {DIGESTS: " ".join(marks)}, clock)


def finish_cycle(cycle: ReadCycle, batch_times: range = range(0)) -> Result:
    """Make the analysis and write it. A store makes room for all `batch_times`, in seconds since 1970, at once."""
    config, precision = cycle.config, cycle.config.output.precision
    result = analyse_inputs(cycle.inputs, config, cycle.clock)
    sites = None if cycle.sites is None or not config.output.sites else result.at(cycle.sites)

    def on_model_grid() -> dict[str, Floats]:
        if result.solved and "target" in result.analysis.attrs:
            fields = result.solved.on_model_grid()
            return fields | {config.variable: fields["analysis"]}
        return {str(name): field.values for name, field in result.analysis.items()}

    cycle.clock.current = "writing"
    stored = rounded(result.analysis, config.record, precision) if precision else result.analysis
    made = Made(
        variable=config.record,
        time=config.time,
        analysis=stored.assign_attrs(cycle.provenance),
        feedback=result.feedback,
        summary=result.summary,
        memory=result.memory,
        sites=sites,
        background=cycle.inputs.background,
        background_file=config.background.path.at(config.time) if config.background.path else None,
        on_model_grid=on_model_grid,
        batch_times=partial(_times_in_store, config.output.analysis, config.time, batch_times),
    )
    write_outputs(made, cycle.products)
    return result


def _refuse_clashes(
    config: Config, inputs: Sequence[Path], just_made: Sequence[Path], outputs: dict[str, Path]
) -> None:
    refuse_overwriting([*inputs], [*outputs.values()])
    refuse_overwriting([], [*just_made, *outputs.values()])
    store, source = outputs.get("analysis"), config.background.path and config.background.path.at(config.time)
    if store and source and not config.background.lag and os.path.realpath(source) == os.path.realpath(store):
        raise ConfigError(
            f"{store}: this analysis would overwrite its own background; "
            "set `background.lag` to start from an earlier time, or give it another path"
        )


def _is_spared(memory: PathTemplate, time: datetime) -> bool:
    """Whether a run with its analysis in another place must leave this memory file alone."""
    if (
        memory.read_only
        or memory.goes_with is None
        or not has_analysis(own := memory.goes_with.at(time), time)
    ):
        return memory.read_only
    try:  # a name without the time may hold another cycle
        return bool(json.loads(analysis_attributes(own, time)["config"])["time"] == format_time(time))
    except (InputError, KeyError, ValueError):
        return True


def _times_in_store(template: PathTemplate | None, time: datetime | None, times: range) -> list[int]:
    """Those of the batch's times that go to this cycle's store. There may be a store for each year."""
    if not (times and time and template and template.needs_time):
        return list(times)
    store, here = template.at(time), round(seconds(time) - times.start) // times.step

    def shares_store(other: int) -> bool:
        return template.at(EPOCH + timedelta(seconds=other)) == store

    return [*takewhile(shares_store, reversed(times[:here])), *takewhile(shares_store, times[here:])]


def learn_cycle(config: Config, memory: pd.DataFrame | None) -> pd.DataFrame:
    """Check the stations of one cycle and return their memory. Nothing is written."""
    config, background = read_dated_background(config)
    inputs = read_inputs(
        config.model_copy(update={"related": ()}), background, pd.DataFrame() if memory is None else memory
    )
    learnt = analyse_observations(inputs, config, Stopwatch())[2].memory
    assert learnt is not None
    return learnt


def read_dated_background(config: Config) -> tuple[Config, Background | None]:
    """The background if there is one, and the config for its time, which is the file's own if the config names none."""
    if not config.has_background:
        if config.time is None and (config.memory or names_a_store(Path(str(config.output.analysis)))):
            raise ConfigError("a memory or a store needs the analysis time; give --time or `time`")
        return config, None
    path, time = config.background.path, config.time
    store = path.trial.at(time) if path and path.trial else None
    if (
        path
        and time
        and store
        and names_a_store(store)
        and not has_analysis(store, time - config.background.lag)
    ):
        section = config.background.model_copy(update={"path": replace(path, trial=None)})
        config = config.model_copy(
            update={"background": section}
        )  # a trial starts from the operational store
    background = read_background(wanted_by(config))
    if background.time is None:
        raise ConfigError(f"{config.background.path}: the background has no time; give --time or `time`")
    return config.model_copy(update={"time": background.time}), background


def read_inputs(config: Config, background: Background | None, memory: pd.DataFrame | None = None) -> Inputs:
    """Everything that the analysis of this background reads. A `memory` takes the place of the file."""
    time, variable = background.time if background else config.time, config.record
    if memory is None and config.memory and config.memory.path and time:
        memory = read_latest_memory(config.memory.path, variable.name, time)
    # A source's error is kept apart from a row's own, so that the feedback can tell them apart.
    plain = [source.model_copy(update={"error": None}) for source in config.observations]
    read = zip(read_sources(plain, variable, time, config.trend), config.observations, strict=True)
    sources = [table.assign(source_error=source.error) if source.error else table for table, source in read]
    target = read_target(config)
    background = background or blank_background(
        config, sources, target, None if target else _read_sites(config)
    )
    return Inputs(
        background,
        sources,
        read_station_lists(config),
        read_ensemble(config.ensemble, background, wanted_by(config), config.snow),
        read_cover(config.snow.cover, background),
        [read_related(entry.feedback.at(background.time)) for entry in config.related if entry.feedback],
        memory,
        target,
    )


def _read_sites(config: Config) -> pd.DataFrame | None:
    return read_sites(config.target.sites.at(config.time), config.trend) if config.target.sites else None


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


def output_paths(config: Config) -> dict[str, Path]:
    """The files that a cycle writes, by their key under `output`, and the memory file under "memory"."""
    return {key: path.at(config.time) for key, path in config.output.templates(config.memory).items()}


table_paths = output_paths  # for the callers that have not moved yet


def read_target(config: Config) -> Terrain | None:
    target = config.target
    if target.path is None:
        return None
    with FILE_LOCK, open_fields(target.path.at(config.time)) as dataset:
        return extract_terrain(
            dataset, target.altitude, target.land_fraction, target.lake_fraction, config.trend, target.units
        )
