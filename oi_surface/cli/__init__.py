"""The `oi-analyse` command: one thin module a subcommand.

These modules import NumPy, xarray and numba only inside their commands, so that `--help` and a config error
answer at once.
"""

from oi_surface.cli.main import main, program

__all__ = ["main", "program"]
