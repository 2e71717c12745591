"""Time oi-analyse beside gridpp on two threads, and print a Markdown table. Run it with `make benchmark`.

Name parts to run only those: nordic, dense, scaling, cities, batch. Keep the machine otherwise idle.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import gridpp
import numpy as np
import pandas as pd
import xarray as xr
from benchmark_cases import SIGMA_B, SIGMA_O, VERTICAL_M, Case, checked_points, dense_increment, write_snow

import oi_surface

THREADS = 2
REPEATS = 5
NORDIC = Case(949, 1069, 2.5, 3000, 80)
DENSE = Case(2000, 2000, 1, 50_000, 10)
SMALL, LARGE = Case(1000, 1000, 2.5, 10_000, 80), Case(3162, 3162, 2.5, 100_000, 80)
CITIES = Case(949, 1069, 2.5, 20_000, 80, cities=True)

OI_ANALYSE = [sys.executable, "-m", "oi_surface"]
# A small process in between, since a child of this one would inherit its peak memory.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def row(
    label: str, seconds: float, memory: float | None = None, error: float | None = None, note: str = ""
) -> None:
    cells = (f"{memory:.0f}" if memory else "", "" if error is None else f"{error:.4f}")
    print(f"| {label} | {seconds:.2f} | {' | '.join(cells)} | {note} |", flush=True)


def measured(
    command: list[str], folder: Path, repeats: int = REPEATS, **environment: str
) -> tuple[float, float]:
    """The median seconds and the peak MiB of a command."""
    wrapped, options = (
        [sys.executable, "-S", "-c", MEASURE, *command],
        {"cwd": folder, "env": os.environ | environment},
    )
    runs = [list(map(float, subprocess.check_output(wrapped, **options).split())) for _ in range(repeats)]
    return median(seconds for seconds, _ in runs), max(memory for _, memory in runs)


def whole(
    folder: Path, *settings: str, config: str = "t2m.yaml", repeats: int = REPEATS
) -> tuple[float, float]:
    command = [
        *OI_ANALYSE,
        "--config",
        config,
        "--quiet",
        f"--threads={THREADS}",
        *(f"--set={s}" for s in settings),
    ]
    return measured(command, folder, repeats)


def in_memory(case: Case, *threads: int, **settings: object) -> list[tuple[float, str]]:
    """For each count of threads, the median seconds of warm calls, and the last one's stages.

    The counts take turns, so that a slow spell of the machine hits them alike.
    """
    inputs = case.background(), case.observations()
    config = {"variable": "t2m", "correlation": {"length_km": case.length_km}, **settings}
    seconds, stages = {count: [] for count in threads}, {}
    for count in threads * (1 + 9):
        start = time.perf_counter()
        stages[count] = oi_surface.analyse(*inputs, config, threads=count).summary["seconds"]
        seconds[count].append(time.perf_counter() - start)
    return [(median(seconds[count][1:]), by_stage(stages[count])) for count in threads]


def with_gridpp(
    case: Case, points: xr.Dataset, used: pd.DataFrame, neighbours: int
) -> tuple[np.ndarray, float]:
    """Its increment at these points, and the seconds that its solver alone took."""
    gridpp.set_omp_threads(THREADS)
    grid = gridpp.Grid(*(points[name].values for name in ("latitude", "longitude", "altitude")))
    stations = gridpp.Points(*(used[name].to_numpy() for name in ("lat", "lon", "elevation")))
    departure, zero = (used["value"] - used["background"]).to_numpy(), np.zeros(points["altitude"].shape)
    ratios = np.full(len(used), (SIGMA_O / SIGMA_B) ** 2)
    structure = gridpp.BarnesStructure(case.length_km * 1000, VERTICAL_M)
    start = time.perf_counter()
    increment = gridpp.optimal_interpolation(
        grid, zero, stations, departure, ratios, 0 * ratios, structure, neighbours
    )
    return increment, time.perf_counter() - start


class Run:
    """A case on disk, analysed once, with the dense answer for the stations that passed the checks."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder = case, folder
        case.write(folder)
        first, _ = whole(folder, repeats=1)
        self.seconds, self.memory = whole(folder, repeats=REPEATS if first < 15 else 2)
        self.stages = json.loads((folder / "summary.json").read_text())["seconds"]
        self.used = pd.read_csv(folder / "feedback.csv").query("used == 1")
        self.where, near = checked_points(case, self.used)
        self.points = self.grid(self.where)
        self.exact = dense_increment(case, self.points, near)

    def grid(self, where: dict[str, slice]) -> xr.Dataset:
        return xr.load_dataset(self.folder / "background.nc").isel(where)

    def error(self) -> float:
        with xr.open_dataset(self.folder / "analysis.nc") as analysis:
            return float(np.abs(analysis["t2m_increment"].isel(self.where).values - self.exact).max())

    def report(self, label: str, note: str = "") -> None:
        row(
            label,
            self.seconds,
            self.memory,
            self.error(),
            f"{note}{'; ' if note else ''}{by_stage(self.stages)}",
        )

    def peer(self, neighbours: int, step: int) -> float:
        """gridpp, timed on every `step`-th row and column and scaled up."""
        sample = self.grid({"y": slice(None, None, step), "x": slice(None, None, step)})
        seconds = with_gridpp(self.case, sample, self.used, neighbours)[1]
        seconds *= self.case.rows * self.case.columns / sample["altitude"].size
        error = np.abs(with_gridpp(self.case, self.points, self.used, neighbours)[0] - self.exact).max()
        row(
            f"gridpp's solver alone, {neighbours} neighbours",
            seconds,
            None,
            error,
            f"{seconds / self.seconds:.0f} × ours",
        )
        return seconds


