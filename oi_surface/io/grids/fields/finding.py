"""Finding a field by its name, its CF standard name and its level."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from oi_surface.errors import InputError
from oi_surface.io.grids.fields.catalogue import ANY_LEVEL_NAMES, SNOW_COVER, Parameter
from oi_surface.io.grids.fields.field import Field, fields_of, listing, origin
from oi_surface.units import find_unit

_HEIGHT = re.compile(r"height(aboveground|_above_ground)?_?(\d*|\d+m)")
_ALOFT = re.compile(
    r"(plev|pressure|isobaric|hybrid|sigma|lev|model_level|air_pressure|atmosphere_|generalized).*"
)
_NAME_ALOFT = re.compile(r".*_(ml|pl|\d+_?(hpa|mb))")
_NAME_HEIGHT = re.compile(r".*_(\d+)m")
_STATISTIC_METHOD = re.compile(r": (maximum|minimum|max|min|standard_deviation|variance|range)\b")
_STATISTIC_NAME = re.compile(r"(?:^(?:tas|t|tmp|temp|t2m?|rh|hurs)|_)(max|min|spread|std|anom)(?:_|2m|$)")
_STATISTIC_WORDS = re.compile(
    r"\b(maximum|minimum|spread|standard (?:deviation|error)|variance|anomaly|probability|percentile)\b"
)
_SHORT_FORMS = {"max": "maximum", "min": "minimum", "es": "spread", "std": "spread", "anom": "anomaly"}
_FALLING = re.compile(r"snow.?fall|precipitation|melt|flux|tendency|time\w*: sum", re.IGNORECASE)
_GROUND = ("", "surface", "heightAboveGround")  # kinds of GRIB level
_HIGHEST_DUMMY_LEVEL = 10
_HEIGHT_TOLERANCE_M = 0.8  # screens stand at 1.25 to 2 m


def find(
    dataset: xr.Dataset, parameter: Parameter, accept: Callable[[Field], bool], *, best_name: bool = True
) -> Field | None:
    """The field that holds the parameter, among those that `accept` allows; None if there is none.

    Of two fields with usual names, the better name wins if `best_name` is set. Any other tie is refused.
    """
    fields = [f for f in fields_of(dataset) if f.dims and resembles(f, parameter) and accept(f)]
    fields = [field for field in fields if not _is_accumulation(field)]
    if parameter is not SNOW_COVER:  # whose products may hold the largest extent of a few days
        fields = [field for field in fields if not statistic(field)]
    fields = [field for field in fields if field.text("GRIB_stepType") == "instant"] or fields
    if numbered := [field for field in fields if field.text("GRIB_numbers")]:
        fields = sorted(numbered, key=lambda field: parameter.standard_names.index(field.standard_name))
        if not any(field.name.lower() in parameter.names for field in fields):
            fields = [field for field in fields if field.standard_name == fields[0].standard_name]
    if usual := [field for field in fields if field.name.lower() in parameter.names]:
        fields = sorted(usual, key=lambda field: parameter.names.index(field.name.lower()))
        if best_name or fields[0].name == parameter.names[0]:
            fields = fields[:1]
    if field := _only(fields, parameter):
        stated = field.standard_name in parameter.standard_names or field.text("GRIB_paramId")
        field.note(parameter.long_name, f"the field `{field.name}`", parameter.key, guessed=not stated)
    return field


def statistic(field: Field) -> str:
    """What a field holds in place of its quantity's value or mean, such as "maximum"; empty if nothing."""
    if stated := field.text("GRIB_statistic"):
        return stated
    for key in ("GRIB_stepType", "GRIB_dataType"):  # the second is what cfgrib leaves of ECMWF's type
        if field.text(key) in _SHORT_FORMS:
            return _SHORT_FORMS[field.text(key)]
    found = (
        _STATISTIC_METHOD.search(field.text("cell_methods"))
        or _STATISTIC_WORDS.search(f"{field.description} {field.standard_name.replace('_', ' ')}")
        or _STATISTIC_NAME.search(field.name.lower())
    )
    return _SHORT_FORMS.get(found[1], found[1].replace("_", " ")) if found else ""


def find_named(dataset: xr.Dataset, name: str, parameter: Parameter) -> Field | None:
    """The field with this name. The name may be in another case, or be a GRIB short name."""
    fields = [f for f in fields_of(dataset) if f.name == name] or [
        f
        for f in fields_of(dataset)
        if name.lower() in (f.name.lower(), f.text("GRIB_shortName"), f.text("band"))
    ]
    if len(fields) > 1:
        fields = [field for field in fields if _at_level(field, parameter)] or fields
        fields = [field for field in fields if not field.text("GRIB_statistic")] or fields
    if field := _only(fields, parameter):
        field.note(parameter.long_name, f"the field `{field.name}`", parameter.key)
    return field


def not_found(
    datasets: Sequence[xr.Dataset], parameter: Parameter, name: str | None, also: str = ""
) -> InputError:
    fields = [f for dataset in datasets for f in fields_of(dataset) if f.dims and f.name not in f.dims]
    cause = f"no field `{name}`" if name else f"no {parameter.long_name} was found{also}"
    if others := [
        f"`{f.name}` is its {statistic(f)}" for f in fields if resembles(f, parameter) and statistic(f)
    ]:
        cause += f" ({listing(others)})"
    return InputError(
        f"{', '.join(map(origin, datasets))}: {cause}; set `{parameter.key}` to the field that holds it. "
        f"The fields are: {listing((field.name for field in fields), 60)}"
    )


