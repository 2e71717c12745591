"""Each tuned constant of `adaptive`, by the behaviour that it stands for. The trend's are in test_trend.py."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from oi_surface.config import parse_config
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.adaptive import estimated, for_gaps, statistics_for
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.fit_sample import of_wrong_source, without_gross_errors, without_lone_snow
from oi_surface.method.statistics.observed_range import ObservedRange
from oi_surface.variables import VARIABLES
from tests.cases import on_sphere
from tests.networks import draw, sample, statistics

ROWS = draw(stations=25, times=1, seed=4, model="exponential", sigma_b=5.0, sigma_o=2.5, length_km=30.0)
PLAIN = {"model": "exponential", "front": None, "vertical_m": None, "anisotropy": None}


def adapted(rows, previous=None, variable="t2m", **correlation):
    settings = parse_config({"variable": variable, "adaptive": True, "correlation": correlation}).settings
    stations = sample(rows.assign(source="one"))
    return statistics_for(stations, Covariance.of(settings).among(stations), settings, previous)


def dense_cost(rows, sigma_b, sigma_o, length_km, scale=1.0, stretch=0j):
    """The negative logarithm of the normal density, on the plane that touches the middle of the network."""
    xyz = on_sphere(rows["lat"], rows["lon"])
    up = np.median(xyz, axis=0)
    east = np.cross([0, 0, 1], up)
    north = np.cross(up, east)
    place = xyz @ north / np.linalg.norm(north) + 1j * xyz @ east / np.linalg.norm(east)
    apart = (place[:, None] - place) * np.exp(-0.5j * np.angle(stretch))
    km = np.hypot(apart.real * np.exp(-abs(stretch) / 2), apart.imag * np.exp(abs(stretch) / 2))
    matrix = np.outer(scale, scale) * (sigma_b**2 * np.exp(-km / length_km) + sigma_o**2 * np.eye(len(rows)))
    departure = (rows["value"] - rows["background"]).to_numpy()
    return (departure @ np.linalg.solve(matrix, departure) + np.linalg.slogdet(matrix)[1]) / 2


def assert_most_probable(found, cost, centre, widths):
    def posterior(theta):
        return cost(theta) + (((theta - np.array(centre)) / widths) ** 2).sum() / 2

    assert posterior(np.array(found)) < minimize(posterior, centre).fun + 0.05


def logarithms(found):
    return np.log([found.sigma_b, found.sigma_o, found.length_km]).tolist()


def test_the_estimate_is_the_most_probable_under_the_prior():
    found = logarithms(adapted(ROWS, **PLAIN))
    assert_most_probable(
        found, lambda t: dense_cost(ROWS, *np.exp(t)), np.log([1.6, 1, 200]), [1.5, 1.5, 0.7]
    )


@pytest.mark.parametrize("size", [0.15, 1, 1.6])
def test_ten_stations_are_fitted_and_nine_are_not(size):
    rows = ROWS.assign(value=ROWS["background"] + size * (ROWS["value"] - ROWS["background"]))[:10]
    found = logarithms(adapted(rows, **PLAIN))
    assert_most_probable(
        found, lambda t: dense_cost(rows, *np.exp(t)), np.log([1.6, 1, 200]), [1.5, 1.5, 0.7]
    )
    assert adapted(rows[:9]).model == "gaussian"  # the fixed default


def test_a_stated_direction_is_the_centre_of_its_prior():
    found = adapted(ROWS, **PLAIN | {"anisotropy": {"ratio": 8, "direction": 0}})
    stretch = np.log(found.anisotropy.ratio) * np.exp(2j * np.radians(found.anisotropy.direction))
    assert_most_probable(
        [*logarithms(found), stretch.real, stretch.imag],
        lambda t: dense_cost(ROWS, *np.exp(t[:3]), stretch=complex(*t[3:])),
        [*np.log([1.6, 1, 200, 8]), 0],
        [1.5, 1.5, 0.7, 1, 1],
    )


def test_the_growth_has_a_narrow_prior_and_the_errors_are_held_at_the_mean_amount():
    depth = np.geomspace(0.1, 4, 25)
    rows = ROWS.assign(background=depth, value=depth + 0.01 * (ROWS["value"] - ROWS["background"]))
    found, usual = adapted(rows, variable="snow_depth", **PLAIN), depth.mean() + 0.05
    shift = np.log(usual) * (found.growth - 0.5) * np.array([1, 1, 0])
    assert_most_probable(
        [*(logarithms(found) + shift), found.growth],
        lambda t: dense_cost(rows, *np.exp(t[:3]), scale=usual**0.5 * ((depth + 0.05) / usual) ** t[3]),
        [*np.log([0.1, 0.08, 200]), 0.5],
        [1.5, 1.5, 0.7, 0.15],
    )


def test_the_last_estimate_is_the_centre_of_a_narrow_prior_and_serves_a_small_network():
    previous = estimated(statistics(model="exponential", sigma_b=2.0, sigma_o=1.2, length_km=60.0))
    found = logarithms(adapted(ROWS, previous, **PLAIN))
    assert_most_probable(found, lambda t: dense_cost(ROWS, *np.exp(t)), np.log([2, 1.2, 60]), [1.5, 0.3, 0.3])
    assert logarithms(adapted(ROWS[:3], previous)) == approx(np.log([2, 1.2, 60]))


def test_the_length_follows_a_change_of_weather_by_less_than_a_factor_of_two_a_cycle():
    rows = draw(
        stations=250, times=1, degrees=2, model="exponential", length_km=15.0, sigma_o=0.2, vertical_m=None
    )
    found = [statistics(model="exponential", length_km=200.0, sigma_o=0.2)]
    for _ in range(5):
        found.append(adapted(rows, estimated(found[-1]), **PLAIN))
    lengths = np.array([one.length_km for one in found])
    assert 1.6 < (lengths[:-1] / lengths[1:]).max() < 2
    assert lengths[-1] < 30


def test_on_a_day_without_departures_the_errors_stop_at_a_tenth():
    found = adapted(ROWS.assign(value=ROWS["background"]))
    assert (found.sigma_b, found.sigma_o) == approx((0.16, 0.1))


@pytest.mark.parametrize(("truth", "least", "most"), [("exponential", 0, 2), ("gaussian", 7, 10)])
def test_a_smoother_model_takes_over_only_where_it_is_true(truth, least, most):
    series = draw(stations=70, times=10, model=truth, length_km=80.0, sigma_o=0.4, vertical_m=None)
    models = [
        adapted(rows, front=None, vertical_m=None, anisotropy=None).model
        for _, rows in series.groupby("time")
    ]
    assert least <= sum(model != "exponential" for model in models) <= most


@pytest.mark.parametrize(("growth", "kept", "lost"), [(None, 3.0, 5.0), (0.0, 6.0, 9.0)])
def test_a_misfit_is_set_aside_from_four_deviations_and_for_an_amount_from_seven(growth, kept, lost):
    rows = draw(stations=100, times=1).assign(
        background=1.0, value=1 + np.random.default_rng(0).normal(0, 1, 100)
    )
    rows.loc[:1, "value"] = [1 + kept, 1 + lost]
    independent = Covariance(1e-3, 1.0, "exponential", 50.0, growth=growth)
    assert set(rows["station"]) - set(without_gross_errors(sample(rows), independent).station) == {"00001"}


@pytest.mark.parametrize(
    ("sizes", "wrong"), [((1, 2.2), [0, 0]), ((1, 4), [0, 1]), ((4.5, 4.5), [0, 0]), ((8, 8), [1, 1])]
)
def test_a_source_is_wrong_at_three_times_another_or_six_times_the_expected_size(sizes, wrong):
    rows = draw(stations=40, times=1).assign(source=["a", "b"] * 20)
    rows["value"] = rows["background"] + 0.6745 * np.hypot(1.6, 1.0) * np.tile(sizes, 20)
    found = of_wrong_source(sample(rows), statistics(sigma_b=1.6, sigma_o=1.0), VARIABLES["t2m"])
    assert found.tolist() == wrong * 20


@pytest.mark.parametrize(("degrees", "factor"), [(0.01, 3), (4.0, 1)])
def test_the_length_is_tripled_for_gaps_only_if_close_neighbours_cannot_tell(degrees, factor):
    truth = {"model": "exponential", "sigma_o": 0.01, "vertical_m": None}
    found = for_gaps(statistics(**truth), [sample(draw(stations=200, times=1, degrees=degrees, **truth))])
    assert (found.length_km, found.sigma_b) == approx((60 * factor, 2 * factor**0.5))


@pytest.mark.parametrize(("nearest_snow", "kept"), [(2.5, 1), (3.5, 0)])
def test_snow_is_lone_if_its_three_nearest_stations_are_bare(nearest_snow, kept):
    snowy = Stations.of(lat=60 + np.array([0, nearest_snow]) / 100, lon=10, background=0)
    bare = Stations.of(lat=60 + np.arange(1, 6) / 100, lon=10)
    assert len(without_lone_snow(snowy.take(np.array([0])), snowy, bare, VARIABLES["snow_depth"])) == kept


@pytest.mark.parametrize(("snowy", "changed"), [(25, True), (55, False)])
def test_bare_neighbours_join_the_fit_only_of_a_small_patch(snowy, changed):
    rows = draw(stations=80, times=1)
    depth = np.where(np.arange(80) < snowy, 0.5, 0.0)
    rows = rows.assign(value=depth * (1 + 0.1 * (rows["value"] - rows["background"])), background=depth)
    found = [logarithms(adapted(some, variable="snow_depth", **PLAIN)) for some in (rows, rows[:snowy])]
    assert (found[0] != found[1]) == changed


def test_the_range_of_an_amount_is_measured_on_thirty_stations_with_a_similar_analysis():
    # In the root, the misfits run through 1, 2, ... 30 hundredths at each amount, and are ten times that at the larger.
    amount, misfit = np.repeat([4.0, 25.0], 30), np.outer([1, 10], np.arange(1, 31) / 100).ravel()
    stations = Stations.of(lat=np.zeros(60), value=(np.sqrt(amount) + misfit) ** 2)
    found = ObservedRange.of(stations, amount, np.ones(60), VARIABLES["snow_depth"])
    lower, upper = found.limits(np.array([4.0, 25.0]), np.ones(2))
    assert np.sqrt([lower, upper]).ravel() == approx([2 - 0.279, 5 - 2.79, 2 + 0.279, 5 + 2.79])
