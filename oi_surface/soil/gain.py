"""The gain K of each column, for Δx = K d. Here x is the soil and y the screen level.

Every array has the columns along its last axis. Both filters use K = cov(x, y) (cov(y, y) + R)⁻¹, and they
differ only in where the covariances come from. The runs are taken one at a time, so their number costs no memory.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats

Pair = tuple[
    Floats, Floats
]  # x, with a row for each layer of each field, and y, with a row for each variable


class ColumnErrors(NamedTuple):
    """The covariances of the background errors in each column."""

    soil: Floats  # var(x)
    cross: Floats  # cov(x, y), which is B Hᵀ
    screen: Floats  # cov(y, y), which is H B Hᵀ

    @property
    def response(self) -> Floats:
        """How far a usual error of the soil moves each variable at the screen level."""
        return np.sqrt(np.einsum("iin->in", self.screen))


def errors_from_perturbed(differences: Iterable[Pair], sigma: Floats) -> ColumnErrors:
    """The simplified extended Kalman filter: H = Δy / Δx, and B has σ² on its diagonal.

    Each run minus the state is scaled so that its Δx is σ. If a run perturbs several layers, their errors
    are taken to go together in the run's proportions. Where a run has no Δx, the response is infinite.
    """

    def scaled(dx: Floats, dy: Floats) -> Pair:
        size = np.fmax.reduce(np.abs(dx) / sigma, axis=0)
        return np.where(size == 0, 0, dx / size), np.where(size == 0, np.inf, dy / size)

    return _sums(scaled(*pair) for pair in differences)[0]


def errors_from_members(members: Iterable[Pair]) -> ColumnErrors:
    """The sample covariances of an ensemble."""

    def deviations() -> Iterator[Pair]:
        """Welford's method: M − 1 deviations, whose products add up to those about the mean of all."""
        others = iter(members)
        mean_x, mean_y = next(others)
        for count, (x, y) in enumerate(others, start=2):
            dx, dy, weight = x - mean_x, y - mean_y, np.sqrt(1 - 1 / count)
            mean_x, mean_y = mean_x + dx / count, mean_y + dy / count
            yield weight * dx, weight * dy

    sums, count = _sums(deviations())
    return ColumnErrors(*(np.divide(total, count, out=total) for total in sums))


def _sums(pairs: Iterable[Pair]) -> tuple[ColumnErrors, int]:
    """The sums of x², x yᵀ and y yᵀ, and the number of pairs."""
    count = 0
    for count, (x, y) in enumerate(pairs, start=1):
        if count == 1:
            sums = ColumnErrors(np.zeros(x.shape), np.zeros((len(x), *y.shape)), np.zeros((len(y), *y.shape)))
        for row, values in enumerate(x):
            sums.soil[row] += values**2
            sums.cross[row] += values * y
        sums.screen[...] += y[:, None] * y
    return sums, count


def kalman_gain(errors: ColumnErrors, sigma_o: Floats, usable: Bools) -> Floats:
    """K = B Hᵀ (H B Hᵀ + R)⁻¹, as (x, y, columns). It means nothing in the columns that are not `usable`."""
    total = np.where(usable, errors.screen, 0).T + np.diag(sigma_o**2)
    return np.linalg.solve(total, errors.cross.T).T
