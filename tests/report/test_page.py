import html
import json
import re
import shutil
import sys

import numpy as np
import pytest

from oi_surface.errors import ConfigError
from scripts.report_picture import chromium
from tests import cases
from tests.command import copy_sample, run

MARKUP = '<img src=x onerror="document.title=1"></td>{{7*7}}'

# What a user does: click a heading twice. The findings come back in the title.
PROBE = """<script>addEventListener("load", () => {
  const click = () => {
    document.querySelectorAll("#stations-table button")[4].click();
    return [...document.querySelectorAll("#stations-table tbody tr")].map(row => row.cells[0].textContent);
  };
  document.title = JSON.stringify({
    up: click(), down: click(), maps: [...document.images].map(image => image.naturalWidth > 0),
    fetched: performance.getEntriesByType("resource").length,
    overflow: document.documentElement.scrollWidth > innerWidth,
  });
})</script>"""


def test_the_samples_bad_reports_are_listed_and_nothing_is_fetched(tmp_path):
    page = tmp_path / "report.html"
    done = run("report", "--config", copy_sample(tmp_path) / "configs/snow.yaml", "--output", page)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    text = page.read_text(encoding="utf-8")
    assert "The preview is sound" in text
    assert re.search(r"<td>S032</td>.*?>gross<.*?>2500<", text)  # 25 m, by sample_data/README.md
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|https?:', text)


@pytest.mark.parametrize(
    ("variable", "units", "background", "observed", "rmse"),
    [
        ("t2m", "K", 270, 271.5, "1.50 °C"),
        ("rh2m", "1", 1, 0.9, "10.0 %"),
        ("snow_depth", "m", 0, 0.04, "4.0 cm"),
        ("sst", "K", 280, 279, "1.00 °C"),
        ("lst", "K", 280, 279, "1.00 °C"),
    ],
)
def test_every_variable_is_shown_in_everyday_units(suite, variable, units, background, observed, rmse):
    holes = np.where(np.arange(51) < 3, np.nan, background)
    suite.background = cases.background(**{"t2m": None, "land_fraction": None, variable: holes})
    suite.stations["value"] = observed
    page = suite.analyse(variable=variable, observations={"path": "stations.csv", "units": units}).report()
    assert f"<b>{rmse}</b><span>background RMSE" in page
    assert page.count("data:image/png") == 4
    assert "not the model's" in page


def test_a_cycle_with_no_observations(suite):
    suite.stations = suite.stations[:0]
    page = suite.analyse().report()
    assert "The cycle is not sound" in page
    assert page.count("data:image/png") == 4


def test_a_long_table_keeps_the_gravest(suite, monkeypatch):
    monkeypatch.setattr("oi_surface.report.page.MOST_ROWS", 2)
    suite.stations.loc[[0, 9, 20], "value"] = 290, 310, 240
    page = suite.write().report()
    assert "2 gravest of 3" in page
    assert re.findall(r'id="row\d+"><td>(\w+)', page) == ["A9", "A20"]


@pytest.mark.parametrize("name", ["config.yaml", "stations.csv", "out/analysis.nc"])
def test_the_page_replaces_no_file_of_the_cycle(suite, name):
    with pytest.raises(ConfigError, match="would overwrite"):
        suite.analyse().report(output=name)


def test_a_missing_extra_is_named(suite, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ConfigError, match=r"oi-surface\[report\]"):
        suite.write().report()


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_in_a_narrow_browser_the_table_sorts_and_text_stays_text(suite):
    suite.stations.loc[[0, 9, 20], "value"] = 290, 400, 240
    suite.stations.loc[0, "station"], suite.stations.loc[30, "lat"] = MARKUP, 10
    page = suite.analyse(observations={"path": "stations.csv", "name": MARKUP}).report()
    (path := suite.folder / "probe.html").write_text(page + PROBE, encoding="utf-8")
    document = chromium(path, "--window-size=500,900", "--dump-dom")
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", document)[1])) == {
        "up": ["A20", MARKUP, "A9", "A30"],  # the last is outside, and has no departure
        "down": ["A9", MARKUP, "A20", "A30"],
        "maps": [True] * 4,
        "fetched": 0,
        "overflow": False,
    }
