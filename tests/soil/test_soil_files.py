"""The soil analysis from files to files: formats, refusals, the command and the ways to import it."""

import inspect
import pickle
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import oi_surface
from oi_surface.cli.main import command
from oi_surface.errors import ConfigError, InputError
from oi_surface.soil.from_files import load_soil_config
from tests.command import ROOT, copy_sample
from tests.fa_files import INNER, VALID, WHOLE, read_fa, write_fa
from tests.io.grids.fields.builders import FLAT, NOON, RAMP
from tests.soil.runs import D, blue, corrected, dataset, members, model, prepare, statuses

LATER = {"time": [NOON + timedelta(hours=1)]}
ENSEMBLE = members([0.0, 0.01, 0.03], [1.0, 0.0, -2.0])


def deep(run, depths):
    return run.assign(wet=run.wet.expand_dims(depth=depths, axis=1))


@pytest.mark.parametrize(
    ("method", "files", "message"),
    [
        (
            "ekf",
            {"t2m": dataset(t2m_increment=1).assign_coords(LATER)},
            r"t2m\.nc.* not valid at 2026-01-15T12",
        ),
        ("ekf", {"wetter": model(0.01).assign_coords(LATER)}, r"wetter\.nc.* not valid at 2026-01-15T12"),
        ("ensemble", {"members": ENSEMBLE.assign_coords(LATER)}, r"members\.nc.* not valid at"),
        (
            "ekf",
            {"rh2m": dataset(rh2m_increment=0).isel(lon=slice(3))},
            r"rh2m\.nc.* another grid than the state",
        ),
        (
            "ekf",
            {"warmer": model(0, 1).assign_coords(lon=[24.5, 25.5, 26.5, 27.5])},
            r"warmer\.nc.* another grid",
        ),
        ("ensemble", {"members": ENSEMBLE.isel(lat=slice(2))}, r"members\.nc.* another grid"),
        ("ensemble", {"members": ENSEMBLE.isel(member=[0])}, r"members\.nc: an ensemble needs at least 2"),
        ("ensemble", {"members": ENSEMBLE.assign(t2m=model().t2m)}, r"members\.nc: `t2m` has other members"),
        ("ensemble", {"members": ENSEMBLE.drop_vars("warm")}, r"members\.nc: no field `warm`"),
        (
            "ensemble",
            {"members": ENSEMBLE.drop_vars("rh2m")},
            r"members\.nc: no 2 m relative.*`observed.field`",
        ),
        ("ensemble", {"members": ENSEMBLE.rename(member="run")}, r"members\.nc: `wet` has other layers"),
        ("ensemble", {"members": members([0.0, 0.01], [1.0, 1.0])}, "`warm` has no spread"),
        ("ensemble", {}, r"member\*\.nc: cannot read"),
        ("ekf", {"wetter": model()}, r"wetter\.nc: `wet` is the same as in the state"),
        (
            "ekf",
            {"state": deep(model(), [0.1, 1]), "wetter": deep(model(0.01), [1, 0.1])},
            r"other layers \(1, 0.1",
        ),
        (
            "ekf",
            {"wetter": model(0.01).assign(wet=model().wet.assign_attrs(units="kg m-2"))},
            "the state's 'm3 m-3'",
        ),
        ("ekf", {"t2m": model()}, r"t2m\.nc: this is not the analysis of one variable"),
        ("ekf", {"state": ENSEMBLE}, r"state\.nc: `wet` has 3 slices.*`state.select`"),
    ],
)
def test_files_that_do_not_match_are_refused_by_name(tmp_path, method, files, message):
    with pytest.raises(InputError, match=message) as refusal:
        corrected(tmp_path, method, files)
    assert "background" not in str(refusal.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"method": "enkf"}, "did you mean `ekf`"),
        ({"method": "ekf", "fields": {"wet": {"error": 0.1}}}, "`fields.wet.perturbed`: is required"),
        ({"method": "ensemble", "ensemble": None}, "`ensemble`: is required"),
        ({"method": "ekf", "observed": {"analysis": "t2m.nc"}}, "`observed.0.error`: is required"),
        ({"observed": [{"analysis": "t2m.nc"}] * 2}, "has `t2m` twice"),
        ({"fields": {}}, "`fields`"),
        ({"fields": {"wet": {"gain": {"t2": 1}}}}, "names `t2`, but .* t2m, rh2m"),
        ({"fields": {"wet": {"gain": {"t2m": [1, 2]}}}}, "has 2 layers, and the field has 1"),
        (
            {"fields": {"wet": {"gain": {"t2m": 1}, "error": -1}}},
            "`fields.wet.error`: should be a number greater",
        ),
        ({"fields": {"wet": {"gain": {"t2m": 1}, "bounds": [0.5, 0.1]}}}, "lowest, highest"),
        ({"fields": {"wet": {"gain": {"t2m": 1}, "bounds": [17, 47]}}}, "in the field's own units"),
        ({"skip": "rian"}, "no field `rian`; set `skip`"),
        ({"output": {"state": "state.nc"}}, "would overwrite the input"),
        ({"output": {"increments": "t2m.nc"}}, "would overwrite the input"),
    ],
)
def test_a_wrong_config_is_refused_by_its_key(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ConfigError, InputError), match=message):
        oi_surface.soil(prepare(tmp_path, "nudging") | keys)
    assert not (tmp_path / "out").exists()


