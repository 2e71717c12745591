"""After `oi-analyse compile`, no config compiles anything."""

import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import pytest
from click.testing import CliRunner

import oi_surface
from oi_surface import solver
from oi_surface.cli.compile import command
from oi_surface.errors import OutputError
from oi_surface.solver import compiled, warm_up
from tests.cases import analyse, background
from tests.command import ROOT
from tests.released.suite import FORMAT_2, RELEASED, TIME
from tests.solver.test_exactness import LAT, LON, network, solved


def signatures():
    return {(kernel.__name__, types) for kernel in compiled.KERNELS for types in kernel.signatures}


def compile_and_analyse(folder):
    """This needs a process of its own, in which no other test has called a kernel."""
    command([], standalone_mode=False)
    ready = signatures()
    for module in iter_modules(solver.__path__):
        import_module(f"{solver.__name__}.{module.name}")
    assert {name for name, _ in ready} == {kernel.__name__ for kernel in compiled.KERNELS}

    for name in (
        "t2m",
        "rh2m",
        "snow",
        "sst",
        "point",
        "ensemble",
        "thinned",
        "correlated",
        "adaptive",
        "sites",
    ):
        oi_surface.run(Path(folder, f"{name}.yaml"), TIME)
    reports = network(1600, "cities")
    solved(reports, "exponential", 300, sigma_o=0.01)
    direction = {"anisotropy": {"ratio": 3, "direction": 60}}
    oi_surface.analyse(None, reports[:80], {"variable": "t2m", "correlation": direction})
    analyse(background(LAT, LON).stack(point=[...]).reset_index("point"), reports[:80])
    assert signatures() == ready, signatures() - ready


def test_the_command_builds_every_kernel_that_a_config_needs(tmp_path):
    for release in (RELEASED, FORMAT_2):
        shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    code = f"from {__spec__.name} import compile_and_analyse as run; run({str(tmp_path)!r})"
    outcome = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr


@pytest.fixture
def one_kernel(monkeypatch, tmp_path):
    """The command builds one small kernel, and `one_kernel()` gives it as a new process would see it."""

    def new():
        return compiled.kernel(lambda x: x + 3)

    monkeypatch.setattr(compiled, "KERNELS", [])
    monkeypatch.setattr(compiled, "INSTALLED", tmp_path / "installed")
    monkeypatch.setattr(warm_up, "call_every_kernel", lambda: new()(1))
    return new


def test_code_for_all_users_serves_one_who_has_no_cache(one_kernel, monkeypatch, tmp_path):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert CliRunner().invoke(command, ["--all-users"]).exit_code == 0
    monkeypatch.setattr(compiled, "cache_folder", lambda: None)
    kernel = one_kernel()
    assert kernel(1) == 4
    assert [path.parent for path in kernel._cache.files] == [tmp_path / "installed"]


def test_code_that_cannot_be_kept_is_an_error(one_kernel, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folder", lambda: None)
    with pytest.raises(OutputError, match="NUMBA_CACHE_DIR"):
        command([], standalone_mode=False)


def test_a_kernel_depends_on_the_modules_that_it_draws_on_and_on_no_other(monkeypatch, tmp_path):
    shutil.copytree(solver.__path__[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "compiled.py"))
    before = {name: compiled._versions.__wrapped__(name) for name in ("spreading", "tree")}
    with (tmp_path / "models.py").open("a") as file:
        file.write("\n")
    assert compiled._versions.__wrapped__("spreading") != before["spreading"]
    assert compiled._versions.__wrapped__("tree") == before["tree"]
