"""`output.precision`: rounding the fields so that they compress well."""

import math

import numpy as np
import xarray as xr

from oi_surface.variables import Variable

_KEPT_BITS = 13  # of a field in another unit, which then changes by about 0.01% at most
_SNOW_FIELDS = ("swe", "snow_extent")


def rounded(analysis: xr.Dataset, record: Variable, precision: float) -> xr.Dataset:
    """A copy in which no value in the variable's unit has moved by more than half of `precision`.

    Values become multiples of a power of two, such as 1/128 for 0.01. Their last bits are then zero, and they
    stay ordinary floats, which any program reads without unpacking.
    """
    step = 2.0 ** max(math.floor(math.log2(precision)), -60)
    fields = {
        str(name): variable.values.astype(np.float32)
        for name, variable in analysis.data_vars.variables.items()
        if variable.dims and variable.dtype.kind == "f"
    }
    exact = fields[record.name]
    for name, values in fields.items():
        if name in (record.name, f"{record.name}_increment", f"{record.name}_error"):
            fields[name] = np.rint(values / step) * step + 0  # adding 0 turns −0 into 0
        else:
            mantissa, exponent = np.frexp(values)
            fields[name] = np.ldexp(np.rint(mantissa * 2**_KEPT_BITS), exponent - _KEPT_BITS)
    _keep_bounds(fields[record.name], exact, record.bounds)
    if record.snowpack:
        vanished = (fields[record.name] == 0) & (exact > 0)
        for name in set(_SNOW_FIELDS) & set(fields):
            fields[name][vanished & np.isfinite(fields[name])] = 0

    copy = analysis.copy(deep=False)
    for name, values in fields.items():
        old = analysis.variables[name]
        # The fast path does not import Dask.
        copy[name] = xr.Variable(old.dims, values, old.attrs, old.encoding, fastpath=True)
    copy.attrs["precision"] = precision
    return copy


def _keep_bounds(values: np.ndarray, exact: np.ndarray, bounds: tuple[float, float]) -> None:
    """Rounding takes no value past a bound, and no value off a bound."""
    low, high = bounds
    if math.isfinite(low):
        values[(exact == low) | ((values < low) & (exact > low))] = low
    if math.isfinite(high):
        values[(exact == high) | ((values > high) & (exact < high))] = high
