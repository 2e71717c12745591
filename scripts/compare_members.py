"""Analysed members in a twin experiment with known statistics, beside gridpp's `optimal_interpolation_ensi`.

    python scripts/compare_members.py [CYCLES]

The truth and 20 members are drawn alike around the background, with σb = 1.5 K and a Gaussian correlation of 60 km.
400 stations with σo = 0.7 K observe the truth. Both programs get members whose mean is the background, and one thread.
gridpp's localisation is the best of several on the scored cycles, which favours it.
"""

import sys
from time import process_time

import gridpp
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import oi_surface

SIDE, STEP_KM, MEMBERS, STATIONS, NEIGHBOURS = 100, 10, 20, 400, 50
SIGMA_B, SIGMA_O, LENGTH_KM = 1.5, 0.7, 60
AXIS = (np.arange(SIDE) - SIDE / 2) * STEP_KM / 111.195  # at the equator, where a degree is square
LAT, LON = np.meshgrid(AXIS, AXIS, indexing="ij")


def draw(random: np.random.Generator, count: int) -> np.ndarray:
    width = LENGTH_KM / STEP_KM / np.sqrt(2)
    smooth = gaussian_filter(
        random.standard_normal((count, 2 * SIDE, 2 * SIDE)), (0, width, width), mode="wrap"
    )
    return SIGMA_B * 2 * np.sqrt(np.pi) * width * smooth[:, :SIDE, :SIDE]


def ours(
    members: np.ndarray, points: np.ndarray, values: np.ndarray, weight: float, length_km: float
) -> np.ndarray:
    ensemble = xr.Dataset(
        {"t2m": (("member", "lat", "lon"), members, {"units": "K"})}, {"lat": AXIS, "lon": AXIS}
    )
    background = ensemble.mean("member", keep_attrs=True).assign(
        altitude=(("lat", "lon"), 0 * LAT), land_fraction=(("lat", "lon"), 1 + 0 * LAT)
    )
    table = pd.DataFrame({"lat": LAT.flat[points], "lon": LON.flat[points], "value": values})
    config = {"variable": "t2m", "errors": {"background": SIGMA_B, "observation": SIGMA_O}}
    config |= {"correlation": {"model": "gaussian", "length_km": length_km}, "ensemble": {"weight": weight}}
    return oi_surface.analyse(background, table, config, ensemble=ensemble, threads=1).members().t2m.values


def theirs(members: np.ndarray, points: np.ndarray, values: np.ndarray, length_km: float) -> np.ndarray:
    analysis = gridpp.optimal_interpolation_ensi(
        gridpp.Grid(LAT, LON),
        np.moveaxis(members, 0, -1),
        gridpp.Points(LAT.flat[points], LON.flat[points]),
        values,
        np.full(len(values), SIGMA_O),
        members.reshape(MEMBERS, -1)[:, points].T,
        gridpp.BarnesStructure(1000 * length_km),
        NEIGHBOURS,
    )
    return np.moveaxis(analysis, -1, 0)


def score(name: str, method, cycles: int, *settings: float) -> None:
    random, rows = np.random.default_rng(1), []
    for _ in range(cycles):
        truth, members = 280 + draw(random, 1)[0], draw(random, MEMBERS)
        members += 280 - members.mean(axis=0)
        points = random.choice(SIDE**2, STATIONS, replace=False)
        values = truth.flat[points] + random.normal(0, SIGMA_O, STATIONS)
        start, found = process_time(), method(members, points, values, *settings)
        seconds, ordered = process_time() - start, np.sort(found, axis=0)
        pairs = np.tensordot(2 * np.arange(MEMBERS) - MEMBERS + 1, ordered, 1) / (MEMBERS * (MEMBERS - 1))
        crps = np.abs(found - truth).mean() - pairs.mean()
        rows.append(
            (np.mean((found.mean(axis=0) - truth) ** 2), found.var(axis=0, ddof=1).mean(), crps, seconds)
        )
    error, spread, crps, _ = np.mean(rows, axis=0)
    print(
        f"{name}: error {error**0.5:.3f} K, spread {spread**0.5:.3f} K, ratio {(spread / error) ** 0.5:.2f}, "
        f"CRPS {crps:.3f} K, {np.median(rows, axis=0)[3]:.2f} s of CPU"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 8
    gridpp.set_omp_threads(1)
    score("ours, the default weight 0.5", ours, count, 0.5, LENGTH_KM)
    score("ours, only the members' covariance, localised at 120 km", ours, count, 1, 120)
    for km in (30, 40, 50, 60):
        score(f"gridpp, localised at {km} km", theirs, count, km)
