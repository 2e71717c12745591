"""A small service whose commands, workers included, run in this process."""

import logging
from contextlib import nullcontext
from datetime import timedelta

import pytest
import xarray as xr
import yaml

from oi_surface.batch import runner
from tests.batch.service import START, Here, observe
from tests.cases import background
from tests.released.conftest import run  # noqa: F401


@pytest.fixture
def service(tmp_path, monkeypatch):
    """Work in a folder with hourly inputs from 05 to 14 UTC. The fixture writes a config, given its changes."""
    times = [START + timedelta(hours=hour) for hour in range(-1, 9)]
    grids = [background(time=time, rh2m=0.8) for time in times]
    xr.concat(grids, "time", data_vars=["t2m", "rh2m"]).to_netcdf(tmp_path / "fc.nc")
    for time in times:
        observe(tmp_path / f"obs_{time:%H}.csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "local_processes", lambda _: nullcontext(Here(newest_first=True)))
    monkeypatch.setattr(logging.getLogger("oi_surface"), "level", logging.INFO)

    def write(name="t2m", **changes):
        outputs = {"analysis": "nc", "feedback": "csv", "summary": "json"}
        config = {
            "variable": "t2m",
            "background": "fc.nc",
            "observations": ["obs_{time:%H}.csv"],
            "errors": {"background": 1, "observation": 0.5},
            "memory": f"memory/{name}_memory_{{time:%Y%m%d%H}}.csv",
            "output": {key: f"out/{name}_{{time:%H}}.{suffix}" for key, suffix in outputs.items()},
        }
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(config | changes))

    write()
    return write
