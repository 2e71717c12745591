"""Maximum likelihood: the statistics under which the departures are most probable.

    J = ½ Σ (dᵀ A⁻¹ d + ln det A)        ∂J/∂θ = ½ Σ tr((A⁻¹ − μ μᵀ) ∂A/∂θ),    A = H B Hᵀ + R,  μ = A⁻¹ d

The sum is over blocks of neighbouring stations, each taken as independent of the others. J is minimised by
Newton's method, with the average information ½ (∂A/∂θₖ μ)ᵀ A⁻¹ (∂A/∂θₗ μ) for its second derivatives. That needs
about five steps. A trend is part of A, with a coefficient for each block.
`adaptive` and `tune` both fit in this way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.config.method_keys import Anisotropy
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.solver.cholesky import cholesky, last_rows_of_inverse
from oi_surface.solver.threads import parallel_map, serial_blas
from oi_surface.solver.tree import compact_order, halvings, part_edges

BLOCK_STATIONS = 256
MOST_STEPS = 15
LARGEST_STEP = 1.0  # of θ
SMALLEST_GAIN = 0.1  # in J; a gain of 0.5 is one standard error of a parameter
_DIFFERENCE = 0.01  # of θ, for ∂A/∂θ; far above the rounding of the single-precision features
# An anisotropy is fitted as the two parts of ln(ratio) × exp(2 i direction), which are 0 for a round correlation.
STRETCHES = ("stretch_north", "stretch_northeast")
LARGEST_STRETCH = 3.0  # of each part
_LINEAR = ("growth", *STRETCHES)  # θ is the parameter itself for these, and its logarithm for the others


class Prior(NamedTuple):
    """What is known of one parameter of `Covariance` before the fit."""

    low: float
    high: float
    centre: float = 1.0
    width: float = np.inf  # the standard deviation of θ around that of the centre


class _Terms(NamedTuple):
    """J of one or more blocks, and Σ d² / Aᵢᵢ, each with its derivatives along θ."""

    cost: float
    slope: Floats
    curvature: Floats
    squares: float
    squares_slope: Floats
    moments: Floats  # Σ z² and Σ z⁴ of the normalised leave-one-out misfits


def compact_blocks(stations: Stations) -> list[Stations]:
    """Cut one cycle's stations into blocks of neighbours."""
    edges = part_edges(len(stations), halvings(len(stations), BLOCK_STATIONS))
    return [
        stations.take(part) for part in np.split(compact_order(stations.xyz, BLOCK_STATIONS), edges[1:-1])
    ]


def cost(blocks: Sequence[Stations], covariance: Covariance) -> float:
    """J, which is the negative logarithm of the likelihood but for a constant."""
    return _terms(blocks, covariance, []).cost


def fit(
    blocks: Sequence[Stations],
    start: Covariance,
    priors: Mapping[str, Prior],
    variance_weight: float = 0.0,
    worth: float = 0.0,
) -> Covariance:
    """The statistics that minimise J together with the priors.

    Parameters
    ----------
    blocks
        Stations with their departures, a few hundred neighbours of one cycle in each.
    start
        Where the search begins. A parameter that has no prior keeps this value.
    priors
        The parameters to fit, by their names in `Covariance` or in STRETCHES.
    variance_weight
        The likelihood mostly sees differences between neighbours, which a larger σb with a longer L explains as
        well. But the background check divides by σb² + σo². So J gains this weight, for each departure, times
        ln² (mean d² / (σb² + σo²)).
    worth
        `start` itself is returned if the first step promises to lower J by less than this.
    """
    names, count = list(priors), sum(map(len, blocks))
    low, high, centre = (_to_theta(names, [prior[part] for prior in priors.values()]) for part in range(3))
    precision = np.array([prior.width for prior in priors.values()]) ** -2.0

    amount = float(np.mean(np.concatenate([start.amount(start.first_guess(block)) for block in blocks])))

    def at_usual_amount(covariance: Covariance, sign: int) -> Covariance:
        """θ holds the errors at the usual amount, so that a change of the growth leaves them there, in any unit."""
        if "growth" not in priors or covariance.growth is None:
            return covariance
        factor = amount ** (sign * (covariance.growth - priors["growth"].centre))
        return replace(covariance, sigma_b=factor * covariance.sigma_b, sigma_o=factor * covariance.sigma_o)

    def at(theta: Floats) -> Covariance:
        values = {
            name: float(t if name in _LINEAR else np.exp(t)) for name, t in zip(names, theta, strict=True)
        }
        return at_usual_amount(with_parameters(start, values), -1)

    def evaluate(theta: Floats) -> tuple[float, Floats, Floats]:
        nudged = [at(theta + step) for step in _DIFFERENCE * np.eye(len(names))]
        terms = _terms(blocks, at(theta), nudged)
        squares = max(terms.squares, 1e-300)
        weight, excess, along = (
            2 * variance_weight * count,
            np.log(squares / count),
            terms.squares_slope / squares,
        )
        return (
            terms.cost + (precision @ (theta - centre) ** 2 + weight * excess**2) / 2,
            terms.slope + precision * (theta - centre) + weight * excess * along,
            terms.curvature + np.diag(precision + 1e-3) + weight * np.outer(along, along),
        )

    theta = _to_theta(names, [parameter(at_usual_amount(start, 1), name) for name in names]).clip(low, high)
    (value, slope, curvature), damping = evaluate(theta), 0.0
    for _ in range(MOST_STEPS):
        free = ~((theta <= low) & (slope > 0) | (theta >= high) & (slope < 0))
        step = np.zeros(len(names))
        damped = curvature + damping * np.diag(curvature.diagonal())
        step[free] = -np.linalg.solve(damped[np.ix_(free, free)], slope[free])
        trial = (theta + step / max(1, np.abs(step).max() / LARGEST_STEP)).clip(low, high)
        if (gain := -slope @ step / 2) < max(worth, SMALLEST_GAIN):
            return start if gain < worth else at(trial)
        worth = 0.0
        if (found := evaluate(trial))[0] < value:
            theta, (value, slope, curvature), damping = trial, found, damping / 4
        else:
            damping = max(0.1, 4 * damping)
    return at(theta)


