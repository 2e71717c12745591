"""The calls into EPyGrAM. They run in a process of their own, since its Fortran prints and can abort."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oi_surface.arrays import Floats

_UNDEFINED = 1e20  # what SURFEX writes where a tile is absent
_RECORD_BYTES = 24576  # the usual length
_FIRST_REAL_YEAR = 1800  # a climate file is dated in the year 1


class FaHeader(NamedTuple):
    """What a file says of itself. The extension zone is left out of the grid."""

    names: list[str]  # of the horizontal fields
    time: datetime | None
    lat: Floats  # of every point, as rows and columns or, for a Gaussian grid, as a list
    lon: Floats
    projection: str  # for PROJ; empty if the grid is not projected


@cache
def _library() -> Any:
    import resource

    os.environ.setdefault("HOME", os.devnull)  # EPyGrAM looks for its settings there, and fails without one
    with suppress(ValueError, OSError):  # the Fortran keeps whole fields on the stack
        resource.setrlimit(resource.RLIMIT_STACK, (resource.getrlimit(resource.RLIMIT_STACK)[1],) * 2)
    import epygram
    from epygram.formats.FA import FA

    epygram.init_env(unlimited_stack=False)
    return FA


@contextmanager
def _opened(path: str, mode: str) -> Iterator[Any]:
    """The open file. Errors become plain ones, so that the parent need not import the library to read them."""
    reader = _library()
    try:
        with Path(path).open("rb") as held:  # the Fortran takes only short names in ASCII
            file = reader(filename=f"/dev/fd/{held.fileno()}", openmode=mode, format="FA")
            try:
                yield file
            finally:
                file.close()
    except Exception as error:
        raise ValueError(" ".join(str(error).split()) or type(error).__name__) from None


def _inner(geometry: Any) -> Any:
    """Where the points of the model's own area are in a field."""
    if not geometry.rectangular_grid:
        return ~np.ma.getmaskarray(geometry.reshape_data(np.zeros(geometry.gridpoints_number)))
    sizes = geometry.dimensions
    starts = [sizes.get(f"{axis}_CIoffset", 0) for axis in "YX"]
    counts = [sizes.get(f"{axis}_CIzone", sizes[axis]) for axis in "YX"]
    return tuple(slice(start, start + count) for start, count in zip(starts, counts, strict=True))


def read_header(path: str) -> FaHeader:
    with _opened(path, "r") as file:
        geometry, time, projection = file.geometry, file.validity.get(), ""
        if geometry.name == "academic":
            raise ValueError("its grid is an idealised one, with no place on the earth")
        lon, lat = (np.asarray(part[_inner(geometry)]) for part in geometry.get_lonlat_grid())
        if geometry.projected_geometry:
            pole, meridian = (
                geometry.projection[f"reference_{key}"].get("degrees") for key in ("lat", "lon")
            )
            kind = {
                "lambert": f"lcc +lat_0={pole} +lat_1={pole} +lat_2={pole}",
                "mercator": "merc +lat_ts=0",
                "polar_stereographic": f"stere +lat_0={np.copysign(90, pole)} +lat_ts={np.copysign(90, pole)}",
            }[geometry.name]
            projection = f"+proj={kind} +lon_0={meridian} +R={geometry.geoid['a']}"
        names = [name for name in file.listfields() if file.field_type(name) == "H2D"]
        with Path(path).open("rb") as raw:
            raw.seek(-_RECORD_BYTES, os.SEEK_END)
            if names and not any(raw.read()):
                # A transfer may reserve the file's length and stop. A packed field then has no header.
                file.fieldencoding(names[-1])
        return FaHeader(names, time if time.year >= _FIRST_REAL_YEAR else None, lat, lon, projection)


def read_field(path: str, name: str) -> Floats:
    """A field's values at the grid points, with NaN where they are undefined."""
    with _opened(path, "r") as file:
        field = file.readfield(name)
        if field.spectral:
            field.sp2gp()
        values = np.ma.filled(field.getdata(), np.nan)[_inner(file.geometry)]
        return np.where(np.abs(values) < _UNDEFINED / 10, values, np.nan)


def write_fields(path: str, changes: Mapping[str, Floats], analysis_time: datetime | None) -> None:
    """Change fields in place, where the new values are not NaN. They are not packed, so the rest stays exact."""
    with _opened(path, "a") as file:
        for name, values in changes.items():
            field, inner = file.readfield(name), _inner(file.geometry)
            if field.spectral:
                raise ValueError(f"`{name}` is spectral, and only fields at grid points can be changed")
            data = np.ma.masked_array(field.getdata(), copy=True)
            data.fill_value = data[np.isnan(data.data)] = _UNDEFINED  # since only a packed field has a bitmap
            data[inner] = np.where(np.isnan(values), np.ma.filled(data[inner]), values)
            field.setdata(data)
            file.writefield(field, compression={"KNGRIB": 0})
        if analysis_time:
            file.processtype = "analysis"
            file.modify_validity(basis=analysis_time, term=timedelta(0), cumulativeduration=timedelta(0))
