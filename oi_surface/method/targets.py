"""Where the analysis is made: on the background's grid, on another grid, or at sites.

A point of another grid gets its background by the same H as a station, and its increment from the same weights.
"""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats
from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.grid.interpolation import Stencil
from oi_surface.method.first_guess import FirstGuess, sea_at_zero, surface_mask
from oi_surface.method.memory.last_error import with_last_error
from oi_surface.method.operator import add_background, interpolate, locate, own_surface
from oi_surface.method.region import extent
from oi_surface.method.sea_floor import above_sea_floor
from oi_surface.method.snow.snowpack import SNOW_FROM_M, Snowpack, snow_extent
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.observed_range import ObservedRange
from oi_surface.method.weights import Weights
from oi_surface.solver.spreading import Targets
from oi_surface.solver.threads import parallel_map, slices
from oi_surface.text import counted

logger = logging.getLogger(__name__)

POINTS_AT_ONCE = 32_768  # so that the work arrays of H stay in the processor's cache


class Ground(NamedTuple):
    """A target grid with its flat fields. The background's own stand in for those that are None."""

    grid: Grid
    altitude: Floats | None  # m
    land: Floats | None  # fractions
    lake: Floats | None
    covariates: Floats  # (terms, points); NaN where missing


def analyse_grid(
    guess: FirstGuess, weights: Weights, settings: Settings, with_error: bool
) -> dict[str, Floats]:
    """The flat fields `analysis` and `increment`, `error` on request, and for snow `snow_extent` and `swe`.

    The analysis is kept within the variable's bounds. Points that are not analysed keep their background.
    """
    guess = with_trend(guess, weights)
    targets = Targets(weights.covariance.points(guess), guess.grid.tiles, guess.analysed)
    increment, error = weights.at(targets, guess.background, with_error)
    analysis = guess.background + increment
    if np.isfinite(guess.variable.bounds).any():
        np.clip(analysis, *guess.variable.bounds, out=analysis, where=guess.analysed)
    fields = {"analysis": analysis, "increment": np.subtract(analysis, guess.background, out=increment)}
    if error is not None:
        error = np.where(guess.analysed, error, np.nan)
        fields["error"] = with_last_error(error, guess, analysis, weights, guess.variable)
    if guess.variable.snowpack:
        pack = Snowpack(guess.background, guess.swe, guess.density)
        if (swe := pack.water_equivalent(analysis, settings.snow.new_snow_density)) is not None:
            fields["swe"] = swe
        fields["snow_extent"] = snow_extent(analysis, settings.snow.thinnest_m)
    return fields


def with_trend(guess: FirstGuess, weights: Weights) -> FirstGuess:
    """Without a model, put the trend's prior mean in place of the zeros. Points that are not analysed are NaN."""
    trend = weights.covariance.trend
    if not (trend and trend.stands_alone):
        return guess
    return replace(guess, background=np.where(guess.analysed, trend.background(guess), np.nan))


def analyse_sites(
    sites: Stations, weights: Weights, observed: ObservedRange, settings: Settings
) -> dict[str, Floats]:
    """The `background`, the `analysis`, `error`, `lower` and `upper` at placed sites; NaN outside the background."""
    covariance = weights.covariance
    sites = covariance.with_background(add_background(sites, settings.lapse_rate, settings.variable))
    if covariance.trend:
        covariance.trend.warn_of_targets(sites, np.isfinite(sites.background))
    increment, error = weights.at_stations(sites, with_error=True)
    analysis = (sites.background + increment).clip(*settings.variable.bounds)
    error = with_last_error(error, sites, analysis, weights, settings.variable)
    lower, upper = observed.limits(analysis, np.hypot(error, covariance.observation_error(sites)))
    return {
        "background": sites.background,
        "analysis": analysis,
        "error": error,
        "lower": lower,
        "upper": upper,
    }


