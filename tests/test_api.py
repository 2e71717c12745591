"""The Python API as it is used in a notebook, and the command with a target."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import oi_surface
from oi_surface.cli.main import command
from oi_surface.io.grids import decoded
from tests.cases import TIME, analyse, background, correlation, on_sphere, stations
from tests.method.test_targets import country, hills, network, terrain

REGION = {"lat": [59, 60], "lon": [24, 26]}


def shell(*words):
    return CliRunner().invoke(command, [*map(str, words)])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files of one snow cycle, with the config `snow.yaml`, in the working directory."""
    monkeypatch.chdir(tmp_path)
    country().drop_vars("altitude").to_netcdf("forecast.nc")
    country()[["altitude"]].drop_vars("time").to_netcdf("static.nc")
    terrain(np.arange(58.5, 61, 0.07), np.arange(23, 27, 0.09), altitude=hills).to_netcdf("dem.nc")
    observations = network("snow_depth").rename(columns={"value": "snow_depth_m"})
    observations.assign(time=TIME).to_csv("obs.csv", index=False)
    (tmp_path / "sites.csv").write_text(
        "Name;Latitude;Longitude;Height\nÅbo;60,5;24,3;450\nFar;10;10;0\n", "utf-8"
    )
    config = {
        "variable": "snow_depth",
        "background": {"path": "forecast.nc", "static_path": "static.nc"},
        "observations": "obs.csv",
        "output": {"analysis": "snow.nc", "feedback": "snow.csv", "updated_background": "restart.nc"},
    }
    (tmp_path / "snow.yaml").write_text(yaml.safe_dump(config))
    return tmp_path


def config_with(**sections):
    return yaml.safe_load(Path("snow.yaml").read_text()) | sections


def test_the_command_run_and_analyse_give_one_analysis(folder):
    assert shell("--config", "snow.yaml").exit_code == 0
    expected = xr.load_dataset("snow.nc")
    (folder / "snow.nc").unlink()
    ran = oi_surface.run("snow.yaml", "2026011506")
    inputs = oi_surface.open_background("forecast.nc"), oi_surface.read_observations("obs.csv")
    for found in (
        ran.analysis,
        xr.load_dataset("snow.nc"),
        oi_surface.analyse(*inputs, folder / "snow.yaml").analysis,
    ):
        xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "target", [{"path": "dem.nc"}, {"region": REGION}, {"path": "dem.nc", "region": REGION}], ids=str
)
def test_the_updated_background_stays_on_the_models_grid(folder, target):
    whole = oi_surface.run("snow.yaml").analysis
    expected = xr.load_dataset("restart.nc")
    assert oi_surface.run(config_with(target=target)).analysis.sizes != whole.sizes
    xr.testing.assert_equal(xr.load_dataset("restart.nc"), expected)


@pytest.mark.parametrize(
    ("target", "analysis"), [({"path": "dem.nc"}, "snow.nc"), ({"region": REGION}, "snow.zarr")], ids=str
)
def test_soda_refuses_another_grid_with_a_remedy_that_works(folder, target, analysis):
    (folder / "part.yaml").write_text(yaml.safe_dump(config_with(target=target, output=analysis)))
    oi_surface.run("part.yaml")
    refusal = shell("soda", analysis, "--output", "OBS.DAT")
    assert isinstance(refusal.exception, oi_surface.InputError)
    assert not (folder / "OBS.DAT").exists()
    remedy = re.search("`(--set.*)`", str(refusal.exception))[1].replace("FILE", "whole.nc")
    assert shell("--config", "part.yaml", *remedy.split()).exit_code == 0
    assert shell("soda", "whole.nc", "--output", "OBS.DAT").exit_code == 0
    assert len(np.loadtxt("OBS.DAT")) == 41 * 51


def test_sites_are_written_with_their_names_also_outside_the_region(folder):
    output = {"analysis": "snow.nc", "sites": "at.csv"}
    result = oi_surface.run(config_with(target={"sites": "sites.csv", "region": REGION}, output=output))
    written = pd.read_csv("at.csv")
    assert ",".join(written) == "station,time,lat,lon,elevation,background,analysis,error,name,lower,upper"
    assert written["name"].tolist() == written["station"].tolist() == ["Åbo", "Far"]
    expected = result.at(pd.DataFrame({"lat": [60.5], "lon": [24.3], "elevation": [450]}))
    assert written["analysis"][0] == pytest.approx(expected["analysis"].item(), abs=1e-4)
    assert written.loc[1, ["background", "analysis", "error"]].isna().all()
    assert_allclose(result.at("sites.csv")["analysis"], written["analysis"], atol=1e-4)


def test_a_site_on_one_station_has_the_closed_form():
    # With σb = σo = 1, the analysis is halfway and σa² is one half.
    sites = pd.DataFrame(
        {"Latitude": [60, 60], "Longitude": [25, 25 - 360]}, pd.Index([7, 12], name="station")
    )
    found = analyse(background(), stations(272)).at(sites)
    assert_allclose(found[["background", "analysis", "error"]], [[270, 271, 0.5**0.5]] * 2, rtol=1e-6)
    assert found["station"].tolist() == ["7", "12"]
    assert found.index.tolist() == [7, 12]
    assert (found["time"] == TIME).all()


