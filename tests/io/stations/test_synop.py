"""Answers follow from the rules of WMO's code FM 12 and FM 13."""

import os
from datetime import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.errors import InputError
from oi_surface.io.stations import synop_code
from tests.cases import background
from tests.command import ROOT, run
from tests.io.stations.observation_files import TIME, measured, reports, saved, values

H = "AAXX 15061 02974 42960 80000"
T = {"t2m": 267.95}
BOTH = {"t2m": 267.95, "td2m": 266.05}


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("11052 21071 333 21080 444 41053", BOTH),
        ("11052 555 29017 41020", T),
        ("11052 21071 333 55300 20000 40989", BOTH),
        ("11052 21071 333 00299 43012", BOTH | {"snow_depth": 0.12}),
        ("10052 29085", {"t2m": 278.35, "rh2m": 0.85}),
        ("11052 22200 00045", T | {"sst": 277.65}),
        ("11052 222// 03012 20301", T | {"sst": 271.95}),
        ("11052 33301 44401 55500", T),  # pressures, not sections
        ("11052 333 41997", T | {"snow_depth": 0}),
        ("11052 333 31/// 41998", T),
        ("11052 333 41999", T),
        ("11052 333 31///", T | {"snow_depth": 0}),
        ("11052 333 3/010", T),
        ("11052 333 10066 10071 42997", T),  # out of order, so no depth
        ("11052 333 10020 22113 42560 80000 11200 21220", T),  # the next report, after a lost =
        ("1//// 21071", {"td2m": 266.05}),
        ("11052 555 ICE ON MAST", T),
        ("11052 21071 3//// 4//// 52016 60121 888XX 333 10070", BOTH),  # a fault after our groups
        ("11052 21071 3999 333 41012", BOTH | {"snow_depth": 0.12}),
        ("11052 21071 52016 52016 333 41012", BOTH | {"snow_depth": 0.12}),
        ("11052 21071 52016 02978 42960 80000 10010 333 41012", BOTH),  # the snow is the next station's
    ],
)
def test_groups_mean_what_their_section_says(tmp_path, groups, expected):
    assert measured(reports(saved(tmp_path, f"{H} {groups}=")).iloc[0]) == pytest.approx(expected)


@pytest.mark.parametrize("opening", ["11458 22205", "22260 10203", "42960 82799 00105"])
def test_the_first_groups_go_by_position(tmp_path, opening):
    table = reports(saved(tmp_path, f"AAXX 15061 10384 {opening} 11052="))
    assert (table["station"][0], measured(table.iloc[0])) == ("10384", T)


@pytest.mark.parametrize(
    "garbled",
    [
        "AAXX 02974 42960 80000 11052",
        "AAXX 15061 02974 02974 42960 10000 11052",
        f"{H} 1105 21071",
        f"{H} 11O52",
        f"{H} 15052",
        f"{H} 11052 29185",
        f"{H} 21071 10080",
        f"{H} 11052 21071 21072",
        f"{H} 11052 39999 21071",
        f"{H} 82325 11052 21071",
        "AAXX 15061 02974 4296",
        "BBXX ABCD 15061 99950 10250 41/98 80000 11052",
    ],
)
def test_a_garbled_report_is_skipped_and_counted(tmp_path, caplog, garbled):
    table = reports(saved(tmp_path, f"{garbled}=\nAAXX 15061 02978 42960 80000 10010=\n"))
    assert list(table["station"]) == ["02978"]
    assert "skipped 1 garbled of 2" in caplog.text
    assert "line 1" in caplog.text


A, B = "02974 42960 80000 11052 21071", "02978 42960 80000 10010 21020"


