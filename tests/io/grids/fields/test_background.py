import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from oi_surface.errors import InputError
from tests.io.grids.fields.builders import FLAT, LAT, LON, NOON, RAMP, along, extract, on_axes

AIR = {"standard_name": "air_temperature", "units": "K"}


def test_a_bare_dataset_needs_no_attributes_and_no_time():
    background = extract(on_axes(t2m=270 + RAMP, altitude=100 * RAMP, land_fraction=FLAT))
    assert background.time is None
    assert background.frame.dims == ("lat", "lon")
    assert_array_equal(background.values, 270 + RAMP)
    assert_array_equal(background.altitude, 100 * RAMP)
    assert_array_equal(background.land_fraction, FLAT)


@pytest.mark.parametrize(
    ("variable", "field", "expected"),
    [
        ("t2m", (-5 * FLAT, "degC"), 268.15),
        ("t2m", -5 * FLAT, 268.15),
        ("t2m", (32 * FLAT, "degF"), 273.15),
        ("rh2m", (85 * FLAT, "%"), 0.85),
        ("rh2m", 85 * FLAT, 0.85),
        ("rh2m", (0.85 * FLAT, "%"), 0.85),
        ("snow_depth", (25 * FLAT, "cm"), 0.25),
        ("snow_depth", (-1e-7 * FLAT, "m"), 0),
    ],
)
def test_values_come_in_si_units(variable, field, expected):
    assert_allclose(extract(on_axes(**{variable: field}), variable).values, expected)


@pytest.mark.parametrize("field", [(-5 * FLAT, "K"), (270 * FLAT, "degC"), (FLAT, "m s-1"), np.nan * FLAT])
def test_what_cannot_be_a_temperature_is_refused(field):
    with pytest.raises(InputError, match="`t2m`"):
        extract(on_axes(t2m=field))


@pytest.mark.parametrize("code", [-999, 9999, 1e20, 9.96921e36, np.inf])
def test_an_undeclared_missing_code_is_missing(code):
    values = extract(on_axes(t2m=np.where(RAMP == 5, code, 270))).values
    assert_array_equal(values, np.where(RAMP == 5, np.nan, 270))


def test_geopotential_becomes_metres_and_a_packed_mask_is_exact():
    mask = np.where(RAMP < 4, 7e-6, 0.999993)
    background = extract(on_axes(t2m=270 * FLAT, z=(980.665 * FLAT, "m**2 s**-2"), lsm=(mask, "(0 - 1)")))
    assert_allclose(background.altitude, 100)
    assert_array_equal(background.land_fraction, RAMP >= 4)


def test_geopotential_on_a_pressure_level_is_no_altitude():
    dataset = on_axes(t2m=270 * FLAT)
    dataset["z"] = along("level", [500], {"units": "hPa"})["t2m"].assign_attrs(units="m2 s-2")
    assert extract(dataset).altitude is None


@pytest.mark.parametrize(
    ("name", "row", "attrs", "expected"),
    [
        ("lsm", [0, 1, 2, 1], {}, [0, 1, 0, 1]),
        ("XLAND", [2, 1, 2, 1], {}, [0, 1, 0, 1]),
        (
            "mask",
            [1, 2, 4, 8],
            {"flag_values": [1, 2, 4, 8], "flag_meanings": "sea land lake sea_ice"},
            [0, 1, 0, 0],
        ),
        ("mask", [0, 1, 1, 0], {"flag_values": [0, 1], "flag_meanings": "land inland_water"}, [1, 0, 0, 1]),
        ("mask", [0, 1, 0.25, 0], {"standard_name": "sea_area_fraction"}, [1, 0, 0.75, 1]),
    ],
)
def test_a_mask_of_classes_is_land_only_where_it_says_so(name, row, attrs, expected):
    dataset = on_axes(t2m=270 * FLAT, **{name: (FLAT * row, attrs)})
    assert_array_equal(extract(dataset, land_fraction=name).land_fraction, FLAT * expected)


