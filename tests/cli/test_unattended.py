"""What cron, a full disk and a kill do to a run, and the command as installed from a wheel."""

import os
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import netCDF4
import pytest
import xarray as xr

from oi_surface.io.files.atomic import write_text
from oi_surface.solver.compiled import cache_folder
from tests.cases import background, stations
from tests.command import COMMAND, ROOT, copy_sample, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")

T2M = ("--config", "configs/t2m.yaml")
CPU_TYPE = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "NUMBA_CPU_NAME", "NPY_DISABLE_CPU_FEATURES")
ANALYSIS = "out/t2m_2026011506.nc"
# A run that sends itself a signal when it has written its first file, before any is renamed.
INTERRUPTED = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # the tests may run as a background job
from oi_surface.cli import main
number = int(sys.argv.pop())
os.fsync = lambda _: os.kill(os.getpid(), number)
main()
"""
ONE_KERNEL = (
    "from oi_surface.solver.tree import *; print(around(build_tree(np.eye(3)), np.eye(3)[:, 1:2], 0.5))"
)


def fields(path):
    return xr.load_dataset(path).drop_attrs()


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = copy_sample(tmp_path_factory.mktemp("expected"))
    run(*T2M, cwd=folder, check=True)
    return fields(folder / ANALYSIS)


def test_a_bare_environment_on_one_core_gives_the_same_bits(sample, expected):
    environment = {"LC_ALL": "POSIX", "PYTHONUTF8": "0", "TZ": "Pacific/Auckland", "HOME": "/nonexistent"}
    environment["NUMBA_CACHE_DIR"] = str(cache_folder().parent)
    # These choose the code for a type of CPU, and another type may round differently.
    environment |= {name: value for name, value in os.environ.items() if name in CPU_TYPE}
    core = min(os.sched_getaffinity(0))
    options = {"cwd": "/", "env": environment, "preexec_fn": lambda: os.sched_setaffinity(0, {core})}
    outcome = run("--config", sample / "configs/t2m.yaml", "--threads", 8, "--quiet", **options)
    assert (outcome.returncode, outcome.stdout, outcome.stderr) == (0, "", "")
    xr.testing.assert_identical(fields(sample / ANALYSIS), expected)


def test_four_first_runs_at_once_and_a_fifth_agree(sample, expected):
    options = {"cwd": sample, "env": os.environ | {"NUMBA_CACHE_DIR": str(sample / "cache")}}
    commands = [[*COMMAND, *T2M, "--output", f"{number}.nc"] for number in range(4)]
    runs = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) for command in commands]
    assert any("compiling" in message for message in [process.communicate()[1] for process in runs])
    fifth = run(*T2M, "--output", "4.nc", **options)
    assert [process.returncode for process in [*runs, fifth]] == [0] * 5
    assert "compiling" not in fifth.stderr
    for number in range(5):
        xr.testing.assert_identical(fields(sample / f"{number}.nc"), expected)


def one_kernel(prelude="", **environment):
    command = [sys.executable, "-c", prelude + ONE_KERNEL]
    outcome = subprocess.run(
        command, env={k: str(v) for k, v in environment.items()}, capture_output=True, text=True
    )
    assert outcome.stdout == "[1]\n", outcome.stderr
    return outcome.stderr


def test_the_cache_survives_damage_and_keeps_cpu_types_apart(tmp_path):
    one_kernel(NUMBA_CACHE_DIR=tmp_path)
    (entry,) = tmp_path.rglob("*.bin")
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    one_kernel(NUMBA_CACHE_DIR=tmp_path)
    one_kernel(NUMBA_CACHE_DIR=tmp_path, NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.bin"))) == 2


def test_with_no_folder_of_its_own_it_does_without_a_cache(tmp_path):
    shared = tmp_path / f"oi-surface-{os.geteuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert "no folder is writable" in one_kernel(
        HOME="/nonexistent", TMPDIR=tmp_path, NUMBA_CACHE_DIR="/dev/null/x"
    )
    assert not any(shared.iterdir())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_kill_leaves_the_old_output_and_nothing_that_lasts(sample, number):
    (sample / "out").mkdir()
    (sample / ANALYSIS).write_text("old")
    killed = subprocess.run([sys.executable, "-c", INTERRUPTED, *T2M, str(number.value)], cwd=sample)
    assert killed.returncode in (-number, 128 + number)
    assert (sample / ANALYSIS).read_text() == "old"
    assert len(list((sample / "out").iterdir())) == (2 if number == signal.SIGKILL else 1)
    run(*T2M, cwd=sample, check=True)
    assert sorted(path.suffix for path in (sample / "out").iterdir()) == [".csv", ".json", ".nc"]


@pytest.mark.parametrize("room", [0, 100_000])
def test_a_full_disk_leaves_the_old_output(sample, expected, room):
    import resource

    (sample / "out").mkdir()
    (sample / ANALYSIS).write_text("old")
    outcome = run(
        *T2M, cwd=sample, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert outcome.returncode == 5, outcome.stderr
    assert "Traceback" not in outcome.stderr
    assert "File too large" in outcome.stderr
    assert [path.read_text() for path in (sample / "out").iterdir()] == ["old"]


def test_an_output_that_a_viewer_holds_open_is_replaced(sample, expected):
    run(*T2M, "--set", "correlation.length_km=20", cwd=sample, check=True)
    with netCDF4.Dataset(sample / ANALYSIS) as viewer:
        run(*T2M, cwd=sample, check=True)
        assert '"length_km": 20' in viewer.config
    xr.testing.assert_identical(fields(sample / ANALYSIS), expected)


def test_a_background_that_is_still_being_written_is_refused(tmp_path):
    background().to_netcdf(tmp_path / "fc.nc")
    stations(272).to_csv(tmp_path / "obs.csv", index=False)
    (tmp_path / "t2m.yaml").write_text(
        "{variable: t2m, background: fc.nc, observations: obs.csv, output: an.nc}"
    )
    with netCDF4.Dataset(tmp_path / "fc.nc", "a") as writer:
        writer["t2m"][20:] = float("nan")
        writer.sync()
        outcome = run("--config", "t2m.yaml", cwd=tmp_path)
    assert (outcome.returncode, "open for writing" in outcome.stderr) == (3, True)
    assert not (tmp_path / "an.nc").exists()


def test_an_output_that_is_replaced_keeps_its_mode_and_group(tmp_path):
    groups = {*os.getgroups(), *([54321] if os.geteuid() == 0 else [])} - {os.getegid()}
    if not groups:
        pytest.skip("this user has no second group")
    (path := tmp_path / "an.nc").write_text("old")
    os.chown(path, -1, min(groups))
    path.chmod(0o640)
    write_text(path, "new")
    assert (path.read_text(), path.stat().st_gid, path.stat().st_mode & 0o777) == ("new", min(groups), 0o640)


def test_the_wheel_runs_the_demo_outside_the_checkout_with_no_extra(tmp_path, expected):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for extra in ("eccodes", "cfgrib", "distributed", "matplotlib", "jinja2", "zarr", "numcodecs"):
        (tmp_path / f"site/{extra}.py").write_text("raise ImportError('not installed')")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    (tmp_path / "site/oi_surface/demo/sample_data/from-wheel.txt").touch()

    outcome = run("demo", "my demo", **options)
    assert outcome.returncode == 0, outcome.stderr
    assert (tmp_path / "my demo/sample_data/from-wheel.txt").exists()
    assert len(list(tmp_path.glob("my demo/out/*.nc"))) == 3
    xr.testing.assert_identical(fields(tmp_path / "my demo" / ANALYSIS), expected)

    outcome = run("report", "--config", "my demo/configs/t2m.yaml", "--output", "r.html", **options)
    assert "oi-surface[report]" in outcome.stderr
    (tmp_path / "synop.bufr").write_bytes(b"BUFR\0\0\x10\x04....7777")
    outcome = run("obs", "synop.bufr", **options)
    assert (outcome.returncode, "oi-surface[eccodes]" in outcome.stderr) == (3, True)
    shutil.copy(ROOT / "configs/snow.yaml", tmp_path / "my demo/configs/t2m.yaml")
    assert run("demo", "my demo", **options).returncode == 5  # an edited config is not overwritten


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="there is no /dev/full")
def test_a_log_on_a_full_disk_costs_no_analysis_but_a_lost_result_is_an_error(tmp_path):
    (copy_sample(tmp_path) / "obs.csv").write_text("lat,lon,t2m\n60,25,270\n")
    with Path("/dev/full").open("w") as full:
        codes = [
            subprocess.run([*COMMAND, *arguments], stdout=full, stderr=full, cwd=tmp_path).returncode
            for arguments in (["--config", "configs/t2m.yaml"], ["obs", "obs.csv"])
        ]
    assert codes == [0, 5]
    assert (tmp_path / ANALYSIS).exists()
