"""What every format's reader is given, and what it gives back.

A reader takes a path and a `Request`. It returns one row for each observation, in the order of the file, with
nothing merged or checked. The columns are those of `PLACE`, and those that the file has of `MEASURED`, `EXTRAS`
and `name`, in SI units. `value` holds numbers whose variable the file does not name. A covariate's column
begins with `COVARIATE`. A reader skips a damaged observation with a warning, and raises
InputError for a file that it cannot read.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.config.schema import SourceConfig
from oi_surface.humidity import dewpoint, relative_humidity_from_dewpoint
from oi_surface.io.files.understood import listening

if TYPE_CHECKING:
    from oi_surface.io.stations.table.sheet import Sheet

# Opens a file as a table, given the source's keys, further columns of numbers, and roles of which one is needed
Opener = Callable[[Path, SourceConfig, Sequence[str], Collection[str]], "Sheet"]

PLACE = ("station", "time", "lat", "lon", "elevation")
EXTRAS = ("value", "error", "land_fraction", "revision")
READING_KEYS = ("units", "missing", "no_snow", "flag", "timezone", "date_order", "service", "sheet")
COVARIATE = "+"  # keeps a covariate apart from a variable of the same name

_ANONYMOUS = "SHIP"  # the call sign of every ship that withholds its own

Report = dict[str, Any]


@dataclass(frozen=True)
class Request:
    """What is wanted of a file. Requests that are equal get the same answer, so it can be cached."""

    source: SourceConfig = field(compare=False)
    variable: str | None = None  # None: all that the file has
    time: datetime | None = None
    own_units: str | None = None  # given if the user defined the variable, whose values are never converted
    si_range: tuple[float, float] | None = None  # for a table in memory: values within it are in SI units
    covariates: tuple[str, ...] = ()  # further columns of numbers, which are not converted
    options: str = field(init=False)

    def __post_init__(self) -> None:
        keys = self.source.model_dump_json(exclude={"path", "stations"})
        fresh = uuid4() if listening() else ""  # a cached answer would say nothing of how it was found
        object.__setattr__(self, "options", f"{keys} {bool(self.source.stations)} {fresh}")


@dataclass(frozen=True)
class ObservationFormat:
    """One format of observation files. Its module exports it as `FORMAT`, and `formats` lists it."""

    name: str  # as the key `format` gives it
    recognises: Callable[[bytes], bool]  # from the first bytes
    read: Callable[[Path, Request], pd.DataFrame]
    needs_time: bool = False  # its result depends on the request's time
    needs_variable: bool = False  # or on its variable
    wmo_ids: bool = False  # a station's number is always the WMO's
    keys: tuple[str, ...] = ()  # those of `READING_KEYS` that it uses
    open: Opener | None = None  # if it holds a table, which may also be a station list


def ingredients(variable: str | None) -> tuple[str, ...]:
    """The two variables from which this one can be derived, if there are any."""
    return _DERIVED[variable][0] if variable in _DERIVED else ()


def values_of(table: pd.DataFrame, variable: str) -> Floats:
    """One variable in a reader's result. Where it is missing, it is derived from others if possible."""
    values = table.reindex(columns=[variable])[variable].to_numpy(float)
    if variable in _DERIVED and set(ingredients(variable)) <= set(table):
        derived = _DERIVED[variable][1](*(table[name].to_numpy(float) for name in ingredients(variable)))
        return np.where(np.isnan(values), derived, values)
    return values


def as_source(table: pd.DataFrame, variable: str, error: float | None) -> pd.DataFrame:
    """A reader's result as the analysis takes it: one variable in `value`, and `error` where a row has none."""
    source = table.reindex(columns=[*PLACE, *EXTRAS, *(["name"] if "name" in table else [])])
    source["value"] = values_of(table, variable)
    source["error"] = source["error"].where(source["error"] > 0, error or np.nan)
    source["station"] = source["station"].mask(source["station"].isin([_ANONYMOUS]), "")
    source.attrs = {}
    for name in (name for name in map(str, table) if name.startswith(COVARIATE) and name[1:] not in source):
        source[name[1:]] = table[name]
    return source


def _dewpoint(temperature: Floats, relative: Floats) -> Floats:
    """The dew point, or NaN where the humidity is not a possible measurement."""
    with np.errstate(all="ignore"):
        return np.where((relative > 0) & (relative <= 1.05), dewpoint(temperature, relative), np.nan)


_DERIVED = {"rh2m": (("t2m", "td2m"), relative_humidity_from_dewpoint), "td2m": (("t2m", "rh2m"), _dewpoint)}


def as_table(reports: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A reader's result, from observations that leave out what they do not know."""
    names = dict.fromkeys((*PLACE, *(name for report in reports for name in report)))
    table = pd.DataFrame(list(reports), columns=list(names))
    table["station"] = table["station"].fillna("")
    return table.astype(dict.fromkeys(names, float) | {"station": str, "time": "datetime64[us]"})


def revision_of(indicator: str | None) -> int:
    """The number of the correction that a bulletin's heading announces: 1 for CCA, 2 for CCB, else 0."""
    if indicator and indicator[:2] in ("CC", "AA"):
        return ord(indicator[2]) - ord("A") + 1
    return int(indicator == "COR")
