"""Station series drawn from a known covariance."""

import numpy as np
import pandas as pd
import xarray as xr

import oi_surface
from oi_surface.config import parse_config
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from tests.cases import UNITS, correlation, on_sphere

TRUTH = {
    "model": "soar",
    "sigma_b": 2.0,
    "sigma_o": 0.8,
    "length_km": 60.0,
    "vertical_m": 500.0,
    "front": None,
}


def covariance(rows, model, sigma_b, length_km, vertical_m=None, front=None, **_):
    xyz = on_sphere(rows["lat"], rows["lon"])
    features = rows[["elevation", "background"]].to_numpy() / [vertical_m or np.inf, front or np.inf]
    return sigma_b**2 * correlation(xyz, xyz, model, length_km, features, features)


def draw(stations=60, times=6, seed=0, degrees=4.0, **changes):
    """A square network whose departures have the covariance of TRUTH, or of TRUTH with these changes."""
    truth, random = TRUTH | changes, np.random.default_rng(seed)
    network = pd.DataFrame(
        {
            "station": [f"{number:05}" for number in range(stations)],
            "lat": (58 + degrees * random.random(stations)).round(4),
            "lon": (10 + 2 * degrees * random.random(stations)).round(4),
            "elevation": (1200 * random.random(stations) ** 2).round(),
        }
    )
    cycles = []
    for time in pd.date_range("2026-01-01", periods=times, freq="D"):
        rows = network.assign(time=time, background=(270 + 3 * random.standard_normal(stations)).round(2))
        lower = np.linalg.cholesky(covariance(rows, **truth) + truth["sigma_o"] ** 2 * np.eye(stations))
        cycles.append(
            rows.assign(value=(rows["background"] + lower @ random.standard_normal(stations)).round(4))
        )
    return pd.concat(cycles, ignore_index=True)


def analysed(series, **changes):
    """The series as feedback: a dense solve for the analysis, and another for each station left out."""
    truth, cycles = TRUTH | changes, []
    for _, rows in series.groupby("time"):
        b, departure = covariance(rows, **truth), (rows["value"] - rows["background"]).to_numpy()
        a = b + truth["sigma_o"] ** 2 * np.eye(len(rows))
        left_out = [
            b[i, others] @ np.linalg.solve(a[others][:, others], departure[others])
            for i, others in enumerate(~np.eye(len(rows), dtype=bool))
        ]
        increments = {"analysis": b @ np.linalg.solve(a, departure), "leave_one_out": left_out}
        cycles.append(rows.assign(**{name: rows["background"] + step for name, step in increments.items()}))
    return pd.concat(cycles).assign(source="synop", error=truth["sigma_o"], used=1, reason="")


def settings(**changes):
    """The config of TRUTH."""
    truth = TRUTH | changes
    errors = {"background": truth.pop("sigma_b"), "observation": truth.pop("sigma_o")}
    return {"variable": "t2m", "errors": errors, "correlation": truth}


def statistics(**changes):
    return Covariance.of(parse_config(settings(**changes)).settings)


def sample(rows):
    """One time of a series, as the fit takes it."""
    model = {"model_altitude": rows["elevation"], "background": rows["background"]}
    return Stations.from_table(rows, departure=rows["value"] - rows["background"], **model)


def save(table, path):
    table.to_csv(path, index=False)
    return path


def as_points(rows, variable="t2m"):
    """One time of a series as a background whose points are its stations."""
    fields = {variable: rows["background"], "altitude": rows["elevation"]}
    return xr.Dataset(
        {
            name: ("point", values.to_numpy(), {"units": UNITS.get(name, "1")})
            for name, values in fields.items()
        },
        {
            "lat": ("point", rows["lat"].to_numpy()),
            "lon": ("point", rows["lon"].to_numpy()),
            "time": rows["time"].iloc[0],
        },
    )


def analyse_rows(rows, config, observed=None, **inputs):
    """Analyse one time of a series. `observed` marks the rows that are given as observations."""
    variable = config["variable"]["name"] if isinstance(config["variable"], dict) else config["variable"]
    observations = (rows if observed is None else rows[observed]).drop(columns="background")
    return oi_surface.analyse(as_points(rows, variable), observations, config, **inputs)
