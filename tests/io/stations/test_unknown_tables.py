"""Tables of no known service: each doubt is refused, and the remedy that the message gives then works."""

import pytest

from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.stations.reading import read_source
from oi_surface.variables import own_variable
from tests.io.stations.observation_files import TIME, saved, values

AT = {"position": (60, 25)}


@pytest.mark.parametrize(
    ("text", "variable", "keys", "message", "remedy", "expected"),
    [
        (
            "id,dia_x,t2m\nA,,1\nA,19990115,2",
            "t2m",
            {},
            "'dia_x' seems to hold times",
            {"columns": {"time": "dia_x"}},
            [1, 2],
        ),
        (
            "id,when,t2m\nA,1999011506,2",
            "t2m",
            {},
            "'when' seems to hold times",
            {"columns": {"time": ""}},
            [2],
        ),
        ("id,when,t2m\nA,15 Jan 1999,2", "t2m", {}, "'when' seems", {"columns": {"time": "when"}}, [2]),
        (
            "id,valid_from,t2m\nA,1999-01-15,2",
            "t2m",
            {},
            "'valid_from' seems",
            {"columns": {"time": "valid_from"}},
            [2],
        ),
        (
            "rok,mesic,den,t2m\n1999,1,15,2",
            "t2m",
            {},
            "'rok' seems",
            {"columns": {"year": "rok", "month": "mesic", "day": "den"}},
            [2],
        ),
        (
            "date,t2m,saat\n2026-01-15,1,06:00\n2026-01-15,2,07:00",
            "t2m",
            {},
            "'saat' seems to hold the hour",
            {"columns": {"hour": "saat"}},
            [1, 2],
        ),
        (
            "date,t2m,seen\n2026-01-15,1,2026-01-15T06:00",
            "t2m",
            {},
            "{time: seen}",
            {"columns": {"time": "seen"}},
            [1],
        ),
        (
            "id,code,value\nA,air_temperature,1\nA,wind,9",
            "t2m",
            {},
            "{element: code}",
            {"columns": {"element": "code"}},
            [1],
        ),
        (
            "id,param,x\nA,TL,1\nA,FF,9",
            "t2m",
            {"columns": {"value": "x"}},
            "no row for t2m among TL, FF",
            {"columns": {"value": "x", "t2m": "TL"}},
            [1],
        ),
        (
            "id,AT\nA,23.0\nB,32.0",
            "t2m",
            {"columns": {"value": "AT"}},
            "could be °F",
            {"units": "degF"},
            [-5, 0],
        ),
        ("id,temp,wind_mph\nA,23.0,5", "t2m", {}, "American units", {"units": "degF"}, [-5]),
        ("id,T\nA,228\nB,203", "t2m", {}, "tenths of a degree", {"units": "0.1 degC"}, [22.8, 20.3]),
        (
            "id,RH,U\nA,0,87\nB,4,90",
            "rh2m",
            {},
            "too low for a humidity",
            {"columns": {"rh2m": "U"}},
            [0.87, 0.9],
        ),
        ("id,t2m,td2m,RH,U\nA,1,1,25,99", "rh2m", {}, "does not agree", {"columns": {"rh2m": "U"}}, [0.99]),
        (
            "id,Temperature (max) [°C]\nA,1",
            "t2m",
            {},
            "no column for t2m",
            {"columns": {"t2m": "Temperature"}},
            [1],
        ),
        ("A,1.5\nB,2", "t2m", {}, "names or positions", {"columns": {"station": 1, "value": 2}}, [1.5, 2]),
    ],
)
def test_a_doubt_is_refused_with_a_remedy_that_works(
    tmp_path, text, variable, keys, message, remedy, expected
):
    path = saved(tmp_path, text + "\n")
    with pytest.raises(InputError, match=message):
        values(path, variable, **AT, **keys)
    table = values(path, variable, **AT, **keys | remedy)
    assert list(table["value"] - (273.15 if variable == "t2m" else 0)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("id,TL\nA,-5\n", {"columns": {"value": "TL"}}),
        ("id,param,x\nA,TL,-5\n", {"columns": {"value": "x"}}),
        ("id,country,value\nA,SA,-5\nB,NO,\n", {}),
        ("id,number,T\nA,20004002,-5\n", {}),
    ],
)
def test_what_is_clear_is_still_read(tmp_path, caplog, text, keys):
    assert values(saved(tmp_path, text), **AT, **keys)["value"][0] == pytest.approx(268.15)
    assert not caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "A,2026-01-15T06:00Z,60.5,25,-5\nB,2026-01-15T06:00Z,61,26,1\n",
        "# a comment\n\nA;15.1.2026 6:00;60,5;25;-5\nB;15.1.2026 6:00;61;26;1\n",
        "A  2026011506  60.5  25  -5\nB  2026011506  61  26  1\n",
        "A 2026-01-15T06 60.5 25 -5\nB 2026-01-15T06 61 26 1\n",
        "код,срок,ш,д,т\nA,2026011506,60.5,25,-5\nB,2026011506,61,26,1\n",
        "0,1,2,3,4\nA,2026011506,60.5,25,-5\nB,2026011506,61,26,1\n",
    ],
)
def test_columns_by_position(tmp_path, text):
    table = values(saved(tmp_path, text), columns={"station": 1, "time": 2, "lat": 3, "lon": 4, "value": 5})
    assert table[["station", "time", "lat", "lon", "value"]].to_numpy().tolist() == [
        ["A", TIME, 60.5, 25, 268.15],
        ["B", TIME, 61, 26, 274.15],
    ]


