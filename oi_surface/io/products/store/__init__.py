"""One Zarr store for the analyses of all times.

`structure` describes the files and reads them, `writing` adds a cycle, and `shards` is the Zarr format itself.
"""

from pathlib import Path


def names_a_store(path: Path) -> bool:
    """Whether an analysis with this path is written to a store."""
    return path.suffix.lower() == ".zarr"
