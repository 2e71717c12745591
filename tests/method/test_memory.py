import numpy as np
import pandas as pd
import pytest
from pytest import approx

import oi_surface
from oi_surface.io.files.csv_output import write_csv
from oi_surface.io.products.memory_file import read_memory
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


@pytest.mark.parametrize(("citizens", "cycles"), [(0.7, 500), (1.0, 40)])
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
