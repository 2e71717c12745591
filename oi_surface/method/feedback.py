"""The feedback table, which says what became of each observation, and the figures that sum up a cycle."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.method.analysis import StationAnalysis
from oi_surface.method.checks.common import REJECTED_FROM_FLAG
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import Kind, Stations
from oi_surface.times import format_time

FORMAT = 3  # of the analysis, feedback and summary files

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
KIND_COLUMNS = ("kind", "true_source")  # from format 3
TEXT_COLUMNS = ("source", "reason", "variable", "name", *KIND_COLUMNS, "made_with")
# These are there only if the cycle had such.
OPTIONAL_COLUMNS = (
    *("model_error", "lapse_rate", "superseded"),
    *("preference", "related", "error_share", "error_length_km", "has_background"),
)
KINDS = ("station", "pseudo-observation", "super-observation", "related")  # in the order of `Kind`
# What the column `source` says of these rows. In formats 1 and 2 it was the only sign of a row's kind.
_SOURCE_LABELS = {Kind.PSEUDO: "snow_cover", Kind.SUPER: "superob", Kind.RELATED: "related_"}
MEMBER_COLUMN = "member_"  # followed by the member's number, from 1
TREND_COLUMN = "trend_"  # followed by the name of a covariate
_MODEL_COLUMNS = ("model_value", "model_altitude", "model_land_fraction", "model_error", "lapse_rate")


def feedback_table(found: StationAnalysis, settings: Settings, time: datetime | None) -> pd.DataFrame:
    """The table of the feedback file."""
    stations, covariance = found.stations, found.weights.covariance
    own, estimates, common = (
        stations.kind != Kind.RELATED,
        found.estimates,
        covariance.common_errors(stations),
    )
    source = np.where(stations.kind == Kind.SUPER, _SOURCE_LABELS[Kind.SUPER], stations.source)
    source[~own] = [f"{_SOURCE_LABELS[Kind.RELATED]}{number}" for number in stations.related[~own]]
    computed = {
        "source": source,
        "error": covariance.observation_error(stations),
        "background": np.where(own, stations.background, stations.value - stations.bias - stations.departure),
        "analysis": np.where(own, estimates.analysis, np.nan),
        "leave_one_out": np.where(own, estimates.leave_one_out, np.nan),
        "leave_one_out_error": np.where(own, estimates.leave_one_out_error, np.nan),
        "background_error": np.where(
            np.isnan(stations.model_value), np.nan, covariance.background_error(stations)
        ),
        "used": stations.used.astype(int),
        "variable": np.where(own, settings.variable.name, stations.related_variable),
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
    columns |= {"kind": np.array(KINDS, object)[stations.kind], "true_source": stations.source}
    columns |= {
        name: getattr(stations, name) for name in ("preference", "related") if getattr(stations, name).any()
    }
    if common.share.any():
        columns |= {"error_share": common.share, "error_length_km": common.length_km}
    if settings.before_stations:
        made_with = "; ".join(f"{key}={value}" for key, value in settings.before_stations.items())
        columns["made_with"] = np.full(len(stations), made_with, object)
    if not settings.has_background:
        columns["has_background"] = np.zeros(len(stations), int)
    columns |= {
        TREND_COLUMN + name: row for name, row in zip(settings.trend, stations.covariates, strict=False)
    }
    texts = {name: pd.array(column, dtype=str) for name, column in columns.items() if column.dtype == object}
    return pd.DataFrame(columns | texts)


def stations_of(feedback: pd.DataFrame, trend: Sequence[str] = ()) -> Stations:
    """The rows of a feedback table as `add_model` gave them, so that they can be analysed again.

    The table needs the columns of format 2. Rows of related variables keep their own departures and errors.
    """
    feedback = upgraded(feedback)
    # A table of several cycles has empty columns for the members that this cycle lacked.
    members = [
        name for name in feedback.columns if name.startswith(MEMBER_COLUMN) and feedback[name].notna().any()
    ]
    stations = Stations.from_table(
        feedback.drop(columns="error").rename(columns={"own_error": "error"}),
        [TREND_COLUMN + name for name in trend],
        **{name: feedback[name].to_numpy(float) for name in _MODEL_COLUMNS if name in feedback},
        **{
            name: feedback[name].fillna(0)
            for name in ("superseded", "preference", "related")
            if name in feedback
        },
        kind=kinds(feedback),
        source=feedback["true_source"].to_numpy(object),
        inside=feedback["model_value"].notna() | (feedback["reason"] == "no_background"),
        perturbations=feedback[members].to_numpy(float).T,
    )
    return _as_related(stations, feedback, stations.related) if stations.related.any() else stations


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
        table = upgraded(table[~is_related(table)])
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
        kind=np.where(number > 0, Kind.RELATED, stations.kind),
        source=feedback["true_source"].to_numpy(object),
        **{
            name: np.where(number > 0, feedback[name].to_numpy(float), np.nan)
            for name in ("error_share", "error_length_km")
            if name in feedback
        },
        related_variable=feedback["variable"].to_numpy(object),
        related_error=sigma_b,
        own_error=np.where(number > 0, sigma_o, stations.own_error),
        bias=np.where(number > 0, bias, 0.0),
        departure=value - bias - background,
    )


def upgraded(feedback: pd.DataFrame) -> pd.DataFrame:
    """Feedback of any format, with the columns that say what each row is."""
    if "kind" in feedback and "true_source" in feedback:
        return feedback
    source = feedback["source"].astype(str)
    number = source.str.extract(rf"^{_SOURCE_LABELS[Kind.RELATED]}(\d+)$")[0].fillna("0").astype(int)
    kind = source.map({label: KINDS[kind] for kind, label in _SOURCE_LABELS.items() if kind != Kind.RELATED})
    kind = kind.astype(object).fillna(KINDS[Kind.STATION]).mask(number > 0, KINDS[Kind.RELATED])
    return feedback.assign(kind=kind, true_source=source, preference=pd.factorize(source)[0], related=number)


def kinds(feedback: pd.DataFrame) -> Ints:
    """The `Kind` of each row of a feedback table of any format."""
    codes, names = pd.factorize(upgraded(feedback)["kind"])
    return np.array([KINDS.index(name) if name in KINDS else 0 for name in (*names, "")], int)[codes]


def is_related(feedback: pd.DataFrame) -> Bools:
    """The rows that hold another variable."""
    return np.asarray(kinds(feedback) == Kind.RELATED)


def is_measured(feedback: pd.DataFrame) -> Bools:
    """The rows that a station measured of the analysed variable, unlike those that the analysis added."""
    return np.asarray(kinds(feedback) == Kind.STATION)


def summarise(feedback: pd.DataFrame) -> dict[str, Any]:
    """The counts and the scores of one cycle's feedback table.

    The plain RMSEs are over the used rows, less their offsets. Those that start with `all_` are over every station
    that reached the background check, with its value as it was observed. So they can be compared between settings.
    """
    kind, observed = kinds(feedback), feedback["value"].to_numpy(float)
    corrected = observed - np.asarray(feedback.get("bias", 0.0), float)  # format 1 has none
    reason, joined = np.asarray(feedback["reason"].values, object), feedback["used"].to_numpy() == 1
    own, pseudo, superob = kind != Kind.RELATED, kind == Kind.PSEUDO, kind == Kind.SUPER
    used, checked = joined & own, (kind == Kind.STATION) & np.isin(reason, np.array(CHECKED, object))

    def rmse(value: Floats, column: str, rows: Bools) -> float | None:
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
            f"{name}_rmse": rmse(corrected, name, used & ~pseudo)
            for name in ("background", "analysis", "leave_one_out")
        },
        "checked": int(checked.sum()),
        **{f"all_{name}_rmse": rmse(observed, name, checked) for name in ("background", "leave_one_out")},
        "related_observations": int((joined & ~own).sum()),
    }


def fingerprint(summary: dict[str, Any]) -> dict[str, Any]:
    """The analysis file's attributes by which its feedback can be told from that of another run."""
    return {"observations_used": np.int32(summary["used"]), "analysis_rmse": summary["analysis_rmse"] or 0.0}
