"""The sum over distant observations, interpolated, as in a fast multipole method.

Seen from far away, ρ is a smooth function of the target's position x, and g = exp(−½ |f − fⱼ|²) is always a smooth
function of its features f. With Lagrange's polynomials ℓ through some nodes xₚ and f_q,

    Σⱼ wⱼ ρ(x, xⱼ) g(f, fⱼ)  ≈  Σₚ Σ_q ℓₚ(x) C[p, q] ℓ_q(f),      C[p, q] = Σⱼ wⱼ ρ(xₚ, xⱼ) g(f_q, fⱼ)

So the work grows with the number of targets plus that of observations, and not with their product. The sum over p
and q is made as a Chebyshev series, in which most terms of a high degree are too small to count.
"""

from typing import Any

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.formula import Correlation, Points, correlate, exp_minus, localise
from oi_surface.solver.nodes import Nodes
from oi_surface.solver.sphere import EARTH_RADIUS_KM
from oi_surface.solver.threads import slices
from oi_surface.solver.tiles import Targets, wanted_points

POINTS_AT_ONCE = 1024  # so that the matrices stay in the cache
SMALL_TERM = 1 / 400  # × the tolerance × the length of the vector w: smaller terms of the series are left out
_SMALLEST = 1e-9  # added to each float32 factor, which keeps slow subnormal numbers out of the products


def add_far_field(
    correlation: Correlation,
    nodes: Nodes,
    sources: Points,
    scaled: Floats,
    far: Ints,
    targets: Targets,
    tolerance: float,
    out: Floats,
) -> None:
    """Add Σⱼ cov(i, j) μⱼ over the observations with the indices `far` to `out[i]`, for each of the `targets`.

    `scaled` is (terms, sources), and holds wⱼ = aⱼ μⱼ.
    """
    c = np.zeros((nodes.in_space * len(scaled), nodes.in_features), scaled.dtype)
    for piece in slices(len(far), POINTS_AT_ONCE):
        rho, g = _from_sources(correlation, nodes, sources, scaled, far[piece])
        c += rho @ g.T
    _add_from_nodes(nodes, c, targets, SMALL_TERM * tolerance * float(np.linalg.norm(scaled[:, far])), out)


