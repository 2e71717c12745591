"""The background as the analysis sees it: flat arrays, and which of their points are analysed."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.method.lapse_rate import local_lapse_rate
from oi_surface.method.snow.snowpack import Snowpack
from oi_surface.method.statistics.covariance import LAND_THRESHOLD
from oi_surface.variables import Variable

if TYPE_CHECKING:
    from oi_surface.io.grids.fields import Background

logger = logging.getLogger(__name__)

TRACE = 2e-5  # a fraction below this is the rounding of a packed 0


@dataclass(frozen=True, eq=False)
class FirstGuess:
    """The background on a grid. Each array has one value a point, and is None if the model lacks the field."""

    grid: Grid
    variable: Variable
    background: Floats  # xb
    analysed: Bools  # only these points change, and only they serve as a station's background
    has_surface: Bools | None = None  # the point has some of the variable's surface: land, sea or lake
    altitude: Floats | None = None
    land: Floats | None = None  # None also for a variable of one surface, whose points are all alike
    model_error: Floats | None = None  # σb, if it is a field
    perturbations: Floats | None = None  # (members, points): each member minus their mean
    lapse_rate: Floats | None = None  # with `lapse_rate: local`
    swe: Floats | None = None  # kg/m², for snow
    density: Floats | None = None  # kg/m³, given with `swe`
    covariates: Floats | None = None  # (terms, points) for `trend`; NaN where missing
    knows_lakes: bool = False  # the model tells a lake from the sea
    last_error: Floats | None = None  # σa of the background, if that is the last analysis

    @property
    def xyz(self) -> Floats:
        return self.grid.xyz

    def take(self, grid: Grid, points: Ints) -> "FirstGuess":
        """The part of the background at these flat indices, which make up `grid`."""
        cut: dict[str, Any] = {
            name: array[..., points] for name, array in vars(self).items() if isinstance(array, np.ndarray)
        }
        return replace(self, grid=grid, **cut)


def first_guess(
    background: "Background", members: Floats | None, settings: Settings, origin: str = "the background"
) -> FirstGuess:
    """Prepare a background for the analysis. `members` is an ensemble's fields, and `origin` is for messages."""
    altitude, land, lake, sigma_b = (
        None if field is None else field.ravel()
        for field in (
            background.altitude,
            background.land_fraction,
            background.lake_fraction,
            background.sigma,
        )
    )
    grid, variable = background.frame.grid, settings.variable
    if settings.has_background:
        _report_absent_terms(settings, origin, altitude is not None, land is not None)

    pack = Snowpack.of(background, settings.snow) if variable.snowpack else None
    values = pack.depth if pack else np.asarray(background.values).ravel()
    has_surface = surface_mask(variable.surface, land, lake)
    analysed = np.isfinite(values) if has_surface is None else np.isfinite(values) & has_surface
    if pack:
        analysed &= values < (settings.snow.glacier_depth_m or np.inf)
    altitude, land = sea_at_zero(altitude, land), land if variable.surface == "all" else None

    needed = {
        "altitude": altitude if settings.correlation.vertical_m or settings.lapse_rate else None,
        "land fraction": land if settings.correlation.land_sea != "none" else None,
        "background error": sigma_b,
    }
    for name, field in needed.items():
        if field is not None and (gaps := analysed & ~np.isfinite(field)).any():
            if settings.has_background:
                logger.warning("%d points have no %s, and keep their background", gaps.sum(), name)
            analysed &= ~gaps
    if sigma_b is not None and (sigma_b[analysed] < 0).any():
        raise InputError(
            f"the field `{settings.errors.background}` of `errors.background` has negative values"
        )

    perturbations = lapse_rate = None
    if members is not None:
        perturbations = members.reshape(len(members), -1).astype(float)
        perturbations -= perturbations.mean(axis=0)
    if settings.lapse_rate == "local" and altitude is not None:
        lapse_rate = local_lapse_rate(grid, values, altitude, analysed, land, variable)
    swe, density = (pack.swe, pack.density) if pack else (None, None)
    carries = settings.estimation or (settings.memory and settings.memory.carry)
    last_error = background.last_error if carries else None
    return FirstGuess(
        grid,
        variable,
        values,
        analysed,
        has_surface,
        altitude,
        land,
        sigma_b,
        perturbations,
        lapse_rate,
        swe,
        density,
        covariate_rows(background.covariates, settings.trend, grid),
        knows_lakes=lake is not None,
        last_error=None if last_error is None else last_error.ravel(),
    )


def covariate_rows(fields: Mapping[str, Floats], names: Sequence[str], grid: Grid) -> Floats:
    """(terms, points): these fields of a grid, with NaN for one that it lacks."""
    rows = np.full((len(names), int(np.prod(grid.shape))), np.nan, np.float32)
    for row, name in zip(rows, names, strict=True):
        row[:] = fields[name].ravel() if name in fields else np.nan
    return rows


def surface_mask(surface: str, land: Floats | None, lake: Floats | None) -> Bools | None:
    """The points with some of this surface, if that is known. Without a lake fraction, water is sea and lake."""
    if surface == "lake" and lake is not None:
        return lake > TRACE
    if surface == "all" or land is None:
        return None
    return (land if surface == "land" else 1 - land - (0 if lake is None else np.nan_to_num(lake))) > TRACE


def sea_at_zero(altitude: Floats | None, land: Floats | None) -> Floats | None:
    """The altitude, with 0 where a file has masked out the sea."""
    if altitude is None or land is None or not np.isnan(altitude).any():
        return altitude
    return np.where(np.isnan(altitude) & (land < LAND_THRESHOLD), 0, altitude)


def _report_absent_terms(settings: Settings, origin: str, has_altitude: bool, has_land: bool) -> None:
    """A term that lacks its field is off with a warning, unless the config asked for it by name."""
    needs_altitude = {
        "correlation.vertical_m": settings.correlation.vertical_m,
        "lapse_rate": settings.lapse_rate,
        "errors.height": settings.errors.height,
        "qc.max_height_difference_m": settings.qc.max_height_difference_m,
        "snow.cover.max_altitude_m": settings.snow.cover and settings.snow.cover.max_altitude_m,
    }
    needs_land = {"correlation.land_sea": settings.correlation.land_sea != "none"}
    for field, present, terms in (
        ("altitude", has_altitude, needs_altitude),
        ("land_fraction", has_land, needs_land),
    ):
        keys = [key for key, is_on in terms.items() if is_on and not present]
        words, remedy = (
            field.replace("_", " "),
            f"name it with `background.{field}` or give `background.static_path`",
        )
        if asked := [key for key in keys if key not in settings.optional_terms]:
            raise InputError(
                f"{origin}: `{asked[0]}` needs the {words}, which was not found; {remedy}, or remove the key"
            )
        if keys:
            logger.warning("%s has no %s, so these are off: %s; %s", origin, words, ", ".join(keys), remedy)