@pytest.mark.parametrize("mask", [1 + RAMP % 2, RAMP % 8])
def test_a_mask_of_unknown_classes_stops_only_a_run_that_needs_it(mask, caplog):
    dataset = on_axes(t2m=270 * FLAT, lsm=mask)
    with pytest.raises(InputError, match=r"background\.land_fraction"):
        extract(dataset)
    assert extract(dataset, keys={"correlation": {"land_sea": "none"}}).land_fraction is None
    assert "does not need this field" in caplog.text


def test_an_impossible_altitude_stops_only_a_run_that_needs_it():
    dataset = on_axes(t2m=270 * FLAT, orog=(1e4 * RAMP, "m"))
    with pytest.raises(InputError, match="impossible"):
        extract(dataset)
    assert extract(dataset, keys={"lapse_rate": 0, "correlation": {"vertical_m": None}}).altitude is None


def test_what_is_passed_over_or_guessed_gets_a_warning(caplog):
    dataset = on_axes(t2m=RAMP, orog=(RAMP, "fathoms")).assign(lsm=(("tile", "lat", "lon"), [FLAT, 0 * FLAT]))
    dataset.encoding["source"], dataset.attrs["featureType"] = "fc.nc", "timeSeries"
    extract(dataset)
    for words in ("degrees Celsius", "its units are 'fathoms'", "along `tile`", "series at stations"):
        assert words in caplog.text


def test_a_table_is_not_a_background():
    with pytest.raises(InputError, match="belongs under `observations`"):
        extract(on_axes(t2m=270 * FLAT).to_dataframe())


@pytest.mark.parametrize(
    "attrs", [{"long_name": "Snowfall"}, {"cell_methods": "time: sum"}, {"GRIB_shortName": "snow"}]
)
def test_snowfall_is_not_the_snowpack(attrs):
    with pytest.raises(InputError, match="no snow depth was found"):
        extract(on_axes(snow=(RAMP, {"units": "kg m-2", **attrs})), "snow_depth")


def test_h_snow_is_a_depth_whatever_standard_name_cfgrib_gave_it():
    attrs = {"units": "m", "standard_name": "lwe_thickness_of_surface_snow_amount"}
    background = extract(on_axes(h_snow=(0.3 * FLAT, attrs)), "snow_depth")
    assert background.swe is None
    assert_allclose(background.values, 0.3)


@pytest.mark.parametrize("standard_name", ["surface_snow_binary_mask", "surface_snow_area_fraction", ""])
def test_the_snow_extent_of_an_analysis_is_neither_depth_nor_water(standard_name):
    extent = (RAMP > 0, {"standard_name": standard_name, "long_name": "snow extent", "units": "1"})
    background = extract(on_axes(snow_extent=extent, snow_depth=(RAMP / 10, "m")), "snow_depth")
    assert background.swe is background.land_fraction is None
    assert_allclose(background.values, RAMP / 10)


def test_two_fields_that_could_be_meant_are_listed():
    dataset = on_axes(ta_a=(270 * FLAT, AIR), ta_b=(280 * FLAT, AIR))
    with pytest.raises(InputError, match=r"ta_a, ta_b.*background\.field"):
        extract(dataset)
    assert_array_equal(extract(dataset, field="TA_B").values, 280)


@pytest.mark.parametrize(
    "dataset",
    [
        on_axes(air_temperature_0m=(270 * FLAT, AIR)),
        on_axes(tmax=(270 * FLAT, {**AIR, "cell_methods": "time: maximum"})),
        along("plev", [85000.0], {"units": "Pa"}, "ta").pipe(lambda d: d.assign(ta=d.ta.assign_attrs(AIR))),
        on_axes(ta=(270 * FLAT, AIR)).assign_coords(height=100.0),
    ],
)
def test_another_temperature_is_not_taken_for_that_at_2_m(dataset):
    with pytest.raises(InputError, match="no 2 m temperature was found"):
        extract(dataset)


def test_the_2_m_level_is_picked_among_heights():
    assert_array_equal(extract(along("height", [0, 2, 10], {"units": "m"}, "t")).values, 271)


