"""Messages are encoded here with ecCodes, so the answer is what went in."""

from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.errors import InputError
from oi_surface.io.files.isolated import Isolated
from oi_surface.io.stations import bufr
from tests.io.stations.observation_files import TIME, measured, reports, saved, values

eccodes = pytest.importorskip("eccodes")

HEIGHT = "heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform"
WHEN_AND_WHERE = {
    "year": 2026,
    "month": 1,
    "day": 15,
    "hour": 6,
    "minute": 0,
    "latitude": 60,
    "longitude": 25,
}


def message(descriptors=(12101,), keys=None, subsets=1, compressed=0, category=0):
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    header = {"masterTablesVersionNumber": 30, "numberOfSubsets": subsets, "compressedData": compressed}
    for key, value in (header | {"dataCategory": category}).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_array(
        handle, "unexpandedDescriptors", [301150, 301001, 301011, 301012, 301021, *descriptors]
    )
    for key, value in (WHEN_AND_WHERE | (keys or {"airTemperature": 271.15})).items():
        key = f"#1#{key}" if key in WHEN_AND_WHERE and subsets == 1 else key
        if isinstance(value, list) or subsets > 1:
            eccodes.codes_set_array(handle, key, value if isinstance(value, list) else [value] * subsets)
        else:
            eccodes.codes_set(handle, key, value)
    eccodes.codes_set(handle, "pack", 1)
    data = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return data


def test_a_gts_heading_changes_nothing_but_the_revision(tmp_path):
    bare = values(saved(tmp_path, message(), "bare"))
    wrapped = values(saved(tmp_path, b"\x01\r\r\n001\r\r\nISMD01 EFKL 150600 CCB\r\r\n" + message() + b"\n"))
    assert bare[["time", "lat", "value", "revision"]].iloc[0].tolist() == [TIME, 60, 271.15, 0]
    assert wrapped.equals(bare.assign(revision=2.0))


@pytest.mark.parametrize("order", [1, -1])
def test_the_temperature_is_the_one_at_two_metres(tmp_path, order):
    keys = {HEIGHT: [2.0, 0.05][::order], "airTemperature": [271.15, 266.15][::order]}
    assert list(values(saved(tmp_path, message([7032, 12101] * 2, keys)))["value"]) == [271.15]


def test_a_temperature_at_the_ground_never_stands_in(tmp_path):
    data = message([7032, 12101], {HEIGHT: 0.05, "airTemperature": 266.15})
    assert values(saved(tmp_path, data))["value"].isna().all()


def test_older_messages_have_their_own_descriptor(tmp_path):
    assert list(values(saved(tmp_path, message([12004], {"airTemperatureAt2M": 271.1})))["value"]) == [271.1]


@pytest.mark.parametrize("compressed", [0, 1])
def test_each_subset_is_a_report(tmp_path, compressed):
    keys = {
        "blockNumber": 2,
        "stationNumber": [974, 978, 836],
        "airTemperature": [271.15, eccodes.CODES_MISSING_DOUBLE, 250.0],
    }
    table = values(saved(tmp_path, message(keys=keys, subsets=3, compressed=compressed)))
    assert list(table["station"]) == ["02974", "02978", "02836"]
    assert list(table["value"].fillna(0)) == [271.15, 0, 250]


@pytest.mark.parametrize(
    ("issuer", "local", "station"), [(246, "100971", "0-246-0-100971"), (20000, "02974", "02974")]
)
def test_a_wigos_id_names_a_station_without_a_number(tmp_path, issuer, local, station):
    keys = {"wigosIdentifierSeries": 0, "wigosIssuerOfIdentifier": issuer, "wigosIssueNumber": 0}
    data = message(keys=keys | {"wigosLocalIdentifierCharacter": local})
    assert list(values(saved(tmp_path, data + message() + message()))["station"]) == [station, "", ""]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"totalSnowDepth": 0.12}, {"snow_depth": 0.12}),
        ({"totalSnowDepth": -0.01}, {"snow_depth": 0}),
        ({"totalSnowDepth": -0.02, "stateOfGround": 1}, {}),
        ({"stateOfGround": 9}, {"snow_depth": 0}),
        ({"stateOfGround": 10}, {}),
    ],
)
def test_snow_codes(tmp_path, keys, expected):
    assert measured(reports(saved(tmp_path, message([20062, 13013], keys))).iloc[0]) == expected


