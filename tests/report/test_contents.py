import numpy as np
import pandas as pd
import pytest

from oi_surface.cycle import run_cycle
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
