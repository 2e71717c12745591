"""How each input was understood. The readers say it as they read, and `oi-analyse check` listens."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Note(NamedTuple):
    """One fact about one file."""

    file: str
    subject: str  # such as "unit" or "time zone"
    text: str
    key: str  # the config key that states it, if there is one
    guessed: bool  # neither the config nor the file states it


_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def note(file: object, subject: str, text: str, key: str = "", guessed: bool = False) -> None:
    """Say how a part of a file was understood. Nothing happens unless somebody listens."""
    if (notes := _notes.get()) is not None:
        notes.append(Note(str(file), subject, text, key, guessed))


def listening() -> bool:
    """Whether a note that takes time to make is wanted."""
    return _notes.get() is not None


@contextmanager
def collected_notes() -> Iterator[list[Note]]:
    """The notes that the readers make within this block, in their order."""
    notes: list[Note] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
