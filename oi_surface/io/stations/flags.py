"""A provider's quality flags in a table: which values are left out, and which missing amounts are 0."""

import logging
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools
from oi_surface.config.service_keys import ServiceColumn
from oi_surface.io.files.understood import note
from oi_surface.io.stations.measures import Cells
from oi_surface.io.stations.table.sheet import Sheet

log = logging.getLogger(__name__)


def flagged(sheet: Sheet, cells: Cells) -> tuple[Bools, Bools]:
    """The rows in which this variable's value is flagged as not good, and those in which it is flagged as 0."""
    records = (sheet.service.column(label) for label in (cells.label, sheet.heading(cells.role)))
    record = next((column for column in records if column.flag), ServiceColumn())
    flags = sheet.text_under(record.flag) if record.flag else None
    if flags is None and record.flag and sheet.source.service:
        log.warning(
            f"{sheet.path}: there is no column '{record.flag}', so its flags are not used; correct `service`"
        )
    bad, zero = (
        _where(flags, re.compile(pattern).fullmatch)
        if flags is not None and pattern
        else np.zeros(len(sheet), bool)
        for pattern in (record.bad, record.zero)
    )
    said = (
        f"column '{record.flag}'; bad are those that match {record.bad}"
        if flags is not None and record.bad
        else "none"
    )
    if chosen := sheet.source.flag:
        if (flags := sheet.text_under(chosen.column)) is None:
            raise sheet.lacks(f"the flags, which `flag` calls '{chosen.column}',", "correct `flag`")
        bad, said = ~_where(flags, chosen.accepts), f"column '{chosen.column}'; good are {list(chosen.good)}"
    note(sheet.path, f"flags of {cells.variable}", said, "flag")
    return bad, zero if cells.rows is None else zero & cells.rows


def _where(flags: pd.Series, holds: Callable[[str], object]) -> Bools:
    codes, distinct = pd.factorize(flags)
    return np.array([bool(holds(flag.strip())) for flag in distinct], bool)[codes]
