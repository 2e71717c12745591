"""A cycle without a background. A field of zeros on the target takes its place, and the method adds the trend."""

import logging
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from oi_surface.config import Config
from oi_surface.errors import InputError
from oi_surface.io.grids.fields import Background, Frame, Terrain
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.method.checks.selection import in_window, only_time
from oi_surface.method.first_guess import sea_at_zero
from oi_surface.method.placing import on_terrain
from oi_surface.method.sea_floor import above_sea_floor
from oi_surface.method.stations import Stations
from oi_surface.places import is_placed

logger = logging.getLogger(__name__)


def blank_background(
    config: Config,
    sources: Sequence[pd.DataFrame],
    terrain: Terrain | None,
    sites: pd.DataFrame | None = None,
) -> Background:
    """Zeros on the terrain, or else at the sites, or else at the stations. They are missing where the terrain is."""
    window = config.selection.window_minutes
    time = config.time or only_time(sources, window)
    if terrain is None:
        observed = _observed_places(sources, time, window)
        terrain = _terrain_at(observed if sites is None else sites, config.trend, observed)
    altitude = sea_at_zero(terrain.altitude, terrain.land_fraction)
    has_elevations = any(source["elevation"].notna().any() for source in sources)
    if sites is not None and sites["elevation"].nunique() > 1 and not has_elevations:
        logger.warning(
            "no station has an elevation, so those of the sites have no effect; "
            "name the stations' column with `columns`: {elevation: NAME}, or give a terrain in `target.path`"
        )
    if altitude is None and has_elevations:
        logger.warning(
            "the target has no altitude, so the stations' elevations have no effect; "
            "name it with `target.altitude`, or give the sites an elevation"
        )
    if altitude is not None and terrain.frame.dims != ("point",) and (altitude < 0).any():
        lowest = np.nanmin([0, *(source["elevation"].min() for source in sources)])
        land = np.array(np.nan) if terrain.land_fraction is None else terrain.land_fraction
        altitude = above_sea_floor(altitude, land, lowest)
    return Background(
        terrain.frame,
        time,
        np.zeros(terrain.frame.shape) if altitude is None else 0.0 * altitude.astype(float),
        altitude=altitude,
        land_fraction=terrain.land_fraction,
        lake_fraction=terrain.lake_fraction,
        covariates=terrain.covariates,
    )


def _observed_places(
    sources: Sequence[pd.DataFrame], time: datetime | None, window_minutes: float
) -> pd.DataFrame:
    """One row for each station of this cycle."""
    table = pd.concat(sources, ignore_index=True)
    if time is not None:
        table = table[in_window(table["time"].to_numpy(), time, window_minutes)]
    return table.drop_duplicates(["station", "lat", "lon"])


def _terrain_at(places: pd.DataFrame, trend: Sequence[str], observed: pd.DataFrame) -> Terrain:
    """A table of places as a target that is a list of points. The `observed` stations lend missing elevations."""
    points = Stations.from_table(places[is_placed(places["lat"], places["lon"])], trend)
    if not len(points):
        raise InputError(
            "there is no background, and no station or site with a position to make the analysis at"
        )
    stations = Stations.from_table(observed[is_placed(observed["lat"], observed["lon"])])
    altitude = on_terrain(points, None, on_terrain(stations, None)).model_altitude
    coordinates = {
        name: plain_variable(("point",), degrees, {"standard_name": name, "long_name": name, "units": units})
        for name, degrees, units in (
            ("latitude", points.lat, "degrees_north"),
            ("longitude", points.lon, "degrees_east"),
        )
    }
    frame = Frame(("point",), points.lat, points.lon, coordinates, {})
    covariates = dict(zip(trend, points.covariates, strict=True))
    return Terrain(frame, altitude if np.isfinite(altitude).all() else None, None, None, covariates)
