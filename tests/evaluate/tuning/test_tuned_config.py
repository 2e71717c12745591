import shutil

import pytest
import xarray as xr
import yaml
from hypothesis import example, given
from hypothesis import strategies as st

from oi_surface.config import load_config, parse_config
from oi_surface.config.yaml_text import parse_yaml
from oi_surface.cycle.files import run_cycle
from oi_surface.evaluate.tuning.proposal import Proposal, propose_from_tables
from oi_surface.evaluate.tuning.tuned_config import tuned_yaml
from oi_surface.method.statistics.covariance import Covariance
from tests.command import ROOT
from tests.networks import draw, save

CONFIG = """
variable: t2m
background: {path: "../in/fc_{time-6h:%Y%m%d%H}.nc", static_path: [climate.nc, ~/land.nc], field: t2m}
observations:
  - obs/*.csv
  - {path: "${OBS}/synop.txt", stations: stations.csv, missing: [-999, "1e3"]}
selection: {blacklist: banned.txt}
output: {analysis: "out/an_{time:%Y%m%d%H}.nc"}
"""


def unchanged(config):
    return Proposal(Covariance.of(config.settings), config.lapse_rate, None, ())


def rewritten(config, output, proposal=None):
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(tuned_yaml(config, proposal or unchanged(config), output))
    return load_config(output, needs_paths=False)


@pytest.mark.parametrize("name", ["suite/tuned.yaml", "suite/new/tuned.yaml", "other/deep/tuned.yaml"])
def test_the_config_means_the_same_from_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.setenv("OBS", "/data/obs")
    (tmp_path / "suite").mkdir()
    (path := tmp_path / "suite" / "t2m.yaml").write_text(CONFIG)
    config = load_config(path, ["qc.min_observations=3"])
    stated = {"optional_terms": None}  # the tuned config states the vertical scale and the coast
    assert rewritten(config, tmp_path / name).resolved() | stated == config.resolved() | stated

    text = (tmp_path / name).read_text()
    assert all(kept in text for kept in ("${OBS}/synop.txt", "~/land.nc", "fc_{time-6h:%Y%m%d%H}.nc"))
    assert str(tmp_path) not in text
    data = yaml.safe_load(text)
    assert list(data["correlation"]) == ["model", "length_km", "vertical_m", "land_sea", "front"]
    assert "lapse_rate" not in data


@given(st.lists(st.text("0178.eE:-+NOnul", min_size=1, max_size=5), min_size=1, max_size=4))
@example(["-.8", "+.5", "1e3"])
def test_station_ids_stay_text(stations):
    config = parse_config({"variable": "t2m", "selection": {"blacklist": [*stations, 2974]}})
    text = tuned_yaml(config, unchanged(config), ROOT / "tuned.yaml")
    for data in (parse_yaml(text, "tuned")[0], yaml.safe_load(text)):
        assert data["selection"]["blacklist"] == [*stations, "2974"]


def test_terms_whose_fields_the_background_lacks_are_off_so_that_the_config_runs(tmp_path):
    shutil.copy(ROOT / "sample_data" / "observations.csv", tmp_path)
    with xr.open_dataset(ROOT / "sample_data" / "background.nc") as background:
        background.drop_vars(["altitude", "land_fraction"]).to_netcdf(tmp_path / "fc_15.nc")
    (path := tmp_path / "t2m.yaml").write_text(
        "variable: t2m\nbackground: fc_{time:%d}.nc\nobservations: observations.csv\noutput: {analysis: an.nc}"
    )
    config = load_config(path)
    proposal = propose_from_tables([save(draw(times=3), tmp_path / "series.csv")], config)
    assert any("no altitude" in note for note in proposal.notes)
    rewritten(config, tuned := tmp_path / "new" / "tuned.yaml", proposal)
    assert run_cycle(load_config(tuned, time="2026011506"))["used"] > 100
