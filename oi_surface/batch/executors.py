"""Where cycles run: in processes on this machine, or on a Dask cluster."""

import logging
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from oi_surface.errors import ConfigError, require
from oi_surface.io.atomic import stop_cleanly

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 10


class _LocalProcesses(Executor):
    """A process pool that starts afresh when a worker is killed, as by the kernel for want of memory."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool = self._start()

    def _start(self) -> ProcessPoolExecutor:
        # Spawned, since a forked child would inherit HDF5's state and other threads' locks.
        return ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _start_worker)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            return self._pool.submit(fn, *args, **kwargs)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._start()
            return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for worker in multiprocessing.active_children():  # they are idle, unless we are being stopped
            worker.terminate()
        self._pool.shutdown(wait)


def _start_worker() -> None:
    signal.signal(signal.SIGTERM, stop_cleanly)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            stop_cleanly()

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def local_processes(workers: int) -> Iterator[Executor]:
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with _LocalProcesses(workers) as executor:
            yield executor
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"--scheduler {address}: cannot reach a Dask scheduler ({error}); "
            "start one with `dask scheduler`, and give its address like tcp://HOST:8786"
        ) from None
    with client:
        if not client.nthreads():
            logger.info("%s has no workers yet; waiting for them", address)
        yield client.get_executor(pure=False)
