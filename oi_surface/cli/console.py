"""What the commands share: their common options, and their messages."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import click

from oi_surface.errors import InputError, OutputError
from oi_surface.times import parse_time

logger = logging.getLogger("oi_surface")

PROGRESS_AFTER_SECONDS = 3.0

_terminal = threading.RLock()
_progress_shown = threading.Event()

PATH = click.Path(path_type=Path, readable=False)  # a reader's own message says more than click's


class Parsed(click.ParamType):
    """An option's value, read by a function that raises ValueError."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


TIME = Parsed("T", parse_time)


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        _log(prefix + record.getMessage(), err=True)


def start_logging() -> None:
    for stream in (sys.stdout, sys.stderr):  # a station's name must not fail in cron's ASCII locale
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger.handlers = [_Stderr()]
    logger.propagate = False
    logger.setLevel(logging.INFO)


def is_quiet() -> bool:
    return not logger.isEnabledFor(logging.INFO)


def say(text: str) -> None:
    """Print on stdout, unless --quiet."""
    if not is_quiet():
        _log(text, err=False)


def _log(text: str, err: bool) -> None:
    """A log on a full disk must not cost the analysis."""
    try:
        with _terminal:
            _show_progress("")
            click.echo(text, err=err)
    except OSError:
        _abandon(sys.stderr if err else sys.stdout)


@contextmanager
def showing_progress(describe: Callable[[], str]) -> Iterator[None]:
    """If the block takes long, keep one line in a terminal that says what it is doing. A log gets nothing."""
    started, ended = time.monotonic(), threading.Event()

    def follow() -> None:
        ended.wait(PROGRESS_AFTER_SECONDS)
        while not ended.is_set():
            _show_progress(f"{describe()} ({time.monotonic() - started:.0f} s)")
            ended.wait(0.5)
        _show_progress("")

    follower = threading.Thread(
        target=follow if sys.stderr.isatty() and not is_quiet() else None, daemon=True
    )
    follower.start()
    try:
        yield
    finally:
        ended.set()
        follower.join()


def _show_progress(text: str) -> None:
    with _terminal, suppress(OSError):
        if text or _progress_shown.is_set():
            click.echo(f"\r{text}\x1b[K", err=True, nl=False)  # the code erases the rest of the line
        (_progress_shown.set if text else _progress_shown.clear)()


@contextmanager
def printing_result() -> Iterator[None]:
    """For a command whose output is stdout."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:  # as with `| head`, which click ends quietly
        raise
    except OSError as error:
        _abandon(sys.stdout)
        raise OutputError(
            f"stdout: cannot write ({error.strerror}); free some space, or send it elsewhere"
        ) from None


def _abandon(stream: TextIO) -> None:
    """Send the stream nowhere, so that Python does not fail again when it flushes the stream at exit."""
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def hinting_at_set() -> Iterator[None]:
    """A reader's message names config keys, and some commands have no config."""
    try:
        yield
    except InputError as error:
        hint = ". Here a key is set with --set KEY=VALUE" if "`" in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def _level_option(name: str, level: int, meaning: str) -> Callable[[Any], Any]:
    def choose(_context: click.Context, _option: click.Parameter, given: bool) -> None:
        if given:
            logger.setLevel(level)

    return click.option(name, is_flag=True, expose_value=False, callback=choose, help=meaning)


quiet_option = _level_option("--quiet", logging.WARNING, "Print only warnings and errors.")
verbose_option = _level_option("--verbose", logging.DEBUG, "Also print the solver's steps and times.")
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change one config key for this run, like correlation.length_km=50. Give it again for several.",
)
trial_option = click.option(
    "--trial",
    type=PATH,
    metavar="DIR",
    help="Try settings safely: write every output into this folder, and change nothing else.",
)
fail_on_option = click.option(
    "--fail-on",
    type=click.Choice(["doubtful", "unsound"]),
    help="End with exit code 6 if a verdict is this bad or worse. The outputs are still written.",
)
threads_option = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many threads to use. Default: OMP_NUM_THREADS if it is set, and otherwise one for each core.",
)


def verdict_exit_code(levels: Collection[str], fail_on: str | None) -> int:
    """The exit code of a run in which nothing failed, and whose cycles had these verdicts."""
    if bad := [level for level in ("unsound", fail_on) if fail_on and level in levels]:
        logger.error("a verdict is %s, and --fail-on %s was given; the outputs are written", bad[0], fail_on)
    return 6 if bad else 0


def config_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """--set, --threads, --quiet and --verbose."""
    return set_option(threads_option(quiet_option(verbose_option(command))))
