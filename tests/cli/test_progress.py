import logging
import sys
import time

import pytest

from oi_surface.cli import console


@pytest.mark.parametrize(
    ("terminal", "level", "delay", "shown"),
    [
        (True, "INFO", 0, True),
        (False, "INFO", 0, False),
        (True, "WARNING", 0, False),
        (True, "INFO", 60, False),
    ],
    ids=["terminal", "cron", "quiet", "quick"],
)
def test_only_a_long_cycle_in_a_terminal_shows_progress(
    monkeypatch, capsys, caplog, terminal, level, delay, shown
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(console, "PROGRESS_AFTER_SECONDS", delay)
    with caplog.at_level(getattr(logging, level), "oi_surface"), console.showing_progress(lambda: "solving"):
        time.sleep(0.2)
    text = capsys.readouterr().err
    assert (text.startswith("\rsolving (") and text.endswith("\r\x1b[K")) if shown else text == ""
