"""A table gives the same result in a workbook, in Parquet and in JSON as it does in CSV."""

import io
import json
import struct
import sys
import zipfile
from contextlib import suppress
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oi_surface import limits
from oi_surface.errors import InputError
from oi_surface.io.stations.station_lists import read_sites
from tests.io.stations.observation_files import TIME, reports, saved, values

TEXT = """station,name,time,lat,lon,elevation (ft),Temperature,snow_depth_cm,qc
02974,"=A1, ""B"" C",2026-01-15T06:00,60.25,25,1000,-3.5,12,0
02975,Ähtäri,2026-01-15T00:00,61,24.5,,-99.9,0,0
02976,#3,2026-01-15T06:00,62,24,10,1.25,,1
"""
KEYS = {"timezone": "Europe/Helsinki", "flag": {"column": "qc", "good": 0}}
FRAME = pd.read_csv(io.StringIO(TEXT), dtype={"station": str}, parse_dates=["time"])
RECORDS = json.loads(FRAME.to_json(orient="records", date_format="iso"))
ROWS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).to_numpy().tolist()]


def workbook(merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(data := io.BytesIO())
    return data.getvalue()


def open_document(rows, repeat=1):
    def cell(value):
        if isinstance(value, datetime):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return "<table:table-cell" + (
            "/>" if value is None else f' office:value-type="float" office:value="{value}"/>'
        )

    body = (
        "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        + " " * repeat
    )
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="a">{body}</table:table></office:spreadsheet>',
        )
    return data.getvalue()


def features(records):
    points = [{"type": "Point", "coordinates": [one["lon"], one["lat"]]} for one in records]
    rest = [{name: cell for name, cell in one.items() if name not in ("lat", "lon")} for one in records]
    found = [
        {"type": "Feature", "id": 7, "geometry": a, "properties": b}
        for a, b in zip(points, rest, strict=True)
    ]
    return {"type": "FeatureCollection", "name": "layer", "timeStamp": "2026-02-01T00:00Z", "features": found}


def geoparquet(points, crs=None):
    geo = {"primary_column": "place", "columns": {"place": {"crs": crs}}}
    table = pa.Table.from_pandas(FRAME.drop(columns=["lat", "lon"]).assign(place=points))
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), data := io.BytesIO())
    return data.getvalue()


def nested(record):
    outer = {name: record[name] for name in ("name", "elevation (ft)")}
    inner = {name: record[name] for name in ("time", "snow_depth_cm", "qc")}
    inner |= {"Temperature": {"value": record["Temperature"], "unit": "degC"}, "soil": {"temperature": 9}}
    place = {"station": {"id": record["station"]}, "where": {"lat": record["lat"], "lon": record["lon"]}}
    return outer | place | {"links": [{"rel": "self"}], "series": [inner]}


SAVED = {
    "xlsx": lambda: workbook(obs=ROWS),
    "xlsx with titles": lambda: workbook(
        about=[["Made up"]], obs=[["January, 2026"], [], *([None, *row] for row in ROWS), [], ["Source: us"]]
    ),
    "ods": lambda: open_document(ROWS),
    "parquet": FRAME.to_parquet,
    "parquet with an index": FRAME.astype({"Temperature": "float32"})
    .assign(tags=[[1]] * 3)
    .set_index("time")
    .to_parquet,
    "geoparquet": lambda: geoparquet([struct.pack("<BIdd", 1, 1, one["lon"], one["lat"]) for one in RECORDS]),
    "geoparquet by axes": lambda: geoparquet([{"x": one["lon"], "y": one["lat"]} for one in RECORDS]),
    "records": lambda: json.dumps(RECORDS, indent=1),
    "lines": lambda: "".join(json.dumps(record) + "\r\n" for record in RECORDS),
    "commented": lambda: f"```json\n// exported\n{json.dumps(RECORDS)}\n```\n",
    "columns": lambda: FRAME.to_json(date_format="iso"),
    "rows": lambda: FRAME.to_json(orient="index", date_format="iso"),
    "split": lambda: FRAME.set_index("time").to_json(orient="split", date_format="iso"),
    "geojson": lambda: json.dumps(features(RECORDS)),
    "nested": lambda: json.dumps(
        {"timestamp": "2026-02-01T00:00Z", "reply": {"items": list(map(nested, RECORDS))}}
    ),
}


