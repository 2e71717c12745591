"""Satellite snow cover as pseudo-observations of depth, by the three rules of the FMI lecture."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config.grid_keys import CoverConfig
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.operator import add_model
from oi_surface.method.snow.snowpack import SNOW_FROM_M
from oi_surface.method.stations import Kind, Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.sphere import cartesian
from oi_surface.solver.tree import cluster

COVER_SOURCE = "snow_cover"  # the satellite product's name, as in `errors.correlated`
COVER_ERROR_RATIO = 2.0  # a pseudo-observation's error over a station's, where errors grow with depth


def pseudo_depth(background: Floats, cover: Floats, new_depth: float) -> Floats:
    """0 where only the background has snow, `new_depth` where only the satellite sees it, and else NaN."""
    model_has_snow = background >= SNOW_FROM_M
    return np.select(
        [model_has_snow & (cover == 0), ~model_has_snow & (cover == 1)], [0.0, new_depth], np.nan
    )


def pseudo_observations(
    cover: pd.DataFrame, guess: FirstGuess, time: datetime | None, settings: CoverConfig
) -> Stations:
    """Observations of depth at the places where the satellite and the background disagree.

    Parameters
    ----------
    cover
        The product at points: `lat`, `lon` and `cover`, which is 1 for snow, 0 for bare ground and NaN for
        unknown. If they are points of the grid, `point` has their flat indices.
    """
    cover = cover[cover["cover"].notna()]
    lat, lon = cover["lat"].to_numpy(float), cover["lon"].to_numpy(float)
    if "point" in cover:
        point = cover["point"].to_numpy()
        background = np.where(guess.analysed[point], guess.background[point], np.nan)
        altitude = np.zeros(len(point)) if guess.altitude is None else guess.altitude[point]
    else:
        located = add_model(Stations.of(lat=lat, lon=lon), guess, "none")
        background, altitude = located.model_value, located.altitude

    depth = pseudo_depth(background, cover["cover"].to_numpy(), settings.depth)
    too_high = altitude > (np.inf if settings.max_altitude_m is None else settings.max_altitude_m)
    rows = np.flatnonzero(np.isfinite(depth) & np.isfinite(background) & ~too_high)
    rows = rows[np.lexsort((lon[rows], lat[rows]))]
    if settings.thin_km:
        rows = rows[cluster(cartesian(lat[rows], lon[rows]), settings.thin_km) == np.arange(len(rows))]
    return Stations.of(
        lat=lat[rows], lon=lon[rows], value=depth[rows], kind=Kind.PSEUDO, source=COVER_SOURCE, time=time
    )


def with_cover_error(stations: Stations, covariance: Covariance, error: float | None) -> Stations:
    """Give the pseudo-observations their σo: the config's `error`, or else one that suits the stations' errors."""
    if not (pseudo := stations.kind == Kind.PSEUDO).any():
        return stations
    usual: Floats | float = CoverConfig().error
    if covariance.growth is not None:
        usual = COVER_ERROR_RATIO * covariance.observation_error(stations)
    return replace(stations, source_error=np.where(pseudo, error or usual, stations.source_error))
