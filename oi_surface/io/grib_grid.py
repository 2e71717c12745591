"""Where the points of a GRIB message lie, in the order in which its values are stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oi_surface.arrays import Floats

_LAT_LON_GRIDS = ("regular_ll", "regular_gg")
_PROJECTED_GRIDS = (
    "lambert",
    "lambert_lam",
    "lambert_azimuthal_equal_area",
    "mercator",
    "polar_stereographic",
)

Getter = Callable[..., Any]  # a message's key, its type, and a default


@dataclass(frozen=True)
class GribGrid:
    """Rows and columns, or a list of points if the rows differ in length."""

    sizes: dict[str, int]
    zigzag: bool  # every other row runs backwards

    @classmethod
    def of(cls, get: Getter, suffix: str) -> "GribGrid":
        """The grid of a message. The suffix keeps its dimensions apart from those of other grids."""
        columns, rows, points = (get(key, int, 0) for key in ("Ni", "Nj", "numberOfDataPoints"))
        if not points or columns * rows != points:
            return cls({f"values{suffix}": points}, False)
        y, x = ("latitude", "longitude") if get("gridType") in _LAT_LON_GRIDS else ("y", "x")
        sizes = [(y + suffix, rows), (x + suffix, columns)]
        by_column = get("jPointsAreConsecutive", int)
        return cls(dict(sizes[::-1] if by_column else sizes), bool(get("alternativeRowScanning", int)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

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
            return _unproject(get, *scanning)[kind]
        if self.zigzag:
            codes.codes_set(handle, "alternativeRowScanning", 0)
        return codes.codes_get_array(handle, f"{kind}s").reshape(self.shape)


def _unproject(get: Getter, westward: int, northward: int, by_column: int) -> dict[str, Floats]:
    """ecCodes lays a Lambert grid out to the east and north, whichever way the message says that it runs."""
    import pyproj

    try:
        projection = pyproj.Proj(get("projString"))
    except pyproj.exceptions.ProjError as error:
        raise ValueError(error) from None
    x, y = projection(*(get(f"{kind}OfFirstGridPointInDegrees", float) for kind in ("longitude", "latitude")))
    x += np.arange(get("Ni", int)) * get("DxInMetres", float) * (-1 if westward else 1)
    y += np.arange(get("Nj", int)) * get("DyInMetres", float) * (1 if northward else -1)
    x, y = np.meshgrid(x, y, indexing="ij" if by_column else "xy")
    lon, lat = projection(x, y, inverse=True)
    return {"latitude": lat, "longitude": lon}
