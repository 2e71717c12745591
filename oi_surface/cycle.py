"""One cycle, from files to files: read → analyse → write."""

import json
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from oi_surface.analysis import Inputs, Result, analyse_inputs, members_of
from oi_surface.arrays import Floats
from oi_surface.config import Config, PathTemplate
from oi_surface.errors import ConfigError, InputError
from oi_surface.feedback import Stopwatch
from oi_surface.fields import Background, extract_background
from oi_surface.io.atomic import Writer, refuse_overwriting, write_whole
from oi_surface.io.csv_output import write_csv
from oi_surface.io.gridded import FILE_LOCK, is_gridded, open_fields
from oi_surface.io.netcdf import write_netcdf
from oi_surface.io.observations import read_blacklist, read_source
from oi_surface.io.table import read_table
from oi_surface.snow.cover import cover_columns, cover_points

logger = logging.getLogger(__name__)


def run_cycle(
    config: Config, protected: Sequence[Path] = (), just_made: Sequence[Path] = ()
) -> dict[str, Any]:
    """Make the outputs that a config asks for, and return the summary.

    No output may replace an input, a `protected` file, or what another config has `just_made`.
    """
    clock = Stopwatch()
    with clock.stage("read"):
        background = read_background(config)
        config = dated(config, background)
        outputs = output_paths(config)
        paths = input_paths(config)
        refuse_overwriting([*protected, *paths], list(outputs.values()))
        refuse_overwriting([], [*just_made, *outputs.values()])
        inputs, config = read_inputs(config, background, paths)
    result = analyse_inputs(inputs, config, clock)
    _write(result, background, outputs, config)
    return {**result.summary, "outputs": list(map(str, outputs.values()))}


def dated(config: Config, background: Background) -> Config:
    """The config with the analysis time, which is the background's if it gave none."""
    if background.time is None:
        raise ConfigError(f"{config.background.path}: the background has no time; give --time or `time`")
    return config.model_copy(update={"time": background.time})


def read_inputs(config: Config, background: Background, paths: Sequence[Path] = ()) -> tuple[Inputs, Config]:
    """Everything else that the analysis reads, and the config with its blacklist read. `paths` go on record."""
    assert background.time is not None
    config = with_blacklist_read(config)
    sources = _read_sources(config, background.time)
    members, cover = read_members(config, background), _read_cover(config, background)
    return Inputs(background, sources, members, cover, list(map(str, paths))), config


def read_background(config: Config) -> Background:
    paths = [
        template.at(config.time)
        for template in _given(config.background.path, *config.background.static_path)
    ]
    with FILE_LOCK, ExitStack() as files:
        dataset, *static = (files.enter_context(open_fields(path)) for path in paths)
        return extract_background(dataset, config, static)


def output_paths(config: Config) -> dict[str, Path]:
    """The outputs asked for, by key."""
    keys = ("analysis", "updated_background", "feedback", "summary")
    return {key: template.at(config.time) for key in keys if (template := getattr(config.output, key))}


def _given(*templates: object) -> list[PathTemplate]:
    return [template for template in templates if isinstance(template, PathTemplate)]


def input_paths(config: Config) -> list[Path]:
    templates = _given(
        config.background.path,
        *config.background.static_path,
        *(template for source in config.observations for template in (source.path, *source.stations)),
        config.selection.blacklist,
        config.ensemble and config.ensemble.path,
        config.snow.cover and config.snow.cover.path,
    )
    return [path for template in templates for path in template.matches(config.time)]


def with_blacklist_read(config: Config) -> Config:
    if isinstance(config.selection.blacklist, tuple):
        return config
    stations = tuple(read_blacklist(config.selection.blacklist.at(config.time)))
    return config.model_copy(
        update={"selection": config.selection.model_copy(update={"blacklist": stations})}
    )


def source_names(config: Config) -> list[str]:
    """A source is named by its path as written, so that the name is the same in every cycle."""
    names: list[str] = []
    for number, source in enumerate(config.observations, start=1):
        name = source.name or Path(str(source.path)).name
        names.append(f"{name} ({number})" if name in names else name)
    return names


def _read_sources(config: Config, time: datetime) -> list[pd.DataFrame]:
    tables = []
    for name, source in zip(source_names(config), config.observations, strict=True):
        table = read_source(source, config.record, time)
        tables.append(table.assign(source=pd.Categorical.from_codes([0], [name]).repeat(len(table))))
    return tables


def read_members(config: Config, background: Background) -> Floats | None:
    if not (config.ensemble and config.ensemble.path):
        return None
    paths = config.ensemble.path.matches(config.time) or [config.ensemble.path.at(config.time)]
    with FILE_LOCK, ExitStack() as files:
        return members_of([files.enter_context(open_fields(path)) for path in paths], background, config)


def _read_cover(config: Config, background: Background) -> pd.DataFrame | None:
    settings, grid = config.snow.cover, background.frame.grid
    if not (settings and settings.path):
        return None
    if not (path := settings.path.at(config.time)).exists():
        if not settings.optional:
            raise InputError(f"{path}: no such snow cover file; check the path, or set `snow.cover.optional`")
        logger.warning("%s: no such snow cover file; going on without it", path)
        return None
    if is_gridded(path):
        with FILE_LOCK, open_fields(path) as dataset:
            return cover_points(dataset, grid, config.time, settings)
    table = read_table(path, cover_columns(settings))
    table.attrs["source"] = str(path)
    return cover_points(table, grid, config.time, settings)


def _write(result: Result, background: Background, outputs: dict[str, Path], config: Config) -> None:
    started = perf_counter()

    def write_restart(path: Path) -> None:
        from oi_surface.io.updated_background import write_updated_background

        fields = (result.analysis.get(name) for name in (config.variable, "swe"))
        values, swe = (None if field is None else field.values for field in fields)
        assert config.background.path is not None
        write_updated_background(config.background.path.at(config.time), path, background, values, swe)

    def write_summary(path: Path) -> None:
        result.summary["seconds"]["write"] = round(perf_counter() - started, 4)
        path.write_text(json.dumps(result.summary, indent=2) + "\n", encoding="utf-8")

    writers: dict[str, Writer] = {
        # Renamed last, so that its presence means that the cycle is done.
        "analysis": lambda path: write_netcdf(result.analysis, path),
        "updated_background": write_restart,
        "feedback": lambda path: write_csv(result.feedback, path),
        "summary": write_summary,  # written last, to hold the time of the others
    }
    write_whole({outputs[key]: writer for key, writer in writers.items() if key in outputs})
