"""Time oi-analyse beside gridpp on two threads, and print a Markdown table. Run it with `make benchmark`.

Keep the machine otherwise idle. The whole run takes about ten minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import gridpp
import numpy as np
import pandas as pd
import xarray as xr
from benchmark_cases import (
    FILES,
    SIGMA_B,
    SIGMA_O,
    VERTICAL_M,
    Case,
    checked_points,
    dense_increment,
    write_snow,
)

THREADS = 2
NORDIC = Case(949, 1069, 2.5, 3000, 80)
LONG = replace(NORDIC, model="exponential", length_km=250, front=5)
TEN_TIMES = replace(LONG, columns=3001, rows=3381, stations=30_000)
FINE = replace(NORDIC, columns=2300, rows=2600, spacing_km=1)
DENSE = Case(2000, 2000, 1, 50_000, 10)
CITIES = replace(NORDIC, stations=20_000, cities=True)
UNCHECKED = {"background": None, "oi": None}

OI_ANALYSE = [sys.executable, "-m", "oi_surface"]
START_UP = "import gc, os; gc.disable(); import oi_surface.cycle.files; os._exit(0)"
# A small process in between, since a child of this one would inherit its peak memory.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def row(label: str, seconds: float, memory: float | None, error: float | None, *notes: str) -> None:
    cells = (f"{memory:.0f}" if memory else "", "" if error is None else f"{error:.4f}", "; ".join(notes))
    print(f"| {label} | {seconds:.2f} | {' | '.join(cells)} |", flush=True)


def by_stage(seconds: dict[str, float]) -> str:
    return ", ".join(f"{stage} {value:.2f}" for stage, value in seconds.items())


def measured(command: list[str], folder: Path, repeats: int, **environment: str) -> tuple[float, float]:
    """The median seconds and the peak MiB of a command."""
    wrapped, options = [sys.executable, "-S", "-c", MEASURE, *command], {"env": os.environ | environment}
    runs = [subprocess.check_output(wrapped, cwd=folder, **options).split() for _ in range(repeats)]
    return median(float(seconds) for seconds, _ in runs), max(float(memory) for _, memory in runs)


def command(*settings: str, config: str = "t2m.yaml") -> list[str]:
    return [
        *OI_ANALYSE,
        "--config",
        config,
        "--quiet",
        f"--threads={THREADS}",
        *(f"--set={s}" for s in settings),
    ]


class Run:
    """The whole command, timed on a case that is in the folder.

    A first run is not counted, since it may compile. The slower that is, the fewer runs follow.
    """

    def __init__(self, case: Case, folder: Path, *settings: str, config: str = "t2m.yaml") -> None:
        self.case, self.folder, line = case, folder, command(*settings, config=config)
        first, _ = measured(line, folder, 1)
        self.seconds, self.memory = measured(line, folder, 5 if first < 2.5 else 3 if first < 6 else 1)
        self.stages = by_stage(json.loads((folder / "summary.json").read_text())["seconds"])
        self.used = pd.read_csv(folder / "feedback.csv").query("used == 1")

    def report(self, label: str, *notes: str, grid: str | None = "background.nc") -> None:
        """Print the row, with the error against a dense solve on the `grid`, unless that is None."""
        error = None
        if grid:
            where, stations = checked_points(self.case, self.used)
            with (
                xr.open_dataset(self.folder / grid) as points,
                xr.open_dataset(self.folder / "analysis.nc") as made,
            ):
                exact = dense_increment(self.case, points.isel(where), stations)
                error = float(np.abs(made["t2m_increment"].isel(where).values - exact).max())
        row(label, self.seconds, self.memory, error, *notes, self.stages)

    def peer(self, neighbours: int, grid: str = "background.nc") -> float:
        """Print and return the seconds of gridpp's solver, timed on 20 000 points of the grid and scaled up."""
        step = round((self.case.rows * self.case.columns / 20_000) ** 0.5)
        where, stations = checked_points(self.case, self.used)
        with xr.open_dataset(self.folder / grid) as whole:
            sample, points = (
                whole.isel(y=slice(None, None, step), x=slice(None, None, step)),
                whole.isel(where),
            )
            seconds = with_gridpp(self.case, sample, self.used, neighbours)[1]
            seconds *= whole["altitude"].size / sample["altitude"].size
            increment = with_gridpp(self.case, points, self.used, neighbours)[0]
            error = np.abs(increment - dense_increment(self.case, points, stations)).max()
        row(
            f"gridpp's solver alone, {neighbours} neighbours",
            seconds,
            None,
            error,
            ratio(seconds, self.seconds),
        )
        return seconds


