"""The same five observations, in each layout of appendix H of the CF conventions."""

import netCDF4
import numpy as np
import pytest

from oi_surface.config.schema import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.stations.reading import read_source
from oi_surface.variables import own_variable
from tests.io.stations.observation_files import TIME, reports, values

nan = np.nan
AIR = {"standard_name": "air_temperature", "units": "degC"}
HOURS = {"standard_name": "time", "units": "hours since 2026-01-15 06:00:00"}
STATIONS = {
    "id": ("station", ["02974", "02836"], {"cf_role": "timeseries_id"}),
    "label": ("station", ["Vantaa", "Sodankylä"], {"standard_name": "platform_name"}),
    "y": ("station", [60.0, 67.0], {"units": "degrees_north"}),
    "x": ("station", [25.0, 26.0], {"standard_name": "longitude"}),
    "z": ("station", [0.05, 0.18], {"standard_name": "surface_altitude", "units": "km"}),
}
SERIES = [[1, 2, 3], [4, 5, nan]]
ORTHOGONAL = STATIONS | {"time": ("time", [0, 1, 2], HOURS), "air": ("station time", SERIES, AIR)}
LAYOUTS = {
    "orthogonal": ORTHOGONAL,
    "transposed": ORTHOGONAL | {"air": ("time station", np.transpose(SERIES), AIR)},
    "characters": ORTHOGONAL
    | {
        "id": (
            "station length",
            np.array([b"02974", b"02836"], "S8").view("S1").reshape(2, 8),
            STATIONS["id"][2],
        )
    },
    "incomplete": STATIONS
    | {"time": ("station obs", [[0, 1, 2], [0, 1, nan]], HOURS), "air": ("station obs", SERIES, AIR)},
    "contiguous": STATIONS
    | {
        "count": ("station", [3, 2], {"sample_dimension": "obs"}),
        "time": ("obs", [0, 1, 2, 0, 1, 0], HOURS),
        "air": ("obs", [1, 2, 3, 4, 5, 9], AIR),  # the last place is not in use
    },
    "indexed": STATIONS
    | {
        "which": ("obs", [0, 1, 1, 0, 0, nan], {"instance_dimension": "station"}),
        "time": ("obs", [0, 0, 1, 1, 2, 0], HOURS),
        "air": ("obs", [1, 4, 5, 2, 3, 9], AIR),
    },
    "point": {name: ("obs", np.repeat(data, [3, 2]), attrs) for name, (_, data, attrs) in STATIONS.items()}
    | {"time": ("obs", [0, 1, 2, 0, 1], HOURS), "air": ("obs", [1, 2, 3, 4, 5], AIR)},
    "levels": ORTHOGONAL
    | {
        "level": ("level", [10, 2], {"standard_name": "height", "units": "m"}),
        "air": ("level station time", [np.zeros((2, 3)), SERIES], AIR),
    },
}


