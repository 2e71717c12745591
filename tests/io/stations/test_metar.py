"""Answers follow from WMO's code FM 15, and from the US Federal Meteorological Handbook for the remarks."""

from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.errors import InputError
from tests.io.stations.observation_files import measured, reports, saved, values

H = "METAR KORD 150551Z 27010G18KT 1 1/2SM R28/2400FT -SN OVC008"
BOTH = {"t2m": 268.15, "td2m": 266.15}


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ("M05/M07 A2992", BOTH),
        ("M00/ A2992", {"t2m": 273.15}),
        ("05/// Q1013", {"t2m": 278.15}),
        ("///// Q1013 R24/190050", {}),
        ("M05/M07 A2992 RMK AO2 PK WND 28030/15 SNINCR 10/12 T10521071", {"t2m": 267.95, "td2m": 266.05}),
        ("M05/M07 A2992 RMK T1052", {"t2m": 267.95, "td2m": 266.15}),
        ("A2992 RMK T00061011", {"t2m": 273.75, "td2m": 272.05}),
        ("M05/M07 A2992 RMK 4/012 933036 400461006 8/578", BOTH | {"snow_depth": 0.3048}),
        ("M05/M07 RMK LAST 933036 NEXT 151200Z 4/001", BOTH | {"snow_depth": 0.0254}),
        ("M05/M07 Q1013 W04/S3 TEMPO 0700/0800", BOTH | {"sst": 277.15}),
    ],
)
def test_groups_mean_what_the_code_says(tmp_path, groups, expected):
    assert measured(reports(saved(tmp_path, f"{H} {groups}=")).iloc[0]) == pytest.approx(expected)


def test_tenths_that_contradict_the_whole_degrees_are_not_used(tmp_path, caplog):
    assert measured(reports(saved(tmp_path, f"{H} M05/M07 RMK T00521071")).iloc[0]) == BOTH
    assert "disagree" in caplog.text


A, B = "EFHK 150550Z 00000KT 9999 M05/M07 Q1013", "EFTU 150620Z AUTO 00000KT CAVOK 01/M02 Q1013 NOSIG"


@pytest.mark.parametrize(
    "text",
    [
        f"{A}\n{B}",
        f"metar {A.lower()}=  SPECI {B}=",
        f"\x01\r\r\n123\r\r\nSAFI31 EFKL 150550\r\r\nMETAR\r\r\n{A}=\r\r\nEFOU NIL=\r\r\n{B}=\r\r\n\x03",
        f"ZCZC 001\nSAFI31 EFKL 150550\nMETAR {A[:20]}\n     {A[21:]}=\nMETAR EFOU 150550Z NIL=\n{B}=\nNNNN\n",
        f"2026/01/15 05:50\n{A}\n\n2026/01/15 06:20\n{B}\n",
        f"# METAR from EFHK\n202601150550 METAR {A}=\n202601150620 METAR {B}=\n",
        f"EFHK,2026,01,15,05,50,METAR {A}=\nEFTU,2026,01,15,06,20,METAR {B}=\n",
        f"{A}\nTAF EFHK 150530Z 1506/1606 00000KT 9999\n  TEMPO 1506/1509 27010KT\n{B}\n",
        f"{A}\r\n{B}\r\n".encode("utf-16"),
    ],
)
def test_envelopes_and_line_ends_change_nothing(tmp_path, caplog, text):
    table = reports(saved(tmp_path, text), position=(60, 25))
    assert table[["station", "time", "t2m"]].to_numpy().tolist() == [
        ["EFHK", datetime(2026, 1, 15, 5, 50), 268.15],
        ["EFTU", datetime(2026, 1, 15, 6, 20), 274.15],
    ]
    assert not caplog.text


@pytest.mark.parametrize(
    "garbled",
    [
        "EFOU 152550Z 00000KT 09/08 RMK 4/010",
        "EFO 150550Z 00000KT 09/08 RMK 4/010",
        "METAR EFOU 00000KT 09/08 RMK 4/010",
        "EFOU 150550Z 00000KT 09/08 10/08",
    ],
)
def test_a_garbled_message_is_counted_and_joins_no_other(tmp_path, caplog, garbled):
    table = reports(saved(tmp_path, f"{A} RMK AO2\n{garbled}\n"))
    assert [measured(row) for _, row in table.iterrows()] == [BOTH]
    assert "skipped 1 garbled of 2" in caplog.text
    assert "line 2" in caplog.text


def test_corrections_are_numbered(tmp_path):
    marked = [A, f"METAR COR {A}", A.replace("Z ", "Z COR "), A.replace("Z ", "Z CCB ")]
    text = "\n".join([*marked, "SAFI31 EFKL 150550 CCC", A])
    assert list(values(saved(tmp_path, text))["revision"]) == [0, 1, 1, 2, 3]


def test_the_month_is_the_nearest_unless_the_file_gives_it(tmp_path):
    text = f"{A.replace('150550', '312350')}\n201903150550 {A}"
    times = values(saved(tmp_path, text), time=datetime(2026, 1, 1))["time"]
    assert list(times) == [datetime(2025, 12, 31, 23, 50), datetime(2019, 3, 15, 5, 50)]


def test_a_station_list_gives_the_position_by_icao_id(tmp_path):
    listed = saved(tmp_path, "wmo_id,icao,lat,lon,elevation\n02974,EFHK,60.3,24.9,51\n", "list.csv")
    row = values(saved(tmp_path, A), stations=listed).iloc[0]
    assert row[["lat", "lon", "elevation"]].tolist() == [60.3, 24.9, 51]


def test_a_table_with_a_column_of_metar_stays_a_table(tmp_path):
    assert list(values(saved(tmp_path, f"raw_text,lat,lon,t2m\n{A},60,25,270\n"))["value"]) == [270]
    with pytest.raises(InputError, match="no METAR messages"):
        values(saved(tmp_path, "lat,lon,t2m\n60,25,270\n"), format="metar")


@given(air=st.lists(st.integers(-800, 550), min_size=2, max_size=2), inches=st.integers(0, 200))
def test_an_encoded_message_decodes_to_what_went_in(tmp_path_factory, air, inches):
    whole = "/".join(f"{'M' * (t < 0)}{abs((t + 5) // 10):02}" for t in air)
    tenths = "".join(f"{int(t < 0)}{abs(t):03}" for t in air)
    row = reports(saved(tmp_path_factory.getbasetemp(), f"{H} {whole} RMK 4/{inches:03} T{tenths}")).iloc[0]
    expected = {"t2m": 273.15 + air[0] / 10, "td2m": 273.15 + air[1] / 10, "snow_depth": 0.0254 * inches}
    assert measured(row) == pytest.approx(expected)
