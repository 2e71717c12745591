"""A store of our own analyses, read as a gridded file with all its times."""

from contextlib import ExitStack
from pathlib import Path

from oi_surface.io.grids.grid_format import GridFormat, Opened
from oi_surface.io.products.store.structure import is_store, open_store


def _open(path: Path) -> Opened:
    with ExitStack() as lock:
        dataset = lock.enter_context(open_store(path)).dataset()
        return Opened(dataset, lock.pop_all().close)


STORE = GridFormat("store", lambda path, _: is_store(path), _open, reusable=False)
