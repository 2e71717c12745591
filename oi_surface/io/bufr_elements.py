"""The elements of a BUFR message of surface reports, as ecCodes names them.

This runs in a process of its own, which starts quickly since nothing here imports pandas.
"""

import re
from functools import partial
from types import ModuleType
from typing import Any

from oi_surface.errors import InputError, require

HEIGHT = "heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform"

_SURFACE_CATEGORIES = (0, 1)  # land and sea
_MONTHLY_SUBCATEGORY = 20  # CLIMAT
_SHAPE = (  # the keys that settle which elements a message has, and in what order
    *("masterTablesVersionNumber", "localTablesVersionNumber", "bufrHeaderCentre", "numberOfSubsets"),
    *("compressedData", "unexpandedDescriptors", "delayedDescriptorReplicationFactor"),
    *("shortDelayedDescriptorReplicationFactor", "extendedDelayedDescriptorReplicationFactor"),
)
_MOST_PLANS = 1000

Elements = list[tuple[str, Any]]  # names and values in the message's order; None where missing
Plan = list[list[tuple[str, str]]]  # for each subset, the name and the key of the elements to fetch

_plans: dict[object, Plan] = {}


def check_installed(path: str) -> None:
    require("eccodes", "eccodes", f"{path}: reading BUFR", InputError)


def decode(message: bytes, once: frozenset[str], sensed: frozenset[str]) -> list[tuple[Elements, int]] | None:
    """Each subset's elements, with the message's update number. None if the message is of another kind.

    The first of each name in `once` is taken, and all in `sensed`, each after its sensor's HEIGHT. A damaged
    message raises ValueError.
    """
    import eccodes

    if not message:
        raise ValueError("cut off")
    try:
        handle = eccodes.codes_new_from_message(message)
        try:
            return _subsets(eccodes, handle, once, sensed)
        finally:
            eccodes.codes_release(handle)
    except eccodes.CodesInternalError as error:
        raise ValueError(str(error)) from None


def _subsets(
    eccodes: ModuleType, handle: int, once: frozenset[str], sensed: frozenset[str]
) -> list[tuple[Elements, int]] | None:
    get = partial(_get, eccodes, handle)
    category, monthly = get("dataCategory"), get("internationalDataSubCategory") == [_MONTHLY_SUBCATEGORY]
    if not category or category[0] not in _SURFACE_CATEGORIES or (monthly and category == [0]):
        return None
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    shape = once, sensed, *(tuple(get(key)) for key in _SHAPE)
    if shape not in _plans:
        if len(_plans) >= _MOST_PLANS:
            _plans.clear()
        _plans[shape] = _plan(eccodes, handle, once, sensed)
    update = max(get("updateSequenceNumber"), default=0)
    together = get("numberOfSubsets")[0] if get("compressedData") == [1] else 1
    missing = (eccodes.CODES_MISSING_LONG, eccodes.CODES_MISSING_DOUBLE, "")
    subsets = []
    for elements in _plans[shape]:
        columns = [(name, get(key)) for name, key in elements]
        for subset in range(together):  # a value that compressed subsets share is given once
            values = [(name, _clean(column[subset % len(column)])) for name, column in columns if column]
            subsets.append(([(name, None if value in missing else value) for name, value in values], update))
    return subsets


def _get(eccodes: ModuleType, handle: int, key: str) -> list[Any]:
    if not eccodes.codes_is_defined(handle, key):
        return []
    values = eccodes.codes_get_array(handle, key)
    return values if isinstance(values, list) else values.tolist()


def _clean(value: Any) -> Any:
    return re.sub(r"[^!-~]", "", value) if isinstance(value, str) else value


def _plan(eccodes: ModuleType, handle: int, once: frozenset[str], sensed: frozenset[str]) -> Plan:
    """Walk a message's keys. That is slow, so messages of one shape share the result."""
    plan: Plan = [[]]
    height: list[tuple[str, str]] = []
    keys = eccodes.codes_bufr_keys_iterator_new(handle)
    try:
        while eccodes.codes_bufr_keys_iterator_next(keys):
            key = eccodes.codes_bufr_keys_iterator_get_name(keys)
            name = key.rpartition("#")[2]
            if key == "subsetNumber":
                plan, height = [*plan, []] if plan[-1] else plan, []
            elif name == HEIGHT:
                height = [(name, key)]
            elif name in sensed:
                plan[-1] += [*height, (name, key)]
                height = []
            elif name in once and name != key and all(name != taken for taken, _ in plan[-1]):
                plan[-1].append((name, key))
    finally:
        eccodes.codes_bufr_keys_iterator_delete(keys)
    return plan
