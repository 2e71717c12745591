"""NetCDF files, through netCDF4 itself: xarray's own way searches for plug-ins and imports Dask."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.classic import expected_size
from oi_surface.io.lazy import FILE_LOCK, Key, lazy_dataset, lazy_variable

_LOCK_HINT = "if the file system cannot lock files, set HDF5_USE_FILE_LOCKING=FALSE"


class NetcdfFile:
    """A file's variables as they are stored. The file is open from the first read until `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: netCDF4.Dataset | None = None
        _refuse_truncated(path)
        try:
            with _reading(path):
                file = self._open()
                variables = {
                    name: lazy_variable(
                        list(zip(variable.dimensions, variable.shape, strict=True)),
                        object if variable.dtype is str else variable.dtype,
                        partial(self._read, name),
                        attributes(variable),
                    )
                    for name, variable in file.variables.items()
                    if _fits_xarray(name, variable, file)
                }
                self.dataset = lazy_dataset(path, variables, attributes(file))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _open(self) -> netCDF4.Dataset:
        if self._file is None:
            self._file = open_raw(self.path, "r")
        return self._file

    def _read(self, name: str, key: Key) -> np.ndarray:
        with _reading(self.path, f"`{name}`"):
            return self._open().variables[name][key or ...]


def open_raw(path: Path, mode: Any, **options: Any) -> netCDF4.Dataset:
    """Open a file with the library's own unpacking turned off."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about variables of types that it skips
            file = netCDF4.Dataset(path.absolute(), mode, **options)
    except OSError as error:
        if mode == "r":
            raise
        raise OSError(error.errno, f"{error.strerror} ({_LOCK_HINT})") from None
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def attributes(holder: Any) -> dict[str, Any]:
    found = {}
    for name in holder.ncattrs():
        with suppress(KeyError, AttributeError):  # of a type that the library cannot read
            found[name] = holder.getncattr(name)
    return found


def read_attributes(path: Path) -> dict[str, Any]:
    """The global attributes."""
    with FILE_LOCK, _reading(path), open_raw(path, "r") as file:
        return attributes(file)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write NetCDF-4, with the fields in single precision and uncompressed, for speed."""
    with FILE_LOCK, open_raw(path, "w", format="NETCDF4") as file:
        file.set_fill_off()
        file.setncatts({str(key): _storable(value) for key, value in dataset.attrs.items()})
        for dim, size in dataset.sizes.items():
            file.createDimension(
                str(dim), None if dim in dataset.encoding.get("unlimited_dims", ()) else size
            )
        auxiliary = [name for name in dataset.coords if name not in dataset.dims]
        for name in (*dataset.coords, *dataset.data_vars):
            variable = dataset.variables[name]
            values, attrs, fill = variable.values, dict(variable.attrs), None
            if values.dtype.kind == "M":
                values = np.asarray((values - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))
                attrs |= {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
            elif name in dataset.data_vars and values.dtype.kind == "f":
                values, fill = values.astype(np.float32, copy=False), np.float32(np.nan)
                if own := [str(c) for c in auxiliary if set(dataset.variables[c].dims) <= set(variable.dims)]:
                    attrs["coordinates"] = " ".join(own)
            dims = tuple(map(str, variable.dims))
            chunks = values.shape if any(file.dimensions[dim].isunlimited() for dim in dims) else None
            stored = file.createVariable(str(name), values.dtype, dims, fill_value=fill, chunksizes=chunks)
            stored.set_var_chunk_cache(0)  # each is written once and whole
            stored.set_auto_maskandscale(False)
            stored.setncatts({str(key): _storable(value) for key, value in attrs.items()})
            stored[...] = values


def _storable(value: Any) -> Any:
    """A path may hold bytes that are not UTF-8, and a dataset built in memory may hold anything."""
    if isinstance(value, str) or np.asarray(value).dtype.kind not in "iuf":
        return str(value).encode(errors="replace").decode()
    return value


def _fits_xarray(name: str, variable: Any, file: netCDF4.Dataset) -> bool:
    """Odd variables, which no field is, must not stop the file from being read."""
    dims = variable.dimensions
    plain = variable.dtype is str or isinstance(variable.datatype, np.dtype | netCDF4.EnumType)
    return plain and len(set(dims)) == len(dims) and (name not in file.dimensions or name in dims)


def _refuse_truncated(path: Path) -> None:
    with _reading(path), path.open("rb") as file:
        if file.read(3) != b"CDF":
            return  # HDF5 checks its own length
        file.seek(0)
        size = path.stat().st_size
        try:
            expected = expected_size(file)
        except (EOFError, LookupError, OverflowError, ValueError):
            raise InputError(
                f"{path}: the NetCDF header is truncated or damaged; fetch the file again"
            ) from None
    if size < expected:
        raise InputError(
            f"{path}: the file is truncated: it has {size} bytes and its header promises {expected}; "
            "fetch it again, or wait until it is complete"
        )


@contextmanager
def _reading(path: Path, what: str = "the file") -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"{path}: cannot read: {error.strerror}; check the path, and {_LOCK_HINT}") from None
    except (OSError, RuntimeError, UnicodeError, AttributeError, IndexError, KeyError) as error:
        raise InputError(
            f"{path}: cannot read {what} ({getattr(error, 'strerror', None) or error}). It is truncated, "
            f"damaged or still being written: fetch it again; or, {_LOCK_HINT}"
        ) from None