def test_one_time_and_member_of_a_packed_state_change_in_every_layer(tmp_path):
    state = xr.concat([model(), model().assign_coords(LATER)], "time").expand_dims(member=[4, 5])
    state["warm"] = state.warm.expand_dims(depth=[0.1, 1.0], axis=-1).copy()
    state.warm.encoding = {"dtype": "i2", "scale_factor": 1e-5, "add_offset": 290.0, "_FillValue": -32767}
    keys = {"state": {"path": tmp_path / "state.nc", "select": {"member": 5}}}
    config = prepare(
        tmp_path, "nudging", {"state": state}, fields={"warm": {"gain": {"t2m": [0.1, 1]}}}, **keys
    )
    with pytest.raises(ConfigError, match="give --time"):
        oi_surface.soil(config)
    assert_array_equal(oi_surface.soil(config, NOON).increments.depth, [0.1, 1])
    state["warm"][1, 0] += D[0][..., None] * [0.1, 1]  # the deep layer leaves the range of the packing
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out/state"), state, atol=1e-5, rtol=0)


@pytest.mark.parametrize("tops", [(10, 100), (0, 0)])  # in ISBA, every layer begins at the surface
def test_a_grib_state_has_a_message_for_each_layer_in_any_order(tmp_path, tops):
    from tests.io.grids.test_grib import message
    from tests.io.products.test_updated_grib import fields

    def layer(values, top_cm, bottom_cm):
        keys = {"discipline": 2, "parameterCategory": 0, "parameterNumber": 25}
        for end, depth in (("First", top_cm), ("Second", bottom_cm)):
            keys |= {f"typeOf{end}FixedSurface": 106, f"scaleFactorOf{end}FixedSurface": 2}
            keys[f"scaledValueOf{end}FixedSurface"] = depth
        return message(values * FLAT, **keys)

    def run(name, top, root, order=-1):
        screen = message(model(top, root).t2m.values) + message(100 * model(top, root).rh2m.values, "2r")
        layers = [layer(0.3 + top, 0, 10), layer(0.25 + root, tops[0], 40), layer(0.2, tops[1], 200)]
        (tmp_path / name).write_bytes(b"".join(layers[::order]) + screen)
        return tmp_path / name

    perturbed = [run("top", 0.01, 0), run("root", 0, 0.01)]
    corrected(tmp_path, state=run("fc", 0, 0, 1), fields={"vsw": {"error": 0.025, "perturbed": perturbed}})
    top, root = (values.reshape(3, 4) for (values,) in fields(tmp_path / "out/state")[:2])
    assert_allclose([top - 0.3, root - 0.25], blue(np.diag([0.025, 0.025]) ** 2), atol=2e-5)
    old, new = ((tmp_path / name).read_bytes().split(b"GRIB") for name in ("fc", "out/state"))
    assert new[3:] == old[3:]


