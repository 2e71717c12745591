"""From the numbers that a file stores to values: packing, fill values and the valid range.

The rules are those of the NetCDF User Guide. They are applied here because a dataset may come decoded or not,
xarray ignores `valid_range`, and netCDF4 misreads a range that is given in unpacked units.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from oi_surface.arrays import Bools, Floats
from oi_surface.units import Unit, find_unit

Attributes = Mapping[Any, Any]

MOST_CODES = 3  # odd values are missing codes only if there are at most this many different ones
RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")

# What NetCDF leaves where nothing was written, if a variable declares no fill value.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_HUGE = 1e19  # the fill values of floats, declared or not: 1e20, 9.97e36, infinity


def packing(attrs: Attributes) -> tuple[float, float]:
    """The scale and offset in value = scale × stored + offset."""
    return float(np.ravel(attrs.get("scale_factor", 1))[0]), float(np.ravel(attrs.get("add_offset", 0))[0])


def missing_codes(dtype: np.dtype, attrs: Attributes) -> list[float]:
    """The stored numbers that stand for a missing value."""
    declared = [attrs.get("_FillValue", _UNWRITTEN.get(dtype.str[1:])), attrs.get("missing_value")]
    codes = []
    for code in (code for codes in declared if codes is not None for code in np.ravel(codes)):
        with suppress(ValueError):  # a word, such as "none"
            codes.append(float(code))
    return [code for code in codes if abs(code) < _HUGE]


def hides_zeros(dtype: np.dtype, attrs: Attributes) -> bool:
    """Whether 0 marks a missing value although it is also an ordinary one, as it is not in K or at a packing's end."""
    offset = packing(attrs)[1]
    in_kelvin = find_unit(str(attrs.get("units")), "temperature") == Unit()
    return 0 in missing_codes(dtype, attrs) and (dtype.kind != "u" if offset else not in_kelvin)


def as_declared(stored: np.ndarray, attrs: Attributes) -> np.ndarray:
    """Classic NetCDF has no unsigned integers, and marks them with an attribute."""
    unsigned = stored.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    return stored.view(stored.dtype.str.replace("i", "u")) if unsigned else stored


def unpack(stored: np.ndarray, attrs: Attributes, encoding: Attributes) -> Floats:
    """Apply the packing and the missing codes that are still in the attributes."""
    scale, offset = packing(attrs)
    values = as_declared(stored, attrs)
    values = values.astype(np.float32 if values.dtype.str[1:] == "f4" else np.float64, copy=False)
    missing = np.abs(values) >= _HUGE
    for code in missing_codes(stored.dtype, attrs):
        missing |= (stored == code) | (values == code)
    if "scale_factor" in encoding and "_FillValue" not in encoding:  # xarray unpacks unwritten values too
        step, zero = packing(encoding)
        for code in missing_codes(np.dtype(encoding.get("dtype", "f4")), {}):
            missing |= np.abs(values - (code * step + zero)) < abs(step) / 2
    if missing.any():
        values = np.where(missing, np.nan, values)
    return values if (scale, offset) == (1, 0) else values * scale + offset


def is_unpacked(stated: np.ndarray, dtype: np.dtype) -> bool:
    """Whether a range is in unpacked units, as it is when floats describe a variable of integers."""
    return stated.dtype.kind == "f" and dtype.kind != "f"


def valid_limits(dtype: np.dtype, attrs: Attributes) -> tuple[float, float]:
    """The least and the greatest valid value, unpacked, of a variable that is stored as `dtype`."""
    scale, offset = packing(attrs)
    limits = [-np.inf, np.inf]
    for name, sides in zip(RANGE_ATTRIBUTES, ((0, 1), (0,), (1,)), strict=True):
        stated = np.ravel(attrs.get(name, ()))
        if stated.dtype.kind not in "iuf" or len(stated) != len(sides):
            continue
        for side, limit in zip(sides, as_declared(stated, attrs).tolist(), strict=True):
            if is_unpacked(stated, dtype):
                limits[side] = limit
            else:
                limits[side if scale > 0 else 1 - side] = limit * scale + offset
    return limits[0], limits[1]


def out_of_range(values: Floats, dtype: np.dtype, attrs: Attributes) -> Bools:
    """Which unpacked values lie outside the valid range, by more than their rounding."""
    low, high = valid_limits(dtype, attrs)
    if dtype.kind == "f":
        return (values < low - 1e-6 * abs(low)) | (values > high + 1e-6 * abs(high))
    half_step = abs(packing(attrs)[0]) / 2
    return (values < low - half_step) | (values > high + half_step)


def range_is_stale(values: Floats, outside: Bools) -> bool:
    """Whether the range excludes a whole real field, as when the units were changed and the range was not."""
    return bool((outside | np.isnan(values)).all()) and len(np.unique(values[outside])) > MOST_CODES
