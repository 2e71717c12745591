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
from functools import partial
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
    satellite_image,
    write_snow,
)

THREADS = 2
LONG_SECONDS = 7
NORDIC = Case(949, 1069, 2.5, 3000, 80)
LONG = replace(NORDIC, model="exponential", length_km=250, front=5)
TEN_TIMES = replace(LONG, columns=3001, rows=3381, stations=30_000)
FINE = replace(NORDIC, columns=2300, rows=2600, spacing_km=1)
DENSE = Case(2000, 2000, 1, 50_000, 10)
TOWNS = replace(NORDIC, stations=100_000, towns=200, bad_share=0.1)
ADAPTIVE = {"variable": "t2m", "adaptive": True} | FILES
TREND = {
    "trend": ["snow_depth"],
    "correlation": NORDIC.config["correlation"] | {"anisotropy": {"ratio": 3, "direction": 60}},
}
UNCHECKED = {"background": None, "oi": None}

# As the installed script. An old checkout has no `program`.
OI_ANALYSE = [sys.executable, "-c", "import oi_surface.cli as cli; getattr(cli, 'program', cli.main)()"]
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
    """The median seconds and the peak MiB of a command. It is repeated only until `LONG_SECONDS` have passed."""
    wrapped, runs = [sys.executable, "-S", "-c", MEASURE, *command], []
    while len(runs) < repeats and sum(float(seconds) for seconds, _ in runs) < LONG_SECONDS:
        runs.append(subprocess.check_output(wrapped, cwd=folder, env=os.environ | environment).split())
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
    """The whole command, timed on a case that is in the folder."""

    def __init__(self, case: Case, folder: Path, *settings: str, config: str = "t2m.yaml") -> None:
        self.case, self.folder, line = case, folder, command(*settings, config=config)
        self.seconds, self.memory = measured(line, folder, 5)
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
            seconds = median(with_gridpp(self.case, sample, self.used, neighbours)[1] for _ in range(3))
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


def in_memory(case: Case, **settings: object) -> tuple[float, str]:
    """The median seconds of nine warm calls of `analyse` with the checks off, and the last one's stages."""
    import oi_surface

    inputs, config = (case.background(), case.observations()), case.config | {"qc": UNCHECKED} | settings
    seconds = []
    for _ in range(10):
        start = time.perf_counter()
        stages = oi_surface.analyse(*inputs, config, threads=THREADS).summary["seconds"]
        seconds.append(time.perf_counter() - start)
    return median(seconds[1:]), by_stage(stages)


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


def nordic(folder: Path) -> None:
    """The headline case, with each kind of covariance."""
    NORDIC.write(folder)
    run = Run(NORDIC, folder)
    run.report("**949 × 1069, 3000 stations, gaussian 80 km**")
    peer, _ = run.peer(50), run.peer(20)
    seconds, stages = in_memory(NORDIC)
    row("`analyse`, warm, checks off", seconds, None, None, ratio(peer, seconds), stages)
    turned, stages = in_memory(NORDIC, **TREND)
    row(
        "the same with a trend and a direction",
        turned,
        None,
        None,
        f"{turned / seconds:.2f} × without",
        stages,
    )
    (folder / "trend.yaml").write_text(json.dumps(NORDIC.config | TREND | FILES))
    turned = Run(NORDIC, folder, config="trend.yaml")
    turned.report(
        "the command with a trend and a direction", f"{turned.seconds / run.seconds:.2f} × without", grid=None
    )
    (folder / "adaptive.yaml").write_text(json.dumps(ADAPTIVE))
    run = Run(NORDIC, folder, config="adaptive.yaml")
    run.report("`adaptive: true`", ratio(peer, run.seconds), grid=None)
    LONG.write(folder)
    run = Run(LONG, folder)
    run.report("exponential 250 km, 400 m, front 5 K", ratio(peer, run.seconds))
    seconds, stages = in_memory(LONG)
    row("the same: `analyse`, warm, checks off", seconds, None, None, ratio(peer, seconds), stages)


def options(folder: Path) -> None:
    """The headline case with other settings, and starting up."""
    NORDIC.write(folder)
    write_snow(folder)
    Run(NORDIC, folder, "output.error=true").report("with `output.error`", grid=None)
    Run(NORDIC, folder, "solver.method=point").report("`method: point`, 50 neighbours")
    Run(NORDIC, folder, config="snow.yaml").report("snow: 1500 stations, a hemisphere of cover", grid=None)
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    row("`oi-analyse compile`", *measured([*OI_ANALYSE, "compile"], folder, 1, **cache), None)
    first, later = (measured(command(), folder, repeats, **cache) for repeats in (1, 3))
    row("the first run after it", *first, None, f"{first[0] / later[0]:.2f} × a later one")
    row("start-up alone", *measured([sys.executable, "-c", START_UP], folder, 5), None)
    row("`--help`", *measured([*OI_ANALYSE, "--help"], folder, 5), None)


def target(folder: Path) -> None:
    """From the headline case's grid to a finer terrain."""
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


