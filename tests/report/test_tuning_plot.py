import numpy as np
import pytest

from oi_surface.evaluate.tuning.samples import Network
from oi_surface.evaluate.tuning.structure_function import evened, pair_up, split_by_front
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from tests import cases

TRUE = Covariance(0.2, 0.1, "exponential", 150, front=0.3, growth=0.5)


def snow(random):
    """Departures drawn from a dense covariance, whose errors grow as the root of the depth."""
    lat, lon = random.uniform([58, 20], [62, 28], (150, 2)).T
    depth, xyz = random.uniform(0.2, 1.4, 150) ** 2, cases.on_sphere(lat, lon)
    root = np.sqrt(depth + 0.05)[:, None]
    rho = cases.correlation(xyz, xyz, "exponential", 150, root / 0.3, root / 0.3)
    matrix = root * (0.2**2 * rho + 0.1**2 * np.eye(150)) * root.T
    departure = np.linalg.cholesky(matrix) @ random.normal(size=150)
    return Stations.of(lat=lat, lon=lon, background=depth, departure=departure)


def test_each_term_is_shown_alone_and_the_points_follow_it():
    random = np.random.default_rng(0)
    samples = [snow(random) for _ in range(30)]
    level, _, across = split_by_front(*pair_up(samples, Network.of(samples)), TRUE, near_km=40)
    for pairs, rho, slack in (
        (evened(level, TRUE), lambda km: 0.97 * np.exp(-km / 150), 0.05),  # the front term is 0.97 on average
        (
            evened(across, TRUE),
            lambda root: np.exp(-26 / 150 - 0.5 * (root / 0.3) ** 2),
            0.1,
        ),  # 26 km on average
    ):
        curve, points = pairs.expected(TRUE), pairs.observed()
        exact = 2 * 0.1**2 + 2 * 0.2**2 * (1 - rho(curve["separation"].to_numpy()))
        assert curve["structure"].to_numpy() == pytest.approx(exact, rel=slack)
        noise = 0.05 + 3 * np.sqrt(2 / points["pairs"])  # of a mean of squares, with room for shared weather
        assert (abs(points["structure"] / curve["structure"] - 1) < noise).all()
