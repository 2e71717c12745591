"""A field's values in SI units, with a check that they can be what the field says they are."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.io.files.understood import listening
from oi_surface.io.grids.fields.catalogue import GEOPOTENTIAL_NAMES, SWE, Parameter
from oi_surface.io.grids.fields.field import Field, fields_of
from oi_surface.io.grids.fields.packing import MOST_CODES, hides_zeros, packing
from oi_surface.units import GRAVITY, ZERO_CELSIUS, Unit, find_unit


@dataclass(frozen=True)
class _Quantity:
    units: str  # for messages
    low: float  # the values that can occur, in SI, with room for the overshoot of a model
    high: float


_QUANTITIES = {
    "temperature": _Quantity("K or degC", 150, 400),
    "fraction": _Quantity("1 or %", -0.5, 1.9),
    "length": _Quantity("m or cm", -0.5, 900),
    "altitude": _Quantity("m or m2 s-2", -990, 9000),
    "swe": _Quantity("kg m-2 or m of water equivalent", -90, 1e6),
    "density": _Quantity("kg m-3", 0, 998),
    "pressure": _Quantity("Pa or hPa", 2e4, 1.2e5),
    "specific_humidity": _Quantity("kg kg-1 or g kg-1", -0.01, 0.1),
}
_NO_UNITS = ("", "-", "~", "none", "unknown", "n/a", "numeric", "unitless", "(code table 4.218)")
_HIGHEST_IN_ANY_UNIT = {"fraction": 190, "temperature": 400}
_USUAL_CODES = (-99, -999, -9999, -99999, -32767, -32768, 999, 9999, 99999)
_PERCENT = Unit(0.01)
_PERCENT_ABOVE = 5  # no fraction is this large, and no field of percentages stays below it


def has_units(field: Field) -> bool:
    return field.text("units").lower() not in _NO_UNITS


def stated_unit(field: Field, parameter: Parameter) -> Unit | None:
    """The unit that the field declares, or None if it declares none. A unit of another quantity is refused."""
    if not has_units(field):
        return None
    units = field.text("units")
    if parameter.quantity == "other":
        if unit := _in_own_units(units, parameter.own_units):
            return unit
        raise field.error(
            f"has the units '{units}', which cannot be converted to the config's '{parameter.own_units}'; "
            "give `variable.units` the units of the field, or fix the attribute"
        )
    if unit := find_unit(units, parameter.quantity):
        return unit
    raise field.error(
        f"has the units '{units}', but {_QUANTITIES[parameter.quantity].units} is needed; "
        f"name another field with `{parameter.key}`, or fix the attribute"
    )


def fits(field: Field, parameter: Parameter) -> bool:
    """Whether the field's units allow it to be this parameter."""
    return field.numeric and (
        not has_units(field) or bool(find_unit(field.text("units"), parameter.quantity))
    )


def _in_own_units(stated: str, own: str) -> Unit | None:
    """The conversion from a field's units to those of a variable that the user defined, if we know one."""
    if _powers(stated) == _powers(own):
        return Unit()
    for quantity in _QUANTITIES:
        if (source := find_unit(stated, quantity)) and (goal := find_unit(own, quantity)):
            return Unit(source.scale / goal.scale, goal.from_si(source.offset))
    return None


def _powers(units: str) -> Counter[str]:
    """The power of each symbol, so that `m/s`, `m s-1` and `m s**-1` are equal."""
    powers: Counter[str] = Counter()
    text = unicodedata.normalize("NFKC", units).replace("−", "-").replace(" per ", "/")
    for divided, symbol, power in re.findall(r"(/?)\s*(\d[\d.e-]*|[^\s\d/*^.·-]+)(?:\*\*|\^)?(-?\d+)?", text):
        powers[symbol] += int(power or 1) * (-1 if divided else 1)
    del powers["1"]
    return powers


def holds_water(field: Field) -> bool | None:
    """Whether a snow field is a water equivalent rather than a depth; None if it could be either."""
    units, name = field.text("units").lower(), field.name.lower()
    if find_unit(units, "swe") and not find_unit(units, "length"):
        return True
    if field.text("GRIB_numbers"):
        if not units and not any(
            other.standard_name in SWE.standard_names for other in fields_of(field.dataset)
        ):
            return None
        return field.standard_name in SWE.standard_names
    if name in ("sde", "h_snow"):  # true depths, though ecCodes gives them the standard name of water
        return False
    if field.standard_name in SWE.standard_names or "water eq" in field.description:
        return True
    if field.standard_name == "surface_snow_thickness" or units == "cm":
        return name in SWE.names and name not in ("sd", "snow")
    if name in ("sd", "snow"):  # ECMWF's "snow depth" is metres of water; other people's is a depth
        return True if field.text("GRIB_paramId") == "141" else None
    return name in SWE.names


def warn_of_hidden_zeros(field: Field, values: Floats) -> None:
    if hides_zeros(*field.storage) and np.isnan(values).any():
        field.warn(
            f"has 0 as its fill value, so {np.isnan(values).sum()} points are missing that may be true zeros; "
            "if they are, give the field another fill value"
        )