def towns(folder: Path) -> None:
    """Crowds of stations of which a tenth are bad, in the second cycle of a memory."""
    tenth, seconds = replace(TOWNS, stations=TOWNS.stations // 10), []
    tenth.write(folder)
    Run(tenth, folder).report("**10 000 stations in 200 towns, gaussian 80 km**")
    for case in (tenth, TOWNS):
        memory = {"memory": {"path": f"memory_{case.stations}_{{time:%Y%m%d%H}}.csv"}}
        (folder / "adaptive.yaml").write_text(json.dumps(ADAPTIVE | memory))
        replace(case, hour=5).write(folder)
        measured(command(config="adaptive.yaml"), folder, 1)
        case.write(folder)
        run = Run(case, folder, config="adaptive.yaml")
        seconds.append(run.seconds)
        notes = (
            f"{run.seconds / seconds[0]:.1f} × 10 000 stations",
            f"{case.stations - len(run.used)} rejected",
        )
        run.report(f"{case.stations} stations in towns, `adaptive` with a memory", *notes, grid=None)


def carry(folder: Path) -> None:
    """The second cycle of a memory, in which a fifth of the stations are silent."""
    for case in (NORDIC, DENSE):
        memory = {"memory": {"path": f"memory_{case.stations}_{{time:%Y%m%d%H}}.csv", "carry": True}}
        (folder / "adaptive.yaml").write_text(json.dumps(ADAPTIVE | memory))
        replace(case, hour=5).write(folder)
        measured(command(config="adaptive.yaml"), folder, 1)
        case.write(folder)
        case.observations()[case.stations // 5 :].to_csv(folder / "observations.csv", index=False)
        plain, run = (Run(case, folder, f"memory.carry={on}", config="adaptive.yaml") for on in (False, True))
        ratios = (
            f"{run.seconds / plain.seconds:.2f} × the time and {run.memory / plain.memory:.2f} × the memory"
        )
        run.report(f"{case.stations} stations, `adaptive` with `carry`", f"{ratios} without it", grid=None)


def image(folder: Path, data: Path | None) -> None:
    """A satellite image with no background and every default, scored under its clouds."""
    table, seconds = satellite_image(data), []
    given, hidden = table[table["fold"] < 0].drop(columns="fold"), table[table["fold"] >= 0]
    hidden[["station", "lat", "lon"]].to_csv(folder / "sites.csv", index=False)
    config = {"variable": "t2m", "observations": FILES["observations"], "target": {"sites": "sites.csv"}}
    (folder / "t2m.yaml").write_text(json.dumps(config | {"output": {"sites": "at_sites.csv"}}))
    for some in (given.sample(frac=0.1, random_state=0), given):
        some.to_csv(folder / "observations.csv", index=False)
        elapsed, memory = measured(command(), folder, 3)
        seconds.append(elapsed)
        found = pd.read_csv(folder / "at_sites.csv", index_col="station").loc[hidden["station"]]
        truth = hidden["value"].to_numpy()
        inside = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
        scores = (
            f"RMSE {np.sqrt(((found['analysis'] - truth) ** 2).mean()):.2f} K, {inside:.0%} in the 90% range"
        )
        label = f"**{'`heaton`' if data else 'a synthetic image'}, {len(some)} pixels**"
        row(label, elapsed, memory, None, f"{elapsed / seconds[0]:.1f} × a tenth", scores)

    gridpp.set_omp_threads(THREADS)
    sites, pixels = (
        gridpp.Points(rows["lat"].to_numpy(), rows["lon"].to_numpy()) for rows in (hidden[::10], given)
    )
    mean, ones, start = given["value"].mean(), np.ones(len(given)), time.perf_counter()
    found = gridpp.optimal_interpolation(
        sites,
        np.full(sites.size(), mean),
        pixels,
        given["value"].to_numpy(),
        ones / 10,
        mean * ones,
        gridpp.BarnesStructure(20_000),
        50,
    )
    elapsed, rmse = 10 * (time.perf_counter() - start), np.sqrt(np.mean((found - truth[::10]) ** 2))
    row("gridpp's solver alone, 20 km, 50 neighbours, no checks", elapsed, None, None, f"RMSE {rmse:.2f} K")


def batch(folder: Path) -> None:
    """Five hundred hourly cycles from one background file and one observation file."""
    case, times = Case(200, 200, 5, 300, 80), pd.date_range("2026-01-01", periods=500, freq="h")
    case.write(folder)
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
    parts = {
        part.__name__: part for part in (nordic, options, target, scaling, dense, towns, carry, image, batch)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"the parts to run, by default all: {', '.join(parts)}")
    parser.add_argument(
        "--checkout", type=Path, default=Path(__file__).parents[1], help="another copy of the project to time"
    )
    parser.add_argument("--data", type=Path, help="the folder that holds gridding/heaton.csv.gz")
    arguments = parser.parse_args()
    parts["image"] = partial(image, data=arguments.data)
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(parts)}")
    if not (arguments.checkout / "oi_surface").is_dir():
        parser.error(f"{arguments.checkout} has no folder oi_surface")
    os.environ["PYTHONPATH"] = checkout = str(arguments.checkout.resolve())
    sys.path.insert(0, checkout)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    subprocess.run([*OI_ANALYSE, "compile", "--quiet"], cwd=checkout, check=False)  # an old checkout has none
    print(
        "| case | seconds | peak MiB | largest error, K | notes, and seconds by stage |\n|---|--:|--:|--:|---|"
    )
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
