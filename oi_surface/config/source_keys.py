"""The keys of one source under `observations`: where its files are, and how to read them."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from oi_surface.config import values as v
from oi_surface.config.sections import FileSection, Section
from oi_surface.config.service_keys import StatedService


def _from_one(columns: dict[str, str]) -> dict[str, str]:
    if "0" in columns.values():
        raise ValueError("positions count from 1, so there is no column 0")
    return columns


def _words(value: object) -> list[str]:
    return ["" if word is None else str(word).strip() for word in v.listed(value) or [None]]


Columns = Annotated[dict[str, str], AfterValidator(_from_one)]


class FlagConfig(Section):
    """A provider's column of quality flags, and the flags of the values that may be used."""

    column: str
    good: Annotated[tuple[str, ...], BeforeValidator(_words)]

    def accepts(self, flag: str) -> bool:
        return _flag_key(flag) in map(_flag_key, self.good)


def _flag_key(flag: str) -> str:
    """One spelling for 1, 01 and 1.0, and for OK and ok."""
    return re.sub(r"^0+(?=\d)|[.,]0+$", "", flag.strip().casefold())


class SourceConfig(FileSection):
    path: v.FilePath | None = None
    name: str | None = None
    format: Annotated[str, BeforeValidator(lambda word: str(word).lower())] | None = None
    stations: v.FilePaths = ()
    position: v.Position | None = None
    columns: Columns = {}
    station_columns: Columns = {}
    flag: FlagConfig | None = None
    units: str | None = None
    missing: Annotated[tuple[float | str, ...], BeforeValidator(v.listed)] = ()
    no_snow: v.Number | None = None
    timezone: v.TimeZone | None = None
    date_order: Annotated[str, v.one_of(("dmy", "mdy", "ymd"))] | None = None
    encoding: v.Encoding | None = None
    error: v.Positive | None = None
    optional: bool = False
    sheet: str | None = None
    station_sheet: str | None = None
    service: StatedService | None = None
