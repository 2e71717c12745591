"""How kernels are compiled, and where the compiled code is kept between runs.

Numba's own cache does not do for unattended runs: it fails without a writable folder, on a full disk and on a
damaged file, two first runs can swap each other's entries, and it misses a change to an inlined function.
Here each entry is one file, named by everything that it depends on and checked when read. This uses parts
of numba that are not public. If they change, the kernels are compiled in every run, which only costs time.
"""

import getpass
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

logger = logging.getLogger(__name__)

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "nogil": True,
}
_DIGEST_BYTES = 32
INSTALLED = Path(__file__).with_name(
    "kernels"
)  # for all users; whoever can write here can change the source too
KERNELS: list[Any] = []

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and its code is kept on disk."""
    dispatcher: Any = numba.njit(**OPTIONS)(function)
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = _Cache(function.__module__, function.__name__)
    KERNELS.append(dispatcher)
    return dispatcher


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, **OPTIONS}
    dispatcher: Any = numba.njit(**options)(function)
    return dispatcher


class _Cache:
    """What numba's dispatcher asks for compiled code, and hands it to."""

    cache_path = None

    def __init__(self, module: str, name: str) -> None:
        self.module, self.name = module.rpartition(".")[2], name
        self.files: list[Path] = []  # that were read or written

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in filter(None, (INSTALLED, cache_folder())):
            with suppress(Exception):  # whatever is wrong with the entry, compiling again fixes it
                from numba.core.compiler import CompileResult
                from numba.core.runtime import rtsys

                name = self._file_name(sig, target_context.codegen())
                stored = (folder / name).read_bytes()
                if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                    rtsys.initialize(target_context)
                    self.files.append(folder / name)
                    return CompileResult._rebuild(target_context, *pickle.loads(stored[_DIGEST_BYTES:]))
        _say_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):  # such as a full disk
            from numba.core.serialize import dumps

            if (folder := cache_folder()) is None:
                return
            path = folder / self._file_name(sig, cres.codegen)
            scratch = path.with_suffix(f".{os.urandom(8).hex()}.tmp")
            try:
                code = dumps(cres._reduce())
                scratch.write_bytes(hashlib.sha256(code).digest() + code)
                scratch.replace(path)
                self.files.append(path)
            finally:
                scratch.unlink(missing_ok=True)

    def flush(self) -> None:
        pass

    def _file_name(self, sig: Any, codegen: Any) -> str:
        # The magic tuple names the CPU and its features.
        key = (tuple(map(str, sig)), codegen.magic_tuple(), _versions(self.module))
        return f"{self.name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.bin"


def stored_files() -> list[Path] | None:
    """The files of the kernels that this process has used, or None if one of them could not be stored."""
    files = [path for one in KERNELS for path in getattr(one._cache, "files", ())]
    return files if len(files) >= sum(len(one.signatures) for one in KERNELS) else None


@cache
def _versions(module: str) -> tuple[str, ...]:
    """The source of a kernel's module and of those in the solver that it draws on, and what compiles it."""
    digest, modules = hashlib.sha256(), [module]
    for name in modules:  # the list grows
        with suppress(FileNotFoundError):
            digest.update(source := Path(__file__).with_name(f"{name}.py").read_bytes())
            imported = {found.decode() for found in re.findall(rb"oi_surface\.solver\.(\w+)", source)}
            modules += sorted(imported - set(modules))
    return digest.hexdigest(), numba.__version__, np.__version__, sys.version


@cache
def cache_folder() -> Path | None:
    """The first folder that is the user's own and writable. Loading code from anyone else's is unsafe."""
    for folder in _candidate_folders():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            status = folder.lstat()
            own = os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)
            if own and os.access(folder, os.W_OK):
                return folder
    return None


def _candidate_folders() -> Iterator[Path]:
    user = os.geteuid() if os.name == "posix" else getpass.getuser()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if os.environ.get(name):
            yield Path(os.environ[name], f"oi-surface-{user}")
    with suppress(RuntimeError, OSError):  # no home
        if Path.home().is_dir():
            yield Path.home() / ".cache" / f"oi-surface-{user}"
    with suppress(OSError):  # no temporary folder
        yield Path(tempfile.gettempdir(), f"oi-surface-{user}")


@cache
def _say_compiling() -> None:
    if folder := cache_folder():
        logger.info("compiling the kernels for this machine, which takes some seconds; kept in %s", folder)
    else:
        logger.warning("compiling the kernels in every run, as no folder is writable; set NUMBA_CACHE_DIR")
