"""Pairs of features whose answer has a closed form."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oi_surface
from oi_surface.method.feedback import kinds
from oi_surface.method.stations import Kind
from oi_surface.variables import VARIABLES
from tests.cases import TIME, UNCHECKED, analyse, at, background, reasons, stations

SNOW = {"variable": "snow_depth", "errors": {"background": 0.1, "observation": 0.05}}
HUMIDITY = {
    "variable": "rh2m",
    "errors": {"background": 0.1, "observation": 0.05},
    "related": [{"correlation": -0.5}],
}
BARE = pd.DataFrame({"lat": [60.0], "lon": 25.0, "snow_cover": 0})
CROWD = {"background": 1, "observation": 1.5, "correlated": {"citizens": {"share": 0.8, "length_km": 60}}}


@pytest.mark.parametrize(
    ("depth", "change", "expected"),
    [(0.5, 0.2, 0.2), (0.5, -0.2, -0.2), (0.1, -0.2, -0.1), (0.01, 0.2, 0.04), (0, 0.2, 0)],
)
def test_a_shift_fades_with_the_amount(depth, change, expected):
    assert VARIABLES["snow_depth"].shift(np.array(depth), np.array(change)) == approx(expected)
    assert VARIABLES["t2m"].shift(np.array(depth), np.array(change)) == change


@pytest.mark.parametrize("name", ["snow_cover", "superob", "related_1"])
def test_a_source_with_the_name_of_a_kind_is_checked(name):
    result = oi_surface.analyse(background(snow_depth=0.2), stations([0.2, 45, 0.2], source=name), SNOW)
    assert reasons(result) == ["", "gross", ""]
    assert (result.summary["checked"], result.summary["pseudo_observations"]) == (2, 0)


def test_the_kinds_of_an_earlier_format_are_read_from_its_sources():
    table = pd.DataFrame({"source": ["synop", "snow_cover", "superob", "related_2", "related_"]})
    assert list(kinds(table)) == [Kind.STATION, Kind.PSEUDO, Kind.SUPER, Kind.RELATED, Kind.STATION]


@pytest.mark.parametrize("selection", [{}, {"superob_km": 3}])
def test_a_crowd_keeps_its_common_error_when_it_is_merged_and_when_it_is_related(selection):
    # Ten stations in one place act as one with the variance σo² (share + (1 − share) / 10).
    expected = 2 / (1 + 1.5**2 * (0.8 + 0.2 / 10))
    t2m = analyse(background(), stations([272] * 10, source="citizens"), errors=CROWD, selection=selection)
    assert at(t2m) == approx(expected, abs=1e-4)
    assert set(t2m.feedback["true_source"]) == {"citizens"}
    rh2m = oi_surface.analyse(background(rh2m=0.7), stations([]), HUMIDITY, related=t2m)
    assert at(rh2m, "rh2m_increment") == approx(-0.5 * 0.1 * expected, abs=1e-5)


def test_a_related_departure_is_taken_less_its_offset():
    t2m = analyse(background(), stations(273)).feedback.assign(bias=2.0)
    rh2m = oi_surface.analyse(background(rh2m=0.7), stations([]), HUMIDITY, related=t2m)
    assert at(rh2m, "rh2m_increment") == approx(-0.5 * 0.1 * (3 - 2) / (1 + 1), abs=1e-6)


def test_where_errors_grow_a_pseudo_observation_has_twice_a_stations_error():
    errors = {"background": 0.2, "observation": 0.1, "growth": 0.5}
    result = oi_surface.analyse(
        background(snow_depth=0.2), stations([]), SNOW | {"errors": errors}, snow_cover=BARE
    )
    assert result.feedback["error"].item() == approx(2 * 0.1 * (0.2 + 0.05) ** 0.5)
    assert at(result, "snow_depth") == approx(0.1)  # σo equals σb


@pytest.mark.parametrize("config", [{"variable": "t2m", "adaptive": True}, {"variable": "snow_depth"}, SNOW])
def test_the_recorded_config_repeats_what_was_left_to_the_defaults(config, caplog):
    random, name = np.random.default_rng(0), config["variable"]
    level, size = {"t2m": (270, 1.5), "snow_depth": (0.02, 0.02)}[name]
    grid = background(**{name: level}, altitude=None, land_fraction=None)
    observed = stations(
        abs(random.normal(level, size, 30)), random.uniform(59, 61, 30), random.uniform(22, 28, 30)
    )
    first = oi_surface.analyse(grid, observed, config)
    again = oi_surface.analyse(grid, observed, json.loads(first.analysis.attrs["config"]))
    assert again.analysis.identical(first.analysis)
    assert "has no effect" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"snow": {"cover": {"thin_km": 5}}}, "snow.cover.thin_km"),
        ({"snow": {"cover": {"max_altitude_m": 100}}}, "snow.cover.max_altitude_m"),
        ({"snow": {"cover": {}, "glacier_depth_m": 0.1}}, "snow.glacier_depth_m"),
        ({"selection": {"window_minutes": 300}}, "selection.window_minutes"),
        ({"background": {"lag": "6h"}}, "background.lag"),
        ({"selection": {"window_minutes": 60}}, None),
        ({"snow": {"cover": {"depth": 0.2}}}, None),
    ],
)
def test_verify_repeats_the_cycle_or_names_the_key(keys, named, caplog):
    config, cover = SNOW | {"snow": {"cover": {}}, "qc": UNCHECKED}, BARE.assign(snow_cover=1)
    observed = stations(
        [0.05, 0.02, 0.04], lat=[60.2, 60.4, 59.7], time=TIME + pd.to_timedelta([0, 0, 90], "min")
    )
    first = oi_surface.analyse(background(snow_depth=0.0), observed, config, snow_cover=cover)
    scores = oi_surface.verify(first, config | keys)["all"]["overall"]
    if named:
        assert f"`{named}` differs" in caplog.text
    else:
        cycle = oi_surface.analyse(background(snow_depth=0.0), observed, config | keys, snow_cover=cover)
        assert scores["leave_one_out"]["rmse"] == approx(cycle.summary["all_leave_one_out_rmse"])
        assert "differs" not in caplog.text


def test_verify_takes_each_cycle_with_the_members_that_it_had():
    config, results = {"variable": "t2m", "ensemble": {}}, []
    for day, count in enumerate((4, 3)):
        time = TIME + pd.Timedelta(days=day)
        members = [
            background(time=time, t2m=lambda lat, lon, k=k: 270 + np.sin(k * lat + lon)) for k in range(count)
        ]
        observed = stations([271, 269, 272], lat=[60, 60.3, 60.7])
        results.append(oi_surface.analyse(background(time=time), observed, config, ensemble=members))
    scores = oi_surface.verify(results, config)["all"]["by_time"].values()
    expected = [result.summary["all_leave_one_out_rmse"] for result in results]
    assert [one["leave_one_out"]["rmse"] for one in scores] == approx(expected)


@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("solver.max_observations", {"solver": {"max_observations": 5}}),
        ("qc.reprieve", {"qc": {"oi": None, "reprieve": False}}),
        ("errors.growth_offset", {"errors": {"background": 0.1, "growth_offset": 0.2}}),
        ("errors.observation", {"errors": {"observation": 0.2}, "observations": [{"error": 0.1}]}),
        ("selection.superob_km", {"selection": {"thin_km": 10, "superob_km": 5}}),
        ("correlation.land_sea", {"correlation": {"land_sea": 0.5}}),
    ],
)
def test_a_key_that_changes_nothing_gets_a_warning(key, keys, caplog):
    oi_surface.analyse(background(snow_depth=0.2), stations(0.3), SNOW | keys)
    assert f"`{key}` has no effect, since" in caplog.text
