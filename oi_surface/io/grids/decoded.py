"""A gridded file as the Dataset that a user expects from xarray, but read by our own readers."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.grids.fields.field import Field
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.io.products.store.structure import is_store

LARGEST_LOADED_BYTES = 256 * 1024**2
_MOST_LOADED_CYCLES = 500
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def decoded_dataset(path: Path) -> xr.Dataset:
    """The file's variables, unpacked and with their times decoded. The file is not held open."""
    with FILE_LOCK, open_fields(path) as stored:
        # A store has a file for each time, so a long one takes seconds to load even if its grid is small.
        times = stored["time"].values if is_store(path) else None
        small = stored.nbytes <= LARGEST_LOADED_BYTES and (times is None or len(times) <= _MOST_LOADED_CYCLES)
        variables = {
            str(name): _unpacked(Field(stored, str(name)), path, small, times) for name in stored.variables
        }
        dataset = lazy_dataset(path, variables, stored.attrs)
    decode = partial(xr.decode_cf, mask_and_scale=False, concat_characters=False, decode_timedelta=False)
    with warnings.catch_warnings(action="ignore"):
        try:
            dataset = decode(dataset)
        except (ValueError, OverflowError, ImportError):  # times that xarray cannot read stay numbers
            dataset = decode(dataset, decode_times=False)
    dataset.encoding["source"] = str(path)
    places = ("latitude", "longitude")
    return dataset.set_coords(
        [name for name, one in variables.items() if one.attrs.get("standard_name") in places]
    )


def _unpacked(field: Field, path: Path, load: bool, times: np.ndarray | None) -> xr.Variable:
    stored = field.variable
    packing = {key: stored.attrs[key] for key in _PACKING if key in stored.attrs and field.numeric}
    attrs = {key: value for key, value in stored.attrs.items() if key not in packing}
    unpack = bool(packing) or stored.dtype.kind == "f"
    dtype = stored.dtype if not unpack else np.float32 if stored.dtype.str[1:] == "f4" else np.float64
    read = partial(_read, path.absolute(), field.name, unpack, times)
    variable = lazy_variable(list(field.sizes.items()), dtype, read, attrs)
    if load:
        with suppress(InputError):  # a GRIB field may lack a message at some of its times or levels
            variable = variable.copy(data=field.read() if unpack else field.raw())
    variable.encoding = {**packing, "dtype": stored.dtype} if packing else {}
    return variable


def _read(path: Path, name: str, unpack: bool, times: np.ndarray | None, key: Key) -> np.ndarray:
    with FILE_LOCK, open_fields(path) as dataset:
        field = Field(dataset, name)
        index = dict(zip(field.dims, key, strict=True))
        if times is not None and "time" in index:  # the store may have grown since it was opened
            if not np.array_equal(dataset["time"].values[: len(times)], times):
                raise InputError(f"{path}: an earlier time was added to this store meanwhile; open it again")
            if isinstance(part := index["time"], slice):
                index["time"] = slice(*part.indices(len(times)))
        return field.read(index) if unpack else field.raw(index)
