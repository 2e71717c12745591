"""The trend: a regression that is part of B, as in universal kriging.

    B gains Fᵀ F,    Fₖᵢ = sₖ (xₖᵢ − x̄ₖ)

Each term x has a coefficient whose prior has the standard deviation s. The solver fits the coefficients together
with the analysis. So their uncertainty is in σa, and leave-one-out fits them without the station.

With a background, the terms are the covariates that the config names. Without one, they are also a constant, the
altitude and a plane, and xb is their prior mean: the stations' median, moved by the variable's lapse rate.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from oi_surface.arrays import Bools, Floats
from oi_surface.config.settings import Settings
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.constants import TUNED
from oi_surface.solver.sphere import east_and_north, geographic
from oi_surface.solver.threads import parallel_map, serial_blas, slices
from oi_surface.solver.trend_term import combined
from oi_surface.text import counted
from oi_surface.variables import Variable

logger = logging.getLogger(__name__)

OWN_TERMS = ("altitude", "east_km", "north_km")  # of a trend that stands in for the background
FREE_CONSTANT = 20.0  # times the departures' size, which leaves the constant to the stations
LARGEST_DOUBT = 2.0  # times the departures' size: the most that a term adds to σa beyond its range
FAR_ABOVE_M = 500.0  # terrain this far above the highest station gets a warning


class Places(Protocol):
    """What the covariance needs to know of grid points or stations."""

    @property
    def xyz(self) -> Floats: ...
    @property
    def background(self) -> Floats: ...
    @property
    def altitude(self) -> Floats | None: ...
    @property
    def land(self) -> Floats | None: ...
    @property
    def model_error(self) -> Floats | None: ...
    @property
    def perturbations(self) -> Floats | None: ...
    @property
    def covariates(self) -> Floats | None: ...


class Regressor(NamedTuple):
    """One term, in its own unit. Beyond `low` and `high` it stays level, so that it cannot run away."""

    name: str
    low: float
    high: float
    centre: float  # x̄
    deviation: float  # s, and 0 for a term that the stations cannot show

    @classmethod
    def of(cls, name: str, values: Floats, size: float) -> "Regressor":
        """The term for these values at the stations. No single station decides its range."""
        known = np.sort(values[np.isfinite(values)])
        if len(known) < 4 or known[1] == known[-2]:
            level = float(np.median(known)) if len(known) else 0.0
            return cls(name, level, level, level, 0.0)
        margin = TUNED.term_margin * (known[-2] - known[1])
        low, high = float(known[1] - margin), float(known[-2] + margin)
        known = known.clip(low, high)
        return cls(name, low, high, float(known.mean()), TUNED.term_share * size / float(known.std()))


@dataclass(frozen=True, eq=False)
class Trend:
    """The terms and their priors. `fitted` sets them up for the stations of a cycle."""

    variable: Variable
    covariates: tuple[str, ...]
    lapse_rate: float | None  # the prior mean of the altitude's coefficient; None if there is a background

    terms: tuple[Regressor, ...] = ()
    origin: tuple[float, float] = (0.0, 0.0)  # latitude and longitude of the plane's zero
    level: float = 0.0  # xb at the altitude's centre
    size: float = 1.0  # of the departures from xb
    rough: tuple[float, ...] = ()  # a fit that wild stations cannot tilt, with a number for each row of F
    highest_m: float = np.inf  # of the stations

    @classmethod
    def of(cls, settings: Settings) -> "Trend | None":
        """The trend that a config asks for, if any."""
        if settings.has_background:
            return cls(settings.variable, settings.trend, None) if settings.trend else None
        rate = settings.lapse_rate
        usual = settings.variable.defaults["lapse_rate"]
        return cls(settings.variable, settings.trend, usual if isinstance(rate, str) else rate)

    @property
    def stands_alone(self) -> bool:
        return self.lapse_rate is not None

    def fitted(self, stations: Stations, origin: tuple[float, float]) -> "Trend":
        """The trend for these stations, of which there must be at least one."""
        trend, variable = replace(self, origin=origin), self.variable
        names, columns = OWN_TERMS * self.stands_alone + self.covariates, trend._columns(stations)
        if self.stands_alone:
            highest_m = float(np.fmax.reduce(columns[0]))
            rate = 0.0 if np.isnan(highest_m) else self.lapse_rate
            trend = replace(trend, terms=(Regressor.of(names[0], columns[0], 1.0),), lapse_rate=rate)
            level = np.median(stations.value - trend.background(stations)).clip(*variable.bounds)
            trend = replace(trend, level=float(level), highest_m=highest_m)
        departure = stations.value - trend.background(stations)
        # A few stations may agree by chance, so they do not take the size below the variable's usual error.
        least = variable.starting_values.get("sigma_b", 0.0) * (len(stations) < TUNED.least_stations)
        size = max(departure_size(departure, stations.value, variable), least)
        terms = tuple(Regressor.of(name, x, size) for name, x in zip(names, columns, strict=True))
        trend = replace(trend, terms=terms, size=size)
        return replace(trend, rough=_robust_fit(trend.rows(stations), departure, size))

    def background(self, places: Places) -> Floats:
        """xb. It follows the lapse rate to any height, also where the fitted term stays level."""
        if self.lapse_rate is None:
            return places.background
        level = np.full(places.xyz.shape[1], self.level)
        if not self.lapse_rate or (altitude := _altitude(places)) is None:
            return level
        above = np.nan_to_num(altitude - self.terms[0].centre)
        return level + self.variable.shift(level, self.lapse_rate * above)

    def rough_fit(self, places: Places) -> Floats:
        """What the rough fit adds to xb. The background check and growing errors start from that sum."""
        return combined(np.array(self.rough), self.rows(places))

    def rows(self, places: Places) -> Floats:
        """F, shaped (terms + 2, points). The last two rows are the constant and the doubt.

        The doubt is the error of a term that is missing or beyond its range. It is 0 at every observation, so it
        changes only σa.
        """
        if isinstance(places, Stations) and len(places) <= 512:
            return _rows_of_block(self, places)
        return self._rows(places)

    def _rows(self, places: Places) -> Floats:
        count = places.xyz.shape[1]
        rows = np.zeros((len(self.terms) + 2, count), float if isinstance(places, Stations) else np.float32)
        limits = self.variable.lapse_rate_limits if self.stands_alone else ()

        def fill(part: slice) -> None:
            rows[-2, part], doubt = FREE_CONSTANT * self.size * self.stands_alone, rows[-1, part]
            for row, term, x in zip(rows, self.terms, self._columns(places, part), strict=False):
                within = x.clip(term.low, term.high)
                row[part] = (within - term.centre) * term.deviation
                if (beyond := np.flatnonzero(x != within)).size:
                    excess, missing = np.abs(x[beyond] - within[beyond]), np.isnan(x[beyond])
                    error = np.minimum(excess * term.deviation, LARGEST_DOUBT * self.size)
                    if limits and term is self.terms[0] and not np.isnan(self.highest_m):
                        error = excess * np.ptp(limits) / 12  # as if the limits were six deviations out
                    error[missing] = TUNED.term_share * self.size * bool(term.deviation)
                    row[part][beyond[missing]], doubt[beyond] = 0, np.hypot(doubt[beyond], error)

        parallel_map(fill, slices(count, 32_768))
        if isinstance(places, Stations):
            rows[-1, np.isfinite(places.value)], rows[:, places.related > 0] = 0, 0
        return rows

    def coefficients(self, fitted: Floats | None) -> dict[str, float]:
        """The trend as `constant` + Σ coefficient × term, from the solver's number for each row of F."""
        fitted = np.zeros(len(self.terms) + 2) if fitted is None else fitted
        slopes = fitted[:-2] * [term.deviation for term in self.terms]
        if self.lapse_rate and (self.level or not self.variable.is_amount):
            slopes[0] += self.lapse_rate
        constant = self.level + fitted[-2] * FREE_CONSTANT * self.size * self.stands_alone
        constant -= slopes @ [term.centre for term in self.terms]
        origin = {"origin_lat": self.origin[0], "origin_lon": self.origin[1]} if self.stands_alone else {}
        names = (term.name for term in self.terms)
        return {"constant": float(constant), **dict(zip(names, slopes.tolist(), strict=True)), **origin}

    def warn_of_stations(self, stations: Stations) -> None:
        """Say which terms these stations cannot show."""
        if len(stations) < TUNED.least_stations:
            logger.warning(
                f"the trend rests on only {counted(len(stations), 'station')}, so it stays near its prior and the "
                f"analysis is uncertain; give at least {TUNED.least_stations}"
            )
        for term, x in zip(self.terms, self._columns(stations), strict=True):
            missing, named = int(np.isnan(x).sum()), term.name in self.covariates
            if named and not term.deviation and len(stations) >= 4:
                how = "known at too few stations" if len(x) - missing < 4 else "constant at the stations"
                logger.warning(f"`trend`: {term.name} is {how}, so it has no effect; check or remove it")
            elif missing and term.deviation:
                logger.warning(
                    f"the trend's term {term.name} is missing at {missing} of {len(x)} stations, which get the "
                    f"mean of the others, {term.centre:.4g}; give it in the observations or in `target`"
                )

    def warn_of_targets(self, places: Places, wanted: Bools) -> None:
        """Say where the trend cannot be trusted among the `wanted` places."""
        altitude = _altitude(places) if self.stands_alone else None
        if altitude is not None and (count := ((altitude > self.highest_m + FAR_ABOVE_M) & wanted).sum()):
            logger.warning(
                f"the terrain is more than {FAR_ABOVE_M:g} m above the highest station ({self.highest_m:.0f} m) at "
                f"{counted(count, 'point')}; the fitted change with height stops at {self.terms[0].high:.0f} m, "
                "and the analysis is uncertain above that"
            )
        for term, x in zip(self.terms[::-1], self._named(places)[::-1], strict=False):
            if term.deviation and (count := int((np.isnan(x) & wanted).sum())):
                logger.warning(
                    f"`trend`: {term.name} is missing at {counted(count, 'point')} of the target or the sites, "
                    f"which get the stations' mean, {term.centre:.4g}; give it as a field or band of the target, "
                    "or as a column of the sites"
                )

    def _columns(self, places: Places, part: slice = slice(None)) -> Sequence[Floats]:
        """x of each term at a part of the places, and NaN where it is not known."""
        if not self.stands_alone:
            return list(self._named(places, part))
        xyz, altitude = places.xyz[:, part], _altitude(places, part)
        plane = (combined(axis[:, 0], xyz) for axis in east_and_north(*np.array(self.origin)[:, None]))
        return [
            np.full(xyz.shape[1], np.nan) if altitude is None else altitude,
            *plane,
            *self._named(places, part),
        ]

    def _named(self, places: Places, part: slice = slice(None)) -> Floats:
        if places.covariates is None or not len(places.covariates):
            return np.full((len(self.covariates), places.xyz[:, part].shape[1]), np.nan)
        return places.covariates[:, part]


