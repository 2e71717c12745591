"""The part of the Zarr 3 format that a store uses: arrays whose files are shards of compressed tiles.

We write the format ourselves, since the zarr library cannot change several arrays in one step, and importing
it takes longer than writing a cycle. The tests read the result with that library.
"""

import os
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import prod
from typing import Any, BinaryIO, Self

import numpy as np

from oi_surface.errors import require

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_SHUFFLES = {"shuffle": 1, "bitshuffle": 2}


@dataclass(frozen=True)
class Array:
    """An array's description, as in its `zarr.json`."""

    metadata: dict[str, Any]

    @classmethod
    def describe(
        cls,
        dims: Sequence[str],
        shard: Sequence[int],
        dtype: np.dtype,
        attrs: dict[str, Any],
        tiles: tuple[int, int],
    ) -> Self:
        """A new array that is one shard long. Missing values are NaN, or the `_FillValue` of integers."""
        points, multiple = tiles
        side = round(points ** (1 / max(1, sum(size > 1 for size in shard))))
        counts = [-(-size // side) for size in shard]
        tile = [-(-size // count) for size, count in zip(shard, counts, strict=True)]
        tile[-1:] = [-(-size // multiple) * multiple for size in tile[-1:]]
        shuffle = "bitshuffle" if dtype.itemsize <= 4 else "shuffle"
        blosc = {"cname": "zstd", "clevel": 1, "shuffle": shuffle, "typesize": dtype.itemsize, "blocksize": 0}
        codecs = [_BYTES, {"name": "blosc", "configuration": blosc}]
        sharding = {"chunk_shape": tile, "codecs": codecs, "index_codecs": [_BYTES], "index_location": "end"}
        whole_tiles = [size * count for size, count in zip(tile, counts, strict=True)]
        floating = dtype.kind == "f"
        return cls(
            {
                "zarr_format": 3,
                "node_type": "array",
                "shape": list(shard),
                "data_type": dtype.name,
                "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": whole_tiles}},
                "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
                "fill_value": "NaN" if floating else attrs.get("_FillValue", 0),
                "codecs": [{"name": "sharding_indexed", "configuration": sharding}] if dims else [_BYTES],
                "attributes": {k: v for k, v in attrs.items() if not (floating and k == "_FillValue")},
                "dimension_names": list(dims),
            }
        )

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.metadata["dimension_names"])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def shard(self) -> tuple[int, ...]:
        """The shape of what one file holds. It may reach past the array's end."""
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def shard_count(self) -> int:
        return -(-self.shape[0] // self.shard[0])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.metadata["data_type"]).newbyteorder("<")

    @property
    def attrs(self) -> dict[str, Any]:
        return self.metadata["attributes"]

    @property
    def naming(self) -> str:
        """Zarr has two ways to name an array's files: `default` gives c.7.0.0, and `v2` gives 7.0.0."""
        return self.metadata["chunk_key_encoding"]["name"]

    def along_time(self, length: int, naming: str) -> Self:
        encoding = {"name": naming, "configuration": {"separator": "."}}
        changes = {"shape": [length, *self.shape[1:]], "chunk_key_encoding": encoding}
        return replace(self, metadata=self.metadata | changes)

    def file_name(self, number: int = 0) -> str:
        """The name of a shard. Arrays are cut into shards along their first dimension only."""
        numbers = [str(number), *"0" * (len(self.dims) - 1)] if self.dims else []
        return ".".join(["c", *numbers] if self.naming == "default" else numbers)

    def empty(self) -> np.ndarray:
        """A shard of missing values."""
        return np.full(self.shard, float(self.metadata["fill_value"]), self.dtype)

    def tiles(self, values: np.ndarray) -> list[bytes]:
        """Compress the values of one shard."""
        if not self.dims:
            return [values.astype(self.dtype).tobytes()]
        padded = self.empty()
        padded[tuple(map(slice, values.shape))] = values
        options = self._sharding["codecs"][1]["configuration"]
        settings = options["cname"].encode(), options["clevel"], _SHUFFLES[options["shuffle"]]
        compress = _blosc().compress
        return [compress(np.ascontiguousarray(padded[place]), *settings) for place in self._places()]

    def pack(self, tiles: Sequence[bytes], preface: bytes = b"") -> bytes:
        """A shard's file: the tiles, and then the offset and length of each. Zarr skips the preface."""
        lengths = np.array([len(tile) for tile in tiles])
        index = np.column_stack([len(preface) + lengths.cumsum() - lengths, lengths]).astype("<u8")
        return b"".join([preface, *tiles, index.tobytes() if self.dims else b""])

    def split(self, content: bytes) -> list[bytes]:
        """The tiles in a shard's file."""
        if not self.dims:
            return [content]
        count = prod(self.shard) // prod(self._sharding["chunk_shape"])
        index = np.frombuffer(content[-16 * count :], "<u8").reshape(count, 2)
        return [content[offset : offset + length] for offset, length in index.tolist()]

    def values(self, tiles: Sequence[bytes]) -> np.ndarray:
        """The values of one shard, without what lies past the array's end."""
        if not self.dims:
            return np.frombuffer(tiles[0], self.dtype).reshape(()).copy()
        values = np.empty(self.shard, self.dtype)
        for place, tile in zip(self._places(), tiles, strict=True):
            values[place] = np.frombuffer(_decompressed(tile), self.dtype).reshape(values[place].shape)
        return values[tuple(map(slice, self.shape))]

    def point_reader(self, point: Sequence[int]) -> Callable[[BinaryIO], Any]:
        """A function that takes one point of a map from a shard's file, and reads only the tile that holds it."""
        tile, dtype = self._sharding["chunk_shape"], self.dtype
        counts = np.array(self.shard) // tile
        which, within = np.divmod([0, *point], tile)
        from_end = 16 * int(prod(counts) - np.ravel_multi_index(which, counts))
        start = dtype.itemsize * int(np.ravel_multi_index(within, tile))

        def read(file: BinaryIO) -> Any:
            end = file.seek(-from_end, os.SEEK_END)
            offset, length = struct.unpack("<QQ", file.read(16))
            if offset + length > end:
                raise ValueError("its index is damaged")
            file.seek(offset)
            return np.frombuffer(_decompressed(file.read(length)), dtype, 1, start)[0]

        return read

    @property
    def _sharding(self) -> dict[str, Any]:
        return self.metadata["codecs"][0]["configuration"]

    def _places(self) -> Iterator[tuple[slice, ...]]:
        sizes = zip(self.shard, self._sharding["chunk_shape"], strict=True)
        return product(*([slice(at, at + side) for at in range(0, size, side)] for size, side in sizes))


def _decompressed(tile: bytes) -> bytes:
    if len(tile) < 16 or int.from_bytes(tile[12:16], "little") != len(
        tile
    ):  # Blosc trusts its header's length
        raise ValueError("a tile is cut off")
    content: bytes = _blosc().decompress(tile)
    return content


@cache
def _blosc() -> Any:
    blosc: Any = require("numcodecs.blosc", "zarr", "a Zarr store")
    blosc.use_threads = False  # its threads would ignore --threads, and make the bytes depend on timing
    return blosc
