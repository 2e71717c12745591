"""Further columns of numbers, which a trend can use."""

import io

import numpy as np
import pandas as pd
import xarray as xr

from oi_surface.config.source_keys import SourceConfig
from oi_surface.io.stations.dataframe import from_dataframe
from oi_surface.io.stations.sites import site_table
from oi_surface.io.stations.sources import read_sources
from oi_surface.io.stations.station_lists import read_sites
from oi_surface.variables import VARIABLES
from tests.io.stations.observation_files import saved

T2M, WANTED = VARIABLES["t2m"], ["sea_km", "lst", "z", "elevation", "absent"]
TEXT = "station,lat,lon,z,t2m,Sea (km),lst\nA,60,25,10,270,9999,3\nB,61,25,20,271,-999,4\n"


def source(path, **keys):
    return read_sources([SourceConfig(path=path, **keys)], T2M, None, WANTED)[0]


def test_every_reader_gives_the_columns_that_the_table_has_as_they_stand(tmp_path):
    path, frame = saved(tmp_path, TEXT), pd.read_csv(io.StringIO(TEXT))
    in_memory = from_dataframe(frame, T2M, covariates=WANTED), site_table(frame, WANTED)
    for table in (source(path), read_sites(path, WANTED), *in_memory):
        np.testing.assert_equal(table[WANTED[:4]].to_numpy(), [[9999, 3, 10, 10], [np.nan, 4, 20, 20]])
        assert "absent" not in table


def test_a_station_list_fills_in_what_a_row_lacks(tmp_path, caplog):
    path = saved(tmp_path, "station;t2m;sea_km\nA;270;1,5\nB;271;\nC;272;\n")
    first = saved(tmp_path, "station,lat,lon,sea_km\nA,60,25,7\nB,61,25,8\n", "first")
    second = saved(tmp_path, "station,lat,lon,lst\nB,61,25,2\nC,62,25,3\n", "second")
    table = source(path, stations=[first, second])
    np.testing.assert_equal(table[["sea_km", "lst"]].to_numpy(), [[1.5, np.nan], [8, 2], [np.nan, 3]])
    assert not caplog.text


def test_a_netcdf_variable_is_a_covariate(tmp_path):
    columns = {"lat": [60.0, 61.0], "lon": [25.0, 25.0], "sea_km": [3.0, 4.0]}
    dataset = xr.Dataset({name: ("station", column) for name, column in columns.items()})
    dataset.assign(t2m=("station", [270.0, 271.0], {"units": "K"})).to_netcdf(tmp_path / "obs.nc")
    assert list(source(tmp_path / "obs.nc")["sea_km"]) == [3, 4]
