"""From the elements of one BUFR subset to observations.

No template is assumed. The elements are read in order, by the rule of the code itself: a height, a time, a
period or a statistic holds for the measurements that follow it. WMO's templates often do not cancel a period
after the element that it was meant for, such as precipitation, so such an element ends the period here.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from oi_surface.io.stations.bufr_elements import PERIOD, PERIOD_END, PERIOD_USED, Element, Names
from oi_surface.io.stations.reports import Report
from oi_surface.places import WMO_WIGOS_PREFIX

_MEASURED = {  # ecCodes' name: ours
    **dict.fromkeys(("airTemperature", "airTemperatureAt2M", "temperature"), "t2m"),
    **dict.fromkeys(("dewpointTemperature", "dewpointTemperatureAt2M"), "td2m"),
    **dict.fromkeys(("oceanographicWaterTemperature", "seaSurfaceTemperature", "waterTemperature"), "sst"),
    "relativeHumidity": "rh2m",
    "totalSnowDepth": "snow_depth",
    "stateOfGround": "ground",
}
_TIME = ("year", "month", "day", "hour", "minute")
_POSITION = {"latitude": "lat", "longitude": "lon"}
_ELEVATIONS = ("heightOfStationGroundAboveMeanSeaLevel", "heightOfStation")
_HEIGHT, _DEPTH = "heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform", "depthBelowWaterSurface"
_STATISTIC, _SIGNIFICANCE, _INCREMENT = "firstOrderStatistics", "timeSignificance", "timeIncrement"
_WIGOS = (
    "wigosIdentifierSeries",
    "wigosIssuerOfIdentifier",
    "wigosIssueNumber",
    "wigosLocalIdentifierCharacter",
)
_OTHER_IDS = (
    *("shipOrMobileLandStationIdentifier", "marineObservingPlatformIdentifier", "buoyOrPlatformIdentifier"),
    *("shortStationName", "nationalStationNumber", "icaoLocationIndicator"),
    "stationaryBuoyPlatformIdentifierEGCManBuoys",
)
_STATION_NAMES = ("stationOrSiteName", "longStationName")
_SUSPECT = "qualityInformationAwsData"

NAMES = Names(
    measured=frozenset(_MEASURED),
    qualifiers=frozenset((_HEIGHT, _DEPTH, _STATISTIC, _INCREMENT)),
    anywhere=frozenset(("blockNumber", "stationNumber", _SIGNIFICANCE, _SUSPECT)).union(
        _TIME, _POSITION, _ELEVATIONS, _WIGOS, _OTHER_IDS, _STATION_NAMES
    ),
)

# Flag table 0 33 005 has 30 bits, counted from the highest.
_SUSPECT_BITS = {"t2m": 4, "td2m": 6, "rh2m": 6, "ground": 19, "snow_depth": 20}
_MEAN = 4  # code table 0 08 023
_TIME_SERIES, _AVERAGED, _NOMINAL_TIME = 1, 2, 25  # code table 0 08 021
_NOT_MEASURED = (*range(3, 17), 27)  # in that table: sums, forecasts and analyses
_LONGEST_MEAN_MINUTES = 60
_SCREEN_M, _LOWEST_SCREEN_M, _HIGHEST_SUBSTITUTE_M, _DEEPEST_M = 2.0, 1.0, 10.0, 20.0
_TRACE_OF_SNOW = -0.01  # and −0.02 is patchy


@dataclass
class _State:
    """What holds for the next measurement."""

    qualifiers: dict[str, Any] = field(default_factory=dict)
    periods: list[float] = field(default_factory=list)  # in minutes: a length or shift, or a start and an end
    clock: dict[str, Any] = field(default_factory=dict)  # the parts of the latest time
    lasting: dict[str, Any] = field(default_factory=dict)  # and of the latest that began with a year
    in_date: bool = False  # whether that one is still being read

    def update(self, element: Element, previous: str) -> None:
        name, value = element.name, element.value
        significance = self.qualifiers.get(_SIGNIFICANCE)
        if name in (PERIOD, PERIOD_END):
            start = self.periods[-1:] if name == PERIOD_END else []
            self.periods = [] if value is None else [*start, value]
            if not value:
                self.qualifiers.pop(_INCREMENT, None)
        elif name == PERIOD_USED:
            if significance != _TIME_SERIES:
                self.periods, self.clock = [], dict(self.lasting)
                self.qualifiers.pop(_INCREMENT, None)
        elif name in _TIME:
            if value is not None and significance in (None, _TIME_SERIES, _AVERAGED, _NOMINAL_TIME):
                self.clock[name] = value
                self.in_date = name == "year" or (self.in_date and previous in _TIME[: _TIME.index(name)])
                self.lasting |= {name: value} if self.in_date else {}
        elif value is not None or name not in _POSITION:
            self.qualifiers[name] = value

    def timing(self) -> tuple[float, float]:
        """The minutes from the stated time to the end of the measurement, and the minutes that it took."""
        if len(self.periods) == 2:
            return max(self.periods), abs(self.periods[1] - self.periods[0])
        period = self.periods[0] if self.periods else 0
        if self.qualifiers.get(_STATISTIC) is not None or self.qualifiers.get(_SIGNIFICANCE) == _AVERAGED:
            return 0, abs(period)
        return period, 0


@dataclass(frozen=True)
class _Measurement:
    variable: str
    value: float | None
    place: Report  # time, lat and lon
    height: float | None  # of a sensor in the air, if it is stated
    rank: tuple[float, float]  # the lowest is the best: metres from the right level, then minutes averaged
    fault: str | None  # why it cannot be used


def read_subset(elements: list[Element], at_sea: bool) -> tuple[list[Report], list[str]]:
    """The subset's observations, one for each time, and the reason for each value that was left out."""
    known = {element.name: element.value for element in reversed(elements) if element.value is not None}
    clock = {part: known[part] for part in _TIME if part in known} | _first_clock(elements)
    place = {ours: round(known[name], 6) for name, ours in _POSITION.items() if name in known}
    station = _station(known)
    measurements = list(_measurements(elements, clock, place, known.get(_SUSPECT, 0), at_sea))
    reports: dict[datetime, Report] = {}
    for measurement in sorted(_usable(measurements), key=lambda measurement: measurement.rank):
        report = reports.setdefault(measurement.place["time"], station | measurement.place)
        report.setdefault(measurement.variable, measurement.value)
    used = {name for report in reports.values() for name in report} | {"ground"}
    faults = {m.variable: m.fault for m in measurements if m.fault and m.value is not None}
    reasons = [fault for variable, fault in faults.items() if variable not in used]
    if not reports and not reasons:
        return [station | place | {"time": _time(clock, 0)}], []
    return [_with_snow_codes(reports[time], "snow_depth" in faults) for time in sorted(reports)], reasons


