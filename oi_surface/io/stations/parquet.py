"""Parquet tables, through pyarrow."""

import json
import struct
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError, require
from oi_surface.io.files.decoding import read_bytes, refuse_large, some
from oi_surface.io.stations.delimited import table_format
from oi_surface.io.stations.table.frame_sheet import CELL_BYTES, FrameSheet, without_flat_z
from oi_surface.io.stations.table.header import read_header
from oi_surface.io.stations.table.sheet import Sheet


def open_parquet(path: Path, source: SourceConfig, numbers: Sequence[str], wanted: Collection[str]) -> Sheet:
    arrow, parquet = (
        require(module, "parquet", f"{path}: reading Parquet", InputError)
        for module in ("pyarrow", "pyarrow.parquet")
    )
    data = arrow.BufferReader(read_bytes(path))
    try:
        about = parquet.read_metadata(data)
        groups = [about.row_group(number) for number in range(about.num_row_groups)]
        refuse_large(
            path, sum(max(one.total_byte_size, one.num_rows * one.num_columns * CELL_BYTES) for one in groups)
        )
        # Lists are not read. A text that many rows share is kept only once.
        names = [column.path for column in about.schema if not column.max_repetition_level]
        table = parquet.ParquetFile(data, read_dictionary=names).read(names, use_threads=False).flatten()
        for index, field in enumerate(table.schema):
            if arrow.types.is_float32(field.type):  # by its digits, so that -99.9 stays a code for "missing"
                table = table.set_column(index, field.name, table[index].cast("string").cast("float64"))
        frame = table.to_pandas(ignore_metadata=True, use_threads=False)
        notes = {key: json.loads((about.metadata or {}).get(key, "{}")) for key in (b"pandas", b"geo")}
        for index in notes[b"pandas"].get("index_columns", ()):
            # Evenly spaced ids are saved as a range, and not as a column.
            if isinstance(index, dict) and index["name"] not in (None, *frame):
                frame[index["name"]] = range(index["start"], index["stop"], index["step"])[: len(frame)]
        if not read_header(map(str, frame), source.columns, source.service).roles >= {"lat", "lon"}:
            frame = _with_points(frame, notes[b"geo"], path)
    except InputError:
        raise
    except (
        arrow.ArrowException,
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        struct.error,
    ) as error:
        raise InputError(
            f"{path}: cannot read this Parquet file ({some([str(error)])}); it may be cut off, so make it again"
        ) from None
    return FrameSheet(frame, path, source, numbers, is_file=True)


def _with_points(frame: pd.DataFrame, geo: dict[str, Any], path: Path) -> pd.DataFrame:
    """The table with GeoParquet's points as columns. `geo` is what the file says of its geometry."""
    name = geo.get("primary_column", "geometry")
    crs = geo.get("columns", {}).get(name, {}).get("crs")
    if isinstance(crs, dict) and crs.get("type") == "ProjectedCRS":
        raise InputError(f"{path}: the points are not in degrees; save the file in WGS 84 (EPSG:4326)")
    if name in frame and any(points := [_point(cell) for cell in frame[name]]):
        frame = frame.drop(columns=name).join(pd.DataFrame(points).add_prefix(f"{name}."))
    frame = frame.rename(columns={f"{name}.x": "lon", f"{name}.y": "lat", f"{name}.z": "z"})
    return without_flat_z(frame) if geo else frame


def _point(cell: object) -> dict[str, float]:
    """A point in well-known binary: a byte for the byte order, the shape's code, and the coordinates."""
    if not isinstance(cell, bytes):
        return {}
    order = "<" if cell[0] else ">"
    axes = {1: "xy", 1001: "xyz", 0x80000001: "xyz"}.get(struct.unpack_from(order + "I", cell, 1)[0], "")
    return dict(zip(axes, struct.unpack_from(order + "d" * len(axes), cell, 5), strict=True))


FORMAT = table_format("parquet", lambda head: head.startswith(b"PAR1") and head[4:5] < b" ", open_parquet)
