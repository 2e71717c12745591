"""GDAL decodes GRIB without ecCodes and places NetCDF by its own rules, so it is an independent reader."""

from itertools import product

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from oi_surface.io.grids.fields import analysis_dataset
from oi_surface.io.grids.netcdf import write_netcdf
from tests.io.grids.fields.builders import LAMBERT, NOON, RAMP, config, extract, on_axes, projected, read
from tests.io.grids.test_grib import MAPPED, REGULAR, corner, grib, message

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore")  # of the peers

NORTHWARD = REGULAR | corner(60.0, 24.0) | corner(61.0, 27.0, "Last")
GAUSSIAN_ROWS = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(64)[0]))[40:43]
GRIDS = MAPPED | {
    "regular": NORTHWARD,
    "across 0": NORTHWARD | corner(60.0, 358.0) | corner(61.0, 1.0, "Last"),
    "gaussian": {"gridType": "regular_gg", "N": 32, "Ni": 4, "Nj": 3, "iDirectionIncrementInDegrees": 1.0}
    | corner(GAUSSIAN_ROWS[0], 24.0)
    | corner(GAUSSIAN_ROWS[-1], 27.0, "Last"),
    "secant lambert": MAPPED["lambert"]
    | {"Latin1InDegrees": 50.0, "LaDInDegrees": 50.0, "Latin2InDegrees": 65.0},
    "polar on WGS 84": MAPPED["north"] | {"shapeOfTheEarth": 5},
    "mercator": MAPPED["mercator"] | corner(18.727, 199.436, "Last"),
}
ONLY_GRIB_2 = ("equal area", "polar on WGS 84")
SCANNING = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive", "alternativeRowScanning")


def by_gdal(name):
    """Latitudes, longitudes and values, with the rows from north to south."""
    with rasterio.Env(GRIB_NORMALIZE_UNITS=False), rasterio.open(name) as file:
        x, y = file.xy(*np.indices(file.shape).reshape(2, -1))
        crs, values = pyproj.CRS(file.crs.to_wkt(version="WKT2_2019") if file.crs else 4326), file.read(1)
    lon, lat = pyproj.Transformer.from_crs(crs, crs.source_crs or crs, always_xy=True).transform(x, y)
    return np.reshape(lat, values.shape), np.reshape(lon, values.shape), values


def assert_same_points(background, peer, degrees=2e-3):
    """Every value is different, so it names its point."""
    ours = np.broadcast_arrays(background.frame.lat, background.frame.lon, background.values)
    (lat, lon, values), (peer_lat, peer_lon, peer_values) = (
        [part.ravel()[np.argsort(points[2].ravel())] for part in points] for points in (ours, peer)
    )
    assert_allclose(values, peer_values, atol=1e-3)
    assert_allclose([lat - peer_lat, (lon - peer_lon + 180) % 360 - 180], 0, atol=degrees)


def assert_well_written(background, folder, cf_complaints):
    fields = {"analysis": background.values}
    write_netcdf(analysis_dataset(background.frame, NOON, config().record, fields, {}), folder / "an.nc")
    assert_same_points(background, by_gdal(f"netcdf:{folder}/an.nc:t2m"))
    assert cf_complaints(folder / "an.nc") == []


@pytest.mark.parametrize(
    ("name", "edition"),
    [pair for pair in product(GRIDS, (1, 2)) if pair[1] == 2 or pair[0] not in ONLY_GRIB_2],
)
def test_grib_lies_where_gdal_puts_it_in_every_scanning_mode(tmp_path, cf_complaints, caplog, name, edition):
    absent = ("LaDInDegrees", "shapeOfTheEarth") if edition == 1 and name != "mercator" else ()
    absent += ("orientationOfTheGridInDegrees",) if (edition, name) == (1, "mercator") else ()
    grid = {key: value for key, value in GRIDS[name].items() if key not in absent}
    path = grib(tmp_path, message(270 + RAMP, grid=grid, edition=edition, jScansPositively=1))
    peer, plain = by_gdal(path), read(path)
    if name == "gaussian":  # GDAL spaces the rows evenly
        assert_same_points(plain, peer, degrees=0.05)
        peer[0][:] = GAUSSIAN_ROWS[::-1, None]
    assert_same_points(plain, peer)
    if edition == 2:
        assert_well_written(plain, tmp_path, cf_complaints)

    # GDAL itself takes the first point of a projected grid for its western edge, so its one reading serves for all.
    modes = [(0, 0, 0, 0), (1, 1, 0, edition - 1), (1, 0, 1, 0)]  # each flag both ways; GRIB 1 has no zigzag
    for mode in product((0, 1), (0, 1), (0, 1), range(edition)) if name in ("regular", "rotated") else modes:
        westward, northward, by_column, zigzag = mode
        lat, lon, values = (part[:: 1 - 2 * northward, :: 1 - 2 * westward] for part in peer)
        if name == "rotated":
            lon, lat = np.meshgrid(*(plain.frame.coordinates[axis].values for axis in "xy"))
            lat, lon = (part[:: 2 * northward - 1, :: 1 - 2 * westward] for part in (lat, lon))
        ends = corner(lat[0, 0], lon[0, 0] % 360)
        if "latitudeOfLastGridPointInDegrees" in grid:
            ends |= corner(lat[-1, -1], lon[-1, -1] % 360, "Last")
        stored = (values.T if by_column else values).copy()
        if zigzag:
            stored[1::2] = stored[1::2, ::-1]
        flags = dict(zip(SCANNING[: edition + 2], mode, strict=False))
        (path := tmp_path / f"{mode}").write_bytes(
            message(stored, grid=grid | ends, edition=edition, **flags)
        )
        assert_same_points(read(path), peer)
    assert "oi_surface" not in caplog.text


