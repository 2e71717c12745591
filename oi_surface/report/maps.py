"""What the maps show. The pages and `Result.plot` only draw this, so they look alike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.grid import Grid
from oi_surface.method.checks.common import REJECTED_FROM_FLAG
from oi_surface.method.feedback import is_measured, is_related, kinds, upgraded
from oi_surface.method.reasons import FAILED
from oi_surface.method.stations import Kind
from oi_surface.method.verdict.findings import SILENT_COLUMNS
from oi_surface.report.basemap import Basemap, contour
from oi_surface.report.canvas import Canvas, Sampler
from oi_surface.report.display import Display, Scale, departure
from oi_surface.report.fields import Fields

SILENT = "silent"  # in place of a reason
_MOST_DOTS = 6000

Land = tuple[Grid, Floats]  # a land fraction, and the grid that it is on


@dataclass(frozen=True)
class Panel:
    """One map. Its values are in the everyday unit."""

    title: str
    caption: str
    scale: Scale
    image: Floats | None  # a value for each pixel
    dots: Floats | None = None  # a value for each of `Maps.stations`
    shows_network: bool = False  # with plain dots for all that was used
    zero: Sequence[Floats] = ()  # the 0 °C line


@dataclass(frozen=True)
class Maps:
    """Maps of one area. The tables have the columns `x` and `y`, in pixels."""

    ground: Basemap
    panels: list[Panel]
    stations: pd.DataFrame  # get a dot
    marked: pd.DataFrame  # get the sign that their column `sign` names
    cover: pd.DataFrame  # pseudo-observations
    beyond: int  # the number of stations that lie beyond the edge

    @property
    def dot(self) -> float:
        """A dot's width in pixels."""
        canvas = self.ground.canvas
        return float(np.clip(0.25 * np.sqrt(canvas.width * canvas.height / (len(self.stations) + 1)), 3, 9))


def cycle_maps(
    fields: Fields, rows: pd.DataFrame, display: Display, land: Land | None, earlier: Fields | None = None
) -> Maps:
    """The background, the analysis, the increment and, if they are known, the error and the change.

    They show the whole grid, so that a region without stations is plain to see.

    Parameters
    ----------
    rows
        The feedback, as `with_silent` gives it.
    earlier
        The last analysis before this one, on the same grid.
    """
    own = rows[~is_related(rows) & (rows["background"].notna() | (rows["reason"] == SILENT))]
    used, is_cover = own["used"] == 1, kinds(own) == Kind.PSEUDO
    failed, silent = own["reason"].isin(FAILED), own["reason"] == SILENT
    shown, canvas, record = own[(used | failed) & ~is_cover], Canvas.around(fields.grid), display.variable

    sample, unit = Sampler.of(fields.grid, canvas), display.unit
    analysis, increment = sample(fields.analysis), sample(fields.increment)
    background = analysis - increment
    error = None if fields.error is None else sample(fields.error)
    if error is not None and record.surface != "all":
        other_surface = np.isnan(error) & ~(record.snowpack & (background > 0))  # a glacier has no error
        analysis, background, increment = np.where(other_surface, np.nan, [analysis, background, increment])

    stations = spaced(canvas, own[used & ~is_cover])
    observed = unit.from_si(stations["value"].to_numpy(float))
    departures = departure(stations).to_numpy(float) / unit.scale
    values = display.value_scale(np.append(background, analysis))
    differences = display.difference_scale(increment)

    def field_panel(title: str, caption: str, field: Floats, dots: Floats | None = None) -> Panel:
        zero = contour(unit.from_si(field), 0) if record.quantity == "temperature" else []
        return Panel(title, caption, values, unit.from_si(field), dots, zero=zero)

    is_trend = "has_background" in rows and (rows["has_background"] == 0).any()
    first = ("First guess", "from the stations' median") if is_trend else ("Background", "the first guess")
    panels = [
        field_panel(*first, background),
        field_panel("Analysis", "dots: the observations", analysis, observed),
        Panel("Increment", "dots: the departures", differences, increment / unit.scale, departures),
    ]
    if error is not None:
        scale = display.error_scale(error)
        panels.append(Panel("Analysis error", "standard deviation", scale, error / unit.scale, None, True))
    if earlier:
        change, caption = analysis - sample(earlier.analysis), f"since {earlier.time:%d %b %H:%M} UTC"
        panels.append(Panel("Change", caption, display.difference_scale(change), change / unit.scale))

    models_land = None
    if land:
        models_land = (sample if land[0] is fields.grid else Sampler.of(land[0], canvas))(land[1].ravel())
    marked = own.assign(
        sign=np.select([failed, silent, is_reprieved(own)], ["rejected", SILENT, "reprieved"], "")
    )
    marked = marked[marked["sign"] != ""]
    return Maps(
        Basemap.of(canvas, models_land),
        panels,
        stations,
        spaced(canvas, marked, _MOST_DOTS // 3),
        spaced(canvas, own[used & is_cover]),
        len(shown) - len(placed(canvas, shown)),
    )


def with_silent(feedback: pd.DataFrame, silent: pd.DataFrame) -> pd.DataFrame:
    """The feedback, and a row without a value for each usual station that is silent."""
    if silent.empty:
        return feedback
    feedback = upgraded(feedback)
    added = silent[SILENT_COLUMNS].assign(name="", reason=SILENT, used=0, kind="station")
    return pd.concat([feedback, added], ignore_index=True)


def is_reprieved(rows: pd.DataFrame) -> pd.Series:
    """The observations that were used, although they failed the background check."""
    return (rows["used"] == 1) & (rows["background_flag"] >= REJECTED_FROM_FLAG) & is_measured(rows)


def placed(canvas: Canvas, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that are on the canvas, with their `x` and `y`."""
    x, y = canvas.place(rows["lat"].to_numpy(float), rows["lon"].to_numpy(float))
    return rows.assign(x=x.round(1), y=y.round(1)).dropna(subset="x")


def spaced(canvas: Canvas, rows: pd.DataFrame, most: int = _MOST_DOTS) -> pd.DataFrame:
    """Likewise, but of too many rows only one is kept in each small square."""
    if len(rows := placed(canvas, rows)) <= most:
        return rows
    side = np.sqrt(canvas.width * canvas.height / most)
    return rows[~(rows[["x", "y"]] // side).duplicated()]
