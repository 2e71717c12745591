"""`output.members`: every member of the ensemble, analysed."""

import numpy as np
import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.netcdf import write_netcdf
from oi_surface.io.products.product import Product

MEMBERS_FORMAT = 1


def members_dataset(analysis: xr.Dataset, name: str, members: Floats) -> xr.Dataset:
    """The analysis with only its field `name`, which gains a dimension `member` after the time."""
    field = analysis.variables[name]
    dims, axis = [*map(str, field.dims)], int("time" in field.dims)
    dims.insert(axis, "member")
    values = np.moveaxis(members.reshape(len(members), *field.shape), 0, axis)
    numbers = {"standard_name": "realization", "long_name": "member, in the order of reading", "units": "1"}
    dataset = analysis.drop_vars([other for other, one in analysis.data_vars.items() if one.dims])
    dataset.coords["member"] = plain_variable(("member",), np.arange(len(members), dtype=np.int32), numbers)
    dataset[name] = plain_variable(tuple(dims), values, field.attrs)
    dataset.attrs = {key: value for key, value in analysis.attrs.items() if key != "oi_surface_format"}
    return dataset.assign_attrs(oi_surface_members_format=np.int32(MEMBERS_FORMAT))


MEMBERS = Product("members", lambda made, path: write_netcdf(made.members(), path))
