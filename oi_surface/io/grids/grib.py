"""GRIB files through ecCodes, laid out as a dataset: a variable for each parameter and kind of level."""

import os
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import InputError, require
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.grib_grid import GribGrid, last_point_doubt
from oi_surface.io.grids.grib_messages import single_fields
from oi_surface.io.grids.grib_parameters import describe, parameter_numbers, statistic
from oi_surface.io.grids.grid_format import GridFormat

_MISSING = 1e30  # ecCodes' own 9999 could be a real geopotential
_AXIS_ATTRS = {
    "time": {"standard_name": "time", "units": "seconds since 1970-01-01"},
    "number": {"standard_name": "realization"},
}


@dataclass(frozen=True)
class _GribMessage:
    offset: int  # of the whole message in the file
    length: int
    part: int  # which of its fields
    checksum: int
    labels: dict[str, Any]  # its place along each dimension
    bottom: float  # of a layer, whose level is its top

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.checksum, *self.labels.values()


class GribFile:
    """An inventory of a file's messages, kept in memory: no index file is written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.codes = _eccodes(path)
        self._variables: dict[str, xr.Variable] = {}
        self._axes: dict[tuple[str, tuple[Any, ...]], str] = {}
        self._grids: dict[str, GribGrid] = {}
        self._fields: dict[str, tuple[GribGrid, list[str], dict[tuple[int, ...], _GribMessage]]] = {}
        self._messages: dict[str, list[_GribMessage]] = {}
        groups: dict[tuple[Any, ...], list[_GribMessage]] = defaultdict(list)
        attrs = {}
        with self._decoding():
            for handle, *place in self._scan():
                message, group = self._describe(handle, *place)
                if group not in attrs:
                    attrs[group] = describe(partial(self._get, handle))
                groups[group].append(message)
        if not groups:
            raise InputError(f"{path}: there is no GRIB message in the file; check the path")
        for (group, messages), name in zip(groups.items(), _names(list(groups)), strict=True):
            grid, kind = self._grids[group[3]], attrs[group].get("standard_name", "")
            if kind in ("latitude", "longitude") and kind + grid.suffix not in self._variables:
                read = partial(self._stored_coordinate, grid, messages[0])  # ICON's CLAT and CLON
                self._variables[kind + grid.suffix] = lazy_variable(
                    list(grid.sizes.items()), float, read, {"standard_name": kind}
                )
            else:
                self._add_field(name, grid, messages, attrs[group])
        self.dataset = lazy_dataset(path, self._variables, {})

    def close(self) -> None:
        """Nothing is held open between reads."""

    def stored_at(self, name: str, index: Mapping[str, int]) -> tuple[GribGrid, list[_GribMessage]]:
        """The grid of one slice of a field, and every copy of that slice in the file."""
        grid, dims, cube = self._fields[name]
        first = cube[tuple(index[dim] for dim in dims)]
        return grid, [copy for copy in self._messages[name] if copy.identity == first.identity]

    def _scan(self) -> Iterator[tuple[Any, int, int, int, int]]:
        """A handle of each field, with the offset and length of its message, its part, and its checksum."""
        codes = self.codes
        with self.path.open("rb") as file:
            while (whole := codes.codes_grib_new_from_file(file)) is not None:
                with ExitStack() as handles:
                    handles.callback(codes.codes_release, whole)
                    offset, data = self._get(whole, "offset", int), codes.codes_get_message(whole)
                    for part, field in enumerate(single_fields(data)):
                        handle = whole if field is data else codes.codes_new_from_message(field)
                        if handle is not whole:
                            handles.callback(codes.codes_release, handle)
                        yield handle, offset, len(data), part, zlib.crc32(field)

    def _get(self, handle: Any, key: str, kind: type = str, default: Any = None) -> Any:
        codes = self.codes
        return codes.codes_get(handle, key, kind) if codes.codes_is_defined(handle, key) else default

    def _describe(
        self, handle: Any, offset: int, length: int, part: int, checksum: int
    ) -> tuple[_GribMessage, tuple[Any, ...]]:
        get = partial(self._get, handle)
        level_type = get("typeOfLevel", str, "level")
        labels = {
            # Two forecasts for one valid time stay apart.
            "time": (
                _seconds(get("validityDate", int), get("validityTime", int)),
                get("dataDate"),
                get("dataTime"),
            ),
            "number": (get("number", int, 0),),
            level_type: (get("level", float, 0.0),),
        }
        message = _GribMessage(offset, length, part, checksum, labels, get("bottomLevel", float, 0.0))
        if (grid := get("md5GridSection")) not in self._grids:
            self._grids[grid] = self._add_grid(handle, message)
        name = next(
            (name for name in (get("cfVarName"), get("shortName")) if name not in (None, "unknown", "~")),
            None,
        )
        numbers = (
            get(key) for key in ("indicatorOfParameter", "discipline", "parameterCategory", "parameterNumber")
        )
        return message, (
            name or "_".join(["param", *filter(None, numbers)]),
            level_type,
            get("stepType"),
            grid,
            parameter_numbers(get),
            statistic(get),
        )

    def _add_grid(self, handle: Any, message: _GribMessage) -> GribGrid:
        suffix = f"_{len(self._grids)}" if self._grids else ""
        grid = GribGrid.of(get := partial(self._get, handle), suffix)
        unplaced = get("gridType") == "unstructured_grid"  # its points are in a file apart
        for kind in () if unplaced else ("latitude", "longitude"):
            name = kind + suffix
            sizes = [(name, grid.sizes[name])] if name in grid.sizes else list(grid.sizes.items())
            read = partial(self._coordinate, grid, message, kind)
            self._variables[name] = lazy_variable(sizes, float, read, {"standard_name": kind})
        with suppress(ValueError, TypeError):  # a faulty grid is refused when its coordinates are read
            self._variables |= grid.axes(get)
            if len(grid.sizes) == 2 and (doubt := last_point_doubt(get)):
                self._variables[f"latitude{suffix}"].attrs["corner_warning"] = doubt
        return grid

    def _add_field(
        self, name: str, grid: GribGrid, messages: list[_GribMessage], attrs: dict[str, str]
    ) -> None:
        # Messages that differ in no key that we know are counted along a dimension of their own.
        # Layers with the same top are counted downwards, since their order may differ between files.
        seen: Counter[tuple[Any, ...]] = Counter()
        labelled = []
        for message in sorted({m.identity: m for m in messages}.values(), key=lambda m: m.bottom):
            place = tuple(message.labels.values())
            labelled.append(((*place, (seen[place],)), message))
            seen[place] += 1
        kinds = [*messages[0].labels, "message"]
        axes = [sorted({place[axis] for place, _ in labelled}) for axis in range(len(kinds))]
        dims = [self._axis(kind, labels) for kind, labels in zip(kinds, axes, strict=True)]
        positions = [{label: position for position, label in enumerate(labels)} for labels in axes]
        cube = {tuple(map(dict.__getitem__, positions, place)): message for place, message in labelled}
        self._fields[name], self._messages[name] = (grid, dims, cube), messages
        attrs |= {"grid_mapping": grid.mapping} if grid.mapping in self._variables else {}
        sizes = [*zip(dims, map(len, axes), strict=True), *grid.sizes.items()]
        self._variables[name] = lazy_variable(sizes, float, partial(self._read, name), attrs)

    def _axis(self, kind: str, labels: list[tuple[Any, ...]]) -> str:
        """The dimension with these labels. Fields that have other times or levels get another."""
        if (kind, tuple(labels)) not in self._axes:
            count = sum(other == kind for other, _ in self._axes)
            name = self._axes[kind, tuple(labels)] = f"{kind}_{count}" if count else kind
            values = np.array([label[0] for label in labels])
            self._variables[name] = plain_variable((name,), values, _AXIS_ATTRS.get(kind, {}))
        return self._axes[kind, tuple(labels)]

    def _read(self, name: str, key: Key) -> np.ndarray:
        grid, dims, messages = self._fields[name]
        sizes = self._variables[name].shape[: len(dims)]
        places = np.moveaxis(np.indices(sizes), 0, -1)[key[: len(dims)]]
        slices = []
        for place in places.reshape(-1, len(dims)).tolist():
            if (message := messages.get(tuple(place))) is None:
                raise InputError(
                    f"{self.path}: `{name}` has no message for this time, member and level; "
                    "check `background.select`, or wait until the file is complete"
                )
            with self.handle(message) as handle:
                slices.append(grid.arrange(self.values(handle))[key[len(dims) :]])
        return np.reshape(slices, places.shape[:-1] + np.shape(slices[0]))

    def values(self, handle: Any) -> Floats:
        """In the order of the message, with NaN where they are missing."""
        self.codes.codes_set(handle, "missingValue", _MISSING)
        values = self.codes.codes_get_values(handle)
        return np.where(values == _MISSING, np.nan, values)

    def _coordinate(self, grid: GribGrid, message: _GribMessage, kind: str, key: Key) -> np.ndarray:
        with self.handle(message) as handle:
            if grid.zigzag:
                self.codes.codes_set(handle, "alternativeRowScanning", 0)
            computed = partial(self.codes.codes_get_array, handle)
            return grid.degrees(partial(self._get, handle), computed, kind)[key].copy()

    def _stored_coordinate(self, grid: GribGrid, message: _GribMessage, key: Key) -> np.ndarray:
        with self.handle(message) as handle:
            return grid.arrange(self.values(handle))[key]

    @contextmanager
    def handle(self, message: _GribMessage) -> Iterator[Any]:
        """An ecCodes handle of this one field."""
        with self._decoding(), self.path.open("rb") as file:
            file.seek(message.offset)
            handle = self.codes.codes_new_from_message(single_fields(file.read(message.length))[message.part])
            try:
                yield handle
            finally:
                self.codes.codes_release(handle)

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (self.codes.CodesInternalError, OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{self.path}: cannot decode a GRIB message ({error}). If the file is truncated or damaged, "
                "fetch it again; spectral fields must be put on a grid first"
            ) from None


def _eccodes(path: Path) -> Any:
    codes = require("eccodes", "eccodes", f"{path}: reading GRIB", InputError)
    _silence(codes)
    return codes


@cache
def _silence(codes: Any) -> object:
    """Keep the library's own complaints off stderr, where ours go."""
    sink = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", closefd=False)  # open until the process ends
    codes.codes_context_set_logging(sink)
    return sink


def _seconds(date: int, time: int) -> int:
    day = np.datetime64(f"{date // 10000:04}-{date // 100 % 100:02}-{date % 100:02}", "s")
    return int(day.astype(np.int64)) + time // 100 * 3600 + time % 100 * 60


def _names(groups: list[tuple[Any, ...]]) -> list[str]:
    """The shortest name that tells each variable from the rest: `t2m`, `t_surface`, `t2m_spread`."""
    plain = {name for name, *_, statistic in groups if not statistic}
    groups = [(f"{g[0]}_{g[-1]}", *g[1:]) if g[-1] and g[0] in plain else g for g in groups]
    counts = Counter(group[:length] for group in groups for length in range(1, 7))
    lengths = (next(length for length in range(1, 7) if counts[group[:length]] == 1) for group in groups)
    return ["_".join(map(str, group[:length])) for group, length in zip(groups, lengths, strict=True)]


# A message may follow a bulletin's heading.
GRIB = GridFormat("GRIB", lambda _, head: re.search(rb"(?s)\AGRIB|GRIB...[\x01\x02]", head), GribFile)
