import re
from contextlib import ExitStack
from datetime import datetime

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from oi_surface.io.grids.fields import extract_background, extract_members, extract_terrain
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.products.updated_background import write_updated_background
from tests.io.grids.fields.builders import FLAT, LAT, LON, NOON, RAMP, read, wanted

eccodes = pytest.importorskip("eccodes")

REGULAR = {
    "Ni": 4,
    "Nj": 3,
    "latitudeOfFirstGridPointInDegrees": 61.0,
    "latitudeOfLastGridPointInDegrees": 60.0,
    "longitudeOfFirstGridPointInDegrees": 24.0,
    "longitudeOfLastGridPointInDegrees": 27.0,
    "iDirectionIncrementInDegrees": 1.0,
    "jDirectionIncrementInDegrees": 0.5,
}
LAMBERT = {
    "gridType": "lambert",
    "shapeOfTheEarth": 6,
    "Nx": 4,
    "Ny": 3,
    "latitudeOfFirstGridPointInDegrees": 63.0,
    "longitudeOfFirstGridPointInDegrees": 15.0,
    "LoVInDegrees": 15.0,
    **dict.fromkeys(("LaDInDegrees", "Latin1InDegrees", "Latin2InDegrees"), 63.0),
    **dict.fromkeys(("DxInMetres", "DyInMetres"), 50000),
}


def message(values, name="2t", grid=REGULAR, edition=2, **keys):
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    start = {"dataDate": 20260115, "dataTime": 600, "shortName": name, "step": 6, "bitsPerValue": 24}
    for key, value in {**grid, **start, **keys}.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values))
    encoded = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return encoded


def grib(folder, *messages):
    (folder / "fc").write_bytes(b"".join(messages))
    return folder / "fc"


@pytest.mark.parametrize("edition", [1, 2])
def test_the_message_is_the_one_valid_at_the_time_and_no_index_is_left(tmp_path, edition):
    steps = [message(270 + RAMP + step, step=step, edition=edition) for step in (0, 6, 12)]
    path = grib(
        tmp_path, b"HTXA50 ECMF 150600\r\r\n", message(9.80665 * RAMP, "z", edition=edition, step=0), *steps
    )
    background = read(path, time=NOON)
    assert_allclose(background.values, 276 + RAMP)
    assert_allclose(background.altitude, RAMP, atol=1e-4)
    assert_array_equal(background.frame.lat.ravel(), LAT)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("field", [None, "t"])
def test_temperature_at_2_m_is_found_among_other_levels(tmp_path, field):
    levels = [("isobaricInhPa", 850), ("heightAboveGround", 0), ("heightAboveGround", 2)]
    messages = [
        message(
            (270 + number) * FLAT,
            edition=1,
            centre=233,
            table2Version=253,
            indicatorOfParameter=11,
            typeOfLevel=kind,
            level=level,
        )
        for number, (kind, level) in enumerate(levels)
    ]
    assert_allclose(read(grib(tmp_path, *messages), field=field).values, 272)


def test_ecmwf_snow_depth_is_water_and_a_bitmap_marks_what_is_missing(tmp_path):
    path = grib(tmp_path, message(np.where(RAMP == 3, 9999, 0.1), "sd", edition=1, bitmapPresent=1))
    assert_allclose(read(path, "snow_depth").swe, np.where(RAMP == 3, np.nan, 100), rtol=1e-5)


def test_members_are_a_dimension(tmp_path):
    path = grib(
        tmp_path, *(message((270 + n) * FLAT, productDefinitionTemplateNumber=1, number=n) for n in (2, 0, 1))
    )
    settings = wanted(select={"member": 1}, field="2t")
    with open_fields(path) as dataset:
        background = extract_background(dataset, settings)
        assert_array_equal(extract_members([dataset], settings, background)[:, 0, 0], [270, 271, 272])
    assert_array_equal(background.values, 271)


