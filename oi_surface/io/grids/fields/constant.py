"""Fields that do not change in time, such as altitude and land fraction."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.io.grids.fields.catalogue import LAND_FRACTION, Parameter
from oi_surface.io.grids.fields.conversion import extremes, fits, to_si, without_usual_codes
from oi_surface.io.grids.fields.field import Field, fields_of, listing
from oi_surface.io.grids.fields.finding import find, find_named, not_found
from oi_surface.io.grids.fields.reader import Reader
from oi_surface.units import Unit

_PACKING_NOISE = 1e-4  # a packed mask comes back as 0.00001 and 0.99999
_WATER = re.compile(r"sea|ocean|water|lake|river|^no[nt]?_land")
_LAND = re.compile(r"land|ground|glacier")


def fields_for(
    reader: Reader, datasets: Sequence[xr.Dataset], parameter: Parameter, name: str | None
) -> list[Field]:
    """The field with this name, or else with one of the parameter's usual names, in each dataset."""

    def accept(field: Field) -> bool:
        elsewhere = field.dataset is not reader.anchor.dataset and len(field.dims) >= len(reader.frame.dims)
        return (reader.beside(field) or elsewhere) and fits(field, parameter)

    def usual(dataset: xr.Dataset) -> Field | None:
        return find(dataset, parameter, accept) or find(
            dataset, parameter, lambda field: fits(field, parameter) and reader.coincides(field)
        )

    found = [find_named(dataset, name, parameter) if name else usual(dataset) for dataset in datasets]
    if name and not any(found):
        raise not_found(datasets, parameter, name)
    for field in () if any(found) else (field for dataset in datasets for field in fields_of(dataset)):
        if field.name.lower() in parameter.names and len(field.dims) > 1 and not fits(field, parameter):
            field.warn(
                f"is not used as the {parameter.long_name}, since its units are '{field.text('units')}'"
            )
    return [field for field in found if field]


def first_filled(
    reader: Reader, fields: list[Field], parameter: Parameter, required: bool
) -> tuple[Field, Floats] | None:
    """The first of these fields that has any values, and those values in the field's own units.

    A model may write a constant field at its first time only, or at every time but the first.
    """
    any_time = reader.asking(constant=True, by_month=False)
    for field in fields:
        for attempt in (any_time, any_time.asking(time=None)):
            stored, _ = attempt.read_stored(field, parameter)
            if not np.isnan(extremes(stored)[0]):
                return field, stored
    if required:
        raise fields[0].error(f"has only missing values; set `{parameter.key}` to another field")
    return None


def read_constant(
    reader: Reader, datasets: Sequence[xr.Dataset], parameter: Parameter, name: str | None
) -> Floats | None:
    """A constant field in SI units. None if it has no name in the config and no dataset has it."""
    found = first_filled(reader, fields_for(reader, datasets, parameter, name), parameter, bool(name))
    return found and to_si(*found, parameter)[0]


def read_share(
    reader: Reader, datasets: Sequence[xr.Dataset], parameter: Parameter, name: str | None
) -> Floats | None:
    """A land or lake fraction, from 0 to 1."""
    found = first_filled(reader, fields_for(reader, datasets, parameter, name), parameter, bool(name))
    if found is None:
        return None
    field, values = found
    share = (
        _land_by_class(field, values, parameter.key)
        if parameter.long_name == LAND_FRACTION.long_name
        else None
    )
    if share is None:
        share = to_si(field, values, parameter)[0]
        if field.standard_name in ("sea_area_fraction", "sea_binary_mask"):
            share = 1 - share
    return np.where(share < _PACKING_NOISE, 0, np.where(share > 1 - _PACKING_NOISE, 1, share))


def _land_by_class(field: Field, values: Floats, key: str) -> Floats | None:
    """1 on land and 0 on water, if the field holds classes and not a fraction."""
    flags = field.flags()
    water = [code for code, meaning in flags.items() if _WATER.search(meaning)]
    land = [code for code, meaning in flags.items() if _LAND.search(meaning) and code not in water]
    if not (land and water):
        if not 1.9 < extremes(values)[1] < 50 or field.text("units") in ("%", "percent"):
            return None
        # 2 is sea ice in NCEP's masks and water in WRF's XLAND. In other masks of 1 and 2 it may be land.
        known = (values == 0).any() or field.text("GRIB_numbers") or field.name.lower() == "xland"
        land, water = ([1], [0, 2]) if known else ([], [])
    classes = np.rint(values)
    if (np.abs(values - classes) > 0.01).any():
        return None
    if (unknown := np.setdiff1d(classes[classes >= 0], [*land, *water])).size:
        raise field.error(
            f"has classes of unknown meaning ({listing(unknown.astype(int))}); "
            f"name a field with 1 for land and 0 for water in `{key}`"
        )
    return np.select([np.isin(classes, land), np.isin(classes, water)], [1.0, 0.0], np.nan)


def read_covariates(
    datasets: Sequence[xr.Dataset], names: Sequence[str], reader_of: Callable[[Field], Reader]
) -> dict[str, Floats]:
    """Those of the named fields that the datasets have, in their own units."""
    found = {}
    for name in names:
        parameter = Parameter(f"covariate {name}", "other", key="trend", possible=(-np.inf, np.inf))
        if field := next(filter(None, (find_named(one, name, parameter) for one in datasets)), None):
            stored, _ = reader_of(field).read_stored(field, parameter)
            found[name] = without_usual_codes(field, stored, parameter, Unit())
    return found
