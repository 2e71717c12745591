import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.grids.fields import extract_background, extract_members
from tests.io.grids.fields.builders import wanted

RAMP = np.arange(9.0).reshape(3, 3)  # square, so that a transposed reading would fit too
LON, LAT = np.meshgrid([24.0, 25, 26], [60.0, 61, 62])


def static(dims=("y", "x")):
    fields = {"HGT": 10 * RAMP, "XLAT_M": LAT, "XLONG_M": LON}
    return xr.Dataset({name: (("Time", *dims), values[None]) for name, values in fields.items()})


@pytest.mark.parametrize("dims", [("y", "x"), ("x", "y"), ("row", "column")])
def test_a_background_without_coordinates_takes_those_of_the_static_file(dims):
    turn = np.transpose if dims[0] == "x" else np.asarray
    background = extract_background(xr.Dataset({"t2m": (dims, turn(270 + RAMP))}), wanted(), [static()])
    found = [background.frame.lat, background.frame.lon, background.values, background.altitude]
    assert_array_equal(list(map(turn, found)), [LAT, LON, 270 + RAMP, 10 * RAMP])


def test_members_without_coordinates_lie_where_the_background_does():
    members = xr.Dataset({"t2m": (("member", "y", "x"), [270 + RAMP, 271 + RAMP])})
    background = extract_background(members.isel(member=0), wanted(), [static()])
    assert_array_equal(extract_members([members], wanted(), background), members["t2m"])


def test_a_grid_of_another_shape_lends_nothing():
    with pytest.raises(InputError, match="same shape"):
        extract_background(xr.Dataset({"t2m": (("y", "x"), 270 + RAMP[:2])}), wanted(), [static()])


def test_icon_calls_its_true_coordinates_grid_latitude_and_grid_longitude():
    cells = {
        name: ("cell", np.radians(degrees.ravel()), {"units": "radian", "standard_name": f"grid_{word}"})
        for name, word, degrees in (("clat", "latitude", LAT), ("clon", "longitude", LON))
    }
    forecast = xr.Dataset({"T_2M": ("ncells", 270 + RAMP.ravel())})
    frame = extract_background(forecast, wanted(), [xr.Dataset(cells)]).frame
    np.testing.assert_allclose([frame.lat, frame.lon], [LAT.ravel(), LON.ravel()])
