"""Whether a finished cycle is still what its inputs and the config would give."""

import json
import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from oi_surface.batch.links import analysis_path, at, memory_path
from oi_surface.config import Config
from oi_surface.cycle.fallback import FALLBACK, background_choices
from oi_surface.cycle.files import ReadCycle, input_paths, recorded_settings
from oi_surface.errors import InputError
from oi_surface.io.files.digests import DIGESTS, digest
from oi_surface.io.products.analyses import analysis_attributes, written_at
from oi_surface.io.products.memory_file import latest_memory_path
from oi_surface.times import format_time

logger = logging.getLogger(__name__)

COMPARED_CYCLES = 1000  # of the finished ones, this many, evenly spread, have their settings compared
_LEAST_MEMORY = 0.75  # a memory whose longest record has shrunk to less than this share has been started anew
_CYCLE_SECONDS = 600  # a late input this much older than an analysis may have come while it was being made


def changed_input(
    config: Config, time: datetime, written: float, spin_up: Sequence[datetime] | None
) -> Path | None:
    """An input that has arrived or changed since the cycle was `written`. One that is gone does not count.

    If the cycle's memory came from a `spin_up`, the observations of those times take the place of the memory file.
    """
    paths = input_paths(at(config, time))
    if spin_up is None:
        template = memory_path(config)
        memory = latest_memory_path(template, time) if template else None
        return _changed_file(config, time, written, [*paths, memory] if memory else paths)
    learnt = {path for before in spin_up for path in _observation_files(config, before)} - set(paths)
    newer = (path for path in sorted(learnt) if path.stat().st_mtime > written)
    return _changed_file(config, time, written, paths) or next(newer, None)


def _changed_file(config: Config, time: datetime, written: float, paths: Sequence[Path]) -> Path | None:
    """Time stamps only choose the suspects, so that a long batch opens few files. The content decides."""
    source_time = time - config.background.lag
    backgrounds = (
        [choice.at(time) for choice in background_choices(config)] if config.background.fallback else []
    )
    ages = {path: written - _changed_at(path, source_time) for path in (*backgrounds, *paths)}
    recent = {path for path, age in ages.items() if 0 < age < _CYCLE_SECONDS}
    recent = recent and recent & {*_observation_files(config, time), *backgrounds}
    if not (suspects := [path for path, age in ages.items() if age <= 0 or path in recent]):
        return None
    try:
        attrs = _attributes(config, time)
    except InputError:
        return None
    needless = set(backgrounds[attrs.get(FALLBACK, 0) + 1 :]) - set(paths)
    suspects = [path for path in suspects if path not in needless]
    if DIGESTS in attrs:
        known = attrs[DIGESTS].split()
        return next((path for path in suspects if digest(path, source_time) not in known), None)
    if "inputs" not in attrs:
        return None
    names = {Path(line).name for line in attrs["inputs"].split("\n")}  # all that release 0.1 recorded
    return next((path for path in suspects if path.name not in names), None)


def lost_input(cycle: ReadCycle) -> str | None:
    """What the finished cycle was made with and this new reading of it lacks, so that it would be made worse."""
    config, now = cycle.config, cycle.provenance
    assert config.time is not None
    try:
        then = _attributes(config, config.time)
    except InputError:
        return None
    files = [Path(line).name for line in then.get("inputs", "").split("\n") if line]
    if now.get(FALLBACK, 0) > then.get(FALLBACK, 0):
        return f"its background {files[0]} can no longer be read"
    others = Counter(files[1:] if cycle.background_file else files)
    if gone := others - Counter(Path(name).name for name in cycle.inputs.files):
        return f"its input {next(iter(gone))} is gone"
    if not memory_path(config):
        return None
    if "memory_cycle" in then:
        older = now["memory_cycle"] < then["memory_cycle"]
        worse = older or now["memory_weight"] < _LEAST_MEMORY * then["memory_weight"]
    else:  # format 2 has only a digest of the memory, after those of the other files
        worse = not now["memory_cycle"] and len(then.get(DIGESTS, "").split()) > len(files)
    return "the memory that it started from is gone" if worse else None


def _observation_files(config: Config, time: datetime) -> set[Path]:
    return {path for source in config.observations if source.path for path in source.path.matches(time)}


def _changed_at(path: Path, time: datetime) -> float:
    """A file that was moved or copied here may keep an old time of modification, but not of status change."""
    if path.is_dir():
        return written_at(path, [time])[0] or 0.0
    try:
        return max(max(status.st_mtime, status.st_ctime) for status in (path.stat(), path.lstat()))
    except OSError:
        return 0.0


def warn_of_other_settings(config: Config, finished: Sequence[datetime]) -> None:
    differing: dict[datetime, list[str]] = {}
    fixed_errors = False
    for time in finished[:: -(-len(finished) // COMPARED_CYCLES)]:
        try:
            attrs = _attributes(config, time)
            present = dict(_flat(recorded_settings(at(config, time), attrs.get("oi_surface_format", 1) > 2)))
            stored = dict(_flat(json.loads(attrs["config"])))
        except (InputError, KeyError, ValueError):
            logger.warning(
                "%s: cannot compare the settings of %s; --overwrite makes that cycle again",
                *(analysis_path(config, time), format_time(time)),
            )
            continue
        assert config.output.analysis is not None
        if keys := _other_keys(stored, present, config.output.analysis.folder):
            differing[time] = keys
        fixed_errors |= present["adaptive"] and "adaptive" not in stored and "adaptive" not in config.written
    if fixed_errors:
        logger.warning(
            "the finished cycles were made by version 0.1, whose snow errors were fixed, and the rest will be "
            "adaptive; set `adaptive: false` to go on as before, or use --overwrite to make them all adaptive"
        )
    if differing:
        cycles = "cycle, at %s, was" if len(differing) == 1 else "cycles, from %s on, were"
        logger.warning(
            f"%d finished {cycles} made with other settings (%s); use --overwrite to apply the new ones",
            len(differing),
            format_time(min(differing)),
            ", ".join(sorted(set().union(*differing.values()))),
        )


def _other_keys(stored: dict[str, Any], present: dict[str, Any], folder: Path) -> list[str]:
    """The keys whose values differ, unless only because the config's `folder` was copied or moved.

    A key that the analysis lacks was added by a later release.
    """

    def before(value: Any, old: Path, new: Path) -> Any:
        if isinstance(value, list):
            return [before(one, old, new) for one in value]
        inside = old != new and isinstance(value, str) and Path(value).is_relative_to(new)
        return str(old / Path(value).relative_to(new)) if inside else value

    moves = [(folder, folder)]
    for key, value in stored.items():
        if isinstance(value, str) and isinstance(present.get(key), str):
            old, new = Path(value), Path(present[key])
            while old.name and old.name == new.name:
                old, new = old.parent, new.parent
            moves += [(old, new)] if Path(os.path.normpath(folder)).is_relative_to(new) else []
    return min(([k for k in stored if stored[k] != before(present.get(k), *move)] for move in moves), key=len)


def _attributes(config: Config, time: datetime) -> dict[str, Any]:
    return analysis_attributes(analysis_path(config, time), time)


def _flat(settings: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield f"{prefix}{key}", "set"
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            yield f"{prefix}{key}", len(value)
            yield from _flat(dict(enumerate(value)), f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
