"""Measure how often the verdict raises an alarm on real series, and how many planted faults it catches.

    python scripts/measure_verdict.py DATA [SERIES ...] [--cycles N] [--explain]

Each series is cycled untouched, with and without a memory. Two fifths of its stations make a second source.
Three of the later cycles are also made with each planted fault. A fault is caught if a finding on the
observations, the rejections, the network or a source is not sound.

The series of the folder `gridding` have no background, and are analysed at their stations.
"""

import argparse
import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from series import SERIES, as_grid, as_observations, cycles, read_series

import oi_surface

LEVELS = ("sound", "doubtful", "unsound")
GRIDDING = {
    "croatia-t2m": "t2m",
    "belgium-t2m": "t2m",
    "alps-t2m": "t2m",
    "alps-rh2m": "rh2m",
    "alps-snow": "snow_depth",
}
TRIALS = 3
JUMPS = {"t2m": 4.0, "rh2m": -0.25}
OWN = {"precipitation": {"name": "precipitation", "units": "mm", "bounds": [0, None]}}
SETTINGS = {
    "defaults": {},
    "adaptive": {"adaptive": True},
    "adaptive, memory": {"adaptive": True, "memory": {}},
}

Fault = Callable[[pd.DataFrame], pd.DataFrame]


def faults(variable: str) -> dict[str, Fault]:
    planted: dict[str, Fault] = {
        "northern 72% silent": lambda rows: rows[rows["lat"] <= rows["lat"].quantile(0.28)],
        "northern 15% silent": lambda rows: rows[rows["lat"] <= rows["lat"].quantile(0.85)],
        "93% silent": lambda rows: rows.sample(frac=0.07, random_state=0),
        "source silent": lambda rows: rows[rows["source"] != "second"],
    }
    if jump := JUMPS.get(variable):
        planted["source jumps"] = lambda rows: rows.assign(
            value=rows["value"] + jump * (rows["source"] == "second")
        )
    return planted


def alarm(result: oi_surface.Result) -> int:
    """The worst level among the findings that would name a planted fault."""
    names = ("Network", "Source", "Observations", "Rejections")
    return max(LEVELS.index(one["level"]) for one in result.verdict["findings"] if one["name"] in names)


def measure(series: pd.DataFrame, variable: str, settings: dict, count: int, explain: bool) -> str:
    config, memory = {"variable": OWN.get(variable, variable), **settings}, None
    levels, causes, caught, trials = Counter(), Counter(), Counter(), 0
    every = list(cycles(series.assign(source=np.where(series["fifth"] < 2, "second", "first"))))[:count]
    planted_at = np.linspace(len(every) / 3, len(every) - 1, TRIALS).astype(int)
    for number, rows in enumerate(every):
        grid = as_grid(rows, variable, rows["time"][0]) if "background" in rows else None
        given = as_observations(rows)
        result = oi_surface.analyse(grid, given, config, memory=memory, threads=1)
        levels[result.verdict["level"]] += 1
        for one in (one for one in result.verdict["findings"] if one["level"] != "sound"):
            causes[one["name"]] += 1
            if explain:
                print(f"    {rows['time'][0]} {one['level']}: {one['message']}")
        if number in planted_at and not alarm(result):
            trials += 1
            for name, fault in faults(variable).items():
                caught[name] += (
                    alarm(oi_surface.analyse(grid, fault(given), config, memory=memory, threads=1)) > 0
                )
        memory = result.memory
    alarms = (
        f"{levels['doubtful']} doubtful and {levels['unsound']} unsound of {len(every)} {dict(causes) or ''}"
    )
    return f"{alarms}\n  caught of {trials}: " + ", ".join(f"{name} {hits}" for name, hits in caught.items())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("series", nargs="*", default=[*SERIES, *GRIDDING])
    parser.add_argument("--cycles", type=int, default=1000, help="take only so many from the start")
    parser.add_argument("--explain", action="store_true", help="print each finding that is not sound")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.series:
        if variable := GRIDDING.get(name):
            series = pd.read_csv(arguments.data / f"gridding/{name}.csv.gz", dtype={"station": str})
            series = series.assign(
                time=pd.to_datetime(series["time"]).dt.tz_convert(None), fifth=series["fold"] % 5
            )
        else:
            series, variable = read_series(arguments.data, name), SERIES[name][1]
        for label, settings in SETTINGS.items():
            if settings or (variable in JUMPS and name in SERIES):  # the others are adaptive in any case
                text = measure(series, variable, settings, arguments.cycles, arguments.explain)
                print(f"{name}, {label}: {text}", flush=True)


if __name__ == "__main__":
    main()
