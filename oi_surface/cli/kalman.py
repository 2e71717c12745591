"""`oi-analyse kalman`."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from oi_surface.cli import console
from oi_surface.errors import ConfigError
from oi_surface.text import counted
from oi_surface.times import parse_duration

if TYPE_CHECKING:
    import pandas as pd

_READING_KEYS = ("columns", "missing", "no_snow", "timezone", "date_order", "encoding")


def _place(text: str) -> tuple[float, float]:
    from oi_surface.kalman.series import parse_place

    return parse_place(text)


def _positive(text: str) -> float:
    if not 1e-12 <= (number := float(text)) <= 1e6:
        raise ValueError(f"{text} is out of range; give a number above 0, up to a million")
    return number


_POSITIVE = console.Parsed("X", _positive)


@click.command(short_help="Estimate a series at places with no station and no forecast.")
@click.argument("tables", type=console.PATH, nargs=-1, required=True, metavar="TABLE...")
@click.option(
    "--at", type=console.Parsed("LAT,LON", _place), multiple=True, help="A place. Give it again for more."
)
@click.option("--points", type=console.PATH, metavar="F", help="A table of places, with lat, lon and name.")
@click.option("--output", type=console.PATH, required=True, metavar="F", help="The CSV file to write.")
@click.option(
    "--column", metavar="NAME", help="The column to estimate. Default: value, or the only variable."
)
@click.option(
    "--stations", type=click.IntRange(3, 50), metavar="N", help="How many stations to use. Default: 6."
)
@click.option("--radius-km", type=_POSITIVE, help="Use no station farther away than this. Default: 1000.")
@click.option(
    "--step", type=console.Parsed("duration", parse_duration), help="Round the times, for example to 1h."
)
@click.option("--drift", type=_POSITIVE, help="How fast the shape of the field may change. Default: 0.03.")
@click.option("--error", type=_POSITIVE, help="A station's error. Default: estimated from the series.")
@click.option(
    "--set",
    "keys",
    multiple=True,
    metavar="KEY=VALUE",
    help="How to read TABLE. Give it again for more keys.",
)
@console.quiet_option
def command(
    tables: tuple[Path, ...],
    at: tuple[tuple[float, float], ...],
    points: Path | None,
    output: Path,
    column: str | None,
    step: timedelta | None,
    keys: tuple[str, ...],
    **choices: Any,
) -> None:
    """Estimate a variable through time from the nearest stations, by Komarov's plane and Kalman filter.

    TABLE is a CSV file with time, lat, lon and a numeric column, or a feedback file. The output has
    time,lat,lon,value,error,stations, in the table's own units, and `name` if the places have names.

    \b
    Examples:
      oi-analyse kalman hourly.csv --at 62.5,26.0 --output t2m.csv
      oi-analyse kalman soundings.csv --column u --at -33.9,18.4 --at -32.5,20 --output u.csv
    """
    import pandas as pd

    from oi_surface.config import load_source
    from oi_surface.io.files.atomic import refuse_overwriting, write_whole
    from oi_surface.io.files.csv_output import write_csv
    from oi_surface.kalman.filter import FilterSettings, estimate
    from oi_surface.kalman.series import read_places, read_series

    if not (at or points):
        raise ConfigError("there is no place to estimate; give --at LAT,LON or --points FILE")
    refuse_overwriting([*tables, *filter(None, [points])], [output])
    options = load_source(keys, columns={"value": column} if column else {})
    if idle := options.model_fields_set.difference(_READING_KEYS):
        raise ConfigError(
            f"--set {min(idle)}: this has no effect here; the keys are {', '.join(_READING_KEYS)}"
        )
    given = pd.DataFrame(at, columns=["lat", "lon"], dtype=float).assign(name="")
    places = pd.concat([given, read_places(points)]) if points else given
    with console.hinting_at_set():
        series = read_series(tables, options, step)

    settings = FilterSettings(**{name: value for name, value in choices.items() if value is not None})
    estimates = estimate(series, places["lat"].to_numpy(), places["lon"].to_numpy(), settings).drop(
        columns="plane"
    )
    if (places["name"] != "").any():
        estimates["name"] = places["name"].to_numpy(object).repeat(len(estimates) // len(places))
    write_whole({output: lambda path: write_csv(estimates, path)})
    _warn_of_gaps(estimates, settings.radius_km)
    console.say(f"estimated {estimates['value'].count()} of {len(estimates)} values\n  wrote {output}")


def _warn_of_gaps(estimates: "pd.DataFrame", radius_km: float) -> None:
    empty, few = estimates["value"].isna(), estimates["stations"] < 3
    causes = {
        f"fewer than 3 stations have a value within {radius_km:g} km; check that the latitude comes first, "
        "or give --step if the stations' times differ": few,
        "the nearest stations lie in a line, or far off to one side": empty & ~few,
    }
    for cause, rows in causes.items():
        if rows.any():
            lat, lon = estimates.loc[rows, ["lat", "lon"]].iloc[0]
            console.logger.warning(
                "no value in %s, the first at %g,%g: %s", counted(rows.sum(), "row"), lat, lon, cause
            )
    if (estimates["error"].isna() & ~empty).any():
        console.logger.warning(
            "`error` is empty, since it cannot be estimated from only three stations; give --error"
        )
