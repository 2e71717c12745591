"""What a weather service's export takes for granted. The built-in services and the key `service` share this record."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from oi_surface.config import values as v
from oi_surface.config.sections import UnknownKeyError


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
    return pattern


def _known_keys(data: Any, record: Any) -> Any:
    known = [one.name for one in fields(record)]
    for key in data if isinstance(data, Mapping) else ():
        if key not in known:
            raise UnknownKeyError(str(key), v.suggestion(str(key), known))
    return data


Pattern = Annotated[str, AfterValidator(_compiles)]
Words = Annotated[tuple[str, ...], BeforeValidator(v.listed)]


@dataclass(frozen=True)
class ServiceColumn:
    """What a service means by one of its names."""

    role: str | None = None  # None if it is read only when `columns` names it
    unit: str = ""  # for a time, its zone
    daily_mean: bool = False
    codes: Mapping[v.Number, v.Number | None] = field(
        default_factory=dict
    )  # what each stands for; None: missing
    flag: str = ""  # the column of its quality flag. If that is itself, the flag follows the value.
    bad: Pattern = ""  # the flags of values that must not be used
    zero: Pattern = ""  # the flags that turn a missing amount into 0, such as that for a trace
    hour: str = ""  # of a row that has only a date; or the column whose cells end with it, as in ",,7,0800"


def _column(data: Any) -> Any:
    return {"role": data} if data is None or isinstance(data, str) else _known_keys(data, ServiceColumn)


@dataclass(frozen=True)
class ServiceRecord:
    """How to recognise one kind of export, and how to read it."""

    name: str = ""
    # Any one of these identifies the export. A mark lists names that must all be present. Names that are
    # joined by commas must stand side by side.
    marks: Words = ()
    # A key is a name, or several joined by |. Of two with one role, the first is taken.
    columns: Mapping[str, Annotated[ServiceColumn, BeforeValidator(_column)]] = field(default_factory=dict)
    flags: tuple[str, Pattern] | None = (
        None  # `flag` and `bad` for every column, with {} for the column's name
    )
    whole_numbers: bool = False  # a file with decimals has been converted, so the units above do not hold
    other_unit_ids: Pattern = ""  # the stations in whose files the units above do not hold either
    own_short_names: bool = False  # names of one or two letters have no other meaning than those above
    missing: Words = ()  # if it has codes of its own, the usual ones such as -99 are values
    no_snow: v.Number | None = None
    above: Pattern = ""  # for station details above the table, with a group for each role
    hour: str = ""  # as for a column, for those that give none
    local_zone: v.TimeZone | None = None  # what the service means by "local time"
    zone_before: tuple[int, str] | None = None  # times before this year are in this zone
    local_ids: Pattern = ""  # the stations whose times are local
    local_clock: bool = False  # a time of day is local, in a file that may cover many zones


def _service(data: Any) -> Any:
    """An empty record says that the files are of no known service."""
    if isinstance(data, str):
        raise ValueError("should describe the export, as in {columns: {TT: t2m}}; a known one needs no key")
    return (
        {"name": "your service", **_known_keys(data, ServiceRecord)}
        if data and isinstance(data, Mapping)
        else data
    )


StatedService = Annotated[ServiceRecord, BeforeValidator(_service)]