def test_snow_and_frost_may_be_in_the_other_edition_of_grib(tmp_path):
    from tests.io.grids.test_grib import grib, message

    snow, frost = message(0.1 * (RAMP == 1), "sd", edition=1), message(272 + RAMP * 2, "stl1", edition=1)
    state = grib(tmp_path, message(0.3 * FLAT, "vsw"), snow, frost)
    result = corrected(tmp_path, "nudging", state=state, fields={"vsw": {"gain": {"t2m": 0.01}}})
    assert statuses(result)[0, :3].tolist() == ["frozen", "snow", "changed"]


def test_an_fa_state_keeps_its_other_fields_its_snow_and_its_extension_zone(tmp_path):
    snowy = np.indices(WHOLE)[0] < 4
    soil = {"X001TG2": 280.0, "PROFRESERV.EAU": 300.0, "X001WGI1": 0.0, "X001WSN_VEG1": 9.0 * snowy}
    lat, lon = (part[: INNER[0], : INNER[1]] for part in write_fa(tmp_path / "fc", soil))
    places = {"latitude": (("y", "x"), lat), "longitude": (("y", "x"), lon), "time": VALID}
    analysis = xr.Dataset({"t2m_increment": (("y", "x"), np.full(INNER, 2.0))}, places)
    fields = {"X001TG2": {"gain": {"t2m": 0.159}}, "PROFRESERV_EAU": {"gain": {"t2m": -5}}}
    observed = {"analysis": tmp_path / "t2m.nc"}
    result = corrected(
        tmp_path, "nudging", {"t2m": analysis}, state=tmp_path / "fc", fields=fields, observed=observed
    )
    assert_array_equal(statuses(result) == "snow", snowy[: INNER[0], : INNER[1]])
    expected = read_fa(tmp_path / "fc")
    for name, change in (("X001TG2", 2 * 0.159), ("PROFRESERV.EAU", -10)):
        expected[0][name][4 : INNER[0], : INNER[1]] += change
    np.testing.assert_equal(read_fa(tmp_path / "out/state"), expected)


def test_the_sample_runs_and_a_trial_uses_its_own_analyses_and_touches_nothing_else(tmp_path):
    def run(*arguments):
        done = CliRunner().invoke(command, [*map(str, arguments)], catch_exceptions=False)
        assert done.exit_code == 0

    copy_sample(tmp_path)
    configs, trial = tmp_path / "configs", tmp_path / "trial"
    run("--config", configs / "t2m.yaml", "--config", configs / "rh2m.yaml", "--trial", trial)
    run(
        "soil",
        "--config",
        configs / "soil_nudging.yaml",
        "--trial",
        trial,
        "--set",
        "fields.soil_temperature.gain.t2m=0.25",
    )
    assert not (tmp_path / "out").exists()
    soil, t2m = (xr.load_dataset(trial / f"{name}_2026011506.nc") for name in ("soil", "t2m"))
    changed = soil.status.values[0] == 1
    assert changed.sum() > 100
    assert not (changed & (xr.load_dataset(tmp_path / "sample_data/soil.nc").snow_depth.values[0] > 0)).any()
    assert_allclose(
        soil.soil_temperature_increment.values[0, 1, changed],
        0.25 * t2m.t2m_increment.values[0, changed],
        atol=1e-6,
    )


@pytest.mark.parametrize("method", ["nudging", "ekf", "ensemble"])
def test_each_method_has_an_example(method):
    assert load_soil_config(ROOT / f"configs/soil_{method}.yaml")[0].method == method


@pytest.mark.parametrize(
    "first",
    ["import oi_surface.soil.gain", "import oi_surface; oi_surface.soil", "from oi_surface import soil"],
)
def test_the_package_is_also_the_function_in_any_order_of_import(first):
    code = f"{first}; import oi_surface.soil; from oi_surface import soil; assert callable(soil)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_the_function_has_a_signature_and_can_be_sent_to_a_worker():
    assert list(inspect.signature(oi_surface.soil).parameters) == ["config", "time"]
    assert pickle.loads(pickle.dumps(oi_surface.soil)) is oi_surface.soil
