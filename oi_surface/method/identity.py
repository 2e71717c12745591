"""Which observations are of the same station. Duplicates, station lists in a config and the memory share this rule.

Two observations are of one station if their ids have the same `places.station_key`, so that 02974, 2974 and
0-20000-0-02974 are one id, and if they are near each other. But one source spells a station in one way: if it has
both 02974 and 2974, they are two stations.
"""

import re
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.stations import Stations, Texts
from oi_surface.places import WMO_WIGOS_PREFIX, station_key
from oi_surface.solver.sphere import chord_km

NAMESAKE_KM = 25.0  # two lists may place one station this far apart; further away it is another with its id


def same_station(stations: Stations) -> Ints:
    """For each row, the first row of its station."""
    keys = stations.keys()
    first = _first_with_same(keys)
    if (first == np.arange(len(first))).all():
        return first
    far = chord_km(stations.xyz, stations.xyz[:, first]) > NAMESAKE_KM
    spelling = _spelling(stations.station)
    other = (stations.source == stations.source[first]) & (spelling != spelling[first])
    return _first_with_same(first, np.where(far, _place(stations), -(2**60)), np.where(other, spelling, ""))


def matching(keys: Texts, xyz: Floats, other_keys: Texts, other_xyz: Floats, km: float = NAMESAKE_KM) -> Ints:
    """For each station of one table, the row of another with the same key within `km`, or −1."""
    codes = pd.factorize(np.concatenate([keys, other_keys]))[0]
    own, other = codes[: len(keys)], codes[len(keys) :]
    order = np.argsort(other, kind="stable")
    start, stop = (np.searchsorted(other[order], own, side) for side in ("left", "right"))
    found, nearest = np.full(len(keys), -1), np.full(len(keys), km)
    for namesake in range((stop - start).max(initial=0)):
        rows = np.flatnonzero(start + namesake < stop)
        candidate = order[start[rows] + namesake]
        distance = chord_km(xyz[:, rows], other_xyz[:, candidate])
        nearer = distance < nearest[rows]
        found[rows[nearer]], nearest[rows[nearer]] = candidate[nearer], distance[nearer]
    return found


def is_listed(stations: Stations, ids: Collection[str]) -> Bools:
    """The rows of the stations that a list of ids names, such as the blacklist.

    An id covers its station's sensors too: MET Norway's SN18700:1 is at SN18700. If a station has the id just as
    the list spells it, that station is meant, and no other with the same key.
    """
    wanted = {station_key(one) for one in ids} - {""}
    if not wanted:
        return np.zeros(len(stations), bool)
    keys = stations.keys()
    listed = np.array([key in wanted or re.sub(r":\d+$", "", key) in wanted for key in keys], bool)
    rows = np.flatnonzero(listed)
    exact = rows[np.isin(_spelling(stations.station[rows]), _spelling(ids))]
    namesakes = rows[np.isin(keys[rows], keys[exact])]
    namesakes = np.append(exact, np.setdiff1d(namesakes, exact))
    listed[namesakes] = same_station(stations.take(namesakes)) < len(exact)
    return listed


def superseded(stations: Stations, revision: Floats) -> Bools:
    """The rows that a correction for the same station and time replaces. `revision` counts the corrections."""
    if not (revision > 0).any():
        return np.zeros(len(stations), bool)
    latest = (
        pd.Series(revision)
        .groupby(_first_with_same(_spelling(stations.station), stations.time))
        .transform("max")
    )
    return np.asarray((revision < latest.to_numpy()) & (stations.station != ""))


def reject_duplicates(stations: Stations, time: datetime | None, scale: float) -> Stations:
    """Keep one observation a station, since a station counted twice would pull the analysis too hard.

    The one from the earliest source is kept, and of those the nearest to the analysis time. Values are
    the same if they agree to a thousandth of the `scale`.
    """
    source, rows = pd.factorize(stations.source)[0], np.flatnonzero(stations.used)
    reference = np.fmin.reduce(stations.time, initial="NaT") if time is None else np.datetime64(time)
    seconds = np.nan_to_num((stations.time - reference) / np.timedelta64(1, "s"))
    rows = rows[np.lexsort((seconds[rows], np.abs(seconds[rows]), source[rows]))]  # the preferred first
    ordered, source, seconds, own = stations.take(rows), source[rows], seconds[rows], np.arange(len(rows))
    named, first = ordered.station != "", same_station(ordered)

    # Without an id, two values at one place and time are two stations, unless they are the very same.
    repeated = (first != own) & (named | (seconds != seconds[first]))
    if not named.all():
        repeated |= ~named & (_first_with_same(ordered.lat, ordered.lon, seconds, ordered.value) != own)
    if seconds.any():  # A ship keeps its id while it moves.
        repeated |= named & (seconds != seconds[_first_with_same(ordered.station, source)])
    if source.any():  # Another source may have the very same observation under another id.
        repeated |= (
            source != source[_first_with_same(_place(ordered), seconds, (ordered.value / scale).round(3))]
        )
    return stations.reject(rows[repeated], "duplicate")


def _spelling(ids: Iterable[str]) -> Texts:
    return np.array([one.removeprefix(WMO_WIGOS_PREFIX) for one in ids], object)


def _place(stations: Stations) -> Floats:
    """One number for each position, to about 100 m."""
    return np.round(stations.lat * 1000) * 360_001 + np.round(stations.lon % 360 * 1000)


def _first_with_same(*keys: NDArray[Any]) -> Ints:
    """For each row, the first row that has the same keys."""
    group = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        group = pd.factorize(group * (len(key) + 1) + pd.factorize(key)[0])[0]
    return np.unique(group, return_index=True)[1][group]
