"""Zarr that other programs wrote, in format 2 or 3."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from oi_surface.errors import InputError, require
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.grids.fields.packing import hides_zeros, missing_codes
from oi_surface.io.grids.grid_format import GridFormat, Opened
from oi_surface.units import find_unit

_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")
_SMALLEST_TELLING_CHUNK = 12  # points; fewer may all be at 0 °C by chance


def _is_zarr(path: Path) -> bool:
    try:
        return any((path / name).is_file() for name in _MARKS)
    except OSError:
        return False


def _open(path: Path) -> Opened:
    require("zarr", "zarr", f"{path}: reading Zarr", InputError)
    with (
        _reading(path, "it as Zarr"),
        warnings.catch_warnings(action="ignore"),
    ):  # about metadata not consolidated
        store = xr.backends.ZarrStore.open_group(str(path), mode="r", consolidated=None)
        stored, attrs = store.load()
    if not stored:
        groups = ", ".join(sorted(entry.name for entry in path.iterdir() if _is_zarr(entry))) or "none"
        raise InputError(
            f"{path}: there are no fields at the top; give the path of one of its groups ({groups})"
        )
    for old in stored.values():
        # Format 2 has one fill value, 0 by default, for both missing values and chunks that were not written.
        old.encoding.setdefault("fill_value", old.attrs.get("_FillValue"))
        if (
            (path / ".zgroup").exists()
            and old.attrs.get("_FillValue") == 0
            and hides_zeros(old.dtype, old.attrs)
        ):
            del old.attrs["_FillValue"]
    variables = {
        name: lazy_variable(list(old.sizes.items()), old.dtype, partial(_read, path, name, old), old.attrs)
        for name, old in stored.items()
    }
    return Opened(lazy_dataset(path, variables, attrs))


def _read(path: Path, name: str, variable: xr.Variable, key: Key) -> np.ndarray:
    with _reading(path, f"`{name}`"):
        values = variable[key].values
    if _has_unwritten_chunk(name, variable, key, values):
        raise InputError(
            f"{path}: `{name}` has a chunk that holds only Zarr's fill value, so it was probably never written; "
            "wait until the store is complete, or write it again"
        )
    return values


def _has_unwritten_chunk(name: str, variable: xr.Variable, key: Key, values: np.ndarray) -> bool:
    """Zarr also leaves out a chunk of true zeros, so this can be told only for a field that never is all 0."""
    fill, attrs = variable.encoding["fill_value"], variable.attrs
    described = f"{name} {attrs.get('standard_name')} {attrs.get('long_name')}".lower()
    never_flat = find_unit(str(attrs.get("units")), "temperature") or re.search(
        "humid|^(rh|r2|hurs|t2)", described
    )
    if not (never_flat and values.ndim) or fill is None or fill in missing_codes(variable.dtype, attrs):
        return False
    counts = np.stack([values == fill, np.ones_like(values, bool)])
    if not counts[0].any():
        return False
    along = zip(variable.shape, variable.encoding["chunks"], key, strict=True)
    chunks = [np.arange(size)[part] // chunk for size, chunk, part in along if isinstance(part, slice)]
    for axis, numbers in enumerate(chunks, start=1):
        counts = np.add.reduceat(counts, np.flatnonzero(np.diff(numbers, prepend=-1)), axis, dtype=np.int32)
    return bool(((counts[0] == counts[1]) & (counts[1] >= _SMALLEST_TELLING_CHUNK)).any())


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # each codec has exceptions of its own
        raise InputError(
            f"{path}: cannot read {what} ({error}); check that it is complete, and that `xarray.open_zarr` opens it"
        ) from None


ZARR = GridFormat("Zarr", lambda path, _: _is_zarr(path), _open, reusable=False)
