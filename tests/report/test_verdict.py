import netCDF4
import numpy as np
import pytest

from oi_surface.report.contents import gather
from oi_surface.report.verdict import Level, judge


def faults(suite):
    return {finding.topic: finding.level for finding in judge(gather(suite.config())) if finding.level}


def test_a_good_cycle_has_no_fault(suite):
    assert faults(suite.analyse()) == {}


@pytest.mark.parametrize(("bad", "level"), [(4, None), (5, Level.DOUBTFUL), (11, Level.UNSOUND)])
def test_rejections_count_above_a_tenth_and_a_quarter(suite, bad, level):
    suite.stations.loc[: bad - 1, "value"] = 400
    assert faults(suite.analyse()).get("Rejections") == level


def test_a_background_that_is_too_cold_everywhere(suite):
    suite.stations["value"] = 275  # 5 K is 2.65 times √(1.6² + 1²), yet passes every station's checks
    assert faults(suite.analyse()) == {"Departures": Level.UNSOUND, "Bias": Level.UNSOUND}


def test_neighbours_that_contradict_each_other(suite):
    suite.stations["lat"], suite.stations["lon"] = np.repeat(
        [suite.stations["lat"][::2], suite.stations["lon"][::2]], 2, 1
    )
    suite.stations["lat"] += np.tile([0, 0.02], 20)
    suite.stations["value"] = np.tile([268.5, 271.5], 20)
    assert faults(suite.analyse()).get("Skill")


@pytest.mark.parametrize(
    ("count", "least", "level"), [(0, 0, Level.UNSOUND), (3, 0, Level.DOUBTFUL), (20, 30, Level.UNSOUND)]
)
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
    suite.stations["value"] -= 1
    assert faults(suite.write()) == {"Inputs": Level.DOUBTFUL}
