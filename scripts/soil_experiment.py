"""The soil analysis in a twin experiment, and its cost on a large grid.

python scripts/soil_experiment.py twin ../shared/data/soil-twin
python scripts/soil_experiment.py cost [COLUMNS]
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import numpy as np
import xarray as xr

import oi_surface

SOIL = ("soil_moisture", "soil_temperature")
LAYERS, MEMBERS = 4, 20


def soil_config(data: Path, out: Path, method: str) -> dict:
    return {
        "state": data / "forecast.nc",
        "method": method,
        "observed": [
            {"analysis": out / "t2m.nc", "error": 0.6},
            {"analysis": out / "rh2m.nc", "error": 0.03},
        ],
        "fields": {
            "soil_moisture": {"error": 0.025, "bounds": [0.17, 0.47], "perturbed": data / "wetter.nc"},
            "soil_temperature": {"error": 1.5, "perturbed": data / "warmer.nc"},
        },
        "ensemble": data / "ensemble.nc",
        "output": {"state": out / "state.nc", "increments": out / "soil.nc"},
    }


def twin(data: Path, out: Path, adaptive: bool) -> dict[str, dict[str, float]]:
    """The error that is left in each soil field, as a share of the forecast's, from the stations onward."""
    for variable in ("t2m", "rh2m"):
        files = {"background": data / "forecast.nc", "observations": data / "observations.csv"}
        oi_surface.run(
            {"variable": variable, "adaptive": adaptive, "output": out / f"{variable}.nc", **files}
        )
    truth, forecast = (xr.load_dataset(data / name)[list(SOIL)] for name in ("truth.nc", "forecast.nc"))
    shares = {}
    for method in ("ekf", "ensemble"):
        summary = oi_surface.soil(soil_config(data, out, method)).summary
        left = ((xr.load_dataset(out / "state.nc") - truth) ** 2).mean() / ((forecast - truth) ** 2).mean()
        shares[method] = {name: round(float(left[name]) ** 0.5, 3) for name in SOIL} | {
            "skipped": summary["skipped"]
        }
    return shares


def write_run(path: Path, side: int, members: int, runs) -> None:
    """A file of a linear model, written a member at a time. `runs` gives each one's moisture and temperature."""
    with netCDF4.Dataset(path, "w") as file:
        axes = {"member": range(members), "time": [0], "depth": [0.03, 0.2, 0.6, 2.0]}
        axes |= {"lat": np.linspace(45, 65, side), "lon": np.linspace(0, 40, side)}
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = list(values)
        file["time"].units = "hours since 2025-07-01 12:00"
        for name, units in zip((*SOIL, "t2m", "rh2m"), ("m3 m-3", "K", "K", "1"), strict=True):
            dims = [dim for dim in axes if dim != "depth" or name in SOIL]
            file.createVariable(name, "f4", dims).units = units
        for member, (wet, warm) in enumerate(runs):
            file["soil_moisture"][member, 0], file["soil_temperature"][member, 0] = 0.3 + wet, 290 + warm
            file["t2m"][member, 0] = 295 - 25 * wet.mean(0) + 0.2 * warm[0]
            file["rh2m"][member, 0] = 0.5 + 1.5 * wet.mean(0)


def cost(out: Path, columns: int) -> None:
    side, random = round(columns**0.5), np.random.default_rng(1)
    zero = np.zeros((LAYERS, side, side), "f4")
    for name, run in {
        "forecast": (zero, zero),
        "wetter": (zero + 0.01, zero),
        "warmer": (zero, zero + 1),
    }.items():
        write_run(out / f"{name}.nc", side, 1, [run])
    draws = (
        [size * random.standard_normal(zero.shape, "f4") for size in (0.025, 1.5)] for _ in range(MEMBERS)
    )
    write_run(out / "ensemble.nc", side, MEMBERS, draws)
    for variable, size in {"t2m": 0.7, "rh2m": 0.04}.items():
        field = xr.load_dataset(out / "forecast.nc")[variable].isel(member=0, drop=True)
        field.copy(data=random.normal(0, size, field.shape)).to_dataset(
            name=f"{variable}_increment"
        ).to_netcdf(out / f"{variable}.nc")
    for method in ("ekf", "ensemble"):
        (out / "soil.yaml").write_text(json.dumps(soil_config(out, out, method), default=str))
        child = subprocess.Popen([sys.executable, "-m", "oi_surface", "soil", "--config", out / "soil.yaml"])
        _, status, used = os.wait4(child.pid, 0)
        assert status == 0
        print(
            f"{method}: {used.ru_utime + used.ru_stime:.1f} s of CPU, {used.ru_maxrss / 2**20:.2f} GiB at the peak"
        )


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        if sys.argv[1] == "cost":
            cost(Path(folder), int(sys.argv[2]) if sys.argv[2:] else 10**6)
        else:
            for adaptive in (True, False):
                print(f"adaptive: {adaptive}", twin(Path(sys.argv[2]).absolute(), Path(folder), adaptive))
