"""The page of `verify --html`: a month or a season of cycles."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.config import Config
from oi_surface.evaluate.departures import ESTIMATES, has_background
from oi_surface.evaluate.verification.replay import Verified
from oi_surface.evaluate.verification.scores import Figures, Scores, scores
from oi_surface.method.reasons import FAILED
from oi_surface.method.verdict.findings import LIMITS, Finding, Level, Verdict
from oi_surface.method.verdict.fit import judge_fit, judge_rejections
from oi_surface.method.verdict.rows import Misfits
from oi_surface.method.verdict.wording import listed
from oi_surface.report.basemap import Basemap
from oi_surface.report.canvas import Canvas
from oi_surface.report.charts import Chart, Series, line_chart
from oi_surface.report.display import Display, departure, number, station_title
from oi_surface.report.html import fill, station_tips
from oi_surface.report.maps import Maps, Panel, placed, spaced
from oi_surface.report.statistics_text import describe_statistics
from oi_surface.text import counted
from oi_surface.variables import VARIABLES, Variable, own_variable

MOST_POINTS = 750  # along a chart, which is a month of hourly cycles
MOST_SERIES, MOST_SUSPECTS = 24, 2000  # suspects that get a chart, and a row
MARGIN_KM = 120.0  # around the stations
_LONGER_STEPS = {"D": "day", "W": "week", "M": "month"}
_SCALES = {  # a chart's title, and the section and key in the config
    "Length scale, km": ("correlation", "length_km"),
    "Vertical scale, m": ("correlation", "vertical_m"),
    "Front scale, as correlation.front states it": ("correlation", "front"),
    "Growth of the errors with the background": ("errors", "growth"),
}


def render(
    verified: Verified,
    figures: Figures,
    config: Config | None,
    notes: Sequence[str] = (),
    files: Sequence[Path] = (),
) -> str:
    """The page. `verified` was read from the `files`, and gave the `figures` and the warnings in `notes`."""
    step, step_name = _steps(verified.table["cycle"])
    table = verified.table.assign(step=step, failed=verified.table["reason"].isin(FAILED))
    checked, record = table[table["checked"]], _record(table, config)
    display = Display.of(record, departure(checked))
    rows = Misfits.of(table)
    suspects = _suspects(table, figures)
    was_checked = table["failed"].any() or table["error"].notna().any()  # a plain series was not
    verdict = Verdict(
        [
            *(judge_rejections(rows, display) if was_checked else ()),
            *_judge_cycles(table, files),
            *judge_fit(rows, display, bool(config and config.adaptive), is_trend=not has_background(table)),
            _judge_suspects(suspects, record),
        ]
    )
    maps = _bias_maps(table, figures, suspects, display)
    used = list(verified.statistics.values())
    is_fixed = bool(used) and all(one == used[0] for one in used)
    by_time = scores(checked, checked["step"])
    by_time_index = pd.to_datetime(list(by_time)).tz_localize(None)
    by_hour = figures["all"]["by_hour"]
    return fill(
        "period.html",
        variable=record.long_name,
        time=f"{table['cycle'].min():%Y-%m-%d} to {table['cycle'].max():%Y-%m-%d}",
        subject="period",
        verdict=verdict,
        display=display,
        figures=figures,
        step_name=step_name,
        through_time=[*_score_charts(by_time, by_time_index, display), *_count_charts(table)],
        by_hour=_score_charts(by_hour, pd.Index(map(int, by_hour)), display) if len(by_hour) > 2 else [],
        error_charts=[_error_chart(checked, display), *([] if is_fixed else _scale_charts(verified, table))],
        statistics=describe_statistics(used[0], record, display) if is_fixed else {},
        rejected={
            "source": table.groupby("source")["failed"].sum().to_dict(),
            "hour": table.groupby(table["cycle"].dt.hour)["failed"].sum().rename("{:02}".format).to_dict(),
        },
        maps=maps,
        tips=_tips(maps, display),
        suspects=suspects[:MOST_SUSPECTS].reset_index(names="row").to_dict("records"),
        series=[
            _series_chart(table, suspect, display) for suspect in suspects[:MOST_SERIES].to_dict("records")
        ],
        notes=list(dict.fromkeys(notes)),
    )


def _record(table: pd.DataFrame, config: Config | None) -> Variable:
    """A plain series and format 1 do not name their variable, and are shown in their own unit."""
    name = table["variable"].max()
    if config or (name in VARIABLES and table["complete"].all()):
        return config.record if config else VARIABLES[name]
    return own_variable(name or "observations", "", None, None)


def _steps(cycles: pd.Series) -> tuple[pd.Series, str]:
    """Each row's place along the charts: its cycle, or a longer step if there are too many cycles."""
    steps, name = cycles, "cycle"
    for code, longer in _LONGER_STEPS.items():
        if steps.nunique() > MOST_POINTS:
            steps, name = cycles.dt.to_period(code).dt.start_time, longer
    return steps, name


