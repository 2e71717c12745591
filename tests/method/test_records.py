"""A station's record in closed form. The stations have a background of 0, and the others' analysis is 0 ± 1."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oi_surface.method.memory.offsets import measure_offsets
from oi_surface.method.memory.records import Records
from oi_surface.method.memory.table import Memory
from oi_surface.method.stations import Stations
from oi_surface.variables import VARIABLES
from tests.networks import statistics

START = pd.Timestamp("2026-01-01")
YES, NO = np.array([True]), np.array([False])


def records(table, value, hours, corrected=NO, **place):
    stations = Stations.of(
        station=["A"], **{"lat": [60.0], "elevation": 0.0} | place, lon=10.0, value=value, background=0
    )
    return Records(
        Memory.recall(table, stations, START + pd.Timedelta(hours=hours)),
        stations,
        VARIABLES["t2m"],
        corrected,
    )


def learnt(values, hours=24, left_out=None):
    table = None
    for number, value in enumerate(values):
        one, others = records(table, value, number * hours), np.array([left_out[number] if left_out else 0.0])
        columns = one.updated(one.stations, NO, others, np.ones(1), (np.array([value]),) * 2)
        table = one.memory.table(one.stations, columns, {}, "t2m")
    return table


def test_older_observations_weigh_less():
    older = 0.94 * np.exp(-10 / 30)
    record = learnt([1.0, 2.0], hours=240).iloc[0]
    assert (record["weight"], record["misfit"]) == approx((older + 1, (older + 2) / (older + 1)))


def test_a_gross_error_counts_as_a_moderate_one():
    # A new station's variance is 1, and its usual misfit is uncertain by 2 more.
    assert learnt([50.0])["misfit"][0] == approx(1.6 * np.sqrt(3))


def test_a_short_record_is_drawn_towards_the_network():
    later, weight = records(learnt([2.0]), 0.0, 24, YES), np.exp(-1 / 30)
    assert later.bias == approx(2 * weight / (weight + 0.25))
    misfit, variance, _, _ = records(learnt([2.0]), 0.0, 24).expectation(NO)
    assert misfit == approx(2 * weight / (weight + 1.5))
    assert variance == approx((4 * weight + 13) / (weight + 13) * (1 - 0.07 * weight / 4))
    carried = replace(records(learnt([2.0]), 0.0, 24), carry=True).expectation(NO).variance_ratio
    assert carried == approx((4 * weight + 13) / (weight + 13) * (1 - 0.33 * weight / 4))


@pytest.mark.parametrize(
    ("days", "place", "kept"),
    [
        *((59, {}, 1), (61, {}, 0)),
        *((1, {"lat": [60.015]}, 1), (1, {"lat": [60.022]}, 0)),
        *((1, {"elevation": 45}, 1), (1, {"elevation": 55}, 0)),
    ],
)
def test_a_record_ends_after_two_months_or_a_move(days, place, kept):
    assert records(learnt([1.0]), 0.0, 24 * days, **place).memory.record["observations"] == kept


@pytest.mark.parametrize(
    ("times", "weather", "is_stuck"),
    [(6, 9, False), (7, 2.1, True), (7, 1.9, False), (13, 1.1, True), (13, 0.9, False)],
)
def test_a_value_is_stuck_after_seven_times_if_the_others_have_changed_enough(times, weather, is_stuck):
    table = learnt([1.0] * (times - 1), left_out=[weather] + [0.0] * times)
    assert records(table, 1.0, 24 * times).stuck(sigma_o=1.0) == is_stuck


def test_a_corrected_neighbour_has_little_weight_in_an_offset():
    # Three stations in one place; the anchor reads 0. With σb = σo = 1, an offset has the variance 1.5² × 2.
    stations = Stations.of(
        lat=[60.0] * 3, lon=10.0, background=0, departure=[0, -3, 3], source=["a", "b", "b"]
    )
    offsets, _ = measure_offsets(
        stations, np.array([False, True, True]), statistics(sigma_b=1.0, sigma_o=1.0)
    )
    assert offsets[2] == approx(3 + 3 / 5.5 / (2 + 1 / 5.5), abs=1e-3)
