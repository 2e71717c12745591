"""What each cycle reads and writes, and so which cycles follow from which."""

import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from oi_surface.config import Config, PathTemplate
from oi_surface.errors import ConfigError
from oi_surface.io.products.store import names_a_store
from oi_surface.times import format_time

Link = tuple[str, datetime | None]  # a file, or a store and one time in it


def at(config: Config, time: datetime) -> Config:
    return config.model_copy(update={"time": time})


def analysis_path(config: Config, time: datetime) -> Path:
    assert config.output.analysis is not None
    return config.output.analysis.at(time)


def products(config: Config, time: datetime) -> set[Link]:
    """What another cycle may read of this one, apart from the memory."""
    return {_link(path.at(time), time) for path in config.output.templates(None).values()}


def sources(config: Config, time: datetime) -> set[Link]:
    """What a cycle reads that another cycle may have written, whether or not it exists yet."""
    from oi_surface.cycle.files import input_paths

    named = (config.background.path, *(other.feedback for other in config.related))
    paths = {*input_paths(at(config, time)), *((path.trial or path).at(time) for path in named if path)}
    return {_link(path, time - config.background.lag) for path in paths}


def is_cycled(config: Config, configs: Sequence[Config], time: datetime) -> bool:
    """Whether the background is an output of an earlier cycle."""
    lag, path = config.background.lag, config.background.path
    if not (lag and path):
        return False
    source = _link((path.trial or path).at(time), time - lag)
    return any(source in products(other, time - lag) for other in configs)


def refuse_shared_outputs(configs: Sequence[Config], times: Sequence[datetime]) -> None:
    """Each cycle needs files of its own. Only a store and the metrics are for many times."""
    stamp = "{time:%Y%m%d%H%M}" if any(time.minute for time in times) else "{time:%Y%m%d%H}"
    owners: dict[str, str] = {}
    for config in configs:
        for name, template in config.output.templates(config.memory).items():
            key = "memory.path" if name == "memory" else f"output.{name}"
            first = template.at(times[0])
            shared = names_a_store(first) if name == "analysis" else first == shared_metrics(config)
            if not shared and len({template.at(time) for time in times}) < len(times):
                raise ConfigError(f"`{key}`: several cycles would write {template}; put {stamp} in the path")
            if (path := os.path.realpath(first)) in owners:
                raise ConfigError(
                    f"`{key}` of {config.variable} and {owners[path]} would both write {path} "
                    f"at {format_time(times[0])}; give each its own path"
                )
            owners[path] = f"`{key}` of {config.variable}"


def shared_metrics(config: Config) -> Path | None:
    """The file of the metrics, if all cycles have the same. The batch then writes it in place of its workers."""
    path = config.output.metrics
    return path.at(None) if path and not path.needs_time else None


def _link(path: Path, time: datetime) -> Link:
    return os.path.realpath(path), time if names_a_store(path) else None


def memory_path(config: Config) -> PathTemplate | None:
    return config.memory.path if config.memory else None
