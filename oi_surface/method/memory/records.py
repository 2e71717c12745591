"""What earlier cycles have learnt of each station, and what the checks make of it.

A station's misfit is its value minus the analysis of all the others. The memory holds fading means of that misfit
and of its scatter. So the OI check can judge a station against its own record, and not against the network's.
"""

from dataclasses import dataclass
from functools import cached_property
from math import fsum

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.checks.common import Expectation
from oi_surface.method.identity import matching
from oi_surface.method.memory.carry import carried_share
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import Columns, Memory, hours_between
from oi_surface.method.reasons import FAILED, PASSED
from oi_surface.method.stations import Stations
from oi_surface.variables import Variable


@dataclass(frozen=True, eq=False)
class Records:
    """The records of one cycle's stations, which are given before the checks and without their offsets subtracted.

    An observation that an earlier cycle has counted is judged by the record as it was before that cycle.
    """

    memory: Memory
    stations: Stations
    variable: Variable
    has_offset: Bools  # the row is of a source in `memory.correct`
    carry: bool = False

    @cached_property
    def bias(self) -> Floats:
        """What to subtract from each value. A short record gives only a part of its offset."""
        record, weight = self.memory.record, self.memory.record["offset_weight"]
        offset = self._first("last_offset", record["offset"] * weight / (weight + CONSTANTS.offset_prior))
        return np.where(self.has_offset, 0 - self.variable.shift(self.stations.value, -offset), 0.0)

    @cached_property
    def change(self) -> Floats:
        """Each value minus the station's last, and NaN if that was rejected."""
        record = self.memory.record
        since = np.where(record["last_rejected"], np.nan, 0.0)
        return np.asarray(self.stations.value - record["last_value"] + self._first("last_change", since))

    @cached_property
    def interval_hours(self) -> Floats:
        """The time in which that change came."""
        hours = np.minimum(self.memory.hours, 24 * CONSTANTS.forgotten_days)
        return self._first("last_interval_hours", hours)

    @cached_property
    def _expected(self) -> Expectation:
        record, misfit, variance = self.memory.record, self._usual, self._variance
        last = np.nan_to_num(record["last_misfit"] - self.bias - misfit)
        margin, local = np.zeros(len(last)), 0.0
        if self.variable.snowpack:
            # Snow stays. So any misfit between the usual and the last one is as good as the usual.
            last = last.clip(-CONSTANTS.confirmed_snow_m, CONSTANTS.confirmed_snow_m)
            misfit, variance, margin = misfit + last / 2, np.maximum(variance, 1.0), np.abs(last) / 2
        else:
            # Misfits persist for some hours, so a sudden jump stands out more than its size alone says.
            weight = record["weight"] * self.stations.used
            share = fsum(weight * record["persistence"]) / max(fsum(weight * record["scatter"] ** 2), 1e-9)
            intervals = np.minimum(self.memory.hours, 1e6) / record["last_interval_hours"]
            kept = np.clip(share, 0, 0.9) ** np.maximum(intervals, 1)
            kept *= (weight > 0) & (record["last_rejected"] == 0)
            ratio = (1 - kept**2) * np.interp(weight, (0, 4), (1, CONSTANTS.learnt_tolerance))
            if self.carry:
                ratio = np.minimum(ratio, np.interp(weight, (0, 4), (1, CONSTANTS.carried_tolerance)))
            variance = variance * ratio
            misfit, local = misfit + kept * last, CONSTANTS.local_share * weight.any()
        misfit, variance = self._first("last_expected", misfit), self._first("last_variance", variance)
        return Expectation(misfit, variance, self._first("last_margin", margin), local)

    def expectation(self, unconfirmed: Bools) -> Expectation:
        """What the records say of this cycle's misfits. They say nothing in favour of the `unconfirmed` rows."""
        misfit, variance, margin, local = self._expected
        # A snow depth that is reported a second time confirms itself, or a lone station could never add a snowfall.
        misfit = np.where(unconfirmed, misfit.clip(-margin, margin), misfit)
        # For a report of no snow or rain, a misfit of 0 is always as good as the expected one.
        none = self.variable.is_amount & self.variable.is_none(self.stations.value)
        low, high = np.minimum(misfit - margin, 0), np.maximum(misfit + margin, 0)
        misfit, margin = np.where(none, (low + high) / 2, misfit), np.where(none, (high - low) / 2, margin)
        return Expectation(misfit, np.where(unconfirmed, 1.0, variance), margin, local)

    def stuck(self, sigma_o: float) -> Bools:
        """The rows that have kept one value for long, while the weather around them changed."""
        value, (low, high), record = self.stations.value, self.variable.steady_values, self.memory.record
        if self.variable.has_default_errors:
            sigma_o = self.variable.defaults["errors"]["observation"]
        least = CONSTANTS.stuck_repeats
        needed = sigma_o * CONSTANTS.stuck_change * np.interp(self._repeats, (least, 2 * least), (1, 0.5))
        steady = (value >= low) & (value <= high) | np.isin(value, self.variable.bounds)
        has_changed = record["highest"] - record["lowest"] > needed
        return np.asarray((self._repeats >= least) & has_changed & ~steady)

    def updated(
        self,
        checked: Stations,
        unconfirmed: Bools,
        left_out: Floats,
        left_out_error: Floats,
        offsets: tuple[Floats, Floats],
    ) -> Columns:
        """The records for the next cycle.

        Parameters
        ----------
        checked
            The stations after the checks.
        unconfirmed
            The rows that are far from the background with no neighbours to judge them. Their misfit is not learnt.
        left_out, left_out_error
            The analysis at each station without it, and the standard deviation of the station's misfit to that.
        offsets
            This cycle's estimates, as `measure_offsets` gives them.
        """
        old, value, failed = self.memory.record, checked.value, checked.has_reason(*FAILED)
        misfit, usual, repeats = value - left_out, self._usual + self.bias, self._repeats
        # A station's first misfits may be large and true, so they are clipped less.
        limit = CONSTANTS.clipped * np.sqrt(self._variance + 1 / (old["weight"] + 0.5))
        scaled = ((misfit - usual) / left_out_error).clip(-limit, limit)
        before = np.nan_to_num((old["last_misfit"] - usual) / left_out_error).clip(-limit, limit)
        telling = ~checked.has_reason("stuck") & ~self.variable.is_none(value, checked.background)
        reach = np.where(old["offset_weight"] > 0, 1, 2) * limit * left_out_error

        def faded(name: str, rows: Bools, **pairs: tuple[Floats, Floats]) -> Columns:
            weight = CONSTANTS.fading * old[name] + 1
            means = {
                key: np.where(rows, was + (new - was) / weight, was) for key, (was, new) in pairs.items()
            }
            return means | {name: np.where(rows, weight, old[name])}

        offset, own = offsets
        jumped, step = checked.has_reason("source"), self._lasting_jump(checked, offset)
        own = old["own_offset"] + np.nan_to_num(own - old["own_offset"]).clip(-reach, reach)
        new = faded(
            "weight",
            telling & ~unconfirmed & ~jumped,
            misfit=(old["misfit"], usual + scaled * left_out_error),
            own_offset=(old["own_offset"], own),
            scatter=(old["scatter"] ** 2, scaled**2),
            persistence=(old["persistence"], scaled * before),
        )
        new["misfit"], last = new["misfit"] + step, old["offset"] + step
        sample, learns = last + (offset - last).clip(-reach, reach), ~jumped | (step != 0)
        new |= faded("offset_weight", telling & np.isfinite(offset) & learns, offset=(last, sample))
        passed = np.where(checked.has_reason(*PASSED), self.memory.observed, old["last_passed"])
        # The earlier values of a stuck station were wrong too, and must not be carried.
        passed[checked.has_reason("stuck")] = "NaT"
        new |= {
            "scatter": np.sqrt(new["scatter"]),
            "observations": old["observations"] + 1,
            "rejected": old["rejected"] + failed,
            "last_time": self.memory.observed,
            "last_interval_hours": self.interval_hours,
            "last_value": value,
            "last_misfit": np.where(jumped, np.nan, misfit),
            "last_rejected": failed.astype(int),
            "repeats": repeats,
            "lowest": np.where(repeats > 0, np.fmin(old["lowest"], left_out), left_out),
            "highest": np.where(repeats > 0, np.fmax(old["highest"], left_out), left_out),
            "last_expected": self._expected.misfit,
            "last_variance": self._expected.variance_ratio,
            "last_margin": self._expected.margin,
            "last_offset": self.bias,
            "last_change": self.change,
            "last_passed": passed,
        }
        return {name: self._first(name, column) for name, column in new.items()}

    def _lasting_jump(self, checked: Stations, offset: Floats) -> Floats:
        """What each offset gains at once, if its source is corrected and is left out for the second time running."""
        old, step = self.memory.record, np.zeros(len(checked))
        was_left_out = (old["last_rejected"] > 0) & np.isnan(old["last_misfit"])
        for _, rows in checked.sources(checked.has_reason("source") & np.isfinite(offset)):
            if was_left_out[rows].mean() > 0.5:
                step[rows] = np.median((offset - old["offset"])[rows])
        return step

    def _first(self, name: str, values: Floats) -> Floats:
        """These values for a fresh observation, and those of its first cycle for one that is seen again."""
        return np.where(self.memory.fresh, values, self.memory.record[name])

    @property
    def _usual(self) -> Floats:
        record = self.memory.record
        weight = record["weight"]
        return np.asarray((record["misfit"] - self.bias) * weight / (weight + CONSTANTS.misfit_prior))

    @property
    def _variance(self) -> Floats:
        """Each station's scatter², drawn towards that of B and R while its record is short."""
        record, prior = self.memory.record, CONSTANTS.scatter_prior
        return np.asarray((record["weight"] * record["scatter"] ** 2 + prior) / (record["weight"] + prior))

    @property
    def _repeats(self) -> Ints:
        same = np.isclose(self.stations.value, self.memory.record["last_value"], rtol=1e-6, atol=0)
        return np.where(same, self.memory.record["repeats"] + self.memory.fresh, 0)


