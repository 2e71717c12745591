"""`oi-analyse obs`: what we make of an observation file."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from oi_surface.errors import ConfigError, InputError
from oi_surface.variables import VARIABLES

_ALWAYS = ("station", "time", "lat", "lon", "elevation", "t2m", "td2m", "rh2m", "snow_depth", "sst")
_EXAMPLES = """\b
Examples:
  oi-analyse obs bulletin.txt --stations stations.csv --time 2026-01-15T06:00Z
  oi-analyse obs snow.csv --variable snow_depth --set units=cm --set no_snow=-1
"""


@click.command(epilog=_EXAMPLES)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--stations", multiple=True, metavar="FILE", help="A station list. Repeatable.")
@click.option("--time", metavar="TIME", help="Gives SYNOP its year and month. It filters nothing.")
@click.option(
    "--variable",
    type=click.Choice(list(VARIABLES)),
    help="The variable that a CSV file's `value` column holds. Its other variables are not read.",
)
@click.option(
    "--set", "settings", multiple=True, metavar="KEY=VALUE", help="A source's config key. Repeatable."
)
def command(
    files: Sequence[str],
    stations: Sequence[str],
    time: str | None,
    variable: str | None,
    settings: Sequence[str],
) -> None:
    """Print observation files as tidy CSV.

    FILE is CSV, SYNOP, BUFR or pysurfex JSON. There is a row a report, in file order and SI units, with
    nothing merged or checked.
    """
    from oi_surface.config import parse_config
    from oi_surface.config.yaml_text import parse_yaml

    keys: dict = {"stations": list(stations)} if stations else {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise ConfigError(f"--set {setting}: write KEY=VALUE, like --set units=cm")
        value = parse_yaml(text, f"--set {setting}")[0]
        key, _, inner = key.strip().partition(".")
        keys[key] = {**keys.get(key, {}), inner: value or ""} if key == "columns" and inner else value
    config = parse_config({"variable": variable or "t2m", "time": time, "observations": [keys]}, "obs")

    from oi_surface.io.csv_output import write_csv
    from oi_surface.io.observations import read_reports

    paths = [Path(file) for file in files]
    try:
        table = read_reports(paths, config.observations[0], config.record if variable else None, config.time)
    except InputError as error:
        hint = ". Here a key is set with --set KEY=VALUE" if "`" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    further = [name for name in (*VARIABLES, "value") if name in table and name not in _ALWAYS]
    # A depth's name carries its unit, so that the output can be read back.
    names = {name: f"{name}_m" for name, record in VARIABLES.items() if record.quantity == "length"}
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    write_csv(table.reindex(columns=[*_ALWAYS, *further]).rename(columns=names), sys.stdout)
