"""Whole cycles on real forecasts and stations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from oi_surface.config import load_config
from oi_surface.cycle.files import run_cycle

OSLO = "2018-03-26T07:00Z"
FLAGS_ONLY = {"background": None, "oi": [1e9, 1e9, 1e9]}  # nothing is rejected, and leave-one-out is filled


@pytest.fixture
def cycle(real_data, tmp_path):
    def cycle(variable, background, observations, **settings):
        output = {"analysis": "an.nc", "feedback": "fb.csv"}
        config = {
            "variable": variable,
            "background": background,
            "observations": observations,
            "output": output,
        }
        (tmp_path / "c.yaml").write_text(yaml.safe_dump(config | settings).replace("DATA", str(real_data)))
        summary = run_cycle(load_config(tmp_path / "c.yaml"))
        feedback = pd.read_csv(tmp_path / "fb.csv", dtype={"station": str})
        return summary, feedback[feedback["used"] == 1], xr.load_dataset(tmp_path / "an.nc")

    return cycle


@pytest.mark.parametrize(
    ("case", "time", "model", "length_km", "before", "after"),
    [  # from a dense solve by another program
        ("meps-oslo", OSLO, "gaussian", 30, 0.52, 0.40),
        ("ifs-europe", None, "soar", 60, 2.42, 2.07),
        ("pnw", None, "exponential", 100, 3.09, 2.01),
    ],
)
def test_the_scores_are_those_of_a_dense_solve(cycle, case, time, model, length_km, before, after):
    settings = {"time": time, "correlation": {"model": model, "length_km": length_km}, "qc": FLAGS_ONLY}
    summary, *_ = cycle("t2m", f"DATA/{case}/background.nc", f"DATA/{case}/observations.csv", **settings)
    assert [summary["background_rmse"], summary["leave_one_out_rmse"]] == pytest.approx(
        [before, after], abs=0.015
    )


@pytest.mark.parametrize(
    ("variable", "case", "time"), [("rh2m", "meps-oslo", OSLO), ("snow_depth", "surfex-snow", None)]
)
def test_humidity_and_snow_draw_to_their_stations(cycle, variable, case, time):
    summary, _, analysis = cycle(
        variable, f"DATA/{case}/background.nc", f"DATA/{case}/observations.csv", time=time
    )
    assert summary["used"] > 30
    assert summary["analysis_rmse"] < summary["background_rmse"]
    assert analysis[variable].min() >= 0


@pytest.mark.parametrize(
    ("case", "time", "background", "observations", "tolerance"),
    [
        (
            "meps-oslo",
            OSLO,
            {
                "path": "DATA/meps-oslo/raw/meps_2_5km_20180326T00Z_air_temperature_2m.nc",
                "static_path": "DATA/meps-oslo/raw/meps_2_5km_20180326T00Z_surface_geopotential.nc",
                "select": {"ensemble_member": 0},
            },
            "DATA/meps-oslo/raw/*.txt",
            0.02,
        ),
        ("ifs-europe", None, "DATA/ifs-europe/raw/t2m.grib", "DATA/ifs-europe/raw/synop.bufr", 0.3),
    ],
)
def test_raw_files_give_the_departures_of_the_converted_ones(
    cycle, case, time, background, observations, tolerance
):
    settings = {"time": time, "qc": FLAGS_ONLY, "correlation": {"land_sea": "none"}}
    converted = cycle("t2m", f"DATA/{case}/background.nc", f"DATA/{case}/observations.csv", **settings)[1]
    raw = cycle("t2m", background, observations, **settings)[1]
    both = converted.merge(raw, on="station")
    assert len(both) > 0.95 * len(converted)
    difference = (both.value_x - both.background_x) - (both.value_y - both.background_y)
    assert np.sqrt((difference**2).mean()) < tolerance


def test_satellite_cover_removes_snow_where_it_sees_bare_ground(cycle):
    cover = {"path": "DATA/ims/snow_cover_nordic.nc", "max_age_hours": None}
    no_stations = {"path": "none.csv", "optional": True}
    _, pseudo, analysis = cycle("snow_depth", "DATA/meps-oslo/snow.nc", no_stations, snow={"cover": cover})
    assert (pseudo["value"] == 0).sum() > 5
    assert (pseudo["background"][pseudo["value"] == 0] >= 0.001).all()
    assert analysis["snow_depth_increment"].mean() < 0
