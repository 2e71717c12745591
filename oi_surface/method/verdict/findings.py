"""A verdict, the findings that it is made of, and the limits that grade them."""

import json
import logging
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import pandas as pd

logger = logging.getLogger(__name__)

SILENT_COLUMNS = ["station", "source", "lat", "lon"]
_MOST_SILENT = 1000  # stations in the analysis file; they are spread evenly if more are silent


@dataclass(frozen=True)
class Limits:
    """Above the first of two limits a figure is doubtful, and above the second unsound. σ is √(σb² + σo²).

    scripts/measure_verdict.py shows what they give on real series.
    """

    enough: int = 10  # observations, for their statistics to mean something
    few: int = 2  # so many rejected or silent stations are no fault, however small the network is
    rejected: tuple[float, float] = (0.10, 0.25)  # the share that failed a check, less those few
    size: tuple[float, float] = (2.5, 3.5)  # RMS departure, in σ
    smallest_size: float = 0.3
    fitted_size: float = 3.0  # the same with `adaptive`, in the variable's usual σ
    bias: tuple[float, float] = (2.0, 2.5)  # mean departure, in σ
    largest_departure: float = 5.0  # in σ. None counts as more, so that one broken sensor does not decide
    apart: float = 1.25  # between the median misfits of one source and of the others, in σ
    left_out: tuple[float, float] = (1.05, 1.5)  # leave-one-out RMSE over the background's
    chance: float = 2.5  # standard errors, within which a loss of skill may be chance
    increment: tuple[float, float] = (10.0, 25.0)  # the largest, in σ
    other_height_m: float = 300.0  # a station this far from its neighbours is on a summit or in a valley
    other_height_share: float = 0.05  # of those stations that were rejected
    missing: tuple[float, float] = (0.30, 0.60)  # the share by which the network is smaller than usual
    region: tuple[float, float] = (0.05, 0.50)  # the share of the usual stations that is in silent regions
    # Land is in a gap from the first distance to a station on if the network is dense, and always from the second.
    gap_km: tuple[float, float] = (150.0, 500.0)
    gap: float = 1 / 3  # the share of the land


LIMITS = Limits()


class Level(IntEnum):
    SOUND = 0
    DOUBTFUL = 1
    UNSOUND = 2

    @classmethod
    def of(cls, figure: float, limits: tuple[float, ...]) -> "Level":
        return cls(sum(figure > limit for limit in limits))

    @classmethod
    def named(cls, word: str) -> "Level":
        return cls[word.upper()]

    @property
    def word(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Finding:
    name: str
    level: Level
    message: str  # whole sentences, of which the first starts with an ordinary word
    judged: bool = True  # False: nothing is wrong, and nothing is clearly good, so a page gives it no tick


@dataclass(frozen=True, eq=False)
class Verdict:
    """The findings, worst first, and the usual stations that are silent."""

    findings: list[Finding]
    silent: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SILENT_COLUMNS))

    def __post_init__(self) -> None:
        self.findings.sort(key=lambda finding: (-finding.level, not finding.judged))

    @property
    def level(self) -> Level:
        return self.findings[0].level

    def summary(self) -> dict[str, Any]:
        """The summary's `verdict`."""
        findings = [
            {"name": one.name, "level": one.level.word, "message": one.message} for one in self.findings
        ]
        return {"level": self.level.word, "findings": findings}

    def warn(self, variable: str) -> None:
        """Log a warning for each finding that is not sound."""
        for one in (one for one in self.findings if one.level):
            text = one.message[0].lower() + one.message[1:]
            logger.warning("%s [%s, %s: %s]", text, variable, one.name, one.level.word)

    def attributes(self) -> dict[str, str]:
        """The verdict as global attributes of the analysis."""
        stored = self.summary()
        for entry, finding in zip(stored["findings"], self.findings, strict=True):
            entry["judged"] = finding.judged
        if self.silent.empty:
            return {"verdict": json.dumps(stored)}
        silent = self.silent[SILENT_COLUMNS][:: -(-len(self.silent) // _MOST_SILENT)]
        return {
            "verdict": json.dumps(stored),
            "silent_stations": silent.to_json(orient="values", double_precision=4),
        }

    @classmethod
    def stored(cls, attributes: Mapping[Hashable, Any]) -> "Verdict | None":
        """The verdict in an analysis's attributes. Formats 1 and 2 have none."""
        if "verdict" not in attributes:
            return None
        entries = json.loads(attributes["verdict"])["findings"]
        findings = [Finding(**entry | {"level": Level.named(entry["level"])}) for entry in entries]
        silent = json.loads(attributes.get("silent_stations", "[]"))
        return cls(findings, pd.DataFrame(silent, columns=SILENT_COLUMNS))
