"""What the lines above a table say: the station, its positions, the unit and the time zone."""

import re
from contextlib import suppress

import pandas as pd

from oi_surface.io.stations.table.dates import AmbiguousDateError, parse_moment
from oi_surface.io.stations.table.names import heading
from oi_surface.io.stations.table.numbers import parse_number
from oi_surface.io.stations.table.sheet import Sheet

_POSITION = ["lat", "lon", "elevation"]

Details = list[dict[str, str]]  # role: text


def details_above(sheet: Sheet) -> Details:
    """The details that the service's record describes, or else the rows of small tables, as SMHI has them."""
    if sheet.service.above:
        text = "\n".join(" ".join(cells) for cells in sheet.above)
        return [match.groupdict("") for match in re.finditer(sheet.service.above, text)]
    details: Details = []
    roles: list[str | None] = []
    for cells in sheet.above:
        if not "".join(cells).strip():
            roles = []
        elif not roles:
            roles = [heading(cell).role for cell in cells]
        elif len(roles) > 2 and len(cells) >= len(roles):
            pairs = list(zip(roles, cells, strict=False))[::-1]  # so that the first of a role wins
            details.append({role: cell.strip() for role, cell in pairs if role and cell.strip()})
    return details


def apply_details(table: pd.DataFrame, details: Details) -> None:
    """Name and place the rows that do not do so themselves. A position holds from the time when it begins."""
    unplaced = table["lat"].isna()
    for row in details:
        station = row.get("station", row.get("name", ""))
        table.loc[table["station"] == "", "station"] = station
        rows = (table["station"] == station) | ("station" not in row)
        if name := row.get("name", "").strip():
            table["name"] = table.get("name", "")
            table.loc[rows & (table["name"] == ""), "name"] = name
        if "lat" in row and "lon" in row:
            with suppress(
                ValueError, OverflowError, AmbiguousDateError
            ):  # the rows are then named as unplaced
                place = [parse_number(row.get(role, ""), role, ".")[0] for role in _POSITION]
                since = parse_moment(row["begin"], None).replace(tzinfo=None) if "begin" in row else None
                moved = table["time"] >= since if since else False
                table.loc[rows & unplaced & (table["lat"].isna() | moved), _POSITION] = place