@pytest.mark.parametrize(
    "text",
    [
        f"\x01\r\r\n123\r\r\nSMFI01 EFKL 150600\r\r\nAAXX 15061\r\r\n{A}=\r\r\n{B}=\r\r\n\x03",
        f"ZCZC 001\nSMFI01 EFKL 150600\nAAXX 15061\n{A}=\n02975 nil=\n{B}==\nnnnn\n",
        f"AAXX\n15061\n{A[:17]}\n\n{A[18:]} = {B}",
        f"AAXX 15061 {A}\nAAXX 15061 {B}\n",
        f"AAXX 15061\n{A}\n02975 NIL\n{B}\n333 10020\n",
        f"AAXX 15061\n{A}\n{B}=\n",
        f"# SYNOP from 02974, AAXX = land\n202601150600 AAXX 15061 {A}\n   333 10020=\n"
        f"202601150600 AAXX 15061 {B}=\n",
        f"WMOIND,YEAR,MONTH,DAY,HOUR,MIN,REPORT\n02974,2026,01,15,06,00,AAXX 15061 {A}==\n"
        f"02978,2026,01,15,06,00,AAXX 15061 {B}=\n",
        f"AAXX 15061\r\n{A}=\r\n{B}=".encode("utf-16"),
    ],
)
def test_envelopes_and_line_ends_change_nothing(tmp_path, caplog, text):
    table = reports(saved(tmp_path, text), position=(60, 25))
    assert list(zip(table["station"], table["time"], table["t2m"], strict=True)) == [
        ("02974", TIME, 267.95),
        ("02978", TIME, 274.15),
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    ("group", "analysis", "expected"),
    [
        ("31231", datetime(2026, 2, 1), datetime(2026, 1, 31, 23)),
        ("31231", datetime(2026, 1, 1), datetime(2025, 12, 31, 23)),
        ("01001", datetime(2025, 12, 31, 23), datetime(2026, 1, 1)),
        ("29231", datetime(2024, 3, 1), datetime(2024, 2, 29, 23)),
    ],
)
def test_the_month_turns(tmp_path, group, analysis, expected):
    assert values(saved(tmp_path, f"AAXX {group} {A}="), time=analysis)["time"][0] == expected


def test_ogimet_gives_the_year_and_month(tmp_path):
    assert reports(saved(tmp_path, f"201903150600 AAXX 15061 {A}="))["time"][0] == datetime(2019, 3, 15, 6)


def test_a_correction_is_numbered_by_its_own_heading(tmp_path):
    text = "".join(f"SMFI01 EFKL 150600 {bbb}\nAAXX 15061\n{A}=\n" for bbb in ("CCB", "", "CCA", "RRA"))
    assert list(values(saved(tmp_path, text))["revision"]) == [2, 0, 1, 0]


def test_ships_without_a_call_sign_are_not_one_station(tmp_path):
    text = "BBXX\nSHIP 15061 99601 10250 41/98 80000 11052=\nOJAB 15061 99601 70250 41/98 80000 11052="
    table = values(saved(tmp_path, text))
    assert table[["station", "lon", "land_fraction"]].to_numpy().tolist() == [["", 25, 0], ["OJAB", -25, 0]]


def test_a_ship_s_longitude_at_the_start_of_a_line_is_not_a_land_station(tmp_path):
    table = values(saved(tmp_path, "BBXX OJAB 15061 99601\n10035 42960 80000 11052 21071="))
    assert table[["station", "lat", "lon"]].to_numpy().tolist() == [["OJAB", 60.1, 3.5]]


def test_a_bulletin_of_nil_is_empty_and_other_text_is_refused(tmp_path):
    assert values(saved(tmp_path, "SMFI01 EFKL 150600\nNIL=\n")).empty
    with pytest.raises(InputError, match="no SYNOP messages"):
        values(saved(tmp_path, "<html>Not found</html>"), format="synop")


def signed(tenths):
    return f"{int(tenths < 0)}{abs(tenths):03}"


@given(
    air=st.lists(st.integers(-800, 550), min_size=2, max_size=2),
    sea=st.integers(-20, 350),
    snow=st.integers(1, 996),
    place=st.none() | st.tuples(st.integers(-900, 900), st.integers(-1800, 1800)),
    gaps=st.lists(st.sampled_from([" ", "  ", "\n", "\r\r\n", "\n\n"]), min_size=20, max_size=20),
)
def test_an_encoded_report_decodes_to_what_went_in(tmp_path_factory, air, sea, snow, place, gaps):
    start = "AAXX 15061 02974"
    if place:
        quadrant = "1735"[(place[1] < 0) + 2 * (place[0] < 0)]
        start = f"BBXX OJAB 15061 99{abs(place[0]):03} {quadrant}{abs(place[1]):04}"
    text = f"{start} 42960 80000 1{signed(air[0])} 2{signed(air[1])} 22200 0{signed(sea)} 333 43{snow:03} ="
    text = "".join(group + gap for group, gap in zip(text.split(), gaps, strict=False))
    row = reports(saved(tmp_path_factory.getbasetemp(), text)).iloc[0]
    kelvins = {name: 273.15 + t / 10 for name, t in zip(("t2m", "td2m", "sst"), (*air, sea), strict=True)}
    assert measured(row) == pytest.approx(kelvins | {"snow_depth": snow / 100})
    if place:
        assert (row["lat"], row["lon"]) == (place[0] / 10, place[1] / 10)


