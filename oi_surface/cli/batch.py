"""`oi-analyse batch`."""

import sys
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from time import perf_counter

import click

from oi_surface.cli import console
from oi_surface.times import format_time, parse_duration

_REMEMBERED_WARNINGS = 1000


@click.command(short_help="Run many cycles, here or on a Dask cluster.")
@click.option(
    "--config", "paths", type=console.PATH, required=True, multiple=True, metavar="F", help="The config."
)
@click.option("--start", type=console.TIME, required=True, help="The first cycle.")
@click.option("--end", type=console.TIME, required=True, help="The last cycle.")
@click.option("--step", type=console.Parsed("duration", parse_duration), required=True, help="Like 6h or 1d.")
@click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Cycles at once. Default: one a core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--overwrite", is_flag=True, help="Make finished cycles again.")
@console.set_option
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Threads for one cycle.")
@console.quiet_option
@console.verbose_option
def command(
    paths: tuple[Path, ...],
    start: datetime,
    end: datetime,
    step: timedelta,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
    settings: tuple[str, ...],
    threads: int | None,
) -> None:
    """Run every cycle from --start to --end that is not done yet.

    A failed cycle is reported and the rest go on. The exit code is that of the earliest one that failed.

    \b
    Example:
      oi-analyse batch --config t2m.yaml --start 2026010100 --end 2026013118 --step 6h
    """
    from tqdm import tqdm

    from oi_surface.batch.plan import cycle_times, missing_cycles
    from oi_surface.batch.runner import run_batch
    from oi_surface.config import load_config

    if len(paths) > 1:
        raise click.UsageError("a batch takes one --config; run a batch for each")
    config = load_config(paths[0], settings)
    times = cycle_times(start, end, step)
    todo = missing_cycles(config, times, overwrite)
    failures: dict[datetime, int] = {}
    warned: set[str] = set()
    started = perf_counter()

    bar = tqdm(
        total=len(todo), unit="cycle", disable=not todo or console.is_quiet() or not sys.stderr.isatty()
    )
    with bar, closing(run_batch(config, todo, workers, threads, scheduler)) as outcomes:
        for count, outcome in enumerate(outcomes, start=1):
            cycle = format_time(outcome.time)
            with tqdm.external_write_mode(nolock=True):
                for warning in outcome.warnings:
                    if warning not in warned:  # such as a missing altitude, which is the same in every cycle
                        console.logger.warning("%s: %s", cycle, warning)
                    if len(warned) < _REMEMBERED_WARNINGS:
                        warned.add(warning)
                if outcome.exit_code:
                    failures[outcome.time] = outcome.exit_code
                    console.logger.error("%s: %s", cycle, outcome.message)
                elif bar.disable:
                    console.say(f"[{count}/{len(todo)}] {cycle}: {outcome.message}")
            bar.update()

    console.say(
        f"{len(times)} cycles: {len(todo) - len(failures)} made, {len(times) - len(todo)} already done, "
        f"{len(failures)} failed, in {perf_counter() - started:.1f} s"
    )
    sys.exit(failures[min(failures)] if failures else 0)
