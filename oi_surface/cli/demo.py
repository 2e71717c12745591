"""`oi-analyse demo`."""

import sys
from functools import partial
from pathlib import Path

import click

from oi_surface.cli import console
from oi_surface.cli.cycle import run_configs
from oi_surface.errors import OutputError
from oi_surface.io.files.atomic import write_whole

_PACKAGE = Path(__file__).parents[1]
_CONFIGS = ("t2m.yaml", "rh2m.yaml", "snow.yaml")


@click.command(short_help="Write the sample and its configs, and analyse them.")
@click.argument("folder", metavar="DIR", type=console.PATH)
@console.threads_option
@console.quiet_option
def command(folder: Path, threads: int | None) -> None:
    """Write the synthetic sample and its configs into DIR, and analyse them into DIR/out.

    \b
    Example:
      oi-analyse demo my-demo
    """
    home = _PACKAGE / "demo" if (_PACKAGE / "demo").is_dir() else _PACKAGE.parent  # installed, or a checkout
    originals = [*(home / "configs").glob("*.yaml"), *(home / "sample_data").glob("*.*")]
    copies = {folder / path.relative_to(home): path.read_bytes() for path in originals}
    for path, content in copies.items():
        if path.is_file() and path.read_bytes() != content:
            raise OutputError(f"{path} is there already and differs from the demo's; choose another folder")
    write_whole({path: partial(Path.write_bytes, data=content) for path, content in copies.items()})
    console.say(f"wrote the sample to {folder / 'sample_data'} and its configs to {folder / 'configs'}")
    sys.exit(run_configs([folder / "configs" / name for name in _CONFIGS], threads))
