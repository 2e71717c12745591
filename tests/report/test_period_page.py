import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from oi_surface.cli.main import command
from oi_surface.errors import ConfigError
from tests import cases
from tests.released.suite import RELEASED
from tests.report.conftest import MARKUP


@pytest.fixture
def series(tmp_path, monkeypatch):
    """30 stations at 8 times. All read 1 K above the background, or 2 K at noon, and the first 6 K more."""
    monkeypatch.chdir(tmp_path)
    lat, lon = np.meshgrid(np.linspace(59, 61, 5), np.linspace(22, 28, 6))
    stations = cases.stations(
        np.append(277.0, np.full(29, 271.0)), lat.ravel(), lon.ravel(), background=270.0
    )
    stations.loc[0, "station"], stations["source"] = MARKUP, ["synop", MARKUP] * 15
    times = pd.date_range("2026-01-15", periods=8, freq="6h")
    table = pd.concat(
        [stations.assign(time=time, value=stations["value"] + (time.hour == 12)) for time in times]
    )
    table.to_csv("series.csv", index=False)
    Path("t2m.yaml").write_text("variable: t2m")
    return table


def verify(*arguments, output="page.html"):
    result = CliRunner().invoke(
        command, ["verify", *map(str, arguments), "--html", output], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return Path(output).read_text(encoding="utf-8").replace("\u00a0", " ")


def charts(page):
    """The figures of each chart, by its title. Of two with one title, the first counts."""
    found = re.findall(
        r'<figcaption><b>([^<]*)</b></figcaption>.*?"application/json">(.*?)</script>', page, re.S
    )
    return {title: json.loads(tips) for title, tips in found[::-1]}


def test_scores_through_time_and_by_hour(series):
    page = verify("series.csv", "--config", "t2m.yaml")
    found = charts(page)
    assert [row[3] for row in found["Bias (observation − estimate), °C"]["rows"]] == [
        "1.20",
        "1.20",
        "2.20",
        "1.20",
    ] * 2
    assert {tuple(row[3:]) for row in found["Errors at the stations, °C"]["rows"]} == {("1.60", "1.00")}
    noon = np.sqrt((29 * 2**2 + 8**2) / 30)
    assert re.search(rf"<td>12</td>\s*<td[^>]*>{noon:.2f}<", page)
    assert "gaussian, over 80 km" in page
    assert not re.search(r'(src|href)="(?!data:|#)|url\(|https?:', page)


def test_adaptive_statistics_are_those_of_each_cycle(series):
    noise = np.random.default_rng(0).normal(0, 0.5, len(series))
    series.assign(value=series["value"] + noise)[:90].to_csv("series.csv", index=False)
    arguments = ["series.csv", "--config", "t2m.yaml", "--set", "adaptive=true"]
    used = json.loads(CliRunner().invoke(command, ["verify", *arguments, "--json"]).stdout)[
        "statistics"
    ].values()
    shown = [float(row[3]) for row in charts(verify(*arguments))["Length scale, km"]["rows"]]
    assert shown == pytest.approx([one["correlation"]["length_km"] for one in used], abs=0.5)


def test_feedback_gives_its_own_errors_and_variable(suite, monkeypatch):
    monkeypatch.chdir(suite.analyse(errors={"background": 2, "observation": 0.5}).folder)
    page = verify("out/feedback.csv")
    assert "2 m temperature" in page
    assert charts(page)["Errors at the stations, °C"]["rows"][0][2:] == ["2026-01-15 06:00", "2.00", "0.50"]


def test_feedback_of_format_1(tmp_path):
    files = sorted(RELEASED.glob("out/t2m_*.csv"))
    assert len(charts(verify(*files, output=str(tmp_path / "page.html")))["RMSE"]["rows"]) == len(files)


def test_many_cycles_are_grouped_by_day(series, monkeypatch):
    monkeypatch.setattr("oi_surface.report.period_page.MOST_POINTS", 4)
    rows = charts(verify("series.csv"))["Observations in a cycle"]["rows"]
    assert [row[2:4] for row in rows] == [["2026-01-15 00:00", "30"], ["2026-01-16 00:00", "30"]]


def test_one_cycle_that_went_wrong_is_named(series):
    series.assign(reason=np.where(series["time"] == "2026-01-15T18", "oi", "")).to_csv(
        "series.csv", index=False
    )
    assert "1 cycle in which over 25% were rejected: 2026-01-15 18:00" in verify("series.csv")


def test_missing_and_thin_cycles_are_named(series):
    days = pd.concat([series.assign(time=series["time"] + pd.Timedelta(days=day)) for day in (0, 2, 4)])
    days = days[days["time"].dt.hour != 0]  # the service has no cycle at midnight, which is no fault
    days.to_csv("series.csv", index=False)
    assert "<b>Cycles." not in verify("series.csv")
    is_gone = days["time"].isin(pd.to_datetime(["2026-01-16T18", "2026-01-17T06"]))
    days[~is_gone & ((days["time"] != "2026-01-19T12") | (days.index < 5))].to_csv("series.csv", index=False)
    page = verify("series.csv")
    assert "2 cycles missing: 2026-01-16 18:00, 2026-01-17 06:00." in page
    assert "1 cycle with far fewer observations than usual: 2026-01-19 12:00." in page


def test_an_empty_last_cycle_is_named(suite, monkeypatch):
    monkeypatch.chdir(suite.analyse(output={"analysis": "a.nc", "feedback": "first.csv"}).folder)
    suite.stations = suite.stations[:0]
    suite.analyse(output={"analysis": "a.nc", "feedback": "last.csv"})
    assert "No observation comes from 1 table: last.csv." in verify("first.csv", "last.csv")


@pytest.mark.parametrize("output", ["series.csv", "suspects.csv"])
def test_the_page_replaces_no_table(series, output):
    with pytest.raises(ConfigError):
        verify("series.csv", "--blacklist", "suspects.csv", output=output)
    assert sorted(path.name for path in Path().iterdir()) == ["series.csv", "t2m.yaml"]
    assert len(pd.read_csv("series.csv")) == len(series)


def test_on_a_phone_the_suspect_and_the_charts_show_their_figures(series, browse):
    suspects, station, time, own = browse(
        verify("series.csv", "--config", "t2m.yaml"),
        """[sortBy(0), pointAt(document.querySelector("a.suspect"), "touch"),
            pointAt(document.querySelector(".plot"), "mouse", [0.3, 0.5]),
            pointAt(document.querySelector("#suspects .plot"), "touch", [0.99, 0.5])]""",
    )
    assert MARKUP in suspects
    assert station[:2] == [MARKUP, "Observations8"]
    assert "Background bias, °C+7.25" in station
    assert time[:2] == ["2026-01-15 12:00", f"background{np.sqrt((29 * 2**2 + 8**2) / 30):.2f}"]
    assert own[0] == "2026-01-16 18:00"
