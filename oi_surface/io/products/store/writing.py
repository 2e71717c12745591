"""Adding a cycle to a store, so that any program may read the store at any moment, even after a kill.

The fields are compressed into temporary files side by side with other writers. Only the renaming takes turns.

Zarr finds a cycle's files by its position along `time`, so a new time before the last one changes the names of
the later files. No data is copied for that. Every file gets a second name, as a hard link in Zarr's other way
of naming; `zarr.json` is replaced by one that uses those names; and then the old names are removed.
"""

import errno
import json
import os
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from oi_surface.errors import ConfigError
from oi_surface.io.files.atomic import explained, staged
from oi_surface.io.products.encoding import Encoded, encode, storable
from oi_surface.io.products.product import Made, Product
from oi_surface.io.products.store.shards import Array
from oi_surface.io.products.store.structure import (
    LOCK,
    METADATA,
    TILES,
    VERSION,
    VERSION_KEY,
    Store,
    checksum,
    is_store,
    locked,
    record_bytes,
    seconds,
)

_TIMES_A_SHARD = 16384
_UNFINISHED = LOCK.with_name("oi-surface.changing")  # there while the store's shape is being changed
_SHARED_ATTRS = ("Conventions", "title", "source")
_NO_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EMLINK)


@contextmanager
def adding_cycle(
    path: Path,
    dataset: xr.Dataset,
    variable: str,
    time: datetime,
    expected: Callable[[], Sequence[float]] = tuple,
) -> Iterator[None]:
    """Prepare a cycle, and add it to the store when the block ends without an error.

    Parameters
    ----------
    variable
        The name of the analysed field.
    expected
        Gives the times, in seconds since 1970, of other cycles that are on their way. They get their places
        together with this one, so that they can arrive in any order at no cost.
    """
    variables = encode(dataset)
    version = _version(path)
    arrays = {name: _describe(name, encoded, version) for name, encoded in variables.items()}
    attrs = _plain(dataset.attrs)
    tiles = {
        name: arrays[name].tiles(encoded.values)
        for name, encoded in variables.items()
        if name != "time" and "time" in encoded.dims
    }
    record = record_bytes(time, attrs, {name: checksum(parts) for name, parts in tiles.items()})
    shared = {key: attrs[key] for key in _SHARED_ATTRS if key in attrs}
    shared |= {VERSION_KEY: version, "variable": variable, "grid_checksum": _grid_checksum(variables)}
    blank = Store(path, shared, arrays, np.zeros(0))

    with ExitStack() as stack:
        with explained(path):
            _make_folder(path)
            with locked(path, writing=False):
                _refuse_another(Store.load(path), blank, variables)
            files = {
                name: stack.enter_context(
                    _staged(path, arrays[name].pack(parts, record if name == variable else b""))
                )
                for name, parts in tiles.items()
            }
        yield
        with explained(path), locked(path, writing=True):
            store = Store.load(path)
            _refuse_another(store, blank, variables)  # it may have been made in the meantime
            if (path / _UNFINISHED).exists():
                _finish_change(store, tidy=True)
            if store.position(time) is None:
                _grow(store, blank, variables, [seconds(time), *expected()], files, time)
            elif not set(files) <= set(store.fields):
                _grow(store, blank, variables, [], files, time)
            else:
                _place(store, files, time)


def _add(made: Made, path: Path) -> AbstractContextManager[None]:
    assert made.time is not None
    return adding_cycle(path, made.analysis, made.variable.name, made.time, made.batch_times)


STORE = Product("analysis", add=_add, suffixes=(".zarr",), needs=("numcodecs", "zarr", "a Zarr store"))


def _version(path: Path) -> int:
    """A store keeps the format that it was begun in."""
    if not is_store(path):
        return VERSION
    with explained(path), locked(path, writing=False):
        return int(Store.load(path).attrs.get(VERSION_KEY, VERSION))


