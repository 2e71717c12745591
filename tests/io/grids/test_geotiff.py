import json
import sys

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface import limits, run
from oi_surface.config.grid_keys import CoverConfig
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.grids.fields import extract_terrain, sample_cover
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.products.analyses import analysis_attributes
from tests.io.grids.fields.builders import (
    FLAT,
    LAMBERT,
    LAT,
    LON,
    NOON,
    RAMP,
    extract,
    on_axes,
    projected,
    read,
)

rasterio = pytest.importorskip("rasterio")

ON_AXES = rasterio.Affine(1, 0, 23.5, 0, -0.5, 61.25)  # the pixels around LAT and LON
HILLS = 100 * RAMP
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 30.0,
    "grid_north_pole_longitude": -155.0,
}


def tiff(path, *bands, crs="EPSG:4326", transform=ON_AXES, nodata=None, tags=(), mask=None, **properties):
    height, width = bands[0].shape
    shape = {"width": width, "height": height, "count": len(bands), "dtype": bands[0].dtype}
    with rasterio.open(path, "w", "GTiff", crs=crs, transform=transform, nodata=nodata, **shape) as file:
        file.update_tags(**dict(tags))
        file.write(np.array(bands))
        for name, values in properties.items():
            setattr(file, name, values)
        if mask is not None:
            file.write_mask(mask)
    return path


def terrain(path, **names):
    with open_fields(path) as dataset:
        return extract_terrain(dataset, **names)


@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_the_points_are_the_centres_of_the_pixels(tmp_path, kind, caplog):
    found = terrain(tiff(tmp_path / "N60E024.tif", HILLS, tags={"AREA_OR_POINT": kind}))
    assert_array_equal(found.frame.lat.ravel(), LAT)
    assert_array_equal(found.frame.lon.ravel(), LON)
    assert_array_equal(found.altitude, HILLS)
    assert not caplog.text


def test_nodata_a_mask_a_scale_and_an_offset_are_applied(tmp_path):
    stored = np.where(RAMP == 3, 250, RAMP).astype("u1")
    for missing in ({"nodata": 250}, {"mask": RAMP != 3}):
        path = tiff(tmp_path / f"{next(iter(missing))}.tif", stored, scales=[2.0], offsets=[100.0], **missing)
        assert_array_equal(terrain(path).altitude, np.where(RAMP == 3, np.nan, 100 + 2 * RAMP))


def test_feet_are_converted_along_the_axes_and_in_the_altitude(tmp_path, caplog):
    plane = {"crs": "EPSG:2232", "transform": rasterio.Affine(3000, 0, 3130000, 0, -3000, 1700000)}
    found = terrain(tiff(tmp_path / "a.tif", HILLS, units=["US survey foot"], **plane))
    lat, lon = pyproj.Transformer.from_crs(2232, 4269).transform(3131500, 1698500)
    assert_allclose([found.frame.lat[0, 0], found.frame.lon[0, 0]], [lat, lon], atol=1e-8)
    assert_allclose(found.altitude, HILLS * 1200 / 3937)
    compound = terrain(tiff(tmp_path / "b.tif", HILLS, **plane | {"crs": "EPSG:2232+6360"}))
    assert_allclose([compound.altitude, compound.frame.lat], [found.altitude, found.frame.lat])
    assert_allclose(terrain(tiff(tmp_path / "c.tif", HILLS, **plane), units="ft").altitude, HILLS * 0.3048)
    assert not caplog.text
    terrain(tmp_path / "c.tif")
    assert "target.units" in caplog.text


def test_bands_go_by_their_description_or_their_number(tmp_path):
    path = tiff(tmp_path / "a.tif", RAMP, HILLS, FLAT / 2, descriptions=["sea_km", "elevation", None])
    found = terrain(path, land_fraction="band3", covariates=["sea_km", "absent"])
    assert_array_equal([found.altitude, found.land_fraction], [HILLS, FLAT / 2])
    assert_array_equal(found.covariates.pop("sea_km"), RAMP)
    assert not found.covariates


def test_static_files_of_one_band_go_by_their_names_or_else_are_the_altitude(tmp_path):
    files = [
        tiff(tmp_path / f"{name}.tif", band)
        for name, band in (("lsm", FLAT), ("town", RAMP), ("srtm", HILLS))
    ]
    with open_fields(files[0]) as land, open_fields(files[1]) as town, open_fields(files[2]) as ground:
        dataset = on_axes(t2m=270 + RAMP).isel(lat=[2, 1, 0])
        found = extract(dataset, static=[land, town, ground], keys={"trend": ["town"]})
    assert_array_equal(
        [found.altitude, found.land_fraction, found.covariates["town"]], [HILLS[::-1], FLAT, RAMP[::-1]]
    )


def test_snow_cover_is_read_in_a_window(tmp_path):
    with open_fields(tiff(tmp_path / "snow.tif", (RAMP % 2).astype("u1"))) as dataset:
        found = sample_cover(dataset, CoverConfig(), None, np.array([60.5, 60.0]), np.array([25.1, 26.0]))
    assert_array_equal(found, [1, 0])


