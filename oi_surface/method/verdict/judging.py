"""The verdict on one cycle: a few findings, of which the worst decides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config.settings import Settings
from oi_surface.method.first_guess import FirstGuess
from oi_surface.method.reasons import CHECKED, PASSED, REASONS
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.verdict.findings import LIMITS, SILENT_COLUMNS, Finding, Level, Verdict
from oi_surface.method.verdict.fit import judge_fit, judge_rejections
from oi_surface.method.verdict.network import judge_coverage, judge_heights, judge_network, judge_sources
from oi_surface.method.verdict.rows import Misfits, rms
from oi_surface.method.verdict.wording import Wording
from oi_surface.text import counted
from oi_surface.times import format_time

_SAME_FIELD = 0.05  # fields that differ by less than this many σ are the same


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one cycle made. The fields are flat, and on the grid of the analysis."""

    time: datetime | None
    feedback: pd.DataFrame
    statistics: Covariance  # those that were used
    analysis: Floats
    increment: Floats
    guess: FirstGuess | None  # None if the background is gone
    sources: Sequence[Sequence[str]] = ()  # for each configured source, the names that its rows can have
    usual: pd.DataFrame | None = None  # the memory's stations of this hour, with the column `silent`
    near_misses: Mapping[str, str] = field(default_factory=dict)  # by source: it has rows only at other hours
    why_none: Callable[[], str] = lambda: "the input has none for this time"
    precision: float = 0.0  # to which a stored analysis is rounded

    @cached_property
    def rows(self) -> Misfits:
        return Misfits.of(self.feedback)

    @cached_property
    def sigma(self) -> float:
        """√(σb² + σo²) at the checked stations."""
        sigma = rms(self.rows.sigma[self.rows.has_reason(*CHECKED)])
        return float(np.hypot(self.statistics.sigma_b, self.statistics.sigma_o)) if np.isnan(sigma) else sigma

    @property
    def margin(self) -> float:
        """A difference in the field that does not matter."""
        return _SAME_FIELD * self.sigma + self.precision


def judge(evidence: Evidence, settings: Settings, others: Sequence[Finding] = ()) -> Verdict:
    """Look at the observations, the network, the departures and the field. `others` are the caller's own findings."""
    rows, usual, usual_sigma = evidence.rows, evidence.usual, _usual_sigma(evidence.statistics, settings)
    present, wording = rows[np.isfinite(rows.background)], Wording.of(settings.variable, rows.departure)
    is_trend = not settings.has_background
    findings = [
        *others,
        _count(evidence, settings.qc.min_observations),
        *judge_rejections(rows, wording),
        *judge_sources(present, evidence.sources, usual, evidence.near_misses),
        *judge_fit(rows, wording, bool(settings.estimation), usual_sigma, is_trend),
        judge_field(evidence, settings, wording),
    ]
    if not is_trend and has_altitude(evidence.feedback, evidence.guess) is False:
        findings += judge_heights(rows[rows.has_reason(*CHECKED)])
    if usual is not None and len(usual):
        silent = usual[usual["silent"]].sort_values(SILENT_COLUMNS)
        return Verdict([*findings, judge_network(present, usual)], silent)
    if evidence.guess:
        findings += judge_coverage(rows[rows.has_reason(*PASSED)], evidence.guess)
    return Verdict(findings)


def has_altitude(feedback: pd.DataFrame, guess: FirstGuess | None) -> bool | None:
    """Whether the background had an altitude. None if nothing tells."""
    if feedback["model_value"].notna().any():
        return bool(feedback["model_altitude"].notna().any())
    return guess.altitude is not None if guess else None


def largest(values: Floats) -> float:
    """The value that is furthest from 0, with its sign."""
    return float(max(np.fmax.reduce(values, initial=0), np.fmin.reduce(values, initial=0), key=abs))


