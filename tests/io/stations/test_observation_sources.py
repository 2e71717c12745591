"""A source as a whole: globs, station lists, JSON, and bytes of any kind."""

import json
import os
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oi_surface.errors import InputError
from oi_surface.io.stations.blacklist import read_blacklist
from tests.io.stations.observation_files import TIME, reports, saved, values

COLUMNS = ["station", "time", "lat", "lon", "elevation", "value", "error", "land_fraction", "revision"]
CSV = "station,lat,lon,t2m\n1,60,25,270\n"
SYNOP = "AAXX 15061 02974 42960 80000 11052 21071 333 43012=\n"


def test_a_header_alone_is_an_empty_table_of_the_usual_shape(tmp_path):
    empty, full = values(saved(tmp_path, "station,time,lat,lon,t2m\n", "a")), values(saved(tmp_path, CSV))
    assert empty.empty
    assert list(empty) == list(full) == COLUMNS
    assert list(empty.dtypes) == list(full.dtypes)


@pytest.mark.parametrize(("name", "message"), [("absent*", "no such observation file"), ("zero", "is empty")])
def test_a_missing_or_empty_file_is_refused_unless_optional(tmp_path, caplog, name, message):
    saved(tmp_path, "", "zero")
    with pytest.raises(InputError, match=message):
        values(tmp_path / name)
    assert list(values(tmp_path / name, optional=True)) == COLUMNS
    assert message in caplog.text


def test_a_glob_mixes_formats_and_passes_over_files_without_the_variable(tmp_path, caplog):
    for name, content in {"a": CSV, "b": "", "c": CSV.replace("t2m", "sst"), "d": SYNOP}.items():
        saved(tmp_path, content, name)
    table = values(tmp_path / "*")
    assert table[["value", "revision"]].fillna(-1).to_numpy().tolist() == [[270, -1], [267.95, 0]]
    assert caplog.text.count("passed over") == 2


def test_a_reading_is_kept_until_the_file_or_what_is_asked_changes(tmp_path):
    table, bulletin = saved(tmp_path, CSV, "a"), saved(tmp_path, SYNOP, "b")
    for path in (table, bulletin):
        os.utime(path, (0, 0))
    later = datetime(2026, 2, 15)
    assert values(table) is values(table, time=later)
    assert values(table, units="degC")["value"][0] == 543.15
    assert [values(bulletin, time=time)["time"][0].month for time in (TIME, later)] == [1, 2]
    assert values(saved(tmp_path, CSV.replace("270", "271"), "a"))["value"][0] == 271


LISTS = {
    "ours": "station,lat,lon,elevation\n2974,60.5,-24.25,51\n",
    "wis2": "station_name,wigos_station_identifier,traditional_station_identifier,"
    "latitude,longitude,elevation\n"
    '"Vantaa, airport",0-20000-0-02974,,60.5,-24.25,51\n',
    "isd": '"USAF","WBAN","STATION NAME","LAT","LON","ELEV(M)","BEGIN","END"\n'
    '"002974","99999","OTHER","+01.000","+001.000","+0001.0","19500101","20250101"\n'
    '"029740","99999","OLD","+60.000","-024.000","-0999.9","19500101","19600101"\n'
    '"029740","12345","NEW","+60.500","-024.250","+0051.0","19600101","20250101"\n',
    "nsd": "02;974;EFHK;Vantaa;;Finland;6;60-30N;024-15-00W;;;51;56;P\r\n",
    "dwd": "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\n"
    "----------- --------- ---------\n02974 19500101 20250101   51  60.5000 -24.2500 Bad Ems (Ort)  Pfalz\n",
}


@pytest.mark.parametrize("kind", LISTS)
def test_a_list_places_reports_and_the_rest_are_named(tmp_path, caplog, kind):
    path = saved(tmp_path, SYNOP + SYNOP.replace("02974", "02836"))
    table = values(path, stations=saved(tmp_path, LISTS[kind], "list"))
    np.testing.assert_equal(table[["lat", "lon", "elevation"]].to_numpy(), [[60.5, -24.25, 51], [np.nan] * 3])
    assert "1 observation has no valid position: 02836" in caplog.text


