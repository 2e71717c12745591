"""Which cycles of a batch are still to do.

There is no state file: a cycle is done if its analysis exists, since that is the last output to appear.
The readers are imported only once a cycle is found to be done, so that a new batch starts its workers at once.
"""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Literal

from oi_surface.batch.links import (
    Link,
    analysis_path,
    is_cycled,
    memory_path,
    products,
    refuse_shared_outputs,
    sources,
)
from oi_surface.batch.span import Span
from oi_surface.config import Config
from oi_surface.errors import ConfigError
from oi_surface.times import format_time

logger = logging.getLogger(__name__)

Written = dict[datetime, float]  # when each finished cycle of one config was written


@dataclass(frozen=True, slots=True)
class Step:
    """One config's cycle that is to be made, and why."""

    time: datetime
    number: int  # of the config
    why: Literal["missing", "stale", "follows"]  # the last: it starts from a cycle that is missing or stale
    changed: Path | None = None  # the input that makes it stale


@dataclass(frozen=True)
class Plan:
    configs: Sequence[Config]
    span: Span
    steps: list[list[Step]]  # of each stretch, by time and then by config
    finished: list[Written]  # of each config


def plan_batch(configs: Sequence[Config], span: Span, overwrite: bool, refresh: bool) -> Plan:
    """The missing cycles, and with `refresh` the stale ones too. Without it, those are named in a warning."""
    refuse_shared_outputs(configs, span.times)
    _check_streams(configs, span)
    finished = [{} if overwrite else _finished(config, span.times) for config in configs]
    if count := sum(map(len, finished)):
        logger.info("already done: %d of %d cycles", count, len(configs) * len(span.times))
    for config, written in zip(configs, finished, strict=True):
        if written:
            from oi_surface.batch.finished import warn_of_other_settings

            warn_of_other_settings(config, list(written))
    steps = [list(_steps(configs, span, stretch, finished)) for stretch in span.stretches]
    if not refresh:
        for number, config in enumerate(configs):
            own = [step for stretch in steps for step in stretch if step.number == number]
            _warn_of_stale(own, span, f"{config.variable}: " if len(configs) > 1 else "")
        steps = [[step for step in stretch if step.why == "missing"] for stretch in steps]
    return Plan(configs, span, steps, finished)


def _check_streams(configs: Sequence[Config], span: Span) -> None:
    if span.streams > 1 and any(is_cycled(config, configs, span.start) for config in configs):
        raise ConfigError(
            "--streams: with `background.lag`, each cycle starts from the analysis before it, and a spin-up "
            "makes no analysis for a stream to start from. Leave out --streams, or run a separate batch for "
            "each period that has a first background of its own, such as each winter"
        )
    if span.spin_up and not any(map(memory_path, configs)):
        logger.warning("there is no `memory` in the config, so there is nothing for a spin-up to learn")


def _finished(config: Config, times: Sequence[datetime]) -> Written:
    written: Written = {}
    for path, group in groupby(times, lambda time: analysis_path(config, time)):
        if os.path.exists(path):  # noqa: PTH110, since Path.exists raises in a closed folder
            from oi_surface.io.products.analyses import written_at

            own = list(group)
            written |= {
                time: at for time, at in zip(own, written_at(path, own), strict=True) if at is not None
            }
    return written


def _steps(
    configs: Sequence[Config], span: Span, stretch: Sequence[datetime], finished: Sequence[Written]
) -> Iterator[Step]:
    """The cycles of one stretch that are missing or stale, and those that follow from them."""
    last_finished = max(
        (time for time in stretch if any(time in own for own in finished)), default=datetime.min
    )
    changing: set[Link] = set()
    changing_memories: set[int] = set()
    begun: set[int] = set()  # the configs that have a finished cycle earlier in the stretch
    for time in stretch:
        for number, config in enumerate(configs):
            if (written := finished[number].get(time)) is None:
                yield Step(time, number, "missing")
            else:
                from oi_surface.batch.finished import changed_input

                spun_up = number not in begun and starts_afresh(config, span, stretch)
                begun.add(number)
                spin_up = span.spin_up_times(stretch[0]) if spun_up else None
                if changed := changed_input(config, time, written, spin_up):
                    yield Step(time, number, "stale", changed)
                elif number in changing_memories or (changing and changing & sources(config, time)):
                    yield Step(time, number, "follows")
                else:
                    continue
            if time <= last_finished:
                changing |= products(config, time)
                changing_memories |= {number} if memory_path(config) else set()


def starts_afresh(config: Config, span: Span, stretch: Sequence[datetime]) -> bool:
    """Whether this stretch's memory comes from a spin-up, and not from the newest memory file."""
    return bool(memory_path(config) and (span.spin_up or stretch[0] != span.start))


def _warn_of_stale(steps: Sequence[Step], span: Span, label: str) -> None:
    if stale := [step for step in steps if step.why == "stale"]:
        logger.warning(
            "%s%s stale, since an input such as %s has arrived or changed: %s. Use --refresh to bring %s up to date",
            label,
            "1 finished cycle is" if len(stale) == 1 else f"{len(stale)} finished cycles are",
            stale[0].changed,
            span.periods(step.time for step in stale),
            "it" if len(stale) == 1 else "them",
        )
    if followers := [step for step in steps if step.why == "follows"]:
        logger.warning(
            "%sfinished cycles from %s on started from a cycle that is stale or still to be made: %s. "
            "Use --refresh to carry the change forward",
            *(label, format_time(followers[0].time), span.periods(step.time for step in followers)),
        )
