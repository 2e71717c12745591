"""Known services' exports. Each file is made up, in the layout and units that the service describes."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from oi_surface.errors import InputError
from tests.io.stations.observation_files import TIME, measured, reports, saved, values

MIDNIGHT = datetime(2026, 1, 15)
FRENCH = "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;"
KNMI = "# STN  LON(east)  LAT(north)  ALT(m)  NAME\n# 210:  4.4  52.2  -0.2  Den Berg\n# 260  5.2  52.1  1.9  De Plek\n"
NOAA = "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,"
CANADA = "Longitude (x),Latitude (y),Station Name,Climate ID,"
# Positions 1 to 60 are the control section, and 88 to 99 the temperature and dew point with their codes.
ISD_LINE = (
    "0042" "019990" "99999" "202601150600" "4" "+60500" "-010250" "FM-12" "+0100" "99999" "V020"
    "2001N00301" "220001CN" "0100001N1" "-00041" "-00313" "101321" "ADDAA106000091AJ100129199999999REMSYN"
)  # fmt: skip
GSOD_LINE = (  # the mean temperature is in columns 25 to 30, the dew point in 36 to 41, the snow in 126 to 130
    "019990 99999  20260115    23.0 24    14.0 24  1004.7 24  1003.5 24    6.2  6   23.2 24   29.1  999.9"
    "    36.9*   13.4   0.11G  10.0  010000"
)
DLY_LINE = "NOE00999001202601SNWD" + "-9999   " * 14 + "  130  E" + "  900 IE" + "-9999   " * 15

EXPORTS = {  # the text, and then the station, time and values of its only row that is used
    "Météo-France hourly": (
        f"{FRENCH}AAAAMMJJHH;DD;T;QT;TD;QTD;U;QU;NEIGETOT;QNEIGETOT\n05999001;A;45;6;1600;1999011506;20;-9.0;1;5;2;80;9;12;0\n",
        ("05999001", datetime(1999, 1, 15, 6), {"t2m": 264.15, "rh2m": 0.8, "snow_depth": 0.12}),
    ),
    "Météo-France daily": (
        f"{FRENCH}AAAAMMJJ;NEIGETOTX;NEIGETOT06;QNEIGETOT06\n05999001;A;45;6;1600;20260115;40;35;1\n",
        ("05999001", TIME, {"snow_depth": 0.35}),
    ),
    "Météo-France SYNOP": (
        "numer_sta;date;dd;t;td;u;ht_neige;\n07005;20260115060000;20;271.15;mq;82;-0.010000;\n",
        ("07005", TIME, {"t2m": 271.15, "rh2m": 0.82, "snow_depth": 0}),
    ),
    "KNMI hourly": (
        f"{KNMI}# STN,YYYYMMDD,HH,  DD,   T,  TD,  RH,   U,M,Y\n  260,20260114,  24, 20,  35,  20,   1,  90,0,0\n",
        ("260", MIDNIGHT, {"t2m": 276.65, "td2m": 275.15, "rh2m": 0.9}),
    ),
    "KNMI converted to degrees": (
        "STN,YYYYMMDD,H,T\n260,20260115,6,3.5\n",
        ("260", TIME, {"t2m": 276.65}),
    ),
    "KNMI snow": (
        "STN,YYYYMMDD,   RD,   SX,\n831,20260115,   12,  997,\n",
        ("831", TIME.replace(hour=8), {"snow_depth": 0}),
    ),
    "knmi-py": ("YYYYMMDD_HH,STN,T,RH\n2026-01-15 05:00:00,260,228,0\n", ("260", TIME, {"t2m": 295.95})),
    "GHCN with a header": (
        "ID,DATETIME,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"
        "NOE00999001,20260115,SNWD,0,T,,S,\nNOE00999002,20260115,SNWD,10,,K,S,\n",
        ("NOE00999001", MIDNIGHT, {"snow_depth": 0}),
    ),
    "GHCN by year": (
        "NOE00999001,20260115,TMAX,52,,,E,0600\nNOE00999001,20260115,TOBS,-31,,,E,0600\n"
        "NOE00999001,20260115,SNWD,130,,,E,0600\n",
        ("NOE00999001", TIME, {"t2m": 270.05, "snow_depth": 0.13}),
    ),
    "GHCN by year, saved again": (
        '"NOE00999001","20260115","SNWD","130","","","E","600.0"\r\n',
        ("NOE00999001", TIME, {"snow_depth": 0.13}),
    ),
    "GHCN .dly": (DLY_LINE + "\n", ("NOE00999001", MIDNIGHT, {"snow_depth": 0.13})),
    "GHCN by station": (
        f'{NOAA}SNWD,SNWD_ATTRIBUTES,TOBS,TOBS_ATTRIBUTES\nX,2026-01-15,60,10,5,A,"  130","T,,E","  31",",I,E"\n',
        ("X", MIDNIGHT, {"snow_depth": 0.13}),
    ),
    "ISD": (
        f'{NOAA}TMP,DEW,AJ1,SA1\nX,2026-01-15T06:00:00,60,10,5,A,"-0004,1","+0100,7","0012,9,1,999999,9,9","+999,9"\n',
        ("X", TIME, {"t2m": 272.75, "snow_depth": 0.12}),
    ),
    "ISD in fixed columns": (ISD_LINE + "\n", ("01999099999", TIME, {"t2m": 272.75, "snow_depth": 0.12})),
    "ISD-Lite": (
        "2026 01 15 06   -44 -9999 10256   260    67     4 -9999 -9999\n",
        ("019990", TIME, {"t2m": 268.75}),
    ),
    "GSOD": (
        f"{NOAA}TEMP,TEMP_ATTRIBUTES,DEWP,SNDP\nX,2026-01-15,60,10,5,A,  23.0,24,9999.9,999.9\n",
        ("X", MIDNIGHT, {"t2m": 268.15}),
    ),
    "GSOD in fixed columns": (
        f"STN--- WBAN   YEARMODA    TEMP       DEWP      SLP\n{GSOD_LINE}\n",
        ("01999099999", MIDNIGHT, {"t2m": 268.15, "td2m": 263.15, "snow_depth": 0.254}),
    ),
    "Iowa ASOS": (
        "#DEBUG: Time Zone -> UTC\nstation,valid,tmpf,dwpf,relh,snowdepth\nDSM,2026-01-15 06:00,23.00,M,1.00,10.00\n",
        ("DSM", TIME, {"t2m": 268.15, "rh2m": 0.01, "snow_depth": 0.254}),
    ),
    "Environment Canada hourly": (
        f"{CANADA}Date/Time (UTC),Year,Month,Day,Time (UTC),Temp (°C),Temp Flag,Dew Point Temp (°C),Rel Hum (%)\n"
        "-79.4,43.7,A,615,2026-01-15 06:00,2026,01,15,06:00,-5.0,,-7.0,86\n",
        ("615", TIME, {"t2m": 268.15, "td2m": 266.15, "rh2m": 0.86}),
    ),
    "Environment Canada daily, old": (
        '"Station Name","A B"\n"Latitude","44.9"\n"Longitude","-63.5"\n"Elevation","145.4"\n'
        '"Climate Identifier","820"\n\n"T","Trace"\n\n'
        "Date/Time,Year,Month,Day,Max Temp (°C),Snow on Grnd (cm),Snow on Grnd Flag\n2026-01-15,2026,01,15,3,12,\n",
        ("820", MIDNIGHT, {"snow_depth": 0.12}),
    ),
    "DWD every 10 minutes, in MEZ": (
        "STATIONS_ID;MESS_DATUM;TT_10;RF_10;eor\n3;199901150700;-2.0;1.0;eor\n",
        ("3", datetime(1999, 1, 15, 6), {"t2m": 271.15, "rh2m": 0.01}),
    ),
    "DWD every 10 minutes, in UTC": (
        "STATIONS_ID;MESS_DATUM;TT_10;eor\n3;202601150600;-2.0;eor\n",
        ("3", TIME, {"t2m": 271.15}),
    ),
    "DWD daily": (
        "STATIONS_ID;MESS_DATUM;SHK_TAG;eor\n3;20260115;12;eor\n",
        ("3", TIME, {"snow_depth": 0.12}),
    ),
    "Frost": (
        "sourceId,referenceTime,elementId,value,unit,qualityCode\n"
        "SN1:0,2026-01-15T06Z,air_temperature,1,degC,0.0\nSN2:0,2026-01-15T06Z,air_temperature,9,degC,7.0\n",
        ("SN1:0", TIME, {"t2m": 274.15}),
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_needs_no_keys(tmp_path, name):
    text, (station, time, expected) = EXPORTS[name]
    table = reports(saved(tmp_path, text, "019990-99999-2026"))
    assert table[["station", "time"]].to_numpy().tolist() == [[station, time]]
    assert measured(table.iloc[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("Météo-France daily", [45, 6, 1600, "A"]),
        ("KNMI hourly", [52.1, 5.2, 1.9, "De Plek"]),
        ("ISD in fixed columns", [60.5, -10.25, 100]),
        ("Environment Canada daily, old", [44.9, -63.5, 145.4, "A B"]),
    ],
)
def test_an_export_places_its_stations(tmp_path, name, place):
    row = reports(saved(tmp_path, EXPORTS[name][0])).iloc[0]
    assert list(row[["lat", "lon", "elevation", "name"][: len(place)]]) == place


@pytest.mark.parametrize(
    ("name", "variable", "keys", "expected"),
    [
        ("GHCN by year", "snow_depth", {"columns": {"value": "DATA_VALUE"}, "units": "mm"}, 0.13),
        ("GHCN by year", "t2m", {"columns": {"t2m": "TMAX"}}, 278.35),
        ("ISD", "t2m", {"columns": {"value": "TMP"}, "units": "degC"}, 272.75),
        ("GSOD", "t2m", {"units": "degC"}, 296.15),  # the user's word, with a warning
    ],
)
def test_keys_do_not_undo_what_is_known(tmp_path, name, variable, keys, expected):
    table = values(saved(tmp_path, EXPORTS[name][0]), variable, position=(60, 10), **keys)
    assert list(table["value"]) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("GHCN with a header", "line 3: left out 1 value that the provider flagged"),
        ("GHCN by year", "gives the hour in local time"),
        ("GSOD", "'TEMP' is a daily mean"),
    ],
)
def test_what_an_export_leaves_open_is_said(tmp_path, caplog, name, warning):
    reports(saved(tmp_path, EXPORTS[name][0]))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("text", "zone", "hour"),
    [
        # Standard time in Toronto is UTC−5 also in July, and Réunion is at UTC+4.
        (f"{CANADA}Date/Time (LST),Temp (°C)\n-79,43,A,615,2026-07-15 01:00,20\n", "America/Toronto", 6),
        ("Date/Time,Temp (°C),Temp Flag\n2026-07-15 01:00,20,\n", "America/Toronto", 6),
        (f"{FRENCH}AAAAMMJJHH;T\n97499001;A;-21;55;8;2026011510;25.0\n", "Indian/Reunion", 6),
    ],
)
def test_local_times_need_their_zone(tmp_path, text, zone, hour):
    with pytest.raises(InputError, match="`timezone`"):
        reports(saved(tmp_path, text))
    assert reports(saved(tmp_path, text), timezone=zone)["time"][0].hour == hour


def test_an_order_from_climate_data_online_does_not_say_its_units(tmp_path):
    path = saved(tmp_path, "STATION,NAME,LATITUDE,LONGITUDE,DATE,SNWD,TOBS\nX,A,45,-90,2026-01-15,10.0,14\n")
    for variable, unit, expected in (("snow_depth", "in", 0.254), ("t2m", "degF", 263.15)):
        with pytest.raises(InputError, match="does not say which; set `units`"):
            values(path, variable)
        assert values(path, variable, units=unit)["value"][0] == pytest.approx(expected)


def test_a_quality_code_is_told_from_a_decimal_comma(tmp_path):
    text = NOAA.replace(",", ";") + "TMP;DEW\nX;2026-01-15T06:00;60,25;10;5;A;-0004,1;-0031,1\n"
    assert reports(saved(tmp_path, text)).loc[0, ["lat", "t2m"]].tolist() == pytest.approx([60.25, 272.75])


def test_a_damaged_line_in_fixed_columns_is_skipped_and_named(tmp_path, caplog):
    assert len(reports(saved(tmp_path, f"{ISD_LINE}\n" * 3 + ISD_LINE[:90]))) == 3
    assert "line 4" in caplog.text
    assert "skipped 1 such line" in caplog.text


def test_real_ghcn_agrees_with_a_plain_reading(real_data):
    path = real_data / "archives/ghcn_20200228.csv"
    rows = pd.read_csv(path).query("Q_FLAG.isna()")
    table = reports(path, stations=real_data / "archives/ghcn-stations.txt")
    assert list(table["station"]) == list(rows["ID"])
    np.testing.assert_allclose(table["snow_depth"], rows["DATA_VALUE"] / 1000)
    listed = pd.read_fwf(real_data / "archives/ghcn-stations.txt", colspecs=[(0, 11), (12, 20)], header=None)
    np.testing.assert_allclose(table["lat"], table["station"].map(listed.set_index(0)[1]))


def test_real_isd_lite_agrees_with_a_plain_reading(real_data):
    path = real_data / "archives/725300-2016.gz"
    rows, table = np.loadtxt(path), reports(path)
    np.testing.assert_allclose(table["t2m"], np.where(rows[:, 4] == -9999, np.nan, rows[:, 4] / 10 + 273.15))
    np.testing.assert_array_equal(table["time"].dt.hour, rows[:, 3])
    assert set(table["station"]) == {"725300"}


def test_meteo_frances_quality_code_holds_for_any_column(tmp_path):
    text = "NUM_POSTE;LAT;LON;AAAAMMJJ;TN;QTN\n05999001;45;6;20260115;-3.5;2\n05999002;46;6;20260115;-4.5;1\n"
    assert values(saved(tmp_path, text), columns={"value": "TN"})["value"].tolist() == pytest.approx([268.65])


def test_gsod_is_known_without_its_attribute_columns(tmp_path):
    text = "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TEMP,DEWP\n01999099999,2026-01-15,60,10,100,X,23.0,19.4\n"
    assert values(saved(tmp_path, text))["value"].tolist() == pytest.approx([268.15])