def ramp_on(mapping, x, y, units="m"):
    dataset = projected(mapping, x[0] + x[1] * np.arange(4), y[0] + y[1] * np.arange(3), units)
    return dataset.assign(t2m=dataset.t2m.copy(data=270 + RAMP))


def with_degrees(dataset, **attrs):
    frame = extract(dataset).frame
    dataset["t2m"].attrs |= attrs
    return dataset.assign_coords(lat=(("y", "x"), frame.lat), lon=(("y", "x"), frame.lon))


UTM = pyproj.CRS(32632).to_cf()
ROTATED = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
NETCDF = {
    "latitude-longitude": on_axes(t2m=270 + RAMP),
    "across 0": on_axes(t2m=270 + RAMP).assign_coords(lon=[358.0, 359, 0, 1]),
    "lambert in km": ramp_on(LAMBERT, (0, 50), (0, 50), "km"),
    "rotated": ramp_on(
        {"grid_mapping_name": "rotated_latitude_longitude", **ROTATED}, (0, 1), (0, 1), "degrees"
    ),
    "polar by its code": ramp_on({"epsg_code": "EPSG:3413"}, (1e6, 5e4), (-1e6, -5e4)),
    "polar by pyproj": ramp_on(pyproj.CRS(3031).to_cf(), (1e6, 5e4), (1e6, 5e4)),
    "feet": ramp_on(pyproj.CRS(2232).to_cf(), (3.13e6, 3e4), (1.7e6, -3e4), "0.30480060960121924 metre"),
    "cut out": ramp_on(UTM | {"GeoTransform": "1e5 5e4 0 7e6 0 -5e4"}, (5e5, 5e4), (6.8e6, -5e4)),
    "two mappings": with_degrees(
        ramp_on(UTM, (5e5, 5e4), (6.6e6, 5e4)), grid_mapping="wgs: lat lon crs: x y"
    ).assign(wgs=((), 0, pyproj.CRS(4326).to_cf())),
}


@pytest.mark.parametrize("name", NETCDF)
def test_gdal_places_our_netcdf_and_the_cf_checker_accepts_it(tmp_path, cf_complaints, caplog, name):
    assert_well_written(extract(NETCDF[name]), tmp_path, cf_complaints)
    assert "oi_surface" not in caplog.text


WRF = {  # its attributes, and the same in PROJ's words
    "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=40 +lon_0=-98": {"MAP_PROJ": 1, "TRUELAT1": 30, "TRUELAT2": 60},
    "+proj=stere +lat_0=-90 +lat_ts=-71 +lon_0=-98": {"MAP_PROJ": 2, "TRUELAT1": -71},
    "+proj=merc +lat_ts=10": {"MAP_PROJ": 3, "TRUELAT1": 10, "CEN_LON": 8},
    "+proj=ob_tran +o_proj=eqc +o_lat_p=30 +lon_0=98": {"MAP_PROJ": 6, "POLE_LAT": 30, "POLE_LON": 180},
    "+proj=ob_tran +o_proj=eqc +o_lat_p=130 +lon_0=-82": {"MAP_PROJ": 6, "POLE_LAT": 50, "POLE_LON": 0},
}


@pytest.mark.parametrize("projection", WRF)
def test_an_analysis_on_a_wrf_grid_gets_a_grid_mapping(tmp_path, cf_complaints, projection):
    x, y = np.meshgrid(8e5 + 3e4 * np.arange(4), 9e5 + 3e4 * np.arange(3))
    lon, lat = pyproj.Proj(f"{projection} +R=6370000")(x, y, inverse=True)
    fields = {"T2": 270 + RAMP, "XLAT": lat, "XLONG": lon}
    variables = {name: (("south_north", "west_east"), values.astype("f4")) for name, values in fields.items()}
    attrs = {"STAND_LON": -98, "MOAD_CEN_LAT": 45, **WRF[projection]}
    assert_well_written(extract(xr.Dataset(variables, attrs=attrs)), tmp_path, cf_complaints)
    if attrs["MAP_PROJ"] != 3:  # to which the meridian makes no difference
        assert not extract(xr.Dataset(variables, attrs=attrs | {"STAND_LON": 20})).frame.mapping
