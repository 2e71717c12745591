"""`oi-analyse soil`: the vertical part of the surface analysis."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import click

from oi_surface.cli import console

_EXAMPLE = """\b
Example:
  oi-analyse soil --config soil.yaml --time 2026011506
"""


@click.command(epilog=_EXAMPLE, short_help="Correct the model's soil from the screen-level analyses.")
@click.option(
    "--config", required=True, type=console.PATH, metavar="F", help="The YAML file of the soil analysis."
)
@click.option("--time", type=console.TIME, help="The analysis time in UTC: 2026-01-15T06:00Z or 2026011506.")
@console.trial_option
@console.set_option
@console.quiet_option
def command(config: Path, time: datetime | None, trial: Path | None, settings: Sequence[str]) -> None:
    """Correct the soil in the model's file from the increments of the screen-level analyses.

    The method is nudging, a simplified extended Kalman filter, or an ensemble's statistics. Make the analyses
    of 2 m temperature and humidity first.
    """
    from oi_surface.soil.from_files import load_soil_config, run_soil

    result, paths = run_soil(*load_soil_config(config, time, settings, trial))
    summary = result.summary
    reasons = ", ".join(f"{count} {reason}" for reason, count in summary["reasons"].items() if count)
    lines = [
        f"soil at {summary['time']} by {summary['method']}",
        f"  columns {summary['columns']}, changed {summary['changed']}, limited {summary['limited']}, "
        f"skipped {summary['skipped']}" + (reasons and f" ({reasons})"),
        *(
            f"  RMS increment of {name}: {', '.join(f'{rms or 0:.3g}' for rms in one['rms'])} {one['units']}"
            for name, one in summary["fields"].items()
        ),
        summary["not_in_state"]
        and f"  not protected, since the state has no field for it: {', '.join(summary['not_in_state'])}",
        f"  wrote {', '.join(map(str, paths)) or 'nothing, since the config has no `output`'}",
    ]
    console.say("\n".join(line.rstrip() for line in lines if line))
