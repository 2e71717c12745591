import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from oi_surface.method.statistics.likelihood import Prior, cost, fit
from tests.cases import RHO
from tests.networks import TRUTH, covariance, draw, sample, statistics


def dense_cost(rows, **truth):
    matrix = covariance(rows, **truth) + truth["sigma_o"] ** 2 * np.eye(len(rows))
    return -multivariate_normal.logpdf(rows["value"], rows["background"], matrix) - len(rows) / 2 * np.log(
        2 * np.pi
    )


@pytest.mark.parametrize("model", RHO)
def test_the_cost_is_that_of_the_normal_density(model):
    rows, truth = draw(stations=30, times=1), TRUTH | {"model": model, "front": 3.0}
    assert cost([sample(rows)], statistics(**truth)) == pytest.approx(dense_cost(rows, **truth), rel=1e-4)


@pytest.mark.parametrize("highest_length", [1000, 40])
def test_the_fit_ends_where_scipy_does_on_the_dense_density(highest_length):
    rows, names = draw(stations=80, times=1), ("sigma_b", "sigma_o", "length_km")
    centre, limits = np.log([1.0, 1.0, 30.0]), [(0.01, 100), (0.01, 100), (1, highest_length)]

    def posterior(logarithms):
        values = dict(zip(names, np.exp(logarithms), strict=True))
        return dense_cost(rows, **TRUTH | values) + ((logarithms - centre) ** 2).sum() / 2

    best = minimize(posterior, centre, bounds=np.log(limits))
    priors = {
        name: Prior(*limit, np.exp(at), 1.0) for name, limit, at in zip(names, limits, centre, strict=True)
    }
    found = fit([sample(rows)], statistics(sigma_b=9.0, sigma_o=0.1, length_km=10.0), priors)
    assert posterior(np.log([getattr(found, name) for name in names])) == pytest.approx(best.fun, abs=0.1)
