"""`adaptive`: estimate B and R from the departures of this very cycle.

The config's values, or the variable's starting values, are the centre of a prior. Wrong sources and gross errors
are set aside first, so that the fit does not learn to accept them. The checks then judge every observation.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from oi_surface.arrays import Bools
from oi_surface.config.defaults import ESTIMATED_KEYS, NEEDED_KEYS
from oi_surface.config.method_keys import Anisotropy
from oi_surface.config.settings import Estimation, Settings
from oi_surface.method.stations import Stations
from oi_surface.method.statistics import fit_sample
from oi_surface.method.statistics.constants import TUNED
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.extremes import keeps_extremes
from oi_surface.method.statistics.likelihood import Prior, cost, direction_priors, fit, with_direction
from oi_surface.method.statistics.trend import departure_size
from oi_surface.solver.models import MODELS
from oi_surface.variables import Variable

BY_SMOOTHNESS = ("exponential", "soar", "gaussian")
SATURATED = 0.98  # a humidity sensor cannot tell this from 1
SCALES = ("length_km", "vertical_m", "front")


def statistics_for(
    stations: Stations, stated: Covariance, settings: Settings, previous: Mapping[str, Any] | None = None
) -> Covariance:
    """The statistics of this cycle: those that the config states, or with `adaptive` those that fit.

    `previous` is what `estimated` gave in the last cycle, if this one is to stay near it.
    """
    if stated.trend:
        stated.trend.warn_of_stations(stations.take(stations.used))
    if settings.estimation:
        return adapt(stations, stated, settings.variable, settings.estimation, previous)
    return stated


def estimated(covariance: Covariance) -> dict[str, Any]:
    """What `adaptive` estimates, as plain values for the `previous` of a later cycle."""
    values = {name: getattr(covariance, name) for name in ESTIMATED_KEYS.values()}
    return values | {"anisotropy": covariance.anisotropy and dict(covariance.anisotropy)}


def adapt(
    stations: Stations,
    stated: Covariance,
    variable: Variable,
    estimation: Estimation,
    previous: Mapping[str, Any] | None = None,
) -> Covariance:
    """The statistics that fit the used rows of `stations`. With too few, they stay as `previous` or as `stated`."""
    too_few = stations.used.sum() < TUNED.least_stations
    informative = is_informative(stations, variable) & ~_is_saturated(stations, variable)
    sample, bare = (_canonical(stations.take(stations.used & rows)) for rows in (informative, ~informative))
    centre = starting_values(sample, stated, variable, estimation)
    last = _carried(centre, previous, variable, estimation) if previous else None
    sample = sample.take(~fit_sample.of_wrong_source(sample, centre, variable))
    if too_few:
        has_numbers = variable.has_default_errors or not NEEDED_KEYS & estimation.open_keys
        suits = has_numbers and stated.has_background
        return last or (stated if suits else centre)

    blocks = fit_sample.sampled_blocks(sample, not stated.has_background) if len(sample) else []
    if variable.snowpack and len(bare):
        blocks = [fit_sample.without_lone_snow(block, sample, bare, variable) for block in blocks]
    if not any(map(len, blocks)):
        return last or centre
    size = fit_sample.guarded_size(centre.normalised_departure(Stations.joined(blocks)))
    start = replace(centre, sigma_b=size * centre.sigma_b, sigma_o=size * centre.sigma_o)
    blocks = [fit_sample.without_gross_errors(block, start) for block in blocks if len(block)]
    if not (blocks := [block for block in blocks if len(block)]):
        return last or centre
    if len(bare) and len(sample) < TUNED.small_patch:
        blocks = [fit_sample.with_bare_neighbours(blocks[0], sample, bare)]
    best = _likeliest(blocks, last or start, centre, last, variable, estimation.open_keys)
    is_dense = len(sample) > fit_sample.MOST_STATIONS and not (stated.has_background or last)
    return for_gaps(best, blocks[-fit_sample.CLOSE_GROUPS :]) if is_dense else best


def for_gaps(best: Covariance, close: list[Stations]) -> Covariance:
    """A longer exponential with the same σb² / L, if the groups of `close` neighbours cannot tell the two apart.

    Then it changes nothing among the stations. But real fields have larger scales too, and in a wide gap a length
    that is too short falls back to the trend too soon, and is too sure of it.
    """
    factor = TUNED.gap_factor
    longer = replace(best, length_km=factor * best.length_km, sigma_b=factor**0.5 * best.sigma_b)
    is_alike = best.model == "exponential" and cost(close, longer) < cost(close, best) + TUNED.model_price
    return longer if is_alike else best


def _likeliest(
    blocks: list[Stations],
    start: Covariance,
    centre: Covariance,
    last: Covariance | None,
    variable: Variable,
    open_keys: frozenset[str],
) -> Covariance:
    """Fit the numbers. Then take up a direction, and another model, where the departures clearly ask for them."""

    def priors(statistics: Covariance) -> dict[str, Prior]:
        found = _priors(centre.with_model(statistics.model), last, variable)
        return found | (shapes if statistics.anisotropy else {})

    had_direction = bool(last and last.anisotropy)
    shapes = (
        direction_priors(last, TUNED.carried_width)
        if last and had_direction
        else direction_priors(centre, TUNED.direction_width)
    )
    may_turn = "correlation.anisotropy" in open_keys
    best = replace(start, anisotropy=None) if may_turn else start
    best = fit(blocks, best, priors(best))
    if may_turn:
        # A model has the weather's direction already. One that comes and goes also upsets the stations' records.
        price = TUNED.direction_price * (2 if centre.has_background else 1)
        best = with_direction(blocks, best, priors(best), shapes, price / 3 if had_direction else price)
    # The fit has not seen the true extremes of such an amount, and beside them a smoother model overshoots.
    if "correlation.model" not in open_keys or (keeps_extremes(variable) and not centre.has_background):
        return best
    # A smoother model takes over only if it is clearly better. Else σo would come out too small.
    first, least = BY_SMOOTHNESS.index(best.model), cost(blocks, best)
    for models, price in (
        (BY_SMOOTHNESS[first + 1 :], TUNED.model_price),
        (BY_SMOOTHNESS[:first][::-1], 0.0),
    ):
        for model in models:
            other = best.with_model(model)
            other = fit(blocks, other, priors(other))
            if (found := cost(blocks, other)) + price > least:
                break
            best, least = other, found
    return best


def starting_values(
    sample: Stations, stated: Covariance, variable: Variable, estimation: Estimation
) -> Covariance:
    """The centre of the prior. A variable of the user's own gets it from the size of its departures."""
    given = dict(estimation.start)
    if not stated.has_background and "errors.growth" in estimation.open_keys:
        given["growth"] = None  # a plane says too little of where it is wet, and the weights would overshoot
    found = {} if variable.has_default_errors else _from_data(sample, stated, variable, given)
    start = replace(stated, **found | given)
    if not stated.has_background:
        start = replace(start, front=stated.front)  # a trend has no fronts
        if "correlation.length_km" in estimation.open_keys and len(sample) >= TUNED.least_stations:
            radius_km = float(np.sqrt(sample.xyz.var(axis=1).sum()))  # the plane takes the larger scales
            start = replace(start, length_km=min(start.length_km, max(radius_km, 0.01)))
    return start if stated.vertical_m else replace(start, vertical_m=None)


