"""A copy of a GRIB file with changed fields. Those are packed anew, and all other messages are copied."""

import logging
import shutil
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.io.grids.grib import GribFile
from oi_surface.io.grids.grib_messages import single_fields
from oi_surface.io.products.updated_file import Change, Updater

logger = logging.getLogger(__name__)

_LEAST_BITS = 16  # a field of whole degrees has too few for an increment
_ANALYSIS_KEYS = {  # by edition; 0 means an analysis in each of WMO's code tables
    1: ("timeRangeIndicator", "P1", "P2"),
    2: ("forecastTime", "significanceOfReferenceTime", "typeOfProcessedData", "typeOfGeneratingProcess"),
}


def _write(source: Path, target: Path, changes: Sequence[Change], analysis_time: datetime | None) -> None:
    file = GribFile(source)
    encoded: dict[tuple[int, int], dict[int, bytes]] = {}  # by a message's offset and length, and the part
    for change in changes:
        grid, copies = file.stored_at(change.name, change.position)
        if (has_values := np.isfinite(change.values).any()) or analysis_time:
            with file.handle(copies[0]) as handle:
                if has_values:
                    _set_values(file, handle, grid.arrange(change.values).ravel())
                if analysis_time and file.codes.codes_get(handle, "stepType") == "instant":
                    _label(file.codes, handle, analysis_time)
                elif analysis_time:
                    logger.warning("%s: `%s` covers a period, so it keeps its times", source, change.name)
                field = file.codes.codes_get_message(handle)
            for copy in copies:
                encoded.setdefault((copy.offset, copy.length), {})[copy.part] = field
    with source.open("rb") as old, target.open("wb") as new:
        for (offset, length), parts in sorted(encoded.items()):
            while (left := offset - old.tell()) > 0 and (block := old.read(min(left, 1 << 24))):
                new.write(block)
            new.write(_joined([parts.get(*part) for part in enumerate(single_fields(old.read(length)))]))
        shutil.copyfileobj(old, new)


def _set_values(file: GribFile, handle: Any, changed: Floats) -> None:
    codes, values = file.codes, np.where(np.isnan(changed), file.values(handle), changed)
    if codes.codes_get(handle, "packingType") != "grid_ieee":
        codes.codes_set(handle, "bitsPerValue", max(codes.codes_get(handle, "bitsPerValue"), _LEAST_BITS))
    codes.codes_set_values(handle, np.nan_to_num(values, nan=codes.codes_get(handle, "missingValue", float)))


def _label(codes: Any, handle: Any, time: datetime) -> None:
    keys = {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": int(f"{time:%H%M}")}
    keys |= dict.fromkeys(_ANALYSIS_KEYS[codes.codes_get(handle, "edition")], 0)
    if codes.codes_is_defined(handle, "marsType"):  # ECMWF's own section says it once more
        keys = {"marsType": 2} | keys
    for key, value in keys.items():
        codes.codes_set(handle, key, value)


def _joined(fields: list[bytes]) -> bytes:
    """The reverse of `single_fields`. A field with another reference time must begin a message of its own."""
    if len(fields) == 1:
        return fields[0]
    messages: list[list[bytes]] = []
    previous: dict[int, bytes] = {}
    for field in fields:
        sections, start = {}, 16
        while start < len(field) - 4:
            end = start + int.from_bytes(field[start : start + 4])
            sections[field[start + 4]], start = field[start:end], end
        first = next((number for number in (1, 2, 3) if sections.get(number) != previous.get(number)), 4)
        if first == 1:
            messages.append([])
        messages[-1] += [section for number, section in sections.items() if number >= first]
        previous = sections
    bodies = map(b"".join, messages)
    return b"".join(fields[0][:8] + (20 + len(body)).to_bytes(8) + body + b"7777" for body in bodies)


GRIB_UPDATER = Updater("GRIB", _write)