def ratio(peer: float, ours: float) -> str:
    return f"gridpp takes {peer / ours:.0f} × ours"


def in_memory(case: Case, *threads: int, repeats: int = 9, **settings: object) -> list[tuple[float, str]]:
    """For each count of threads, the median seconds of warm calls of `analyse`, and the last one's stages.

    The counts take turns, so that a slow spell of the machine hits them alike.
    """
    import oi_surface

    inputs, config = (case.background(), case.observations()), case.config | settings
    seconds, stages = {count: [] for count in threads}, {}
    for count in threads * (1 + repeats):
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


def has_key(key: str) -> bool:
    """Whether the checkout knows this key of the config. An older one gets no row for it."""
    from oi_surface.config import Config

    return key in Config.model_fields


def nordic(folder: Path) -> None:
    """The headline case, with each kind of covariance."""
    NORDIC.write(folder)
    measured(command(), folder, 1)  # so that compiling does not reduce the number of runs
    run = Run(NORDIC, folder)
    run.report("**949 × 1069, 3000 stations, gaussian 80 km**")
    peer, _ = run.peer(50), run.peer(20)
    ((seconds, stages),) = in_memory(NORDIC, THREADS, qc=UNCHECKED)
    row("`analyse`, warm, checks off", seconds, None, None, ratio(peer, seconds), stages)
    if has_key("adaptive"):
        (folder / "adaptive.yaml").write_text(json.dumps({"variable": "t2m", "adaptive": True} | FILES))
        run = Run(NORDIC, folder, config="adaptive.yaml")
        run.report("`adaptive: true`", ratio(peer, run.seconds), grid=None)
    LONG.write(folder)
    run = Run(LONG, folder)
    run.report("exponential 250 km, 400 m, front 5 K", ratio(peer, run.seconds))
    ((seconds, stages),) = in_memory(LONG, THREADS, qc=UNCHECKED)
    row("the same: `analyse`, warm, checks off", seconds, None, None, ratio(peer, seconds), stages)


def options(folder: Path) -> None:
    """The headline case with other settings, and starting up."""
    NORDIC.write(folder)
    write_snow(folder)
    Run(NORDIC, folder, "output.error=true").report("with `output.error`", grid=None)
    Run(NORDIC, folder, "solver.method=point").report("`method: point`, 50 neighbours")
    Run(NORDIC, folder, config="snow.yaml").report("snow: 1500 stations, a hemisphere of cover", grid=None)
    row(
        "the first run, which compiles",
        *measured(command(), folder, 1, NUMBA_CACHE_DIR=str(folder / "cache")),
        None,
    )
    row("start-up alone", *measured([sys.executable, "-c", START_UP], folder, 5), None)
    row("`--help`", *measured([*OI_ANALYSE, "--help"], folder, 5), None)


def target(folder: Path) -> None:
    """From the headline case's grid to a finer terrain."""
    if has_key("target"):
        NORDIC.write(folder)
        fine = FINE.background()
        fine.to_netcdf(folder / "fine.nc")  # the dense solve wants a temperature too
        fine[["altitude", "land_fraction"]].drop_vars("time").to_netcdf(folder / "terrain.nc")
        run = Run(FINE, folder, "target.path=terrain.nc")
        run.report("**949 × 1069 to a 1 km target of 2300 × 2600, 3000 stations**", grid="fine.nc")
        run.peer(50, grid="fine.nc")


