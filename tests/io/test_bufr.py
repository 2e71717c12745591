"""Messages are encoded here with ecCodes, so the answer is what went in."""

from importlib import import_module

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.errors import InputError
from oi_surface.io.isolated import Isolated
from oi_surface.io.observations import bufr
from tests.io.observation_files import TIME, measured, reports, saved, values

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
    assert "1 BUFR messages that are not surface" in caplog.text


def test_a_file_cut_off_in_its_only_message_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut off"):
        values(saved(tmp_path, message()[:-20]))


def test_a_message_that_crashes_the_library_costs_no_other(tmp_path, monkeypatch, caplog):
    (tmp_path / "frail.py").write_text(
        "import os\n"
        "from oi_surface.io import bufr_elements\n"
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