@pytest.mark.parametrize("key", ["field", "altitude", "land_fraction", "lake_fraction"])
def test_a_named_field_must_be_there(key):
    with pytest.raises(InputError, match=rf"no field `nope`.*background\.{key}.*t2m"):
        extract(on_axes(t2m=270 * FLAT), **{key: "nope"})


def test_a_member_is_chosen_by_its_label_under_any_usual_name():
    dataset = along("ensemble_member", [1, 2, 3])
    assert_array_equal(extract(dataset, select={"member": 2}).values, 271)
    with pytest.raises(InputError, match=r"select: \{ensemble_member: 1\}"):
        extract(dataset)
    with pytest.raises(InputError, match=r"no ensemble_member 0.*1, 2, 3"):
        extract(dataset, select={"member": 0})


def test_a_dimension_of_names_or_without_labels_may_be_counted():
    dataset = along("model", ["ifs", "gfs"])
    for source, label in ((dataset, "gfs"), (dataset, 1), (dataset.drop_vars("model"), 1)):
        assert_array_equal(extract(source, select={"model": label}).values, 271)


def test_the_era5_release_that_has_the_data_is_taken():
    dataset = along("expver", [1, 5])
    dataset["t2m"][0] = np.nan
    assert_array_equal(extract(dataset).values, 271)


def test_humidity_comes_from_dew_point_over_water():
    # −10 °C with a dew point of −12 °C is 85.3% over water, and would be 83.6% over ice.
    values = extract(on_axes(t2m=263.15 * FLAT, d2m=261.15 * FLAT), "rh2m").values
    assert_allclose(values, 0.853, atol=5e-4)


def test_humidity_comes_from_specific_humidity_and_pressure():
    # Saturated air at 20 °C and 1000 hPa holds 14.7 g/kg.
    dataset = on_axes(t2m=293.15 * FLAT, huss=(7.35 * FLAT, "g/kg"), ps=(1000 * FLAT, "hPa"))
    assert_allclose(extract(dataset, "rh2m").values, 0.5, atol=0.005)
    with pytest.raises(InputError, match="surface pressure"):
        extract(dataset.drop_vars("ps"), "rh2m")


@pytest.mark.parametrize(
    ("name", "attrs", "swe"),
    [
        ("sd", {"units": "m of water equivalent", "long_name": "Snow depth"}, 100),
        ("sd", {"units": "m", "GRIB_paramId": 141}, 100),
        ("sd", {"units": "kg m**-2"}, 0.1),
        ("snow_depth", {"units": "m", "standard_name": "lwe_thickness_of_surface_snow_amount"}, 100),
        ("swe", {"units": "mm"}, 0.1),
    ],
)
@pytest.mark.parametrize("named", [False, True])
def test_water_equivalent_is_never_taken_for_depth(name, attrs, swe, named):
    background = extract(on_axes(**{name: (0.1 * FLAT, attrs)}), "snow_depth", field=name if named else None)
    assert background.values is None
    assert_allclose(background.swe, swe)


def test_sd_in_plain_metres_could_be_either():
    dataset = on_axes(sd=(0.1 * FLAT, "m"))
    with pytest.raises(InputError, match="depth or water equivalent"):
        extract(dataset, "snow_depth")
    assert_allclose(extract(dataset, "snow_depth", field="sd").values, 0.1)


@pytest.mark.parametrize("field", [None, "sd", "sde"])
def test_depth_water_and_density_are_read_together(field):
    dataset = on_axes(
        sde=(0.4 * FLAT, "m"), sd=(0.1 * FLAT, "m of water equivalent"), rsn=(250 * FLAT, "kg m**-3")
    )
    background = extract(dataset, "snow_depth", field=field)
    assert_allclose(
        [background.values, background.swe, background.density], np.multiply.outer([0.4, 100, 250], FLAT)
    )


def test_the_error_field_is_a_difference():
    dataset = on_axes(t2m=270 * FLAT, spread=(1.8 * FLAT, "degF"), bias=-FLAT)
    assert_allclose(extract(dataset, keys={"errors": {"background": "spread"}}).sigma, 1.0)
    with pytest.raises(InputError, match="no standard deviation"):
        extract(dataset, keys={"errors": {"background": "bias"}})


