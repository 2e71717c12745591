import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from tests.io.grids.fields.builders import FLAT, LAMBERT, LAT, LON, RAMP, extract, on_axes, projected

X, Y = np.array([-50e3, 0, 50e3, 100e3]), np.array([-50e3, 0, 50e3])
PROJ = "+proj=lcc +lat_0=63 +lon_0=15 +lat_1=63 +lat_2=63 +R=6371000"


def curvilinear():
    lon, lat = np.meshgrid(LON, LAT)
    return xr.Dataset(
        {name: (("y", "x"), v) for name, v in {"t2m": 270 + RAMP, "latitude": lat, "longitude": lon}.items()}
    )


def test_the_files_order_of_dimensions_is_kept():
    dataset = on_axes(t2m=270 + RAMP, altitude=RAMP).expand_dims("height")
    dataset["t2m"] = dataset.t2m.transpose("lon", "height", "lat")
    background = extract(dataset)
    assert (background.frame.dims, background.frame.shape) == (("lon", "lat"), (4, 3))
    assert_array_equal(background.values, 270 + RAMP.T)
    assert_array_equal(background.altitude, RAMP.T)
    assert background.frame.grid.nearest(np.array([60.0]), np.array([25.0])) == [1 * 3 + 2]


def test_coordinates_may_be_stored_in_another_order_than_the_field():
    dataset = curvilinear()
    dataset["latitude"] = dataset.latitude.T
    assert_array_equal(extract(dataset).frame.lat, LAT[:, None] * FLAT)


def test_a_list_of_points_may_be_in_radians():
    place = {name: ("cell", np.radians([10, 20, 30]), {"units": "radian"}) for name in ("clat", "clon")}
    frame = extract(xr.Dataset({"t2m": ("cell", [270, 271, 272]), **place})).frame
    assert frame.dims == ("cell",)
    assert_allclose(frame.lat, [10, 20, 30])


@pytest.mark.parametrize(
    ("mapping", "scale", "shift", "units"),
    [
        (LAMBERT, 1, 0, "m"),
        (LAMBERT, 1e-3, 0, "km"),
        ({**LAMBERT, "false_easting": 500.0, "false_northing": 500.0}, 1e-3, 500, "km"),
        ({"proj4": PROJ}, 1, 0, "metre"),
        ({"crs_wkt": pyproj.CRS(PROJ).to_wkt()}, 1e-3, 0, "km"),
    ],
)
def test_a_projection_gives_the_coordinates_that_the_file_lacks(mapping, scale, shift, units):
    dataset = projected(mapping, X * scale + shift, Y * scale + shift, units)
    lon, lat = pyproj.Proj(PROJ)(*np.meshgrid(X, Y), inverse=True)
    frame = extract(dataset).frame
    assert_allclose([frame.lat, frame.lon], [lat, lon], atol=1e-7)
    assert_allclose(extract(dataset.transpose()).frame.lat, lat.T, atol=1e-7)


@pytest.mark.parametrize("names", [("rlon", "rlat"), ("longitude", "latitude")])
def test_a_rotated_grid_may_pass_over_the_north_pole(names):
    # With its pole at 10° N, 180° E, the rotated meridian 0 runs north from 80° N and reaches the pole at 10°.
    pole = {"grid_north_pole_latitude": 10.0, "grid_north_pole_longitude": 180.0}
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", **pole}
    frame = extract(projected(mapping, [-5.0, 0, 5], [0.0, 10, 15], "degrees", names)).frame
    assert_allclose(frame.lat[:, 1], [80, 90, 85], atol=1e-6)
    assert_allclose(np.abs(frame.lon[[0, 2], 1]), [0, 180], atol=1e-6)


def test_a_lost_grid_mapping_matters_only_without_latitude_and_longitude():
    dataset = curvilinear()
    dataset["t2m"].attrs["grid_mapping"] = "lambert"
    assert extract(dataset).frame.mapping == {}
    with pytest.raises(InputError, match="`lambert` is not in the file"):
        extract(dataset.drop_vars(["latitude", "longitude"]))


def test_an_incomplete_grid_mapping_is_refused():
    with pytest.raises(InputError, match="`crs` is not a complete grid mapping"):
        extract(projected({"grid_mapping_name": "lambert_conformal_conic"}, X, Y))


def test_impossible_coordinates_are_refused():
    with pytest.raises(InputError, match="missing or impossible"):
        extract(on_axes(t2m=270 * FLAT).assign_coords(lat=[6.7e6, 6.8e6, 6.9e6]))


def test_an_axis_out_of_order_is_refused():
    with pytest.raises(InputError, match="out of order"):
        extract(on_axes(t2m=270 * FLAT).assign_coords(lat=[61, 59, 60]))


def test_equal_coordinates_share_a_grid_until_they_change():
    dataset = curvilinear()
    grid = extract(dataset).frame.grid
    assert extract(curvilinear()).frame.grid is grid
    dataset["latitude"].values += 1
    assert extract(dataset).frame.grid is not grid


@pytest.mark.parametrize(
    "mapping",
    [
        {"epsg_code": "EPSG:27572"},
        {"proj4": "+proj=lcc +lat_1=46.8 +lat_0=46.8 +x_0=600000 +y_0=2200000 +ellps=clrk80ign +pm=paris"},
    ],
)
def test_a_grid_on_the_paris_meridian_is_placed_from_greenwich(mapping):
    frame = extract(projected(mapping, [600e3, 608e3], [2200e3, 2208e3])).frame
    assert_allclose([frame.lat[0, 0], frame.lon[0, 0]], [46.8, 2.3372], atol=1e-3)  # the projection's origin


@pytest.mark.parametrize("kind", ["lambert_conformal_conic", "albers_conical_equal_area"])
@pytest.mark.parametrize("radius", [6371000.0, 6371.0])
def test_a_cone_with_one_parallel_keeps_its_origin_and_is_true_to_scale_there(kind, radius):
    mapping = LAMBERT | {"grid_mapping_name": kind, "standard_parallel": 63.0, "earth_radius": radius}
    frame = extract(
        projected(mapping | {"latitude_of_projection_origin": 62.0}, [0.0, 1e3], [0.0, 111195])
    ).frame
    assert_allclose(frame.lat[:, 0], [62, 63], atol=1e-3)  # one degree is 111.195 km


def test_a_polar_mapping_is_on_the_side_of_its_origin():
    mapping = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": -90.0}
    mapping |= {"standard_parallel": 71.0, "longitude_of_projection_origin": 0.0}
    assert extract(projected(mapping, [0.0, 1e3], [0.0, 1e3])).frame.lat[0, 0] == pytest.approx(-90)


def test_a_mapping_without_its_meridian_is_refused():
    mapping = {key: value for key, value in LAMBERT.items() if "meridian" not in key}
    with pytest.raises(InputError, match="lacks 'longitude_of_central_meridian'"):
        extract(projected(mapping, [0.0, 1e3], [0.0, 1e3]))
