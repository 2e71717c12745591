"""The background: the analysed field at one time, and the fields that go with it."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.grids.fields.analysed import find_analysed, read_analysed
from oi_surface.io.grids.fields.borrowing import frames_for, placed
from oi_surface.io.grids.fields.catalogue import ALTITUDE, DENSITY, LAKE_FRACTION, LAND_FRACTION, Parameter
from oi_surface.io.grids.fields.constant import fields_for, read_constant, read_covariates, read_share
from oi_surface.io.grids.fields.conversion import extremes, stated_unit, to_si
from oi_surface.io.grids.fields.field import Field, fields_of, listing, origin, require_dataset
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.reader import Reader, Slice, reader_for
from oi_surface.io.grids.fields.slicing import SliceQuery, selects
from oi_surface.io.grids.fields.terrain import is_among, unnamed_altitude
from oi_surface.io.grids.fields.valid_time import valid_times
from oi_surface.io.grids.fields.wanted import Wanted

log = logging.getLogger(__name__)

_LARGEST_SIGMA = {"temperature": 50, "fraction": 1, "length": 1.5}  # in SI; with no units, more is % or cm


@dataclass(frozen=True, eq=False)
class Background:
    """Fields of `frame.shape` in SI units, NaN where missing. They may share memory with their dataset."""

    frame: Frame
    time: datetime | None  # of the analysis
    values: Floats | None  # None for snow that comes only as water equivalent
    swe: Floats | None = None  # kg m-2
    density: Floats | None = None  # kg m-3
    altitude: Floats | None = None
    land_fraction: Floats | None = None
    lake_fraction: Floats | None = None
    sigma: Floats | None = None  # σb, if it is a field
    last_error: Floats | None = None  # the analysis error, if the background is one of our own analyses
    covariates: dict[str, Floats] = field(default_factory=dict)  # in their own units
    slices: Mapping[str, Slice] = field(default_factory=dict)  # where `values` and `swe` were read


def extract_background(dataset: xr.Dataset, wanted: Wanted, static: Sequence[xr.Dataset] = ()) -> Background:
    """Take the background from a dataset, and from `static` whatever else the dataset lacks."""
    settings, record = wanted.background, wanted.variable
    require_dataset(dataset, "the background")
    anchor, held_as = find_analysed(dataset, wanted, settings.field)
    if str(dataset.attrs.get("featureType", "")).lower() in ("timeseries", "point"):
        anchor.warn(
            "is a series at stations, not a grid; if it holds observations, give it under `observations`"
        )
    anchor = placed(anchor, frames_for(anchor, static))
    query = SliceQuery(wanted.time and wanted.time - settings.lag, settings.select, settings.climatology)
    reader = reader_for(anchor, held_as, query)
    _check_selection(anchor, settings.select)
    found = read_analysed(reader, anchor, held_as, wanted)
    datasets = [anchor.dataset, *static]
    density = wanted.density
    return Background(
        frame=reader.frame,
        time=reader.query.time and reader.query.time + settings.lag,
        values=found["values"][0] if "values" in found else None,
        swe=found["swe"][0] if "swe" in found else None,
        density=_optional(density or "values" not in found, lambda: _density(reader, datasets, density))
        if record.snowpack
        else None,
        altitude=_optional(
            wanted.needs_altitude or settings.altitude,
            lambda: _altitude(reader, datasets, wanted),
        ),
        land_fraction=_optional(
            wanted.needs_land or settings.land_fraction,
            lambda: read_share(reader, datasets, LAND_FRACTION, settings.land_fraction),
        ),
        lake_fraction=read_share(reader, datasets, LAKE_FRACTION, settings.lake_fraction),
        sigma=_sigma(reader, datasets, wanted),
        last_error=_last_error(reader, held_as),
        covariates=read_covariates(datasets, wanted.covariates, partial(_in_season, reader)),
        slices={key: where for key, (_, where) in found.items()},
    )


def _altitude(reader: Reader, datasets: list[xr.Dataset], wanted: Wanted) -> Floats | None:
    """A GeoTIFF with one band is the altitude, unless its name or the config says that it is something else."""
    settings = wanted.background
    if (altitude := read_constant(reader, datasets, ALTITUDE, settings.altitude)) is not None:
        return altitude
    taken = (settings.land_fraction, settings.lake_fraction, wanted.sigma, wanted.density, *wanted.covariates)
    bands = ([f for f in fields_of(one) if f.text("band") and not is_among(f, taken)] for one in datasets[1:])
    if not (found := [*filter(None, (unnamed_altitude(fields, ALTITUDE.key) for fields in bands))]):
        return None
    band, *others = found
    if others:
        raise band.error(
            f"could be the altitude, and so could {listing(f'`{one.name}`' for one in others)}; "
            f"choose one with `{ALTITUDE.key}`"
        )
    return reader.asking(constant=True, by_month=False).read(band, ALTITUDE)[0]


def _last_error(reader: Reader, parameter: Parameter) -> Floats | None:
    anchor = reader.anchor
    if not anchor.is_our_analysis or f"{anchor.name}_error" not in anchor.dataset.variables:
        return None
    error, _ = reader.read_stored(Field(anchor.dataset, f"{anchor.name}_error"), parameter)
    return None if np.isnan(extremes(error)[0]) else error  # a store may have it for other cycles only


def _optional(needed: object, read: Callable[[], Floats | None]) -> Floats | None:
    """A fault in a field stops the run only if the config needs that field."""
    try:
        return read()
    except InputError as error:
        if needed:
            raise
        log.warning("%s. The analysis does not need this field, and goes on without it", error)
        return None


def _check_selection(anchor: Field, select: Mapping[str, object]) -> None:
    """A needless key is no error: a cycled run starts from the model's file and goes on from our own."""
    for key in select:
        if not any(selects(key, anchor, dim) for dim in anchor.dims):
            log.warning(
                "%s: `background.select` names `%s`, which is no dimension of `%s` (%s); it is ignored",
                *(origin(anchor.dataset), key, anchor.name, listing(anchor.dims)),
            )


