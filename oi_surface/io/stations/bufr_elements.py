"""The elements of a BUFR message of surface observations, as ecCodes names them.

This runs in a process of its own, which starts quickly since nothing here imports pandas.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from types import ModuleType
from typing import Any, NamedTuple

from oi_surface.errors import InputError, require
from oi_surface.units import ZERO_CELSIUS

PERIOD = "timePeriod"  # always given in minutes
PERIOD_END = "periodEnd"  # stands for a second period right after the first
PERIOD_USED = "periodUsed"  # stands for an element that takes the period before it, such as precipitation

_LAND, _SEA = 0, 1  # data categories
_MONTHLY_SUBCATEGORY = 20  # CLIMAT
_SHAPE = (  # the keys that settle which elements a message has, and in what order
    *("masterTablesVersionNumber", "localTablesVersionNumber", "bufrHeaderCentre", "numberOfSubsets"),
    *("compressedData", "unexpandedDescriptors", "delayedDescriptorReplicationFactor"),
    *("shortDelayedDescriptorReplicationFactor", "extendedDelayedDescriptorReplicationFactor"),
)
_MOST_PLANS = 1000
_MINUTES = {"a": 525_600, "mon": 43_200, "d": 1440, "h": 60, "min": 1, "s": 1 / 60}
_TAKES_PERIOD = re.compile(
    "precipitation|wind|weather|sunshine|radiation|evapo|m(ax|in)imum|change|fresh|lightning", re.IGNORECASE
)

# Quality flags, and their codes that reject a value: those that stand before it, and those that follow it
_FLAGS_BEFORE = {"qualityControlIndicationOfFollowingValue": (1, 2, 3), "attributeOfFollowingValue": (1, 2)}
_FLAGS_AFTER = {"globalGtsppQualityFlag": (3, 4), "qualityInformation": (1, 2, 3)}
_ASSOCIATED_FLAGS = {1: (1,), 2: (2, 3), 5: (1, 3, 4), 6: (3, 4), 8: (1,)}  # by code table 0 31 021


class Element(NamedTuple):
    name: str
    value: Any  # None if it is missing
    flagged: bool = False  # as bad, by its provider


class Names(NamedTuple):
    """The elements to fetch."""

    measured: frozenset[str]  # with their quality flags
    qualifiers: frozenset[str]  # only where a measured element follows
    anywhere: frozenset[str]


class Message(NamedTuple):
    subsets: list[list[Element]]  # each in the message's order
    update: int  # 0, or the number of its correction
    at_sea: bool


@dataclass
class _Step:
    """How to fetch one element."""

    name: str
    key: str
    units: str = ""
    flags: list[tuple[str, str]] = field(default_factory=list)  # their names and keys


_plans: dict[object, list[list[_Step]]] = {}


def check_installed(path: str) -> None:
    require("eccodes", "eccodes", f"{path}: reading BUFR", InputError)


def decode(message: bytes, names: Names) -> Message | None:
    """Fetch these elements, or return None if the message is of another kind. Damage raises ValueError."""
    import eccodes

    if not message:
        raise ValueError("cut off")
    try:
        with _opened(eccodes, message) as handle:
            return _decode(eccodes, handle, message, names)
    except eccodes.CodesInternalError as error:
        raise ValueError(str(error)) from None


@contextmanager
def _opened(eccodes: ModuleType, message: bytes) -> Iterator[int]:
    handle = eccodes.codes_new_from_message(message)
    try:
        yield handle
    finally:
        eccodes.codes_release(handle)


def _decode(eccodes: ModuleType, handle: int, message: bytes, names: Names) -> Message | None:
    get = partial(_get, eccodes, handle)
    category, monthly = get("dataCategory"), get("internationalDataSubCategory") == [_MONTHLY_SUBCATEGORY]
    if category not in ([_LAND], [_SEA]) or (monthly and category == [_LAND]):
        return None
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    shape = names, *(tuple(get(key)) for key in _SHAPE)
    if shape not in _plans:
        if len(_plans) >= _MOST_PLANS:
            _plans.clear()
        with _opened(eccodes, message) as with_units:
            eccodes.codes_set(with_units, "unpack", 1)
            _plans[shape] = [_plan(eccodes, with_units, keys, names) for keys in _keys(eccodes, handle)]
    together = get("numberOfSubsets")[0] if get("compressedData") == [1] else 1
    subsets = []
    for plan in _plans[shape]:
        columns = [_fetch(eccodes, handle, step, together) for step in plan]
        subsets += [[column[subset] for column in columns] for subset in range(together)]
    return Message(subsets, get("updateSequenceNumber")[0] or 0, category == [_SEA])


def _get(eccodes: ModuleType, handle: int, key: str) -> list[Any]:
    """A key's values, with None for a missing one."""
    if not key:
        return [None]
    try:
        array = eccodes.codes_get_array(handle, key)
    except eccodes.KeyValueNotFoundError:
        return [None]
    values = [_clean(text) for text in array] if isinstance(array, list) else array.tolist()
    missing = (eccodes.CODES_MISSING_LONG, eccodes.CODES_MISSING_DOUBLE, "")
    return [None if value in missing else value for value in values] or [None]


