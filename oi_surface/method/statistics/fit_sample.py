"""The stations that `adaptive` is fitted to. What is wrong is set aside, or the fit would learn to accept it."""

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.checks.common import JUDGED_SOURCE_SIZE
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.constants import TUNED
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.likelihood import BLOCK_STATIONS, compact_blocks
from oi_surface.method.statistics.trend import typical_size
from oi_surface.solver.tree import compact_order
from oi_surface.variables import Variable

MOST_STATIONS = 4 * BLOCK_STATIONS  # a larger network is fitted on a sample
CLOSE_GROUPS = 4  # the last blocks of such a sample


def guarded_size(z: Floats) -> float:
    """`typical_size` of normalised values. A handful is filled up with ones, so that two errors cannot decide it."""
    size = typical_size(np.append(z, np.ones(max(TUNED.least_stations + 1 - len(z), 0))))
    return max(size, TUNED.smallest_error)


def of_wrong_source(sample: Stations, centre: Covariance, variable: Variable) -> Bools:
    """The rows of the sources whose departures are much larger than they can be, as with a wrong unit or time."""
    z, wrong = np.abs(centre.normalised_departure(sample)), np.zeros(len(sample), bool)
    judged = [rows for _, rows in sample.sources(~wrong) if len(rows) >= JUDGED_SOURCE_SIZE]
    sizes = [float(np.median(z[rows])) / 0.6745 for rows in judged]
    limit = TUNED.wrong_beside_others * max(min(sizes, default=0), 0.5)
    # One snowfall can be any number of times the usual error, and without a background no size is usual.
    unbounded = centre.growth is not None or not centre.has_background
    alone = np.inf if unbounded else TUNED.wrong_alone * _room_for_error(centre, variable)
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


def sampled_blocks(sample: Stations, has_plane: bool) -> list[Stations]:
    """Blocks of at most MOST_STATIONS in all.

    A large network gives three blocks that cover it evenly, for the long distances, and a few small groups of
    close neighbours, for σo. So a dense city does not decide the statistics for the whole country. Each
    block fits a plane of its own, so with one, each of the three covers the whole network.
    """
    if len(sample) <= MOST_STATIONS:
        return compact_blocks(sample)
    group = BLOCK_STATIONS // CLOSE_GROUPS
    order = compact_order(sample.xyz, group)
    parts = np.array_split(order, len(order) // group)
    close = [parts[number] for number in (2 * np.arange(CLOSE_GROUPS) + 1) * len(parts) // (2 * CLOSE_GROUPS)]
    spacing = np.concatenate(
        [np.full(len(part), np.ptp(sample.xyz[:, part], axis=1).max() + 1e-3) for part in parts]
    )
    marks = np.linspace(0, spacing.sum(), MOST_STATIONS - BLOCK_STATIONS, endpoint=False)
    spread = np.setdiff1d(order[np.searchsorted(np.cumsum(spacing), marks)], np.concatenate(close))
    spread = order[np.isin(order, spread)] if has_plane else spread
    wide = (
        [sample.take(spread[first::3]) for first in range(3)]
        if has_plane
        else compact_blocks(sample.take(spread))
    )
    return [*wide, *map(sample.take, close)]


def without_gross_errors(block: Stations, covariance: Covariance) -> Stations:
    """Set aside, worst first, what is far from the analysis of the block's other stations."""
    inverse = np.linalg.inv(covariance.matrix(block))
    mu, kept = inverse @ block.departure, np.ones(len(block), bool)
    deviations = TUNED.set_aside if covariance.growth is None else TUNED.set_aside_amount
    while kept.any():
        z = np.where(kept, np.abs(mu) / np.sqrt(np.maximum(inverse.diagonal(), 1e-300)), 0)
        limit = deviations * guarded_size(z[kept])
        if z[worst := z.argmax()] <= limit:
            break
        column = inverse[:, worst] / inverse[worst, worst]
        mu, inverse, kept[worst] = mu - column * mu[worst], inverse - np.outer(column, inverse[worst]), False
    return block.take(kept)


def without_lone_snow(block: Stations, snowy: Stations, bare: Stations, variable: Variable) -> Stations:
    """Set aside the snow that neither the background nor a neighbour has. On a day without snow it would be all."""
    alone = (_neighbours(block, snowy, bare) < len(bare)).sum(axis=1) >= TUNED.bare_neighbours
    return block.take(~alone | (block.background > variable.trace))


def with_bare_neighbours(block: Stations, snowy: Stations, bare: Stations) -> Stations:
    """A small patch of snow, and the bare stations around it, which show how suddenly the snow can end."""
    near = _neighbours(block, snowy, bare)
    return Stations.joined([block, bare.take(np.unique(near[near < len(bare)]))])


def _neighbours(block: Stations, snowy: Stations, bare: Stations) -> Ints:
    """For each station of the block, itself and its nearest neighbours, as rows of `bare` followed by `snowy`."""
    xyz = np.hstack([bare.xyz, snowy.xyz])
    count = min(TUNED.bare_neighbours + 1, xyz.shape[1])
    return np.argpartition(-block.xyz.T @ xyz, count - 1, axis=1)[:, :count]
