"""Each method against its closed form."""

import json

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import oi_surface
from oi_surface.soil.gain import errors_from_members, kalman_gain
from scripts.soil_experiment import twin
from tests.io.grids.fields.builders import FLAT, RAMP
from tests.soil.runs import B, D, blue, corrected, dataset, increments, members, model, prepare, statuses

CLOSE = {"rtol": 1e-5, "atol": 1e-9}


def test_nudging_multiplies_by_the_gain(tmp_path):
    expected = [-0.01 * D[0] + 0.2 * D[1], 0.159 * D[0]]
    assert_allclose(increments(corrected(tmp_path, "nudging")), expected, **CLOSE)


def test_a_gain_may_be_a_field_of_a_static_file_and_differ_between_layers(tmp_path):
    files = {
        "state": dataset(warm=290 + np.zeros((2, 1, 1))),
        "climate": dataset(np.datetime64("2000"), k=RAMP / 50),
    }
    state = {"path": tmp_path / "state.nc", "static_path": tmp_path / "climate.nc"}
    result = corrected(
        tmp_path, "nudging", files, state=state, fields={"warm": {"gain": {"t2m": ["k", 0.1]}}}
    )
    assert_allclose(increments(result, "warm")[0], [RAMP / 50 * D[0], 0.1 * D[0]], **CLOSE)


def test_the_ekf_is_the_blue_of_a_linear_model_and_only_the_soil_changes(tmp_path):
    result = corrected(tmp_path)
    assert_allclose(increments(result), blue(), **CLOSE)
    old, new = xr.load_dataset(tmp_path / "state.nc"), xr.load_dataset(tmp_path / "out/state")
    assert_allclose([(new - old)[name][0] for name in ("wet", "warm")], blue(), **CLOSE)
    xr.testing.assert_identical(new.assign(wet=old.wet, warm=old.warm), old)
    written = xr.load_dataset(tmp_path / "out/increments")
    xr.testing.assert_equal(written, result.increments)
    assert written.oi_surface_soil_format == result.summary["format"] == 1
    assert json.loads((tmp_path / "out/summary").read_text()) == result.summary
    assert result.summary["fields"]["warm"]["rms"] == pytest.approx([np.sqrt(np.mean(blue()[1] ** 2))])
    assert_array_equal(increments(oi_surface.soil(json.loads(written.config))), increments(result))


def layered(top=0.0, root=0.0):
    """The model, with its two soil fields as the layers of one."""
    run = model(top, root)
    return dataset(
        wet=np.array([0.3 + top, 0.25 + root])[:, None, None], t2m=run.t2m.values[0], rh2m=run.rh2m.values[0]
    )


def test_a_run_for_each_layer_gives_each_its_own_jacobian(tmp_path):
    files = {"state": layered(), "wetter": layered(top=0.01), "warmer": layered(root=0.002)}
    fields = {"wet": {"error": [0.025, 0.05], "perturbed": [tmp_path / "wetter.nc", tmp_path / "warmer.nc"]}}
    result = corrected(tmp_path, "ekf", files, fields=fields)
    expected = blue(np.diag([0.025, 0.05]) ** 2)
    assert_allclose(increments(result, "wet")[0], expected, **CLOSE)
    assert_allclose(xr.load_dataset(tmp_path / "out/state").wet[0], layered().wet[0] + expected)


def test_layers_that_one_run_perturbs_together_move_together(tmp_path):
    files = {"state": layered(), "wetter": layered(0.01, 0.005)}
    result = corrected(
        tmp_path, "ekf", files, fields={"wet": {"error": 0.02, "perturbed": tmp_path / "wetter.nc"}}
    )
    assert_allclose(increments(result, "wet")[0], blue(np.outer([0.02, 0.01], [0.02, 0.01])), **CLOSE)


@pytest.mark.parametrize("one_file", [True, False])
def test_the_ensemble_is_the_blue_with_the_sample_covariance(tmp_path, one_file):
    soil = np.random.default_rng(1).multivariate_normal([0.01, 0], B, 5).T
    files = (
        {"members": members(*soil)} if one_file else {f"member{i}": model(*x) for i, x in enumerate(soil.T)}
    )
    assert_allclose(increments(corrected(tmp_path, "ensemble", files)), blue(np.cov(soil)), **CLOSE)


@given(st.integers(0, 999), st.integers(2, 9), st.integers(1, 4), st.integers(1, 3))
def test_the_gain_of_any_ensemble_is_that_of_a_plain_solve(seed, count, layers, observed):
    random = np.random.default_rng(seed)
    both, sigma_o = 290 + random.normal(size=(count, layers + observed, 3)), random.uniform(0.1, 2, observed)
    gain = kalman_gain(
        errors_from_members((one[:layers], one[layers:]) for one in both), sigma_o, np.ones(3, bool)
    )
    for column in range(3):
        cov = np.cov(both[..., column].T)
        plain = cov[:layers, layers:] @ np.linalg.inv(cov[layers:, layers:] + np.diag(sigma_o**2))
        assert_allclose(gain[..., column], plain, atol=1e-9)


def test_other_files_may_have_another_order_and_other_units(tmp_path):
    warmer = model(warm=-1.0).isel(lat=slice(None, None, -1)).transpose("lon", "lat", "time")
    for name in ("warm", "t2m"):
        warmer[name] = (warmer[name] - 273.15).assign_attrs(units="degC")
    files = {"warmer": warmer, "t2m": dataset(t2m_increment=D[0]).isel(lon=slice(None, None, -1))}
    assert_allclose(increments(corrected(tmp_path, "ekf", files)), blue(), **CLOSE)