_rows_of_block = lru_cache(16)(Trend._rows)  # a fit asks for the same rows hundreds of times


def network_centre(xyz: Floats) -> tuple[float, float]:
    """The latitude and longitude of the middle of these positions. A misplaced station does not move it."""
    lat, lon = geographic(np.median(xyz, axis=1))
    return round(float(lat), 1), round(float(lon), 1)


def typical_size(values: Floats) -> float:
    """A standard deviation that gross errors do not change: from the 80th percentile, as if normal."""
    return float(np.quantile(np.abs(values), 0.8) / 1.2816) if len(values) else 0.0


def departure_size(departure: Floats, values: Floats, variable: Variable) -> float:
    """`typical_size`, but never 0, even if most or all of the departures are."""
    return typical_size(departure) or float(np.abs(departure).max(initial=0)) or variable.scale(values)


def _altitude(places: Places, part: slice = slice(None)) -> Floats | None:
    """The altitude, with NaN where it is not known. `Stations.altitude` has 0 there."""
    if isinstance(places, Stations):
        return np.where(np.isnan(places.model_altitude[part]), np.nan, places.altitude[part])
    return None if places.altitude is None else places.altitude[part]


def _robust_fit(rows: Floats, departure: Floats, size: float) -> tuple[float, ...]:
    """The coefficients of F by reweighted least squares, with Cauchy's weights and the prior."""
    order = np.lexsort((*rows, departure))  # so that the order of the stations changes no bit
    rows, departure = rows[:, order], departure[order]
    fit: Floats = np.zeros(len(rows))
    with serial_blas:
        for _ in range(10):
            misfit = departure - fit @ rows
            spread = max(float(np.median(np.abs(misfit))) / 0.6745, TUNED.smallest_error * size)
            weighted = rows / (spread**2 + (misfit / 2.385) ** 2)
            fit = np.linalg.solve(weighted @ rows.T + np.eye(len(rows)), weighted @ departure)
    return tuple(fit.tolist())