def usual_misfit(table: pd.DataFrame, sites: Stations, feedback: pd.DataFrame, carry: bool = False) -> Floats:
    """How much each site's station usually reads above the analysis, and NaN if the memory lacks the station.

    The record is of the misfit to the analysis without the station. If the station was used in the cycle of this
    `feedback`, the analysis has drawn towards it, and only the rest of that misfit remains. With `carry`, the
    analysis has it for a silent station too.
    """

    def at_sites(rows: pd.DataFrame, values: pd.Series | Floats) -> Floats:
        known = Stations.from_table(rows[["station", "lat", "lon"]])
        return np.append(np.asarray(values, float), np.nan)[
            matching(sites.keys(), sites.xyz, known.keys(), known.xyz, CONSTANTS.moved_km)
        ]

    usual = at_sites(table, table["misfit"] * table["weight"] / (table["weight"] + CONSTANTS.misfit_prior))
    used = feedback[(feedback["used"] == 1) & feedback["leave_one_out"].notna()]
    bias = np.nan_to_num(at_sites(used, used["bias"]))
    remaining = at_sites(used, (used["error"] / used["leave_one_out_error"]) ** 2)
    carried = carry * carried_share(hours_between(table["last_passed"], table["cycle"]))
    return bias + np.where(np.isnan(remaining), 1 - at_sites(table, carried), remaining) * (usual - bias)
