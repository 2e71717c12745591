"""What a worker does: one cycle or one spin-up, with any failure and warnings handed back as data."""

import logging
import os
import threading
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from oi_surface.batch.links import at, shared_metrics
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
    summary: dict[str, Any] | None = None  # of a cycle that was made


def make_cycle(
    config: Config, threads: int, batch_times: range, refreshing: bool, memory: "pd.DataFrame | None" = None
) -> Ending:
    """Make the cycle at `config.time`. A `memory` is used in place of the memory file.

    When `refreshing` a finished cycle, that is left as it is if one of its inputs is gone.
    """

    def work() -> Ending:
        from oi_surface.batch.finished import lost_input
        from oi_surface.cycle.files import finish_cycle, read_cycle

        with _OwnWarnings(warnings):
            cycle = read_cycle(config, memory=memory)
            if refreshing and (lost := lost_input(cycle)):
                return Ending(0, f"left as it is, since {lost}; --overwrite makes it again all the same")
            own = {path: one for path, one in cycle.products.items() if path != shared_metrics(config)}
            summary = finish_cycle(replace(cycle, products=own), batch_times).summary
        message = f"{summary['verdict']['level']}, used {summary['used']} of {counted(summary['read'], 'observation')}"
        if outside := summary["rejected"].get("outside"):
            message += f", with {outside} outside the grid"
        return Ending(0, message, tuple(warnings), summary=summary)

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
