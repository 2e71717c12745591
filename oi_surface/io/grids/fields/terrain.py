"""A target grid: the points of any gridded file, with their altitude and land fraction if it has them."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.grids.fields.catalogue import ALTITUDE, LAKE_FRACTION, LAND_FRACTION, WEATHER, Parameter
from oi_surface.io.grids.fields.constant import first_filled, read_covariates, read_share
from oi_surface.io.grids.fields.conversion import extremes, fits, has_units, to_si, unit_of
from oi_surface.io.grids.fields.dimensions import coordinate_dims, find_layout
from oi_surface.io.grids.fields.field import (
    Field,
    fields_of,
    listing,
    origin,
    plain_variable,
    require_dataset,
)
from oi_surface.io.grids.fields.finding import find, find_named, not_found, resembles
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.packing import MOST_CODES
from oi_surface.io.grids.fields.reader import Reader, reader_for
from oi_surface.io.grids.fields.slicing import SliceQuery
from oi_surface.units import Unit, find_unit

_ALTITUDE = replace(
    ALTITUDE,
    standard_names=(*ALTITUDE.standard_names, "height_above_mean_sea_level"),
    names=(*ALTITUDE.names, "dem", "dtm", "elev", "alt", "height", "band1", "band_data"),
    key="target.altitude",
)
_LAND_FRACTION = replace(LAND_FRACTION, key="target.land_fraction")
_LOWEST_LAND_M = -500  # the shore of the Dead Sea is at about −430 m
_HIGHEST_LAND_M = 9000


@dataclass(frozen=True, eq=False)
class Terrain:
    """The points of a grid, and fields of `frame.shape`: NaN where missing, and None if the file lacks them."""

    frame: Frame
    altitude: Floats | None  # m
    land_fraction: Floats | None
    lake_fraction: Floats | None
    covariates: dict[str, Floats] = dataclasses.field(default_factory=dict)  # in their own units


def extract_terrain(
    dataset: xr.Dataset,
    altitude: str | None = None,
    land_fraction: str | None = None,
    lake_fraction: str | None = None,
    covariates: Sequence[str] = (),
    units: str | None = None,
) -> Terrain:
    """Take a target grid from a terrain model, a weather model's file, or a file of coordinates alone.

    Parameters
    ----------
    altitude, land_fraction
        The names of these fields. Without a name, a field is recognised by its usual names.
    lake_fraction
        The name of this field. As in a background, it is read only when it is named.
    covariates
        The names of further fields, which are read if the file has them.
    units
        Of the altitude, in place of those that the file states.
    """
    require_dataset(dataset, "the target")
    gridded = [field for field in fields_of(dataset) if _is_gridded(field)]
    free = [field for field in gridded if not is_among(field, (land_fraction, lake_fraction, *covariates))]
    # If the config states the unit, the file's own does not rule a field out.
    ground = _field(dataset, _ALTITUDE, altitude, gridded) or unnamed_altitude(
        [field.in_units(units and "m") for field in free]
    )
    ground = ground and ground.in_units(units)
    if not ground:
        _warn_of_unused_altitude(gridded, free)
    anchor = ground or _field(dataset, _LAND_FRACTION, land_fraction, gridded) or _any_field(dataset, gridded)
    reader = reader_for(anchor, _ALTITUDE, SliceQuery(constant=True))
    datasets = [anchor.dataset]
    return Terrain(
        reader.frame,
        _read_altitude(reader, ground, named=bool(altitude)) if ground else None,
        read_share(reader, datasets, _LAND_FRACTION, land_fraction),
        read_share(reader, datasets, LAKE_FRACTION, lake_fraction),
        read_covariates(datasets, covariates, lambda _: reader),
    )


def _warn_of_unused_altitude(gridded: list[Field], free: list[Field]) -> None:
    """A file with no weather and no land fraction was probably meant as a terrain model."""
    if any(resembles(field, other) for field in gridded for other in (LAND_FRACTION, *WEATHER)):
        return
    if likely := next((field for field in free if field.text("band") or resembles(field, _ALTITUDE)), None):
        likely.warn("is not taken as the altitude; if it is, set `target.altitude` and `target.units`")


def _is_gridded(field: Field) -> bool:
    return field.numeric and bool(field.dims) and not coordinate_dims([field]) and bool(find_layout(field))


def _field(dataset: xr.Dataset, parameter: Parameter, name: str | None, gridded: list[Field]) -> Field | None:
    if name is None:
        names = {field.name for field in gridded}
        return find(dataset, parameter, lambda field: field.name in names and fits(field, parameter))
    if (field := find_named(dataset, name, parameter)) is None:
        raise not_found([dataset], parameter, name)
    return field


def is_among(field: Field, names: Sequence[object]) -> bool:
    return any(str(name).lower() in (field.name.lower(), field.text("band")) for name in names if name)


def unnamed_altitude(gridded: list[Field], key: str = _ALTITUDE.key) -> Field | None:
    """The only field of a file, unless its name, its units or its times say that it is something else."""
    if len(gridded) != 1:
        return None
    field = gridded[0]
    unit = find_unit(field.text("units"), "altitude")
    if (
        field.standard_name
        or (has_units(field) and not (unit and unit.scale > 0.1))  # not mm or cm
        or sum(size > 1 for size in field.sizes.values()) > 2
        or any(resembles(field, parameter) for parameter in (LAND_FRACTION, *WEATHER))
    ):
        return None
    if not unit:
        if _is_mask(field.read()):
            return None
        if not field.text("band"):  # a GeoTIFF seldom says what it holds
            field.warn("is the only field, and is taken as the altitude in metres")
    field.note("altitude", f"the only field, `{field.name}`", key, guessed=True)
    return field


def _is_mask(values: Floats) -> bool:
    """Whether all values are between −1 and 1, apart from the usual codes for "missing"."""
    return not (((values > 1) & (values != 255)) | ((values < -1) & (values > -99))).any()


def _any_field(dataset: xr.Dataset, gridded: list[Field]) -> Field:
    """A field on the grid that most fields share. A file of coordinates alone gets an empty one."""
    if gridded:
        grids = [layout.dims for layout in map(find_layout, gridded) if layout]
        return gridded[grids.index(Counter(grids).most_common(1)[0][0])]
    dims = coordinate_dims(fields_of(dataset))
    empty = np.broadcast_to(np.float32(0), [dataset.sizes[dim] for dim in dims])
    field = Field(dataset.assign(target_grid=plain_variable(dims, empty, {})), "target_grid")
    if not find_layout(field):
        raise InputError(
            f"{origin(dataset)}: the target does not say where its points lie. Add `latitude` and "
            "`longitude`, or x and y coordinates with a CF grid mapping. "
            f"Its variables are: {listing(dataset.variables)}"
        )
    return field


def _read_altitude(reader: Reader, field: Field, named: bool) -> Floats | None:
    if (found := first_filled(reader, [field], _ALTITUDE, required=named)) is None:
        return None
    _, values = found
    unit = unit_of(field, values, _ALTITUDE) if has_units(field) else _guessed_unit(reader, field, values)
    if len(np.unique(values[values < unit.from_si(_LOWEST_LAND_M)])) > MOST_CODES:
        field.warn("includes the sea floor, so every point below sea level is taken to be at 0 m")
        values = np.maximum(values, 0)
    return to_si(field, values, _ALTITUDE, unit)[0]


def _guessed_unit(reader: Reader, field: Field, values: Floats) -> Unit:
    """A terrain model's `z` is in metres. In a weather model's file it is geopotential."""
    others = [other for other in fields_of(field.dataset) if _is_gridded(other) and other.name != field.name]
    doubt = any("foot" in str(axis.attrs.get("units")) for axis in reader.frame.coordinates.values())
    if field.name.lower() == "z" and not (field.standard_name or "geopot" in field.description):
        of_weather = any(resembles(other, parameter) for other in others for parameter in WEATHER)
        if others and (of_weather or extremes(values)[1] > _HIGHEST_LAND_M):
            return unit_of(field, values, _ALTITUDE)
        unit, doubt = Unit(), doubt or (bool(others) and not field.description.strip())
    else:
        unit = unit_of(field, values, _ALTITUDE)
    if doubt and unit == Unit():
        field.warn(
            "has no units, and is taken to be in metres; say with `target.units` if it is m, ft or m2 s-2"
        )
    return unit
