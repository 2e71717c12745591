"""The formats of observation files. A new one is a module and a row here."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.config.values import suggestion
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.files.decoding import NoDataError, decode, read_bytes
from oi_surface.io.stations import (
    bufr,
    cf_series,
    delimited,
    excel,
    json_records,
    metar,
    parquet,
    pysurfex,
    synop,
    vobs,
)
from oi_surface.io.stations.reports import ObservationFormat, Request
from oi_surface.io.stations.table.sheet import Sheet

_HEAD_BYTES = 16_384

FORMATS = {  # in the order in which they are tried
    module.FORMAT.name: module.FORMAT
    for module in (cf_series, bufr, excel, parquet, pysurfex, json_records, synop, metar, vobs, delimited)
}

# Files that get given as observations by mistake. How each begins: what it is, and what to do.
_OTHER_BINARY = {
    rb"(?s)([\x01\s!-~]{0,80}\n)?GRIB...[\x01\x02]": "a GRIB file of gridded fields; give it as `background`",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP": "a picture; check the path",
    rb"II[*+]\0|MM\0[*+]": "a GeoTIFF or another TIFF picture; give terrain as `target.path`",
    rb"(?s)\0\0\x27\x0a\0{20}": "a shapefile; save its points as GeoJSON or CSV",
    rb"(?s)\x03.[\x01-\x0c][\x01-\x1f].{8}\0\0": "a dBase table, as in a shapefile; save the points as GeoJSON or CSV",
    rb"ARROW1\0": "an Arrow or Feather table; save it as Parquet or CSV",
    rb"%PDF-": "a PDF document; check the path",
    rb"SQLite format 3\0": "an SQLite database or a GeoPackage; export its table as CSV or GeoJSON",
    rb"\xff\xffODA": "an ODB file; export its observations as CSV",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive; unpack it and give the files in it",
}
_OTHER_TEXT = {
    r"(?i)\s*<(!doctype html|html|head|body)\b": "a web page, perhaps a server's error; fetch the data again",
    r"\s*<(\?xml|svg)\b": "an XML document, such as KML or GML; get the table as CSV or GeoJSON instead",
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


def format_of(path: Path, name: str | None = None) -> ObservationFormat:
    """The format so named, or else the one that the file's content shows, since names such as WX.00 tell nothing.

    A file of another sort gets a format whose reader says what the file is.
    """
    if name not in (None, "json"):
        return named_format(str(name))
    head = read_bytes(path, _HEAD_BYTES)
    if name:
        return (pysurfex if pysurfex.FORMAT.recognises(head) else json_records).FORMAT
    found = next(candidate for candidate in FORMATS.values() if candidate.recognises(head))
    other = _other_sort(head, found is delimited.FORMAT)
    return replace(found, read=partial(_refuse, other)) if other else found


def open_list(path: Path, keys: SourceConfig) -> Sheet:
    """Open a list of stations or sites, in any format that holds a table."""
    head = read_bytes(path, _HEAD_BYTES)
    found = next(one for one in FORMATS.values() if one.open and one.recognises(head))
    binary = (
        f"a {one.name.upper()} file; give a table"
        for one in (cf_series.FORMAT, bufr.FORMAT)
        if one.recognises(head)
    )
    if other := _other_sort(head, found is delimited.FORMAT) or next(binary, ""):
        raise InputError(f"{path}: this is not a list of stations that can be read, but {other}")
    return (found.open or delimited.open_text)(path, keys, (), ("lat",))


def _other_sort(head: bytes, is_text: bool) -> str:
    others = [what for start, what in _OTHER_BINARY.items() if re.match(start, head)]
    if is_text:
        others += [what for start, what in _OTHER_TEXT.items() if re.match(start, decode(head))]
    return others[0] if others else ""


def _refuse(what: str, path: Path, request: Request) -> pd.DataFrame:
    raise NoDataError(f"{path}: this is not a file of observations that can be read, but {what}")
