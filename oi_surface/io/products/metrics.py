"""`output.metrics`: a cycle's summary in the text format of Prometheus."""

import re
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from math import isfinite, nan
from pathlib import Path
from typing import Any

from oi_surface.io.files.atomic import write_text
from oi_surface.io.products.product import Product
from oi_surface.method.reasons import REASONS
from oi_surface.method.verdict.findings import Level

_LEVELS = "0 is sound, 1 doubtful and 2 unsound."


def metrics_text(summary: Mapping[str, Any]) -> str:
    """One gauge for each figure, with the variable as a label. A figure that is missing has no line."""
    lines = []

    def gauge(name: str, meaning: str, values: Any, label: str = "") -> None:
        lines.extend([f"# HELP oi_surface_{name} {meaning}", f"# TYPE oi_surface_{name} gauge"])
        for key, value in (values if label else {"": values}).items():
            if value is not None and isfinite(value):
                pairs = {"variable": summary["variable"], **({label: key} if label else {})}
                labels = ",".join(f'{one}="{_escaped(text)}"' for one, text in pairs.items())
                lines.append(f"oi_surface_{name}{{{labels}}} {value}")

    verdict = summary["verdict"]
    worst = {one["name"]: int(Level.named(one["level"])) for one in reversed(verdict["findings"])}
    counts = {key: summary[key] for key in ("read", "checked", "used")}
    rejected = dict.fromkeys(filter(None, REASONS), 0) | summary["rejected"]
    scores = {key.removesuffix("_rmse"): value for key, value in summary.items() if key.endswith("_rmse")}
    gauge("cycle_time_seconds", "The analysis time, since 1970.", _cycle_time(summary))
    gauge("finished_time_seconds", "When the cycle was made, since 1970.", round(time.time()))
    gauge("verdict_level", f"The verdict: {_LEVELS}", int(Level.named(verdict["level"])))
    gauge("finding_level", f"Each finding of the verdict: {_LEVELS}", worst, "finding")
    gauge("observations", "The number of observations.", counts, "state")
    gauge("rejected_observations", "The number of observations that were not used.", rejected, "reason")
    gauge("rmse", "The scores of the summary, in the unit of the variable.", scores, "score")
    gauge("stage_seconds", "The time that each stage took.", summary["seconds"], "stage")
    return "\n".join(lines) + "\n"


def write_unless_older(path: Path, summary: Mapping[str, Any]) -> None:
    """For a batch, whose cycles share one file and end in any order. The file keeps the latest cycle."""
    with suppress(OSError, ValueError):
        held = re.search(
            r"^oi_surface_cycle_time_seconds\{.*\} (\S+)$", path.read_text("utf-8"), re.MULTILINE
        )
        if held and float(held[1]) > _cycle_time(summary):
            return
    write_text(path, metrics_text(summary))


def _cycle_time(summary: Mapping[str, Any]) -> float:
    return datetime.fromisoformat(summary["time"]).timestamp() if summary["time"] else nan


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


METRICS = Product("metrics", lambda made, path: path.write_bytes(metrics_text(made.summary).encode()))