def test_rival_messages_need_a_choice_and_repeated_ones_do_not(tmp_path):
    one, other = message(270 * FLAT), message(280 * FLAT)
    assert read(grib(tmp_path, one, one)).time == datetime(2026, 1, 15, 12)
    with pytest.raises(InputError, match="select"):
        read(grib(tmp_path, one, other))


@pytest.mark.parametrize(
    ("keys", "stored"),
    [
        ({"jPointsAreConsecutive": 1}, RAMP.T),
        ({"alternativeRowScanning": 1}, [RAMP[0], RAMP[1, ::-1], RAMP[2]]),
        (
            {
                "iScansNegatively": 1,
                "longitudeOfFirstGridPointInDegrees": 27.0,
                "longitudeOfLastGridPointInDegrees": 24.0,
            },
            RAMP[:, ::-1],
        ),
    ],
)
def test_each_value_lands_on_its_point_in_any_scanning_order(tmp_path, keys, stored):
    background = read(grib(tmp_path, message(270 + np.array(stored), **keys)))
    frame = background.frame
    assert_allclose(background.values, 270 + 8 * (LAT[0] - frame.lat) + frame.lon - LON[0])


@pytest.mark.parametrize("northward", [1, 0])  # ecCodes itself is wrong about the second
def test_a_lambert_grid_runs_the_way_that_it_is_scanned(tmp_path, northward):
    background = read(grib(tmp_path, message(270 + RAMP, grid=LAMBERT, jScansPositively=northward)))
    x, y = np.meshgrid(np.arange(4) * 50e3, np.arange(3) * (50e3 if northward else -50e3))
    lon, lat = pyproj.Proj("+proj=lcc +lat_0=63 +lon_0=15 +lat_1=63 +R=6371229")(x, y, inverse=True)
    assert_allclose(
        [background.frame.lat, background.frame.lon, background.values], [lat, lon, 270 + RAMP], atol=1e-5
    )


@pytest.mark.parametrize("lost", [2, 40, 150])
def test_a_file_cut_off_in_a_later_message_is_refused_quietly(tmp_path, capfd, lost):
    path = grib(tmp_path, message(270 + RAMP), message(RAMP, "orog")[:-lost])
    with pytest.raises(InputError, match="truncated"):
        read(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("edition", [1, 2])
def test_an_update_changes_one_message_alone(tmp_path, edition):
    before, after = (message(270 + RAMP, step=step, edition=edition) for step in (0, 12))
    path = grib(tmp_path, before, message(270 * FLAT, edition=edition), after)
    write_updated_background(path, tmp_path / "new", read(path, time=NOON), 260.123 + RAMP)
    assert_allclose(read(tmp_path / "new", time=NOON).values, 260.123 + RAMP, atol=1e-3)
    content = (tmp_path / "new").read_bytes()
    assert content.startswith(before)
    assert content.endswith(after)


def corner(lat, lon, which="First"):
    return {f"latitudeOf{which}GridPointInDegrees": lat, f"longitudeOf{which}GridPointInDegrees": lon}


POLAR = {"gridType": "polar_stereographic", "Nx": 4, "Ny": 3, "DxInMetres": 50000, "DyInMetres": 50000}
ROTATED = {"gridType": "rotated_ll", **REGULAR, **corner(-0.5, 358.0), **corner(0.5, 1.0, "Last")}
MAPPED = {
    "lambert": LAMBERT,
    "north": POLAR | corner(60.0, 10.0) | {"orientationOfTheGridInDegrees": 350.0, "LaDInDegrees": 60.0},
    "south": POLAR | corner(-60.0, 10.0) | {"projectionCentreFlag": 128, "LaDInDegrees": -60.0},
    "rotated": ROTATED | {"latitudeOfSouthernPoleInDegrees": -40.0, "longitudeOfSouthernPoleInDegrees": 10.0},
    "mercator": {"gridType": "mercator", "Ni": 4, "Nj": 3, "DiInMetres": 50000, "DjInMetres": 40000}
    | corner(18.0, 198.0)
    | {"LaDInDegrees": 20.0, "orientationOfTheGridInDegrees": 0.0},
    "equal area": {"gridType": "lambert_azimuthal_equal_area", "shapeOfTheEarth": 6, "Nx": 4, "Ny": 3}
    | corner(50.0, 5.0)
    | {
        "standardParallelInDegrees": 52.0,
        "centralLongitudeInDegrees": 10.0,
        "Dx": 5 * 10**7,
        "Dy": 4 * 10**7,
    },
}


@pytest.mark.parametrize(("name", "edition"), [*((name, 2) for name in MAPPED), ("north", 1), ("rotated", 1)])
def test_the_grid_mapping_puts_x_and_y_where_eccodes_puts_the_points(tmp_path, name, edition):
    grid = {key: value for key, value in MAPPED[name].items() if edition == 2 or key != "LaDInDegrees"}
    frame = read(grib(tmp_path, message(270 + RAMP, grid=grid, edition=edition, jScansPositively=1))).frame
    cf = {key: value for key, value in frame.mapping["crs"].attrs.items() if key not in ("crs_wkt", "proj4")}
    crs = pyproj.CRS.from_cf(cf)
    to_degrees = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(frame.coordinates["x"], frame.coordinates["y"]))
    assert_allclose([lat, lon % 360], [frame.lat, frame.lon % 360], atol=1e-3)


