"""What the analysis knows at a station's position, with a background or with the terrain alone."""

from dataclasses import dataclass, replace

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.grid import Grid
from oi_surface.grid.interpolation import Stencil
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.operator import add_model, locate
from oi_surface.method.stations import Stations
from oi_surface.places import is_placed


@dataclass(frozen=True, eq=False)
class Placing:
    """Fills the `model_*` columns and the covariates of stations and sites, all in the same way."""

    model: FirstGuess | None  # None without a background
    terrain: FirstGuess | None  # the target's fields, if there is a target and no background
    land_sea: float | str
    covariate_grids: tuple[
        tuple[Grid, Floats], ...
    ]  # the preferred first; a station's own value wins over all
    neighbours: Stations | None = (
        None  # without a background, they lend their elevation to a place that has none
    )

    def __call__(self, stations: Stations) -> Stations:
        if self.model:
            stations = add_model(stations, self.model, self.land_sea)
        else:
            stations = on_terrain(stations, self.terrain, self.neighbours)
        covariates = stations.covariates.copy()
        for grid, fields in self.covariate_grids:
            lacking = np.isnan(covariates).any(axis=0) & is_placed(stations.lat, stations.lon)
            if lacking.any() and np.isfinite(fields).any():
                around = Stencil(*grid.corners(stations.lat[lacking], stations.lon[lacking]))
                own = covariates[:, lacking]
                covariates[:, lacking] = np.where(np.isnan(own), [*map(around.interpolate, fields)], own)
        return replace(stations, covariates=covariates)


def on_terrain(
    stations: Stations, terrain: FirstGuess | None, neighbours: Stations | None = None
) -> Stations:
    """The `model_*` columns without a background. The model's value is 0, and a station stands at its own elevation.

    One that states none stands on the `terrain`, and beyond that as high as the nearest of the other stations and the
    `neighbours`. A field that the terrain lacks stays unknown, which turns its terms off.
    """
    altitude, land = stations.elevation, np.full(len(stations), np.nan)
    if terrain:
        stations, around = locate(stations, terrain)
        if terrain.altitude is None:
            altitude = land
        else:
            altitude = np.where(np.isnan(altitude), around.interpolate(terrain.altitude), altitude)
        if terrain.land is not None:
            land = np.nan_to_num(stations.land_fraction, nan=1.0)
    if neighbours is None:
        altitude = from_nearest(altitude, stations.xyz)
    elif np.isfinite(neighbours.model_altitude).any():
        known = np.append(altitude, neighbours.model_altitude)
        unknown = np.isnan(altitude)
        known[: len(stations)] = np.nan  # a site's height must not depend on the other sites
        nearest = from_nearest(known, np.hstack([stations.xyz, neighbours.xyz])) if unknown.any() else known
        altitude = np.where(unknown, nearest[: len(stations)], altitude)
    placed = is_placed(stations.lat, stations.lon)
    return replace(
        stations,
        inside=placed,
        land_fraction=np.where(np.isnan(land), stations.land_fraction, land),
        model_value=np.where(placed, 0.0, np.nan),
        model_altitude=altitude,
        model_land_fraction=land,
    )


def from_nearest(values: Floats, xyz: Floats) -> Floats:
    """Fill each missing value with that of the nearest place that has one."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    from scipy.spatial import KDTree

    order = np.argsort(values[known], kind="stable")  # so that the order of the rows does not matter
    places, first = np.unique(xyz[:, known][:, order].T, axis=0, return_index=True)
    filled = values.copy()
    filled[~known] = values[known][order][first][KDTree(places).query(xyz[:, ~known].T)[1]]
    return filled
