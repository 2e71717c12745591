"""`verify --config` gives what a cycle with that config gives, whatever config made the feedback."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import oi_surface
from oi_surface.config import parse_config
from oi_surface.evaluate.verification.replay import verified_table
from oi_surface.io.files.csv_output import write_csv
from tests.cases import TIME, analyse, background, reasons, stations

random = np.random.default_rng(0)
GRID = background(
    t2m=lambda lat, lon: 270 + 3 * np.sin(lon) - (lat - 60),
    altitude=lambda lat, lon: 400 + 350 * np.sin(3 * lat) * np.cos(lon),
    land_fraction=lambda lat, lon: np.clip(lon - 21 + 0 * lat, 0, 1),
    sigma=lambda lat, lon: 1 + (lon - 20) / 10 + 0 * lat,
)
MEMBERS = xr.concat([GRID[["t2m"]] + np.sin(GRID["lat"] * k + GRID["lon"]) for k in (1, 2, 3)], "member")
MEMBERS["t2m"].attrs["units"] = "K"
OBSERVATIONS = stations(
    random.normal(270, 2.5, 70) + 12 * (np.arange(70) % 17 == 0),
    random.uniform(57.8, 62, 70),
    random.uniform(20, 30, 70),
    elevation=np.where(np.arange(70) % 9, random.uniform(0, 900, 70), np.nan),
    time=TIME + pd.to_timedelta(random.choice([0, 0, -20], 70), "min"),
    source=np.repeat(["synop", "citizens"], 35),
    error=np.where(np.arange(70) % 11, np.nan, 0.4),
).round({"value": 2, "lat": 3, "lon": 3, "elevation": 0})
OBSERVATIONS = pd.concat(
    [OBSERVATIONS, OBSERVATIONS[3:6].assign(source="citizens", value=271.0)], ignore_index=True
)


def optional(**keys):
    return st.fixed_dictionaries({}, optional={key: st.sampled_from(values) for key, values in keys.items()})


SETTINGS = st.fixed_dictionaries(
    {
        "variable": st.just("t2m"),
        "adaptive": st.booleans(),
        "lapse_rate": st.sampled_from([0, -0.0065, -0.01, "local"]),
        "selection": optional(
            thin_km=[40, 80],
            superob_km=[60],
            blacklist=[["A3", "a10"]],
            trusted=[["A17"]],
            window_minutes=[10],
        ),
        "errors": optional(
            background=[0.8, "sigma"],
            observation=[0.5, 2],
            height=[3],
            correlated=[{"citizens": {"share": 0.5, "length_km": 60}}],
        ),
        "correlation": optional(
            model=["soar", "exponential"], length_km=[40, 200], vertical_m=[None, 900], front=[3]
        ),
        "qc": optional(
            gross=[[260, 278]],
            background=[None, [2, 4, 6]],
            oi=[None, [2, 4, 6]],
            reprieve=[False],
            max_height_difference_m=[300],
        ),
        "solver": optional(method=["point"], max_observations=[8]),
        "ensemble": optional(weight=[0, 0.3, 0.9]),
        "output": st.just({"leave_one_out": True}),
    }
)


def cycle(config):
    return oi_surface.analyse(GRID, OBSERVATIONS, config, ensemble=MEMBERS)


@settings(max_examples=30)
@given(SETTINGS, SETTINGS)
def test_verify_equals_the_cycle_station_by_station(tmp_path_factory, first, second):
    # Feedback holds the rows of its own window, and the fields that its own config asked for.
    first["selection"].pop("window_minutes", None)
    first["errors"]["background"], first["lapse_rate"] = "sigma", "local"
    write_csv(cycle(first).feedback, path := tmp_path_factory.getbasetemp() / "feedback.csv")
    again, expected = (
        verified_table([path], parse_config(second)).table,
        cycle(second).feedback.query("source != 'superob'"),
    )
    assert again["reason"].tolist() == expected["reason"].tolist()
    for name in (
        "background",
        "error",
        "background_error",
        "analysis",
        "leave_one_out",
        "leave_one_out_error",
    ):
        np.testing.assert_allclose(again[name], expected[name], atol=2e-3, err_msg=name)


@pytest.mark.parametrize("selection", [{}, {"thin_km": 80}, {"superob_km": 60}])
@pytest.mark.parametrize("qc", [{}, {"oi": [1, 2, 3]}, {"oi": None, "background": None}])
def test_the_scores_of_all_stations_are_over_the_same_rows_whatever_the_settings(selection, qc):
    result = cycle({"variable": "t2m", "selection": selection, "qc": qc, "output": {"leave_one_out": True}})
    rows = result.feedback[:70][OBSERVATIONS["lat"][:70] >= 58]
    assert result.summary["checked"] == len(rows)
    for name in ("background", "leave_one_out"):
        rmse = np.sqrt(((rows["value"] - rows[name]) ** 2).mean())
        assert result.summary[f"all_{name}_rmse"] == approx(rmse)
        assert oi_surface.verify(result)["all"]["overall"][name]["rmse"] == approx(rmse)


def test_the_expected_misfit_of_used_and_unused_stations_has_its_closed_form():
    # σb = σo = 1 at one place: alone, the misfit has variance 1 + 1; beside a used station, ½ + 1.
    result = analyse(background(), stations([271, 271]), selection={"blacklist": ["A1"]})
    assert result.feedback["leave_one_out_error"].tolist() == approx([2**0.5, 1.5**0.5], rel=1e-3)


def test_a_member_of_a_super_observation_is_left_out_with_its_group():
    feedback = analyse(background(), stations([271, 272]), selection={"superob_km": 10}).feedback
    assert feedback["leave_one_out"].tolist() == approx([270] * 3)
    assert feedback["leave_one_out_error"].tolist() == approx([2**0.5, 2**0.5, 1.5**0.5], rel=1e-3)


def test_a_blacklisted_station_does_not_come_back_from_another_source():
    twice = stations(
        [271, 272, 270], lat=[60, 60.01, 61.5], station=["02974", "2974", "2974"], source=["a", "b", "c"]
    )
    assert reasons(analyse(background(), twice, selection={"blacklist": ["02974"]})) == [
        "blacklist",
        "blacklist",
        "",
    ]


def test_a_setting_that_the_tables_cannot_serve_is_not_ignored_in_silence(caplog):
    feedback = cycle({"variable": "t2m"}).feedback
    series = feedback[["station", "time", "lat", "lon", "elevation", "value", "background"]].dropna()
    oi_surface.verify(series, {"variable": "t2m", "lapse_rate": -0.009})
    assert "so `lapse_rate` has no effect" in caplog.text
    with pytest.raises(oi_surface.ConfigError, match="lapse_rate: local"):
        oi_surface.verify(feedback, {"variable": "t2m", "lapse_rate": "local"})
    with pytest.raises(oi_surface.InputError, match="feedback of t2m, and the config analyses sst"):
        oi_surface.verify(feedback, {"variable": "sst"})
