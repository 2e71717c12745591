"""The memory as a table with a row for each station, and how its rows are matched with a cycle's observations."""

import json
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.errors import InputError
from oi_surface.method.identity import matching
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.reasons import CHECKED
from oi_surface.method.stations import Stations, filled
from oi_surface.solver.sphere import chord_km
from oi_surface.times import format_time

Columns = dict[str, NDArray[Any]]

FORMAT = 2

# The columns of a station's record, and their values for a new station.
RECORD: dict[str, Any] = {
    "observations": 0,
    "rejected": 0,
    "weight": 0.0,  # how many observations the means below are worth
    "misfit": 0.0,  # in the variable's unit
    "scatter": 0.0,  # around that misfit, in standard deviations as B and R give them
    "persistence": 0.0,  # the mean product of two scaled misfits in a row
    "offset": 0.0,  # as the sources that anchor the others see it
    "offset_weight": 0.0,
    "last_time": np.datetime64("NaT", "s"),
    "last_interval_hours": np.inf,
    "last_value": np.nan,
    "last_misfit": np.nan,
    "last_rejected": 0,
    "repeats": 0,  # how many times in a row the last value has come again
    "lowest": np.nan,  # the range of the analysis of the others during those repeats
    "highest": np.nan,
}
SINCE_FORMAT_2: dict[str, Any] = {
    "last_expected": 0.0,  # these five are what the last observation was judged by, for a cycle that sees it again
    "last_variance": 1.0,
    "last_margin": 0.0,
    "last_offset": 0.0,
    "last_change": np.nan,
    "last_passed": np.datetime64("NaT", "s"),  # the time of the last observation that passed the checks
    "own_offset": 0.0,  # the offset less what its source shares; the anchors have one too
    "mean_departure": np.nan,
    "last_departure": np.nan,  # as observed, or as carried
    "hours": "00" * 24,  # a byte for each hour of the day; its bits say who came in the last eight cycles
}
PLACE: dict[str, Any] = {"station": "", "lat": np.nan, "lon": np.nan, "elevation": np.nan}
PLACE_SINCE_FORMAT_2: dict[str, Any] = {"source": "", "land_fraction": np.nan, "own_error": np.nan}
OF_STATION = PLACE | RECORD | PLACE_SINCE_FORMAT_2 | SINCE_FORMAT_2
# `network` has in its first row what is known of the whole network, as JSON.
COLUMNS = (*OF_STATION, "network", "variable", "cycle", "format", "rows")


