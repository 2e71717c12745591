"""What every format's reader is given, and what it gives back.

A reader takes a path and a `Request`. It returns one row a report, in file order, with nothing merged or
checked: the columns of `PLACE`, and those of `MEASURED` and `EXTRAS` that the file has, in SI units. `value`
holds numbers whose variable the file does not name. A reader skips a damaged report with a warning, and
raises InputError for a file that it cannot read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import pandas as pd

from oi_surface.config.schema import SourceConfig

PLACE = ("station", "time", "lat", "lon", "elevation")
EXTRAS = ("value", "error", "land_fraction", "revision")

Report = dict[str, Any]


@dataclass(frozen=True)
class Request:
    """What is wanted of a file. Requests that are equal get the same answer, which can so be kept."""

    source: SourceConfig = field(compare=False)
    variable: str | None = None  # None: all that the file has
    time: datetime | None = None
    options: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", self.source.model_dump_json(exclude={"path", "stations"}))


def as_table(reports: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A reader's result, from reports that leave out what they do not know."""
    names = dict.fromkeys((*PLACE, *(name for report in reports for name in report)))
    table = pd.DataFrame(list(reports), columns=list(names))
    table["station"] = table["station"].fillna("")
    return table.astype(dict.fromkeys(names, float) | {"station": str, "time": "datetime64[us]"})


def revision_of(indicator: str | None) -> int:
    """The number of the correction that a bulletin's heading announces: 1 for CCA, 2 for CCB, else 0."""
    if indicator and indicator[:2] in ("CC", "AA"):
        return ord(indicator[2]) - ord("A") + 1
    return int(indicator == "COR")
