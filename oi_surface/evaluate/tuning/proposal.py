"""From the user's tables or forecasts, and their config, to settings that this config can run with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from oi_surface.config import Config
from oi_surface.config.method_keys import RelatedConfig
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.evaluate.departures import Table, has_background, named, read_departures
from oi_surface.evaluate.model_at_stations import with_ground
from oi_surface.evaluate.tuning.cycles import (
    Samples,
    from_own_means,
    representative,
    samples_of,
    with_departures,
)
from oi_surface.evaluate.tuning.forecasts import forecast_differences
from oi_surface.evaluate.tuning.related_terms import related_entries
from oi_surface.evaluate.tuning.samples import departures, has_height, robust_rms
from oi_surface.evaluate.tuning.search import Scope, Tuning, tune
from oi_surface.evaluate.verification.replay import station_lists
from oi_surface.method.feedback import is_measured
from oi_surface.method.identity import is_listed
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.verdict.rows import rms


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

    of_model = table.empty or has_background(table)
    if of_model or "has_background" in table or config.trend:
        config = config.assuming_background(of_model)
    if config.has_background and not of_model:
        table = from_own_means(table, named(tables))
        notes.append(
            "With no background, the departures are from each station's own mean. So σb and the scales "
            "suit a climatology, and are too large for a forecast. For maps from the stations alone, name a `target`."
        )
    if table[["own_error", "source_error"]].notna().any(axis=1).mean() > 0.9:
        table = table.assign(own_error=np.nan, source_error=np.nan)
        notes.append(
            "The observations have errors of their own, which win over `errors.observation`. "
            "Remove them to use the σo found here."
        )
    settings = config.settings
    samples = samples_of(with_ground(table, config) if len(table) else table, named(tables), settings, notes)
    tuning = _tuned(samples, settings, notes, front=of_model, refining=True)

    lapse_rate = config.lapse_rate
    if tuning.lapse_rate_change and isinstance(lapse_rate, float):
        lapse_rate = float(np.clip(lapse_rate + tuning.lapse_rate_change, -0.2, 0.2))
        notes.append(f"The stations' heights over the model's ground give `lapse_rate` {lapse_rate:.3g}.")
    related = related_entries(samples, others, tuning.tuned, tables, settings, notes)
    notes += _adaptive_note(config)
    return Proposal(tuning.tuned, lapse_rate, tuning, notes, related)


def propose_from_forecasts(paths: Sequence[Path], config: Config, alpha: float) -> Proposal:
    """The NMC method: B ≈ α E[(x₁ − x₂)(x₁ − x₂)ᵀ], for forecasts of two lengths that are valid at one time."""
    notes = [
        f"σb is √{alpha:g} times that of the forecasts' differences (--alpha). They say nothing of σo, which stays."
    ]
    notes += _adaptive_note(config := config.assuming_background(True))
    settings = replace(config.settings, trend=())
    table, forecast = forecast_differences(paths, config)
    table["value"] = table["background"] + np.sqrt(alpha) * (table["value"] - table["background"])
    samples = samples_of(with_ground(table, config, forecast), named(paths), settings, notes)
    tuning = _tuned(samples, settings, notes, front=False, refining=False)
    statistics = replace(
        tuning.tuned,
        sigma_o=config.errors.observation,
        front=config.correlation.front,
        height_error=config.errors.height,
    )
    return Proposal(statistics, config.lapse_rate, tuning, notes, from_forecasts=True)


def _adaptive_note(config: Config) -> list[str]:
    stays = "adaptive" in config.written or not config.has_background
    how = "become its starting values" if stays else "turn that off; set `adaptive: true` to keep it"
    note = (
        "The present config is adaptive, so its cycles did not use the row `present`; compare the configs with "
        f"`verify --config`. The tuned errors {how}."
    )
    return [note] if config.adaptive else []


def _tuned(samples: Samples, settings: Settings, notes: list[str], front: bool, refining: bool) -> Tuning:
    chosen = representative(samples, notes)
    every, variable = Stations.joined(chosen), settings.variable
    present = _present(chosen, every, settings, notes)
    has_altitude = bool(np.isfinite(every.model_altitude).any())

    def with_lapse_rate(sample: Stations, change: float) -> Stations:
        return with_departures(sample, replace(settings, lapse_rate=float(settings.lapse_rate) + change))

    usual_offset = present.growth_offset == Covariance.growth_offset
    if variable.is_amount and not variable.snowpack and usual_offset:
        present = replace(present, growth_offset=robust_rms(every.departure) / 2)
    growth = refining and ((variable.is_amount and settings.has_background) or present.growth is not None)
    vertical = has_altitude and has_height(every).mean() >= 0.3
    scope = Scope(
        front, vertical, growth, refining, None if settings.lapse_rate == "local" else with_lapse_rate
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
    if shape := tuning.tuned.anisotropy:
        notes.append(
            f"The correlation reaches {shape.ratio:.1f} times further along {shape.direction:.0f}° from north than "
            "across it: `correlation.anisotropy`."
        )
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


def _present(
    samples: Sequence[Stations], every: Stations, settings: Settings, notes: list[str]
) -> Covariance:
    """The config's statistics, without what the background lacks: to name that would be an error in a cycle."""
    usual = sorted(samples, key=lambda one: float(np.std(one.value)))[len(samples) // 2]
    present = replace(Covariance.of(settings), related=()).among(usual)
    if trend := present.trend:  # the departures are from each cycle's own fit, so only the prior is left
        present = replace(present, trend=replace(trend, rough=(0.0,) * len(trend.rough)))
    what, key = (
        ("background", "background.static_path") if settings.has_background else ("terrain", "target.path")
    )
    remedy = f"If it has, give it with `{key}`, and tune again"
    if present.error_field:
        notes.append(f"A number replaces the field `{present.error_field}` as σb.")
        if np.isnan(every.model_error).any():
            present = replace(
                present, error_field=None, sigma_b=settings.variable.defaults["errors"]["background"]
            )
            notes.append("That field cannot be read, so the present settings are scored with the default σb.")
    if present.ensemble_weight:
        notes.append("The ensemble plays no part in the fit.")
    if np.isnan(every.model_altitude).all():
        present = replace(present, vertical_m=None)
        notes.append(f"The {what} seems to have no altitude, so `vertical_m` is null. {remedy}.")
    if np.isnan(every.model_land_fraction).all():
        if present.land_sea != "none" and settings.variable.surface == "all" and settings.has_background:
            notes.append(f"The {what} seems to have no land fraction, so `land_sea` is none. {remedy}.")
        present = replace(present, land_sea="none")
    return present
