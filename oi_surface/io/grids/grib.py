"""GRIB files through ecCodes, laid out as a dataset: a variable for each parameter and kind of level."""

import os
import re
import shutil
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
from oi_surface.io.grids.grib_grid import GribGrid
from oi_surface.io.grids.grib_parameters import describe, parameter_numbers
from oi_surface.io.grids.grid_format import GridFormat

_MISSING = 1e30  # ecCodes' own 9999 could be a real geopotential
_AXIS_ATTRS = {
    "time": {"standard_name": "time", "units": "seconds since 1970-01-01"},
    "number": {"standard_name": "realization"},
}


@dataclass(frozen=True)
class _GribMessage:
    offset: int
    length: int
    checksum: int
    labels: dict[str, Any]  # its place along each dimension


class GribFile:
    """An inventory of a file's messages, kept in memory: no index file is written."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._codes = _eccodes(path)
        self._variables: dict[str, xr.Variable] = {}
        self._axes: dict[tuple[str, tuple[Any, ...]], str] = {}
        self._grids: dict[str, GribGrid] = {}
        self._fields: dict[str, tuple[GribGrid, list[str], dict[tuple[int, ...], _GribMessage]]] = {}
        groups: dict[tuple[Any, ...], list[_GribMessage]] = defaultdict(list)
        attrs = {}
        with self._decoding(), path.open("rb") as file:
            while (handle := self._codes.codes_grib_new_from_file(file)) is not None:
                try:
                    message, group = self._describe(handle)
                    if group not in attrs:
                        attrs[group] = describe(partial(self._get, handle))
                    groups[group].append(message)
                finally:
                    self._codes.codes_release(handle)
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

    def write_changed(self, target: Path, changes: Mapping[str, tuple[Mapping[str, int], Floats]]) -> None:
        """Copy the file, with new values for one slice of each of these fields, where they are not NaN."""
        encoded = {}
        for name, (index, values) in changes.items():
            grid, dims, messages = self._fields[name]
            message = messages[tuple(index[dim] for dim in dims)]
            encoded[message.offset] = message.length, self._encode(message, grid.arrange(values).ravel())
        with self.path.open("rb") as old, target.open("wb") as new:
            for offset, (length, data) in sorted(encoded.items()):
                while (left := offset - old.tell()) > 0 and (block := old.read(min(left, 1 << 24))):
                    new.write(block)
                new.write(data)
                old.seek(offset + length)
            shutil.copyfileobj(old, new)

    def _get(self, handle: Any, key: str, kind: type = str, default: Any = None) -> Any:
        codes = self._codes
        return codes.codes_get(handle, key, kind) if codes.codes_is_defined(handle, key) else default

    def _describe(self, handle: Any) -> tuple[_GribMessage, tuple[Any, ...]]:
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
        data = self._codes.codes_get_message(handle)
        message = _GribMessage(get("offset", int), len(data), zlib.crc32(data), labels)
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
        )

    def _add_grid(self, handle: Any, message: _GribMessage) -> GribGrid:
        suffix = f"_{len(self._grids)}" if self._grids else ""
        grid = GribGrid.of(partial(self._get, handle), suffix)
        unplaced = self._get(handle, "gridType") == "unstructured_grid"  # its points are in a file apart
        for kind in () if unplaced else ("latitude", "longitude"):
            name = kind + suffix
            sizes = [(name, grid.sizes[name])] if name in grid.sizes else list(grid.sizes.items())
            read = partial(self._coordinate, grid, message, name, kind)
            self._variables[name] = lazy_variable(sizes, float, read, {"standard_name": kind})
        self._variables |= grid.projection(partial(self._get, handle))
        return grid

    def _add_field(
        self, name: str, grid: GribGrid, messages: list[_GribMessage], attrs: dict[str, str]
    ) -> None:
        # Messages that differ in no key that we know are counted along a dimension of their own.
        seen: Counter[tuple[Any, ...]] = Counter()
        labelled = []
        for message in {(m.checksum, m.length): m for m in messages}.values():
            place = tuple(message.labels.values())
            labelled.append(((*place, (seen[place],)), message))
            seen[place] += 1
        kinds = [*messages[0].labels, "message"]
        axes = [sorted({place[axis] for place, _ in labelled}) for axis in range(len(kinds))]
        dims = [self._axis(kind, labels) for kind, labels in zip(kinds, axes, strict=True)]
        positions = [{label: position for position, label in enumerate(labels)} for labels in axes]
        cube = {tuple(map(dict.__getitem__, positions, place)): message for place, message in labelled}
        self._fields[name] = grid, dims, cube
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
            with self._handle(message) as handle:
                slices.append(grid.arrange(self._values(handle))[key[len(dims) :]])
        return np.reshape(slices, places.shape[:-1] + np.shape(slices[0]))

    def _values(self, handle: Any) -> Floats:
        self._codes.codes_set(handle, "missingValue", _MISSING)
        values = self._codes.codes_get_values(handle)
        return np.where(values == _MISSING, np.nan, values)

    def _coordinate(
        self, grid: GribGrid, message: _GribMessage, name: str, kind: str, key: Key
    ) -> np.ndarray:
        with self._handle(message) as handle:
            degrees = grid.degrees(self._codes, handle, partial(self._get, handle), kind)
        if name in grid.sizes:
            degrees = degrees[tuple(slice(None) if dim == name else 0 for dim in grid.sizes)]
        return degrees[key].copy()

    def _stored_coordinate(self, grid: GribGrid, message: _GribMessage, key: Key) -> np.ndarray:
        with self._handle(message) as handle:
            return grid.arrange(self._values(handle))[key]

    def _encode(self, message: _GribMessage, changed: Floats) -> bytes:
        codes = self._codes
        with self._handle(message) as handle:
            get = partial(self._get, handle)
            if (
                get("edition", int) == 2
                and get("offsetSection7", int) + get("section7Length", int) + 4 < message.length
            ):
                raise InputError(
                    f"{self.path}: the field shares its GRIB message with others, and cannot be changed "
                    "alone; split the messages with grib_copy, or leave out `output.updated_background`"
                )
            values = np.where(np.isnan(changed), self._values(handle), changed)
            if (
                get("packingType") != "grid_ieee"
            ):  # a field of whole degrees has too few bits for an increment
                codes.codes_set(handle, "bitsPerValue", max(get("bitsPerValue", int), 16))
            codes.codes_set_values(handle, np.nan_to_num(values, nan=_MISSING))
            return codes.codes_get_message(handle)

    @contextmanager
    def _handle(self, message: _GribMessage) -> Iterator[Any]:
        with self._decoding(), self.path.open("rb") as file:
            file.seek(message.offset)
            handle = self._codes.codes_new_from_message(file.read(message.length))
            try:
                yield handle
            finally:
                self._codes.codes_release(handle)

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (self._codes.CodesInternalError, OSError, ValueError, TypeError) as error:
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
    """The shortest name that tells each variable from the rest: `t2m`, `t_surface`, `t_surface_max`."""
    counts = Counter(group[:length] for group in groups for length in range(1, 6))
    lengths = (next(length for length in range(1, 6) if counts[group[:length]] == 1) for group in groups)
    return ["_".join(map(str, group[:length])) for group, length in zip(groups, lengths, strict=True)]


# A message may follow a bulletin's heading.
GRIB = GridFormat("GRIB", lambda _, head: re.search(rb"(?s)\AGRIB|GRIB...[\x01\x02]", head), GribFile)
