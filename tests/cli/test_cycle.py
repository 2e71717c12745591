"""One cycle from a shell, on the sample."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oi_surface
from tests.command import copy_sample
from tests.command import run as run_in_a_shell
from tests.released.conftest import run as run_here  # noqa: F401

FEEDBACK = (
    "station,time,lat,lon,elevation,land_fraction,source,value,error,background,analysis,leave_one_out,"
    "gross_flag,background_flag,oi_flag,used,reason"
)
PLANTED = {
    "t2m": {"S011": "background", "S012": "background", "S013": "gross"},
    "rh2m": {"S021": "background", "S022": "gross"},
    "snow": {"S031": "background", "S032": "gross"},
}
T2M = ("--config", "configs/t2m.yaml")


@pytest.fixture
def run(run_here, monkeypatch):  # noqa: F811
    """The command in this process, which spares each test the imports."""

    def run_in(*arguments, cwd):
        monkeypatch.chdir(cwd)
        return run_here(" ".join(map(str, arguments)), exit_code=None)

    return run_in


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = copy_sample(tmp_path_factory.mktemp("sample"))
    outcome = run_in_a_shell(*(f"--config=configs/{name}.yaml" for name in PLANTED), cwd=folder)
    assert outcome.returncode == 0, outcome.stderr
    return folder, outcome


@pytest.mark.parametrize(("name", "variable"), [("t2m", "t2m"), ("rh2m", "rh2m"), ("snow", "snow_depth")])
def test_the_analysis_is_nearer_the_truth_and_rejects_what_was_planted(done, name, variable):
    folder, outcome = done
    truth, first_guess = (
        xr.load_dataset(folder / f"sample_data/{file}.nc") for file in ("truth", "background")
    )
    analysis = xr.load_dataset(folder / f"out/{name}_2026011506.nc")
    land = first_guess["land_fraction"] > 0.5
    before, after = (
        ((data[variable] - truth[variable]).where(land) ** 2).mean() for data in (first_guess, analysis)
    )
    assert np.sqrt(after / before) < 0.6
    np.testing.assert_allclose(
        analysis[variable] - analysis[f"{variable}_increment"], first_guess[variable], atol=1e-4
    )
    assert json.loads(analysis.attrs["config"])["variable"] == variable

    feedback = pd.read_csv(folder / f"out/{name}_2026011506.csv", dtype={"station": str})
    assert ",".join(feedback).startswith(f"{FEEDBACK},variable,cycle,name,")
    rejected = feedback[feedback["used"] == 0].set_index("station")["reason"].to_dict()
    assert rejected == PLANTED[name] | {"S041": "outside", "S051": "duplicate"}
    summary = json.loads((folder / f"out/{name}_2026011506.json").read_text())
    assert (summary["read"], summary["used"]) == (len(feedback), feedback["used"].sum())
    assert f"read {summary['read']}, used {summary['used']}" in outcome.stdout


@pytest.mark.parametrize("name", PLANTED)
def test_the_analysis_passes_the_cf_checker(done, name):
    checker = Path(sys.executable).with_name("compliance-checker")
    path = done[0] / f"out/{name}_2026011506.nc"
    convention = xr.load_dataset(path).attrs["Conventions"].lower().replace("-", ":")
    outcome = subprocess.run([checker, f"--test={convention}", path], capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout


def test_the_command_and_the_function_agree(run, sample):
    outcome = run(
        *T2M, "--observations", "sample_data/observations.csv", "--output", "a.nc", "--quiet", cwd=sample
    )
    assert (outcome.returncode, outcome.stdout, outcome.stderr) == (0, "", "")
    inputs = (
        xr.load_dataset(sample / "sample_data/background.nc"),
        pd.read_csv(sample / "sample_data/observations.csv"),
    )
    result = oi_surface.analyse(*inputs, {"variable": "t2m", "adaptive": True})
    np.testing.assert_allclose(xr.load_dataset(sample / "a.nc")["t2m"], result.analysis["t2m"], atol=1e-4)


def test_the_updated_background_changes_the_snow_alone(run, sample):
    outcome = run(
        "--config", "configs/snow.yaml", "--set", "output.updated_background=../restart.nc", cwd=sample
    )
    assert outcome.returncode == 0, outcome.stderr
    old, new, analysis = (
        xr.load_dataset(sample / name)
        for name in ("sample_data/background.nc", "restart.nc", "out/snow_2026011506.nc")
    )
    xr.testing.assert_identical(old.drop_vars(["snow_depth", "swe"]), new.drop_vars(["snow_depth", "swe"]))
    for name in ("snow_depth", "swe"):
        np.testing.assert_allclose(new[name], analysis[name], rtol=1e-6, atol=1e-9)


def test_a_header_alone_gives_the_background_and_a_warning(run, sample):
    (sample / "empty.csv").write_text("station,lat,lon,t2m\n")
    outcome = run(*T2M, "--observations", "empty.csv", "--quiet", cwd=sample)
    assert outcome.returncode == 0
    assert "warning: no station observation is used" in outcome.stderr
    assert not xr.load_dataset(sample / "out/t2m_2026011506.nc")["t2m_increment"].any()


def test_a_blacklist_may_be_a_file(run, sample):
    (sample / "configs/bad.txt").write_text("# drifting\nS001\n00901\n")
    assert "2 blacklist" in run(*T2M, "--set", "selection.blacklist=bad.txt", cwd=sample).stdout


@pytest.mark.parametrize(
    ("arguments", "exit_code", "message"),
    [
        (["--set", "correlation.lenght_km=5"], 2, "length_km"),
        (["--time", "yesterday"], 2, "not a time"),
        (["--output", "sample_data/background.nc"], 2, "would overwrite the input"),
        (["--set", "output.summary=t2m.yaml"], 2, "would overwrite the input"),
        (["--background", "absent.nc"], 3, "absent.nc"),
        (["--observations", "absent.csv"], 3, "absent.csv"),
        (["--time", "2026011512"], 3, "2026-01-15T06"),
        (["--set", "qc.min_observations=1000"], 4, "min_observations"),
        (["--set", "output.summary=t2m.yaml/s.json"], 5, "cannot write"),
    ],
)
def test_a_failure_has_its_exit_code_and_one_message_and_changes_no_file(
    run, sample, arguments, exit_code, message
):
    (sample / "out").mkdir()
    (sample / "out/t2m_2026011506.nc").write_text("the last analysis")
    before = {path: path.read_bytes() for path in sample.rglob("*") if path.is_file()}
    outcome = run(*T2M, *arguments, "--quiet", cwd=sample)
    assert outcome.returncode == exit_code
    assert message in outcome.stderr
    assert len(outcome.stderr.splitlines()) == 1
    assert {path: path.read_bytes() for path in sample.rglob("*") if path.is_file()} == before


def test_one_config_does_not_overwrite_the_output_of_another(run, sample):
    outcome = run(*T2M, "--config", "configs/rh2m.yaml", "--set", "output=../same.nc", cwd=sample)
    assert outcome.returncode == 2
    assert "t2m" in xr.load_dataset(sample / "same.nc")


def test_a_config_that_fails_does_not_stop_the_others(run, sample):
    assert run("--config", "absent.yaml", *T2M, cwd=sample).returncode == 2
    assert (sample / "out/t2m_2026011506.nc").exists()


@pytest.mark.parametrize(
    "arguments", [["--help"], ["--version"], ["batch", "--help"], [*T2M, "--set", "q=1"]]
)
def test_help_and_a_config_error_import_nothing_heavy(run, sample, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "oi_surface", *arguments]
    lines = subprocess.run(command, cwd=sample, capture_output=True, text=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "click" in imported
    assert not imported & {"numba", "xarray", "numpy", "pandas"}
