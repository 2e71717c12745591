"""What the memory knows of the network as a whole: who usually reports at each hour, and how the sources compare."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.checks.common import JUDGED_SOURCE_SIZE
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.table import Columns, Memory, closest, nearest
from oi_surface.method.stations import Stations
from oi_surface.variables import Variable

_BITS = np.array([number.bit_count() for number in range(256)])
_KM_PER_M = 0.2  # two stations 500 m apart in height differ as much as two that are 100 km apart


def attendance(memory: Memory, stations: Stations) -> tuple[pd.DataFrame | None, Columns, dict[str, Any]]:
    """The stations that usually report at this hour of the day, and the memory's columns and notes after this cycle.

    The table has `station`, `source`, `lat`, `lon` and `silent`. It is None until a cycle has run at this hour,
    or three at other hours. In that case the stations that have never missed a cycle count as usual.
    """
    every, hour, places = memory.every, memory.time.hour, memory.places
    bits = np.frombuffer(bytes.fromhex("".join(every["hours"])), np.uint8).reshape(-1, 24).copy()
    cycles = list(memory.network.get("cycles", [0] * 24))
    reported, absent = np.ones(len(places), bool), np.arange(len(stations), len(places))
    if len(absent):
        reported[absent] = pd.Series(places.take(absent).keys()).isin(stations.keys())

    usual = None
    if cycles[hour] or sum(cycles) >= 3:
        often = _BITS[bits[:, hour]] > CONSTANTS.usual_share * cycles[hour]
        rows = often if cycles[hour] else _BITS[bits].sum(axis=1) == sum(cycles)
        columns = {name: every[name][rows] for name in ("station", "source", "lat", "lon")}
        usual = pd.DataFrame(columns | {"silent": ~reported[rows]})
    bits[:, hour], cycles[hour] = bits[:, hour] << 1 | reported, min(cycles[hour] + 1, 8)
    words = np.frombuffer(bits.tobytes().hex().encode(), "S48").astype(str).astype(object)
    return usual, {"hours": words}, {"cycles": cycles}


def jumped_sources(stations: Stations, mean_departure: Floats, variable: Variable) -> list[str]:
    """The sources whose departures have moved together, away from those of the other sources among them.

    Weather that the model missed moves all the stations of a region alike. So a source is compared only with
    stations that stand among its own, at a like height and on a like surface. Of two that have parted, one is at
    fault only if it moved clearly further from its mean departures. One that has moved closer was repaired.
    """
    rows = (
        stations.used & np.isfinite(mean_departure) & ~variable.is_none(stations.value, stations.background)
    )
    height, surface = _KM_PER_M * stations.altitude, 2 * CONSTANTS.neighbour_km * stations.land
    place = np.vstack([stations.xyz, height, surface])
    movements = _movements(stations, mean_departure, variable)

    def jump(own: Ints, others: Ints) -> float:
        if len(own) < JUDGED_SOURCE_SIZE or len(others) < JUDGED_SOURCE_SIZE // 2:
            return 0.0
        # This costs nothing, and is enough in nearly every cycle: a source that has not moved has not jumped.
        moved = [one for one in movements if abs(np.median(one.change[own])) > one.least / 2]
        pairs = (_pairs(place, own, others), _pairs(place, others, own)[::-1]) if moved else ()
        return max((one.jump(own, *pair) for one in moved for pair in pairs), default=0.0)

    found: list[str] = []
    while len(sources := stations.sources(rows)) > 1:
        every = np.flatnonzero(rows)
        size, name = max(
            (jump(own, np.setdiff1d(every, own, assume_unique=True)), name) for name, own in sources
        )
        if not size:
            break
        found.append(name)
        rows = rows & (stations.source != name)
    return found


class _Movement(NamedTuple):
    """One way in which the values of a source can jump."""

    change: Floats  # from what each station's mean departure leads one to expect
    departure: Floats
    least: float  # a smaller jump is none

    def jump(self, own: Ints, one: Ints, other: Ints) -> float:
        """How many times the limit the rows `one` of a source have moved from their neighbours, or 0 if less."""
        if (count := min(len(set(one)), len(set(other)))) < JUDGED_SOURCE_SIZE // 2:
            return 0.0
        shift = np.median(parted := self.change[one] - self.change[other])
        spread = 1.48 * np.median(np.abs(parted - shift))
        limit = max(self.least, spread * max(CONSTANTS.jump_size, 6 / np.sqrt(count)), 1e-9 * abs(shift))
        apart = np.median(self.departure[one] - self.departure[other])
        sizes = np.sign(shift) * np.array([shift, apart, 2 * np.median(self.change[own])])
        moved, others_moved = (abs(np.median(self.change[rows])) for rows in (one, other))
        has_jumped = sizes.min() > limit and moved > CONSTANTS.blame * others_moved
        return float(abs(shift) / limit) if has_jumped else 0.0


def _movements(stations: Stations, mean_departure: Floats, variable: Variable) -> list[_Movement]:
    """Any value can jump by an offset. An amount can also jump by a factor, as with a wrong unit or only zeros."""
    least = CONSTANTS.jump_size * variable.starting_values.get("sigma_o", 0.0)
    if variable.snowpack:  # its starting value is for a depth of 1 m
        least = CONSTANTS.jump_size * variable.defaults["errors"]["observation"]
    movements = [_Movement(stations.departure - mean_departure, stations.departure, least)]
    if variable.is_amount:
        value = (stations.background + stations.departure).clip(min=0)

        def relative(expected: Floats) -> Floats:
            total = value + expected.clip(min=0) + 2 * least  # so that a few centimetres are no large factor
            return np.divide(value - expected.clip(min=0), total, out=np.zeros(len(value)), where=total > 0)

        change, departure = relative(stations.background + mean_departure), relative(stations.background)
        movements.append(_Movement(change, departure, CONSTANTS.jump_share))
    return movements


def _pairs(place: Floats, some: Ints, others: Ints) -> tuple[Ints, Ints]:
    """Each of `some` with the nearest of the `others`. There are no pairs unless most stand among those others."""
    km, index = closest(place[:, some], place[:, others])
    spacing = nearest(place[:, others[index]], place[:, others], 5)[0][:, -1]
    among: Bools = km <= np.minimum(spacing, CONSTANTS.neighbour_km)
    among &= among.mean() > 0.5
    return some[among], others[index[among]]
