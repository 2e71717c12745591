"""The defaults that depend on the variable, and the keys whose value is left to the cycle.

This is the only place that asks whether a key was written. A key that is left to the cycle is recorded as `auto`,
so the recorded config gives the same analysis again.
"""

from collections.abc import Collection, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

from oi_surface.config.settings import Estimation
from oi_surface.solver.models import MODELS
from oi_surface.variables import Variable

if TYPE_CHECKING:
    from oi_surface.config.schema import Config

AUTO = "auto"
# The keys that `adaptive` estimates, and their names in `Covariance`.
ESTIMATED_KEYS = {
    "errors.background": "sigma_b",
    "errors.observation": "sigma_o",
    **{f"errors.{name}": name for name in ("growth", "growth_offset")},
    **{f"correlation.{name}": name for name in ("model", "length_km", "vertical_m", "front", "anisotropy")},
}
SNOW_KEYS = ("snow.thinnest_m", "snow.cover.error")  # their effect depends on whether the errors grow
# These are on by default, and need the model's altitude or land fraction.
GROUND_KEYS = ("correlation.vertical_m", "correlation.land_sea", "lapse_rate", "snow.cover.max_altitude_m")
ERROR_KEYS = frozenset({"errors.background", "errors.observation"})
NEEDED_KEYS = ERROR_KEYS | {"correlation.length_km"}  # a variable of the user's own has no default for these


def with_defaults(
    data: Mapping[str, Any], variable: Variable, has_background: bool
) -> tuple[dict[str, Any], frozenset[str]]:
    """The config's data with the variable's defaults, and the keys that are `auto` or left out."""
    merged, open_keys = dict(data), set()
    for key in (*ESTIMATED_KEYS, *SNOW_KEYS):
        if str(value_at(data, key, AUTO)).strip().lower() == AUTO:
            merged = _without(merged, key.split("."))
            open_keys.add(key)
    for key, default in variable.defaults.items():
        if key not in merged:
            merged[key] = default
        elif merged[key] is None:
            merged[key] = default if isinstance(default, dict) else 0.0
        elif isinstance(default, dict) and isinstance(merged[key], Mapping):
            merged[key] = {**default, **merged[key]}
    merged.setdefault("adaptive", not has_background or (variable.snowpack and open_keys >= ERROR_KEYS))
    merged.setdefault("optional_terms", [key for key in GROUND_KEYS if value_at(data, key, AUTO) == AUTO])
    return merged, frozenset(open_keys)


def with_auto(settings: dict[str, Any], open_keys: Collection[str]) -> dict[str, Any]:
    """Write `auto` into a mapping of every setting, wherever the cycle chooses the value."""
    for key in open_keys:
        section, _, name = key.rpartition(".")
        if (keys := value_at(settings, section)) and (settings["adaptive"] or key in SNOW_KEYS):
            keys[name] = AUTO
    return settings


def estimation(config: "Config", open_keys: frozenset[str]) -> Estimation:
    """The variable's starting values, and in their place those that the config states."""
    variable, values = config.record, {**dict(config.errors), **dict(config.correlation)}
    values |= {"sigma_b": 1.0 if isinstance(values["background"], str) else values["background"]}
    values |= {"sigma_o": values["observation"]}
    start = dict(variable.starting_values)
    if start and "correlation.model" not in open_keys:
        start["length_km"] *= MODELS[start["model"]].reach(0.5) / MODELS[values["model"]].reach(0.5)
    if variable.is_amount and "errors.growth" in open_keys and not open_keys >= ERROR_KEYS:
        # The config's numbers hold for every amount, which is a growth of 0.
        start |= {"growth": 0.0} | {name: values[name] for name in ("sigma_b", "sigma_o") if name in start}
    start |= {name: values[name] for key, name in ESTIMATED_KEYS.items() if key not in open_keys}
    if "sigma_b" in start:
        start["sigma_b"] *= config.errors.scale
    return Estimation(start, open_keys)


def value_at(data: Any, key: str, absent: Any = None) -> Any:
    """The value of a key such as `correlation.model` in nested mappings."""
    return reduce(
        lambda part, name: part.get(name, absent) if isinstance(part, Mapping) else absent,
        key.split("."),
        data,
    )


def _without(data: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    first, *rest = names
    if not rest:
        return {name: value for name, value in data.items() if name != first}
    return (
        {**data, first: _without(data[first], rest)} if isinstance(data.get(first), Mapping) else dict(data)
    )
