"""The analysed variable in a model's file, which may hold it as something else.

Snow may come as depth, as water equivalent or as both, and humidity as any of four measures.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from oi_surface import humidity
from oi_surface.arrays import Floats
from oi_surface.io.grids.fields import catalogue
from oi_surface.io.grids.fields.catalogue import (
    DEW_POINT,
    MIXING_RATIO,
    PRESSURE,
    RELATIVE_HUMIDITY,
    SPECIFIC_HUMIDITY,
    SWE,
    TEMPERATURE,
    Parameter,
)
from oi_surface.io.grids.fields.conversion import extremes, fits, holds_water
from oi_surface.io.grids.fields.field import Field, fields_of
from oi_surface.io.grids.fields.finding import find, find_named, not_found, resembles, statistic
from oi_surface.io.grids.fields.reader import Reader, Slice
from oi_surface.io.grids.fields.wanted import Wanted
from oi_surface.variables import Variable


@dataclass(frozen=True)
class _Measure:
    """A measure of humidity. Each is a function of the vapour pressure and of at most one other field."""

    needs: Parameter | None
    to_vapour: Callable[..., Floats]
    from_vapour: Callable[..., Floats]


_HUMIDITY = {  # best first
    DEW_POINT: _Measure(None, humidity.saturation_pressure, humidity.dewpoint_from_vapour),
    RELATIVE_HUMIDITY: _Measure(
        TEMPERATURE,
        lambda relative, temperature: np.maximum(relative, 0.001) * humidity.saturation_pressure(temperature),
        lambda vapour, temperature: vapour / humidity.saturation_pressure(temperature),
    ),
    SPECIFIC_HUMIDITY: _Measure(PRESSURE, humidity.vapour_from_specific, humidity.specific_from_vapour),
    MIXING_RATIO: _Measure(PRESSURE, humidity.vapour_from_mixing_ratio, humidity.mixing_ratio_from_vapour),
}


def find_analysed(dataset: xr.Dataset, wanted: Wanted, name: str | None) -> tuple[Field, Parameter]:
    """The field that holds the variable, and what it holds it as."""
    record, parameter = wanted.variable, wanted.parameter
    units = wanted.background.units
    stand_ins = [SWE] if record.snowpack else []
    if (own := catalogue.parameter_for(record)) in _HUMIDITY:
        stand_ins = [measure for measure in _HUMIDITY if measure != own]
    if record.quantity == "other":
        name = name or record.name
    if name is not None:
        if (field := find_named(dataset, name, parameter)) is None:
            raise not_found([dataset], parameter, name)
        # A maximum is still a temperature, which someone may mean to analyse. A spread is not.
        if record.quantity != "other" and statistic(field) not in ("", "maximum", "minimum", "percentile"):
            raise field.error(
                f"is the {statistic(field)} of a field, and not the {record.long_name} itself; "
                "give a file with the forecast or the ensemble's mean, or name that with `background.field`"
            )
        field = field.in_units(units)
        if record.snowpack:
            if holds_water(field) is None:
                field.warn("is taken as a depth, not as a water equivalent")
            return field, SWE if holds_water(field) else parameter
        return field, next((other for other in stand_ins if resembles(field, other)), parameter)
    for candidate in (parameter, *stand_ins):
        if field := _find(dataset, candidate, record, lambda field: field.numeric):
            return find_analysed(dataset, wanted, field.name) if units else (field, candidate)
    for field in fields_of(dataset) if record.snowpack else ():
        if holds_water(field) is None:
            raise field.error(
                f"could be snow depth or water equivalent. Set `background.field: {field.name}`, and for water "
                "also `background.units`, such as 'kg m-2' or 'm of water equivalent'"
            )
    also = f", nor {' or '.join(other.long_name for other in stand_ins[:2])}" if stand_ins else ""
    raise not_found([dataset], parameter, None, also)


def read_analysed(
    reader: Reader, field: Field, held_as: Parameter, wanted: Wanted
) -> dict[str, tuple[Floats, Slice]]:
    """The variable under the key `values`, and its water equivalent under `swe`; snow may lack either."""
    if held_as in _HUMIDITY and held_as.long_name != wanted.variable.long_name:
        return {"values": _derived_humidity(reader, field, held_as, catalogue.parameter_for(wanted.variable))}
    found = {"swe" if held_as is SWE else "values": reader.read(field, held_as)}
    if not wanted.variable.snowpack:
        return found
    key, parameter = ("values", wanted.parameter) if held_as is SWE else ("swe", SWE)
    other = _companion(reader, field, parameter, partial(_find, record=wanted.variable, best_name=True))
    if other and not np.isnan(extremes(reader.read_stored(other, parameter)[0])[0]):
        found[key] = reader.read(other, parameter)
    # Packing and spectral models leave traces of negative snow.
    return {key: (np.maximum(values, 0), where) for key, (values, where) in found.items()}


def _find(
    dataset: xr.Dataset,
    parameter: Parameter,
    record: Variable,
    accept: Callable[[Field], bool],
    best_name: bool = False,
) -> Field | None:
    if not record.snowpack:
        return find(dataset, parameter, accept, best_name=best_name)
    # Either goes by the other's names, so both sets are searched and the attributes decide.
    names = tuple(dict.fromkeys(parameter.names + record.field_names + SWE.names))
    either = replace(parameter, names=names, standard_names=record.standard_names + SWE.standard_names)
    return find(
        dataset, either, lambda f: accept(f) and holds_water(f) is (parameter is SWE), best_name=best_name
    )


def _companion(
    reader: Reader, field: Field, parameter: Parameter, search: Callable[..., Field | None]
) -> Field | None:
    """Another field of the same file, along the same dimensions or else at the same points."""

    def among(near: Callable[[Field], bool]) -> Field | None:
        return search(
            field.dataset, parameter, accept=lambda f: f.name != field.name and fits(f, parameter) and near(f)
        )

    return among(lambda other: other.dims[-1] in field.dims) or among(reader.coincides)


def _derived_humidity(
    reader: Reader, field: Field, held_as: Parameter, goal: Parameter
) -> tuple[Floats, Slice]:
    """One measure of humidity from a field of another, and the way back to that field."""

    def needed(parameter: Parameter | None) -> list[Floats]:
        if parameter is None:
            return []
        if other := _companion(reader, field, parameter, find):
            return [reader.read(other, parameter)[0]]
        raise field.error(
            f"gives the {goal.long_name} only together with the {parameter.long_name}, which was not found; "
            f"add that to the file as `{parameter.names[0]}`"
        )

    stored, where = reader.read(field, held_as)
    source, result = _HUMIDITY[held_as], _HUMIDITY[goal]
    for_result, for_source = needed(result.needs), needed(source.needs)

    def restore(values: Floats) -> Floats:
        back = source.from_vapour(result.to_vapour(values, *for_result), *for_source)
        # The analysed dew point may pass the model's temperature, but its air cannot be more than saturated.
        return where.restore(np.minimum(back, 1) if held_as is RELATIVE_HUMIDITY else back)

    with np.errstate(all="ignore"):
        values = result.from_vapour(source.to_vapour(stored, *for_source), *for_result)
    return values, replace(where, restore=restore)
