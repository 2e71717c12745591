"""Filling a template. Jinja escapes every value, so text from input files stays text."""

import base64
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from oi_surface import __version__
from oi_surface.arrays import Floats
from oi_surface.method.verdict.findings import Verdict
from oi_surface.method.verdict.wording import short, source_title
from oi_surface.report.display import Scale, number
from oi_surface.report.maps import Maps, Panel

_LAND_AND_SEA = Scale(np.array([0, 0.5, 1]), np.array([[214, 223, 232], [240, 238, 232]], np.uint8))


def fill(template: str, **values: Any) -> str:
    """A whole page, which loads nothing: a field is a small PNG in it, and lines and marks are SVG."""
    templates = Environment(
        loader=PackageLoader("oi_surface.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    templates.filters |= {
        "count": str,
        "number": number,
        "short": short,
        "source": source_title,
        "path": _path,
        "dots": _dots,
    }
    templates.globals |= {
        "picture": _picture,
        "coloured_dots": _coloured_dots,
        "version": __version__,
        "headline": headline,
    }
    return templates.get_template(template).render(**values)


def headline(subject: str, verdict: Verdict) -> str:
    return f"The {subject} is {('sound', 'doubtful', 'not sound')[verdict.level]}"


def station_tips(
    maps: Maps, rows: pd.DataFrame, titles: Iterable[str], cells: Mapping[str, Any]
) -> dict[str, Any]:
    """What page.js shows for the station under the pointer: its title, and a text for each label in `cells`."""
    canvas = maps.ground.canvas
    x, y = (rows["x"] / canvas.width).round(4), (rows["y"] / canvas.height).round(4)
    return {"labels": list(cells), "rows": list(zip(x, y, titles, *cells.values(), strict=True))}


def _picture(maps: Maps, panel: Panel) -> str:
    """A panel's field as a PNG in base64. A panel without a field shows land and sea."""
    values, scale = (maps.ground.land, _LAND_AND_SEA) if panel.image is None else (panel.image, panel.scale)
    blank = len(scale.colours)
    image = Image.fromarray(np.where(np.isfinite(values), scale.band(values), blank).astype(np.uint8))
    image.putpalette(scale.colours.tobytes() + bytes(3))
    image.save(file := io.BytesIO(), "png", transparency=blank)
    return base64.b64encode(file.getvalue()).decode()


def _coloured_dots(maps: Maps, panel: Panel) -> dict[str, str]:
    """A path for each colour."""
    assert panel.dots is not None
    bands = np.where(np.isfinite(panel.dots), panel.scale.band(panel.dots), -1)
    return {
        panel.scale.css[band]: _dots(maps.stations[bands == band]) for band in np.unique(bands[bands >= 0])
    }


def _dots(rows: pd.DataFrame) -> str:
    """An SVG path of lines with no length, which round caps make into dots."""
    return "".join(f"M{x:.1f} {y:.1f}h0" for x, y in zip(rows["x"], rows["y"], strict=True))


def _path(lines: Iterable[Floats]) -> str:
    return "".join("M" + " ".join(f"{value:.1f}" for value in line.ravel().tolist()) for line in lines)
