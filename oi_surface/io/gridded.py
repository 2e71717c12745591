"""Opening a file of fields, NetCDF or GRIB, whatever its name."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from stat import S_ISREG

import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.grib import GribFile
from oi_surface.io.lazy import FILE_LOCK
from oi_surface.io.netcdf import NetcdfFile

__all__ = ["FILE_LOCK", "is_grib", "is_gridded", "open_fields"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"PK\x03\x04", b"\xfd7zXZ")
_HEAD_BYTES = 16384  # a GRIB message may follow a bulletin's heading
_SETTLED_SECONDS = 2  # a younger file could change again without a new time stamp


@contextmanager
def open_fields(path: Path) -> Iterator[xr.Dataset]:
    """The file's variables as they are stored, packed and with times as numbers, read only when sliced.

    What was learnt of a file is remembered until it changes, but the file is never held open afterwards.
    """
    path = Path(path)
    with FILE_LOCK:
        try:
            status = path.stat()
        except OSError as error:
            raise _unreadable(path, error) from None
        if not S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a folder or a device; give the path of a NetCDF or GRIB file")
        version = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        settled = abs(time.time() - status.st_mtime) > _SETTLED_SECONDS
        file = _remembered(path, version) if settled else _open(path)
    try:
        yield file.dataset.copy(deep=False)
    finally:
        with FILE_LOCK:
            file.close()


def is_grib(path: Path) -> bool:
    """Whether the file is GRIB rather than NetCDF. Anything else is refused."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise _unreadable(path, error) from None
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05") or _HDF5 in head:
        return False
    if head.startswith(_COMPRESSED):
        raise InputError(f"{path}: the file is compressed or an archive; unpack it first")
    if b"GRIB" in head:
        return True
    cause = f"it is neither NetCDF nor GRIB, but begins {head[:24]!r}" if head else "the file is empty"
    raise InputError(f"{path}: {cause}; check the path, or fetch the file again")


def is_gridded(path: Path) -> bool:
    """Whether the file is NetCDF or GRIB, and not a table."""
    try:
        is_grib(path)
    except InputError:
        return False
    return True


def _open(path: Path) -> NetcdfFile | GribFile:
    return GribFile(path) if is_grib(path) else NetcdfFile(path)


@lru_cache(maxsize=6)
def _remembered(path: Path, version: tuple[int, ...]) -> NetcdfFile | GribFile:
    return _open(path)


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot read: {error.strerror}; check the path and its permissions")
