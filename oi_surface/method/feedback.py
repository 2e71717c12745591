"""The feedback table, which says what became of each observation, and the figures that sum up a cycle."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools
from oi_surface.errors import InputError
from oi_surface.method.analysis import StationAnalysis
from oi_surface.method.checks.tolerances import REJECTED_FROM_FLAG
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import COVER_SOURCE, RELATED_SOURCE, SUPEROB_SOURCE, Stations
from oi_surface.times import format_time

FORMAT = 2  # of the analysis, feedback and summary files

FORMAT_1_COLUMNS = (
    *(
        "station",
        "time",
        "lat",
        "lon",
        "elevation",
        "land_fraction",
        "source",
        "value",
        "error",
        "background",
    ),
    *("analysis", "leave_one_out", "gross_flag", "background_flag", "oi_flag", "used", "reason"),
)
COLUMNS = (
    *FORMAT_1_COLUMNS,
    *(
        "variable",
        "cycle",
        "name",
        "model_value",
        "model_altitude",
        "background_error",
        "leave_one_out_error",
    ),
    *("bias", "model_land_fraction", "own_error", "format"),
)
OPTIONAL_COLUMNS = ("model_error", "lapse_rate", "superseded")  # there only if the cycle had such
MEMBER_COLUMN = "member_"  # followed by the member's number, from 1
_MODEL_COLUMNS = ("model_value", "model_altitude", "model_land_fraction", "model_error", "lapse_rate")


def feedback_table(found: StationAnalysis, variable: str, time: datetime | None) -> pd.DataFrame:
    """The table of the feedback file."""
    stations, covariance = found.stations, found.weights.covariance
    own = stations.related == 0
    computed = {
        "error": covariance.observation_error(stations),
        "background": np.where(own, stations.background, stations.value - stations.bias - stations.departure),
        "analysis": np.where(own, found.analysis, np.nan),
        "leave_one_out": np.where(own, found.leave_one_out, np.nan),
        "leave_one_out_error": np.where(own, found.leave_one_out_error, np.nan),
        "background_error": np.where(
            np.isnan(stations.model_value), np.nan, covariance.background_error(stations)
        ),
        "used": stations.used.astype(int),
        "variable": np.where(own, variable, stations.related_variable),
        "cycle": np.full(len(stations), time, "M8[s]"),
        "format": np.full(len(stations), FORMAT),
    }
    columns = {name: computed[name] if name in computed else getattr(stations, name) for name in COLUMNS}
    columns |= {
        name: getattr(stations, name)
        for name in OPTIONAL_COLUMNS[:2]
        if np.isfinite(getattr(stations, name)).any()
    }
    if stations.superseded.any():
        columns["superseded"] = stations.superseded.astype(int)
    columns |= {f"{MEMBER_COLUMN}{number}": row for number, row in enumerate(stations.perturbations, start=1)}
    texts = {name: pd.array(column, dtype=str) for name, column in columns.items() if column.dtype == object}
    return pd.DataFrame(columns | texts)


def stations_of(feedback: pd.DataFrame) -> Stations:
    """The rows of a feedback table as `add_model` gave them, so that they can be analysed again.

    The table needs the columns of format 2. Rows of related variables keep their own departures and errors.
    """
    source = feedback["source"].to_numpy(object)
    related = np.array(
        [
            int(name.removeprefix(RELATED_SOURCE)) if one else 0
            for name, one in zip(source, is_related(feedback), strict=True)
        ],
        int,
    )
    members = [name for name in feedback.columns if name.startswith(MEMBER_COLUMN)]
    stations = Stations.from_table(
        feedback.drop(columns="error").rename(columns={"own_error": "error"}),
        **{name: feedback[name].to_numpy(float) for name in _MODEL_COLUMNS if name in feedback},
        superseded=feedback["superseded"].to_numpy() == 1 if "superseded" in feedback else False,
        inside=feedback["model_value"].notna() | (feedback["reason"] == "no_background"),
        perturbations=feedback[members].to_numpy(float).T,
    )
    return _as_related(stations, feedback, related) if related.any() else stations


def related_stations(tables: Sequence[pd.DataFrame], variable: str, time: datetime | None) -> list[Stations]:
    """The used rows of other variables' feedback, which must be of this cycle. There is a table for each entry."""
    found: list[Stations] = []
    seen: set[str] = set()
    for number, table in enumerate(tables, start=1):
        origin = table.attrs.get("source", f"`related`, entry {number}")
        if absent := [name for name in COLUMNS if name not in table]:
            raise InputError(
                f"{origin}: `related` needs feedback with the column `{absent[0]}`; make that cycle again"
            )
        table = table[~is_related(table)]
        if (table["variable"] == variable).any():
            raise InputError(
                f"{origin}: this is feedback of {variable} itself, and `related` takes another variable's"
            )
        if twice := seen & set(table["variable"]):
            raise InputError(
                f"{origin}: `related` has {min(twice)} twice, so it would count double; give it once"
            )
        seen |= set(table["variable"])
        if time is not None and len(
            others := table["cycle"][table["cycle"].notna() & (table["cycle"] != time)]
        ):
            raise InputError(
                f"{origin}: this feedback is of the cycle {format_time(others.iloc[0])}, and the analysis is of "
                f"{format_time(time)}; put the time in the path of `related`, or analyse that variable first"
            )
        table = table[table["used"] == 1]
        found.append(_as_related(Stations.from_table(table), table, number))
    return found


