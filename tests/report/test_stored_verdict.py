"""The page gives the verdict that the cycle gave, and adds what has happened to its files since."""

import json

import netCDF4
import numpy as np
import pytest

from oi_surface.config import parse_config
from oi_surface.cycle.files import run_cycle
from oi_surface.method.verdict.findings import Level
from oi_surface.report.contents import gather


def faults(suite):
    return {one.name: one.level for one in gather(suite.config()).verdict.findings if one.level}


@pytest.mark.parametrize("stored", [True, False], ids=["format 3", "format 2"])
def test_the_summary_the_warnings_and_the_page_say_the_same(suite, caplog, stored):
    suite.stations.loc[:7, "value"] = 400
    run_cycle(suite.write(output=suite.settings["output"] | {"summary": "summary.json"}).config())
    verdict = json.loads((suite.folder / "summary.json").read_text())["verdict"]
    message = "The checks rejected 8 of 40 (20.0%)."
    assert verdict["level"] == "doubtful"
    assert verdict["findings"][0] == {"name": "Rejections", "level": "doubtful", "message": message}
    assert caplog.messages[-1] == "the checks rejected 8 of 40 (20.0%). [t2m, Rejections: doubtful]"
    if not stored:
        with netCDF4.Dataset(suite.folder / "out/analysis.nc", "a") as file:
            file.delncattr("verdict")
    assert gather(suite.config()).verdict.summary() == verdict
    assert suite.report().count(message) == suite.report("--fresh").count(message[1:]) == 1


@pytest.mark.parametrize(("count", "least"), [(0, 0), (20, 30)])
def test_a_preview_shows_too_few_observations(suite, count, least):
    suite.stations = suite.stations[:count]
    assert faults(suite.write(qc={"min_observations": least}))["Observations"] == Level.UNSOUND


def test_a_configured_source_with_no_file(suite):
    ships = {"path": "ships_{time:%Y%m%d}_{time:%H}.csv", "units": "K", "optional": True}
    assert faults(suite.analyse(observations=["stations.csv", ships])) == {"Source": Level.DOUBTFUL}
    page = suite.report()
    assert "The source ships_*.csv gave no observation" in page
    assert "{time" not in page


@pytest.mark.parametrize("value", [np.nan, 400])
def test_a_damaged_analysis(suite, value):
    with netCDF4.Dataset(suite.analyse().folder / "out/analysis.nc", "a") as file:
        file["t2m"][0, 3, 3] = value
    assert faults(suite)["Field"] == Level.UNSOUND


def test_a_background_replaced_after_the_analysis(suite):
    suite.analyse().background["t2m"] += 1
    assert faults(suite.write()) == {"Inputs": Level.DOUBTFUL}


def test_a_fallback_is_doubtful_and_its_own_file_is_shown(suite):
    suite.analyse(background={"path": "late.nc", "fallback": ["background.nc"]})
    cycle = gather(suite.config())
    assert (faults(suite), cycle.fields.error is None) == ({"Background": Level.DOUBTFUL}, False)


def test_without_feedback_changed_observations_are_noticed(suite):
    suite.settings["output"].pop("feedback")
    assert faults(suite.analyse()) == {}
    suite.stations["value"] += 0.15
    assert faults(suite.write()) == {"Inputs": Level.DOUBTFUL}


def test_a_real_background_without_an_altitude_is_doubtful(real_data):
    paths = {"background": "background.nc", "observations": "observations.csv", "output": "none.nc"}
    settings = {key: str(real_data / "ifs-europe" / name) for key, name in paths.items()}
    findings = gather(parse_config({"variable": "t2m", **settings}), fresh=True).verdict.findings
    assert ("Altitude", Level.DOUBTFUL) in [(one.name, one.level) for one in findings]