@pytest.mark.filterwarnings("ignore")
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="where it lies"):
        terrain(tiff(tmp_path / "a.tif", HILLS, crs=None))
    with pytest.raises(InputError, match="gdalwarp"):
        terrain(tiff(tmp_path / "b.tif", HILLS, transform=ON_AXES * rasterio.Affine.rotation(10)))
    path = tiff(tmp_path / "c.tif", HILLS)
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        terrain(tmp_path / "cut.tif")
    monkeypatch.setattr(limits, "MAX_GRID_POINTS", 11)
    with pytest.raises(InputError, match="past the limit"):
        terrain(path)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"oi-surface\[geotiff\]"):
        terrain(tmp_path / "a.tif")


def cycle(folder, background, name="an.tif", time=NOON, **keys):
    if isinstance(background, xr.Dataset):
        background.to_netcdf(folder / "fc.nc")
        background = folder / "fc.nc"
    (folder / "obs.csv").write_text("station,lat,lon,t2m\nA,60.5,25,275\nB,63.01,15.02,271\n")
    observations = {"path": str(folder / "obs.csv"), "units": "K"}
    output = {"analysis": str(folder / name), "error": True}
    settings = {
        "background": {"path": str(background), **keys},
        "observations": observations,
        "output": output,
    }
    return run({"variable": "t2m", **settings}, time, threads=1)


def sloping(dataset):
    return dataset.assign(t2m=dataset.t2m.copy(data=270 + RAMP))


