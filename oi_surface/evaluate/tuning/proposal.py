"""From the user's tables or forecasts, and their config, to settings that this config can run with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config import Config, PathTemplate
from oi_surface.config.method_keys import RelatedConfig
from oi_surface.errors import InputError
from oi_surface.evaluate.departures import Table, by_cycle, named, read_departures
from oi_surface.evaluate.model_at_stations import with_ground
from oi_surface.evaluate.tuning.forecasts import forecast_differences
from oi_surface.evaluate.tuning.samples import at_most, departures, has_height, rms, robust_rms, some_times
from oi_surface.evaluate.tuning.search import Scope, Tuning, tune
from oi_surface.evaluate.tuning.terms import cross_correlations
from oi_surface.evaluate.verification.replay import station_lists
from oi_surface.io.files.decoding import some
from oi_surface.method.feedback import is_measured, related_stations, stations_of
from oi_surface.method.identity import is_listed
from oi_surface.method.operator import add_background
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.adaptive import is_informative
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.text import counted
from oi_surface.times import format_time

LEAST_STATIONS = 10  # at one time
LEAST_DEPARTURES = 100
LEAST_FOR_A_MEAN = 5  # times of one station
MOST_DEPARTURES = 40_000  # beyond this, some of the times stand for all
MOST_TIMES = 400
MOST_STATIONS = 1500  # of one time
WRONG_TIME = 4  # times the upper quartile of the times' RMS departures
_STAMPS = (
    "%Y%m%d%H",
    "%Y%m%dT%H",
    "%Y-%m-%dT%H",
    "%Y%m%d_%H",
    "%Y%m%d",
    "%Y-%m-%d",
)  # of a time in a file's name

Samples = dict[datetime, Stations]


@dataclass(frozen=True)
class Proposal:
    statistics: Covariance  # for the new config
    lapse_rate: float | str
    tuning: Tuning
    notes: Sequence[str]  # whatever was decided for the user
    related: Sequence[RelatedConfig] = ()
    from_forecasts: bool = False


def propose_from_tables(tables: Sequence[Table], config: Config) -> Proposal:
    """Statistics from feedback or station series. Feedback of other variables gives their correlations."""
    notes: list[str] = []
    table = read_departures(tables, config, needs_background=False, other_variables=True)
    table = table[is_measured(table)]
    is_own = table["variable"].isin(["", config.variable])
    table, others = table[is_own], table[~is_own]
    if table.empty:
        raise InputError(
            f"{named(tables)}: there is no feedback of {config.variable}, which the config analyses"
        )
    # Rows that failed a check were judged by the very statistics in question, so they are judged afresh.
    table = table[
        table["reason"].isin(CHECKED)
        & (table["reason"] != "stuck")
        & table["value"].between(*config.qc.gross)
    ]
    if len(table):
        table = table[
            ~is_listed(Stations.from_table(table), station_lists(config, table["cycle"].max()).blacklist)
        ]

    has_background = table.empty or bool(table["background"].notna().any())
    if not has_background:
        table = _from_own_means(table, tables)
        notes.append(
            "With no background, the departures are from each station's own mean. So σb and the scales "
            "suit a climatology, and are too large for a forecast."
        )
    if table[["own_error", "source_error"]].notna().any(axis=1).mean() > 0.9:
        table = table.assign(own_error=np.nan, source_error=np.nan)
        notes.append(
            "The observations have errors of their own, which win over `errors.observation`. "
            "Remove them to use the σo found here."
        )
    samples = _samples(with_ground(table, config) if len(table) else table, tables, config, notes)
    tuning = _tuned(samples, config, notes, front=has_background, refining=True)

    lapse_rate = config.lapse_rate
    if tuning.lapse_rate_change and isinstance(lapse_rate, float):
        lapse_rate = float(np.clip(lapse_rate + tuning.lapse_rate_change, -0.2, 0.2))
        notes.append(f"The stations' heights over the model's ground give `lapse_rate` {lapse_rate:.3g}.")
    related = _related(samples, others, tuning.tuned, tables, config, notes)
    return Proposal(tuning.tuned, lapse_rate, tuning, notes, related)


def propose_from_forecasts(paths: Sequence[Path], config: Config, alpha: float) -> Proposal:
    """The NMC method: B ≈ α E[(x₁ − x₂)(x₁ − x₂)ᵀ], for forecasts of two lengths that are valid at one time."""
    notes = [
        f"σb is √{alpha:g} times that of the forecasts' differences (--alpha). They say nothing of σo, which stays."
    ]
    table, forecast = forecast_differences(paths, config)
    table["value"] = table["background"] + np.sqrt(alpha) * (table["value"] - table["background"])
    samples = _samples(with_ground(table, config, forecast), paths, config, notes)
    tuning = _tuned(samples, config, notes, front=False, refining=False)
    statistics = replace(
        tuning.tuned,
        sigma_o=config.errors.observation,
        front=config.correlation.front,
        height_error=config.errors.height,
    )
    return Proposal(statistics, config.lapse_rate, tuning, notes, from_forecasts=True)


def _tuned(samples: Samples, config: Config, notes: list[str], front: bool, refining: bool) -> Tuning:
    chosen = _representative(samples, notes)
    every, variable = Stations.joined(chosen), config.record
    present = _present(every, config, notes)
    has_altitude = bool(np.isfinite(every.model_altitude).any())

    def with_lapse_rate(sample: Stations, change: float) -> Stations:
        return add_background(sample, float(config.lapse_rate) + change, variable)

    usual_offset = present.growth_offset == Covariance.growth_offset
    if variable.is_amount and not variable.snowpack and usual_offset:
        present = replace(present, growth_offset=robust_rms(every.departure) / 2)
    growth = refining and (variable.is_amount or present.growth is not None)
    vertical = has_altitude and has_height(every).mean() >= 0.3
    scope = Scope(
        front, vertical, growth, refining, None if config.lapse_rate == "local" else with_lapse_rate
    )
    tuning = tune(chosen, present, scope)

    if tuning.tuned.growth is not None:
        notes.append(
            f"The errors grow with the background, as its power {tuning.tuned.growth:.2f}: `errors.growth`."
        )
    if tuning.tuned.height_error:
        notes.append(
            f"σo grows by {tuning.tuned.height_error:.3g} a km from the model's ground: `errors.height`."
        )
    if config.adaptive:
        how = (
            "are the centre of its prior"
            if "adaptive" in config.written
            else "turn it off; set `adaptive: true` to keep it"
        )
        notes.append(f"The present config is adaptive. The tuned errors {how}.")
    if has_altitude and "vertical_m" not in tuning.priors:
        notes.append("The heights are too few or too alike to show a vertical scale, so it stays as it was.")
    if limited := [f"`{name}`" for name in ("length_km", "vertical_m", "front") if tuning.at_limit(name)]:
        notes.append(f"Held at the limit of what these stations can resolve: {', '.join(limited)}.")
    if tuning.chosen.rmse > 0.98 * rms(departures(tuning.scored)):
        notes.append(
            "Neighbours hardly agree: the stations are too far apart to tell σb from σo. Do not rely on either."
        )
    if len(chosen) == 1:
        notes.append(
            "With one time, the scores are from the time that was fitted. Give a few weeks of cycles."
        )
    return tuning


def _present(every: Stations, config: Config, notes: list[str]) -> Covariance:
    """The config's statistics, without what the background lacks: to name that would be an error in a cycle."""
    present, remedy = (
        replace(Covariance.of(config.settings), related=()),
        "If it has, give it with `background.static_path`, and tune again",
    )
    if present.error_field:
        notes.append(f"A number replaces the field `{present.error_field}` as σb.")
        if np.isnan(every.model_error).any():
            present = replace(
                present, error_field=None, sigma_b=config.record.defaults["errors"]["background"]
            )
            notes.append("That field cannot be read, so the present settings are scored with the default σb.")
    if present.ensemble_weight:
        notes.append("The ensemble plays no part in the fit.")
    if np.isnan(every.model_altitude).all():
        present = replace(present, vertical_m=None)
        notes.append(f"The background seems to have no altitude, so `vertical_m` is null. {remedy}.")
    if np.isnan(every.model_land_fraction).all():
        if present.land_sea != "none" and config.record.surface == "all":
            notes.append(f"The background seems to have no land fraction, so `land_sea` is none. {remedy}.")
        present = replace(present, land_sea="none")
    return present


