"""Station lists, which give a position and a name to observations that have only an id."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Ints
from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, some
from oi_surface.io.files.understood import listening, note
from oi_surface.io.stations.formats import open_list
from oi_surface.io.stations.reports import COVARIATE
from oi_surface.io.stations.table import doubts
from oi_surface.io.stations.table.header import positions
from oi_surface.io.stations.table.names import LIST_ROLES
from oi_surface.io.stations.table.sheet import ID_ROLES, Sheet
from oi_surface.io.stations.table.time_columns import Times, read_time_column
from oi_surface.places import is_placed, station_key

log = logging.getLogger(__name__)

_POSITION = ["lat", "lon", "elevation"]
_SAME_PLACE_DEGREES = 0.1


@dataclass(frozen=True)
class ListedStations:
    """A station list. A station that has moved has several entries."""

    path: Path
    entries: pd.DataFrame  # name, lat, lon, elevation, begin and end
    rows: dict[str, list[int]]  # the entries of each `station_key`
    named: set[str]  # the roles whose columns the config named

    @cached_property
    def periods(self) -> tuple[Ints, Ints]:
        """When each entry begins and ends, in seconds since 1970. An end without an hour includes its day."""
        begin, end = (self.entries[name].to_numpy("datetime64[s]") for name in ("begin", "end"))
        end = np.where(end == end.astype("datetime64[D]"), end + np.timedelta64(86399, "s"), end)
        return _seconds(begin, "0001"), _seconds(end, "9999")

    def disagree(self, rows: list[int]) -> bool:
        """Whether these entries are far apart, and have no dates that tell which is meant."""
        begin, end = (limit[rows] for limit in self.periods)
        spread = sum(np.ptp(self.entries[name].to_numpy()[rows]) for name in ("lat", "lon"))
        return bool(spread > _SAME_PLACE_DEGREES and np.ptp(begin) == np.ptp(end) == 0)

    def choose(self, rows: list[int], times: Times) -> Ints:
        """For each time, the entry among `rows` that is valid then, or else the nearest in time.

        Of several valid entries, the one that ends last is taken, and of those the one that begins last.
        """
        begin, end = (limit[rows] for limit in self.periods)
        order = np.lexsort((-begin, -end))
        seconds = _seconds(times, "9999")[:, None]
        distance = np.maximum(np.maximum(begin[order] - seconds, seconds - end[order]), 0)
        return np.array(rows)[order[distance.argmin(axis=1)]]


def _seconds(times: Times, otherwise: str) -> Ints:
    return np.where(np.isnat(times), np.datetime64(otherwise, "s"), times.astype("datetime64[s]")).view(int)


def read_sites(path: Path, covariates: Sequence[str] = ()) -> pd.DataFrame:
    """Read a station list as the places at which an analysis is wanted.

    Returns
    -------
    One row a site, in the order of the file, with station, name, lat, lon, elevation (m) and land_fraction.
    `station` is the id, or else the name, or else empty. A number that the file does not give is NaN.
    Those of the `covariates` that the file has follow.
    """
    try:
        entries = _entries(path, SourceConfig(), covariates, key="")[0]
    except NoDataError as error:  # there are no keys for a list of sites
        raise InputError(
            f"{str(error).rpartition('; ')[0]}; give a header such as name,lat,lon,elevation"
        ) from None
    if entries.empty:
        raise InputError(f"{path}: the list has no sites; give a row for each, with lat and lon")
    station = entries["station"]
    for other in ID_ROLES[1:]:
        station = station.mask(station == "", entries[other])
    station = station.map(lambda ids: ids.partition("|")[0])
    sites = entries.assign(station=station).astype({"station": str, "name": str})
    own = ["station", "name", *_POSITION, "land_fraction"]
    further = {
        name: sites[COVARIATE + name] for name in covariates if COVARIATE + name in sites and name not in own
    }
    return sites[own].assign(**further)


def read_stations(
    path: Path, source: SourceConfig, by_wmo: bool = False, covariates: Sequence[str] = ()
) -> ListedStations:
    """Read a station list, so that a station can be found by any of its ids or by its name.

    Parameters
    ----------
    source
        Its `station_columns` name the list's columns. So do those of its `columns` that the list has.
    by_wmo
        Whether the observations carry WMO numbers. A national id may equal another station's WMO number.
    """
    # A service that has no marks describes the observations alone.
    service = source.service if source.service and source.service.marks else None
    keys = SourceConfig(encoding=source.encoding, sheet=source.station_sheet).model_copy(
        update={"service": service}
    )
    shared = {role: theirs for role, theirs in source.columns.items() if role in LIST_ROLES}
    places = positions(shared)
    by_name = {role: theirs for role, theirs in shared.items() if role not in places}
    try:
        entries, sheet = _entries(
            path, keys.model_copy(update={"columns": by_name | source.station_columns}), covariates
        )
    except NoDataError:  # the positions may be for this list, if it has no header
        if "lat" not in places or "lon" not in places or source.station_columns:
            raise
        entries, sheet = _entries(path, keys.model_copy(update={"columns": shared}), covariates)
    for role, theirs in source.station_columns.items():
        if theirs and not sheet.was_named(role):
            raise sheet.lacks(
                f"{role}, which `station_columns` calls '{theirs}',", "correct `station_columns`"
            )
    if not any(role in sheet for role in ID_ROLES):
        raise sheet.lacks("the station", "rename it to station, or name it under `station_columns`")
    usable = is_placed(entries["lat"], entries["lon"])
    usable = usable & ((entries["lat"] != 0) | (entries["lon"] != 0))  # how some lists say "unknown"
    entries = entries[usable].reset_index(drop=True)
    lat, lon = entries["lat"].to_numpy(), entries["lon"].to_numpy()
    rows = {  # a name that distant stations share places nothing
        name: found
        for name, found in _rows_by_key(entries["name"]).items()
        if len(found) == 1 or np.ptp(lat[found]) + np.ptp(lon[found]) <= _SAME_PLACE_DEGREES
    }
    has_wmo = (entries["wmo"] != "").any()
    for kind in ("icao", "wigos", "wmo", *([] if by_wmo and has_wmo else ["station"])):  # the last one wins
        rows |= _rows_by_key(entries[kind])
    return ListedStations(path, entries, rows, {role for role in LIST_ROLES if sheet.was_named(role)})


def _rows_by_key(ids: pd.Series) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(ids.tolist()):
        for id_ in cell.split("|") if cell else ():  # OSCAR joins a station's ids with a bar
            rows.setdefault(station_key(id_.strip()), []).append(row)
    return rows


def _entries(
    path: Path, keys: SourceConfig, covariates: Sequence[str], key: str = "station_columns"
) -> tuple[pd.DataFrame, Sheet]:
    """Every row of a list: its ids of each kind, its position, and the period in which that holds."""
    sheet = open_list(path, keys)
    sheet.describe(key)
    if "lat" not in sheet or "lon" not in sheet:
        raise sheet.lacks("lat and lon", "rename them so, or name them under `station_columns`")
    entries = pd.DataFrame(
        {role: sheet.text(role) for role in ID_ROLES} | sheet.positions() | sheet.covariates(covariates)
    )
    doubts.refuse_odd_positions(sheet, entries["lat"].to_numpy(), entries["lon"].to_numpy(), key)
    doubts.warn_of_unnamed(sheet, "elevation", any_numbers=not covariates, has_keys=bool(key))
    entries["elevation"] = entries["elevation"].fillna(pd.Series(sheet.numbers("barometer_height")))
    if "station" in sheet and sheet.heading("station").name == "usaf":
        # ISD's own id is the USAF number and then the WBAN number. USAF is the WMO number and a 0, or 999999.
        entries["station"] = entries["station"].str.zfill(6)  # a spreadsheet drops the zeros
        usaf, wban = (
            entries["station"].replace(["999999", "000000"], ""),
            pd.Series(sheet.text("wban"), dtype=str),
        )
        entries["wmo"] = usaf.str[:5].where(usaf.str[5:] == "0", "")
        entries["station"] = (
            usaf + "|" + entries["station"] + wban.str.zfill(5).where(wban != "", "")
        ).str.lstrip("|")
    periods = {role: read_time_column(sheet, role) for role in ("begin", "end")}
    return entries.assign(land_fraction=sheet.land_fractions(), **periods), sheet


def place(
    table: pd.DataFrame,
    lists: Sequence[ListedStations],
    position: Sequence[float] | None,
    time: datetime | None = None,
) -> pd.DataFrame:
    """Fill in the positions, names and covariates that observations lack, from the first list that has their station.

    Parameters
    ----------
    position
        Latitude, longitude and optionally elevation, for the stations that no list has.
    time
        The time of observations that have none.
    """
    further = {name: None for one in lists for name in map(str, one.entries) if name.startswith(COVARIATE)}
    numbers = [*_POSITION, *further]
    own = table.reindex(columns=numbers).to_numpy(float, copy=True)
    own[~is_placed(own[:, 0], own[:, 1]), :2] = nan
    listed = np.tile((*(position or ()), *[nan] * len(numbers))[: len(numbers)], (len(table), 1))
    names = np.full(len(table), "", object)
    times = (table["time"].fillna(pd.Timestamp(time)) if time else table["time"]).to_numpy()
    table, whole_ids = _without_wban(table)
    for stations in reversed(lists):
        ids = table["station"]
        if whole_ids is not None:
            ids = whole_ids.where(whole_ids.str.casefold().isin(list(stations.rows)), ids)
        entries = _entry_of_each(ids, times, stations)
        found = entries >= 0
        if listening():
            text = f"{len(stations.entries)} entries; it has {ids[found].nunique()} of the {ids.nunique()} stations"
            note(stations.path, "station list", text, "stations")
        has = [column for column, name in enumerate(numbers) if name in stations.entries]
        listed[np.ix_(np.flatnonzero(found), np.array(has))] = stations.entries[
            [numbers[at] for at in has]
        ].to_numpy(float)[entries[found]]
        names[found] = stations.entries["name"].to_numpy(object)[entries[found]]
    own = np.where(np.isnan(own), listed, own)
    table = table.assign(**dict(zip(numbers, own.T, strict=True)))
    if "name" in table:
        given = table["name"].fillna("").to_numpy(object)
        names = np.where(given != "", given, names)
    if "name" in table or (lists and names.any()):
        table["name"] = pd.Series(names, table.index, dtype=str)
    return table


def _without_wban(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series | None]:
    """NOAA gives some USAF numbers to several stations. Their whole ids, with the WBAN number, tell them apart."""
    if "wban" not in table:
        return table, None
    usaf, wban = table["station"], table["wban"].fillna("")
    whole = usaf.mask(wban != "", usaf.str.zfill(6) + wban.str.zfill(5))
    is_shared = whole.groupby(usaf).transform("nunique") > 1
    return table.drop(columns="wban").assign(station=usaf.mask(is_shared, whole)), whole


def _entry_of_each(ids: pd.Series, times: Times, stations: ListedStations) -> Ints:
    """The row of the list for each observation, or −1."""
    codes, distinct = pd.factorize(ids)
    candidates = [stations.rows.get(station_key(id_), [-1]) for id_ in distinct.tolist()]
    entries = np.array([rows[0] for rows in candidates], int)[codes]
    moved = np.flatnonzero(np.array([len(rows) > 1 for rows in candidates], bool)[codes])
    for among in pd.Series(moved).groupby(codes[moved]).indices.values():
        own = moved[among]
        entries[own] = stations.choose(candidates[codes[own[0]]], times[own])
    if twice := [
        id_ for id_, rows in zip(distinct, candidates, strict=True) if rows[1:] and stations.disagree(rows)
    ]:
        log.warning(
            f"{stations.path}: the list has distant positions for {some(twice)}, and the first is used; remove the "
            "wrong ones, or give their periods in the columns valid_from and valid_to"
        )
    return entries
