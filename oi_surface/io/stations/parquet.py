"""Parquet tables, through pyarrow."""

from collections.abc import Collection, Sequence
from pathlib import Path

from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError, require
from oi_surface.io.files.decoding import read_bytes, refuse_large, some
from oi_surface.io.stations.delimited import table_format
from oi_surface.io.stations.table.frame_sheet import CELL_BYTES, FrameSheet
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
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot read this Parquet file ({some([str(error)])}); it may be cut off, so make it again"
        ) from None
    return FrameSheet(frame, path, source, numbers)


FORMAT = table_format("parquet", lambda head: head.startswith(b"PAR1") and head[4:5] < b" ", open_parquet)