@dataclass(frozen=True, eq=False)
class Memory:
    """The records that one cycle starts from."""

    time: datetime
    record: Columns  # for each row of the cycle's stations
    absent: Columns  # of the stations that have no usable observation in this cycle
    network: dict[str, Any]
    observed: NDArray[np.datetime64]  # the time of each row

    @classmethod
    def recall(cls, table: pd.DataFrame | None, stations: Stations, time: datetime) -> "Memory":
        """Find each checked station's record in `table`, which is the memory of an earlier cycle, if there is one."""
        table = pd.DataFrame(columns=COLUMNS) if table is None or table.empty else table
        if len(table) and (cycle := table["cycle"].iloc[0]) > time:
            raise InputError(
                f"the memory is of {format_time(cycle)}, which is after the analysis time "
                f"{format_time(time)}; give the memory of an earlier cycle, and the full date in `memory.path`"
            )
        now = np.datetime64(time, "s")
        old = {name: table[name].to_numpy(_type(new)) for name, new in OF_STATION.items()}
        recent = hours_between(old["last_time"], now) < 24 * CONSTANTS.forgotten_days
        places = _places(old)
        row = _rows(stations, places)
        known = np.flatnonzero(row >= 0)
        absent = filled(recent, row[known], False)
        moved = chord_km(stations.xyz[:, known], places.xyz[:, row[known]]) > CONSTANTS.moved_km
        moved |= np.abs(stations.elevation[known] - places.elevation[row[known]]) > CONSTANTS.moved_m
        known = known[~moved & recent[row[known]]]

        record = {
            name: filled(np.full(len(stations), new, _type(new)), known, old[name][row[known]])
            for name, new in (RECORD | SINCE_FORMAT_2).items()
        }
        record |= {name: getattr(stations, name) for name in PLACE | PLACE_SINCE_FORMAT_2}
        record["own_error"] = np.where(np.isnan(own := stations.own_error), stations.source_error, own)
        network = json.loads(max(table["network"]) or "{}") if recent.any() else {}
        observed = np.where(np.isnat(stations.time), now, stations.time)
        memory = cls(time, record, {name: column[absent] for name, column in old.items()}, network, observed)
        for name in ("weight", "offset_weight"):
            record[name] = record[name] * np.exp(-memory.hours.clip(min=0) / (24 * CONSTANTS.fading_days))
        return memory

    @cached_property
    def hours(self) -> Floats:
        """Since each row's last observation, and infinite for a new station."""
        return np.nan_to_num(hours_between(self.record["last_time"], self.observed), nan=np.inf)

    @property
    def fresh(self) -> Bools:
        """The rows that no earlier cycle has counted."""
        return self.hours > 0

    @cached_property
    def every(self) -> Columns:
        """The records of this cycle's rows, followed by those of the absent stations."""
        return {name: np.concatenate([self.record[name], self.absent[name]]) for name in OF_STATION}

    @cached_property
    def places(self) -> Stations:
        """Where those are."""
        return _places(self.every)

    def table(self, stations: Stations, new: Columns, network: dict[str, Any], variable: str) -> pd.DataFrame:
        """The memory for the next cycle. A `new` column is of the checked `stations`, or as long as `every`."""
        columns = self.every | {key: np.append(one, self.every[key][len(one) :]) for key, one in new.items()}
        rows = np.append(stations.has_reason(*CHECKED), np.ones(len(self.absent["lat"]), bool)).nonzero()[0]
        rows = rows[np.lexsort([columns[name][rows] for name in ("last_value", "lon", "lat")])]
        notes = filled(np.full(len(rows), "", object), rows == rows[:1], json.dumps(self.network | network))
        table = pd.DataFrame({name: column[rows] for name, column in columns.items()} | {"network": notes})
        cycle = np.datetime64(self.time, "s")
        return table.assign(variable=variable, cycle=cycle, format=FORMAT, rows=len(rows))


def nearest(xyz: Floats, among: Floats, count: int) -> tuple[Floats, Ints]:
    """(points, count) the distances to the nearest columns of `among`, and their indices; fewer if there are fewer."""
    from scipy.spatial import KDTree

    order = np.lexsort(among)  # so that the order of the rows cannot decide between equal distances
    distance, index = KDTree(among[:, order].T).query(xyz.T, [*range(1, min(count, len(order)) + 1)])
    return np.asarray(distance), order[index]


def closest(xyz: Floats, among: Floats) -> tuple[Floats, Ints]:
    """The same for the one nearest column, as (points,)."""
    distance, index = nearest(xyz, among, 1)
    return distance[:, 0], index[:, 0]


def hours_between(start: Any, end: Any) -> Floats:
    """For times or arrays of times; NaN where one is missing."""
    return np.asarray((np.asarray(end, "M8[s]") - np.asarray(start, "M8[s]")) / np.timedelta64(1, "h"))


def _type(new: object) -> Any:
    return object if isinstance(new, str) else np.asarray(new).dtype


def _places(columns: Columns) -> Stations:
    return Stations.of(**{name: columns[name] for name in PLACE | PLACE_SINCE_FORMAT_2})


def _rows(stations: Stations, places: Stations) -> Ints:
    """The record of each row that will be checked, or −1. A new id takes that of a silent station in its place."""
    row = matching(stations.keys(), stations.xyz, places.keys(), places.xyz)
    new = np.flatnonzero(stations.has_reason(*CHECKED) & (row < 0))
    silent = np.setdiff1d(np.arange(len(places)), row)
    if len(new) and len(silent):
        km, index = closest(stations.xyz[:, new], places.xyz[:, silent])
        new, index = new[km <= CONSTANTS.renamed_km], index[km <= CONSTANTS.renamed_km]
        alone = np.bincount(index)[index] == 1  # of two new ids in one place, neither is known to be it
        row[new[alone]] = silent[index[alone]]
    return np.where(stations.has_reason(*CHECKED), row, -1)
