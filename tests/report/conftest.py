import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from oi_surface.cli.report import command
from oi_surface.config import load_config
from oi_surface.cycle import run_cycle
from tests import cases


class Suite:
    """A folder with a flat background at 270 K and 40 stations half a degree warmer."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "config.yaml"
        lat, lon = np.meshgrid(np.linspace(58.5, 61.5, 5), np.linspace(21, 29, 8))
        self.stations = cases.stations(270.5, lat.ravel(), lon.ravel())
        self.background = cases.background()
        self.settings = {
            "variable": "t2m",
            "background": "background.nc",
            "observations": [{"path": "stations.csv", "units": "K"}],
            "output": {"analysis": "out/analysis.nc", "feedback": "out/feedback.csv"},
        }

    def write(self, **settings):
        self.background.to_netcdf(self.folder / "background.nc")
        self.stations.to_csv(self.folder / "stations.csv", index=False)
        self.path.write_text(yaml.safe_dump(self.settings | settings))
        return self

    def config(self, *settings):
        return load_config(self.path, settings)

    def analyse(self, **settings):
        run_cycle(self.write(**settings).config())
        return self

    def report(self, *arguments, output="report.html"):
        arguments = ["--config", str(self.path), "--output", str(self.folder / output), *arguments]
        assert CliRunner().invoke(command, arguments, catch_exceptions=False).exit_code == 0
        return (self.folder / output).read_text(encoding="utf-8").replace("\u00a0", " ")


@pytest.fixture
def suite(tmp_path):
    return Suite(tmp_path)


@pytest.fixture(autouse=True)
def small_maps(monkeypatch):
    monkeypatch.setattr("oi_surface.report.canvas.PIXELS", 20_000)
