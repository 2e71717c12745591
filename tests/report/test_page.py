import re
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from oi_surface.cli.main import command
from oi_surface.errors import ConfigError
from oi_surface.report.contents import gather
from tests import cases
from tests.command import copy_sample
from tests.report.conftest import MARKUP


def test_the_samples_bad_observations_are_listed_and_nothing_is_fetched(tmp_path):
    page = tmp_path / "report.html"
    config = copy_sample(tmp_path) / "configs/snow.yaml"
    done = CliRunner().invoke(command, ["report", "--config", str(config), "--output", str(page)])
    assert done.exit_code == 0, done.stderr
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
        ("td2m", "K", 260, 259, "1.00 °C"),
    ],
)
def test_every_variable_is_shown_in_everyday_units(suite, variable, units, background, observed, rmse):
    holes = np.where(np.arange(51) < 3, np.nan, background)
    suite.background = cases.background(**{"t2m": None, "land_fraction": None, variable: holes})
    suite.background[variable].attrs["units"], suite.stations["value"] = units, observed
    page = suite.analyse(variable=variable, observations={"path": "stations.csv", "units": units}).report()
    assert f"<b>{rmse}</b><span>background RMSE" in page
    assert page.count("data:image/png") == 4
    assert "not the model's" in page


def test_a_cycle_with_no_observations(suite):
    suite.stations = suite.stations[:0]
    page = suite.analyse().report()
    assert "The cycle is not sound" in page
    assert page.count("data:image/png") == 4


def test_an_outage_is_plain_on_the_page(suite, browse):
    output = {"analysis": "out/{time:%d}.nc", "feedback": "out/{time:%d}.csv"}
    settings = {"output": output, "memory": {"path": "out/memory_{time:%Y%m%d%H}.csv"}}
    suite.stations.loc[4, "station"] = MARKUP
    before = suite.analyse(**settings).report()
    assert "Change, °C" not in before
    assert 'class="zero"' not in before
    suite.background = cases.background(
        t2m=lambda lat, lon: 333.15 - lat + 0 * lon, time=cases.TIME + pd.Timedelta("1D")
    )
    suite.stations = suite.stations.query("lat < 59").assign(value=274.65)
    page = suite.analyse(**settings).report()
    assert "The cycle is not sound" in page
    assert "since 15 Jan 06:00 UTC" in page
    assert re.findall("aspect-ratio: [^;]*?>", page)[0] == re.findall("aspect-ratio: [^;]*?>", before)[0]
    silent, tip, zero, widths = browse(
        page,
        """[document.querySelectorAll("#stations-table .silent").length,
            pointAt(document.querySelector('[href="#row8"]'), "touch"),
            document.querySelector("path.zero").getBBox().y
              / document.querySelector(".sheet svg").viewBox.baseVal.height,
            [1, 2, 2].map(number => {
              document.querySelectorAll(".enlarge")[number].click();
              return [...document.querySelectorAll(".sheet")].map(sheet => sheet.offsetWidth > 500).indexOf(true);
            })]""",
    )
    assert (silent, tip[:2]) == (32, [MARKUP, "silent: it usually reports at this hour"])
    assert zero == pytest.approx(0.5, abs=0.04)  # 60° N is the middle of the grid
    assert widths == [1, 2, -1]


@pytest.mark.parametrize("analysis", ["out/a_{time:%H}.nc", "out/a.zarr", "out/a_{time:%H}.tif"])
def test_the_change_is_from_the_newest_earlier_analysis(suite, analysis):
    suite.stations = suite.stations[:0]
    for hours, value in ((-6, 260), (-3, 268), (3, 280), (0, 270)):
        suite.background = cases.background(t2m=value, time=cases.TIME + pd.Timedelta(hours=hours))
        suite.analyse(output={"analysis": analysis})
    cycle = gather(suite.config())
    assert cycle.stored
    assert cycle.fields.analysis - cycle.earlier.analysis == pytest.approx(2)


