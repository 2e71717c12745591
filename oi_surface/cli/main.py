"""The entry point."""

import sys
from importlib import import_module

import click

from oi_surface.errors import OIError

SUBCOMMANDS = ("obs",)


@click.group()
def command() -> None:
    """Make a surface analysis by optimal interpolation."""


for _name in SUBCOMMANDS:
    command.add_command(import_module(f"oi_surface.cli.{_name}").command, _name)


def main() -> None:
    try:
        command()
    except OIError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
