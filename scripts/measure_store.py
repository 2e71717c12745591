"""Time the reading of one point for a year of hourly cycles in a store.

    python scripts/measure_store.py FOLDER [ROWS COLUMNS]

The default grid is the benchmark's. One smooth, rounded field with noise is written through the product, and its
file is then linked under every other time, so the store needs little space and is read from the page cache.
"""

import os
import sys
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

import oi_surface
from oi_surface.io.products.store.structure import open_store, seconds
from oi_surface.io.products.store.writing import adding_cycle

START, HOURS = datetime(2026, 1, 1), 8760


def make_store(path, rows, columns):
    lat, lon = np.linspace(55, 72, rows), np.linspace(0, 35, columns)
    field = (
        270
        + 5 * np.sin(lat)[:, None] * np.cos(lon)
        + np.random.default_rng(0).normal(0, 0.5, (rows, columns))
    )
    field = (np.rint(field * 128) / 128).astype("f4")
    dataset = xr.Dataset(
        {"t2m": (("time", "lat", "lon"), field[None])}, {"time": [START], "lat": lat, "lon": lon}
    )
    with adding_cycle(path, dataset, "t2m", START, lambda: seconds(START) + 3600 * np.arange(HOURS)):
        pass
    with open_store(path) as store:
        for position in range(1, HOURS):
            os.link(store.file("t2m", 0), store.file("t2m", position))
    return field


def main(folder, rows=949, columns=1069):
    path, row, column = Path(folder) / "year.zarr", int(rows) // 2, int(columns) // 2
    field = make_store(path, int(rows), int(columns))
    readers = {
        "open_background": oi_surface.open_background,
        "xarray": lambda path: xr.open_zarr(path, chunks=None),
    }
    for name, reader in readers.items():
        started = time.process_time()
        series = reader(path)["t2m"][:, row, column].values
        print(f"{name}: {time.process_time() - started:.2f} s of CPU")
        np.testing.assert_array_equal(series, np.full(HOURS, field[row, column]))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
