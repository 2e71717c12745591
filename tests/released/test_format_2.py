"""What release 0.2.0 wrote still opens whole, can be continued, and has the numbers of today's code."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from pytest import approx

import oi_surface
from tests.released.suite import (
    FEEDBACK,
    FORMAT_2,
    MADE_IN,
    RELEASED,
    TIME,
    assert_same_cycle,
    assert_same_fields,
    leaves,
    read_feedback,
    read_json,
)

FIXED = ["t2m", "rh2m", "snow", "thinned", "ensemble", "correlated", "sites", "own", "tuned"]
BATCH = f"batch --config stored.yaml --start {TIME} --end 2026011618 --step 6h --quiet"

# Where the release was wrong, as docs/migrating.md says: its scores knew something of the left-out station.
CORRECTED = {"rh2m": ["leave_one_out", "leave_one_out_error", "leave_one_out_rmse", "all_leave_one_out_rmse"]}


@pytest.fixture
def suite(tmp_path, monkeypatch):
    """Work in a plain copy of the released files."""
    folder = shutil.copytree(FORMAT_2, tmp_path.resolve() / "suite")
    shutil.copytree(RELEASED / "inputs", folder / "inputs")
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("name", FIXED)
def test_fixed_statistics_give_the_released_outputs(suite, run, name):
    for path in suite.glob(f"out/{name}_{TIME}.*"):
        path.unlink()
    run(f"--config {name}.yaml --time {TIME}")  # rh2m reads the released feedback of t2m
    assert_same_cycle(f"out/{name}_{TIME}", FORMAT_2 / f"out/{name}_{TIME}", CORRECTED.get(name, ()))


@pytest.mark.parametrize("name", ["correlated", "sites"])
def test_the_recorded_config_gives_the_released_analysis(suite, run, name):
    released = xr.load_dataset(analysis := suite / f"out/{name}_{TIME}.nc")
    (suite / "recorded.yaml").write_text(released.attrs["config"].replace(MADE_IN, str(suite)))
    analysis.unlink()
    run("--config recorded.yaml")
    assert_same_fields(xr.load_dataset(analysis), released)


def test_the_sites_keep_their_columns_and_values(suite):
    released = read_feedback(path := f"out/at_sites_{TIME}.csv")
    (suite / path).unlink()
    oi_surface.run("sites.yaml", TIME, threads=1)
    pd.testing.assert_frame_equal(read_feedback(path)[list(released)], released, rtol=0, atol=0.002)


@pytest.mark.parametrize("name", [*FIXED, "adaptive"])
def test_a_batch_finds_the_same_settings_and_inputs(suite, run, name):
    assert run(f"batch --config {name}.yaml --start {TIME} --end {TIME} --step 6h --quiet").stderr == ""


def test_a_batch_still_notices_other_settings_in_a_released_store(suite, run):
    warning = run(f"{BATCH} --end {TIME} --set correlation.length_km=50").stderr
    assert "(correlation.length_km)" in warning


def test_a_batch_continues_the_store_and_the_memory(suite, run):
    finished = {path: path.read_bytes() for path in suite.glob("out/memory_*")}
    finished |= {path: path.read_bytes() for path in suite.glob("out/stored.zarr/t2m*/c.*")}
    messages = run(BATCH).stderr
    assert [word for word in ("settings", "stale", "starts empty") if word in messages] == []
    assert {path: path.read_bytes() for path in finished} == finished

    store = xr.open_zarr("out/stored.zarr", chunks=None)
    assert_same_fields(store, xr.load_dataset("rest_of_batch/stored.nc"))
    new, released = (read_feedback(f"{folder}/stored_2026011618.csv") for folder in ("out", "rest_of_batch"))
    assert released["bias"].abs().max() > 0.1
    columns = ["station", "value", "bias", "analysis", "used", "reason"]
    pd.testing.assert_frame_equal(new[columns], released[columns], rtol=0, atol=0.002)
    new, released = (read_feedback(f"{folder}/memory_2026011618.csv") for folder in ("out", "rest_of_batch"))
    assert set(new["station"]) >= set(released["station"])


def test_a_time_before_the_first_joins_the_released_store(suite, run):
    inputs = xr.load_dataset("inputs/forecast.nc")
    inputs.assign_coords(time=inputs["time"] - np.timedelta64(6, "h")).to_netcdf("earlier.nc")
    run("--config stored.yaml --time 2026011418 --background earlier.nc")
    store, released = xr.open_zarr("out/stored.zarr", chunks=None), xr.load_dataset("rest_of_batch/stored.nc")
    np.testing.assert_array_equal(store["t2m"][1:], released["t2m"][:6])
    np.testing.assert_allclose(store["t2m"][0], inputs["t2m"][0], rtol=0, atol=0.002)  # no observations


def test_the_store_opens_as_a_background(suite):
    store, released = (
        oi_surface.open_background("out/stored.zarr"),
        xr.load_dataset("rest_of_batch/stored.nc"),
    )
    np.testing.assert_array_equal(store["t2m"], released["t2m"][:6])
    np.testing.assert_array_equal(store["t2m"][:, 3, 5], released["t2m"][:6, 3, 5])


@pytest.mark.parametrize("name", ["snow", "thinned", "stored"])
def test_the_report_needs_only_the_stored_outputs(suite, run, name):
    shutil.rmtree("inputs")  # so that the cycle cannot be made again
    run(f"report --config {name}.yaml --time {TIME} --output report.html")
    page = (suite / "report.html").read_text(encoding="utf-8")
    failed = read_feedback(f"out/{name}_{TIME}.csv").query("reason in ['gross', 'background', 'oi']")
    assert len(failed)
    assert [station for station in failed["station"] if station not in page] == []


@pytest.mark.parametrize("with_config", [False, True])
@pytest.mark.parametrize("name", [*FIXED, "adaptive", "stored"])
def test_verify_scores_every_station_that_was_used_and_no_other_row(suite, run, name, with_config):
    path = f"out/{name}_{TIME}.csv"
    options = f"--config {name}.yaml" if with_config else ""
    scored = json.loads(run(f"verify {path} --json {options}").stdout)["by_station"]
    stations = read_feedback(path).query("source not in ['snow_cover', 'superob', 'related_1']")
    assert set(scored) <= set(stations["station"])
    used = stations.query("used == 1")
    assert len(used)
    for row in used.itertuples():
        assert scored[row.station]["background"]["bias"] == approx(row.value - row.background, abs=1e-3)


def test_verify_keeps_its_keys_and_finds_the_same_suspect(suite, run):
    figures = json.loads(run(f"verify {FEEDBACK} --json --blacklist new.csv").stdout)
    released = read_json("verify.json")
    assert leaves(released).keys() - leaves(figures).keys() == set()
    for estimate, scores in released["overall"].items():
        assert {key: figures["overall"][estimate][key] for key in scores} == approx(scores, abs=0.002)
    assert list(read_feedback("new.csv")["station"]) == list(read_feedback("suspects.csv")["station"])


def test_tune_finds_the_statistics_that_the_feedback_was_drawn_with(suite, run):
    # The script drew σb = 1.5 K and σo = 0.6 K.
    run(f"tune {FEEDBACK} --config tuned.yaml --output again.yaml --set errors.background=3")
    errors = yaml.safe_load((suite / "again.yaml").read_text())["errors"]
    assert (errors["background"], errors["observation"]) == approx((1.5, 0.6), rel=0.2)


def test_soda_writes_the_same_file_also_from_the_store(suite, run):
    run(f"soda out/t2m_{TIME}.nc out/rh2m_{TIME}.nc out/snow_{TIME}.nc --output new.dat")
    assert (suite / "new.dat").read_text() == (suite / "soda.dat").read_text()
    run(f"soda out/stored.zarr out/rh2m_{TIME}.nc out/snow_{TIME}.nc --time {TIME} --output stored.dat")
    np.testing.assert_allclose(np.loadtxt("stored.dat"), np.loadtxt("soda.dat"), rtol=0, atol=0.002)


def test_kalman_gives_the_same_series(suite, run):
    run(f"kalman {FEEDBACK} --at 61.2,24 --output new.csv")
    new, released = pd.read_csv("new.csv"), pd.read_csv("kalman.csv")
    pd.testing.assert_frame_equal(new.iloc[:, : released.shape[1]], released, rtol=0, atol=0.002)