def test_bounds_limit_the_soil_but_do_not_pull_in_the_models_own_value(tmp_path):
    state = dataset(wet=np.where(RAMP == 11, 0.1, 0.3))
    fields = {"wet": {"gain": {"t2m": -0.1}, "bounds": [0.22, None]}}
    result = corrected(tmp_path, "nudging", {"state": state}, fields=fields)
    expected = np.where(RAMP == 11, 0.1, np.maximum(0.3 - 0.1 * D[0], 0.22))
    assert_allclose(xr.load_dataset(tmp_path / "out/state").wet[0], expected)
    assert_array_equal(statuses(result), np.where(RAMP >= 10, "limited", "changed"))
    assert [result.summary[key] for key in ("columns", "changed", "limited", "skipped")] == [12, 11, 2, 0]


def test_each_reason_leaves_its_column_alone_and_is_counted(tmp_path):
    def at(column, value, usual):
        return np.where(column == RAMP, value, usual)

    state = model(
        land_fraction=at(0, 0.4, 0.6),
        snow_depth=at(1, 0.002, 0),
        soil_temperature=np.stack([280 * FLAT, at(2, 273.1, 273.2)]),
        rain=at(3, -1e-9, 0),
    )
    wetter = model(wet=at(6, 0, 0.01))  # where the model has cut the perturbation off
    wetter["t2m"] += at(5, -4, 0)  # 10.5 K for one σ
    files = {"state": state, "wetter": wetter}
    files["t2m"] = dataset(t2m_increment=at(4, np.nan, at(7, 10.1, D[0])))
    files["rh2m"] = dataset(rh2m_increment=at(8, 0.4, D[1]))  # 5.7 σ in the soil
    result = corrected(tmp_path, "ekf", files, skip="rain")
    reasons = ["water", "snow", "frozen", "skip", "missing", *["wild_jacobian"] * 2, *["wild_increment"] * 2]
    assert statuses(result).ravel().tolist() == [*reasons, *["changed"] * 3]
    assert result.summary["reasons"] == {reason: reasons.count(reason) for reason in reasons}
    assert_allclose(increments(result), blue() * (RAMP > 8), **CLOSE)

    config = prepare(tmp_path, "ekf", files, protect="snow")
    config["observed"][0]["limit"] = 11
    config["fields"]["wet"]["max_increment"], config["fields"]["warm"]["max_increment"] = 0.5, 30
    left = statuses(oi_surface.soil(config)).ravel()
    assert [reason for reason in left if reason != "changed"] == ["snow", "missing", "wild_jacobian"]


def test_a_large_increment_within_the_limits_is_made(tmp_path):
    files = {
        "t2m": dataset(t2m_increment=9.9),
        "rh2m": dataset(rh2m_increment=np.where(RAMP > 0, 0.49, 0.51)),
    }
    result = corrected(tmp_path, "nudging", files, fields={"warm": {"error": 1, "gain": {"t2m": 0.5}}})
    assert statuses(result).ravel().tolist() == ["wild_increment", *["changed"] * 11]


@pytest.mark.parametrize(
    ("name", "units", "value", "reason"),
    [
        ("swe", "kg m-2", 3, "snow"),
        ("sd", "m of water equivalent", 0.002, "snow"),
        ("sd", "m of water equivalent", 0.00005, "changed"),
        ("snowfall", "kg m-2", 3, "changed"),
        ("stl2", "degC", -0.5, "frozen"),
        ("stl2", "degC", 0.5, "changed"),
        ("SOIL_T", "K", 272, "frozen"),
        ("mrfso", "kg m-2", 2, "frozen"),
        ("WGI1", "m3 m-3", 0.01, "frozen"),
    ],
)
def test_snow_and_frost_are_known_by_their_usual_names(tmp_path, name, units, value, reason):
    state = model(**{name: value})
    state[name].attrs["units"] = units
    assert set(statuses(corrected(tmp_path, "nudging", {"state": state})).ravel()) == {reason}


def test_the_rounding_of_packed_snow_is_not_snow(tmp_path):
    state = model(snow_depth=np.where(RAMP == 0, 0.013, 0))  # and 0 is stored as 0.003
    state.snow_depth.encoding = {
        "dtype": "i2",
        "scale_factor": 0.01,
        "add_offset": 1.003,
        "_FillValue": -32767,
    }
    assert corrected(tmp_path, "nudging", {"state": state}).summary["reasons"]["snow"] == 1


def test_a_missing_member_or_layer_stays_out(tmp_path):
    ensemble = members([0.0, 0.01, 0.03], [1.0, 0.0, -2.0])
    ensemble["wet"][1, 0, 0, 1] = np.nan
    state = model(wet=np.where(RAMP == 2, np.nan, 0))
    state["t2m"][:] = 295
    result = corrected(tmp_path, "ensemble", {"members": ensemble, "state": state})
    assert statuses(result)[0].tolist() == ["changed", "missing", "changed", "changed"]
    assert np.isnan(xr.load_dataset(tmp_path / "out/state").wet[0, 0, 2])


def test_a_majority_of_wild_columns_is_a_warning(tmp_path, caplog):
    corrected(tmp_path)
    assert not caplog.text
    corrected(tmp_path, fields={"wet": {"error": 25, "perturbed": tmp_path / "wetter.nc"}})
    assert "12 wild_jacobian" in caplog.text


def test_the_twin_loses_half_of_its_root_zone_error(real_data, tmp_path):
    left = twin(real_data / "soil-twin", tmp_path, adaptive=True)
    assert left["ekf"]["soil_moisture"] <= 0.5
    assert left["ensemble"]["soil_moisture"] <= 0.6
