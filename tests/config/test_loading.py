from datetime import datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from oi_surface import ConfigError
from oi_surface.config import load_config, parse_config
from oi_surface.times import parse_time
from oi_surface.variables import VARIABLES

SIX = datetime(2026, 1, 15, 6)
MINIMAL = """\
variable: t2m
background:
  path: fc_{time-12h:%Y%m%d%H}.nc
observations:
  - path: sää.csv
output:
  analysis: an.nc
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("odd [folder] {x}") / "config.yaml"

    def load(text=MINIMAL, settings=(), encoding="utf-8", **changes):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return load_config(path, settings, **changes)

    load.folder = path.parent
    return load


@pytest.mark.parametrize("text", ["2026-01-15T06:00Z", "2026-01-15T06", 2026011506, "2026-01-15 08:00+02:00"])
def test_times_are_utc_however_written(text):
    assert parse_time(text) == SIX


def test_paths_are_relative_to_the_config_and_take_the_time(load, monkeypatch):
    monkeypatch.setenv("SUITE", "/suite")
    monkeypatch.setenv("HOME", "/home/op")
    config = load(settings=["output.feedback=${SUITE}/fb.csv", "output.summary=~/s.json"])
    assert config.background.path.at(SIX) == load.folder / "fc_2026011418.nc"
    assert config.output.feedback.at(SIX) == Path("/suite/fb.csv")
    assert config.output.summary.at(SIX) == Path("/home/op/s.json")
    with pytest.raises(ConfigError, match="--time"):
        config.background.path.at(None)
    with pytest.raises(ConfigError, match="UNSET_NAME"):
        load(settings=["output.feedback=${UNSET_NAME}/a"]).output.feedback.at(SIX)


def test_a_glob_finds_its_files_in_order(load):
    for name in ("b.txt", "a.txt"):
        (load.folder / name).touch()
    found = load(settings=["observations.0.path=?.txt"]).observations[0].path.matches(SIX)
    assert found == [load.folder / "a.txt", load.folder / "b.txt"]


def test_the_command_lines_paths_are_relative_to_the_shell_and_keep_the_sources_settings(load):
    config = load(settings=["observations.0.units=degC"], background="b.nc", observations=["x.csv", "y.csv"])
    assert config.background.path.at(None) == Path.cwd() / "b.nc"
    assert [(source.path.at(None).name, source.units) for source in config.observations] == [
        ("x.csv", "degC"),
        ("y.csv", "degC"),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_is_the_same(load, encoding):
    assert load(MINIMAL.replace("\n", "\r\n"), encoding=encoding).resolved() == load().resolved()


def test_yaml_does_not_reinterpret_what_people_write(load):
    config = load(
        MINIMAL + "errors: {observation: 1e-3}\nselection: {blacklist: [02774, 02974, NO, 12:30, 7]}\n"
    )
    assert config.errors.observation == 0.001
    assert config.selection.blacklist == ("02774", "02974", "NO", "12:30", "7")


@pytest.mark.parametrize("variable", VARIABLES)
def test_a_resolved_config_reads_back_the_same(variable):
    resolved = parse_config({"variable": variable, "time": SIX}).resolved()
    assert parse_config(resolved).resolved() == resolved


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        (
            "correlation:\n  lenght_km: 5",
            "line 9: `correlation.lenght_km`: unknown key; did you mean `length_km`",
        ),
        ("correlation: {model: gausian}", "did you mean `gaussian`"),
        ("errors: {observation: 0}", "`errors.observation`: should be greater than 0"),
        ("errors: {background: -1}", "greater than 0"),
        ("errors:\n  background: 1,6", "decimal point"),
        ("correlation: {length_km: true}", "should be a number"),
        ("qc: {oi: [25, 16, 9]}", "increasing"),
        ("qc: {oi: [9, 16]}", "`qc.oi`: should be a list of 3"),
        ("lapse_rate: -6.5", "per metre"),
        ("snow: {density: 250}", "applies to snow depth"),
        ("time: 15.1.2026", "not a time"),
        ("variable: rh2m", "also on line 1"),
        ("qc:\n\toi: null", "line 9: not valid YAML"),
        ("ensemble: {path: 'a{date}.nc'}", "placeholder"),
        ("ensemble: {path: 'a{time:YYYYMMDD}.nc'}", "placeholder"),
        ("ensemble: {weight: 0.5}", "`ensemble.path` is required"),
    ],
)
def test_a_fault_is_named(load, addition, message):
    with pytest.raises(ConfigError) as error:
        load(MINIMAL + addition)
    assert message in str(error.value)
    assert "config.yaml" in str(error.value)


def test_a_slip_on_the_command_line_is_not_blamed_on_the_file(load):
    for changes in ({"time": "soon"}, {"settings": ["corelation.length_km=4"]}):
        with pytest.raises(ConfigError, match=r"^the command line: "):
            load(**changes)


@pytest.mark.parametrize(
    ("setting", "hint"),
    [
        ("correlation.length_km=80000", "metres"),
        ("lapse_rate=0.0065", "warmer with height"),
        ("output.analysis=an.grib2", "NetCDF in spite of its name"),
        ("output.analysis=map.png", "for GeoTIFF, end it in .tif"),
    ],
)
def test_a_likely_slip_gets_a_warning(load, caplog, setting, hint):
    load()
    assert not caplog.text
    load(settings=[setting])
    assert hint in caplog.text


def test_a_config_past_the_limit_is_refused(load):
    aliases = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
    for text in (aliases, "a: &a [*a]", "#" * 2**20 + "\n"):
        with pytest.raises(ConfigError, match="1 MiB"):
            load(text)


@given(
    st.binary(max_size=60) | st.text("qc:oi -[]{},&*!\n1.", max_size=30).map(lambda t: (MINIMAL + t).encode())
)
def test_any_bytes_give_a_config_or_our_own_error(load, content):
    try:
        outcome = load(content).variable
    except ConfigError as error:
        outcome = str(error)
    assert outcome == "t2m" or "config.yaml" in outcome
