"""A small problem that calls every kernel, in each precision, so that all are compiled."""

import numpy as np

from oi_surface.solver.formula import Correlation, Points, SharedError, covariance_matrix
from oi_surface.solver.meshes import bilinear_places, nearest_seeds, surrounding_triangles
from oi_surface.solver.methods import Exact, Pointwise
from oi_surface.solver.models import MODELS
from oi_surface.solver.screening import screen
from oi_surface.solver.sphere import cartesian
from oi_surface.solver.spreading import Accuracy, spread
from oi_surface.solver.system import System
from oi_surface.solver.tiles import Targets
from oi_surface.solver.tree import CROWD, build_tree, cluster, sample_around


def call_every_kernel() -> None:
    """A new kernel, or a new type of argument, needs a call here. A test fails without it."""
    random, count, first = np.random.default_rng(0), CROWD + 1, np.zeros(1, np.int64)
    xyz, correlation = cartesian(*random.random((2, count))), Correlation(MODELS["gaussian"], 300.0)
    points = Points(xyz, np.zeros((3, count), np.float32), np.ones((1, count)))
    one = Targets.scattered(points.take(first))
    for precision in (np.float32, np.float64):
        for targets in (one, Targets.scattered(points)):  # summed pair by pair, and interpolated
            spread(correlation, points, np.ones(count), targets, Accuracy(1e-4, 1e-4, precision))
        covariance_matrix(correlation, points, first, points, first, precision)
    sample_around(build_tree(xyz), xyz, 0.0)
    cluster(xyz, 10.0)

    some = points.take(np.arange(1600))
    departure, shared = random.normal(0, 1.5, some.size), [SharedError(correlation, some)]
    system = System.of(correlation, some, np.ones(some.size), departure, shared)
    screen(system, 16.0)
    Exact(system).at(one, with_error=True)
    Pointwise(system, 5).at(one)

    mesh, place = xyz[:, :4].copy(), xyz[:, :1].copy()
    bilinear_places(mesh.reshape(3, 2, 2), (False, False), place, nearest_seeds(mesh, place))
    surrounding_triangles(mesh, place, np.arange(4)[None], np.zeros((1, 3), np.int64), np.zeros((1, 3)))