def test_damaged_messages_and_soundings_are_skipped_and_counted(tmp_path, caplog):
    assert len(values(saved(tmp_path, message()[:-20] + message(category=2) + message()))) == 1
    assert "1 unreadable of 3" in caplog.text
    assert "1 of 3 BUFR messages: not surface" in caplog.text


def test_a_file_cut_off_in_its_only_message_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut off"):
        values(saved(tmp_path, message()[:-20]))


def test_a_message_that_crashes_the_library_costs_no_other(tmp_path, monkeypatch, caplog):
    (tmp_path / "frail.py").write_text(
        "import os\n"
        "from oi_surface.io.stations import bufr_elements\n"
        "def decode(message, *names):\n"
        "    return os.abort() if b'FATAL' in message else bufr_elements.decode(message, *names)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(bufr, "decode", import_module("frail").decode)
    monkeypatch.setattr(bufr, "_decoder", Isolated())
    fatal = message()[:-9] + b"FATAL7777"
    assert list(values(saved(tmp_path, message() + fatal + message()))["value"]) == [271.15, 271.15]
    assert "message 2 (the decoder crashed)" in caplog.text


@given(st.dictionaries(st.integers(8, 88), st.integers(0, 255), min_size=1, max_size=4))
def test_a_message_damaged_anywhere_leaves_the_next_whole(tmp_path_factory, damage):
    damaged = bytes(damage.get(place, byte) for place, byte in enumerate(message()))
    path = saved(tmp_path_factory.mktemp("bufr"), damaged + message(keys={"airTemperature": 250.0}))
    assert values(path)["value"].iloc[-1] == 250


def test_a_maximum_is_not_the_temperature(tmp_path):
    keys = {"firstOrderStatistics": [2, eccodes.CODES_MISSING_LONG], "airTemperature": [280.15, 271.15]}
    assert list(values(saved(tmp_path, message([8023, 12101] * 2, keys)))["value"]) == [271.15]


MISSING, NO_CODE = eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG


def timed(tmp_path, descriptors, keys, name="t2m"):
    """The values that are read, by their minutes after the message's time."""
    table = values(saved(tmp_path, message(descriptors, keys)), name).dropna(subset="value")
    return dict(zip((table["time"] - TIME).dt.total_seconds() / 60, table["value"], strict=True))


def test_a_ship_is_at_sea_and_its_sensor_may_be_near_the_deck(tmp_path):
    ship = message([7032, 12101], {HEIGHT: 0.5, "airTemperature": 278.0}, category=1)
    table = values(saved(tmp_path, ship + message()))
    assert table[["land_fraction", "value"]].fillna(-1).to_numpy().tolist() == [[0, 278], [-1, 271.15]]


def test_a_buoy_is_not_dated_by_its_last_position(tmp_path):
    keys = {"timeSignificance": [26, 25], "#2#hour": 1, "oceanographicWaterTemperature": 280.15}
    keys |= {
        f"#{n}#{part}": WHEN_AND_WHERE[part] for n in (2, 3) for part in ("year", "month", "day", "minute")
    }
    descriptors = [8021, 301011, 301012, 8021, 301011, 301012, 22043]
    assert timed(tmp_path, descriptors, keys | {"#3#hour": 7}, "sst") == {60: 280.15}


@pytest.mark.parametrize(
    ("descriptors", "keys", "expected"),
    [
        ([4025, 12101], {"timePeriod": -30}, {-30: 270}),
        ([4024, 12101], {"timePeriod": -3}, {-180: 270}),
        ([4025, 8023, 12101], {"timePeriod": -10, "firstOrderStatistics": 4}, {0: 270}),
        ([8021, 4025, 12101], {"timePeriod": -10, "timeSignificance": 2}, {0: 270}),
        ([4024, 13011, 12101], {"timePeriod": -12}, {0: 270}),  # the period of the precipitation
        ([4024, 10004, 4024, 12101], {"timePeriod": [-24, 0]}, {0: 270}),  # not a start and an end
        ([4004, 11041, 12101], {"#2#hour": 3}, {0: 270}),  # the hour of the gust
        ([4025, 12101] * 2, {"timePeriod": [-60, 0], "airTemperature": [265.0, 270.0]}, {-60: 265, 0: 270}),
    ],
)
def test_a_value_gets_the_time_that_holds_for_it(tmp_path, caplog, descriptors, keys, expected):
    assert timed(tmp_path, descriptors, {"airTemperature": 270.0} | keys) == expected
    assert not caplog.text


@pytest.mark.parametrize(
    ("descriptors", "keys", "reason"),
    [
        ([4023, 8023, 12101], {"timePeriod": -1, "firstOrderStatistics": 4}, "mean over more"),
        ([8021, 4025, 12101], {"timePeriod": -180, "timeSignificance": 2}, "mean over more"),
        ([4024, 4024, 12101], {"timePeriod": [-24, 0]}, "mean over more"),
        ([8021, 12101], {"timeSignificance": 4}, "forecast"),
        ([4015, 12101], {"timeIncrement": -10}, "increments"),
        ([12101], {"hour": NO_CODE}, "valid time"),
        ([12101, 33005], {"qualityInformationAwsData": 2 ** (30 - 4)}, "flagged"),
        ([33020, 12101], {"qualityControlIndicationOfFollowingValue": 3}, "flagged"),
        ([12101, 8080, 33050], {"globalGtsppQualityFlag": 4}, "flagged"),
        (
            [204008, 31021, 12101, 204000],
            {
                "airTemperature->associatedField": 1,
                "airTemperature->associatedField->associatedFieldSignificance": 5,
            },
            "flagged",
        ),
    ],
)
def test_what_is_no_good_observation_is_left_out_and_counted(tmp_path, caplog, descriptors, keys, reason):
    assert timed(tmp_path, descriptors, {"airTemperature": 270.0} | keys) == {}
    assert "left out 1 value " in caplog.text
    assert reason in caplog.text


@pytest.mark.parametrize("compressed", [0, 1])
def test_a_flag_rejects_only_its_own_variable_and_station(tmp_path, compressed):
    keys = {
        "airTemperature": 270.0,
        "relativeHumidity": 80,
        "qualityInformationAwsData": [2**28, 2**26, 2**24],
    }
    table = reports(saved(tmp_path, message([12101, 13003, 33005], keys, 3, compressed)))
    assert table[["t2m", "rh2m"]].fillna(0).to_numpy().tolist() == [[270, 0.8], [0, 0.8], [270, 0]]


def test_snow_without_a_time_is_not_taken_for_the_present(tmp_path):
    assert timed(tmp_path, [13013], {"totalSnowDepth": 0.3, "day": NO_CODE}, "snow_depth") == {}


@pytest.mark.parametrize(
    ("heights", "expected"), [([4.0, MISSING], {0: 268}), ([4.0, 2.0], {0: 268}), ([50.0, 2.0], {})]
)
def test_an_empty_sensor_gives_way_to_another_near_the_screen(tmp_path, heights, expected):
    assert (
        timed(tmp_path, [7032, 12101] * 2, {HEIGHT: heights, "airTemperature": [268.0, MISSING]}) == expected
    )


@pytest.mark.parametrize(("depths", "expected"), [([1.0, 5.0], {0: 277}), ([1.0, 100.0], {})])
def test_the_sea_temperature_is_from_near_the_surface(tmp_path, depths, expected):
    keys = {"depthBelowWaterSurface": depths, "oceanographicWaterTemperature": [MISSING, 277.0]}
    assert timed(tmp_path, [7062, 22043] * 2, keys, "sst") == expected


def test_an_airport_has_a_name_and_degrees_celsius(tmp_path):
    keys = {"icaoLocationIndicator": "EFHK", "stationOrSiteName": "HELSINKI VANTAA"}
    data = message([1063, 1015, 12023, 12024], keys | {"temperature": 0, "dewpointTemperature": -7})
    row = reports(saved(tmp_path, data)).iloc[0]
    assert (row["station"], row["name"]) == ("EFHK", "HELSINKI VANTAA")
    assert measured(row) == {"t2m": 273.15, "td2m": 266.15}
