"""Station lists, which place the reports that carry only an id or a name, and blacklists."""

import re
from collections.abc import Sequence
from contextlib import suppress
from math import nan
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config.schema import SourceConfig
from oi_surface.io.table.layout import split
from oi_surface.io.table.names import heading, plain
from oi_surface.io.table.numbers import parse_angle
from oi_surface.io.table.sheet import Sheet
from oi_surface.io.text import read_lines
from oi_surface.places import is_placed, station_key

Position = tuple[float, float, float]  # lat, lon, elevation
Stations = dict[str, Position]  # by `station_key`

_NOWHERE = (nan, nan, nan)
_NSD_LINE = re.compile(r"\d\d;\d{3};[^;]*;")


def read_stations(path: Path, encoding: str | None = None, by_wmo: bool = False) -> Stations:
    """A list's positions, under every id and name that tells one station from the others.

    A national id may equal another station's WMO number. With `by_wmo`, only the latter is taken.
    """
    lines = read_lines(path, encoding)
    if _NSD_LINE.match(lines[0]):
        return _read_nsd(lines)
    sheet = Sheet(lines, path, SourceConfig())
    wmo = [
        column.text for column in sheet.headings if column.role == "station" and column.name.startswith("wmo")
    ]
    if not wmo or sheet.heading("station").text in wmo:
        return _read_list(sheet)
    numbered = _read_list(Sheet(lines, path, SourceConfig(columns={"station": wmo[0]})))
    return numbered if by_wmo else numbered | _read_list(sheet)


def _read_list(sheet: Sheet) -> Stations:
    roles = [role for role in ("name", "icao", "wigos", "station") if role in sheet]
    if not roles or "lat" not in sheet or "lon" not in sheet:
        raise sheet.lacks("station, lat and lon", "a station list needs all three")
    places = sheet.positions()
    usable = is_placed(places["lat"], places["lon"])
    usable &= (places["lat"] != 0) | (places["lon"] != 0)  # how some lists say "unknown"
    # Where an id comes again, the entry that ends last wins, and of those the first.
    rows = np.flatnonzero(usable)[::-1]
    ends = np.array([end or "9" for end in sheet.text("end")[rows]], str)
    rows = rows[np.argsort(ends, kind="stable")]
    positions = list(zip(*(places[name][rows].tolist() for name in ("lat", "lon", "elevation")), strict=True))
    stations: Stations = {}
    for role in roles:
        ids = sheet.text(role)[rows].tolist()
        if role == "name":
            stations |= _unambiguous(ids, positions)
            continue
        stations |= zip(map(station_key, ids), positions, strict=True)
        if sheet.heading(role).name == "usaf":  # in isd-history.csv, the WMO number and a 0
            stations |= {id_[:5]: at for id_, at in zip(ids, positions, strict=True) if id_[5:] == "0"}
            stations.pop("999999", None)
    stations.pop("", None)
    return stations


def _read_nsd(lines: list[str]) -> Stations:
    """NOAA's nsd_bbsss.txt: block;number;ICAO;name;state;country;region;lat;lon;lat;lon;elevation;..."""
    entries = []
    for cells in (line.split(";") for line in lines):
        with suppress(ValueError, IndexError):
            lat, lon = parse_angle(cells[7].strip(), "NS"), parse_angle(cells[8].strip(), "EW")
            entries.append((cells[0] + cells[1], cells[2], cells[3], (lat, lon, float(cells[11] or nan))))
    stations = _unambiguous([entry[2] for entry in entries], [entry[3] for entry in entries])
    stations |= {station_key(icao): position for _, icao, _, position in entries if icao.isalnum()}
    return stations | {number: position for number, _, _, position in entries}


def _unambiguous(names: list[str], positions: Sequence[Position]) -> Stations:
    """Positions by name, without the names that stations far apart share."""
    found: Stations = {}
    shared = set()
    for name, position in zip(map(station_key, names), positions, strict=True):
        before = found.get(name, position)
        if abs(before[0] - position[0]) + abs(before[1] - position[1]) > 0.1:
            shared.add(name)
        found[name] = position
    return {name: position for name, position in found.items() if name not in shared}


def place(table: pd.DataFrame, lists: Sequence[Stations], position: Sequence[float] | None) -> pd.DataFrame:
    """Fill in what reports do not say of their place: from the first list that has them, else `position`."""
    own = table[["lat", "lon", "elevation"]].to_numpy(copy=True)
    unplaced = ~is_placed(own[:, 0], own[:, 1])
    own[unplaced, :2] = nan
    if lists or position:
        otherwise = (*position, nan)[:3] if position else _NOWHERE
        codes, ids = pd.factorize(table["station"])
        keys = map(station_key, ids.tolist())
        found = [next((listed[key] for listed in lists if key in listed), otherwise) for key in keys]
        own = np.where(np.isnan(own), np.reshape(found, (-1, 3))[codes], own)
    return table.assign(lat=own[:, 0], lon=own[:, 1], elevation=own[:, 2])


def read_blacklist(path: Path) -> list[str]:
    """Station ids: apart by lines, commas or spaces, with `#` comments, or a table's `station` column.

    A line of several words also counts as one id, since some stations go by their names.
    """
    lines = [line for text in read_lines(path) if (line := re.sub(r"(^|\s)#.*", "", text).strip())]
    separator = next((mark for mark in "\t;," if lines and mark in lines[0]), " ")
    roles = [heading(cell).role for cell in split(lines[0], separator)] if lines else []
    if "station" in roles and not any(plain(cell).isdigit() for cell in split(lines[0], separator)):
        column = roles.index("station")
        rows = [split(line, separator) if len(roles) > 1 else [line] for line in lines[1:]]
        ids = [row[column] for row in rows if column < len(row)]
    else:
        cells = [cell.strip() for line in lines for cell in re.split("[,;\t]", line.partition("#")[0])]
        named = [cell for cell in cells if " " in cell and not re.search(r"\d", cell)]
        ids = [word for cell in cells for word in cell.split()] + named
    return list(dict.fromkeys(filter(None, (id_.strip("\"' ") for id_ in ids))))
