import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oi_surface
from oi_surface.config import PathTemplate
from oi_surface.io.files.csv_output import write_csv
from oi_surface.io.products.memory_file import read_latest_memory, read_memory
from oi_surface.method.feedback import summarise
from tests.networks import analyse_rows, as_points, draw, settings

CONFIG = settings() | {"memory": {}}
SERIES = draw(stations=40, times=16, degrees=1.5)
ONE = SERIES["station"] == "00007"


def run(series, config=CONFIG, memory=None):
    """The feedback of all the cycles, and the last memory."""
    tables = []
    for _, rows in series.groupby("time"):
        result = analyse_rows(rows, config, memory=memory)
        tables.append(result.feedback)
        memory = result.memory
    return pd.concat(tables, ignore_index=True), memory


def reasons(series, config=CONFIG):
    feedback = run(series, config)[0]
    return feedback["reason"][feedback["station"] == "00007"].tolist()


def test_a_first_cycle_is_the_same_as_one_without_memory():
    rows = SERIES[:40].assign(value=lambda rows: rows["value"] + 9 * (rows.index == 3))
    first, plain = analyse_rows(rows, CONFIG), analyse_rows(rows, settings())
    pd.testing.assert_frame_equal(first.feedback, plain.feedback)
    assert plain.memory is None
    assert first.memory.set_index("station").loc["00003", ["observations", "rejected"]].tolist() == [1, 1]


def test_a_frost_hollow_is_learnt_and_an_error_there_is_still_found():
    hollow = SERIES.assign(value=SERIES["value"] - 7 * ONE)
    assert "" not in reasons(hollow, settings())[8:12]
    hollow.loc[hollow.index[ONE][-1], "value"] += 9
    assert reasons(hollow)[8:] == [""] * 7 + ["oi"]


def test_a_jump_is_found_where_misfits_persist_but_not_if_the_neighbours_share_it():
    # Each station's misfit swings slowly, by more than the jump.
    hour = (SERIES["time"] - SERIES["time"].min()).dt.days
    slow = SERIES.assign(value=SERIES["background"] + 1.2 * np.sin(hour / 4 + SERIES["station"].astype(int)))
    last = hour == hour.max()
    alone = slow.assign(value=slow["value"] + 3.5 * (ONE & last))
    assert [reasons(alone)[-1], reasons(alone, settings())[-1]] == ["oi", ""]
    assert reasons(slow.assign(value=slow["value"] - 3 * last))[-1] == ""


@pytest.mark.parametrize(
    ("variable", "value", "is_stuck"),
    [
        ("t2m", 269.0, True),
        ("t2m", 273.15, False),
        ("rh2m", 0.7, True),
        ("rh2m", 1.0, False),
        ("snow_depth", 0.7, False),
        ("snow_depth", 0.0, False),
    ],
)
def test_a_sensor_that_keeps_its_value_is_stuck_unless_that_is_natural(variable, value, is_stuck):
    series = SERIES[: 40 * 9].copy()
    if variable != "t2m":
        series[["value", "background"]] = (0.7 + (series[["value", "background"]] - 270) / 25).clip(0, 1)
    series["value"] = series["value"].mask(ONE, value)
    found = reasons(series, {"variable": variable, "memory": {}, "adaptive": False})
    assert (found[-2:] == ["stuck"] * 2) == is_stuck
    assert "stuck" not in found[:5]


def test_a_value_that_stays_in_steady_weather_is_not_stuck():
    assert reasons(SERIES[:400].assign(value=265.0, background=265.5)) == [""] * 10


def test_only_the_gross_check_rejects_a_trusted_station():
    series = SERIES[:400].assign(value=SERIES["value"].mask(ONE, 290.0))
    series.loc[series.index[ONE[:400]][-1], "value"] = 400
    assert reasons(series, CONFIG | {"selection": {"trusted": ["7"], "thin_km": 50}}) == [""] * 9 + ["gross"]


def test_one_rejected_snowfall_does_not_lock_a_station_out():
    points, memory, found = SERIES[:40].assign(background=0.0), None, []
    for day in range(8):
        rows = points.assign(time=points["time"] + pd.Timedelta(days=day), value=0.5 * ONE[:40] * (day >= 2))
        result = analyse_rows(rows, {"variable": "snow_depth", "memory": {}}, memory=memory)
        points["background"], memory = result.analysis["snow_depth"].values[0], result.memory
        found.append(result.feedback["used"][7])
    assert found == [1, 1, 0, 1, 1, 1, 1, 1]
    assert points["background"][7] > 0.05  # its bare neighbours hold the analysis back


