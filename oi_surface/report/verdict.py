"""Whether one cycle is sound: a few checks, of which the worst decides."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from oi_surface.arrays import Floats
from oi_surface.method.feedback import kinds
from oi_surface.method.reasons import CHECKED, FAILED, Outcome, reasons_with
from oi_surface.method.stations import Kind, Stations
from oi_surface.report.contents import Cycle
from oi_surface.report.display import short
from oi_surface.report.findings import ENOUGH, Finding, Level, judge_fit, judge_rejections, rms, worst_first
from oi_surface.report.rows import expected_departure
from oi_surface.solver.sphere import cartesian
from oi_surface.text import counted

INCREMENT = (10.0, 25.0)  # the limits of the largest, in σ = √(σb² + σo²)
SAME_FIELD = 0.05  # fields that differ by less than this many σ are the same
OTHER_HEIGHT_M, NEIGHBOURS = (
    300.0,
    6,
)  # a station this far from its neighbours' median is on a summit or in a valley


def judge(cycle: Cycle) -> list[Finding]:
    """The findings, worst first."""
    observations = cycle.observations
    checked = observations[observations["reason"].isin(CHECKED)]
    sigma = rms(expected_departure(checked))
    if np.isnan(sigma):
        sigma = float(np.hypot(cycle.statistics.sigma_b, cycle.statistics.sigma_o))
    margin = SAME_FIELD * sigma + float(cycle.fields.attrs.get("precision", 0))
    return worst_first(
        [
            _count(cycle),
            *judge_rejections(observations),
            *_silent_sources(observations, cycle.sources),
            *judge_fit(
                checked, cycle.config.record, cycle.display, cycle.config.adaptive, _usual_sigma(cycle)
            ),
            *(_heights(checked) if cycle.has_altitude is False else ()),
            _field(cycle, sigma, margin),
            *_agreement(cycle, margin),
        ]
    )


def headline(cycle: Cycle, findings: list[Finding]) -> str:
    return f"The {'cycle' if cycle.stored else 'preview'} {findings[0].level.words}"


def _usual_sigma(cycle: Cycle) -> float | None:
    """With `adaptive`, the σ from which the fit started. An amount, such as snow, has no usual size."""
    config, start = cycle.config, cycle.config.record.starting_values
    if not (config.adaptive and start) or cycle.statistics.growth is not None or cycle.statistics.error_field:
        return None
    stated = np.hypot(config.errors.scale * float(config.errors.background), config.errors.observation)
    return float(max(stated, np.hypot(start["sigma_b"], start["sigma_o"])))


def _count(cycle: Cycle) -> Finding:
    feedback, reason, least = cycle.feedback, cycle.observations["reason"], cycle.config.qc.min_observations
    used = int((feedback["used"][np.isin(kinds(feedback), (Kind.STATION, Kind.SUPER))]).sum())
    outside, merged = int((reason == "outside").sum()), int(reason.isin(reasons_with(Outcome.MERGED)).sum())
    text = f"The analysis used {(reason == '').sum()} of {len(reason) - outside}"
    text += f", and merged or thinned {merged}." if merged else "."
    text += f" Another {outside} {'is' if outside == 1 else 'are'} outside the grid." if outside else ""
    if not feedback["used"].any():
        text = text if len(reason) else "None was read for this time."
        return Finding("Observations", Level.UNSOUND, f"{text} So the analysis is only the background.")
    if used < least:
        return Finding("Observations", Level.UNSOUND, f"{text} `qc.min_observations` asks for {least}.")
    if (reason == "").sum() + merged < ENOUGH:
        return Finding("Observations", Level.DOUBTFUL, f"{text} That is too few to rely on.")
    return Finding("Observations", Level.SOUND, text)


def _silent_sources(observations: pd.DataFrame, names: list[str]) -> list[Finding]:
    findings, source = [], observations["source"]
    for name in names if len(names) > 1 else ():
        # The files of one pattern that come from different services have the source's name with an ending.
        own = observations[(source == name) | source.str.startswith(f"{name} (")]
        if own["background"].isna().all():
            lack = "for this time" if own.empty else "on the grid"
            findings.append(Finding("Source", Level.DOUBTFUL, f"{short(name)} gave no observation {lack}."))
    return findings


def _heights(checked: pd.DataFrame) -> list[Finding]:
    """Without the model's altitude, a good station on a summit or in a valley looks wrong."""
    rows = checked[checked["elevation"].notna()]
    if len(rows) < 3:
        return []
    height, xyz = (
        rows["elevation"].to_numpy(float),
        cartesian(rows["lat"].to_numpy(), rows["lon"].to_numpy()).T,
    )
    nearest = np.asarray(KDTree(xyz).query(xyz, min(NEIGHBOURS + 1, len(rows)))[1])[:, 1:]
    apart = np.abs(height - np.median(height[nearest], axis=1)) > OTHER_HEIGHT_M
    if not apart.any():
        return []
    rejected = int(rows["reason"][apart].isin(FAILED).sum())
    text = (
        f"The background has none, so heights were ignored. Of {counted(int(apart.sum()), 'station')} more than "
        f"{OTHER_HEIGHT_M:g} m above or below the neighbours, the checks rejected {rejected or 'none'}"
        f"{', perhaps only for that reason' if rejected else ''}. Give the altitude with `background.static_path`."
    )
    return [Finding("Altitude", Level.DOUBTFUL if rejected else Level.SOUND, text, judged=bool(rejected))]


