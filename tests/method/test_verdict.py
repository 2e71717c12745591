"""Each limit of the verdict from both sides. The errors are the defaults, so σ = √(1.6² + 1²) = 1.887 K."""

import numpy as np
import pandas as pd
import pytest

import oi_surface
from oi_surface.method.verdict.findings import Finding, Level, Verdict
from oi_surface.method.verdict.fit import judge_fit
from oi_surface.method.verdict.rows import Misfits
from oi_surface.method.verdict.wording import Wording
from oi_surface.variables import VARIABLES
from tests import cases

SIGMA = np.hypot(1.6, 1)
LAT, LON = (axis.ravel() for axis in np.meshgrid(np.linspace(58.5, 61.5, 5), np.linspace(21, 29, 8)))
CHESSBOARD = (-1) ** np.add.outer(range(8), range(5)).ravel()
NORDIC = {"lat": np.linspace(55, 71, 33), "lon": np.linspace(5, 31, 27)}


def analyse(stations, background=None, memory=None, **settings):
    background = cases.background() if background is None else background
    return oi_surface.analyse(background, stations, {"variable": "t2m", **settings}, memory=memory)


def faults(result):
    return {one["name"]: one["level"] for one in result.verdict["findings"] if one["level"] != "sound"}


def message(result, name):
    return next(one["message"] for one in result.verdict["findings"] if one["name"] == name)


def warnings(caplog):
    return [
        text for text in caplog.messages if "at every point" not in text
    ]  # the background is flat on purpose


def network(count=400, seed=0):
    """Random stations over the Nordic grid, of which every third is of the source `roads`."""
    random = np.random.default_rng(seed)
    lat, lon = random.uniform([55, 5], [71, 31], (count, 2)).T
    source = np.where(np.arange(count) % 3, "synop", "roads")
    return cases.stations(270 + 2 * np.sin(lat) + random.normal(0, 0.5, count), lat, lon, source=source)


def nordic(stations, days=0, **arguments):
    return analyse(
        stations, cases.background(**NORDIC, time=cases.TIME + pd.Timedelta(days=days)), **arguments
    )


@pytest.fixture(scope="module")
def memory():
    first = oi_surface.analyse(cases.background(**NORDIC), network(), {"variable": "t2m", "memory": {}})
    return nordic(network(), days=1, memory=first.memory).memory


def test_a_good_cycle_is_sound_and_silent(caplog):
    result = analyse(cases.stations(271.2, LAT, LON))
    assert result.verdict == result.summary["verdict"]
    assert (result.verdict["level"], warnings(caplog)) == ("sound", [])
    assert {tuple(one) for one in result.verdict["findings"]} == {("name", "level", "message")}


@pytest.mark.parametrize(("bad", "level"), [(6, None), (7, "doubtful"), (12, "doubtful"), (13, "unsound")])
def test_rejections_beyond_two_count_above_a_tenth_and_a_quarter(bad, level):
    stations = cases.stations(np.where(np.arange(40) < bad, 400, 271.2), LAT, LON)
    assert faults(analyse(stations)).get("Rejections") == level


@pytest.mark.parametrize(
    ("sigmas", "expected"),
    [
        (0.25, {"Departures": "doubtful"}),
        (0.35, {}),
        (1.9, {}),
        (2.1, {"Bias": "doubtful"}),
        (2.6, {"Bias": "unsound", "Departures": "doubtful"}),
        (3.6, {"Bias": "unsound", "Departures": "unsound"}),
    ],
)
def test_a_background_that_is_too_cold_everywhere(sigmas, expected, caplog):
    result = analyse(cases.stations(270 + sigmas * SIGMA, LAT, LON))
    assert faults(result) == expected
    assert f"{sigmas:.2f} times" in message(result, "Departures")
    assert len(warnings(caplog)) == len(expected)
    assert ("far smaller" in caplog.text, "far larger" in caplog.text) == (sigmas < 0.3, sigmas > 2.5)


@pytest.mark.parametrize(("sigmas", "level"), [(2.8, None), (3.2, "doubtful")])
def test_adaptive_errors_do_not_excuse_a_wrong_background(sigmas, level):
    values = 270 + sigmas * SIGMA + np.random.default_rng(0).normal(0, 0.3, 40)
    found = faults(analyse(cases.stations(values, LAT, LON), adaptive=True))
    assert (found.get("Departures"), found["Bias"]) == (level, "unsound")


def test_one_broken_sensor_neither_spoils_the_verdict_nor_hides_small_departures():
    assert faults(analyse(cases.stations(np.append(330, np.full(39, 271.2)), LAT, LON))) == {}
    small = cases.stations(np.append(290, np.full(39, 270.47)), LAT, LON)
    assert faults(analyse(small)) == {"Departures": "doubtful"}


