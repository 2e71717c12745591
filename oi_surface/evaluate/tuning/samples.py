"""Samples for tuning. A sample is the `Stations` of one cycle, with their departures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.likelihood import compact_blocks
from oi_surface.method.verdict.rows import rms
from oi_surface.solver.sphere import chord_km

MOST_FITTED = 20_000  # departures


class Network(NamedTuple):
    """The smallest and largest differences that the stations span, and so the scales that they can resolve."""

    spacing_km: float  # the median distance to the nearest other station
    extent_km: float
    relief_m: float  # the range of the central 98% of the heights

    @classmethod
    def of(cls, samples: Sequence[Stations]) -> "Network":
        places = np.unique(max(samples, key=len).xyz.T.round(2), axis=0)
        nearest = np.asarray(KDTree(places).query(places, k=2)[0])[:, 1]
        from_centre = np.linalg.norm(places - np.median(places, axis=0), axis=1)
        spacing = float(np.median(nearest))
        return cls(
            spacing_km=spacing,
            extent_km=max(2 * float(np.quantile(from_centre, 0.9)), 4 * spacing),
            relief_m=central_range(np.concatenate([one.altitude[has_height(one)] for one in samples])),
        )


def has_height(sample: Stations) -> Bools:
    """The rows whose height is their own, and not a neighbour's."""
    return np.isfinite(sample.elevation + sample.model_altitude)


def at_most(sample: Stations, size: int, seed: int) -> Stations:
    """What stands for a large network: all the stations of one region, and a fifth from all over."""
    if len(sample) <= size:
        return sample
    scattered = np.random.default_rng(seed).choice(len(sample), size // 5, replace=False)
    km = chord_km(sample.xyz, sample.xyz[:, scattered[:1]])
    km[scattered] = 0
    return sample.take(np.argsort(km, kind="stable")[:size])


def cut_into_blocks(samples: Sequence[Stations]) -> list[Stations]:
    """Blocks of neighbours from all the samples, with about MOST_FITTED departures in all."""
    random, blocks = np.random.default_rng(0), []
    for parts in map(compact_blocks, samples):
        most = max(1, round(MOST_FITTED / len(samples) / len(parts[0])))
        blocks += [parts[part] for part in random.permutation(len(parts))[:most]]
    return blocks


def central_range(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [0.01, 0.99]))) if len(values) else 0.0


def departures(samples: Sequence[Stations]) -> Floats:
    return np.concatenate([sample.departure for sample in samples])


def robust_rms(values: Floats) -> float:
    """The RMS of the values within 5 times that RMS, reached from below, so that gross errors play no part."""
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 0.0
    spread = float(np.median(sizes)) / 0.6745  # as for a normal distribution
    for _ in range(5):
        spread = rms(sizes[sizes <= 5 * spread])
    return rms(values[np.abs(values) <= 5 * spread])


def evenly(count: int, most: int) -> Ints:
    """At most `most` positions, spread over `range(count)`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def some_times(
    samples: Sequence[Stations], most_departures: int, most_times: int | None = None
) -> list[Stations]:
    """Evenly spread times, with about this many departures in all."""
    most = max(1, most_departures * len(samples) // len(departures(samples)))
    return [samples[time] for time in evenly(len(samples), min(most, most_times or most))]
