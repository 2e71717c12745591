"""The groups of one SYNOP or SHIP message (WMO FM 12 and FM 13), as far as a surface analysis needs them.

Beside its values, a decoded message may have `clock`, the minute of the day at which it was really observed,
`incomplete`, if a value was left out because of a fault, and `partial`, if a temperature lacks some of its digits.
"""

import re
from itertools import pairwise, takewhile

from oi_surface.io.stations.bulletins import GarbledError
from oi_surface.io.stations.reports import Report
from oi_surface.units import ZERO_CELSIUS

_GROUP = re.compile(r"[0-9/]{5}")
_DAY_AND_HOUR = re.compile(r"(0[1-9]|[12][0-9]|3[01])([01][0-9]|2[0-3])[0134/]")  # YYGGiw
_SHIP_POSITION = re.compile(r"99([0-9]{3}) ([1357])([0-9]{4})")  # 99LaLaLa QcLoLoLoLo
# iRixhVV Nddff. Some services use iR 6 to 8 for automatic gauges.
OPENING = r"[0-46-8/][1-7/][0-9/]{3} [0-9/](?:[0-2][0-9]|3[0-6]|99|//)[0-9/]{2}"
_TRACE_OF_SNOW, _PATCHY_SNOW = 997, 998  # and 999 is not measurable


def day_and_hour(group: str) -> tuple[int, int]:
    if not (match := _DAY_AND_HOUR.fullmatch(group)):
        raise GarbledError
    return int(match[1]), int(match[2])


def decode_land(groups: list[str]) -> Report:
    """Decode a message that begins with a station number, IIiii."""
    if not re.fullmatch("[0-9]{5}", groups[0]):
        raise GarbledError
    return {"station": groups[0], **_values(groups[1:])}


def decode_ship(groups: list[str]) -> Report:
    """Decode a message that begins with a call sign, YYGGiw and a position."""
    position = _SHIP_POSITION.fullmatch(" ".join(groups[2:4]))
    if not position or not re.fullmatch("[A-Z0-9]{3,9}", groups[0]):
        raise GarbledError
    lat, quadrant, lon = int(position[1]) / 10, position[2], int(position[3]) / 10
    if lat > 90 or lon > 180:
        raise GarbledError
    place = {"lat": -lat if quadrant in "35" else lat, "lon": -lon if quadrant in "57" else lon}
    return {"station": groups[0], **place, "land_fraction": 0.0, **_values(groups[4:])}


def _values(groups: list[str]) -> Report:
    if not re.fullmatch(OPENING, " ".join(groups[:2])):
        raise GarbledError
    strong_wind = groups[1].endswith("99") and len(groups) > 2 and groups[2].startswith("00")  # 00fff
    sections: dict[int, list[str]] = {1: []}
    for group in groups[2 + strong_wind :]:
        current = max(sections)
        if group in ("333", "444", "555") and int(group[0]) > current:
            sections[int(group[0])] = []
        elif current == 1 and group.startswith("222") and _GROUP.fullmatch(group):
            sections[2] = []
        elif group != "/////":
            sections[current].append(group)
    later = _sea(sections.get(2, [])) | _snow(sections.get(3, []))
    # If the count starts again, an end may have been lost, and the later sections may be another station's.
    digits = [group[0] for group in sections[1] if _GROUP.fullmatch(group)]
    if later and digits != sorted(digits):
        later = {"incomplete": True}
    sound = _before_fault(sections[1])
    return _air(sound) | _clock(sound) | later


def _before_fault(groups: list[str]) -> list[str]:
    """Section 1 up to its first broken or misplaced group. A fault in groups 1 or 2 spoils the message."""
    sound: list[str] = []
    for group in groups:
        if not _in_order([*sound[-1:], group], "123456789"):
            break
        sound.append(group)
    if rest := groups[len(sound) :]:
        beside_ours = not sound or (sound[-1][0] in "12" and rest[0][0] in "12")
        misplaced = ({group[0] for group in rest} - {group[0] for group in sound}) & {"1", "2"}
        if beside_ours or misplaced:
            raise GarbledError
    return sound


def _in_order(groups: list[str], digits: str) -> bool:
    """Whether the groups are whole, and their first digits rise. A doubled or misplaced group fails."""
    whole = all(_GROUP.fullmatch(group) and group[0] in digits for group in groups)
    return whole and all(before[0] < after[0] for before, after in pairwise(groups))


def _kelvin(tenths: str, negative: bool) -> float:
    return round(ZERO_CELSIUS + int(tenths) / (-10 if negative else 10), 2)


def _air(groups: list[str]) -> Report:
    """1snTTT is the temperature, 2snTTT the dew point and 29UUU the humidity."""
    values: Report = {}
    for group in groups:
        if group[0] not in "12" or "/" in group:
            if group[0] in "12" and group[2:] != "///":  # some digits are there, but not all
                values["partial"] = True
            continue
        if group.startswith("29") and int(group[2:]) <= 100:
            values["rh2m"] = int(group[2:]) / 100
        elif group[1] in "01":
            values["t2m" if group[0] == "1" else "td2m"] = _kelvin(group[2:], group[1] == "1")
        else:
            raise GarbledError
    return values


def _clock(groups: list[str]) -> Report:
    """9GGgg is the actual time of the observation."""
    match = re.fullmatch("9([01][0-9]|2[0-3])([0-5][0-9])", groups[-1]) if groups else None
    return {"clock": 60 * int(match[1]) + int(match[2])} if match else {}


def _sea(groups: list[str]) -> Report:
    """0ssTTT is the sea temperature, negative if ss is odd."""
    if groups and re.fullmatch("0[0-7][0-9]{3}", groups[0]):
        return {"sst": _kelvin(groups[0][2:], int(groups[0][1]) % 2 == 1)}
    return {}


def _snow(groups: list[str]) -> Report:
    """4E'sss is the depth in cm, and 3Ejjj describes ground that has no snow.

    From the first group that starts with 5 on, the same digits mean radiation.
    """
    early = list(takewhile(lambda group: group[0] not in "56789", groups))
    late = groups[len(early) :]
    # Only radiation and regional groups start the count again. Otherwise two messages have run together.
    counted = takewhile(lambda group: not group.startswith("55") and group != "80000", late[1:])
    runs_on = late and not late[0].startswith("55") and any(group[0] in "01234" for group in counted)
    if runs_on or not _in_order(early, "01234"):
        return {"incomplete": True} if any(group[0] in "34" for group in early) else {}
    by_digit = {group[0]: group for group in early}
    snow = by_digit.get("4", "4////")
    if snow[2:].isdigit() and int(snow[2:]) < _PATCHY_SNOW:
        return {"snow_depth": 0.0 if int(snow[2:]) == _TRACE_OF_SNOW else int(snow[2:]) / 100}
    if snow == "4////" and by_digit.get("3", "3/")[1] != "/":
        return {"snow_depth": 0.0}
    return {}