def _describe(name: str, encoded: Encoded, version: int) -> Array:
    shard = (_TIMES_A_SHARD,) if name == "time" else encoded.values.shape
    return Array.describe(encoded.dims, shard, encoded.values.dtype, _plain(encoded.attrs), TILES[version])


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): np.asarray(storable(value)).tolist() for key, value in attrs.items()}


def _make_folder(path: Path) -> None:
    if path.is_file():
        raise ConfigError(f"{path}: this is a file, and a store is a folder; remove it, or use another path")
    with suppress(FileNotFoundError):
        # Listed before the lock is looked for, since another writer may be making the store just now.
        if {entry.name for entry in path.iterdir()} - {LOCK.parent.name} and not is_store(path):
            raise ConfigError(
                f"{path}: this folder is not a store that oi-analyse made; give `output.analysis` another path"
            )
    (path.resolve() / LOCK.parent).mkdir(parents=True, exist_ok=True)
    (path / LOCK).open("ab").close()


def _grid_checksum(variables: Mapping[str, Encoded]) -> int:
    total = 0
    for name, encoded in sorted(variables.items()):
        if "time" not in encoded.dims:
            total = zlib.crc32(np.ascontiguousarray(encoded.values).data, zlib.crc32(name.encode(), total))
    return total


def _refuse_another(store: Store, new: Store, variables: Mapping[str, Encoded]) -> None:
    """Refuse a cycle of another variable, in other units or on another grid."""
    if not store.arrays:
        return
    old_field, new_field = (each.arrays[each.variable] for each in (store, new))
    held, given = (
        f"{each.variable} in {each.arrays[each.variable].attrs.get('units')}" for each in (store, new)
    )
    if held != given:
        fault = f"holds {held}, and this analysis is {given}"
    elif store.attrs[VERSION_KEY] != new.attrs[VERSION_KEY]:
        fault = "has just been begun by another release of oi-surface"
    elif (old_field.dims, old_field.shape[1:]) != (new_field.dims, new_field.shape[1:]):
        sizes = (
            " x ".join(f"{size} {dim}" for dim, size in zip(field.dims[1:], field.shape[1:], strict=True))
            for field in (old_field, new_field)
        )
        fault = "is on another grid: it has {} points, and this analysis has {}".format(*sizes)
    elif store.attrs["grid_checksum"] != new.attrs["grid_checksum"] and (name := _moved(store, variables)):
        fault = f"is on another grid: `{name}` differs from this analysis's"
    else:
        return
    raise ConfigError(f"{store.path}: this store {fault}; give `output.analysis` another path")


def _moved(store: Store, variables: Mapping[str, Encoded]) -> str | None:
    """A coordinate that differs by more than single precision can explain."""
    for name, encoded in variables.items():
        if encoded.dims and "time" not in encoded.dims:
            if name not in store.arrays and "axis" in encoded.attrs:
                continue  # an older store on a WRF grid has only latitude and longitude
            if name not in store.arrays or store.arrays[name].shape != encoded.values.shape:
                return name
            held = store.constant(name)
            if encoded.attrs.get("standard_name") == "longitude":
                held = held + 360 * np.rint((encoded.values - held) / 360)
            if not np.allclose(held, encoded.values, rtol=3e-7, atol=1e-6):
                return name
    return None


