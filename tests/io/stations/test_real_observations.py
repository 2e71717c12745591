"""Services' own files. The .expected.csv files are model-labelled, from pymetdecoder and ecCodes."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from oi_surface.errors import InputError
from tests.io.stations.observation_files import reports, values

NUMBERS = ["lat", "lon", "elevation", "t2m", "td2m", "rh2m", "snow_depth"]


@pytest.mark.parametrize("kind", ["synop", "bufr"])
def test_every_expected_value_is_found(real_data, kind):
    labels = sorted((real_data / kind).rglob("*.expected.csv"))
    assert labels
    for label in labels:
        expected = pd.read_csv(label, dtype={"station": str})
        table = reports(label.with_name(label.name.removesuffix(".expected.csv")))
        assert list(table["station"]) == list(expected["station"].fillna("")), label
        np.testing.assert_array_equal(table["time"].dt.day, expected["day"])
        np.testing.assert_array_equal(table["time"].dt.hour, expected["hour"])
        # The labels leave snow empty where only the state of the ground says that there is none.
        table = table.reindex(columns=NUMBERS)
        table.loc[expected["snow_depth"].isna() & (table["snow_depth"] == 0), "snow_depth"] = np.nan
        names = expected.columns.intersection(NUMBERS)
        np.testing.assert_allclose(table[names], expected[names], rtol=0, atol=0.0051, err_msg=str(label))


def test_the_romanian_text_and_bufr_twins_agree(real_data):
    (text,) = (real_data / "synop/romania").glob("*211200*.txt")
    (binary,) = (real_data / "bufr/romania").glob("*.bin")
    ours = reports(text, datetime(2022, 3, 21), stations=real_data / "stations/wis2_romania.csv")
    twin = reports(binary)
    assert ours[["station", "time"]].equals(twin[["station", "time"]])
    names = ["t2m", "td2m", "snow_depth"]
    np.testing.assert_allclose(ours[names], twin[names], rtol=0, atol=1e-9)
    assert ours["lat"].notna().all()


@pytest.mark.parametrize(
    ("folder", "raw", "variable", "converted", "keys"),
    [
        ("meps-oslo", "*07.txt", "t2m", "t2m", {}),
        ("meps-oslo", "*07.txt", "rh2m", "rh2m", {}),
        ("ifs-europe", "synop.bufr", "t2m", "t2m", {}),
        ("surfex-snow", "observations.txt", "snow_depth", "snow_depth_m", {"units": "cm", "no_snow": -1}),
    ],
)
def test_raw_files_give_the_converted_values(real_data, folder, raw, variable, converted, keys):
    expected = pd.read_csv(real_data / folder / "observations.csv", dtype={"station": str})
    expected = expected[expected["time"] == expected["time"][0]].dropna(subset=converted)
    table = values(real_data / folder / "raw" / raw, variable, **keys).dropna(subset="value")
    assert sorted(table["station"]) == sorted(expected["station"])
    ours, theirs = table.sort_values(["station", "value"]), expected.sort_values(["station", converted])
    np.testing.assert_allclose(ours[["lat", "value"]], theirs[["lat", converted]], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "keys", "rows", "time", "first"),
    [  # each file's first row, in SI units and UTC
        ("dwd_produkt_tu_stunde_00320.txt", {}, 10, "2018-09-15", {"t2m": 286.85, "rh2m": 0.96}),
        ("fmi_en_new_kittila.csv", {}, 119, "2011-08-27", {"t2m": 287.35, "snow_depth": 0}),
        ("fmi_fi_daily_kaisaniemi.csv", {}, 119, "1990-10-19", {"t2m": 279.65, "snow_depth": 0}),
        ("metno_frost_skien_201501.csv", {}, 40, "2015-01-01 00:10", {"t2m": 275.25, "td2m": 270.55}),
        (
            "metno_seklima_venabu.csv",
            {"units": "cm", "columns": {"t2m": ""}},
            99,
            "2006-01-19 06:00",
            {"snow_depth": 0.47},
        ),
        (
            "smhi_jonkoping_temperature.csv",
            {},
            24,
            "2017-01-23",
            {"t2m": 275.45, "lat": 57.8, "elevation": 120},
        ),
    ],
)
def test_exports_need_no_column_mapping(real_data, name, keys, rows, time, first):
    table = reports(real_data / "csv" / name, **keys)
    assert (len(table), table["time"][0]) == (rows, pd.Timestamp(time))
    assert table.loc[0, list(first)].to_dict() == pytest.approx(first)


@pytest.mark.parametrize("name", ["isd-history.csv", "nsd_bbsss.txt", "wis2_cuba_wrong_lon_sign.csv"])
def test_station_lists_agree_on_cape_san_antonio(real_data, name):
    first = reports(real_data / "synop/cuba_WX.00", stations=real_data / "stations" / name).iloc[0]
    assert (first["lat"], abs(first["lon"])) == pytest.approx((21.87, 84.95), abs=0.01)


def test_a_vobs_file_gives_every_surface_station(real_data, caplog):
    table = reports(real_data / "archives/vobs2019021700")
    assert (len(table), table["station"][0], table["time"][0]) == (5464, "01001", datetime(2019, 2, 17))
    assert table.loc[0, NUMBERS[:6]].tolist() == pytest.approx([70.939, -8.669, 9, 269.6, 267.5, 0.853046])
    assert not caplog.text


def test_every_real_grid_is_named_as_one(real_data):
    for path in [*real_data.glob("netcdf/*"), *real_data.glob("grib/*"), *real_data.glob("*/background.nc")]:
        with pytest.raises(InputError, match="give it as `background`"):
            values(path)
