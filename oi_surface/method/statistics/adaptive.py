"""`adaptive`: estimate B and R from the departures of this very cycle.

The config's values, or the variable's starting values, are the centre of a prior. Wrong sources and gross errors
are set aside first, so that the fit does not learn to accept them. The checks then judge every observation.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config.defaults import NEEDED_KEYS
from oi_surface.config.settings import Estimation, Settings
from oi_surface.method.checks.check import JUDGED_SOURCE_SIZE
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.likelihood import BLOCK_STATIONS, Prior, compact_blocks, cost, fit
from oi_surface.solver.models import MODELS
from oi_surface.solver.tree import compact_order
from oi_surface.variables import Variable

logger = logging.getLogger(__name__)

LEAST_STATIONS = 10
MOST_STATIONS = 4 * BLOCK_STATIONS  # a larger network is fitted on a sample
ERROR_WIDTH, SCALE_WIDTH, GROWTH_WIDTH = 1.5, 0.7, 0.15  # of the prior; the first two are of logarithms
SMALLEST_ERROR = 0.1  # times the centre: on a calm day the checks must not reject the last digit
SET_ASIDE = 4.0  # standard deviations from what the neighbours say; larger misfits would inflate σo
SET_ASIDE_AMOUNT = 7.0  # the same where errors grow, since true misfits of snow and rain have long tails
NEIGHBOURS, SMALL_PATCH = 3, 40  # snow at fewer stations is fitted together with their bare neighbours
SMOOTHER_MODELS, MODEL_PRICE = ("soar", "gaussian"), 2.0  # the price is in the logarithm of the likelihood
WRONG_ALONE = 6.0  # a source is wrong if its departures are this many times those that the prior expects,
WRONG_BESIDE_OTHERS = (1.5, 3.0)  # or the first many times those, and the second many times another source's
UNEXPECTED_SIZE = (0.4, 2.0)  # without `adaptive`, departures outside these times the assumed get a warning


def statistics_for(stations: Stations, stated: Covariance, settings: Settings) -> Covariance:
    """The statistics of this cycle: those that the config states, or with `adaptive` those that fit."""
    if settings.estimation:
        return adapt(stations, stated, settings.variable, settings.estimation)
    _warn_if_unexpected(stations, stated, settings.variable)
    return stated


def adapt(stations: Stations, stated: Covariance, variable: Variable, estimation: Estimation) -> Covariance:
    """The statistics that fit the used rows of `stations`. With too few of them, they stay as `stated`."""
    too_few = stations.used.sum() < LEAST_STATIONS
    if too_few and (variable.has_default_errors or not NEEDED_KEYS & estimation.open_keys):
        return stated
    informative = is_informative(stations, variable)
    sample, bare = (_canonical(stations.take(stations.used & rows)) for rows in (informative, ~informative))
    centre = starting_values(sample, stated, variable, estimation.start)
    sample = sample.take(~_of_wrong_source(sample, centre, variable))
    if not len(sample) or too_few:
        return centre

    blocks = _sampled_blocks(sample)
    if variable.snowpack and len(bare):
        blocks = [_without_lone_snow(block, sample, bare, variable) for block in blocks]
    size = max(_guarded_size(centre.normalised_departure(Stations.joined(blocks))), SMALLEST_ERROR)
    start = replace(centre, sigma_b=size * centre.sigma_b, sigma_o=size * centre.sigma_o)
    blocks = [_without_gross_errors(block, start) for block in blocks if len(block)]
    if not (blocks := [block for block in blocks if len(block)]):
        return centre
    if len(bare) and len(sample) < SMALL_PATCH:  # they show how suddenly the snow can end
        near = _neighbours(blocks[0], sample, bare)
        blocks = [Stations.joined([blocks[0], bare.take(np.unique(near[near < len(bare)]))])]
    best = _fitted(blocks, start, centre, variable)
    # A smoother model takes over only if the departures clearly ask for it. Else σo would come out too small.
    for model in SMOOTHER_MODELS if "correlation.model" in estimation.open_keys else ():
        other = _fitted(blocks, best.with_model(model), centre.with_model(model), variable)
        if cost(blocks, other) + MODEL_PRICE > cost(blocks, best):
            break
        best = other
    return best


def starting_values(
    sample: Stations, stated: Covariance, variable: Variable, given: Mapping[str, Any]
) -> Covariance:
    """The `given` starting values. A variable of the user's own gets the rest from the size of its departures."""
    values = given if variable.has_default_errors else _from_data(sample, variable, given) | dict(given)
    start = replace(stated, **values)
    return start if stated.vertical_m else replace(start, vertical_m=None)


