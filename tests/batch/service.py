"""What the tests of batches and trials share."""

from concurrent.futures import Future
from pathlib import Path

import numpy as np

from tests.cases import TIME, stations

START = TIME.to_pydatetime()  # 06 UTC


class Here:
    """Workers that finish the oldest task first, or the newest."""

    def __init__(self, newest_first):
        self.tasks, self.newest_first = {}, newest_first

    def submit(self, task):
        self.tasks[future := Future()] = task
        return future

    def wait(self, futures):
        future = list(futures)[-self.newest_first]
        future.set_result(self.tasks.pop(future)())
        return {future}


def observe(path, warmer=0.0, prefix="A"):
    """Sixty stations all over the grid, whose departures are as large as σb = 1 K and σo = 0.5 K say."""
    lat, lon = (part.ravel() for part in np.meshgrid(np.linspace(58.3, 61.7, 6), np.linspace(20.5, 29.5, 10)))
    lat = lat + (ord(prefix) - ord("A")) * 0.1
    random = np.random.default_rng(list(Path(path).name.encode()))
    departure = 1.3 * np.sin(lon + random.uniform(0, 6)) + random.normal(0, 0.4, 60)
    table = stations(
        270 + warmer + departure, lat, lon, elevation=0, station=[f"{prefix}{n}" for n in range(60)]
    )
    table.rename(columns={"value": "t2m"}).assign(rh2m=0.8 - 0.05 * departure).to_csv(path, index=False)


def batch(first=6, last=9, config="t2m.yaml"):
    return f"batch --config {config} --start 20260115{first:02} --end 20260115{last:02} --step PT1H"


def cycle(hour, config="t2m.yaml"):
    return f"--config {config} --time 20260115{hour:02}"


def files(*folders):
    """The state of every file in these folders."""
    paths = (path for folder in folders for path in Path(folder).rglob("*") if path.is_file())
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in paths}
