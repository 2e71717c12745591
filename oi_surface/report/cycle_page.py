"""The page of one cycle."""

import json
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.method.feedback import is_measured, is_related, summarise
from oi_surface.method.reasons import CHECKED, FAILED, REASONS, Outcome, reasons_with
from oi_surface.method.verdict.judging import has_altitude
from oi_surface.method.verdict.rows import rms
from oi_surface.method.verdict.wording import source_title
from oi_surface.report.charts import histogram
from oi_surface.report.contents import Cycle
from oi_surface.report.display import Display, departure, number, station_title
from oi_surface.report.html import fill, station_tips
from oi_surface.report.maps import SILENT, Maps, cycle_maps, is_reprieved, with_silent
from oi_surface.report.statistics_text import describe_statistics

MOST_ROWS = 2000  # in the table; the feedback file has them all
_OUTCOMES = {  # by reason: the outcome and its meaning
    **{name: (reason.outcome.value, reason.meaning) for name, reason in REASONS.items()},
    "reprieved": ("reprieved", "is far from the background, but was used"),
    SILENT: (SILENT, "usually reports at this hour"),
}


def render(cycle: Cycle) -> str:
    config, feedback, display, observations = cycle.config, cycle.feedback, cycle.display, cycle.observations
    rows = with_silent(feedback, cycle.verdict.silent)
    maps = cycle_maps(cycle.fields, rows, display, cycle.model.land if cycle.model else None, cycle.earlier)
    listed = _listed(rows[is_measured(rows)], display)
    return fill(
        "cycle.html",
        cycle=cycle,
        variable=config.record.long_name,
        time=f"{config.time:%Y-%m-%d %H:%M} UTC" if config.time else "",
        subject=cycle.subject,
        verdict=cycle.verdict,
        display=display,
        summary=summarise(feedback),
        counts=observations["reason"].value_counts().to_dict(),
        failed=int(observations["reason"].isin(FAILED).sum()),
        reasons=REASONS,
        maps=maps,
        tips=_tips(maps, display),
        histogram=histogram(observations[observations["reason"].isin(CHECKED)], display),
        sources=_sources(feedback[~is_related(feedback)], cycle.sources),
        related=feedback["variable"][is_related(feedback) & (feedback["used"] == 1)].value_counts().to_dict(),
        rows=listed[:MOST_ROWS].reset_index(names="row").to_dict("records"),
        listable=len(listed),
        statistics=_statistics(cycle),
        notes=cycle.notes,
    )


def _described(rows: pd.DataFrame, display: Display) -> pd.DataFrame:
    """The rows in everyday units, with what became of each: its `outcome`, and the `meaning` of that."""
    outcomes = [
        _OUTCOMES.get(name, ("not used", "")) for name in rows["reason"].mask(is_reprieved(rows), "reprieved")
    ]
    return rows.assign(
        outcome=pd.array([outcome for outcome, _ in outcomes], str),
        meaning=pd.array([meaning for _, meaning in outcomes], str),
        departure=departure(rows) / display.unit.scale,
        bias=rows["bias"].where(rows["bias"] != 0) / display.unit.scale,
        **{
            name: display.unit.from_si(rows[name])
            for name in ("value", "background", "analysis", "leave_one_out")
        },
    )


def _listed(observations: pd.DataFrame, display: Display) -> pd.DataFrame:
    """The rejected, the reprieved and those that could not be used, in that order and then worst first."""
    ordinary = observations["reason"].isin(["outside", *reasons_with(Outcome.USED, Outcome.MERGED)])
    rows = _described(observations[is_reprieved(observations) | ~ordinary], display)
    rank = np.select([rows["reason"].isin(FAILED), rows["used"] == 1], [0, 1], 2)
    return rows.iloc[np.lexsort((-rows["departure"].abs().fillna(np.inf), rank))]


def _tips(maps: Maps, display: Display) -> dict[str, Any]:
    rows = pd.concat([maps.marked, maps.stations])
    rows = _described(rows[~rows.index.duplicated()], display)
    figures = {
        "Observed": "value",
        "Offset subtracted": "bias",
        "Background": "background",
        "Analysis": "analysis",
        "Leave-one-out": "leave_one_out",
    }
    cells = {
        "": rows["outcome"].where(rows["outcome"] == "used", rows["outcome"] + ": it " + rows["meaning"]),
        **{
            display.titled(label): [number(value, display.decimals) for value in rows[name]]
            for label, name in figures.items()
        },
        "Height, m": [number(height, 0) for height in rows["elevation"]],
        "Source": map(source_title, rows["source"]) if rows["source"].nunique() > 1 else [""] * len(rows),
    }
    return station_tips(maps, rows, map(station_title, rows["station"], rows["name"]), cells)


def _sources(feedback: pd.DataFrame, expected: list[str]) -> list[dict[str, Any]]:
    groups = dict.fromkeys(expected, feedback[:0]) | dict(iter(feedback.groupby("source", sort=False)))
    return [
        {
            "name": name,
            "read": len(rows),
            "used": int(rows["used"].sum()),
            "failed": int(rows["reason"].isin(FAILED).sum()),
            "bias": departure(rows[rows["used"] == 1]).mean(),
            "error": rms(rows["error"][rows["used"] == 1]),
        }
        for name, rows in groups.items()
    ]


def _statistics(cycle: Cycle) -> dict[str, str]:
    """The terms that had an effect. Format 1 does not record which were off, so the background has to tell."""
    config, sections = cycle.config, cycle.statistics.settings()
    altitude = has_altitude(cycle.feedback, cycle.model.guess if cycle.model else None)
    if altitude is False:
        sections["correlation"]["vertical_m"], sections["errors"]["height"] = None, None
    if config.record.surface != "all" or cycle.feedback["land_fraction"].isna().all():
        sections["correlation"]["land_sea"] = "none"
    if cycle.model and cycle.model.guess.land is None:
        sections["correlation"]["land_sea"] = "none"
    terms = describe_statistics(sections, config.record, cycle.display)
    if config.lapse_rate and altitude is not False:
        rate = config.lapse_rate
        terms["Lapse rate"] = (
            rate if isinstance(rate, str) else f"{cycle.display.difference(1000 * rate)} per km"
        )
    for key in {"Vertical scale", "Lapse rate"} & set(terms) if altitude is None else ():
        terms[key] += ", if the background had an altitude"
    for name, coefficient in json.loads(cycle.fields.attrs.get("statistics", "{}")).get("trend", {}).items():
        terms[f"Trend: {name}"] = f"{coefficient:.4g}"
    if config.ensemble and config.ensemble.weight:
        terms["Weight of the ensemble"] = f"{config.ensemble.weight:g}"
    if config.related:
        terms["Correlation with related variables"] = ", ".join(
            number(entry.correlation, 2) for entry in config.related
        )
    return terms
