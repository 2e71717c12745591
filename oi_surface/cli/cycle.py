"""The main job: one cycle for each config, and a few lines on how it went."""

import gc
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from oi_surface.cli.console import logger, say
from oi_surface.errors import OIError
from oi_surface.units import EVERYDAY
from oi_surface.variables import VARIABLES


def run_configs(paths: Sequence[Path], threads: int | None = None, **changes: Any) -> int:
    """Run each config, going on after a failure. Return the exit code of the first one that failed."""
    exit_code = 0
    made: list[Path] = []
    for path in paths:
        try:
            summary = _run(path, paths, made, threads, changes)
            made += map(Path, summary["outputs"])
            say(describe(summary))
        except OIError as error:
            logger.error("%s", error if len(paths) == 1 or str(path) in str(error) else f"{path}: {error}")
            exit_code = exit_code or error.exit_code
        except Exception:  # a bug of ours, which must not cost the other variables their analysis
            import traceback

            traceback.print_exc()
            exit_code = exit_code or 1
    return exit_code


def _run(
    path: Path, configs: Sequence[Path], made: Sequence[Path], threads: int | None, changes: dict[str, Any]
) -> dict[str, Any]:
    from oi_surface.config import load_config

    config = load_config(path, **changes)

    gc.disable()  # searching the imports' million objects for garbage would take a fifth of the run
    from oi_surface.cycle import run_cycle
    from oi_surface.solver.threads import using_threads

    gc.freeze()
    gc.enable()
    with using_threads(threads):
        summary = run_cycle(config, protected=configs, just_made=made)
    logger.debug(
        "seconds: %s", ", ".join(f"{stage} {time:.2f}" for stage, time in summary["seconds"].items())
    )
    return summary


def describe(summary: dict[str, Any]) -> str:
    label, unit = EVERYDAY[VARIABLES[summary["variable"]].quantity]
    label = "K" if unit.offset else label  # an RMSE is a difference
    rejected = ", ".join(f"{count} {reason}" for reason, count in summary["rejected"].items())
    among = {
        "reprieved": "reprieved",
        "pseudo_observations": "from snow cover",
        "super_observations": "merged",
    }
    notes = ", ".join(f"{summary[key]} {words}" for key, words in among.items() if summary[key])
    fits = ", ".join(
        f"{name.replace('_', '-')} {summary[f'{name}_rmse'] / unit.scale:.2f} {label}"
        for name in ("background", "analysis", "leave_one_out")
        if summary[f"{name}_rmse"] is not None
    )
    lines = [
        f"{summary['variable']} at {summary['time']}",
        f"  read {summary['read']}, used {summary['used']}{f' ({notes})' if notes else ''}, "
        f"rejected {summary['read'] - summary['used']}{f' ({rejected})' if rejected else ''}",
        f"  RMSE at the stations: {fits}" if fits else "",
        "" if summary["used"] else "  the analysis is the background",
        f"  wrote {', '.join(map(_short, summary['outputs']))}",
    ]
    return "\n".join(filter(None, lines))


def _short(name: str) -> str:
    try:
        return str(Path(name).relative_to(Path.cwd()))
    except (ValueError, OSError):
        return name