@pytest.mark.parametrize(
    "target", [{"path": "background.nc"}, {"sites": "stations.csv"}], ids=["grid", "sites"]
)
@pytest.mark.parametrize("stored", [True, False])
def test_a_cycle_without_a_background(suite, target, stored):
    del suite.settings["background"]
    suite.stations = suite.stations.assign(value=330 - suite.stations["lat"], elevation=0.0)
    suite.settings["target"] = target
    if "sites" in target:
        suite.settings["output"]["sites"] = "out/sites.csv"
    page = (suite.analyse() if stored else suite.write()).report()
    assert f"The {'cycle' if stored else 'preview'} is sound" in page
    assert "Trend: north_km" in page
    assert (page.count("data:image/png"), "First guess" in page) == (4, True)


def test_a_long_table_keeps_the_worst(suite, monkeypatch):
    monkeypatch.setattr("oi_surface.report.cycle_page.MOST_ROWS", 2)
    suite.stations.loc[[0, 9, 20], "value"] = 290, 310, 240
    page = suite.write().report()
    assert "worst 2 of 3" in page
    assert re.findall(r'id="row\d+"><td>(\w+)', page) == ["A9", "A20"]


@pytest.mark.parametrize("name", ["config.yaml", "stations.csv", "out/analysis.nc"])
def test_the_page_replaces_no_file_of_the_cycle(suite, name):
    with pytest.raises(ConfigError, match="would overwrite"):
        suite.analyse().report(output=name)


def test_a_missing_extra_is_named(suite, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ConfigError, match=r"oi-surface\[report\]"):
        suite.write().report()


def test_stations_outside_the_grid_are_only_a_count(suite):
    suite.stations.loc[:6, "lat"], suite.stations.loc[0, "value"] = 10, 400
    page = suite.analyse().report()
    assert "<b>7</b><span>outside the grid" in page
    assert "<b>0</b><span>rejected" in page
    assert "<td>A0" not in page


def test_the_scores_of_all_stand_beside_those_of_the_used(suite):
    suite.stations.loc[0, "value"] = 290
    scores = re.findall(r"<b>([\d.]+) °C</b><span>background RMSE", suite.analyse().report())
    assert scores == [f"{np.sqrt((39 * 1.2**2 + 20**2) / 40):.2f}", "1.20"]


def test_only_terms_that_were_on_are_named(suite):
    assert '<td class="text">400 m' in suite.analyse().report()
    suite.background = cases.background(altitude=None, land_fraction=None)
    page = suite.analyse().report()
    assert [term for term in ("Vertical scale", "Lapse rate", "Land and sea") if term in page] == []


@pytest.mark.parametrize(("size", "rmse"), [(300, "300.0"), (3e-5, "0.000030")])
def test_a_variable_of_the_users_own_of_any_size(suite, size, rmse):
    suite.background = cases.background(t2m=None, ozone=lambda lat, lon: size * (30 + 0 * lat + 0 * lon))
    suite.background["ozone"].attrs["units"], suite.stations["value"] = "ppb", 31 * size
    own = {"variable": {"name": "ozone", "units": "ppb"}, "observations": "stations.csv", "adaptive": True}
    page = suite.analyse(**own).report()
    assert f"<b>{rmse} ppb</b><span>background RMSE" in page
    assert not re.search(r">[^<]*\b(nan|e\+30)\b[^<]*</(b|span|td|small)>", page)


def test_on_a_phone_the_table_sorts_and_stations_show_their_figures(suite, browse):
    suite.stations.loc[[0, 9, 20], "value"] = 290, 400, 240.05
    suite.stations.loc[0, "station"], suite.stations.loc[30, "lat"] = MARKUP, np.nan
    suite.stations["name"] = np.where(suite.stations.index == 20, "Kemi </script>", "")
    page = suite.analyse(observations={"path": "stations.csv", "name": MARKUP}).report()
    up, down, hovered, tapped, away = browse(
        page,
        """[sortBy(2), sortBy(2), pointAt(document.querySelector('[href="#row20"]'), "mouse"),
            pointAt(document.querySelector('[href="#row0"]'), "touch"),
            pointAt(document.querySelector("h1"), "touch")]""",
    )
    assert up == ["A20 Kemi </script>", MARKUP, "A9", "A30"]  # the last has no position, and so no departure
    assert down == ["A9", MARKUP, "A20 Kemi </script>", "A30"]
    assert hovered[:3] == [
        "Kemi </script> (A20)",
        "rejected: it is too far from the background",
        "Observed, °C−33.1",
    ]
    assert (tapped[0], away) == (MARKUP, None)
