"""The snow and ice charts of the US National Ice Center (IMS), in their own ASCII format.

A file has a header of free text, and then a square of classes, row by row from the lower left corner.
The file does not describe its grid, so the grid is known by its size (NSIDC data set G02156).
"""

import re
from contextlib import suppress
from datetime import datetime, timedelta
from math import isqrt
from pathlib import Path

import numpy as np
import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.files.decoding import read_bytes
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.grid_format import GridFormat, Opened

_POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-80"
_GRIDS = {  # pixels along a side: their size in m, and the figure of the Earth. The pole is in the middle.
    1024: (23684.997, "+R=6371200"),
    6144: (4000.0, "+a=6378137 +b=6356257"),
    24576: (1000.0, "+a=6378137 +b=6356257"),
}
_OLD_CLASSES = {164: 3, 165: 4}  # sea ice and snow, in the early files that have spaces between the values
_FIRST_ROW = re.compile(rb"(?m)^ *\d[\d ]{59,}\r?$")
_NAME = re.compile(r"ims(\d{7})_.*\.asc", re.IGNORECASE)


def _is_ims(path: Path, _: bytes) -> bool:
    """Whether a file is such a chart, by its name or by its first bytes, unpacked."""
    with suppress(InputError):
        if re.search(rb"IMS data log|Ice Mapping System \(IMS\) ", read_bytes(path, 2048)):
            return True
    return bool(_NAME.match(path.name))


def read_ims(path: Path) -> xr.Dataset:
    """The chart as IMS's NetCDF files have it: `IMS_Surface_Values` is 2 for bare land and 4 for snow."""
    content = read_bytes(path)
    start = first.start() if (first := _FIRST_ROW.search(content)) else len(content)
    header = content[:start].decode("latin-1")
    classes, zero = _classes(content, start)
    if len(classes) not in _GRIDS or classes.min() < zero or classes.max() > zero + 4:
        raise InputError(
            f"{path}: this IMS chart is cut off or damaged: it should be a square of the classes 0 to 4, "
            f"with {' or '.join(map(str, _GRIDS))} rows; fetch the file again"
        )
    if re.search(r"starts at: *(upper|top)", header):
        classes = classes[::-1]
    step, figure = _GRIDS[len(classes)]
    axis = (np.arange(len(classes)) - (len(classes) - 1) / 2) * step
    dataset = xr.Dataset(
        {
            "IMS_Surface_Values": plain_variable(("y", "x"), classes, {"add_offset": -zero}),
            "crs": plain_variable((), np.array(0), {"proj4": f"{_POLAR} {figure}"}),
        },
        xr.Coordinates({name: plain_variable((name,), axis, {"units": "m"}) for name in "xy"}, indexes={}),
        {"time_coverage_end": _time(path, header).isoformat()},
    )
    dataset.encoding["source"] = str(path)
    return dataset


def _classes(content: bytes, start: int) -> tuple[np.ndarray, int]:
    """The square of classes, or an empty array, and the number that stands for class 0 in it."""
    line = content[start : content.find(b"\n", start) + 1]
    side, nothing = len(line.strip()), (np.zeros((0, 0), np.uint8), 0)
    if line.strip().isdigit():  # the characters themselves serve, since a copy of the 1 km chart is 600 MB
        end = start + (side - 1) * len(line) + side
        if end > len(content) or content[end:].strip():
            return nothing
        return np.ndarray((side, side), np.uint8, content, start, (len(line), 1)), ord("0")
    if content[start:].translate(None, b"0123456789 \r\n") or start == len(content):
        return nothing
    values = np.fromstring(content[start:], np.int16, sep=" ")
    for old, new in _OLD_CLASSES.items():
        values[values == old] = new
    side = isqrt(values.size)
    return (values.reshape(side, side), 0) if side**2 == values.size else nothing


def _time(path: Path, header: str) -> datetime:
    """The chart is finished late on the day in its header, and is valid at the midnight that follows."""
    try:
        if logged := re.search(r"data log: *(\d{7})", header):
            return datetime.strptime(logged[1], "%Y%j") + timedelta(days=1)
        return datetime.strptime(named[1] if (named := _NAME.match(path.name)) else "", "%Y%j")
    except ValueError:
        raise InputError(
            f"{path}: this IMS chart does not say which day it is for; "
            "give the file its original name, such as ims2016001_24km_v1.3.asc"
        ) from None


IMS = GridFormat("IMS", _is_ims, lambda path: Opened(read_ims(path)), reusable=False, unpacks=True)
