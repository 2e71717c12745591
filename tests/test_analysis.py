"""The analysis against closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import oi_surface
from tests.cases import (
    KM_A_DEGREE,
    RHO,
    UNCHECKED,
    analyse,
    at,
    background,
    correlation,
    on_sphere,
    reasons,
    stations,
)

METHODS = pytest.mark.parametrize("method", ["box", "point"])
ERROR = {"error": True}


@METHODS
def test_one_observation_is_weighted_by_the_variances(method):
    # Xue's first example: 20.5 + 2 / (2 + 1) × (22 − 20.5) °C, with variance 1 / (1/2 + 1/1)
    errors = {"background": 2**0.5, "observation": 1}
    result = analyse(
        background(t2m=293.65), stations(295.15), errors=errors, output=ERROR, solver={"method": method}
    )
    assert at(result, "t2m") == approx(273.15 + 21.5, abs=1e-5)
    assert at(result, "t2m_error") ** 2 == approx(2 / 3, abs=1e-5)
    assert result.feedback.loc[0, ["background", "analysis", "leave_one_out"]].tolist() == approx(
        [293.65, 294.65, 293.65], abs=1e-5
    )


@METHODS
@pytest.mark.parametrize("model", RHO)
def test_one_observation_spreads_as_the_correlation(model, method):
    # Xue's second example, case 2: the increment elsewhere is ρ times that at the station.
    grid = background()
    result = analyse(grid, stations(272), correlation={"model": model}, solver={"method": method})
    rho = correlation(on_sphere(grid.lat.values[:, None], grid.lon.values), on_sphere(60, 25), model)
    assert result.analysis["t2m_increment"].values.ravel() == approx(rho.ravel(), abs=3e-5)


@METHODS
def test_two_close_observations_share_one_weight(method):
    # Talagrand: β1 + β2 = (Γ(d + δ) + Γ(d − δ)) / (Γ(0) + Γ(2δ) + r)
    def gamma(degrees):
        return RHO["soar"](degrees * KM_A_DEGREE / 55)

    result = analyse(background(), stations(271, lat=[60.45, 60.55]), solver={"method": method})
    assert at(result) == approx((gamma(0.55) + gamma(0.45)) / (1 + gamma(0.1) + 1), abs=1e-5)


def test_the_gross_limits_say_which_backgrounds_are_possible():
    assert at(analyse(background(t2m=0.0), stations(2), qc={"gross": [-50, 50]}), "t2m") == approx(1)


def test_two_stations_on_one_point_both_count():
    assert at(analyse(background(), stations([271, 273]))) == approx(4 / 3)


def test_a_rows_own_error_wins():
    # 1 / σa² = 1 + 1/0.25 + 1, and xa / σa² = 1/0.25 + 3/1
    assert at(analyse(background(), stations([271, 273], error=[0.5, np.nan]))) == approx(7 / 6)


def test_the_point_method_takes_the_best_correlated_and_not_the_nearest():
    reports = stations([272 - 5.2, 273], lat=[60.0, 60.2], elevation=[800, 0])
    result = analyse(background(), reports, solver={"method": "point", "max_observations": 1})
    assert at(result) == approx(RHO["soar"](0.2 * KM_A_DEGREE / 55) * 3 / 2, abs=1e-5)


def test_a_station_is_compared_at_its_height_and_correlates_less_with_the_valley():
    result = analyse(background(), stations(270 - 2.6 + 2, elevation=400))
    assert result.feedback["background"][0] == approx(270 - 0.0065 * 400)
    assert at(result) == approx(np.exp(-0.5), abs=1e-6)


@pytest.mark.parametrize("elevation", [np.nan, -999.9])
def test_a_station_without_elevation_takes_the_grids(elevation):
    result = analyse(background(altitude=700), stations(272, elevation=elevation))
    assert result.feedback["background"][0] == approx(270)
    assert at(result) == approx(1)


def test_a_point_without_altitude_keeps_its_background_and_affects_no_other(caplog):
    grid = background()
    grid["altitude"][22, 26] = np.nan
    with_gap, whole = (analyse(g, stations(272)).analysis["t2m"].values[0] for g in (grid, background()))
    assert with_gap[22, 26] == 270
    with_gap[22, 26] = whole[22, 26]
    assert with_gap == approx(whole, abs=1e-6)
    assert "1 points have no altitude" in caplog.text


@pytest.mark.parametrize(("land_sea", "share"), [("mask", 0), ("none", 1), (0.5, np.exp(-2))])
def test_what_crosses_the_coast(land_sea, share):
    grid = background(land_fraction=lambda lat, lon: lat > 59.95)
    result = analyse(grid, stations(272), correlation={"land_sea": land_sea})
    assert at(result, lat=59.9) == approx(share * RHO["soar"](0.1 * KM_A_DEGREE / 55), abs=1e-6)


def test_an_increment_does_not_cross_a_front():
    grid = background(t2m=lambda lat, lon: np.where(lat > 59.95, 270, 276))
    result = analyse(grid, stations(272), correlation={"front": 3})
    rho = RHO["soar"](0.1 * KM_A_DEGREE / 55)
    assert [at(result, lat=60.1), at(result, lat=59.9)] == approx([rho, rho * np.exp(-2)], abs=1e-5)


def test_the_background_error_may_be_a_field():
    grid = background(sigma=lambda lat, lon: np.where(lat > 60.05, 3, 2))
    result = analyse(grid, stations(272), errors={"background": "sigma", "observation": 1})
    assert at(result, lat=60.1) == approx(3 * 2 * RHO["soar"](0.1 * KM_A_DEGREE / 55) * 2 / (4 + 1), abs=1e-5)


@METHODS
def test_an_ensemble_is_blended_and_localised(method):
    members = 270 + np.random.default_rng(1).normal(0, 2, (5, 41, 51))
    ensemble = xr.concat([background(t2m=member)[["t2m"]] for member in members], "member")
    settings = {"ensemble": {"weight": 0.3}, "output": ERROR, "solver": {"method": method}}
    result = analyse(background(), stations(272), ensemble_members=ensemble, **settings)
    b = 0.7 + 0.3 * np.cov(members[:, 20, 25], members[:, 21, 25])
    between = b[0, 1] * RHO["soar"](0.1 * KM_A_DEGREE / 55)
    assert at(result, lat=60.1) == approx(between * 2 / (b[0, 0] + 1), abs=1e-5)
    assert at(result, "t2m_error", lat=60.1) ** 2 == approx(b[1, 1] - between**2 / (b[0, 0] + 1), abs=1e-5)


def test_where_a_member_is_missing_the_static_covariance_stands_alone():
    ensemble = xr.concat([background(t2m=value)[["t2m"]] for value in (260, 270, 280)], "member")
    ensemble["t2m"][0, 20, 25] = np.nan
    assert at(analyse(background(), stations(272), ensemble_members=ensemble)) == approx(1)


def test_a_sea_whose_altitude_is_masked_out_is_at_sea_level():
    grid = background(
        land_fraction=lambda lat, lon: lat > 61, altitude=lambda lat, lon: np.where(lat > 61, 50, np.nan)
    )
    assert at(analyse(grid, stations(272, elevation=0))) == approx(1)


def test_a_missing_value_changes_nothing():
    six = stations([271, 272, np.nan, 269, 270.5, 271], lat=np.linspace(59, 61, 6))
    with_gap, without = analyse(background(), six), analyse(background(), six.dropna())
    xr.testing.assert_identical(with_gap.analysis, without.analysis)
    assert with_gap.summary["read"] == 5


def test_with_no_observation_the_analysis_is_the_background(caplog):
    result = analyse(background(), stations([]), output=ERROR)
    assert (result.analysis["t2m"] == 270).all()
    assert (result.analysis["t2m_error"] == 1).all()
    assert result.summary["background_rmse"] is None
    assert "no station observation is used" in caplog.text


def test_humidity_stays_within_its_bounds():
    grid = background(rh2m=lambda lat, lon: np.where(lat > 60.05, 0.99, 0.5))
    result = analyse(grid, stations(0.9), "rh2m")
    assert at(result, "rh2m") == approx(0.7)
    assert [at(result, "rh2m", lat=60.1), at(result, "rh2m_increment", lat=60.1)] == approx([1, 0.01])


def test_humidity_comes_from_the_dew_point_over_water():
    reports = stations(np.nan, t2m=263.15, td2m=261.15).drop(columns="value")
    assert analyse(background(rh2m=0.8), reports, "rh2m").feedback["value"][0] == approx(0.853, abs=5e-4)


@pytest.mark.parametrize(("variable", "own", "other"), [("sst", 59.9, 60.1), ("lst", 60.1, 59.9)])
def test_sea_and_lakes_are_analysed_apart(variable, own, other):
    grid = background(
        land_fraction=lambda lat, lon: np.select([lat > 60.45, lat > 60.05], [1, 0.6], 0),
        lake_fraction=lambda lat, lon: np.select([lat > 60.45, lat > 60.05], [0, 0.4], 0),
        **{variable: 275.0},
    )
    result = analyse(grid, stations(277, lat=own), variable, background={"lake_fraction": "lake_fraction"})
    assert [at(result, variable, lat=lat) for lat in (own, other, 60.5)] == approx([276, 275, 275])


def test_a_term_without_its_field_is_off_unless_asked_for(caplog):
    grid, reports = background(altitude=None, land_fraction=None), stations(272, elevation=900)
    assert at(analyse(grid, reports)) == approx(1)
    assert "no altitude" in caplog.text
    for settings in (
        {"lapse_rate": -0.005},
        {"correlation": {"vertical_m": 300}},
        {"correlation": {"land_sea": "mask"}},
    ):
        with pytest.raises(oi_surface.InputError, match="static_path"):
            analyse(grid, reports, **settings)


def test_the_summary_and_feedback_agree():
    result = analyse(background(), stations([271, 273, 400]), qc={"oi": [9, 16, 25]})
    assert reasons(result) == ["", "", "gross"]
    assert result.summary["rejected"] == {"gross": 1}
    # Left out, each is predicted by half of the other's departure.
    expected = {"background": [1, 3], "analysis": [1 - 4 / 3, 3 - 4 / 3], "leave_one_out": [1 - 1.5, 3 - 0.5]}
    for name, misfits in expected.items():
        assert result.summary[f"{name}_rmse"] == approx(np.sqrt(np.mean(np.square(misfits))), abs=1e-5)
    assert analyse(background(), stations(271), qc=UNCHECKED).feedback["leave_one_out"].isna().all()


def test_the_callers_inputs_are_left_as_they_were():
    grid, reports = background(), stations([271, 400], time="2026-01-15T08:00+02:00").set_axis([7, 7])
    before = grid.copy(deep=True), reports.copy()
    assert at(analyse(grid, reports)) == approx(0.5)
    xr.testing.assert_identical(grid, before[0])
    pd.testing.assert_frame_equal(reports, before[1])


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        (stations(271).drop(columns="lat"), "no column `lat`"),
        (stations(271).assign(value="warm"), "must hold numbers"),
        (stations(271, time="15/1/26"), "ISO 8601"),
    ],
)
def test_a_bad_table_is_refused(reports, message):
    with pytest.raises(oi_surface.InputError, match=message):
        analyse(background(), reports)


@pytest.mark.parametrize(
    "arranged",
    [
        lambda table: table.set_index(["station", "time"]),
        lambda table: table.set_index("time").rename_axis(None),
        lambda table: table.rename(
            columns={"time": "when", "elevation": "Altitude", "station": "station_id"}
        ),
    ],
)
def test_time_and_place_are_found_in_an_index_or_under_other_names(arranged):
    times = pd.to_datetime(["2026-01-15T00:00", "2026-01-15T06:00"])
    feedback = analyse(background(), arranged(stations([260, 266], time=times, elevation=1000))).feedback
    assert feedback[["station", "value", "background"]].values.tolist() == [["A1", 266, 263.5]]


def test_every_public_name_can_be_imported():
    assert all(getattr(oi_surface, name).__doc__ for name in oi_surface.__all__)


def test_a_region_across_greenwich_cut_from_a_global_grid():
    grid = background(
        lon=[0, 1, 2, 357, 358, 359], t2m=lambda lat, lon: 270 + (lon + 180) % 360 - 180 + 0 * lat
    )
    result = analyse(grid, stations(270, lon=[-0.5, -2.5, 1.5, 100]))
    assert result.feedback["background"][:3].tolist() == pytest.approx([269.5, 267.5, 271.5])
    assert reasons(result)[3] == "outside"
