"""`oi-analyse verify`."""

import json
from pathlib import Path

import click

from oi_surface.cli import console
from oi_surface.errors import require


@click.command(short_help="Score past analyses, and find bad stations.")
@click.argument("files", nargs=-1, required=True, type=console.PATH, metavar="TABLE...")
@click.option("--config", "path", type=console.PATH, metavar="F", help="Analyse again under these settings.")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@click.option("--all", "everything", is_flag=True, help="List every time and station, not only the worst.")
@click.option("--blacklist", type=console.PATH, metavar="F", help="Write the suspect stations to this file.")
@click.option(
    "--html", type=console.PATH, metavar="F", help="Write a page with charts and maps to this file."
)
@console.config_options
def command(
    files: tuple[Path, ...],
    path: Path | None,
    as_json: bool,
    everything: bool,
    blacklist: Path | None,
    html: Path | None,
    settings: tuple[str, ...],
    threads: int | None,
) -> None:
    """Show how good past analyses were, whether their errors were right, and which stations look wrong.

    It prints the bias, RMSE and MAE of the background, the analysis and leave-one-out. A TABLE is a feedback
    file, or any CSV file with the columns station,time,lat,lon,elevation,value,background.

    \b
    Examples:
      oi-analyse verify out/t2m_*.csv --html month.html --blacklist suspects.csv
      oi-analyse verify out/t2m_*.csv --config tuned.yaml --json
    """
    from oi_surface.config import load_config

    if settings and not path:
        raise click.UsageError("--set changes a config; give --config too")
    config = load_config(path, settings, needs_paths=False) if path else None
    for module in ("matplotlib", "jinja2") if html else ():
        require(module, "report", "--html")

    from oi_surface.evaluate.tuning.tuned_config import files_named
    from oi_surface.evaluate.verification.replay import verified_table
    from oi_surface.evaluate.verification.score_text import describe_verification
    from oi_surface.evaluate.verification.scores import figures_of, write_blacklist
    from oi_surface.io.files.atomic import Writer, refuse_overwriting, write_whole
    from oi_surface.report.notes import collected_warnings
    from oi_surface.solver.threads import using_threads

    if written := [output for output in (blacklist, html) if output]:
        refuse_overwriting([*files, *([path, *files_named(config)] if path and config else [])], written)
    with using_threads(threads), collected_warnings() as warnings:
        verified = verified_table(files, config)
        figures = figures_of(verified)

    outputs: dict[Path, Writer] = {}
    if blacklist:
        outputs[blacklist] = lambda scratch: write_blacklist(figures, scratch)
    if html:
        from oi_surface.report.period_page import render

        page = render(verified, figures, config, warnings, files)
        outputs[html] = lambda scratch: scratch.write_text(page, encoding="utf-8", errors="replace")
    if outputs:
        write_whole(outputs)
        console.logger.info("wrote %s", ", ".join(map(str, outputs)))
    with console.printing_result():
        if as_json:
            click.echo(json.dumps(figures, indent=2, allow_nan=False))
        elif not console.is_quiet():
            click.echo(describe_verification(figures, verified.variable, everything))
