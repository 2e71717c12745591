"""The observations that belong to one analysis, and what to say if there are too few."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools
from oi_surface.errors import ConfigError, InputError, TooFewObservationsError
from oi_surface.limits import MAX_OBSERVATIONS
from oi_surface.method.identity import superseded
from oi_surface.method.stations import Kind, Stations
from oi_surface.times import format_time

_WIDEST_ZONE_MINUTES = 14 * 60  # no clock is further from UTC


def select(
    sources: Sequence[pd.DataFrame], time: datetime | None, window_minutes: float, trend: Sequence[str] = ()
) -> Stations:
    """One table of the observations within the time window.

    Parameters
    ----------
    sources
        The readers' tables, the preferred source first.
    time
        The analysis time. Without one, the observations must all be of one time.
    """
    current = [source.take(np.flatnonzero(_is_current(source, time, window_minutes))) for source in sources]
    if (count := sum(map(len, current))) > MAX_OBSERVATIONS:
        raise InputError(
            f"{count} observations are in the time window, which is over the limit of {MAX_OBSERVATIONS}; "
            "narrow `selection.window_minutes` or thin the files"
        )
    stations = Stations.joined(
        [Stations.from_table(table, trend, preference=n) for n, table in enumerate(current)]
    )
    if time is not None:
        stations = replace(
            stations, time=np.where(np.isnat(stations.time), np.datetime64(time, "s"), stations.time)
        )

    # A correction replaces its original even if it withdraws the value, so the empty rows go only after.
    revision = [table["revision"] if "revision" in table else np.zeros(len(table)) for table in current]
    stations = replace(stations, superseded=superseded(stations, np.concatenate([[], *revision])))
    return stations.take(~np.isnan(stations.value))


def only_time(sources: Sequence[pd.DataFrame], window_minutes: float) -> datetime | None:
    """The commonest time of observations that are all of one cycle, or None if they have no times."""
    times = pd.concat(
        [source["time"] if "time" in source else pd.Series([], dtype="M8[s]") for source in sources]
    ).dropna()
    _is_current(times.to_frame("time"), None, window_minutes)
    return times.mode().min().to_pydatetime() if len(times) else None


def in_window(times: np.ndarray, time: datetime, window_minutes: float) -> Bools:
    """Whether each time is within the window around the analysis time. An unknown time is."""
    window = timedelta(minutes=window_minutes)
    ticks = times.astype("M8[us]", copy=False).view(np.int64)  # integers are much quicker to compare
    first, last = np.array([time - window, time + window], "M8[us]").view(np.int64)
    return np.asarray((ticks >= first) & (ticks <= last) | (ticks == pd.NaT.value))


def require_enough(stations: Stations, variable: str, least: int) -> None:
    """Refuse to go on with fewer than `least` station observations."""
    rows = stations.measured | stations.used & (stations.kind == Kind.SUPER)
    read, counts = int(rows.sum()), Counter(stations.reason[rows & ~stations.used])
    used = read - counts.total()
    reasons = ", ".join(f"{count} {reason}" for reason, count in counts.most_common()) or "none"
    if used < least:
        raise TooFewObservationsError(
            f"{variable}: the number of usable observations is {used}, and `qc.min_observations` is {least} "
            f"(read {read}, not used: {reasons}); check the observation files"
        )


def near_misses(
    sources: Sequence[pd.DataFrame], stations: Stations, time: datetime | None, window_minutes: float
) -> dict[str, str]:
    """A hint for each source that has values near the analysis time, and none in the window: its clock may be wrong."""
    hints, heard = {}, set(pd.unique(stations.source))
    for table in (table for table in sources if {"source", "time", "value"} <= set(table)):
        if time is None or heard.issuperset(table["source"].unique()):
            continue
        near = table[in_window(table["time"].to_numpy(), time, _WIDEST_ZONE_MINUTES + window_minutes)]
        near = near[near["value"].notna() & ~near["source"].isin(heard)]
        for name, times in near.groupby("source", observed=True)["time"]:
            hints[str(name)] = (
                f"It has no observation within {window_minutes:g} minutes of {format_time(time)}, but "
                f"has some at {format_time(times.iloc[(times - time).abs().argmin()])}. If its hours are wrong, set "
                "`timezone`; `oi-analyse check` shows how they are read. If they are right, widen "
                "`selection.window_minutes`, or leave the source out at this hour."
            )
    return hints


def _is_current(source: pd.DataFrame, time: datetime | None, window_minutes: float) -> Bools:
    if "time" in source and len(source):
        if time is not None:
            return in_window(source["time"].to_numpy(), time, window_minutes)
        if source["time"].max() - source["time"].min() > timedelta(minutes=2 * window_minutes):
            raise ConfigError(
                "the observations have several times, and no background says which to analyse; give --time or `time`"
            )
    return np.ones(len(source), bool)


def why_none(sources: Sequence[pd.DataFrame], time: datetime | None, window_minutes: float) -> str:
    """Why `select` found no observation."""
    spans = [
        source["time"][source["value"].notna()] for source in sources if {"time", "value"} <= set(source)
    ]
    if time is None or not (spans := [times for times in spans if times.notna().any()]):
        return "the input has no value of the analysed variable"
    first, last = min(times.min() for times in spans), max(times.max() for times in spans)
    return (
        f"all {sum(map(len, spans))} are outside the time window of {window_minutes:g} minutes. "
        f"They run from {format_time(first)} to {format_time(last)}; "
        "check the time, `timezone` and `selection.window_minutes`"
    )
