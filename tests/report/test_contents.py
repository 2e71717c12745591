import re

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oi_surface.cycle.files import run_cycle
from oi_surface.errors import InputError
from oi_surface.report.contents import gather
from tests import cases

CENTRE = 20 * 51 + 25  # 60° N, 25° E


def test_the_stored_cycle_is_shown_whatever_has_changed_since(suite):
    suite.stations = cases.stations(272)
    suite.analyse(errors={"background": 1, "observation": 1}).stations = cases.stations([260, 261])
    cycle = gather(suite.write().config())
    assert cycle.stored
    assert cycle.feedback["value"].tolist() == [272]
    assert "errors changed" in cycle.notes[0]
    # With equal variances, one observation gets half the weight and halves the variance.
    assert cycle.fields.increment[CENTRE] == pytest.approx(1, abs=1e-3)
    assert cycle.fields.error[CENTRE] == pytest.approx(np.sqrt(0.5), abs=1e-3)
    assert gather(suite.config(), fresh=True).feedback["value"].tolist() == [260, 261]


def test_a_stored_cycle_needs_no_inputs(suite):
    suite.analyse()
    for name in ("background.nc", "stations.csv"):
        (suite.folder / name).unlink()
    page = suite.report()
    assert "The cycle is sound" in page
    assert "cannot be read any more" in page


def test_a_cycle_not_yet_made_is_previewed_and_nothing_else_is_written(suite):
    assert "Preview, not a stored cycle" in suite.write().report()
    assert not (suite.folder / "out").exists()


def test_outputs_of_another_time_are_not_shown(suite):
    suite.analyse().background = cases.background(time=cases.TIME + pd.Timedelta("6h"))
    assert "of another time" in gather(suite.write(time="2026-01-15T12").config()).origin


def test_feedback_that_a_later_cycle_replaced_is_not_shown(suite):
    path = suite.analyse().folder / "out/feedback.csv"
    path.write_text(path.read_text().replace("T06:", "T12:"))
    assert "analysed again" in gather(suite.config()).origin


def test_feedback_that_a_trial_replaced_is_not_shown(suite):
    path = suite.analyse().folder / "out/feedback.csv"
    own = pd.read_csv(path)["analysis"]
    run_cycle(suite.config("correlation.length_km=20", "output.analysis=trial.nc"))
    assert abs(pd.read_csv(path)["analysis"] - own).max() > 0.01
    assert abs(gather(suite.config()).feedback["analysis"] - own).max() < 1e-5


@pytest.mark.parametrize(
    ("name", "other"), [("analysis.nc", "background.nc"), ("feedback.csv", "stations.csv")]
)
def test_a_stored_file_of_another_kind_is_refused(suite, name, other):
    (suite.analyse().folder / "out" / name).write_bytes((suite.folder / other).read_bytes())
    with pytest.raises(InputError, match=f"{name}: this is not a.*--fresh"):
        gather(suite.config())


def hilly(suite):
    random = np.random.default_rng(0)
    suite.background = cases.background(
        t2m=lambda lat, lon: 270 + np.sin(3 * lat) + np.cos(lon),
        altitude=lambda lat, lon: 300 + 200 * np.sin(lat + lon),
    )
    suite.stations = suite.stations.assign(
        value=271 + random.normal(0, 1, 40), elevation=random.uniform(0, 600, 40)
    )
    fine = cases.background(
        np.linspace(59, 61, 30),
        np.linspace(23, 27, 33),
        t2m=None,
        altitude=lambda lat, lon: 40 * lon + 0 * lat,
    )
    fine.to_netcdf(suite.folder / "dem.nc")
    return suite


REGION = {"lat": [59.5, 60.5], "lon": [24, 26]}