def test_an_unstructured_field_takes_its_points_from_the_grid_file(tmp_path):
    keys = {"gridType": "unstructured_grid", "numberOfDataPoints": 12, "numberOfValues": 12}
    path = grib(tmp_path, message(270 + RAMP, grid=keys))
    lon, lat = (np.radians(degrees).ravel() for degrees in np.meshgrid(LON, LAT))
    cells = {name: ("cell", values, {"units": "radian"}) for name, values in (("clat", lat), ("clon", lon))}
    with open_fields(path) as dataset:
        with pytest.raises(InputError, match="static_path"):
            extract_background(dataset, wanted())
        background = extract_background(
            dataset, wanted(), [xr.Dataset({"HSURF": ("cell", RAMP.ravel()), **cells})]
        )
    assert_allclose([background.frame.lat, background.frame.lon], np.degrees([lat, lon]))
    assert_allclose([background.values, background.altitude], [270 + RAMP.ravel(), RAMP.ravel()], atol=1e-4)


def test_accumulated_snow_is_not_the_pack(tmp_path):
    fallen = message(3 * FLAT, "sdwe", stepType="accum", stepRange="0-6")
    assert_allclose(read(grib(tmp_path, fallen, message(50 * FLAT, "sdwe")), "snow_depth").swe, 50)


def harmonie(values, number, **keys):
    level = {"indicatorOfTypeOfLevel": 105, "level": 0}
    return message(
        values,
        edition=1,
        **{"centre": 233, "table2Version": 253, "indicatorOfParameter": number} | level | keys,
    )


def numbered(values, numbers, centre=78, level=1, **keys):
    parameter = dict(zip(("discipline", "parameterCategory", "parameterNumber"), numbers, strict=True))
    surface = {
        "typeOfFirstFixedSurface": level,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": 0,
    }
    return message(values, centre=centre, **parameter | surface | keys)


def test_harmonie_snowfall_is_not_its_snowpack(tmp_path):
    snowfall = harmonie(FLAT, 184)
    background = read(
        grib(tmp_path, snowfall, harmonie(70 * FLAT, 65), harmonie(0.3 * FLAT, 66)), "snow_depth"
    )
    assert_allclose([background.swe, background.values], [70 * FLAT, 0.3 * FLAT], rtol=1e-6)
    with pytest.raises(InputError, match="no snow depth was found"):
        read(grib(tmp_path, snowfall), "snow_depth")


