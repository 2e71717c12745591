"""A copy of a NetCDF file with changed fields. Points that are left alone keep their bits."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from oi_surface.arrays import Bools, Floats
from oi_surface.errors import InputError
from oi_surface.io.grids.fields.packing import (
    RANGE_ATTRIBUTES,
    as_declared,
    is_unpacked,
    missing_codes,
    out_of_range,
    packing,
    range_is_stale,
    unpack,
)
from oi_surface.io.grids.groups import flattened
from oi_surface.io.grids.netcdf import attributes, open_raw
from oi_surface.io.products.updated_file import Change, Updater

logger = logging.getLogger(__name__)


def _write(source: Path, target: Path, changes: Sequence[Change], analysis_time: datetime | None) -> None:
    """A field that outgrows its packing gets a new scale, or wider integers if other slices need the old."""
    if analysis_time:
        logger.warning("%s: `output.label_as_analysis` is for GRIB and FA; NetCDF keeps its times", source)
    with open_raw(source, "r") as file:
        members = flattened(file)  # a field may stand in a group
        slices = [(members[one.name].path[1:], one) for one in changes if np.isfinite(one.values).any()]
        flat_dims = {member.path[1:]: member.dims for member in members.values()}
        outgrown = {name for name, one in slices if not _fits(file[name], one.values)}
        repacked = {name for name, one in slices if name in outgrown and _can_repack(file[name], one.values)}
        # A new scale or a wider valid range would turn the codes beyond the old range into values.
        coded = {
            name
            for name, one in slices
            if (name in repacked or _outside(file[name], one.values).any()) and _has_codes_outside(file[name])
        }
        repacked -= coded
        if widened := (outgrown | coded) - repacked:
            with open_raw(target, "w", format=file.data_model) as copy:
                _copy_group(file, copy, widened, source)
        else:
            shutil.copyfile(source, target)
    with open_raw(target, "r+") as file:
        for name, (_, index, dims, values) in slices:
            variable = file[name]
            order = [dims.index(dim) for dim in flat_dims[name] if dim in dims]
            key = tuple(index.get(dim, slice(None)) for dim in flat_dims[name])
            values, stored = values.transpose(order), np.array(variable[key])
            old = unpack(stored, attributes(variable), {})
            if range_is_stale(old, _outside(variable, old)):
                for attribute in set(RANGE_ATTRIBUTES) & set(variable.ncattrs()):
                    variable.delncattr(attribute)
            if name in repacked:
                values = np.where(np.isnan(values), old, values)
                _rescale(variable, values)
            changed = np.isfinite(values)
            packed = _packed(variable, values[changed])
            as_declared(stored, attributes(variable))[changed] = packed
            variable[key] = stored
            _extend_valid_range(variable, packed, values[changed])


def _parts(variable: Any) -> Iterator[Any]:
    """Keys that go through a variable one piece at a time, so that it never has to fit in memory."""
    yield from range(len(variable)) if variable.ndim > 2 else [...]


def _outside(variable: Any, values: Floats) -> Bools:
    return out_of_range(values, variable.dtype, attributes(variable))


def _invalid(variable: Any, values: Floats) -> Bools:
    """Which values count as missing because of the valid range."""
    outside = _outside(variable, values)
    return outside & (not range_is_stale(values, outside))


def _has_codes_outside(variable: Any) -> bool:
    parts = _parts(variable) if set(RANGE_ATTRIBUTES) & set(variable.ncattrs()) else ()
    return any(_invalid(variable, unpack(variable[key], attributes(variable), {})).any() for key in parts)


def _packed(variable: Any, values: Floats) -> Floats:
    scale, offset = packing(attributes(variable))
    numbers = (values - offset) / scale
    return numbers if variable.dtype.kind == "f" else np.rint(numbers)


def _usable(variable: Any) -> tuple[int, int]:
    """The longest run of the type's integers that holds no missing code."""
    attrs = attributes(variable)
    limits = np.iinfo(as_declared(np.zeros(0, variable.dtype), attrs).dtype)
    bars = np.unique([limits.min - 1, *_codes(variable), limits.max + 1]).clip(limits.min - 1, limits.max + 1)
    longest = np.diff(bars).argmax()
    return int(bars[longest]) + 1, int(bars[longest + 1]) - 1


def _codes(variable: Any) -> np.ndarray:
    attrs = attributes(variable)
    codes = np.array(missing_codes(variable.dtype, attrs)).astype(np.int64).astype(variable.dtype)
    return as_declared(codes, attrs)


def _fits(variable: Any, values: Floats) -> bool:
    if variable.dtype.kind == "f":
        return True
    packed = _packed(variable, values[np.isfinite(values)])
    limits = np.iinfo(_codes(variable).dtype)
    inside = (packed >= limits.min) & (packed <= limits.max)
    return bool((inside & ~np.isin(packed, _codes(variable))).all())


