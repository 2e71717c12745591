"""Where the screen level says nothing about the soil: on water, under snow and in frozen ground."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from oi_surface.arrays import Bools
from oi_surface.io.grids.fields.catalogue import LAND_FRACTION, SNOW_COVER, SWE, Parameter, parameter_for
from oi_surface.io.grids.fields.constant import read_share
from oi_surface.io.grids.fields.conversion import fits, to_si
from oi_surface.io.grids.fields.field import Field, fields_of
from oi_surface.io.grids.fields.finding import find, resembles
from oi_surface.io.grids.fields.packing import packing
from oi_surface.io.grids.fields.reader import Reader
from oi_surface.soil.columns import Columns, in_any_layer
from oi_surface.soil.model_file import ModelFile
from oi_surface.units import ZERO_CELSIUS
from oi_surface.variables import VARIABLES

_TRACE = 1e-4  # of snow or ice, in any of their usual units
_SNOW = (parameter_for(VARIABLES["snow_depth"]), SWE, SNOW_COVER)
# Patterns for names and standard names. SURFEX has a field for each patch and layer, such as X001TG2.
_SURFEX_SNOW = re.compile(r"(x\d{3})?wsn(ow)?_veg\w*")
_ICE = re.compile(
    r"(x\d{3})?wgi\d\w*|(surf|prof)reserv\.glace|w_so_ice|soil_?ice|mrfso|.*frozen_water.*soil.*|soil_frozen.*"
)
_TEMPERATURE = re.compile(
    r"soil_temp\w*|soil_?t\d*|stl\d|st|sot|t_so|tslb|tsl|tsoi|t_?soil\w*"
    r"|(x\d{3})?tg\d\w*|(surf|prof)temperature"
)
_SOIL_TEMPERATURE = Parameter("soil temperature", "temperature", key="protect")


def protected(columns: Columns, kinds: Sequence[str], land_name: str | None) -> dict[str, Bools]:
    """The columns of each of these kinds. A kind of which the files say nothing is left out.

    Snow and frost come from the state alone, since a climate file has those of an average year.
    """
    state, found = columns.state, {}
    if "water" in kinds:
        reader = Reader(next(iter(columns.fields.values())).field, state.frame, state.query)
        datasets = [reader.anchor.dataset, *columns.static]
        if (land := read_share(reader, datasets, LAND_FRACTION, land_name)) is not None:
            found["water"] = land.ravel() < 0.5
    fields = _gridded(state) if "snow" in kinds or "frozen" in kinds else []
    for kind, search in (("snow", _snowy), ("frozen", _frozen)):
        if kind in kinds and (layers := list(search(state, fields))):
            found[kind] = in_any_layer(np.concatenate(layers))
    return found


def _snowy(state: ModelFile, fields: list[Field]) -> Iterator[Bools]:
    for field in fields:
        if _is(field, _SURFEX_SNOW) or _is_snow(field):
            yield state.constant(field) > _trace(field)


def _frozen(state: ModelFile, fields: list[Field]) -> Iterator[Bools]:
    for field in fields:
        if _is(field, _ICE):
            yield state.constant(field) > _trace(field)
        elif _is(field, _TEMPERATURE) and fits(field, _SOIL_TEMPERATURE):
            yield to_si(field, state.constant(field), _SOIL_TEMPERATURE)[0] < ZERO_CELSIUS


def _gridded(state: ModelFile) -> list[Field]:
    fields = [field for field in fields_of(state.dataset) if field.numeric]
    reader = Reader(fields[0], state.frame, state.query)
    return [field for field in fields if reader.beside(field) or reader.coincides(field)]


def _is(field: Field, pattern: re.Pattern[str]) -> bool:
    names = (field.name, field.standard_name, field.text("GRIB_shortName"))
    return any(pattern.fullmatch(name.lower()) for name in names)


def _is_snow(field: Field) -> bool:
    """Whether it holds the snow on the ground, which `find` tells from the snowfall."""
    kinds = (kind for kind in _SNOW if resembles(field, kind))
    return any(find(field.dataset, kind, lambda other: other.name == field.name) for kind in kinds)


def _trace(field: Field) -> float:
    """Packing may turn 0 into half a step."""
    dtype, attrs = field.storage
    return max(_TRACE, abs(packing(attrs)[0]) / 2 if dtype.kind in "iu" else 0)
