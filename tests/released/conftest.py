import io
import logging
import os
import shutil
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import netCDF4
import pytest

from oi_surface.cli import main
from tests.released.suite import MADE_IN, RELEASED


@pytest.fixture
def suite(tmp_path, monkeypatch):
    """Work in a copy of the released files, which look as if the release had written them there."""
    folder = shutil.copytree(RELEASED, tmp_path.resolve() / "suite")
    for path in folder.glob("out/*.nc"):
        with netCDF4.Dataset(path, "a") as analysis:
            for name in ("config", "inputs"):
                analysis.setncattr(name, analysis.getncattr(name).replace(MADE_IN, str(folder)))
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def run():
    """Run `oi-analyse` in this process, check its exit code unless that is None, and afterwards undo what it set up."""

    def run_command(line, exit_code=0):
        stdout, stderr, code = io.StringIO(), io.StringIO(), 0
        arguments = ["oi-analyse", *line.split()]
        with patch.object(sys, "argv", arguments), redirect_stdout(stdout), redirect_stderr(stderr):
            try:
                main()
            except SystemExit as stop:
                code = stop.code or 0
        assert exit_code in (code, None), stderr.getvalue()
        return CompletedProcess(arguments, code, stdout.getvalue(), stderr.getvalue())

    logger = logging.getLogger("oi_surface")
    level, on_sigterm = logger.level, signal.getsignal(signal.SIGTERM)
    with patch.dict(os.environ), patch.multiple(logger, handlers=[], propagate=logger.propagate):
        yield run_command
    logger.setLevel(level)
    signal.signal(signal.SIGTERM, on_sigterm)
