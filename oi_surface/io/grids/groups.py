"""The variables of a NetCDF file and of all its groups, as one flat set."""

import posixpath
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import netCDF4
import numpy as np

_REFERENCES = ("coordinates", "grid_mapping", "bounds")  # attributes that name other variables


class Member(NamedTuple):
    variable: Any
    path: str  # in the file, like /forecast/t2m
    dims: tuple[str, ...]
    references: dict[str, str]  # the attributes that name other variables, with their flat names


def flattened(file: netCDF4.Dataset) -> dict[str, Member]:
    """Every variable by its own name, or as `group/name` if another group has one of that name."""
    groups = list(_walk(file))
    variables = {_path(group, name): item for group in groups for name, item in group.variables.items()}
    dimensions = {_path(group, name) for group in groups for name in group.dimensions}
    counts = Counter(map(posixpath.basename, {*variables, *dimensions}))

    def flat(path: str) -> str:
        return path[1:] if counts[name := posixpath.basename(path)] > 1 else name

    def resolve(name: str, group: Any) -> str:
        """CF looks for a name in the variable's own group, and then in each group above it."""
        while group is not None:
            if (path := posixpath.normpath(_path(group, name))) in variables:
                return flat(path)
            group = group.parent
        return name

    members = {}
    for path, variable in variables.items():
        dims = tuple(flat(_path(dim.group(), dim.name)) for dim in variable.get_dims())
        plain = variable.dtype is str or isinstance(variable.datatype, np.dtype | netCDF4.EnumType)
        # xarray cannot hold the others. No field is one of them, so they must not stop the file from being read.
        if plain and len(set(dims)) == len(dims) and (path not in dimensions or flat(path) in dims):
            references = {
                key: " ".join(
                    resolve(name, variable.group()) for name in str(variable.getncattr(key)).split()
                )
                for key in _REFERENCES
                if file.groups and key in variable.ncattrs()
            }
            members[flat(path)] = Member(variable, path, dims, references)
    return members


def _walk(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _walk(child)


def _path(group: Any, name: str) -> str:
    return posixpath.join(group.path, name)