def _judge_cycles(table: pd.DataFrame, files: Sequence[Path]) -> list[Finding]:
    """A cycle that is missing or went wrong would be lost in the total."""
    failed = table.groupby("cycle")["failed"].sum()
    faced, times = (
        (table["checked"] | table["failed"]).groupby(table["cycle"]).sum(),
        pd.DatetimeIndex(failed.index),
    )
    usual = faced.groupby(times.hour).transform(lambda own: own.rolling(15, 1, center=True).median())
    is_bad = (failed > LIMITS.rejected[1] * faced) & (failed > LIMITS.few)
    faults = {
        "missing": _missing(times),
        "with far fewer observations than usual": times[faced < (1 - LIMITS.missing[1]) * usual],
        f"in which over {LIMITS.rejected[1]:.0%} were rejected": times[is_bad],
    }
    texts = [
        f"The period has {counted(len(found), 'cycle')} {what}: {listed(found.strftime('%Y-%m-%d %H:%M'))}."
        for what, found in faults.items()
        if len(found)
    ]
    read = set(table["table"].unique())  # an empty table does not say its time
    if empty := [path.name for number, path in enumerate(files) if number not in read]:
        texts.append(f"No observation comes from {counted(len(empty), 'table')}: {listed(empty)}.")
    return [Finding("Cycles", Level.DOUBTFUL, text) for text in texts]


