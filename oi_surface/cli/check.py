"""`oi-analyse check`: show how every input is understood, and write nothing."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from oi_surface.cli import console
from oi_surface.cli.cycle import short_path
from oi_surface.errors import OIError
from oi_surface.io.files.understood import Note, collected_notes
from oi_surface.text import counted, table

if TYPE_CHECKING:
    import pandas as pd

    from oi_surface.config import Config

SHOWN_ROWS, SHOWN_FILES = 3, 12


@click.command(short_help="Show how a config's inputs are understood. Start here with new files.")
@click.option(
    "--config",
    "paths",
    type=console.PATH,
    multiple=True,
    required=True,
    metavar="F",
    help="The YAML file. Give it again for several.",
)
@click.option("--time", metavar="T", help="The analysis time in UTC: 2026-01-15T06:00Z or 2026011506.")
@click.option("--background", metavar="F", help="Use this background in place of the config's.")
@click.option(
    "--observations", multiple=True, metavar="F", help="Use this observation file in place of the config's."
)
@console.config_options
@click.pass_context
def command(context: click.Context, paths: Sequence[Path], threads: int | None, **changes: Any) -> None:
    """Read everything that a cycle would read, and say how each file was understood. Nothing is written.

    What was guessed is marked, with the config key that states it. The exit code is the one that these inputs
    would give the cycle.

    \b
    Example:
      oi-analyse check --config t2m.yaml --time 2026011506
    """
    from oi_surface.config import load_config
    from oi_surface.solver.threads import using_threads

    failures = []
    for path in paths:
        try:
            with using_threads(threads):
                _check(load_config(path, **changes), paths)
        except OIError as error:
            console.logger.error("%s", error)
            failures.append(error.exit_code)
    context.exit(failures[0] if failures else 0)


def _check(config: "Config", configs: Sequence[Path]) -> None:
    from oi_surface.cycle.files import read_cycle
    from oi_surface.cycle.in_memory import analyse_inputs
    from oi_surface.io.stations.sources import source_names
    from oi_surface.method.feedback import is_measured

    with collected_notes() as notes:
        try:
            cycle = read_cycle(config, protected=configs)
        finally:  # what was understood before a fault often explains it
            console.say(_describe_files(notes))
    config, inputs = cycle.config, cycle.inputs
    for name, rows in zip(source_names(config.observations), inputs.sources, strict=True):
        console.say(_describe_source(name, rows, config))

    result = analyse_inputs(inputs, config, cycle.clock)
    reasons = result.feedback["reason"][is_measured(result.feedback)]
    unused = ", ".join(f"{count} {reason}" for reason, count in reasons.value_counts().items() if reason)
    console.say(
        f"The cycle would use {(reasons == '').sum()} of {counted(len(reasons), 'observation')}"
        + (f" (not used: {unused})" if unused else "")
        + f", and would be {result.summary['verdict']['level']}."
    )
    if guesses := len({one for one in notes if one.guessed}):
        console.say(f"Look at the {counted(guesses, 'line')} with [guessed] above.")


def _describe_files(notes: Sequence[Note]) -> str:
    """A paragraph for each file. Of a glob's many files, only those that differ from an earlier one are shown."""
    files: dict[str, list[str]] = {}
    for one in dict.fromkeys(notes):
        mark = f"  [guessed; state it with `{one.key}`]" if one.key else "  [guessed]"
        files.setdefault(one.file, []).append(_printable(f"  {one.subject}: {one.text}{mark * one.guessed}"))
    seen: set[tuple[str, ...]] = set()
    parts: list[str] = []
    for file, lines in files.items():
        if len(parts) < SHOWN_FILES or tuple(lines) not in seen:
            parts.append("\n".join([_printable(short_path(file)), *lines, ""]))
        seen.add(tuple(lines))
    alike = len(files) - len(parts)
    return "\n".join(parts + [f"{counted(alike, 'further file')} were read in the same way.\n"] * bool(alike))


def _describe_source(name: str, rows: "pd.DataFrame", config: "Config") -> str:
    """The counts of one source, and its first rows in the time window."""
    from oi_surface.method.checks.selection import in_window
    from oi_surface.times import format_time

    rows, minutes = rows[rows["value"].notna()], config.selection.window_minutes
    text, times = (
        f"source {_printable(name)}: {counted(len(rows), 'value')} of {config.variable}",
        rows["time"].dropna(),
    )
    if len(times):
        first, last = format_time(times.min()), format_time(times.max())
        text += f" at {first}" if first == last else f" from {first} to {last}"
    if config.time:
        current = rows[in_window(rows["time"].to_numpy(), config.time, minutes)]
        text += f"\n  {len(current)} within {minutes:g} minutes of {format_time(config.time)}"
        rows = current if len(current) else rows
    if not len(rows):
        return text + "\n"
    label, unit = config.record.everyday
    rows = rows[:SHOWN_ROWS].assign(shown=unit.from_si(rows["value"][:SHOWN_ROWS].to_numpy()))
    numbers = {name: name for name in ("lat", "lon", "elevation", *config.trend) if name in rows}
    numbers["value"] = f"{config.variable} ({config.record.units})"
    numbers |= {"shown": f"({label})"} if label != config.record.units else {}
    cells = [
        [_printable(row["station"]), format_time(row["time"]) if row["time"] == row["time"] else None]
        + [f"{row[name]:.6g}" if row[name] == row[name] else None for name in numbers]
        for row in rows.to_dict("records")
    ]
    listing = table(["station", "time", *numbers.values()], cells, left=2)
    return text + "".join(f"\n  {line}" for line in listing.split("\n")) + "\n"


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
