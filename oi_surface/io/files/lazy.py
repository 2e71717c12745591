"""Datasets whose arrays stay in their file until a slice is asked for."""

import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

FILE_LOCK = threading.RLock()  # HDF5 and ecCodes are not safe in threads

Key = tuple[int | slice, ...]

_LARGEST_KEPT_BYTES = 32 * 1024**2


class _LazyArray(xr.backends.BackendArray):
    """Keeps a slice that is asked for twice running, as coordinates and static fields are in a batch."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Key], np.ndarray]) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read
        self._key: Key | None = None
        self._kept: np.ndarray | None = None

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._slice
        )

    def _slice(self, key: Key) -> np.ndarray:
        with FILE_LOCK:
            if key == self._key and self._kept is not None:
                return self._kept.copy()
            values = np.asarray(self._read(key))
            self._kept = values.copy() if key == self._key and values.nbytes <= _LARGEST_KEPT_BYTES else None
            self._key = key
            return values


def lazy_variable(
    sizes: list[tuple[str, int]], dtype: Any, read: Callable[[Key], np.ndarray], attrs: Mapping[str, Any]
) -> xr.Variable:
    array = _LazyArray(tuple(size for _, size in sizes), np.dtype(dtype), read)
    return xr.Variable([dim for dim, _ in sizes], indexing.LazilyIndexedArray(array), dict(attrs))


def lazy_dataset(path: Path, variables: Mapping[str, xr.Variable], attrs: Mapping[str, Any]) -> xr.Dataset:
    """A dataset without indexes, which would read every axis."""
    dims = {dim for variable in variables.values() for dim in variable.dims}
    axes = xr.Coordinates({name: v for name, v in variables.items() if name in dims}, indexes={})
    dataset = xr.Dataset({name: v for name, v in variables.items() if name not in dims}, axes, dict(attrs))
    dataset.encoding["source"] = str(path)
    return dataset