def _samples(table: pd.DataFrame, tables: Sequence[Table], config: Config, notes: list[str]) -> Samples:
    """The cycles that have enough stations, or a refusal that says what is lacking."""
    if table.attrs.get("without_background"):
        notes.append(
            "The config's background could not be read, so the tables say which fields it has. "
            "If it has no altitude, set `vertical_m` to null."
        )
    samples, idle, most = {}, 0, 0
    for time, rows in by_cycle(table.sort_values(["lat", "lon", "value"])):
        height = rows["elevation"].fillna(rows["model_altitude"]).mask(rows["borrowed"])
        sample = replace(stations_of(rows), elevation=height.to_numpy(), bias=rows["bias"].to_numpy())
        sample = add_background(sample, config.lapse_rate, config.record)
        sample = sample.take(is_informative(sample, config.record))
        places = len(np.unique(np.round([sample.lat, sample.lon], 3), axis=1).T)
        idle, most = idle + len(rows) - len(sample), max(most, places)
        if places >= LEAST_STATIONS:
            samples[time] = sample
    if idle:
        notes.append(f"Left out, since both value and background are 0: {counted(idle, 'row')}.")

    count = sum(map(len, samples.values()))
    if idle and idle == len(table):
        lack = "every value and background is 0; give times with snow"
    elif not samples:
        lack = (
            f"correlations need at least {LEAST_STATIONS} stations in different places at one time, and the most "
            f"here is {most}; add stations"
        )
    elif count < LEAST_DEPARTURES:
        lack = f"{count} departures are usable, and it takes {LEAST_DEPARTURES}; add times or stations"
    elif (
        np.quantile(
            np.concatenate([abs(s.departure - np.median(s.departure)) for s in samples.values()]), 0.9
        )
        < 1e-6
    ):
        lack = "the departures hardly differ between places; check that the two that are compared are not the same"
    else:
        return samples
    raise InputError(f"{named(tables)}: too little data to tune: {lack}")


