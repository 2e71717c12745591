"""An analysis as plain arrays and attributes, which NetCDF and Zarr store alike."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr


class Encoded(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]  # with `_FillValue`, if values may be missing


def encode(dataset: xr.Dataset) -> dict[str, Encoded]:
    """Times become seconds since 1970. Fields become single precision, or the integers of their `encoding`."""
    auxiliary = {
        str(name): set(dataset.variables[name].dims) for name in dataset.coords if name not in dataset.dims
    }
    encoded = {}
    for name in (*dataset.coords, *dataset.data_vars):
        variable = dataset.variables[name]
        values, attrs = variable.values, {str(key): value for key, value in variable.attrs.items()}
        if values.dtype.kind in "iuf":  # Zarr's arrays name their byte order, of which netCDF4 warns
            native = np.dtype(values.dtype.name)
            values = values.astype(native, copy=False).view(native)
        if values.dtype.kind == "M":
            values = np.asarray((values - np.datetime64("1970-01-01")) / np.timedelta64(1, "s"))
            attrs |= {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
        elif name in dataset.data_vars and variable.dims:
            if values.dtype.kind == "f":
                values, attrs["_FillValue"] = _narrowed(values, variable.encoding)
            if own := [other for other, dims in auxiliary.items() if dims <= set(variable.dims)]:
                attrs["coordinates"] = " ".join(own)
        for key in {"coordinates", "grid_mapping"} & set(attrs):
            attrs[key] = " ".join(map(_without_group, attrs[key].split()))
        encoded[_without_group(name)] = Encoded(tuple(map(_without_group, variable.dims)), values, attrs)
    return encoded


def storable(value: Any) -> Any:
    """An attribute as numbers or valid text. A path may hold bytes that are not UTF-8."""
    if isinstance(value, str) or np.asarray(value).dtype.kind not in "iuf":
        return str(value).encode(errors="replace").decode()
    return value


def _narrowed(values: np.ndarray, encoding: dict[Any, Any]) -> tuple[np.ndarray, Any]:
    """The values in the type that is stored, and the number that stands for a missing one."""
    dtype = np.dtype(encoding.get("dtype", "float32"))
    if dtype.kind not in "iu":
        return values.astype(np.float32, copy=False), np.float32(np.nan)
    fill = encoding.get("_FillValue")
    if fill is None:
        fill = np.iinfo(dtype).min + 1 if dtype.kind == "i" else np.iinfo(dtype).max  # as NetCDF's own
    return np.where(np.isnan(values), fill, np.rint(values)).astype(dtype), dtype.type(fill)


def _without_group(name: object) -> str:
    """A background's coordinates may come from a NetCDF group, and an analysis has no groups."""
    return str(name).rpartition("/")[2]
