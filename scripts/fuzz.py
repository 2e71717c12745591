"""Feed damaged files to the parsers. Only a result or a clear refusal (an OIError) may come out.

    python scripts/fuzz.py --minutes 60
    python scripts/fuzz.py --minutes 2 metar vobs
    python scripts/fuzz.py --replay fuzz-findings/metar-*.input

Anything else is a finding: another exception, a Python warning, a crash, or too much time or memory for one
input. The run goes on, and saves the first input of each distinct finding. It follows coverage if atheris is
installed, and otherwise damages the seeds at random. It needs Linux or macOS for its limits.
"""

import argparse
import hashlib
import importlib.util
import logging
import random
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import nullcontext, suppress
from datetime import datetime
from importlib import import_module
from pathlib import Path

MOST_BYTES = 4096
MOST_SECONDS = 5  # of processor time for one input
MOST_MEMORY = 3 * 1024**3  # of address space, of which the libraries take about a third
INPUT_NAME = "input2026011506"  # vobs takes its time from the name

SEEDS = {
    "synop": [
        "\x01\r\r\n123\r\r\nSMFI01 EFKL 150600 CCA\r\r\nAAXX 15061\r\r\n02974 42960 82799 00105 11052 21071 "
        "39999 90520\r\r\n333 10020 31/// 41012 55300 20000 555 10001=\r\r\n02975 NIL=\r\r\n\x03",
        "202601150600 BBXX OJAB 15061 99601 70250 41/98 80000 11052 29085 22200 00045=\n",
        "ZCZC 1\nAAXX 31231\n02974 42960 80000 11052\n02978 42960 80000 1//// 21020\n333 41997\nNNNN\n",
        "02974,2026,01,15,06,00,AAXX 15061 02974 42960 80000 11052==\n",
    ],
    "metar": [
        "SAFI31 EFKL 150550 CCA\nMETAR\nEFHK 150550Z 27010KT 9999 M05/M07\n  Q1013 W04/S3 NOSIG=\nEFOU NIL=\n",
        "2026/01/15 05:51\nKORD 150551Z COR 27010G18KT 1/2SM M05/ A2992 RMK AO2 4/012 T10521071\n",
        "202601150550 SPECI COR EFHK 312350Z AUTO VRB01KT 05///=\nTAF EFHK 150530Z 1506/1606 00000KT=\n",
    ],
    "vobs": [
        " 2 1 4\n 3\n RH 0\n DSN 0\n TT 0\n0002974 60.3 24.9 51.0 85.0E+00 0.12 268.2\n"
        "01001 70.9 -8.7 -99 -99 ***** -99.0\n 1\n 1\n PP 0\n 02963 60.8 23.5 104.0\n 850.\n",
        " 1 0 1\n 8\n 2974 60.3 24.9 51 8 270 5.0 268.2 85.0 1013.0 0.0 2.4E-03 10000 266.1\n",
    ],
    "table": [
        "station,time,lat,lon,elevation,t2m,rh2m,snow_depth_cm\n02974,2026-01-15T06:00Z,60.3,24.9,51,-5.2,80,3\n"
        "02978,2026-01-15T08:00+02:00,60°19'37\"N,25E,NA,1.5,,T\n",
        'id;Year;m;d;Time;Time zone;variable;value;unit;level\n"a";2026;1;15;06:00;UTC;t2m;1,5;degC;2\n',
        "# A title\nid  date  hour  lat  lon  t2m\n-  -  -  deg  deg  K\n1  20260115  6  60N  25E  270\n",
        "name\tdate\ttime_cet\tAir temperature [°F]\tdew_point\terror\nOulu\t1/15/2026\t6:00 AM\t23\t-7\t1\n",
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor\n320;1999011507;3;-5.2;85.0;eor\n",
        "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\nXX000000001,20260115,SNWD,130,,,E,0600\n",
        "# STN,YYYYMMDD,   HH,    T,   TD,    U\n  260,20260115,    6,   35,   20,   90\n",
        "2026 01 15 06   -52   -71 10130   270    51     8 -9999 -9999\n",
    ],
    "json": [
        '{"0": {"obstime": "2026011506", "lon": 25, "lat": 60, "stid": "1", "elev": NaN, "value": 270, '
        '"flag": 0, "varname": "air_temperature_2m"}}'
    ],
    "config": [
        "variable: t2m\ntime: 2026-01-15T06:00Z\nbackground: forecast_{time-6h:%Y%m%d%H}.nc\nobservations:\n"
        "  - path: obs.csv\n    position: [60, 25, 3]\n    columns: {value: TL}\n    timezone: Europe/Oslo\n"
        "    encoding: cp1251\n    missing: [-1, x]\noutput: {analysis: out/t2m.nc, feedback: out/t2m.csv}\n",
        "variable: snow_depth\nbackground: {path: a.nc, field: sd}\nobservations: &a [obs.csv]\n"
        "errors: {background: 0.03, observation: 4e-2}\ncorrelation: {model: soar, length_km: 55}\n"
        "qc: {gross: [0, 10], oi: [16, 25, 36]}\nselection: {window_minutes: 180, blacklist: ['02974']}\n"
        "lapse_rate: 0\noutput: {analysis: a.nc}\n",
        "variable: {name: rain, units: mm, bounds: [0, null]}\nadaptive: true\nbackground: a.nc\n"
        "observations: obs.csv\ncorrelation: {length_km: 50}\noutput: {analysis: a.zarr, precision: 0.01}\n",
    ],
}
ODD_PIECES = [
    *"=/,;:\"'#-+. \n\t\0\x01{}[]*&!|%²٣ß\ufeff",
    *(
        "0",
        "-0",
        "99",
        "0000",
        "9999",
        "1e999",
        "1e-999",
        "nan",
        "inf",
        "9" * 30,
        "null",
        "!!binary ",
        "<<: ",
    ),
]


