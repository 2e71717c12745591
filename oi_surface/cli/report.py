"""`oi-analyse report`."""

from pathlib import Path

import click

from oi_surface.cli import console
from oi_surface.errors import require


@click.command(short_help="Show on one HTML page whether a cycle is sound.")
@click.option(
    "--config", "path", type=console.PATH, required=True, metavar="F", help="The cycle's YAML file."
)
@click.option("--time", metavar="T", help="The analysis time in UTC.")
@click.option("--output", type=console.PATH, required=True, metavar="F", help="The HTML file to write.")
@click.option("--fresh", is_flag=True, help="Analyse again in memory, even if the cycle is stored.")
@console.config_options
def command(
    path: Path, time: str | None, output: Path, fresh: bool, settings: tuple[str, ...], threads: int | None
) -> None:
    """Write a page with a verdict on one cycle, its maps, its departures and its rejected stations.

    The page shows the outputs that the cycle has stored. Whatever they lack is computed in memory, and only
    the page is written. For a page about many cycles, see `oi-analyse verify --html`.

    \b
    Example:
      oi-analyse report --config t2m.yaml --time 2026011506 --output report.html
    """
    for module in ("matplotlib", "jinja2"):
        require(module, "report", "`oi-analyse report`")

    from oi_surface.config import load_config
    from oi_surface.cycle.files import input_paths, output_paths
    from oi_surface.io.files.atomic import refuse_overwriting, write_text
    from oi_surface.report.contents import gather
    from oi_surface.report.cycle_page import render
    from oi_surface.report.html import headline
    from oi_surface.solver.threads import using_threads

    with using_threads(threads):
        cycle = gather(load_config(path, settings, time=time), fresh)
        written = output_paths(cycle.config)
        refuse_overwriting([path, *input_paths(cycle.config), *written.values()], [output])
        write_text(output, render(cycle))
    lines = [f"{headline(cycle.subject, cycle.verdict)}. {cycle.origin}"]
    lines += [f"  {finding.name}: {finding.message}" for finding in cycle.verdict.findings if finding.level]
    console.say("\n".join([*lines, f"  wrote {output}"]))