def _field(cycle: Cycle, sigma: float, margin: float) -> Finding:
    fields, (low, high) = cycle.fields, cycle.config.qc.gross
    missing = ~np.isfinite(fields.analysis)
    # Land under a sea analysis, and glaciers, keep whatever the model has there.
    ours = (fields.increment != 0) | (cycle.config.record.surface == "all")
    impossible = int((ours & ((fields.analysis < low - margin) | (fields.analysis > high + margin))).sum())
    if missing.all():
        return Finding("Field", Level.UNSOUND, "The analysis has no values.")
    if cycle.model and (holes := int((missing & np.isfinite(cycle.model.target.background)).sum())):
        return Finding(
            "Field", Level.UNSOUND, f"There is a background but no analysis at {counted(holes, 'point')}."
        )
    if impossible:
        return Finding(
            "Field", Level.UNSOUND, f"The analysis is outside `qc.gross` at {counted(impossible, 'point')}."
        )

    # Where errors grow with the background, a deep point has a larger σ than the stations have.
    large = np.flatnonzero(np.abs(fields.increment) > INCREMENT[0] * sigma)
    points = Stations.of(lat=np.zeros(len(large)), background=fields.background[large])
    own_sigma = np.hypot(
        cycle.statistics.background_error(points), cycle.statistics.observation_error(points)
    )
    size = np.max(np.abs(fields.increment[large]) / np.fmax(sigma, own_sigma), initial=0)
    text = f"The largest increment is {cycle.display.difference(_largest(fields.increment), '+')}."
    return Finding("Field", Level.of(size, INCREMENT), text)


def _agreement(cycle: Cycle, margin: float) -> list[Finding]:
    """A stored analysis may be older than its inputs."""
    fields, gaps = cycle.fields, {}
    if cycle.model and cycle.stored:
        gaps["The background file differs from the one analysed"] = (
            cycle.model.target.background - fields.background
        )
    if cycle.rerun is not None:
        gaps["The inputs now give another analysis"] = cycle.rerun - fields.analysis
    rounding = 2 * np.finfo(np.float32).eps * abs(_largest(fields.analysis))
    for text, gap in gaps.items():
        if (largest := abs(_largest(gap))) > margin + rounding:
            return [
                Finding("Inputs", Level.DOUBTFUL, f"{text}, by up to {cycle.display.difference(largest)}.")
            ]
    return []


def _largest(values: Floats) -> float:
    known = np.nan_to_num(values)
    return float(known[np.abs(known).argmax()])