@pytest.mark.parametrize("kind", SAVED)
def test_observations_lists_and_sites_are_as_from_csv(tmp_path, kind):
    clean, other = saved(tmp_path, TEXT, "clean"), saved(tmp_path, SAVED[kind](), "other")
    expected = reports(clean, **KEYS)
    assert expected.loc[0, ["name", "t2m", "elevation"]].tolist() == [
        '=A1, "B" C',
        pytest.approx(269.65),
        304.8,
    ]
    pd.testing.assert_frame_equal(reports(other, **KEYS), expected)
    pd.testing.assert_frame_equal(read_sites(other), read_sites(clean))
    assert list(values(saved(tmp_path, "station,t2m\n2975,270\n"), stations=other)["lon"]) == [24.5]


def test_a_workbook_may_have_dates_and_clocks_apart_or_no_time_at_all(tmp_path):
    rows = [["date", "time", "lat", "lon", "t2m"], [date(2026, 1, 15), time(5, 59, 59, 999000), 60, 25, 270]]
    assert list(values(saved(tmp_path, workbook(a=rows)))["time"]) == [TIME]
    assert values(saved(tmp_path, workbook(a=[row[2:] for row in rows])), time=None)["time"].isna().all()


def test_merged_cells_hold_for_all_that_they_span(tmp_path):
    rows = [
        ["Temperature"],
        ["station", "time", "lat", "lon", "Temperature (°C)"],
        [None, None, None, None, "min", "max", "instant"],
        ["A", TIME, 60, 25, -9, 9, 1],
        ["B", None, 61, 25, -9, 9, 2],
    ]
    merged = ["A1:G1", "A2:A3", "B2:B3", "E2:G2", "B4:B5"]
    table = values(saved(tmp_path, workbook(merged, a=rows)))
    assert table[["station", "time", "value"]].to_numpy().tolist() == [
        ["A", TIME, 274.15],
        ["B", TIME, 275.15],
    ]
    rows[2][4:] = "soil", "air", "road"
    with pytest.raises(InputError, match="could both be t2m"):
        values(saved(tmp_path, workbook(merged, a=rows), "other"))


def test_a_clock_of_24_in_a_workbook_ends_the_day(tmp_path):
    rows = [["date", "time", "lat", "lon", "t2m"], [date(2026, 1, 14), date(1900, 1, 1), 60, 25, 270]]
    assert list(values(saved(tmp_path, workbook(a=rows)))["time"]) == [datetime(2026, 1, 15)]


def test_the_sheet_is_the_one_with_the_columns_or_else_must_be_named(tmp_path):
    listed = [["station", "lat", "lon"], [1, 60, 25]]
    sheets = {
        "list": listed,
        "Jan": [["station", "t2m"], [1, 270]],
        "snow": [["station", "snow_depth_m"], [1, 2]],
    }
    path = saved(tmp_path, workbook(**sheets))
    assert values(path, stations=path).loc[0, ["lat", "value"]].tolist() == [60, 270]
    path = saved(tmp_path, workbook(**sheets, Feb=[["station", "t2m"], [1, 271]], old=listed))
    for keys, message in (
        ({}, "Jan, Feb could each"),
        ({"sheet": "Mar"}, "no sheet 'Mar'"),
        ({"sheet": 2}, "`station_sheet`"),
    ):
        with pytest.raises(InputError, match=message):
            values(path, stations=path, **keys)
    assert list(values(path, stations=path, sheet="feb", station_sheet=1)["value"]) == [271]


def test_geoparquet_points_may_be_missing_but_not_projected(tmp_path):
    points = [
        struct.pack(">BIddd", 0, 1001, 25, 60, 7),
        None,
        struct.pack("<BII", 1, 2, 0),
    ]  # the last is a line
    np.testing.assert_array_equal(reports(saved(tmp_path, geoparquet(points)))["lat"], [60, np.nan, np.nan])
    with pytest.raises(InputError, match="not in degrees"):
        reports(saved(tmp_path, geoparquet(points, {"type": "ProjectedCRS"}), "other"))