@pytest.mark.parametrize(
    ("flag", "kept"),
    [({"column": "qc", "good": [0, None]}, "AC"), ({"column": 3, "good": "ok"}, "D"), (None, "ABCD")],
)
def test_a_provider_s_flags_are_used_if_the_good_ones_are_listed(tmp_path, caplog, flag, kept):
    table = values(saved(tmp_path, "id,t2m,QC\nA,1,0.0\nB,2,3\nC,3,\nD,4,OK\n"), flag=flag, **AT)
    assert "".join(table["station"]) == kept
    assert (f"left out {4 - len(kept)} values" if flag else "'QC' seems to hold quality flags") in caplog.text


def test_a_flag_column_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match="`flag` calls 'qc'"):
        values(saved(tmp_path, "id,t2m\nA,1\n"), flag={"column": "qc", "good": 0}, **AT)


@pytest.mark.parametrize(
    ("cell", "end", "rows", "warns"),
    [("12.00", "1", 3, True), ("12", "1", 4, True), ("12.00", "14.00", 4, False), ("12.00", "1\n", 4, False)],
)
def test_a_last_line_that_may_be_cut_off(tmp_path, caplog, cell, end, rows, warns):
    path = saved(tmp_path, "id,snow_depth_cm\n" + f"A,{cell}\n" * 3 + f"B,{end}")
    assert len(values(path, "snow_depth", **AT)) == rows
    assert ("line 5: the file has no last line end" in caplog.text) == warns


def test_a_quality_code_is_not_taken_for_a_decimal(tmp_path):
    with pytest.raises(InputError, match="a value and a quality code"):
        values(saved(tmp_path, "id;temp\nA;-0004,1\nB;+0013,5\n"), **AT)


def test_heights_and_ids_under_unknown_names_are_not_dropped_in_silence(tmp_path, caplog):
    values(saved(tmp_path, "codigo,lat,lon,altura,t2m\n7,60,25,800,1\n"))
    assert "{elevation: altura}" in caplog.text
    assert "{station: codigo}" in caplog.text


def test_a_height_s_unit_is_found_among_other_words(tmp_path):
    table = values(saved(tmp_path, "id,Elevation (feet above sea level),t2m\nA,1000,1\n"), **AT)
    assert table["elevation"][0] == pytest.approx(304.8)


def own(path, wanted, **keys):
    return read_source(SourceConfig(path=path, **AT, **keys), own_variable("wind", wanted, None, None), TIME)