def _as_related(stations: Stations, feedback: pd.DataFrame, number: Any) -> Stations:
    """Give the stations of a feedback table the number of their entry under `related`; 0 leaves a row as it is."""
    number = np.broadcast_to(number, len(stations))
    value, bias, background, sigma_b, sigma_o = (
        feedback[name].to_numpy(float)
        for name in ("value", "bias", "background", "background_error", "error")
    )
    return replace(
        stations,
        related=number,
        source=np.where(number > 0, [f"{RELATED_SOURCE}{one}" for one in number], stations.source).astype(
            object
        ),
        related_variable=feedback["variable"].to_numpy(object),
        related_error=sigma_b,
        own_error=np.where(number > 0, sigma_o, stations.own_error),
        bias=np.where(number > 0, bias, 0.0),
        departure=value - bias - background,
    )


def is_related(feedback: pd.DataFrame) -> Bools:
    """The rows that hold another variable."""
    sources = [
        name
        for name in feedback["source"].unique()
        if name.removeprefix(RELATED_SOURCE).isdecimal() and name.startswith(RELATED_SOURCE)
    ]
    return feedback["source"].isin(sources).to_numpy() if sources else np.zeros(len(feedback), bool)


def is_measured(feedback: pd.DataFrame) -> Bools:
    """The rows that a station measured of the analysed variable, unlike those that the analysis added."""
    return ~(feedback["source"].isin([COVER_SOURCE, SUPEROB_SOURCE]).to_numpy() | is_related(feedback))


def summarise(feedback: pd.DataFrame) -> dict[str, Any]:
    """The counts and the scores of one cycle's feedback table.

    The plain RMSEs are over the used rows. Those that start with `all_` are over every station that reached the
    background check, whether it was rejected or not, and so they can be compared between settings.
    The offset that earlier cycles have learnt of a station is part of what is expected of it, so it is no misfit.
    """
    own, value = ~is_related(feedback), feedback["value"].to_numpy(float)
    if "bias" in feedback:  # format 1 has none
        value = value - feedback["bias"].to_numpy(float)
    source, reason = (np.asarray(feedback[name].values, object) for name in ("source", "reason"))
    joined = feedback["used"].to_numpy() == 1
    used, pseudo, superob = joined & own, source == COVER_SOURCE, source == SUPEROB_SOURCE
    checked = own & ~pseudo & ~superob & np.isin(reason, np.array(CHECKED, object))

    def rmse(column: str, rows: Bools) -> float | None:
        misfit = (value - feedback[column].to_numpy(float))[rows]
        squares = np.sort(misfit**2)  # so that the order of the rows changes no bit of the sum
        return float(np.sqrt(np.mean(squares))) if np.isfinite(misfit).any() else None

    return {
        "read": int(own.sum()),
        "used": int(used.sum()),
        "rejected": dict(Counter(reason[own & ~used]).most_common()),
        "reprieved": int((feedback["background_flag"].to_numpy()[used] >= REJECTED_FROM_FLAG).sum()),
        "pseudo_observations": int((used & pseudo).sum()),
        "super_observations": int(superob.sum()),
        **{
            f"{name}_rmse": rmse(name, used & ~pseudo) for name in ("background", "analysis", "leave_one_out")
        },
        "checked": int(checked.sum()),
        **{f"all_{name}_rmse": rmse(name, checked) for name in ("background", "leave_one_out")},
        "related_observations": int((joined & ~own).sum()),
    }


def fingerprint(summary: dict[str, Any]) -> dict[str, Any]:
    """The analysis file's attributes by which its feedback can be told from that of another run."""
    return {"observations_used": np.int32(summary["used"]), "analysis_rmse": summary["analysis_rmse"] or 0.0}
