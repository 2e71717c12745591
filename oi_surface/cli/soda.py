"""`oi-analyse soda`: the analyses as input for SURFEX's soil analysis."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import click

from oi_surface.cli import console

_EXAMPLE = """\b
Example:
  oi-analyse soda t2m.nc rh2m.nc snow.nc --snow swe --output OBSERVATIONS_260115H06.DAT
"""


@click.command(epilog=_EXAMPLE)
@click.argument("analyses", nargs=-1, required=True, metavar="ANALYSIS...")
@click.option("--output", required=True, metavar="FILE", help="SODA expects OBSERVATIONS_yymmddHhh.DAT.")
@click.option(
    "--snow",
    type=click.Choice(["depth", "swe"]),
    default="depth",
    show_default=True,
    help="Write snow as depth (m), for which SODA needs LSWE=.FALSE., or as water equivalent (kg/m2). "
    "SODA expects water equivalent by default, and always in SURFEX 8.1.",
)
@click.option(
    "--time", type=console.TIME, help="The analysis to take from a store of many, such as 2026011506."
)
def command(analyses: Sequence[str], output: str, snow: str, time: datetime | None) -> None:
    """Write analyses as input for SODA, the soil analysis of SURFEX.

    Each ANALYSIS is the NetCDF file or the Zarr store of one variable. The output has a line for every grid
    point, starting in the south-west, with x running fastest. The columns are 2 m temperature (K), 2 m humidity
    (fraction) and snow, whatever the order of the files. A variable that is not given has no column.
    """
    from oi_surface.io.products.soda_file import write_soda

    write_soda([Path(analysis) for analysis in analyses], Path(output), time, swe=snow == "swe")
