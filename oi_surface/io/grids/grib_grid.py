"""Where the points of a GRIB message lie, in the order in which its values are stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.io.grids.fields.field import plain_variable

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

    def projection(self, get: Getter) -> dict[str, xr.Variable]:
        """x, y and the grid mapping, if the grid is projected or rotated."""
        kind = get("gridType") if len(self.sizes) == 2 else None
        if kind == "rotated_ll" and not get("angleOfRotationInDegrees", float):
            (attrs, *axes), units = _rotated(get), "degrees"
        elif kind in _PROJECTED_GRIDS:
            try:
                (_, *axes), attrs, units = _plane(get), {"proj4": get("projString")}, "m"
            except ValueError:  # latitude and longitude are enough for the analysis
                return {}
        else:
            return {}
        names = (letter + self.suffix for letter in "xy")
        return {self.mapping: plain_variable((), np.array(0), attrs)} | {
            name: plain_variable((name,), axis, {"units": units, "axis": name[0].upper()})
            for name, axis in zip(names, axes, strict=True)
        }

    def arrange(self, stored: Floats) -> Floats:
        """From the order of the message to rows that all run one way, or back."""
        values = stored.reshape(self.shape).copy()
        if self.zigzag:
            values[1::2] = values[1::2, ::-1]
        return values

    def degrees(self, codes: Any, handle: Any, get: Getter, kind: str) -> Floats:
        """The `latitude` or `longitude` of every point."""
        scanning = [
            get(key, int) for key in ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive")
        ]
        if get("gridType") in _PROJECTED_GRIDS and scanning != [0, 1, 0]:
            return _unproject(get, scanning[2])[kind]
        if self.zigzag:
            codes.codes_set(handle, "alternativeRowScanning", 0)
        return codes.codes_get_array(handle, f"{kind}s").reshape(self.shape)


def _unproject(get: Getter, by_column: int) -> dict[str, Floats]:
    """ecCodes lays a Lambert grid out to the east and north, whichever way the message says that it runs."""
    projection, x, y = _plane(get)
    lon, lat = projection(*np.meshgrid(x, y, indexing="ij" if by_column else "xy"), inverse=True)
    return {"latitude": lat, "longitude": lon}


def _plane(get: Getter) -> tuple[Any, Floats, Floats]:
    """A projected grid's pyproj.Proj, and its x and y in metres."""
    import pyproj

    try:
        projection = pyproj.Proj(get("projString"))
    except pyproj.exceptions.ProjError as error:
        raise ValueError(error) from None
    x, y = projection(*(get(f"{kind}OfFirstGridPointInDegrees", float) for kind in ("longitude", "latitude")))
    dx, dy = (next(filter(None, (get(key, float) for key in keys)), np.nan) for keys in _SPACINGS)
    x += np.arange(get("Ni", int)) * dx * (-1 if get("iScansNegatively", int) else 1)
    y += np.arange(get("Nj", int)) * dy * (1 if get("jScansPositively", int) else -1)
    return projection, x, y


def _rotated(get: Getter) -> tuple[dict[str, Any], Floats, Floats]:
    """A rotated grid's CF mapping, and its x and y in degrees."""
    (west, east, pole_lon), (south, north, pole_lat) = (
        [
            get(f"{kind}Of{place}InDegrees", float)
            for place in ("FirstGridPoint", "LastGridPoint", "SouthernPole")
        ]
        for kind in ("longitude", "latitude")
    )
    sign = -1 if get("iScansNegatively", int) else 1
    x = (west + 180) % 360 - 180 + sign * np.linspace(0, sign * (east - west) % 360, get("Ni", int))
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": -pole_lat,
        "grid_north_pole_longitude": pole_lon % 360 - 180,
    }
    return mapping, x, np.linspace(south, north, get("Nj", int))
