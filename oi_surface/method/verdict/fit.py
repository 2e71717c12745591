"""The findings that need only the observations, and so serve one cycle and a longer period alike.

They look at every observation that reached the background check. So no setting can pass by rejecting the hard ones.
"""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.method.reasons import CHECKED, FAILED, PASSED
from oi_surface.method.verdict.findings import LIMITS, Finding, Level
from oi_surface.method.verdict.rows import Misfits, rms
from oi_surface.method.verdict.wording import Wording, source_title
from oi_surface.text import counted

_LEAST_GAIN = 0.98  # leave-one-out is called better than the background only below this ratio


def judge_rejections(observations: Misfits, wording: Wording) -> list[Finding]:
    """The share that failed a check, by source and among the rest, since a whole source can be lost in the total."""
    faced = observations[observations.has_reason(*FAILED, *PASSED)]
    failed, gross, sources = faced.has_reason(*FAILED), faced.has_reason("gross"), faced.by_source()
    jumped = faced.has_reason("source")
    lost = [
        own
        for _, own in sources
        if failed[own].sum() > max(own.sum() / 2, LIMITS.few) or gross[own].mean() > 0.5 or jumped[own].any()
    ]
    findings = [_lost_source(faced[own], len(lost) < len(sources), own.mean(), wording) for own in lost]
    if len(failed := failed[~np.any(lost, axis=0)] if lost else failed):
        level = Level.of((failed.sum() - LIMITS.few) / len(failed), LIMITS.rejected)
        text = f"The checks rejected {failed.sum()} of {len(failed)} ({failed.mean():.1%})"
        findings.append(Finding("Rejections", level, text + (" of the other sources." if lost else ".")))
    return findings


def _lost_source(rows: Misfits, others_remain: bool, share: float, wording: Wording) -> Finding:
    """One that mostly failed is set up wrongly. One that jumped does no harm, unless its `share` of all is large."""
    name, gross = source_title(rows.source[0]), rows.has_reason("gross")
    if (jumped := rows.has_reason("source")).any():
        misfit = np.where(np.isnan(rows.misfit), rows.departure, rows.misfit)[jumped]
        text = (
            f"The source {name} was left out, since its {jumped.sum()} stations jumped together, to "
            f"{wording.difference(float(np.mean(misfit)), '+')} from the analysis. "
            f"If that is to last, {'' if name == rows.source[0] else 'give it a `name` and '}list it in "
            "`memory.correct`, which learns its offset."
        )
        if is_most := share > LIMITS.missing[1]:
            text += (
                " It is most of the network, so check that the fault is not in the others and the background."
            )
        return Finding("Source", Level.DOUBTFUL if others_remain and not is_most else Level.UNSOUND, text)
    text = f"The checks rejected {rows.has_reason(*FAILED).sum()} of {len(rows)} values of the source {name}."
    if gross.mean() > 0.5:
        example = f"{rows.value[gross].max():g} {wording.variable.units}".removesuffix(" 1")
        text += (
            f" Some, such as {example}, are outside `qc.gross`; are the `units` or the `missing` codes wrong?"
        )
    else:
        text += " Check whether the units or the time are wrong."
    return Finding(
        "Source", Level.DOUBTFUL if others_remain and len(rows) < LIMITS.enough else Level.UNSOUND, text
    )


def judge_fit(
    observations: Misfits,
    wording: Wording,
    adaptive: bool,
    usual: float | None = None,
    is_trend: bool = False,
) -> list[Finding]:
    """Whether the departures are as large as the errors say, are unbiased, and are reduced by the analysis.

    Parameters
    ----------
    adaptive, usual
        Errors that were fitted to these very departures cannot reveal a fault. Then `usual` is the variable's
        usual σ, if it has one.
    is_trend
        There is no background, and the departures are from a first guess that was made from these stations.
    """
    checked = observations[observations.has_reason(*CHECKED)]
    if (passed := checked.has_reason(*PASSED)).any():  # a source that is rejected whole has its own finding
        checked = checked[np.any([own for _, own in checked.by_source() if passed[own].any()], axis=0)]
    if len(checked) < LIMITS.enough:
        return []
    rows = checked[~wording.variable.is_none(checked.value, checked.background)]
    if len(rows) < LIMITS.enough:
        text = (
            f"Only {counted(len(rows), 'observation')} had a value or a background above 0: too few to judge."
        )
        return [Finding("Fit", Level.SOUND, text, judged=False)]
    if np.isnan(rows.sigma).all():
        text = "The tables do not state σb and σo. Give `--config` to compare them with the departures."
        return [Finding("Departures", Level.SOUND, text, judged=False), _skill(checked, wording)]
    apart = _source_apart(rows, usual if adaptive else rms(rows.sigma), wording)
    if is_trend:
        text = f"At all checked stations, leave-one-out has an RMSE of {wording.difference(rms(checked.misfit))}."
        return [
            *apart,
            Finding("Skill", Level.SOUND, f"{text} There is no background to compare it with.", judged=False),
        ]
    # Without a usual size, nothing tells a loss of skill in a storm from one in a trace of drizzle.
    skill = _skill(checked, wording, Level.DOUBTFUL if adaptive and not usual else Level.UNSOUND)
    bias = _bias(rows, usual if adaptive else rows.sigma, wording, is_of_all=len(rows) == len(checked))
    return [*apart, _size(rows, adaptive, usual, wording), bias, skill]


