"""What counts as a position, and as the same station id, wherever one is read."""

from typing import Any

import numpy as np

from oi_surface.arrays import Bools

WMO_WIGOS_PREFIX = "0-20000-0-"  # with this, a WIGOS id is the old WMO number


def is_placed(lat: Any, lon: Any) -> Bools:
    """Whether these degrees are on Earth, and not missing or a code for that."""
    return np.asarray((np.abs(lat) <= 90) & (np.abs(lon) <= 360))