def to_si(
    field: Field, values: Floats, parameter: Parameter, unit: Unit | None = None
) -> tuple[Floats, Unit]:
    """The values in SI units, and the unit that they were in. Undeclared missing codes become NaN."""
    warn_of_hidden_zeros(field, values)
    converted, unit = _converted(field, values, parameter, unit)
    if listening():
        guessed = unit != stated_unit(field, parameter)
        si = parameter.own_units or _QUANTITIES[parameter.quantity].units.split(" or ")[0]
        key = {"background.field": "background.units", "target.altitude": "target.units"}.get(
            parameter.key, ""
        )
        change = "" if unit == Unit() else f" × {unit.scale:.6g} + {unit.offset:.6g}".removesuffix(" + 0")
        read_as = f"{field.text('units') or 'none stated'}; the values{change} are taken to be " + (
            "fractions" if si == "1" else f"in {si}"
        )
        field.note(f"unit of `{field.name}`", read_as, key, guessed)
        span = "{:.6g} to {:.6g}".format(*extremes(converted)) + f" {si}".removesuffix(" 1")
        field.note(f"range of `{field.name}`", f"{span}, {np.isnan(converted).sum()} points missing")
    return converted, unit


def _converted(field: Field, values: Floats, parameter: Parameter, unit: Unit | None) -> tuple[Floats, Unit]:
    if parameter.quantity not in ("fraction", "other"):
        values = _without_flags(field, values)
    unit = unit or unit_of(field, values, parameter)
    if parameter.quantity == "other":
        return unit.to_si(without_usual_codes(field, values, parameter, unit)), unit
    quantity = _QUANTITIES[parameter.quantity]
    low, high = (
        unit.from_si(min(quantity.low, parameter.possible[0])),
        unit.from_si(max(quantity.high, parameter.possible[1])),
    )
    least, most = extremes(values)
    if least < low or most > high:
        impossible = (values < low) | (values > high)
        odd = values[impossible]
        codes = (np.abs(odd) >= 99) | np.isin(odd, (0, -1, -9))
        if not codes.all() or len(np.unique(odd)) > MOST_CODES or odd.size == np.isfinite(values).sum():
            raise field.error(
                f"runs from {least:g} to {most:g} with the units '{field.text('units')}', which is impossible for "
                f"{parameter.long_name}; fix its units or fill value, or name another field with `{parameter.key}`"
            )
        field.warn(
            f"has impossible values, like {odd[0]:g}, at {odd.size} of its points; they are taken as missing"
        )
        values = np.where(impossible, np.nan, values)
    return unit.to_si(values), unit


def _without_flags(field: Field, values: Floats) -> Floats:
    """In a measured quantity, `flag_values` mark such things as water and glaciers. But 0 is still 0."""
    scale, offset = packing(field.storage[1])
    for code in filter(None, field.flags()):
        values = np.where(np.isclose(values, code * scale + offset, rtol=1e-6), np.nan, values)
    return values


def without_usual_codes(field: Field, values: Floats, parameter: Parameter, unit: Unit) -> Floats:
    """We do not know which values a user's own variable can take, so only the usual codes count as missing."""
    low, high = map(unit.from_si, parameter.possible)
    coded = np.isin(values, [code for code in _USUAL_CODES if code <= -9999 or not low <= code <= high])
    if not coded.any():
        return values
    field.warn(f"has the code {values[coded][0]:g} at {coded.sum()} of its points; it is taken as missing")
    return np.where(coded, np.nan, values)


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest value; NaN, and no warning, if all are missing."""
    return float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))


def unit_of(field: Field, values: Floats, parameter: Parameter) -> Unit:
    """The declared unit, or else the only one that the values allow."""
    quantity = parameter.quantity
    stated = stated_unit(field, parameter)
    if stated and quantity != "fraction":
        return stated
    most = extremes(values)[1]
    if most > (highest := _HIGHEST_IN_ANY_UNIT.get(quantity, np.inf)):  # a missing code tells nothing
        most = extremes(np.where(values > highest, np.nan, values))[1]
    if quantity == "fraction":
        # Some models label a fraction as a percentage, and others the reverse.
        unit = _PERCENT if most > _PERCENT_ABOVE else Unit() if 0 < most < 1.2 else stated or Unit()
        if stated and unit != stated:
            reading = "percentages" if unit == _PERCENT else "fractions"
            field.warn(
                f"has units '{field.text('units')}' and values up to {most:g}; they are read as {reading}",
            )
        return unit
    if quantity == "temperature" and most < min(70, parameter.possible[0]):
        _warn_of_guess(field, "degrees Celsius")
        return Unit(1.0, ZERO_CELSIUS)
    if quantity == "pressure" and most < 2000:
        return Unit(100.0)
    if quantity == "altitude" and {field.name.lower(), field.standard_name} & {*GEOPOTENTIAL_NAMES}:
        if field.name.lower() == "z" and not field.standard_name and "geopot" not in field.description:
            if re.search("height|elevation|altitude", field.description):
                return Unit()
            if most < _QUANTITIES[quantity].high:
                _warn_of_guess(field, "m2 s-2, as a geopotential")
        return Unit(1 / GRAVITY)
    if quantity in ("length", "swe"):
        _warn_of_guess(field, _QUANTITIES[quantity].units.split(" or ")[0])
    return Unit()


def _warn_of_guess(field: Field, units: str) -> None:
    if "source" in field.dataset.encoding:  # a dataset that was built in memory needs no attributes
        field.warn(f"has no units; it is taken to be in {units}")