def test_a_list_places_by_name_unless_the_name_is_shared_or_the_report_knows_better(tmp_path):
    listed = "id,name,lat,lon\nSN1,Ähtäri,62,24\n2,Salo,60,23\n3,Salo,45,10\n"
    text = "station,lat,lon,t2m\nÄHTÄRI,,,1\nSN1:0,,,1\nSalo,,,1\nSN1,50,5,1\n"
    table = values(saved(tmp_path, text), stations=saved(tmp_path, listed, "list"))
    assert list(table["lat"].fillna(0)) == [62, 62, 0, 50]


@pytest.mark.parametrize(
    "content",
    [
        "# broken screens\n02974  # since May\n\nSN180\n",
        "02974, SN180".encode("utf-16"),
        "02974 SN180",
        "station\n02974\nSN180\n",
        'reason;Station\n"warm; by 3 K";02974\ncold;SN180\n',
    ],
)
def test_blacklists(tmp_path, content):
    assert read_blacklist(saved(tmp_path, content)) == ["02974", "SN180"]


def test_pysurfex_json(tmp_path, caplog):
    entry = {"obstime": "2026011506", "lon": 25, "lat": 60, "stid": "NA", "elev": np.nan, "sigmao": 0.5}
    entries = [
        entry | {"value": 270},
        entry | {"value": 271, "varname": "airTemperatureAt2M", "obstime": "20260115060000", "stid": "02974"},
        entry | {"value": 0.8, "varname": "relativeHumidityAt2M", "obstime": "202601150600", "flag": 0},
        entry | {"value": 300, "flag": 102},
    ]
    table = values(saved(tmp_path, json.dumps(dict(enumerate(entries)))))
    assert table[["station", "value"]].fillna(0).to_numpy().tolist() == [["", 270], ["02974", 271], ["", 0]]
    assert (table["time"] == TIME).all()
    assert table[["elevation", "error"]].isna().all(axis=None)
    assert "left out 1" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"0": {"lon": 2', "line 1"), ('{"0": {"value": 1}}', "observation 0: it has no 'lat'")],
)
def test_other_json_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        values(saved(tmp_path, text))


SEEDS = [
    "station,time,lat,lon,elevation,t2m,rh2m\n"
    "02974,2026-01-15T06:00Z,60.3,24.9,51,-5.2,80\n1,15/01/2026,1,2,3,4,5\n",
    'id;Year;m;d;Time;Time zone;variable;value;unit;level\n"a";2026;1;15;06:00;UTC;t2m;1,5;degC;2\n',
    "id  date  hour  lat  lon  t2m\n1  20260115  6  60N  25E  1\n",
    f"SMFI01 EFKL 150600 CCA\n{SYNOP}202601150600 BBXX OJAB 15061 99601 70250 41/98 80000 11052 22200 00045=",
    '{"0": {"obstime": "2026011506", "lon": 25, "lat": 60, "elev": NaN, "value": 270, "flag": 0}}',
]
NOISE = st.binary(max_size=4) | st.text('0123456789,;"/=#.-: \n\teE٣²', max_size=6).map(str.encode)


@settings(max_examples=300)
@given(
    seed=st.sampled_from(SEEDS).map(str.encode) | st.binary(max_size=200),
    edits=st.lists(st.tuples(st.integers(0, 120), st.integers(0, 6), NOISE), max_size=5),
    kind=st.sampled_from([None, None, "csv", "synop"]),
)
def test_any_bytes_give_rows_or_our_own_error(tmp_path_factory, seed, edits, kind):
    for start, length, noise in edits:
        seed = seed[:start] + noise + seed[start + length :]
    path = saved(tmp_path_factory.getbasetemp(), seed)
    with suppress(InputError):
        assert list(values(path, format=kind, position=(60, 25))) == COLUMNS
    with suppress(InputError):
        reports(path, format=kind)


def test_a_list_with_national_and_wmo_numbers_places_each_kind_of_report(tmp_path):
    rows = "station_id,wmo_id,lat,lon,valid_to\n7,01492,59,9,2009-12-31\n7,01492,60,10,\n1492,01001,70,-8,\n"
    listed = saved(tmp_path, rows, "list.csv")
    synop = saved(tmp_path, "AAXX 15061 01492 42960 80000 11052=", "synop.txt")
    table = saved(tmp_path, "station,t2m\n1492,270\n01001,270\n", "obs.csv")
    assert list(values(synop, stations=listed)["lat"]) == [60]
    assert list(values(table, stations=listed)["lat"]) == [70, 70]
