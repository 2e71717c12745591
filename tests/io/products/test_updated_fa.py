"""FA files: read, and written back. EPyGrAM makes the files and reads the copies."""

import os
import sys
from datetime import datetime, timedelta

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import oi_surface
from oi_surface.errors import InputError
from oi_surface.io.grids import fa
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.products.updated_background import write_updated_background
from tests.command import run
from tests.fa_files import CENTRES, INNER, START, VALID, WHOLE, read_fa, write_fa
from tests.io.grids.fields.builders import read

AREA = np.s_[: INNER[0], : INNER[1]]
RAMP = np.arange(np.prod(WHOLE)).reshape(WHOLE) / 128
WEATHER = {
    "CLSTEMPERATURE": 270 + RAMP,
    "CLSHUMI.RELATIVE": 0.8,
    "SURFRESERV.NEIGE": 30.0,
    "SURFGEOPOTENTIEL": 9.80665 * 120,
    "SURFIND.TERREMER": 1.0,
}


@pytest.fixture(scope="module")
def forecast(tmp_path_factory):
    path = tmp_path_factory.mktemp("fa") / "ICMSHHARM+0003"
    write_fa(path, WEATHER, packing=120)
    return path


def cycle(folder, path, lat, lon, **keys):
    """One observation of 280 K, with σb = σo."""
    (folder / "obs.csv").write_text(f"station,time,lat,lon,elevation,t2m\nA,{VALID},{lat},{lon},120,280\n")
    output = {"analysis": folder / "a.nc", "updated_background": folder / "new"}
    config = {"variable": "t2m", "background": path, "observations": folder / "obs.csv", "output": output}
    return oi_surface.run(config | {"errors": {"background": 3, "observation": 3}} | keys)


@pytest.mark.parametrize("grid", CENTRES)
def test_each_projection_is_analysed_without_its_extension_zone(tmp_path, grid):
    ramp = RAMP[AREA] if grid == "regular_lonlat" else RAMP
    lat, lon = write_fa(tmp_path / "fc", WEATHER | {"CLSTEMPERATURE": 270 + ramp}, grid)
    analysis = cycle(tmp_path, tmp_path / "fc", lat[5, 7], lon[5, 7]).analysis
    assert analysis.t2m.shape == (1, *INNER)
    assert analysis.t2m[0, 5, 7] == pytest.approx((270 + RAMP[5, 7] + 280) / 2, abs=1e-3)
    if grid != "regular_lonlat":  # the output's x, y and mapping put the points where EPyGrAM does
        assert_allclose(np.diff(analysis.x), 10000)
        projection = pyproj.Proj(pyproj.CRS.from_cf(analysis.crs.attrs))
        assert_allclose(
            projection(*np.meshgrid(analysis.x, analysis.y), inverse=True), (lon[AREA], lat[AREA])
        )
    (old, *old_time), (new, *new_time) = read_fa(tmp_path / "fc"), read_fa(tmp_path / "new")
    assert_allclose(new["CLSTEMPERATURE"][AREA], analysis.t2m[0], atol=1e-4)
    new["CLSTEMPERATURE"][AREA] = old["CLSTEMPERATURE"][AREA]
    np.testing.assert_equal((new, new_time), (old, old_time))


def test_a_stretched_gaussian_grid_is_a_list_of_points(tmp_path):
    lat, lon = write_fa(tmp_path / "fc", {"CLSTEMPERATURE": 270.0}, "gauss")
    background = read(tmp_path / "fc")
    assert_allclose((background.frame.lat, background.frame.lon), (lat.compressed(), lon.compressed()))
    write_updated_background(tmp_path / "fc", tmp_path / "new", background, 270 + background.frame.lat / 10)
    assert_allclose(read_fa(tmp_path / "new")[0]["CLSTEMPERATURE"].compressed(), 270 + lat.compressed() / 10)


