"""What the memory knows of the network as a whole: who usually reports at each hour, and how the sources compare."""

from typing import Any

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
    stations that stand among its own, at a like height and on a like surface. Of two that have parted, the one that
    moved further from its mean departures is at fault. A source that has moved closer to the others was repaired.
    """
    rows = (
        stations.used & np.isfinite(mean_departure) & ~variable.is_none(stations.value, stations.background)
    )
    least = variable.defaults["errors"]["observation"] if variable.has_default_errors else 0.0
    height, surface = _KM_PER_M * stations.altitude, 2 * CONSTANTS.neighbour_km * stations.land
    place, change = np.vstack([stations.xyz, height, surface]), stations.departure - mean_departure

    def jump(own: Ints, others: Ints) -> float:
        if len(own) < JUDGED_SOURCE_SIZE or len(others) < JUDGED_SOURCE_SIZE // 2:
            return 0.0
        # This costs nothing, and is enough in nearly every cycle: a source that has not moved has not jumped.
        if abs(moved := np.median(change[own])) <= CONSTANTS.jump_size * least / 2:
            return 0.0
        for one, other in (_pairs(place, own, others), _pairs(place, others, own)[::-1]):
            if (count := min(len(set(one)), len(set(other)))) < JUDGED_SOURCE_SIZE // 2:
                continue
            shift = np.median(parted := change[one] - change[other])
            spread = 1.48 * np.median(np.abs(parted - shift))
            limit = max(CONSTANTS.jump_size * max(spread, least), 6 * spread / np.sqrt(count))
            apart = np.median(stations.departure[one] - stations.departure[other])
            sizes = np.sign(shift) * np.array([shift, apart, 2 * moved])
            if sizes.min() > limit and abs(np.median(change[one])) > abs(np.median(change[other])):
                return float(abs(shift))
        return 0.0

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


def _pairs(place: Floats, some: Ints, others: Ints) -> tuple[Ints, Ints]:
    """Each of `some` with the nearest of the `others`. There are no pairs unless most stand among those others."""
    km, index = closest(place[:, some], place[:, others])
    spacing = nearest(place[:, others[index]], place[:, others], 5)[0][:, -1]
    among: Bools = km <= np.minimum(spacing, CONSTANTS.neighbour_km)
    among &= among.mean() > 0.5
    return some[among], others[index[among]]
