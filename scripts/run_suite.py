"""Run the ecFlow suite in suite/ on a real server, through two days in which several things go wrong.

    python scripts/run_suite.py FOLDER

`ecflow_server`, `ecflow_client` and `oi-analyse` must be on the PATH, and FOLDER must be new. The inputs are made
from the synthetic sample, and each is delivered when the suite has come to the state that is to be tried.

An ecFlow server listens on every interface and runs commands for anyone. So this script, which needs Linux, moves
into a network namespace of its own, where there is only loopback.
"""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

ROOT = Path(__file__).resolve().parents[1]
STEP = pd.Timedelta(hours=6)
CYCLES = pd.date_range("2026-01-15", periods=8, freq=STEP)
VARIABLES = ("t2m", "rh2m", "snow")
NO_FORECAST_YET, LATE_FORECAST, NORTH_SILENT, ALL_SILENT = CYCLES[[0, 2, 5, 6]]
NOISE = {"t2m": 0.3, "rh2m": 0.02}


def client(*arguments):
    return subprocess.run(["ecflow_client", *arguments], capture_output=True, text=True).stdout.strip()


def label(path):
    return client("--query", "label", f"/surface{path}")


def wait_for(what, condition):
    deadline = time.monotonic() + 600
    while not condition():
        if client("--query", "state", "/surface") == "aborted" or time.monotonic() > deadline:
            sys.exit(f"The suite never came to this: {what}.\n{client('--get_state')}")
        time.sleep(1)


def deliver(path, write):
    write(scratch := path.with_suffix(".part"))
    scratch.rename(path)


def deliver_forecast(work, cycle):
    """The run that starts six hours before this cycle. It also reaches the next one."""
    fields = xr.load_dataset(ROOT / "sample_data/background.nc").isel(time=[0, 0])
    deliver(
        work / f"in/forecast_{cycle - STEP:%Y%m%d%H}.nc",
        fields.assign_coords(time=[cycle, cycle + STEP]).to_netcdf,
    )


def deliver_stations(work, cycle):
    table = pd.read_csv(ROOT / "sample_data/observations.csv").assign(time=f"{cycle:%Y-%m-%dT%H:%MZ}")
    random = np.random.default_rng(cycle.day_of_year * 24 + cycle.hour)
    for name, size in NOISE.items():
        table[name] = (table[name] + random.normal(0, size, len(table))).round(2)
    table = table[table["lat"] < 62] if cycle == NORTH_SILENT else table
    deliver(work / f"in/stations_{cycle:%Y%m%d%H}.csv", lambda path: table.to_csv(path, index=False))


def play(work):
    """Deliver the inputs cycle by cycle, and return each cycle's labels."""
    shown = {}
    for cycle in CYCLES:
        stamp = f"{cycle:%Y%m%dT%H%M%S}"
        if cycle == NO_FORECAST_YET:
            wait_for("a look at the inputs", lambda: "inputs" in label("/cycle/inputs:state"))
            deliver_stations(work, cycle)
            wait_for("another try", lambda: label("/cycle/t2m/analyse:state").startswith("try"))
            print("  ", label("/cycle/t2m/analyse:state"))
        elif cycle == LATE_FORECAST + STEP:
            deliver_forecast(work, LATE_FORECAST)
        if cycle != LATE_FORECAST:
            deliver_forecast(work, cycle)
        if cycle not in (NO_FORECAST_YET, ALL_SILENT):
            deliver_stations(work, cycle)
        wait_for(
            f"the verdicts of {stamp}", lambda stamp=stamp: all(stamp in label(f":{n}") for n in VARIABLES)
        )
        shown[cycle] = {name: label(f":{name}").removeprefix(f"{stamp} ") for name in VARIABLES}
        print(stamp, shown[cycle], flush=True)
    wait_for("its end", lambda: client("--query", "state", "/surface") == "complete")
    return shown


def faults(work, shown):
    for cycle, labels in shown.items():
        for name, text in labels.items():
            expected = {LATE_FORECAST: "doubtful (Background", NORTH_SILENT: "unsound", ALL_SILENT: "unsound"}
            if not text.startswith(expected.get(cycle, "sound")):
                yield f"{name} at {cycle} has the label {text!r}"
    for name in VARIABLES:
        verdict = json.loads((work / f"out/{name}_{LATE_FORECAST:%Y%m%d%H}.json").read_text())["verdict"]
        if verdict["level"] != "sound":
            yield f"{name} was not made again when its forecast came"
        if f" {CYCLES[-1].timestamp()}\n" not in (work / f"metrics/{name}.prom").read_text():
            yield f"the metrics of {name} are not those of the last cycle"


def main(work):
    work.mkdir(parents=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))  # so that the server is stopped too
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    os.environ.update(ECF_HOST="127.0.0.1", ECF_PORT="3141", ECF_HOME=str(work), OMP_NUM_THREADS="1")
    with (
        (work / "server.log").open("w") as log,
        subprocess.Popen(["ecflow_server", "--ecfinterval=1"], stdout=log, start_new_session=True) as server,
    ):
        try:
            wait_for("a server that answers", lambda: "succeeded" in client("--ping"))
            times = [f"{cycle:%Y%m%d%H}" for cycle in CYCLES[[0, -1]]]
            quick = ["PAUSE_SECONDS=2", "LEAST_WAIT_SECONDS=12"]
            subprocess.run([ROOT / "suite/start.sh", work, *times, *quick], check=True)
            found = list(faults(work, play(work)))
        finally:
            os.killpg(server.pid, signal.SIGKILL)  # with its jobs; SIGTERM only makes it save its state
    sys.exit("\n".join(found) or print("The suite did all that it should."))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    if sys.argv[2:] != ["--inside"]:
        os.execvp("unshare", ["unshare", "--map-root-user", "--net", sys.executable, *sys.argv, "--inside"])
    main(Path(sys.argv[1]).resolve())
