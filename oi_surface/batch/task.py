"""What a worker does: one cycle or one spin-up, with any failure and warnings handed back as data."""

import logging
import os
import threading
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

from oi_surface.batch.links import at
from oi_surface.config import Config
from oi_surface.errors import InputError, OIError, TooFewObservationsError
from oi_surface.text import counted
from oi_surface.times import format_time

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger("oi_surface")


@dataclass(frozen=True)
class Ending:
    exit_code: int
    message: str
    warnings: tuple[str, ...] = ()
    memory: "pd.DataFrame | None" = None  # what a spin-up has learnt


def make_cycle(config: Config, threads: int, batch_times: range, memory: "pd.DataFrame | None") -> Ending:
    """Make the cycle at `config.time`. A `memory` is used in place of the memory file."""

    def work() -> Ending:
        from oi_surface.cycle.files import finish_cycle, read_cycle

        with _OwnWarnings(warnings):
            summary = finish_cycle(read_cycle(config, memory=memory), batch_times).summary
        message = f"used {summary['used']} of {counted(summary['read'], 'observation')}"
        if outside := summary["rejected"].get("outside"):
            message += f", with {outside} outside the grid"
        return Ending(0, message, tuple(warnings))

    warnings: list[str] = []
    return _guarded(work, threads, warnings)


def spin_up(config: Config, threads: int, times: Sequence[datetime]) -> Ending:
    """Learn the stations over these cycles from an empty memory, and write nothing."""

    def work() -> Ending:
        from oi_surface.cycle.files import learn_cycle

        memory, faults = None, []
        for time in times:
            try:
                with _OwnWarnings([]):
                    memory = learn_cycle(at(config, time), memory)
            except (InputError, TooFewObservationsError) as error:
                faults.append(f"{format_time(time)}: {error}")
        lacking = [
            f"the spin-up skipped {len(faults)} of {len(times)} cycles, first {first}" for first in faults[:1]
        ]
        return Ending(0, "", tuple(lacking), memory)

    return _guarded(work, threads, [])


def _guarded(work: Callable[[], Ending], threads: int, warnings: list[str]) -> Ending:
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")  # as in the command, which a Dask worker is not
    from oi_surface.solver.threads import using_threads

    try:
        with using_threads(threads):
            return work()
    except OIError as error:
        return Ending(error.exit_code, str(error), tuple(warnings))
    except MemoryError:
        message = "there is not enough memory for this cycle; use fewer --workers, or allow more memory"
        return Ending(InputError.exit_code, message, tuple(warnings))
    except Exception:
        return Ending(1, traceback.format_exc(), tuple(warnings))


class _OwnWarnings(logging.Handler):
    """Collects the warnings of this thread alone, since a Dask worker runs several cycles at once."""

    def __init__(self, messages: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.thread, self.messages = threading.get_ident(), messages

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.messages.append(record.getMessage())

    def __enter__(self) -> None:
        logger.addHandler(self)

    def __exit__(self, *_: object) -> None:
        logger.removeHandler(self)
