"""The files of a store, and how they are read.

    zarr.json               every array's description; replacing this file is what changes the store's shape
    time/                   the sorted times, and the lock that writers take turns at
    latitude/, ...          the coordinates, once
    t2m/c.7.0.0             the analysed field at the eighth time, with that cycle's record before it
    t2m_increment/c.7.0.0   and so on for each other field

A cycle is finished if the analysed field has a file for it, since that file appears last. Zarr reads a file
that is absent as missing values. The record holds the cycle's attributes and a checksum of each field.
"""

import errno
import json
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import ConfigError, InputError, OutputError
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.products.store.shards import Array
from oi_surface.times import format_time

VERSION = 2
# The formats differ only in a tile's points, and in what its last side is a multiple of. Small tiles make one point
# quick to read. Blosc shuffles bits, and so compresses well, only if the points are a multiple of 8.
TILES = {1: (256 * 256, 1), 2: (64 * 64, 8)}
VERSION_KEY = "oi_surface_store"
METADATA = "zarr.json"
LOCK = Path("time/oi-surface.lock")  # not at the top, where the zarr library would warn of it
EPOCH = datetime(1970, 1, 1)


def is_store(path: Path) -> bool:
    """Whether this is a store of ours. A copy that another program has rewritten is ordinary Zarr."""
    return os.path.isfile(path / LOCK)  # noqa: PTH113, since Path.is_file raises in a closed folder


def seconds(time: datetime) -> float:
    """A time as the store holds it."""
    return (time - EPOCH).total_seconds()


