"""One small table, saved in many ways. The answers are worked out in the comments or are plain to see."""

import bz2
import gzip
import lzma
from datetime import datetime

import numpy as np
import pytest

from oi_surface import limits
from oi_surface.errors import ConfigError, InputError
from tests.io.stations.observation_files import TIME, reports, saved, values

HEADER = "station,time,lat,lon,elevation,t2m\n"
FIRST = "02974,2026-01-15T06:00Z,60.327,24.957,51,-5.2\n"
SECOND = "Ähtäri,2026-01-15T06:00Z,62.534,-24.217,1157.5,1\n"
CLEAN = HEADER + FIRST + SECOND
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
WAYS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("Ä", "A\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "spaces in times": CLEAN.replace(",", " ").replace("T", " "),
    "no units in the units row": HEADER + ",,-,-,-,-\n" + FIRST + SECOND,
    "decimal comma": EUROPEAN,
    "quoted decimal comma": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": CLEAN.replace("1157.5", '"1,157.5"'),
    "thousands with points": EUROPEAN.replace("1157", "1.157"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "units in cells": CLEAN.replace("-5.2", "-5.2 °C").replace(",1\n", ",33.8 °F\n"),
    "hemispheres": CLEAN.replace("-24.217", "24.217W").replace("60.327", "60°19'37.2''N"),
    "title": "Air temperature by station\nExported:,2026-01-16\n\nsep=,\n" + CLEAN,
    "comments": "# station, time, lat, lon, elevation, t2m\n" + CLEAN.replace("Ä", f"#{FIRST}\n,,,,,\nÄ"),
    "footers": CLEAN + "Total,,122.861,0.74,1208.5,-4.2\n\n2 rows\nSource: the service, 2026\n",
    "units row": HEADER + ",UTC,deg,deg,m,°C\n" + FIRST + SECOND,
    "files joined": HEADER + FIRST + "\ufeff" + HEADER + SECOND,
    "trailing separators": HEADER + (FIRST + SECOND).replace("\n", ",\n"),
    "aliases": "WMO ID,Timestamp (UTC),Latitude,LONG,Altitude [m],Air Temperature / °C\n" + FIRST + SECOND,
    "notes": CLEAN.replace("t2m", "t2m,note")
    .replace("-5.2", '-5.2,"two,\nlines"')
    .replace(",1\n", ',1,5" ice\n'),
    "ids as formulas": CLEAN.replace("02974", '="02974"'),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, caplog, way):
    table = values(saved(tmp_path, WAYS[way]))
    assert list(table["station"]) == ["02974", "Ähtäri"]
    assert list(table["time"]) == [TIME, TIME]
    expected = [[60.327, 24.957, 51, 267.95], [62.534, -24.217, 1157.5, 274.15]]
    np.testing.assert_allclose(table[["lat", "lon", "elevation", "value"]], expected)
    assert not caplog.text


def one_station(folder, header, *rows, variable="t2m", **keys):
    return values(saved(folder, "\n".join([header, *rows, ""])), variable, position=(60, 25), **keys)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *(
            ("time", spelling)
            for spelling in (
                *("2026-01-15 06:00:00.000", "2026-01-15T06", "2026-01-15T11:30+0530", "2026-01-15_06:00:00"),
                *("2026011506", "202601150600", "20260115T0600Z", "2026011506:00", "2026-01-15-06"),
                *("2026011506.0", "2,026,011,506"),
                *(
                    "15.1.2026 6.00",
                    "15.01.26 06:00",
                    "15/01/2026 06:00",
                    "1/15/2026 6:00 AM",
                    "2026/1/15 6:00",
                ),
                *(
                    "15-Jan-2026 07:00 CET",
                    "Thu, 15 Jan 2026 06:00:00 GMT",
                    "January 14, 2026 10:00 PM -08:00",
                ),
                *(
                    "1768456800",
                    "1768456800000",
                    "46037.25",
                ),  # 20468 and 46037 days after 1970 and 1899-12-30
            )
        ),
        ("date;time", "2026-01-15;06:00"),
        ("date;time", "20260115;600"),
        ("date;hour", "46037;6"),
        ("date;hour", "2026-01-15 00:00:00;6"),
        ("date;time (UTC-6)", "2026-01-14;24:00"),
        ("date;time", "2026-01-15;2026-01-15T06:00"),
        ("year;month;day;hour;minute", "2026;1;15;6;0"),
        ("Year;m;d;Time;Time zone", "2026;1;15;08:00;EET"),
        ("time;timezone", "2026-01-15 08:00;Europe/Helsinki"),
        ("Havaintoasema;Vuosi;Kuukausi;Päivä;Aika [Paikallinen aika]", "Kumpula;2026;1;15;08:00"),
        ("Tid(norsk normaltid)", "15.01.2026 07:00"),
        ("fecha;hora", "2026-01-15;06:00"),
        ("Date;HrMn", "20260115;0600"),
        ("date;time;AM/PM;zone", "2026-01-14;10:00;PM;-8"),
        ("YY;MM;DD;hh;mm;utc_offset", "2026;01;15;11;30;5.5"),
        ("time;utc_offset_seconds", "2026-01-15 08:00;7200"),
        ("time_utc;timezone", "2026-01-15 06:00;Europe/Helsinki"),
        ("time;utc_offset", "2026-01-15T06:00Z;+02:00"),
        ("lat;lon;timezone\n60;25;Europe/Helsinki\n\ntime", "2026-01-15 08:00"),
        ("referenceTime;timeOffset", "2026-01-15T00:00:00.000Z;PT6H"),
    ],
)
def test_spellings_of_one_time(tmp_path, header, cells):
    assert list(one_station(tmp_path, f"{header};t2m", f"{cells};270")["time"]) == [TIME]


