"""Make the files that tests/released keeps, by running a release on small synthetic inputs.

    python scripts/make_release_fixtures.py CHECKOUT tests/released/format-2

CHECKOUT is a folder with the source code of the release. The destination must not exist yet, and its name says
which release it is: format-1 or format-2.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml

# An analysis file records absolute paths, so the runs are made in a neutral folder.
SUITE = Path("/tmp/suite")
TIMES = pd.date_range("2026-01-15", periods=8, freq="6h")
FIRST, LAST = (f"{time:%Y%m%d%H}" for time in TIMES[[0, -1]])
LAT, LON = np.linspace(60, 63, 16), np.linspace(20, 28, 20)
STATIONS = 70
COMMANDS = ("", "demo", "obs", "batch", "soda", "tune", "verify", "report", "kalman")

INPUTS = {"background": "inputs/forecast.nc", "observations": "inputs/observations.csv"}
SYNOP = {"path": "inputs/synop.txt", "stations": "inputs/stations.csv"}
SNOW_ERRORS = {"background": 0.05, "observation": 0.02}
CONFIGS = {
    "t2m": {"variable": "t2m", "observations": ["inputs/observations.csv", SYNOP]},
    "rh2m": {"variable": "rh2m", "errors": {"background": 0.08, "observation": 0.04}},
    "sst": {"variable": "sst"},
    "lst": {"variable": "lst"},
    "snow": {
        "variable": "snow_depth",
        "errors": SNOW_ERRORS,
        "snow": {"cover": {"path": "inputs/snow_cover.nc", "snow": [4], "bare": [2]}},
    },
    "snow_defaults": {"variable": "snow_depth"},
    "thinned": {"variable": "t2m", "selection": {"thin_km": 12, "superob_km": 25}},
    "point": {
        "variable": "t2m",
        "correlation": {"model": "exponential", "length_km": 120, "land_sea": 0.5, "front": 5},
        "lapse_rate": -0.005,
        "qc": {"max_height_difference_m": 100},
        "solver": {"method": "point", "max_observations": 12},
    },
    "ensemble": {"variable": "t2m", "ensemble": {"path": "inputs/members.nc", "weight": 0.4}},
    "cycled": {
        "variable": "snow_depth",
        "background": {
            "path": "out/cycled_{time-6h:%Y%m%d%H}.nc",
            "lag": "6h",
            "static_path": "inputs/forecast.nc",
        },
        "selection": {"blacklist": "suspects.csv"},
        "errors": SNOW_ERRORS,
    },
}

SOURCES = [{"path": "inputs/observations.csv", "name": "network"}, SYNOP]
CONFIGS_2 = {
    "t2m": {"variable": "t2m", "observations": SOURCES},
    "rh2m": {
        **CONFIGS["rh2m"],
        "related": [
            {"feedback": "out/t2m_{time:%Y%m%d%H}.csv", "correlation": -0.4, "error_correlation": -0.2}
        ],
    },
    "snow": {**CONFIGS["snow"], "errors": SNOW_ERRORS | {"growth": 0.5}},
    "thinned": CONFIGS["thinned"],
    "ensemble": CONFIGS["ensemble"],
    "correlated": {
        "variable": "t2m",
        "observations": SOURCES,
        "errors": {"correlated": {"network": {"share": 0.4, "length_km": 50}}, "height": 2},
        "selection": {"trusted": ["02904"]},
    },
    "sites": {
        "variable": "t2m",
        "lapse_rate": "local",
        "target": {"region": {"lat": [61, 62.5], "lon": [23, 27]}, "sites": "inputs/stations.csv"},
        "output": {"sites": "out/at_sites_{time:%Y%m%d%H}.csv"},
    },
    "own": {
        "variable": {"name": "snow_depth_m", "units": "m", "bounds": [0, None]},
        "background": {"path": "inputs/forecast.nc", "field": "snow_depth"},
        "errors": SNOW_ERRORS,
        "correlation": {"length_km": 60},
    },
    "adaptive": {"variable": "t2m", "adaptive": True},
    "stored": {
        "variable": "t2m",
        "observations": SOURCES,
        "memory": {"path": "out/memory_{time:%Y%m%d%H}.csv", "correct": ["network"]},
        "output": {"analysis": "out/stored.zarr", "precision": 0.001},
    },
}

# This runs in the release. It prints a config with every key, and the Python names with their parameters.
DESCRIBE = """
import inspect, json, oi_surface
from oi_surface.config import parse_config
config = parse_config({
    "variable": "snow_depth", "background": "/in/fc.nc", "ensemble": "/in/members.nc", "output": "/out/a.nc",
    "observations": [{"path": "/in/obs.csv", "flag": {"column": "q", "good": ["0"]}}],
    "errors": {"background": 0.05, "correlated": {"snow_cover": {"share": 0.5, "length_km": 60}}},
    "related": [{"feedback": "/in/t2m.csv", "correlation": -0.3}], "memory": "/out/m_{time:%Y%m%d%H}.csv",
    "snow": {"cover": "/in/cover.nc"}, "target": {"region": {"lat": [60, 62]}},
})
named = {name: getattr(oi_surface, name) for name in oi_surface.__all__ if not name.endswith("Error")}
named |= {"Result.at": oi_surface.Result.at, "Result.plot": oi_surface.Result.plot}
parameters = {
    name: {p.name: p.kind.name for p in inspect.signature(one).parameters.values() if p.name != "solved"}
    for name, one in named.items()
}
print(json.dumps({"config": config.resolved(), "names": oi_surface.__all__, "parameters": parameters}, indent=1))
"""


def altitude(lat, lon):
    return 700 * np.exp(-(((lat - 62) / 0.8) ** 2) - ((lon - 26) / 1.5) ** 2)


def land_fraction(lat, lon):
    return np.clip(lon - 21.5 + 0.5 * np.sin(2 * lat), 0, 1)


def forecast(lat, lon, height):
    """The model's fields at these places, with the times along the first axis."""
    day = np.cos(2 * np.pi * TIMES.hour.to_numpy() / 24).reshape(-1, *[1] * lat.ndim)
    water = 276 - 0.5 * (lat - 60) + 0 * day
    return {
        "t2m": 272 - 1.5 * (lat - 60) - 0.0065 * height - 2 * day,
        "rh2m": 0.85 + 0.05 * np.sin(lon) + 0.05 * day,
        "snow_depth": np.maximum(0.15 * (lat - 60.8) + 3e-4 * height, 0) + 0 * day,
        "sst": water,
        "lst": water - 1,
    }


