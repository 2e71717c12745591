"""The analysis as a CF dataset on the background's grid."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oi_surface import __version__
from oi_surface.arrays import Floats
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.variables import Variable

_TIME_ATTRS = {
    "standard_name": "time",
    "long_name": "time",
    "axis": "T",
    "units_metadata": "leap_seconds: none",
}
_MASK_ENCODING = {"dtype": "int8", "_FillValue": -1}
_TIME_ENCODING = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard", "dtype": "float64"}


def analysis_dataset(
    frame: Frame,
    time: datetime | None,
    record: Variable,
    fields: Mapping[str, Floats],
    provenance: Mapping[str, Any],
) -> xr.Dataset:
    """Label the flat fields of `analyse_grid`. `provenance` holds the attributes that say how they were made."""
    coordinates = {name: _coordinate(name, variable) for name, variable in frame.coordinates.items()}
    dims, shape = frame.dims, frame.shape
    if time is not None:
        coordinates = {
            "time": xr.Variable("time", pd.DatetimeIndex([time]), _TIME_ATTRS, _TIME_ENCODING),
            **coordinates,
        }
        dims, shape = ("time", *dims), (1, *shape)
    for variable in coordinates.values():
        variable.encoding["_FillValue"] = None  # CF allows a coordinate no missing values
    variables = {}
    name_in_cf = next((name for name, own in frame.mapping.items() if "grid_mapping_name" in own.attrs), None)
    for key, (name, attrs) in _labels(record).items():
        if fields.get(key) is not None:
            attrs |= {"grid_mapping": name_in_cf} if name_in_cf else {}
            variables[name] = plain_variable(dims, np.reshape(fields[key], shape), attrs)
            variables[name].encoding = _MASK_ENCODING.copy() if key == "snow_extent" else {"dtype": "float32"}
    dataset = xr.Dataset(
        variables | frame.mapping,
        coordinates,
        {
            "Conventions": "CF-1.11",
            "title": f"Analysis of {record.long_name}",
            "source": "optimal interpolation of observations into a background field",
            "history": f"made by oi-surface {__version__}",
            "oi_surface_version": __version__,
            **provenance,
        },
    )
    dataset.encoding["unlimited_dims"] = {"time"} & set(dims)  # so that cycles can be joined with ncrcat
    return dataset


def _coordinate(name: str, variable: xr.Variable) -> xr.Variable:
    if variable.dims == (name,):
        return xr.Variable(name, pd.Index(variable.values), variable.attrs)
    return variable.copy(deep=False)


def _labels(record: Variable) -> dict[str, tuple[str, dict[str, Any]]]:
    """The name and the attributes of each field."""
    absolute, difference = {"units": record.units}, {"units": record.units}
    if record.quantity == "temperature":
        absolute["units_metadata"] = "temperature: on_scale"
        difference["units_metadata"] = "temperature: difference"
    name, long_name = record.name, record.long_name

    def standard(modifier: str = "") -> dict[str, str]:
        return {"standard_name": record.standard_names[0] + modifier} if record.standard_names else {}

    return {
        "analysis": (name, {**standard(), "long_name": long_name, **absolute}),
        "increment": (
            f"{name}_increment",
            {"long_name": f"{long_name}: analysis minus background", **difference},
        ),
        "error": (
            f"{name}_error",
            {
                **standard(" standard_error"),
                "long_name": f"{long_name}: standard deviation of the analysis error",
                **difference,
            },
        ),
        "snow_extent": (
            "snow_extent",
            {
                "standard_name": "surface_snow_binary_mask",
                "long_name": "snow extent: 1 for snow, 0 for no snow",
                "units": "1",
            },
        ),
        "swe": (
            "swe",
            {"standard_name": "surface_snow_amount", "long_name": "snow water equivalent", "units": "kg m-2"},
        ),
    }
