"""A variable through time at places with neither station nor forecast.

After Komarov, Popova and Popov (2004), whose equation numbers these are. The field is a plane through the
three nearest stations plus a fluctuation, whose six coefficients X wander at random:

    ξ′ = X₁ + X₂ x + X₃ y + X₄ xy + X₅ x² + X₆ y²    (4)

x and y are centred on the place, so the estimate (15) is the plane's constant plus X₁. Variances are in units
of a station's error variance σ². Every array has a leading axis of places, each with a filter of its own.

Where the paper is silent, we chose as follows.

- x and y point east and north. Their unit is the median distance of the farthest station that is used.
- The next nearest station replaces a missing one. If there is none, the gap is left out of both the gain and P.
- When the plane moves to other stations, X and P are converted, so that the curvature is kept.
- R = I, and the state noise is the drift × I for each usual time step.
- σ is estimated from the innovations of the whole series, which takes more than three stations. The error is
  σ √(P₁₁ + 1).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.sphere import cartesian, east_and_north

CANDIDATES = 12  # the plane's three stations are sought among this many
# A triangle's shape is its least height, over its length or its distance from the place if that is greater.
GOOD_SHAPE = 0.25  # the nearest triangle that reaches this is taken; failing that, the best
WORST_SHAPE = 0.05  # below this there is no estimate

# Of the candidates: (0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3), (0, 1, 4), …
_TRIANGLES = np.array(sorted(combinations(range(CANDIDATES), 3), key=lambda corners: corners[::-1]))
_PLACES_AT_ONCE = 2000


@dataclass(frozen=True)
class FilterSettings:
    stations: int = 6  # the paper's optimum
    radius_km: float = 1000.0
    drift: float = 0.03  # the variance that each coefficient gains in one time step: R_Ω = drift × I
    error: float | None = None  # σ, in the column's units; None estimates it from the innovations


@dataclass(frozen=True)
class Neighbours:
    """The stations that have a value at one time, nearest first. Each array is (places, candidates)."""

    x: Floats  # km east of the place
    y: Floats  # km north
    value: Floats
    present: Bools


def estimate(observations: pd.DataFrame, lat: Floats, lon: Floats, settings: FilterSettings) -> pd.DataFrame:
    """Place after place, a row for each time of `observations`, which has time, lat, lon and value (NaN if missing).

    The columns are time, lat, lon, value, error, the count of stations, and the plane's own estimate.
    """
    pieces = (slice(start, start + _PLACES_AT_ONCE) for start in range(0, len(lat), _PLACES_AT_ONCE))
    return pd.concat(
        [_follow(observations, lat[some], lon[some], settings) for some in pieces], ignore_index=True
    )


def _follow(observations: pd.DataFrame, lat: Floats, lon: Floats, settings: FilterSettings) -> pd.DataFrame:
    times = np.unique(observations["time"])
    scale = _scale_km(neighbours(observations, lat, lon, settings), settings.stations)
    state: Floats = np.zeros((len(lat), 6))  # X₀ = 0
    covariance: Floats = np.tile(np.eye(6), (len(lat), 1, 1))  # P₀ = I
    plane, fluctuation, variance, count, misfit = np.zeros((5, len(times), len(lat)))
    anchors = np.zeros((len(lat), 3, 6))  # the rows of H at the last plane's stations
    steps = _steps(times)

    for k, near in enumerate(neighbours(observations, lat, lon, settings)):
        chosen, found = choose_stations(near, settings.stations)
        x, y, value = np.take_along_axis(np.stack([near.x, near.y, near.value]), chosen[None], axis=2)
        present = np.take_along_axis(near.present, chosen, axis=1)
        terms = polynomial_terms(x / scale, y / scale)
        to_plane = np.linalg.inv(np.where(found[:, None, None], terms[:, :3, :3], np.eye(3)))
        coefficients = _product(to_plane, value[:, :3])  # (3)

        # When the plane rests on other stations than last time, the fluctuation from it is another too.
        changed = (_unordered(anchors) != _unordered(terms[:, :3])).any(axis=1)
        moved = found & changed & anchors.any(axis=(1, 2))
        own_plane = to_plane[moved] @ terms[moved, :3]
        state[moved], covariance[moved] = rebase(state[moved], covariance[moved], own_plane)
        anchors[found] = terms[found, :3]

        covariance += steps[k] * settings.drift * np.eye(6)  # (13)
        measured = value - _product(terms[:, :, :3], coefficients)
        noise = np.where(present & found[:, None], 1.0, np.inf)
        state, covariance, misfit[k] = update(state, covariance, terms, measured, noise)

        plane[k] = np.where(found, coefficients[:, 0], np.nan)
        fluctuation[k], variance[k], count[k] = state[:, 0], covariance[:, 0, 0], present.sum(axis=1)

    # The plane fits three stations by construction, so only the others tell of σ.
    freedom = np.where(np.isfinite(plane), count - 3, 0).sum(axis=0)
    sigma = settings.error or np.sqrt(misfit.sum(axis=0) / np.where(freedom, freedom, np.nan))
    error = np.where(np.isfinite(plane), sigma * np.sqrt(variance + 1), np.nan)
    columns = {"time": times[:, None], "lat": lat, "lon": lon, "value": plane + fluctuation, "error": error}
    columns |= {"stations": count.astype(int), "plane": plane}
    return pd.DataFrame({name: np.broadcast_to(a, plane.shape).T.ravel() for name, a in columns.items()})


def polynomial_terms(x: Floats, y: Floats) -> Floats:
    """H: a row (1, x, y, xy, x², y²) for each station (10)."""
    return np.stack([np.ones_like(x), x, y, x * y, x**2, y**2], axis=-1)


def update(
    state: Floats, covariance: Floats, terms: Floats, measured: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """X and P after one time's measurements, and the innovations' χ². A missing station has infinite noise.

    The paper's J drops a missing station from X alone. Here it drops out of the gain and of P as well, or P
    would shrink on data that never came.
    """
    present = np.isfinite(noise)
    terms = terms * present[:, :, None]
    innovation = np.where(present, measured - _product(terms, state), 0)
    spread = terms @ covariance @ terms.mT + np.where(present, noise, 1)[:, None] * np.eye(noise.shape[1])
    gain = np.linalg.solve(spread, terms @ covariance).mT  # (12)
    covariance = (np.eye(6) - gain @ terms) @ covariance  # (14)
    misfit = (innovation * np.linalg.solve(spread, innovation[:, :, None])[:, :, 0]).sum(axis=1)
    return state + _product(gain, innovation), (covariance + covariance.mT) / 2, misfit  # (11)


def rebase(state: Floats, covariance: Floats, own_plane: Floats) -> tuple[Floats, Floats]:
    """Measure the fluctuation from a plane through other stations: it keeps its curvature, and is 0 at them.

    `own_plane` turns X into the three coefficients of the plane that equals ξ′ at those stations.
    """
    change = np.eye(6) - np.eye(6, 3) @ own_plane
    return _product(change, state), change @ covariance @ change.mT


def choose_stations(near: Neighbours, count: int) -> tuple[Ints, Bools]:
    """The stations to use, the plane's three first, and whether there are three that can carry a plane.

    Three that are nearly in line, or huddled far from the place, would tilt it wildly; then the next is tried.
    """
    corners = (near.x + 1j * near.y)[:, _TRIANGLES]
    sides = corners - np.roll(corners, 1, axis=2)
    twice_area, longest = np.abs((sides[..., 0] * sides[..., 1].conj()).imag), np.abs(sides).max(axis=2)
    shape = twice_area / (longest * np.maximum(longest, np.abs(corners[..., 0])) + 1e-6)
    shape = np.minimum(shape, GOOD_SHAPE) * near.present[:, _TRIANGLES[:, 2]]
    is_other = np.ones_like(near.present)
    np.put_along_axis(is_other, _TRIANGLES[shape.argmax(axis=1)], False, axis=1)
    return np.argsort(is_other, axis=1, kind="stable")[:, :count], shape.max(axis=1) >= WORST_SHAPE


def neighbours(
    observations: pd.DataFrame, lat: Floats, lon: Floats, settings: FilterSettings
) -> Iterator[Neighbours]:
    """For each time in order, the nearest stations that have a value."""
    places, (east, north) = cartesian(lat, lon).T, east_and_north(lat, lon)
    xyz = cartesian(observations["lat"].to_numpy(), observations["lon"].to_numpy()).T
    values = observations["value"].to_numpy()
    for _, group in sorted(observations.groupby("time").indices.items()):
        rows = np.asarray(group)[np.isfinite(values[group])]
        km, index = KDTree(xyz[rows]).query(
            places, max(settings.stations, CANDIDATES), distance_upper_bound=settings.radius_km
        )
        stations = np.vstack([xyz[rows], np.zeros(3)])[index]  # the tree gives an absent one the last index
        x, y = _product(stations, east.T), _product(stations, north.T)
        yield Neighbours(x, y, np.append(values[rows], 0.0)[index], np.isfinite(km))


def _scale_km(series: Iterator[Neighbours], count: int) -> Floats:
    """The unit of x and y for each place: the usual distance of the farthest station used."""
    farthest = np.array([(np.hypot(near.x, near.y) * near.present)[:, :count].max(axis=1) for near in series])
    return np.ma.median(np.ma.masked_less(farthest, 1e-3), axis=0).filled(1.0)[:, None]


def _steps(times: np.ndarray) -> Floats:
    """The time since the last row, in usual steps."""
    gaps = np.diff(times) / np.timedelta64(1, "s")
    return np.append(1.0, gaps / np.median(gaps) if len(gaps) else [])


def _unordered(rows: Floats) -> Floats:
    return np.sort(rows[:, :, 1] + 1j * rows[:, :, 2], axis=1)


def _product(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("pij,pj->pi", matrices, vectors)
