"""`oi-analyse soda`: the analyses as input for SURFEX's soil analysis."""

from collections.abc import Sequence
from pathlib import Path

import click

_EXAMPLE = """\b
Example:
  oi-analyse soda t2m.nc rh2m.nc snow.nc --output OBSERVATIONS_260115H06.DAT
"""


@click.command(epilog=_EXAMPLE)
@click.argument("analyses", nargs=-1, required=True, metavar="ANALYSIS.nc...")
@click.option("--output", required=True, metavar="FILE", help="SODA expects OBSERVATIONS_yymmddHhh.DAT.")
def command(analyses: Sequence[str], output: str) -> None:
    """Write analyses as input for SURFEX's soil analysis.

    There is a line for every grid point, x fastest, with 2 m temperature (K), 2 m humidity (fraction) and
    snow depth (m), in that order whatever the order of the files. A variable that is not given has no column.
    """
    from oi_surface.io.soda import write_soda

    write_soda([Path(analysis) for analysis in analyses], Path(output))
