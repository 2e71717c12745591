"""`memory.carry`: the analysis keeps what silent stations said, fading.

The memory has each station's mean departure and its last one. From them it predicts this cycle's departure:

    m = a × mean + b × (last − mean)

The smooth part of the departures and each station's own part have their own a and b, which are fitted to the last
cycles. A silent station then takes part with the departure that it would most likely have sent,

    d̂ = m + K (d − m),

where K is the analysis of the stations that did report. This is the Kalman filter of departures whose covariance
is the product of one in space and one in time. With nobody silent, it changes nothing.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.settings import Settings
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import Columns, Memory, hours_between, nearest
from oi_surface.method.reasons import PASSED
from oi_surface.method.stations import Kind, Stations, filled
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.weights import Weights, solve

_PRIOR = np.array([[1.0, 0.0, 0.5], [0.0, 1.0, 0.25]])  # the equations of a and b before anything is known


class Rates(NamedTuple):
    """How much of a departure is left after one step."""

    equations: Floats  # (2, 2, 3): for the smooth and the own part, the fading normal equations of a and b
    step_hours: float
    steps: float  # since the departures were stored

    @classmethod
    def fitted(cls, memory: Memory, checked: Stations, covariance: Covariance) -> "Rates":
        """The stored rates, with this cycle's departures added if it comes about one step after the last."""
        hours = hours_since_stored(memory)
        equations = np.array(memory.network.get("equations", np.zeros((2, 2, 3))))
        # A longer step is taken for a missed cycle at first, but soon becomes the usual one.
        step = min(hours, 1.2 * memory.network.get("step_hours", np.inf))
        own = slice(len(checked))
        rows = np.flatnonzero(checked.has_reason(*PASSED) & memory.fresh & (fading(memory)[own] > 0))
        if len(rows) and hours == step:
            some = checked.take(rows)
            values = np.vstack([_predictors(memory)[:, rows], some.departure])
            smooth = _smooth(values, some.xyz, some.xyz)
            size = np.hypot(covariance.background_error(some), covariance.observation_error(some))
            parts = (np.array([smooth, values - smooth]) / size)[..., np.lexsort((some.value, *some.xyz))]
            equations = (1 - CONSTANTS.newest_share) * equations + parts[:, :2] @ parts.transpose(0, 2, 1)
        return cls(equations, step, hours / step if 0 < step < np.inf else 1.0)

    def predict(self, memory: Memory, known: Bools, xyz: Floats, row: Ints) -> Floats:
        """m at these places. `row` has the record of each, or −1; without a `known` one it has no own part."""
        equations = self.equations + _PRIOR
        kept = np.linalg.solve(equations[..., :2], equations[..., 2:])[..., 0].clip(0, 1) ** self.steps
        values = _predictors(memory)
        smooth = _smooth(values[:, known], memory.places.xyz[:, known], xyz)
        return np.asarray(
            kept[0] @ smooth + kept[1] @ np.where(known[row] & (row >= 0), values[:, row] - smooth, 0)
        )


def fading(memory: Memory) -> Floats:
    """For every record, the share that is carried."""
    share = carried_share(hours_between(memory.every["last_passed"], memory.time))
    return np.asarray(share * np.isfinite(memory.every["mean_departure"]))


def carried_share(hours: Floats) -> Floats:
    """1 at a station's last good observation, and 0 from `carried_days` on."""
    return np.asarray(np.nan_to_num(1 - (hours / 24 / CONSTANTS.carried_days) ** 2).clip(min=0) ** 2)


def with_silent(
    weights: Weights,
    rows: Stations,
    silent: Stations,
    record: Ints,
    memory: Memory,
    rates: Rates,
    settings: Settings,
) -> tuple[Weights, Floats]:
    """The weights with the `silent` stations among the observations, and d̂ for each of those.

    `rows` are those that the `weights` were solved for, and `record` has the silent stations' rows in `memory.every`.
    """
    covariance, share, used = weights.covariance, fading(memory), rows.take(rows.used)
    own = np.where(rows.measured, np.arange(len(rows)), -1)
    merged = rows.has_reason("superob")
    needed = rows.used | merged
    predicted = rates.predict(
        memory, share > 0, np.hstack([rows.xyz[:, needed], silent.xyz]), np.append(own[needed], record)
    )
    m_needed, m_silent = np.split(predicted, [needed.sum()])
    m = filled(np.zeros(len(rows)), needed, m_needed)
    if merged.any():  # a super-observation has the mean m of its stations
        group, precision = rows.group[merged], covariance.observation_error(rows)[merged] ** -2.0
        m[rows.kind == Kind.SUPER] = np.bincount(group, precision * m[merged]) / np.bincount(group, precision)
    of_used = replace(used, departure=np.where(rows.kind == Kind.RELATED, 0.0, m)[rows.used])
    k_d, k_m = (
        replace(one, thinnest_snow_m=0.0).at_stations(silent, with_error=False)[0]
        for one in (weights, solve(of_used, covariance, settings))
    )
    # Where neither the model nor today's stations have any snow or rain, nothing is added.
    there = silent.background + np.maximum(k_d, 0)
    departure = k_d + settings.variable.shift(there, share[record] * (m_silent - k_m))
    error = CONSTANTS.carried_error * covariance.observation_error(silent)
    everyone = Stations.joined([used, replace(silent, departure=departure, own_error=error)])
    carried = solve(everyone, covariance, settings).solution
    return replace(weights, carried=carried, carried_stations=len(silent)), departure


def stored_departures(memory: Memory, checked: Stations, carried: Floats) -> tuple[Columns, dict[str, Any]]:
    """The departures for the next cycle. `carried` is d̂ or NaN for every record. A rejected value is never stored."""
    passed = checked.has_reason(*PASSED)
    if not (rows := np.flatnonzero(passed & memory.fresh)).size:
        return {}, {}
    today, mean = filled(carried, rows, checked.departure[rows]), memory.every["mean_departure"]
    known, new = np.isfinite(mean), rows[np.isnan(mean[rows])]
    if len(new):  # a new station starts from the mean of its neighbours, so that all means are of one period
        xyz = memory.places.xyz
        mean = filled(
            mean, new, _smooth(mean[known], xyz[:, known], xyz[:, new]) if known.any() else today[new]
        )
    count = memory.network.get("stored_cycles", 0) + 1
    columns = {
        "mean_departure": mean + max(CONSTANTS.newest_share, 1 / count) * np.nan_to_num(today - mean),
        "last_departure": np.where(np.isnan(today), memory.every["last_departure"], today),
    }
    return columns, {"stored": str(np.datetime64(memory.time, "s")), "stored_cycles": count}


def hours_since_stored(memory: Memory) -> float:
    stored = memory.network.get("stored")
    return float(hours_between(stored, memory.time)) if stored else np.inf


def _predictors(memory: Memory) -> Floats:
    mean = memory.every["mean_departure"]
    return np.array([mean, memory.every["last_departure"] - mean])


def _smooth(values: Floats, among: Floats, xyz: Floats) -> Floats:
    """At each place of `xyz`, the mean of the `values` of the nearest stations."""
    return np.asarray(values[..., nearest(xyz, among, CONSTANTS.smoothing_stations)[1]].mean(axis=-1))