def _can_repack(variable: Any, values: Floats) -> bool:
    return variable.size == values.size and "scale_factor" in variable.ncattrs()


def _rescale(variable: Any, values: Floats) -> None:
    """Spread the values over the usable integers, with a step to spare at each end for rounding."""
    low, high = _usable(variable)
    kind = np.result_type(np.asarray(variable.scale_factor).dtype, np.float32).type
    least, most = np.nanmin(values), np.nanmax(values)
    spare = 2 + (high - low) // 2**12
    scale = kind(max((most - least) / (high - low - 2 * spare), abs(variable.scale_factor)))
    # A whole number of steps from zero, so that bare ground stays exactly bare.
    offset = kind((np.rint(least / scale) - low - spare) * scale)
    variable.setncatts({"scale_factor": scale, "add_offset": offset})


def _extend_valid_range(variable: Any, packed: Floats, values: Floats) -> None:
    """Readers take what lies outside the stated range as missing."""
    attrs = attributes(variable)
    for name in set(RANGE_ATTRIBUTES) & set(attrs):
        stored = np.ravel(attrs[name])
        if stored.dtype.kind in "iuf" and len(values):
            stored = stored.astype(stored.dtype if variable.dtype.kind != "f" else variable.dtype)
            stated, numbers = (
                as_declared(stored, attrs),
                values if is_unpacked(stored, variable.dtype) else packed,
            )
            ends = min(stated[0], numbers.min()), max(stated[-1], numbers.max())
            extended = np.ravel({"valid_range": ends, "valid_min": ends[0], "valid_max": ends[1]}[name])
            if (extended != stated).any():
                dtype = stored.dtype if stored.dtype.kind == "f" else variable.dtype
                # Through the widest integers, so that an unsigned limit wraps as the stored values do.
                variable.setncattr(
                    name, extended.astype(dtype if dtype.kind == "f" else np.int64).astype(dtype)
                )


def _copy_group(old: netCDF4.Dataset, new: netCDF4.Dataset, widened: set[str], source: Path) -> None:
    """Copy everything, with the same stored numbers. NetCDF cannot change a variable's type in place."""
    new.set_fill_off()
    new.setncatts(attributes(old))
    for name, dimension in old.dimensions.items():
        new.createDimension(name, None if dimension.isunlimited() else len(dimension))
    # All are defined before any is filled, since a classic file moves its data whenever its header grows.
    copies = {
        name: _define(variable, new, name in widened, source) for name, variable in old.variables.items()
    }
    for name, variable in old.variables.items():
        for key in _parts(variable):
            stored = variable[key]
            if name in widened:
                values = unpack(stored, attributes(variable), {})
                wide = as_declared(stored, attributes(variable)).astype(copies[name].dtype)
                missing = np.isnan(values) | _invalid(variable, values)
                stored = np.where(missing, copies[name].getncattr("_FillValue"), wide)
            if np.size(stored):
                copies[name][key] = stored
    for name, group in old.groups.items():
        within = {path.removeprefix(f"{name}/") for path in widened if path.startswith(f"{name}/")}
        _copy_group(group, new.createGroup(name), within, source)


def _define(variable: Any, group: netCDF4.Dataset, widen: bool, source: Path) -> Any:
    dtype, attrs = variable.dtype, attributes(variable)
    if dtype is not str and not isinstance(variable.datatype, np.dtype):
        raise InputError(
            f"{source}: the analysis leaves the range of a packed field, and the file cannot be rewritten "
            f"since `{variable.name}` has a type of its own; unpack the field, as with `ncpdq -U`"
        )
    fill = attrs.pop("_FillValue", None)
    if widen:
        dtype = dtype if dtype.kind == "f" else np.dtype("i4" if dtype.itemsize < 4 else "f8")
        for name in set(RANGE_ATTRIBUTES) & set(attrs):
            if (stated := np.ravel(attrs[name])).dtype.kind in "iu":
                attrs[name] = as_declared(stated, attrs).astype(dtype)
        fill = dtype.type(netCDF4.default_fillvals[dtype.str[1:]])
        attrs.pop("_Unsigned", None)
        attrs |= {"missing_value": fill} if "missing_value" in attrs else {}
    filters, chunks = variable.filters() or {}, variable.chunking()
    copy = group.createVariable(
        variable.name,
        dtype,
        variable.dimensions,
        fill_value=fill,
        zlib=filters.get("zlib", False),
        complevel=filters.get("complevel", 0),
        shuffle=filters.get("shuffle", False),
        chunksizes=chunks if isinstance(chunks, list) else None,
    )
    copy.set_auto_maskandscale(False)
    copy.set_auto_chartostring(False)
    copy.setncatts(attrs)
    return copy


NETCDF_UPDATER = Updater("NetCDF", _write)