def test_columns_tell_names_apart_that_differ_only_in_case(tmp_path):
    table = one_station(
        tmp_path, "YY MM DD hh mm t2m", "2026 01 15 06 50 270", columns={"month": "MM", "minute": "mm"}
    )
    assert list(table["time"]) == [TIME.replace(minute=50)]


def test_a_code_after_a_date_is_no_hour(tmp_path):
    table = one_station(tmp_path, "date,quality,t2m", "2026-01-15,3,270", "2026-01-16,9,270")
    assert list(table["time"].dt.hour) == [0, 0]


@pytest.mark.parametrize(
    ("variable", "header", "cell", "expected"),
    [
        ("t2m", "t2m (0.1 °C)", "-52", 267.95),
        ("t2m", "Air temperature mean [°C]", "1", 274.15),
        ("t2m", "Ilman lämpötila keskiarvo [°C];Ilman lämpötila [°C]", "1;2", 275.15),
        ("snow_depth", "snow_depth_in", "T", 0),
    ],
)
def test_tenths_means_and_traces(tmp_path, variable, header, cell, expected):
    table = one_station(tmp_path, f"id;{header}", f"1;{cell}", variable=variable)
    assert list(table["value"]) == pytest.approx([expected])


def test_day_or_month_first_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r"line 2: '01/02/2026'.*`date_order`"):
        one_station(tmp_path, "time,t2m", "01/02/2026,270")
    assert one_station(tmp_path, "time,t2m", "01/02/2026,270", date_order="mdy")["time"][0].month == 1
    assert one_station(tmp_path, "time,t2m", "01/02/2026,270", "13/02/2026,270")["time"][0].month == 2


def test_the_hour_that_comes_twice_is_told_apart_by_order(tmp_path):
    rows = [f"2025-10-26 {clock},270" for clock in ("02:00", "03:00", "03:00", "04:00", "04:00Z")]
    table = one_station(tmp_path, "time,t2m", *rows, timezone="Europe/Helsinki")
    assert list(table["time"].dt.hour) == [23, 0, 1, 2, 4]


def test_an_unreadable_time_drops_its_row_but_an_empty_one_does_not(tmp_path, caplog):
    table = one_station(tmp_path, "time,t2m,id", "2026-02-30,1,a", ",2,b", "2026-01-15,3,c")
    assert list(zip(table["station"], table["time"].isna(), strict=True)) == [("b", True), ("c", False)]
    assert "line 2: '2026-02-30' is not a time" in caplog.text


