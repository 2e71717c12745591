"""Running a plan. Steps that depend on each other form a chain, and the chains run side by side."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from oi_surface.batch.executors import Workers, dask_cluster, is_lost, local_processes
from oi_surface.batch.links import Link, at, memory_path, products, shared_metrics, sources
from oi_surface.batch.plan import Plan, Step, starts_afresh
from oi_surface.batch.task import Ending, make_cycle, spin_up
from oi_surface.errors import OutputError
from oi_surface.solver.threads import thread_count, usable_cores
from oi_surface.times import format_time

if TYPE_CHECKING:
    import pandas as pd

CLUSTER_BACKLOG = 2000  # tasks handed to a scheduler at once: enough for an adaptive cluster to grow on


class Ended(NamedTuple):
    step: Step
    outcome: Ending | None  # None: there was no need to make it after all


Task = Callable[[], Ending]
Chain = Generator[Task | Ended, Ending, None]  # it is sent the outcome of each task that it yields


def run_batch(
    plan: Plan,
    workers: int | None,
    threads: int | None,
    scheduler: str | None,
    patience: timedelta | None = None,
) -> Generator[Ended, None, None]:
    """Each step as it ends. With a lag or a memory each stretch is one chain; otherwise each time is."""
    if any(config.background.lag or memory_path(config) for config in plan.configs):
        groups = [
            (steps, times) for steps, times in zip(plan.steps, plan.span.stretches, strict=True) if steps
        ]
    else:
        cycles = (pair for steps in plan.steps for pair in groupby(steps, lambda step: step.time))
        groups = [(list(steps), [time]) for time, steps in cycles]
    if not groups:
        return
    if scheduler:
        place, backlog, threads = dask_cluster(scheduler, patience), workers or CLUSTER_BACKLOG, threads or 1
    else:
        workers = min(workers or max(1, thread_count() // (threads or 1)), len(groups))
        threads = max(1, min(threads or thread_count() // workers, usable_cores() // workers))
        place, backlog = local_processes(workers), 2 * workers
    with place as pool:
        yield from _run_chains(
            pool, (_chain(plan, steps, times, threads) for steps, times in groups), backlog
        )


def _chain(plan: Plan, steps: Sequence[Step], stretch: Sequence[datetime], threads: int) -> Chain:
    """Run steps in order. None starts from the outputs of one that failed, which may be left from earlier."""
    failed: dict[Link, tuple[datetime, int, str]] = {}  # each failure's time, exit code and variable
    made: set[int] = set()  # the configs of which a cycle has been made
    renewed: set[int] = set()  # those of them that have had no cycle left as it was since
    spin_ups: dict[int, Ending] = {}
    for step in steps:
        config, time = plan.configs[step.number], step.time
        links = sources(config, time) & failed.keys() if failed else ()
        # A background that was never written is what a fallback is for.
        causes = [failed[link] for link in links if not config.background.fallback or Path(link[0]).exists()]
        cause = min(causes, default=None)
        cycle = partial(make_cycle, at(config, time), threads, plan.span.in_seconds, step.why != "missing")
        if step.why == "follows" and not renewed and not cause:
            yield Ended(step, None)
            continue
        if cause:
            which = format_time(cause[0]) + (f" {cause[2]}" if len(plan.configs) > 1 else "")
            outcome = Ending(cause[1], f"not made, since it follows from {which}, which failed")
        elif step.number in made or not _needs_spin_up(plan, step, stretch):
            outcome = yield cycle
        else:
            if first := step.number not in spin_ups:
                spin_ups[step.number] = yield partial(
                    spin_up, config, threads, plan.span.spin_up_times(stretch[0])
                )
            outcome = learnt = spin_ups[step.number]
            if not learnt.exit_code:
                memory = _first_memory(learnt.memory, stretch[0] == plan.span.start)
                outcome = yield partial(cycle, memory)
                outcome = replace(outcome, warnings=(learnt.warnings if first else ()) + outcome.warnings)
        if outcome.exit_code:
            failed |= dict.fromkeys(
                products(config, time), cause or (time, outcome.exit_code, config.variable)
            )
        elif outcome.summary:
            made.add(step.number)
            renewed.add(step.number)
            if path := shared_metrics(config):
                outcome = _with_metrics(outcome, path, outcome.summary)
        else:
            renewed.discard(step.number)
        yield Ended(step, outcome)


def _with_metrics(outcome: Ending, path: Path, summary: dict[str, Any]) -> Ending:
    from oi_surface.io.products.metrics import write_unless_older

    try:
        write_unless_older(path, summary)
    except OutputError as error:
        return replace(outcome, exit_code=error.exit_code, message=f"the cycle is made, but {error}")
    return outcome


def _needs_spin_up(plan: Plan, step: Step, stretch: Sequence[datetime]) -> bool:
    """Until a stretch has a memory file of its own, the newest one would be another stream's."""
    earlier = (time for time in stretch if time < step.time)
    finished = plan.finished[step.number]
    return starts_afresh(plan.configs[step.number], plan.span, stretch) and finished.keys().isdisjoint(
        earlier
    )


def _first_memory(learnt: "pd.DataFrame | None", first_stretch: bool) -> "pd.DataFrame | None":
    """If the first stretch has nothing to learn from, it starts from the newest memory file, as any batch does."""
    import pandas as pd

    return pd.DataFrame() if learnt is None and not first_stretch else learnt


def _run_chains(workers: Workers, chains: Iterable[Chain], backlog: int) -> Iterator[Ended]:
    """Keep `backlog` tasks under way. One whose worker is lost is tried again alone, so as to harm no others."""
    unstarted = iter(chains)
    running: dict[Future[Ending], tuple[Chain, Task]] = {}
    ready: deque[tuple[Chain, Task]] = deque()
    lost: deque[tuple[Chain, Task]] = deque()

    def advance(chain: Chain, outcome: Ending | None) -> Iterator[Ended]:
        try:
            item = next(chain) if outcome is None else chain.send(outcome)
            while isinstance(item, Ended):
                yield item
                item = next(chain)
        except StopIteration:
            return
        ready.append((chain, item))

    while True:
        while not lost and len(running) < backlog:
            if ready:
                entry = ready.popleft()
                running[workers.submit(entry[1])] = entry
            elif chain := next(unstarted, None):
                yield from advance(chain, None)
            else:
                break
        if running:
            done = workers.wait(running)
            for future in [future for future in running if future in done]:
                entry = running.pop(future)
                if is_lost(future):
                    lost.append(entry)
                else:
                    yield from advance(entry[0], future.result())
        elif lost:
            chain, task = lost.popleft()
            yield from advance(chain, _last_try(workers, task))
        else:
            return


def _last_try(workers: Workers, task: Task) -> Ending:
    (future,) = workers.wait([workers.submit(task)])
    try:
        return future.result()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return Ending(1, f"its worker was lost twice ({cause}); check the workers' memory and installation")
