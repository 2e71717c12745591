"""What providers mean by their files. Each file is made up, and each answer follows from the provider's rule."""

import io
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.stations.dataframe import from_dataframe
from oi_surface.io.stations.station_lists import read_sites
from oi_surface.variables import VARIABLES
from tests.io.stations.observation_files import TIME, reports, saved, values
from tests.io.stations.test_services import ISD_LINE, NOAA

HERE = {"position": (60, 25)}
LITE = "2026 01 15 06   -99  -120 10256   260    67     4 -9999 -9999\n"
FRENCH_API = "lat;lon;{};reference_time;insert_time;validity_time;t;u;{}\n"
FRENCH_API += "60;25;07999;2026-01-15T09:10:00Z;2026-01-15T06:02:00Z;2026-01-15T06:00:00Z;270.15;1;0.25\n"
LCD = "STATION,DATE,HourlyDryBulbTemperature\n{0},2026-07-15T00:00:00,{1}\n{0},2026-07-15T01:00:00,77s\n"
METEOSTAT = "year,month,day,hour,temp,temp_source,rhum,rhum_source,snwd,snwd_source\n"
METEOSTAT += (
    "2026,1,15,6,-3,metar,1,metar,25,dwd_poi\n2026,1,15,7,-4,metno_forecast,90,dwd_mosmix,3,dwd_mosmix\n"
)
CANADA = "x,y,CLIMATE_IDENTIFIER,ID,LOCAL_DATE,"

