"""Where cycles run: in processes on this machine, or on a Dask cluster."""

import gc
import logging
import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from typing import Any, Protocol

from oi_surface.errors import ConfigError, OutputError, require
from oi_surface.io.files.atomic import stop_cleanly
from oi_surface.times import format_duration

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 10
_QUIET_SECONDS = 5  # when no cycle has ended for this long, we ask whether the scheduler is still there
_ANSWER_SECONDS = 25
WAIT_FOR_FIRST = timedelta(hours=24)  # a cluster's jobs may stand long in its queue
WAIT_AFTER_LAST = timedelta(minutes=10)


class Workers(Protocol):
    def submit(self, task: Callable[[], Any]) -> Future[Any]: ...

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        """Wait until some have ended, and return those."""


def is_lost(future: Future[Any]) -> bool:
    """Whether a task ended without a result. Tasks catch their own errors, so the worker is to blame."""
    return future.cancelled() or future.exception() is not None


class _LocalProcesses:
    """A process pool that starts afresh when a worker is killed, as by the kernel when memory runs out."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._start()

    def _start(self) -> ProcessPoolExecutor:
        try:
            # Spawned, since a forked child would inherit HDF5's state and other threads' locks.
            return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _start_worker)
        except OSError as error:
            raise OutputError(
                f"cannot start the workers: {error.strerror}; they need a little free space in /dev/shm"
            ) from None

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        with _holding_interrupts():
            try:
                return self._pool.submit(task)
            except BrokenExecutor:
                self._pool.shutdown()
                self._pool = self._start()
                return self._pool.submit(task)

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        return wait(futures, return_when=FIRST_COMPLETED).done

    def close(self) -> None:
        self._pool.shutdown()


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """A worker that starts here inherits the hold, so Ctrl-C cannot break into its start with a traceback."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _start_worker() -> None:
    signal.signal(signal.SIGTERM, stop_cleanly)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    if "fork" in multiprocessing.get_all_start_methods():
        # A worker starts no process. This only makes the locks of libraries nameless, so that none outlives it.
        multiprocessing.set_start_method("fork", force=True)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            stop_cleanly()

    threading.Thread(target=follow_parent, daemon=True).start()

    gc.disable()  # the imports make a million objects, which need never be searched for garbage
    import oi_surface.cycle.files  # noqa: F401
    from oi_surface.io.grids.gridded import keep_files_open

    keep_files_open()
    gc.freeze()
    gc.enable()


@contextmanager
def local_processes(count: int) -> Iterator[Workers]:
    with ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGINT):  # leave by an exception, which stops the workers
            if signal.getsignal(number) is stop_cleanly:
                signal.signal(number, lambda received, _: sys.exit(128 + received))
                stack.callback(signal.signal, number, stop_cleanly)
        workers = _LocalProcesses(count)
        stack.callback(workers.close)
        try:
            yield workers
        except BaseException:
            for worker in multiprocessing.active_children():
                worker.terminate()
            raise


class _Cluster:
    """Dask's workers. Dask itself would wait for ever for a scheduler or for workers that have gone."""

    def __init__(self, client: Any, address: str, patience: timedelta | None) -> None:
        self._client, self._address, self._patience = client, address, patience
        self._executor = client.get_executor(pure=False)
        self._had_workers = False
        self._empty_since: float | None = None
        self._require_workers()

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        try:
            return self._executor.submit(task)
        except Exception:
            self._require_scheduler()
            raise

    def wait(self, futures: Collection[Future[Any]]) -> set[Future[Any]]:
        while True:
            done = wait(futures, _QUIET_SECONDS, FIRST_COMPLETED).done
            if not done or any(map(is_lost, done)):
                self._require_workers()
            else:
                self._had_workers, self._empty_since = True, None
            if done:
                return done

    def _require_workers(self) -> None:
        if self._require_scheduler():
            self._had_workers, self._empty_since = True, None
            return
        usual = WAIT_AFTER_LAST if self._had_workers else WAIT_FOR_FIRST
        limit = usual if self._patience is None else self._patience
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            state = "has lost its last worker" if self._had_workers else "has no workers yet"
            logger.warning("%s %s; waiting up to %s for one", self._address, state, format_duration(limit))
        if time.monotonic() - self._empty_since >= limit.total_seconds():
            raise ConfigError(
                f"--scheduler {self._address}: there has been no Dask worker for {format_duration(limit)}. The "
                "finished cycles are kept; start workers and repeat this command, or allow more time with --wait"
            )

    def _require_scheduler(self) -> int:
        """The number of its workers."""
        deadline = time.monotonic() + _ANSWER_SECONDS
        while self._client.status == "running" and time.monotonic() < deadline:
            with suppress(Exception):  # Dask has many ways to say that there is no answer
                return len(self._client.nthreads(callback_timeout=2))
            time.sleep(0.1)
        raise ConfigError(
            f"--scheduler {self._address}: the Dask scheduler has stopped or does not answer. The finished "
            "cycles are kept; start the scheduler again, and repeat this command"
        )


@contextmanager
def dask_cluster(address: str, patience: timedelta | None) -> Iterator[Workers]:
    """The workers of this scheduler. `patience` is how long it may have none."""
    distributed = require("distributed", "dask", "--scheduler")
    if not logger.isEnabledFor(logging.DEBUG):  # if the scheduler goes, their tracebacks would hide the cause
        for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(
            f"--scheduler {address}: cannot reach a Dask scheduler ({error}); "
            "start one with `dask scheduler`, and give its address like tcp://HOST:8786"
        ) from None
    try:
        yield _Cluster(client, address, patience)
    finally:
        with suppress(Exception):  # if the scheduler has gone
            client.close(timeout=_QUIET_SECONDS)
