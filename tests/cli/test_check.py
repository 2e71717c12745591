"""`oi-analyse check` says how the inputs were understood, ends as the cycle would, and writes nothing."""

import logging

import pytest
from click.testing import CliRunner

from oi_surface.cli.main import command
from tests.cases import background

CONFIG = "{variable: t2m, background: b.nc, observations: [o.csv], output: {analysis: a.nc, feedback: f.csv}}"
TABLE = "station;time;lat;lon;temperature\nA\x1b[2J;2026-01-15 06:00;60;25;-2,5\nB;2026-01-15 09:00;61;25;1\n"


@pytest.fixture
def check(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO, "oi_surface")
    background().to_netcdf("b.nc")
    (tmp_path / "o.csv").write_text(TABLE)
    (tmp_path / "c.yaml").write_text(CONFIG)
    yield lambda *options: CliRunner().invoke(command, ["check", "--config", "c.yaml", *options])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b.nc", "c.yaml", "o.csv"]


def guesses(output):
    return [line for line in output.splitlines() if "[guessed;" in line]


def test_each_file_is_described_with_its_first_rows(check):
    done = check()
    assert done.exit_code == 0
    for text in (
        "b.nc\n",
        "o.csv\n",
        "2 values of t2m",
        "1 within 30 minutes",
        "270.65",
        "-2.5",
        "use 1 of 1",
    ):
        assert text in done.output
    assert "\x1b" not in done.output


def test_a_guess_names_the_key_that_states_it_and_then_is_none(check):
    for key, value in (("units", "degC"), ("timezone", "UTC")):
        assert any(key in line for line in guesses(check().output))
        assert not any(
            key in line for line in guesses(check("--set", f"observations.0.{key}={value}").output)
        )


@pytest.mark.parametrize(
    ("options", "exit_code"),
    [("--set no_such_key=1", 2), ("--observations absent.csv", 3), ("--set qc.min_observations=2", 4)],
)
def test_it_ends_with_the_cycles_exit_code(check, options, exit_code):
    done = check(*options.split())
    assert done.exit_code == exit_code
    assert ("b.nc\n" in done.output) == (exit_code > 2)  # what was read before the fault is still shown
