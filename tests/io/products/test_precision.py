import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.config import parse_config
from oi_surface.cycle.files import run_cycle
from oi_surface.io.products.precision import rounded
from oi_surface.variables import VARIABLES, own_variable
from tests.cases import background, stations


def dataset(**fields):
    return xr.Dataset({name: ("x", np.array(values, float)) for name, values in fields.items()})


@given(st.floats(1e-7, 50), st.floats(-100, 100), st.floats(0.001, 300))
def test_values_move_by_half_the_precision_at_most_and_stay_within_bounds(precision, low, width):
    exact = np.linspace(low, low + width, 200).astype("f4")
    fields = dataset(rain=exact, rain_increment=exact - np.float32(low))
    found = rounded(fields, own_variable("rain", "mm", low, low + width), precision)
    assert abs(found - fields).to_dataarray().max() <= precision / 2
    assert (found["rain"].min(), found["rain"].max()) == (exact[0], exact[-1])


def test_snow_that_rounds_to_nothing_has_no_water_and_no_extent():
    fields = dataset(
        snow_depth=[0, 0.002, 0.5, np.nan], swe=[0, 0.4, 123.456, np.nan], snow_extent=[0, 1, 1, np.nan]
    )
    fields["snow_extent"].encoding = {"dtype": "int8"}
    found = rounded(fields, VARIABLES["snow_depth"], 0.01)
    assert_array_equal(found["snow_depth"], [0, 0, 0.5, np.nan])
    assert_allclose(found["swe"], [0, 0, 123.456, np.nan], rtol=1.3e-4)
    assert_array_equal(found["snow_extent"], [0, 0, 1, np.nan])
    assert (found["snow_extent"].encoding, fields["swe"][1]) == ({"dtype": "int8"}, 0.4)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("precision")
    axes = np.linspace(58, 62, 200), np.linspace(20, 30, 200)
    background(*axes, t2m=lambda lat, lon: 270 + np.sin(lat * lon / 9)).to_netcdf(folder / "fc.nc")
    stations(272).to_csv(folder / "obs.csv", index=False)
    for name, precision in (("exact.nc", None), ("rounded.nc", 0.01)):
        inputs = {"variable": "t2m", "background": "fc.nc", "observations": ["obs.csv"]}
        run_cycle(
            parse_config(inputs | {"output": {"analysis": name, "precision": precision}}, folder=folder)
        )
    return folder / "exact.nc", folder / "rounded.nc"


def test_a_rounded_file_is_close_and_much_smaller(files):
    exact, close = map(xr.load_dataset, files)
    xr.testing.assert_allclose(close, exact, rtol=0, atol=0.005)
    assert files[1].stat().st_size < files[0].stat().st_size / 3


@pytest.mark.parametrize("program", ["ncdump", "cdo"])
def test_the_usual_programs_read_a_rounded_file(files, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    options = {"ncdump": ["-v", "t2m"], "cdo": ["-s", "outputf,%.4f,1", "-selname,t2m"]}[program]
    text = subprocess.run([program, *options, files[1]], capture_output=True, text=True, check=True).stdout
    numbers = text.rpartition("t2m =")[2].translate(str.maketrans(",;}", "   ")).split()
    assert_allclose(np.array(numbers, float), xr.load_dataset(files[0])["t2m"].values.ravel(), atol=0.005)
