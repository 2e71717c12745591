"""The error statistics B and R. A config states them, `tune` fits them, and `adaptive` fits them in each cycle.

    Bᵢⱼ = (aᵢ · aⱼ) × ρ(rᵢⱼ / L) × exp(−½ |fᵢ − fⱼ|²) + the trend's Fᵢ · Fⱼ
    Rᵢⱼ = σoᵢ σoⱼ [(1 − share) δᵢⱼ + share × exp(−½ rᵢⱼ² / length²)]

The amplitude a is σb, or a vector with an ensemble or related variables. The features f are height, land fraction
and the background itself, each divided by its scale. The share is 0 unless the source's errors are correlated.
With an anisotropy, r is the distance on a map that is squeezed along one direction and stretched across it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats, Ints
from oi_surface.config.method_keys import Anisotropy, CorrelatedErrors, RelatedConfig
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.method.identity import same_station
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.trend import Places, Trend, network_centre
from oi_surface.solver.formula import UNRELATED, Correlation, Points, SharedError, covariance_matrix
from oi_surface.solver.models import MODELS
from oi_surface.solver.sphere import stretched
from oi_surface.solver.system import System
from oi_surface.solver.threads import parallel_map, slices

LAND_THRESHOLD = 0.5  # with the mask, a point is land from this fraction on
_ONE_STATION = Correlation(MODELS["gaussian"], 100.0)  # a feature, not the distance, keeps stations apart


class CommonErrors(NamedTuple):
    """The part of its error that each row has in common with others of its source."""

    share: Floats  # of σo²
    length_km: Floats  # NaN where the share is 0
    group: Ints  # rows with the same number share an error, and −1 is for independent errors


@dataclass(frozen=True)
class Covariance:
    """B and R. Errors are standard deviations in the variable's unit, and None turns a term off."""

    sigma_b: float  # with `error_field`, the factor on that field
    sigma_o: float  # of observations that state none
    model: str
    length_km: float
    vertical_m: float | None = None
    land_sea: float | str = "none"
    front: float | None = None  # in the variable's unit, or with `growth` in its square root
    anisotropy: Anisotropy | None = None
    error_field: str | None = None
    growth: float | None = None  # σb and σo are multiplied by (xb + growth_offset) to this power
    growth_offset: float = 0.05
    height_error: float | None = None  # what σo gains in quadrature for each km between station and model
    ensemble_weight: float = 0.0
    correlated: Mapping[str, CorrelatedErrors] = field(default_factory=dict)  # by source
    related: tuple[RelatedConfig, ...] = ()
    trend: Trend | None = None
    centre: tuple[float, float] = (0.0, 0.0)  # of the network: where the anisotropy's direction is from north

    @classmethod
    def of(cls, settings: Settings) -> "Covariance":
        """The statistics that a config states."""
        errors = settings.errors
        return cls(
            sigma_b=errors.scale * (1.0 if isinstance(errors.background, str) else errors.background),
            sigma_o=errors.observation,
            **dict(settings.correlation),
            error_field=errors.background if isinstance(errors.background, str) else None,
            growth=errors.growth,
            growth_offset=errors.growth_offset,
            height_error=errors.height,
            ensemble_weight=settings.ensemble_weight,
            correlated=errors.correlated,
            related=settings.related,
            trend=Trend.of(settings),
        )

    def without_absent_terms(self, stations: Stations) -> "Covariance":
        """Turn off the terms whose field the model lacks, so that the summary does not name them."""
        vertical_m = None if np.isnan(stations.model_altitude).all() else self.vertical_m
        land_sea = "none" if np.isnan(stations.model_land_fraction).all() else self.land_sea
        return replace(self, vertical_m=vertical_m, land_sea=land_sea)

    @property
    def has_background(self) -> bool:
        """Whether xb is a model's. Otherwise the trend stands alone."""
        return not (self.trend and self.trend.stands_alone)

    def among(self, stations: Stations) -> "Covariance":
        """The same statistics, with the centre and the trend set up for the used rows of a cycle."""
        if not stations.used.any():
            if not self.has_background:
                raise InputError(
                    "there is no background and no usable observation, so there is nothing to analyse; check the "
                    "time, the positions and the units of the observations"
                )
            return replace(self, trend=None)
        centre = network_centre(stations.xyz[:, stations.used])
        trend = self.trend and self.trend.fitted(stations.take(stations.used), centre)
        return replace(self, centre=centre, trend=trend)

    def background(self, places: Places) -> Floats:
        """xb: the model's, or without one the prior mean of the trend."""
        return self.trend.background(places) if self.trend else places.background

    def with_background(self, stations: Stations) -> Stations:
        """The stations with the xb of `background`, and their departures from it."""
        if self.has_background:
            return stations
        background = np.where(np.isnan(stations.model_value), np.nan, self.background(stations))
        departure = np.where(
            stations.related, stations.departure, stations.value - stations.bias - background
        )
        return replace(stations, background=background, departure=departure)

    def first_guess(self, places: Places) -> Floats:
        """What the front term compares and the errors grow with: xb, or without a model the trend's rough fit."""
        if self.trend and self.trend.stands_alone:
            return places.background + self.trend.rough_fit(places)
        return places.background

    def settings(self) -> dict[str, dict[str, Any]]:
        """The sections `errors` and `correlation` of a config that has these statistics."""
        errors: dict[str, Any] = {"background": self.error_field or self.sigma_b, "observation": self.sigma_o}
        if self.error_field:
            errors["scale"] = self.sigma_b
        if self.growth is not None:
            errors |= {"growth": self.growth, "growth_offset": self.growth_offset}
        if self.height_error:
            errors["height"] = self.height_error
        if self.correlated:
            errors["correlated"] = {source: dict(terms) for source, terms in self.correlated.items()}
        keys = ("model", "length_km", "vertical_m", "land_sea", "front")
        direction = {"anisotropy": dict(self.anisotropy)} if self.anisotropy else {}
        return {"errors": errors, "correlation": {key: getattr(self, key) for key in keys} | direction}

    def reported(self, system: System | None) -> dict[str, dict[str, Any]]:
        """The `settings`, and under `trend` the coefficients that the solved `system` gives."""
        if not self.trend:
            return self.settings()
        return self.settings() | {"trend": self.trend.coefficients(system.coefficients if system else None)}

    def with_model(self, model: str) -> "Covariance":
        """Another correlation model, with the length at which it falls to one half at the same distance."""
        factor = MODELS[self.model].reach(0.5) / MODELS[model].reach(0.5)
        return replace(self, model=model, length_km=self.length_km * factor)

    @property
    def horizontal(self) -> Correlation:
        """ρ and L."""
        return Correlation(MODELS[self.model], float(self.length_km))

    def points(self, places: Places, front_origin: float = 0.0) -> Points:
        """The positions, features f, amplitudes a and trend F that the solver takes.

        Only differences of f count. So all the points of one calculation may share any `front_origin`.
        """
        xyz, altitude, land = self._positions(places), places.altitude, places.land
        background = self.first_guess(places) if self.front else places.background
        features = np.zeros((3, xyz.shape[1]), np.float32)

        def fill(part: slice) -> None:
            if self.vertical_m and altitude is not None:
                features[0, part] = altitude[part] / self.vertical_m
            if self.land_sea == "mask" and land is not None:
                features[1, part] = np.float32(UNRELATED) * (land[part] >= LAND_THRESHOLD)
            elif not isinstance(self.land_sea, str) and land is not None:
                features[1, part] = land[part] / self.land_sea
            if self.front:
                features[2, part] = (self.front_variable(background[part]) - front_origin) / self.front

        parallel_map(fill, slices(xyz.shape[1], 250_000))
        points = Points(xyz, features, np.require(self._amplitudes(places), float, ["C", "W"]))
        return points._replace(trend=self.trend.rows(places)) if self.trend else points

    def front_variable(self, background: Floats) -> Floats:
        """What the front term compares. With growing errors, 10 cm matter more on thin snow than on deep."""
        return background if self.growth is None else np.sqrt(self.amount(background))

    def background_error(self, stations: Stations) -> Floats:
        """σb at each station."""
        return np.sqrt((self._amplitudes(stations) ** 2).sum(axis=0))

    def observation_error(self, stations: Stations) -> Floats:
        """σo at each station: its own, else its source's, else the general one, and then the height term."""
        stated = np.where(np.isnan(stations.own_error), stations.source_error, stations.own_error)
        sigma_o = np.where(np.isnan(stated), self.sigma_o * self._grown(stations), stated)
        if not self.height_error:
            return sigma_o
        return np.hypot(sigma_o, self.height_error * stations.above_model / 1000 * (stations.related == 0))

    def common_errors(self, stations: Stations) -> CommonErrors:
        """What `correlated` says of each row's source, unless the row states it, as a mean or a related row does."""
        share, length_km = stations.error_share.copy(), stations.error_length_km.copy()
        for source, terms in self.correlated.items():
            rows = (stations.source == source) & np.isnan(share) & (stations.related == 0)
            share[rows], length_km[rows] = terms.share, terms.length_km
        group, rows = np.full(len(stations), -1), share > 0
        if rows.any():
            number = pd.factorize(stations.source[rows], sort=True)[0]
            group[rows] = number + (number.max() + 1) * stations.related[rows]
        return CommonErrors(np.nan_to_num(share), np.where(rows, length_km, np.nan), group)

    def normalised_departure(self, stations: Stations) -> Floats:
        """d / √(σb² + σo²), whose root mean square is 1 if the errors are true. d is less the trend."""
        error = np.hypot(self.background_error(stations), self.observation_error(stations))
        return self.detrended(stations) / error

    def detrended(self, stations: Stations) -> Floats:
        """The departures less the trend's rough fit."""
        return stations.departure - self.trend.rough_fit(stations) if self.trend else stations.departure

    def system(self, stations: Stations) -> System:
        """(H B Hᵀ + R) μ = d for these stations, of which there must be at least one."""
        independent, shared = self._observation_terms(stations)
        return System.of(self.horizontal, self.points(stations), independent, stations.departure, shared)

    def matrix(self, stations: Stations) -> Floats:
        """H B Hᵀ + R as a dense matrix, for a few hundred stations."""
        every = np.arange(len(stations))
        independent, shared = self._observation_terms(stations)
        # f is kept in single precision, which holds the changes that a fit tries only if f is near 0.
        points = self.points(stations, float(self.front_variable(stations.background).mean()))
        matrix = covariance_matrix(self.horizontal, points, every, points, every)
        for correlation, points in shared:
            matrix += covariance_matrix(correlation, points, every, points, every)
        matrix[every, every] += independent**2
        return matrix

    def amount(self, background: Floats) -> Floats:
        """What the errors grow with."""
        return np.maximum(background, 0, dtype=float) + self.growth_offset

    def _grown(self, places: Places) -> Floats | float:
        return self.amount(self.first_guess(places)) ** self.growth if self.growth else 1.0

    def _positions(self, places: Places) -> Floats:
        if not self.anisotropy:
            return places.xyz
        return stretched(places.xyz, *self.centre, self.anisotropy.ratio, self.anisotropy.direction)

    def _amplitudes(self, places: Places) -> Floats:
        """a, with a row for each term. With an ensemble it is [√(1 − w) σb, √w x′₁ / √(M − 1), …]."""
        size = places.xyz.shape[1]
        field_value = places.model_error if self.error_field and places.model_error is not None else 1.0
        sigma_b = np.broadcast_to(self.sigma_b * self._grown(places) * field_value, size)
        members, weight = places.perturbations, self.ensemble_weight
        if members is None or not len(members) or not weight:
            terms = sigma_b[None]
        else:
            terms = np.vstack([np.sqrt(1 - weight) * sigma_b, np.sqrt(weight / (len(members) - 1)) * members])
            gaps = np.isnan(terms[1])  # where a member is missing, the static covariance stands alone
            terms[0, gaps], terms[1:, gaps] = sigma_b[gaps], 0
        if not self.related:
            return terms

        # A related variable has [c σb′, √(1 − c²) σb′] where this one has [σb, 0].
        terms = np.vstack([terms, np.zeros((len(self.related), size))])
        for number, entry in enumerate(self.related if isinstance(places, Stations) else (), start=1):
            assert isinstance(places, Stations)
            rows, c = places.related == number, entry.correlation
            direction = terms[:, rows] / np.maximum(np.linalg.norm(terms[:, rows], axis=0), 1e-300)
            terms[:, rows] = c * places.related_error[rows] * direction
            terms[-number, rows] = np.sqrt(1 - c**2) * places.related_error[rows]
        return terms

    def _observation_terms(self, stations: Stations) -> tuple[Floats, list[SharedError]]:
        """R, as the independent part of σo and the terms that observations share."""
        sigma_o, shared = self.observation_error(stations), []
        remaining = np.ones(len(stations))  # the share of σo² that no term has taken

        def add(correlation: Correlation, loading: Floats, feature: Floats | float = 0.0) -> None:
            features = np.zeros((3, len(stations)), np.float32)
            features[0] = feature
            points = Points(self._positions(stations), features, (loading * sigma_o)[None])
            shared.append(SharedError(correlation, points))
            remaining[:] -= loading**2

        if not (self.correlated or self.related or (stations.error_share > 0).any()):
            return sigma_o, []
        common = self.common_errors(stations)
        for rows in (common.group == number for number in np.unique(common.group[common.group >= 0])):
            correlation = Correlation(MODELS["gaussian"], float(common.length_km[rows][0]))
            add(correlation, np.sqrt(common.share) * rows)
        c = np.array([0.0, *(entry.error_correlation for entry in self.related)])[stations.related]
        if c.any():  # the errors of one station share a part, in such a way that their correlation is c
            own = np.sqrt((np.max(c**2) + remaining[stations.measured].min(initial=1)) / 2)
            room = np.sqrt(remaining) * (1 - 1e-6)
            loading = np.where(stations.related == 0, own, c / own * stations.group_share).clip(-room, room)
            station = np.where(stations.group < 0, same_station(stations), -1 - stations.group)
            add(_ONE_STATION, loading, UNRELATED * station)
        return sigma_o * np.sqrt(remaining), shared