def scaling(folder: Path) -> None:
    """The long exponential, on ten times the area."""
    LONG.write(folder)
    small = Run(LONG, folder)
    TEN_TIMES.write(folder)
    large = Run(TEN_TIMES, folder)
    times = f"{large.seconds / small.seconds:.1f} × the {small.seconds:.2f} s of a tenth of both"
    large.report("**3001 × 3381, 30 000 stations, exponential 250 km with the front term**", times)


def dense(folder: Path) -> None:
    """A large network with a short correlation."""
    DENSE.write(folder)
    run = Run(DENSE, folder)
    run.report("**2000 × 2000, 50 000 stations, gaussian 10 km**")
    run.peer(50)
    (one, _), (two, stages) = in_memory(DENSE, 1, THREADS, repeats=3)
    row("`analyse`, warm", two, None, None, f"{one / two:.2f} × as fast as on one thread", stages)


def cities(folder: Path) -> None:
    """Crowds of stations, which all correlate."""
    CITIES.write(folder)
    Run(CITIES, folder).report("**20 000 stations in four cities, gaussian 80 km**")


def memory(folder: Path) -> None:
    """What the stations' memory adds to a command. Runs with and without it take turns."""
    for case in (NORDIC, DENSE) if has_key("memory") else ():
        case.write(folder)
        remembering = command("memory.path=memory_{time:%Y%m%d%H}.csv")
        measured(remembering, folder, 1)
        written = max(folder.glob("memory_*.csv"))
        table = pd.read_csv(written, dtype={"station": str})
        before = pd.Timestamp(table["cycle"][0]) - pd.Timedelta(hours=1)
        table.assign(cycle=before, last_time=before).to_csv(
            folder / f"memory_{before:%Y%m%d%H}.csv", index=False
        )
        runs = [(measured(command(), folder, 1), measured(remembering, folder, 1)) for _ in range(7)]
        (without, _), (seconds, peak) = np.median(runs, axis=0)
        row(
            f"with a memory, {case.stations} stations",
            seconds,
            peak,
            None,
            f"{seconds / without:.2f} × without",
        )
        for path in folder.glob("memory_*.csv"):
            path.unlink()


def batch(folder: Path) -> None:
    """A thousand hourly cycles from one background file and one observation file."""
    case, times = Case(200, 200, 5, 300, 80), pd.date_range("2026-01-01", periods=1000, freq="h")
    case.write(folder)
    measured(command(), folder, 1)  # it may compile
    background = case.background().drop_vars(["time", "snow_depth"])
    background.assign(t2m=background["t2m"].expand_dims(time=times)).to_netcdf(folder / "background.nc")
    table = case.observations()
    pd.concat([table.assign(time=time) for time in times]).to_csv(folder / "observations.csv", index=False)
    outputs = "--set=output={analysis: 'out/{time:%m%d%H}.nc', feedback: 'out/{time:%m%d%H}.csv'}"
    span = [f"--start={times[0]:%Y%m%d%H}", f"--end={times[-1]:%Y%m%d%H}", "--step=1h"]
    line = [*OI_ANALYSE, "batch", "--config=t2m.yaml", outputs, *span, "--overwrite", "--threads=1"]
    for workers in (1, 2):
        seconds, memory = measured([*line, f"--workers={workers}"], folder, 1)
        label = f"`batch`: 200², 300 stations, {len(times)} cycles, `--workers {workers}`"
        row(label, seconds, memory, None, f"{len(times) / seconds:.1f} cycles a second")


def main() -> None:
    parts = {part.__name__: part for part in (nordic, options, target, scaling, dense, cities, memory, batch)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"the parts to run, by default all: {', '.join(parts)}")
    parser.add_argument(
        "--checkout", type=Path, default=Path(__file__).parents[1], help="another copy of the project to time"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    if not (arguments.checkout / "oi_surface").is_dir():
        parser.error(f"{arguments.checkout} has no folder oi_surface")
    os.environ["PYTHONPATH"] = checkout = str(arguments.checkout.resolve())
    sys.path.insert(0, checkout)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    print(
        "| case | seconds | peak MiB | largest error, K | notes, and seconds by stage |\n|---|--:|--:|--:|---|"
    )
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
