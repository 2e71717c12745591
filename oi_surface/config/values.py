"""The kinds of value that config keys take, each with its check."""

import re
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from difflib import get_close_matches
from math import inf
from os import PathLike
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo

from oi_surface.config.paths import PathTemplate
from oi_surface.times import format_duration, format_time, parse_duration, parse_time

_RESERVED_NAMES = ("time", "lat", "lon", "latitude", "longitude", "station", "elevation", "value", "error")


def suggestion(word: str, known: Collection[str]) -> str:
    """What to write in place of an unknown word."""
    nearest = get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    choices = f"The choices are {', '.join(known)}"
    return f"did you mean `{nearest[0]}`? {choices}" if nearest else choices.lower()


def known_word(value: Any, known: Collection[str]) -> str:
    word = str(value).strip().lower()
    if word not in known:
        raise ValueError(f"{value!r} is not known; {suggestion(word, known)}")
    return word


def one_of(known: Collection[str]) -> PlainValidator:
    return PlainValidator(lambda value: known_word(value, known))


def number_or(otherwise: Callable[[Any], Any]) -> PlainValidator:
    """A positive number, or whatever `otherwise` makes of any other value."""

    def check(value: Any) -> Any:
        try:
            number = float(_not_boolean(value))
        except (TypeError, ValueError):
            return otherwise(value)
        if not 0 < number < float("inf"):
            raise ValueError(f"should be greater than 0, not {value!r}")
        return number

    return PlainValidator(check)


def _field_name(value: Any) -> str:
    if not isinstance(value, str) or not value[:1].isalpha():
        raise ValueError(f"should be a number (with a decimal point) or a field's name, not {value!r}")
    return value


def _land_sea_word(value: Any) -> str:
    word = "none" if value in (None, False, "off") else str(value).lower()
    if word not in ("mask", "none"):
        raise ValueError(f"should be mask, none or a number, not {value!r}")
    return word


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _path(value: Any, info: ValidationInfo) -> PathTemplate:
    if isinstance(value, PathTemplate):
        return value
    if not isinstance(value, str | PathLike):
        raise ValueError(f"should be a path, not {value!r}; quote a path that starts with a brace")
    return PathTemplate.written(str(value), (info.context or {}).get("folder", Path()))


def _station_list(value: Any, info: ValidationInfo) -> PathTemplate | tuple[str, ...]:
    if isinstance(value, str | PathLike | PathTemplate) and not str(value).isdigit():
        return _path(value, info)
    return tuple(str(station).strip() for station in listed(value))


def listed(value: Any) -> list[Any]:
    """Let a single value stand for a list of one."""
    return [] if value is None else list(value) if isinstance(value, list | tuple | set) else [value]


def _increasing(numbers: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if numbers and sorted(numbers) != list(numbers):
        raise ValueError(f"should be in increasing order, not {list(numbers)}")
    return numbers


def _counted(count: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        if value is not None and len(listed(value)) != count:
            raise ValueError(f"should be a list of {count} numbers, not {value!r}")
        return value

    return BeforeValidator(check)


def _lapse_rate(value: Any) -> float | str:
    if str(value).strip().lower() == "local":
        return "local"
    try:
        rate = float(_not_boolean(value))
    except (TypeError, ValueError):
        raise ValueError(f"should be a number, like -0.0065, or `local`, not {value!r}") from None
    if not abs(rate) <= 0.2:
        raise ValueError(f"is per metre, like -0.0065, and {rate:g} is too large for that")
    return rate


def _coefficient(correlation: float) -> float:
    if abs(correlation) >= 1:
        raise ValueError(
            f"should be between -1 and 1; with {correlation:g} the covariance is not positive definite"
        )
    return correlation


def _position(numbers: tuple[float, ...]) -> tuple[float, ...]:
    if len(numbers) not in (2, 3) or abs(numbers[0]) > 90 or abs(numbers[1]) > 360:
        raise ValueError(f"should be [lat, lon] or [lat, lon, elevation], not {list(numbers)}")
    return numbers


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it like UTC or Europe/Helsinki") from None
    return name


def _encoding(name: str) -> str:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; write it like utf-8 or cp1251") from None
    return name


def _variable_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(f"should start with a letter and hold only letters, digits and _, not {name!r}")
    if name.lower() in _RESERVED_NAMES:
        raise ValueError(f"cannot be {name!r}, which has another meaning in the files; choose another")
    return name


def _unit_name(units: Any) -> str:
    if isinstance(units, bool) or not isinstance(units, str | int) or not str(units).strip():
        raise ValueError(f"should be a unit such as mm, m s-1 or 1, not {units!r}")
    return str(units).strip()


def _bounds(value: Any) -> tuple[float | None, float | None]:
    try:
        low, high = (None if bound is None else float(_not_boolean(bound)) for bound in value or (None, None))
    except (TypeError, ValueError):
        raise ValueError(f"should be [lowest, highest], with null for no limit, not {value!r}") from None
    if not (-inf if low is None else low) < (inf if high is None else high):
        raise ValueError(f"should be in increasing order, not {value!r}")
    return None if low == -inf else low, None if high == inf else high


def _covariate_names(value: Any) -> tuple[str, ...]:
    names = tuple(listed(value))
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"should be a list of names of fields or columns, not {value!r}")
        if name.lower() in (*_RESERVED_NAMES, "altitude") or names.count(name) > 1:
            raise ValueError(f"has {name!r}, which is there already or has another meaning; remove it")
    return names


Names = Annotated[tuple[str, ...], PlainValidator(_covariate_names), PlainSerializer(list)]
VariableName = Annotated[str, PlainValidator(_variable_name)]
UnitName = Annotated[str, PlainValidator(_unit_name)]
Bounds = Annotated[tuple[float | None, float | None], PlainValidator(_bounds), PlainSerializer(list)]
Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NumberOrField = Annotated[float | str, number_or(_field_name)]
LandSea = Annotated[float | str, number_or(_land_sea_word)]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(listed)]
Range = Annotated[tuple[Number, Number], _counted(2), AfterValidator(_increasing)]
Tolerances = Annotated[
    tuple[Positive, Positive, Positive] | None,
    _counted(3),
    BeforeValidator(lambda value: None if value is False or str(value) in ("off", "none") else value),
    AfterValidator(_increasing),
]
LapseRate = Annotated[float | str, PlainValidator(_lapse_rate)]
CorrelationCoefficient = Annotated[Number, AfterValidator(_coefficient)]
_Latitude = Annotated[Number, Field(ge=-90, le=90)]
_Longitude = Annotated[Number, Field(ge=-360, le=360)]
Latitudes = Annotated[tuple[_Latitude, _Latitude], _counted(2), AfterValidator(_increasing)]
Longitudes = Annotated[tuple[_Longitude, _Longitude], _counted(2)]
Position = Annotated[tuple[Number, ...], AfterValidator(_position)]
TimeZone = Annotated[str, AfterValidator(_zone)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Time = Annotated[datetime, PlainValidator(parse_time), PlainSerializer(format_time)]
Duration = Annotated[timedelta, PlainValidator(parse_duration), PlainSerializer(format_duration)]
FilePath = Annotated[PathTemplate, PlainValidator(_path), PlainSerializer(str)]
FilePaths = Annotated[tuple[FilePath, ...], BeforeValidator(listed)]
StationList = Annotated[
    PathTemplate | tuple[str, ...],
    PlainValidator(_station_list),
    PlainSerializer(lambda value: list(value) if isinstance(value, tuple) else str(value)),
]