GRIDS = {
    "north up": on_axes(t2m=270 + RAMP),
    "reversed and transposed": on_axes(t2m=270 + RAMP).isel(lat=[2, 1, 0], lon=[3, 2, 1, 0]).transpose(),
    "lambert in km": sloping(projected(LAMBERT, [0, 2, 4, 6], [0, 3, 6], "km")),
    "unknown to CF": sloping(projected({"epsg_code": "EPSG:28992"}, 1e5 + 1e3 * LON, 4e5 + 1e3 * LAT)),
    "web mercator": sloping(projected({"epsg_code": "EPSG:3857"}, 1e5 * LON, 8e6 + 5e5 * np.arange(3))),
    "utm": sloping(projected({"epsg_code": "EPSG:32633"}, 5e5 + 1e3 * LON, 6.9e6 + 1e3 * LAT)),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_gdal_finds_each_value_at_its_place_and_we_read_the_analysis_back(tmp_path, grid):
    result, path = cycle(tmp_path, GRIDS[grid]), tmp_path / "an.tif"
    frame, made = extract(GRIDS[grid]).frame, result.analysis
    lat, lon = (part.ravel() for part in np.broadcast_arrays(frame.lat, frame.lon))
    with rasterio.open(path) as file:
        assert file.descriptions == ("t2m", "t2m_increment", "t2m_error")
        assert file.units == ("K", "K", "K")
        assert file.transform.e < 0 < file.transform.a
        crs = pyproj.CRS(file.crs.to_wkt())
        x, y = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(lon, lat)
        assert_allclose(
            np.array(rasterio.transform.rowcol(file.transform, x, y, op=lambda v: v)) % 1, 0.5, atol=1e-3
        )
        bands = np.transpose(list(file.sample(zip(x, y, strict=True))))
        assert_allclose(bands, [made[name].values.ravel() for name in file.descriptions], rtol=1e-6)
        assert json.loads(file.tags()["config"])["variable"] == "t2m"
    attrs = analysis_attributes(path, NOON)
    assert {key: attrs.get(key, "") for key in made.attrs} == made.attrs
    again = read(path)
    assert again.time == NOON
    assert_allclose([again.values, again.last_error], [made.t2m[0], made.t2m_error[0]], rtol=1e-6)
    assert_allclose(again.frame.lat, frame.lat, atol=1e-7)
    assert {entry.name for entry in tmp_path.iterdir()} == {"an.tif", "fc.nc", "obs.csv"}


def test_a_cycle_goes_on_from_the_last_geotiff(tmp_path):
    first = cycle(tmp_path, GRIDS["lambert in km"]).analysis
    second = cycle(tmp_path, tmp_path / "an.tif", "next.tif", "2026011518", lag="6h", units="degC").analysis
    assert_allclose(second.t2m - second.t2m_increment, first.t2m, rtol=1e-6)


@pytest.mark.parametrize(
    ("cause", "background"),
    [
        ("evenly", on_axes(t2m=270 + RAMP).assign_coords(lon=[24, 25, 26, 28])),
        ("list of points", on_axes(t2m=270 + RAMP).stack(site=["lat", "lon"]).reset_index("site")),
        (
            "no map projection",
            xr.Dataset(
                {
                    name: (("j", "i"), at + RAMP + RAMP.T.ravel().reshape(3, 4) * (at < 30))
                    for name, at in (("t2m", 270), ("lat", 55), ("lon", 15))
                }
            ),
        ),
        ("rotated pole", projected(ROTATED, [0, 1, 2], [0, 1], "degrees")),
    ],
)
def test_a_grid_that_geotiff_cannot_hold_is_refused_before_any_work(tmp_path, monkeypatch, cause, background):
    monkeypatch.delattr("oi_surface.cycle.files.analyse_inputs")
    with pytest.raises(ConfigError, match=cause):
        cycle(tmp_path, background)
    assert not (tmp_path / "an.tif").exists()


def test_stations_and_a_terrain_model_give_a_map_of_a_region_without_a_time(tmp_path):
    (tmp_path / "obs.csv").write_text("station,lat,lon,elevation,t2m\nA,60.5,25,500,271\nB,60,26,1000,268\n")
    target = {"path": str(tiff(tmp_path / "dem.tif", HILLS)), "region": {"lat": [60, 60.5], "lon": [25, 27]}}
    files = {"observations": str(tmp_path / "obs.csv"), "output": {"analysis": str(tmp_path / "an.tif")}}
    made = run({"variable": "t2m", "target": target, **files}, threads=1).analysis
    with rasterio.open(tmp_path / "an.tif") as file:
        assert tuple(file.bounds) == (24.5, 59.75, 27.5, 60.75)
        assert_allclose(file.read(1), made.t2m, rtol=1e-6)


def test_what_gdal_has_converted_from_grib_keeps_its_units_and_times(tmp_path, caplog):
    from rasterio.shutil import copy

    from tests.io.grids.test_grib import grib, message

    def converted(name, *messages):
        copy(grib(tmp_path, *messages), tmp_path / name, driver="GTiff")
        return tmp_path / name

    assert_allclose(terrain(converted("z.tif", message(9.80665 * HILLS, "z"))).altitude, HILLS, atol=1e-3)
    path = converted("fc.tif", message(260 + RAMP, step=0), message(270 + RAMP, step=6))
    assert_allclose(read(path, time=NOON, field="band2").values, 270 + RAMP, atol=1e-4)
    assert not caplog.text
    with pytest.raises(InputError, match="not valid at"):
        read(path, time=NOON, field="band1")


@pytest.mark.parametrize(
    ("bands", "properties"),
    [([RAMP.astype("u1")] * 3, {}), ([255 * (RAMP % 2)], {}), ([HILLS], {"units": ["elevation"]})],
    ids=["picture", "mask", "unknown unit"],
)
def test_a_target_band_that_is_passed_over_is_named_with_a_remedy(tmp_path, caplog, bands, properties):
    path = tiff(tmp_path / "a.tif", *bands, **properties)
    assert terrain(path).altitude is None
    assert "`target.altitude` and `target.units`" in caplog.text
    assert_array_equal(terrain(path, altitude="band1", units="m").altitude, bands[0])


def test_a_stated_unit_is_enough_and_land_below_the_sea_is_no_mask(tmp_path):
    assert_allclose(terrain(tiff(tmp_path / "a.tif", HILLS, units=["cm"]), units="cm").altitude, RAMP)
    assert_array_equal(terrain(tiff(tmp_path / "polder.tif", -RAMP / 2)).altitude, -RAMP / 2)


def test_two_static_files_that_could_be_the_altitude_need_a_choice(tmp_path):
    files = tiff(tmp_path / "landcover.tif", RAMP), tiff(tmp_path / "srtm.tif", HILLS)
    with open_fields(files[0]) as classes, open_fields(files[1]) as ground:
        with pytest.raises(InputError, match=r"`srtm`; choose one with `background\.altitude`"):
            extract(on_axes(t2m=270 + RAMP), static=[classes, ground])
        found = extract(on_axes(t2m=270 + RAMP), static=[classes, ground], altitude="srtm")
    assert_array_equal(found.altitude, HILLS)


def test_nodata_that_hides_the_bare_ground_of_a_snow_cover_gives_a_warning(tmp_path, caplog):
    with open_fields(tiff(tmp_path / "snow.tif", (RAMP % 2).astype("u1"), nodata=0)) as dataset:
        sample_cover(dataset, CoverConfig(), None, np.array([60.5, 60.0]), np.array([25.1, 26.0]))
    assert "0 as its fill value" in caplog.text


def test_snow_cover_in_mercators_projection_may_cross_the_date_line(tmp_path):
    degree = 6378137 * np.pi / 180  # along x
    pixels = rasterio.Affine(degree, 0, 178 * degree, 0, -degree, degree / 2)
    with open_fields(tiff(tmp_path / "snow.tif", RAMP % 2, crs="EPSG:3857", transform=pixels)) as dataset:
        found = sample_cover(dataset, CoverConfig(), None, np.zeros(4), np.array([179.5, -179.5, -178.5, 0]))
    assert_array_equal(found, [1, 0, 1, np.nan])
