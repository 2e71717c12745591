"""The times of a batch, and the stretches that `--streams` cuts them into."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby

from oi_surface.errors import ConfigError
from oi_surface.times import format_time

MAX_CYCLES = 10_000_000
_NAMED_PERIODS = 20


@dataclass(frozen=True)
class Span:
    """From `start` to `end`, both included. The stretches never depend on which cycles are already done."""

    start: datetime
    end: datetime
    step: timedelta
    streams: int = 1
    spin_up: timedelta = timedelta(0)

    def __post_init__(self) -> None:
        if self.step < timedelta(seconds=1):
            raise ConfigError("--step must be longer than 0, like 6h")
        if self.end < self.start:
            raise ConfigError(f"--end {format_time(self.end)} is before --start {format_time(self.start)}")
        if (count := (self.end - self.start + self.spin_up) // self.step + 1) > MAX_CYCLES:
            raise ConfigError(
                f"{count} cycles are past the limit of {MAX_CYCLES}; check --step, or run in parts"
            )

    @cached_property
    def times(self) -> list[datetime]:
        return [self.start + number * self.step for number in range((self.end - self.start) // self.step + 1)]

    @cached_property
    def stretches(self) -> list[list[datetime]]:
        """One for each stream, as nearly equal in length as can be."""
        count = min(self.streams, total := len(self.times))
        return [
            self.times[total * number // count : total * (number + 1) // count] for number in range(count)
        ]

    @property
    def in_seconds(self) -> range:
        """The times in seconds since 1970, which are cheap to send to a worker."""
        first, step = (round(part.total_seconds()) for part in (self.start - datetime(1970, 1, 1), self.step))
        return range(first, first + step * len(self.times), step)

    def periods(self, times: Iterable[datetime]) -> str:
        """These times in words, with those that follow each other as one period."""
        periods, ordered = [], sorted(times)
        for _, group in groupby(enumerate(ordered), lambda pair: pair[1] - pair[0] * self.step):
            run = [format_time(time) for _, time in group]
            periods.append(", ".join(run) if len(run) <= 3 else f"{run[0]} to {run[-1]}")
        more = f", and more up to {format_time(ordered[-1])}" if len(periods) > _NAMED_PERIODS else ""
        return ", ".join(periods[:_NAMED_PERIODS]) + more

    def spin_up_times(self, first: datetime) -> list[datetime]:
        """The cycles from which the stretch that begins at `first` learns its stations."""
        return [first - number * self.step for number in range(self.spin_up // self.step, 0, -1)]
