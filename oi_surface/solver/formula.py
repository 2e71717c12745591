"""The background error covariance, in the one formula that serves every option:

    cov(i, j) = (aᵢ · aⱼ) × ρ(rᵢⱼ / L) × exp(−½ |fᵢ − fⱼ|²) + Fᵢ · Fⱼ

Each factor is positive definite, so their product is. The kernels know only that product. The trend F has no limit
to its reach, and is added outside them: see `trend_term`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.models import CorrelationModel

UNRELATED = 20.0  # points this far apart in a feature have a correlation of exactly 0
NO_TREND = np.zeros((0, 0))
_LARGEST_EXPONENT = 60.0  # exp(−60) counts as 0, which keeps slow subnormal numbers out
_FLOOR = 1e-9  # added to each correlation of a float32 matrix, which keeps them out of its factors too
_FORMATS: dict[Any, Any] = {
    types.float32: (np.float32, np.int32, 23, 127, 6),
    types.float64: (np.float64, np.int64, 52, 1023, 12),
}


class Correlation(NamedTuple):
    """The horizontal correlation: the function ρ, and the length scale L in km."""

    model: CorrelationModel
    length_km: float

    def reach_km(self, correlation: float) -> float:
        """The distance at which ρ has fallen to `correlation`."""
        return self.model.reach(correlation) * self.length_km


class Points(NamedTuple):
    """Grid points or observations, as the covariance sees them: a column each."""

    xyz: Floats  # (3, n), km from the Earth's centre, as `sphere.cartesian` gives them
    features: Floats  # (3, n) float32: f, each already divided by its scale, and 0 if not in use
    amplitude: Floats  # (k, n): a, in the variable's unit; with one row it is σb
    trend: Floats = NO_TREND  # (p, n): F, each term times the prior standard deviation of its coefficient

    @property
    def size(self) -> int:
        return self.xyz.shape[1]

    @property
    def variance(self) -> Floats:
        """σb² at each point, without the trend."""
        return (self.amplitude**2).sum(axis=0)

    def take(self, index: Ints) -> "Points":
        """The points with these indices."""
        return Points(*(rows.take(index, axis=1) if len(rows) else rows for rows in self))

    def without_trend(self) -> "Points":
        """The points as kernels take them."""
        return self._replace(trend=NO_TREND)


class Term(NamedTuple):
    """One covariance of the form above, at the observations. H B Hᵀ is such a term."""

    correlation: Correlation
    points: Points

    def take(self, index: Ints) -> "Term":
        """The term at the observations with these indices."""
        return Term(self.correlation, self.points.take(index))


# An error that observations share: R = diag(σo²) + the sum of such terms. The points have the positions and
# the order of the observations. An amplitude may be negative, and is 0 for an observation that takes no part.
SharedError = Term


def exp_minus(q: Any) -> Any:
    """exp(−q) for q ≥ 0. In a kernel it is the polynomial below, since a call to libm stops vectorisation."""
    return np.exp(-q)


@overload(exp_minus, jit_options={"fastmath": {"contract"}, "forceinline": True})
def _compiled_exp_minus(q: Any) -> Callable[[Any], Any]:
    """exp(−q) = 2⁻ⁿ exp(x), with n whole and |x| ≤ ½ ln 2. A Taylor series gives exp(x) to rounding."""
    real, whole, mantissa_bits, bias, degree = _FORMATS[q]
    highest = real(1 / math.factorial(degree))
    taylor = tuple(real(1 / math.factorial(power)) for power in reversed(range(degree)))

    def polynomial(q: Any) -> Any:
        capped = min(q, real(_LARGEST_EXPONENT))
        n = np.int32(capped * real(1 / math.log(2)) + real(0.5))
        x = real(n) * real(math.log(2)) - capped
        series = highest
        for coefficient in taylor:
            series = series * x + coefficient
        power_of_two = whole((bias - n) << mantissa_bits).view(real)
        return series * power_of_two if q < real(_LARGEST_EXPONENT) else real(0)

    return polynomial


@routine
def localise(correlation: Correlation, points: Points, index: Ints, origin: Floats, local: Floats) -> None:
    """Fill `local` (6, ≥ n) with the points' r / L and f. Near an origin, float32 holds them well."""
    for row in range(3):
        for column, i in enumerate(index):
            local[row, column] = (points.xyz[row, i] - origin[row]) / correlation.length_km
            local[row + 3, column] = points.features[row, i]


