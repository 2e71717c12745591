"""What the maps show. The pages and `Result.plot` only draw this, so they look alike."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.grid import Grid
from oi_surface.method.feedback import is_related, kinds
from oi_surface.method.reasons import FAILED
from oi_surface.method.stations import Kind
from oi_surface.report.canvas import Canvas, Sampler
from oi_surface.report.display import Display, Scale
from oi_surface.report.fields import Fields
from oi_surface.report.ground import Ground
from oi_surface.report.rows import departure, is_reprieved
from oi_surface.variables import Variable

MARGIN_KM = 120.0  # around the stations, which is about as far as their increments reach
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


@dataclass(frozen=True)
class Maps:
    """Maps of one area. The tables have the columns `x` and `y`, in pixels."""

    ground: Ground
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
    fields: Fields, feedback: pd.DataFrame, record: Variable, display: Display, land: Land | None
) -> Maps:
    """The background, the analysis, the increment and, if there is one, the error, framed on the stations."""
    own = feedback[~is_related(feedback) & feedback["background"].notna()]
    used, is_cover = own["used"] == 1, kinds(own) == Kind.PSEUDO
    failed = own["reason"].isin(FAILED)
    shown = own[(used | failed) & ~is_cover]
    canvas = Canvas.framing(
        shown["lat"].to_numpy(float), shown["lon"].to_numpy(float), MARGIN_KM, fields.grid
    )

    sample, unit = Sampler.of(fields.grid, canvas), display.unit
    analysis, increment = sample(fields.analysis), sample(fields.increment)
    background = analysis - increment
    error = None if fields.error is None else sample(fields.error)
    if error is not None and record.surface != "all":
        other_surface = np.isnan(error) & ~(display.is_snow & (background > 0))  # a glacier has no error
        analysis, background, increment = np.where(other_surface, np.nan, [analysis, background, increment])

    stations = spaced(canvas, own[used & ~is_cover])
    observed = unit.from_si(stations["value"].to_numpy(float))
    departures = departure(stations).to_numpy(float) / unit.scale
    values = display.value_scale(np.append(background, analysis))
    differences = display.difference_scale(increment)
    panels = [
        Panel("Background", "the first guess", values, unit.from_si(background)),
        Panel("Analysis", "dots: the observations", values, unit.from_si(analysis), observed),
        Panel("Increment", "dots: the departures", differences, increment / unit.scale, departures),
    ]
    if error is not None:
        scale = display.error_scale(error)
        panels.append(Panel("Analysis error", "standard deviation", scale, error / unit.scale, None, True))

    models_land = None
    if land:
        models_land = (sample if land[0] is fields.grid else Sampler.of(land[0], canvas))(land[1].ravel())
    marked = own.assign(sign=np.where(failed, "rejected", "reprieved"))[failed | is_reprieved(own)]
    return Maps(
        Ground.of(canvas, models_land),
        panels,
        stations,
        spaced(canvas, marked, _MOST_DOTS // 3),
        spaced(canvas, own[used & is_cover]),
        len(shown) - len(placed(canvas, shown)),
    )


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
