"""Calls made in a process of their own, for a C library that may crash on a damaged file.

The process is started on the first call and serves all later ones. It ends when its parent closes the pipe,
and so also when the parent is killed. It is no `multiprocessing` child, since a Dask worker may have none.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class CrashError(Exception):
    """The call ended its process."""


class Isolated:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._children: dict[int, subprocess.Popen[bytes]] = {}  # by parent, so that a fork starts its own
        atexit.register(self.close)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a module's function in the other process. Its arguments, result and exception are pickled."""
        with self._lock:
            if os.getpid() in self._children:
                with suppress(CrashError):  # an earlier call may be to blame, so this one gets a fresh try
                    return self._ask(function, arguments)
            self._children[os.getpid()] = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            return self._ask(function, arguments)

    def close(self) -> None:
        if child := self._children.pop(os.getpid(), None):
            with suppress(BrokenPipeError), child:
                child.kill()

    def _ask(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        child = self._children[os.getpid()]
        assert child.stdin
        assert child.stdout
        try:
            pickle.dump((function, arguments), child.stdin)
            child.stdin.flush()
            result, error = pickle.load(child.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            self.close()
            raise CrashError("the decoder crashed") from None
        except BaseException:  # Ctrl-C: the answer that is under way must not reach the next call
            self.close()
            raise
        if error:
            raise error
        return result


def serve() -> None:
    """Answer calls until the parent closes the pipe. This runs in the child."""
    questions, answers = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the library prints must stay out of the answers
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a crash leaves no core file in the user's folder
    answer: tuple[Any, Exception | None]
    while questions.peek():
        try:
            function, arguments = pickle.load(questions)
            answer = function(*arguments), None
        except Exception as error:
            answer = None, error
        pickle.dump(answer, answers)
        answers.flush()
