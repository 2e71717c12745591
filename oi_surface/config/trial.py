"""Trying settings without harm to what the operational cycles have written."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from oi_surface.config.output_keys import OutputConfig
from oi_surface.config.paths import PathTemplate
from oi_surface.config.schema import Config
from oi_surface.config.yaml_text import parse_yaml, read_text
from oi_surface.errors import ConfigError


def trial_places(
    folder: Path, written: Sequence[PathTemplate], read: Sequence[PathTemplate]
) -> Callable[[PathTemplate], PathTemplate]:
    """A function that gives each of these files its place in the trial's folder.

    A file keeps its name, the folders that depend on the time, and as many more as tell it from the others.
    """
    folder = folder.expanduser().absolute()
    series = {path.series for path in (*written, *read)}

    def inside(path: PathTemplate) -> PathTemplate:
        own = path.series
        kept = len(own) - next((at for at, part in enumerate(own) if "{time" in part), len(own) - 1)
        while any(other != own and other[-kept:] == own[-kept:] for other in series):
            kept += 1
        moved = PathTemplate("/".join(filter(None, path.parts[-kept:])), folder)
        if _real(moved) in set(map(_real, written)):
            raise ConfigError(f"--trial {folder}: the trial would overwrite {path}; give a folder of its own")
        return moved

    return inside


def on_trial(configs: Sequence[Config], folder: Path) -> list[Config]:
    """The configs with every output in `folder`. What one cycle reads of another is looked for there first."""
    written = [path for config in configs for path in config.output.templates(config.memory).values()]
    related = [entry.feedback for config in configs for entry in config.related if entry.feedback]
    series, inside = {path.series for path in (*written, *related)}, trial_places(folder, written, related)

    def shadowed(section: Any, key: str) -> Any:
        path = getattr(section, key, None)
        if path is None or path.series not in series:
            return section
        return section.model_copy(update={key: replace(path, trial=inside(path))})

    def moved(config: Config) -> Config:
        outputs = {key: inside(path) for key, path in config.output.templates(None).items()}
        sections = {
            "output": config.output.model_copy(update=outputs),
            "background": shadowed(config.background, "path"),
            "related": tuple(shadowed(entry, "feedback") for entry in config.related),
            "memory": shadowed(config.memory, "path"),
        }
        return config.model_copy(update=sections)

    return list(map(moved, configs))


def sparing_the_memory(config: Config, file: Path, settings: Sequence[str]) -> Config:
    """If the command line has moved the analysis, the memory file still belongs to the analysis that `file` names.

    It is then marked, so that the cycle does not replace it once that analysis is made. If `settings` replace the
    whole section `output`, none of the config's own files is meant to be written.
    """
    typed = {text.partition("=")[0].strip() for text in settings}
    memory, own = config.memory, None
    if not (memory and memory.path) or typed & {"memory", "memory.path"}:
        return config
    with suppress(ValueError):  # the command line may have corrected the section
        section = parse_yaml(read_text(file), str(file))[0].get("output")
        own = OutputConfig.model_validate(section, context={"folder": file.absolute().parent}).analysis
    if own is None or config.output.analysis is None or _real(own) == _real(config.output.analysis):
        return config
    path = replace(memory.path, read_only="output" in typed, goes_with=own)
    return config.model_copy(update={"memory": memory.model_copy(update={"path": path})})


def _real(path: PathTemplate) -> str:
    return os.path.realpath("/".join(path.series))
