"""Outputs that appear whole or not at all: written beside their target, then renamed."""

import os
import re
import signal
import socket
import stat
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from oi_surface.errors import ConfigError, OutputError

Writer = Callable[[Path], object]

_ABANDONED_AFTER_SECONDS = 24 * 3600
_SCRATCH = re.compile(r"\.oi-(?P<host>[\w.-]*)-(?P<pid>\d+)-[0-9a-f]{8}\.tmp")
_swept: set[Path] = set()
_pending: set[Path] = set()  # this process's temporary files


def write_whole(outputs: Mapping[Path, Writer]) -> None:
    """Have each writer fill a temporary file, then rename them all, the first one last.

    A failure while writing leaves every target as it was. Missing folders are made.
    """
    staged: list[tuple[Path, Path]] = []
    try:
        for path, write in outputs.items():
            with _explained(path):
                target = _prepare(path)
                scratch = target.with_name(f".oi-{_host()}-{os.getpid()}-{os.urandom(4).hex()}.tmp")
                staged.append((scratch, target))
                _pending.add(scratch)
                scratch.touch()  # fails with the true cause, which HDF5 would hide
                write(scratch)
                with scratch.open("rb+") as file:
                    os.fsync(file.fileno())
                if target.exists():
                    scratch.chmod(stat.S_IMODE(target.stat().st_mode))
        for scratch, target in reversed(staged):
            with _explained(target):
                scratch.replace(target)
    finally:
        for scratch, _ in staged:
            with suppress(OSError):
                scratch.unlink()
            _pending.discard(scratch)


def stop_cleanly(*_: object) -> None:
    """The answer to SIGTERM: remove the temporary files and exit. An exception could be swallowed on its way."""
    for scratch in list(_pending):
        with suppress(OSError):
            scratch.unlink()
    os._exit(128 + signal.SIGTERM)


def write_text(path: Path, text: str) -> None:
    write_whole({path: lambda scratch: scratch.write_text(text, encoding="utf-8", errors="replace")})


def refuse_overwriting(inputs: list[Path], outputs: list[Path]) -> None:
    """Raise if an output is an input or another output, under any name."""
    taken = {_identity(path): f"the input {path}" for path in inputs}
    for path in outputs:
        if (identity := _identity(path)) in taken:
            raise ConfigError(f"{path}: this output would overwrite {taken[identity]}; give it another path")
        taken[identity] = f"the output {path}"


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _prepare(path: Path) -> Path:
    """The file that the path leads to, with its folder made and tidied."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OutputError(f"{path}: cannot write: it is a folder or a device; give the path of a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.parent not in _swept:  # once a process, since a reanalysis has folders of many files
        _swept.add(target.parent)
        _remove_abandoned(target.parent)
    return target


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
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        cause = getattr(error, "strerror", None) or error
        raise OutputError(
            f"{path}: cannot write: {cause}; check the folder's permissions and free space"
        ) from None