@kernel
def _from_sources(
    correlation: Correlation, nodes: Nodes, sources: Points, scaled: Floats, far: Ints
) -> tuple[Floats, Floats]:
    """wⱼ ρ(xₚ, xⱼ), a row for each term and node p, and g(f_q, fⱼ), a row for each node q."""
    count, order, real = len(far), len(nodes.places[0]), scaled.dtype.type
    small = real(_SMALLEST if scaled.itemsize == 4 else 0.0)
    local = np.empty((6, count), real)
    localise(correlation, sources, far, nodes.centre, local)

    g = np.ones((1, count), real)
    for row in range(3):
        places = nodes.places[2 + row]
        factors = np.empty((len(places), count), real)
        for q in range(len(places)):
            node = real(nodes.middle[2 + row] + nodes.half[2 + row] * places[q])
            for j in range(count):
                factors[q, j] = exp_minus(real(0.5) * (local[3 + row, j] - node) ** 2) + small
        g = _all_products(g, factors)

    weights = np.empty((len(scaled), count), real)
    for j in range(count):
        local[3, j] = local[4, j] = local[5, j] = 0  # ρ alone
        for k in range(len(scaled)):
            weights[k, j] = scaled[k, far[j]]
    rho, place = np.empty((order**2 * len(scaled), count), real), np.zeros((6, 1), real)
    one = np.empty(count, real)
    for p in range(order**2):
        u, v = nodes.half[0] * nodes.places[0][p % order], nodes.half[1] * nodes.places[1][p // order]
        drop = np.sqrt(1 - (u * u + v * v) / EARTH_RADIUS_KM**2) - 1  # from the plane down to the surface
        for axis in range(3):
            km = u * nodes.axes[0, axis] + v * nodes.axes[1, axis] + drop * nodes.centre[axis]
            place[axis, 0] = km / correlation.length_km
        correlate(correlation.model, local, count, place, 0, one)
        for k in range(len(scaled)):
            for j in range(count):
                rho[k * order**2 + p, j] = weights[k, j] * (one[j] + small)
    return rho, g


@kernel
def _add_from_nodes(nodes: Nodes, c: Floats, targets: Targets, small: float, out: Floats) -> None:
    """out[i] += aᵢ · Σₚ Σ_q ℓₚ(xᵢ) C[p, q] ℓ_q(fᵢ). `c` has a row for each term and node p."""
    amplitude, in_space = targets.points.amplitude, len(nodes.places[0]) * len(nodes.places[1])
    series, step = c.reshape(-1), 1
    for axis in (4, 3, 2, 0, 1):  # from the one that changes fastest in `c`
        _to_series(nodes.places[axis], series, step)
        step *= len(nodes.places[axis])
    for tile in range(len(targets.tiles)):
        index = wanted_points(targets, tile, tile + 1)
        along, across, in_features = _polynomials(nodes, targets.points, index, c.dtype.type)
        for k in range(len(amplitude)):
            total = _double_sum(along, across, c[k * in_space : (k + 1) * in_space], in_features, small)
            for column, i in enumerate(index):
                out[i] += amplitude[k, i] * total[column]


@routine
def _polynomials(nodes: Nodes, points: Points, index: Ints, real: Any) -> tuple[Floats, Floats, Floats]:
    """The polynomials along each side of the square, and in the features. A column is one of the points `index`."""
    count, xyz, places, axes = len(index), points.xyz, nodes.places, nodes.axes
    u, v, f = np.empty(count, real), np.empty(count, real), np.empty(count, real)
    for column, i in enumerate(index):  # the centre is at right angles to the axes
        u[column] = (xyz[0, i] * axes[0, 0] + xyz[1, i] * axes[0, 1] + xyz[2, i] * axes[0, 2]) / nodes.half[0]
        v[column] = (xyz[0, i] * axes[1, 0] + xyz[1, i] * axes[1, 1] + xyz[2, i] * axes[1, 2]) / nodes.half[1]

    in_features = np.ones((1, count), real)
    for row in range(2, 5):
        if len(places[row]) > 1:
            for column, i in enumerate(index):
                f[column] = (points.features[row - 2, i] - nodes.middle[row]) / nodes.half[row]
            in_features = _all_products(in_features, _basis(places[row], f))
    return _basis(places[0], u), _basis(places[1], v), in_features


@routine
def _double_sum(along: Floats, across: Floats, c: Floats, in_features: Floats, small: float) -> Floats:
    """The series at each point.

    One pass over the points takes two terms p and four terms q, since memory is slower than arithmetic. The
    number of nodes along a side is even.
    """
    total, last = np.zeros(along.shape[1], c.dtype), len(in_features) - 1
    for q in range(0, last + 1, 4):
        f0, f1 = in_features[q], in_features[min(q + 1, last)]
        f2, f3 = in_features[min(q + 2, last)], in_features[min(q + 3, last)]
        for p in range(0, len(c), 2):
            (a0, a1, a2, a3), (b0, b1, b2, b3) = _four(c[p], q), _four(c[p + 1], q)
            if max(abs(a0), abs(a1), abs(a2), abs(a3), abs(b0), abs(b1), abs(b2), abs(b3)) < small:
                continue
            u, next_u, v = along[p % len(along)], along[p % len(along) + 1], across[p // len(along)]
            for i in range(len(total)):
                here = a0 * f0[i] + a1 * f1[i] + a2 * f2[i] + a3 * f3[i]
                beside = b0 * f0[i] + b1 * f1[i] + b2 * f2[i] + b3 * f3[i]
                total[i] += v[i] * (u[i] * here + next_u[i] * beside)
    return total


@routine
def _four(row: Floats, start: int) -> tuple[Any, Any, Any, Any]:
    """Four numbers of a row, with zeros beyond its end."""
    left, zero = len(row) - start, row.dtype.type(0)
    return (
        row[start],
        row[start + 1] if left > 1 else zero,
        row[start + 2] if left > 2 else zero,
        row[start + 3] if left > 3 else zero,
    )


@routine
def _to_series(places: Floats, c: Floats, step: int) -> None:
    """Turn values at the nodes of one coordinate, which are `step` apart in `c`, into the coefficients of `_basis`."""
    count = len(places)
    if places[0] == -1:
        return
    at_nodes, values = _basis(places, places), np.empty(count)
    for block in range(0, len(c), step * count):
        for first in range(block, block + step):
            for node in range(count):
                values[node] = c[first + node * step] / count
            for degree in range(count):
                total = 0.0
                for node in range(count):
                    total += at_nodes[degree, node] * values[node]
                c[first + degree * step] = 2 * total if degree else total


@routine
def _basis(places: Floats, values: Floats) -> Floats:
    """Chebyshev's Tₙ(t), a row for each node and a column for each value t.

    Nodes at the two ends get ℓ instead, so that nothing leaks from one side of a mask to the other.
    """
    real, basis = values.dtype.type, np.ones((len(places), len(values)), values.dtype)
    for n in range(1, len(places)):
        for i in range(len(values)):
            t = values[i]
            basis[n, i] = real(2) * t * basis[n - 1, i] - basis[n - 2, i] if n > 1 else t
    for i in range(len(values) if places[0] == -1 else 0):
        basis[0, i], basis[1, i] = (1 - values[i]) / 2, (1 + values[i]) / 2
    return basis


@routine
def _all_products(first: Floats, second: Floats) -> Floats:
    """Each row of `first` times each row of `second`."""
    products = np.empty((len(first) * len(second), first.shape[1]), first.dtype)
    for row in range(len(products)):
        a, b = first[row // len(second)], second[row % len(second)]
        for i in range(len(a)):
            products[row, i] = a[i] * b[i]
    return products
