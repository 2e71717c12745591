"""Batches, with real processes on loopback."""

import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

from oi_surface.config import load_config
from oi_surface.cycle.files import run_cycle
from tests.cases import TIME, background, stations
from tests.command import COMMAND, run

TIMES = pd.date_range(TIME, periods=48, freq="h")
CONFIG = """
variable: t2m
background: {path: ../fc.nc}
observations: [{path: ../obs.csv}]
output:
  analysis: "an/{time:%Y%m%d%H}.nc"
  feedback: "fb/{time:%Y%m%d%H}.csv"
"""


def batch(times=TIMES):
    span = ("--start", f"{times[0]:%Y%m%d%H}", "--end", f"{times[-1]:%Y%m%d%H}")
    return ["batch", "--config", "t2m.yaml", *span, "--step", "1h"]


def outputs(folder):
    analyses = {path.name: xr.load_dataset(path)["t2m"].values.tobytes() for path in folder.glob("an/*.nc")}
    return analyses, {path.name: path.read_text() for path in folder.glob("fb/*.csv")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def made(folder):
    return len(list(folder.glob("an/*.nc")))


def hearing_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the tests may run as a background job, which ignores it


@contextmanager
def started(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A long background and observation file, and the outputs of running their cycles one by one."""
    root, random = tmp_path_factory.mktemp("archive"), np.random.default_rng(0)
    grids = [
        background(time=time, t2m=270 + hour / 10 + np.linspace(0, 0.1, 51))
        for hour, time in enumerate(TIMES)
    ]
    xr.concat(grids, "time", data_vars=["t2m"]).to_netcdf(root / "fc.nc")
    place = random.uniform(58, 62, 60), random.uniform(20, 30, 60)
    reports = [stations(random.normal(273, 1, 60), *place, time=time) for time in TIMES]
    pd.concat(reports).to_csv(root / "obs.csv", index=False)
    (root / "serial").mkdir()
    (root / "serial/t2m.yaml").write_text(CONFIG)
    for cycle in TIMES:
        run_cycle(load_config(root / "serial/t2m.yaml", time=cycle.isoformat()))
    return root, outputs(root / "serial")


@pytest.fixture
def folder(archive, tmp_path):
    path = archive[0] / tmp_path.name
    path.mkdir()
    (path / "t2m.yaml").write_text(CONFIG)
    return path


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT], ids=lambda n: n.name)
def test_a_batch_killed_halfway_and_resumed_equals_the_serial_run(archive, folder, number):
    options = {"cwd": folder, "stderr": subprocess.PIPE, "preexec_fn": hearing_ctrl_c}
    with started([*COMMAND, *batch(), "--workers", "2"], **options) as process:
        wait_until(lambda: made(folder) >= 10)
        workers = psutil.Process(process.pid).children()
        process.send_signal(number)
        errors = process.communicate(timeout=60)[1]
        assert b"Traceback" not in errors
        assert number == signal.SIGKILL or b"Warning" not in errors
        assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)

    def gone(worker):
        with suppress(psutil.NoSuchProcess):
            return worker.status() == psutil.STATUS_ZOMBIE
        return True

    wait_until(lambda: all(map(gone, workers)))
    finished = {path: path.stat().st_mtime_ns for path in folder.glob("an/*.nc")}
    assert len(finished) < len(TIMES)
    if number != signal.SIGKILL:
        assert not list(folder.glob("*/.oi-*"))
        assert outputs(folder)[0].items() <= archive[1][0].items()
        return

    outcome = run(*batch(), cwd=folder)
    assert outcome.returncode == 0, outcome.stderr
    assert f"{len(finished)} already done" in outcome.stdout
    assert "warning" not in outcome.stderr
    assert all(path.stat().st_mtime_ns == written for path, written in finished.items())
    assert outputs(folder) == archive[1]


def test_a_local_worker_that_is_killed_is_replaced(archive, folder):
    with started([*COMMAND, *batch(), "--workers", "2"], cwd=folder) as process:
        wait_until(lambda: made(folder) >= 5)
        max(psutil.Process(process.pid).children(), key=lambda child: child.memory_info().rss).kill()
        assert process.wait(120) == 0
    assert outputs(folder) == archive[1]


DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_scheduler(folder):
    """Gives the process, its address and the command for a worker."""
    card = folder / "scheduler.json"
    with started(
        [*DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", card], cwd=folder
    ) as process:
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        options = ["--nthreads", "2", "--no-nanny", "--local-directory", folder]
        yield process, address, [*DASK, "worker", address, *LOOPBACK, *options]


def test_a_dask_cluster_that_loses_a_worker_equals_the_serial_run(archive, folder):
    with dask_scheduler(folder) as (_, address, worker), ExitStack() as stack:
        doomed = stack.enter_context(started(worker))
        process = stack.enter_context(started([*COMMAND, *batch(), "--scheduler", address], cwd=folder))
        wait_until(lambda: made(folder) >= 10)
        stack.enter_context(started(worker))
        doomed.kill()
        assert made(folder) < len(TIMES)
        assert process.wait(180) == 0

    assert outputs(folder) == archive[1]


def test_a_batch_whose_last_worker_dies_says_so_and_gives_up(folder):
    with dask_scheduler(folder) as (_, address, worker), started(worker) as doomed:
        with distributed.Client(address) as client:
            client.wait_for_workers(1)
        command = [*COMMAND, *batch(), "--scheduler", address, "--wait", "PT1S", "--quiet"]
        with started(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
            wait_until(lambda: made(folder))
            doomed.kill()
            message = process.communicate(timeout=60)[1]
    assert process.returncode == 2
    assert "has lost its last worker; waiting up to 1s" in message
    assert "no Dask worker for 1s" in message


def test_a_batch_whose_scheduler_stops_ends_and_names_it(folder):
    with (
        dask_scheduler(folder) as (scheduler, address, _),
        started(
            [*COMMAND, *batch(), "--scheduler", address], cwd=folder, stderr=subprocess.PIPE, text=True
        ) as process,
    ):
        assert "no workers yet" in process.stderr.readline()
        scheduler.terminate()
        message = process.communicate(timeout=60)[1]
    assert (process.returncode, "memory" in message, "Traceback" in message) == (2, False, False), message
    assert f"{address}: the Dask scheduler has stopped" in message


def test_a_store_that_workers_share_survives_a_kill_and_equals_the_serial_run(archive, folder):
    def finished():
        maps = xr.open_zarr(folder / "t2m.zarr", chunks=None)["t2m"].load().dropna("time", how="all")
        return {f"{time:%Y%m%d%H}.nc": maps.sel(time=time).values.tobytes() for time in maps.indexes["time"]}

    store = ["--set", "output.analysis=t2m.zarr", "--workers", "2"]
    with started([*COMMAND, *batch(TIMES[8:]), *store], cwd=folder, start_new_session=True) as process:
        wait_until(lambda: len(list(folder.glob("t2m.zarr/t2m/c*"))) >= 5)
        os.killpg(process.pid, signal.SIGKILL)
    assert 5 <= len(before := finished()) < len(TIMES) - 8
    assert before.items() <= archive[1][0].items()

    outcome = run(*batch(), *store, cwd=folder)  # which starts earlier than the store does
    assert (outcome.returncode, "warning" in outcome.stderr) == (0, False), outcome.stderr
    assert f"{len(before)} already done" in outcome.stdout
    assert list(finished().items()) == sorted(archive[1][0].items())


def test_streams_on_processes_equal_cycles_run_one_by_one_from_the_spin_up(folder):
    memory = ["memory.path=memory/{time:%Y%m%d%H}.csv"]
    run(
        *batch(TIMES[:8]),
        "--set",
        *memory,
        "--streams",
        2,
        "--spin-up",
        "2h",
        "--workers",
        2,
        cwd=folder,
        check=True,
    )
    found = {path.name: path.read_text() for path in folder.glob("memory/*")}
    shutil.rmtree(folder / "memory")
    for cycle in TIMES[2:8]:
        run_cycle(load_config(folder / "t2m.yaml", memory, time=cycle.isoformat()))
    for name in TIMES[4:8].strftime("%Y%m%d%H.csv"):
        assert found[name] == (folder / "memory" / name).read_text()


@pytest.mark.parametrize("analysis", ["an/{time:%H}.nc", "t2m.zarr"])
def test_a_batch_that_cannot_write_says_why(folder, analysis):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40, 40))

    outcome = run(
        *batch(TIMES[:1]), "--set", f"output.analysis='{analysis}'", cwd=folder, preexec_fn=limit_files
    )
    assert outcome.returncode == 5, outcome.stderr
    assert "File too large" in outcome.stderr
    assert not [path for path in folder.rglob("*") if path.is_file() and 0 < path.stat().st_size <= 40]


def test_a_failed_cycle_is_reported_and_the_rest_go_on(folder):
    outcome = run(
        *batch(pd.date_range(TIMES[0] - pd.Timedelta(hours=1), TIMES[2], freq="h")), "--quiet", cwd=folder
    )
    assert (outcome.returncode, outcome.stdout, made(folder)) == (3, "", 3)
    assert outcome.stderr.startswith("error: 2026-01-15T05:00:00Z")

    changed = [*batch(TIMES[:3]), "--set", "correlation.length_km=20"]
    assert "3 finished cycles" in (message := run(*changed, cwd=folder).stderr)
    assert "correlation.length_km" in message
    assert "3 made" in run(*changed, "--overwrite", cwd=folder).stdout


def test_cycles_that_would_share_an_output_are_refused(folder):
    outcome = run(*batch(), "--set", "output.summary=s_{time:%Y%m%d}.json", cwd=folder)
    assert outcome.returncode == 2
    assert "output.summary" in outcome.stderr


def test_a_terminal_gets_a_progress_bar(folder):
    screen, terminal = pty.openpty()
    subprocess.run(["stty", "cols", "80", "rows", "24"], stdin=terminal, check=True)
    subprocess.run([*COMMAND, *batch(TIMES[:2])], cwd=folder, stdout=terminal, stderr=terminal, check=True)
    shown = os.read(screen, 10_000).decode(errors="replace")
    assert "100%|" in shown
    assert "[1/2]" not in shown


def test_with_a_lag_each_cycle_starts_from_the_one_before(tmp_path):
    first = background(t2m=None, snow_depth=0.2, time=TIMES[0] - pd.Timedelta(hours=1))
    first[["altitude", "land_fraction"]].drop_vars("time").to_netcdf(tmp_path / "static.nc")
    first[["snow_depth"]].to_netcdf(tmp_path / "05.nc")
    (tmp_path / "obs.csv").write_text("lat,lon,snow_depth_m\n60,25,0.28\n")
    (tmp_path / "t2m.yaml").write_text("""
        variable: snow_depth
        background: {path: "{time-1h:%H}.nc", lag: 1h, static_path: static.nc}
        observations: [{path: obs.csv}]
        errors: {background: 0.04, observation: 0.04}
        output: {analysis: "{time:%H}.nc"}
    """)
    run(*batch(TIMES[:3]), "--workers", 2, cwd=tmp_path, check=True)
    depths = [xr.load_dataset(tmp_path / f"0{hour}.nc")["snow_depth"][0, 20, 25] for hour in (6, 7, 8)]
    assert depths == pytest.approx([0.24, 0.26, 0.27])  # each halves what is left

    (tmp_path / "07.nc").unlink()
    assert "from 2026-01-15T08:00:00Z on started from" in run(*batch(TIMES[:3]), cwd=tmp_path).stderr

    (tmp_path / "05.nc").unlink()  # so 06 fails, and its old file must not serve 07
    made = (tmp_path / "07.nc").stat().st_mtime_ns
    outcome = run(*batch(TIMES[:3]), "--overwrite", cwd=tmp_path)
    assert (outcome.returncode, outcome.stderr.count("follows from 2026-01-15T06")) == (3, 2)
    assert (tmp_path / "07.nc").stat().st_mtime_ns == made
