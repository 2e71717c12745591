"""Komarov's experiment on hourly 2 m temperature: withhold each inland Finnish station in turn.

    python scripts/kalman_experiment.py hourly-t2m.csv.gz

The file has station, time, lat, lon, elevation and value in K, with WMO numbers as ids.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config import parse_config
from oi_surface.io.stations.table import read_table
from oi_surface.kalman.filter import FilterSettings, estimate, neighbours
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.methods import Pointwise

FINLAND = ("02700", "02999")
SOUTHERN_EDGE = 60.75  # °N, like the next; both keep some 30 km from the sea
LAPLAND = 66.0
WESTERN_EDGE = ((60.75, 62.6, 63.7, 64.9, 65.9, 66.2), (22.0, 21.9, 23.7, 26.1, 26.0, 23.0))  # °N, °E
METHODS = {"value": "filter", "plane": "plane", "inverse_distance": "inverse distance", "oi": "OI"}


def is_inland(table: pd.DataFrame) -> pd.Series:
    east_of_coast = (table["lon"] > np.interp(table["lat"], *WESTERN_EDGE)) | (table["lat"] > 66.2)
    return (table["lat"] > SOUTHERN_EDGE) & east_of_coast


def withheld(table: pd.DataFrame, station: str, count: int) -> pd.DataFrame:
    """One station's rows, with the estimates that the others give there."""
    own = table[table["station"] == station]
    others = table.assign(value=table["value"].where(table["station"] != station))
    lat, lon, settings = own["lat"].to_numpy()[:1], own["lon"].to_numpy()[:1], FilterSettings(stations=count)
    estimates = estimate(others, lat, lon, settings)
    estimates["inverse_distance"] = [
        np.average(near.value[0, :count], weights=(near.present / (near.x**2 + near.y**2 + 0.01))[0, :count])
        for near in neighbours(others, lat, lon, settings)
    ]
    return own.rename(columns={"value": "observed"}).merge(estimates.drop(columns=["lat", "lon"]), on="time")


def oi_left_out(hour: pd.DataFrame, count: int) -> pd.Series:
    """Our OI with its default settings. For want of a forecast, the background is the hour's mean plane."""
    config = parse_config({"variable": "t2m"})
    lat, lon, height, value = hour[["lat", "lon", "elevation", "value"]].to_numpy().T
    plane = np.stack([np.ones_like(lat), lat, lon], axis=1)
    aloft = config.lapse_rate * height
    background = plane @ np.linalg.lstsq(plane, value - aloft)[0] + aloft
    departure = value - background
    stations = Stations.of(
        lat=lat, lon=lon, model_altitude=height, background=background, departure=departure
    )
    system = Covariance.of(config.settings).system(stations)
    return pd.Series(background + Pointwise(system, count).left_out(), hour.index)


def scores(cases: pd.DataFrame) -> dict[str, float]:
    """Each method's RMSE, and how often the filter missed by less than twice its stated error."""
    misses = cases[list(METHODS)].sub(cases["observed"], axis=0)
    rmse = np.sqrt((misses**2).mean()).rename(METHODS)
    return {**rmse, "within 2 errors": (misses["value"].abs() < 2 * cases["error"]).mean()}


def main(path: Path) -> None:
    table = read_table(path, ["value"]).dropna()
    table = table[table["station"].between(*FINLAND)]
    targets = table["station"][is_inland(table)].unique()
    cases = []
    for count in range(4, 13):
        table["oi"] = pd.concat(oi_left_out(hour, count) for _, hour in table.groupby("time"))
        cases += [withheld(table, station, count).assign(used=count) for station in targets]
    every = pd.concat(cases)
    south = every["lat"] < LAPLAND
    regions = {f"South of {LAPLAND:g}°N": every[south], "Lapland": every[~south], "All inland": every}
    for name, some in regions.items():
        scored = some.dropna(subset=list(METHODS))
        print(f"\n{name}: {some['station'].nunique()} stations, {len(some) // 9} values, ", end="")
        print(f"{(len(some) - len(scored)) // 9} with no estimate. RMSE in K:")
        print(pd.DataFrame({count: scores(rows) for count, rows in scored.groupby("used")}).T.round(2))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
