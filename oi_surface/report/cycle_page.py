"""The page of one cycle."""

from typing import Any

import numpy as np
import pandas as pd

from oi_surface.method.feedback import is_related, summarise
from oi_surface.method.reasons import CHECKED, FAILED, REASONS, Outcome, reasons_with
from oi_surface.report.charts import histogram
from oi_surface.report.contents import Cycle
from oi_surface.report.display import Display, number, short, station_title
from oi_surface.report.findings import Finding, rms
from oi_surface.report.html import fill, station_tips
from oi_surface.report.maps import Maps, cycle_maps
from oi_surface.report.rows import departure, is_reprieved
from oi_surface.report.statistics_text import describe_statistics
from oi_surface.report.verdict import headline

MOST_ROWS = 2000  # in the table; the feedback file has them all
REPRIEVED = "is far from the background, but was used"


def render(cycle: Cycle, findings: list[Finding]) -> str:
    config, feedback, display, observations = cycle.config, cycle.feedback, cycle.display, cycle.observations
    maps = cycle_maps(
        cycle.fields, feedback, config.record, display, cycle.model.land if cycle.model else None
    )
    listed = _listed(observations, display)
    return fill(
        "cycle.html",
        cycle=cycle,
        variable=config.record.long_name,
        time=f"{config.time:%Y-%m-%d %H:%M} UTC",
        headline=headline(cycle, findings),
        findings=findings,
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
    reasons, reprieved = [REASONS.get(reason) for reason in rows["reason"]], is_reprieved(rows)
    return rows.assign(
        outcome=np.where(
            reprieved, "reprieved", [one.outcome.value if one else "not used" for one in reasons]
        ),
        meaning=np.where(reprieved, REPRIEVED, [one.meaning if one else "" for one in reasons]),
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
        "Source": map(short, rows["source"]) if rows["source"].nunique() > 1 else [""] * len(rows),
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
    if cycle.has_altitude is False:
        sections["correlation"]["vertical_m"], sections["errors"]["height"] = None, None
    if config.record.surface != "all" or cycle.feedback["land_fraction"].isna().all():
        sections["correlation"]["land_sea"] = "none"
    if cycle.model and cycle.model.guess.land is None:
        sections["correlation"]["land_sea"] = "none"
    terms = describe_statistics(sections, config.record, cycle.display)
    if config.lapse_rate and cycle.has_altitude is not False:
        rate = config.lapse_rate
        terms["Lapse rate"] = (
            rate if isinstance(rate, str) else f"{cycle.display.difference(1000 * rate)} per km"
        )
    for key in {"Vertical scale", "Lapse rate"} & set(terms) if cycle.has_altitude is None else ():
        terms[key] += ", if the background had an altitude"
    if config.ensemble and config.ensemble.weight:
        terms["Weight of the ensemble"] = f"{config.ensemble.weight:g}"
    if config.related:
        terms["Correlation with related variables"] = ", ".join(
            number(entry.correlation, 2) for entry in config.related
        )
    return terms
