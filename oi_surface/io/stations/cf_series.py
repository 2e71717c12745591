"""Observations at stations in NetCDF, by the CF conventions."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats
from oi_surface.errors import InputError
from oi_surface.io.files.decoding import NoDataError
from oi_surface.io.files.understood import note
from oi_surface.io.grids.fields.catalogue import Parameter
from oi_surface.io.grids.fields.conversion import stated_unit
from oi_surface.io.grids.fields.field import Field, fields_of, listing, origin
from oi_surface.io.grids.fields.valid_time import decode_times
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.stations.cf_flags import flagged
from oi_surface.io.stations.cf_layout import SeriesLayout, layout_of
from oi_surface.io.stations.reports import COVARIATE, PLACE, ObservationFormat, Request, as_table, ingredients
from oi_surface.io.stations.table.names import heading
from oi_surface.units import Unit, find_unit
from oi_surface.variables import VARIABLES, Variable

log = logging.getLogger(__name__)

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_SCREEN_M, _LOWEST_SCREEN_M, _HIGHEST_SENSOR_M = 2.0, 1.0, 20.0
_LONGEST_MEAN = np.timedelta64(1, "h")


def read(path: Path, request: Request) -> pd.DataFrame:
    with open_fields(path) as dataset:
        fields = [field for field in fields_of(dataset) if field.numeric]
        chosen = {name: field for name in _wanted(request) if (field := _find(name, fields, request))}
        if not chosen or (request.variable and not _suffices(set(chosen), request.variable)):
            if fields:  # a grid is named as one
                layout_of(max(fields, key=lambda field: field.variable.size))
            raise NoDataError(
                f"{path}: found no observations of {request.variable or 'a known variable'} among "
                f"{listing(field.name for field in fields)}; say which it is with `columns`: {{value: ITS_NAME}}"
            )
        # Variables with the same coordinates share rows, so that humidity can come from two of them.
        groups: dict[tuple[str, ...], list[pd.DataFrame]] = {}
        for name, field in chosen.items():
            layout = layout_of(field, request.source.columns)
            shared = tuple(place.name for role, place in layout.coordinates.items() if role in PLACE[:4])
            groups.setdefault(shared, []).append(_observations(name, field, layout, request))
    tables = [
        pd.concat(group).groupby(level=0).first() if group[1:] else group[0] for group in groups.values()
    ]
    table = pd.concat(tables, ignore_index=True)
    return table.astype({"station": str, "time": "datetime64[us]"}) if len(table) else as_table([])


def _wanted(request: Request) -> list[str]:
    if request.variable:
        return [request.variable, *ingredients(request.variable)]
    return [*VARIABLES, *(["value"] if "value" in request.source.columns else [])]


def _suffices(found: set[str], variable: str) -> bool:
    return variable in found or found == set(ingredients(variable))


def _find(name: str, fields: list[Field], request: Request) -> Field | None:
    """The file's variable for one of ours: by `columns`, else by its standard name, else by its name."""
    if theirs := _configured(name, request):
        named = [field for field in fields if field.name == theirs]
        if not named and fields:
            raise InputError(
                f"{origin(fields[0].dataset)}: there is no variable `{theirs}`; in `columns`, name one of "
                f"{listing(field.name for field in fields)}"
            )
        return named[0] if named else None
    if request.own_units:
        return next((field for field in fields if field.name.lower() == name.lower()), None)
    record = VARIABLES[name]
    found = [field for field in fields if _is_variable(field, record) and not _is_statistic(field)]
    if len(found) > 1:
        ranks = [(_sensor_distance(field), field.name.lower() not in record.field_names) for field in found]
        found = [field for field, rank in zip(found, ranks, strict=True) if rank == min(ranks)]
    if len(found) > 1:
        raise InputError(
            f"{origin(found[0].dataset)}: {listing(field.name for field in found)} could each be {name}; "
            f"choose one with `columns`: {{{name}: ITS_NAME}}"
        )
    return found[0] if found else None