def _representative(samples: Samples, notes: list[str]) -> list[Stations]:
    """Enough of the samples. A time that is wrong as a whole is left out, since its neighbours would all agree."""
    spread = pd.Series({time: robust_rms(sample.departure) for time, sample in samples.items()})
    if len(wrong := spread.index[spread > WRONG_TIME * spread[spread > 0].quantile(0.75)]):
        when = some([format_time(time) for time in wrong], 3)
        notes.append(f"Left out, for departures over {WRONG_TIME} times the usual size: {when}.")
    kept = [
        at_most(samples[time], MOST_STATIONS, seed)
        for seed, time in enumerate(spread.index.difference(wrong))
    ]
    if len(enough := some_times(kept, MOST_DEPARTURES, MOST_TIMES)) < len(kept):
        notes.append(f"{len(enough)} of the {len(kept)} times, evenly spread, were enough.")
    return enough


def _related(
    samples: Samples,
    others: pd.DataFrame,
    statistics: Covariance,
    tables: Sequence[Table],
    config: Config,
    notes: list[str],
) -> list[RelatedConfig]:
    """An entry for `related` for each other variable whose feedback was given."""
    entries = []
    for variable, table in others.groupby("variable"):
        cycles = [(time, rows) for time, rows in by_cycle(table) if time in samples]
        pairs = [(samples[time], *related_stations([rows], config.variable, time)) for time, rows in cycles]
        sound = [(own.take(abs(statistics.normalised_departure(own)) < 4), other) for own, other in pairs]
        if (entry := cross_correlations(sound, statistics)) is None:
            notes.append(f"No station has both {config.variable} and {variable} in one cycle.")
            continue
        time, rows = cycles[0]
        source = tables[rows["table"].iloc[0]]
        path = _template_of(source, time, config) if isinstance(source, Path) else None
        notes.append(
            f"With {variable}, the background errors correlate at {entry.correlation:.2f}, and the errors of one "
            f"station at {entry.error_correlation:.2f}."
            + (" Add them under `related`." if isinstance(source, Path) and not path else "")
        )
        entries += (
            [entry.model_copy(update={"feedback": path})] if path or not isinstance(source, Path) else []
        )
    return entries


def _template_of(path: Path, time: datetime, config: Config) -> PathTemplate | None:
    """The path of this feedback file for any time: as the config has it, or else from the time in its name."""
    for entry in config.related:
        if (
            entry.feedback
            and "${" not in entry.feedback.text
            and entry.feedback.at(time).resolve() == path.resolve()
        ):
            return entry.feedback
    stamp = next((stamp for stamp in _STAMPS if time.strftime(stamp) in path.name), None)
    if stamp is None or "{" in str(path) or "}" in str(path):
        return None
    return PathTemplate(str(path).replace(time.strftime(stamp), f"{{time:{stamp}}}"), Path.cwd())


def _from_own_means(table: pd.DataFrame, tables: Sequence[Table]) -> pd.DataFrame:
    """d = y − ȳ, scaled up for the share of the variance that went into ȳ. Gross errors stay out of ȳ."""
    table = table[table.groupby("site")["value"].transform("size") >= LEAST_FOR_A_MEAN]
    if table.empty:
        raise InputError(
            f"{named(tables)}: with no `background`, the departures are from each station's own mean, and no "
            f"station has the {LEAST_FOR_A_MEAN} times that this takes; give a longer series, or feedback files"
        )
    distance = (table["value"] - table.groupby("site")["value"].transform("median")).abs()
    usual = distance <= 8 * distance.groupby(table["site"]).transform("quantile", 0.75)
    values = table["value"].where(usual).groupby(table["site"])
    mean, count = values.transform("mean"), values.transform("count")
    return table.assign(model_value=mean, value=mean + (table["value"] - mean) * np.sqrt(count / (count - 1)))