def test_no_sites_give_an_empty_table_and_bad_ones_an_error():
    result = analyse(background(), stations(272))
    assert result.at(pd.DataFrame(columns=["lat", "lon"])).shape == (0, 10)
    for sites, cause in [
        (pd.DataFrame({"x": [1]}), "columns lat and lon"),
        (pd.DataFrame({"lat": ["north"], "lon": [1]}), "`lat` must hold numbers"),
        ([60, 25], "pandas.DataFrame"),
    ]:
        with pytest.raises(oi_surface.InputError, match=cause):
            result.at(sites)


def test_a_silent_station_gets_its_usual_offset():
    observations, memory = network("t2m").assign(elevation=0.0, value=270.0), None
    observations.loc[0, "value"] = 272
    for cycle in range(25):
        grid = background(time=TIME + pd.Timedelta(hours=6 * cycle), t2m=270 + np.sin(cycle))
        heard = observations.assign(value=observations["value"] + np.sin(cycle))[int(cycle == 24) :]
        result = oi_surface.analyse(grid, heard, {"variable": "t2m", "memory": {}}, memory=memory)
        memory = result.memory
    found = result.at(pd.concat([observations[:1], stations(0, station="new")]))
    assert found["analysis"].iloc[0] == pytest.approx(270 + np.sin(24), abs=1e-3)
    assert 1.5 < found["with_offset"].iloc[0] - found["analysis"].iloc[0] <= 2  # a short record is shrunk
    assert np.isnan(found["with_offset"].iloc[1])


def test_a_result_outlives_its_inputs_and_can_be_pickled():
    grid = background()
    result = analyse(grid, stations(272))
    grid["t2m"].values[:] = 300
    for one in (result, pickle.loads(pickle.dumps(result))):
        assert one.at(stations(0))["analysis"].item() == pytest.approx(271)


def test_the_repr_is_one_line():
    assert repr(analyse(background(), stations(272))) == (
        "<Result: t2m at 2026-01-15T06:00:00Z on 41 × 51 points, 1 of 1 observation used, "
        "leave-one-out RMSE 2 K, background 2 K>"
    )


def test_values_that_can_only_be_celsius_or_percent_never_reach_the_checks():
    for variable, value, si in (("t2m", [-3.0, -2.5], 270.15), ("rh2m", [85.0, 90.0], 0.85)):
        observations = stations(value, lon=[25, 26]).rename(columns={"value": variable})
        found = analyse(background(rh2m=0.8), observations, variable).feedback
        assert found["value"][0] == pytest.approx(si)


def test_time_chooses_among_the_backgrounds_times():
    grid = xr.concat([background(), background(time=TIME + pd.Timedelta("6h"), t2m=280)], "time")
    result = oi_surface.analyse(grid, stations(280), {"variable": "t2m"}, time="2026-01-15T12:00Z")
    assert_array_equal(result.analysis["t2m"], 280)
    with pytest.raises(oi_surface.ConfigError, match="not a time"):
        oi_surface.analyse(grid, stations(280), {"variable": "t2m"}, time="noon")


@pytest.mark.parametrize("largest", [decoded.LARGEST_LOADED_BYTES, 0], ids=["loaded", "lazy"])
def test_an_opened_file_is_decoded_and_not_held_open(tmp_path, monkeypatch, largest):
    monkeypatch.setattr(decoded, "LARGEST_LOADED_BYTES", largest)
    path, grid = tmp_path / "packed.nc", country(gaps=True).expand_dims("time")
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 270, "_FillValue": -9999}
    grid.to_netcdf(path, encoding={"t2m": packing})
    opened = oi_surface.open_background(path)
    xr.testing.assert_allclose(opened.sel(time=TIME, lat=60), xr.load_dataset(path).sel(time=TIME, lat=60))
    grid.to_netcdf(path)  # HDF5 would refuse this if the file were open


REAL = {
    "netcdf/era5_old_packed_finse.nc": ("rh2m", {}),
    "netcdf/ecmwf_global_0_360_packed.nc": ("t2m", {}),
    "netcdf/cfgrib_scalar_time.nc": ("t2m", {}),
    "netcdf/ecmwf_fimex_t2m_td2m_swe.nc": ("snow_depth", {}),
    "netcdf/arome_lambert_rh_percent.nc": ("rh2m", {}),
    "netcdf/meps_lambert_5d_ensemble.nc": ("t2m", {"select": {"ensemble_member": 0}}),
    "netcdf/hirlam_polar_stereographic.nc": ("t2m", {}),
    "netcdf/wrf_allvars_packed.nc": ("rh2m", {}),
    "netcdf/wrf_lambert_t2.nc": ("t2m", {}),
    "netcdf/improver_ukv_temperature.nc": ("t2m", {}),
    "netcdf/um_rotated_no_latlon.nc": ("t2m", {"field": "air_temperature"}),
    "grib/ecmwf_regular_ll.grib2": ("t2m", {}),
    "grib/ncep_eta_lambert.grib2": ("t2m", {}),
    "grib/gfs_global_winter_swe.grib2": ("snow_depth", {}),
    "grib/ecmwf_octahedral_O32.grib1": ("t2m", {}),
    "grib/arome_arctic_lambert.grib1": ("t2m", {}),
    "ifs-europe/raw/t2m.grib": ("t2m", {}),
}


