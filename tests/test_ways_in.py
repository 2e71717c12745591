"""The manual's three ways in run as they are written, and end in a picture."""

import os
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from oi_surface.cli.main import command
from oi_surface.config.yaml_text import parse_yaml
from tests.command import ROOT


def is_part(shown, whole):
    if isinstance(shown, dict):
        return all(key in whole and is_part(value, whole[key]) for key, value in shown.items())
    return shown == whole


@pytest.mark.parametrize(
    ("page", "picture", "verdict"),
    [
        ("from-a-forecast", "report.html", "sound"),
        ("from-stations", "map.html", "sound"),
        ("in-operation", "duty.html", "doubtful"),
    ],
)
def test_a_way_in_runs_as_it_is_written(page, picture, verdict, tmp_path, monkeypatch):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for line in "".join(re.findall(r"^```sh\n(.*?)^```", text, re.DOTALL | re.MULTILINE)).splitlines():
        program, *words = shlex.split(line)
        if program == "cd":
            os.chdir(*words)
        else:
            done = CliRunner().invoke(command, words, catch_exceptions=False)
            assert (program, done.exit_code) == ("oi-analyse", 0), done.output
    html = Path(picture).read_text(encoding="utf-8")
    assert "data:image/" in html
    assert f"is {verdict}" in html

    name, shown = re.search(r"`(configs/\w+\.yaml)`.*?```yaml\n(.*?)```", text, re.DOTALL).groups()
    assert is_part(parse_yaml(shown, page)[0], parse_yaml(Path(name).read_text(encoding="utf-8"), name)[0])
