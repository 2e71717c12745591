import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from oi_surface.config import parse_config
from oi_surface.errors import ConfigError, InputError
from oi_surface.evaluate.tuning.proposal import propose_from_forecasts, propose_from_tables
from oi_surface.evaluate.tuning.samples import Network, at_most, cut_into_blocks, robust_rms
from oi_surface.evaluate.tuning.scoring import refine, score
from oi_surface.evaluate.tuning.structure_function import intercept, pair_up
from oi_surface.method.statistics.likelihood import Prior
from tests.cases import RHO
from tests.networks import TRUTH, covariance, draw, sample, save, statistics

T2M = parse_config({"variable": "t2m"})


def assert_recovered(statistics, truth, within=0.15):
    for key, value in truth.items():
        assert getattr(statistics, key) == (
            pytest.approx(value, rel=within) if type(value) is float else value
        )


def tuned(series, folder, config=T2M):
    return propose_from_tables([save(series, folder / "series.csv")], config)


def test_errors_and_scales_are_found_within_15_percent_despite_gross_errors_and_gaps(tmp_path):
    series, random = draw(stations=400, times=30, degrees=7), np.random.default_rng(1)
    wrong = random.random(len(series)) < 0.02
    series.loc[wrong, "value"] += random.choice([-1, 1], wrong.sum()) * random.uniform(10, 40, wrong.sum())
    series.loc[series["station"] < "00040", "elevation"] = np.nan
    proposal = tuned(series, tmp_path)
    assert_recovered(proposal.statistics, TRUTH)
    assert (
        proposal.tuning.chosen is not proposal.tuning.refined
    )  # the model is the truth, so likelihood stands
    assert proposal.tuning.chosen.variance_ratio == pytest.approx(1, abs=0.15)
    assert proposal.tuning.chosen.rmse < proposal.tuning.present.rmse


def test_a_front_is_found_where_there_is_one(tmp_path):
    truth = TRUTH | {"model": "gaussian", "front": 4.0, "length_km": 90.0}
    assert_recovered(tuned(draw(stations=100, times=15, **truth), tmp_path).statistics, truth)


def test_refining_a_wrong_model_nears_the_truths_error_and_keeps_the_checks_true():
    series = draw(stations=100, times=15, degrees=4)
    samples = [sample(rows) for _, rows in series.groupby("time")]
    misfits = []
    for _, rows in series.groupby("time"):
        inverse = np.linalg.inv(covariance(rows, **TRUTH) + TRUTH["sigma_o"] ** 2 * np.eye(len(rows)))
        misfits.append(inverse @ (rows["value"] - rows["background"]) / inverse.diagonal())
    least = np.sqrt(np.mean(np.square(misfits)))

    start = statistics(model="exponential", length_km=30.0, sigma_b=1.5, sigma_o=1.5)
    bounds = {"sigma_b": (0.1, 9), "sigma_o": (0.1, 9), "length_km": (5, 400), "vertical_m": (50, 5000)}
    refined = score(samples, refine(samples, start, {name: Prior(*pair) for name, pair in bounds.items()}))
    assert refined.rmse < 1.03 * least < 1.1 * least < score(samples, start).rmse
    assert [refined.variance_ratio, refined.misfit_ratio] == pytest.approx([1, 1], abs=0.05)


def test_structure_function_and_intercept_follow_the_closed_form():
    flat = {"vertical_m": None, "model": "gaussian"}
    samples = [
        sample(rows) for _, rows in draw(200, 30, degrees=5, **flat).assign(elevation=0).groupby("time")
    ]
    horizontal, _ = pair_up(samples, Network.of(samples))
    bins = horizontal.observed()
    exact = 2 * 0.8**2 + 2 * 2.0**2 * (1 - RHO["gaussian"](bins["separation"].to_numpy() / 60))
    assert bins["structure"].to_numpy() == pytest.approx(exact, rel=0.15)
    assert horizontal.expected(statistics(**flat))["structure"].to_numpy() == pytest.approx(exact, rel=0.02)
    assert intercept(bins) == pytest.approx(0.8, rel=0.1)


def test_a_large_networks_stand_in_keeps_its_spacing_and_its_reach():
    lat, lon = np.random.default_rng(0).uniform(50, 70, (2, 20_000))
    whole = sample(draw(1, 1).loc[[0] * 20_000].assign(lat=lat, lon=lon))
    part = at_most(whole, 1500, seed=0)
    # A random 1500 would be √(20 000 / 1500) = 3.7 times as far apart.
    assert Network.of([part]).spacing_km < 1.5 * Network.of([whole]).spacing_km
    assert np.ptp(part.xyz[2]) > 0.9 * np.ptp(whole.xyz[2])
    assert sum(len(block) for block in cut_into_blocks([part])) == 1500


def test_a_sparse_network_with_one_wrong_time_still_gives_sane_errors(tmp_path):
    series = draw(stations=30, times=7)
    series.loc[180:, "value"] += 25
    proposal = tuned(series, tmp_path)
    assert_recovered(proposal.statistics, {"sigma_b": 2.0, "sigma_o": 0.8}, 0.4)
    assert any("2026-01-07" in note for note in proposal.notes)


