"""The times at which a field is valid, from any of the ways in which files state them."""

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cftime
import numpy as np

from oi_surface.io.grids.fields.field import Field, fields_of, listing

_REFERENCE = re.compile(r"(forecast_reference_time|reftime|ref_time|init(ial)?_time|analysis_time).*")
_PERIOD = re.compile(r"(step|forecast_period|lead|(lead_?|forecast_)?time|prediction_timedelta)_?\d*")
_TEXT_TIMES = ("times", "xtime", "time", "valid_time")
_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400}
_FRACTIONS = {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DATE = re.compile(  # a date, then perhaps a time of day, then perhaps a time zone
    r"""(?: (-?\d{1,4}) [-/] (\d\d?) (?: [-/] (\d\d?) )? | (\d{4}) (\d\d) (\d\d) )
    (?: [\sT_,]* (\d\d?) (?: (?: : | \.(?=\d\d) )? (\d\d?) (?: [:.]? (\d\d?) (?: \.\d* )? )? )? )?
    \s* (?: Z | \(?UTC?\)? | GMT )? (?: \s* ([-+] | (?<=\s)) (0?\d|1[0-4]) :? (\d\d)? )? \s* (?: Z | UTC )?""",
    re.VERBOSE | re.IGNORECASE,
)
_NO_TIME = np.datetime64("NaT", "s")


@dataclass(frozen=True)
class Times:
    """Times to the second, along none, one or more dimensions. A date that our calendar lacks is NaT."""

    dims: tuple[str, ...]
    values: np.ndarray

    def at(self, index: dict[str, int]) -> "Times":
        key = tuple(index.get(dim, slice(None)) for dim in self.dims)
        return Times(tuple(dim for dim in self.dims if dim not in index), np.asarray(self.values[key]))

    def distinct(self) -> np.ndarray:
        return np.unique(self.values[~np.isnat(self.values)])

    def __str__(self) -> str:
        return listing(np.char.add(np.datetime_as_string(self.distinct()), "Z"), 8)


def valid_times(field: Field, horizontal: tuple[str, ...], of_means: bool = False) -> Times | None:
    """The field's valid times; None if it has none. A forecast's start and lead time are added up.

    With `of_means`, a time that ends its period is moved inside it: CESM dates January's mean 1 February.
    """
    near = [other for other in field.coordinates() if not set(other.dims) & set(horizontal)]
    clocks = [other for other in near if _is_time(other)] + [
        other
        for other in fields_of(field.dataset)
        if other.name.lower() in _TEXT_TIMES
        and _is_characters(other)
        and set(other.dims[:-1]) <= {*field.dims}
    ]
    clocks = [clock for clock in clocks if _could_date(clock, field)]
    if not clocks:
        return None
    clock = min(clocks, key=lambda clock: _rank(clock, field))
    times = decode_times(clock)
    if of_means and _ends_its_bounds(clock):
        return Times(times.dims, times.values - np.timedelta64(1, "s"))
    for period in sorted(filter(_is_period, near), key=_has_no_unit):
        if _counts_from(period, clock, field, any(map(_is_reference, clocks))):
            text = f"`{period.name}` is added to `{clock.name}`"
            field.note("lead time", text, guessed=not _is_reference(clock))
            dims = tuple(dict.fromkeys(times.dims + period.dims))
            total = _spread(times.values, times.dims, dims) + _spread(_durations(period), period.dims, dims)
            return Times(dims, np.asarray(total))
    return times


def decode_times(clock: Field) -> Times:
    with warnings.catch_warnings(action="ignore"):  # pandas warns as it turns local times into UTC
        stored = clock.raw()
    try:
        if clock.numeric:
            values = _from_numbers(clock.read(), clock.text("units"), clock.text("calendar").lower())
        elif stored.dtype.kind == "M":
            values = (stored + np.timedelta64(500, "ms")).astype("M8[s]")
        elif _is_characters(clock):
            rows = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
            return Times(clock.dims[:-1], _from_objects(rows))
        else:
            values = _from_objects(stored)
    except (ValueError, TypeError, OverflowError, KeyError) as cause:
        raise clock.error(
            f"cannot be read as times (units '{clock.text('units')}': {cause}); "
            "give it units like 'hours since 2026-01-15 00:00'"
        ) from None
    return Times(clock.dims, np.asarray(values))


def _ends_its_bounds(clock: Field) -> bool:
    name = clock.text("bounds") or clock.text("climatology")
    if name not in clock.dataset.variables:
        return False
    bounds = Field(clock.dataset, name).raw()
    if bounds.shape != (*clock.variable.shape, 2):
        return False
    return bool(((bounds[..., 1] == clock.raw()) & (bounds[..., 0] != clock.raw())).all())


def _is_time(field: Field) -> bool:
    if field.numeric:
        return bool(re.search(r" since \s*-?\d|^day as %Y%m%d", field.text("units"), re.IGNORECASE))
    if field.variable.dtype.kind == "M":
        return True
    if _is_characters(field) or not field.variable.size:
        return False
    is_date = field.variable.dtype.kind == "O" and hasattr(field.raw().flat[0], "year")
    return is_date or field.name.lower() in _TEXT_TIMES


def _is_characters(field: Field) -> bool:
    return field.variable.dtype == "S1" and bool(field.dims)


def _is_reference(clock: Field) -> bool:
    return any(_REFERENCE.fullmatch(name) for name in (clock.name.lower(), clock.standard_name))


def _could_date(clock: Field, field: Field) -> bool:
    """Not every date in a file is the time of its fields: it may say when the file was made."""
    named = "time" in clock.name.lower() or "time" in clock.standard_name
    return named or field.owns(clock) or clock.name in field.dataset.coords


def _is_period(field: Field) -> bool:
    named = field.standard_name == "forecast_period" or _PERIOD.fullmatch(field.name.lower())
    return bool(named) and (field.variable.dtype.kind == "m" or (field.numeric and not _is_time(field)))


def _has_no_unit(period: Field) -> bool:
    return period.numeric and not _unit_seconds(period.text("units"))


def _rank(clock: Field, field: Field) -> tuple[bool, ...]:
    """The best source of valid times sorts first."""
    name = clock.name.lower()
    return (
        _is_reference(clock),
        not name.startswith("valid"),
        name != "times",
        not field.owns(clock),
        not clock.dims,
        clock.standard_name != "time",
    )


def _counts_from(period: Field, clock: Field, field: Field, has_start: bool) -> bool:
    """Whether the clock is a forecast's start, to which this lead time must be added."""
    if _is_reference(clock):
        return True
    if clock.name.lower().startswith("valid") or (_has_no_unit(period) and period.name.lower() == "time"):
        return False
    own_sizes = [field.sizes[dim] for dim in period.dims if dim not in clock.dims]
    if max(own_sizes, default=0) > 1 or (period.name == "step" and clock.standard_name != "time"):
        return True
    if has_start or "valid" in clock.description:
        return False
    return bool(own_sizes) or (not period.dims and clock.standard_name != "time")


def _unit_seconds(unit: str) -> float:
    word = unit.strip().lower()
    return {**_SECONDS, **_FRACTIONS}.get(word if word == "s" else word.removesuffix("s"), 0)


def _durations(period: Field) -> np.ndarray:
    if period.variable.dtype.kind == "m":
        return period.raw().astype("m8[s]")
    counts, seconds = period.read().astype(float), _unit_seconds(period.text("units"))
    if counts.any() and not seconds:
        raise period.error(
            f"is a lead time, but its units ('{period.text('units')}') are not understood, "
            "so the valid time is unknown; give it units like 'hours'"
        )
    return np.rint(counts * seconds).astype("m8[s]")


def _spread(values: np.ndarray, own: tuple[str, ...], dims: tuple[str, ...]) -> np.ndarray:
    ordered = np.transpose(values, [own.index(dim) for dim in dims if dim in own])
    return np.expand_dims(ordered, tuple(axis for axis, dim in enumerate(dims) if dim not in own))


def _from_numbers(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    return _remembered(numbers.tobytes(), numbers.dtype.str, units, calendar).reshape(numbers.shape)


@lru_cache(maxsize=8)
def _remembered(stored: bytes, dtype: str, units: str, calendar: str) -> np.ndarray:
    """A batch asks for the same long time axis in every cycle."""
    numbers = np.frombuffer(stored, dtype)
    known = np.isfinite(numbers)
    times = np.full(numbers.shape, _NO_TIME)
    if known.any():
        with warnings.catch_warnings(action="ignore"):  # cftime frowns on the year 0 of climatologies
            times[known] = _count_from_epoch(numbers[known], units, calendar or "standard")
    return times


def _count_from_epoch(numbers: np.ndarray, units: str, calendar: str) -> np.ndarray:
    precision, numbers = np.spacing(np.abs(numbers).max()), numbers.astype(float)
    if units.lower().startswith("day as"):  # CDO's absolute time axis: 20260115.25
        days = [f"{day // 10000:04}-{day // 100 % 100:02}-{day % 100:02}" for day in numbers.astype(int)]
        return np.array(days, "M8[s]") + np.rint(numbers % 1 * 1440).astype("m8[m]")
    unit, epoch = re.split(r" since \s*", units, maxsplit=1, flags=re.IGNORECASE)
    epoch, zone = _plain_date(epoch)
    options: dict[str, Any] = {"units": f"seconds since {epoch}", "calendar": calendar}
    if re.match(r"0+-", epoch):
        options["has_year_zero"] = True
    if unit.lower().startswith("month"):
        start = _from_objects(np.asarray(cftime.num2date(0, **options)))
        month = start.astype("M8[M]")
        return (month + np.floor(numbers).astype("m8[M]")).astype("M8[s]") + (start - month)
    if not (seconds := _unit_seconds(unit)):
        raise ValueError(f"{unit} is not a unit of time")
    counts = np.rint(numbers * seconds) - zone
    first = _from_objects(np.asarray(cftime.num2date(counts.min(), **options)))
    if calendar in _REAL_CALENDARS and first > np.datetime64("1583"):
        times = first + (counts - counts.min()).astype("m8[s]")  # far quicker than a date object for each
    else:
        times = _from_objects(cftime.num2date(counts, **options))
    # Single precision cannot hold 07:00 in days or seconds since 1970.
    hours = (times + np.timedelta64(30, "m")).astype("M8[h]")
    return np.where(np.abs(times - hours) <= np.timedelta64(int(precision * seconds), "s"), hours, times)


def _from_objects(dates: np.ndarray) -> np.ndarray:
    return np.array([_from_object(date) for date in dates.flat], "M8[s]").reshape(dates.shape)


def _from_object(date: Any) -> np.datetime64:
    """A date of any calendar, or text like WRF's 2026-01-15_06:00:00, by its year, month, day and time."""
    text = date.decode() if isinstance(date, bytes) else str(date)
    plain, zone = _plain_date(text)
    try:
        return np.datetime64(plain, "s") - np.timedelta64(zone, "s")
    except ValueError:
        return _NO_TIME


def _plain_date(text: str) -> tuple[str, int]:
    """A date as `2026-01-15 06:00:00`, and the seconds by which its time zone is ahead of UTC.

    cftime passes over whatever it does not understand, such as an hour with no minutes or the name of a zone.
    """
    if not (parts := _DATE.fullmatch(text.strip(" \t\n\0"))):
        raise ValueError(f"{text!r} is not a date in UTC, or with an offset such as +01:00")
    year, month, day = (int(part or 1) for part in (parts.groups()[:3] if parts[1] else parts.groups()[3:6]))
    hour, minute, second, hours_ahead, minutes_ahead = (
        int(part or 0) for part in parts.group(7, 8, 9, 11, 12)
    )
    zone = (hours_ahead * 3600 + minutes_ahead * 60) * (-1 if parts[10] == "-" else 1)
    return f"{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}", zone
