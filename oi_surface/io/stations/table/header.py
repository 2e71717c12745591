"""A table's header: the service that wrote it, and the role of each column."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from oi_surface.config.service_keys import ServiceColumn, ServiceRecord
from oi_surface.config.source_keys import SourceConfig
from oi_surface.config.values import suggestion
from oi_surface.errors import ConfigError
from oi_surface.io.stations.table.names import MEASURED, ROLES, Heading, heading, named, plain
from oi_surface.io.stations.table.services import SERVICES


class Service(ServiceRecord):
    """A service's record, applied to headings."""

    @cached_property
    def _by_name(self) -> dict[str, ServiceColumn]:
        return {plain(name): column for names, column in self.columns.items() for name in names.split("|")}

    @cached_property
    def _marks(self) -> list[list[str]]:
        split = [[",".join(map(plain, part.split(","))) for part in mark.split()] for mark in self.marks]
        return split + [[plain(mark)] for mark in self.marks]  # or one name that has spaces

    def fits(self, words: set[str], in_order: str) -> bool:
        return any(all(part in words or f",{part}," in in_order for part in parts) for parts in self._marks)

    def known_name(self, heading: Heading) -> str:
        return next((name for name in (plain(heading.text), heading.name) if name in self._by_name), "")

    def column(self, heading: Heading) -> ServiceColumn:
        """The service's description of a column, which is empty if it has none."""
        column = self._by_name.get(self.known_name(heading), ServiceColumn())
        if self.flags and not column.flag:
            return replace(column, flag=self.flags[0].replace("{}", heading.name), bad=self.flags[1])
        return column

    def interpret(self, heading: Heading) -> Heading:
        """The heading with the role that it has in this service's files."""
        column, name = self.column(heading), self.known_name(heading)
        if not name:
            is_short = len(heading.name) < 3 and heading.role != "station"
            return replace(heading, role=None) if self.own_short_names and is_short else heading
        has_note = (
            column.role not in ("value", *MEASURED)
            and column.role in ROLES
            and column.unit
            and not heading.notes
        )
        rank = (1 + list(self._by_name).index(name)) / (1 + len(self._by_name))  # after our own name only
        return replace(
            heading, role=column.role, rank=rank, notes=(column.unit,) if has_note else heading.notes
        )


_KNOWN = [Service(**vars(record)) for record in SERVICES]


def _service_of(headings: list[Heading], stated: ServiceRecord | None) -> Service:
    """The stated service unless it has marks that do not fit, else the known one that fits, else an empty record."""
    own = [Service(**vars(stated))] if stated else []
    if own and not own[0].marks:
        return own[0]
    in_order = f",{','.join(column.name for column in headings)},"
    words = {plain(word) for column in headings for word in (column.text, column.name, *column.notes)}
    return next((service for service in (*own, *_KNOWN) if service.fits(words, in_order)), Service())


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    service: Service

    @property
    def roles(self) -> set[str]:
        return {column.role for column in self.headings if column.role}


def read_header(
    cells: Iterable[str], columns: Mapping[str, str], stated: ServiceRecord | None = None
) -> Header:
    """Give each column its role: by `columns`, else by the service's record, else by its usual name.

    Parameters
    ----------
    columns
        For a role, the name of its column or its position from 1. An empty name says that no column has the
        role. A name that is not in this header changes nothing, since it may be meant for another file.
    stated
        The service that the config describes.
    """
    found = [heading(cell) for cell in cells]
    service = _service_of(found, stated)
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


def check_roles(source: SourceConfig, own: Sequence[str]) -> None:
    """Refuse a role in the config that is neither ours nor one of these."""
    stated = [column.role for column in source.service.columns.values()] if source.service else []
    for key, roles in (("columns", source.columns), ("service", stated)):
        for role in roles:
            if role and role not in (*ROLES, *own, "wban", "barometer_height"):
                raise ConfigError(f"`{key}`: `{role}` is not a name of ours; {suggestion(role, ROLES)}")
