"""Runs of a linear model of the soil, on a 3 × 4 grid, so that every answer has a closed form."""

import numpy as np
import xarray as xr

import oi_surface
from tests.io.grids.fields.builders import FLAT, LAT, LON, NOON, RAMP

UNITS = {"wet": "m3 m-3", "warm": "K", "t2m": "K", "rh2m": "1", "snow_depth": "m", "soil_temperature": "K"}
H = np.array([[-20.0, 0.3], [1.5, -0.004]])  # of (t2m, rh2m) on (wet, warm)
B, R = np.diag([0.025, 1.5]) ** 2, np.diag([0.6, 0.03]) ** 2
D = np.stack([(RAMP - 5.5) / 5, (3.5 - RAMP) / 200])  # the innovations


def dataset(time=NOON, **fields):
    """A field with three dimensions has layers."""
    variables = {}
    for name, values in fields.items():
        values = values * FLAT
        units = UNITS.get(name.removesuffix("_increment"))
        variables[name] = (("depth", "lat", "lon")[-values.ndim :], values, {"units": units} if units else {})
    return xr.Dataset(variables, {"lat": LAT, "lon": LON}).expand_dims(time=[time])


def model(wet=0.0, warm=0.0, **others):
    """The run whose soil differs from the forecast's by so much."""
    t2m, rh2m = (base + h[0] * wet + h[1] * warm for base, h in zip((295, 0.5), H, strict=True))
    return dataset(**{"wet": 0.3 + wet, "warm": 290 + warm, "t2m": t2m, "rh2m": rh2m} | others)


def members(wet, warm):
    return xr.concat(list(map(model, wet, warm)), "member").assign_coords(member=range(len(wet)))


def prepare(folder, method="ekf", files=None, **keys):
    """Write the usual files, or these in their place, and return a config with these keys changed."""
    usual = {
        "state": model(),
        "wetter": model(wet=0.01),
        "warmer": model(warm=-1.0),
        "t2m": dataset(t2m_increment=D[0]),
        "rh2m": dataset(rh2m_increment=D[1]),
    }
    for name, content in (usual | (files or {})).items():
        if content is not None:
            content.to_netcdf(folder / f"{name}.nc")
    return {
        "state": folder / "state.nc",
        "method": method,
        "observed": [
            {"analysis": folder / "t2m.nc", "error": 0.6},
            {"analysis": folder / "rh2m.nc", "error": 0.03},
        ],
        "fields": {
            "wet": {"error": 0.025, "perturbed": folder / "wetter.nc", "gain": {"t2m": -0.01, "rh2m": 0.2}},
            "warm": {"error": 1.5, "perturbed": folder / "warmer.nc", "gain": {"t2m": 0.159}},
        },
        "ensemble": folder / "member*.nc",
        "output": {key: folder / "out" / key for key in ("state", "increments", "summary")},
    } | keys


def corrected(*arguments, **keys):
    return oi_surface.soil(prepare(*arguments, **keys))


def increments(result, *names):
    return np.stack([result.increments[f"{name}_increment"][0] for name in names or ("wet", "warm")])


def statuses(result):
    status = result.increments.status
    return np.array(status.flag_meanings.split())[status[0]]


def blue(b=B, h=H):
    """B Hᵀ (H B Hᵀ + R)⁻¹ d."""
    return np.tensordot(b @ h.T @ np.linalg.inv(h @ b @ h.T + R), D, 1)
