"""The formats of observation files. A new one is a module and a row here."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from oi_surface.config.values import suggestion
from oi_surface.errors import ConfigError
from oi_surface.io.files.decoding import NoDataError, decode, read_bytes
from oi_surface.io.stations import bufr, cf_series, delimited, metar, pysurfex, synop, vobs
from oi_surface.io.stations.reports import ObservationFormat, Request

_HEAD_BYTES = 16_384

FORMATS = {  # in the order in which they are tried
    module.FORMAT.name: module.FORMAT for module in (cf_series, bufr, pysurfex, synop, metar, vobs, delimited)
}

# Files that get given as observations by mistake. How each begins: what it is, and what to do.
_OTHER_BINARY = {
    rb"(?s)([\x01\s!-~]{0,80}\n)?GRIB...[\x01\x02]": "a GRIB file of gridded fields; give it as `background`",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP": "a picture; check the path",
    rb"%PDF-": "a PDF document; check the path",
    rb"PAR1[\x00-\x1f]": "a Parquet table; save it as CSV",
    rb"SQLite format 3\0": "an SQLite database; export its observations as CSV",
    rb"\xff\xffODA": "an ODB file; export its observations as CSV",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive; unpack it and give the files in it",
}
_OTHER_TEXT = {
    r"(?i)\s*<(!doctype html|html|head|body)\b": "a web page, perhaps a server's error; fetch the data again",
    r"\s*<(\?xml|svg)\b": "an XML document; download the observations as CSV instead",
    r"(?m)(?=[\s\S]*^(variable|background|observations):)(?![\s\S]*^(?![\w-]+:(\s|$)|[-#\s]|\w+\Z).)": (
        "a config; give it with --config, and name the observation files in it"
    ),
    r"(?m)[\s\S]{0,200}^(TAF( AMD| COR)?\s+)?[A-Z]{4} \d{6}Z \d{4}/\d{4} ": "a forecast (TAF); give METAR instead",
    r"(?m)[\s\S]{0,200}^(TT|PP)(AA|BB|CC|DD) +\d{4}[\d/] ": "a sounding (TEMP or PILOT); give SYNOP instead",
}


def named_format(name: str) -> ObservationFormat:
    if name not in FORMATS:
        raise ConfigError(f"`format`: '{name}' is not known; {suggestion(name, FORMATS)}")
    return FORMATS[name]


def detect_format(path: Path) -> ObservationFormat:
    """Find the format from the file's content, since names such as WX.00 and .bin tell nothing.

    A file of another sort gets a format whose reader says what the file is.
    """
    head = read_bytes(path, _HEAD_BYTES)
    found = next(candidate for candidate in FORMATS.values() if candidate.recognises(head))
    others = [what for start, what in _OTHER_BINARY.items() if re.match(start, head)]
    if found is FORMATS["csv"]:
        text = decode(head)
        others += [what for start, what in _OTHER_TEXT.items() if re.match(start, text)]
    return replace(found, read=partial(_refuse, others[0])) if others else found


def _refuse(what: str, path: Path, request: Request) -> pd.DataFrame:
    raise NoDataError(f"{path}: this is not a file of observations that can be read, but {what}")
