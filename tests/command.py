"""Running `oi-analyse` as a user does."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-c", "from oi_surface.cli import program; program()"]  # as the installed script


def run(*arguments, **options):
    """Run the command in a process of its own, and return its exit code and output."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=240, **options)


def copy_sample(folder):
    """Put the sample and its configs in a folder, where they write to `out`."""
    for name in ("configs", "sample_data"):
        shutil.copytree(ROOT / name, folder / name)
    return folder