class TooSlow(BaseException):
    """One input took too long. It is no Exception, so that no parser can catch it."""


def mutate(data: bytes, target: str, rng: random.Random) -> bytes:
    """Damage a text in a few places: cut, repeat, change a digit, or put in a piece of a seed."""
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(data))
        end = start + rng.choice((0, 1, 1, 2, 6, 40))
        seed = rng.choice(SEEDS[target]).encode()
        pieces = (
            b"",
            data[start:end] * rng.choice((2, 2, 3, 200)),
            str(rng.randrange(10)).encode() * min(end - start, 6),
            rng.choice(ODD_PIECES).encode(),
            rng.choice(seed.split()),
            rng.choice(seed.splitlines(keepends=True)),
            rng.randbytes(1),
        )
        data = data[:start] + rng.choice(pieces) + data[end:]
    return data[:MOST_BYTES]


def parse(target: str, path: Path) -> None:
    """Read a file as the commands do. What is asked for varies with the file's size."""
    from oi_surface.config import load_config
    from oi_surface.config.schema import SourceConfig
    from oi_surface.io.stations.reading import read_reports, read_source
    from oi_surface.variables import VARIABLES

    if target == "config":
        load_config(path)
        return
    size = path.stat().st_size
    named = None if size % 2 else {"table": "csv"}.get(target, target)
    source = SourceConfig(path=path, format=named, position=(60, 25))
    if variable := (None, "t2m", "t2m", "rh2m", "snow_depth")[size % 5]:
        read_source(source, VARIABLES[variable], datetime(2026, 1, 15, 6))
    else:
        read_reports([path], source, None, None)


def check(target: str, data: bytes, folder: Path) -> None:
    """Parse one input, and raise whatever should not come out."""
    from oi_surface.errors import OIError

    path = folder / INPUT_NAME
    path.write_bytes(data)
    with suppress(OIError), warnings.catch_warnings(action="error"):
        parse(target, path)


def save(findings: Path, target: str, data: bytes, kind: str, details: str) -> None:
    """Keep the first input that shows this kind of fault."""
    path = findings / f"{target}-{hashlib.sha256(kind.encode()).hexdigest()[:8]}.input"
    if not path.exists():
        path.write_bytes(data)
        path.with_suffix(".txt").write_text(f"{kind}\n\n{details}", errors="backslashreplace")


