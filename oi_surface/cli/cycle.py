"""The main job: one cycle for each config, and a few lines on how it went."""

import gc
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oi_surface.cli.console import logger, say, showing_progress, verdict_exit_code
from oi_surface.errors import OIError
from oi_surface.stopwatch import Stopwatch
from oi_surface.text import counted, rounded

if TYPE_CHECKING:
    from oi_surface.config import Config
    from oi_surface.variables import Variable

_STAGES = {
    "read": "reading",
    "departures": "comparing the observations with the background",
    "checks": "checking the observations",
    "solve": "solving",
    "spread": "making the fields",
}
_SHOWN = (
    *("background", "scale", "observation", "growth", "growth_offset"),
    *("model", "length_km", "vertical_m", "front"),
)


def run_configs(
    paths: Sequence[Path],
    threads: int | None = None,
    trial: Path | None = None,
    fail_on: str | None = None,
    **changes: Any,
) -> int:
    """Run each config, going on after a failure. Return the exit code of the first one that failed."""
    failures: dict[int, int] = {}

    @contextmanager
    def going_on(number: int) -> Iterator[None]:
        try:
            yield
        except OIError as error:
            named = len(paths) == 1 or str(paths[number]) in str(error)
            logger.error("%s", error if named else f"{paths[number]}: {error}")
            failures[number] = error.exit_code
        except Exception:  # a bug of ours, which must not cost the other variables their analysis
            traceback.print_exc()
            failures[number] = 1

    with _importing():
        from oi_surface.config import load_config
        from oi_surface.config.trial import on_trial, sparing_the_memory

    configs: dict[int, Config] = {}
    for number, path in enumerate(paths):
        with going_on(number):
            config = load_config(path, **changes)
            configs[number] = (
                config if trial else sparing_the_memory(config, path, changes.get("settings", ()))
            )
    if trial:
        configs = dict(zip(configs, on_trial([*configs.values()], trial), strict=True))
    made: list[Path] = []
    levels = set()
    for number, config in configs.items():
        with going_on(number):
            summary = _run(config, paths, made, threads)
            made += map(Path, summary["outputs"])
            levels.add(summary["verdict"]["level"])
    return failures[min(failures)] if failures else verdict_exit_code(levels, fail_on)


@contextmanager
def _importing() -> Iterator[None]:
    gc.disable()  # searching the imports' million objects for garbage would take a fifth of the run
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run(
    config: "Config", configs: Sequence[Path], made: Sequence[Path], threads: int | None
) -> dict[str, Any]:
    with _importing():
        from oi_surface.cycle.files import finish_cycle, read_cycle
        from oi_surface.solver.threads import using_threads

    clock = Stopwatch()
    with (
        showing_progress(lambda: f"{config.variable}: {_STAGES.get(clock.current, clock.current)}"),
        using_threads(threads),
    ):
        cycle = read_cycle(config, protected=configs, just_made=made, clock=clock)
        summary = {**finish_cycle(cycle).summary, "outputs": list(map(str, cycle.products))}
    logger.debug(
        "seconds: %s", ", ".join(f"{stage} {time:.2f}" for stage, time in summary["seconds"].items())
    )
    say(describe_cycle(summary, config.record))
    return summary


def describe_cycle(summary: dict[str, Any], variable: "Variable") -> str:
    """A few lines for the terminal."""
    from oi_surface.method.reasons import REASONS, Outcome

    label, unit = variable.everyday
    label = "K" if unit.offset else label  # an RMSE is a difference
    among = {
        "reprieved": "reprieved",
        "pseudo_observations": "from snow cover",
        "super_observations": "merged",
    }
    groups = {
        "used": (summary["used"], {words: summary[key] for key, words in among.items() if summary[key]})
    }
    for outcome in (Outcome.FAILED, Outcome.MERGED, Outcome.NOT_APPLICABLE):
        reasons = {
            name: count for name, count in summary["rejected"].items() if REASONS[name].outcome is outcome
        }
        if reasons or outcome is Outcome.FAILED:
            groups[outcome.value] = (sum(reasons.values()), reasons)
    counts = ", ".join(
        f"{words} {total}" + (f" ({', '.join(f'{n} {name}' for name, n in parts.items())})" if parts else "")
        for words, (total, parts) in groups.items()
    )

    def scores(prefix: str) -> str:
        rmses = {
            name: summary.get(f"{prefix}{name}_rmse") for name in ("background", "analysis", "leave_one_out")
        }
        return ", ".join(
            f"{name.replace('_', '-')} {rmse / unit.scale:.2f} {label}"
            for name, rmse in rmses.items()
            if rmse is not None
        )

    verdict = summary["verdict"]
    doubts = ", ".join(dict.fromkeys(one["name"] for one in verdict["findings"] if one["level"] != "sound"))
    lines = [
        f"{summary['variable']} at {summary['time']}" if summary["time"] else summary["variable"],
        f"  read {summary['read']}, {counts}",
        summary["related_observations"]
        and f"  with {counted(summary['related_observations'], 'observation')} of related variables",
        scores("") and f"  RMSE at the used stations: {scores('')}",
        scores("all_") and f"  RMSE at all checked stations: {scores('all_')}",
        summary["adaptive"] and f"  statistics, as in a config: {_statistics(summary['statistics'])}",
        summary["carried"] and f"  carried from earlier cycles: {counted(summary['carried'], 'station')}",
        not summary["used"] + summary["related_observations"] + summary["carried"]
        and "  the analysis is the background",
        f"  verdict: {verdict['level']}" + (doubts and f" ({doubts})"),
        f"  wrote {', '.join(map(short_path, summary['outputs']))}",
    ]
    return "\n".join(line for line in lines if line)


def _statistics(sections: dict[str, dict[str, Any]]) -> str:
    """The settings that `adaptive` chose, in the config's own words and units."""
    settings = sections["errors"] | sections["correlation"]
    shown = [f"{key} {rounded(settings[key])}" for key in _SHOWN if settings.get(key) is not None]
    if shape := settings.get("anisotropy"):
        shown.append(f"anisotropy {{ratio: {rounded(shape['ratio'])}, direction: {shape['direction']:.0f}}}")
    return ", ".join(shown)


def short_path(name: str) -> str:
    try:
        return str(Path(name).relative_to(Path.cwd()))
    except (ValueError, OSError):
        return name
