import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oi_surface
from oi_surface.config import parse_config
from tests.cases import UNCHECKED, at, background, correlation, on_sphere, stations
from tests.networks import analyse_rows, as_points, draw

ADAPTIVE = {"variable": "t2m", "adaptive": True}
EXPONENTIAL = {"model": "exponential", "length_km": 120.0, "front": 5.0}
CYCLE = draw(stations=200, times=1, degrees=6, **EXPONENTIAL)


def errors(result):
    return result.summary["statistics"]["errors"]


def scaled(rows, factor):
    return rows.assign(value=rows["background"] + factor * (rows["value"] - rows["background"]))


def snow(rows, power=0.5):
    """Snow from bare ground to 3 m, whose departures are those of `rows` times 0.05 (depth + 0.05) ** power."""
    depth = 3 * ((rows["lat"] - 58.5) / 5.5).clip(lower=0) ** 2
    departure = 0.05 * (depth + 0.05) ** power * (rows["value"] - rows["background"])
    return rows.assign(background=depth, value=(depth + departure * (depth > 0)).clip(lower=0))


@pytest.mark.parametrize(
    ("sigma_b", "sigma_o", "truth"),
    [(0.7, 0.35, EXPONENTIAL), (5.0, 2.5, EXPONENTIAL), (2.0, 0.8, {"model": "gaussian"})],
)
def test_the_median_cycle_finds_the_errors_within_20_percent(sigma_b, sigma_o, truth):
    series = draw(stations=250, times=11, degrees=5, sigma_b=sigma_b, sigma_o=sigma_o, **truth)
    found = pd.DataFrame(errors(analyse_rows(rows, ADAPTIVE)) for _, rows in series.groupby("time"))
    assert found.median().tolist() == approx([sigma_b, sigma_o], rel=0.2)


def test_the_reported_statistics_give_the_same_analysis_as_a_config():
    for rows, variable in ((CYCLE, "t2m"), (snow(CYCLE), "snow_depth")):
        adaptive = analyse_rows(rows, {"variable": variable, "adaptive": True})
        statistics = json.loads(adaptive.analysis.attrs["statistics"])
        assert statistics == adaptive.summary["statistics"]
        stated = analyse_rows(rows, {"variable": variable, **statistics})
        assert not stated.summary["adaptive"]
        np.testing.assert_array_equal(stated.analysis[variable], adaptive.analysis[variable])


def test_neither_threads_nor_the_order_of_the_rows_change_a_bit():
    rows = draw(stations=1100, times=1, degrees=8, **EXPONENTIAL)  # so many that a sample is fitted
    shuffled = rows.sample(frac=1, random_state=0).drop(columns="background")
    one = analyse_rows(rows, ADAPTIVE, threads=1)
    other = oi_surface.analyse(as_points(rows), shuffled, ADAPTIVE, threads=2)
    assert other.summary["statistics"] == one.summary["statistics"]
    assert other.analysis.equals(one.analysis)
    assert list(errors(one).values()) == approx([2.0, 0.8], rel=0.3)


def test_gross_errors_are_rejected_and_do_not_inflate_the_errors():
    bad = np.arange(200) % 12 == 0
    result = analyse_rows(CYCLE.assign(value=CYCLE["value"] + 15 * bad), ADAPTIVE)
    assert (result.feedback["used"] == 0).tolist() == bad.tolist()
    assert errors(result) == approx(errors(analyse_rows(CYCLE, ADAPTIVE)), rel=0.25)


@pytest.mark.parametrize("share", [0.3, 0.7, 1.0])
def test_a_wrong_source_is_not_learnt(share):
    wrong = np.arange(200) < 200 * share
    rows = CYCLE.assign(value=CYCLE["value"] + 14 * wrong, source=np.where(wrong, "wrong", "good"))
    used = analyse_rows(rows, ADAPTIVE).feedback["used"]
    assert used[wrong].mean() < 0.05
    assert used[~wrong].sum() >= 0.97 * (~wrong).sum()


@pytest.mark.parametrize("factor", [0.0, 0.05, 3.0])
def test_a_calm_day_and_a_storm_keep_their_stations(factor):
    rows = scaled(CYCLE, factor)
    result = analyse_rows(rows.assign(value=rows["value"].round(1)), ADAPTIVE)
    assert result.summary["used"] >= 198
    assert np.isfinite(result.analysis["t2m"]).all()


def test_a_dense_city_does_not_decide_for_the_whole_network():
    rows = draw(stations=2000, times=1, degrees=0.1, seed=3, sigma_b=0.01)
    rows = pd.concat([CYCLE, rows.assign(station="c" + rows["station"])], ignore_index=True)
    result = analyse_rows(rows, ADAPTIVE)
    assert errors(result)["observation"] == approx(0.8, rel=0.2)
    assert result.feedback["used"][:200].mean() > 0.97


def test_missing_altitudes_turn_the_vertical_term_off():
    grid, observations = (
        as_points(CYCLE).drop_vars("altitude"),
        CYCLE.drop(columns=["background", "elevation"]),
    )
    summary = oi_surface.analyse(grid, observations, ADAPTIVE).summary
    assert summary["statistics"]["correlation"]["vertical_m"] is None
    assert summary["all_leave_one_out_rmse"] < summary["all_background_rmse"]


