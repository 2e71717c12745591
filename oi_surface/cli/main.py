"""The entry point. With no subcommand, it runs one cycle."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from oi_surface import __version__
from oi_surface.cli import console
from oi_surface.cli.cycle import run_configs
from oi_surface.errors import InputError, OIError
from oi_surface.io.files.atomic import stop_cleanly

SUBCOMMANDS = (
    "demo",
    "check",
    "obs",
    "batch",
    "soda",
    "soil",
    "tune",
    "verify",
    "report",
    "kalman",
    "compile",
)


class _Subcommands(Mapping[str, click.Command]):
    """Each is imported when it is asked for, so that a plain cycle loads none of them."""

    def __getitem__(self, name: str) -> click.Command:
        if name not in SUBCOMMANDS:
            raise KeyError(name)
        found: click.Command = import_module(f"oi_surface.cli.{name}").command
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(SUBCOMMANDS)

    def __len__(self) -> int:
        return len(SUBCOMMANDS)


class _Commands(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].isalpha():
            ctx.fail(
                f"{args[0]!r} follows no option. Write --config before a config, repeat an option for each "
                "file or quote the glob, and quote a time that has a space"
            )
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    commands=_Subcommands(),
    invoke_without_command=True,
    subcommand_metavar="[COMMAND [ARGS]...]",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.option(
    "--config",
    "configs",
    type=console.PATH,
    multiple=True,
    metavar="F",
    help="The YAML file for one variable. Give it again to analyse several.",
)
@click.option("--time", metavar="T", help="The analysis time in UTC: 2026-01-15T06:00Z or 2026011506.")
@click.option("--background", metavar="F", help="Use this background in place of the config's.")
@click.option(
    "--observations",
    multiple=True,
    metavar="F",
    help="Use this observation file in place of the config's. Give it again for several files.",
)
@click.option(
    "--output",
    metavar="F",
    help="Write the analysis here. The other outputs go where the config says; see --trial.",
)
@console.trial_option
@console.fail_on_option
@console.config_options
@click.version_option(__version__, prog_name="oi-analyse", message="%(prog)s %(version)s")
@click.pass_context
def command(context: click.Context, configs: tuple[Path, ...], **options: Any) -> None:
    """Correct a forecast with observations by optimal interpolation.

    It analyses 2 m temperature, humidity and dew point, snow depth, sea and lake temperature, or a variable that
    you define.

    \b
    Examples:
      oi-analyse demo my-demo
      oi-analyse --config snow.yaml --time 2026011506
      oi-analyse --config t2m.yaml --set correlation.length_km=50 --trial try

    \b
    Exit codes: 0 done, 2 wrong command or config, 3 bad input, 4 too few observations,
    5 cannot write, 6 a verdict that --fail-on refuses, 130 stopped by Ctrl-C, 1 a bug.
    """
    if context.invoked_subcommand:
        if configs or any(options.values()):
            raise click.UsageError(f"put the options after `{context.invoked_subcommand}`")
    elif not configs:
        raise click.UsageError("give --config FILE, or a command. `oi-analyse demo DIR` makes an example")
    elif len(configs) > 1 and options["output"]:
        raise click.UsageError("several configs cannot share one --output; set `output.analysis` in each")
    else:
        context.exit(run_configs(configs, **options))


def main() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the solver has threads of its own
    # HDF5 refuses files where it cannot lock them, as often on NFS. Our reader checks for a writer itself.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    signal.signal(signal.SIGTERM, stop_cleanly)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as it is for a script's background job
        signal.signal(signal.SIGINT, stop_cleanly)
    console.start_logging()
    try:
        command(prog_name="oi-analyse")
    except OIError as error:
        console.logger.error("%s", error)
        sys.exit(error.exit_code)
    except MemoryError:
        console.logger.error("there is not enough memory; allow more, or give smaller files")
        sys.exit(InputError.exit_code)


def program() -> None:
    """The installed command. After a success it skips taking Python's modules apart, which is a tenth of a cycle."""
    try:
        main()
    except SystemExit as end:
        if end.code or threading.active_count() > 1:
            raise
        atexit._run_exitfuncs()
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(0)