@pytest.mark.parametrize(
    ("text", "units", "column"),
    [
        ("id,wind [kt]\nA,10\n", "m s-1", "wind"),
        ("id,wind (km/h)\nA,10\n", "m/s", "wind"),
        ("# STN,YYYYMMDD,HH,T,FF\n260,20260115,6,10,45\n", "m s-1", "FF"),
        ("station,valid,tmpf,p01i\nDSM,2026-01-15 05:54,23.0,0.50\n", "mm", "p01i"),
    ],
)
def test_a_variable_of_ones_own_is_refused_in_another_unit(tmp_path, text, units, column):
    with pytest.raises(InputError, match="never converted"):
        own(saved(tmp_path, text), units, columns={"wind": column})


@pytest.mark.parametrize(
    ("note", "keys", "warns"),
    [("m/s", {}, False), ("Bft", {}, True), ("meter per sekund", {"units": "m s-1"}, False)],
)
def test_a_unit_that_cannot_be_compared_gets_a_warning(tmp_path, caplog, note, keys, warns):
    assert own(saved(tmp_path, f"id,wind [{note}]\nA,4\n"), "m s-1", **keys)["value"].tolist() == [4]
    assert ("taken to be in m s-1" in caplog.text) == warns


def test_hours_and_minutes_that_lost_their_zeros(tmp_path):
    rows = "".join(f"A,20260115,{clock},-3\n" for clock in (0, 10, 30, 600, 2350))
    times = values(saved(tmp_path, f"id,date,time,t2m\n{rows}"), **AT)["time"]
    assert times.dt.strftime("%H:%M").tolist() == ["00:00", "00:10", "00:30", "06:00", "23:50"]


@pytest.mark.parametrize(("name", "second"), [("YYMMDD", "B"), ("obsd", "A")])
def test_dates_of_six_digits_are_not_ignored(tmp_path, name, second):
    with pytest.raises(InputError, match=f"'{name}' seems to hold times"):
        values(path := saved(tmp_path, f"id,{name},t2m\nA,260115,-3\n{second},260116,-4\n"), **AT)
    with pytest.raises(InputError, match="set `date_order`"):
        values(path, columns={"time": name}, **AT)
    times = values(path, columns={"time": name}, date_order="ymd", **AT)["time"]
    assert times.dt.strftime("%F").tolist() == ["2026-01-15", "2026-01-16"]
    assert len(values(saved(tmp_path, "id,pressure,t2m\nA,101225,-3\nB,100915,-4\n"), **AT)) == 2


@pytest.mark.parametrize(
    "text",
    [
        "lat,NS,lon,EW,t2m\n45,S,90,W,-3\n45,N,90,E,-3\n",
        "h1,lat,h2,lon,t2m\ns,45,w,90,-3\nn,45,e,90,-3\n",
        "lat (rad),lon (rad),t2m\n-0.785398,-1.570796,-3\n0.785398,1.570796,-3\n",
    ],
)
def test_hemispheres_in_their_own_columns_and_radians(tmp_path, text):
    found = values(saved(tmp_path, text))[["lat", "lon"]]
    assert found.to_numpy().ravel().tolist() == pytest.approx([-45, -90, 45, 90], abs=1e-3)


@pytest.mark.parametrize("name", ["t2m_qc", "QC_T2M", "t2m_flag", "t2m quality code"])
def test_flags_that_are_named_after_their_variable_get_a_warning(tmp_path, caplog, name):
    path = saved(tmp_path, f"id,t2m,{name}\nA,3,bad\nB,3,good\n")
    assert values(path, flag={"column": name, "good": ["good"]}, **AT)["station"].tolist() == ["B"]
    assert "seems to hold quality flags" not in caplog.text
    values(path, **AT)
    assert f"'{name}' seems to hold quality flags" in caplog.text


def test_a_country_beside_the_latitude_is_no_hemisphere(tmp_path):
    assert values(saved(tmp_path, "country,lat,lon,t2m\nS,60,15,-3\nN,61,9,-3\n"))["lat"].tolist() == [60, 61]
