"""A copy of the model's file in which only some fields have changed: the analysed one, or the soil."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.grids.fields import Background
from oi_surface.io.grids.gridded import FILE_LOCK, format_of
from oi_surface.io.products.updated_fa import FA_UPDATER
from oi_surface.io.products.updated_file import Change
from oi_surface.io.products.updated_grib import GRIB_UPDATER
from oi_surface.io.products.updated_netcdf import NETCDF_UPDATER

UPDATERS = {updater.format: updater for updater in (NETCDF_UPDATER, GRIB_UPDATER, FA_UPDATER)}


def write_changed(
    source: Path, target: Path, changes: Sequence[Change], key: str, analysis_time: datetime | None = None
) -> None:
    """Copy `source` to `target` with these changes.

    Parameters
    ----------
    key
        The config key that asks for the copy, for messages.
    analysis_time
        If given, the changed fields are labelled as an analysis at this time, and no longer as a forecast.
    """
    if (kind := format_of(source).name) not in UPDATERS:
        raise InputError(
            f"{source}: this is {'Zarr' if kind == 'store' else kind}, and `{key}` copies only NetCDF, GRIB "
            "and FA; remove that key"
        )
    with FILE_LOCK:
        UPDATERS[kind].write(source, target, changes, analysis_time)


def write_updated_background(
    source: Path,
    target: Path,
    background: Background,
    values: Floats | None,
    swe: Floats | None = None,
    as_analysis: bool = False,
) -> None:
    """Copy `source` to `target`, with these SI fields in the slices that the background was read from."""
    changes = []
    for key, old, new in (("values", background.values, values), ("swe", background.swe, swe)):
        if key in background.slices and old is not None and new is not None:
            where, new = background.slices[key], np.reshape(new, old.shape)
            changed = np.isfinite(old) & (new.astype(old.dtype) != old)
            stored = np.where(changed, where.restore(new.astype(float)), np.nan)
            changes.append(Change(where.name, where.index, background.frame.dims, stored))
    time = background.time if as_analysis else None
    write_changed(source, target, changes, "output.updated_background", time)
