"""The formats of observation files. A new one is a module and a row here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from oi_surface.config.values import suggestion
from oi_surface.errors import ConfigError
from oi_surface.io.observations import bufr, delimited, pysurfex, synop
from oi_surface.io.observations.reports import Request
from oi_surface.io.text import read_bytes

_HEAD_BYTES = 16_384


@dataclass(frozen=True)
class Format:
    recognises: Callable[[bytes], bool]  # from the first bytes
    read: Callable[[Path, Request], pd.DataFrame]
    needs_time: bool = False  # its result depends on the request's time
    needs_variable: bool = False  # or on its variable
    wmo_ids: bool = False  # a station's number is always the WMO's


FORMATS = {  # in the order in which they are tried
    "bufr": Format(bufr.recognises, bufr.read, wmo_ids=True),
    "json": Format(pysurfex.recognises, pysurfex.read),
    "synop": Format(synop.recognises, synop.read, needs_time=True, wmo_ids=True),
    "csv": Format(lambda head: True, delimited.read, needs_variable=True),
}


def named_format(name: str) -> Format:
    if name not in FORMATS:
        raise ConfigError(f"`format`: '{name}' is not known; {suggestion(name, FORMATS)}")
    return FORMATS[name]


def detect_format(path: Path) -> Format:
    """The format by the file's content: names such as WX.00 and .bin tell nothing."""
    head = read_bytes(path, _HEAD_BYTES)
    return next(candidate for candidate in FORMATS.values() if candidate.recognises(head))
