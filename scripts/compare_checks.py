"""Plant faults in real station series, and see what the checks find with and without the stations' memory.

    python scripts/compare_checks.py DATA [PART ...]

The parts are `planted`, `titanlib`, `offsets`, `frozen`, `clean`, `jumps` and `flagged`. The critical success index
(CSI) is hits over hits, misses and false rejections, on the later half of a series. A series' own errors count as
false rejections.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import pandas as pd
from series import SERIES, as_grid, as_observations, cycles, read_series, rms

import oi_surface

SETTINGS = {
    "fixed defaults": {},
    "adaptive": {"adaptive": True},
    "with memory": {"adaptive": True, "memory": {}},
    "with carry": {"adaptive": True, "memory": {"carry": True}},
}
PLANTED = (("meps-nordic", 4, 12), ("pnw", 4, 12), ("meps-nordic", 2.5, 5))
# Neighbours (least, most), radii (inner, outer), iterations, stations for a profile, its least height range,
# least horizontal scale, vertical scale. Of the thresholds from 2 to 36, 9 is the best for both series.
SCT, SCT_THRESHOLD, SCT_ERROR_RATIO = (5, 100, 50_000, 150_000, 5, 20, 200, 10_000, 200), 9, 0.5


def run(series: pd.DataFrame, config: dict, withhold: bool = False) -> pd.DataFrame:
    """The series with each row's `analysis`, and whether the checks `rejected` it."""
    memory, days = None, []
    for rows in cycles(series):
        given = rows[~(rows["withheld"] & withhold)]
        grid = as_grid(rows, config["variable"], rows["time"][0])
        result = oi_surface.analyse(grid, as_observations(given), config, memory=memory)
        rejected = pd.Series(
            result.feedback["reason"].isin(["background", "oi", "stuck", "source"]).to_numpy(), given.index
        )
        jumped = rows.index.isin(given.index[result.feedback["reason"] == "source"])
        analysis = result.analysis[config["variable"]].values.ravel()
        days.append(rows.assign(analysis=analysis, rejected=rejected, jumped=jumped))
        memory = result.memory
    return pd.concat(days).fillna({"rejected": False}).astype({"rejected": bool})


