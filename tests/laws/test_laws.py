"""Seven laws that hold whichever features are on. `features.py` makes cases that hold every pair of features."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import oi_surface
from oi_surface.io.files.csv_output import write_csv
from oi_surface.method.reasons import CHECKED
from tests.laws.features import CASES, DAYS, OWN, QUANTITIES

UNCHECKED = {"qc": {"background": None, "oi": None}}


def cases(*features):
    chosen = [case for case in CASES if not features or case.has(*features)]
    return pytest.mark.parametrize("case", chosen, ids=str)


@cache
def _results(number):
    return CASES[number].run()


def results(case):
    return _results(CASES.index(case))


def field(result, name=""):
    """The analysis. A list of stations is put in the order of its points."""
    analysis = result.analysis.sortby("latitude") if "point" in result.analysis.dims else result.analysis
    return analysis[result.summary["variable"] + name].values


def stations(result):
    return result.feedback.query("kind == 'station'").set_index("station").sort_index()


def assert_same(case, one, other, factor=1.0, share=2e-3):
    """Within a `share` of the background's error."""
    for name in ("", "_error"):
        assert_allclose(field(one, name), field(other, name) / factor, rtol=0, atol=share * case.size)
    assert stations(one)["reason"].tolist() == stations(other)["reason"].tolist()
    assert one.verdict["level"] == other.verdict["level"]
    if case.has("ensemble"):
        members = [result.members()[case.name].values for result in (one, other)]
        assert_allclose(members[0], members[1] / factor, rtol=0, atol=share * case.size)
        assert_allclose(members[0].mean(axis=-3).ravel(), field(one).ravel(), rtol=0, atol=2e-3 * case.size)
    left_out = [stations(result)["leave_one_out"] for result in (one, other)]
    assert_allclose(left_out[0], left_out[1] / factor, rtol=0, atol=share * case.size)


@cases()
def test_the_order_of_the_rows_the_names_of_the_sources_and_an_own_unit_change_nothing(case):
    other = replace(
        case,
        changed=lambda table, day: table.sample(frac=1, random_state=day),
        sources=("related_1", "superob"),
        factor=1e-7 if case.has(*OWN) else 1.0,
    )
    assert_same(case, results(case)[-1], other.run()[-1], other.factor)


@cases("snow", "rain")
def test_none_in_the_background_and_at_every_station_gives_none(case):
    result = case.analyse(case.observations(DAYS).assign(value=0.0), results(case)[-1].memory, empty=True)
    sites = result.at(pd.DataFrame({"lat": 60.0, "lon": 24.0, "elevation": [0.0, 1500.0], "shade": 0.5}))
    assert (field(result) == 0).all()
    assert (sites["analysis"] == 0).all()
    assert not case.has("ensemble") or (result.members()[case.name] == 0).all()
    assert not stations(result)["reason"].isin(["background", "oi", "stuck", "source"]).any()


@cases()
def test_the_recorded_config_repeats_the_analysis(case):
    *before, last = results(case)
    recorded = json.loads(last.analysis.attrs["config"])
    again = case.analyse(
        case.observations(len(before)), before[-1].memory if before else None, config=recorded
    )
    assert_same(case, last, again, share=0)
    assert again.analysis.attrs["config"] == last.analysis.attrs["config"]


@cases()
def test_verify_repeats_the_cycles_from_their_feedback_files(case, tmp_path, caplog):
    for day, result in enumerate(results(case)):
        write_csv(result.feedback, tmp_path / f"{day}.csv")
    caplog.clear()
    scores = oi_surface.verify(tmp_path / "*.csv", case.config)["all"]["by_time"]
    assert "no effect here" not in caplog.text
    for result in results(case):
        for name in ("background", "leave_one_out"):
            expected = result.summary[f"all_{name}_rmse"]
            assert scores[result.summary["time"]][name]["rmse"] == pytest.approx(expected, rel=2e-3)


@cases()
def test_the_fair_scores_use_nothing_of_the_station_that_is_left_out(case):
    """One station reads higher in every cycle and in both variables. Its estimate must stay as it was."""
    rows = stations(results(case)[-1])
    scored = rows[rows["reason"].isin(CHECKED)]
    misfit = scored["value"] - scored["leave_one_out"]
    assert results(case)[-1].summary["all_leave_one_out_rmse"] == pytest.approx(np.sqrt(np.mean(misfit**2)))

    def raised(table, day):
        chosen = table["station"] == "S20"
        return table.assign(value=table["value"] + case.size * chosen, other=table["other"] - 2.0 * chosen)

    # The checks and the estimated statistics see every station. They are not what is left out.
    case = replace(case.without("adaptive"), further=UNCHECKED)
    before, after = (stations(one.run()[-1]).loc["S20"] for one in (case, replace(case, changed=raised)))
    assert after["value"] - before["value"] == pytest.approx(case.size)
    # Its share in the neighbours' offsets is taken out as if they were linear in it, but they are clipped.
    share = 0.05 if case.has("offsets") else 0.03
    assert after["leave_one_out"] == pytest.approx(before["leave_one_out"], abs=share * case.size)


@cases("memory", "offsets", "carry")
def test_an_observation_that_two_cycles_see_counts_once(case):
    first, table = results(case)[-1], case.observations(DAYS - 1)
    second = case.analyse(table, first.memory, time=table["time"].iloc[0] + pd.Timedelta(minutes=10))
    counts = ["station", "observations", "rejected", "misfit", "scatter", "offset", "repeats"]
    pd.testing.assert_frame_equal(second.memory[counts], first.memory[counts])
    assert stations(second)["reason"].tolist() == stations(first)["reason"].tolist()


@cases()
def test_merging_observations_that_stand_in_one_place_changes_little(case):
    def with_twins(table, day):
        twins = table[8:24].assign(station=lambda rows: "T" + rows["station"])
        noise = np.random.default_rng(day).standard_normal(len(twins))
        return pd.concat(
            [table, twins.assign(value=twins["value"] + 0.3 * case.size * noise, lat=twins["lat"] + 1e-4)]
        )

    # The point solver takes a fixed number of rows, so merging would give it more stations.
    apart = replace(case.without("merging").without("thinning").without("point solver"), changed=with_twins)
    memory, table = results(case)[0].memory, apart.observations(1)
    one = apart.analyse(table, memory)
    other = replace(apart, further={"selection": {"superob_km": 0.1}}).analyse(table, memory)
    assert other.summary["super_observations"] >= 12
    assert_allclose(field(other), field(one), rtol=0, atol=0.1 * case.size)


@cases()
def test_every_key_has_an_effect_or_a_warning_says_why_not(case, caplog):
    def outcome(result):
        parts = (
            field(result),
            field(result, "_error"),
            stations(result)["leave_one_out"],
            [result.memory is None],
        )
        return np.nan_to_num(np.concatenate([np.ravel(part) for part in parts]))

    whole = outcome(results(case)[-1])
    # `offsets` and `carry` turn the memory on, so there `memory` is no key of its own.
    for feature in case.features - set(QUANTITIES) - ({"memory"} if case.has("offsets", "carry") else set()):
        if np.array_equal(outcome(case.without(feature).run()[-1]), whole):
            caplog.clear()
            case.run()
            assert "has no effect" in caplog.text, feature
