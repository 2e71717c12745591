"""Outputs that appear whole or not at all: written beside their target, then renamed."""

import errno
import os
import re
import signal
import socket
import stat
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from oi_surface.errors import ConfigError, OutputError

Writer = Callable[[Path], object]

_ABANDONED_AFTER_SECONDS = 24 * 3600
_SCRATCH = re.compile(r"\.oi-(?P<host>[\w.-]*)-(?P<pid>\d+)-[0-9a-f]{8}\.tmp")
_REMEDIES = {
    errno.ENOSPC: "the disk is full, so free some space",
    errno.EDQUOT: "free some space, or ask for a larger quota",
    errno.EFBIG: "raise the limit on the size of a file (`ulimit -f`)",
}
_swept: set[Path] = set()
_pending: set[Path] = set()  # this process's temporary files


def write_whole(outputs: Mapping[Path, Writer]) -> None:
    """Have each writer fill a temporary file, then rename them all, the first one last.

    A failure while writing leaves every target as it was. Missing folders are made.
    """
    with ExitStack() as stack:
        renamings = []
        for path, write in outputs.items():
            with explained(path):
                target = _prepare(path)
                scratch = stack.enter_context(staged(target.parent, write))
                _keep_permissions(target, scratch)
                renamings.append((scratch, target))
        for scratch, target in reversed(renamings):
            with explained(target):
                scratch.replace(target)


@contextmanager
def staged(folder: Path, write: Writer) -> Iterator[Path]:
    """A temporary file that `write` has filled, safely on the disk. It is removed unless the caller renames it."""
    if folder not in _swept:  # once a process, since a reanalysis has folders of many files
        _swept.add(folder)
        _remove_abandoned(folder)
    scratch = folder / f".oi-{_host()}-{os.getpid()}-{os.urandom(4).hex()}.tmp"
    _pending.add(scratch)
    try:
        # HDF5 hides why it failed: it calls a full disk "permission denied". Plain writes give the true cause.
        scratch.touch()
        try:
            write(scratch)
        except (OSError, RuntimeError):
            _try_to_extend(scratch)
            raise
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        yield scratch
    finally:
        with suppress(OSError):
            scratch.unlink()
        _pending.discard(scratch)


def stop_cleanly(number: int = signal.SIGTERM, _frame: object = None) -> None:
    """The answer to SIGTERM and Ctrl-C: remove the temporary files and exit. An exception could be swallowed."""
    for scratch in list(_pending):
        with suppress(OSError):
            scratch.unlink()
    os._exit(128 + number)


def write_text(path: Path, text: str) -> None:
    write_whole({path: lambda scratch: scratch.write_text(text, encoding="utf-8", errors="replace")})


def refuse_overwriting(inputs: list[Path], outputs: list[Path]) -> None:
    """Raise if an output is an input or another output, under any name.

    A folder may be both input and output: a store gains a time, and nothing else is ever written over a folder.
    """
    taken = {_identity(path): f"the input {path}" for path in inputs if not os.path.isdir(path)}  # noqa: PTH112
    for path in outputs:
        if (identity := _identity(path)) in taken:
            raise ConfigError(f"{path}: this output would overwrite {taken[identity]}; give it another path")
        taken[identity] = f"the output {path} of another key or config"


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _prepare(path: Path) -> Path:
    """The file that the path leads to, with its folder made."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OutputError(f"{path}: cannot write: it is a folder or a device; give the path of a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    return target


def _keep_permissions(target: Path, scratch: Path) -> None:
    """A file that is replaced keeps its mode, and its owner and group as far as this user may give them."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(scratch, owner, group)
    scratch.chmod(stat.S_IMODE(old.st_mode))


def _try_to_extend(scratch: Path) -> None:
    try:
        with scratch.open("ab") as file:
            file.write(os.urandom(2**20))
            os.fsync(file.fileno())
    finally:
        os.truncate(scratch, 0)  # HDF5 may still hold the file open, and so keep its space


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of runs that were killed outright."""
    for path in folder.glob(".oi-*.tmp"):
        if owner := _SCRATCH.fullmatch(path.name):
            with suppress(OSError):
                dead = owner["host"] == _host() and not _is_running(int(owner["pid"]))
                if dead or time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    path.unlink()


def _is_running(pid: int) -> bool:
    if os.name != "posix":
        return True
    try:
        os.kill(pid, 0)  # signal 0 only asks
    except ProcessLookupError:
        return False
    return True


def _host() -> str:
    return re.sub(r"[^\w.-]", "", socket.gethostname())


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the path, the cause and the remedy."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 raises both
        cause = getattr(error, "strerror", None) or error
        remedy = _REMEDIES.get(getattr(error, "errno", 0), "check the folder's permissions and free space")
        raise OutputError(f"{path}: cannot write: {cause}; {remedy}") from None
