"""The gridded inputs of a config: the background, the ensemble and the satellite snow cover."""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack

import pandas as pd
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.config.grid_keys import CoverConfig, EnsembleConfig
from oi_surface.config.schema import SnowConfig
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import read_bytes
from oi_surface.io.grids.cover_points import cover_columns, cover_points
from oi_surface.io.grids.fields import Background, extract_background, extract_members
from oi_surface.io.grids.fields.wanted import Wanted
from oi_surface.io.grids.gridded import FILE_LOCK, is_gridded, open_fields
from oi_surface.io.stations.table import read_table
from oi_surface.method.snow.snowpack import snow_density

logger = logging.getLogger(__name__)

_NOT_TEXT = re.compile(rb"(?s)\A(CDF[\x01\x02\x05]|\x89HDF)|(GRIB|BUFR)...[\x01-\x04]")


def read_background(wanted: Wanted) -> Background:
    """Read the background from its file and its static files."""
    paths = [
        template.at(wanted.time)
        for template in filter(None, (wanted.background.path, *wanted.background.static_path))
    ]
    if wanted.background.lag and paths and not os.path.exists(paths[0]):  # noqa: PTH110, as Path.exists may raise
        raise InputError(
            f"{paths[0]}: no such file; check the path. If this is the first cycle of a cycled analysis, make it "
            "from a model's file, with --background FILE --set background.lag=0h"
        )
    with FILE_LOCK, ExitStack() as files:
        dataset, *static = (files.enter_context(open_fields(path)) for path in paths)
        return extract_background(dataset, wanted, static)


def members_of(
    datasets: Sequence[xr.Dataset], background: Background, wanted: Wanted, snow: SnowConfig
) -> Floats:
    """An ensemble's fields, for `Inputs`. Snow given as SWE takes the background's density."""
    density = snow_density(background, snow) if wanted.variable.snowpack else None
    return extract_members(datasets, wanted, background, density=density)


def read_ensemble(
    ensemble: EnsembleConfig | None, background: Background, wanted: Wanted, snow: SnowConfig
) -> Floats | None:
    """Read the members, as (members, *frame.shape). None if there is no ensemble."""
    if not (ensemble and ensemble.path):
        return None
    paths = ensemble.path.matches(wanted.time) or [ensemble.path.at(wanted.time)]
    with FILE_LOCK, ExitStack() as files:
        return members_of(
            [files.enter_context(open_fields(path)) for path in paths], background, wanted, snow
        )


def read_cover(settings: CoverConfig | None, background: Background) -> pd.DataFrame | None:
    """Read the snow cover product as a list of points. None if there is no product."""
    grid, time = background.frame.grid, background.time
    if not (settings and settings.path):
        return None
    if not (path := settings.path.at(time)).exists():
        if not settings.optional:
            raise InputError(f"{path}: no such snow cover file; check the path, or set `snow.cover.optional`")
        logger.warning("%s: no such snow cover file; going on without it", path)
        return None
    # `open_fields` says what a file is, if it cannot read it.
    if is_gridded(path) or _NOT_TEXT.search(read_bytes(path, 2048)):
        with FILE_LOCK, open_fields(path) as dataset:
            return cover_points(dataset, grid, time, settings)
    table = read_table(path, cover_columns(settings))
    table.attrs["source"] = str(path)
    return cover_points(table, grid, time, settings)
