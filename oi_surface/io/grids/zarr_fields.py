"""Zarr that other programs wrote, in format 2 or 3."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from oi_surface.errors import InputError, require
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.grids.grid_format import GridFormat, Opened

_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")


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
    variables = {
        name: lazy_variable(list(old.sizes.items()), old.dtype, partial(_read, path, name, old), old.attrs)
        for name, old in stored.items()
    }
    return Opened(lazy_dataset(path, variables, attrs))


def _read(path: Path, name: str, variable: xr.Variable, key: Key) -> np.ndarray:
    with _reading(path, f"`{name}`"):
        return variable[key].values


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