ONE_OBSERVATION = {  # the text, the variable, the keys, and the value at 06 UTC
    "-9.9 in ISD": (f'{NOAA}TMP,DEW\nX,2026-01-15T06:00,60,10,5,A,"-0099,1","+9999,9"\n', "t2m", {}, 263.25),
    "-9.9 in fixed ISD": (ISD_LINE.replace("-00041", "-00991") + "\n", "t2m", {}, 263.25),
    "-9.9 in ISD-Lite": (LITE, "t2m", {}, 263.25),
    "-9.9 in GHCN": ("NOE00999001,20260115,TOBS,-99,,,E,0600\n", "t2m", {}, 263.25),
    "-9.9 from KNMI": ("STN,YYYYMMDD,HH,T\n260,20260115,6,-99\n", "t2m", {}, 263.25),
    "-9.9 by the key": (
        "time,TL\n2026011506,-99\n",
        "t2m",
        {"units": "0.1 degC", "columns": {"t2m": "TL"}},
        263.25,
    ),
    "-9.9 by the heading": ("time,t2m (0.1 °C)\n2026011506,-99\n2026011507,-999\n", "t2m", {}, 263.25),
    "-99 as a stated code": (
        "time,t2m (0.1 °C)\n2026011506,10\n2026011507,-99\n",
        "t2m",
        {"missing": -99},
        274.15,
    ),
    "validity time": (FRENCH_API.format("geo_id_wmo", "ht_neige"), "t2m", {}, 270.15),
    "French humidity": (FRENCH_API.format("geo_id_wmo", "ht_neige"), "rh2m", {}, 0.01),
    "French snow": (FRENCH_API.format("geo_id_insee", "sss"), "snow_depth", {}, 0.25),
    "observed, not sent": (
        "reference_time,timestamp,observed_at,t2m\n2026011509,2026011508,2026011506,270\n",
        "t2m",
        {},
        270,
    ),
    "no quality columns": (
        "POSTE;DATE;NEIGETOTX;NEIGETOT06\n05999001;20260115;40;25\n",
        "snow_depth",
        {},
        0.25,
    ),
    "no quality columns, hourly": ("POSTE;DATE;T;U\n05999001;2026011506;-3,0;80\n", "rh2m", {}, 0.8),
    "DWD's snow": (
        "STATIONS_ID;MESS_DATUM;TMK;SHK_TAG\n3;20260115;1;25\n",
        "snow_depth",
        {"timezone": "CET"},
        0.25,
    ),
    "DWD's snow, saved again": (
        "STATIONS_ID,MESS_DATUM,SH_TAG\n3,2026-01-15 00:00:00,25\n",
        "snow_depth",
        {},
        0.25,
    ),
    "GHCN's hour": (
        f'{NOAA}SNWD,SNWD_ATTRIBUTES,TOBS,TOBS_ATTRIBUTES\nX,2026-01-15,60,10,5,A,250,",,7,0700",1,",,7,1800"\n',
        "snow_depth",
        {"timezone": "Europe/Oslo"},
        0.25,
    ),
    "ISD's trace": (f'{NOAA}AJ1\nX,2026-01-15T06:00,60,10,5,A,"9999,3,1,999999,9,9"\n', "snow_depth", {}, 0),
    "fixed ISD's trace": (ISD_LINE.replace("AJ1001291", "AJ1999931") + "\n", "snow_depth", {}, 0),
    "a trace in the long form": (
        "time,element,value,unit\n2026011506,snow_depth,T,cm\n",
        "snow_depth",
        {},
        0,
    ),
    "Meteostat's temperature": (METEOSTAT, "t2m", {}, 270.15),
    "Meteostat's humidity": (METEOSTAT, "rh2m", {}, 0.01),
    "Meteostat's snow": (METEOSTAT, "snow_depth", {}, 0.25),
    "Canada's API": (
        f"{CANADA}UTC_DATE,TEMP\n-70,50,61,61.1,2026-01-15 01:00,2026-01-15T06:00,-3\n",
        "t2m",
        {},
        270.15,
    ),
    "GHCNh's codes": (
        "DATE|temperature|temperature_Quality_Code|temperature_Source_Code\n2026-01-15T06:00:00|-3|5|343\n"
        + "".join(f"2026-01-15T07:00:00|9|{code}|343\n" for code in "2367sS"),
        "t2m",
        {},
        270.15,
    ),
    "Seklima's snow": ("Tid(norsk normaltid);Snødybde\n15.01.2026;25\n", "snow_depth", {"units": "cm"}, 0.25),
    "DWD's snow at midnight UTC": (
        "STATIONS_ID,MESS_DATUM,SH_TAG\n3,2026-01-15T00:00:00.000Z,25\n",
        "snow_depth",
        {},
        0.25,
    ),
    "a date with milliseconds": ("date,hour,t2m\n2026-01-15T00:00:00.000,6,270\n", "t2m", {}, 270),
    "a clock on an unused day": ("date,time,t2m\n2026-01-15,1900-01-01 06:00:00,270\n", "t2m", {}, 270),
    "a clock as a duration": ("date,time,t2m\n2026-01-15,0 days 06:00:00,270\n", "t2m", {}, 270),
    "a column of units": ("time,temperature,unit\n2026011506,5,degF\n", "t2m", {}, 258.15),
    "a variable's own units": (
        "time,snow_depth,unit,snow_depth_unit\n2026011506,25,m,cm\n",
        "snow_depth",
        {},
        0.25,
    ),
    "another variable's units": ("time,temperature,wind,unit\n2026011506,5,1,m/s\n", "t2m", {}, 278.15),
    "cells shown as percent": ("time,RH (%)\n2026011506,0.85\n", "rh2m", {"units": "fraction"}, 0.85),
    "a heading over two columns": ("time,t2m (K),\n,min,instant\n2026011506,260,270\n", "t2m", {}, 270),
    "MST": ("time,t2m\n01/14/2026 23:00 MST,270\n", "t2m", {}, 270),
    "CST in America": ("time,t2m\n2026-01-15 00:00 CST,270\n", "t2m", {"timezone": "America/Chicago"}, 270),
    "CST in China": ("time,zone,t2m\n2026-01-15 14:00,CST,270\n", "t2m", {"timezone": "Asia/Shanghai"}, 270),
    "BST in winter": ("time (BST),t2m\n2026-01-15 07:00,270\n", "t2m", {"timezone": "Europe/London"}, 270),
}


