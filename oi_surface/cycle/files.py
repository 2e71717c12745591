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

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config import Config, PathTemplate
from oi_surface.cycle import in_memory as analysis
from oi_surface.cycle.fallback import FALLBACK, background_choices, find_background
from oi_surface.cycle.in_memory import Inputs, analyse_inputs, analyse_observations
from oi_surface.cycle.no_background import blank_background
from oi_surface.cycle.result import Result
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.files.atomic import refuse_overwriting
from oi_surface.io.files.digests import DIGESTS, digest
from oi_surface.io.grids.backgrounds import read_cover, read_ensemble
from oi_surface.io.grids.fields import Background, Terrain, extract_terrain
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.io.products.analyses import analysis_attributes, has_analysis
from oi_surface.io.products.feedback_file import read_related
from oi_surface.io.products.memory_file import latest_memory_path, read_latest_memory
from oi_surface.io.products.outputs import products_for, write_outputs
from oi_surface.io.products.precision import rounded
from oi_surface.io.products.product import Made, Product
from oi_surface.io.products.store.structure import EPOCH, seconds
from oi_surface.io.stations.blacklist import read_blacklist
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
    background_file: Path | None
    sites: pd.DataFrame | None
    products: dict[Path, Product]  # what is to be written where
    provenance: dict[str, Any]  # attributes by which a batch sees later that an input has changed or gone
    clock: Stopwatch


def run_cycle(config: Config) -> dict[str, Any]:
    """Make the outputs that a config asks for, and return the summary."""
    return finish_cycle(read_cycle(config)).summary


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
        found = find_background(config)
        config, time = found.config, found.config.time
        paths, template = input_paths(found.as_read), config.memory and config.memory.path
        memory_file = latest_memory_path(template, time) if template and time and memory is None else None
        # Taken before the files are read, so that one that changes meanwhile makes the cycle stale.
        marks = [
            digest(path, time and time - config.background.lag) for path in (*paths, memory_file) if path
        ]
        inputs = read_inputs(config, found.background, memory)
        inputs = replace(inputs, files=list(map(str, paths)), findings=found.findings)
        config = config.model_copy(update={"time": inputs.background.time})
        sites = _read_sites(config) if inputs.sites is None else inputs.sites
        products = _products(config, [*protected, *paths], just_made)
        for path, product in products.items():
            if product.check_grid:
                product.check_grid((inputs.target or inputs.background).frame, path)
    provenance = _memory_marks(inputs.memory) if template else {}
    provenance[DIGESTS] = " ".join([*marks, *found.passed_over])
    if found.number:
        provenance[FALLBACK] = np.int32(found.number)
    source = found.as_read.background.path
    return ReadCycle(config, inputs, source.at(time) if source else None, sites, products, provenance, clock)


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
        background_file=cycle.background_file,
        on_model_grid=on_model_grid,
        label_as_analysis=config.output.label_as_analysis,
        members=result.members,
        batch_times=partial(_times_in_store, config.output.analysis, config.time, batch_times),
    )
    write_outputs(made, cycle.products)
    return result


def _products(config: Config, inputs: Sequence[Path], just_made: Sequence[Path]) -> dict[Path, Product]:
    """What the cycle is to write. It raises if that would replace a file that must stay."""
    outputs, backgrounds = output_paths(config), [one.at(config.time) for one in background_choices(config)]
    refuse_overwriting([*inputs, *backgrounds], [*outputs.values()])
    refuse_overwriting([], [*just_made, *outputs.values()])
    store = outputs.get("analysis")
    if store and not config.background.lag and os.path.realpath(store) in map(os.path.realpath, backgrounds):
        raise ConfigError(
            f"{store}: this analysis would overwrite its own background; "
            "set `background.lag` to start from an earlier time, or give it another path"
        )
    if config.memory and config.memory.path and config.time and _is_spared(config.memory.path, config.time):
        logger.warning(
            "%s is not written, since it goes with the config's own analysis. To try settings, use --trial DIR; "
            "to write a memory too, give it a path with --set memory.path=...",
            outputs.pop("memory"),
        )
    return products_for(outputs)


def _memory_marks(memory: pd.DataFrame | None) -> dict[str, Any]:
    """The cycle that wrote this memory, and how many observations its longest record is worth."""
    if memory is None or memory.empty:
        return {"memory_cycle": "", "memory_weight": 0.0}
    return {
        "memory_cycle": format_time(memory["cycle"].max()),
        "memory_weight": float(memory["weight"].max()),
    }


def _is_spared(memory: PathTemplate, time: datetime) -> bool:
    """Whether a run with its analysis in another place must leave this memory file alone."""
    own = memory.goes_with and memory.goes_with.at(time)
    if memory.read_only or not (own and has_analysis(own, time)):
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
    found = find_background(config)
    return found.config, found.background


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
    sites = None if background or target else _read_sites(config)
    background = background or blank_background(config, sources, target, sites)
    return Inputs(
        background,
        sources,
        read_station_lists(config),
        read_ensemble(config.ensemble, background, wanted_by(config), config.snow),
        read_cover(config.snow.cover, background),
        [read_related(entry.feedback.at(background.time)) for entry in config.related if entry.feedback],
        memory,
        target,
        sites,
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


def read_target(config: Config) -> Terrain | None:
    target = config.target
    if target.path is None:
        return None
    with FILE_LOCK, open_fields(target.path.at(config.time)) as dataset:
        return extract_terrain(
            dataset, target.altitude, target.land_fraction, target.lake_fraction, config.trend, target.units
        )
