"""The analysed members against the Kalman filter."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import oi_surface
from oi_surface.method.members import within_bounds
from tests.cases import TIME, UNCHECKED, analyse, background, correlation, on_sphere, stations

LAT, LON = np.linspace(58, 62, 17), np.linspace(20, 28, 17)
PLACES = on_sphere(LAT[:, None], LON)
B = correlation(PLACES, PLACES)
ROOT = np.linalg.cholesky(B)


def errors(random, count):
    return (ROOT @ random.standard_normal((len(B), count))).T.reshape(count, len(LAT), len(LON))


def ensemble(fields, name="t2m"):
    return xr.concat([background(LAT, LON, **{name: field}) for field in fields], "member", data_vars=[name])


def at_points(points, values, **columns):
    return stations(values, LAT[points // len(LON)], LON[points % len(LON)], **columns)


def spread(result, name="t2m"):
    return result.members()[name].std("member", ddof=1).values.ravel()


def test_one_observation_shrinks_the_spread_as_the_kalman_filter_says():
    # The members' variance is P = 4 × 10 / 9 and σo² is 1, which leaves P / (P + 1). They are all equally far
    # from their mean, so that leaving one out does not change the variance of the others.
    members, variance = ensemble([268.0, 272.0] * 5), 40 / 9
    result = analyse(background(LAT, LON), stations(271.0), ensemble_members=members, ensemble={"weight": 1})
    found = result.members().t2m.sel(lat=60, lon=25)
    assert found.dims == ("time", "member")
    assert found.mean().item() == pytest.approx(270 + variance / (variance + 1))
    assert found.var(ddof=1).item() == pytest.approx(variance / (variance + 1), rel=1e-4)


@pytest.mark.parametrize("share", [0, 0.9])
def test_the_spread_is_the_analysis_error_of_a_dense_solve(share):
    random = np.random.default_rng(1)
    points = random.choice(len(B), 120, replace=False)
    r = (1 - share) * np.eye(120) + share * correlation(PLACES[points], PLACES[points], "gaussian", 60)
    expected = np.sqrt(np.diag(B - B[:, points] @ np.linalg.solve(B[np.ix_(points, points)] + r, B[points])))
    shared = {"net": {"share": share, "length_km": 60}} if share else {}
    result = analyse(
        background(LAT, LON),
        at_points(points, np.full(120, 270.0), source="net"),
        ensemble_members=ensemble(270 + errors(random, 100)),
        ensemble={"weight": 0},
        errors={"background": 1, "observation": 1, "correlated": shared},
    )
    assert np.mean(spread(result) / expected) == pytest.approx(1, abs=0.04)


def test_the_spread_follows_a_related_variable():
    # With the correlation c and σb = σo everywhere on a lone station, the variance falls to 1 − c² / 2.
    corners, random = np.array([0, 16, 144, 272, 288]), np.random.default_rng(2)
    grid = background(LAT, LON, td2m=265.0)
    grid.td2m.attrs["units"] = "K"
    first = analyse(grid, at_points(corners, np.full(5, 265.0)), "td2m")
    config = {"variable": "t2m", "errors": {"background": 1, "observation": 1}, "ensemble": {"weight": 0}}
    config |= {"correlation": {"model": "soar", "length_km": 55}, "related": [{"correlation": -0.8}]}
    members = ensemble(270 + errors(random, 100))
    result = oi_surface.analyse(grid, stations(270.0)[:0], config, ensemble=members, related=first)
    ratio = spread(result) / members.t2m.std("member", ddof=1).values.ravel()
    assert ratio[corners].mean() == pytest.approx(np.sqrt(1 - 0.8**2 / 2), rel=0.06)


@pytest.mark.parametrize("weight", [0.5, 1])
def test_the_spread_matches_the_error_of_the_mean_in_a_twin(weight):
    random, spreads, misses = np.random.default_rng(3), [], []
    for _ in range(6):
        truth, points = 270 + errors(random, 1).ravel(), random.choice(len(B), 80, replace=False)
        observed = at_points(points, truth[points] + random.normal(size=80))
        result = analyse(
            background(LAT, LON),
            observed,
            ensemble_members=ensemble(270 + errors(random, 8)),
            ensemble={"weight": weight},
            qc=UNCHECKED,
        )
        spreads.append(spread(result))
        misses.append(result.analysis.t2m.values.ravel() - truth)
    assert np.linalg.norm(spreads) / np.linalg.norm(misses) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("name", "middle", "size"), [("t2m", 270, 1), ("rh2m", 0.95, 0.1), ("snow_depth", 0.03, 0.05)]
)
@pytest.mark.parametrize("where", ["grid", "region", "target"])
def test_the_mean_is_the_analysis_within_the_bounds_in_any_order_of_the_rows(name, middle, size, where):
    random, bounds = np.random.default_rng(4), {"t2m": (0, 400), "rh2m": (0, 1), "snow_depth": (0, 9)}[name]
    fields = (middle + size * errors(random, 6)).clip(*bounds)
    fields[2, 3, 3] = np.nan
    grid = background(LAT, LON, land_fraction=lambda lat, lon: 1.0 * (lon > 21), **{name: fields[0]})
    observed = at_points(
        random.choice(len(B), 30, replace=False), (middle + size * random.normal(size=30)).clip(*bounds)
    )
    config = {
        "variable": name,
        "qc": UNCHECKED,
        "target": {"region": {"lat": [59, 61]}} if where == "region" else {},
    }
    target = (
        background(np.linspace(57.5, 61, 9), np.linspace(22, 25, 7), altitude=300)
        if where == "target"
        else None
    )
    result, again = (
        oi_surface.analyse(grid, rows, config, ensemble=ensemble(fields[1:], name), target=target)
        for rows in (observed, observed[::-1])
    )
    members = result.members()[name]
    assert_allclose(members.astype(float).mean("member"), result.analysis[name], rtol=2e-7, atol=1e-8)
    assert bounds[0] <= members.min() <= members.max() <= bounds[1]
    assert np.nanmax(spread(result, name)) > size / 4
    assert_array_equal(again.members()[name], members)


@given(st.integers(0, 999), st.integers(2, 12), st.sampled_from([0.0, 0.01, 0.5, 0.97, 1.0]))
def test_the_bounds_cut_the_members_after_a_common_shift(seed, count, mean):
    members = np.random.default_rng(seed).normal(0, 0.5, count)
    members += mean - members.mean()
    shift = brentq(lambda shift: (members + shift).clip(0, 1).mean() - mean, -9, 9, xtol=1e-12)
    found = within_bounds(members[:, None].copy(), np.array([mean]), (0, 1))[:, 0]
    assert found.mean() == pytest.approx(mean, abs=1e-12)
    assert 0 <= found.min() <= found.max() <= 1
    if (members >= 0).all() or (members <= 1).all():
        assert_allclose(found, (members + shift).clip(0, 1), atol=1e-9)


def test_a_cycle_writes_the_members_and_needs_an_ensemble_for_them(tmp_path):
    background(LAT, LON).to_netcdf(tmp_path / "fc.nc")
    ensemble([269.0, 270, 274]).to_netcdf(tmp_path / "ens.nc")
    (tmp_path / "obs.csv").write_text(f"station,time,lat,lon,t2m\nA,{TIME},10,25,271\n")  # outside the grid
    config = {"variable": "t2m", "background": tmp_path / "fc.nc", "observations": tmp_path / "obs.csv"}
    config["output"] = {"analysis": tmp_path / "a.nc", "members": tmp_path / "members.nc"}
    with pytest.raises(oi_surface.ConfigError, match="needs an `ensemble`"):
        oi_surface.run(config)
    oi_surface.run(config | {"ensemble": tmp_path / "ens.nc"})
    written = xr.load_dataset(tmp_path / "members.nc")
    assert written.oi_surface_members_format == 1
    assert_array_equal(written.t2m[0, :, 0, 0], [268, 269, 273])  # with no observation, only the mean moves
