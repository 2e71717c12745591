"""FA, the format of HARMONIE, AROME, ALADIN and ARPEGE, laid out as a dataset with the file's own names."""

import re
import struct
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import InputError, require
from oi_surface.io.files.isolated import CrashError, Isolated
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.grids import fa_library
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.grid_format import GridFormat

T = TypeVar("T")

# A CF standard name goes to the first of its fields that the file has. The others get only their units.
_MEANINGS = (
    ("air_temperature", "K", r"CLSTEMPERATURE SFX\.T2M"),
    ("relative_humidity", "1", r"CLSHUMI\.RELATIVE SFX\.HU2M"),
    ("specific_humidity", "kg kg-1", r"CLSHUMI\.SPECIFIQ SFX\.Q2M"),
    ("surface_air_pressure", "Pa", r"SURFPRESSION"),
    ("surface_geopotential", "m2 s-2", r"SURFGEOPOTENTIEL SPECSURFGEOPOTEN"),
    ("surface_altitude", "m", r"SFX\.ZS"),
    ("land_area_fraction", "1", r"SURFIND\.TERREMER"),
    ("surface_snow_amount", "kg m-2", r"SURFRESERV\.NEIGE SFX\.WSN(OW)?_T_ISBA X\d{3}WSN(OW)?_VEG\d+"),
    ("surface_snow_thickness", "m", r"SFX\.DSN(OW)?_T_ISBA"),
    ("sea_surface_temperature", "K", r"SFX\.SST SURFSEA\.TEMPERA"),
    ("surface_temperature", "K", r"SFX\.TS_WATER"),
    ("", "K", r"(SURF|PROF)TEMPERATURE X\d{3}TG\d+"),
    ("", "kg m-2", r"(SURF|PROF)RESERV\.(EAU|GLACE)"),
    ("", "m3 m-3", r"X\d{3}WGI?\d+"),
    ("", "1", r"SFX\.FRAC_\w+"),
)
_LAND_TILES = ("SFX.FRAC_NATURE", "SFX.FRAC_TOWN")
_HEADER = struct.Struct(">5q")  # words in a record, letters in a name, a flag, words in the header, records

_library = Isolated()


def _is_fa(_: Path, head: bytes) -> bool:
    """Whether a file that begins so is LFI, the container of FA."""
    return len(head) >= _HEADER.size and _HEADER.unpack_from(head)[1::2] == (16, 22)


class FaFile:
    """A file's fields on the model's own area, without the extension zone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        _refuse_truncated(path)
        header = call_library(path, fa_library.read_header, str(path.absolute()))
        variables, dims = _coordinates(header)
        sizes = list(zip(dims, header.lat.shape, strict=True))
        if header.time:
            seconds = np.array(header.time, "M8[s]").astype(np.int64)
            clock = {"standard_name": "time", "units": "seconds since 1970-01-01"}
            variables["time"] = plain_variable((), seconds, clock)
        placed = {"grid_mapping": "crs"} if header.projection else {}
        for name, attrs in _described(header.names).items():
            variables[name] = lazy_variable(sizes, float, partial(self._read, [name]), attrs | placed)
        if "SURFIND.TERREMER" not in variables and _LAND_TILES[0] in variables:
            read = partial(self._read, [name for name in _LAND_TILES if name in variables])
            variables["land_fraction"] = lazy_variable(sizes, float, read, {"units": "1"} | placed)
        self.dataset = lazy_dataset(path, variables, {})

    def close(self) -> None:
        """Nothing is held open between reads."""

    def _read(self, names: list[str], key: Key) -> Floats:
        """The sum of these fields."""
        read = partial(call_library, self.path, fa_library.read_field, str(self.path.absolute()))
        values = np.sum([read(name) for name in names], axis=0)
        is_logarithm = names == ["SURFPRESSION"] and np.nanmax(values) < 20  # as the model itself keeps it
        return (np.exp(values) if is_logarithm else values)[key]


def call_library(path: Path, function: Callable[..., T], *arguments: Any) -> T:
    """Call a function of `fa_library` in its own process. A failure is blamed on the file at `path`."""
    for module in ("epygram", "falfilfa4py"):
        if find_spec(module) is None:
            require(module, "fa", f"{path}: reading FA", InputError)
    try:
        return _library.call(function, *arguments)
    except ImportError as error:
        raise InputError(f"{path}: EPyGrAM cannot start ({error}); install the extra 'fa' again") from None
    except (CrashError, ValueError) as error:
        _library.close()  # the Fortran may still hold the file
        raise InputError(
            f"{path}: cannot use this FA file ({error}). If it is damaged or still being written, fetch it again"
        ) from None


def _refuse_truncated(path: Path) -> None:
    with path.open("rb") as file:
        record_words, *_, records = _HEADER.unpack(file.read(_HEADER.size))
    if (size := path.stat().st_size) < (expected := 8 * record_words * records):
        raise InputError(
            f"{path}: the file is truncated: it has {size} bytes and its header promises {expected}; "
            "fetch it again, or wait until it is complete"
        )


def _coordinates(header: fa_library.FaHeader) -> tuple[dict[str, xr.Variable], tuple[str, ...]]:
    """The variables that say where the points lie, and the horizontal dimensions."""
    lat, lon, variables = header.lat, header.lon, {}
    dims: tuple[str, ...] = ("y", "x") if lat.ndim == 2 else ("values",)
    lat_dims = lon_dims = dims
    if header.projection:
        import pyproj

        x, y = pyproj.Proj(header.projection)(lon[[0, -1], [0, -1]], lat[[0, -1], [0, -1]])
        variables["crs"] = plain_variable((), np.array(0), {"proj4": header.projection})
        for name, ends, size in zip(dims, (y, x), lat.shape, strict=True):
            attrs = {"units": "m", "axis": name.upper()}
            variables[name] = plain_variable((name,), np.linspace(ends[0], ends[1], size), attrs)
    elif lat.ndim == 2:
        lat, lon, dims = lat[:, 0], np.unwrap(lon[0], period=360), ("latitude", "longitude")
        lat_dims, lon_dims = dims[:1], dims[1:]
    variables["latitude"] = plain_variable(lat_dims, lat, {"standard_name": "latitude"})
    variables["longitude"] = plain_variable(lon_dims, lon, {"standard_name": "longitude"})
    return variables, dims


def _described(names: list[str]) -> dict[str, dict[str, str]]:
    """The attributes of each field. One of SURFEX's many patches or snow layers never stands for the whole."""
    attrs: dict[str, dict[str, str]] = {name: {} for name in names}
    for standard_name, units, patterns in _MEANINGS:
        found = [[name for name in names if re.fullmatch(pattern, name)] for pattern in patterns.split()]
        for name in (name for group in found for name in group):
            attrs[name]["units"] = units
        if standard_name and len(best := next(filter(None, found), [])) == 1:
            attrs[best[0]]["standard_name"] = standard_name
    return attrs


FA = GridFormat("FA", _is_fa, FaFile)
