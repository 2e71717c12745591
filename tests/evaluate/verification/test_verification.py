import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface import verify
from oi_surface.errors import ConfigError, InputError
from oi_surface.evaluate.verification.scores import write_blacklist
from oi_surface.io.stations.blacklist import read_blacklist
from tests.cases import background
from tests.networks import analysed, draw, save, settings

SERIES = draw(stations=50, times=30)
FEEDBACK = analysed(SERIES)


def verified(table, folder, config=None):
    return verify([save(table, folder / "table.csv")], config)


def test_scores_by_hand(tmp_path):
    rows = FEEDBACK[:3].assign(
        value=[271, 267, 300], background=270, analysis=[271, 269, 270], leave_one_out=np.nan
    )
    figures = verified(rows.assign(source=["a", "b", "b"], used=[1, 1, 0], reason=["", "", "oi"]), tmp_path)
    assert figures["overall"] == {
        "background": {"count": 2, "bias": -1, "rmse": pytest.approx(np.sqrt(5)), "mae": 2},
        "analysis": {"count": 2, "bias": -1, "rmse": pytest.approx(np.sqrt(2)), "mae": 1},
        "leave_one_out": None,
    }
    assert figures["by_time"] == {"2026-01-01T00:00:00Z": figures["overall"]}
    assert figures["by_source"]["b"] == figures["by_station"]["00001"]
    assert figures["by_source"]["b"]["background"]["bias"] == -3


def test_true_statistics_pass_desroziers_and_chi_squared(tmp_path):
    figures = verified(FEEDBACK, tmp_path)
    assert figures["desroziers"] == pytest.approx({"observation": 0.8, "background": 2.0}, rel=0.1)
    assert figures["consistency"]["chi_squared"] == pytest.approx(1, abs=0.1)
    assert figures["suspects"] == []


def test_errors_that_are_half_the_truth_give_ratios_of_four(tmp_path):
    config = settings(sigma_b=1.0, sigma_o=0.4) | {"qc": {"background": None, "oi": None}}
    ratios = verified(FEEDBACK, tmp_path, config)["consistency"]
    assert [ratios["variance_ratio"], ratios["chi_squared"]] == pytest.approx([4, 4], rel=0.15)


@pytest.mark.parametrize("solver", [{"method": "box"}, {"method": "point", "max_observations": 50}])
def test_a_config_gives_the_analysis_and_leave_one_out_of_a_dense_solve(tmp_path, solver):
    other = {"model": "exponential", "length_km": 90.0, "sigma_o": 1.3, "front": 6.0}
    figures = verified(FEEDBACK[:150], tmp_path, settings(**other) | {"solver": solver})
    dense = analysed(SERIES[:150], **other)
    for name in ("analysis", "leave_one_out"):
        rmse = np.sqrt(((dense["value"] - dense[name]) ** 2).mean())
        assert figures["overall"][name]["rmse"] == pytest.approx(rmse, rel=1e-3)


def test_a_config_that_rejects_more_is_scored_on_the_same_rows(tmp_path):
    strict = verified(SERIES[:150], tmp_path, settings(sigma_b=0.3, sigma_o=0.1))
    assert strict["rejected"] > 20
    assert strict["overall"]["leave_one_out"]["count"] == 150


def test_biased_and_rejected_stations_are_named_and_their_neighbours_are_not(tmp_path):
    series = SERIES.copy()
    series.loc[series["station"] == "00007", "value"] += 3
    series.loc[series["station"] == "00021", "value"] -= 25
    suspects = verified(series, tmp_path, settings())["suspects"]
    assert [(one["station"], one["reason"]) for one in suspects] == [
        ("00007", "biased"),
        ("00021", "rejected"),
    ]


def test_the_configs_blacklist_is_obeyed_and_kept(tmp_path):
    series = SERIES[:150].assign(value=lambda rows: rows["value"] + 3 * (rows["station"] == "00007"))
    figures = verified(series, tmp_path, settings() | {"selection": {"blacklist": ["00007"]}})
    dense = analysed(series[series["station"] != "00007"]).query("station == '00008'")
    bias = (dense["value"] - dense["leave_one_out"]).mean()
    assert figures["by_station"]["00008"]["leave_one_out"]["bias"] == pytest.approx(bias, abs=1e-3)
    assert figures["blacklisted"] == ["00007"]


def test_a_field_of_errors_that_cannot_be_read_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="--set errors"):
        verified(SERIES[:50], tmp_path, settings(sigma_b="spread"))


def test_stations_without_an_id_go_by_their_position(tmp_path):
    assert verified(FEEDBACK[:150].assign(station=pd.NA), tmp_path)["stations"] == 50


@given(
    st.lists(
        st.from_regex(r"[-0-9A-Zä]([0-9a-z ,;._-]{0,8}[0-9a-z])?", fullmatch=True), unique=True, max_size=4
    )
)
def test_the_blacklist_reads_back(tmp_path_factory, stations):
    path = tmp_path_factory.getbasetemp() / "blacklist.csv"
    suspects = [{"station": station, "reason": "biased", "bias": 1.5} for station in stations[1:]]
    write_blacklist({"suspects": suspects, "blacklisted": stations[:1]}, path)
    assert set(read_blacklist(path)) == set(stations)


def test_each_cycle_has_its_own_hour_and_field_of_errors(tmp_path):
    paths = []
    for (time, rows), sigma in zip(FEEDBACK[:100].groupby("time"), (1.0, 7.0), strict=True):
        grid = background(lat=[50, 70], lon=[0, 30], time=time, sigma=sigma)
        grid.to_netcdf(tmp_path / f"{time:%d%H}.nc")
        paths.append(save(rows.assign(time=time - pd.Timedelta("10min")), tmp_path / f"{time:%d%H}.csv"))
    config = settings(sigma_b="sigma") | {"qc": {"background": None, "oi": None}}
    config |= {"background": f"{tmp_path}/{{time:%d%H}}.nc", "output": {"feedback": "{time:%d%H}.csv"}}
    figures = verify(paths, config)
    assert list(figures["by_time"]) == ["2026-01-01T00:00:00Z", "2026-01-02T00:00:00Z"]
    assert figures["consistency"]["assumed_background"] == pytest.approx(5)  # √((1 + 49) / 2)


def test_temperatures_and_humidities_are_not_pooled(tmp_path):
    humidity = FEEDBACK[50:100].assign(value=0.8, background=0.7)
    with pytest.raises(InputError, match="one variable"):
        verify([save(FEEDBACK[:50], tmp_path / "a.csv"), save(humidity, tmp_path / "b.csv")], None)
