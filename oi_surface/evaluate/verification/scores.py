"""How well the background, the analysis and leave-one-out fit the observations, and whether B and R are true.

A misfit is the observation minus the estimate, so a positive bias means that the estimate is too low. The scores under
`all` take the values as they were observed, and the others take them less the offset that the memory subtracted.
"""

from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from oi_surface.evaluate.departures import ESTIMATES, has_background
from oi_surface.evaluate.tuning.samples import robust_rms
from oi_surface.evaluate.verification.replay import Verified
from oi_surface.io.files.csv_output import write_csv
from oi_surface.method.reasons import CHECKED, FAILED
from oi_surface.times import format_time

REJECTED_SHARE, LEAST_REJECTIONS = 0.5, 3
BIAS_IN_MISFITS = 1.5  # a station's bias counts from this many times the network's usual misfit
BIAS_IN_STANDARD_ERRORS, LEAST_REPORTS = 4.0, 5


class Score(TypedDict):
    bias: float
    rmse: float
    mae: float
    count: int


Scores = dict[
    str, Score | None
]  # for `background`, `analysis` and `leave_one_out`; None if the tables lack it


class Breakdown(TypedDict):
    """The scores of one set of observations, overall and in groups."""

    times: int
    stations: int
    count: int
    overall: Scores
    by_time: dict[str, Scores]
    by_hour: dict[str, Scores]
    by_source: dict[str, Scores]
    by_station: dict[str, Scores]


class Suspect(TypedDict):
    station: str
    reason: str  # "rejected" or "biased"
    reports: int
    rejected: int
    bias: float | None


class Figures(Breakdown):
    """What `verify --json` prints. The scores at the top are over the observations that passed the checks."""

    recomputed: bool
    rejected: int
    all: Breakdown  # over every observation that reached the background check, rejected or not
    desroziers: dict[str, float | None]
    consistency: dict[str, float | None]
    statistics: dict[str, dict[str, Any]]
    suspects: list[Suspect]
    blacklisted: list[str]


def figures_of(verified: Verified) -> Figures:
    table = verified.table
    used, judged = table[table["used"]], table["reason"].isin([*CHECKED, *FAILED])
    implied, assumed = desroziers(used), consistency(used)
    if "has_background" in table and not has_background(table):  # the departures hold the whole trend
        implied["background"] = assumed["variance_ratio"] = None
    return {
        "recomputed": verified.recomputed,
        **_breakdown(table[table["passed"]]),
        "rejected": int(table["reason"].isin(FAILED).sum()),
        "all": _breakdown(table[table["checked"]].assign(bias=0.0)),
        "desroziers": implied,
        "consistency": assumed,
        "statistics": verified.statistics,
        "suspects": suspects(table[judged & (table["station"] != "")]),
        "blacklisted": verified.blacklisted,
    }


def _breakdown(rows: pd.DataFrame) -> Breakdown:
    return {
        "times": rows["cycle"].nunique(),
        "stations": rows["site"].nunique(),
        "count": len(rows),
        "overall": scores(rows, pd.Series("all", rows.index))["all"],
        "by_time": scores(rows, rows["cycle"]),
        "by_hour": {f"{int(hour):02}": own for hour, own in scores(rows, rows["cycle"].dt.hour).items()},
        "by_source": scores(rows, rows["source"]),
        "by_station": scores(rows, rows["site"]),
    }


def scores(rows: pd.DataFrame, groups: pd.Series) -> dict[str, Scores]:
    """The count, bias, RMSE and MAE of each estimate, in each group of rows."""
    found: dict[str, Scores] = {}
    for estimate in ESTIMATES:
        misfit = rows["value"] - rows["bias"] - rows[estimate]
        means = (
            pd.DataFrame({"bias": misfit, "square": misfit**2, "size": misfit.abs()}).groupby(groups).mean()
        )
        for (group, bias, square, size), count in zip(
            means.itertuples(), misfit.groupby(groups).count(), strict=True
        ):
            name = format_time(group) if isinstance(group, pd.Timestamp) else str(group)
            score = Score(bias=bias, rmse=square**0.5, mae=size, count=count)
            found.setdefault(name, {})[estimate] = score if count else None
    return found


