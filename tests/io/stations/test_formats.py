"""A file of the wrong sort is named for what it is."""

import gzip
import json

import pytest

from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.stations.reading import read_source
from oi_surface.variables import own_variable
from tests.io.stations.observation_files import TIME, saved, values

PICTURE = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"


@pytest.mark.parametrize(
    ("content", "what"),
    [
        (b"GRIB\0\0\0\x02" + bytes(40), "GRIB file"),
        (b"\x01\r\r\n001\r\r\nHTXA50 ECMF 150000\r\r\nGRIB\0\1\0\x01", "GRIB file"),
        (PICTURE, "a picture"),
        (b"%PDF-1.7\n", "PDF"),
        ("<!DOCTYPE html>\n<html>Not found</html>", "a web page"),
        ('<?xml version="1.0"?>\n<a/>', "XML"),
        ("# winter\nvariable: t2m\nobservations:\n- path: obs.csv\n", "a config"),
        ("FTFI31 EFKL 150500\nTAF EFHK 150530Z 1506/1606 27010KT 9999=\n", "TAF"),
        ("USFI01 EFKL 150000\nTTAA 65001 02963 99001 05156 27005=\n", "a sounding"),
    ],
)
def test_the_message_says_what_the_file_is(tmp_path, content, what):
    with pytest.raises(InputError, match=what):
        values(saved(tmp_path, content))


def test_a_table_may_have_a_title_that_looks_like_a_config(tmp_path):
    assert list(values(saved(tmp_path, "variable: t2m\nlat,lon,t2m\n60,25,270\n"))["value"]) == [270]


def test_a_glob_passes_over_a_picture(tmp_path, caplog):
    saved(tmp_path, PICTURE, "a.png")
    saved(tmp_path, "lat,lon,t2m\n60,25,270\n", "b.csv")
    assert list(values(tmp_path / "*")["value"]) == [270]
    assert "a picture" in caplog.text


def test_pysurfex_values_are_known_by_their_name_and_never_in_another_unit(tmp_path, caplog):
    entries = [{"lat": 60, "lon": 25, "value": 12, "varname": name} for name in ("rain", "snow_depth_cm")]
    path = saved(tmp_path, json.dumps(entries))
    assert values(path, "snow_depth")["value"].isna().all()
    assert "snow_depth_cm" in caplog.text
    rain = read_source(SourceConfig(path=path), own_variable("rain", "mm", 0, None), TIME)
    assert list(rain["value"].dropna()) == [12]


def test_too_little_memory_is_not_blamed_on_a_packed_file(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    (path := tmp_path / "obs.csv.gz").write_bytes(gzip.compress(b"lat,lon,t2m\n60,25,270\n"))
    monkeypatch.setattr(gzip.GzipFile, "read", exhausted)
    with pytest.raises(InputError, match="not enough memory"):
        values(path)
