"""DataFrames are read as files are, and `read_observations` gives such DataFrames."""

import io

import numpy as np
import pandas as pd
import pytest

from oi_surface.config import parse_config
from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.stations.dataframe import from_dataframe
from oi_surface.io.stations.reading import read_observations, read_reports, read_source
from oi_surface.io.stations.sources import read_sources
from oi_surface.io.stations.table import read_table
from oi_surface.variables import VARIABLES
from tests.io.stations.observation_files import TIME, saved

RAIN = {"name": "rain", "units": "mm"}
TEXT = (
    "id,name,time_cet,lat,lon,elevation_ft,Temperature,rh2m,snow_depth_cm,rain_mm\n"
    "7,Salo,2026-01-15 07:00,60,25,1000,20,50,12,9999\n"
)
# At 20 °C and 50%, Magnus's formula gives a dew point of 9.26 °C.
EXPECTED = [("t2m", 293.15), ("rh2m", 0.5), ("td2m", 282.41), ("snow_depth", 0.12), (RAIN, 9999)]


@pytest.mark.parametrize(("variable", "expected"), EXPECTED)
def test_every_way_to_a_table_gives_the_same(tmp_path, variable, expected):
    path, config = (
        saved(tmp_path, TEXT),
        parse_config(
            {
                "variable": variable,
                "errors": {"background": 1, "observation": 1},
                "correlation": {"length_km": 50},
            }
        ),
    )
    source = SourceConfig(path=path)
    from_file = read_source(source, config.record, TIME)
    assert from_file.loc[0, ["station", "name", "time"]].tolist() == ["7", "Salo", TIME]
    assert from_file.loc[0, ["elevation", "value"]].tolist() == pytest.approx([304.8, expected], abs=0.006)
    frames = [
        pd.read_csv(io.StringIO(TEXT)),
        pd.read_csv(io.StringIO(TEXT), parse_dates=["time_cet"], index_col="time_cet"),
        from_file,
        read_reports([path], source, config.record, None),
        read_observations(path, variable=variable),
        *([] if variable is RAIN else [read_observations(str(tmp_path / "*"))]),
    ]
    for frame in frames:
        pd.testing.assert_frame_equal(from_dataframe(frame, config.record), from_file)


def test_depths_in_memory_are_metres_unless_they_cannot_be():
    config, place = parse_config({"variable": "snow_depth"}), {"lat": 60, "lon": 25}
    assert list(from_dataframe(pd.DataFrame({"value": [0, 0.3, 25], **place}), config.record)["value"]) == [
        0,
        0.3,
        25,
    ]
    with pytest.raises(InputError, match="snow_depth_cm"):
        from_dataframe(pd.DataFrame({"value": [0, 0, 0, 0, 12, 30, 25], **place}), config.record)


def test_a_variable_of_one_s_own_is_never_converted(tmp_path):
    path = saved(tmp_path, "lat,lon,rain (in)\n60,25,1\n")
    with pytest.raises(InputError, match="the values are in 'in', and rain is in mm"):
        read_observations(path, variable=RAIN)
    with pytest.raises(ConfigError, match="never converted"):
        read_observations(path, variable=RAIN, units="cm")
    long = saved(tmp_path, "lat,lon,element,value\n60,25,RR,3\n60,25,t2m,1\n")
    assert list(read_observations(long, variable=RAIN, columns={"rain": "RR"})["rain"].dropna()) == [3]


def test_an_unnamed_value_is_converted_if_its_unit_is_given(tmp_path):
    table = read_observations(saved(tmp_path, "lat,lon,value,error\n60,25,12,2\n"), units="cm", name="mine")
    assert table.loc[0, ["value", "error", "source"]].tolist() == [0.12, 0.02, "mine"]
    with pytest.raises(ConfigError, match="did you mean `units`"):
        read_observations(tmp_path / "obs.txt", unit="cm")


def test_a_glob_s_services_are_sources_of_their_own(tmp_path):
    saved(tmp_path, "STATIONS_ID;MESS_DATUM;TT_TU\n3;2026011506;1\n4;2026011506;1\n", "a.txt")
    saved(tmp_path, "AAXX 15061 02974 42960 80000 11052=", "b.txt")
    for hour in ("05", "06"):
        saved(tmp_path, "station,t2m\nA,270\n", f"roads_20260115{hour}.csv")

    def names(pattern, **keys):
        source = SourceConfig(path=tmp_path / pattern, position=(60, 25), **keys)
        return list(read_sources([source], VARIABLES["t2m"], TIME)[0]["source"])

    assert names("*") == ["DWD", "DWD", "SYNOP", "roads", "roads"]
    assert names("*", name="all") == ["all"] * 5
    assert names("*.csv") == ["*.csv"] * 2


def test_a_feedback_file_keeps_its_two_times_and_its_names(tmp_path, caplog):
    text = "station,time,lat,lon,value,variable,cycle,name\n"
    text += ",2026-01-15T05:50:00Z,60,25,1,t2m,2026-01-15T06:00:00Z,Salo\n"
    table = read_table(saved(tmp_path, text), ["value"])
    assert table.loc[0, ["station", "variable", "cycle", "name"]].tolist() == ["", "t2m", TIME, "Salo"]
    assert table["time"][0] == np.datetime64("2026-01-15T05:50")
    assert not caplog.text
