"""The two commands as a user runs them, on the feedback of the sample."""

import json

import pytest

from tests.command import copy_sample, run
from tests.networks import draw, save


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    folder = copy_sample(tmp_path_factory.mktemp("suite"))
    assert run("--config", "configs/t2m.yaml", cwd=folder).returncode == 0
    return folder


FEEDBACK, CONFIG = "out/t2m_2026011506.csv", ("--config", "configs/t2m.yaml")


def test_verify_under_the_same_config_gives_the_cycles_own_figures(suite):
    done = run("verify", FEEDBACK, *CONFIG, "--json", "--blacklist", "banned.csv", cwd=suite)
    figures, summary = (
        json.loads(done.stdout),
        json.loads((suite / FEEDBACK).with_suffix(".json").read_text()),
    )
    assert figures["count"] == summary["used"]
    for name, scores in figures["overall"].items():
        assert scores["rmse"] == pytest.approx(summary[f"{name}_rmse"], rel=1e-3)
    assert (suite / "banned.csv").read_text().startswith("station,")


def test_verify_prints_tables(suite):
    text = run("verify", FEEDBACK, cwd=suite).stdout
    assert all(word in text for word in ("overall", "source", "worst stations", "Desroziers", "χ²"))


def test_the_tuned_config_runs_from_another_folder(suite):
    done = run("tune", FEEDBACK, *CONFIG, "--output", "a/b/tuned.yaml", "--plot", "fit.png", cwd=suite)
    assert all(word in done.stdout for word in ("present", "tuned", "intercept"))
    assert "fitting" in done.stderr
    assert (suite / "fit.png").read_bytes().startswith(b"\x89PNG")
    elsewhere = ("--output", "an.nc", "--set", "output.feedback=null", "--set", "output.summary=null")
    assert run("--config", "a/b/tuned.yaml", *elsewhere, cwd=suite).returncode == 0


def test_one_station_is_refused_and_nothing_is_written(suite):
    done = run("tune", save(draw(1, 30), suite / "one.csv"), *CONFIG, "--output", "never.yaml", cwd=suite)
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)
    assert not (suite / "never.yaml").exists()


@pytest.mark.parametrize(
    "arguments",
    [("tune", "--output", "configs/t2m.yaml"), ("verify", "--blacklist", "sample_data/synop.txt")],
)
def test_no_input_is_overwritten(suite, arguments):
    done = run(*arguments, FEEDBACK, *CONFIG, cwd=suite)
    assert done.returncode == 2
    assert "would overwrite" in done.stderr