@contextmanager
def locked(path: Path, writing: bool) -> Iterator[None]:
    """Wait until no one else writes, or for a writer until no one reads. A killed process loses its lock."""
    if os.name != "posix":
        raise ConfigError(f"{path}: a store needs the file locks of Linux or macOS; write NetCDF files here")
    import fcntl

    with (path / LOCK).open("ab" if writing else "rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX if writing else fcntl.LOCK_SH)
        except OSError as error:
            if writing:  # nothing can be writing where there are no locks, so a reader needs none
                raise OutputError(
                    f"{path}: cannot write: this file system has no locks ({error.strerror}), and a store "
                    "needs them; put the store elsewhere, or write NetCDF files"
                ) from None
        yield


@dataclass(frozen=True)
class Store:
    """A store as it is while its lock is held."""

    path: Path
    attrs: dict[str, Any]
    arrays: dict[str, Array]
    times: Floats  # in seconds since 1970

    @classmethod
    def load(cls, path: Path) -> "Store":
        """A store whose first cycle is not written yet has no arrays."""
        if not (file := path / METADATA).exists():
            return cls(path, {}, {}, np.zeros(0))
        with _reading(path):
            status = file.stat()
            return _loaded(path, file.read_bytes(), status.st_dev, status.st_ino, status.st_ctime_ns)

    @property
    def variable(self) -> str:
        return self.attrs["variable"]

    @property
    def fields(self) -> list[str]:
        """The arrays that have a file for each cycle."""
        return [name for name, array in self.arrays.items() if name != "time" and "time" in array.dims]

    def position(self, time: datetime) -> int | None:
        at = int(np.searchsorted(self.times, seconds(time)))
        return at if at < len(self.times) and self.times[at] == seconds(time) else None

    def time_at(self, position: int) -> datetime:
        return EPOCH + timedelta(seconds=self.times[position])

    def file(self, name: str, position: int) -> Path:
        return self.path / name / self.arrays[name].file_name(position)

    def written_at(self, time: datetime) -> float | None:
        """When a cycle was written, as a file's time stamp; None if it is not finished."""
        if (position := self.position(time)) is not None:
            with suppress(FileNotFoundError):
                return self.file(self.variable, position).stat().st_mtime
        return None

    def record(self, position: int | None) -> dict[str, Any] | None:
        """A cycle's `time`, `attrs` and `checksums`; None if it is not finished."""
        if position is None:
            return None
        with _reading(self.path), suppress(FileNotFoundError):
            with self.file(self.variable, position).open("rb") as file:
                record = json.loads(zlib.decompress(file.read(int.from_bytes(file.read(4), "little"))))
            if record["time"] != self.times[position]:
                raise ValueError(f"{file.name} belongs to another time")
            return record
        return None

    def finished_record(self, time: datetime) -> dict[str, Any]:
        if (record := self.record(self.position(time))) is None:
            raise InputError(
                f"{self.path}: there is no analysis for {format_time(time)}; check the time, or run that cycle"
            )
        return record

    def constant(self, name: str) -> np.ndarray:
        """The values of an array that does not depend on time."""
        with _reading(self.path):
            return _read_shard(self.path / name, self.arrays[name], 0)

    def dataset(self, time: datetime | None = None) -> xr.Dataset:
        """All times, or one cycle with its own attributes, in the form that `open_fields` gives."""
        positions, attrs, names = range(len(self.times)), self.attrs, list(self.arrays)
        if time is not None:
            record, first = self.finished_record(time), int(np.searchsorted(self.times, seconds(time)))
            positions, attrs = range(first, first + 1), record["attrs"]
            names = [name for name in names if name not in self.fields or name in record["checksums"]]
        if not names:
            raise InputError(f"{self.path}: this store has no analysis yet; run a cycle first")
        variables = {}
        for name in names:
            array = self.arrays[name]
            sizes = dict(zip(array.dims, array.shape, strict=True))
            sizes |= {"time": len(positions)} if "time" in sizes else {}
            read = partial(self._read, name, positions)
            variables[name] = lazy_variable(list(sizes.items()), array.dtype, read, _typed(array.attrs))
        return lazy_dataset(self.path, variables, _typed(attrs))

    def _read(self, name: str, positions: range, key: Key) -> np.ndarray:
        if name == "time":
            return self.times[positions.start : positions.stop][key].copy()
        if name not in self.fields:
            return self.constant(name)[key]
        if isinstance(chosen := positions[key[0]], int):
            return self._field(name, chosen)[key[1:]]
        if len(point := [int(at) for at in key[1:] if not isinstance(at, slice)]) == len(key) - 1:
            return self._series(name, chosen, point)
        return np.array([self._field(name, position)[key[1:]] for position in chosen])

    def _series(self, name: str, positions: range, point: Sequence[int]) -> np.ndarray:
        """One point at many times. The checksums are of whole fields, so they are not compared."""
        array = self.arrays[name]
        values, read = np.full(len(positions), array.empty().flat[0]), array.point_reader(point)
        with _reading(
            self.path, f"a series of `{name}`", "read each time's map to find the cycle that is damaged"
        ):
            folder, present = self.path / name, set(os.listdir(self.path / name))  # noqa: PTH208
            finished = present if name == self.variable else set(os.listdir(self.path / self.variable))  # noqa: PTH208
            for at, position in enumerate(positions):
                if (file_name := array.file_name(position)) in present and file_name in finished:
                    with open(f"{folder}/{file_name}", "rb", buffering=0) as file:  # noqa: PTH123, which is slower
                        values[at] = read(file)
        return values

    def _field(self, name: str, position: int) -> np.ndarray:
        array, record = self.arrays[name], self.record(position)
        if record is None or name not in record["checksums"]:
            return array.empty()[tuple(map(slice, array.shape))][0]
        time = format_time(self.time_at(position))
        with _reading(self.path, f"`{name}` at {time}", "run that cycle again"):
            tiles = array.split(self.file(name, position).read_bytes())
            if checksum(tiles) != record["checksums"][name]:
                raise ValueError("it is damaged, or was being replaced when a run was killed")
            return array.values(tiles)[0]


@contextmanager
def open_store(path: Path) -> Iterator[Store]:
    """A store for reading. Writers wait until it is closed."""
    if not os.access(path / LOCK, os.R_OK):
        raise InputError(f"{path}: cannot read: {os.strerror(errno.EACCES)}; check the store's permissions")
    with locked(path, writing=False):
        yield Store.load(path)


def checksum(tiles: Sequence[bytes]) -> int:
    return zlib.crc32(b"".join(tiles))


def record_bytes(time: datetime, attrs: dict[str, Any], checksums: dict[str, int]) -> bytes:
    """What `Store.record` reads."""
    text = json.dumps({"time": seconds(time), "attrs": attrs, "checksums": checksums})
    packed = zlib.compress(text.encode())
    return len(packed).to_bytes(4, "little") + packed


@lru_cache(maxsize=8)
def _loaded(path: Path, metadata: bytes, *version: int) -> Store:
    """Remembered, since a batch would otherwise read the same long time axis in every cycle."""
    root = json.loads(metadata)
    if (found := root["attributes"][VERSION_KEY]) not in TILES:
        raise InputError(
            f"{path}: this store has format {found}, and this release knows only formats up to {VERSION}; "
            "upgrade oi-surface"
        )
    arrays = {name: Array(entry) for name, entry in root["consolidated_metadata"]["metadata"].items()}
    axis = arrays["time"]
    parts = [_read_shard(path / "time", axis, number) for number in range(axis.shard_count)]
    return Store(path, root["attributes"], arrays, np.concatenate(parts)[: axis.shape[0]])


def _read_shard(folder: Path, array: Array, number: int) -> np.ndarray:
    return array.values(array.split((folder / array.file_name(number)).read_bytes()))


def _typed(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(value) if isinstance(value, list) else value for key, value in attrs.items()}


@contextmanager
def _reading(path: Path, what: str = "the store", remedy: str = "restore it from a copy") -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}; check the store's permissions") from None
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, zlib.error) as error:
        raise InputError(f"{path}: cannot read {what} ({error}); {remedy}") from None