@pytest.mark.parametrize(("length_km", "level"), [(20, None), (35, "doubtful"), (70, "unsound")])
def test_neighbours_that_contradict_each_other(length_km, level):
    stations = cases.stations(270 + 1.5 * CHESSBOARD, LAT, LON)
    result = analyse(stations, correlation={"length_km": length_km})
    ratio = result.summary["all_leave_one_out_rmse"] / 1.5
    assert level == ("unsound" if ratio > 1.5 else "doubtful" if ratio > 1.05 else None)
    assert faults(result).get("Skill") == level


@pytest.mark.parametrize(("adaptive", "level"), [(False, Level.UNSOUND), (True, Level.DOUBTFUL)])
def test_without_a_usual_size_a_loss_of_skill_is_at_most_doubtful(adaptive, level):
    result = analyse(cases.stations(270 + 1.5 * CHESSBOARD, LAT, LON), correlation={"length_km": 70})
    rows = Misfits.of(result.feedback)
    assert judge_fit(rows, Wording(VARIABLES["t2m"], 1), adaptive, usual=None)[-1].level == level


def test_a_loss_of_skill_that_may_be_chance_is_no_fault():
    results = [
        analyse(cases.stations(np.random.default_rng(seed).normal(270, 1.5, 12), LAT[:12], LON[:12]))
        for seed in range(6)
    ]
    assert (
        max(one.summary["all_leave_one_out_rmse"] / one.summary["all_background_rmse"] for one in results)
        > 1.1
    )
    assert ["Skill" in faults(one) for one in results] == [False] * 6


@pytest.mark.parametrize(("sigmas", "level"), [(9, None), (11, "doubtful"), (26, "unsound")])
def test_a_huge_increment(sigmas, level):
    # With equal errors, one observation gives half of its departure.
    stations, errors = (
        cases.stations(270 + 2 * sigmas * np.hypot(0.5, 0.5)),
        {"background": 0.5, "observation": 0.5},
    )
    assert faults(analyse(stations, errors=errors, qc=cases.UNCHECKED)).get("Field") == level


def test_one_shower_on_a_dry_day_is_at_most_doubtful():
    drizzle = np.random.default_rng(0).uniform(0.001, 0.002, 40)
    grid = cases.background(t2m=None, rain=0.0015)
    grid["rain"].attrs["units"] = "mm"
    settings = {"variable": {"name": "rain", "units": "mm", "bounds": [0, None]}, "adaptive": True}
    result = analyse(
        cases.stations(np.append(5, drizzle[1:]), LAT, LON), grid, qc=cases.UNCHECKED, **settings
    )
    sigma = np.hypot(result.feedback["error"], result.feedback["background_error"]).max()
    assert result.analysis["rain_increment"].max() > 25 * sigma
    assert faults(result)["Field"] == "doubtful"


@pytest.mark.parametrize(("rejected", "level"), [(1, None), (4, "doubtful")])
def test_in_the_mountains_one_rejection_is_not_blamed_on_a_missing_altitude(rejected, level):
    stations = network()
    summits = stations.index[::10]
    stations["elevation"] = np.where(stations.index.isin(summits), 1000.0, 0.0)
    stations.loc[summits[:rejected], "value"] -= 20
    grid = cases.background(np.linspace(54, 72, 19), np.linspace(4, 32, 15), altitude=None)
    assert faults(oi_surface.analyse(grid, stations, {"variable": "t2m"})).get("Altitude") == level


@pytest.mark.parametrize(("height", "level"), [(250, None), (350, "doubtful")])
def test_a_summit_rejected_for_want_of_an_altitude(height, level):
    summit = np.arange(40) == 22
    stations = cases.stations(np.where(summit, 257, 271.2), LAT, LON, elevation=height * summit)
    assert faults(analyse(stations, cases.background(altitude=None))).get("Altitude") == level
    assert faults(analyse(stations)) == {}


@pytest.mark.parametrize(("count", "level"), [(3, "doubtful"), (13, "unsound")])
@pytest.mark.parametrize(("value", "hint"), [(300, "the units or the time"), (2712, "such as 2712 K")])
def test_a_source_in_the_wrong_unit_is_named_once(caplog, count, level, value, hint):
    wrong = np.arange(40) < count
    result = analyse(
        cases.stations(np.where(wrong, value, 271.2), LAT, LON, source=np.where(wrong, "ships", "synop"))
    )
    assert faults(result) == {"Source": level}
    assert [hint in text and "ships" in text for text in warnings(caplog)] == [True]


def test_a_day_without_snow_and_a_thin_first_snow_are_sound():
    for depth in (0.0, 0.05):
        stations, bare = cases.stations(depth, LAT, LON), cases.background(t2m=None, snow_depth=0.0)
        assert faults(analyse(stations, bare, variable="snow_depth")) == {}


def test_no_observation_is_unsound_and_says_why(caplog):
    result = analyse(cases.stations(271.2, time=cases.TIME - pd.Timedelta("1D")))
    assert faults(result) == {"Observations": "unsound"}
    assert ["outside the time window" in text for text in warnings(caplog)] == [True]


