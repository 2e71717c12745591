"""The solver against a plain dense solve, on networks that need many boxes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from tests.cases import RHO, UNCHECKED, analyse, background, correlation, on_sphere, stations, worst_first

SIGMA_B = 1.6


def hills(lat, lon):
    return 400 * (1 + np.sin(3 * lat) * np.cos(2 * lon))


def network(count, layout, sigma_o=1.0, seed=0):
    random = np.random.default_rng(seed)
    lat, lon = random.uniform(52, 68, count), random.uniform(10, 40, count)
    if layout == "cities":
        city = random.integers(0, 3, count - 60)
        lat[60:] = np.array([60, 61, 57])[city] + random.normal(0, 0.1, count - 60)
        lon[60:] = np.array([25, 27, 20])[city] + random.normal(0, 0.2, count - 60)
    departure = 2 * np.sin(2 * lat) * np.cos(lon) + random.normal(0, sigma_o, count)
    return stations(270 + departure, lat, lon, elevation=hills(lat, lon) + random.normal(0, 50, count))


def solved(reports, model="gaussian", length_km=80, sigma_o=1.0, **more):
    grid = background(np.linspace(52, 68, 49), np.linspace(10, 40, 46), altitude=hills)
    config = {
        "correlation": {"model": model, "length_km": length_km},
        "lapse_rate": 0,
        "output": {"error": True},
    }
    errors = {"background": SIGMA_B, "observation": sigma_o}
    return grid, analyse(grid, reports, errors=errors, **{"qc": UNCHECKED, **config, **more})


def dense_matrices(grid, reports, model, length_km, sigma_o):
    """A = H B Hᵀ + R, and H B."""
    points, heights = on_sphere(reports.lat, reports.lon), reports[["elevation"]] / 400
    a = correlation(points, points, model, length_km, heights, heights) * SIGMA_B**2
    a[np.diag_indices_from(a)] += sigma_o**2
    nodes, altitudes = (
        on_sphere(grid.lat.values[:, None], grid.lon.values),
        grid.altitude.values.reshape(-1, 1),
    )
    return a, correlation(points, nodes, model, length_km, heights, altitudes / 400) * SIGMA_B**2


@pytest.mark.parametrize(
    ("model", "length_km", "count", "layout", "sigma_o"),
    [
        ("gaussian", 80, 9000, "even", 1.0),
        ("soar", 55, 9000, "even", 1.0),
        ("exponential", 100, 9000, "even", 1.0),
        ("gaussian", 10, 2000, "even", 1.0),
        ("gaussian", 80, 3000, "even", 0.02),
        ("gaussian", 80, 4000, "cities", 1.0),
        ("exponential", 80, 4000, "cities", 0.2),
    ],
)
def test_the_analysis_and_its_error_are_those_of_a_dense_solve(model, length_km, count, layout, sigma_o):
    reports = network(count, layout, sigma_o)
    grid, result = solved(reports, model, length_km, sigma_o)
    a, k = dense_matrices(grid, reports, model, length_km, sigma_o)
    factor = cho_factor(a.T, overwrite_a=True, check_finite=False)
    increment = k.T @ cho_solve(factor, reports["value"] - 270, check_finite=False)
    explained = (solve_triangular(factor[0], k, trans="T", check_finite=False) ** 2).sum(axis=0)
    assert np.abs(result.analysis["t2m_increment"].values.ravel() - increment).max() < 0.002
    assert (
        np.abs(result.analysis["t2m_error"].values.ravel() - np.sqrt(SIGMA_B**2 - explained)).max()
        < 0.02 * SIGMA_B
    )


@pytest.mark.parametrize("model", RHO)
def test_the_oi_check_across_boxes_is_that_of_inverting_again_and_again(model):
    reports = network(1700, "even")
    reports.loc[:11, "value"] += [9, -9] * 6
    reports.loc[:5, ["lat", "lon"]] = reports.loc[6:11, ["lat", "lon"]].to_numpy() + 0.05  # bad neighbours
    grid, result = solved(reports, model, qc={"background": None, "oi": [9, 16, 25]})
    a, departure = dense_matrices(grid, reports, model, 80, 1.0)[0], reports["value"].to_numpy() - 270
    q = worst_first(a, departure, 16)
    assert (q > 16).sum() >= 12
    assert (result.feedback["oi_flag"] == np.searchsorted([9, 16, 25], q)).all()

    inverse = np.linalg.inv(a[q <= 16][:, q <= 16])
    misfit = (result.feedback["value"] - result.feedback["leave_one_out"])[q <= 16]
    assert np.abs(misfit - inverse @ departure[q <= 16] / np.diag(inverse)).max() < 0.002


def test_a_check_that_rejects_hundreds_agrees_too():
    reports = network(420, "cities")
    reports.loc[100:, "value"] += np.random.default_rng(5).uniform(-40, 40, 320)
    grid, result = solved(reports, qc={"background": None, "oi": [9, 16, 25]})
    q = worst_first(
        dense_matrices(grid, reports, "gaussian", 80, 1.0)[0], reports["value"].to_numpy() - 270, 16
    )
    assert (result.feedback["used"] == (q <= 16)).all()


@pytest.mark.parametrize("most", [1, 7, 50])
def test_the_point_method_is_a_dense_solve_with_the_best_correlated(most):
    reports = network(300, "even")
    grid, result = solved(reports, "soar", 200, solver={"method": "point", "max_observations": most})
    a, k = dense_matrices(grid, reports, "soar", 200, 1.0)
    for point in range(0, k.shape[1], 13):
        best = np.argsort(-k[:, point])[:most]
        weights = np.linalg.solve(a[np.ix_(best, best)], k[best, point])
        expected = weights @ (reports["value"][best] - 270), np.sqrt(SIGMA_B**2 - weights @ k[best, point])
        found = [result.analysis[name].values.flat[point] for name in ("t2m_increment", "t2m_error")]
        assert found == pytest.approx(expected, abs=1e-4)


def test_a_hybrid_covariance_across_boxes_is_that_of_a_dense_solve():
    random = np.random.default_rng(3)
    lat, lon = np.linspace(52, 68, 49), np.linspace(10, 40, 46)
    members = 270 + random.normal(0, 1.5, (6, 49, 46))
    node = random.choice(49 * 46, 1800, replace=False)
    reports = stations(270 + random.normal(0, 2, 1800), lat[node // 46], lon[node % 46])
    ensemble = xr.concat([background(lat, lon, t2m=member)[["t2m"]] for member in members], "member")
    settings = {"ensemble": {"weight": 0.6}, "qc": UNCHECKED, "output": {"error": True}}
    result = analyse(background(lat, lon), reports, ensemble_members=ensemble, **settings)

    nodes = on_sphere(lat[:, None], lon)
    b = (0.4 + 0.6 * np.cov(members.reshape(6, -1).T)) * correlation(nodes, nodes)
    gain = np.linalg.solve(b[np.ix_(node, node)] + np.eye(1800), b[node]).T
    error = np.sqrt(np.diag(b) - (gain * b[:, node]).sum(axis=1))
    assert (
        np.abs(result.analysis["t2m_increment"].values.ravel() - gain @ (reports["value"] - 270)).max()
        < 0.002
    )
    assert np.abs(result.analysis["t2m_error"].values.ravel() - error).max() < 0.02


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    count=st.sampled_from([1, 2, 33, 400, 1700]),
    model=st.sampled_from(list(RHO)),
    method=st.sampled_from(["box", "point"]),
)
def test_order_and_threads_change_no_bit_and_the_error_never_exceeds_the_backgrounds(
    seed, count, model, method
):
    reports = network(count, "even", 1.5, seed)
    config = {"qc": {}, "solver": {"method": method, "max_observations": 10}}
    _, first = solved(reports, model, threads=1, **config)
    _, second = solved(reports.sample(frac=1, random_state=seed), model, threads=2, **config)
    xr.testing.assert_identical(first.analysis, second.analysis)
    feedback = [result.feedback.sort_values("station", ignore_index=True) for result in (first, second)]
    pd.testing.assert_frame_equal(*feedback, atol=1e-4, rtol=0)
    assert 0 < first.analysis["t2m_error"].min() <= first.analysis["t2m_error"].max() <= SIGMA_B