@pytest.mark.parametrize(("citizens", "cycles"), [(0.7, 100), (1.0, 40)])
def test_offsets_are_removed_and_the_analysis_does_not_drift_to_a_biased_model(citizens, cycles):
    series, random = draw(stations=30, times=cycles, degrees=1.5), np.random.default_rng(5)
    number = series["station"].astype(int)
    is_citizen, true_offset = number < 30 * citizens, random.normal(2 * (citizens < 1), 1.5, 30)
    model_bias = 2 + (series["lat"] - 58.75)
    series = series.assign(
        value=series["value"] + is_citizen * true_offset[number],
        background=series["background"] + model_bias,
        source=np.where(is_citizen, "citizens", "synop"),
    )
    feedback, _ = run(series, settings() | {"memory": {"correct": ["citizens"]}})
    assert feedback["value"].tolist() == series["value"].tolist()
    assert not feedback["bias"][~is_citizen].any()
    late = series["time"] > series["time"].quantile(0.7)
    remaining = (true_offset[number] - feedback["bias"])[late & is_citizen].groupby(number).mean()
    assert abs(remaining.mean()) < 0.35  # a drift would take it to the model's 2 K
    assert remaining.std() < 0.6


def test_an_outage_keeps_the_record_but_a_move_or_a_long_absence_ends_it():
    _, memory = run(SERIES[:120])

    def counts(days, rows=SERIES[120:160]):
        later = analyse_rows(rows.assign(time=rows["time"] + pd.Timedelta(days=days)), CONFIG, memory=memory)
        return later.memory.set_index("station")["observations"]

    assert (counts(7) == 4).all()
    assert counts(7, SERIES[121:160])["00000"] == 3
    assert counts(200, SERIES[121:160]).tolist() == [1] * 39
    moved = SERIES[120:160].assign(lat=lambda rows: rows["lat"] + 0.1 * ONE)
    assert counts(0, moved).to_dict() == {
        station: 1 if station == "00007" else 4 for station in moved["station"]
    }
    respelt = SERIES[120:160].assign(station=lambda rows: rows["station"].astype(int).astype(str))
    assert counts(0, respelt).tolist() == [4] * 40


