import html
import json
import re
import shutil

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from oi_surface.cli.main import command
from oi_surface.config import load_config
from oi_surface.cycle.files import run_cycle
from scripts.report_picture import chromium
from tests import cases

MARKUP = '<img src=x onerror="document.title=1"></td>{{7*7}}'


class Suite:
    """A folder with a flat background at 270 K and 40 stations 1.2 K warmer, which the errors allow."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "config.yaml"
        lat, lon = np.meshgrid(np.linspace(58.5, 61.5, 5), np.linspace(21, 29, 8))
        self.stations = cases.stations(271.2, lat.ravel(), lon.ravel())
        self.background = cases.background()
        self.settings = {
            "variable": "t2m",
            "background": "background.nc",
            "observations": [{"path": "stations.csv", "units": "K"}],
            "output": {"analysis": "out/analysis.nc", "feedback": "out/feedback.csv"},
        }

    def write(self, **settings):
        self.background.to_netcdf(self.folder / "background.nc")
        self.stations.to_csv(self.folder / "stations.csv", index=False)
        self.path.write_text(yaml.safe_dump(self.settings | settings))
        return self

    def config(self, *settings):
        return load_config(self.path, settings)

    def analyse(self, **settings):
        run_cycle(self.write(**settings).config())
        return self

    def report(self, *arguments, output="report.html"):
        arguments = ["report", "--config", str(self.path), "--output", str(self.folder / output), *arguments]
        assert CliRunner().invoke(command, arguments, catch_exceptions=False).exit_code == 0
        return (self.folder / output).read_text(encoding="utf-8").replace("\u00a0", " ")


@pytest.fixture
def suite(tmp_path):
    return Suite(tmp_path)


@pytest.fixture(autouse=True)
def small_maps(monkeypatch):
    monkeypatch.setattr("oi_surface.report.canvas.PIXELS", 20_000)


# What a user can do. The test's own script follows, and its answer comes back in the title.
PROBE = """<script>
const pointAt = (element, type, where = [0.5, 0.5]) => {
  element.scrollIntoView({block: "center"});
  const box = element.getBoundingClientRect();
  const place = {clientX: box.left + where[0] * box.width, clientY: box.top + where[1] * box.height};
  const send = name => document.elementFromPoint(place.clientX, place.clientY).dispatchEvent(
    new PointerEvent(name, {...place, pointerType: type, bubbles: true, cancelable: true}));
  (type === "touch" ? ["pointerdown", "click"] : ["pointermove"]).forEach(send);
  const tip = document.getElementById("tip"), edges = tip.getBoundingClientRect();
  return tip.hidden || edges.left < 0 || edges.right > 390 ? null : [...tip.children].map(line => line.textContent);
};
const sortBy = column => {
  document.querySelectorAll("#stations-table button")[column].click();
  return [...document.querySelectorAll("#stations-table tbody tr")].map(row => row.cells[0].textContent);
};
addEventListener("load", () => {
  document.documentElement.style.width = "390px";  // a window cannot be so narrow
  document.title = JSON.stringify({
    answer: ANSWER,
    broken: [...document.images].filter(image => !image.naturalWidth).length,
    fetched: performance.getEntriesByType("resource").length,
    overflow: document.body.scrollWidth > 390,
  });
})</script>"""


@pytest.fixture
def browse(tmp_path):
    """Open a page at a phone's width, check that it fits and loads nothing, and evaluate an expression in it."""
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")

    def evaluate(page, expression):
        (path := tmp_path / "probe.html").write_text(
            page + PROBE.replace("ANSWER", expression), encoding="utf-8"
        )
        document = chromium(path, "--window-size=500,900", "--dump-dom")
        found = json.loads(html.unescape(re.search("<title>(.*?)</title>", document)[1]))
        answer = found.pop("answer")
        assert found == {"broken": 0, "fetched": 0, "overflow": False}
        return answer

    return evaluate
