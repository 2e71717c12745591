"""What earlier cycles have learnt of each station, and what the checks make of it.

A station's misfit is its value minus the analysis of all the others. The memory holds fading means of that misfit
and of its scatter. So the OI check can judge a station against its own record, and not against the network's.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.errors import InputError
from oi_surface.method.checks.check import Expectation
from oi_surface.method.identity import matching
from oi_surface.method.reasons import CHECKED, FAILED
from oi_surface.method.stations import Stations, station_keys
from oi_surface.solver.sphere import cartesian
from oi_surface.times import format_time
from oi_surface.variables import Variable

FORMAT = 1
FADING = 0.94  # what each new observation leaves of the older ones' weight
FADING_DAYS = 30.0  # the weight also falls to 1/e in this time
FORGOTTEN_DAYS = 60.0
MOVED_KM, MOVED_M = 2.0, 50.0  # a station that is further than this from its record starts afresh
CLIPPED = 1.6  # standard deviations: a larger misfit counts as this much, so errors do not spoil a record
NETWORK_WEIGHTS = (1.5, 13.0)  # how many observations the network's misfit (0) and scatter count for
LEARNT_TOLERANCE = 0.93  # a record of four observations makes the OI check this much stricter
LOCAL_SHARE = 0.5  # of the expected variance, which follows the misfits of the stations nearby
CONFIRMED_SNOW_M = 1.0  # a snow depth that is repeated is believed, up to this misfit
STUCK_REPEATS = 6  # the same value again this many times,
STUCK_CHANGE = (
    2.0,
    1.0,
)  # while the analysis of the others changed by the first × σo; the second after twice as many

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
COLUMNS = ("station", "lat", "lon", "elevation", *RECORD, "variable", "cycle", "format", "rows")
_TYPES: dict[str, Any] = {"station": object, "lat": float, "lon": float, "elevation": float}
_TYPES |= {name: np.asarray(new).dtype for name, new in RECORD.items()}
DECIMALS = 6  # as in the file, so that it makes no difference whether the memory went through one


@dataclass(frozen=True, eq=False)
class Memory:
    """The records of one cycle's stations. Each array has a value for each row of their table."""

    variable: Variable
    time: datetime
    record: dict[str, NDArray[Any]]
    absent: dict[
        str, NDArray[Any]
    ]  # the records of the stations that have no usable observation in this cycle
    hours: Floats  # since the last observation, and infinite for a new station

    @classmethod
    def recall(
        cls, table: pd.DataFrame | None, stations: Stations, variable: Variable, time: datetime
    ) -> "Memory":
        """Find each used station's record in `table`, which is the memory of an earlier cycle, if there is one."""
        table = pd.DataFrame(columns=COLUMNS) if table is None or table.empty else table
        if len(table) and (cycle := table["cycle"].iloc[0]) > time:
            raise InputError(
                f"the memory is of {format_time(cycle)}, which is after the analysis time "
                f"{format_time(time)}; give the memory of an earlier cycle, and the full date in `memory.path`"
            )
        old: dict[str, NDArray[Any]] = {name: table[name].to_numpy(dtype) for name, dtype in _TYPES.items()}
        keys, xyz = station_keys(old["station"], old["lat"], old["lon"]), cartesian(old["lat"], old["lon"])
        row = matching(stations.keys(), stations.xyz, keys, xyz)
        recent = np.datetime64(time, "s") - old["last_time"] < np.timedelta64(int(FORGOTTEN_DAYS * 24), "h")

        known = np.flatnonzero(stations.used & (row >= 0))
        absent = recent.copy()
        absent[row[known]] = False
        moved = np.linalg.norm(stations.xyz[:, known] - xyz[:, row[known]], axis=0) > MOVED_KM
        moved |= np.abs(stations.elevation[known] - old["elevation"][row[known]]) > MOVED_M
        known = known[~moved & recent[row[known]]]

        record = {name: np.full(len(stations), new) for name, new in RECORD.items()}
        for name, column in record.items():
            column[known] = old[name][row[known]]
        now = np.where(np.isnat(stations.time), np.datetime64(time, "s"), stations.time)
        hours = np.nan_to_num((now - record["last_time"]) / np.timedelta64(1, "h"), nan=np.inf)
        for name in ("weight", "offset_weight"):
            record[name] = record[name] * np.exp(-hours.clip(min=0) / (24 * FADING_DAYS))
        return cls(variable, time, record, {name: column[absent] for name, column in old.items()}, hours)

    def offsets(self) -> Floats:
        """What to subtract from each station of a corrected source. A short record gives only a part."""
        weight = self.record["offset_weight"]
        return self.record["offset"] * weight / (weight + 0.25)

    def expectation(self, bias: Floats) -> Expectation:
        """What the records say of this cycle's misfits, once `bias` has been subtracted from the values."""
        usual, variance = self._usual(bias), self._variance()
        last = np.nan_to_num(self.record["last_misfit"] - bias - usual)
        if self.variable.snowpack:
            # Snow stays. So any misfit between the usual and the last one is as good as the usual.
            last = last.clip(-CONFIRMED_SNOW_M, CONFIRMED_SNOW_M)
            return Expectation(usual + last / 2, np.maximum(variance, 1.0), np.abs(last) / 2, 0.0)

        # Misfits persist for some hours, so a sudden jump stands out more than its size alone says.
        weight, intervals = (
            self.record["weight"],
            np.minimum(self.hours, 1e6) / self.record["last_interval_hours"],
        )
        share = (weight @ self.record["persistence"]) / max(weight @ self.record["scatter"] ** 2, 1e-9)
        carried = (
            np.clip(share, 0, 0.9) ** np.maximum(intervals, 1)
            * (weight > 0)
            * (1 - self.record["last_rejected"])
        )
        strictness = np.interp(weight, (0, 4), (1, LEARNT_TOLERANCE))
        return Expectation(
            usual + carried * last,
            variance * (1 - carried**2) * strictness,
            np.zeros(len(usual)),
            LOCAL_SHARE * weight.any(),
        )

    def stuck(self, stations: Stations, sigma_o: float) -> Bools:
        """The rows that have kept one value for long, while the weather around them changed."""
        value, (low, high) = stations.value, self.variable.steady_values
        repeats = self._repeats(value)
        if self.variable.has_default_errors:
            sigma_o = self.variable.defaults["errors"]["observation"]
        needed = sigma_o * np.interp(repeats, (STUCK_REPEATS, 2 * STUCK_REPEATS), STUCK_CHANGE)
        steady = (value >= low) & (value <= high) | np.isin(value, self.variable.bounds)
        return (
            (repeats >= STUCK_REPEATS) & (self.record["highest"] - self.record["lowest"] > needed) & ~steady
        )

    def updated(
        self, stations: Stations, left_out: Floats, left_out_error: Floats, offset: Floats
    ) -> pd.DataFrame:
        """The memory for the next cycle.

        Parameters
        ----------
        stations
            The table that the memory was recalled for, after the checks.
        left_out, left_out_error
            The analysis at each station without it, and the standard deviation of the station's misfit to that.
        offset
            This cycle's estimate of the station's offset, and NaN if its source is not corrected.
        """
        old, value, failed = self.record, stations.value, stations.has_reason(*FAILED)
        misfit, usual = value - left_out, self._usual(stations.bias) + stations.bias
        # A station's first misfits may be large and true, so they are clipped less.
        limit = CLIPPED * np.sqrt(self._variance() + 1 / (old["weight"] + 0.5))
        scaled = ((misfit - usual) / left_out_error).clip(-limit, limit)
        before = np.nan_to_num((old["last_misfit"] - usual) / left_out_error).clip(-limit, limit)
        telling = ~stations.has_reason("stuck") & ~self.variable.is_none(value, stations.background)

        def faded(weight: Floats, rows: Bools, **samples: tuple[Floats, Floats]) -> dict[str, Floats]:
            share = 1 / (FADING * weight + 1)
            return {
                name: np.where(rows, mean + share * (new - mean), mean)
                for name, (mean, new) in samples.items()
            }

        new: dict[str, NDArray[Any]] = faded(
            old["weight"],
            telling,
            misfit=(old["misfit"], usual + scaled * left_out_error),
            scatter=(old["scatter"] ** 2, scaled**2),
            persistence=(old["persistence"], scaled * before),
        )
        measured = telling & np.isfinite(offset)
        reach = np.where(old["offset_weight"] > 0, 1, 2) * limit * left_out_error
        offset = old["offset"] + (offset - old["offset"]).clip(-reach, reach)
        new |= faded(old["offset_weight"], measured, offset=(old["offset"], offset))
        repeats = self._repeats(value)
        new |= {
            "scatter": np.sqrt(new["scatter"]),
            "observations": old["observations"] + 1,
            "rejected": old["rejected"] + failed,
            "weight": np.where(telling, FADING * old["weight"] + 1, old["weight"]),
            "offset_weight": np.where(measured, FADING * old["offset_weight"] + 1, old["offset_weight"]),
            "last_time": np.where(np.isnat(stations.time), np.datetime64(self.time, "s"), stations.time),
            "last_interval_hours": np.minimum(self.hours, 24 * FORGOTTEN_DAYS),
            "last_value": value,
            "last_misfit": misfit,
            "last_rejected": failed.astype(int),
            "repeats": repeats,
            "lowest": np.where(repeats > 0, np.fmin(old["lowest"], left_out), left_out),
            "highest": np.where(repeats > 0, np.fmax(old["highest"], left_out), left_out),
        }
        # An observation that the last cycle had too is not counted again.
        record = {name: np.where(self.hours > 0, new[name], old[name]) for name in RECORD}
        return self._table(stations, record, np.flatnonzero(stations.has_reason(*CHECKED)))

    def _usual(self, bias: Floats) -> Floats:
        weight = self.record["weight"]
        return (self.record["misfit"] - bias) * weight / (weight + NETWORK_WEIGHTS[0])

    def _variance(self) -> Floats:
        """Each station's scatter², drawn towards that of B and R while its record is short."""
        weight = self.record["weight"]
        return (weight * self.record["scatter"] ** 2 + NETWORK_WEIGHTS[1]) / (weight + NETWORK_WEIGHTS[1])

    def _repeats(self, value: Floats) -> Ints:
        same = np.round(value, DECIMALS) == self.record["last_value"]
        return np.where(same, self.record["repeats"] + (self.hours > 0), 0)

    def _table(self, stations: Stations, record: dict[str, NDArray[Any]], rows: Ints) -> pd.DataFrame:
        columns = {name: getattr(stations, name) for name in COLUMNS[:4]} | record
        for name, column in columns.items():
            column = np.concatenate([column[rows], self.absent[name]])
            columns[name] = column.round(DECIMALS) if column.dtype == float else column
        order = np.lexsort((columns["lon"], columns["lat"]))
        stamp = {"variable": self.variable.name, "cycle": np.datetime64(self.time, "s"), "format": FORMAT}
        ordered = {name: column[order] for name, column in columns.items()}
        ordered |= {
            name: np.full(len(order), value) for name, value in (stamp | {"rows": len(order)}).items()
        }
        return pd.DataFrame(ordered, copy=False)


def usual_misfit(table: pd.DataFrame, sites: Stations, feedback: pd.DataFrame) -> Floats:
    """How much each site's station usually reads above the analysis, and NaN if the memory lacks the station.

    The record is of the misfit to the analysis without the station. If the station was used in the cycle of this
    `feedback`, the analysis has drawn towards it, and only the rest of that misfit remains.
    """

    def at_sites(rows: pd.DataFrame, values: pd.Series) -> Floats:
        known = Stations.from_table(rows[["station", "lat", "lon"]])
        return np.append(values.to_numpy(float), np.nan)[
            matching(sites.keys(), sites.xyz, known.keys(), known.xyz, MOVED_KM)
        ]

    usual = at_sites(table, table["misfit"] * table["weight"] / (table["weight"] + NETWORK_WEIGHTS[0]))
    used = feedback[(feedback["used"] == 1) & feedback["leave_one_out"].notna()]
    bias = np.nan_to_num(at_sites(used, used["bias"]))
    remaining = np.nan_to_num(at_sites(used, (used["error"] / used["leave_one_out_error"]) ** 2), nan=1.0)
    return bias + remaining * (usual - bias)
