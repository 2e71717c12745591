"""What counts as a position, and as the same station id, wherever one is read."""

from functools import lru_cache
from typing import Any

import numpy as np

from oi_surface.arrays import Bools

WMO_WIGOS_PREFIX = "0-20000-0-"  # with this, a WIGOS id is the old WMO number


def is_placed(lat: Any, lon: Any) -> Bools:
    """Whether these degrees are on Earth, and not missing or a code for that."""
    return np.asarray((np.abs(lat) <= 90) & (np.abs(lon) <= 360))


@lru_cache(maxsize=2**16)
def station_key(station: str) -> str:
    """One spelling for 02974, 2974 (from a spreadsheet) and 0-20000-0-02974, or for SN180 and SN180:0."""
    station = station.removeprefix(WMO_WIGOS_PREFIX).removesuffix(".0").removesuffix(":0")
    return station.zfill(5) if station.isdigit() else " ".join(station.casefold().split())
