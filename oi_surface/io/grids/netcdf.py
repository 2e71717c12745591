"""NetCDF files, through netCDF4 itself: xarray's own way searches for plug-ins and imports Dask."""

import os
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
from oi_surface.io.files.lazy import FILE_LOCK, Key, lazy_dataset, lazy_variable
from oi_surface.io.grids.classic import expected_size
from oi_surface.io.grids.grid_format import GridFormat
from oi_surface.io.grids.groups import flattened
from oi_surface.io.products.encoding import encode, storable

_SMALLEST_COMPRESSED = 256  # values; fewer would not pay for the index that compression needs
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
                        list(zip(member.dims, member.variable.shape, strict=True)),
                        object if member.variable.dtype is str else member.variable.dtype,
                        partial(self._read, member.path),
                        attributes(member.variable) | member.references,
                    )
                    for name, member in flattened(file).items()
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
            return self._open()[name][key or ...]


def open_raw(path: Path, mode: Any, **options: Any) -> netCDF4.Dataset:
    """Open a file with the library's own unpacking turned off."""
    if mode == "r":
        _refuse_unfinished(path)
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


def write_netcdf(dataset: xr.Dataset, path: Path, compress: bool = False) -> None:
    """Write NetCDF-4. Compression is deflate with shuffle, which every NetCDF program reads."""
    variables, unlimited = encode(dataset), dataset.encoding.get("unlimited_dims", ())
    sizes = {
        dim: size
        for dims, values, _ in variables.values()
        for dim, size in zip(dims, values.shape, strict=True)
    }
    with FILE_LOCK, open_raw(path, "w", format="NETCDF4") as file:
        file.set_fill_off()
        file.setncatts({str(key): storable(value) for key, value in dataset.attrs.items()})
        for dim, size in sizes.items():
            file.createDimension(dim, None if dim in unlimited else size)
        for name, (dims, values, attrs) in variables.items():
            options: dict[str, Any] = {"fill_value": attrs.pop("_FillValue", None), "chunk_cache": 0}
            if compress and values.size > _SMALLEST_COMPRESSED:
                options |= {
                    "compression": "zlib",
                    "complevel": 1,
                    "shuffle": True,
                    "chunksizes": values.shape,
                }
            elif set(dims) & set(unlimited):
                options["chunksizes"] = values.shape
            stored = file.createVariable(name, values.dtype, dims, **options)
            stored.set_auto_maskandscale(False)
            stored.setncatts({key: storable(value) for key, value in attrs.items()})
        for name, encoded in variables.items():  # after all are defined, so that HDF5 lays the file out once
            file.variables[name][...] = encoded.values


def _refuse_unfinished(path: Path) -> None:
    """Refuse a file that another program is writing: HDF5 locks it, and what is not written yet reads as missing.

    We ask for the lock ourselves, since HDF5 would also refuse every file on a file system that has no locks.
    """
    if os.name != "posix":
        return
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path}: another program has this file open for writing, so it may be incomplete; "
                "wait until that program has closed it"
            ) from None
        except OSError:
            return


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


def _is_netcdf(_: Path, head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")) or b"\x89HDF\r\n\x1a\n" in head


NETCDF = GridFormat("NetCDF", _is_netcdf, NetcdfFile)