def _in_season(reader: Reader, found: Field) -> Reader:
    """The reader for a field that may be constant, monthly, or valid at the background's times."""
    times = valid_times(found, found.dims[-len(reader.frame.dims) :])
    known = times.distinct() if times else np.array([], "M8[s]")
    if len(known) == 1:
        return reader.asking(constant=True, by_month=False)
    monthly = len(known) == len(set(known.astype("M8[M]").astype(int) % 12)) == 12 or "month" in found.dims
    return reader.asking(by_month=monthly)


def _density(reader: Reader, datasets: list[xr.Dataset], setting: float | str | None) -> Floats | None:
    if isinstance(setting, str):
        found = fields_for(reader, datasets, DENSITY, setting)[0]
        return _in_season(reader, found).read(found, DENSITY)[0]
    for found in fields_for(reader, datasets[:1], DENSITY, None) if setting is None else ():
        return to_si(found, _in_season(reader, found).read_stored(found, DENSITY)[0], DENSITY)[0]
    return None


def _sigma(reader: Reader, datasets: list[xr.Dataset], wanted: Wanted) -> Floats | None:
    name, record = wanted.sigma, wanted.variable
    if name is None:
        return None
    parameter = Parameter(
        "background error",
        record.quantity,
        height_m=record.height_m,
        key="errors.background",
        own_units=record.own_units,
    )
    found = fields_for(reader, datasets, parameter, name)[0]
    stored, _ = _in_season(reader, found).read_stored(found, parameter)
    unit = stated_unit(found, parameter)
    found.note(f"unit of `{found.name}`", found.text("units") or wanted.variable.units, guessed=not unit)
    sigma = stored * unit.scale if unit else stored  # a difference, so the unit's offset cancels
    least, most = extremes(sigma)
    if not (least >= 0 and most > 0) or (
        most > _LARGEST_SIGMA.get(record.quantity, np.inf) and not (unit and record.snowpack)
    ):
        raise found.error(
            f"runs from {least:g} to {most:g}, so it is no standard deviation of {record.long_name}; "
            "fix its units, or set `errors.background` to another field or a number"
        )
    return sigma
