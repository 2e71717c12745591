"""The tests that know no format, on real files and the world's stations."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd
import pytest

from oi_surface.errors import InputError
from oi_surface.io.grids.fields.analysed import find_analysed
from oi_surface.io.grids.fields.dimensions import layout_of
from oi_surface.io.grids.fields.valid_time import valid_times
from oi_surface.io.grids.gridded import open_fields
from oi_surface.method.checks.plausibility import background_doubts
from oi_surface.method.first_guess import first_guess
from oi_surface.method.operator import add_model
from oi_surface.method.stations import Stations
from tests.io.grids.fields.builders import config, extract, wanted

FILES = ("netcdf/*", "grib/*", "fa/*.fa", "*/background.nc", "*/snow.nc", "*/raw/*.grib")
FAULTS = {
    "rows reversed": lambda altitude: altitude[::-1],
    "columns reversed": lambda altitude: altitude[:, ::-1],
    "a geopotential that was read": lambda altitude: altitude * 9.81,
    "read as a geopotential": lambda altitude: altitude / 9.81,
    "feet that were read": lambda altitude: altitude * 3.28,
}


def guess_of(path, variable):
    with open_fields(path) as dataset:
        field, _ = find_analysed(dataset, wanted(variable), None)
        times = valid_times(field, layout_of(field).dims)
        select = {dim: 0 for dim in field.dims if "member" in dim}
        found = extract(dataset, variable, times and times.distinct()[0].item(), select=select)
    return first_guess(found, None, config(variable).settings, path.name)


@pytest.fixture
def doubts(real_data):
    table = pd.read_csv(real_data / "stations/isd-history.csv").dropna(subset=["LAT", "LON", "ELEV(M)"])[::3]
    stations = Stations.of(
        lat=table["LAT"].values, lon=table["LON"].values, elevation=table["ELEV(M)"].values
    )
    return lambda guess: " ".join(background_doubts(guess, add_model(stations, guess, "mask")))


def test_no_real_file_raises_an_alarm(real_data, doubts, caplog):
    for path in (path for pattern in FILES for path in real_data.glob(pattern)):
        guesses = []
        for variable in ("t2m", "rh2m", "td2m", "snow_depth", "sst"):
            with suppress(InputError):  # the file lacks it
                guesses.append(guess_of(path, variable))
        assert guesses, path
        assert not any(map(doubts, guesses)), path
    assert "corner" not in caplog.text


@pytest.mark.parametrize("name", ["meps-oslo/background.nc", "grib/ncep_eta_lambert.grib2", "fa/forecast.fa"])
def test_a_spoilt_real_altitude_is_explained(real_data, doubts, name):
    guess = guess_of(real_data / name, "t2m")
    for cause, spoil in FAULTS.items():
        assert cause in doubts(
            replace(guess, altitude=spoil(guess.altitude.reshape(guess.grid.shape)).ravel())
        )
