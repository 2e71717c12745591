import numpy as np
import pandas as pd
import pytest

from oi_surface.config import parse_config
from oi_surface.errors import InputError
from oi_surface.evaluate.departures import read_departures
from tests.networks import analysed, draw, save

SERIES = draw(stations=12, times=3)
FEEDBACK = analysed(SERIES)


def read(folder, *tables, variable="t2m", **keys):
    paths = [save(table, folder / f"{number}.csv") for number, table in enumerate(tables)]
    return read_departures(paths, parse_config({"variable": variable, **keys}), needs_background=False)


def test_released_feedback_gives_the_rows_that_can_be_analysed_again(tmp_path):
    rows = FEEDBACK[:12].copy()
    rows["source"] = ["snow_cover", "superob", *["synop"] * 10]
    rows["reason"] = ["", "", "duplicate", "outside", "no_background", "height", "oi", "thinned", *[""] * 4]
    table = read(tmp_path, rows.assign(used=(rows["reason"] == "").astype(int)))
    assert sorted(table["station"]) == [f"{number:05}" for number in (0, *range(6, 12))]


def test_a_feedback_file_is_one_cycle_whatever_its_reports_times(tmp_path):
    late = FEEDBACK.assign(time=FEEDBACK["time"] + pd.to_timedelta([-170, 170, *[0] * 10] * 3, "min"))
    table = read(tmp_path, *(late[start : start + 12] for start in (0, 12, 24)))
    assert table["cycle"].value_counts().to_dict() == dict.fromkeys(SERIES["time"], 12)


@pytest.mark.parametrize("table", [SERIES, FEEDBACK])
def test_reports_within_the_window_share_a_cycle_in_a_file_of_many(tmp_path, table):
    late = table.assign(time=table["time"] + pd.to_timedelta([-10, 20, *[0] * 10] * 3, "min"))
    assert read(tmp_path, late)["cycle"].value_counts().to_dict() == dict.fromkeys(SERIES["time"], 12)


def test_a_frequent_series_keeps_all_its_times(tmp_path):
    times = pd.date_range("2026-01-01", periods=3, freq="10min").repeat(12)
    assert read(tmp_path, SERIES.assign(time=times))["cycle"].value_counts().tolist() == [12] * 3


def test_a_file_given_twice_counts_once_and_another_variable_is_refused(tmp_path):
    assert len(read(tmp_path, SERIES, SERIES)) == 36
    with pytest.raises(InputError, match="one variable only"):
        read(tmp_path, SERIES, SERIES.assign(value=280))


def test_celsius_and_stated_units_become_si(tmp_path):
    celsius = SERIES.assign(value=SERIES["value"] - 273.15)
    assert read(tmp_path, celsius)["value"].mean() == pytest.approx(SERIES["value"].mean())
    depths = SERIES.assign(value=5, background=4).rename(
        columns={"value": "value [cm]", "background": "background [cm]"}
    )
    assert read(tmp_path, depths, variable="snow_depth")[
        ["value", "background"]
    ].mean().tolist() == pytest.approx([0.05, 0.04])


def test_a_series_may_name_its_variable(tmp_path):
    series = SERIES.drop(columns="background").rename(columns={"value": "t2m"})
    assert read(tmp_path, series)["value"].mean() == pytest.approx(SERIES["value"].mean())


def test_the_error_of_the_day_gives_way_but_a_rows_or_a_sources_own_stays(tmp_path):
    rows = FEEDBACK[:12].assign(source=["crowd"] * 2 + ["synop"] * 10, error=[2, 2, 0.3, *[1] * 9])
    table = read(tmp_path, rows, observations=[{"name": "crowd", "error": 2.5}]).sort_values("station")
    np.testing.assert_equal(
        table["own_error"].fillna(table["source_error"]).to_numpy(), [2.5, 2.5, 0.3, *[np.nan] * 9]
    )


@pytest.mark.parametrize(
    ("table", "fault"),
    [
        (SERIES.drop(columns="lat"), "no column for lat"),
        (SERIES.drop(columns="time"), "no column for time"),
        (SERIES.drop(columns="value"), "no column for value"),
        (SERIES[:0], "no row"),
        (FEEDBACK[:0], "no row"),
        (SERIES.assign(value=5000), "outside `qc.gross`"),
    ],
)
def test_a_bad_table_is_named_with_its_fault(tmp_path, table, fault):
    with pytest.raises(InputError, match=rf"0\.csv.*{fault}"):
        read(tmp_path, table)


def test_humidity_is_not_taken_for_a_temperature_in_celsius(tmp_path):
    SERIES.assign(value=0.8, background=0.7).to_csv(tmp_path / "rh.csv", index=False)
    with pytest.raises(InputError, match="SI units"):
        read_departures([tmp_path / "rh.csv"], parse_config({"variable": "t2m"}), needs_background=True)
