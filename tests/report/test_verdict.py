import netCDF4
import numpy as np
import pytest

from oi_surface.config import parse_config
from oi_surface.method.verdict.findings import Level
from oi_surface.report.contents import gather
from tests import cases


def faults(suite):
    return {
        finding.name: finding.level for finding in gather(suite.config()).verdict.findings if finding.level
    }


def test_a_good_cycle_has_no_fault(suite):
    assert faults(suite.analyse()) == {}


@pytest.mark.parametrize(("bad", "level"), [(4, None), (5, Level.DOUBTFUL), (11, Level.UNSOUND)])
def test_rejections_count_above_a_tenth_and_a_quarter(suite, bad, level):
    suite.stations.loc[: bad - 1, "value"] = 400
    assert faults(suite.analyse()).get("Rejections") == level


def test_a_background_that_is_too_cold_everywhere(suite):
    suite.stations["value"] = 275  # 5 K is 2.65 times √(1.6² + 1²), yet passes every station's checks
    assert faults(suite.analyse()) == {"Departures": Level.DOUBTFUL, "Bias": Level.UNSOUND}


def test_neighbours_that_contradict_each_other(suite):
    suite.stations["lat"], suite.stations["lon"] = np.repeat(
        [suite.stations["lat"][::2], suite.stations["lon"][::2]], 2, 1
    )
    suite.stations["lat"] += np.tile([0, 0.02], 20)
    suite.stations["value"] = np.tile([268.5, 271.5], 20)
    assert faults(suite.analyse()).get("Skill")


@pytest.mark.parametrize(("count", "least", "level"), [(0, 0, Level.UNSOUND), (20, 30, Level.UNSOUND)])
def test_too_few_observations(suite, count, least, level):
    suite.stations = suite.stations[:count]
    assert faults(suite.write(qc={"min_observations": least})) == {"Observations": level}


def test_a_source_that_is_silent_or_wrong(suite):
    sources = ["stations.csv", {"path": "ships.csv", "units": "K", "optional": True}]
    assert faults(suite.analyse(observations=sources)) == {"Source": Level.DOUBTFUL}
    ships = suite.stations[:10].assign(station=list("abcdefghij"), value=300, lat=lambda s: s["lat"] + 0.1)
    ships.to_csv(suite.folder / "ships.csv", index=False)
    assert faults(suite.analyse(observations=sources))["Source"] == Level.UNSOUND


@pytest.mark.parametrize("value", [np.nan, 400])
def test_a_damaged_analysis(suite, value):
    with netCDF4.Dataset(suite.analyse().folder / "out/analysis.nc", "a") as file:
        file["t2m"][0, 3, 3] = value
    assert faults(suite)["Field"] == Level.UNSOUND


def test_a_background_replaced_after_the_analysis(suite):
    suite.analyse().background["t2m"] += 1
    assert faults(suite.write()) == {"Inputs": Level.DOUBTFUL}


def test_without_feedback_changed_observations_are_noticed(suite):
    suite.settings["output"].pop("feedback")
    assert faults(suite.analyse()) == {}
    suite.stations["value"] += 0.15
    assert faults(suite.write()) == {"Inputs": Level.DOUBTFUL}


def findings(suite):
    return {finding.name: finding for finding in gather(suite.config()).verdict.findings}


def test_departures_far_smaller_than_assumed_are_not_hidden_by_a_gross_error(suite):
    suite.stations["value"] = np.append(290, np.full(39, 270.47))  # a quarter of √(1.6² + 1²)
    assert faults(suite.analyse()) == {"Departures": Level.DOUBTFUL}
    assert "0.25 times" in findings(suite)["Departures"].message


def test_one_broken_sensor_does_not_spoil_the_verdict(suite):
    suite.stations.loc[0, "value"] = 300
    assert faults(suite.analyse()) == {}


def test_leave_one_out_that_is_only_a_little_worse_gets_no_tick(suite):
    suite.stations["value"] = 270 + 1.5 * (-1) ** np.add.outer(range(8), range(5)).ravel()  # a chessboard
    feedback = gather(suite.analyse(correlation={"length_km": 26}).config()).feedback
    assert 1 < np.sqrt(np.mean((feedback["value"] - feedback["leave_one_out"]) ** 2)) / 1.5 < 1.1
    assert faults(suite) == {"Skill": Level.DOUBTFUL}


def test_summits_rejected_for_want_of_an_altitude(suite):
    suite.stations["elevation"], suite.stations.loc[22, "value"] = 0.0, 257  # 2 km at 6.5 K/km
    suite.background, suite.stations.loc[22, "elevation"] = cases.background(altitude=None), 2000
    assert faults(suite.analyse())["Altitude"] == Level.DOUBTFUL
    suite.background = cases.background()
    assert faults(suite.analyse()) == {}


def test_adaptive_errors_do_not_excuse_a_wrong_background(suite):
    suite.stations["value"] = 276 + np.random.default_rng(0).normal(0, 0.5, 40)
    assert faults(suite.analyse(adaptive=True)) == {"Departures": Level.DOUBTFUL, "Bias": Level.UNSOUND}


def test_a_day_without_snow_is_sound(suite):
    suite.background, suite.stations["value"] = cases.background(t2m=None, snow_depth=0.0), 0.0
    source = {"path": "stations.csv", "units": "m"}
    assert faults(suite.analyse(variable="snow_depth", observations=source)) == {}


def test_a_real_background_without_an_altitude_is_doubtful(real_data):
    paths = {"background": "background.nc", "observations": "observations.csv", "output": "none.nc"}
    settings = {key: str(real_data / "ifs-europe" / name) for key, name in paths.items()}
    findings = gather(parse_config({"variable": "t2m", **settings}), fresh=True).verdict.findings
    assert ("Altitude", Level.DOUBTFUL) in [(one.name, one.level) for one in findings]
