"""Numbers as people type them: decimal commas, thousands, units, degrees and minutes."""

import re
import unicodedata
from math import nan

from oi_surface.io.stations.table.names import MEASURED, MISSING_WORDS
from oi_surface.units import first_unit

_NUMBER = re.compile(r"([-+]?) ?([.,]?\d(?:[\d.,]|[ '’](?=\d{3}(?!\d)))*(?:[eE][-+]?\d+)?) ?(\D*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_ANGLE = re.compile(
    r"(?P<sign>[-+NSEW]?) ?(?P<degrees>\d+(?:\.\d+)?)"
    r"(?:[°o: -]+(?P<minutes>[0-5]?\d(?:\.\d+)?)(?:['′’: -]+(?P<seconds>[0-5]?\d(?:\.\d+)?))?)?"
    r"""[°o'′’"” ]*(?P<side>[NSEW]?)"""
)
_TRACE = ("t", "tr", "trace")  # of snow, too little to measure
_TRUTH = {"true": 1.0, "false": 0.0}


def parse_number(cell: str, role: str, decimal: str) -> tuple[float, str]:
    """A cell's number (NaN if missing) and the unit typed beside it. Raises ValueError if it is neither.

    `decimal` is the mark that the rest of the file uses. It settles 1,234 for lengths, the only
    numbers here that reach a thousand.
    """
    text = unicodedata.normalize("NFKC", cell.replace("º", "°")).strip()
    if text.lower() in MISSING_WORDS:
        return nan, ""
    if text.lower() in _TRUTH and role not in ("lat", "lon", "elevation", "value", *MEASURED):
        return _TRUTH[text.lower()], ""
    if role == "snow_depth" and text.lower() in _TRACE:
        return 0.0, ""
    text = re.sub("[−–‐]", "-", text).removeprefix("'")
    if negative := re.fullmatch(r"\(([\d., ]+)\)|([\d., ]+)-", text):  # as accountants write them
        text = "-" + (negative[1] or negative[2])
    if role in ("lat", "lon") and not re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", text):
        return parse_angle(text, "NS" if role == "lat" else "EW"), ""
    if not (match := _NUMBER.fullmatch(text)):
        raise ValueError(cell)
    sign, digits, unit = match.groups()
    if unit and not first_unit([unit], *MEASURED.values()):
        raise ValueError(cell)
    digits = re.sub("[ '’]", "", digits)
    grouped = _GROUPED.match(digits)
    is_length = role == "elevation" or MEASURED.get(role) == "length"
    both_marks = "." in digits and "," in digits
    if grouped and (both_marks or (is_length and grouped[0] == digits and grouped[1] != decimal)):
        digits = digits.replace(grouped[1], "")
    return float(sign + digits.replace(",", ".")), unit


def parse_angle(text: str, sides: str) -> float:
    """Degrees from 60.32N, 60°19'12"N or 60-19N. `sides` is NS or EW."""
    match = _ANGLE.fullmatch(text.replace(",", "."))
    side = match["sign"] + match["side"] if match else ""
    if not match or side not in ("", "+", "-", *sides):
        raise ValueError(text)
    size = float(match["degrees"]) + float(match["minutes"] or 0) / 60 + float(match["seconds"] or 0) / 3600
    return -size if side in ("-", sides[1]) else size