def test_the_atmospheric_names_are_known(forecast):
    background = read(forecast)
    assert background.time == VALID
    assert_allclose(background.values, 270 + RAMP[AREA], atol=1e-3)
    assert_allclose(background.altitude, 120, rtol=1e-6)
    assert_array_equal(background.land_fraction, 1)
    assert_allclose(read(forecast, "rh2m").values, 0.8, rtol=1e-6)
    assert_allclose(read(forecast, "snow_depth").swe, 30)


def test_a_history_file_has_its_orography_and_the_logarithm_of_its_pressure_as_waves(tmp_path):
    hills = 500 + 100 * np.sin(2 * np.pi * np.indices(WHOLE)[1] / WHOLE[1])
    waves = {"SPECSURFGEOPOTEN": 9.80665 * hills, "SURFPRESSION": np.log(95000)}
    write_fa(tmp_path / "fc", {"CLSTEMPERATURE": 280.0, **waves}, spectral=waves)
    assert_allclose(read(tmp_path / "fc").altitude, hills[AREA], rtol=1e-6)
    assert_allclose(oi_surface.open_background(tmp_path / "fc")["SURFPRESSION"], 95000)
    write_fa(tmp_path / "waves", {"CLSTEMPERATURE": 280.0}, spectral=["CLSTEMPERATURE"])
    with pytest.raises(InputError, match="`CLSTEMPERATURE` is spectral"):
        write_updated_background(tmp_path / "waves", tmp_path / "new", read(tmp_path / "waves"), hills[AREA])


@pytest.mark.parametrize("packing", [0, 120])
def test_the_names_of_surfex_are_known_and_its_undefined_points_stay_so(tmp_path, packing):
    sea = RAMP < 1
    snow = np.ma.masked_array(np.full(WHOLE, 50.0), sea, fill_value=1e20)
    fields = {"SFX.T2M": 271.0, "SFX.HU2M": 0.75, "SFX.ZS": 80.0, "X001WSN_VEG1": snow, "SFX.SST": 275.0}
    write_fa(
        tmp_path / "sfx",
        fields | {"SFX.FRAC_NATURE": 0.75 * ~sea, "SFX.FRAC_TOWN": 0.25 * ~sea},
        packing=packing,
    )
    for variable, value in {"t2m": 271, "rh2m": 0.75, "sst": 275}.items():
        assert_allclose(read(tmp_path / "sfx", variable).values, value)
    background = read(tmp_path / "sfx", "snow_depth")
    assert_allclose(background.altitude, 80)
    assert_array_equal(background.land_fraction, ~sea[AREA])
    assert_array_equal(np.isnan(background.swe), sea[AREA])
    write_updated_background(tmp_path / "sfx", tmp_path / "new", background, None, background.swe + 5)
    written = np.ma.filled(read_fa(tmp_path / "new")[0]["X001WSN_VEG1"])
    assert_array_equal(written[AREA], np.where(sea, 1e20, 55)[AREA])


def test_one_of_several_snow_layers_is_not_taken_for_the_snow(tmp_path):
    write_fa(tmp_path / "sfx", {"X001WSN_VEG1": 5.0, "X001WSN_VEG2": 45.0})
    with pytest.raises(InputError, match="no snow depth was found"):
        read(tmp_path / "sfx", "snow_depth")


def test_a_climate_file_with_a_dummy_date_serves_as_the_static_file(tmp_path):
    lat, lon = write_fa(tmp_path / "fc", {"CLSTEMPERATURE": 270.0})
    write_fa(tmp_path / "Const.Clim", {"SURFGEOPOTENTIEL": 9.80665 * 320}, start=datetime(1, 1, 15))
    background = {"path": tmp_path / "fc", "static_path": tmp_path / "Const.Clim"}
    result = cycle(tmp_path, background, lat[5, 7], lon[5, 7])
    assert result.feedback["background"][0] == pytest.approx(270 + 200 * 0.0065)
    with open_fields(tmp_path / "Const.Clim") as climate:
        assert "time" not in climate


