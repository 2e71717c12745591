import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

from oi_surface.cli.main import command
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.grids.fields import analysis_dataset
from oi_surface.io.grids.netcdf import write_netcdf
from oi_surface.io.products.soda_file import write_soda
from oi_surface.io.products.store.writing import adding_cycle
from tests.io.grids.fields.builders import LAMBERT, LAT, LON, NOON, RAMP, config, extract, on_axes, projected

GAPPY = np.where(RAMP == 1, np.nan, RAMP)
FIELDS = {"t2m": 270 + GAPPY, "rh2m": GAPPY / 20, "snow_depth": GAPPY / 100}


def analysis(path, variable, time=NOON, rearrange=lambda dataset: dataset):
    background = extract(rearrange(on_axes(**FIELDS)), variable, time)
    write_netcdf(
        analysis_dataset(
            background.frame, background.time, config(variable).record, {"analysis": background.values}, {}
        ),
        path,
    )
    return path


def test_columns_keep_surfex_order_with_x_fastest_and_its_missing_codes(tmp_path):
    paths = [
        analysis(tmp_path / "snow.nc", "snow_depth"),
        analysis(tmp_path / "t2m.nc", "t2m", rearrange=lambda dataset: dataset.transpose()),
        analysis(tmp_path / "rh2m.nc", "rh2m"),
    ]
    result = CliRunner().invoke(
        command, ["soda", *map(str, paths), "--output", str(tmp_path / "out/OBS.DAT")]
    )
    assert result.exit_code == 0
    expected = np.column_stack([field[::-1].ravel() for field in FIELDS.values()])  # they run from the north
    expected[9] = 999, 999, -999
    assert_allclose(np.loadtxt(tmp_path / "out/OBS.DAT"), expected)


def test_a_variable_that_was_not_analysed_has_no_column(tmp_path):
    write_soda([analysis(tmp_path / "rh2m.nc", "rh2m")], tmp_path / "OBS.DAT")
    assert np.loadtxt(tmp_path / "OBS.DAT").shape == (12,)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"variable": "t2m"}, "also in"),
        ({"variable": "rh2m", "time": "2026011518"}, "one time"),
        (
            {"variable": "rh2m", "rearrange": lambda dataset: dataset.assign_coords(lon=LON + 1)},
            "another grid",
        ),
    ],
)
def test_analyses_that_do_not_belong_together_are_refused(tmp_path, other, cause):
    paths = [analysis(tmp_path / "a.nc", "t2m"), analysis(tmp_path / "b.nc", **other)]
    with pytest.raises(InputError, match=cause):
        write_soda(paths, tmp_path / "OBS.DAT")
    assert not (tmp_path / "OBS.DAT").exists()


def test_the_output_may_not_be_an_analysis(tmp_path):
    path = analysis(tmp_path / "a.nc", "t2m")
    with pytest.raises(ConfigError, match="overwrite"):
        write_soda([path], path)


def stored_as(kind):
    """Values that count up from the south-west, x fastest, on a kind of grid."""
    if kind == "projected":  # beyond the pole, where y runs south
        dataset = projected(LAMBERT, 1e4 * LON, 4e6 + 1e4 * LAT[::-1])
        return dataset.assign(t2m=dataset.t2m.copy(data=270 + RAMP)), ("y", "x")
    if kind == "axes":
        return on_axes(t2m=270 + RAMP).assign_coords(lat=LAT[::-1], lon=[358, 359, 0, 1]), ("lat", "lon")
    lon, lat = np.meshgrid(LON, LAT[::-1])
    fields = {"t2m": 270 + RAMP, "lat": lat + 0.01 * lon, "lon": lon - 0.01 * lat}
    return xr.Dataset({name: (("j", "i"), values) for name, values in fields.items()}), ("j", "i")


@pytest.mark.parametrize("kind", ["axes", "projected", "curvilinear"])
@pytest.mark.parametrize("change", ["none", "rows", "columns", "transposed"])
def test_the_first_line_is_the_south_west_however_the_analysis_is_stored(tmp_path, kind, change):
    dataset, (y, x) = stored_as(kind)
    backwards = slice(None, None, -1)
    changes = {"rows": dataset.isel({y: backwards}), "columns": dataset.isel({x: backwards})}
    background = extract((changes | {"transposed": dataset.transpose()}).get(change, dataset), time=NOON)
    write_netcdf(
        analysis_dataset(
            background.frame, background.time, config().record, {"analysis": background.values}, {}
        ),
        tmp_path / "a.nc",
    )
    write_soda([tmp_path / "a.nc"], tmp_path / "OBS.DAT")
    assert_allclose(np.loadtxt(tmp_path / "OBS.DAT"), 270 + np.arange(12))


def test_snow_is_written_as_water_equivalent_if_the_analysis_has_it(tmp_path):
    on_axes(snow_depth=(RAMP / 10, "m"), swe=(25 * RAMP, "kg m-2")).to_netcdf(tmp_path / "snow.nc")
    CliRunner().invoke(
        command, ["soda", str(tmp_path / "snow.nc"), "--snow", "swe", "--output", str(tmp_path / "OBS")]
    )
    assert_allclose(np.loadtxt(tmp_path / "OBS"), 25 * RAMP[::-1].ravel())
    with pytest.raises(InputError, match=r"LSWE=\.FALSE\."):
        write_soda([analysis(tmp_path / "depth.nc", "snow_depth")], tmp_path / "OBS", swe=True)
    assert "LSWE=.FALSE." in CliRunner().invoke(command, ["soda", "--help"]).output


def test_time_chooses_among_the_analyses_of_a_store(tmp_path):
    store, output = tmp_path / "t2m.zarr", tmp_path / "OBS"
    for hour in (6, 12):
        background = extract(on_axes(t2m=260 + hour + RAMP), time=NOON.replace(hour=hour))
        dataset = analysis_dataset(
            background.frame, background.time, config().record, {"analysis": background.values}, {}
        )
        with adding_cycle(store, dataset, "t2m", background.time, list):
            pass
    with pytest.raises(InputError, match="--time"):
        write_soda([store], output)
    CliRunner().invoke(command, ["soda", str(store), "--time", "2026011512", "--output", str(output)])
    assert_allclose(np.loadtxt(output), 272 + RAMP[::-1].ravel())
