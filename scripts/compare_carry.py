"""Score `memory.carry` beside a plain memory, on real station series.

    python scripts/compare_carry.py DATA [PART ...]

The parts are `fifth`, `region`, `nobody` and `snow`. The temperatures are scored over the later half of each series.
A fifth of the stations is never observed, except in `fifth`.
"""

import argparse
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from series import as_grid, as_observations, cycles, read_series, rms

import oi_surface
from oi_surface.solver.sphere import cartesian

NAMES = ("meps-nordic", "pnw")
CARRY = {"plain memory": False, "carry": True}


def analyse(rows: pd.DataFrame, given: pd.Series, carry: bool, memory: object) -> oi_surface.Result:
    config = {"variable": "t2m", "adaptive": True, "memory": {"carry": carry}}
    grid = as_grid(rows, "t2m", rows["time"][0])
    return oi_surface.analyse(grid, as_observations(rows[given]), config, memory=memory)


def with_field(rows: pd.DataFrame, result: oi_surface.Result) -> pd.DataFrame:
    return rows.assign(analysis=result.analysis[result.summary["variable"]].values.ravel())


def numbered(data: Path, name: str) -> Iterator[tuple[pd.DataFrame, bool]]:
    """Each cycle's rows, and whether it is in the later half."""
    every = list(cycles(read_series(data, name)))
    return ((rows, number >= len(every) // 2) for number, rows in enumerate(every))


def error(tables: list[pd.DataFrame], column: str = "analysis") -> str:
    table = pd.concat(tables)
    return f"{rms(table[column].fillna(table['analysis']) - table['value']):.4f}"


def fifth(data: Path, name: str, carry: bool) -> str:
    """A random fifth of the reports is missing in each cycle. The field and `with_offset` are scored there."""
    random, memory, scored = np.random.default_rng(0), None, []
    for rows, late in numbered(data, name):
        silent = pd.Series(random.random(len(rows)) < 0.2)
        memory = (result := analyse(rows, ~silent, carry, memory)).memory
        if late:
            scored.append(with_field(rows, result)[silent].join(result.at(rows[silent])["with_offset"]))
    return f"RMSE {error(scored)} K, with_offset {error(scored, 'with_offset')} K"


def region(data: Path, name: str, carry: bool) -> str:
    """The 30% of the stations nearest to a random one are silent for a cycle. Withheld ones there are scored."""
    random, memory, scored = np.random.default_rng(0), None, []
    for rows, late in numbered(data, name):
        xyz = cartesian(rows["lat"].to_numpy(), rows["lon"].to_numpy())
        for centre in random.integers(len(rows), size=3 * late):
            km = np.linalg.norm(xyz - xyz[:, [centre]], axis=0)
            inside = km < np.quantile(km, 0.3)
            result = analyse(rows, ~rows["withheld"] & ~inside, carry, memory)
            scored.append(with_field(rows, result)[rows["withheld"] & inside])
        memory = analyse(rows, ~rows["withheld"], carry, memory).memory
    return f"RMSE {error(scored)} K"


def nobody(data: Path, name: str, carry: bool) -> str:
    """Nobody is silenced. The never-observed stations are scored, and the steps of the statistics are measured."""
    memory, scored, statistics = None, [], []
    for rows, late in numbered(data, name):
        memory = (result := analyse(rows, ~rows["withheld"], carry, memory)).memory
        found = result.summary["statistics"]
        statistics.append([found["correlation"]["length_km"], found["errors"]["observation"]])
        scored += [with_field(rows, result)[rows["withheld"]]] * late
    length, sigma_o = np.exp(np.abs(np.diff(np.log(statistics), axis=0)).max(axis=0))
    return f"RMSE {error(scored)} K; largest step of L ×{length:.2f}, of σo ×{sigma_o:.2f}"


def snow(data: Path, name: str, carry: bool) -> str:
    """Each day starts from the last analysis. The never-observed stations are scored over the whole winter."""
    series = read_series(data, name)
    points = series.drop_duplicates("station").drop_duplicates(["lat", "lon"]).assign(background=0.0)
    background = as_grid(points, "snow_depth", series["time"].min() - pd.Timedelta(days=1))
    config = {"variable": "snow_depth", "background": {"lag": "24h"}, "memory": {"carry": carry}}
    altitude, memory, days, rejected = background["altitude"], None, [], []
    for rows in cycles(series[series["station"].isin(points["station"])]):
        given, withheld = rows[~rows["withheld"]], rows[rows["withheld"]]
        result = oi_surface.analyse(
            background, as_observations(given), config, time=rows["time"][0], memory=memory
        )
        background, memory = result.analysis.assign(altitude=altitude), result.memory
        days.append(result.at(withheld).assign(value=withheld["value"]))
        flagged = given["qflag"].notna().to_numpy() if "qflag" in given else False
        rejected.append(result.feedback[["used"]].assign(flagged=flagged))
    table, share = pd.concat(days), 1 - pd.concat(rejected).groupby("flagged")["used"].mean()
    inside = table["value"].between(table["lower"], table["upper"])
    snowy = table[["value", "analysis"]].max(axis=1) > 0.02
    return (
        f"RMSE {error(days)} m; in the 90% range {inside.mean():.1%}, with snow {inside[snowy].mean():.1%}; "
        f"rejected: flagged {share.get(True, np.nan):.1%}, others {share[False]:.2%}"
    )


def main() -> None:
    parts = {part.__name__: part for part in (fifth, region, nobody, snow)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for part in arguments.parts:
        for name in ("ushcn-2011",) if part == "snow" else NAMES:
            for label, carry in CARRY.items():
                print(f"{part}, {name}, {label}: {parts[part](arguments.data, name, carry)}", flush=True)


if __name__ == "__main__":
    main()