def written(folder, variables, feature_type="timeSeries"):
    path = folder / "obs.nc"
    with netCDF4.Dataset(path, "w") as file:
        if feature_type:
            file.featureType = feature_type
        for name, (dims, data, attrs) in variables.items():
            data = np.asarray(data)
            for dim, size in zip(dims.split(), data.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variable = file.createVariable(name, str if data.dtype.kind == "U" else data.dtype, dims.split())
            variable[...] = np.ma.masked_invalid(data) if data.dtype.kind == "f" else data
            variable.setncatts(attrs)
    return path


@pytest.mark.parametrize("feature_type", ["timeSeries", None])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_observations(tmp_path, caplog, layout, feature_type):
    table = values(written(tmp_path, LAYOUTS[layout], feature_type)).sort_values("value")
    assert list(table["value"]) == pytest.approx(273.15 + np.arange(1, 6))
    assert list(table["time"].dt.hour) == [6, 7, 8, 6, 7]
    places = table[["station", "name", "lat", "lon", "elevation"]].to_numpy().tolist()
    assert places == [["02974", "Vantaa", 60, 25, 50]] * 3 + [["02836", "Sodankylä", 67, 26, 180]] * 2
    assert not caplog.text


def test_one_station_has_scalar_coordinates(tmp_path):
    single = {"lat": ("", 60.0, {}), "lon": ("", 25.0, {}), "station": ("", 2974, {})}
    path = written(
        tmp_path, single | {"time": ("time", [0], HOURS), "t2m": ("time", [270.0], {"units": "K"})}
    )
    assert values(path)[["station", "time", "lat", "value"]].to_numpy().tolist() == [["2974", TIME, 60, 270]]


def test_humidity_comes_from_the_dew_point(tmp_path):
    dew = ("time station", np.transpose(SERIES), AIR | {"standard_name": "dew_point_temperature"})
    path = written(tmp_path, ORTHOGONAL | {"dew": dew})
    assert list(values(path, "rh2m")["value"]) == pytest.approx([1] * 5)
    assert len(reports(path)) == 5


@pytest.mark.parametrize(
    "attrs",
    [
        {"flag_values": [0, 1, 6], "flag_meanings": "not_suspect unchecked bad_data"},
        {"flag_masks": [1, 2], "flag_meanings": "calibrated range_check_failed"},
    ],
)
def test_flagged_values_are_left_out_and_counted(tmp_path, caplog, attrs):
    air = ("station time", SERIES, AIR | {"ancillary_variables": "qc"})
    path = written(tmp_path, ORTHOGONAL | {"air": air, "qc": ("station time", [[0, 6, 1], [0, 0, 6]], attrs)})
    assert list(values(path)["value"] - 273.15) == pytest.approx([1, 3, 4, 5])
    assert "left out 1 value of `air`" in caplog.text


def test_extremes_and_daily_means_are_read_only_when_named(tmp_path):
    mean = ORTHOGONAL | {"air": ("station time", SERIES, AIR | {"cell_methods": "time: mean"})}
    highest = ("station time", np.zeros((2, 3)), AIR | {"cell_methods": "time: maximum"})
    assert values(written(tmp_path, mean | {"tx": highest}))["value"][0] == 274.15
    bounds = ("time two", [[-24, 0], [-23, 1], [-22, 2]], {})
    path = written(tmp_path, mean | {"time": ("time", [0, 1, 2], HOURS | {"bounds": "ends"}), "ends": bounds})
    with pytest.raises(InputError, match="columns"):
        values(path)
    assert values(path, columns={"value": "air"})["value"][0] == 274.15


def test_a_variable_of_the_users_own_is_found_by_its_name(tmp_path):
    path = written(tmp_path, ORTHOGONAL | {"rain": ("station time", SERIES, {"units": "cm"})})
    table = read_source(SourceConfig(path=path), own_variable("rain", "mm", 0, None), TIME)
    assert list(table["value"]) == pytest.approx([10, 20, 30, 40, 50])


def test_a_unit_is_never_guessed(tmp_path):
    path = written(tmp_path, ORTHOGONAL | {"snow_depth": ("station time", SERIES, {})})
    with pytest.raises(InputError, match="set `units`"):
        values(path, "snow_depth")
    assert values(path, "snow_depth", units="cm")["value"][0] == 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"second": ORTHOGONAL["air"]}, "could each be t2m"),
        ({"air": ("member station time", [SERIES, SERIES], AIR)}, "several values"),
        (LAYOUTS["contiguous"] | {"count": ("station", [3, 9], {"sample_dimension": "obs"})}, "do not fit"),
        (LAYOUTS["indexed"] | {"which": ("obs", [1, 2] * 3, {"instance_dimension": "station"})}, "from 0"),
    ],
)
def test_a_doubt_is_a_refusal(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        values(written(tmp_path, ORTHOGONAL | changes))


@pytest.mark.parametrize("variable", ["t2m", "snow_depth"])
@pytest.mark.parametrize(
    ("lat", "lon", "air"), [("lat", "lon", "lat lon"), ("j i", "j i", "j i"), ("cell", "cell", "cell")]
)
def test_a_grid_is_named_as_one(tmp_path, variable, lat, lon, air):
    fields = {"air": (air, AIR), "lat": (lat, {}), "lon": (lon, {})}
    grid = {name: (dims, np.ones([2] * len(dims.split())), attrs) for name, (dims, attrs) in fields.items()}
    with pytest.raises(InputError, match="holds a grid"):
        values(written(tmp_path, grid, None), variable)
