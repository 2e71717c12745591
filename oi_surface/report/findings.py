"""The checks that need only the observations, and so serve one cycle and a longer period alike.

They look at every observation that reached the background check. So no setting can pass by rejecting the hard ones.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.method.reasons import FAILED, PASSED
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.adaptive import is_informative
from oi_surface.report.display import Display, short
from oi_surface.report.rows import departure, expected_departure
from oi_surface.text import counted
from oi_surface.variables import Variable

ENOUGH = 10  # observations, for their statistics to mean something

# A figure above the first limit needs a look, and above the second it is not sound. σ is √(σb² + σo²).
REJECTED_SHARE = (0.10, 0.25)
SIZE = (1.5, 2.5)  # RMS departure, in σ
BIAS = (0.75, 1.5)  # mean departure, in σ
LEFT_OUT = (1.01, 1.5)  # leave-one-out RMSE over the background's
LEAST_GAIN = 0.98  # that ratio gets a tick only below this
SMALLEST_SIZE = 0.5  # an RMS departure below this, in σ, needs a look too
LARGEST_DEPARTURE = 5.0  # in σ. None counts as more, so that one broken sensor does not decide.


class Level(IntEnum):
    SOUND = 0
    DOUBTFUL = 1
    UNSOUND = 2

    @classmethod
    def of(cls, figure: float, limits: tuple[float, float]) -> "Level":
        return cls(sum(figure > limit for limit in limits))

    @property
    def words(self) -> str:
        return ("is sound", "needs a look", "is not sound")[self]


@dataclass(frozen=True)
class Finding:
    topic: str
    level: Level
    text: str
    judged: bool = True  # False: it gets no tick, and yet it is no fault


def worst_first(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: (-finding.level, not finding.judged))


def judge_rejections(observations: pd.DataFrame) -> list[Finding]:
    """The share that failed a check, overall and by source, since a whole source can be lost in the total."""
    failed, faced = _failures(observations)
    if not faced:
        return []
    level = min(Level.of(failed / faced, REJECTED_SHARE), Level.UNSOUND if failed > 2 else Level.DOUBTFUL)
    findings = [Finding("Rejections", level, f"{failed} of {faced} ({failed / faced:.1%}) failed a check.")]
    for name, own in observations.groupby("source") if observations["source"].nunique() > 1 else ():
        failed, faced = _failures(own)
        if faced >= ENOUGH and 2 * failed > faced:
            text = f"{failed} of {faced} observations of {short(str(name))} failed. Check its units and its time."
            findings.append(Finding("Source", Level.UNSOUND, text))
    return findings


def judge_fit(
    checked: pd.DataFrame, record: Variable, display: Display, adaptive: bool, usual: float | None = None
) -> list[Finding]:
    """Whether the departures are as large as the errors say, are unbiased, and are reduced by the analysis.

    Parameters
    ----------
    checked
        The observations that reached the background check.
    adaptive, usual
        Errors that were fitted to these very departures cannot reveal a fault. Then `usual` is the variable's
        usual σ, if it has one.
    """
    if len(checked) < ENOUGH:
        return []
    columns = {name: checked[name].to_numpy(float) for name in ("lat", "value", "background")}
    rows = checked[is_informative(Stations.of(**columns), record)]
    if len(rows) < ENOUGH:
        text = (
            f"Only {counted(len(rows), 'observation')} had a value or a background above 0: too few to judge."
        )
        return [Finding("Fit", Level.SOUND, text, judged=False)]
    sigma = expected_departure(rows)
    if sigma.isna().all():
        text = "The tables do not state σb and σo. Give `--config` to compare them with the departures."
        return [Finding("Departures", Level.SOUND, text, judged=False), _skill(checked, 0.0, display)]
    return [
        _size(rows, sigma, adaptive, usual, display),
        _bias(departure(rows), usual or sigma, display, is_of_all=len(rows) == len(checked)),
        _skill(checked, rms(sigma), display),
    ]


def rms(values: Floats | pd.Series) -> float:
    """The root mean square of the values that are not missing. NaN if there is none."""
    return float(np.sqrt(pd.Series(np.square(values), dtype=float).mean()))


def _failures(observations: pd.DataFrame) -> tuple[int, int]:
    """How many observations failed a check of their value, and how many faced one."""
    failed = int(observations["reason"].isin(FAILED).sum())
    return failed, failed + int(observations["reason"].isin(PASSED).sum())


def _normalised(departures: pd.Series, sigma: pd.Series | float) -> pd.Series:
    return (departures / sigma).clip(-LARGEST_DEPARTURE, LARGEST_DEPARTURE)


def _size(
    rows: pd.DataFrame, sigma: pd.Series, adaptive: bool, usual: float | None, display: Display
) -> Finding:
    def finding(level: Level, size: float, rest: str, whose: str = "They") -> Finding:
        return Finding("Departures", level, f"{whose} are {size:.2f} times as large as {rest}")

    if usual and (size := rms(_normalised(departure(rows), usual))) > SIZE[1]:
        rest = f"the usual {display.difference(usual)}, and the errors were fitted to them."
        return finding(Level.DOUBTFUL, size, f"{rest} Check the background's time.")
    z, expected = (
        _normalised(departure(rows), sigma),
        f"the {display.difference(rms(sigma))} that σb and σo predict",
    )
    remedy = "" if adaptive else " Set `adaptive: true`, or run `oi-analyse tune`."
    if level := Level.of(size := rms(z), SIZE):
        return finding(level, size, f"{expected}, so the checks may reject good observations.{remedy}")
    passed = ~rows["reason"].isin(FAILED)  # a few gross errors must not hide that the rest are small
    if (small := rms(z[passed])) < SMALLEST_SIZE:
        rest = f"{expected}, so the checks may miss bad observations.{remedy}"
        return finding(
            Level.DOUBTFUL, small, rest, "They" if passed.all() else "Those that passed the checks"
        )
    return finding(Level.SOUND, size, f"{expected}.")


def _bias(departures: pd.Series, sigma: pd.Series | float, display: Display, is_of_all: bool) -> Finding:
    level = Level.of(abs(_normalised(departures, sigma).mean()), BIAS)
    text = f"Observation minus background is {display.difference(departures.mean(), '+')} on average"
    text += "." if is_of_all else ", without the stations where both are 0."
    text += " That is large beside the errors, so check the background." if level else ""
    return Finding("Bias", level, text)


def _skill(checked: pd.DataFrame, sigma: float, display: Display) -> Finding:
    rows = checked[checked["leave_one_out"].notna()]
    passed = rows[~rows["reason"].isin(FAILED)]
    if len(rows) < ENOUGH or (passed.empty and checked["reason"].isin(PASSED).any()):
        text = (
            "It is unknown without leave-one-out. Set `output.leave_one_out: true`, or run `verify --config`."
        )
        return Finding("Skill", Level.SOUND, text, judged=False)

    def compared(some: pd.DataFrame) -> tuple[Level, bool, str]:
        before, after = (
            rms(some["value"] - some["bias"] - some[name]) for name in ("background", "leave_one_out")
        )
        level = Level.SOUND
        if after > LEFT_OUT[0] * before + 1e-4 * sigma:
            # Beside a background that is almost perfect, any miss would look large.
            level = Level.UNSOUND if after > LEFT_OUT[1] * max(before, sigma / 2) else Level.DOUBTFUL
        is_better = after < LEAST_GAIN * before
        words = "worse than" if level else "better than" if is_better else "about as good as"
        scores = f"RMSE {display.difference(after)} against {display.difference(before)}"
        return level, is_better, f"leave-one-out is {words} the background ({scores})."

    level, is_better, text = compared(rows)
    text = f"At all checked stations, {text}"
    # One gross error can dominate both scores, and hide what happens everywhere else.
    if len(passed) >= ENOUGH and (other := compared(passed))[:2] != (level, is_better):
        level, text = max(level, other[0]), f"{text} At those that passed, {other[2]}"
    return Finding("Skill", level, text, judged=bool(level) or is_better)
