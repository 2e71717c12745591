"""A table's header: the service that wrote it, and the role of each column."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from oi_surface.io.stations.table.names import Heading, heading, named
from oi_surface.io.stations.table.services import Service, service_of


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    service: Service

    @property
    def roles(self) -> set[str]:
        return {column.role for column in self.headings if column.role}


def read_header(cells: Iterable[str], columns: Mapping[str, str]) -> Header:
    """Give each column its role: by `columns`, else by the service's record, else by its usual name.

    Parameters
    ----------
    columns
        For a role, the name of its column or its position from 1. An empty name says that no column has the
        role. A name that is not in this header changes nothing, since it may be meant for another file.
    """
    found = [heading(cell) for cell in cells]
    service = service_of(found)
    found = [service.interpret(column) for column in found]
    for index, (before, column) in enumerate(pairwise(found), 1):
        if before.name in ("hh", "hr", "hh24") and column.name == "mm":  # elsewhere, mm is the month
            found[index] = replace(column, role="minute", rank=1)
    if not columns:
        return Header(found, service)
    present = {column.role for column in (named(column, columns) for column in found) if column.rank < 0}
    by_position = {place - 1: role for role, place in positions(columns).items() if role not in present}
    by_name = {role: theirs for role, theirs in columns.items() if role in present or not theirs}
    found = [named(column, by_name | dict.fromkeys(by_position.values(), "")) for column in found]
    for index in by_position.keys() & range(len(found)):
        found[index] = replace(found[index], role=by_position[index], rank=-2)
    return Header(found, service)


def positions(columns: Mapping[str, str]) -> dict[str, int]:
    """The entries of `columns` that give a position and not a name."""
    return {role: int(theirs) for role, theirs in columns.items() if theirs.isdecimal() and len(theirs) < 5}
