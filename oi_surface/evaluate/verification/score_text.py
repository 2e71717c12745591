"""The results of `verify`, as text for a terminal. Figures are in the units of the report, such as cm."""

import json
from collections.abc import Mapping, Sequence
from math import floor, log10
from typing import Any

from oi_surface.evaluate.departures import ESTIMATES
from oi_surface.evaluate.verification.scores import Figures, Scores, Suspect
from oi_surface.io.files.decoding import some
from oi_surface.text import counted, rounded, table
from oi_surface.variables import Variable

SHOWN_ROWS = 10
TRUE_ENOUGH = 1.5  # a ratio of variances within this factor of 1


def describe_verification(figures: Figures, variable: Variable, everything: bool) -> str:
    label, unit = variable.everyday
    label, scale = (
        "K" if unit.offset else label or "the tables' own unit",
        unit.scale,
    )  # these are differences
    how = "made again under the config" if figures["recomputed"] else "as the tables give them"
    fair, passed = figures["all"], "passed in the tables" if figures["recomputed"] else "passed"
    parts = [
        f"The scores are of {counted(fair['count'], 'observation')}, from {counted(fair['stations'], 'station')} at "
        f"{counted(fair['times'], 'time')}, whether they were rejected or not.\n"
        f"The checks rejected {figures['rejected']} in all, including impossible values, which are not scored.\n"
        f"The figures are in {label}, and the bias is the observation minus the estimate.\n"
        f"The analysis and leave-one-out are {how}.",
        _scores("", {"overall": fair["overall"], passed: figures["overall"]}, scale),
        _scores("source", fair["by_source"], scale),
    ]
    for key, groups, most in (("time", fair["by_time"], 40), ("station", fair["by_station"], SHOWN_ROWS)):
        if everything or len(groups) <= most:
            parts.append(_scores(key, groups, scale))
        else:
            worst = dict(sorted(groups.items(), key=lambda item: -_rmse(item[1]))[:SHOWN_ROWS])
            parts.append(_scores(f"worst {key}s", worst, scale) + f"\n(--all lists all {len(groups)})")
    if not figures["overall"]["leave_one_out"]:
        parts.append("The tables have no leave-one-out. Give --config to compute it.")
    parts += [
        _errors(figures["desroziers"], figures["consistency"], scale),
        _suspects(figures["suspects"], scale),
    ]
    return "\n\n".join(filter(None, parts))


def _shown(value: float | None, scale: float) -> float | None:
    return None if value is None else rounded(value / scale)


def _rmse(scores: Scores) -> float:
    score = scores["leave_one_out"] or scores["background"]
    return score["rmse"] if score else 0.0


def _scores(label: str, groups: Mapping[str, Mapping[str, Any]], scale: float) -> str:
    largest = max(group["background"]["rmse"] for group in groups.values()) / scale
    decimals = max(3 - floor(log10(2 * largest)), 0) if largest > 0 else 3
    rows = [
        [
            some([name]),
            group["background"]["count"],
            *(
                group[e] and f"{group[e][score] / scale:.{decimals}f}"
                for e in ESTIMATES
                for score in ("bias", "rmse", "mae")
            ),
        ]
        for name, group in groups.items()
    ]
    headings = [
        heading for name in ESTIMATES for heading in (f"{name.replace('_', '-')} bias", "RMSE", "MAE")
    ]
    return table([label, "count", *headings], rows)


def _errors(found: Mapping[str, Any], assumed: Mapping[str, Any], scale: float) -> str:
    if assumed["chi_squared"] is None and not any(found.values()):
        return ""
    names = {"background": "σb", "observation": "σo"}
    rows = [
        [symbol, _shown(assumed[f"assumed_{name}"], scale), _shown(found[name], scale)]
        for name, symbol in names.items()
    ]
    lines = [table(["", "assumed", "Desroziers"], rows)]
    ratios = (
        ("variance_ratio", "mean d² / (σb² + σo²)", "one by one"),
        ("chi_squared", "χ² = dᵀ A⁻¹ d / n", "with their correlations"),
    )
    verdict = None
    for key, formula, how in ratios:
        if (ratio := assumed[key]) is not None:
            verdict = (
                "smaller than" if ratio < 1 / TRUE_ENOUGH else "larger than" if ratio > TRUE_ENOUGH else None
            )
            lines.append(
                f"{formula} is {ratio:.2f}: taken {how}, the departures are {verdict or 'as large as'} assumed."
            )
    if verdict:
        lines.append("Set `adaptive: true`, or try `oi-analyse tune`.")
    return "\n".join(lines)


def _suspects(stations: Sequence[Suspect], scale: float) -> str:
    if not stations:
        return "No station is persistently biased or rejected."
    rows = [
        [some([s["station"]]), s["reason"], s["reports"], s["rejected"], _shown(s["bias"], scale)]
        for s in stations
    ]
    ids = json.dumps([station["station"] for station in stations], ensure_ascii=False)
    listing = table(["suspect", "reason", "observations", "rejected", "median bias"], rows)
    caution = "Look at a suspect before you ban it, since a frost hollow or a snow drift is biased too."
    remedy = f"To leave them out, write a file with --blacklist, or add:\nselection:\n  blacklist: {ids}"
    return f"{listing}\n\n{caution}\n{remedy}"
