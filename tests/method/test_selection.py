import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.spatial.distance import pdist

import oi_surface
from oi_surface.method.checks import selection
from tests.cases import TIME, analyse, at, background, on_sphere, reasons, stations


def minutes(*offsets):
    return TIME + pd.to_timedelta(offsets, "min")


def test_each_stations_report_nearest_in_time_is_used():
    result = analyse(
        background(), stations([275, 274, 272, 273, 276], station="A", time=minutes(-31, -30, 10, 20, 31))
    )
    assert reasons(result) == ["duplicate", "", "duplicate"]
    assert at(result) == approx(1)


def test_reports_of_another_time_get_a_warning_that_says_so(caplog):
    assert analyse(background(), stations(271, time=minutes(120))).feedback.empty
    assert "outside the time window" in caplog.text
    assert "2026-01-15T08:00" in caplog.text


@pytest.mark.parametrize("station", ["A", "", ["02974", "0-20000-0-02974"]])
def test_a_report_given_twice_counts_once(station):
    result = analyse(background(), stations([271, 271], station=station))
    assert reasons(result) == ["", "duplicate"]
    assert at(result) == approx(0.5)


def test_the_earlier_source_wins_unless_its_value_is_impossible():
    reports = stations(
        [271, 999, 273, 272], station=list("ABAB"), source=list("zzaa"), time=minutes(20, 0, 0, 0)
    )
    assert reasons(analyse(background(), reports)) == ["", "gross", "duplicate", ""]


def test_the_same_report_under_another_sources_id_counts_once():
    assert reasons(analyse(background(), stations([271, 271], source=["a", "b"]))) == ["", "duplicate"]


@pytest.mark.parametrize(
    "reports",
    [
        stations([271, 272], station=""),
        stations(271, lat=[59, 61], station=""),
        stations(271, lat=[59, 61], station="1", source=["a", "b"]),
    ],
)
def test_different_stations_are_not_merged(reports):
    assert reasons(analyse(background(), reports)) == ["", ""]


def test_a_correction_replaces_its_original_even_with_no_value():
    reports = stations([271, 273, 272, 271, np.nan], station=list("AAABB"), revision=[0, 2, 1, 0, 1])
    assert reasons(analyse(background(), reports)) == ["duplicate", "", "duplicate", "duplicate"]


def test_blacklist_height_and_position_each_give_their_reason():
    reports = stations(270, [60, 60, 60, 60, np.nan], station=["02974", "2974", "C", "D", "E"])
    reports["elevation"] = [500, 500, 199, 790, 0]
    settings = {"selection": {"blacklist": ["02974"]}, "qc": {"max_height_difference_m": 300}}
    result = analyse(background(altitude=500), reports, **settings)
    assert reasons(result) == ["blacklist", "", "height", "", "no_position"]


def test_a_blacklisted_station_takes_its_sensors_and_its_wigos_id_with_it():
    reports = stations([270, 271, 272, 273], station=["SN1:0", "SN12:0", "SN12:1", "0-20000-0-02974"])
    result = analyse(background(), reports, selection={"blacklist": ["SN1", "SN12:1", "02974"]})
    assert reasons(result) == ["blacklist", "", "blacklist", "blacklist"]


def test_thinning_leaves_no_close_pair_and_prefers_small_errors():
    random = np.random.default_rng(0)
    reports = stations(
        270.5, random.uniform(59, 61, 300), random.uniform(23, 27, 300), error=[1] * 299 + [0.5]
    )
    feedback = analyse(background(), reports, selection={"thin_km": 30}).feedback
    kept = feedback[feedback["used"] == 1]
    assert pdist(on_sphere(kept.lat, kept.lon)).min() > 30
    assert set(feedback["reason"]) == {"", "thinned"}
    assert "A299" in set(kept["station"])


def test_a_super_observation_holds_the_information_of_its_members():
    reports = stations([271, 273, 272, 265.5], error=[0.5, 1, 1, 1], elevation=[0, 0, 0, 900])
    merged = analyse(background(), reports, selection={"superob_km": 5})
    assert reasons(merged) == ["superob"] * 3 + ["", ""]
    assert merged.feedback.loc[4, ["value", "error", "lat"]].tolist() == approx([270 + 9 / 6, 6**-0.5, 60])
    assert at(merged) == approx(at(analyse(background(), reports)), abs=1e-6)


def test_too_few_observations_are_an_error():
    assert analyse(background(), stations([271, 272]), qc={"min_observations": 2}).summary["used"] == 2
    with pytest.raises(oi_surface.TooFewObservationsError, match="1 gross"):
        analyse(background(), stations([271, 400]), qc={"min_observations": 2})


def test_too_many_observations_are_refused(monkeypatch):
    monkeypatch.setattr(selection, "MAX_OBSERVATIONS", 2)
    with pytest.raises(oi_surface.InputError, match="limit of 2"):
        analyse(background(), stations([271, 272, 273]))


@pytest.mark.parametrize(("listed", "reported"), [("02974", "2974"), ("2974", "02974")])
def test_a_lost_zero_escapes_neither_the_blacklist_nor_the_other_source(listed, reported):
    banned = analyse(background(), stations(271, station=reported), selection={"blacklist": [listed]})
    twice = stations([271, 272], lat=[60, 60.01], station=[listed, reported], source=["a", "b"])
    assert reasons(banned) + reasons(analyse(background(), twice)) == ["blacklist", "", "duplicate"]
