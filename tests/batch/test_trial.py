"""A trial changes nothing operational, and gives what the operational cycles would give with its settings."""

import shutil
from pathlib import Path

import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.batch.service import batch, cycle, files

OTHER = "--set correlation.length_km=30"
STORE = {"analysis": "out/t2m.zarr", "feedback": "out/{time:%d/%H}/feedback.csv"}
RELATED = {
    "variable": "rh2m",
    "errors": {"background": 0.05, "observation": 0.03},
    "related": [{"feedback": "out/{time:%d/%H}/feedback.csv", "correlation": -0.6}],
    "output": {"analysis": "humid/t2m.zarr", "feedback": "humid/{time:%d/%H}/feedback.csv"},
}


def field(path, name="t2m"):
    return (xr.open_zarr(path, chunks=None) if path.endswith(".zarr") else xr.load_dataset(path))[name].values


def test_a_trial_reads_the_memory_and_writes_only_into_its_folder(service, run):
    run(batch(6, 8))
    before = files(".")
    run(f"{cycle(8)} --trial try")
    assert {path: state for path, state in files(".").items() if path.parts[0] != "try"} == before
    names = ["t2m_08.csv", "t2m_08.json", "t2m_08.nc", "t2m_memory_2026011508.csv"]
    assert sorted(path.name for path in Path("try").iterdir()) == names
    assert Path("try", names[3]).read_text() == Path("memory", names[3]).read_text()


@pytest.mark.parametrize("in_batch", [False, True])
def test_a_trial_of_related_variables_and_stores_follows_its_own_outputs(service, run, in_batch):
    service(output=STORE)
    service("rh2m", **RELATED)
    both, hours = "t2m.yaml --config rh2m.yaml", (7, 8)
    run(batch(6, 8, both))
    before, humidity = files("out", "humid", "memory"), field("humid/t2m.zarr", "rh2m")
    for line in [batch(*hours, both)] if in_batch else [cycle(hour, both) for hour in hours]:
        run(f"{line} {OTHER} --trial try")
    assert files("out", "humid", "memory") == before

    run(f"{batch(*hours, both)} {OTHER} --overwrite")
    assert (field("humid/t2m.zarr", "rh2m") != humidity).any()
    assert_array_equal(field("try/out/t2m.zarr"), field("out/t2m.zarr")[1:])
    assert_array_equal(field("try/humid/t2m.zarr", "rh2m"), field("humid/t2m.zarr", "rh2m")[1:])
    for name in ("t2m_memory_2026011508.csv", "rh2m_memory_2026011508.csv"):
        assert Path("try", name).read_text() == Path("memory", name).read_text()
    assert Path("try/humid/15/08/feedback.csv").read_text() == Path("humid/15/08/feedback.csv").read_text()


@pytest.mark.parametrize("analysis", ["out/t2m.zarr", "out/{time:%H}.nc"])
def test_a_cycled_trial_starts_from_the_operational_analysis_and_goes_on_from_its_own(service, run, analysis):
    service(output=analysis)
    run(cycle(6))
    source = {"path": analysis.replace("time", "time-1h"), "lag": "1h", "static_path": "fc.nc"}
    service(output=analysis, background=source)
    run(batch(7, 8))
    for again in ("", "--overwrite"):
        run(f"{batch(7, 8)} {OTHER} --trial try {again}")
    run(f"{batch(7, 8)} {OTHER} --overwrite")
    name = Path(analysis.replace("{time:%H}", "08")).name
    assert_array_equal(field(f"try/{name}")[-1], field(f"out/{name}")[-1])


@pytest.mark.parametrize("folder", ["out", "memory", "link"])
def test_a_trial_in_an_operational_folder_is_refused(service, run, folder):
    run(cycle(6))
    Path("link").symlink_to("out")
    before = files("out", "memory")
    assert "give a folder of its own" in run(f"{cycle(6)} --trial {folder}", 2).stderr
    assert files("out", "memory") == before


@pytest.mark.parametrize("hour", [7, 8])
def test_another_output_section_touches_nothing_operational(service, run, hour):
    run(batch(6, 7))
    before = files("out", "memory")
    assert "--trial" in run(f"{cycle(hour)} {OTHER} --set output=trial.nc").stderr
    run(f"{batch(6, hour)} {OTHER} --set output=trial.zarr")
    assert files("out", "memory") == before


@pytest.mark.parametrize("option", ["--output ", "--set output.analysis="])
@pytest.mark.parametrize("output", [STORE, {"analysis": "out/latest.nc"}])
def test_a_moved_analysis_spares_the_memory_of_a_finished_cycle_only(service, run, option, output):
    service(output=output)
    run(cycle(6))
    before = files("memory")
    run(f"{cycle(6)} {OTHER} {option}trial.nc")
    assert files("memory") == before

    shutil.rmtree("memory")  # A suite that always names the analysis keeps its memory.
    assert "not written" not in run(f"{cycle(7)} {option}suite.nc").stderr
    assert [path.name for path in files("memory")] == ["t2m_memory_2026011507.csv"]


def test_a_memory_that_the_command_line_names_is_written(service, run):
    run(f"{cycle(6)} --set output=trial.nc --set memory.path=own_{{time:%H}}.csv")
    assert Path("own_06.csv").exists()
