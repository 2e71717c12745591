import numpy as np
import pytest
from pytest import approx

from tests.cases import analyse, at, background, reasons, stations

DEFAULTS = {"errors": {}, "correlation": {"model": "gaussian", "length_km": 80}}
VILLAGE = {"lat": [60, 60.05, 60, 60.05, 60.02], "lon": [25, 25, 25.1, 25.1, 25.05]}


def test_impossible_values_are_rejected():
    result = analyse(background(), stations([182.9, 333.1, 1000, 271]))
    assert reasons(result) == ["gross"] * 3 + [""]
    assert result.feedback["gross_flag"].tolist() == [3, 3, 3, 0]


def test_a_source_whose_values_are_mostly_impossible_gets_a_hint(caplog):
    assert reasons(analyse(background(snow_depth=0.8), stations(85), "snow_depth")) == ["gross"]
    assert "`units`" in caplog.text


@pytest.mark.parametrize(("q", "flag"), [(8.9, 0), (9.1, 1), (15.9, 1), (16.1, 2), (24.9, 2), (25.1, 3)])
@pytest.mark.parametrize(("check", "other"), [("background", "oi"), ("oi", "background")])
def test_a_flag_counts_the_tolerances_exceeded(q, flag, check, other):
    # Alone, both checks have q = d² / (σb² + σo²).
    reports = stations(270 - np.sqrt(q * (2**2 + 1.5**2)))
    result = analyse(background(), reports, errors={"background": 2, "observation": 1.5}, qc={other: None})
    assert result.feedback.loc[0, [f"{check}_flag", f"{other}_flag"]].tolist() == [flag, 0]
    assert reasons(result) == [check if flag >= 2 else ""]


def test_a_plausible_station_far_from_the_rest_is_used():
    result = analyse(background(lat=np.arange(52, 62.1, 0.5)), stations([271, 271, 272], [60, 60.1, 52]))
    assert reasons(result) == [""] * 3
    assert at(result, lat=52) == approx(1, abs=1e-4)


def test_neighbours_that_agree_on_an_inversion_are_reprieved():
    reports = stations(258, **VILLAGE)[:4]
    result = analyse(background(), reports, **DEFAULTS)
    assert reasons(result) == [""] * 4
    assert (result.feedback["background_flag"] == 3).all()
    assert result.summary["reprieved"] == 4
    assert reasons(analyse(background(), reports, qc={"reprieve": False}, **DEFAULTS)) == ["background"] * 4


@pytest.mark.parametrize(("values", "reason"), [([258] * 4 + [270], "oi"), ([270] * 4 + [240], "background")])
def test_one_that_disagrees_goes_and_its_neighbours_stay(values, reason):
    result = analyse(background(), stations(values, **VILLAGE), **DEFAULTS)
    assert reasons(result) == [""] * 4 + [reason]
    assert result.feedback["oi_flag"].tolist() == [0, 0, 0, 0, 3]
    assert result.feedback["leave_one_out"][4] == result.feedback["analysis"][4]


def test_a_whole_source_that_is_off_gets_no_reprieve():
    reports = stations(
        [258] * 10 + [270.5], np.append(np.linspace(60, 60.1, 10), 58), source=["off"] * 10 + ["ok"]
    )
    assert reasons(analyse(background(), reports, **DEFAULTS)) == ["background"] * 10 + [""]
    assert reasons(analyse(background(), reports[1:], **DEFAULTS)) == [""] * 10
