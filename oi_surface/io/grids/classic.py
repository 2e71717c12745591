"""How long a classic NetCDF file should be. The library reads zeros past the end of one that was cut off."""

from math import prod
from typing import BinaryIO

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


class _Header:
    """The header of the formats CDF-1, CDF-2 and CDF-5, which differ in the width of their numbers."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = file.read(4)[-1]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, width: int | None = None) -> int:
        width = width or self.count_bytes
        if len(data := self.file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(self, item_bytes: int = 1) -> None:
        """Pass a name, or an attribute's values."""
        self.file.seek(_padded(self.number() * item_bytes), 1)

    def entries(self) -> range:
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_TYPE_BYTES[self.number(4)])


def expected_size(file: BinaryIO) -> int:
    """Where the last value ends. A broken header raises EOFError, LookupError or OverflowError."""
    header = _Header(file)
    records = header.number()
    lengths = []
    for _ in header.entries():
        header.skip()
        lengths.append(header.number())
    header.skip_attributes()
    ends, slabs = [0], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _TYPE_BYTES[header.number(4)] * prod(length or 1 for length in shape)
        header.number()  # the size as stated, which overflows for large variables
        end = header.number(header.offset_bytes) + size
        if shape[:1] == [0]:  # along the record dimension
            slabs.append((end, size))
        else:
            ends.append(end)
    if 0 < records < 256**header.count_bytes - 1:  # all ones: a stream, whose length is not known
        stride = slabs[0][1] if len(slabs) == 1 else sum(_padded(size) for _, size in slabs)
        ends += [end + (records - 1) * stride for end, _ in slabs]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4
