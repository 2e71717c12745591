"""The released options, exit codes and Python names remain."""

import inspect
import json
import re
from datetime import datetime
from operator import attrgetter

import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import oi_surface
from oi_surface.config import load_config
from oi_surface.config.schema import SourceConfig
from oi_surface.io.observations import read_source
from oi_surface.variables import VARIABLES
from tests.released.suite import (
    FORMAT_2,
    RELEASED,
    TIME,
    assert_same_fields,
    leaves,
    read_feedback,
    read_json,
)

OPTIONS = read_json(RELEASED / "options.json")
OPTIONS_2 = read_json(FORMAT_2 / "options.json")
INTERFACE = read_json(FORMAT_2 / "interface.json")
EXIT_CODES = {"OIError": 1, "ConfigError": 2, "InputError": 3, "TooFewObservationsError": 4, "OutputError": 5}


@pytest.mark.parametrize("command", OPTIONS)
def test_every_option_remains_and_takes_a_value_if_it_did(run, command):
    found = re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", run(f"{command} -h").stdout, re.MULTILINE)
    for released in (OPTIONS, OPTIONS_2):
        assert {option: bool(value) for option, value in found}.items() >= released[command].items()


def test_every_config_key_remains_with_its_value(tmp_path):
    (tmp_path / "every_key.yaml").write_text(json.dumps(INTERFACE["config"]))
    resolved = leaves(load_config(tmp_path / "every_key.yaml").resolved())
    assert {key: resolved.get(key, "absent") for key in leaves(INTERFACE["config"])} == leaves(
        INTERFACE["config"]
    )


@pytest.mark.parametrize("name", INTERFACE["parameters"])
def test_every_parameter_remains_in_its_place_and_no_new_one_is_required(name):
    signature, released = inspect.signature(attrgetter(name)(oi_surface)), INTERFACE["parameters"][name]
    positional = [key for key, kind in released.items() if kind == "POSITIONAL_OR_KEYWORD"]
    keywords = {key: key for key, kind in released.items() if kind in ("KEYWORD_ONLY", "VAR_KEYWORD")}
    assert signature.bind_partial(*positional).arguments == {key: key for key in positional}
    assert signature.bind(**{key: key for key in positional}, **keywords)


@pytest.mark.parametrize(
    ("options", "exit_code"),
    [
        ("--no-such-option", 2),
        ("--set correlation.no_such_key=1", 2),
        ("--background absent.nc", 3),
        ("--observations absent.csv", 3),
        ("--set qc.min_observations=1000", 4),
        ("--output soda.dat/analysis.nc", 5),  # A file stands where the folder should be.
    ],
)
def test_a_failure_keeps_its_exit_code(suite, run, options, exit_code):
    assert run(f"--config t2m.yaml --time {TIME} {options}", exit_code).stderr


def test_the_public_names_remain():
    assert set(oi_surface.__all__) >= {"analyse", "Result", *EXIT_CODES, *INTERFACE["names"]}
    for name, exit_code in EXIT_CODES.items():
        error = getattr(oi_surface, name)("message")
        assert isinstance(error, oi_surface.OIError)
        assert (error.exit_code, str(error)) == (exit_code, "message")


@pytest.mark.parametrize(
    ("function", "required", "optional"),
    [
        (oi_surface.analyse, "background observations config", "ensemble snow_cover threads"),
        (oi_surface.Result, "analysis feedback summary", ""),
        (read_source, "source variable time", ""),
        (load_config, "path", "settings time background observations output needs_paths"),
    ],
    ids=["analyse", "Result", "read_source", "load_config"],
)
def test_a_released_call_fits_the_signature(function, required, optional):
    names, signature = required.split(), inspect.signature(function)
    by_position = signature.bind(*names).arguments
    assert by_position == {name: name for name in names}
    assert signature.bind(**by_position, **dict.fromkeys(optional.split()))


def test_a_result_can_be_built_from_its_three_parts():
    analysis, feedback, summary = xr.Dataset(), pd.DataFrame(), {}
    result = oi_surface.Result(analysis, feedback, summary)
    assert result.analysis is analysis
    assert result.feedback is feedback
    assert result.summary is summary


@pytest.mark.parametrize(
    ("name", "config", "files"),
    [
        ("ensemble", {"variable": "t2m", "ensemble": {"weight": 0.4}}, {"ensemble": "members.nc"}),
        (
            "snow",
            {
                "variable": "snow_depth",
                "errors": {"background": 0.05, "observation": 0.02},
                "snow": {"cover": {"snow": [4], "bare": [2]}},
            },
            {"snow_cover": "snow_cover.nc"},
        ),
    ],
)
def test_analyse_gives_the_released_outputs(name, config, files):
    inputs, released = RELEASED / "inputs", RELEASED / f"out/{name}_{TIME}"
    result = oi_surface.analyse(
        xr.load_dataset(inputs / "forecast.nc"),
        pd.read_csv(inputs / "observations.csv", dtype={"station": str}),
        {**config, "time": "2026-01-15T00:00Z", "output": {"error": True}},
        threads=1,
        **{keyword: xr.load_dataset(inputs / file) for keyword, file in files.items()},
    )
    assert isinstance(result, oi_surface.Result)
    assert_same_fields(result.analysis, xr.load_dataset(f"{released}.nc"))
    feedback = read_feedback(f"{released}.csv")
    assert list(result.feedback)[: feedback.shape[1]] == list(feedback)
    assert list(result.feedback["used"]) == list(feedback["used"])
    assert result.summary.keys() >= read_json(f"{released}.json").keys()


def test_read_source_reads_a_source_built_by_hand():
    path = RELEASED / "inputs/observations.csv"
    table = read_source(SourceConfig(path=str(path)), VARIABLES["snow_depth"], None)
    columns = ["station", "time", "lat", "lon", "elevation", "value", "error", "land_fraction", "revision"]
    assert set(table) >= set(columns)
    written = pd.read_csv(path, dtype={"station": str})
    assert list(table["station"]) == list(written["station"])
    assert list(table["value"]) == approx(list(written["snow_depth_m"]))


def test_read_source_reads_a_source_of_a_loaded_config():
    config = load_config(RELEASED / "t2m.yaml")
    table = read_source(config.observations[1], VARIABLES[config.variable], datetime(2026, 1, 15))
    assert list(table["station"]) == ["02901", "02999"]
    assert list(table["value"]) == approx([273.15 - 5.0, 273.15 - 4.2])  # the SYNOP groups 11050 and 11042
