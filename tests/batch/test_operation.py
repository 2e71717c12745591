"""A service that nobody watches: verdicts, metrics, a late forecast, and files that were cleared away."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from prometheus_client.parser import text_string_to_metric_families

from oi_surface.io.products.metrics import metrics_text
from tests.batch.service import START, batch, cycle, files, observe
from tests.command import ROOT

SOURCES = ["obs_{time:%H}.csv", {"path": "extra_{time:%H}.csv", "optional": True}]


def summary(hour):
    return json.loads(Path(f"out/t2m_{hour:02}.json").read_text())


def samples(text):
    found = [one for family in text_string_to_metric_families(text) for one in family.samples]
    values = {(one.name.removeprefix("oi_surface_"), *one.labels.values()): one.value for one in found}
    assert len(values) == len(found)
    return values


def first_guess(hour):
    analysis = xr.load_dataset(f"out/t2m_{hour:02}.nc")
    return round(float((analysis["t2m"] - analysis["t2m_increment"]).mean()), 2)


def forecast(name, warmer=0.0):
    fields = xr.load_dataset("fc.nc")
    fields["t2m"].values += warmer
    fields.to_netcdf(name)


@pytest.fixture
def late(service):
    """Each hour's own forecast is still to come, and so is the first fallback. The second is 0.2 K warmer."""
    service(background={"path": "fc_{time:%H}.nc", "fallback": ["older.nc", "oldest.nc"]})
    forecast("oldest.nc", 0.2)


@pytest.mark.parametrize("line", [cycle(6), batch(6, 6)], ids=["cycle", "batch"])
@pytest.mark.parametrize(
    ("level", "fail_on", "code"),
    [
        ("sound", "doubtful", 0),
        ("doubtful", "doubtful", 6),
        ("doubtful", "unsound", 0),
        ("unsound", "doubtful", 6),
    ],
)
def test_fail_on_ends_with_6_after_the_outputs_are_written(late, run, line, level, fail_on, code):
    if level != "doubtful":
        forecast("fc_06.nc", 30 if level == "unsound" else 0)
    assert f" {level}" in run(f"{line} --fail-on {fail_on}", code).stdout
    assert summary(6)["verdict"]["level"] == level


def test_a_failure_comes_before_a_verdict(late, service, run):
    service("other", observations="absent.csv")
    run(f"{cycle(6)} --config other.yaml --fail-on doubtful", 3)


def test_the_closing_lines_name_the_cycles_that_are_missing_or_not_sound(service, run):
    for hour in (8, 9, 10, 11):
        Path(f"obs_{hour:02}.csv").unlink()
    observe("obs_12.csv", warmer=30)
    assert run(batch(6, 12), 3).stdout.splitlines()[-3:] == [
        "  t2m, 2 sound",
        "  t2m, 1 unsound: 2026-01-15T12:00:00Z",
        "  t2m, 4 missing or failed: 2026-01-15T08:00:00Z to 2026-01-15T11:00:00Z",
    ]


def test_prometheus_reads_the_metrics(service, run):
    run(f"{cycle(6)} --set output.metrics=t2m.prom")
    values = samples(Path("t2m.prom").read_text())
    assert values["cycle_time_seconds", "t2m"] == pd.Timestamp(START, tz="UTC").timestamp()
    assert (values["observations", "t2m", "read"], values["verdict_level", "t2m"]) == (60, 0)
    departures = pd.read_csv("obs_06.csv")["t2m"] - 270
    assert values["rmse", "t2m", "all_background"] == pytest.approx((departures**2).mean() ** 0.5, abs=1e-4)

    name = 'a "b" \\n\nå'
    findings = [{"name": name, "level": level} for level in ("unsound", "sound")]
    odd = summary(6) | {"verdict": {"level": "unsound", "findings": findings}, "analysis_rmse": None}
    values = samples(metrics_text(odd))
    assert (values["finding_level", "t2m", name], ("rmse", "t2m", "analysis") in values) == (2, False)


def test_the_metrics_of_a_batch_are_those_of_its_latest_cycle(service, run):
    service(memory=None, output={"analysis": "out/{time:%H}.nc", "metrics": "t2m.prom"})
    for line in (batch(7, 9), batch(6, 6)):  # the workers end the newest first
        run(line)
        time = samples(Path("t2m.prom").read_text())["cycle_time_seconds", "t2m"]
        assert time == pd.Timestamp("2026-01-15T09:00Z").timestamp()