@pytest.mark.parametrize(
    ("variable", "header", "cells", "keys", "expected"),
    [
        ("t2m", "t2m", "270", {}, 270),
        ("t2m", "Temperature (°F)", "23", {}, 268.15),
        ("t2m", "temp_f", "23", {"units": "K"}, 268.15),
        ("t2m", "value", "23", {"units": "degF"}, 268.15),
        ("t2m", "t2m;TL_C", "1;-5", {"columns": {"value": "tl_c"}}, 268.15),
        ("t2m", "value;unit", "23;degF", {}, 268.15),
        ("t2m", "t2m", "-999.0", {}, np.nan),
        ("t2m", "t2m", "88,8", {"missing": [88.8]}, np.nan),
        ("t2m", "t2m", "broken", {"missing": ["broken"]}, np.nan),
        ("t2m", "t2m;snow_depth", "270;deep", {}, 270),
        ("t2m", "value;temp", "270;280", {}, 270),
        ("t2m", "t2m;report", "270;AAXX 15061 02974 NIL=", {}, 270),
        ("rh2m", "rh2m", "85", {}, 0.85),
        ("rh2m", "RH %", "1", {}, 0.01),
        ("rh2m", "rh2m", "85", {"units": "fraction"}, 85),  # left for the gross check
        ("rh2m", "rh2m;t2m;td2m", ";-10;-12", {}, 0.853),  # Magnus over water: 244.8 / 287.0 Pa
        ("rh2m", "rh2m;t2m;td2m", "50;-10;-12", {}, 0.5),
        ("snow_depth", "snow_depth_cm", "12", {}, 0.12),
        ("snow_depth", "Snow depth in inches", "10", {}, 0.254),
        ("snow_depth", "value", "-1", {"units": "cm", "no_snow": -1}, 0),
        ("snow_depth", "Lumensyvyys (cm)", "-1", {}, 0),
        ("snow_depth", "Lumensyvyys (cm)", "-", {}, np.nan),
        ("snow_depth", "Snødybde", "-1", {"units": "cm"}, 0),
        ("snow_depth", "snow_depth_cm", "-1", {}, -0.01),  # could as well be "missing"
    ],
)
def test_values_come_back_in_si_units(tmp_path, variable, header, cells, keys, expected):
    table = one_station(tmp_path, f"id;{header}", f"1;{cells}", variable=variable, **keys)
    assert list(table["value"]) == pytest.approx([expected], abs=5e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("variable", "header", "cells", "message"),
    [
        ("snow_depth", "snow_depth", "12", "never guessed; set `units`"),
        ("t2m", "t2m", "75", "neither K nor °C; set `units`"),
        ("t2m", "t2m (°Ré)", "12", "'°Ré' is not a unit"),
        ("t2m", "date,saat,t2m", "2026-01-15,06:00,1", "'saat' seems to hold the hour"),
        ("t2m", "date,saat,t2m", "2026-01-15,6,1\n1,60,2026-01-15,7,1", "'saat' seems to hold the hour"),
        (
            "t2m",
            "date,hour,dk,t2m",
            "2026-01-15,6,0,1\n1,60,2026-01-15,6,50,1",
            "'dk' seems to hold the minute",
        ),
        ("t2m", "time,utc_offset,t2m", "2026-01-15 06:00,-300,1", "is not a time"),
        ("t2m", "t2m", "warm", "line 2: 'warm' under 't2m' is not a number"),
        ("t2m", "wind", "3", "no column for t2m among id, lat, wind.*`columns`"),
        ("t2m", "t2m,T2M", "1,2", "could both be t2m"),
        ("t2m", "t2m", "1,5", "line 2: 4 cells under a header of 3"),
        ("t2m", "t2m", "1\nt2m,id,lat\n2,1,60", "line 3: a second header"),
        ("t2m", "local time,t2m", "2026-01-15 08:00,1", "`timezone`"),
        ("t2m", "time (Moscow),t2m", "2026-01-15 08:00,1", "`timezone`"),
        ("t2m", "when,t2m", "2026-01-15 08:00,1", "'when' seems to hold times"),
        ("t2m", "time,t2m", "06:00,1", "'06:00' is not a time"),
    ],
)
def test_what_is_unclear_is_refused_with_the_remedy(tmp_path, variable, header, cells, message):
    with pytest.raises(InputError, match=message):
        one_station(tmp_path, f"id,lat,{header}", f"1,60,{cells}", variable=variable)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"format": "grib"}, ConfigError, "bufr, .*json, synop, .*csv"),
        ({"units": "cm"}, ConfigError, "K, degC, 0.1 degC or degF"),
        ({"columns": {"valeu": "t2m"}}, ConfigError, "did you mean `value`"),
        ({"columns": {"elevation": "hgt"}}, InputError, "`columns` calls 'hgt'"),
    ],
)
def test_wrong_keys_are_refused(tmp_path, keys, error, message):
    with pytest.raises(error, match=message):
        values(saved(tmp_path, CLEAN), **keys)