@pytest.mark.parametrize("centre", [7, 78, 80, 85, 98, 215, 251])
@pytest.mark.parametrize("level", [1, 103])  # the ground, or 0 m above it
def test_wmo_numbers_mean_the_same_at_every_centre(tmp_path, centre, level):
    fields = {(0, 1, 11): 0.3, (0, 1, 60): 60, (0, 1, 61): 200, (0, 3, 6): 150, (2, 0, 0): 0.5}
    path = grib(
        tmp_path, *(numbered(value * FLAT, numbers, centre, level) for numbers, value in fields.items())
    )
    found = read(path, "snow_depth")
    arrays = (found.values, found.swe, found.density, found.altitude, found.land_fraction)
    assert_allclose([array.mean() for array in arrays], list(fields.values()), rtol=1e-6)


def test_the_same_numbers_aloft_or_as_a_maximum_are_another_field(tmp_path):
    at_2m = {"centre": 251, "level": 103, "scaledValueOfFirstFixedSurface": 2}
    maximum = {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 2}
    others = numbered(280 * FLAT, (0, 0, 0), **at_2m, **maximum), numbered(5e3 * FLAT, (0, 3, 5), level=4)
    background = read(grib(tmp_path, *others, numbered(270 * FLAT, (0, 0, 0), **at_2m)))
    assert background.altitude is None
    assert_allclose(background.values, 270)


def test_sea_ice_in_a_mask_is_water(tmp_path):
    path = grib(tmp_path, message(270 * FLAT), numbered(1 + RAMP % 2, (2, 0, 0), centre=7))
    assert_array_equal(read(path).land_fraction, 1 - RAMP % 2)


@pytest.mark.parametrize("files", [1, 3])
def test_icon_takes_its_points_from_the_fields_clat_and_clon(tmp_path, files):
    cells = {"gridType": "unstructured_grid", "numberOfDataPoints": 12, "numberOfValues": 12}
    lon, lat = (degrees.ravel() for degrees in np.meshgrid(LON, LAT))
    fields = {(0, 191, 1): lat, (0, 191, 2): lon, (0, 3, 6): RAMP}
    messages = [numbered(values, numbers, grid=cells) for numbers, values in fields.items()]
    with ExitStack() as stack:
        static = []
        for number, content in enumerate(messages if files == 3 else [b"".join(messages)]):
            (tmp_path / str(number)).write_bytes(content)
            static.append(stack.enter_context(open_fields(tmp_path / str(number))))
        found = read(grib(tmp_path, message(270 + RAMP, grid=cells)), static=static)
        target = extract_terrain(static[0]) if files == 1 else found
    for one in (found, target):
        assert_allclose([one.frame.lat, one.frame.lon, one.altitude], [lat, lon, RAMP.ravel()], atol=1e-5)


@pytest.mark.parametrize("grid", [REGULAR, MAPPED["rotated"]])
def test_rows_follow_from_the_corners_and_not_from_a_rounded_increment(tmp_path, caplog, grid):
    rows = {"Nj": 641, "jDirectionIncrementInDegrees": 0.062, "jScansPositively": 1}
    rows |= {"latitudeOfFirstGridPointInDegrees": -20.0, "latitudeOfLastGridPointInDegrees": 20.0}
    grid = grid | rows | corner(-20.0, 0.0) | corner(20.0, 3.0, "Last")
    frame = read(grib(tmp_path, message(np.full((641, 4), 270.0), grid=grid, edition=1))).frame
    equator = 50 if frame.mapping else 0  # on its own meridian 0, a rotated grid is only moved north
    assert_allclose(frame.lat[:, 0], equator - 20 + np.arange(641) / 16, atol=1e-8)
    assert not caplog.text


@pytest.mark.parametrize(
    "grid",
    [REGULAR | {"iDirectionIncrementInDegrees": 2.0}, MAPPED["mercator"] | corner(19.5, 199.436, "Last")],
)
def test_grid_lengths_that_miss_the_stated_corner_give_a_warning(tmp_path, caplog, grid):
    read(grib(tmp_path, message(270 + RAMP, grid=grid, jScansPositively=int("gridType" in grid))))
    assert "from its stated last corner" in caplog.text