@pytest.mark.parametrize("file", REAL)
def test_a_real_file_gives_the_commands_analysis_when_it_is_opened(real_data, tmp_path, file):
    (variable, keys), opened = REAL[file], oi_surface.open_background(real_data / file)
    config = {"variable": variable, "background": {"path": real_data / file, **keys}, "adaptive": False}
    try:
        bare = oi_surface.analyse(opened, pd.DataFrame(), config)
    except oi_surface.OIError as error:  # it names the file's times
        config["time"] = re.findall(r"\d{4}-[\d-]+T[\d:]+", str(error))[-1]
        bare = oi_surface.analyse(opened, pd.DataFrame(), config)
    lat, lon = (
        degrees[::37][:30]
        for degrees in bare.solved.guess.grid.position(np.flatnonzero(bare.solved.guess.analysed))
    )
    sites = bare.at(pd.DataFrame({"lat": lat, "lon": lon}))
    observations = sites[["time", "lat", "lon"]].assign(**{variable: sites["analysis"] + 0.01})
    observations.rename(columns={"snow_depth": "snow_depth_m"}).to_csv(tmp_path / "obs.csv", index=False)

    expected = oi_surface.run(
        config | {"observations": str(tmp_path / "obs.csv"), "output": str(tmp_path / "a.nc")}
    )
    assert expected.summary["used"] > 0
    xr.testing.assert_allclose(oi_surface.analyse(opened, observations, config).analysis, expected.analysis)


@pytest.fixture(scope="module")
def cycles():
    """Results in which the true lapse rate is −4 K/km, and σo grows from 0.5 K by 3 K a km."""
    random, results = np.random.default_rng(1), []
    sites = network("t2m", 120).assign(elevation=random.uniform(0, 1000, 120))
    above, points = sites["elevation"] - 500, on_sphere(sites["lat"], sites["lon"])
    root = np.linalg.cholesky(correlation(points, points) + 1e-9 * np.eye(120))
    for cycle in range(12):
        value = (
            270
            - 0.004 * above
            + 1.5 * root @ random.normal(size=120)
            + random.normal(0, np.hypot(0.5, 0.003 * above))
        )
        grid = background(altitude=500, time=TIME + pd.Timedelta(days=cycle))
        results.append(oi_surface.analyse(grid, sites.assign(value=value), {"variable": "t2m"}))
    return results


def test_tune_recovers_the_lapse_rate_and_the_growth_with_height(cycles):
    tuned = oi_surface.tune(cycles, {"variable": "t2m"})
    assert tuned["lapse_rate"] == pytest.approx(-0.004, abs=5e-4)  # about four standard errors
    assert tuned["errors"]["height"] == pytest.approx(3, rel=0.2)
    assert tuned["errors"]["observation"] == pytest.approx(0.5, rel=0.25)
    before, after = (oi_surface.verify(cycles, config) for config in ({"variable": "t2m"}, tuned))
    assert (
        after["all"]["overall"]["leave_one_out"]["rmse"]
        < 0.95 * before["all"]["overall"]["leave_one_out"]["rmse"]
    )


def test_verify_gives_the_commands_json(folder):
    result = oi_surface.run("snow.yaml")
    expected = json.loads(shell("verify", "snow.csv", "--json").stdout)
    assert oi_surface.verify("snow.c*") == expected
    assert oi_surface.verify(result)["overall"]["analysis"] == pytest.approx(
        expected["overall"]["analysis"], abs=1e-3
    )


@pytest.mark.parametrize("tables", [[], "absent_*.csv"], ids=str)
def test_no_tables_are_a_clear_error(tables):
    with pytest.raises(oi_surface.InputError, match=r"absent_|no tables"):
        oi_surface.verify(tables)


def test_each_source_of_a_table_gets_the_error_that_the_config_gives_it():
    sources = [{"name": "synop", "error": 0.3}, {"name": "citizens", "error": 3.0}]
    table = stations([271.0, 272.0, 270.0], lat=[60.0, 60.2, 60.4], source=["citizens", "synop", "ships"])
    result = oi_surface.analyse(background(), table, {"variable": "t2m", "observations": sources})
    assert result.feedback["error"].tolist() == [3.0, 0.3, 1.0]


def test_a_sites_elevation_may_be_in_feet():
    result = oi_surface.analyse(background(), stations(271.0), {"variable": "t2m"})
    sites = pd.DataFrame({"lat": [60.0], "lon": [25.0], "elevation_ft": [1000]})
    assert result.at(sites)["elevation"].tolist() == pytest.approx([304.8])