def test_robust_rms_ignores_gross_errors_and_survives_zeros():
    assert robust_rms(np.array([2.0, -2.0] * 50 + [500] * 10)) == pytest.approx(2)
    assert robust_rms(np.array([0.0] * 75 + [2] * 25)) == pytest.approx(1)


def test_without_a_background_the_departures_are_from_each_stations_mean(tmp_path):
    series = draw(stations=80, times=24)
    series["value"] += 260 + series["station"].astype(int) / 4 - series.pop("background")
    assert_recovered(tuned(series, tmp_path).statistics, {"sigma_b": 2.0, "sigma_o": 0.8, "front": None}, 0.2)


def test_a_source_with_its_own_error_does_not_spoil_the_general_one(tmp_path):
    series = draw(stations=100, times=15)
    noisy = series["station"] < "00040"
    series.loc[noisy, "value"] += np.random.default_rng(2).normal(0, np.sqrt(3**2 - 0.8**2), noisy.sum())
    assert_recovered(
        tuned(series.assign(error=np.where(noisy, 3, np.nan)), tmp_path).statistics, {"sigma_o": 0.8}
    )


def test_a_uniform_bias_keeps_the_length_within_the_network_and_the_variance_true(tmp_path):
    series = draw(sigma_b=0.01, degrees=1)
    series["value"] += 3
    proposal = tuned(series, tmp_path)
    assert proposal.statistics.length_km < 111
    assert np.hypot(proposal.statistics.sigma_b, proposal.statistics.sigma_o) == pytest.approx(3.1, rel=0.1)
    assert any("limit" in note for note in proposal.notes)


@pytest.mark.parametrize(("elevation", "vertical_m"), [(np.nan, None), (5.0, 400)])
def test_no_vertical_scale_is_invented(tmp_path, elevation, vertical_m):
    series = draw(times=3).assign(elevation=elevation)
    assert tuned(series, tmp_path).statistics.vertical_m == vertical_m


def test_bare_ground_does_not_shrink_the_errors_of_snow(tmp_path):
    series = draw(stations=90, times=9)
    series["value"] = 0.5 + (series["value"] - series["background"]) / 40
    series["background"] = 0.5
    series.loc[series["lat"] < 60, ["value", "background"]] = 0
    snow = tuned(series, tmp_path, parse_config({"variable": "snow_depth"})).statistics
    assert np.hypot(snow.sigma_b, snow.sigma_o) == pytest.approx(np.hypot(2, 0.8) / 40, rel=0.2)


@pytest.mark.parametrize(
    ("series", "lack"),
    [
        (draw(stations=1, times=200), "at least 10 stations"),
        (draw().assign(lat=60, lon=10), "different places"),
        (draw(stations=20, times=2), "40 departures"),
        (draw().assign(value=271, background=270), "hardly differ"),
        (draw(times=3).drop(columns="background"), "own mean"),
        (draw().assign(reason="blacklist"), "the most here is 0"),
    ],
)
def test_too_little_data_is_refused_with_what_is_lacking(tmp_path, series, lack):
    with pytest.raises(InputError, match=lack):
        tuned(series, tmp_path)


def forecast(path, day, seed, lat=55):
    """Errors of 1.5 K on a grid of 11.1 km. Noise smoothed by a Gaussian of s correlates as one of √2 s."""
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal((80, 80)), 3, mode="wrap")
    field = 270 + 1.5 * noise * 2 * np.sqrt(np.pi) * 3
    coordinates = {"time": [np.datetime64(f"2026-01-{day:02}", "ns")], "lat": lat - 59 + np.arange(80) / 10}
    dataset = xr.Dataset({"t2m": (("time", "lat", "lon"), field[None], {"units": "K"})})
    dataset.assign_coords(**coordinates, lon=np.arange(80) / 10).to_netcdf(path)
    return path


def test_forecasts_are_paired_by_valid_time_and_give_their_own_error_and_length(tmp_path):
    paths = [
        forecast(tmp_path / f"{lead}-{day}.nc", day, lead + day) for lead in (24, 48) for day in (1, 2, 3)
    ]
    truth = {"sigma_b": 1.5, "sigma_o": 1.0, "model": "gaussian", "length_km": 2**0.5 * 3 * 11.1}
    assert_recovered(propose_from_forecasts(paths, T2M, 0.5).statistics, truth)


@pytest.mark.parametrize(
    ("second", "fault"),
    [((2, 1), "no other forecast"), ((1, 1, 70), "another grid"), ((1, 0), "hardly differ")],
)
def test_forecasts_that_make_no_pair_are_refused(tmp_path, second, fault):
    paths = [forecast(tmp_path / "a.nc", 1, 0), forecast(tmp_path / "b.nc", *second)]
    with pytest.raises(InputError, match=fault):
        propose_from_forecasts(paths, T2M, 0.5)
    with pytest.raises(ConfigError, match="two files"):
        propose_from_forecasts(paths[:1], T2M, 0.5)


def test_tuning_beats_the_defaults_on_a_real_series(real_data, tmp_path):
    lines = (real_data / "pnw" / "series.csv").read_text().splitlines()
    (path := tmp_path / "two-days.csv").write_text("\n".join(lines[:1400]))
    tuning = propose_from_tables([path], T2M).tuning
    assert tuning.chosen.rmse < tuning.present.rmse