def test_a_few_bad_rows_are_named_and_spare_the_rest(tmp_path, caplog):
    text = HEADER + FIRST.replace("-5.2", "-5,2") + FIRST.replace("-5.2", "#REF!") + SECOND * 2 + FIRST[:36]
    assert list(values(saved(tmp_path, text))["value"].fillna(0)) == [0, 274.15, 274.15]
    assert "line 2: 7 cells under a header of 6; 2 such rows were skipped" in caplog.text
    assert "line 3: '#REF!'" in caplog.text


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("elevation", "", np.nan),
        ("elevation", "-999.9", np.nan),
        ("elev_ft", "1000", 304.8),
        ("z", '"1,200"', 1200),
    ],
)
def test_elevations(tmp_path, header, cell, expected):
    table = one_station(tmp_path, f"{header},t2m,id", f"{cell},270.5,1")
    assert list(table["elevation"]) == pytest.approx([expected], nan_ok=True)


def test_an_error_is_in_the_unit_of_its_value(tmp_path):
    table = one_station(
        tmp_path, "id,snow_depth_cm,error", "1,10,2", "2,10,", variable="snow_depth", error=0.05
    )
    assert list(table["error"]) == [0.02, 0.05]


def test_the_long_form_joins_a_station_s_measurements(tmp_path):
    rows = ["air_temperature,9,degC,10", "air_temperature,-10,degC,2", "dew_point_temperature,261.15,K,"]
    rows = [f"SN1:0,2026-01-15T06Z,{row}" for row in (*rows, "wind_speed,calm,m/s,10")]
    table = one_station(tmp_path, "sourceId,referenceTime,elementId,value,unit,level", *rows, variable="rh2m")
    assert list(table["value"]) == pytest.approx([0.853], abs=5e-4)


def test_details_above_the_header_give_the_unit_and_each_period_s_position(tmp_path):
    text = (
        "Stationsnamn;Stationsnummer;Stationsnät\nBy;7;A\n\n"
        "Parameternamn;Beskrivning;Enhet\nSnödjup;kl 06;meter\n\n"
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud;Longitud\n"
        "2000-01-01 00:00:00;2009-12-31 23:59:59;10;60;15\n"
        "2010-01-01 00:00:00;2026-02-01 00:00:00;20;61;15\n\n"
        "Datum;Tid (UTC);Snödjup;Kvalitet;;Tidsutsnitt:\n"
        "2005-01-01;06:00:00;0.3;G;;Text\n2026-01-15;06:00:00;0.4;G\n"
    )
    table = values(saved(tmp_path, text), "snow_depth")
    assert table[["station", "time", "lat", "elevation", "value"]].to_numpy().tolist() == [
        ["7", datetime(2005, 1, 1, 6), 60, 10, 0.3],
        ["7", TIME, 61, 20, 0.4],
    ]


def test_another_code_page_is_noticed_and_can_be_named(tmp_path, caplog):
    path = saved(tmp_path, CLEAN.replace("Ähtäri", "Тверь").encode("cp1251"))
    assert reports(path, encoding="cp1251")["station"][1] == "Тверь"
    reports(path)
    assert "`encoding`" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-12], "cut off"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as CSV"),
        (FIRST + SECOND, "no line names the columns"),
        (CLEAN + "x" * (2**20 + 1), "line 4: longer than the limit of 1 MiB"),
        (gzip.compress(b"\n" * 2**23), "larger than the limit"),
        ("station,t2m\n1,270\n", "no column for lat and lon"),
    ],
    ids=range(6),
)
def test_files_that_cannot_be_used(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "MAX_OBSERVATION_FILE_BYTES", 2**22)
    with pytest.raises(InputError, match=message):
        values(saved(tmp_path, content))
