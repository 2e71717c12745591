"""Feeding cycles to an executor, a few at a time, so that memory does not grow with their number."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from datetime import datetime

from oi_surface.batch.executors import dask_cluster, local_processes
from oi_surface.batch.plan import parent_cycle
from oi_surface.batch.task import Outcome, run_task
from oi_surface.config import Config
from oi_surface.solver.threads import thread_count, usable_cores
from oi_surface.times import format_time

CLUSTER_BACKLOG = 2000  # cycles handed to a scheduler at once: enough for an adaptive cluster to grow on


def run_batch(
    config: Config, times: Sequence[datetime], workers: int | None, threads: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
    """The outcome of each cycle, as it ends. With `background.lag` they run one by one, in order."""
    if not times:
        return
    in_order = bool(config.background.lag)
    if scheduler:
        place, backlog, threads = dask_cluster(scheduler), workers or CLUSTER_BACKLOG, threads or 1
    else:
        workers = 1 if in_order else min(workers or max(1, thread_count() // (threads or 1)), len(times))
        threads = max(1, min(threads or thread_count() // workers, usable_cores() // workers))
        place, backlog = local_processes(workers), 2 * workers
    with place as executor:
        if in_order:
            yield from _run_chain(executor, config, times, threads)
        else:
            yield from run_cycles(executor, config, times, threads, backlog)


def _run_chain(
    executor: Executor, config: Config, times: Sequence[datetime], threads: int
) -> Iterator[Outcome]:
    """A cycle never starts from one that failed, whose file may be left from an earlier batch."""
    causes: dict[datetime | None, Outcome] = {}
    for time in times:
        if cause := causes.get(parent_cycle(config, time)):
            why = f"not made, since it follows from {format_time(cause.time)}, which failed"
            outcome = Outcome(time, cause.exit_code, why)
        else:
            [outcome] = run_cycles(executor, config, [time], threads, 1)
        if outcome.exit_code:
            causes[time] = cause or outcome
        yield outcome


def run_cycles(
    executor: Executor, config: Config, times: Sequence[datetime], threads: int, backlog: int
) -> Iterator[Outcome]:
    """A cycle whose worker is lost is tried once more, alone, so that it cannot take others with it."""
    waiting = deque(times)
    running: dict[Future[Outcome], datetime] = {}
    lost: list[datetime] = []
    while waiting or running:
        while waiting and len(running) < backlog and not lost:
            time = waiting.popleft()
            running[executor.submit(run_task, config, time, threads)] = time
        for future in sorted(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__):
            time = running.pop(future)
            if future.cancelled() or future.exception():
                lost.append(time)
            else:
                yield future.result()
        while lost and not running:
            yield _last_try(executor, config, lost.pop(0), threads)


def _last_try(executor: Executor, config: Config, time: datetime, threads: int) -> Outcome:
    try:
        return executor.submit(run_task, config, time, threads).result()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return Outcome(time, 1, f"its worker was lost twice ({cause}); check the workers' memory and install")