def test_with_fewer_than_ten_stations_the_released_defaults_apply():
    result = oi_surface.analyse(background(snow_depth=0.2), stations(0.25), {"variable": "snow_depth"})
    assert at(result, "snow_depth") == approx(0.2 + 0.05 * 0.03**2 / (0.03**2 + 0.04**2))


def test_with_no_snow_anywhere_the_ground_stays_bare():
    result = analyse_rows(CYCLE.assign(value=0.0, background=0.0), {"variable": "snow_depth"})
    assert result.summary["used"] == 200
    assert not result.analysis["snow_depth"].any()
    assert not result.analysis["snow_extent"].any()


def test_the_growth_of_snow_errors_follows_the_data():
    flat, steep = (errors(analyse_rows(snow(CYCLE, power), {"variable": "snow_depth"})) for power in (0, 1))
    assert flat["growth"] < 0.3
    assert steep["growth"] > 0.7


def test_snow_is_adaptive_unless_the_config_states_its_errors():
    assert parse_config({"variable": "snow_depth"}).adaptive
    assert not parse_config({"variable": "snow_depth", "errors": {"background": 0.1}}).adaptive
    assert not parse_config({"variable": "snow_depth", "adaptive": False}).adaptive
    assert not parse_config({"variable": "t2m"}).adaptive


def test_stated_growth_gives_the_dense_solve_and_its_error():
    rows = snow(CYCLE)[:60]
    settings = {"errors": {"background": 0.1, "observation": 0.08, "growth": 0.5}, "snow": {"thinnest_m": 0}}
    settings |= {
        "correlation": {"vertical_m": None, "front": 0.6},
        "qc": UNCHECKED,
        "output": {"error": True},
    }
    result = analyse_rows(rows, {"variable": "snow_depth", **settings})
    root, xyz = np.sqrt(rows[["background"]].to_numpy() + 0.05), on_sphere(rows["lat"], rows["lon"])
    b = 0.1**2 * root * root.T * correlation(xyz, xyz, "soar", 55, root / 0.6, root / 0.6)
    gain = b @ np.linalg.inv(b + np.diag((0.08 * root[:, 0]) ** 2))
    expected = rows["background"] + gain @ (rows["value"] - rows["background"])
    assert result.analysis["snow_depth"].values[0] == approx(expected.clip(lower=0), abs=1e-4)
    assert result.analysis["snow_depth_error"].values[0] == approx(np.sqrt(np.diag(b - gain @ b)), abs=1e-3)


def test_increments_lay_no_thin_film_over_bare_ground():
    settings = {"variable": "snow_depth", "errors": {"background": 0.2, "observation": 0.1, "growth": 0.5}}
    fields = oi_surface.analyse(background(snow_depth=0.0), stations(0.1), settings).analysis
    depth = fields["snow_depth"]
    assert depth.max() == approx(0.1 * 4 / 5)
    assert depth.where(depth > 0).min() >= 0.01
    assert (depth == 0).any()
    assert (fields["snow_extent"] == (depth > 0)).all()


def test_real_snow_that_the_model_exaggerates_is_believed(real_data):
    folder = real_data / "surfex-snow"
    grid, observations = (
        oi_surface.open_background(folder / "background.nc"),
        pd.read_csv(folder / "observations.csv"),
    )
    result = oi_surface.analyse(grid, observations, {"variable": "snow_depth"})
    assert result.summary["checked"] == 67
    assert result.summary["all_leave_one_out_rmse"] < 0.08
    assert (
        oi_surface.verify(result)["all"]["count"] == 67
    )  # although the analysis at some stations is negative


@pytest.mark.parametrize("false", [[7], [7, 50, 90, 130, 170]])
def test_false_snow_on_a_day_without_snow_is_rejected(false):
    bad = np.isin(np.arange(200), false)
    result = analyse_rows(CYCLE.assign(value=1.0 * bad, background=0.0), {"variable": "snow_depth"})
    assert (result.feedback["used"] == 0).tolist() == bad.tolist()
    assert not result.analysis["snow_depth"].any()


def test_one_wild_value_among_the_last_snow_does_not_set_its_own_scale():
    rows = CYCLE.assign(value=0.0, background=0.0).reset_index(drop=True)
    rows.loc[:2, ["value", "background"]] = [[5.0, 0.1], [0.12, 0.1], [0.07, 0.1]]
    assert analyse_rows(rows, {"variable": "snow_depth"}).feedback["used"].tolist() == [0] + [1] * 199


def test_a_snowfall_with_a_sharp_edge_keeps_its_stations():
    rows = CYCLE.assign(value=0.25 * (CYCLE["lon"].rank() > 184), background=0.0)
    assert analyse_rows(rows, {"variable": "snow_depth"}).summary["used"] == 200


def test_a_misplaced_front_is_weather_but_noise_of_its_size_is_a_wrong_source():
    front = 12 * np.tanh(3 * (CYCLE["lon"] - CYCLE["lon"].median()))
    assert analyse_rows(CYCLE.assign(value=CYCLE["value"] + front), ADAPTIVE).summary["used"] >= 198
    noise = np.random.default_rng(0).permutation(front)
    assert analyse_rows(CYCLE.assign(value=CYCLE["value"] + noise), ADAPTIVE).summary["used"] < 50
