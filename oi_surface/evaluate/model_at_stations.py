"""The model's altitude, land fraction and σb at stations, for tables that do not state them.

Those are plain station series and feedback of format 1. Their `background` is taken to be at the station's height.
"""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config import Config, PathTemplate
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import OIError
from oi_surface.grid.interpolation import Stencil
from oi_surface.io.grids.backgrounds import read_background
from oi_surface.io.grids.fields import Background
from oi_surface.io.grids.fields.analysed import find_analysed
from oi_surface.io.grids.fields.dimensions import layout_of
from oi_surface.io.grids.fields.valid_time import valid_times
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.method.placing import from_nearest, on_terrain
from oi_surface.method.stations import Stations
from oi_surface.solver.sphere import cartesian

logger = logging.getLogger(__name__)


def with_ground(table: pd.DataFrame, config: Config, stand_in: Background | None = None) -> pd.DataFrame:
    """The table of `read_departures` with the `model_*` columns in every row, as far as they can be found.

    They come from the station itself, else from the config's background or the `stand_in`, else from the nearest
    station that has them. The new column `borrowed` marks the rows whose height is such a neighbour's.
    """
    table = table.assign(borrowed=False, model_error=table.get("model_error", np.nan))
    rows = table[~table["complete"]]
    if not config.has_background:
        placed = on_terrain(Stations.from_table(rows), None)
        for name in ("model_value", "model_altitude"):
            table.loc[rows.index, name] = getattr(placed, name)
        return table
    lacks_error = (
        table["model_error"].isna() & table["model_value"].notna() & isinstance(config.errors.background, str)
    )
    if not len(rows) and not np.any(lacks_error):
        return table
    background = _any_background(config, table["cycle"].max()) or stand_in
    if background and np.any(lacks_error):
        table.loc[lacks_error, "model_error"] = _error_field(table[lacks_error], background, config)

    lat, lon, elevation, land = (
        rows[name].to_numpy(float) for name in ("lat", "lon", "elevation", "land_fraction")
    )
    if background:
        has_altitude, has_land = background.altitude is not None, background.land_fraction is not None
        elevation = np.where(np.isnan(elevation), _at(background, background.altitude, lat, lon), elevation)
        land = np.where(np.isnan(land), _at(background, background.land_fraction, lat, lon), land)
    else:
        has_altitude = np.isfinite(elevation).any() or "correlation.vertical_m" not in config.optional_terms
        has_land = (
            len(np.unique(land[np.isfinite(land)])) > 1 or "correlation.land_sea" not in config.optional_terms
        )
    xyz = cartesian(lat, lon)
    height, land = (np.nan_to_num(from_nearest(values, xyz)) for values in (elevation, land))
    if has_altitude or "correlation.vertical_m" not in config.optional_terms:
        table.loc[rows.index, "model_altitude"], table.loc[rows.index, "borrowed"] = (
            height,
            np.isnan(elevation),
        )
    if has_land and config.record.surface == "all":
        table.loc[rows.index, "model_land_fraction"] = table.loc[rows.index, "land_fraction"] = land
    table.attrs["without_background"] = background is None
    return table


def times_in(path: Path, config: Config) -> list[datetime]:
    """The times at which a gridded file has the variable."""
    with FILE_LOCK, open_fields(path) as dataset:
        field, _ = find_analysed(dataset, wanted_by(config), config.background.field)
        times = valid_times(field, layout_of(field).dims)
    return [time for time in (times.distinct().tolist() if times else []) if isinstance(time, datetime)]


def _any_background(config: Config, last: datetime) -> Background | None:
    """The config's background at any time that can be read, for its constant fields."""
    for path, time in _backgrounds_to_try(config, last):
        settings = config.background.model_copy(update={"path": path})
        try:
            return read_background(
                wanted_by(config.model_copy(update={"background": settings, "time": time}))
            )
        except OIError as error:
            logger.debug("%s", error)
    return None


def _backgrounds_to_try(config: Config, last: datetime) -> Iterator[tuple[PathTemplate, datetime | None]]:
    """At the config's time, at the tables' last, and then the last file that fits the path, at its own time."""
    if (template := config.background.path) is None:
        return
    yield template, config.time
    yield template, pd.Timestamp(last).to_pydatetime()
    any_time = PathTemplate(re.sub(r"(?<!\$)\{time[^{}]*\}", "*", template.text), template.folder)
    with suppress(OIError, ValueError):  # a name with braces is no template
        for path in any_time.matches(None)[-1:]:
            for time in times_in(path, config)[:1]:
                yield PathTemplate(str(path)), time + config.background.lag


def _error_field(table: pd.DataFrame, stand_in: Background, config: Config) -> Floats:
    """A field of σb may change with the time, so each cycle's own is read where it can be."""
    lat, lon = (table[name].to_numpy(float) for name in ("lat", "lon"))
    sigma_b, cycles, lost = _at(stand_in, stand_in.sigma, lat, lon), table["cycle"].unique(), 0
    for time in cycles:
        rows = (table["cycle"] == time).to_numpy()
        try:
            own = read_background(replace(wanted_by(config), time=pd.Timestamp(time).to_pydatetime()))
            sigma_b[rows] = _at(own, own.sigma, lat[rows], lon[rows])
        except OIError:
            lost += 1
    if lost:
        logger.warning(
            "the background cannot be read for %d of %d times, so there `%s` is taken from %s",
            *(lost, len(cycles), config.errors.background, stand_in.time or "another"),
        )
    return from_nearest(sigma_b, cartesian(lat, lon))


def _at(background: Background, field: Floats | None, lat: Floats, lon: Floats) -> Floats:
    if field is None:
        return np.full(len(lat), np.nan)
    return Stencil(*background.frame.grid.corners(lat, lon)).interpolate(field.ravel())