def desroziers(used: pd.DataFrame) -> dict[str, float | None]:
    """σo² = mean (y − xa)(y − xb) and σb² = mean (xa − xb)(y − xb). They are the config's if the config is true."""
    value = used["value"] - used["bias"]
    departure = value - used["background"]
    variances = {
        "observation": ((value - used["analysis"]) * departure).mean(),
        "background": ((used["analysis"] - used["background"]) * departure).mean(),
    }
    return {name: float(np.sqrt(variance)) if variance >= 0 else None for name, variance in variances.items()}


def consistency(used: pd.DataFrame) -> dict[str, float | None]:
    """What B and R assumed, and two ratios that are 1 if they were true. A plain series does not state σb."""
    value, variance, observation_variance = (
        used["value"] - used["bias"],
        used["background_error"] ** 2,
        used["error"] ** 2,
    )
    departure = value - used["background"]
    figures = {
        "assumed_observation": np.sqrt(observation_variance.mean()),
        "assumed_background": np.sqrt(variance.mean()),
        "variance_ratio": (departure**2 / (variance + observation_variance)).mean(),
        "chi_squared": (departure * (value - used["analysis"]) / observation_variance).mean(),  # dᵀ A⁻¹ d / n
    }
    return {name: float(figure) if np.isfinite(figure) else None for name, figure in figures.items()}


def suspects(table: pd.DataFrame) -> list[Suspect]:
    """The stations that are mostly rejected, or that stay on one side of both their neighbours and the background.

    The neighbours alone would also blame those next to a bad station, and the background alone a model's own bias.
    """
    believable = (table["value"] - table["bias"]).where(table["reason"].isin(CHECKED))
    departure = believable - table["background"]
    misfit = (believable - table["leave_one_out"]).fillna(departure)
    usual = robust_rms(misfit.dropna().to_numpy())
    columns = {"misfit": misfit, "departure": departure, "rejected": table["reason"].isin(FAILED)}
    stations = (
        pd.DataFrame(columns)
        .groupby(table["station"])
        .agg(
            reports=("rejected", "size"),
            rejected=("rejected", "sum"),
            count=("misfit", "count"),
            bias=("misfit", "median"),
            scatter=("misfit", "std"),
            departure=("departure", "median"),
        )
    )
    size = stations["bias"].abs()
    biased = (
        (stations["count"] >= LEAST_REPORTS)
        & (size > BIAS_IN_MISFITS * usual)
        & (size > BIAS_IN_STANDARD_ERRORS * stations["scatter"] / np.sqrt(stations["count"]))
        & (stations["departure"] * np.sign(stations["bias"]) > size / 2)
    )
    rejected = stations["rejected"] >= np.maximum(REJECTED_SHARE * stations["reports"], LEAST_REJECTIONS)
    suspect = stations[biased | rejected]
    return [
        {
            "station": station,
            "reason": "rejected" if rejected[station] else "biased",
            "reports": int(row["reports"]),
            "rejected": int(row["rejected"]),
            "bias": float(row["bias"]) if row["count"] else None,
        }
        for station, row in zip(suspect.index, suspect.to_dict("records"), strict=True)
    ]


def write_blacklist(figures: Figures, path: Path) -> None:
    """A table for `selection.blacklist`. Stations that are blacklisted already stay, since nothing clears them."""
    earlier = [{"station": station, "reason": "blacklisted"} for station in figures["blacklisted"]]
    columns = ["station", "reason", "reports", "rejected", "bias"]
    write_csv(pd.DataFrame([*figures["suspects"], *earlier], columns=columns), path)
