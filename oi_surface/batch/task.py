"""What a worker does: one cycle, with its failure and warnings handed back as data."""

import logging
import threading
import traceback
from dataclasses import dataclass
from datetime import datetime

from oi_surface.config import Config
from oi_surface.errors import OIError


@dataclass(frozen=True)
class Outcome:
    time: datetime
    exit_code: int
    message: str
    warnings: tuple[str, ...] = ()


class _OwnWarnings(logging.Handler):
    """The warnings of this thread alone, since a Dask worker runs several cycles at once."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self.thread:
            self.messages.append(record.getMessage())


def run_task(config: Config, time: datetime, threads: int) -> Outcome:
    from oi_surface.cycle import run_cycle
    from oi_surface.solver.threads import using_threads

    logger, warnings = logging.getLogger("oi_surface"), _OwnWarnings()
    logger.addHandler(warnings)
    try:
        with using_threads(threads):
            summary = run_cycle(config.model_copy(update={"time": time}))
        exit_code, message = 0, f"used {summary['used']} of {summary['read']} observations"
    except OIError as error:
        exit_code, message = error.exit_code, str(error)
    except Exception:
        exit_code, message = 1, traceback.format_exc()
    finally:
        logger.removeHandler(warnings)
    return Outcome(time, exit_code, message, tuple(warnings.messages))
