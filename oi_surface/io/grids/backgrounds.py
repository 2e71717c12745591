"""The gridded inputs of a config: the background, the ensemble and the satellite snow cover."""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack

import pandas as pd
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.config import Config
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import read_bytes
from oi_surface.io.grids.cover_points import cover_columns, cover_points
from oi_surface.io.grids.fields import Background, extract_background, extract_members
from oi_surface.io.grids.gridded import FILE_LOCK, is_gridded, open_fields
from oi_surface.io.grids.ims import is_ims, read_ims
from oi_surface.io.stations.table import read_table
from oi_surface.method.snow.snowpack import snow_density

logger = logging.getLogger(__name__)

_NOT_TEXT = re.compile(rb"(?s)\A(CDF[\x01\x02\x05]|\x89HDF)|(GRIB|BUFR)...[\x01-\x04]")


def read_background(config: Config) -> Background:
    """Read the background for the config's time, from its file and its static files."""
    paths = [
        template.at(config.time)
        for template in filter(None, (config.background.path, *config.background.static_path))
    ]
    if config.background.lag and paths and not os.path.exists(paths[0]):  # noqa: PTH110, as Path.exists may raise
        raise InputError(
            f"{paths[0]}: no such file; check the path. If this is the first cycle of a cycled analysis, make it "
            "from a model's file, with --background FILE --set background.lag=0h"
        )
    with FILE_LOCK, ExitStack() as files:
        dataset, *static = (files.enter_context(open_fields(path)) for path in paths)
        return extract_background(dataset, config, static)


def members_of(datasets: Sequence[xr.Dataset], background: Background, config: Config) -> Floats:
    """An ensemble's fields, for `Inputs`. Snow given as SWE takes the background's density."""
    density = snow_density(background, config.snow) if config.record.snowpack else None
    return extract_members(datasets, config, background, density=density)


def read_members(config: Config, background: Background) -> Floats | None:
    """Read the ensemble, as (members, *frame.shape). None if the config has none."""
    if not (config.ensemble and config.ensemble.path):
        return None
    paths = config.ensemble.path.matches(config.time) or [config.ensemble.path.at(config.time)]
    with FILE_LOCK, ExitStack() as files:
        return members_of([files.enter_context(open_fields(path)) for path in paths], background, config)


def read_cover(config: Config, background: Background) -> pd.DataFrame | None:
    """Read the snow cover product as a list of points. None if there is no product."""
    settings, grid = config.snow.cover, background.frame.grid
    if not (settings and settings.path):
        return None
    if not (path := settings.path.at(config.time)).exists():
        if not settings.optional:
            raise InputError(f"{path}: no such snow cover file; check the path, or set `snow.cover.optional`")
        logger.warning("%s: no such snow cover file; going on without it", path)
        return None
    gridded = is_gridded(path)
    head = b"" if gridded else read_bytes(path, 2048)
    if gridded or _NOT_TEXT.search(head):  # `open_fields` says what a file is, if it cannot read it
        with FILE_LOCK, open_fields(path) as dataset:
            return cover_points(dataset, grid, config.time, settings)
    if is_ims(path, head):
        return cover_points(read_ims(path), grid, config.time, settings)
    table = read_table(path, cover_columns(settings))
    table.attrs["source"] = str(path)
    return cover_points(table, grid, config.time, settings)
