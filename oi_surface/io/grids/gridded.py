"""Opening fields in NetCDF, GRIB or Zarr, whatever their name."""

import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from stat import S_ISREG

import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.files.lazy import FILE_LOCK
from oi_surface.io.grids.grib import GribFile
from oi_surface.io.grids.netcdf import NetcdfFile
from oi_surface.io.grids.zarr_fields import is_zarr, zarr_dataset
from oi_surface.io.products.store.structure import is_store, open_store

__all__ = ["FILE_LOCK", "is_grib", "is_gridded", "open_fields"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_ARCHIVES = {  # how each begins, and the program that unpacks it
    rb"PK\x03\x04": ("a zip archive", "unzip"),
    rb"\x1f\x8b": ("compressed with gzip", "gunzip"),
    rb"BZh\d": ("compressed with bzip2", "bunzip2"),
    rb"\xfd7zXZ": ("compressed with xz", "unxz"),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", "unzstd"),
    rb"(?s).{257}ustar": ("a tar archive", "tar -xf"),
}
_OBSERVATIONS = "if it holds observations, give it under `observations`, and give a NetCDF or GRIB file here"
_OTHER_FORMATS = {  # in the order in which they are tried
    rb"(?s).{0,256}?BUFR...[\x02-\x04]": f"this is BUFR, not a grid; {_OBSERVATIONS}",
    rb"(?i)\s*<(!doctype|html|\?xml)": "this is a web page, neither NetCDF nor GRIB; fetch the file again",
    rb"(?s).{0,256}?\b(AAXX|BBXX)\s": f"this is SYNOP text, not a grid; {_OBSERVATIONS}",
    rb"\s*[\[{]\s*[\[{\"]": f"this is JSON, not a grid; {_OBSERVATIONS}",
    rb"[^\0]{0,1024}?[,;\t|][^\0]*[\r\n][^\0]*\Z": f"this is a table of text, not a grid; {_OBSERVATIONS}",
}
_HEAD_BYTES = 16384  # a GRIB message may follow a bulletin's heading
_SETTLED_SECONDS = 2  # a younger file could change again without a new time stamp
_REMEMBERED_FILES = 6

_recent: dict[tuple[int, int], tuple[object, NetcdfFile | GribFile]] = {}  # the last one used comes last
_keeping_open = threading.Event()


@contextmanager
def open_fields(path: Path) -> Iterator[xr.Dataset]:
    """The file's variables as they are stored, packed and with times as numbers, read only when sliced.

    What was learnt of a file is remembered until it changes, but the file is not held open afterwards.
    """
    path = Path(path)
    if is_store(path):
        with open_store(path) as store:
            yield store.dataset()
        return
    if is_zarr(path):
        yield zarr_dataset(path)
        return
    with FILE_LOCK:
        try:
            status = path.stat()
        except OSError as error:
            raise _unreadable(path, error) from None
        if not S_ISREG(status.st_mode):
            raise InputError(
                f"{path}: this is a folder or a device; give a NetCDF or GRIB file, or a Zarr store"
            )
        settled = abs(time.time() - status.st_mtime) > _SETTLED_SECONDS
        file = _remembered(path, status, settled)
    try:
        yield file.dataset.copy(deep=False)
    finally:
        if not (settled and _keeping_open.is_set()):
            with FILE_LOCK:
                file.close()


def keep_files_open() -> None:
    """Leave the last few files open from now on, which saves a batch's own worker 4 ms in each cycle."""
    _keeping_open.set()


def is_grib(path: Path) -> bool:
    """Whether the file is GRIB rather than NetCDF. Anything else is refused."""
    if is_zarr(path):
        raise InputError(
            f"{path}: this is Zarr, and `output.updated_background` copies only NetCDF and GRIB; remove that key"
        )
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise _unreadable(path, error) from None
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5)):
        return False
    for start, (kind, program) in _ARCHIVES.items():
        if re.match(start, head) and not head.startswith(b"GRIB"):
            raise InputError(
                f"{path}: this file is {kind}, whatever its name; unpack it first, with `{program}`"
            )
    if _HDF5 in head:
        return False
    if re.search(rb"(?s)GRIB...[\x01\x02]", head) or head.startswith(b"GRIB"):
        return True
    for start, message in _OTHER_FORMATS.items():
        if re.match(start, head[:2048]):
            raise InputError(f"{path}: {message}")
    cause = f"it is neither NetCDF nor GRIB, but begins {head[:24]!r}" if head else "the file is empty"
    raise InputError(f"{path}: {cause}; check the path, or fetch the file again")


def is_gridded(path: Path) -> bool:
    """Whether the file is NetCDF, GRIB or Zarr, and not a table."""
    if is_zarr(path):
        return True
    try:
        is_grib(path)
    except InputError:
        return False
    return True


def _remembered(path: Path, status: os.stat_result, settled: bool) -> NetcdfFile | GribFile:
    identity = status.st_dev, status.st_ino
    version = (path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    known, file = _recent.pop(identity, (None, None))
    if file is None or known != version:
        if file is not None:
            file.close()  # first, since HDF5 would go on using what it has read through the old handle
        file = GribFile(path) if is_grib(path) else NetcdfFile(path)
    if settled:
        _recent[identity] = version, file
    if len(_recent) > _REMEMBERED_FILES:
        _recent.pop(next(iter(_recent)))[1].close()
    return file


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot read: {error.strerror}; check the path and its permissions")