def resembles(field: Field, parameter: Parameter) -> bool:
    """Whether the field's names say that it is what is wanted, and its level does not deny it."""
    if field.text("GRIB_numbers"):
        return field.standard_name in parameter.standard_names and _at_level(field, parameter) is not False
    if field.name.lower() in parameter.names or field.standard_name in parameter.standard_names:
        return _at_level(field, parameter) is not False
    short_name = field.text("GRIB_shortName") or field.name.lower()
    if short_name in parameter.names and field.text("GRIB_shortName"):
        return _at_level(field, parameter) is not False
    return short_name in parameter.level_names and _at_level(field, parameter) is True


def level_index(coordinate: Field, parameter: Parameter) -> int | None:
    """Where the right height lies along a coordinate, if that is one of heights above the ground."""
    if not _is_height(coordinate):
        return None
    unit = find_unit(coordinate.text("units") or "m", "length")
    heights = np.ravel(unit.to_si(coordinate.read()) if unit else np.nan)
    distance = np.nan_to_num(np.abs(heights - (parameter.height_m or 0)), nan=np.inf)
    return int(distance.argmin()) if (distance <= _HEIGHT_TOLERANCE_M).any() else None


def _is_accumulation(field: Field) -> bool:
    """Snowfall goes by some of the names of the snowpack. In GRIB, `snow` always means snowfall."""
    if field.text("GRIB_stepType") == "accum":
        return True
    if field.text("GRIB_numbers") or field.standard_name.startswith(
        ("surface_snow_amount", "lwe_thickness_of_surface")
    ):
        return False
    described = " ".join(map(field.text, ("standard_name", "long_name", "cell_methods")))
    return field.text("GRIB_shortName") == "snow" or (
        "sn" in field.name.lower() and bool(_FALLING.search(described))
    )


def _only(fields: list[Field], parameter: Parameter) -> Field | None:
    if len(fields) > 1:
        notes = (field.text("cell_methods") or field.text("long_name") for field in fields)
        choices = [f"{f.name} ({note})" if note else f.name for f, note in zip(fields, notes, strict=True)]
        raise InputError(
            f"{origin(fields[0].dataset)}: several fields could be the {parameter.long_name}: "
            f"{listing(choices)}; choose one with `{parameter.key}`"
        )
    return fields[0] if fields else None


def _is_height(coordinate: Field) -> bool:
    named = coordinate.standard_name == "height" or _HEIGHT.fullmatch(coordinate.name.lower())
    counts_levels = coordinate.text("long_name").startswith("generalized")  # ICON's "height"
    return bool(named) and not counts_levels and coordinate.numeric and len(coordinate.dims) <= 1


def _is_aloft(coordinate: Field, field: Field, parameter: Parameter) -> bool:
    """Whether this coordinate puts the field on pressure or model levels."""
    if find_unit(coordinate.text("units"), "pressure") and field.owns(coordinate):
        return True
    described = any(_ALOFT.fullmatch(coordinate.text(key).lower()) for key in ("standard_name", "long_name"))
    if not (described or _ALOFT.fullmatch(coordinate.name.lower())):
        return False
    if coordinate.variable.size > 1:
        return True
    # Surface fields often have a dummy level, and ECMWF keeps its orography on model level 1.
    numbered = coordinate.numeric and coordinate.read().max() > _HIGHEST_DUMMY_LEVEL
    counted = parameter.height_m and described and not coordinate.text("long_name").lower().startswith("lev")
    return _could_be_at_any_level(field, parameter) and bool(numbered or counted)


def _could_be_at_any_level(field: Field, parameter: Parameter) -> bool:
    """Whether its names leave that open, as `t` and `z` do but not `tas` and `orog`."""
    name = field.name.lower()
    named = name in parameter.names and name not in ANY_LEVEL_NAMES
    return bool(parameter.level_names) and not (named or field.standard_name.startswith("surface_"))


def _at_level(field: Field, parameter: Parameter) -> bool | None:
    """Whether the field is at the right level; None if nothing tells."""
    name, grib_level = field.name.lower(), field.text("GRIB_typeOfLevel")
    exists_aloft = parameter.height_m or parameter.level_names
    if (
        _NAME_ALOFT.fullmatch(name)
        or grib_level == "snowLayer"
        or (exists_aloft and grib_level not in _GROUND)
    ):
        return False
    if parameter.height_m and name in parameter.names and "2" in name:
        return True
    if grib_level == "surface":
        return parameter.height_m is None
    if height := _NAME_HEIGHT.fullmatch(name):
        return int(height[1]) == (parameter.height_m or 0)
    any_level = _could_be_at_any_level(field, parameter)
    for coordinate in field.coordinates():
        # xarray gives a scalar coordinate to every field, so the 2 m of one says nothing of a surface field.
        open_level = any_level and not _is_height(coordinate)
        telling = coordinate.name in field.dims or (
            (parameter.height_m or open_level) and not coordinate.dims
        )
        if not telling or (field.text("coordinates") and not field.owns(coordinate)):
            continue
        if _is_height(coordinate):
            return level_index(coordinate, parameter) is not None
        if _is_aloft(coordinate, field, parameter):
            return False
    return None
