"""Spellings of units, and their conversion to SI. Units are settled at the edges; inner code has none."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

GRAVITY = 9.80665  # m s-2, standard
ZERO_CELSIUS = 273.15  # K


@dataclass(frozen=True)
class Unit:
    """A unit, as SI value = scale × value + offset."""

    scale: float = 1.0
    offset: float = 0.0

    def to_si(self, value: Any) -> Any:
        return value if self == Unit() else value * self.scale + self.offset

    def from_si(self, value: Any) -> Any:
        return value if self == Unit() else (value - self.offset) / self.scale


_LENGTHS = {
    "m meter meters metre metres": Unit(),
    "cm centimeter centimeters centimetre centimetres": Unit(0.01),
    "mm millimeter millimeters millimetre millimetres 01cm": Unit(0.001),
    "01mm": Unit(0.0001),
    "dm": Unit(0.1),
    "km kilometer kilometers kilometre kilometres": Unit(1000.0),
    "in inch inches": Unit(0.0254),
    "ft foot feet internationalfoot": Unit(0.3048),
    "ussurveyfoot ussurveyfeet usft ftus footus": Unit(1200 / 3937),
}

# quantity: {its spellings, as `_plain` leaves them: unit}
_SPELLINGS = {
    "temperature": {
        "k kelvin kelvins": Unit(),
        "c celsius celcius": Unit(1.0, ZERO_CELSIUS),
        "01c 01degc 01degreescelsius 110c tenthsofdegreesc": Unit(0.1, ZERO_CELSIUS),
        "f fahrenheit": Unit(5 / 9, ZERO_CELSIUS - 32 * 5 / 9),
    },
    "fraction": {
        "1 01 fraction proportion 11 dimensionless": Unit(),
        "% percent percentage pct procent prosent": Unit(0.01),
    },
    "length": _LENGTHS,
    "altitude": {**_LENGTHS, "gpm masl mmsl metersmsl metresmsl": Unit(), "m2s2 jkg jkg1": Unit(1 / GRAVITY)},
    "swe": {"kgm2 mm": Unit(), "m mofwaterequivalent mofwater mwe mh2o": Unit(1000.0), "cm": Unit(10.0)},
    "density": {"kgm3": Unit(), "gcm3": Unit(1000.0)},
    "pressure": {
        "pa": Unit(),
        "hpa mb mbar millibar millibars": Unit(100.0),
        "kpa": Unit(1000.0),
        "01hpa": Unit(10.0),
        "inhg": Unit(3386.39),
    },
    "speed": {
        "ms ms1 mps": Unit(),
        "01ms": Unit(0.1),
        "kmh kmh1 kph": Unit(1 / 3.6),
        "kt kts kn knot knots": Unit(1852 / 3600),
        "mph": Unit(0.44704),
    },
    "specific_humidity": {"1 kgkg kgkg1": Unit(), "gkg gkg1": Unit(0.001)},
}
_UNITS = {
    (quantity, spelling): unit
    for quantity, rows in _SPELLINGS.items()
    for spellings, unit in rows.items()
    for spelling in spellings.split()
}

# What people read on a map or in a table: quantity: (label, unit)
EVERYDAY = {
    "temperature": ("°C", Unit(1.0, ZERO_CELSIUS)),
    "fraction": ("%", Unit(0.01)),
    "length": ("cm", Unit(0.01)),
}


def _plain(spelling: str) -> str:
    """Reduce `°C`, `deg_C` and `degrees C` to `c`, and `kg m**-2` and `kg/m²` to `kgm2`."""
    text = unicodedata.normalize("NFKC", spelling.replace("º", "")).lower()
    return re.sub(r"^deg(rees?)?", "", re.sub(r"[^a-z0-9%]", "", text))


def find_unit(spelling: str, quantity: str) -> Unit | None:
    """The unit so spelt, or None if it is not a unit of this quantity."""
    return _UNITS.get((quantity, _plain(spelling)))


def spelling_of(unit: Unit, quantity: str) -> str:
    """A usual spelling of a unit of this quantity."""
    usual = ("K", "degC", "0.1 degC", "degF", "fraction", "percent", "0.1 mm")
    known = (*usual, *(spelling for of, spelling in _UNITS if of == quantity))
    return next(spelling for spelling in known if find_unit(spelling, quantity) == unit)


def is_same_unit(one: str, other: str) -> bool | None:
    """Whether two spellings mean one unit, and None if they are not known as units of one quantity."""
    pairs = ((find_unit(one, quantity), find_unit(other, quantity)) for quantity in _SPELLINGS)
    alike = [first == second for first, second in pairs if first and second]
    return _plain(one).rstrip("1") == _plain(other).rstrip("1") or (any(alike) if alike else None)


def first_unit(spellings: Iterable[str], *quantities: str) -> Unit | None:
    """The first of these spellings that is a unit of any of these quantities."""
    units = (find_unit(spelling, quantity) for spelling in spellings for quantity in quantities)
    return next(filter(None, units), None)