def _configured(name: str, request: Request) -> str | None:
    columns = request.source.columns
    return columns.get(name) or (columns.get("value") if name == request.variable else None)


def _is_variable(field: Field, record: Variable) -> bool:
    if field.standard_name:
        return field.standard_name in record.standard_names
    name, units = field.name.lower(), field.text("units")
    usual = heading(name).role == record.name or (name, record.name) == ("relhumidity", "rh2m")
    return name == record.name or (usual and find_unit(units, record.quantity) is not None)


def _is_statistic(field: Field) -> bool:
    """Whether the values are extremes, sums, or means over more than an hour."""
    time = layout_of(field).coordinates.get("time") if field.text("cell_methods") else None
    methods = (
        re.findall(rf"\b(?:time|{re.escape(time.name)}): (\w+)", field.text("cell_methods")) if time else []
    )
    if not time or set(methods) <= {"point"}:
        return False
    if methods == ["mean"] and _period(time) <= _LONGEST_MEAN:
        return False
    log.warning(
        f"{origin(field.dataset)}: `{field.name}` is not read, since it holds extremes, sums or means over "
        f"more than an hour ({field.text('cell_methods')}); name it in `columns` to read it all the same"
    )
    return True


def _period(time: Field) -> np.timedelta64:
    """The usual length of a time step: from the bounds if there are any, else from the times themselves."""
    if (name := time.text("bounds")) in time.dataset.variables:
        bounds = time.dataset.variables[name].copy(deep=False)
        bounds.attrs = {key: time.text(key) for key in ("units", "calendar")} | bounds.attrs
        time = Field(time.dataset.assign({name: bounds}), name)
    steps = np.diff(np.atleast_1d(decode_times(time).values)).ravel()
    steps = np.sort(steps[steps > np.timedelta64(0, "s")])
    return steps[len(steps) // 2] if len(steps) else np.timedelta64(0, "s")


def _sensor_distance(field: Field) -> float:
    """How far a variable's own sensor is from 2 m. A sensor of unknown height counts as 1 m away."""
    layout = layout_of(field)
    height = layout.coordinates.get("height")
    if height is None or not field.owns(height):
        return 1.0
    return float(np.nan_to_num(abs(_metres(height, layout) - _SCREEN_M), nan=1.0).min(initial=np.inf))


def _observations(name: str, field: Field, layout: SeriesLayout, request: Request) -> pd.DataFrame:
    """One variable's values with their places, indexed by a number for each station and time."""
    places = layout.coordinates
    values = layout.numbers(field)
    values = np.where(
        np.isin(values, [m for m in request.source.missing if not isinstance(m, str)]), np.nan, values
    )
    if name in VARIABLES and VARIABLES[name].snowpack and request.source.no_snow is not None:
        values[values == request.source.no_snow] = 0
    table = pd.DataFrame(
        {"station": "", "time": pd.NaT, **dict.fromkeys(PLACE[2:], np.nan)}, range(layout.size)
    )
    table[name] = _unit(name, field, request).to_si(values)
    path, columns = origin(field.dataset), request.source.columns
    for role, one in {name: field, **places}.items():
        is_stated = one.name in (role, *columns.values()) or bool(one.standard_name or one.text("cf_role"))
        is_stated = is_stated or (role in ("lat", "lon") and one.text("units").startswith("degree"))
        units = f", in {one.text('units')}" if one.text("units") else ""
        note(
            path,
            role,
            f"variable `{one.name}`{units}",
            "columns",
            guessed=not is_stated and (not (known := heading(one.name)).role or known.is_vague),
        )
    for role, place in places.items():
        if role in ("station", "name"):
            table[role] = layout.texts(place)
        elif role == "time":
            times = decode_times(place)
            table[role] = layout.spread(times.values, times.dims)
        else:
            table[role] = layout.numbers(place) if role in ("lat", "lon") else _metres(place, layout)
    if _is_elevation(table, layout):
        table["elevation"] = table.pop("height")
    for other in fields_of(field.dataset):
        if other.name in request.covariates and other.numeric and layout.covers(other):
            table[COVARIATE + other.name] = layout.numbers(other)
    table.index = pd.Index(_row_numbers(layout))
    usable = table[name].notna().to_numpy()
    if "height" in table and name in VARIABLES and VARIABLES[name].height_m:
        height = table["height"].where(table["height"] != 0).fillna(_SCREEN_M + 1)  # 0 means "at the surface"
        far = ~height.between(_LOWEST_SCREEN_M, _HIGHEST_SENSOR_M).to_numpy()
        distance = (height - _SCREEN_M).abs() + 1e6 * far
        usable = usable & (distance.to_numpy() == distance.groupby(level=0).transform("min").to_numpy())
        usable = _leave_out(usable, far, field, "from sensors below 1 m or above 20 m")
    usable = _leave_out(
        usable,
        flagged(field, layout, request.source.flag),
        field,
        "that the provider flagged as bad or suspect",
    )
    if "time" in places:
        usable = _leave_out(usable, table["time"].isna().to_numpy(), field, "without a valid time")
    else:
        field.warn("has no time coordinate, so its values count as being at the analysis time")
    table = table[usable]
    if table.index.has_duplicates:
        raise field.error(
            f"has several values for one station and time, along {listing(field.dims)}; keep only one level or member"
        )
    return table.drop(columns="height", errors="ignore")


def _is_elevation(table: pd.DataFrame, layout: SeriesLayout) -> bool:
    """Some files give each station's elevation as `height`, which in CF is the height above the ground."""
    places = layout.coordinates
    if "height" not in places or "elevation" in places or "lat" not in places:
        return False
    return places["height"].dims == places["lat"].dims and bool(table["height"].max() > _HIGHEST_SENSOR_M)


def _row_numbers(layout: SeriesLayout) -> np.ndarray:
    """A number for each combination of station and time, which rises with the station, then the time."""
    sizes: dict[str, int] = {}
    for role in ("station", "lat", "lon", "time"):
        sizes |= layout.coordinates[role].sizes if role in layout.coordinates else {}
    rows = np.zeros(layout.size, np.int64)
    for dim in (dim for dim in sizes if dim in layout.index):
        rows = rows * sizes[dim] + layout.index[dim]
    return rows


def _unit(name: str, field: Field, request: Request) -> Unit:
    units = field.text("units")
    if request.own_units:
        return stated_unit(field, Parameter(name, "other", own_units=request.own_units)) or Unit()
    if name not in VARIABLES:
        return Unit()
    quantity = VARIABLES[name].quantity
    if unit := find_unit(units, quantity) or find_unit(request.source.units or "", quantity):
        return unit
    cause = f"has the units '{units}', which are not known for {name}" if units else "has no units"
    raise field.error(f"{cause}; set `units`, or name another variable in `columns`")


def _metres(field: Field, layout: SeriesLayout) -> Floats:
    units = field.text("units")
    if not (unit := find_unit(units or "m", "altitude") or find_unit(units.split()[0], "altitude")):
        raise field.error(
            f"has the units '{units}', which are not known for a height; change them to m or ft"
        )
    return np.asarray(unit.to_si(layout.numbers(field)))


def _leave_out(usable: Bools, bad: Bools, field: Field, reason: str) -> Bools:
    if count := int((usable & bad).sum()):
        log.warning(
            f"{origin(field.dataset)}: left out {count} value{'s' * (count != 1)} of `{field.name}` {reason}"
        )
    return usable & ~bad


FORMAT = ObservationFormat(
    "netcdf",
    lambda head: head.startswith(_SIGNATURES),
    read,
    needs_variable=True,
    keys=("units", "missing", "no_snow", "flag"),
)