def downscale(guess: FirstGuess, ground: Ground, settings: Settings) -> tuple[FirstGuess, int]:
    """The background on another grid, moved to that grid's terrain, and the number of points beyond it."""
    size, variable = int(np.prod(ground.grid.shape)), guess.variable
    if ground.altitude is not None and guess.altitude is None:
        logger.warning(
            "the background has no altitude, so the target's altitude has no effect; "
            "name it with `background.altitude` or give `background.static_path`"
        )
    own = {"elevation": sea_at_zero(ground.altitude, ground.land), "land_fraction": ground.land}
    coast = _Coast.between(guess, ground)
    # Single precision is enough for what only enters the covariance.
    fields = {
        name: np.empty((*field.shape[:-1], size), np.float32)
        for name in ("altitude", "land", "model_error", "last_error", "perturbations")
        if (field := getattr(guess, name)) is not None
    }
    background, analysed = np.empty(size), np.empty(size, bool)
    covariates = ground.covariates.copy()
    snow = {} if guess.swe is None else {"swe": np.empty(size), "density": np.empty(size)}

    def fill(part: slice) -> int:
        lat, lon = ground.grid.position(np.arange(part.start, part.stop))
        points = Stations.of(lat=lat, lon=lon, **{name: f[part] for name, f in own.items() if f is not None})
        points, around = locate(points, guess)
        if guess.altitude is not None and (points.elevation < 0).any():
            surface = above_sea_floor(
                points.elevation, points.land_fraction, around.interpolate(guess.altitude)
            )
            points = replace(points, elevation=surface)
        stencil, analysed[part], flooded = _stencil(points, around, guess, coast, part, settings)
        points = add_background(interpolate(points, guess, stencil), settings.lapse_rate, variable)
        background[part] = np.where(analysed[part], points.background, points.model_value)
        if coast and coast.fill is not None:
            background[part][flooded] = coast.fill
        for name, field in fields.items():
            field[..., part] = getattr(points, name)
        for own_field, field in zip(
            covariates[:, part], () if guess.covariates is None else guess.covariates, strict=False
        ):
            np.copyto(own_field, around.interpolate(field), where=np.isnan(own_field))
        if snow:
            snow["swe"][part], snow["density"][part] = _snow(
                guess, stencil, points.model_value, background[part]
            )
        return int((~points.inside).sum())

    outside = sum(parallel_map(fill, slices(size, POINTS_AT_ONCE)))
    if outside == size:
        raise InputError(
            f"no point of the target lies within the background: the target covers {extent(ground.grid)}, and "
            f"the background {extent(guess.grid)}; check the coordinates of both"
        )
    if outside:
        logger.warning(
            "the target has %s beyond the background, out of %d; the analysis is missing there",
            *(counted(outside, "point"), size),
        )
    optional: dict[str, Any] = {**fields, **snow, "covariates": covariates}
    return FirstGuess(ground.grid, variable, background, analysed, **optional), outside


class _Coast(NamedTuple):
    """Where a variable of one surface, such as snow or SST, exists on the target and in the model."""

    on_target: Bools
    off_in_model: Bools  # the model lacks the surface, so the target may have it all the same
    fill: float | None  # the value where only the model has the surface; None keeps the model's value

    @classmethod
    def between(cls, guess: FirstGuess, ground: Ground) -> "_Coast | None":
        """None if the variable exists everywhere, or if the target does not say where."""
        surface = guess.variable.surface
        if (on_target := surface_mask(surface, ground.land, ground.lake)) is None:
            return None
        missing = np.isnan(guess.background)
        off = missing if guess.has_surface is None else ~guess.has_surface
        fill = np.nan if (missing & off).any() else 0.0 if guess.variable.snowpack else None
        if surface != "land" and guess.knows_lakes and ground.lake is None:
            off = np.zeros_like(off)  # only the model can tell a lake from the sea
        return cls(on_target, off, fill)


def _stencil(
    points: Stations,
    around: Stencil,
    guess: FirstGuess,
    coast: _Coast | None,
    part: slice,
    settings: Settings,
) -> tuple[Stencil, Bools, Bools]:
    """The model's points that serve each target point, whether it is analysed, and whether it lost its surface.

    A target point is analysed if the nearest model point is, so that gaps and glaciers keep their outlines.
    Along a coast, the target's own land fraction decides.
    """
    nearest = around.index[np.arange(len(points)), around.weights.argmax(axis=1)]
    wanted = in_model = guess.analysed[nearest] & points.inside
    lost = np.zeros(len(points), bool)
    if coast:
        wanted = coast.on_target[part] & (in_model | coast.off_in_model[nearest])
        lost = ~coast.on_target[part] & points.inside & ~coast.off_in_model[nearest]
    candidates = Stencil(
        around.index, around.weights * wanted[:, None]
    )  # no search for land all over the sea
    own = own_surface(candidates, points, guess, settings.correlation.land_sea)
    served = own.found

    # The rest, such as a small lake that the model lacks, take the corners that are like the nearest one.
    rest = np.flatnonzero(~served)
    corners, like = around.index[rest], nearest[rest, None]
    alike = np.isnan(guess.background[corners]) == np.isnan(guess.background[like])
    for mask in (guess.analysed, guess.has_surface):
        alike &= True if mask is None else mask[corners] == mask[like]
    own.index[rest], own.weights[rest] = corners, around.weights[rest] * alike
    return own, served | wanted & in_model, lost


def _snow(guess: FirstGuess, stencil: Stencil, model_depth: Floats, depth: Floats) -> tuple[Floats, Floats]:
    """The SWE and the density at target points, whose `depth` is the `model_depth` moved to their height."""
    assert guess.swe is not None
    assert guess.density is not None
    # A corner counts as much as it has snow, which makes the density that of the mixed snow.
    share = np.nan_to_num(guess.background[stencil.index]).clip(min=0) + 1e-3 * SNOW_FROM_M
    density = Stencil(stencil.index, stencil.weights * share).interpolate(guess.density)
    unchanged = (depth == model_depth) | np.isnan(model_depth) & np.isnan(depth)
    return np.where(unchanged, stencil.interpolate(guess.swe), density * depth.clip(min=0)), density