def _missing(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The times between the first and the last at which a cycle is usual, and there is none."""
    days, hours = times.normalize().unique(), (times - times.normalize()).value_counts()
    if len(days) < 2:
        return times[:0]
    every = pd.date_range(days[0], days[-1], freq=days.to_series().diff().mode().min())
    usual = pd.DatetimeIndex([day + hour for day in every for hour in hours.index[2 * hours >= len(days)]])
    return usual[(usual > times[0]) & (usual < times[-1])].difference(times)


def _judge_suspects(suspects: pd.DataFrame, record: Variable) -> Finding:
    if not (count := len(suspects)):
        return Finding("Stations", Level.SOUND, "None is often rejected or always biased.")
    if record.snowpack and (suspects["reason"] == "biased").all():
        text = (
            f"Snow is always deeper or thinner than nearby at {counted(count, 'station')}, which is natural."
        )
        return Finding("Stations", Level.SOUND, f"{text} See the suspect stations below.", judged=False)
    text = f"{counted(count, 'station')} {'is' if count == 1 else 'are'} often rejected or always biased."
    return Finding("Stations", Level.DOUBTFUL, f"{text} See the suspect stations below.")


def _column(groups: Mapping[str, Scores], estimate: str, key: str) -> np.ndarray:
    """One score of one estimate, in each group."""
    found: list[Any] = [group[estimate] for group in groups.values()]
    return np.array([score[key] if score else np.nan for score in found], float)


def _score_charts(groups: Mapping[str, Scores], index: pd.Index, display: Display) -> list[Chart | None]:
    def chart(title: str, key: str) -> Chart | None:
        series = {
            name.replace("_", "-"): Series(
                name, pd.Series(_column(groups, name, key) / display.unit.scale, index)
            )
            for name in ESTIMATES
        }
        return line_chart(display.titled(title), series, display.decimals + 1)

    return [chart("RMSE", "rmse"), chart("Bias (observation − estimate)", "bias")]


def _count_charts(table: pd.DataFrame) -> list[Chart | None]:
    steps = table.groupby("step")
    counts = steps[["checked", "used", "failed"]].sum().div(steps["cycle"].nunique(), axis=0)
    seen = {"checked": Series("background", counts["checked"]), "used": Series("analysis", counts["used"])}
    return [
        line_chart("Observations in a cycle", seen, 0),
        line_chart("Rejections in a cycle", {"rejected": Series("failed", counts["failed"])}, 0),
    ]


def _error_chart(checked: pd.DataFrame, display: Display) -> Chart | None:
    """The errors as RMS over the stations, since they may differ from one station to another."""
    sigma = (checked[["background_error", "error"]] ** 2).groupby(
        checked["step"]
    ).mean() ** 0.5 / display.unit.scale
    series = {"σb": Series("background", sigma["background_error"]), "σo": Series("observed", sigma["error"])}
    return line_chart(display.titled("Errors at the stations"), series, display.decimals + 1)


def _scale_charts(verified: Verified, table: pd.DataFrame) -> list[Chart | None]:
    times = pd.to_datetime(list(verified.statistics)).tz_localize(None)
    step_of = table.groupby("cycle")["step"].first()
    charts = []
    for title, (section, key) in _SCALES.items():
        values = pd.Series([one[section].get(key) for one in verified.statistics.values()], times, float)
        series = {key: Series("analysis", values.groupby(step_of).median())}
        charts.append(line_chart(title, series, 0 if values.max() > 30 else 2))
    return charts


def _suspects(table: pd.DataFrame, figures: Figures) -> pd.DataFrame:
    """Those that are often rejected come first, and then the most biased."""
    suspects = pd.DataFrame(figures["suspects"], columns=["station", "reason", "reports", "rejected", "bias"])
    places = table[table["station"].isin(suspects["station"])].groupby("station")[
        ["name", "lat", "lon", "elevation"]
    ]
    suspects = suspects.astype({"station": str, "bias": float}).join(places.last(), on="station")
    order = np.lexsort((-suspects["bias"].abs().fillna(np.inf), suspects["reason"] != "rejected"))
    return suspects.iloc[order].reset_index(drop=True)


def _series_chart(table: pd.DataFrame, suspect: Mapping[Any, Any], display: Display) -> Chart | None:
    """An impossible value would flatten the rest, so it is left out unless the station has no other."""
    rows = table[table["station"] == suspect["station"]]
    rows = rows[rows["checked"]] if rows["checked"].any() else rows
    rows = rows.assign(rejected=rows["value"].where(rows["failed"]))
    means = rows.groupby("step")[["value", "background", "leave_one_out", "rejected"]].mean()
    values = means.reindex(np.unique(table["step"])).apply(display.unit.from_si)
    series = {
        "background": Series("background", values["background"]),
        "leave-one-out": Series("leave_one_out", values["leave_one_out"]),
        "observed": Series("observed", values["value"]),
        "rejected": Series("alone", values["rejected"]),
    }
    title = display.titled(station_title(suspect["station"], suspect["name"]))
    return line_chart(title, series, display.decimals, from_zero=False)


def _bias_maps(table: pd.DataFrame, figures: Figures, suspects: pd.DataFrame, display: Display) -> Maps:
    """Each station at its last position, with the colour of its mean misfit."""
    by_station, sites = figures["all"]["by_station"], table.groupby("site")
    stations = (
        sites[["station", "name", "lat", "lon", "elevation"]].last().assign(failed=sites["failed"].sum())
    )
    stations = stations.loc[list(by_station)].assign(
        count=_column(by_station, "background", "count"),
        **{f"{name}_{key}": _column(by_station, name, key) for name in ESTIMATES for key in ("bias", "rmse")},
    )
    canvas = Canvas.framing(stations["lat"].to_numpy(float), stations["lon"].to_numpy(float), MARGIN_KM)
    # Where stations crowd, the most biased get the dots.
    shown = spaced(canvas, stations.sort_values("background_bias", key=abs, ascending=False))
    sizes = shown["background_bias"].abs()
    scale = display.difference_scale(sizes.clip(upper=float(sizes.quantile(0.97))).to_numpy())
    captions = {
        "background": "where the background is wrong",
        "leave_one_out": "where a station stands alone",
    }
    panels = [
        Panel(
            f"Observation − {name.replace('_', '-')}",
            caption,
            scale,
            None,
            bias.to_numpy() / display.unit.scale,
        )
        for name, caption in captions.items()
        if (bias := shown[f"{name}_bias"]).notna().any()
    ]
    marked = placed(canvas, suspects[:MOST_SUSPECTS]).assign(sign="suspect")
    return Maps(
        Basemap.of(canvas), panels, shown, marked, shown[:0], len(stations) - len(placed(canvas, stations))
    )


def _tips(maps: Maps, display: Display) -> dict[str, Any]:
    rows = maps.stations
    cells = {
        label: [number(value, 0) for value in rows[name]]
        for label, name in {"Observations": "count", "Rejected": "failed", "Height, m": "elevation"}.items()
    }
    for name in ("background", "leave_one_out"):
        for key, word, sign in (("bias", "bias", "+"), ("rmse", "RMSE", "")):
            cells[display.titled(f"{name.replace('_', '-').capitalize()} {word}")] = [
                number(value / display.unit.scale, display.decimals + 1, sign)
                for value in rows[f"{name}_{key}"]
            ]
    return station_tips(maps, rows, map(station_title, rows["station"], rows["name"]), cells)