@pytest.mark.parametrize("name", ONE_OBSERVATION)
def test_the_one_observation_and_its_time(tmp_path, name):
    text, variable, keys, expected = ONE_OBSERVATION[name]
    table = values(saved(tmp_path, text), variable, **HERE, **keys).dropna(subset="value")
    assert list(table["time"]) == [TIME]
    assert list(table["value"]) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (METEOSTAT, "left out 3 values"),
        ("time,t2m (0.1 °C)\n2026011506,-99\n", "-99 is read as -9.9 °C"),
        (
            "t2m,t2m_source\n" + "270,metar\n" * 150 + "271,model\n",
            "'t2m_source' seems to hold quality flags",
        ),
        (
            "t2m,t2m_Quality_Code\n" + "270,1\n" * 150 + "281,3\n",
            "{column: t2m_Quality_Code, good: ['1']}",
        ),
        ("t2m,t2m_flag\n" + "270,\n" * 150 + "281,X\n", "'t2m_flag' seems to hold quality flags"),
        ("AAXX 15061 02974 42960 80000 1105/ 21071=\n", "a temperature that lacks digits in 1"),
        *(
            (f"EFHK 150600Z 34003KT 6000 {group} Q1023\n", "skipped 1 garbled")
            for group in ("18/-3", "5/M2", "191/15")
        ),
    ],
)
def test_what_is_left_out_or_in_doubt_is_said(tmp_path, caplog, text, warning):
    reports(saved(tmp_path, text), **HERE)
    assert warning in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "t2m,t2m_flag\n270,1\n,\n271,1\n",
        "EFHK 150600Z 34003KT 1 1/2SM R04/0600 ///015 ///// Q1023 88//////\n",
    ],
)
def test_a_missing_value_is_no_fault(tmp_path, caplog, text):
    reports(saved(tmp_path, text), **HERE)
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (
            "station,date,X,t2m\n" + "".join(f"{n},2026-01-15,{h},270\n" for h in (6, 7) for n in range(150)),
            "hour: X",
        ),
        ("station,X,value\n" + "1,wind,3\n" * 150 + "1,air_temperature,5\n", "element: X"),
        ("time,t2m\n2026-01-15 00:00 CST,270\n", "set `timezone` to a zone that uses CST"),
        (LCD.format("72000000001", 50), "set `timezone`"),
        (LCD.format("USW00099999", 10), "set `units`"),
    ],
)
def test_a_doubt_is_found_anywhere_in_the_file(tmp_path, text, remedy):
    with pytest.raises(InputError, match=remedy):
        values(saved(tmp_path, text), **HERE)


@pytest.mark.parametrize(("station", "cell"), [("72000000001", "50"), ("USW00099999", "10.0")])
def test_lcd_is_in_standard_time_and_has_two_units(tmp_path, station, cell):
    keys = {"units": "degC"} if "." in cell else {}
    table = values(saved(tmp_path, LCD.format(station, cell)), timezone="America/Chicago", **HERE, **keys)
    assert table[["time", "value"]].to_numpy().tolist() == [[datetime(2026, 7, 15, 6), pytest.approx(283.15)]]


def test_each_variable_of_a_day_has_its_own_hour(tmp_path):
    table = reports(saved(tmp_path, "STATIONS_ID;MESS_DATUM;TMK;UPM;SHK_TAG\n3;20260115;1;80;25\n"))
    assert list(table["time"].dt.hour) == [0, 6]
    np.testing.assert_allclose(
        table[["t2m", "rh2m", "snow_depth"]], [[274.15, 0.8, np.nan], [np.nan, np.nan, 0.25]]
    )


def test_the_wban_number_tells_stations_of_one_usaf_number_apart(tmp_path):
    rows = "USAF,WBAN,LAT,LON,END\n70001,476,67,28,20260121\n070001,99999,65,26,20260119\n"
    listed = saved(tmp_path, rows, "list.csv")
    ours, other = (saved(tmp_path, LITE, f"070001-{wban}-2026") for wban in ("99999", "00476"))
    table = saved(tmp_path, "USAF,WBAN,t2m\n070001,99999,270\n")
    for path, lat in ((ours, 65), (other, 67), (table, 65)):
        assert values(path, stations=listed)[["station", "lat"]].to_numpy().tolist() == [["070001", lat]]
    both = values(tmp_path / "070001-*", stations=listed)
    assert both[["station", "lat"]].to_numpy().tolist() == [["07000100476", 67], ["07000199999", 65]]


def test_an_id_of_the_row_is_not_the_station(tmp_path, caplog):
    rows = "id,name,time,lat,lon,t2m\n1,A,2026011506,60,25,270\n2,A,{},60,25,271\n"
    assert list(values(saved(tmp_path, rows.format(2026011506)))["station"]) == ["1", "2"]  # two sensors
    assert list(values(saved(tmp_path, rows.format(2026011507)), columns={"station": "id"})["station"]) == [
        "1",
        "2",
    ]
    assert not caplog.text
    assert list(values(saved(tmp_path, rows.format(2026011507)))["station"]) == ["A", "A"]
    assert "is new in every row" in caplog.text
    assert list(values(saved(tmp_path, ONE_OBSERVATION["Canada's API"][0]))["station"]) == ["61"]


