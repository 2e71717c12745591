"""A copy of a GRIB file with changed fields."""

import numpy as np

from oi_surface.io.grids.grib import GribFile
from oi_surface.io.products.updated_file import Updater

GRIB_UPDATER = Updater(
    "GRIB",
    lambda source, target, changes, _: GribFile(source).write_changed(
        target, {c.name: (c.index, c.values) for c in changes if np.isfinite(c.values).any()}
    ),
)