def _carried(
    centre: Covariance, previous: Mapping[str, Any], variable: Variable, estimation: Estimation
) -> Covariance:
    """The last cycle's estimate, with only the terms and the model that the config still allows."""
    values: dict[str, Any] = {name: previous.get(name) for name in ("sigma_b", "sigma_o", "growth", *SCALES)}
    values = {name: value for name, value in values.items() if None not in (value, getattr(centre, name))}
    if variable.is_amount and not variable.has_default_errors:  # the size of today's rain is not yesterday's
        values = {name: values[name] for name in SCALES[:2] if name in values}
    if (shape := previous.get("anisotropy")) and (
        centre.anisotropy or "correlation.anisotropy" in estimation.open_keys
    ):
        values["anisotropy"] = Anisotropy(**shape)
    last = replace(centre, model=previous.get("model", centre.model), **values)
    return last if "correlation.model" in estimation.open_keys else last.with_model(centre.model)


def is_informative(stations: Stations, variable: Variable) -> Bools:
    """All rows but those where bare ground meets bare ground, which would shrink both errors towards 0."""
    return ~variable.is_none(stations.value, stations.background)


def _is_saturated(stations: Stations, variable: Variable) -> Bools:
    """Fog in the background and at the station would shrink the errors in the same way."""
    return (variable.quantity == "fraction") & (np.minimum(stations.value, stations.background) >= SATURATED)


def _from_data(
    sample: Stations, stated: Covariance, variable: Variable, given: Mapping[str, Any]
) -> dict[str, Any]:
    size = departure_size(stated.detrended(sample), sample.value, variable)
    if stated.trend:  # a trend that fits exactly must not leave errors that rounding hides
        size = max(size, 0.01 * stated.trend.size)
    model = given.get("model", "exponential")
    growth = given.get("growth", 0.5 if variable.is_amount else None)
    offset = given.get("growth_offset", size / 2)
    amount = offset + (float(np.mean(stated.first_guess(sample).clip(min=0))) if len(sample) else 0.0)
    return {
        "sigma_b": 0.8 * size / amount ** (growth or 0),
        "sigma_o": 0.5 * size / amount ** (growth or 0),
        "model": model,
        "length_km": 150.0 * MODELS["exponential"].reach(0.5) / MODELS[model].reach(0.5),
        "vertical_m": 800.0,
        "front": 4 * size if growth is None else 2 * amount**0.5,
        "growth": growth,
        "growth_offset": offset,
    }


def _priors(centre: Covariance, last: Covariance | None, variable: Variable) -> dict[str, Prior]:
    """The prior of each number. Its limits are around `centre` even if its middle is `last`, so it cannot drift."""
    priors = {}
    for name in ("sigma_b", "sigma_o"):
        value = getattr(centre, name)
        least = TUNED.smallest_error * min(value, variable.starting_values.get(name, value))
        priors[name] = Prior(least, 1000 * value, value, TUNED.error_width)
    for name in SCALES:
        if value := getattr(centre, name):
            priors[name] = Prior(value / 30, value * 10, value, TUNED.scale_width)
    if centre.growth is not None:
        priors["growth"] = Prior(0.0, 1.0, centre.growth, TUNED.growth_width)
    if last is None:
        return priors
    for name, prior in priors.items():
        value = getattr(last.with_model(centre.model), name)
        if value != prior.centre:  # σb keeps its width, to follow the weather
            width = prior.width if name == "sigma_b" else min(prior.width, TUNED.carried_width)
            priors[name] = prior._replace(centre=value, width=width)
    step = last.length_km / TUNED.largest_change, last.length_km * TUNED.largest_change
    low, high = np.clip(priors["length_km"][:2], *step)
    return priors | {"length_km": priors["length_km"]._replace(low=low, high=high)}


def _canonical(stations: Stations) -> Stations:
    """The rows in an order that does not depend on the order in which they came."""
    return stations.take(np.lexsort((stations.elevation, stations.value, stations.lon, stations.lat)))
