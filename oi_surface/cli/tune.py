"""`oi-analyse tune`."""

from pathlib import Path

import click

from oi_surface.cli import console
from oi_surface.errors import require

_PICTURES = (".png", ".svg", ".pdf")


@click.command(short_help="Estimate the errors and correlations from your data.")
@click.argument("files", nargs=-1, required=True, type=console.PATH, metavar="TABLE...")
@click.option("--config", "path", type=console.PATH, required=True, metavar="F", help="The present config.")
@click.option("--output", type=console.PATH, required=True, metavar="F", help="The tuned config to write.")
@click.option(
    "--plot", type=console.PATH, metavar="F.png", help="Draw the measured and the fitted correlations."
)
@click.option(
    "--forecasts",
    is_flag=True,
    help="The files are forecasts. Use the differences between those of one valid time.",
)
@click.option(
    "--alpha",
    type=float,
    metavar="X",
    help="With --forecasts: the background error variance as a share of that of the differences. Default: 0.5.",
)
@console.config_options
def command(
    files: tuple[Path, ...],
    path: Path,
    output: Path,
    plot: Path | None,
    forecasts: bool,
    alpha: float | None,
    settings: tuple[str, ...],
    threads: int | None,
) -> None:
    """Estimate the errors and correlations from many cycles, and write a copy of the config with them.

    A TABLE is a feedback file, or any CSV file with the columns station,time,lat,lon,elevation,value,background.
    If there is no background, each station's own mean takes its place. Add the feedback of another variable to
    estimate its correlation with this one.

    \b
    Examples:
      oi-analyse tune out/t2m_*.csv --config t2m.yaml --output tuned.yaml --plot tuned.png
      oi-analyse tune --forecasts fc24/*.nc fc48/*.nc --config t2m.yaml --output tuned.yaml
    """
    from oi_surface.config import load_config

    if alpha is not None and not (forecasts and 0 < alpha < 1000):
        raise click.UsageError("--alpha is a positive number, and goes with --forecasts")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise click.UsageError(f"--plot {plot}: end the name with one of {', '.join(_PICTURES)}")
    config = load_config(path, settings, needs_paths=False)
    if plot:
        require("matplotlib", "report", "--plot")

    from oi_surface.evaluate.tuning.proposal import propose_from_forecasts, propose_from_tables
    from oi_surface.evaluate.tuning.structure_function import pair_up
    from oi_surface.evaluate.tuning.tuned_config import files_named, tuned_yaml
    from oi_surface.evaluate.tuning.tuning_text import describe_tuning
    from oi_surface.io.files.atomic import Writer, refuse_overwriting, write_whole
    from oi_surface.solver.threads import using_threads

    refuse_overwriting([path, *files, *files_named(config)], [output, plot] if plot else [output])
    with using_threads(threads):
        proposal = (
            propose_from_forecasts(files, config, alpha or 0.5)
            if forecasts
            else propose_from_tables(files, config)
        )
    pairs = pair_up(proposal.tuning.samples, proposal.tuning.network)
    console.say(describe_tuning(proposal, *pairs, config.record.units))

    text = tuned_yaml(config, proposal, output)
    outputs: dict[Path, Writer] = {output: lambda scratch: scratch.write_text(text, encoding="utf-8")}
    if plot:
        from oi_surface.evaluate.tuning.plot import draw_structure

        figure = draw_structure(proposal, *pairs, config.record.units)
        outputs[plot] = lambda scratch: figure.savefig(scratch, format=plot.suffix[1:].lower(), dpi=130)
    write_whole(outputs)
    console.say(f"\nwrote {', '.join(map(str, outputs))}")
