"""Score `adaptive` at stations that it never sees, beside gridpp's best Barnes setting, for snow and temperature.

    python scripts/compare_gridpp.py DATA [CASE ...]

In each cycle a fifth of the stations is not observed, and is scored. Our config names only the variable and
`adaptive`, and all checks are on. gridpp gets the same stations and heights. Its length, vertical scale and error
ratio are searched on the stations that are scored, which favours it.

A cycled case starts from bare ground, and each day's background is the analysis of the day before. It keeps the
same fifth out all winter. Other cycles know nothing of each other, so there the fifths take turns: the result of one
fixed fifth depends on the draw by about 3%.
"""

import argparse
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gridpp
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from series import SERIES, UNITS, as_grid, as_observations, cycles, read_series, rms

import oi_surface

CASES = (*SERIES, "ushcn-2011 cycled")
NEIGHBOURS = 50
SEARCHED_TIMES = 30  # gridpp's search runs on this many times, unless the case is cycled
SNOW_FROM_M = 0.01

Analyser = Callable[[pd.DataFrame, pd.Timestamp], pd.DataFrame]  # adds `analysis` to one time's points


def by_oi_surface(config: dict, points: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    variable = config["variable"] if isinstance(config["variable"], str) else config["variable"]["name"]
    given = points[~points["withheld"] & points["value"].notna()]
    result = oi_surface.analyse(as_grid(points, variable, time), as_observations(given), config)
    sites = result.at(points.filter(["lat", "lon", "elevation"]))
    return points.assign(
        analysis=result.analysis[variable].values.ravel(),
        lower=sites["lower"],
        upper=sites["upper"],
        rejected=pd.Series(result.feedback["reason"].isin(["background", "oi"]).to_numpy(), given.index),
    )


def by_gridpp(scales: np.ndarray, lowest: float, points: pd.DataFrame, time: pd.Timestamp) -> pd.DataFrame:
    length_km, vertical_m, ratio = map(float, scales)
    given = points[~points["withheld"] & points["value"].notna()]
    wanted = points if "cycled" in points else points[points["withheld"]]
    targets, stations = (
        gridpp.Points(*rows[["lat", "lon", "height"]].to_numpy().T) for rows in (wanted, given)
    )
    analysis = gridpp.optimal_interpolation(
        targets,
        wanted["background"].to_numpy(),
        stations,
        given["value"].to_numpy(),
        np.full(len(given), ratio),
        given["background"].to_numpy(),
        gridpp.BarnesStructure(1000 * length_km, vertical_m),
        NEIGHBOURS,
    )
    return points.assign(analysis=pd.Series(np.maximum(analysis, lowest), wanted.index))


def run(analyser: Analyser, series: pd.DataFrame, cycled: bool, step: int = 1) -> pd.DataFrame:
    """Every observation of the series, with the analysis at its station."""
    if not cycled:
        return pd.concat(analyser(rows, rows["time"][0]) for rows in cycles(series, step))
    places = series.drop_duplicates("station").drop_duplicates(["lat", "lon"])
    points, days = (
        places[["station", "lat", "lon", "elevation", "height", "withheld"]].assign(background=0.0, cycled=1),
        [],
    )
    for rows in cycles(series):
        day = analyser(points.merge(rows.filter(["station", "value", "qflag"]), how="left"), rows["time"][0])
        points["background"] = day["analysis"].to_numpy()
        days.append(day.dropna(subset="value"))
    return pd.concat(days)


def withheld_rmse(table: pd.DataFrame, column: str = "analysis") -> float:
    return rms((table["value"] - table[column])[table["withheld"]])


def best_gridpp(series: pd.DataFrame, cycled: bool, lowest: float) -> np.ndarray:
    def error(logarithms: np.ndarray) -> float:
        step = series["time"].nunique() // SEARCHED_TIMES or 1
        step += step % 5 == 0  # so that every fifth takes part
        return withheld_rmse(run(partial(by_gridpp, np.exp(logarithms), lowest), series, cycled, step))

    options = {"initial_tr_radius": 0.6, "final_tr_radius": 0.1, "maxfev": 14 if cycled else 25}
    return np.exp(minimize(error, np.log([120, 700, 0.4]), method="COBYQA", options=options).x)


def compare(data: Path, case: str) -> str:
    name, cycled = case.split()[0], case.endswith("cycled")
    series, variable = read_series(data, name), SERIES[name][1]
    if not cycled:
        series["withheld"] = series["fifth"] == series.groupby("time").ngroup() % 5
    own = {"name": variable, "units": UNITS[variable], "bounds": [0, None]}
    config = {
        "variable": own if name == "precipitation" else variable,
        "adaptive": True,
    }
    ours = run(partial(by_oi_surface, config), series, cycled)
    lowest = -np.inf if variable == "t2m" else 0.0
    scales = best_gridpp(series, cycled, lowest)
    peer = run(partial(by_gridpp, scales, lowest), series, cycled)

    withheld = ours[ours["withheld"]]
    active = withheld[np.maximum(withheld["value"], withheld["background"]) > lowest]
    good = ours[~ours["withheld"] & (ours["qflag"].isna() if "qflag" in ours else True)]
    extent = [
        f"{((table['analysis'] >= SNOW_FROM_M) == (table['value'] > 0))[table['withheld']].mean():.1%}"
        for table in (peer, ours)
    ]
    cells = [
        case,
        "" if cycled else f"{withheld_rmse(ours, 'background'):#.3g}",
        f"{withheld_rmse(peer):#.3g}",
        f"{withheld_rmse(ours):#.3g}",
        f"{1 - withheld_rmse(ours) / withheld_rmse(peer):.1%}",
        f"{good['rejected'].mean():.2%}",
        f"{active['value'].between(active['lower'], active['upper']).mean():.1%}",
        " / ".join(extent) if variable == "snow_depth" else "",
        "{:.0f} km, {:.0f} m, {:.2f}".format(*scales),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE", help=f"any of: {', '.join(CASES)}")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    print(
        "| case | background | gridpp | ours | below gridpp | rejected | in 90% interval | extent | Barnes |"
    )
    for case in arguments.cases:
        print(compare(arguments.data, case), flush=True)


if __name__ == "__main__":
    main()