def test_files_give_what_python_does_and_a_cycle_run_again_gives_the_same(tmp_path, caplog):
    series = SERIES[:200].assign(
        station=lambda rows: rows["station"].replace({"00001": "=A, 'b'", "00002": "NA"})
    )
    series.drop(columns="background").to_csv(tmp_path / "obs.csv", index=False)
    config = settings() | {
        "background": f"{tmp_path}/{{time:%Y%m%d}}.nc",
        "observations": [tmp_path / "obs.csv"],
        "memory": f"{tmp_path}/memory_{{time:%Y%m%d%H}}.csv",
        "output": f"{tmp_path}/out.nc",
    }
    kept = series[series["time"] != "2026-01-03"]  # a missed cycle
    for time, rows in kept.groupby("time"):
        as_points(rows).to_netcdf(tmp_path / f"{time:%Y%m%d}.nc")
        result = oi_surface.run(config, time)
    assert sum("starts empty" in message for message in caplog.messages) == 1
    numbers = result.memory.select_dtypes("number")
    pd.testing.assert_frame_equal(numbers, run(kept)[1].select_dtypes("number"), atol=2e-6)
    assert (numbers["observations"] == 4).all()
    written = (tmp_path / "memory_2026010500.csv").read_bytes()
    oi_surface.run(config, time)
    assert (tmp_path / "memory_2026010500.csv").read_bytes() == written


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "".join(text.splitlines(keepends=True)[:-3]), "written with 40 rows"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace("scatter", "other"), "no column `scatter`"),
        (lambda text: text.replace('"{', '"'), "`network` is not valid in row 1"),
        (lambda text: text.replace("01" + "00" * 23, "1e46"), "`hours` is not valid"),
        (lambda text: text.replace("t2m", "rh2m"), "memory of rh2m"),
        (lambda text: text.replace(",2,40\n", ",3,40\n"), "later version"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_by_name(tmp_path, damage, fault):
    write_csv(analyse_rows(SERIES[:40], CONFIG).memory, path := tmp_path / "memory.csv")
    path.write_text(damage(path.read_text()))
    with pytest.raises(oi_surface.InputError, match=rf"memory\.csv.*{fault}"):
        read_memory(path, "t2m")


def test_the_memory_of_a_later_cycle_is_refused():
    with pytest.raises(oi_surface.InputError, match="after the analysis time"):
        analyse_rows(SERIES[:40], CONFIG, memory=analyse_rows(SERIES[40:80], CONFIG).memory)


def test_verify_replays_the_memory():
    series = SERIES.assign(value=SERIES["value"] - 7 * ONE)
    feedback, _ = run(series)
    replayed = oi_surface.verify(series, CONFIG)
    assert (
        replayed["rejected"]
        == (feedback["used"] == 0).sum()
        < oi_surface.verify(series, settings())["rejected"]
    )
    rmse = np.sqrt(((feedback["value"] - feedback["leave_one_out"]) ** 2).mean())
    assert replayed["all"]["overall"]["leave_one_out"]["rmse"] == approx(rmse)


def test_the_scores_use_a_corrected_value_as_it_was_observed():
    citizens = SERIES["station"].astype(int) % 4 == 0
    series = SERIES.assign(
        value=SERIES["value"] + 3 * citizens, source=np.where(citizens, "citizens", "synop")
    )
    feedback = run(series, CONFIG | {"memory": {"correct": ["citizens"]}})[0][4 * 40 :]
    misfit = feedback["value"] - feedback["leave_one_out"]
    assert feedback["bias"][feedback["source"] == "citizens"].mean() == approx(3, abs=0.5)
    assert summarise(feedback)["all_leave_one_out_rmse"] == approx(np.sqrt(np.mean(misfit**2)))


def test_a_misspelt_source_gets_a_warning(caplog):
    run(SERIES[:40].assign(source="citizens"), CONFIG | {"memory": {"correct": ["citizens", "citzens"]}})
    assert [message for message in caplog.messages if "`memory.correct`" in message] == [
        "`memory.correct` names 'citzens', which is not among the sources: citizens"
    ]


def snow_reasons(depths, hours=24):
    """Why the station 00007 is not used, if it reports these depths among stations that have 0.2 m."""
    rows, memory, found = SERIES[:40].assign(background=0.2), None, []
    for number, depth in enumerate(depths):
        time = rows["time"] + pd.Timedelta(hours=hours * number)
        given = rows.assign(time=time if hours == 24 else rows["time"], value=np.where(ONE[:40], depth, 0.2))
        config = {
            "variable": "snow_depth",
            "adaptive": False,
            "memory": {},
            "selection": {"window_minutes": 360},
        }
        result = oi_surface.analyse(
            as_points(rows.assign(time=time), "snow_depth"), given, config, memory=memory
        )
        memory = result.memory
        found.append(result.feedback["reason"][7])
    return found


def test_a_second_report_confirms_a_snow_depth_up_to_a_metre():
    assert snow_reasons([1.1, 1.1]) == ["background", ""]
    assert snow_reasons([1.8, 1.8]) == ["background"] * 2
    assert snow_reasons([1.1] * 3, hours=3) == ["background"] * 3  # one report, which three cycles see


def test_a_confirmed_depth_does_not_push_out_its_neighbours():
    # The neighbours are so well correlated that they cannot be right if it is.
    config = settings(sigma_b=0.1, sigma_o=0.01, vertical_m=None) | {"variable": "snow_depth", "memory": {}}
    feedback = run(SERIES[:120].assign(background=0.2, value=0.2 + 0.7 * ONE), config)[0]
    assert feedback["station"][feedback["used"] == 0].tolist() == ["00007"] * 3


def test_a_record_does_not_make_a_report_of_no_snow_fail():
    config = {"variable": "snow_depth", "adaptive": False, "memory": {}}
    series = SERIES[:360].assign(background=0.0, value=0.6 * ONE * (SERIES.index < 320))
    assert reasons(series, config)[-2:] == ["", ""]
    # On thin snow it is not the only one to have none.
    late = series["time"] == series["time"].max()
    assert reasons(series.assign(background=0.03 * late), config)[-1] == ""


@pytest.mark.parametrize("seed", range(3))
def test_an_observation_that_two_cycles_see_is_judged_alike_and_counts_once(seed):
    config = settings() | {
        "memory": {"correct": ["citizens"], "carry": True},
        "selection": {"window_minutes": 90},
    }
    series = draw(stations=40, times=4, seed=seed, degrees=1.5)
    series["source"] = np.where(series.index % 2, "citizens", "synop")
    series["value"] += 2 * (series.index % 2) + np.random.default_rng(seed).standard_t(2, len(series))
    rows = series[120:]
    first = analyse_rows(rows, config, memory=run(series[:120], config)[1])
    grid = as_points(rows.assign(time=rows["time"] + pd.Timedelta(hours=1)))
    again = oi_surface.analyse(grid, rows, config, memory=first.memory)
    columns = ["reason", "background_flag", "oi_flag", "bias"]
    pd.testing.assert_frame_equal(again.feedback[columns], first.feedback[columns])
    others = ["cycle", "hours", "network"]  # these say that a cycle has run
    pd.testing.assert_frame_equal(again.memory.drop(columns=others), first.memory.drop(columns=others))


def test_the_unit_changes_nothing_and_a_file_keeps_every_bit(tmp_path):
    found = []
    for unit in (1.0, 2.0**-30):
        config = {
            "variable": {"name": "ozone", "units": "1"},
            "memory": {"correct": ["cheap"], "carry": True},
        }
        config |= {"errors": {"background": 2 * unit, "observation": 0.8 * unit}, "adaptive": False}
        series = (
            SERIES[:120].drop([50, 90]).assign(source=lambda rows: np.where(rows.index % 2, "cheap", "=good"))
        )
        series[["value", "background"]] *= unit
        feedback, memory = run(series, config | {"correlation": settings()["correlation"]})
        write_csv(memory, tmp_path / "memory.csv", exact=True)
        pd.testing.assert_frame_equal(read_memory(tmp_path / "memory.csv", "ozone"), memory, check_exact=True)
        found.append(feedback[["bias", "analysis"]] / unit)
    pd.testing.assert_frame_equal(*found, rtol=0, atol=1e-4)


def test_a_newest_file_that_is_empty_old_or_out_of_reach_does_not_pass_in_silence(tmp_path, caplog):
    template, memory = PathTemplate("{time:%Y%m%d}.csv", tmp_path), run(SERIES[:80])[1]
    write_csv(memory, tmp_path / "20260102.csv")
    assert len(read_latest_memory(template, "t2m", pd.Timestamp("2026-01-04"))) == 40
    assert "memory" not in caplog.text
    read_latest_memory(template, "t2m", pd.Timestamp("2026-01-09"))
    assert "20260102.csv: the newest memory file is 7 days old" in caplog.text
    write_csv(memory[:0], tmp_path / "20260103.csv")
    read_latest_memory(template, "t2m", pd.Timestamp("2026-01-04"))
    assert "20260103.csv: this file has no stations, so the memory starts empty" in caplog.text
    (tmp_path / "20260104.csv").symlink_to(tmp_path / "gone")
    with pytest.raises(oi_surface.InputError, match=r"20260104\.csv: the memory file cannot be read"):
        read_latest_memory(template, "t2m", pd.Timestamp("2026-01-05"))


def test_with_offset_adds_only_what_the_analysis_has_not_drawn_to():
    memory, rows = run(SERIES[:80])[1], SERIES[80:120]
    for given in (None, ~ONE[80:120]):
        result = analyse_rows(rows, CONFIG, given, memory=memory)
        record, site = result.memory.set_index("station").loc["00007"], result.at(rows).iloc[7]
        share = 1 if given is not None else (0.8 / result.feedback["leave_one_out_error"][7]) ** 2
        usual = record["misfit"] * record["weight"] / (record["weight"] + 1.5)
        assert site["with_offset"] - site["analysis"] == approx(share * usual)


def test_a_misfit_is_less_suspect_where_the_stations_nearby_disagree_too():
    series = draw(stations=256, times=2, degrees=8.0).assign(value=lambda rows: rows["background"])
    today = series.index >= 256
    west = series["lon"] < series["lon"].median()
    one = series.index == series[today & (series["lon"] < 12)].index[0]
    noise = np.random.default_rng(1).choice([-1.5, 1.5], len(series)) * today * ~one
    config = settings(sigma_b=0.01, sigma_o=1.0) | {"memory": {}, "qc": {"background": None}}
    memory, found = run(series[~today], config)[1], []
    for rows, misfit in ((west, 4.0), (~west, 4.0), (west, 5.0)):
        day = series.assign(value=series["value"] + noise * rows + misfit * one)[today]
        found.append(analyse_rows(day, config, memory=memory).feedback["reason"][one[today]].item())
    assert found == ["", "oi", "oi"]
