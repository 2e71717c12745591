"""Whether a group of targets should interpolate its distant observations, and between which nodes.

The nodes are Chebyshev's, on a square in the plane that touches the Earth at the group's centre, and on the range
of each feature. More nodes cost more, but let nearer observations count as distant. The error in each feature has
a known bound. The error in position is measured on the correlation function itself, and decides what is distant.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats
from oi_surface.solver.compiled import kernel
from oi_surface.solver.formula import Correlation
from oi_surface.solver.models import CorrelationModel
from oi_surface.solver.sphere import EARTH_RADIUS_KM
from oi_surface.solver.tiles import SIDE, TILES_IN_PATCH, Bounds, Targets, wanted_points

ORDERS = (4, 6, 8, 10, 12, 14, 16, 20)  # nodes along each side of the square
FINE_TOLERANCE = 2e-6  # under a correlation with a peak, orders over 12 pay only below this
MOST_FEATURE_NODES = 32  # for one feature
LARGEST_RADIUS_KM = 1500.0  # beyond this the Earth is too round
PATCH_POINTS = TILES_IN_PATCH * SIDE**2
_ENDS = np.array([-1.0, 1.0])  # two values, such as those of a land-sea mask, are exact with a node at each

# What things cost, where summing one pair directly costs 1. They decide the speed, and not the accuracy.
_CALL = 250_000  # one interpolation, whatever its size
_POINT, _NODE, _PRODUCT = (
    15,
    0.1,
    0.025,
)  # for each target or observation: in all, a node, and a pair of nodes
_NEAR = 200  # for each target: the observations that are too near for any group to interpolate


class Nodes(NamedTuple):
    """Five coordinates are interpolated: two along the `axes`, and the three features."""

    centre: Floats  # (3,) km, on the Earth's surface
    axes: Floats  # (2, 3): unit vectors along the sides of the square
    middle: Floats  # (5,): the middle of each coordinate's range
    half: Floats  # (5,): half of its width
    places: tuple[Floats, ...]  # for each coordinate its nodes, from −1 to 1
    far_km: float  # observations at least this far from the centre are interpolated well enough

    @property
    def in_space(self) -> int:
        return len(self.places[0]) * len(self.places[1])

    @property
    def in_features(self) -> int:
        return math.prod(map(len, self.places[2:]))


def choose_nodes(
    correlation: Correlation,
    targets: Targets,
    bounds: Bounds,
    sphere: tuple[float, float, float, float],
    km: Floats,
    reach_km: float,
    terms: int,
    tolerance: float,
) -> Nodes | None:
    """The nodes that save most work, or None if it is better to sum directly or to leave it to smaller groups.

    Parameters
    ----------
    targets, bounds, sphere
        The group's tiles, their bounds, and x, y, z and the radius in km of a sphere around them.
    km
        The distance of each observation from the centre of that sphere.
    reach_km
        A direct sum would leave out observations that are further away than this.
    terms
        The number of rows of the amplitudes.
    tolerance
        The largest error of a correlation, both from its distance and from each feature.
    """
    size, centre, radius = int(bounds.size.sum()), np.array(sphere[:3]), sphere[3]
    # Each interpolation has a cost at every target, so a large group needs many observations to be worth one.
    fewest = float(size) if size > PATCH_POINTS else _CALL / max(size, 1)
    if len(km) < fewest or radius > LARGEST_RADIUS_KM:
        return None
    if _far_km(correlation, radius / math.sqrt(2), tolerance)[-1] > reach_km:
        return None

    axes, middle, half, between = _extent(targets, bounds.spheres, centre)
    far_km = _far_km(correlation, half[0], tolerance)
    largest = correlation.model.correlation((far_km - radius).clip(0, reach_km) / correlation.length_km)
    allowed = tolerance / np.maximum(largest, tolerance)  # in each feature, for each order
    best = _cheapest(size, terms, fewest, km, reach_km, far_km, half[2:], between, tolerance, allowed)
    if best < 0:
        return None
    ranges = zip(half[2:].tolist(), between.tolist(), strict=True)
    places = [
        chebyshev(_feature_nodes(*one, allowed[best])) if one[1] or not one[0] else _ENDS for one in ranges
    ]
    return Nodes(centre, axes, middle, half, (chebyshev(ORDERS[best]),) * 2 + tuple(places), far_km[best])


@kernel
def _cheapest(
    size: int,
    terms: int,
    fewest: float,
    km: Floats,
    reach_km: float,
    far_km: Floats,
    half: Floats,
    between: Bools,
    tolerance: float,
    allowed: Floats,
) -> int:
    """The place in `ORDERS` of the order that saves most work, or −1."""

    def cost_each(order: int, error: float) -> float:
        """Of one target or one observation."""
        in_features = 1.0
        for row in range(3):
            count = _feature_nodes(half[row], between[row], error)
            in_features *= count if count <= MOST_FEATURE_NODES else np.inf
        return _POINT + _NODE * (order**2 * terms + in_features) + _PRODUCT * order**2 * terms * in_features

    def count_from(least_km: float) -> int:
        count = 0
        for distance in km:
            count += distance >= least_km
        return count

    # What is left here is either summed directly, or interpolated by both halves at a typical cost.
    typical, beyond = cost_each(6, tolerance), count_from(reach_km)

    def cost_of_leaving(count: int) -> float:
        directly = size * (count - beyond if count == len(km) else count)
        return min(directly, size * (typical + _NEAR) + 2 * (_CALL + count * (typical + 6**2)))

    best, least = -1, cost_of_leaving(len(km))
    for place in range(len(far_km)):
        order = ORDERS[place]
        far, each = count_from(far_km[place]), cost_each(order, allowed[place])
        cost = _CALL + size * each + far * (each + order**2) + cost_of_leaving(len(km) - far)
        if far >= fewest and cost < least:
            best, least = place, cost
    return best


@kernel
def _extent(targets: Targets, spheres: Floats, centre: Floats) -> tuple[Floats, Floats, Floats, Bools]:
    """The `axes`, `middle` and `half` of `Nodes` around the tiles, and which features have more than two values."""
    axes, middle, half, between = np.empty((2, 3)), np.zeros(5), np.zeros(5), np.zeros(3, np.bool_)
    x, y, z = centre[0] / EARTH_RADIUS_KM, centre[1] / EARTH_RADIUS_KM, centre[2] / EARTH_RADIUS_KM

    # A corner of the square points to the farthest tile, which fits a square patch tightly.
    a, b, c = (-y * 1e-3, x * 1e-3, 0.0) if abs(z) < 0.7 else (0.0, -z * 1e-3, y * 1e-3)
    for sphere in spheres:  # that of an empty tile is all 0, and changes nothing
        u, v, w = sphere[0], sphere[1], sphere[2]
        up = u * x + v * y + w * z
        if (u - up * x) ** 2 + (v - up * y) ** 2 + (w - up * z) ** 2 > a * a + b * b + c * c:
            a, b, c = u - up * x, v - up * y, w - up * z
    for side in range(2):
        turn, scale = 1 - 2 * side, 1 / np.sqrt(2 * (a * a + b * b + c * c))
        u, v, w = a + turn * (y * c - z * b), b + turn * (z * a - x * c), c + turn * (x * b - y * a)
        axes[side, 0], axes[side, 1], axes[side, 2] = u * scale, v * scale, w * scale
        for sphere in spheres:
            km = abs(sphere[0] * u + sphere[1] * v + sphere[2] * w) * scale + sphere[3]
            half[0] = half[1] = max(half[0], km, 1e-3)

    index = wanted_points(targets, 0, len(targets.tiles))
    for row, values in enumerate(targets.points.features):
        low, high = np.inf, -np.inf
        for i in index:
            low, high = values[i] if values[i] < low else low, values[i] if values[i] > high else high
        if low <= high:  # else every value is NaN
            middle[2 + row], half[2 + row] = (high + low) / 2, (high - low) / 2
        for i in index[: len(index) if low < high else 0]:
            if low < values[i] < high:
                between[row] = True
                break
    return axes, middle, half, between


@cache
def chebyshev(count: int) -> Floats:
    """The `count` nodes between −1 and 1 for which the error of a polynomial through them is smallest."""
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


@kernel
def _feature_nodes(half: float, between: bool, tolerance: float) -> int:
    """Enough nodes for exp(−½ (f − fⱼ)²) over a range of 2 `half`, whatever fⱼ is.

    With n nodes the error is at most 2 (half / 2)ⁿ max|n-th derivative| / n!. By Cramér's inequality for Hermite
    functions, that derivative is below 1.09 √n!.
    """
    if half and not between:
        return len(_ENDS)
    count, error = 1, 1.09 * half
    while error > tolerance and count <= MOST_FEATURE_NODES:
        count += 1
        error *= half / 2 / math.sqrt(count)
    return count


def _far_km(correlation: Correlation, half_km: float, tolerance: float) -> Floats:
    """From which distance to the centre of a square ρ is within `tolerance` all over it, for each useful order."""
    # The size is rounded up, so that similar squares share one table of errors.
    step = math.ceil(4 * math.log2(max(half_km / correlation.length_km, 1e-6)))
    return _far(correlation.model, 2 ** (step / 4), tolerance) * correlation.length_km


@lru_cache(4096)
def _far(model: CorrelationModel, half: float, tolerance: float) -> Floats:
    found: list[float] = []
    for order in ORDERS:
        if 0 in found or (order > 12 and model.e1 and tolerance >= FINE_TOLERANCE):
            break
        distances, errors = _measured_errors(model, half, order)
        found.append(distances[errors <= tolerance].min(initial=np.inf))
    return np.array(found)


@lru_cache(1024)
def _measured_errors(model: CorrelationModel, half: float, order: int) -> tuple[Floats, Floats]:
    """Distances in units of L, and the largest error of ρ for an observation at that distance or further.

    It is measured for observations off a side and off a corner, at the places where the error has its peaks.
    """
    distances = np.append(half * np.arange(0, 3, 1 / 8), np.geomspace(3 * half, 6 * half + 10, 24))
    nodes, peaks = chebyshev(order), np.cos(np.linspace(0, np.pi, order + 1))
    at_peaks, at_nodes = (np.cos(np.outer(np.arccos(places), np.arange(order))) for places in (peaks, nodes))
    basis = at_peaks @ np.linalg.inv(at_nodes)  # from the nodes to the peaks
    x, y = np.multiply.outer([[1, 0.5**0.5], [0, 0.5**0.5]], distances)[..., None, None]

    def rho(places: Floats) -> Floats:
        return model.correlation(np.sqrt((x - half * places[:, None]) ** 2 + (y - half * places) ** 2))

    errors = np.abs(basis @ rho(nodes) @ basis.T - rho(peaks)).max(axis=(0, 2, 3))
    return distances, np.maximum.accumulate(errors[::-1])[::-1]