def _usual_sigma(used: Covariance, settings: Settings) -> float | None:
    """With `adaptive`, the σ from which the fit started. An amount, such as snow, has no usual size."""
    start, stated = settings.variable.starting_values, Covariance.of(settings)
    if not (settings.estimation and start) or used.error_field:
        return None
    if used.growth is not None or (settings.variable.is_amount and not settings.has_background):
        return None
    return float(max(np.hypot(stated.sigma_b, stated.sigma_o), np.hypot(start["sigma_b"], start["sigma_o"])))


def _count(evidence: Evidence, least: int) -> Finding:
    rows = evidence.rows
    counts = {name: int(rows.has_reason(name).sum()) for name in REASONS}
    outside, passed = counts["outside"], sum(counts[name] for name in PASSED)
    if not passed:
        why = f"all {len(rows)} are rejected ({', '.join(f'{n} {name}' for name, n in counts.items() if n)})"
        if outside == len(rows):
            why = f"all {outside} are outside the grid; check lat and lon" if outside else evidence.why_none()
        when = f" at {format_time(evidence.time)}" if evidence.time else ""
        # Snow cover or a related variable may still have corrected the background.
        level = Level.DOUBTFUL if evidence.feedback["used"].any() and not least else Level.UNSOUND
        return Finding("Observations", level, f"No station observation is used{when}: {why}.")
    text = f"The analysis used {counts['']} of {counted(len(rows) - outside, 'observation')}"
    text += f", and merged or thinned {merged}." if (merged := passed - counts[""]) else "."
    text += f" Another {outside} {'is' if outside == 1 else 'are'} outside the grid." if outside else ""
    if passed < least:
        return Finding("Observations", Level.UNSOUND, f"{text} `qc.min_observations` is {least}.")
    is_few = passed < LIMITS.enough  # a small network is no fault, and only a memory knows if it was larger
    text += " That is too few to judge the fit." if is_few else ""
    return Finding("Observations", Level.SOUND, text, judged=not is_few)


def judge_field(evidence: Evidence, settings: Settings, wording: Wording) -> Finding:
    """Whether the analysis is whole and possible, and how far it is from the background."""
    analysis, increment, sigma = evidence.analysis, evidence.increment, evidence.sigma
    margin, (low, high) = evidence.margin, settings.qc.gross
    missing = ~np.isfinite(analysis)
    if missing.all():
        return Finding("Field", Level.UNSOUND, "The analysis has no values.")
    if evidence.guess and (holes := int(evidence.guess.analysed[missing].sum())):
        text = f"The analysis has no value at {counted(holes, 'point')}."
        return Finding("Field", Level.UNSOUND, text)
    # Land under a sea analysis, and glaciers, keep whatever the model has there.
    beyond = increment[(analysis < low - margin) | (analysis > high + margin)]
    if count := len(beyond) if settings.variable.surface == "all" else int(np.count_nonzero(beyond)):
        text = f"The analysis is outside `qc.gross` at {counted(count, 'point')}."
        return Finding("Field", Level.UNSOUND, text)

    if not settings.has_background:  # the increment holds the whole trend
        return Finding("Field", Level.SOUND, "The analysis is whole, and its values are possible.")
    # Where errors grow with the background, a deep point has a larger σ than the stations have.
    large, used = np.flatnonzero(np.abs(increment) > LIMITS.increment[0] * sigma), evidence.statistics
    grown = used.amount(analysis[large] - increment[large]) ** used.growth if used.growth else 0
    size = np.max(
        np.abs(increment[large]) / np.fmax(sigma, grown * np.hypot(used.sigma_b, used.sigma_o)), initial=0
    )
    text = f"The largest increment is {wording.difference(largest(increment), '+')}."
    # A σ that was fitted to a dry day is tiny, and one true shower is then many times as large.
    has_scale = not settings.estimation or _usual_sigma(used, settings)
    return Finding("Field", Level.of(size, LIMITS.increment if has_scale else LIMITS.increment[:1]), text)