def with_direction(
    blocks: Sequence[Stations],
    isotropic: Covariance,
    priors: Mapping[str, Prior],
    shapes: Mapping[str, Prior],
    price: float,
    variance_weight: float = 0.0,
) -> Covariance:
    """The fit with an anisotropy, if that lowers J by more than the `price`, and else the `isotropic` fit.

    A few large misfits in a row look like a direction. So the price grows with the kurtosis of the misfits.
    """
    start = with_parameters(isotropic, {name: prior.centre for name, prior in shapes.items()})
    # Most cycles end at the first step from a round correlation.
    worth = 0.0 if any(prior.centre for prior in shapes.values()) else price / 6
    if (turned := fit(blocks, start, {**priors, **shapes}, variance_weight, worth)) is start:
        return isotropic
    plain = _terms(blocks, isotropic, [])
    kurtosis = sum(map(len, blocks)) * plain.moments[1] / max(plain.moments[0] ** 2, 1e-300)
    return turned if cost(blocks, turned) < plain.cost - price * max(1.0, kurtosis / 3) else isotropic


def parameter(covariance: Covariance, name: str) -> float:
    """The value of a parameter that can be fitted."""
    if name not in STRETCHES:
        return float(getattr(covariance, name))
    shape = covariance.anisotropy
    stretch = np.log(shape.ratio) * np.exp(2j * np.radians(shape.direction)) if shape else 0j
    return float((stretch.real, stretch.imag)[STRETCHES.index(name)])


def with_parameters(covariance: Covariance, values: Mapping[str, float]) -> Covariance:
    """The statistics with these values of `parameter`."""
    changes: dict[str, Any] = dict(values)
    if STRETCHES[0] in changes:
        stretch = complex(*map(changes.pop, STRETCHES))
        direction = float(np.degrees(np.angle(stretch)) / 2 % 180)
        changes["anisotropy"] = Anisotropy(ratio=float(np.exp(abs(stretch))), direction=direction)
    return replace(covariance, **changes)


def direction_priors(centre: Covariance, width: float) -> dict[str, Prior]:
    """The priors that let `fit` find an anisotropy, around that of `centre`."""
    return {
        name: Prior(-LARGEST_STRETCH, LARGEST_STRETCH, parameter(centre, name), width) for name in STRETCHES
    }


def _to_theta(names: Sequence[str], values: Sequence[float]) -> Floats:
    return np.array([v if name in _LINEAR else np.log(v) for name, v in zip(names, values, strict=True)])


def _terms(blocks: Sequence[Stations], covariance: Covariance, nudged: Sequence[Covariance]) -> _Terms:
    with serial_blas:
        parts = parallel_map(partial(_block_terms, covariance, nudged), blocks)
    return _Terms._make(sum(values) for values in zip(*parts, strict=True))


def _block_terms(covariance: Covariance, nudged: Sequence[Covariance], block: Stations) -> _Terms:
    matrix, departure = covariance.matrix(block), block.departure
    variance, detrended = matrix.diagonal(), covariance.detrended(block)
    if covariance.trend:
        variance = variance - (covariance.trend.rows(block) ** 2).sum(axis=0)
    factor = cholesky(np.tril(matrix + np.diag(1e-8 * variance)))
    whitening = last_rows_of_inverse(factor, len(factor))
    inverse = whitening.T @ whitening
    mu = inverse @ departure

    traces, images, diagonals = np.zeros(len(nudged)), *np.zeros((2, len(nudged), len(block)))
    for k, other in enumerate(nudged):
        change = other.matrix(block)
        change -= matrix
        traces[k], images[k], diagonals[k] = np.vdot(inverse, change), change @ mu, change.diagonal()
    traces, images, diagonals = traces / _DIFFERENCE, images / _DIFFERENCE, diagonals / _DIFFERENCE
    return _Terms(
        cost=float(departure @ mu / 2 + np.log(factor.diagonal()).sum()),
        slope=(traces - images @ mu) / 2,
        curvature=images @ inverse @ images.T / 2,
        squares=float((detrended**2 / variance).sum()),
        squares_slope=-diagonals @ (detrended / variance) ** 2,
        moments=((mu**2 / inverse.diagonal()) ** [[1], [2]]).sum(axis=1),
    )
