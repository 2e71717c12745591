"""Files as they were saved: packed or not, in any common encoding, with any line ends."""

import codecs
import logging
import re
import stat
import unicodedata
import zlib
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import IO

from oi_surface import limits
from oi_surface.errors import InputError
from oi_surface.io.files.understood import listening, note

log = logging.getLogger(__name__)

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # once archives are unpacked
_BLOCK_BYTES = 2**22
_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d": "bz2", rb"\xfd7zXZ": "lzma"}
_MARKS = {  # UTF-32's begins like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Bytes that are not UTF-8 are Windows letters, even amid UTF-8: files get edited on two systems.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_INVISIBLE = ("\ufeff", "\u200b", "\0", "\x1a")


class NoDataError(InputError):
    """A file holds nothing of what was asked for. Among the files of a glob, it is skipped with a warning."""


def read_bytes(path: Path, size: int | None = None) -> bytes:
    """A file's content, unpacked, or only its first `size` bytes."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: this is a folder, a pipe or a device; give the path of a file")
        with ExitStack() as stack:
            file = _unpacked(stack.enter_context(path.open("rb")), path, stack)
            return file.read(size) if size else _whole(file, path)
    except InputError:
        raise
    except MemoryError:
        raise InputError(
            f"{path}: there is not enough memory to read it; allow more, or split the file"
        ) from None
    except Exception as error:  # each packer has exceptions of its own
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path}: cannot read: {error.strerror}; check the path and rights") from None
        cause = "it is cut off or damaged" if isinstance(error, EOFError | zlib.error) else error
        raise InputError(f"{path}: cannot unpack: {cause}; fetch the file again") from None


def _unpacked(file: IO[bytes], path: Path, stack: ExitStack) -> IO[bytes]:
    start = file.read(8)
    file.seek(0)
    for magic, module in _PACKERS.items():
        if re.match(magic, start):
            return stack.enter_context(import_module(module).open(file))
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(import_module("zipfile").ZipFile(file))
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX", name)]
        if len(names) == 1:
            return stack.enter_context(archive.open(names[0]))
        if any(name.lower().endswith(".shp") for name in names):
            raise InputError(f"{path}: this archive holds a shapefile; save its points as GeoJSON or CSV")
        if not {"[Content_Types].xml", "content.xml"} & set(names):
            raise InputError(f"{path}: this archive holds {len(names)} files; unpack the one that you need")
        file.seek(0)
    return file


def _whole(file: IO[bytes], path: Path) -> bytes:
    blocks, total = [], 0
    while block := file.read(_BLOCK_BYTES):
        blocks.append(block)
        total += len(block)
        refuse_large(path, max(total, path.stat().st_size))
    return b"".join(blocks)


def refuse_large(path: Path, size: float, limit: int | None = None) -> None:
    """Refuse a file that takes so many bytes once it is unpacked."""
    if size > (limit := limit or limits.MAX_OBSERVATION_FILE_BYTES):
        raise InputError(f"{path}: larger than the limit of {limit / 2**30:g} GiB once unpacked; split it")


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with LF line ends and composed accents. A byte-order mark wins over `encoding`."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8", "strict" if encoding in (None, "utf-8") else "replace")
    except UnicodeError:
        text = data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def read_lines(path: Path, encoding: str | None = None) -> list[str]:
    """A text file's lines. The last is empty if the file ends with a line end."""
    if (head := read_bytes(path, 2 * limits.MAX_LINE_BYTES)).startswith(WORKBOOK_STARTS):
        raise InputError(
            f"{path}: this is a spreadsheet's own format, and text is needed here; save it as CSV"
        )
    _refuse_long(decode(head, encoding).split("\n", 100)[:100], path)
    text = decode(data := read_bytes(path), encoding)
    _refuse_long(lines := text.split("\n"), path)
    if not encoding and _in_another_script(data[:_BLOCK_BYTES]):
        log.warning(f"{path}: not UTF-8, so read as Windows-1252; if names look wrong, set `encoding`")
    if listening():
        found = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
        is_guess = not found and bool(re.search("[\udc80-\udcff\0]", data.decode("utf-8", "surrogateescape")))
        guess = "utf-16" if b"\0" in data[:400] else "windows-1252"
        note(path, "encoding", guess if is_guess else found or "utf-8", "encoding", is_guess)
    return lines


def _in_another_script(data: bytes) -> bool:
    """Western words seldom have three accents in a row, but every word in another code page does."""
    if data.isascii() or b"\0" in data:
        return False
    return bool(re.search("[\udc80-\udcff]{3}", data.decode("utf-8", "surrogateescape")[:-3]))


def _refuse_long(lines: list[str], path: Path) -> None:
    if len(longest := max(lines, key=len)) > limits.MAX_LINE_BYTES:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1}: longer than the limit of "
            f"{limits.MAX_LINE_BYTES / 2**20:g} MiB a line; is this the right file?"
        )


def some(names: list[str], most: int = 10) -> str:
    """A list for a message, cut short and without control characters."""
    shown = ", ".join(repr(name[:60])[1:-1] for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