def later_half(table: pd.DataFrame) -> pd.DataFrame:
    times = np.sort(table["time"].unique())
    return table[table["time"] >= times[len(times) // 2]]


def with_errors(series: pd.DataFrame, low: float, high: float) -> pd.DataFrame:
    random = np.random.default_rng(1)
    bad = random.random(len(series)) < 0.05
    errors = random.uniform(low, high, len(bad)) * random.choice([-1, 1], len(bad))
    return series.assign(value=series["value"] + bad * errors, bad=bad)


def success(table: pd.DataFrame) -> str:
    bad, rejected = table["bad"], table["rejected"]
    index = (bad & rejected).sum() / (bad | rejected).sum()
    return f"CSI {index:.3f}, found {rejected[bad].mean():.1%}, false {rejected[~bad].mean():.2%}"


def withheld_rmse(series: pd.DataFrame, **settings: object) -> float:
    table = later_half(run(series, {"variable": "t2m", "adaptive": True, **settings}, withhold=True))
    return rms((table["value"] - table["analysis"])[table["withheld"]])


def planted(data: Path) -> None:
    for name, low, high in PLANTED:
        series = with_errors(read_series(data, name), low, high)
        for label, settings in SETTINGS.items():
            table = later_half(run(series, {"variable": "t2m", **settings}))
            print(f"{name}, {low} to {high} K, {label}: {success(table)}", flush=True)


def titanlib(data: Path) -> None:
    from titanlib import Points, sct

    for name, low, high in PLANTED:
        days = []
        for rows in cycles(later_half(with_errors(read_series(data, name), low, high))):
            points, each = Points(*rows[["lat", "lon", "height"]].to_numpy().T), np.ones(len(rows))
            departure = (rows["value"] - rows["background"]).to_numpy()
            flags = sct(
                points, departure, *SCT, SCT_THRESHOLD * each, SCT_THRESHOLD * each, SCT_ERROR_RATIO * each
            )[0]
            days.append(rows.assign(rejected=np.asarray(flags) == 1))
        print(
            f"{name}, {low} to {high} K, titanlib's sct on the departures: {success(pd.concat(days))}",
            flush=True,
        )


def offsets(data: Path) -> None:
    series, random = read_series(data, "meps-nordic"), np.random.default_rng(2)
    number, names = pd.factorize(series["station"])
    citizen = (random.random(len(names)) < 0.2)[number] & ~series["withheld"]
    series["source"] = np.where(citizen, "citizens", "synop")
    clean, size = withheld_rmse(series), random.uniform(2, 4, len(names))
    for label, sign in (("all too warm", 1), ("of either sign", random.choice([-1, 1], len(names)))):
        spoilt = series.assign(value=series["value"] + citizen * (sign * size)[number])
        without, corrected = withheld_rmse(spoilt), withheld_rmse(spoilt, memory={"correct": ["citizens"]})
        print(
            f"offsets {label}: clean {clean:.3f} K, without memory {without:.3f}, corrected {corrected:.3f}, "
            f"regained {(without - corrected) / (without - clean):.0%}",
            flush=True,
        )


def frozen(data: Path) -> None:
    series = read_series(data, "meps-nordic").sort_values("time", kind="stable")
    stations = series.groupby("station")
    stopped = stations.ngroup() % 25 == 0
    series = series.assign(
        value=series["value"].mask(stopped, stations["value"].transform("first")), bad=stopped
    )
    series["ninth_on"] = stations.cumcount() >= 8
    for label in ("adaptive", "with memory"):
        table = run(series, {"variable": "t2m", **SETTINGS[label]})
        print(f"frozen stations, {label}: {success(table[table['ninth_on']])}", flush=True)


def clean(data: Path) -> None:
    for name in ("meps-nordic", "pnw"):
        series = read_series(data, name)
        print(
            f"{name}: RMSE {withheld_rmse(series):.4f} K, with memory {withheld_rmse(series, memory={}):.4f}",
            flush=True,
        )


def jumps(data: Path) -> None:
    """Every fourth cycle, one source is 4 K too warm. The sources are the kinds of id, or are drawn at random."""
    for name in ("meps-nordic", "pnw"):
        series = read_series(data, name)
        ids, number = series["station"], pd.factorize(series["time"], sort=True)[0]
        kinds = ids.str.len().astype(str) if name == "pnw" else ids.str.zfill(5).str[:2]
        for label, source in (("by id", kinds), ("at random", series["fifth"] < 2)):
            source = source.astype(str)
            bad = (number % 4 == 3) & (source == source.value_counts().index[1])
            spoilt = series.assign(source=source, bad=bad, value=series["value"] + 4 * bad)
            table = run(spoilt, {"variable": "t2m", **SETTINGS["with memory"]})
            each = table.groupby(["time", "source"])[["bad", "jumped"]].any()
            found, false = each["jumped"][each["bad"]], each["jumped"][~each["bad"]]
            print(
                f"{name}, {source.nunique()} sources {label}: found {found.sum()} of {len(found)} jumps, "
                f"{false.sum()} false in {len(false)}",
                flush=True,
            )


def flagged(data: Path) -> None:
    series = read_series(data, "ushcn-2011")
    series["bad"] = series["qflag"].notna()
    for label in ("adaptive", "with memory", "with carry"):
        table = run(series, {"variable": SERIES["ushcn-2011"][1], **SETTINGS[label]})
        print(f"NOAA's {table['bad'].sum()} flagged values, {label}: {success(table)}", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (planted, titanlib, offsets, frozen, clean, jumps, flagged)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of real data")
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
