"""Opening a gridded file in any of the formats, whatever its name."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.files.lazy import FILE_LOCK
from oi_surface.io.files.understood import note
from oi_surface.io.grids.fa import FA
from oi_surface.io.grids.geotiff import GEOTIFF
from oi_surface.io.grids.grib import GRIB
from oi_surface.io.grids.grid_format import GridFile, GridFormat
from oi_surface.io.grids.ims import IMS
from oi_surface.io.grids.netcdf import NETCDF
from oi_surface.io.grids.own_store import STORE
from oi_surface.io.grids.zarr_fields import ZARR

__all__ = ["FILE_LOCK", "FORMATS", "format_of", "is_gridded", "open_fields"]

FORMATS = (  # in the order in which they are tried
    STORE,
    ZARR,
    GEOTIFF,
    NETCDF,
    FA,
    GRIB,
    IMS,
)

_ARCHIVES = {  # how each begins, and the program that unpacks it
    rb"PK\x03\x04": ("a zip archive", "unzip"),
    rb"\x1f\x8b": ("compressed with gzip", "gunzip"),
    rb"BZh\d": ("compressed with bzip2", "bunzip2"),
    rb"\xfd7zXZ": ("compressed with xz", "unxz"),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", "unzstd"),
    rb"(?s)(?!GRIB|CDF|.HDF).{257}ustar": ("a tar archive", "tar -xf"),
}
_OBSERVATIONS = "if it holds observations, give it under `observations`, and give a NetCDF or GRIB file here"
_CONVERT = "which is not read; convert it to GeoTIFF or NetCDF, as with `gdal_translate`"
_OTHER_FORMATS = {  # in the order in which they are tried
    rb"\x0e\x03\x13\x01": f"this is HDF4, {_CONVERT}",
    rb"(?i)\s*ncols\s": f"this is an ESRI ASCII grid, {_CONVERT}",
    rb"\x89PNG|\xff\xd8\xff|\0\0\0\x0cjP": f"this is a PNG or JPEG image, {_CONVERT}",
    rb"SQLite format 3": f"this is a GeoPackage or another database, {_CONVERT}",
    rb"\s*<VRTDataset": f"this is a virtual raster of GDAL, {_CONVERT}",
    rb"EHFA_HEADER": f"this is an ERDAS image, {_CONVERT}",
    rb"PAR1": f"this is Parquet, not a grid; {_OBSERVATIONS}",
    rb"(?s).{0,256}?BUFR...[\x02-\x04]": f"this is BUFR, not a grid; {_OBSERVATIONS}",
    rb"(?i)\s*<(!doctype|html|\?xml)": "this is a web page, neither NetCDF nor GRIB; fetch the file again",
    rb"(?s).{0,256}?\b(AAXX|BBXX)\s": f"this is SYNOP text, not a grid; {_OBSERVATIONS}",
    rb"\s*[\[{]\s*[\[{\"]": f"this is JSON, not a grid; {_OBSERVATIONS}",
    rb"[^\0]{0,1024}?[,;\t|][^\0]*[\r\n][^\0]*\Z": f"this is a table of text, not a grid; {_OBSERVATIONS}",
}
_HEAD_BYTES = 16384  # a GRIB message may follow a bulletin's heading
_SETTLED_SECONDS = 2  # a younger file could change again without a new time stamp
_REMEMBERED_FILES = 6

_recent: dict[tuple[int, int], tuple[object, GridFormat, GridFile]] = {}  # the last one used comes last
_keeping_open = threading.Event()


@contextmanager
def open_fields(path: Path) -> Iterator[xr.Dataset]:
    """The file's variables as they are stored, packed and with times as numbers, read only when sliced.

    What was learnt of a file is remembered until it changes, but the file is not held open afterwards.
    """
    path = Path(path)
    kind, file, remembered = _open(path)
    note(path, "format", kind.name)
    try:
        yield file.dataset.copy(deep=False)
    finally:
        if not (remembered and _keeping_open.is_set()):
            with FILE_LOCK:
                file.close()


def keep_files_open() -> None:
    """Leave the last few files open from now on, which saves a batch's own worker 4 ms in each cycle."""
    _keeping_open.set()


def format_of(path: Path) -> GridFormat:
    """The format of a gridded file. Anything else is refused, and named if it is known."""
    try:
        path.stat()
        head = b""
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise _unreadable(path, error) from None
    archive = next((kind for start, kind in _ARCHIVES.items() if re.match(start, head)), None)
    for kind in FORMATS:
        if (kind.unpacks or not archive) and kind.recognises(path, head):
            return kind
    if not path.is_file():
        raise InputError(f"{path}: this is a folder or a device; give a NetCDF or GRIB file, or a Zarr store")
    if archive:
        raise InputError(
            f"{path}: this file is {archive[0]}, whatever its name; unpack it first, with `{archive[1]}`"
        )
    for start, message in _OTHER_FORMATS.items():
        if re.match(start, head[:2048]):
            raise InputError(f"{path}: {message}")
    cause = (
        f"it is neither NetCDF nor GRIB, GeoTIFF or FA, but begins {head[:24]!r}"
        if head
        else "the file is empty"
    )
    raise InputError(f"{path}: {cause}; check the path, or fetch the file again")


def is_gridded(path: Path) -> bool:
    """Whether the file is in one of the formats, and not a table."""
    try:
        return bool(format_of(path))
    except InputError:
        return False


def _open(path: Path) -> tuple[GridFormat, GridFile, bool]:
    """The file's format, the file, and whether it is remembered."""
    with FILE_LOCK:
        try:
            status = path.stat()
        except OSError as error:
            raise _unreadable(path, error) from None
        identity = status.st_dev, status.st_ino
        version = (path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if known := _recent.pop(identity, None):
            if known[0] == version:
                _recent[identity] = known
                return *known[1:], True
            known[2].close()  # first, since HDF5 would go on using what it has read through the old handle
        if (kind := format_of(path)).reusable:
            file = kind.open(path)
            if settled := abs(time.time() - status.st_mtime) > _SETTLED_SECONDS:
                _recent[identity] = version, kind, file
            if len(_recent) > _REMEMBERED_FILES:
                _recent.pop(next(iter(_recent)))[2].close()
            return kind, file, settled
    return kind, kind.open(path), False  # outside the lock, since a store may wait for its writer


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot read: {error.strerror}; check the path and its permissions")