def _warn_if_unexpected(stations: Stations, covariance: Covariance, variable: Variable) -> None:
    """Say so if the departures are far larger or smaller than the config assumes."""
    rows = stations.used & is_informative(stations, variable)
    if rows.sum() >= LEAST_STATIONS:
        size = typical_size(covariance.normalised_departure(stations)[rows])
        if not UNEXPECTED_SIZE[0] <= size <= UNEXPECTED_SIZE[1]:
            words = "larger" if size > 1 else "smaller"
            effect = "reject good observations" if size > 1 else "miss bad observations"
            logger.warning(
                f"the departures of {variable.name} are far {words} than `errors` assumes, so the checks may "
                f"{effect}; set `adaptive: true`, or estimate `errors` with `oi-analyse tune`"
            )


def is_informative(stations: Stations, variable: Variable) -> Bools:
    """All rows but those where bare ground meets bare ground, which would shrink both errors towards 0."""
    return ~variable.is_none(stations.value, stations.background)


def typical_size(values: Floats) -> float:
    """A standard deviation that gross errors do not change: from the 80th percentile, as if normal."""
    return float(np.quantile(np.abs(values), 0.8) / 1.2816) if len(values) else 0.0


def _guarded_size(z: Floats) -> float:
    """`typical_size` of normalised values. A handful is filled up with ones, so that two errors cannot decide it."""
    return typical_size(np.append(z, np.ones(max(LEAST_STATIONS + 1 - len(z), 0))))


def _from_data(sample: Stations, variable: Variable, given: Mapping[str, Any]) -> dict[str, Any]:
    size = typical_size(sample.departure) or float(np.abs(sample.departure).max(initial=0))
    size = size or variable.scale(sample.value)
    model, growth = (
        given.get("model", "exponential"),
        given.get("growth", 0.5 if variable.is_amount else None),
    )
    offset = given.get("growth_offset", size / 2)
    amount = offset + (float(np.mean(sample.background.clip(min=0))) if len(sample) else 0.0)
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


def _fitted(blocks: list[Stations], start: Covariance, centre: Covariance, variable: Variable) -> Covariance:
    priors = {}
    for name in ("sigma_b", "sigma_o"):
        value = getattr(centre, name)
        least = SMALLEST_ERROR * min(value, variable.starting_values.get(name, value))
        priors[name] = Prior(least, 1000 * value, value, ERROR_WIDTH)
    for name in ("length_km", "vertical_m", "front"):
        if value := getattr(centre, name):
            priors[name] = Prior(value / 30, value * 10, value, SCALE_WIDTH)
    if centre.growth is not None:
        priors["growth"] = Prior(0.0, 1.0, centre.growth, GROWTH_WIDTH)
    return fit(blocks, start, priors)


def _canonical(stations: Stations) -> Stations:
    """The rows in an order that does not depend on the order in which they came."""
    return stations.take(np.lexsort((stations.elevation, stations.value, stations.lon, stations.lat)))


def _of_wrong_source(sample: Stations, centre: Covariance, variable: Variable) -> Bools:
    """The rows of the sources whose departures are much larger than they can be, as with a wrong unit or time."""
    z, wrong = np.abs(centre.normalised_departure(sample)), np.zeros(len(sample), bool)
    judged = [rows for _, rows in sample.sources(~wrong) if len(rows) >= JUDGED_SOURCE_SIZE]
    sizes = [float(np.median(z[rows])) / 0.6745 for rows in judged]
    limit = max(WRONG_BESIDE_OTHERS[0], WRONG_BESIDE_OTHERS[1] * min(sizes, default=0))
    # One snowfall can be any number of times the usual error.
    alone = WRONG_ALONE * _room_for_error(centre, variable) if centre.growth is None else np.inf
    for rows, size in zip(judged, sizes, strict=True):
        wrong[rows] = size > limit or (size > alone and not _is_weather(sample.take(rows)))
    return wrong


