import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.grids.fields import extract_terrain
from tests.io.grids.fields.builders import FLAT, LAMBERT, LAT, LON, RAMP, along, on_axes, projected

HILLS = 100 * RAMP


@pytest.mark.parametrize(
    "fields",
    [
        {"Band1": HILLS},
        {"z": HILLS},
        {"z": (HILLS, "m"), "slope": RAMP},
        {"z": 9.80665 * HILLS, "t2m": 270 * FLAT},
        {"z": (9.80665 * HILLS, "m2 s-2")},
        {"DEM": (HILLS / 0.3048, "ft"), "slope": RAMP},
        {"height": (HILLS, {"standard_name": "height"})},
        {"korkeus": HILLS},
    ],
)
def test_the_altitude_is_found_under_the_names_of_terrain_models(fields):
    terrain = extract_terrain(on_axes(**fields))
    assert_allclose(terrain.altitude, HILLS)
    assert terrain.land_fraction is terrain.lake_fraction is None


@pytest.mark.parametrize(
    "dataset",
    [
        on_axes(),
        on_axes(t2m=270 * FLAT),
        on_axes(snow_depth=(RAMP, "m")),
        on_axes(rain=(RAMP, "mm")),
        on_axes(mask=RAMP % 2),
        on_axes(one=RAMP, other=RAMP),
        along("time", [0, 6], {"units": "hours since 2026-01-15"}, name="thing"),
    ],
)
def test_a_file_without_terrain_gives_its_points_alone(dataset):
    terrain = extract_terrain(dataset)
    assert terrain.altitude is None
    assert_array_equal(terrain.frame.lat.ravel(), LAT)
    assert_array_equal(terrain.frame.lon.ravel(), LON)


def test_coordinates_alone_may_be_projected_curvilinear_or_a_list():
    plane = projected(LAMBERT, [0.0, 1000], [0.0, 1000, 2000]).drop_vars("t2m")
    assert extract_terrain(plane).frame.lat[0, 0] == pytest.approx(63)
    lon, lat = np.meshgrid(LON, LAT)
    mesh = xr.Dataset({"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)})
    assert_array_equal(extract_terrain(mesh).frame.lon, lon)
    points = xr.Dataset({"lat": ("site", LAT), "lon": ("site", LON[:3])})
    assert extract_terrain(points).frame.shape == (3,)
    assert_array_equal(extract_terrain(points.assign(elevation=("site", [1, 2, 3]))).altitude, [1, 2, 3])


def test_named_fields_are_read_and_must_exist():
    dataset = on_axes(a=HILLS, b=(100 * (RAMP % 2), "%"), c=FLAT / 4, orog=FLAT)
    terrain = extract_terrain(dataset, "a", "b", "c")
    assert_allclose(
        [terrain.altitude, terrain.land_fraction, terrain.lake_fraction], [HILLS, RAMP % 2, FLAT / 4]
    )
    with pytest.raises(InputError, match="no field `d`"):
        extract_terrain(dataset, "d")


def test_a_target_without_coordinates_is_refused():
    with pytest.raises(InputError, match="where its points lie"):
        extract_terrain(xr.Dataset({"dem": (("j", "i"), HILLS)}))


def test_missing_codes_are_missing_and_the_sea_floor_is_at_sea_level():
    voids = extract_terrain(on_axes(dem=np.where(RAMP < 2, -32768, HILLS - 400)))
    assert_array_equal(voids.altitude, np.where(RAMP < 2, np.nan, HILLS - 400))
    assert_array_equal(extract_terrain(on_axes(z=1000 * (RAMP - 8))).altitude, 1000 * (RAMP - 8).clip(0))


@pytest.mark.parametrize("north", [0, 2.4e6])  # the second grid holds the pole
def test_a_large_projected_grid_lies_where_proj_puts_it(north, monkeypatch):
    monkeypatch.setattr("oi_surface.io.grids.fields.projection._LARGE_GRID", 1000)
    mapping = {"proj4": "+proj=laea +lat_0=68 +lon_0=15 +R=6371000"}
    x, y = np.arange(-130, 130) * 1000.0, north - np.arange(-110, 110) * 1000.0
    frame = extract_terrain(projected(mapping, x, y)).frame
    expected = pyproj.Proj(mapping["proj4"])(*np.meshgrid(x, y), inverse=True)
    assert_allclose([frame.lon, frame.lat], expected, rtol=0, atol=1e-8)


def test_a_cut_keeps_the_coordinates_and_the_grid_mapping():
    frame = extract_terrain(projected(LAMBERT, 1000 * LON, 1000 * LAT)).frame
    part = frame.cut(np.array([0, 2]), np.array([1, 2, 3]))
    assert_array_equal(part.lat, frame.lat[::2, 1:])
    assert_array_equal(part.coordinates["longitude"], frame.lon[::2, 1:])
    assert_array_equal(part.coordinates["x"], 1000 * LON[1:])
    assert part.mapping["crs"].attrs == LAMBERT


@pytest.mark.parametrize(("west", "expected"), [(0, [-20, -10, 0, 10]), (-180, [160, 170, 180, 190])])
@pytest.mark.parametrize("dims", [("lat", "lon"), ("lon", "lat")])
def test_a_cut_across_the_seam_keeps_its_longitudes_in_order(west, expected, dims):
    globe = xr.Dataset(
        {"dem": (("lat", "lon"), np.ones((3, 36)))}, {"lat": LAT, "lon": west + 10 * np.arange(36)}
    )
    index = {"lat": slice(1, 3), "lon": np.array([34, 35, 0, 1])}
    part = extract_terrain(globe.transpose(*dims)).frame.cut(*(index[dim] for dim in dims))
    assert_array_equal(part.lon.ravel(), expected)
    assert_array_equal(part.coordinates["lon"], expected)
    assert_array_equal(part.lat.ravel(), LAT[1:])
