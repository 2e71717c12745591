"""`oi-analyse obs`: show how observation files are read."""

import io
import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import click

from oi_surface.cli import console
from oi_surface.variables import VARIABLES

_ALWAYS = ("station", "time", "lat", "lon", "elevation", "t2m", "td2m", "rh2m", "snow_depth", "sst")
_EXAMPLES = """\b
Examples:
  oi-analyse obs bulletin.txt --stations stations.csv --time 2026-01-15T06:00Z
  oi-analyse obs snow.csv --variable snow_depth --set units=cm --set no_snow=-1
  oi-analyse obs ghcn_2026.csv --stations ghcnd-stations.txt
"""


@click.command(epilog=_EXAMPLES)
@click.argument("files", type=console.PATH, nargs=-1, required=True, metavar="FILE...")
@click.option(
    "--stations",
    multiple=True,
    metavar="FILE",
    help="A station list, for observations that have no position. Give it again for several.",
)
@click.option(
    "--time", type=console.TIME, help="Gives SYNOP and METAR their year and month. It does not select rows."
)
@click.option(
    "--variable",
    type=click.Choice(list(VARIABLES)),
    help="Read only this variable from a table. It also says what a column `value` holds.",
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="A key of a source, as in a config, such as units=cm. Give it again for several.",
)
def command(
    files: Sequence[Path],
    stations: Sequence[str],
    time: datetime | None,
    variable: str | None,
    settings: Sequence[str],
) -> None:
    """Print observation files as plain CSV, to show how they are read.

    FILE is a table, such as a weather service's export, or a coded format such as SYNOP or BUFR. The output
    has one row for each observation, in the order of the files and in SI units. Nothing is merged or checked.
    """
    from oi_surface.config import load_source
    from oi_surface.io.files.csv_output import write_csv
    from oi_surface.io.stations.reading import read_reports

    source = load_source(settings, stations=stations)
    with console.hinting_at_set():
        table = read_reports(files, source, VARIABLES[variable] if variable else None, time)
    further = [name for name in (*VARIABLES, "value") if name in table and name not in _ALWAYS]
    # A depth's name carries its unit, so that the output can be read back.
    names = {name: f"{name}_m" for name, record in VARIABLES.items() if record.quantity == "length"}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    with console.printing_result():
        write_csv(table.reindex(columns=[*_ALWAYS, *further]).rename(columns=names), sys.stdout)
