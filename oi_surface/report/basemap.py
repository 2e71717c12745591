"""What lies under the stations on a map: the coast, and the lines of latitude and longitude."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.ticker import MaxNLocator
from PIL import Image
from scipy.ndimage import map_coordinates

from oi_surface.arrays import Floats
from oi_surface.method.statistics.covariance import LAND_THRESHOLD
from oi_surface.report.canvas import Canvas

_MOST_POINTS = 60_000  # of a contour; past this, the smallest rings are left out


class Label(NamedTuple):
    text: str
    x: float  # from 0 at the left to 1
    y: float  # from 0 at the top to 1
    kind: str  # "parallel" or "meridian"


@dataclass(frozen=True)
class Basemap:
    """Each line is an array of points, in the canvas's pixels."""

    canvas: Canvas
    land: Floats  # the land fraction of each pixel
    coast: list[Floats]
    graticule: list[Floats]
    labels: list[Label]
    is_models: bool  # False: the coast is from a map of the world

    @classmethod
    def of(cls, canvas: Canvas, models_land: Floats | None = None) -> "Basemap":
        land = _world_land(canvas) if models_land is None else models_land
        return cls(
            canvas,
            land,
            contour(land, LAND_THRESHOLD),
            *_graticule(canvas),
            is_models=models_land is not None,
        )


def _world_land(canvas: Canvas) -> Floats:
    """The land fraction of each pixel, from a mask of the world that scripts/make_coast.py writes."""
    with Image.open(Path(__file__).with_name("land.png")) as image:
        mask = np.asarray(image).astype(np.uint8)
    lat, lon = canvas.centres()
    place = np.array([90 - lat, (lon + 180) % 360]) * len(mask) / 180 - 0.5
    land = map_coordinates(mask, np.nan_to_num(place), float, order=1, mode="nearest")
    return np.where(np.isfinite(lat), land, np.nan).reshape(canvas.height, canvas.width)


def contour(image: Floats, level: float) -> list[Floats]:
    """The lines on which a picture has this value."""
    contours = contour_generator(z=image, line_type="Separate")
    lines: list[Any] = sorted(contours.lines(level), key=len, reverse=True)
    count = max(1, int(np.searchsorted(np.cumsum([len(line) for line in lines]), _MOST_POINTS)))
    return [line + 0.5 for line in lines[:count] if len(line) > 8]


def _graticule(canvas: Canvas) -> tuple[list[Floats], list[Label]]:
    """Parallels, labelled at their left end, and meridians, at their lowest."""
    lat, lon = canvas.centres(every=6)
    lon = (lon - canvas.centre_lon + 180) % 360 - 180 + canvas.centre_lon
    spans = [(float(np.nanmin(degrees)), float(np.nanmax(degrees))) for degrees in (lat, lon)]
    lines, labels = [], []
    for axis, letters in enumerate(("SN", "WE")):
        start, end = spans[1 - axis]
        along = np.linspace(start - 0.05 * (end - start), end + 0.05 * (end - start), 500)
        limits = (canvas.centre_lon - 179.99, canvas.centre_lon + 179.99) if axis == 0 else (-88, 88)
        along = along.clip(*limits)
        for tick in MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10]).tick_values(*spans[axis]):
            if not spans[axis][0] < tick < spans[axis][1]:
                continue
            fixed = np.full(len(along), tick)
            points = np.column_stack(canvas.place(*((along, fixed) if axis else (fixed, along))))
            shown = np.flatnonzero(np.isfinite(points[:, 0]))
            if len(shown) > 20:
                runs = np.split(shown, np.flatnonzero(np.diff(shown) > 1) + 1)
                lines += [points[np.append(run[::5], run[-1])] for run in runs]
                x, y = points[shown[points[shown, 1].argmax() if axis else points[shown, 0].argmin()]]
                degrees = round((tick + 180) % 360 - 180, 6)
                text = f"{abs(degrees):g}°{letters[int(degrees > 0)] if degrees % 180 else ''}"
                x, y = x / canvas.width, y / canvas.height
                if (y > 0.97 and 0.07 < x < 0.93) if axis else 0.04 < y < 0.92:
                    labels.append(Label(text, x, y, "meridian" if axis else "parallel"))
    return lines, labels
