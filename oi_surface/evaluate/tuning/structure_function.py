"""The structure and autocorrelation functions of the departures, from pairs of stations in bins.

    b(r) = mean (dᵢ − dⱼ)² = 2 σo² + 2 σb² (1 − ρ(r))        μ(r) = mean dᵢ dⱼ / mean d²

Observation errors are independent, so b(r) tends to 2 σo² at zero distance (Hollingsworth and Lönnberg).
The mean departure stays in, since the analysis has to correct it too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.evaluate.tuning.samples import Network, evenly, has_height
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import LAND_THRESHOLD, Covariance
from oi_surface.method.verdict.rows import rms
from oi_surface.solver.models import MODELS

MOST_TIMES = 30
MOST_STATIONS = 800  # of one time, since the pairs grow as its square
LEAST_PAIRS = 20  # in a bin
LEVEL_M = 100.0  # stations this close in height count as level
NEAR_SPACINGS = 3.0  # and this close on the map as one above the other
ALIKE_FRONT_SCALES = 0.4  # at this difference in the background, the front term is still above 0.9


@dataclass(frozen=True)
class Pairs:
    """The pairs of each sample that differ along one direction only, and their bins."""

    samples: Sequence[Stations]
    members: Sequence[tuple[Ints, Ints]]
    separation: Floats
    bin: Ints
    weight: Floats | None = None  # of each pair in its bin; None counts them alike
    unit: Floats | None = None  # (2, pairs): what each pair's two departures are divided by

    def values(self, of: Callable[[Stations], Floats]) -> Floats:
        """(2, pairs): a column of the samples, at each pair's first and second station."""
        columns = zip(map(of, self.samples), self.members, strict=True)
        return np.concatenate([(column[i], column[j]) for column, (i, j) in columns], axis=1)

    def where(self, kept: Bools) -> "Pairs":
        """Some of the pairs, before any weight or unit is given."""
        parts = np.split(kept, np.cumsum([len(i) for i, _ in self.members])[:-1])
        members = [(i[part], j[part]) for (i, j), part in zip(self.members, parts, strict=True)]
        return Pairs(self.samples, members, self.separation[kept], self.bin[kept])

    def observed(self) -> pd.DataFrame:
        """A row for each bin: separation, pairs, structure, correlation."""
        departures = self.values(lambda sample: sample.departure)
        return self._binned(departures.prod(axis=0), departures**2)

    def expected(self, statistics: Covariance) -> pd.DataFrame:
        """The same, as these statistics would have it for the same pairs, with all their terms."""
        pairs = []
        for sample, (i, j) in zip(self.samples, self.members, strict=True):
            matrix = replace(statistics, trend=None).matrix(sample)
            pairs.append((matrix[i, j], matrix[i, i], matrix[j, j]))
        moments = np.concatenate(pairs, axis=1)
        return self._binned(moments[0], moments[1:])

    def _binned(self, covariance: Floats, variances: Floats) -> pd.DataFrame:
        if self.unit is not None:
            covariance, variances = covariance / self.unit.prod(axis=0), variances / self.unit**2
        count, weight = np.bincount(self.bin), np.ones(len(self.bin)) if self.weight is None else self.weight
        full = count >= LEAST_PAIRS
        separation, covariance, variance = (
            np.bincount(self.bin, weight * values)[full] / np.bincount(self.bin, weight)[full]
            for values in (self.separation, covariance, variances.mean(axis=0))
        )
        return pd.DataFrame(
            {
                "separation": separation,
                "pairs": count[full],
                "structure": 2 * (variance - covariance),
                "correlation": covariance / np.maximum(variance, 1e-300),
            }
        )


