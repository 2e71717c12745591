"""The observation operator H: what the background says at a station, a site or a point of another grid."""

from dataclasses import replace

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.grid.interpolation import Stencil
from oi_surface.method.first_guess import TRACE, FirstGuess
from oi_surface.method.lapse_rate import height_correction
from oi_surface.method.stations import Kind, Stations
from oi_surface.method.statistics.covariance import LAND_THRESHOLD
from oi_surface.places import is_placed
from oi_surface.variables import Variable

_OWN_LAND_FRACTION = {"land": 1.0, "sea": 0.0, "lake": 0.0}
_ROUNDING = 1e-8  # a smaller weight is dropped, so that a station on a grid point gets exactly that point


def add_model(stations: Stations, guess: FirstGuess, land_sea: float | str) -> Stations:
    """The first half of H: interpolate the model to the stations' positions.

    With `land_sea` "mask", only grid points on a station's own side of the coast are used. The `model_*` columns
    are NaN outside the grid, and where no grid point nearby has the station's surface.
    """
    stations, around = locate(stations, guess)
    return interpolate(stations, guess, own_surface(around, stations, guess, land_sea))


def add_background(stations: Stations, lapse_rate: float | str, variable: Variable) -> Stations:
    """The second half of H: move the model's value to each station's elevation, and give the departure.

    `lapse_rate` is the change of the variable per metre of height, such as -0.0065 for temperature, or "local".
    """
    if isinstance(lapse_rate, str):
        usual = variable.defaults["lapse_rate"]
        rate = np.where(np.isnan(stations.lapse_rate), usual, stations.lapse_rate)
        change = height_correction(stations.above_model, rate, usual)
        room = np.subtract.outer(variable.bounds, stations.model_value)
        change = np.where(change == 0, 0.0, change.clip(*room))
    else:
        change = lapse_rate * stations.above_model
    background = stations.model_value + variable.shift(stations.model_value, change)
    departure = np.where(
        stations.kind == Kind.RELATED, stations.departure, stations.value - stations.bias - background
    )
    return replace(stations, background=background, departure=departure)


def locate(stations: Stations, guess: FirstGuess) -> tuple[Stations, Stencil]:
    """The stations with `inside` and their land fractions, and the grid points around each."""
    placed = is_placed(stations.lat, stations.lon)
    index, weights = guess.grid.corners(np.where(placed, stations.lat, 0), np.where(placed, stations.lon, 0))
    around = Stencil(index, weights * (placed[:, None] & (weights > _ROUNDING)))
    model_land = stations.model_land_fraction if guess.land is None else around.interpolate(guess.land)
    usual = _OWN_LAND_FRACTION.get(guess.variable.surface, model_land)
    land = np.where(np.isnan(stations.land_fraction), usual, stations.land_fraction)
    return replace(stations, inside=around.found, land_fraction=land, model_land_fraction=model_land), around


def own_surface(around: Stencil, stations: Stations, guess: FirstGuess, land_sea: float | str) -> Stencil:
    """Keep the grid points that are analysed and, with the mask, on the station's side of the coast."""
    fraction = guess.land if land_sea == "mask" else None
    on_land = (stations.land_fraction >= LAND_THRESHOLD)[:, None]

    def same_class(rows: Ints, points: Ints) -> Bools:
        alike = True if fraction is None else (fraction[points] >= LAND_THRESHOLD) == on_land[rows]
        return guess.analysed[points] & alike

    def has_surface(rows: Ints, points: Ints) -> Bools:
        share = 1 if fraction is None else np.where(on_land[rows], fraction[points], 1 - fraction[points])
        return guess.analysed[points] & (share > TRACE)

    return around.restricted(guess.grid, stations.lat, stations.lon, same_class, has_surface)


def interpolate(stations: Stations, guess: FirstGuess, stencil: Stencil) -> Stations:
    """Fill the `model_*` columns from these grid points."""

    def at_stations(field: Floats | None) -> Floats:
        return np.broadcast_to(np.nan, len(stations)) if field is None else stencil.interpolate(field)

    members = () if guess.perturbations is None else guess.perturbations
    return replace(
        stations,
        model_value=at_stations(guess.background),
        model_altitude=at_stations(guess.altitude),
        model_error=at_stations(guess.model_error),
        last_error=at_stations(guess.last_error),
        lapse_rate=at_stations(guess.lapse_rate),
        perturbations=np.reshape([*map(at_stations, members)], (len(members), len(stations))),
    )
