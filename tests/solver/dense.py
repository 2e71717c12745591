"""Networks for the solver, and the plain dense algebra that its answers come from."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, cho_solve, cholesky, lapack, solve_triangular
from scipy.spatial.distance import cdist

from oi_surface.solver.formula import Correlation, Points
from oi_surface.solver.models import MODELS
from tests.cases import RHO, on_sphere

NAMES = {model: name for name, model in MODELS.items()}


def correlation(model, length_km):
    return Correlation(MODELS[model], float(length_km))


def points(lat, lon, amplitude, *features):
    xyz = on_sphere(lat, lon).T.copy()
    rows = np.zeros((3, xyz.shape[1]), np.float32)
    for row, feature in zip(rows, features, strict=False):
        row[:] = np.ravel(feature)
    return Points(xyz, rows, np.atleast_2d(amplitude) * np.ones(xyz.shape[1]))


def positions(random, count, layout):
    lat, lon = random.uniform(52, 68, count), random.uniform(10, 40, count)
    if layout == "cities":
        city = random.integers(0, 3, count - 60)
        lat[60:] = np.array([60, 61, 57])[city] + random.normal(0, 0.1, count - 60)
        lon[60:] = np.array([25, 27, 20])[city] + random.normal(0, 0.2, count - 60)
    return lat, lon


def hills(lat, lon):
    return 400 * (1 + np.sin(3 * lat) * np.cos(2 * lon))


def covariance(term, a, b=None):
    """Between a and b or, without b, the lower triangle of a with itself. It is made in bands that fit the cache."""
    matrix = np.zeros((a.size, (b or a).size))
    for start in range(0, a.size, 6):
        rows = slice(start, start + 6)
        other = b or Points(*(values[:, : rows.stop] for values in a))
        s = cdist(a.xyz.T[rows], other.xyz.T) / term.length_km
        unlike = cdist(a.features.T[rows], other.features.T, "sqeuclidean")
        # The caps keep subnormal numbers out, which are very slow.
        rho = RHO[NAMES[term.model]](s.clip(max=8 if term.model.e2 else 32)) * np.exp(
            -unlike.clip(max=64) / 2
        )
        matrix[rows, : other.size] = a.amplitude.T[rows] @ other.amplitude * rho
        if len(a.trend):
            matrix[rows, : other.size] += a.trend.T[rows] @ other.trend
    return matrix


class Dense:
    """It takes the arguments of `System.of`."""

    def __init__(self, term, stations, sigma_o, departure, shared=()):
        self.term, self.stations, self.departure = term, stations, departure
        self._lower = covariance(term, stations)
        for error in shared:
            self._lower += covariance(*error)
        self._lower[np.diag_indices(stations.size)] += sigma_o**2
        # A large matrix is factorised in float32, at half the cost. Iterative refinement makes μ exact all the same.
        matrix = np.add(self._lower, 1e-9, dtype=np.float32) if stations.size > 4000 else self._lower.copy()
        self.upper = cholesky(matrix.T, overwrite_a=True, check_finite=False)
        self.mu, residual = np.zeros(stations.size), np.asarray(departure)
        for _ in range(3):
            self.mu += cho_solve((self.upper, False), residual.astype(matrix.dtype), check_finite=False)
            residual = departure - blas.dsymv(1.0, self._lower.T, self.mu)
        assert np.abs(residual).max() < 1e-9 * np.abs(departure).max()

    @cached_property
    def a(self):
        return np.tril(self._lower) + np.tril(self._lower, -1).T

    @cached_property
    def inverse(self):
        upper = lapack.dpotri(self.upper)[0]
        return upper + np.triu(upper, 1).T

    def at(self, targets):
        """The increment and σa."""
        k = covariance(self.term, targets, self.stations)
        whitened = solve_triangular(self.upper, k.T.astype(self.upper.dtype), trans="T", check_finite=False)
        variance = targets.variance + sum(row**2 for row in targets.trend)
        return k @ self.mu, np.sqrt(variance - np.einsum("ij,ij->j", whitened, whitened))

    def left_out(self, some):
        """The increment at some observations without each, and the variance of the observation minus that."""
        k = covariance(self.term, self.stations.take(some), self.stations)
        weights, rows, own = k @ self.inverse, self.inverse[some], (np.arange(len(some)), some)
        weights -= rows * (weights[own] / rows[own])[:, None]  # the inverse without one row and column
        misfit = -weights
        misfit[own] = 1
        return weights @ self.departure, (misfit @ self.a * misfit).sum(axis=1)

    def worst_first(self, limit, usual=0.0, scatter=1.0, protected=False):
        """q of the OI check. Taking an observation out of A⁻¹ leaves the Schur complement."""
        inverse, q = self.inverse.copy(), np.zeros(len(self.mu))
        kept = np.ones(len(q), bool)
        while kept.any():
            diagonal = np.where(kept, np.diag(inverse), 1)
            q[kept] = ((inverse @ self.departure / diagonal - usual) ** 2 * diagonal / scatter)[kept]
            suspect = np.where(kept & ~np.asarray(protected), q, 0)
            if suspect[worst := suspect.argmax()] <= limit:
                break
            inverse -= np.outer(inverse[worst], inverse[worst] / inverse[worst, worst])
            kept[worst] = False
        return q
