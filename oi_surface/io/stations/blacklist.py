"""A file of stations that are not to be used."""

import re
from pathlib import Path

from oi_surface.io.files.decoding import read_lines
from oi_surface.io.stations.table.layout import split
from oi_surface.io.stations.table.names import heading, plain
from oi_surface.io.stations.table.sheet import tidy

_ID_ROLES = ("station", "wmo")
_COMMENT = re.compile(r"(^|\s)#.*")


def read_blacklist(path: Path) -> list[str]:
    """Read station ids from a table with a `station` column, or from a plain list.

    In a plain list, the ids are separated by lines, commas or spaces, and `#` starts a comment. A line of
    several words also counts as one id, since some stations are known by their names.
    """
    lines = read_lines(path)
    start = next((index for index, line in enumerate(lines) if _COMMENT.sub("", line).strip()), 0)
    header = _COMMENT.sub("", lines[start]).strip()
    separator = next((mark for mark in "\t;," if mark in header), " " if " " in header else ",")
    cells = split(header, separator)
    if heading(header).role in _ID_ROLES:  # one column, such as `Station ID`
        cells, separator = [header], ","
    roles = [heading(cell).role for cell in cells]
    columns = [roles.index(role) for role in _ID_ROLES if role in roles]
    if columns and not any(plain(cell).isdigit() for cell in cells):
        return _distinct(_column(lines[start + 1 :], separator, columns[0]))
    cells = [cell.strip() for line in lines for cell in re.split("[,;\t]", line.partition("#")[0])]
    named = [cell for cell in cells if " " in cell and not re.search(r"\d", cell)]
    return _distinct([_unquoted(id_) for id_ in [word for cell in cells for word in cell.split()] + named])


def _column(lines: list[str], separator: str, column: int) -> list[str]:
    """The ids in a table. After the last cell, ` #` starts a comment, unless a digit follows: `Buoy #3`."""
    ids = []
    for line in lines:
        if column < len(row := split(line, separator)) and not line.lstrip().startswith("#"):
            ends_line = len(row) == column + 1 and not line.rstrip().endswith('"')
            ids.append(tidy(re.sub(r"\s+#(\s.*|[^\W\d].*|$)", "", row[column]) if ends_line else row[column]))
    return ids


def _unquoted(word: str) -> str:
    word = word.strip('"')
    return word[1:-1] if len(word) > 2 and word[0] == word[-1] == "'" else word


def _distinct(ids: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, ids)))