def test_parquet_keeps_evenly_spaced_ids_and_does_not_choose_between_times(tmp_path):
    columns = {"sent": datetime(2026, 1, 15, 9), "read": TIME, "lat": 60, "lon": 25, "t2m": 270}
    path = saved(tmp_path, pd.DataFrame(columns, pd.RangeIndex(101, 103, name="station")).to_parquet())
    with pytest.raises(InputError, match="seems to hold times"):
        values(path)
    table = values(path, columns={"time": "read"})
    assert table[["station", "time"]].to_numpy().tolist() == [["101", TIME], ["102", TIME]]


@pytest.mark.parametrize("shape", ["columns", "index"])
def test_times_may_be_the_keys_of_json(tmp_path, shape):
    text = pd.DataFrame({"lat": 60, "lon": 25, "t2m": 270}, [TIME]).to_json(orient=shape, date_format="iso")
    assert values(saved(tmp_path, text))[["station", "time"]].to_numpy().tolist() == [["", TIME]]


@pytest.mark.parametrize(("height", "elevation"), [(50, [50, 0]), (0, [np.nan, np.nan])])
def test_geojson_as_map_programs_save_it(tmp_path, height, elevation):
    content = features([{"lat": 60, "lon": 25, "t2m": cell} for cell in ({"value": 5, "unit": "degF"}, None)])
    for feature, place in zip(content["features"], ([25, 60, height], [[25, 61, 0]]), strict=True):
        feature["geometry"]["coordinates"] = place
    table = values(saved(tmp_path, json.dumps(content)))
    np.testing.assert_allclose(
        table[["lat", "elevation", "value"]].T, [[60, 61], elevation, [258.15, np.nan]]
    )


def test_smhis_sensor_height_is_no_elevation(tmp_path):
    content = {
        "parameter": {"key": "1"},
        "station": {"key": "7", "measuringStations": "CORE", "height": 2},
        "value": [{"date": 1768456800000, "value": "-3.5", "quality": "G"}],
    }
    listed = saved(tmp_path, "station,lat,lon,elevation\n7,60,15,300\n", "list")
    table = values(saved(tmp_path, json.dumps(content)), stations=listed)
    assert table[["station", "time", "elevation"]].to_numpy().tolist() == [["7", TIME, 300]]


def test_frost(tmp_path):
    def element(value, height, quality=0):
        level = {"levelType": "height_above_ground", "unit": "m", "value": height}
        return {
            "elementId": "air_temperature",
            "value": value,
            "unit": "degC",
            "level": level,
            "qualityCode": quality,
        }

    data = [
        {
            "sourceId": "SN1:0",
            "referenceTime": "2026-01-15T06:00:00.000Z",
            "observations": [element(0, 10), element(-9.5, 2)],
        },
        {
            "sourceId": "SN2:0",
            "referenceTime": "2026-01-15T06:00:00.000Z",
            "observations": [element(5, 2, 7)],
        },
    ]
    source = {
        "id": "SN1",
        "name": "A",
        "geometry": {"@type": "Point", "coordinates": [10, 60]},
        "masl": 94,
        "ids": ["x"],
    }
    listed = saved(tmp_path, json.dumps({"@type": "SourceResponse", "data": [source]}), "list")
    path = saved(tmp_path, json.dumps({"createdAt": "2026-02-01T00:00:00Z", "data": data}))
    table = values(path, stations=listed, format="json").dropna(subset="value")
    assert table[["time", "lat", "elevation", "value"]].to_numpy().tolist() == [
        [TIME, 60, 94, pytest.approx(263.65)]
    ]