def test_a_monthly_error_field_follows_the_month():
    static = along("month", np.arange(1, 13), name="spread") - 269
    keys = {"errors": {"background": "spread"}}
    assert_array_equal(
        extract(on_axes(t2m=270 * FLAT), time="2026-03-01", static=[static], keys=keys).sigma, 3
    )


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda static: static,
        lambda static: static.transpose(),
        lambda static: static.isel(lat=slice(None, None, -1)),
        lambda static: static.assign_coords(lon=LON - 360).rename(lat="latitude", lon="longitude"),
        lambda static: static.reindex(lat=[62, 61.5, *LAT], lon=[*LON, 28], fill_value=0),
        lambda static: static.expand_dims(time=[np.datetime64("1979-01-01")]),
        lambda static: static.drop_vars(["lat", "lon"]).rename(lat="y", lon="x"),
    ],
)
def test_a_static_field_is_matched_point_by_point(rearrange):
    static = rearrange(on_axes(orog=RAMP))
    assert_array_equal(extract(on_axes(t2m=270 * FLAT), time=NOON, static=[static]).altitude, RAMP)


@pytest.mark.parametrize(
    "static", [on_axes(orog=RAMP).assign_coords(lon=LON + 0.5), on_axes(orog=RAMP).isel(lon=[0, 1])]
)
def test_a_static_field_on_another_grid_is_refused(static):
    static.encoding["source"] = "climate.nc"
    with pytest.raises(InputError, match=r"climate\.nc: `orog` is on another grid"):
        extract(on_axes(t2m=270 * FLAT), static=[static])


def test_a_grid_past_the_limit_is_refused_unread():
    values = np.broadcast_to(np.float32(270), (10_001, 10_000))
    axes = {"lat": np.linspace(-90, 90, 10_001), "lon": np.arange(10_000) * 0.036}
    with pytest.raises(InputError, match="100 million grid points"):
        extract(xr.Dataset({"t2m": (("lat", "lon"), values)}, axes))


@pytest.mark.parametrize(
    ("level", "attrs", "is_terrain"),
    [(925, {"units": "hPa"}, False), (500, {}, False), (1, {"long_name": "model_level_number"}, True)],
)
@pytest.mark.parametrize("scalar", [False, True])
def test_geopotential_aloft_is_not_the_terrain(level, attrs, is_terrain, scalar):
    dataset = on_axes(t2m=270 * FLAT, z=(7000 * FLAT, "m2 s-2"))
    dataset["z"] = dataset["z"].expand_dims(level=[level])
    dataset["level"].attrs = attrs
    assert (extract(dataset.squeeze() if scalar else dataset).altitude is not None) == is_terrain


@pytest.mark.parametrize(
    ("dim", "level", "attrs"),
    [
        ("level", 850, {}),
        ("level", 1, {"long_name": "hybrid level"}),
        ("height", 2, {"long_name": "generalized_height"}),
    ],
)
def test_temperature_on_one_model_level_is_not_that_at_2_m(dim, level, attrs):
    dataset = along(dim, [level], attrs, name="t")
    dataset["t"].attrs["standard_name"] = "air_temperature"
    with pytest.raises(InputError, match="no 2 m temperature"):
        extract(dataset)
    assert_allclose(extract(dataset.rename(t="t2m")).values, 270)


def test_a_monthly_mean_dated_at_its_end_is_of_the_month_before():
    edges = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    dataset = along("time", edges[1:], {"units": "days since 1990-01-01", "bounds": "ends"})
    dataset["ends"] = ("time", "two"), np.column_stack([edges[:-1], edges[1:]])
    assert_allclose(extract(dataset, time="2026031506", climatology=True).values, 272)


def test_a_snow_error_in_unlabelled_centimetres_is_refused():
    with pytest.raises(InputError, match="no standard deviation"):
        extract(
            on_axes(snow_depth=(20 * FLAT, "cm"), s=4 * FLAT),
            "snow_depth",
            keys={"errors": {"background": "s"}},
        )