def work(target: str, seconds: float, seed: int, folder: Path, findings: Path) -> None:
    """Fuzz one target in this process, within the limits."""
    import resource

    atheris = import_module("atheris") if importlib.util.find_spec("atheris") else None
    with atheris.instrument_imports(include=["oi_surface"]) if atheris else nullcontext():
        import_module("oi_surface.io.stations.reading")
    logging.getLogger().addHandler(logging.NullHandler())
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY, MOST_MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    def too_slow(*_: object) -> None:
        raise TooSlow

    def attempt(data: bytes) -> None:
        with (folder / "count").open("ab") as tally:
            tally.write(b".")
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            check(target, data, folder)
        except (Exception, TooSlow) as error:
            frames = traceback.extract_tb(error.__traceback__)
            last = ([frame for frame in frames if "oi_surface" in frame.filename] or frames)[-1]
            kind = f"{type(error).__name__} in {Path(last.filename).name}, {last.name}"
            save(findings, target, data, kind, traceback.format_exc())
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)

    def damage(data: bytes, most: int, number: int) -> bytes:
        if atheris and number % 2:
            return bytes(atheris.Mutate(data, most))
        return mutate(data, target, random.Random(number))[:most]

    signal.signal(signal.SIGPROF, too_slow)
    if atheris:
        options = {
            "max_total_time": max(1, round(seconds)),
            "max_len": MOST_BYTES,
            "seed": seed,
            "len_control": 0,
        }
        options |= {"timeout": 20 * MOST_SECONDS, "artifact_prefix": f"{folder}/"}
        flags = [f"-{key}={value}" for key, value in options.items()]
        atheris.Setup([sys.argv[0], str(folder / "corpus"), *flags], attempt, custom_mutator=damage)
        atheris.Fuzz()
    rng, end = random.Random(seed), time.monotonic() + seconds
    while time.monotonic() < end:
        attempt(mutate(rng.choice(SEEDS[target]).encode(), target, rng))


def supervise(target: str, seconds: float, seed: int, findings: Path) -> int:
    """Run a worker, and start another if an input kills it. Returns the number of inputs tried."""
    end = time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "corpus").mkdir()
        for number, text in enumerate(SEEDS[target]):
            (folder / "corpus" / str(number)).write_bytes(text.encode())
        while (left := end - time.monotonic()) > 0:
            options = [
                f"--minutes={left / 60}",
                f"--seed={seed}",
                f"--findings={findings}",
                f"--worker={folder}",
            ]
            done = subprocess.run(
                [sys.executable, __file__, target, *options], capture_output=True, check=False
            )
            if done.returncode == 0:
                break
            errors = done.stderr.decode(errors="replace")[-4000:]
            if not (last := folder / INPUT_NAME).exists():
                sys.exit(f"The worker did not start:\n{errors}")
            save(findings, target, last.read_bytes(), f"crash with exit code {done.returncode}", errors)
            seed += 1
        return (folder / "count").stat().st_size


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", help=f"some of {', '.join(SEEDS)}; by default all")
    parser.add_argument("--minutes", type=float, default=10, help="the time to share between the targets")
    parser.add_argument("--seed", type=int, default=random.randrange(1, 2**30), help="for the random numbers")
    parser.add_argument("--findings", type=Path, default=Path("fuzz-findings"), help="where to save them")
    parser.add_argument("--replay", type=Path, nargs="+", help="parse these saved inputs again, and stop")
    parser.add_argument("--worker", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    targets = options.targets or list(SEEDS)
    if unknown := set(targets) - set(SEEDS):
        parser.error(f"unknown target {unknown.pop()}; choose from {', '.join(SEEDS)}")
    if options.minutes <= 0:
        parser.error("--minutes must be above 0")
    seconds = 60 * options.minutes / len(targets)
    if options.worker:
        work(targets[0], seconds, options.seed, options.worker, options.findings)
        return 0
    if options.replay:
        with tempfile.TemporaryDirectory() as folder:
            for path in options.replay:
                check(path.name.partition("-")[0], path.read_bytes(), Path(folder))
        return 0
    options.findings.mkdir(parents=True, exist_ok=True)
    for target in targets:
        print(f"{target}: {supervise(target, seconds, options.seed, options.findings)} inputs", flush=True)
    found = sorted(path for target in targets for path in options.findings.glob(f"{target}-*.input"))
    for path in found:
        print(f"{path}: {path.with_suffix('.txt').read_text().splitlines()[0]}")
    print(f"Distinct findings: {len(found)} (seed {options.seed})")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