def test_a_value_with_its_own_unit_and_flag(tmp_path):
    def record(flag):
        value = {"unitCode": "wmoUnit:degF", "value": 50, "qualityControl": flag}
        return {
            "lat": 40,
            "lon": -90,
            "stationId": flag,
            "timestamp": "2026-01-15T06:00Z",
            "temperature": value,
        }

    table = values(saved(tmp_path, json.dumps(features([record("V"), record("X")]))))
    assert table[["station", "value"]].to_numpy().tolist() == [["V", pytest.approx(283.15)]]


def test_records_with_a_value_are_not_taken_for_pysurfexs(tmp_path):
    record = {"station": "A", "time": "2026-01-15T06:00Z", "lat": 60, "lon": 25, "value": -3}
    for content in ([record], {"0": record}, record):
        table = values(saved(tmp_path, json.dumps(content)))
        assert table[["station", "time", "value"]].to_numpy().tolist() == [["A", TIME, 270.15]]
    for content in (features([]), {"data": []}):
        assert values(saved(tmp_path, json.dumps(content))).empty


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "x")
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\0\0\x27\x0a" + bytes(96), "a shapefile"),
        (zipped("a.shp", "a.dbf"), "a shapefile"),
        (b"II*\0\x08\0\0\0", "a GeoTIFF"),
        (b"%PDF-1.7\n", "a PDF"),
        (zipped("[Content_Types].xml", "word/document.xml"), "not a workbook that can be read"),
        (b"PAR1\x15\x04", "cannot read this Parquet file"),
        (json.dumps(features(RECORDS) | {"crs": {"properties": {"name": "EPSG::3067"}}}), "not in degrees"),
        (json.dumps(RECORDS)[:-9], "not valid JSON"),
    ],
    ids=range(8),
)
def test_a_file_that_cannot_be_read_is_named_for_what_it_is(tmp_path, content, message):
    for read in (values, read_sites):
        with pytest.raises(InputError, match=message):
            read(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [("xlsx", "python_calamine", "excel"), ("parquet", "pyarrow.parquet", "parquet")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, kind, module, extra):
    path = saved(tmp_path, SAVED[kind]())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"needs the extra '{extra}'"):
        values(path)


def far_corners():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: open_document(ROWS, repeat=2_000_000),
        lambda: workbook(a=[["name", "t2m"], *[["x" * 30_000, 1]] * 50]),
        far_corners,
        pd.DataFrame({"lat": np.full(200_000, 60), "t2m": 270}).to_parquet,
        pd.DataFrame({"name": ["x" * 30_000] * 50, "t2m": 270}).to_parquet,
        lambda: json.dumps([{f"c{number}": 1} for number in range(500)]),
        lambda: json.dumps({"name": "x" * 30_000, "data": [{"t2m": 270}] * 50}),
    ],
    ids=range(7),
)
def test_a_small_file_cannot_unpack_past_the_limit(tmp_path, monkeypatch, make):
    path = saved(tmp_path, make())
    monkeypatch.setattr(limits, "MAX_OBSERVATION_FILE_BYTES", 1_000_000)
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match=r"larger than the limit|too far apart"):
        values(path)


def test_a_series_may_begin_with_a_record_that_has_no_value(tmp_path):
    series = [{"time": "2026-01-15T05:00Z"}, {"time": "2026-01-15T06:00Z", "t2m": 270}]
    table = values(saved(tmp_path, json.dumps([{"lat": 60, "lon": 25, "series": series}]))).dropna(
        subset="value"
    )
    assert table[["time", "value"]].to_numpy().tolist() == [[TIME, 270]]


NAMES = st.sampled_from(
    ["lat", "lon", "t2m", "value", "unit", "time", "id", "0", "data", "features", "properties", "coordinates"]
)
CELLS = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["", "degC", "2026-01-15", "\ud800", 10**400])
)
TREES = st.recursive(
    CELLS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=5),
    max_leaves=15,
)


@settings(max_examples=60)
@given(st.dictionaries(NAMES, TREES, min_size=1))
def test_any_json_gives_rows_or_our_own_error(tmp_path_factory, content):
    path = saved(tmp_path_factory.getbasetemp(), json.dumps(content))
    with suppress(InputError):
        assert "value" in values(path, position=(60, 25))
    with suppress(InputError):
        assert "lat" in read_sites(path)
