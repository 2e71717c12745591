"""Which cycles a batch has, and which of them are still to do.

There is no state file: a cycle is done if its analysis exists, since that is the last output to appear.
"""

import json
import logging
import os
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from oi_surface.config import Config, PathTemplate
from oi_surface.errors import ConfigError, InputError
from oi_surface.times import format_time

logger = logging.getLogger(__name__)

MAX_CYCLES = 10_000_000
COMPARED_CYCLES = 1000  # of the finished ones, this many, evenly spread, have their settings compared


def cycle_times(start: datetime, end: datetime, step: timedelta) -> list[datetime]:
    """From `start` to `end`, both included."""
    if step <= timedelta(0):
        raise ConfigError("--step must be longer than 0, like 6h")
    if end < start:
        raise ConfigError(f"--end {format_time(end)} is before --start {format_time(start)}")
    if (count := (end - start) // step + 1) > MAX_CYCLES:
        raise ConfigError(f"{count} cycles are past the limit of {MAX_CYCLES}; check --step, or run in parts")
    return [start + number * step for number in range(count)]


def missing_cycles(config: Config, times: Sequence[datetime], overwrite: bool) -> list[datetime]:
    for key, template in config.output:
        if isinstance(template, PathTemplate) and len({str(template.at(time)) for time in times}) < len(
            times
        ):
            stamp = "{time:%Y%m%d%H%M}" if any(time.minute for time in times) else "{time:%Y%m%d%H}"
            raise ConfigError(
                f"`output.{key}`: several cycles would write {template}; put {stamp} in the path"
            )
    analysis = config.output.analysis
    assert analysis is not None
    finished = [] if overwrite else [time for time in times if analysis.at(time).is_file()]
    if finished:
        logger.info("%d of %d cycles are already done, and are skipped", len(finished), len(times))
        _compare_settings(config, analysis, finished[:: -(-len(finished) // COMPARED_CYCLES)])
    missing = set(times) - set(finished)
    after_a_gap = (time for time in finished if time - config.background.lag in missing)
    if stale := next((time for time in after_a_gap if parent_cycle(config, time)), None):
        logger.warning(
            "the finished cycles from %s on started from an analysis that is now made again; "
            "to carry the new one forward, run them with --overwrite",
            format_time(stale),
        )
    return sorted(missing)


def parent_cycle(config: Config, time: datetime) -> datetime | None:
    """The cycle whose output is this one's background, if there is one."""
    background, output = config.background, config.output
    if not (background.lag and background.path):
        return None
    before = time - background.lag
    made = [
        os.path.realpath(path.at(before)) for path in (output.analysis, output.updated_background) if path
    ]
    return before if os.path.realpath(background.path.at(time)) in made else None


def _compare_settings(config: Config, analysis: PathTemplate, times: Sequence[datetime]) -> None:
    from oi_surface.cycle import with_blacklist_read
    from oi_surface.io.netcdf import read_attributes

    differing: dict[datetime, list[str]] = {}
    for time in times:
        try:
            present = dict(_flat(with_blacklist_read(config.model_copy(update={"time": time})).resolved()))
            stored = dict(_flat(json.loads(read_attributes(analysis.at(time))["config"])))
        except (InputError, KeyError, ValueError):
            logger.warning(
                "%s: cannot compare its settings; remove it to have it made again", analysis.at(time)
            )
            continue
        # A key that the file lacks was added by a later release.
        if keys := [key for key in stored if stored[key] != present.get(key)]:
            differing[time] = keys
    if differing:
        logger.warning(
            "%d finished cycles, from %s on, were made with other settings (%s); --overwrite makes them again",
            len(differing),
            format_time(min(differing)),
            ", ".join(sorted(set().union(*differing.values()))),
        )


def _flat(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield f"{prefix}{key}", "set"
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
