"""The correlations with another variable, for the entries of `related`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from oi_surface.arrays import Floats
from oi_surface.config import PathTemplate
from oi_surface.config.method_keys import RelatedConfig
from oi_surface.config.settings import Settings
from oi_surface.evaluate.departures import Table, by_cycle
from oi_surface.evaluate.tuning.samples import evenly
from oi_surface.method.feedback import related_stations
from oi_surface.method.identity import matching
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.statistics.likelihood import BLOCK_STATIONS, compact_blocks, cost

MOST_JOINT_BLOCKS = 24
_STAMPS = ("%Y%m%d%H", "%Y%m%dT%H", "%Y-%m-%dT%H", "%Y%m%d_%H", "%Y%m%d", "%Y-%m-%d")  # in a file's name


def related_entries(
    samples: Mapping[datetime, Stations],
    others: pd.DataFrame,
    statistics: Covariance,
    tables: Sequence[Table],
    settings: Settings,
    notes: list[str],
) -> list[RelatedConfig]:
    """An entry for `related` for each other variable whose feedback was given, in that order."""
    entries = []
    for variable, table in others.groupby("variable", sort=False):
        cycles = [(time, rows) for time, rows in by_cycle(table) if time in samples]
        pairs = [
            (samples[time], *related_stations([rows], settings.variable.name, time)) for time, rows in cycles
        ]
        sound = [(own.take(abs(statistics.normalised_departure(own)) < 4), other) for own, other in pairs]
        if (entry := cross_correlations(sound, statistics)) is None:
            notes.append(f"No station has both {settings.variable.name} and {variable} in one cycle.")
            continue
        time, rows = cycles[0]
        source = tables[rows["table"].iloc[0]]
        path = _template_of(source, time, settings.related) if isinstance(source, Path) else None
        notes.append(
            f"With {variable}, the background errors correlate at {entry.correlation:.2f}, and the errors of one "
            f"station at {entry.error_correlation:.2f}."
            + (" Add them under `related`." if isinstance(source, Path) and not path else "")
        )
        entries += (
            [entry.model_copy(update={"feedback": path})] if path or not isinstance(source, Path) else []
        )
    return entries


def _template_of(path: Path, time: datetime, entries: Sequence[RelatedConfig]) -> PathTemplate | None:
    """The path of this feedback file for any time: as the config has it, or else from the time in its name."""
    for entry in entries:
        if (
            entry.feedback
            and "${" not in entry.feedback.text
            and entry.feedback.at(time).resolve() == path.resolve()
        ):
            return entry.feedback
    stamp = next((stamp for stamp in _STAMPS if time.strftime(stamp) in path.name), None)
    if stamp is None or "{" in str(path) or "}" in str(path):
        return None
    return PathTemplate(str(path).replace(time.strftime(stamp), f"{{time:{stamp}}}"), Path.cwd())


def cross_correlations(
    pairs: Sequence[tuple[Stations, Stations]], covariance: Covariance
) -> RelatedConfig | None:
    """The likeliest correlations with another variable, or None if no station has both.

    Parameters
    ----------
    pairs
        For each cycle, the stations of this variable, and those of the other as `related_stations` gives them.
        The other's σb and σo are fitted too, so that a poor guess of them does not spoil the correlations.
    """
    blocks = []
    for own, other in pairs:
        row = matching(own.keys(), own.xyz, other.keys(), other.xyz)
        own, other = own.take(row >= 0), other.take(row[row >= 0])
        twin = replace(
            own,
            **{name: getattr(other, name) for name in ("departure", "own_error", "related_error", "kind")},
            related=np.ones(len(own), int),
        )
        blocks += compact_blocks(Stations.joined([own, twin])) if len(own) >= 2 else []
    if not blocks:
        return None
    most = MOST_JOINT_BLOCKS * BLOCK_STATIONS * len(blocks) // sum(map(len, blocks))
    blocks = [blocks[number] for number in evenly(len(blocks), most)]
    limit = 0.95 * np.sqrt(1 - max((terms.share for terms in covariance.correlated.values()), default=0))

    def entry(numbers: Floats) -> RelatedConfig:
        return RelatedConfig(correlation=float(numbers[0]), error_correlation=float(numbers[1]))

    def objective(numbers: Floats) -> float:
        on_b, on_o = np.exp(numbers[2:])
        scaled = [
            replace(
                b, related_error=on_b * b.related_error, own_error=np.where(b.related, on_o, 1) * b.own_error
            )
            for b in blocks
        ]
        return cost(scaled, replace(covariance, related=(entry(numbers),))) / sum(map(len, blocks))

    bounds = [(-0.95, 0.95), (-limit, limit), (-3, 3), (-3, 3)]
    found = minimize(
        objective, np.zeros(4), method="L-BFGS-B", bounds=bounds, options={"eps": 1e-4, "ftol": 1e-5}
    )
    return entry(found.x.round(2))