def test_points_of_a_packed_field_that_are_left_alone_stay_exact_and_the_label_is_optional(
    forecast, tmp_path
):
    background = read(forecast)
    values = background.values.copy()
    values[3, 4] = 301.234567
    for label, times in ((False, [START, timedelta(hours=3)]), (True, [VALID, timedelta(0)])):
        write_updated_background(forecast, tmp_path / "new", background, values, as_analysis=label)
        fields, *written = read_fa(tmp_path / "new")
        assert_array_equal(fields["CLSTEMPERATURE"][AREA], values)
        assert written == times


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:48] + bytes(len(data) - 48), "cannot use this FA file"),
        (lambda data: data.replace(b"CADRE-DIM", b"MESONH-DI"), "cannot use this FA file"),
    ],
)
def test_a_damaged_file_is_refused_and_the_next_one_is_read(forecast, tmp_path, capfd, damage, message):
    (tmp_path / "bad").write_bytes(damage(forecast.read_bytes()))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "bad")
    assert read(forecast).time == VALID
    assert capfd.readouterr() == ("", "")


def test_a_file_whose_end_was_never_filled_is_refused_but_true_zeros_are_not(tmp_path):
    fields = {"CLSTEMPERATURE": 270.0} | {f"X001WGI{layer}": 0.0 for layer in range(1, 9)}
    write_fa(tmp_path / "zeros", fields)
    assert_array_equal(read(tmp_path / "zeros").values, 270)
    noise = np.random.default_rng(0).random(WHOLE)
    write_fa(
        tmp_path / "fc",
        {name: fields[name] + noise for name in fields} | {"SURFRESERV.NEIGE": noise},
        packing=2,
    )
    data = (tmp_path / "fc").read_bytes()
    (tmp_path / "bad").write_bytes(data[:-30000].ljust(len(data), b"\0"))
    with pytest.raises(InputError, match="fetch it again"):
        read(tmp_path / "bad")


def test_a_missing_extra_is_named(forecast, monkeypatch):
    monkeypatch.setattr(fa, "find_spec", lambda name: None)
    monkeypatch.setitem(sys.modules, "epygram", None)
    with pytest.raises(InputError, match=r"oi-surface\[fa\]"):
        fa.FaFile(forecast)


def test_the_command_is_silent_needs_no_home_and_touches_nothing_else(forecast, tmp_path):
    folder = tmp_path / ("sää ennuste " * 15) / ("x" * 200)
    folder.mkdir(parents=True)
    (folder / "fc").write_bytes(forecast.read_bytes())
    (folder / "obs.csv").write_text(f"station,time,lat,lon,elevation,t2m\nA,{VALID},63,15,120,274\n")
    (folder / "c.yaml").write_text(
        "{variable: t2m, background: fc, observations: obs.csv, output: {analysis: a.nc, updated_background: new}}"
    )
    environment = {key: value for key, value in os.environ.items() if key != "HOME"}
    done = run("--config", "c.yaml", cwd=folder, env=environment)
    assert done.returncode == 0
    assert "epygram" not in (done.stdout + done.stderr).lower()
    assert sorted(path.name for path in folder.iterdir()) == ["a.nc", "c.yaml", "fc", "new", "obs.csv"]
    assert (folder / "fc").read_bytes() == forecast.read_bytes()


@pytest.mark.usefixtures("forecast")  # which skips without the extra
def test_a_file_of_meteo_france(real_data):
    background = read(real_data / "fa/forecast.fa")
    frame = background.frame
    point = np.unravel_index(np.hypot(frame.lat - 39.1930, frame.lon + 2.1689).argmin(), frame.shape)
    assert frame.shape == (300, 300)
    assert background.values[point] == pytest.approx(276.67, abs=0.01)
    assert background.altitude[point] == pytest.approx(744, abs=0.5)
