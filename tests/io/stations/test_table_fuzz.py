"""Damaged tables, lists and configs give a result or one of our own errors. Set FUZZ_EXAMPLES for a long run."""

import os
from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from oi_surface.config import parse_config
from oi_surface.config.yaml_text import parse_yaml
from oi_surface.errors import OIError
from oi_surface.io.stations.blacklist import read_blacklist
from oi_surface.io.stations.reading import read_observations
from oi_surface.io.stations.station_lists import read_sites
from tests.io.stations.observation_files import saved
from tests.io.stations.test_services import EXPORTS
from tests.io.stations.test_stations import LISTS

EXAMPLES = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "100")))
NOISE = st.text("0123456789,;\"'/|=#.-:()[]{}&*! \n\teET٣²", max_size=5) | st.sampled_from(
    ["1e999", "9" * 30, "inf"]
)
KEYS = [
    {},
    {"variable": "rh2m"},
    {"variable": "snow_depth", "units": "cm", "timezone": "Europe/Oslo"},
    {"variable": {"name": "rain", "units": "mm"}, "columns": {"value": 3}},
    {"columns": {"station": 1, "time": 2, "t2m": 4}, "flag": {"column": 3, "good": 1}},
]
MOVED = "station,lat,lon,valid_from,valid_to\n02974,61,10,2010-01-01,\n02974,60,10,1980,31.12.2009\n"
CONFIG = """variable: t2m
time: 2026-01-15T06:00Z
background: {path: "forecast_{time-6h:%Y%m%d%H}.nc"}
observations:
  - &first {path: a.csv, columns: {value: 3}, flag: {column: Q, good: [0, null]}, position: [60, 25]}
  - {<<: *first, timezone: Europe/Oslo, encoding: cp1251, missing: [-1, x]}
qc: {gross: [183, 333]}
"""


def test_a_config_may_be_copied_with_its_fence():
    assert parse_yaml("```yaml\nvariable: t2m\n```\n", "t2m.yaml")[0] == {"variable": "t2m"}


@st.composite
def damaged(draw, texts):
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        text = text[:start] + draw(NOISE) + text[start + draw(st.integers(0, 6)) :]
    return text


@EXAMPLES
@given(damaged([text for text, _ in EXPORTS.values()]), st.sampled_from(KEYS))
def test_damaged_exports(tmp_path_factory, text, keys):
    with suppress(OIError):
        table = read_observations(saved(tmp_path_factory.getbasetemp(), text), position=(60, 25), **keys)
        assert table["lat"].between(-90, 90).all()


@EXAMPLES
@given(damaged([MOVED, *LISTS.values()]))
def test_damaged_lists(tmp_path_factory, text):
    folder = tmp_path_factory.getbasetemp()
    path, observation = saved(folder, text, "list"), saved(folder, "station,time,t2m\n02974,2026011506,1\n")
    assert all(read_blacklist(path))
    with suppress(OIError):
        assert len(read_sites(path))
    with suppress(OIError):
        assert len(read_observations(observation, stations=path)) == 1


@EXAMPLES
@given(damaged([CONFIG]))
def test_damaged_configs(text):
    with suppress(OIError):
        assert parse_config(parse_yaml(text, "t2m.yaml")[0]).variable == "t2m"
