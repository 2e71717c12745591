"""`memory.carry`: silent stations, steady statistics, the cycled error, and the change of snow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oi_surface
from oi_surface.method.memory.carry import Rates, fading
from oi_surface.method.memory.table import Memory
from oi_surface.method.stations import Stations
from tests import cases
from tests.networks import TRUTH, analyse_rows, as_points, covariance, draw, settings, statistics

PLAIN, CARRY = settings() | {"memory": {}}, settings() | {"memory": {"carry": True}}
NETWORK = draw(stations=40, times=1, degrees=2.0)
NORTH = NETWORK["lat"] > 59.3
DAY = pd.Timedelta(days=1)


def later(rows, days):
    return rows.assign(time=rows["time"] + days * DAY)


def remembered(days, config=CARRY):
    memory = None
    for number, rows in enumerate(days):
        memory = analyse_rows(later(rows, number), config, memory=memory).memory
    return memory


def field(rows, config, given, memory):
    return analyse_rows(rows, config, given, memory=memory).analysis[config["variable"]].values[0]


@pytest.fixture(scope="module")
def steady():
    """The memory of six days with the same departures. The values differ, so that no station is stuck."""
    rows = NETWORK
    return remembered(
        rows.assign(value=rows["value"] + n, background=rows["background"] + n) for n in range(6)
    )


def test_with_nobody_silent_nothing_changes(steady):
    rows = later(NETWORK, 6)
    np.testing.assert_array_equal(field(rows, CARRY, None, steady), field(rows, PLAIN, None, steady))


@pytest.mark.parametrize("others", [{}, {"solver": {"method": "point"}}])
def test_silent_stations_take_part_with_their_expected_departure(steady, others):
    # Departures that never change are predicted as they are. After one day of seven, (1 − 1/49)² is carried.
    rows, north = later(NETWORK, 6), NORTH.to_numpy()
    b, d = covariance(rows, **TRUTH), (rows["value"] - rows["background"]).to_numpy()
    r = np.diag(np.where(north, 0.4, 0.8) ** 2)
    plain = b[:, ~north] @ np.linalg.solve((b + r)[~north][:, ~north], d[~north])
    expected = b @ np.linalg.solve(b + r, np.where(north, plain + (48 / 49) ** 2 * (d - plain), d))
    found = field(rows, CARRY | others, ~NORTH, steady) - rows["background"]
    np.testing.assert_allclose(found, expected, atol=0.06)
    assert np.abs(expected - plain).max() > 1.5


def test_the_scores_and_the_error_leave_out_what_is_carried(steady):
    rows = later(NETWORK, 6)
    rows.loc[rows.index[~NORTH][0], "value"] += 15
    carried, plain = (analyse_rows(rows, config, ~NORTH, memory=steady) for config in (CARRY, PLAIN))
    assert carried.summary["all_leave_one_out_rmse"] == plain.summary["all_leave_one_out_rmse"]
    np.testing.assert_array_equal(carried.at(rows)["error"], plain.at(rows)["error"])
    np.testing.assert_allclose(carried.at(rows)["analysis"], carried.analysis["t2m"][0], atol=1e-3)
    np.testing.assert_allclose(
        carried.feedback["analysis"], carried.analysis["t2m"][0][~NORTH.values], atol=1e-3
    )


def test_with_offset_does_not_add_again_what_is_carried(steady):
    carried, plain = (analyse_rows(later(NETWORK, 6), one, ~NORTH, memory=steady) for one in (CARRY, PLAIN))
    added, whole = (one.at(NETWORK[NORTH]).eval("with_offset - analysis") for one in (carried, plain))
    np.testing.assert_allclose(added, whole * (1 - (48 / 49) ** 2), atol=1e-9)


def test_what_is_carried_fades_to_nothing(steady):
    sizes = [
        np.abs(
            np.subtract(*(field(later(NETWORK, day), one, ~NORTH, steady) for one in (CARRY, PLAIN)))
        ).max()
        for day in (6, 9, 12)
    ]
    assert sizes[0] > 2 * sizes[1] > 0 == sizes[2]


def test_neither_a_rejected_value_nor_a_blacklisted_station_is_carried(steady):
    one = NETWORK.index == 5
    wrong = analyse_rows(later(NETWORK.assign(value=NETWORK["value"] + 20 * one), 6), CARRY, memory=steady)
    missing = analyse_rows(later(NETWORK, 6), CARRY, ~one, memory=steady)
    assert wrong.feedback["used"].tolist() == (~one).tolist()
    rows = later(NETWORK, 7)
    np.testing.assert_allclose(*(field(rows, CARRY, ~one, day.memory) for day in (wrong, missing)), atol=1e-3)
    listed = {"selection": {"blacklist": ["5"]}}
    np.testing.assert_array_equal(*(field(rows, config | listed, ~one, steady) for config in (CARRY, PLAIN)))


@pytest.mark.parametrize("given", [~NORTH, NORTH & False])
def test_no_snow_is_made_from_zeros(given):
    config = {"variable": "snow_depth", "memory": {"carry": True}}
    memory = remembered([NETWORK.assign(background=0.2, value=0.2 + 0.3 * NORTH)] * 3, config)
    assert field(later(NETWORK.assign(background=0.2, value=0.2), 3), config, given, memory).max() > 0.4
    assert not field(later(NETWORK.assign(background=0.0, value=0.0), 3), config, given, memory).any()


@pytest.mark.parametrize(("smooth", "own"), [(0.9, 0.0), (0.0, 0.9)])
def test_the_smooth_and_the_own_part_each_get_their_rate_from_the_record(smooth, own):
    random, places = np.random.default_rng(0), draw(stations=300, times=1, sigma_b=1.0)
    first = Stations.from_table(places, background=0.0)
    wave = 3 * np.sin(2 * places["lat"].to_numpy())
    noise, time = random.standard_normal(300), places["time"][0]
    stored = {"mean_departure": wave + noise, "last_departure": wave + noise, "last_passed": first.time}
    table = Memory.recall(None, first, time).table(
        first, stored | {"last_time": first.time}, {"stored": str(time)}, ""
    )
    today = replace(first, time=first.time + np.timedelta64(1, "D"), departure=smooth * wave + own * noise)
    memory = Memory.recall(table, today, time + DAY)
    rates = Rates.fitted(memory, today, statistics())
    predicted = rates.predict(memory, fading(memory) > 0, today.xyz, np.arange(300))
    assert np.std(predicted - today.departure) < 0.6 * np.std(today.departure)
    # After a missed cycle, the rates apply twice.
    twice = rates._replace(steps=2).predict(memory, fading(memory) > 0, today.xyz, np.arange(300))
    assert 0.5 < np.std(twice) / np.std(predicted) < 0.95


def test_a_new_departure_counts_for_a_share_of_the_mean(steady):
    memory = steady
    for day, change in ((6, 0), (7, 1)):
        memory = analyse_rows(
            later(NETWORK.assign(value=NETWORK["value"] + change), day), CARRY, memory=memory
        ).memory
    np.testing.assert_allclose(memory["mean_departure"] - steady["mean_departure"], 0.15, atol=1e-4)


def test_the_statistics_are_steady_and_follow_the_weather():
    config, memory, lengths = {"variable": "t2m", "adaptive": True, "memory": {"carry": True}}, None, []
    for day, length_km in enumerate([150, 15, 15, 15, 15]):
        rows = later(draw(150, 1, day, length_km=length_km, model="exponential", sigma_o=0.3), day)
        result = analyse_rows(rows, config | {"correlation": {"model": "exponential"}}, memory=memory)
        memory, found = result.memory, result.summary["statistics"]
        lengths.append(found["correlation"]["length_km"])
    assert np.abs(np.diff(np.log2(lengths))).max() <= 1
    assert lengths[-1] < lengths[0] / 3
    few, after_gap = (analyse_rows(later(rows[:5], days), config, memory=memory) for days in (1, 30))
    assert few.summary["statistics"]["errors"] == found["errors"] != after_gap.summary["statistics"]["errors"]


def cycled(reports, carry=True, variable="t2m", **fields):
    """The last analysis of three days with these reports, of which each starts from the one before."""
    grid, memory = cases.background([58, 59, 60, 60.01, 61], **fields), None
    config = {"variable": variable, "background": {"lag": "24h"}, "output": {"error": not carry}}
    config |= {"errors": {"background": 1, "observation": 1}, "memory": {"carry": carry}}
    config |= {"correlation": {"model": "gaussian", "length_km": 40}, "qc": cases.UNCHECKED}
    for day, report in enumerate(reports, start=1):
        result = oi_surface.analyse(grid, report, config, time=cases.TIME + day * DAY, memory=memory)
        grid, memory = result.analysis, result.memory
    return result


def test_a_cycled_error_grows_where_no_station_is():
    result = cycled([cases.stations(270.0)] * 3)
    assert cases.at(result, "t2m_error", lat=58) == approx(np.sqrt(3), abs=0.01)
    # The weight of the station is ½, so each day has the variance ½, and ¼ of the last remains.
    assert cases.at(result, "t2m_error") == approx(np.sqrt(0.5 * (1 + 1 / 4 + 1 / 16)), abs=0.01)
    # At 1.1 km the weight is almost the same.
    today = 1 - np.exp(-((1.112 / 40) ** 2)) / 2
    expected = np.sqrt(today * (1 + today**2 + today**4))
    assert cases.at(result, "t2m_error", lat=60.01) == approx(expected, abs=0.01)
    assert result.at(pd.DataFrame({"lat": [58.0], "lon": 25.0}))["error"][0] == approx(np.sqrt(3), abs=0.01)
    assert cases.at(cycled([cases.stations(270.0)] * 3, carry=False), "t2m_error", lat=58) == approx(1)


def test_the_last_error_of_snow_remains_close_beside_a_station():
    result = cycled([cases.stations(0.5)] * 3, variable="snow_depth", snow_depth=0.5)
    # At 1.1 km most of the last error remains, since its range is 2% of L.
    today = 1 - np.exp(-((1.112 / 40) ** 2)) / 2
    left = 1 - np.exp(-1.112 / 0.8) * (1 - today**2)
    expected = np.sqrt(today * (1 + left + left**2))
    assert cases.at(result, "snow_depth_error", lat=60.01) == approx(expected, abs=0.01)


def test_the_error_of_snow_does_not_grow_on_bare_ground():
    result = cycled([cases.stations(0.0)] * 3, variable="snow_depth", snow_depth=0.0)
    assert cases.at(result, "snow_depth_error", lat=58) == approx(1)


@pytest.mark.parametrize(
    ("own", "others", "reason"),
    [(0.07, 0, ""), (0.18, 0, "oi"), (-0.18, 0, "oi"), (0.4, 0.3, ""), (0, 0.3, "")],
)
def test_a_change_of_snow_that_no_neighbour_shares_is_rejected_once(own, others, reason):
    config = {"variable": "snow_depth", "errors": {"background": 0.3, "observation": 0.3}, "adaptive": False}
    config |= {"memory": {"carry": True}}
    rows = NETWORK.assign(background=0.5, value=0.3 + NETWORK.index / 100)
    changed = later(rows.assign(value=rows["value"] + np.where(rows.index == 7, own, others)), 1)
    first = analyse_rows(changed, config, memory=remembered([rows], config))
    grid = as_points(later(changed, 1 / 8), "snow_depth")  # a cycle three hours later sees the same reports
    again = oi_surface.analyse(grid, changed, config, memory=first.memory)
    confirmed = analyse_rows(later(changed, 1), config, memory=again.memory)
    assert [one.feedback["reason"][7] for one in (first, again, confirmed)] == [reason, reason, ""]
    assert first.summary["used"] >= 39