def _clean(text: str) -> str:
    return " ".join(re.sub(r"[^ -~]", "", text).split())


def _fetch(eccodes: ModuleType, handle: int, step: _Step, count: int) -> list[Element]:
    """One element of `count` compressed subsets. A value that they all share is stored only once."""

    def column(key: str) -> list[Any]:
        return (_get(eccodes, handle, key) * count)[:count]

    flagged = [False] * count
    for name, key in step.flags:
        if name == "associatedField":
            bad = [_ASSOCIATED_FLAGS.get(kind, ()) for kind in column(f"{key}->associatedFieldSignificance")]
        else:
            bad = [(_FLAGS_BEFORE | _FLAGS_AFTER)[name]] * count
        flagged = [was or flag in codes for was, flag, codes in zip(flagged, column(key), bad, strict=True)]
    values = [_converted(value, step) for value in column(step.key)]
    return [Element(step.name, *pair) for pair in zip(values, flagged, strict=True)]


def _converted(value: Any, step: _Step) -> Any:
    """ecCodes has one name for periods in any unit, and for the dew point in K and in °C."""
    if value is None or not step.units:
        return value
    if step.name in (PERIOD, PERIOD_END):
        return value * _MINUTES.get(step.units, 1)
    return value + ZERO_CELSIUS if step.units == "C" else value


def _keys(eccodes: ModuleType, handle: int) -> list[list[str]]:
    """The keys of each subset's data. Compressed subsets share one list."""
    subsets: list[list[str]] = [[]]
    keys = eccodes.codes_bufr_keys_iterator_new(handle)
    try:
        while eccodes.codes_bufr_keys_iterator_next(keys):
            key = eccodes.codes_bufr_keys_iterator_get_name(keys)
            if key == "subsetNumber" and subsets[-1]:
                subsets.append([])
            elif key.startswith("#"):
                subsets[-1].append(key)
    finally:
        eccodes.codes_bufr_keys_iterator_delete(keys)
    return subsets


def _plan(eccodes: ModuleType, handle: int, keys: list[str], names: Names) -> list[_Step]:
    """Choose the keys to fetch from a subset. That is slow, so messages of one shape share the result."""
    steps: list[_Step] = []
    before: list[tuple[str, str]] = []  # flags of the next element
    last: _Step | None = None  # the element just before, if it is a measured one
    for previous, key in pairwise(["", *keys]):
        name = key.rpartition("#")[2].rpartition("->")[2]
        if name in _FLAGS_AFTER or name == "associatedField":
            if last:
                last.flags.append((name, key))
        elif name in _FLAGS_BEFORE:
            before.append((name, key))
        elif "->" not in key and name != "qualifierForGtsppQualityFlag":
            last = None
            if name in names.measured:
                last = _Step(name, key, eccodes.codes_get(handle, f"{key}->units"), before)
                steps.append(last)
            elif name == PERIOD:
                name = PERIOD_END if previous.endswith(f"#{PERIOD}") else PERIOD
                steps.append(_Step(name, key, eccodes.codes_get(handle, f"{key}->units")))
            elif name in names.anywhere or name in names.qualifiers:
                steps.append(_Step(name, key))
            elif _TAKES_PERIOD.search(name):
                steps.append(_Step(PERIOD_USED, ""))
            before = []
    return _without_idle_qualifiers(steps, names)


def _without_idle_qualifiers(steps: list[_Step], names: Names) -> list[_Step]:
    """Drop the qualifiers that hold for no measured element, since fetching takes most of the time."""
    qualifiers = {*names.qualifiers, PERIOD, PERIOD_END, PERIOD_USED}
    kept, idle = [], set(qualifiers)
    for step in reversed(steps):
        if step.name not in idle:
            kept.append(step)
        if step.name in names.measured:
            idle = set()
        elif step.name in qualifiers:
            idle |= {PERIOD, PERIOD_END} if step.name == PERIOD else {step.name}
    return kept[::-1]