def _source_apart(rows: Misfits, sigma: float | None, wording: Wording) -> list[Finding]:
    """A source that is off as a whole can pass the checks, since its stations support one another."""
    if not sigma or wording.variable.is_amount:
        return []
    rows, found = rows[np.isfinite(rows.misfit)], []
    for name, own in rows.by_source():
        if min(own.sum(), (~own).sum()) >= LIMITS.enough:
            misfit, others = (float(np.median(rows.misfit[some])) for some in (own, ~own))
            # In a small network, a few towns or hollows can set a source apart by chance.
            error = np.hypot(_error_of_median(rows.misfit[own]), _error_of_median(rows.misfit[~own]))
            limit = max(LIMITS.apart * sigma, 2 * LIMITS.chance * error)
            if abs(misfit - others) > limit and abs(misfit) >= abs(others):
                text = (
                    f"The source {source_title(name)} reads {wording.difference(misfit - others, '+')} against the "
                    "other stations nearby. Find out which is right; `memory.correct` learns a lasting offset."
                )
                found.append(Finding("Source", Level.DOUBTFUL, text))
    return found


def _error_of_median(values: Floats) -> float:
    return float(1.253 * 1.483 * np.median(np.abs(values - np.median(values))) / np.sqrt(len(values)))


def _normalised(departures: Floats, sigma: Floats | float) -> Floats:
    return np.asarray(departures / sigma).clip(-LIMITS.largest_departure, LIMITS.largest_departure)


def _size(rows: Misfits, adaptive: bool, usual: float | None, wording: Wording) -> Finding:
    if adaptive and not usual:
        text = f"The departures have an RMS of {wording.difference(rms(rows.departure))}, and the errors were"
        return Finding("Departures", Level.SOUND, f"{text} fitted to them.", judged=False)
    z = _normalised(rows.departure, usual or rows.sigma)
    if usual:
        level = Level.of(rms(z), (LIMITS.fitted_size,))
        text = f"The departures are {rms(z):.2f} times the usual {wording.difference(usual)}."
        return Finding("Departures", level, text + (" Check the background's time." if level else ""))
    expected = f"the {wording.difference(rms(rows.sigma))} that `errors` assumes"
    small = rms(z[~rows.has_reason(*FAILED)])  # a few gross errors must not hide that the rest are small
    if level := Level.of(size := rms(z), LIMITS.size):
        words, effect = "larger", "reject good"
    elif small < LIMITS.smallest_size:
        level, size, words, effect = Level.DOUBTFUL, small, "smaller", "miss bad"
    else:
        return Finding("Departures", level, f"The departures are {size:.2f} times {expected}.")
    text = f"The departures are far {words} than {expected} ({size:.2f} times), so the checks may {effect} "
    return Finding(
        "Departures", level, f"{text}observations. Set `adaptive: true`, or run `oi-analyse tune`."
    )


def _bias(rows: Misfits, sigma: Floats | float | None, wording: Wording, is_of_all: bool) -> Finding:
    size = 0 if sigma is None else abs(float(np.nanmean(_normalised(rows.departure, sigma))))
    text = f"Observation minus background is {wording.difference(float(np.nanmean(rows.departure)), '+')} on average"
    text += "." if is_of_all else ", without the stations where both are 0."
    if level := Level.of(size, LIMITS.bias):
        text += " That is large beside the errors, so check the background and the units."
    return Finding("Bias", level, text, judged=sigma is not None)


def _skill(checked: Misfits, wording: Wording, worst: Level = Level.UNSOUND) -> Finding:
    rows = checked[np.isfinite(checked.misfit)]
    if len(rows) < LIMITS.enough or (checked.has_reason("").any() and not rows.has_reason("").any()):
        text = "The skill is unknown without leave-one-out. Set `output.leave_one_out: true`, or run `verify --config`."
        return Finding("Skill", Level.SOUND, text, judged=False)
    before, after, sigma = rms(rows.departure), rms(rows.misfit), float(np.nan_to_num(rms(rows.sigma)))

    # One gross error can dominate both scores, so the level comes from misfits that are cut off.
    limit = LIMITS.largest_departure * max(sigma, float(np.median(np.abs(rows.departure))))
    old, new = (misfit.clip(-limit, limit) for misfit in (rows.departure, rows.misfit))
    loss, level = new**2 - old**2, Level.SOUND
    if loss.mean() > LIMITS.chance * loss.std() / np.sqrt(len(loss)):
        # Beside a background that is almost perfect, any miss would look large.
        level = min(worst, Level.of(rms(new) / max(rms(old), sigma / 2), LIMITS.left_out))
    is_better = after < _LEAST_GAIN * before
    words = "worse than" if level else "better than" if is_better else "not clearly better than"
    scores = f"RMSE {wording.difference(after)} against {wording.difference(before)}"
    if level and after <= before:
        scores += f", but {wording.difference(rms(new))} against {wording.difference(rms(old))} with outliers cut off"
    text = f"At all checked stations, leave-one-out is {words} the background ({scores})."
    return Finding("Skill", level, text, judged=bool(level) or is_better)
