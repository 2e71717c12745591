"""The memory with nobody watching: lone stations, new ids, jumping sources and silent stations."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from oi_surface.method.memory.table import Memory
from oi_surface.method.memory.whole_network import attendance
from oi_surface.method.stations import Stations
from tests.networks import analyse_rows, draw, settings

CONFIG = settings(sigma_b=1.5, vertical_m=None) | {"memory": {}}
ADAPTIVE = {"variable": "t2m", "adaptive": True, "memory": {}}
SERIES = draw(stations=60, times=8, degrees=1.5, sigma_b=1.0, sigma_o=0.5, vertical_m=None)
SERIES = SERIES.assign(elevation=0.0, source=np.where(SERIES.index % 3, "synop", "road"))
DAYS = [rows.reset_index(drop=True) for _, rows in SERIES.groupby("time")]


def results(days, config=CONFIG, memory=None):
    found = []
    for rows in days:
        found.append(analyse_rows(rows, config, memory=memory))
        memory = found[-1].memory
    return found


def with_buoys(rows, *lats, error=-10):
    buoys = rows[: len(lats)].assign(station=[f"B{lat}" for lat in lats], lat=lats, lon=11.5, source="buoy")
    return pd.concat(
        [buoys.assign(background=270.0, value=270.0 + error + rows["value"] % 0.1), rows], ignore_index=True
    )


@pytest.mark.parametrize(("config", "lats"), [(ADAPTIVE, [62]), (CONFIG, [62]), (CONFIG, [63, 64.6])])
def test_stations_with_no_sound_neighbours_cannot_vouch_for_themselves(config, lats):
    days = [with_buoys(rows, *lats) for rows in DAYS[:5]]
    found = results(days, config)
    assert [result.feedback["used"][: len(lats)].sum() for result in found] == [0] * 5
    # Nothing was learnt that could excuse it when neighbours come.
    assert not found[-1].memory.query("source == 'buoy'")["weight"].any()


@pytest.mark.parametrize(
    ("length_km", "km", "vouched"), [(400, 70, True), (400, 150, False), (60, 70, True), (30, 70, False)]
)
def test_neighbours_confirm_a_record_only_if_they_are_near_and_correlated(length_km, km, vouched):
    # At 70 km, soar is 0.67 for L = 60 km and 0.32 for 30 km.
    places = {"lat": [60, 60 + km / 111.2, 60 - km / 111.2], "lon": 11.0, "value": [260.0, 270.0, 270.0]}
    config = settings(length_km=length_km, sigma_b=1.0) | {"memory": {}}
    found = results([rows[:3].assign(**places, background=270.0) for rows in DAYS[:1]], config)
    assert found[-1].memory.set_index("station").loc["00000", "weight"] == vouched


@pytest.mark.parametrize(("moved_km", "reason"), [(0.05, "stuck"), (0.3, "")])
def test_a_stuck_station_with_a_new_id_keeps_its_record(moved_km, reason):
    days = [rows.assign(value=rows["value"].mask(rows.index == 7, 270.0))[:12] for rows in DAYS]
    days[-1].loc[7, ["station", "lat", "background"]] = "new", days[-1]["lat"][7] + moved_km / 111.2, 270.0
    last = results(days)[-1]
    assert last.feedback["reason"][7] == reason
    assert ("00007" in set(last.memory["station"])) == (not reason)


def shifted(rows, road=0.0, synop=0.0):
    return rows.assign(value=rows["value"] + np.where(rows["source"] == "road", road, synop))


@pytest.fixture(scope="module")
def memory():
    return results(DAYS[:4])[-1].memory


@pytest.mark.parametrize("config", [CONFIG, ADAPTIVE, CONFIG | {"memory": {"carry": True}}])
@pytest.mark.parametrize("source", ["road", "synop"])
def test_a_source_that_jumps_is_left_out_as_if_it_were_missing(memory, config, source):
    rows = shifted(DAYS[4], **{source: 4})
    jumped, without = (
        analyse_rows(rows, config, given, memory=memory) for given in (None, rows["source"] != source)
    )
    assert jumped.feedback["reason"].tolist() == np.where(rows["source"] == source, "source", "").tolist()
    np.testing.assert_allclose(jumped.analysis["t2m"], without.analysis["t2m"], rtol=0, atol=1e-4)


def test_another_source_stands_in_for_the_stations_that_it_shares_with_one_that_jumps(memory):
    rows = shifted(DAYS[4], road=4)
    twins = DAYS[4].query("source == 'road'")[:5].assign(source="synop")
    feedback = analyse_rows(pd.concat([rows, twins], ignore_index=True), CONFIG, memory=memory).feedback
    assert feedback["reason"][-5:].tolist() == [""] * 5
    assert feedback.query("source == 'road'")["reason"].value_counts().to_dict() == {
        "source": 15,
        "duplicate": 5,
    }


def test_weather_that_the_model_missed_is_no_jump(memory):
    rows = DAYS[4]
    for weather in (4, 4 * (rows["lat"] > 58.7), 1.0 * (rows["source"] == "road")):
        feedback = analyse_rows(rows.assign(value=rows["value"] + weather), CONFIG, memory=memory).feedback
        assert "source" not in set(feedback["reason"])


@pytest.mark.parametrize("apart", [{"lat": 1.6}, {"elevation": 800}])
def test_a_source_in_another_region_or_on_the_mountains_may_have_its_own_weather(apart):
    [(name, step)] = apart.items()
    days = [rows.assign(**{name: rows[name] + step * (rows["source"] == "road")}) for rows in DAYS[:3]]
    assert "source" not in set(results([*days[:2], shifted(days[2], road=4)])[-1].feedback["reason"])


def test_a_source_that_is_repaired_is_used_at_once():
    days = [shifted(rows, road=3) for rows in DAYS[:3]]
    assert "source" not in set(results([*days, DAYS[3]])[-1].feedback["reason"])


def test_a_lasting_jump_is_named_in_every_cycle_until_its_offset_is_learnt(memory):
    days = [shifted(rows, road=4) for rows in DAYS[4:]]
    plain, corrected = (
        results(days, CONFIG | {"memory": {"correct": names}}, memory) for names in ([], ["road"])
    )
    assert [result.summary["rejected"] for result in plain] == [{"source": 20}] * 4
    assert [result.summary["rejected"] for result in corrected] == [{"source": 20}] * 2 + [{}] * 2
    assert corrected[-1].feedback.query("source == 'road'")["bias"].mean() == approx(4, abs=1)


def test_a_corrected_source_that_jumps_for_one_cycle_keeps_its_offset(memory):
    found = results([shifted(DAYS[4], road=4), DAYS[5]], CONFIG | {"memory": {"correct": ["road"]}}, memory)
    assert [result.summary["rejected"] for result in found] == [{"source": 20}, {}]
    assert found[-1].feedback.query("source == 'road'")["bias"].mean() == approx(0, abs=0.3)


@pytest.mark.parametrize(("road", "left_out"), [(3.6, {"road"}), (2.3, set()), (1.7, set())])
def test_of_two_sources_that_have_both_moved_neither_is_blamed(memory, road, left_out):
    rows = DAYS[3].assign(time=DAYS[4]["time"])
    usual = memory.set_index("station")["mean_departure"][rows["station"]].to_numpy()
    rows = shifted(rows.assign(value=rows["background"] + usual), road, road - 4)
    result = analyse_rows(rows, CONFIG, memory=memory)
    assert set(result.feedback.query("reason == 'source'")["source"]) == left_out
    assert result.verdict["level"] != "sound"


def test_leaving_out_most_of_the_network_is_unsound(memory):
    levels = [
        analyse_rows(shifted(DAYS[4], **{source: 4}), CONFIG, memory=memory).verdict["level"]
        for source in ("road", "synop")
    ]
    assert levels == ["doubtful", "unsound"]


@pytest.mark.parametrize(("factor", "jumped"), [(0, True), (0.1, True), (10, True), (1.3, False)])
def test_a_source_of_an_amount_can_jump_by_a_factor(factor, jumped):
    # The amounts differ so much between neighbours that no one offset describes the change.
    amount = np.exp(np.random.default_rng(0).normal(0, 1.5, 60))
    days = [
        rows.assign(background=amount, value=amount * (1 + (rows["value"] - rows["background"]) / 20))
        for rows in DAYS[:4]
    ]
    days[-1]["value"] *= np.where(days[-1]["source"] == "road", factor, 1)
    rain = {"name": "precipitation", "units": "1", "bounds": [0, None]}
    feedback = results(days, ADAPTIVE | {"variable": rain})[-1].feedback
    assert (feedback["reason"] == "source").tolist() == (jumped & (feedback["source"] == "road")).tolist()


def test_the_usual_stations_are_known_by_the_hour_of_the_day():
    table, silent = None, {}
    for time in pd.date_range("2026-01-01", periods=28, freq="12h"):
        # B reports at noon only, C on every other day, and D ends after the ninth day.
        reports = {"A": True, "B": time.hour == 12, "C": time.day % 2 == 0, "D": time.day <= 9}
        names = [name for name, there in reports.items() if there]
        stations = Stations.of(station=names, lat=[ord(name) for name in names], lon=0.0, source="net")
        memory = Memory.recall(table, stations, time)
        usual, columns, notes = attendance(memory, stations)
        table = memory.table(stations, columns | {"last_time": memory.observed}, notes, "t2m")
        silent[time.day, time.hour] = usual is not None and "".join(usual["station"][usual["silent"]])
        if time.day == 9:
            assert "".join(sorted(usual["station"])) == ("ABD" if time.hour else "AD")
    assert [silent[1, 0], silent[1, 12], silent[2, 0]] == [False, False, ""]
    assert [silent[day, 0] for day in range(9, 15)] == ["", "D", "D", "D", "D", ""]
