"""Station lists, lists of sites, and blacklists."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface.errors import InputError
from oi_surface.io.files.csv_output import write_csv
from oi_surface.io.stations.blacklist import read_blacklist
from oi_surface.io.stations.station_lists import read_sites
from tests.io.stations.observation_files import saved, values

OBSERVATION = "station,t2m\n02974,270\n"
VOLUME_A = (
    "StationId\tIndexNbr\tStationName\tLatitude\tLongitude\tHp\tHha\n"
    "0-20000-0-02974\t02974\tSOME PLACE\t60 30 00N\t24 15 00W\t"
)
LISTS = {
    "GHCN": f"FIM00002974  60.5000  -24.2500   51.0    {'SOME PLACE':30} GSN     02974\n",
    "Volume A": VOLUME_A + "56\t51\n",
    "Volume A with only the barometer's height": VOLUME_A + "51\t\n",
    "OSCAR": "Station,Station type,WIGOS Station Identifier(s),Latitude,Longitude,Elevation\n"
    "SOME PLACE,Land (fixed),0-246-0-100968|0-20000-0-02974,60.5,-24.25,51\n",
    "MOSMIX": "ID    ICAO NAME         LAT    LON     ELEV\n----- ---- ---\n"
    "02974 ---- SOME PLACE   60.30  -24.15    51\n",
    "isd-history.txt": "Notes of 2026\n\nUSAF   WBAN  STATION NAME                  CTRY ST CALL  LAT     LON\n\n"
    f"029740 99999 {'SOME PLACE':29} FI      EFHK  +60.500 -024.250 +0051.0 19500101 20250101\n",
    "degrees and minutes": "id,name,lat (deg.min),lon (deg.min),elevation\n2974,SOME PLACE,60.30,-24.15,51\n",
}


@pytest.mark.parametrize("kind", LISTS)
def test_a_list_gives_the_position_and_the_name(tmp_path, caplog, kind):
    listed = saved(tmp_path, LISTS[kind], "list")
    for table in (values(saved(tmp_path, OBSERVATION), stations=listed), read_sites(listed)):
        np.testing.assert_allclose(table[["lat", "lon", "elevation"]], [[60.5, -24.25, 51]])
        assert list(table["name"]) == ["SOME PLACE"]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "kod,y,x,h\n2974,60.5,24,51\n",
            {"columns": {"station": "kod", "lat": "y", "lon": "x", "elevation": "h"}},
        ),
        ("2974 24 60.5 51\n", {"station_columns": {"station": 1, "lon": 2, "lat": 3, "elevation": 4}}),
    ],
)
def test_a_list_s_columns_can_be_named(tmp_path, text, keys):
    table = values(saved(tmp_path, OBSERVATION), stations=saved(tmp_path, text, "list"), **keys)
    assert table[["lat", "lon", "elevation"]].to_numpy().tolist() == [[60.5, 24, 51]]


def test_a_column_that_no_file_has_is_refused(tmp_path):
    listed = saved(tmp_path, "station,lat,lon\n2974,60,24\n", "list")
    with pytest.raises(InputError, match="neither this file nor a station list"):
        values(saved(tmp_path, OBSERVATION), stations=listed, columns={"elevation": "h"})


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("station,lat,lon,h\n2974,60,24,51\n", "{elevation: h}"),
        ("station,lat,lon\n2974,60,24\n2974,65,24\n", "distant positions for 02974"),
    ],
)
def test_a_doubtful_list_gives_a_warning(tmp_path, caplog, text, warning):
    assert values(saved(tmp_path, OBSERVATION), stations=saved(tmp_path, text, "list"))["lat"][0] == 60
    assert warning in caplog.text


def test_minutes_that_pass_for_decimals_are_refused(tmp_path):
    rows = "".join(f"{n},{50 + n % 5}.{2 * n:02},{5 + n % 7}.{59 - n:02}\n" for n in range(30))
    with pytest.raises(InputError, match="degrees and minutes"):
        read_sites(saved(tmp_path, "id,lat,lon\n" + rows))
    assert read_sites(saved(tmp_path, "id,lat (deg),lon (deg)\n" + rows))["lon"][0] == 5.59


def test_a_station_that_moved_is_placed_by_the_date(tmp_path):
    text = "station,lat,lon,valid_from,valid_to\nA,61,10,2010-01-01,\nA,60,10,1980-01-01,2009-12-31\n"
    days = ("1970-01-01", "1995-01-15", "2009-12-31T18:00", "2010-01-01", "")
    path = saved(tmp_path, "station,time,t2m\n" + "".join(f"A,{day},270\n" for day in days))
    listed = saved(tmp_path, text, "list")
    assert list(values(path, stations=listed)["lat"]) == [60, 60, 60, 61, 61]
    assert values(path, time=datetime(1995, 1, 1), stations=listed)["lat"][4] == 60


@pytest.mark.parametrize(
    ("text", "stations"),
    [("lat,lon\n60,10\n0,0\n", ["", ""]), ("name,lat,lon\nSalo,60,10\nSalo,0,0\n", ["Salo", "Salo"])],
)
def test_sites_need_no_ids_and_keep_their_order(tmp_path, text, stations):
    sites = read_sites(saved(tmp_path, text))
    assert list(sites) == ["station", "name", "lat", "lon", "elevation", "land_fraction"]
    assert (list(sites["station"]), list(sites["lat"])) == (stations, [60, 0])


IDS = st.text("aä3 #'\",;=-@", min_size=1, max_size=6).filter(lambda text: text == text.strip())


@given(st.lists(IDS | st.sampled_from(["Buoy #3", "L'Isle d'", "Buoy #a"]), unique=True, max_size=5))
def test_a_blacklist_reads_back_what_was_written(tmp_path_factory, ids):
    path = tmp_path_factory.getbasetemp() / "blacklist.csv"
    write_csv(pd.DataFrame({"station": ids, "reason": "biased"}), path)
    assert read_blacklist(path) == ids