def _is_weather(source: Stations) -> bool:
    """Whether the departures have both signs and agree between neighbours, as those of a misplaced front do."""
    departure = source.departure[compact_order(source.xyz, 2)]
    rarer_sign = min((departure > 0).mean(), (departure < 0).mean())
    pairs = departure[: len(departure) // 2 * 2].reshape(-1, 2)
    return bool(rarer_sign >= 0.1 and typical_size(np.diff(pairs)) < np.median(np.abs(departure)))


def _room_for_error(centre: Covariance, variable: Variable) -> float:
    """How many times larger the variable's usual errors are than the centre's, which may be a poor guess."""
    usual = variable.starting_values
    if centre.error_field or not usual:
        return 1.0
    return max(
        1.0, float(np.hypot(usual["sigma_b"], usual["sigma_o"]) / np.hypot(centre.sigma_b, centre.sigma_o))
    )


def _sampled_blocks(sample: Stations) -> list[Stations]:
    """Blocks of at most MOST_STATIONS in all.

    A large network gives three blocks that cover it evenly, for the long distances, and a few small groups of
    close neighbours, for σo. So a dense city does not decide the statistics for the whole country.
    """
    if len(sample) <= MOST_STATIONS:
        return compact_blocks(sample)
    group = BLOCK_STATIONS // 4
    order = compact_order(sample.xyz, group)
    parts = np.array_split(order, len(order) // group)
    close = [parts[number] for number in (2 * np.arange(4) + 1) * len(parts) // 8]
    spacing = np.concatenate(
        [np.full(len(part), np.ptp(sample.xyz[:, part], axis=1).max() + 1e-3) for part in parts]
    )
    marks = np.linspace(0, spacing.sum(), MOST_STATIONS - BLOCK_STATIONS, endpoint=False)
    spread = np.setdiff1d(order[np.searchsorted(np.cumsum(spacing), marks)], np.concatenate(close))
    return [*compact_blocks(sample.take(spread)), *map(sample.take, close)]


def _without_gross_errors(block: Stations, covariance: Covariance) -> Stations:
    """Set aside, worst first, what is far from the analysis of the block's other stations."""
    inverse = np.linalg.inv(covariance.matrix(block))
    mu, kept = inverse @ block.departure, np.ones(len(block), bool)
    deviations = SET_ASIDE if covariance.growth is None else SET_ASIDE_AMOUNT
    while kept.any():
        z = np.where(kept, np.abs(mu) / np.sqrt(np.maximum(inverse.diagonal(), 1e-300)), 0)
        limit = deviations * max(_guarded_size(z[kept]), SMALLEST_ERROR)
        if z[worst := z.argmax()] <= limit:
            break
        column = inverse[:, worst] / inverse[worst, worst]
        mu, inverse, kept[worst] = mu - column * mu[worst], inverse - np.outer(column, inverse[worst]), False
    return block.take(kept)


def _without_lone_snow(block: Stations, snowy: Stations, bare: Stations, variable: Variable) -> Stations:
    """Set aside the snow that neither the background nor a neighbour has. On a day without snow it would be all."""
    alone = (_neighbours(block, snowy, bare) < len(bare)).sum(axis=1) >= NEIGHBOURS
    return block.take(~alone | (block.background > variable.trace))


def _neighbours(block: Stations, snowy: Stations, bare: Stations) -> Ints:
    """For each station of the block, itself and its nearest neighbours, as rows of `bare` followed by `snowy`."""
    xyz = np.hstack([bare.xyz, snowy.xyz])
    count = min(NEIGHBOURS + 1, xyz.shape[1])
    return np.argpartition(-block.xyz.T @ xyz, count - 1, axis=1)[:, :count]