def by_stage(seconds: dict[str, float]) -> str:
    return ", ".join(f"{stage} {value:.2f}" for stage, value in seconds.items())


def nordic(folder: Path) -> None:
    run = Run(NORDIC, folder)
    run.report("**949 × 1069, 3000 stations, gaussian 80 km**")
    peers = {neighbours: run.peer(neighbours, 7) for neighbours in (50, 20)}
    ((seconds, stages),) = in_memory(NORDIC, THREADS, qc={"background": None, "oi": None})
    row(
        "`analyse`, warm, checks off",
        seconds,
        note=f"gridpp is {peers[50] / seconds:.0f} × this; {stages}",
    )
    for neighbours, peer in peers.items():
        settings = ("solver.method=point", f"solver.max_observations={neighbours}")
        whole(folder, "solver.method=point", "solver.max_observations=1", repeats=1)
        seconds, memory = whole(folder, *settings, repeats=1)
        row(
            f"`method: point`, {neighbours}",
            seconds,
            memory,
            run.error(),
            f"gridpp is {peer / seconds:.0f} × this",
        )
    write_snow(folder)
    for label, settings, config in (
        ("with `output.error`", ["output.error=true"], "t2m.yaml"),
        (
            "exponential 250 km, as `tune` may choose",
            ["correlation={model: exponential, length_km: 250}"],
            "t2m.yaml",
        ),
        ("snow: soar 55 km, 1500 stations, a hemisphere of cover", [], "snow.yaml"),
    ):
        seconds, memory = whole(folder, *settings, config=config)
        row(label, seconds, memory, note=f"{seconds / run.seconds:.1f} × the first row")
    command = [*OI_ANALYSE, "--config", "t2m.yaml", "--quiet"]
    seconds, memory = measured(command, folder, 1, NUMBA_CACHE_DIR=str(folder / "cache"))
    row("the first run, which compiles", seconds, memory, note=f"{seconds - run.seconds:.0f} s more")
    row("start-up alone", *measured([sys.executable, "-c", START_UP], folder))
    row("`--help`", *measured([*OI_ANALYSE, "--help"], folder))


START_UP = "import gc, os; gc.disable(); import oi_surface.cycle; os._exit(0)"


def dense(folder: Path) -> None:
    run = Run(DENSE, folder)
    run.report("**2000 × 2000, 50 000 stations, gaussian 10 km**")
    for neighbours in (50, 20):
        run.peer(neighbours, 14)
    for label, qc in (("all checks", {}), ("no OI check", {"oi": None})):
        (one, _), (two, stages) = in_memory(DENSE, 1, THREADS, qc=qc)
        row(f"`analyse`, {label}", two, note=f"{one / two:.2f} × as fast as on one thread; {stages}")


def scaling(folder: Path) -> None:
    small = Run(SMALL, folder)
    small.report("**1000², 10 000 stations, gaussian 80 km**")
    large = Run(LARGE, folder)
    large.report("ten times both", f"{large.seconds / small.seconds:.1f} × the time")


def cities(folder: Path) -> None:
    Run(CITIES, folder).report("**20 000 stations in four cities, gaussian 80 km**")


def batch(folder: Path) -> None:
    """A thousand hourly cycles from one background file and one observation file."""
    case, times = Case(200, 200, 5, 300, 80), pd.date_range("2026-01-01", periods=1000, freq="h")
    case.write(folder)
    background = case.background().drop_vars(["time", "snow_depth"])
    background.assign(t2m=background["t2m"].expand_dims(time=times)).to_netcdf(folder / "background.nc")
    reports = case.observations()
    pd.concat([reports.assign(time=time) for time in times]).to_csv(folder / "observations.csv", index=False)
    outputs = "output={analysis: 'out/{time:%m%d%H}.nc', feedback: 'out/{time:%m%d%H}.csv'}"
    command = [
        *OI_ANALYSE,
        "batch",
        "--config=t2m.yaml",
        "--set",
        outputs,
        "--overwrite",
        "--threads=1",
        "--step=1h",
    ]
    for cycles, workers in ((100, 1), (1000, 1), (1000, 2)):
        span = [f"--start={times[0]:%Y%m%d%H}", f"--end={times[cycles - 1]:%Y%m%d%H}", f"--workers={workers}"]
        seconds, memory = measured(command + span, folder, 1)
        label = f"`batch`: 200², 300 stations, {cycles} cycles, `--workers {workers}`"
        row(label, seconds, memory, note=f"{cycles / seconds:.1f} cycles a second")


def main() -> None:
    parts = {part.__name__: part for part in (nordic, dense, scaling, cities, batch)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    print(
        "| case | seconds | peak MiB | largest error, K | notes, and seconds by stage |\n|---|--:|--:|--:|---|"
    )
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