@routine
def correlate(model: CorrelationModel, many: Floats, count: int, one: Floats, j: int, out: Floats) -> None:
    """out[i] = ρ(s) exp(−½ |Δf|²) between column i of `many` and column j of `one`, both from `localise`.

    This is the inner loop of the whole program. It works in the precision of `out`. Three short loops are a
    third quicker than one, in which each step would wait for the last.
    """
    real = out.dtype.type
    p1, p2, e1, e2 = real(model.p1), real(model.p2), real(model.e1), real(model.e2)
    x, y, z, f, g, h = one[0, j], one[1, j], one[2, j], one[3, j], one[4, j], one[5, j]
    for i in range(count):
        dx, dy, dz = many[0, i] - x, many[1, i] - y, many[2, i] - z
        df, dg, dh = many[3, i] - f, many[4, i] - g, many[5, i] - h
        s2 = dx * dx + dy * dy + dz * dz
        out[i] = e1 * np.sqrt(s2) + e2 * s2 + real(0.5) * (df * df + dg * dg + dh * dh)
    for i in range(count):
        out[i] = exp_minus(out[i])
    for i in range(count if p1 or p2 else 0):
        dx, dy, dz = many[0, i] - x, many[1, i] - y, many[2, i] - z
        s2 = dx * dx + dy * dy + dz * dz
        out[i] *= real(1) + p1 * np.sqrt(s2) + p2 * s2


def covariance_matrix(
    correlation: Correlation, a: Points, rows: Ints, b: Points, columns: Ints, precision: type = np.float64
) -> Floats:
    """cov(i, j) between two sets of points, in the square of the variable's unit.

    Parameters
    ----------
    a, rows
        Points, and the (m,) indices i among them.
    b, columns
        Points, and the (n,) indices j among them.
    precision
        `np.float64` or `np.float32`.

    Returns
    -------
    A matrix shaped (m, n).
    """
    matrix: Floats = np.zeros((len(rows), len(columns)), precision)
    add_covariance(correlation, a.without_trend(), rows, b.without_trend(), columns, matrix, False)
    if len(a.trend):
        matrix += np.einsum("ki,kj->ij", a.trend[:, rows], b.trend[:, columns], dtype=float)
    return matrix


@kernel
def add_covariance(
    correlation: Correlation,
    a: Points,
    rows: Ints,
    b: Points,
    columns: Ints,
    matrix: Floats,
    lower: bool | np.bool_,
) -> None:
    """Add `covariance_matrix` without the trend to `matrix`, or only to its `lower` triangle."""
    if len(rows) == 0:
        return
    real, origin, single = matrix.dtype, np.zeros(3), matrix.itemsize == 4
    for axis in range(3 if single else 0):
        origin[axis] = a.xyz[axis, rows[-1]]
    down, across = np.empty((6, len(rows)), real), np.empty((6, len(columns)), real)
    localise(correlation, a, rows, origin, down)
    localise(correlation, b, columns, origin, across)
    amplitude = np.empty((len(b.amplitude), len(columns)), real)
    for k in range(len(amplitude)):
        for column, j in enumerate(columns):
            amplitude[k, column] = b.amplitude[k, j]

    rho, least = np.empty(len(columns), real), real.type(_FLOOR if single else 0.0)
    for row, i in enumerate(rows):
        count = row + 1 if lower else len(columns)
        correlate(correlation.model, across, count, down, row, rho)
        for k in range(len(amplitude)):
            own = real.type(a.amplitude[k, i])
            for column in range(count):
                matrix[row, column] += own * amplitude[k, column] * (rho[column] + least)


@kernel
def closest_correlation(correlation: Correlation, points: Points, group: Ints, others: Ints) -> Floats:
    """For each of the `others`, its largest correlation with a member of the `group`. Both index `points`."""
    origin = np.empty(3)
    for axis in range(3):
        origin[axis] = points.xyz[axis, group[0]]
    inner, outer = np.empty((6, len(group)), np.float32), np.empty((6, len(others)), np.float32)
    localise(correlation, points, group, origin, inner)
    localise(correlation, points, others, origin, outer)
    largest, rho = np.zeros(len(others), np.float32), np.empty(len(others), np.float32)
    for member in range(len(group)):
        correlate(correlation.model, outer, len(others), inner, member, rho)
        for i in range(len(others)):
            largest[i] = max(largest[i], rho[i])
    return largest