@pytest.mark.parametrize(
    ("hour", "group", "expected"),
    [
        ("06", "90520", datetime(2026, 1, 15, 5, 20)),
        ("06", "90553", TIME),  # within ten minutes
        ("00", "92330", datetime(2026, 1, 14, 23, 30)),
    ],
)
def test_the_actual_time_of_observation_is_used(tmp_path, hour, group, expected):
    assert values(saved(tmp_path, f"AAXX 15{hour}1 {A} {group}="))["time"][0] == expected


@pytest.mark.parametrize(
    ("text", "name", "warning"),
    [
        (f"{H} 11052 333 10066 10071 42012=", "obs", "left out the snow depth or sea temperature in 1"),
        (f"{H} 11052=\nOOXX ABC 15061 99601 10250=", "obs", "OOXX"),
        (f"{H} 11052=\nMETAR EFHK 150620Z 00000KT M05/M07=", "obs", "format: metar"),
        (f"{H} 11052=", "A_SMFI01EFKL150600_C_EDZW_20251115060500.txt", "2025-11-15"),
        (
            "".join(
                f"AAXX {day:02}061 02974 42960 80000 1000{month}=\n" for month in "12" for day in range(1, 29)
            ),
            "obs",
            "more than one month",
        ),
    ],
    ids=["snow", "mobile", "metar", "old", "months"],
)
def test_nothing_is_lost_or_misdated_silently(tmp_path, caplog, text, name, warning):
    values(saved(tmp_path, text, name))
    assert warning in caplog.text


def test_a_file_is_decoded_once_for_all_cycles_and_again_when_it_changes(tmp_path, monkeypatch):
    calls, decode_land = [], synop_code.decode_land
    monkeypatch.setattr(synop_code, "decode_land", lambda groups: calls.append(1) or decode_land(groups))
    path = saved(tmp_path, "AAXX 15061 02701 42960 80000 10123=")
    for month in range(1, 13):
        table = values(path, time=datetime(2026, month, 14))
        assert table["time"][0] == datetime(2026, month, 15, 6)
    assert len(calls) == 1
    path.write_text("AAXX 15061 02701 42960 80000 10124=")
    assert values(path)["value"][0] == 285.55


COUNTING = """
import pathlib
from oi_surface.io.stations import synop_code

def counting(groups, decode_land=synop_code.decode_land):
    with pathlib.Path(__file__).with_name("decoded").open("a") as tally:
        tally.write(".")
    return decode_land(groups)

synop_code.decode_land = counting
"""


def test_a_batch_decodes_each_message_once(tmp_path):
    times = pd.date_range(TIME, periods=3, freq="h")
    background().drop_vars("time").expand_dims(time=times).to_netcdf(tmp_path / "fc.nc")
    saved(tmp_path, "".join(f"AAXX {time:%d%H}1 {A}=\n" for time in times))
    sources = "observations: [{path: obs.txt, position: [60, 25]}]"
    outputs = 'output: {analysis: "{time:%Y%m%d%H}.nc", feedback: "{time:%Y%m%d%H}.csv"}'
    saved(tmp_path, f"variable: t2m\nbackground: fc.nc\n{sources}\n{outputs}\n", "t2m.yaml")
    span = ["--start", "2026011506", "--end", "2026011508", "--step", "1h", "--workers", "1"]
    saved(tmp_path, COUNTING, "sitecustomize.py")  # which every process of the batch imports
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    assert run("batch", "--config", tmp_path / "t2m.yaml", *span, env=environment).returncode == 0
    assert len(list(tmp_path.glob("*.csv"))) == len((tmp_path / "decoded").read_text()) == len(times)