@pytest.mark.parametrize(("first", "last", "expected"), [(0, -90, 0), (180, 90, -180), (-90, 180, -90)])
def test_longitudes_run_in_order_however_the_last_is_stated(tmp_path, first, last, expected):
    grid = REGULAR | corner(61.0, float(first)) | corner(60.0, float(last), "Last")
    path = grib(
        tmp_path,
        message(270 + RAMP, grid=grid, edition=1, iDirectionIncrement=65535, ijDirectionIncrementGiven=0),
    )
    assert_array_equal(read(path).frame.coordinates["longitude"], expected + 90 * np.arange(4))


def test_every_field_of_a_message_is_read_and_may_share_a_bitmap(tmp_path):
    def sections(content):
        start, found = 16, {}
        while start < len(content) - 4:
            length = int.from_bytes(content[start : start + 4])
            found[content[start + 4]], start = content[start : start + length], start + length
        return found

    first, second = (
        sections(message(np.where(RAMP == 3, 9999, values), name, bitmapPresent=1))
        for name, values in (("orog", RAMP), ("2t", 270 + RAMP))
    )
    body = b"".join([*first.values(), second[4], second[5], b"\0\0\0\6\6\xfe", second[7], b"7777"])
    found = read(grib(tmp_path, b"GRIB\0\0\0\2" + (16 + len(body)).to_bytes(8) + body))
    assert_allclose([found.altitude, found.values - 270], [np.where(RAMP == 3, np.nan, RAMP)] * 2, atol=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"productDefinitionTemplateNumber": 2, "derivedForecast": 2},
        {"productDefinitionTemplateNumber": 5},
        {"typeOfGeneratingProcess": 7},
        {"edition": 1, "marsType": "es"},
    ],
)
def test_a_spread_or_its_kin_is_never_the_background(tmp_path, keys):
    spread = message(FLAT + RAMP / 10, **keys)
    for field in (None, "2t"):
        with pytest.raises(InputError, match=r"spread|probability|error"):
            read(grib(tmp_path, spread), field=field)
        mean = message(270 + RAMP, edition=keys.get("edition", 2))
        assert_allclose(read(grib(tmp_path, spread, mean), field=field).values, 270 + RAMP)


def test_a_spread_beside_the_mean_may_be_the_background_error(tmp_path):
    path = grib(
        tmp_path,
        *(
            message(level * FLAT, productDefinitionTemplateNumber=2, derivedForecast=kind)
            for level, kind in ((2, 4), (270, 0))
        ),
    )
    found = read(path, keys={"errors": {"background": "t2m_spread"}})
    assert_allclose([found.values, found.sigma], [270 * FLAT, 2 * FLAT])


def test_harmonies_number_66_alone_is_water_at_knmi_and_needs_a_unit_elsewhere(tmp_path):
    assert_allclose(read(grib(tmp_path, harmonie(3 * FLAT, 66, centre=99)), "snow_depth").swe, 3)
    path = grib(tmp_path, harmonie(3 * FLAT, 66, centre=94))
    with pytest.raises(InputError, match=r"background\.field: (\w+)") as refusal:
        read(path, "snow_depth")
    name = re.search(r"background\.field: (\w+)", str(refusal.value))[1]
    assert_allclose(read(path, "snow_depth", field=name, units="kg m-2").swe, 3)
    assert_allclose(read(path, "snow_depth", field=name, units="cm").values, 0.03)


def test_fields_of_both_editions_on_the_same_points_go_together(tmp_path):
    elsewhere = REGULAR | corner(61.0, 25.0) | corner(60.0, 28.0, "Last")
    first = [message(values, name, edition=1) for name, values in (("2d", 270 + RAMP), ("z", 9.80665 * RAMP))]
    path = grib(tmp_path, message(270 + RAMP), *first, message(FLAT, "lsm", elsewhere))
    assert_allclose(read(path).altitude, RAMP, atol=1e-4)
    assert read(path).land_fraction is None
    assert_allclose(read(path, "rh2m").values, 1, atol=1e-5)  # the dew point is the temperature