def _grow(
    old: Store,
    blank: Store,
    variables: Mapping[str, Encoded],
    added: Sequence[float],
    files: Mapping[str, Path],
    time: datetime,
) -> None:
    """Give the store more times or fields, together with one cycle. Readers see nothing until `zarr.json` is new."""
    path, times = old.path, np.union1d(old.times, added)
    appended = np.array_equal(times[: len(old.times)], old.times)
    naming = old.arrays["time"].naming if old.arrays else "default"
    naming = naming if appended else {"default": "v2", "v2": "default"}[naming]
    fresh = [name for name in (blank.fields if old.arrays else blank.arrays) if name not in old.arrays]
    arrays = old.arrays | {name: blank.arrays[name] for name in fresh}
    arrays |= {name: a.along_time(len(times), naming) for name, a in arrays.items() if "time" in a.dims}
    new = replace(old, attrs=old.attrs or blank.attrs, arrays=arrays, times=times)

    (path / _UNFINISHED).touch()
    _sync(path / LOCK.parent)
    for name in fresh:
        if name != "time":
            shutil.rmtree(path / name, ignore_errors=True)  # what a killed run may have left
            (path / name).mkdir()
        if "time" not in arrays[name].dims:
            _write_shard(new, name, 0, variables[name].values)
    size = arrays["time"].shard[0]
    for number in range(len(old.times) // size if appended else 0, arrays["time"].shard_count):
        _write_shard(new, "time", number, times[number * size : (number + 1) * size])
    if not appended:
        _link(old, new)
    _place(new, files, time)
    for name in (*fresh, *new.fields, "time"):
        _sync(path / name)
    members = {name: array.metadata for name, array in arrays.items()}
    listing = {"kind": "inline", "must_understand": False, "metadata": members}
    root = {"zarr_format": 3, "node_type": "group", "attributes": new.attrs, "consolidated_metadata": listing}
    _replace(path, path / METADATA, json.dumps(root).encode())
    _finish_change(new, tidy=not appended)


def _link(old: Store, new: Store) -> None:
    """Give each file of the old store its name in the new one as well."""
    positions = np.searchsorted(new.times, old.times).tolist()
    for name in old.fields:
        folder, before, after = f"{old.path / name}{os.sep}", old.arrays[name], new.arrays[name]
        for old_position, new_position in enumerate(positions):
            source, target = folder + before.file_name(old_position), folder + after.file_name(new_position)
            try:
                os.link(source, target)
            except FileNotFoundError:
                continue
            except OSError as error:
                if error.errno not in _NO_LINKS:
                    raise
                shutil.copy2(source, target)


def _place(store: Store, files: Mapping[str, Path], time: datetime) -> None:
    position = store.position(time)
    assert position is not None
    for name in sorted(store.fields, key=lambda name: name == store.variable):
        if name in files:
            files[name].replace(store.file(name, position))
        else:
            store.file(name, position).unlink(missing_ok=True)


def _finish_change(store: Store, tidy: bool) -> None:
    """Make the arrays' own descriptions agree with `zarr.json`, and with `tidy` remove the files that it lacks."""
    for name, array in store.arrays.items():
        target, content = store.path / name / METADATA, json.dumps(array.metadata).encode()
        if not target.exists() or target.read_bytes() != content:
            _replace(store.path, target, content)
    if tidy and store.arrays:
        _sync(store.path)
        for name in (*store.fields, "time"):
            array = store.arrays[name]
            kept = {array.file_name(number) for number in range(array.shard_count)}
            for entry in os.scandir(store.path / name):
                if entry.name not in kept and entry.name.removeprefix("c.")[:1].isdecimal():
                    os.unlink(entry.path)  # noqa: PTH108, since there may be very many
    (store.path / _UNFINISHED).unlink()


def _write_shard(store: Store, name: str, number: int, values: np.ndarray) -> None:
    array = store.arrays[name]
    _replace(store.path, store.file(name, number), array.pack(array.tiles(values)))


def _replace(store: Path, target: Path, content: bytes) -> None:
    with _staged(store, content) as scratch:
        scratch.replace(target)


@contextmanager
def _staged(store: Path, content: bytes) -> Iterator[Path]:
    """A temporary file beside the lock, where there are few files to search for abandoned ones."""
    with staged(store / LOCK.parent, lambda scratch: scratch.write_bytes(content)) as scratch:
        yield scratch


def _sync(folder: Path) -> None:
    """Have a folder's new names reach the disk before the next step, in case the power fails."""
    descriptor = os.open(folder, os.O_RDONLY)
    with suppress(OSError):  # some file systems cannot do this for a folder
        os.fsync(descriptor)
    os.close(descriptor)
