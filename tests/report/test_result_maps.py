import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import oi_surface
from tests import cases


def maps_of(figure):
    return {axes.get_title(): axes.images[0].get_array() for axes in figure.axes if axes.images}


def test_the_maps_show_the_analysis_in_everyday_units(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "jinja2", None)
    figure = cases.analyse(cases.background(), cases.stations(272), output={"error": True}).plot()
    maps = maps_of(figure)
    # With equal variances, one observation gets half the weight and halves the variance.
    assert maps["Background"].mean() == pytest.approx(-3.15)
    assert maps["Analysis"].max() == pytest.approx(-2.15, abs=0.02)
    assert maps["Increment"].max() == pytest.approx(1, abs=0.02)
    assert maps["Analysis error"].min() == pytest.approx(np.sqrt(0.5), abs=0.02)
    (tmp_path / "maps.png").write_bytes(figure._repr_png_())
    assert Image.open(tmp_path / "maps.png").width > 500


@pytest.mark.parametrize("count", [1, 2, 12])
def test_a_list_of_points_without_a_background(count):
    lat = np.linspace(59, 61, count)
    stations = cases.stations(330 - lat, lat, 25 + np.sin(5 * lat))
    maps = maps_of(oi_surface.analyse(None, stations, {"variable": "t2m"}).plot())
    assert list(maps) == ["First guess", "Analysis", "Increment"]
    assert maps["Analysis"].mean() == pytest.approx((330 - lat).mean() - 273.15, abs=0.3)


@pytest.mark.parametrize("count", [0, 2])
def test_a_result_without_weights_or_time(count):
    background = cases.background().drop_vars("time")
    result = cases.analyse(background, cases.stations([272, 400])[:count])
    assert list(maps_of(replace(result, solved=None).plot())) == ["Background", "Analysis", "Increment"]