def test_swapped_positions_are_named_wherever_they_are_read(tmp_path):
    text = "station,longitude,latitude,t2m\nA,39,-108,263\n"
    path, bare = saved(tmp_path, text), saved(tmp_path, "station,t2m\nA,263\n", "bare")
    netcdf = stations_file(tmp_path, lat=("station", [-108.0] * 3))
    for read in (
        lambda: values(path),
        lambda: values(bare, stations=path),
        lambda: values(netcdf),
        lambda: read_sites(path),
        lambda: from_dataframe(pd.read_csv(io.StringIO(text)), VARIABLES["t2m"]),
    ):
        with pytest.raises(InputError, match="seem to be swapped"):
            read()
    swap = {"lat": "longitude", "lon": "latitude"}
    assert (
        values(path, columns=swap)["lat"][0]
        == values(bare, stations=path, station_columns=swap)["lat"][0]
        == 39
    )
    assert len(values(saved(tmp_path, text + "B,25,60,263\nC,25,61,263\n"))) == 3  # one wrong row is no swap


def stations_file(folder, **variables):
    seconds = {"units": "seconds since 2026-01-15"}
    columns = {
        "station_id": ("station", ["A", "B", "C"]),
        "lat": ("station", [60.0, 61, 62]),
        "lon": ("station", [25.0] * 3),
        "receivedTime": ("station", [25000] * 3, seconds),
        "measured": ("station", [21600] * 3, seconds),
        "temperature": ("station", [270.0, 271, 272], {"units": "K", "standard_name": "air_temperature"}),
    }
    xr.Dataset(columns | variables).to_netcdf(folder / "obs.nc")
    return folder / "obs.nc"


MEANINGS = {"flag_values": [1, 3, 4], "flag_meanings": "good questionable interpolated_value"}


@pytest.mark.parametrize(
    ("name", "flags", "attrs", "good"),
    [
        ("temperatureDD", ["V", "X", "Q"], {}, None),
        ("temperature_qc", [1, 3, 4], MEANINGS, None),
        ("check", [1, 3, 4], MEANINGS | {"standard_name": "air_temperature status_flag"}, None),
        (
            "qc_temperature",
            ["G", "B", "F"],
            {"flag_values": "G, B, F", "flag_meanings": "good bad forecast"},
            None,
        ),
        ("check", ["V", "Z", "Z"], {}, ["v"]),
        ("check", [0.0, 1.0, np.nan], {}, [0]),
        ("check", [1, 3, 4], MEANINGS, ["good"]),
    ],
)
def test_netcdf_flags(tmp_path, caplog, name, flags, attrs, good):
    path = stations_file(tmp_path, **{name: ("station", flags, attrs)})
    table = values(path, flag=good and {"column": name, "good": good})
    assert table[["station", "time"]].to_numpy().tolist() == [["A", TIME]]
    assert "left out 2 values" in caplog.text


def test_netcdf_flags_of_one_letter_have_no_dimension_for_it(tmp_path):
    import netCDF4

    with netCDF4.Dataset(path := stations_file(tmp_path), "a") as file:
        file.createVariable("temperatureDD", "S1", ("station",))[:] = np.array([b"V", b"X", b"Z"])
    assert list(values(path)["station"]) == ["A", "C"]
    assert list(values(path, flag={"column": "temperatureDD", "good": "V"})["station"]) == ["A"]


def test_netcdf_keys_have_an_effect_or_a_message(tmp_path, caplog):
    path = stations_file(tmp_path, temperature_qc=("station", [0, 0, 4]))
    assert values(path, columns={"time": "receivedTime"}, timezone="CET")["time"][0].minute == 56
    assert "`timezone` has no effect on the format netcdf" in caplog.text
    assert "seems to have quality flags in `temperature_qc`" in caplog.text
    with pytest.raises(InputError, match="has no flags `qc`"):
        values(path, flag={"column": "qc", "good": 0})


def test_seklimas_hourly_snow_keeps_its_midnight(tmp_path):
    path = saved(tmp_path, "Tid(norsk normaltid);Snødybde\n15.01.2026 00:00;25\n")
    assert reports(path, units="cm")["time"][0] == datetime(2026, 1, 14, 23)


def test_fractions_under_a_heading_in_percent_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"look like fractions.*set `units`"):
        values(saved(tmp_path, "id,RH (%)\nA,0.85\nB,1\n"), "rh2m", **HERE)
