"""`oi-analyse compile`."""

from compileall import compile_dir
from functools import partial
from pathlib import Path

import click

from oi_surface.cli import console
from oi_surface.errors import OutputError
from oi_surface.io.files.atomic import write_whole


@click.command(short_help="Compile the solver now, so that the first cycle is as quick as the next.")
@click.option(
    "--all-users",
    is_flag=True,
    help="Also keep the code in the installed package, as for a shared installation or a read-only image.",
)
@console.quiet_option
def command(all_users: bool) -> None:
    """Compile every part of the solver that any config can need, and keep it in the user's cache.

    The code fits this kind of processor. So in a cluster, run the command once on each kind of node.

    \b
    Example:
      oi-analyse compile --all-users
    """
    from oi_surface.solver import compiled
    from oi_surface.solver.warm_up import call_every_kernel

    call_every_kernel()
    compile_dir(Path(__file__).parents[1], quiet=2)  # Python's own bytecode, if the folder is writable
    if not (files := compiled.stored_files()):
        raise OutputError(
            "the compiled code cannot be kept; set NUMBA_CACHE_DIR to a writable folder that has room"
        )
    if all_users:
        copies = {compiled.INSTALLED / path.name: path.read_bytes() for path in files}
        write_whole({path: partial(Path.write_bytes, data=code) for path, code in copies.items()})
    console.say(f"{len(files)} kernels are ready in {compiled.INSTALLED if all_users else files[0].parent}")
