"""JSON and GeoJSON whose records are the rows of a table: a list of them, nested lists, or one on each line."""

import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError, decode, read_bytes, refuse_large
from oi_surface.io.stations.delimited import table_format
from oi_surface.io.stations.table.frame_sheet import CELL_BYTES, FrameSheet, without_flat_z
from oi_surface.io.stations.table.names import heading
from oi_surface.io.stations.table.sheet import ID_ROLES, Sheet

Record = dict[str, Any]
RoleOf = Callable[[str], str | None]

# Objects whose name says nothing of their members, unlike `soil` in {"soil": {"temperature": 3}}
_WRAPPER = re.compile(
    "(?i)properties|attributes|fields|data|values|main|observations?|measurements?|station|site|meta(data)?|location|position"
)
_DEGREES = re.compile(
    r"CRS:?84|\b(4326|4258|4269|4283|4979)\b"
)  # names of systems in which a point is lon, lat
_MOST_NESTED_LISTS = 6
_NEXT_VALUE = re.compile(r"\S")
_COMMENT = re.compile(r"(?m)^[ \t]*(//|#|```).*")


def recognises(head: bytes) -> bool:
    return "".join(_COMMENT.sub("", decode(head[:4096])).split())[:2] in ('{"', "{}", "[{", "[]")


def load_json(path: Path, encoding: str | None) -> Any:
    """The file's content. Values that follow one another, as in JSON lines, give a list."""
    text = _COMMENT.sub("", decode(read_bytes(path), encoding))
    values, end, decoder = [], 0, json.JSONDecoder()
    try:
        while start := _NEXT_VALUE.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); correct it there, or fetch it again") from None
    if not values:
        raise NoDataError(f"{path}: the file is empty; make it again")
    return values[0] if len(values) == 1 else values


def open_json(path: Path, source: SourceConfig, numbers: Sequence[str], wanted: Collection[str]) -> Sheet:
    content, columns = load_json(path, source.encoding), {name: name for name in numbers} | source.columns
    role_of = cache(lambda name: heading(name, columns).role)
    if isinstance(content, dict) and (crs := content.get("crs")) and not _DEGREES.search(str(crs)):
        raise InputError(
            f"{path}: the points are not in degrees, as `crs` says; save the file in WGS 84 (EPSG:4326)"
        )
    rows, names = [], dict[str, None]()
    try:
        for record in _records(content, role_of):
            for row in _rows(record, role_of, wanted, depth=int(record is not content)):
                rows.append(row)
                names |= dict.fromkeys(row)
                refuse_large(path, len(rows) * len(names) * CELL_BYTES * 4)  # each is in a record too
    except RecursionError:
        rows = []
    if not rows and isinstance(content, dict) and [] in (content.get("features"), content.get("data")):
        names = dict.fromkeys(("lat", "lon", "value"))  # a server's answer when it has no observations
    elif not any(rows):
        raise NoDataError(
            f'{path}: this JSON holds no records; give a list such as [{{"lat": 60, "lon": 25, "t2m": 270}}]'
        )
    frame = pd.DataFrame(rows, columns=pd.Index(list(names), dtype=object), dtype=object)
    # A value that is null has no unit, and would make a second column.
    bare = {name.partition(" (")[0] for name in names if " (" in name}
    frame = frame.drop(columns=[name for name in bare if name in frame and frame[name].isna().all()])
    return FrameSheet(
        without_flat_z(frame) if isinstance(content, dict) and "features" in content else frame,
        path,
        source,
        numbers,
    )