def smooth_noise(rng, lat, lon, count):
    """Draw `count` fields of unit variance, with a Gaussian correlation of length 70 km."""
    places = np.stack([111 * lat, 53 * lon], axis=-1)
    waves, phases = rng.normal(0, 1 / 70, (count, 2, 60)), rng.uniform(0, 2 * np.pi, (count, 60))
    return np.array([np.cos(places @ k + p).sum(-1) / 30**0.5 for k, p in zip(waves, phases, strict=True)])


def write_grids(folder, rng):
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    fields = forecast(lat, lon, altitude(lat, lon))
    fields["swe"] = 240 * fields["snow_depth"]
    units = {"t2m": "K", "rh2m": "1", "snow_depth": "m", "sst": "K", "lst": "K", "swe": "kg m-2"}
    axes = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": ("lon", LON, {"units": "degrees_east"})}

    def write(name, times, variables):
        dataset = xr.Dataset(variables, {"time": times, **axes}).astype("float32")
        dataset.to_netcdf(folder / name, format="NETCDF3_CLASSIC")

    dims = ("time", "lat", "lon")
    static = {
        "altitude": (dims[1:], altitude(lat, lon), {"units": "m"}),
        "land_fraction": (dims[1:], land_fraction(lat, lon), {"units": "1"}),
    }
    write("forecast.nc", TIMES, {n: (dims, f, {"units": units[n]}) for n, f in fields.items()} | static)
    members = fields["t2m"][0] + 1.5 * smooth_noise(rng, lat, lon, 6)
    write("members.nc", TIMES[:1], {"t2m": (("time", "member", *dims[1:]), members[None], {"units": "K"})})
    cover = np.where(lat > 60.2 + 0.25 * (lon - 22), 4, 2)  # The snow line crosses that of the model.
    write("snow_cover.nc", TIMES[:1], {"snow_cover": (dims, cover[None])})


def write_observations(folder, rng):
    lat, lon = rng.uniform(60.1, 62.9, STATIONS).round(3), rng.uniform(20.1, 27.9, STATIONS).round(3)
    lat[-1] = 65  # outside the grid
    height = np.maximum(altitude(lat, lon) + rng.normal(0, 60, STATIONS), 0).round()
    errors = {"t2m": 1.5, "rh2m": 0.08, "snow_depth": 0.05, "sst": 0.8, "lst": 0.8}
    values = {}
    for name, field in forecast(lat, lon, height).items():
        noise = smooth_noise(rng, lat, lon, len(TIMES)) + rng.normal(0, 0.4, field.shape)
        values[name] = field + errors[name] * noise
    values["rh2m"] = values["rh2m"].clip(0, 1)
    values["snow_depth"] = values["snow_depth"].clip(0)
    values["t2m"][:, 3] += 14  # always wrong, so that `verify` suspects it
    values["t2m"][0, 5] = 400  # a gross error
    values["snow_depth"][0, 8] += 0.9
    values["snow_depth_m"] = values.pop("snow_depth")
    ids = [f"{2901 + number:05}" for number in range(STATIONS)]
    stations = pd.DataFrame({"station": ids, "lat": lat, "lon": lon, "elevation": height})
    tables = [
        stations.assign(time=f"{time:%Y-%m-%dT%H:%MZ}", **{n: v[i].round(2) for n, v in values.items()})
        for i, time in enumerate(TIMES)
    ]
    pd.concat(tables).to_csv(folder / "observations.csv", index=False)

    # The first of these stations is also in the CSV file.
    (folder / "synop.txt").write_text("AAXX 15001\n02901 42960 82304 11050=\n02999 42960 82304 11042=\n")
    (folder / "stations.csv").write_text(
        f"station,lat,lon,elevation\n02901,{lat[0]},{lon[0]},{height[0]}\n02999,60.9,23.5,20\n"
    )


