"""Related variables, correlated observation errors, and variables of the user's own."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oi_surface
from tests.cases import UNCHECKED, correlation, on_sphere, worst_first
from tests.networks import analyse_rows, as_points, draw

SETTINGS = {"correlation": {"model": "soar", "length_km": 60, "vertical_m": None}, "qc": UNCHECKED}
SETTINGS |= {"output": {"error": True, "leave_one_out": True}}
T2M = {"variable": "t2m", "errors": {"background": 2.0, "observation": 0.8}, **SETTINGS}
RH2M = {"variable": "rh2m", "errors": {"background": 0.05, "observation": 0.02}, **SETTINGS}


def rho(rows, model="soar", length_km=60):
    xyz = on_sphere(rows["lat"], rows["lon"])
    return correlation(xyz, xyz, model, length_km)


def departure(rows):
    return (rows["value"] - rows["background"]).to_numpy()


def both(stations, times=1, c=-0.6, e=-0.4):
    """Series of temperature and humidity whose background errors correlate at c, and observation errors at e."""
    t2m, random = draw(stations, times, degrees=stations**0.5 / 3), np.random.default_rng(1)
    lower = np.linalg.cholesky(rho(t2m[:stations]) + 1e-9 * np.eye(stations))
    b, other_b = ((lower @ random.standard_normal((stations, times))).T.ravel() for _ in range(2))
    o, other_o = random.standard_normal((2, len(t2m)))
    humid = 0.05 * (c * b + (1 - c**2) ** 0.5 * other_b) + 0.02 * (e * o + (1 - e**2) ** 0.5 * other_o)
    return t2m.assign(value=t2m["background"] + 2 * b + 0.8 * o), t2m.assign(
        background=0.6, value=0.6 + humid
    )


@pytest.mark.parametrize(("stations", "e"), [(40, 0.0), (40, -0.4), (1500, -0.4)])
def test_a_related_variable_gives_the_dense_multivariate_solve(stations, e):
    t2m, rh2m = both(stations)
    has_humidity = np.arange(stations) % 3 == 0
    config = RH2M | {"related": [{"correlation": -0.6, "error_correlation": e}]}
    result = analyse_rows(rh2m, config, has_humidity, related=analyse_rows(t2m, T2M))

    given = np.append(has_humidity, [True] * stations)
    b = np.kron([[0.05**2, -0.6 * 0.05 * 2], [-0.6 * 0.05 * 2, 2**2]], rho(t2m))
    r = np.kron([[0.02**2, e * 0.02 * 0.8], [e * 0.02 * 0.8, 0.8**2]], np.eye(stations))
    k, inverse = b[:stations, given], np.linalg.inv((b + r)[np.ix_(given, given)])
    mu = inverse @ np.append(departure(rh2m), departure(t2m))[given]
    assert result.analysis["rh2m_increment"].values[0] == approx(k @ mu, abs=1e-4)
    assert result.analysis["rh2m_error"].values[0] == approx(
        np.sqrt(0.05**2 - (k @ inverse * k).sum(1)), abs=1e-3
    )

    own, joined = (result.feedback[result.feedback["variable"] == name] for name in ("rh2m", "t2m"))
    count = has_humidity.sum()
    for station in range(0, count, 7):  # left out together with its temperature
        gone = [station, count + 3 * station]
        without = mu - inverse[:, gone] @ np.linalg.solve(inverse[np.ix_(gone, gone)], mu[gone])
        assert own["leave_one_out"].iloc[station] == approx(0.6 + k[3 * station] @ without, abs=1e-3)
    assert departure(joined) == approx(departure(t2m))
    assert set(joined["source"]) == {"related_1"}
    assert [result.summary[key] for key in ("read", "used", "related_observations")] == [
        count,
        count,
        stations,
    ]


def test_related_rows_are_neither_checked_nor_counted():
    t2m, rh2m = both(40)
    first = analyse_rows(t2m.assign(value=t2m["value"] + 30 * (t2m.index == 5)), T2M)
    config = RH2M | {"related": [{"correlation": -0.6}], "qc": {}}
    assert analyse_rows(rh2m, config, related=first).summary["related_observations"] == 40
    with pytest.raises(oi_surface.TooFewObservationsError):
        analyse_rows(rh2m, config | {"qc": {"min_observations": 3}}, rh2m.index < 2, related=first)


def test_another_cycle_the_same_variable_and_impossible_correlations_are_refused():
    t2m, rh2m = both(40, times=2)
    config, first = RH2M | {"related": [{"correlation": -0.6}]}, analyse_rows(t2m[:40], T2M)
    with pytest.raises(oi_surface.InputError, match="of the cycle 2026-01-01"):
        analyse_rows(rh2m[40:], config, related=first)
    with pytest.raises(oi_surface.InputError, match="of rh2m itself"):
        analyse_rows(rh2m[:40], config, related=analyse_rows(rh2m[:40], RH2M))
    for entry in ({"correlation": 1.2}, {"correlation": 0.5, "error_correlation": -1}):
        with pytest.raises(oi_surface.ConfigError, match="not positive definite"):
            analyse_rows(rh2m[:40], RH2M | {"related": [entry]}, related=first)


def test_tune_finds_the_cross_correlations_and_verify_repeats_the_joint_cycle():
    t2m, rh2m = both(80, times=10)
    firsts = [analyse_rows(rows, T2M) for _, rows in t2m.groupby("time")]
    seconds = [analyse_rows(rows, RH2M) for _, rows in rh2m.groupby("time")]
    [entry] = oi_surface.tune([*firsts, *seconds], RH2M)["related"]
    assert entry == approx({"correlation": -0.6, "error_correlation": -0.4}, abs=0.12)

    config = RH2M | {"related": [entry]}
    joint = analyse_rows(rh2m[:80], config, related=firsts[0])
    figures = oi_surface.verify(joint, config)["all"]
    assert figures["count"] == 80
    assert figures["overall"]["leave_one_out"]["rmse"] == approx(joint.summary["all_leave_one_out_rmse"])


@pytest.mark.parametrize("stations", [50, 2000])
def test_correlated_errors_give_the_dense_solve(stations):
    rows = draw(stations, 1, degrees=stations**0.5 / 4)
    citizen = np.arange(stations) % 3 > 0
    rows["source"] = np.where(citizen, "citizens", "synop")
    config = T2M | {"errors": T2M["errors"] | {"correlated": {"citizens": {"share": 0.6, "length_km": 25}}}}
    result = analyse_rows(rows, config)

    b, shared = 4 * rho(rows), 0.6 * np.outer(citizen, citizen) * rho(rows, "gaussian", 25)
    inverse = np.linalg.inv(b + 0.8**2 * (shared + np.diag(1 - 0.6 * citizen)))
    gain, mu = b @ inverse, inverse @ departure(rows)
    assert result.analysis["t2m_increment"].values[0] == approx(b @ mu, abs=2e-3)
    assert result.analysis["t2m_error"].values[0] == approx(np.sqrt(4 - (gain * b).sum(1)), abs=0.04)
    left_out = rows["background"] + b @ mu - gain.diagonal() * mu / inverse.diagonal()
    assert result.feedback["leave_one_out"].to_numpy() == approx(left_out, abs=0.03)


def test_the_oi_check_knows_that_errors_are_correlated():
    rows = draw(50, 1, degrees=1).assign(source="citizens")
    config = T2M | {"errors": T2M["errors"] | {"correlated": {"citizens": {"share": 0.6, "length_km": 25}}}}
    result = analyse_rows(rows, config | {"qc": {"background": None, "oi": [4, 6, 9]}})
    a = 4 * rho(rows) + 0.8**2 * (0.6 * rho(rows, "gaussian", 25) + 0.4 * np.eye(50))
    rejected = worst_first(a, departure(rows), 6) > 6
    assert rejected.any()
    assert (result.feedback["used"] == 0).tolist() == rejected.tolist()


RAIN = {"name": "precipitation", "units": "mm", "bounds": [0, None]}


def rain(times=1):
    series = draw(80, times, degrees=2)
    amount = (series["background"] - 268).clip(lower=0)
    return series.assign(
        background=amount, value=(amount + departure(series) * np.sqrt(amount + 0.5) / 3).clip(lower=0)
    )


def test_a_variable_of_ones_own_needs_its_statistics_or_adaptive():
    with pytest.raises(oi_surface.ConfigError, match=r"`errors.background`.*adaptive"):
        analyse_rows(rain(), {"variable": RAIN})
    with pytest.raises(oi_surface.ConfigError, match="built in"):
        analyse_rows(rain(), {"variable": RAIN | {"name": "t2m"}, "adaptive": True})


@pytest.mark.parametrize("factor", [1, 1e-4, 1e4])
def test_adaptive_does_not_depend_on_the_unit_of_ones_own_variable(factor):
    def analysed(scale):
        rows = rain().assign(
            value=lambda rows: scale * rows["value"], background=lambda rows: scale * rows["background"]
        )
        grid = oi_surface.analyse(*as_inputs(rows), {"variable": RAIN, "adaptive": True}).analysis
        return grid["precipitation"].values / scale

    assert analysed(factor) == approx(analysed(2), abs=0.15)
    assert analysed(factor).min() == 0


def as_inputs(rows):
    grid = as_points(rows, "precipitation")
    grid["precipitation"].attrs["units"] = "mm"
    return grid, rows.drop(columns="background").rename(columns={"value": "precipitation"})


def test_ones_own_variable_goes_through_memory_tune_and_verify():
    config, results = {"variable": RAIN, "adaptive": True, "memory": {}}, []
    for _, rows in rain(times=5).groupby("time"):
        results.append(
            oi_surface.analyse(*as_inputs(rows), config, memory=results[-1].memory if results else None)
        )
    assert (results[-1].memory["observations"] == 5).all()
    tuned = oi_surface.tune(results, config) | {"adaptive": False}
    assert tuned["errors"]["growth"] == approx(0.5, abs=0.25)
    scores = oi_surface.verify(pd.concat([result.feedback for result in results]), tuned)["all"]["overall"]
    assert scores["leave_one_out"]["rmse"] < 0.8 * scores["background"]["rmse"]
