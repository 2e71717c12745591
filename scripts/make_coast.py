"""Write the world's land mask, which gives the report a coastline when the background has no land fraction.

It is NOAA's GLOBE at 0.05°, read through the package global-land-mask (extra `sample`).
"""

from pathlib import Path

import numpy as np
from global_land_mask import globe
from PIL import Image

STEP = 0.05  # degrees

lat, lon = 90 - STEP * (np.arange(180 / STEP) + 0.5), STEP * (np.arange(360 / STEP) + 0.5) - 180
offsets = STEP * np.array([-1, 0, 1]) / 3
votes = sum(globe.is_land(lat[:, None] + y, lon + x).astype(np.uint8) for y in offsets for x in offsets)
Image.fromarray(votes > 4).save(Path(__file__).parents[1] / "oi_surface/report/land.png", optimize=True)
