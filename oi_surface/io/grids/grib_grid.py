"""Where the points of a GRIB message lie, in the order in which its values are stored."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.io.files.lazy import lazy_dataset
from oi_surface.io.grids.fields.field import Field, plain_variable
from oi_surface.io.grids.fields.projection import unproject

_LAT_LON_GRIDS = ("regular_ll", "regular_gg")
_PROJECTED_GRIDS = (
    "lambert",
    "lambert_lam",
    "lambert_azimuthal_equal_area",
    "mercator",
    "polar_stereographic",
)
_SPACINGS = (
    ("DxInMetres", "DiInMetres", "xDirectionGridLengthInMetres"),
    ("DyInMetres", "DjInMetres", "yDirectionGridLengthInMetres"),
)

Getter = Callable[..., Any]  # a message's key, its type, and a default


@dataclass(frozen=True)
class GribGrid:
    """Rows and columns, or a list of points if the rows differ in length."""

    sizes: dict[str, int]
    zigzag: bool  # every other row runs backwards
    suffix: str  # keeps its names apart from those of other grids in the file

    @classmethod
    def of(cls, get: Getter, suffix: str) -> "GribGrid":
        columns, rows, points = (get(key, int, 0) for key in ("Ni", "Nj", "numberOfDataPoints"))
        if not points or columns * rows != points:
            return cls({f"values{suffix}": points}, False, suffix)
        y, x = ("latitude", "longitude") if get("gridType") in _LAT_LON_GRIDS else ("y", "x")
        sizes = [(y + suffix, rows), (x + suffix, columns)]
        by_column = get("jPointsAreConsecutive", int)
        return cls(
            dict(sizes[::-1] if by_column else sizes), bool(get("alternativeRowScanning", int)), suffix
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def mapping(self) -> str:
        return f"crs{self.suffix}"

    def axes(self, get: Getter) -> dict[str, xr.Variable]:
        """The grid mapping, x and y, if the grid is projected or rotated."""
        kind = get("gridType") if len(self.sizes) == 2 else None
        if kind == "rotated_ll" and not get("angleOfRotationInDegrees", float):
            x, y, units = _longitudes(get), _latitudes(get), "degrees"
            x -= 360 * np.floor((x[0] + 180) / 360)
            attrs = {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": -get("latitudeOfSouthernPoleInDegrees", float),
                "grid_north_pole_longitude": get("longitudeOfSouthernPoleInDegrees", float) % 360 - 180,
            }
        elif kind in _PROJECTED_GRIDS:
            (projection, x, y), units = _plane(get), "m"
            attrs = {"proj4": projection.srs}
        else:
            return {}
        return {self.mapping: plain_variable((), np.array(0), attrs)} | {
            name: plain_variable((name,), axis, {"units": units, "axis": name[0].upper()})
            for name, axis in ((f"x{self.suffix}", x), (f"y{self.suffix}", y))
        }

    def arrange(self, stored: Floats) -> Floats:
        """From the order of the message to rows that all run one way, or back."""
        values = stored.reshape(self.shape).copy()
        if self.zigzag:
            values[1::2] = values[1::2, ::-1]
        return values

    def degrees(self, get: Getter, computed: Callable[[str], Floats], kind: str) -> Floats:
        """The `latitude` or `longitude`: an axis if the grid has one, or else that of every point.

        The positions that ecCodes has `computed` serve only where we have no formula. It ignores the direction
        of scanning and the south pole on some projections, and adds up increments that GRIB 1 has rounded.
        """
        if kind + self.suffix in self.sizes:
            if kind == "longitude":
                return _longitudes(get)
            rows = _latitudes(get)
            gaussian = get("gridType") == "regular_gg"
            return np.unique(computed("latitudes"))[:: 1 if rows[0] < rows[-1] else -1] if gaussian else rows
        if not (axes := self.axes(get)):
            return computed(f"{kind}s").reshape(self.shape)
        mapping, x, y = (Field(lazy_dataset(Path(), axes, {}), name) for name in axes)
        lat, lon = unproject(mapping, x, y, x_first=next(iter(self.sizes)) == x.name)
        return lat if kind == "latitude" else lon % 360 if get("gridType") in _PROJECTED_GRIDS else lon


def last_point_doubt(get: Getter) -> str:
    """A warning if the first point and the grid lengths do not lead to the last point that is stated."""
    if get("gridType") == "mercator":
        projection, x, y = _plane(get)
        lon, lat = projection(x[-1], y[-1], inverse=True)
        misses = [
            lat - _corner(get, "latitude", "Last"),
            (lon - _corner(get, "longitude", "Last") + 180) % 360 - 180,
        ]
        miss, allowed = np.abs(misses).max(), np.ptp(x) / len(x) / 2 / 111e3
    elif get("gridType") in ("regular_ll", "rotated_ll") and get("ijDirectionIncrementGiven", int):
        rounding = 1e-3 if get("edition", int) == 1 else 1e-6
        miss, allowed = max(
            (
                (abs(np.ptp(axis) - step * (len(axis) - 1)), rounding * (len(axis) + 1) + step / 2)
                for axis, letter in ((_longitudes(get), "i"), (_latitudes(get), "j"))
                for step in [abs(get(f"{letter}DirectionIncrementInDegrees", float))]
            ),
            key=lambda pair: pair[0] - pair[1],
        )
    else:
        return ""
    used = "grid lengths" if get("gridType") == "mercator" else "corners"
    text = f"has grid lengths that end {miss:.3g}° from its stated last corner, and the {used} are trusted"
    return f"{text}; check the grid's description with `grib_dump`" if miss > allowed else ""


def _corner(get: Getter, kind: str, which: str) -> float:
    return get(f"{kind}Of{which}GridPointInDegrees", float)


def _latitudes(get: Getter) -> Floats:
    first, last = _corner(get, "latitude", "First"), _corner(get, "latitude", "Last")
    if first != last and (first < last) != bool(get("jScansPositively", int)):
        raise ValueError(
            f"its rows run from {first:g}° to {last:g}°, but its scanning mode says the opposite"
        )
    return np.linspace(first, last, get("Nj", int))


def _longitudes(get: Getter) -> Floats:
    """In order, also where the last is stated as −1 for 359, or repeats the first."""
    first, last, count = _corner(get, "longitude", "First"), _corner(get, "longitude", "Last"), get("Ni", int)
    sign = -1 if get("iScansNegatively", int) else 1
    span = sign * (last - first) % 360 or 360
    if (
        get("ijDirectionIncrementGiven", int)
        and count * get("iDirectionIncrementInDegrees", float) > span + 359
    ):
        span += 360  # a global grid whose ends overlap
    axis = first + sign * np.linspace(0, span, count)
    return axis - 360 if axis.max() > 360 and axis.min() > 0 else axis


def _plane(get: Getter) -> tuple[Any, Floats, Floats]:
    """A projected grid's pyproj.Proj, and its x and y in metres."""
    import pyproj

    text = get("projString")
    if get("gridType") == "polar_stereographic":  # GRIB 1 states the true latitude without its sign
        true = get("LaDInDegrees", float)
        sign = -1 if true < 0 or get("southPoleOnProjectionPlane", int) else 1
        text = re.sub(r"\+lat_(ts|0)=\S+", "", text) + f" +lat_0={90 * sign} +lat_ts={abs(true) * sign}"
    try:
        projection = pyproj.Proj(text)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(error) from None
    x, y = projection(_corner(get, "longitude", "First"), _corner(get, "latitude", "First"))
    dx, dy = (next(filter(None, (get(key, float) for key in keys)), np.nan) for keys in _SPACINGS)
    x += np.arange(get("Ni", int)) * abs(dx) * (-1 if get("iScansNegatively", int) else 1)
    y += np.arange(get("Nj", int)) * abs(dy) * (1 if get("jScansPositively", int) else -1)
    return projection, x, y