def outputs(name):
    suffixes = {"analysis": "nc", "feedback": "csv", "summary": "json"}
    return {key: f"out/{name}_{{time:%Y%m%d%H}}.{suffix}" for key, suffix in suffixes.items()}


def write_configs(configs):
    for name, keys in configs.items():
        config = {"variable": keys["variable"], **INPUTS, **keys}
        config["output"] = outputs(name) | {"error": name != "point"}  # One analysis has no error field.
        config["output"] |= keys.get("output", {})
        (SUITE / f"{name}.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def python(checkout, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.check_output([sys.executable, *arguments], cwd=SUITE, env=environment, text=True)


def run_every_command(run, configs):
    run(f"batch --config t2m.yaml --start {FIRST} --end {LAST} --step 6h --workers 1")
    for time in TIMES[1:]:  # Only the feedback of the later cycles is needed.
        for suffix in ("nc", "json"):
            (SUITE / f"out/t2m_{time:%Y%m%d%H}.{suffix}").unlink()
    feedback = " ".join(f"out/t2m_{time:%Y%m%d%H}.csv" for time in TIMES)
    (SUITE / "verify.json").write_text(run(f"verify {feedback} --json --blacklist suspects.csv"))
    own_outputs = " ".join(f"--set output.{key}={path}" for key, path in outputs("tuned").items())
    run(
        f"tune {feedback} --config t2m.yaml --output tuned.yaml {own_outputs} "
        "--set selection.blacklist=suspects.csv"
    )
    single = [name for name in (*configs, "tuned") if name not in ("t2m", "cycled", "stored")]
    run(f"--time {FIRST} " + " ".join(f"--config {name}.yaml" for name in single))
    run(f"soda out/t2m_{FIRST}.nc out/rh2m_{FIRST}.nc out/snow_{FIRST}.nc --output soda.dat")
    run(f"kalman {feedback} --at 61.2,24 --output kalman.csv")
    options = {name: options_in(run(f"{name} --help")) for name in COMMANDS}
    (SUITE / "options.json").write_text(json.dumps(options, indent=2) + "\n")


def run_cycled_batch(run):
    """A cycled batch of four. The last two are moved away, which leaves it half finished."""
    shutil.copy(SUITE / f"out/snow_{FIRST}.nc", SUITE / f"out/cycled_{FIRST}.nc")
    run(f"batch --config cycled.yaml --start {TIMES[1]:%Y%m%d%H} --end {TIMES[4]:%Y%m%d%H} --step 6h")
    (SUITE / "rest_of_batch").mkdir()
    for time in TIMES[3:5]:
        for path in (SUITE / "out").glob(f"cycled_{time:%Y%m%d%H}.*"):
            path.rename(SUITE / "rest_of_batch" / path.name)


def run_stored_batch(run):
    """A batch of eight with a memory and a store. The folder is kept as it was after the first six."""
    batch = f"batch --config stored.yaml --start {FIRST} --step 6h --end"
    run(f"{batch} {TIMES[5]:%Y%m%d%H}")
    half = shutil.copytree(SUITE / "out", SUITE / "half")
    run(f"{batch} {LAST}")
    rest = SUITE / "rest_of_batch"
    rest.mkdir()
    xr.open_zarr(SUITE / "out/stored.zarr", chunks=None).drop_encoding().to_netcdf(rest / "stored.nc")
    for path in (SUITE / "out").iterdir():
        if not (half / path.name).exists():
            path.rename(rest / path.name)
    shutil.rmtree(SUITE / "out")
    half.rename(SUITE / "out")


def options_in(help_text):
    """Find the options in a command's help, and whether each takes a value."""
    found = re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", help_text, re.MULTILINE)
    return {option: bool(value) for option, value in found}


def main(checkout, destination):
    if not (checkout / "oi_surface").is_dir():
        sys.exit(f"{checkout} has no folder oi_surface. Give the checkout of a release.")
    for folder in (SUITE, destination):
        if folder.exists():
            sys.exit(f"{folder} exists already. Move it away first.")
    (SUITE / "inputs").mkdir(parents=True)
    rng = np.random.default_rng(1)
    write_grids(SUITE / "inputs", rng)
    write_observations(SUITE / "inputs", rng)

    def run(line):
        return python(checkout, "-m", "oi_surface", *line.split())

    configs = {"format-1": CONFIGS, "format-2": CONFIGS_2}[destination.name]
    write_configs(configs)
    run_every_command(run, configs)
    if configs is CONFIGS:
        run_cycled_batch(run)
    else:
        run_stored_batch(run)
        (SUITE / "interface.json").write_text(python(checkout, "-c", DESCRIBE))
        shutil.rmtree(SUITE / "inputs")  # They are those of format-1.
    shutil.move(SUITE, destination)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