@pytest.mark.parametrize("count", [8, 15, 40])
def test_a_sparse_network_raises_no_alarm(count):
    assert ["Network" in faults(nordic(network(count, seed))) for seed in range(5)] == [False] * 5


@pytest.mark.parametrize(("north", "level"), [(66, None), (61, "doubtful")])
def test_without_a_memory_a_large_part_of_the_land_needs_stations(north, level):
    stations = network().query(f"lat < {north}")
    result = nordic(stations)
    assert faults(result).get("Network") == level
    assert not level or "to 71.0°N" in message(result, "Network")
    sea = cases.background(**NORDIC, land_fraction=lambda lat, lon: (lat < 62) + 0 * lon)
    assert faults(analyse(stations, sea)) == {}


def test_a_handful_of_stations_covers_a_small_grid_and_not_a_large_one():
    stations = cases.stations([271.0, 271.2, 270.8], [59, 60, 61], 25)
    assert faults(analyse(stations)) == {}
    assert faults(nordic(stations)) == {"Network": "doubtful"}


@pytest.mark.parametrize(("share", "level"), [(0.25, None), (0.35, "doubtful"), (0.65, "unsound")])
def test_with_a_memory_the_number_of_stations_is_known(memory, share, level):
    result = nordic(network()[int(400 * share) :], days=2, memory=memory)
    assert faults(result).get("Network") == level
    assert f"{400 * share:.0f} are silent: A0, A1, " in message(result, "Network")


@pytest.mark.parametrize(("north", "level"), [(70.5, None), (69, "doubtful"), (62, "unsound")])
def test_with_a_memory_a_silent_region_is_named(memory, north, level):
    stations = network()
    result = nordic(stations.query(f"lat < {north}"), days=2, memory=memory)
    assert faults(result).get("Network") == level
    assert not level or f"from {north}." in message(result, "Network")
    silent = Verdict.stored(result.analysis.attrs).silent
    assert set(silent["station"]) == set(stations.query(f"lat >= {north}")["station"])


def test_a_hole_with_a_tenth_of_the_stations_is_named(memory):
    stations = network()
    km = np.hypot(stations["lat"] - 63, (stations["lon"] - stations["lon"].mean()) / 2)
    result = nordic(stations[km > km.quantile(0.1)], days=2, memory=memory)
    assert faults(result) == {"Network": "doubtful"}
    assert "no station is left" in message(result, "Network")


def test_new_stations_make_up_for_silent_ones(memory):
    others = network(seed=1).assign(station=lambda table: "new" + table["station"])
    assert faults(nordic(others, days=2, memory=memory)) == {}


def test_with_a_memory_a_source_that_is_silent_or_jumps_is_named(memory):
    stations = network()
    silent = nordic(stations.query("source == 'synop'"), days=2, memory=memory)
    assert "roads gave no observation on the grid, and usually has 134 stations" in message(silent, "Source")
    stations["value"] += 4 * (stations["source"] == "roads")
    jumped = nordic(stations, days=2, memory=memory)
    assert faults(jumped) == {"Source": "doubtful"}
    size = message(jumped, "Source").split("jumped together, to ")[1].split()[0]
    assert float(size) == pytest.approx(4, abs=0.3)


def test_a_source_is_missed_only_at_the_hours_at_which_it_reports():
    config, known, levels = {"variable": "t2m", "memory": {}}, None, []
    for hours in range(0, 72, 12):  # the roads report in the evening, but not on the third day
        stations = network(90) if hours in (12, 36) else network(90).query("source != 'roads'")
        grid = cases.background(**NORDIC, time=cases.TIME + pd.Timedelta(hours=hours))
        result = oi_surface.analyse(grid, stations, config, memory=known)
        known, levels = result.memory, [*levels, faults(result).get("Source")]
    assert levels == [None] * 5 + ["doubtful"]


@pytest.mark.parametrize(("offset", "level"), [(1.5, None), (4, "doubtful")])
@pytest.mark.parametrize("has_background", [True, False])
def test_without_a_memory_a_source_that_reads_apart_is_named(offset, level, has_background):
    stations = network(150).eval("value = 270 + (value - 270) / 2")
    stations["value"] += offset * (stations["source"] == "roads")
    result = nordic(stations) if has_background else oi_surface.analyse(None, stations, {"variable": "t2m"})
    assert faults(result).get("Source") == level
    assert not level or "roads reads +" in message(result, "Source")


def test_the_order_of_the_rows_changes_no_word(memory):
    stations = network().query("lat < 61")
    for known in (memory, None):
        assert nordic(stations, 2, memory=known).verdict == nordic(stations[::-1], 2, memory=known).verdict


def test_the_worst_finding_decides_and_survives_the_file():
    verdict = Verdict([Finding("A", Level.SOUND, "Fine.", judged=False), Finding("B", Level.UNSOUND, "Bad.")])
    assert verdict.level == Level.UNSOUND
    assert Verdict.stored(verdict.attributes()).findings == verdict.findings
