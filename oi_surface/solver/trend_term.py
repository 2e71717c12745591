"""The trend: B gains Fᵀ F, where a row of F is a term times the prior standard deviation of its coefficient.

This is universal kriging with priors. Let A₀ be H B Hᵀ + R without the trend, and P₀ its inverse. The coefficients β
have the prior covariance I, and the posterior covariance (I + F P₀ Fᵀ)⁻¹ = Tᵀ T. By Woodbury's identity,

    A⁻¹ = P₀ − Vᵀ V,    V = T F P₀,    β = F μ = Tᵀ V d

Fᵀ F itself is never formed. Under a wide prior it would round A₀ away.
"""

from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.solver.boxes import Boxes, apply_inverse
from oi_surface.solver.threads import serial_blas


class TrendTerm(NamedTuple):
    """A trend of p terms at n observations, with P₀ from the boxes. Without a trend, p is 0."""

    rows: Floats  # F, (p, n)
    root: Floats  # T, (p, p)
    vectors: Floats  # V, (p, n)

    @classmethod
    def of(cls, rows: Floats, boxes: Boxes) -> "TrendTerm":
        if not len(rows):
            return cls(rows, np.zeros((0, 0)), rows)
        with serial_blas:
            # Rows at right angles keep the factorisation accurate, however wide the priors and alike the terms are.
            turn = np.linalg.svd(np.linalg.qr(rows.T, mode="r"))[2]
            turned = turn @ rows
            weighted = np.array([apply_inverse(boxes, row) for row in turned])
            precision = np.eye(len(rows)) + turned @ weighted.T
            scale = precision.diagonal() ** -0.5
            root = np.linalg.inv(np.linalg.cholesky(precision * np.outer(scale, scale))) * scale
            return cls(rows, root @ turn, root @ weighted)

    def fitted(self, values: Floats) -> Floats:
        """The (p,) coefficients β that these (n,) values give."""
        return combined(combined(values, self.vectors.T), self.root)

    def variance(self, rows: Floats) -> Floats:
        """The posterior variance of rᵀ β, for each column r of the (p, m) `rows`."""
        return (np.einsum("ij,jk->ik", self.root, rows) ** 2).sum(axis=0)


def combined(weights: Floats, rows: Floats) -> Floats:
    """`weights @ rows` without BLAS, whose rounding can depend on the number of its threads."""
    return np.einsum("i,ij->j", weights, rows)
