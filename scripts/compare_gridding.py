"""Score maps from stations alone, beside gridpp and PyKrige, in skill and in CPU time.

    python scripts/compare_gridding.py DATA [CASE ...]

At every few times, each fold of the stations is scored from the others. Our config names only the variable and
`trend`, and all checks are on. gridpp starts from the stations' mean and the usual lapse rate. Its length, vertical
scale and error ratio are searched on the stations that are scored, which favours it, and that search is not timed.
PyKrige makes a universal kriging with our terms as its drift, and fits an exponential variogram each time.
"""

import argparse
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from compare_gridpp import by_gridpp
from pykrige import UniversalKriging
from scipy.optimize import minimize
from series import SERIES, read_series, rms

import oi_surface


class Case(NamedTuple):
    variable: str | dict
    trend: list[str]
    step: int  # between the times that are scored


AMOUNT = {"name": "amount", "units": "1", "bounds": [0, None]}
CASES = {
    "croatia-t2m": Case("t2m", ["sea_km"], 5),
    "alps-snow": Case("snow_depth", [], 5),
    "belgium-t2m": Case("t2m", ["impervious", "water"], 5),
    "sic2004-plume": Case(AMOUNT, [], 1),
    "precipitation": Case(AMOUNT, [], 10),
    "pnw": Case("t2m", [], 5),
    "meps-nordic": Case("t2m", [], 5),
}
SEARCHED_FOLDS = 25

Fold = tuple[pd.DataFrame, pd.DataFrame]  # the stations that are given, and those that are scored


def read_folds(data: Path, name: str) -> list[Fold]:
    if name in SERIES:  # its background is taken away
        table = read_series(data, name).drop(columns="background")
        table = table.assign(fold=table["fifth"], elevation=table["height"]).drop_duplicates(
            ["time", "lat", "lon"]
        )
    else:
        table = pd.read_csv(data / "gridding" / f"{name}.csv.gz", dtype={"station": str})
        table["height"] = table.get("elevation", pd.Series(0.0, table.index)).fillna(0)
    return [
        (rows[rows["fold"] != fold], rows[rows["fold"] == fold])
        for _, rows in list(table.groupby("time"))[:: CASES[name].step]
        for fold in sorted(set(rows["fold"]) - {-1})
    ]


def by_oi_surface(case: Case, given: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    columns = ["station", "lat", "lon", "elevation", *case.trend]
    config = {"variable": case.variable, "trend": case.trend}
    result = oi_surface.analyse(None, given.filter([*columns, "time", "value"]), config, threads=1)
    rejected = result.feedback["reason"].isin(["background", "oi"]).mean()
    return result.at(scored.filter(columns)).assign(rejected=rejected)


def by_barnes(case: Case, scales: np.ndarray, given: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    rate = -0.0065 if case.variable == "t2m" else 0.0
    points = pd.concat([given.assign(withheld=False), scored.assign(withheld=True)])
    points["background"] = (given["value"] - rate * given["height"]).mean() + rate * points["height"]
    return by_gridpp(scales, 0.0, points, given["time"].iloc[0]).loc[scored.index]


def by_pykrige(case: Case, given: pd.DataFrame, scored: pd.DataFrame) -> pd.DataFrame:
    if given["value"].nunique() == 1:  # it cannot fit a variogram
        return scored.assign(analysis=given["value"].iloc[0])
    names = [name for name in ("height", *case.trend) if given[name].nunique() > 1]

    def km(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        east = (rows["lon"] - given["lon"].mean()) * np.cos(np.radians(rows["lat"]))
        return 111.2 * east.to_numpy(), 111.2 * (rows["lat"] - given["lat"].mean()).to_numpy()

    kriging = UniversalKriging(
        *km(given),
        given["value"].to_numpy(),
        variogram_model="exponential",
        drift_terms=["regional_linear", *(["specified"] if names else [])],
        specified_drift=[given[name].to_numpy(float) for name in names],
        exact_values=False,
    )
    drift = [scored[name].to_numpy(float) for name in names]
    return scored.assign(
        analysis=np.asarray(kriging.execute("points", *km(scored), specified_drift_arrays=drift)[0]).clip(0)
    )


def run(analyser: Callable[..., pd.DataFrame], folds: list[Fold]) -> tuple[pd.DataFrame, float]:
    """Every scored observation with its analysis, and the milliseconds of CPU time for one fold."""
    analyser(*folds[0])  # loads the code
    started = time.process_time()
    table = pd.concat(analyser(given, scored).assign(value=scored["value"]) for given, scored in folds)
    return table, 1000 * (time.process_time() - started) / len(folds)


def rmse(table: pd.DataFrame) -> float:
    return rms(table["value"] - table["analysis"])


def compare(data: Path, name: str) -> str:
    case, folds = CASES[name], read_folds(data, name)
    searched = folds[:: len(folds) // SEARCHED_FOLDS | 1]
    search = minimize(
        lambda logarithms: rmse(run(partial(by_barnes, case, np.exp(logarithms)), searched)[0]),
        np.log([50, 700, 0.4]),
        method="COBYQA",
        options={"initial_tr_radius": 0.6, "final_tr_radius": 0.1, "maxfev": 25},
    )
    analysers = (
        partial(by_barnes, case, np.exp(search.x)),
        partial(by_pykrige, case),
        partial(by_oi_surface, case),
    )
    runs = [run(analyser, folds) for analyser in analysers]
    ours = runs[-1][0]
    inside = ours["value"].between(ours["lower"], ours["upper"])
    wet = ours["analysis"] > ours["analysis"].quantile(0.75)
    cells = [
        name,
        *(f"{rmse(table):#.3g}" for table, _ in runs),
        f"{ours['rejected'].mean():.1%}",
        f"{inside.mean():.1%}",
        f"{inside[wet].mean():.1%}",
        " / ".join(f"{milliseconds:.0f}" for _, milliseconds in runs),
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
        "| case | gridpp | PyKrige | ours | rejected | in the range | of the highest quarter | ms for a fold |"
    )
    for name in arguments.cases:
        print(compare(arguments.data, name), flush=True)


if __name__ == "__main__":
    main()