def _records(content: Any, role_of: RoleOf) -> list[Record]:
    """The outermost records. pandas also writes a table as an object of its columns, or of its rows."""
    if isinstance(content, list):
        return [record for record in content if isinstance(record, dict)]
    if not isinstance(content, dict):
        return []
    if content.keys() == {"columns", "index", "data"}:
        with suppress(TypeError, ValueError):
            rows = (dict(zip(map(str, content["columns"]), row, strict=True)) for row in content["data"])
            return [_time_in(key) | row for key, row in zip(content["index"], rows, strict=True)]
    parts: list[Any] = [
        {str(at): cell for at, cell in enumerate(part)} if isinstance(part, list) else part
        for part in content.values()
    ]
    is_even = parts and all(
        part and isinstance(part, dict) and part.keys() == parts[0].keys() for part in parts
    )
    if not is_even or any(isinstance(cell, dict | list) for part in parts for cell in part.values()):
        return [content]
    if sum(role_of(name) is not None for name in content) > 1:
        return [
            _time_in(key) | dict(zip(content, (part[key] for part in parts), strict=True)) for key in parts[0]
        ]
    if all(map(_time_in, content)):
        return [_time_in(key) | part for key, part in zip(content, parts, strict=True)]
    if next(iter(content)) == "0" or any(role_of(name) in ID_ROLES for name in parts[0]):
        return parts
    return [{"id": key, **part} for key, part in zip(content, parts, strict=True)]


def _time_in(key: object) -> Record:
    """The cell that a row's key gives, if it is a time in ISO 8601 or in Unix milliseconds."""
    return {"timestamp": key} if re.match(r"\d{4}-\d\d-\d\d|1\d{12}$", str(key)) else {}


def _rows(record: Record, role_of: RoleOf, wanted: Collection[str], depth: int) -> Iterator[Record]:
    """One row, or one for each record in the list that holds the most of what is wanted."""
    cells, lists = _flattened(record, role_of)
    lists, is_top = lists if depth < _MOST_NESTED_LISTS else [], depth == 0
    roles = [
        {role_of(name) for name in next(_rows(one[0], role_of, wanted, depth + 1), {})} - {None}
        for one in lists
    ]
    scores = [(not found.isdisjoint(wanted), len(found)) for found in roles]
    has_own = any(role_of(name) in wanted for name in cells)
    if not lists or not (max(scores)[0] or (not has_own and (is_top or max(scores)[1]))):
        if not (is_top and not has_own and [] in record.values()):
            yield cells
        return
    best = scores.index(max(scores))
    # What the inner records say themselves wins. A collection's own name and time stamp are not a station's.
    outer = (
        {}
        if "features" in record
        else {name: cell for name, cell in cells.items() if role_of(name) not in roles[best]}
    )
    for inner in lists[best]:
        yield from (outer | row for row in _rows(inner, role_of, wanted, depth + 1))


def _flattened(record: Record, role_of: RoleOf) -> tuple[Record, list[list[Record]]]:
    """A record's cells, with those of the objects in it, and its lists of records."""
    cells: Record = {}
    lists: list[list[Record]] = []
    point: Record = {}
    for name, value in record.items():
        if isinstance(value, list):
            lists += [records] if (records := [one for one in value if isinstance(one, dict)]) else []
        elif not isinstance(value, dict):
            cells.setdefault(name, value)
        elif isinstance(place := value.get("coordinates"), list):
            if len(place) == 1 and isinstance(place[0], list):  # a MultiPoint of one
                place = place[0]
            if place and not isinstance(place[0], list):  # not a line or an area
                point = dict(zip(("lon", "lat", "z"), place, strict=False))
        else:
            members, inner = _flattened(value, role_of)
            lists += inner
            if "value" in members and not _WRAPPER.fullmatch(name):  # as in {"value": -3, "unit": "degC"}
                unit = next(
                    (members.pop(key) for key in ("unit", "units", "unitCode") if key in members), None
                )
                cells[f"{name} ({str(unit).rpartition(':')[2]})" if unit else name] = members.pop("value")
            for member, cell in members.items():
                is_bare = role_of(member) in ("lat", "lon") or _WRAPPER.fullmatch(name)
                cells[member if is_bare and not role_of(f"{name}.{member}") else f"{name}.{member}"] = cell
    if (
        isinstance(own := record.get("properties"), dict)
        and "id" not in own
        and any(role_of(name) in ID_ROLES for name in own)
    ):
        cells.pop("id", None)  # it numbers the feature
    if point:
        cells = {name: cell for name, cell in cells.items() if role_of(name) not in ("lat", "lon")} | point
    return cells, lists


FORMAT = table_format("json", recognises, open_json)
