"""`oi-analyse batch`."""

import sys
from collections.abc import Iterable
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import click

from oi_surface.cli import console
from oi_surface.errors import ConfigError
from oi_surface.times import format_time, parse_duration

if TYPE_CHECKING:
    from oi_surface.batch.plan import Plan
    from oi_surface.batch.runner import Ended

_REMEMBERED_WARNINGS, _FAILURES_ON_A_SCREEN = 1000, 10
_DURATION = console.Parsed("duration", parse_duration)
_COUNT = click.IntRange(min=1)
_SPIN_UP_DAYS = 30
_VERDICTS = ("sound", "doubtful", "unsound")
_LEFT, _FAILED = "not refreshed", "missing or failed"

Ends = dict[tuple[int, str], list[datetime]]  # the times of the cycles, by config and by how they ended


@click.command(short_help="Run many cycles, here or on a Dask cluster.")
@click.option(
    "--config",
    "paths",
    type=console.PATH,
    required=True,
    multiple=True,
    metavar="F",
    help="The YAML file for one variable. Give it again to analyse several; each cycle runs them in this order.",
)
@click.option("--start", type=console.TIME, required=True, help="The time of the first cycle, in UTC.")
@click.option("--end", type=console.TIME, required=True, help="The time of the last cycle.")
@click.option("--step", type=_DURATION, required=True, help="The time between cycles, like 6h, 1d or PT6H.")
@click.option(
    "--workers", type=_COUNT, metavar="N", help="How many cycles run at once. Default: one for each core."
)
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address."
)
@click.option(
    "--wait",
    type=_DURATION,
    help="Give up if the Dask cluster has no worker for this long. Default: 24h for its first, and 10min later.",
)
@click.option(
    "--streams",
    type=_COUNT,
    default=1,
    metavar="N",
    help="With a memory, cycles run in order. This cuts the period into N stretches that run side by side.",
)
@click.option(
    "--spin-up",
    type=_DURATION,
    help="Each stretch first learns its stations over this much time before its start, and writes nothing "
    f"meanwhile. Default: {_SPIN_UP_DAYS}d with several streams.",
)
@click.option(
    "--refresh",
    is_flag=True,
    help="Also remake the cycles whose inputs have changed, and those that follow from them.",
)
@click.option("--overwrite", is_flag=True, help="Make all finished cycles again.")
@console.trial_option
@console.fail_on_option
@console.set_option
@click.option("--threads", type=_COUNT, metavar="N", help="How many threads each cycle uses.")
@console.quiet_option
@console.verbose_option
def command(
    paths: tuple[Path, ...],
    start: datetime,
    end: datetime,
    step: timedelta,
    workers: int | None,
    scheduler: str | None,
    wait: timedelta | None,
    streams: int,
    spin_up: timedelta | None,
    refresh: bool,
    overwrite: bool,
    trial: Path | None,
    fail_on: str | None,
    settings: tuple[str, ...],
    threads: int | None,
) -> None:
    """Run every cycle from --start to --end that is not done yet.

    If a cycle fails, the others go on. The exit code is that of the earliest one that failed.

    \b
    Example:
      oi-analyse batch --config t2m.yaml --start 2026010100 --end 2026013118 --step 6h
    """
    from oi_surface.batch.plan import plan_batch
    from oi_surface.batch.runner import run_batch
    from oi_surface.batch.span import Span
    from oi_surface.config import load_config
    from oi_surface.config.trial import on_trial, sparing_the_memory

    started = perf_counter()
    configs = [load_config(path, settings) for path in paths]
    if lacking := [path for path, config in zip(paths, configs, strict=True) if not config.output.analysis]:
        raise ConfigError(
            f"{lacking[0]}: a batch needs `output.analysis`, which shows that a cycle is done; add it"
        )
    if trial:
        configs = on_trial(configs, trial)
    else:
        configs = [sparing_the_memory(*pair, settings) for pair in zip(configs, paths, strict=True)]
    if spin_up is None:
        spin_up = timedelta(days=_SPIN_UP_DAYS if streams > 1 else 0)
    plan = plan_batch(configs, Span(start, end, step, streams, spin_up), overwrite, refresh)
    with closing(run_batch(plan, workers, threads, scheduler, wait)) as ended:
        try:
            ends, failures = _show_progress(plan, ended)
        except SystemExit:  # Ctrl-C or SIGTERM
            console.say("Stopped. Run the batch again to make the cycles that are missing.")
            raise

    total = len(configs) * len(plan.span.times)
    made = sum(len(times) for (_, end), times in ends.items() if end in _VERDICTS)
    console.say(
        f"{total} {'cycle' if total == 1 else 'cycles'}: {made} made, {total - made - len(failures)} already done, "
        f"{len(failures)} failed, in {perf_counter() - started:.1f} s"
    )
    for number, config in enumerate(configs):
        for how in (*_VERDICTS, _LEFT, _FAILED):
            if times := ends.get((number, how)):
                which = "" if how == "sound" else f": {plan.span.periods(times)}"
                console.say(f"  {config.variable}, {len(times)} {how}{which}")
    levels = {end for _, end in ends}
    sys.exit(failures[min(failures)] if failures else console.verdict_exit_code(levels, fail_on))


def _show_progress(plan: "Plan", ended: Iterable["Ended"]) -> tuple[Ends, dict[tuple[datetime, int], int]]:
    """Return how the cycles ended, and the exit codes of those that failed by time and config."""
    from tqdm import tqdm

    total, first_failure = sum(map(len, plan.steps)), ""
    ends: Ends = {}
    failures = {}
    warned: set[str] = set()
    with tqdm(
        total=total, unit="cycle", disable=not total or console.is_quiet() or not sys.stderr.isatty()
    ) as bar:
        for count, (step, outcome) in enumerate(ended, start=1):
            bar.update()
            if outcome is None:
                continue
            cycle = format_time(step.time)
            cycle += f" {plan.configs[step.number].variable}" if len(plan.configs) > 1 else ""
            level = outcome.summary["verdict"]["level"] if outcome.summary else _LEFT
            end = _FAILED if outcome.exit_code else level
            ends.setdefault((step.number, end), []).append(step.time)
            with tqdm.external_write_mode(nolock=True):
                for warning in outcome.warnings:
                    if warning not in warned:  # such as a missing altitude, which is the same in every cycle
                        console.logger.warning("%s: %s", cycle, warning)
                    if len(warned) < _REMEMBERED_WARNINGS:
                        warned.add(warning)
                if outcome.exit_code:
                    failures[step.time, step.number] = outcome.exit_code
                    console.logger.error("%s: %s", cycle, outcome.message)
                    first_failure = first_failure or f"{cycle}: {outcome.message}"
                elif end == _LEFT:
                    console.logger.warning("%s: %s", cycle, outcome.message)
                elif bar.disable:
                    console.say(f"[{count}/{total}] {cycle}: {outcome.message}")
    if len(failures) > _FAILURES_ON_A_SCREEN:
        console.logger.error("the first failure was %s", first_failure)
    return ends, failures
