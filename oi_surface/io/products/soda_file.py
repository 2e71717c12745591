"""Analyses as the observation file of SURFEX's soil analysis, SODA."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.errors import InputError
from oi_surface.io.files.atomic import refuse_overwriting, write_whole
from oi_surface.io.grids.fields.alignment import aligned
from oi_surface.io.grids.fields.catalogue import SWE, parameter_for
from oi_surface.io.grids.fields.field import Field
from oi_surface.io.grids.fields.frame import Frame
from oi_surface.io.grids.fields.reader import Reader, reader_for
from oi_surface.io.grids.fields.slicing import SliceQuery
from oi_surface.io.grids.gridded import open_fields
from oi_surface.io.products.analyses import open_analysis
from oi_surface.times import format_time
from oi_surface.variables import VARIABLES

_COLUMNS = {name: record for name, record in VARIABLES.items() if record.soda_missing is not None}
_LINES_AT_ONCE = 65536


@dataclass(frozen=True)
class _Analysis:
    path: Path
    reader: Reader
    values: Floats


def write_soda(
    paths: Sequence[Path], output: Path, time: datetime | None = None, swe: bool = False
) -> list[str]:
    """Write a line for every grid point, in SURFEX's order, and return the names of the columns.

    Parameters
    ----------
    paths
        Analysis files or stores, one for each variable.
    time
        The analysis to take from a file or a store that holds several.
    swe
        Write snow as water equivalent (kg m-2), and not as depth (m).
    """
    refuse_overwriting(list(paths), [output])
    analyses = _read(paths, time, swe)
    names = [name for name in _COLUMNS if name in analyses]
    first = analyses[names[0]]
    columns = []
    for name in names:
        values = _from_south_west(_matched(analyses[name], first), first.reader.frame)
        columns.append(np.nan_to_num(values.ravel(), nan=_COLUMNS[name].soda_missing or 0))
    write_whole({output: lambda scratch: _write_lines(np.column_stack(columns), scratch)})
    return names


def _read(paths: Sequence[Path], time: datetime | None, swe: bool) -> dict[str, _Analysis]:
    analyses: dict[str, _Analysis] = {}
    for path in paths:
        with open_fields(path) as dataset:
            if not (names := [name for name in _COLUMNS if name in dataset.variables]):
                raise InputError(
                    f"{path}: has none of {', '.join(_COLUMNS)}; give the file of `output.analysis`"
                )
            for name in names:
                field, parameter = Field(dataset, name), parameter_for(_COLUMNS[name])
                if name in analyses:
                    raise field.error(f"is also in {analyses[name].path}; give one analysis of each variable")
                if swe and _COLUMNS[name].snowpack:
                    if "swe" not in dataset.variables:
                        raise field.error(
                            "comes without `swe`, since its background had no snow water equivalent. Analyse a "
                            "background that has one, or use `--snow depth` and set LSWE=.FALSE. in SURFEX"
                        )
                    field, parameter = Field(dataset, "swe"), SWE
                reader = reader_for(field, parameter, SliceQuery(time))
                analyses[name] = _Analysis(path, reader, reader.read(field, parameter)[0])
        _refuse_target(path, reader.query.time)
    return analyses


def _refuse_target(path: Path, time: datetime | None) -> None:
    """SODA counts the lines of its file, so it would take the points of any other grid for the model's."""
    with open_analysis(path, time) as analysis:
        if where := analysis.attrs.get("target"):
            raise InputError(
                f"{path}: this analysis was made on {where}, and SODA needs the model's whole grid; make one "
                "for it with `--set target.path=null --set target.region=null --output FILE`"
            )


def _matched(analysis: _Analysis, first: _Analysis) -> Floats:
    """The values in the order of the first analysis, whose time and points they must have."""
    time, first_time = analysis.reader.query.time, first.reader.query.time
    if time and first_time and time != first_time:
        raise InputError(
            f"{analysis.path} is valid at {format_time(time)}, and {first.path} at "
            f"{format_time(first_time)}; give analyses of one time"
        )
    frame, first_frame = analysis.reader.frame, first.reader.frame
    values = (
        aligned(analysis.values, frame, first_frame) if analysis.values.size == first.values.size else None
    )
    if values is None:
        raise InputError(
            f"{analysis.path} is on another grid than {first.path}: {frame.shape} points against "
            f"{first_frame.shape}, or in other places; give analyses on SURFEX's grid"
        )
    return values


def _from_south_west(values: Floats, frame: Frame) -> Floats:
    """The field as (y, x), with both increasing, which is how SURFEX counts its points."""
    if values.ndim == 1:
        return values
    lat, lon = (np.broadcast_to(degrees, frame.shape) for degrees in (frame.lat, frame.lon))
    dims = frame.dims
    if frame.x_first:
        values, lat, lon, dims = values.T, lat.T, lon.T, dims[::-1]
    axes = {axis.dims[0]: axis.values for axis in frame.coordinates.values() if "axis" in axis.attrs}
    if len(axes) == 2:
        y, x = (np.diff(axes[dim][:2]).sum() for dim in dims)
        return values[:: -1 if y < 0 else 1, :: -1 if x < 0 else 1]
    # How far east and north a step along each dimension goes, in the middle of the grid.
    row, column = ((size - 1) // 2 for size in values.shape)
    ahead = (
        np.minimum([row + 1, row], values.shape[0] - 1),
        np.minimum([column, column + 1], values.shape[1] - 1),
    )
    y_east, x_east = ((lon[ahead] - lon[row, column] + 180) % 360 - 180) * np.cos(
        np.radians(lat[row, column])
    )
    y_north, x_north = lat[ahead] - lat[row, column]
    if y_east * x_north != 0 and x_east * y_north > x_north * y_east:
        return values  # a projected grid may be turned any way, as near the pole, but it is never mirrored
    if abs(x_north) + abs(y_east) > abs(x_east) + abs(y_north):
        values, y_north, x_east = values.T, x_north, y_east
    return values[:: -1 if y_north < 0 else 1, :: -1 if x_east < 0 else 1]


def _write_lines(table: Floats, path: Path) -> None:
    line = " ".join(["%.5f"] * table.shape[1]) + "\n"
    with path.open("w", encoding="ascii", newline="\n") as file:
        for start in range(0, len(table), _LINES_AT_ONCE):
            block = table[start : start + _LINES_AT_ONCE]
            file.write(line * len(block) % tuple(block.ravel().tolist()))