def _first_clock(elements: list[Element]) -> dict[str, Any]:
    """The first time that is the observation's own, and not, say, that of a buoy's last position."""
    state = _State()
    clock: dict[str, Any] = {}
    for element in elements:
        if element.name in (*_TIME, _SIGNIFICANCE):
            state.update(element, "")
            clock = state.clock | clock
    return clock


def _measurements(
    elements: list[Element], clock: dict[str, Any], place: Report, suspect: int, at_sea: bool
) -> Iterator[_Measurement]:
    state, previous = _State(), ""
    for element in elements:
        if variable := _MEASURED.get(element.name):
            held = state.qualifiers
            shift, minutes = state.timing()
            time = _time(clock | state.clock, shift)
            moved = {ours: round(held[name], 6) for name, ours in _POSITION.items() if name in held}
            height, distance = _level(element.name, held)
            flagged = variable in _SUSPECT_BITS and int(suspect) >> (30 - _SUSPECT_BITS[variable]) & 1
            fault = _fault(held, minutes, time, element.flagged or bool(flagged))
            on_the_ground = height is not None and height < _LOWEST_SCREEN_M and not at_sea
            if not on_the_ground and (variable != "sst" or distance <= _DEEPEST_M):
                value = element.value and round(element.value / (100 if variable == "rh2m" else 1), 6)
                yield _Measurement(
                    variable, value, place | moved | {"time": time}, height, (distance, minutes), fault
                )
        else:
            state.update(element, previous)
        previous = element.name


def _level(name: str, held: dict[str, Any]) -> tuple[float | None, float]:
    """A sensor's height in the air, if it is stated, and its distance from the level that is analysed."""
    if _MEASURED[name] == "sst":
        return None, held.get(_DEPTH) or 0
    if _MEASURED[name] in ("snow_depth", "ground"):
        return None, 0
    height = _SCREEN_M if name.endswith("At2M") else held.get(_HEIGHT)
    return height, 1 if height is None else abs(height - _SCREEN_M)


def _fault(held: dict[str, Any], minutes: float, time: datetime | None, flagged: bool) -> str | None:
    if held.get(_STATISTIC) not in (None, _MEAN) or minutes > _LONGEST_MEAN_MINUTES:
        return "marked as an extreme, or as a mean over more than an hour"
    if held.get(_SIGNIFICANCE) in _NOT_MEASURED:
        return "marked as a forecast, an analysis or a sum"
    if held.get(_INCREMENT):
        return "in a series with time increments, which cannot be read"
    if time is None:
        return "without a valid time"
    return "that the provider flagged as suspect" if flagged else None


def _usable(measurements: list[_Measurement]) -> Iterator[_Measurement]:
    """Those with a good value. A sensor high on a mast does not stand in for a lower one that has none."""
    for one in measurements:
        if one.value is None or one.fault:
            continue
        lower = (other.height for other in measurements if other.variable == one.variable and other.height)
        if not one.height or one.height <= _HIGHEST_SUBSTITUTE_M or min(lower) > _HIGHEST_SUBSTITUTE_M:
            yield one


def _time(clock: dict[str, Any], shift: float) -> datetime | None:
    try:
        year, month, day, hour, minute = (int(({"minute": 0} | clock)[part]) for part in _TIME)
        return datetime(year, month, day, hour, minute) + timedelta(minutes=shift)
    except (KeyError, ValueError, OverflowError):
        return None


def _with_snow_codes(report: Report, depth_rejected: bool) -> Report:
    ground = report.pop("ground", None)
    if report.get("snow_depth", 0) < 0:
        report["snow_depth"] = 0.0 if report["snow_depth"] == _TRACE_OF_SNOW else None
    elif ground is not None and ground < 10 and not depth_rejected:  # 0 to 9 describe ground without snow
        report.setdefault("snow_depth", 0.0)
    return report


def _station(known: dict[str, Any]) -> Report:
    """The station's id, and its name and elevation if they are given."""
    if "blockNumber" in known and "stationNumber" in known:
        station = f"{int(known['blockNumber']):02}{int(known['stationNumber']):03}"
    elif all(name in known for name in _WIGOS):
        station = "-".join(str(known[name]) for name in _WIGOS).removeprefix(WMO_WIGOS_PREFIX)
    else:
        station = next((str(known[name]) for name in _OTHER_IDS if name in known), "")
    report: Report = {"station": station.replace(" ", "")}
    if names := [known[name] for name in _STATION_NAMES if name in known]:
        report["name"] = names[0]
    if elevations := [known[name] for name in _ELEVATIONS if name in known]:
        report["elevation"] = round(elevations[0], 6)
    return report