@pytest.mark.parametrize(
    "settings",
    [
        {"adaptive": True, "errors": {"height": 3}},
        {"target": {"region": REGION}, "selection": {"superob_km": 80}},
        {"target": {"path": "dem.nc", "region": REGION}, "lapse_rate": "local"},
        {"related": {"feedback": "other.csv", "correlation": 0.8, "error_correlation": 0.3}},
    ],
    ids=["adaptive", "region", "target", "related"],
)
def test_the_error_map_is_the_one_that_the_cycle_would_have_stored(suite, settings):
    if "related" in settings:
        suite.background = hilly(suite).background.assign(td2m=suite.background["t2m"] - 1)
        suite.analyse(variable="td2m", output={"analysis": "other.nc", "feedback": "other.csv"})
    run_cycle(hilly(suite).write(**settings).config("output.error=true", "output.analysis=full.nc"))
    cycle = gather(suite.analyse(**settings).config())
    assert "computed for this page" in cycle.origin
    with xr.open_dataset(suite.folder / "full.nc") as full:
        assert cycle.fields.error == pytest.approx(full["t2m_error"].values.ravel(), abs=1e-4)
        assert gather(suite.config(), fresh=True).fields.analysis == pytest.approx(full["t2m"].values.ravel())
    assert not cycle.notes
    assert not [
        finding for finding in cycle.verdict.findings if finding.name in ("Inputs", "Field") and finding.level
    ]
    assert suite.report().count("data:image/png") == 4


def test_rows_of_a_related_variable_are_neither_drawn_nor_scored(suite):
    own, suite.background["td2m"] = suite.stations, suite.background["t2m"] - 20
    suite.stations = own.assign(value=247.0, station="dew" + own["station"], lat=own["lat"] + 0.1)
    suite.analyse(variable="td2m", output={"analysis": "other.nc", "feedback": "other.csv"}).stations = own
    page = suite.analyse(related={"feedback": "other.csv", "correlation": 0.1}).report()
    assert "Observations of td2m that also took part: 40" in page
    assert page.count("<b>1.20 °C</b><span>background RMSE") == 2
    assert "dewA" not in page


def test_one_time_of_a_rounded_store(suite):
    output = {"analysis": "out/t2m.zarr", "feedback": "out/{time:%H}.csv", "precision": 0.5}
    hilly(suite).analyse(output=output)
    later = cases.TIME + pd.Timedelta("6h")
    suite.background = suite.background.assign_coords(time=later)
    assert "has no analysis of this time" in gather(suite.write(output=output).config()).origin
    cycle = gather(suite.analyse(output=output).config())
    assert (cycle.config.time, cycle.origin[:35]) == (later, "From the stored t2m.zarr and 12.csv")
    assert not [
        finding for finding in cycle.verdict.findings if finding.name in ("Inputs", "Field") and finding.level
    ]
    assert "06.csv" in gather(suite.write(output=output, time="2026-01-15T06").config()).origin


def test_a_memorys_offsets_and_stuck_stations_are_shown(suite):
    path = suite.analyse(memory={"path": "out/memory_{time:%Y%m%d%H}.csv"}).folder / "out/feedback.csv"
    table = pd.read_csv(path, dtype={"reason": object, "bias": float})
    table.loc[40] = table.loc[0]
    table.loc[40, ["station", "used", "reason", "bias"]] = "frozen", 0, "stuck", 0.5
    table.to_csv(path, index=False)
    page = suite.report()
    assert "<b>1</b><span>rejected" in page
    assert re.search(r"<td>frozen</td>.*>stuck<.*>\+0\.7<.*>\+0\.5<", page)  # the departure is 1.2 − 0.5


@pytest.mark.parametrize("has_altitude", [True, False])
def test_format_1_names_only_the_terms_that_the_background_allowed(suite, has_altitude):
    suite.background = cases.background(altitude=0.0 if has_altitude else None)
    path = suite.analyse().folder / "out/feedback.csv"
    pd.read_csv(path).loc[:, :"reason"].to_csv(path, index=False)
    with netCDF4.Dataset(suite.folder / "out/analysis.nc", "a") as file:
        file.delncattr("statistics")
        file.delncattr("verdict")
    page = suite.report()
    assert "and feedback.csv" in page
    assert f"{1.2 / np.hypot(1.6, 1):.2f} times the" in page
    assert ("Vertical scale" in page) == has_altitude