def pair_up(samples: Sequence[Stations], network: Network) -> tuple[Pairs, Pairs]:
    """Level pairs binned by distance in km, and near pairs binned by difference in height in m."""
    random = np.random.default_rng(0)
    samples = [samples[time] for time in evenly(len(samples), MOST_TIMES)]
    samples = [sample.take(random.permutation(len(sample))[:MOST_STATIONS]) for sample in samples]
    km_edges = np.geomspace(network.spacing_km / 2, network.extent_km * 0.75, 14)
    m_edges = np.linspace(0, 1, 9)[1:] ** 1.5 * max(network.relief_m, 1)

    level, near = [], []
    for sample in samples:
        i, j = np.triu_indices(len(sample), 1)
        km, metres = pdist(sample.xyz.T), pdist(sample.altitude[:, None])
        on_land = sample.land >= LAND_THRESHOLD
        alike = on_land[i] == on_land[j]
        # A small network has few pairs that are level or near, so the best few always count.
        is_level = alike & (metres <= max(LEVEL_M, np.quantile(metres, 0.1))) & (km < km_edges[-1])
        is_near = alike & (km <= max(NEAR_SPACINGS * network.spacing_km, np.sort(km)[: len(sample)].max()))
        is_near &= has_height(sample)[i] & has_height(sample)[j] & (metres < m_edges[-1])
        level.append((i[is_level], j[is_level], km[is_level]))
        near.append((i[is_near], j[is_near], metres[is_near]))

    def pairs(found: Sequence[tuple[Ints, Ints, Floats]], edges: Floats) -> Pairs:
        separation = np.concatenate([apart for _, _, apart in found])
        return Pairs(samples, [(i, j) for i, j, _ in found], separation, np.searchsorted(edges, separation))

    return pairs(level, km_edges), pairs(near, m_edges)


def split_by_front(horizontal: Pairs, vertical: Pairs, statistics: Covariance, near_km: float) -> list[Pairs]:
    """Take the front term out of the two directions, and give it a third.

    The first two keep the pairs whose backgrounds are alike. The third has the near and level pairs, binned by the
    difference between their backgrounds.
    """
    assert statistics.front

    def difference(pairs: Pairs) -> Floats:
        return np.ptp(pairs.values(lambda sample: statistics.front_variable(sample.background)), axis=0)

    def alike(pairs: Pairs) -> Pairs:
        return pairs.where(difference(pairs) <= ALIKE_FRONT_SCALES * float(statistics.front or 0))

    near = horizontal.where(horizontal.separation <= near_km)
    apart = difference(near)
    edges = np.linspace(0, 1, 9)[1:-1] ** 1.5 * (np.quantile(apart, 0.99) if len(apart) else 1)
    return [
        alike(horizontal),
        alike(vertical),
        replace(near, separation=apart, bin=np.searchsorted(edges, apart)),
    ]


def evened(pairs: Pairs, statistics: Covariance) -> Pairs:
    """Let no kind of station dominate a bin, since the statistics were fitted to all stations alike.

    Each station gets the same weight in a bin, although one on a plain has many more level neighbours than one in
    the hills. Where errors grow with the background, that growth is divided out, or deep snow would decide alone.
    """
    firsts = np.cumsum([0, *map(len, pairs.samples)])
    rows = np.concatenate(
        [np.add(both, first) for both, first in zip(pairs.members, firsts, strict=False)], axis=1
    )
    in_bin = rows + firsts[-1] * pairs.bin
    weight = (1 / np.bincount(in_bin.ravel())[in_bin]).sum(axis=0)
    if not statistics.growth:
        return replace(pairs, weight=weight)
    amount = pairs.values(lambda sample: sample.background.clip(min=0) + statistics.growth_offset)
    return replace(pairs, weight=weight, unit=amount**statistics.growth)


def intercept(bins: pd.DataFrame) -> float | None:
    """σo, from the curve of any model that fits the horizontal structure function best. None with too few bins."""
    if len(bins) < 4:
        return None
    km, half = bins["separation"].to_numpy(), bins["structure"].to_numpy() / 2
    # Far bins have most of the pairs, but those repeat the same few weather systems.
    weight = np.sqrt(np.minimum(bins["pairs"].to_numpy(), 2000)) / np.maximum(half, 1e-3 * rms(half) + 1e-30)
    fits = [
        nnls(np.column_stack([weight, weight * (1 - model.correlation(km / length))]), weight * half)
        for model, length in product(MODELS.values(), np.geomspace(km[1], km[-1], 60))
    ]
    (observation_variance, _), _ = min(fits, key=lambda fit: fit[1])
    return float(np.sqrt(observation_variance))
