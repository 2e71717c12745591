"""Tests of the background that know no file format. Each returns a warning, or None if it finds nothing."""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.stations import Kind, Stations
from oi_surface.units import GRAVITY

_MOST_POINTS, _MOST_STATIONS = 5000, 500  # a sample of this size tells as much as all
_IMPOSSIBLE_SHARE = 0.25  # of the distinct values, so that a model's fixed depth on glaciers counts once
_LEAST_HUMIDITY = 0.1  # a field that never exceeds this is more likely a spread
_FEWEST_STATIONS = 10
_RELIEF_M = 50.0  # altitudes that differ by less than this tell nothing
_BEYOND_VALLEYS_M = 1500.0  # no network stands this far from the model's ground only because it is in valleys
_BETTER = 0.5  # another reading of the altitude must leave at most this share of the misfit,
_RELATED, _UNRELATED = 0.8, 0.1  # and have the first of these correlations with the stations' elevations
_WRONG_UNITS = {
    GRAVITY: "a geopotential that was read as metres",
    1 / GRAVITY: "metres that were read as a geopotential",
    1 / 0.3048: "feet that were read as metres, unless the stations' elevations are wrong",
    0.3048: "right, if the stations' elevations are in feet",
}


def background_doubts(guess: FirstGuess, stations: Stations) -> list[str]:
    """What seems wrong with the background, as sentences that lack only their subject."""
    return [text for text in (_field_doubt(guess), _altitude_doubt(guess, stations)) if text]


def _field_doubt(guess: FirstGuess) -> str | None:
    """A constant temperature or humidity, or a field that the variable cannot have."""
    variable, field = guess.variable, guess.background
    if variable.quantity == "other" or guess.swe is not None:  # models pile water up on their glaciers
        return None
    used = np.isfinite(field) if variable.snowpack else guess.analysed  # too deep snow is not analysed
    step = max(len(field) // _MOST_POINTS, 1)
    if not len(values := np.unique(field[::step][used[::step]])):
        return None
    if not variable.is_amount and len(values) == 1 and used.sum() > 1 and (field[used] == values[0]).all():
        return f"has the {variable.long_name} {values[0]:g} at every point; check that it was written in full"
    low, high = variable.defaults["qc"]["gross"]
    too_dry = variable.quantity == "fraction" and values[-1] < _LEAST_HUMIDITY
    if too_dry or ((values < low) | (values > high)).sum() > 1 + _IMPOSSIBLE_SHARE * len(values):
        return (
            f"runs from {values[0]:.4g} to {values[-1]:.4g} {variable.units}".removesuffix(" 1")
            + f", which is very unlikely for {variable.long_name}; check its unit, and that it is not a spread"
        )
    return None


def _altitude_doubt(guess: FirstGuess, stations: Stations) -> str | None:
    """The model's altitude against the stations' elevations, as it was read and as it might have been meant."""
    known = np.isfinite(stations.elevation + stations.model_altitude) & (stations.kind == Kind.STATION)
    _, first = np.unique(stations.lat[known] + 1j * stations.lon[known], return_index=True)
    rows = np.flatnonzero(known)[first][:: len(first) // _MOST_STATIONS + 1]
    if guess.altitude is None or len(rows) < _FEWEST_STATIONS:
        return None
    elevation, model = stations.elevation[rows], stations.model_altitude[rows]
    if (misfit := _misfit(model, elevation)) < _RELIEF_M:
        return None
    readings = {f"The altitude may be {text}": model / factor for factor, text in _WRONG_UNITS.items()}
    if len(shape := guess.grid.shape) == 2:
        place = np.unravel_index(guess.grid.nearest(stations.lat[rows], stations.lon[rows]), shape)
        for axes, what in ((0, "rows"), (1, "columns"), ((0, 1), "rows and columns")):
            mirrored = np.flip(guess.altitude.reshape(shape), axes)[place]
            readings[f"It fits them with its {what} reversed, so the grid may be mirrored"] = mirrored
    cause, best = min(readings.items(), key=lambda item: _misfit(item[1], elevation))
    telling = misfit > _BEYOND_VALLEYS_M or _correlation(best, elevation) > _RELATED
    if not (telling and _misfit(best, elevation) < _BETTER * misfit):
        hilly = min(np.std(elevation), np.std(model)) > 2 * _RELIEF_M and len(rows) >= 3 * _FEWEST_STATIONS
        if not (hilly and _correlation(model, elevation) < _UNRELATED):
            return None
        cause = "The two are unrelated, so the grid or the stations may be misplaced"
    return (
        f"has an altitude that differs from the stations' elevations by {misfit:.0f} m on average. {cause}; "
        "see how the files were read with `oi-analyse check`"
    )


def _misfit(altitude: Floats, elevation: Floats) -> float:
    """The mean distance, without the worst tenth: a few elevations are always wrong."""
    distance = np.sort(np.nan_to_num(np.abs(altitude - elevation), nan=np.inf))
    return float(distance[: len(distance) * 9 // 10].mean())


def _correlation(one: Floats, other: Floats) -> float:
    """Of the ranks, for the same reason."""
    ranks = [np.searchsorted(np.sort(values), values) for values in (one, other)]
    with np.errstate(all="ignore"):
        return float(np.asarray(np.corrcoef(np.array(ranks)))[0, 1])
