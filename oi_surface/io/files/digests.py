"""Short marks of a cycle's input files, by which a batch sees that one has changed since."""

import json
import zlib
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from oi_surface.io.products.store.structure import EPOCH, is_store, open_store

DIGESTS = "input_digests"  # the attribute of an analysis that holds them

_LARGEST_READ_BYTES = 16 * 1024**2


def digest(path: Path, time: datetime | None) -> str:
    """A checksum of a file, or the size and time stamp of a large one. Of a store, only `time` counts."""
    try:
        if is_store(path):
            with open_store(path) as store:
                return f"{zlib.crc32(json.dumps(store.record(store.position(time or EPOCH))).encode()):08x}"
        status = path.stat()
        if not path.is_file():
            return "-"
        if status.st_size > _LARGEST_READ_BYTES:
            return f"{status.st_size}@{status.st_mtime_ns}"
        return _checksum(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return "-"


@lru_cache(maxsize=256)
def _checksum(path: Path, *version: int) -> str:
    return f"{zlib.crc32(path.read_bytes()):08x}"
