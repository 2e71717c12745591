"""Charts for the pages. Lines are SVG paths in a square of 1000 units, and labels are HTML, so both fit any width."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, num2date
from matplotlib.ticker import MaxNLocator

from oi_surface.arrays import Floats
from oi_surface.report.display import Display, departure, number, signed

SIDE = 1000
_MOST_DOTS = 40  # a longer series is only a line
_NORMAL_CLASSES = 200  # quantiles of σ, which stand for all the stations


class Stroke(NamedTuple):
    label: str
    style: str  # a class in page.css
    path: str


class Series(NamedTuple):
    style: str  # a class in page.css; the points of "alone" are not joined
    values: pd.Series  # by time, or by hour of the day


@dataclass(frozen=True)
class Chart:
    title: str
    lines: list[Stroke]
    x_ticks: list[tuple[str, float]]  # a text, and its place from 0 to 1
    y_ticks: list[tuple[str, float]]
    tips: dict[str, Any] | None = None  # what page.js shows under the pointer


def histogram(checked: pd.DataFrame, display: Display) -> Chart | None:
    """The departures before and after the analysis, with the distribution that σb and σo predict."""
    if checked.empty:
        return None
    name = "leave_one_out" if checked["leave_one_out"].notna().any() else "analysis"
    before = departure(checked) / display.unit.scale
    after = (checked["value"] - checked["bias"] - checked[name]).dropna() / display.unit.scale
    expected = np.hypot(checked["background_error"], checked["error"]) / display.unit.scale
    sigma = np.nanquantile(expected, (np.arange(_NORMAL_CLASSES) + 0.5) / _NORMAL_CLASSES)[:, None]
    reach = max(3.5 * float(np.median(sigma)), before.abs().quantile(0.98, interpolation="lower"))
    edges = np.linspace(-reach, reach, 42 if len(checked) >= 200 else 22)
    bars, steps = (np.histogram(d.clip(-reach, reach), edges)[0] for d in (before, after))
    along = np.linspace(-reach, reach, 121)
    density = (np.exp(-0.5 * (along / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))).mean(axis=0)
    normal = len(checked) * np.diff(edges)[0] * density
    top = 1.05 * max(bars.max(), steps.max(), normal.max(), 1)

    def path(x: Floats, y: Floats) -> str:
        return _joined((x / reach + 1) / 2, y / top)

    gap = 0.06 * np.diff(edges)[0]
    corners = np.column_stack([edges[:-1] + gap, edges[1:] - gap]).repeat(2)
    lines = [
        Stroke("observation − background", "bars", path(corners, np.outer(bars, [0, 1, 1, 0]).ravel())),
        Stroke("as σb and σo predict", "dashed", path(along, normal)),
        Stroke(f"observation − {name.replace('_', '-')}", name, path(edges.repeat(2)[1:-1], steps.repeat(2))),
    ]
    title = display.titled("Departures of all checked stations")
    return Chart(title, lines, _ticks(-reach, reach, 7), _ticks(0, top, 4, integer=True))


def line_chart(
    title: str, series: Mapping[str, Series], decimals: int, from_zero: bool = True
) -> Chart | None:
    """Series that share one index, of times or of hours. None if they have no values."""
    series = {label: one for label, one in series.items() if one.values.notna().any()}
    if not series:
        return None
    table = pd.DataFrame({label: one.values for label, one in series.items()}, dtype=float)
    x, x_ticks, names = _across(table.index)
    known = np.append(table.to_numpy()[table.notna().to_numpy()], [0] if from_zero else [])
    room = 0.06 * max(np.ptp(known), 0.1**decimals)
    low, high = known.min() - (room if known.min() else 0), known.max() + room
    high = max(high, low + 1.06 * 0.1**decimals)

    steps = np.diff(x)
    after_gap = np.append(True, steps > 1.5 * np.quantile(steps, 0.75)) if len(steps) else np.ones(1, bool)
    lines = []
    for label, (style, _) in series.items():
        y = (table[label].to_numpy() - low) / (high - low)
        shown = np.isfinite(y)
        starts = after_gap | ~np.roll(shown, 1) | (style == "alone")
        runs = [run[shown[run]] for run in np.split(np.arange(len(x)), np.flatnonzero(starts)[1:])]
        dots = [[point] for point in np.flatnonzero(shown)] if len(x) <= _MOST_DOTS else []
        dots = dots or [run for run in runs if len(run) == 1]
        lines.append(Stroke(label, style, "".join(_joined(x[run], y[run]) for run in runs if len(run) > 1)))
        lines.append(Stroke("", f"{style} points", "".join(_joined(x[dot], y[dot]) + "h0" for dot in dots)))

    rows = [
        [round(float(place), 4), None, name, *(number(value, decimals) for value in values)]
        for place, name, values in zip(x, names, table.to_numpy(), strict=True)
    ]
    y_ticks = _ticks(low, high, 5, integer=decimals == 0)
    return Chart(title, lines, x_ticks, y_ticks, {"labels": list(table), "rows": rows})


def _across(index: pd.Index) -> tuple[Floats, list[tuple[str, float]], Iterable[str]]:
    """Each point's place from 0 to 1, the ticks, and each point's name."""
    if not isinstance(index, pd.DatetimeIndex):
        ticks = [(f"{hour:02}", (hour + 0.5) / 24) for hour in range(0, 24, 3)]
        return (index.to_numpy(float) + 0.5) / 24, ticks, [f"{hour:02} UTC" for hour in index]
    room = max(0.02 * (index.max() - index.min()), pd.Timedelta(hours=3 if len(index) == 1 else 0))
    start, end = index.min() - room, index.max() + room
    days = AutoDateLocator(minticks=2, maxticks=6, interval_multiples=end - start > pd.Timedelta(days=70))
    times = [time.replace(tzinfo=None) for time in num2date(days.tick_values(start, end))]  # type: ignore[arg-type]
    day = "%b %Y" if end - start > pd.Timedelta(days=400) else "%d %b"
    ticks = [
        (f"{time:%H:%M}" if time.hour or time.minute else f"{time:{day}}", (time - start) / (end - start))
        for time in times
        if start <= time <= end
    ]
    return np.asarray((index - start) / (end - start), float), ticks, index.strftime("%Y-%m-%d %H:%M")


def _ticks(low: float, high: float, most: int, integer: bool = False) -> list[tuple[str, float]]:
    values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer).tick_values(low, high))
    values = np.where(np.abs(values) < 1e-9 * (high - low), 0, values)
    return [(signed(f"{v:.7g}"), (v - low) / (high - low)) for v in values if low <= v <= high]


def _joined(x: Floats, y: Floats) -> str:
    """An SVG path through points that are given from 0 to 1, with y upwards."""
    return "M" + " ".join(
        f"{SIDE * across:.0f} {SIDE * (1 - up):.0f}" for across, up in zip(x, y, strict=True)
    )