def test_a_cycle_on_a_fallback_is_stale_once_a_better_background_arrives(late, run):
    Path("fc_06.nc").write_bytes(Path("fc.nc").read_bytes()[:3000])  # still being copied
    assert "fallback oldest.nc" in run(f"{cycle(6)} --quiet").stderr
    assert (first_guess(6), summary(6)["verdict"]["level"]) == (270.2, "doubtful")
    assert run(f"{batch(6, 6)} --quiet").stderr == ""

    for name, warmer in (("older.nc", 0.1), ("fc_06.nc", 0)):
        forecast(name, warmer)
        Path("oldest.nc").unlink(missing_ok=True)
        assert f"stale, since an input such as {Path(name).absolute()}" in run(batch(6, 6)).stderr
        run(f"{batch(6, 6)} --refresh")
        assert first_guess(6) == 270 + warmer
    assert summary(6)["verdict"]["level"] == "sound"
    forecast("older.nc", 0.3)
    assert run(f"{batch(6, 6)} --quiet").stderr == ""


def test_the_updated_background_is_a_copy_of_the_fallback_and_never_replaces_one(late, run):
    run(f"{cycle(6)} --set output.updated_background=new.nc")
    assert float(xr.load_dataset("new.nc")["t2m"][0].mean()) == pytest.approx(270.2)
    assert "would overwrite" in run(f"{cycle(6)} --set output.updated_background=older.nc", 2).stderr


def test_without_any_background_each_cause_is_named(late, run):
    Path("oldest.nc").unlink()
    message = run(cycle(6), 3).stderr
    assert [name for name in ("fc_06.nc", "older.nc", "oldest.nc") if name not in message] == []


@pytest.mark.parametrize(
    ("cleared", "why"),
    [
        ("extra_08.csv", "extra_08.csv is gone"),
        ("fc_08.nc", "fc_08.nc can no longer be read"),
        ("memory/*0[67].csv", "memory that it started from is gone"),
        ("memory/*07.csv", "memory that it started from is gone"),
    ],
)
def test_a_refresh_leaves_a_cycle_that_it_would_make_worse(service, run, cleared, why):
    service(observations=SOURCES, background={"path": "fc_{time:%H}.nc", "fallback": "fc.nc"})
    forecast("fc_08.nc")
    observe("extra_08.csv", prefix="B")
    run(batch(6, 9))
    for path in Path().glob(cleared):
        path.unlink()
    observe("obs_08.csv", warmer=0.1)
    before = files("out", "memory")
    outcome = run(f"{batch(6, 9)} --refresh")
    assert (why in outcome.stderr, "Z: there is no earlier memory" in outcome.stderr) == (True, False)
    assert "1 not refreshed: 2026-01-15T08:00:00Z" in outcome.stdout
    assert files("out", "memory") == before
    assert "1 made" in run(f"{batch(8, 8)} --overwrite").stdout


def test_a_memory_that_was_started_anew_is_not_carried_into_finished_cycles(service, run):
    run(batch(6, 10))
    for path in [*Path().glob("memory/*0[678].csv"), *Path().glob("out/*0[678].*")]:
        path.unlink()
    before = files("out", "memory")
    for _ in range(2):
        assert "memory that it started from is gone" in run(f"{batch(8, 10)} --refresh").stderr
        assert files("out", "memory").items() >= before.items()


def test_a_copied_folder_has_the_same_settings_and_still_refreshes(service, run, monkeypatch):
    run(batch(6, 7))
    monkeypatch.chdir(shutil.copytree(".", Path.cwd().with_name(f"{Path.cwd().name}_copy")))
    assert run(f"{batch(6, 7)} --quiet").stderr == ""
    Path("elsewhere").mkdir()
    shutil.copy("fc.nc", "elsewhere")
    assert "(background.path)" in run(f"{batch(6, 7)} --set background=elsewhere/fc.nc").stderr
    observe("obs_06.csv", warmer=0.1)
    assert "2 made" in run(f"{batch(6, 7)} --refresh").stdout


@pytest.mark.parametrize("name", ["t2m", "rh2m", "snow"])
def test_the_configs_of_the_suite_run_on_the_sample(tmp_path, monkeypatch, run, name):
    monkeypatch.setenv("OI_WORK", str(tmp_path))
    monkeypatch.chdir(ROOT / "suite/configs")
    (tmp_path / "in").mkdir()
    shutil.copy(ROOT / "sample_data/background.nc", tmp_path / "in/forecast_2026011418.nc")
    shutil.copy(ROOT / "sample_data/observations.csv", tmp_path / "in/stations_2026011506.csv")
    first = "--config t2m.yaml" if name == "rh2m" else ""
    lines = run(f"{first} --config {name}.yaml --time 20260115T060000").stdout.splitlines()
    assert lines[-2] == "  verdict: doubtful (Background)"  # the line that analyse.ecf makes a label of
