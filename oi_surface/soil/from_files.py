"""One soil analysis, from files to files: read → correct → write."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.config.loading import checked, load_keys
from oi_surface.config.soil_keys import SoilConfig
from oi_surface.config.trial import trial_places
from oi_surface.errors import ConfigError
from oi_surface.io.files.atomic import Writer, refuse_overwriting, write_whole
from oi_surface.io.grids.fields.borrowing import frames_for, placed
from oi_surface.io.grids.fields.dimensions import layout_of
from oi_surface.io.grids.fields.frame import read_frame
from oi_surface.io.grids.fields.slicing import SliceQuery
from oi_surface.io.grids.fields.valid_time import valid_times
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.io.grids.netcdf import write_netcdf
from oi_surface.io.products.updated_background import write_changed
from oi_surface.io.products.updated_file import Change
from oi_surface.soil.columns import Columns, read_innovation
from oi_surface.soil.correction import correct, member_paths, perturbed_runs
from oi_surface.soil.increments import increments_dataset, soil_summary
from oi_surface.soil.model_file import ModelFile, in_soil_words, named_field
from oi_surface.times import format_time, parse_time


@dataclass(frozen=True)
class SoilResult:
    """One soil analysis: the contents of `output.increments` and `output.summary`."""

    increments: xr.Dataset
    summary: dict[str, Any]


def load_soil_config(
    config: Mapping[str, Any] | str | PathLike[str],
    time: datetime | str | None = None,
    settings: Sequence[str] = (),
    trial: Path | None = None,
) -> tuple[SoilConfig, list[Path]]:
    """The checked config, and its file if it has one.

    With `trial`, every output goes into that folder, and the analyses are looked for there first.
    """
    files = [Path(config).expanduser()] if isinstance(config, str | PathLike) else []
    keys = load_keys(SoilConfig, files[0], settings) if files else checked(SoilConfig, config, "config")
    try:
        changes: dict[str, Any] = {} if time is None else {"time": parse_time(time)}
    except ValueError as error:
        raise ConfigError(f"time: {error}") from None
    if trial:
        outputs = {key: path for key, path in keys.output if path}
        inside = trial_places(trial, [*outputs.values()], [one.analysis for one in keys.observed])
        changes["output"] = keys.output.model_copy(
            update={key: inside(path) for key, path in outputs.items()}
        )
        changes["observed"] = tuple(
            one.model_copy(update={"analysis": replace(one.analysis, trial=inside(one.analysis))})
            for one in keys.observed
        )
    return keys.model_copy(update=changes), files


def run_soil(config: SoilConfig, protected: Sequence[Path] = ()) -> tuple[SoilResult, list[Path]]:
    """Make the outputs, all of them or none, and return their paths too. None may replace a `protected` file."""
    source = config.state.path.at(config.time)
    with FILE_LOCK, ExitStack() as files, in_soil_words():
        static = [template.at(config.time) for template in config.state.static_path]
        columns, time = _read(config, *(files.enter_context(open_fields(path)) for path in (source, *static)))
        outputs = {key: template.at(time) for key, template in config.output if template}
        inputs = [source, *static, *(one.analysis.at(time) for one in config.observed)]
        runs = {"ekf": [*perturbed_runs(config, time)], "ensemble": member_paths(config, time)}
        refuse_overwriting([*protected, *inputs, *runs["ekf"], *runs["ensemble"]], [*outputs.values()])
        correction = correct(columns, config, time)
        summary = {"time": format_time(time), "method": config.method, **soil_summary(columns, correction)}
        provenance = {
            "config": config.model_copy(update={"time": time}).model_dump_json(),
            "inputs": "\n".join(map(str, [*inputs, *runs.get(config.method, ())])),
            "summary": json.dumps(summary),
        }
        increments = increments_dataset(columns, correction, time, provenance)

    frame = columns.state.frame
    changes = [
        Change(layers.field.name, index, frame.dims, np.where(new == old, np.nan, new).reshape(frame.shape))
        for name, layers in columns.fields.items()
        for index, old, new in zip(
            layers.indices, layers.values, correction.analysis[columns.rows(name)], strict=True
        )
    ]
    writers: dict[str, Writer] = {
        "state": lambda path: write_changed(source, path, changes, "output.state"),
        "increments": partial(write_netcdf, increments),
        "summary": lambda path: path.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8"),
    }
    write_whole({path: writers[key] for key, path in outputs.items()})
    return SoilResult(increments, summary), [*outputs.values()]


def _read(config: SoilConfig, dataset: xr.Dataset, *static: xr.Dataset) -> tuple[Columns, datetime]:
    """The state and the innovations, and the analysis time, which is the state's own if the config has none."""
    first = named_field([dataset], next(iter(config.fields)), "fields")
    first = placed(first, frames_for(first, static))
    layout, time = layout_of(first), config.time
    if time is None:
        if (times := valid_times(first, layout.dims)) is None or len(times.distinct()) != 1:
            raise ConfigError(
                f"{config.state.path}: the state's times are: {times or 'none'}; give --time or `time`"
            )
        time = parse_time(times.distinct()[0].item())
    state = ModelFile(first.dataset, read_frame(first, layout, {}), SliceQuery(time, config.state.select))
    fields = {name: state.layers(named_field([state.dataset], name, "fields")) for name in config.fields}
    innovations = [read_innovation(one, state, time) for one in config.observed]
    for key, names in {
        "fields": [layers.field.name for layers in fields.values()],
        "observed": [one.variable.name for one in innovations],
    }.items():
        if len(set(names)) < len(names):
            raise ConfigError(f"`{key}` has `{max(names, key=names.count)}` twice; remove one")
    return Columns(state, static, fields, innovations), time
