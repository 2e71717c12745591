"""The exports of known weather services. Each is one record, and no code elsewhere knows a service.

Column names are compared without case, accents, spaces and punctuation. A column that a record does not list
is looked up among the usual names in `names`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan

from oi_surface.io.stations.table.names import Heading, plain


@dataclass(frozen=True)
class Column:
    """What a service means by one of its names."""

    role: str | None = None  # None if it is read only when `columns` names it
    unit: str = ""  # for a time, its zone
    daily_mean: bool = False
    codes: Mapping[float, float] = field(default_factory=dict)  # numbers that stand for another, or for NaN
    flag: str = (
        ""  # the column of its quality flag. If that is itself, the flag follows the value after a comma.
    )
    bad: str = ""  # a regular expression for the flags of values that must not be used


@dataclass(frozen=True)
class Service:
    """How to recognise one kind of export, and what it takes for granted."""

    name: str = ""
    # Any one of these identifies the export. A mark lists names that must all be present. Names that are
    # joined by commas must stand side by side.
    marks: tuple[str, ...] = ()
    columns: Mapping[str, Column] = field(default_factory=dict)  # of two with one role, the first is taken
    flags: tuple[str, str] | None = None  # `flag` and `bad` for every column, with {} for the column's name
    whole_numbers: bool = False  # a file with decimals has been converted, so the units above do not hold
    own_short_names: bool = False  # names of one or two letters have no other meaning than those above
    missing: tuple[str, ...] = ()
    no_snow: float | None = None
    above: str = ""  # a regular expression for station details above the table, with a group for each role
    hour: str = ""  # of a row that has only a date
    local_zone: str | None = None  # what the service means by "local time"
    zone_before: tuple[int, str] | None = None  # times before this year are in this zone
    local_ids: str = ""  # a regular expression for the stations whose times are local
    local_clock: bool = False  # a time of day is local, in a file that may cover many zones

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {plain(name): column for names, column in self.columns.items() for name in names.split()}

    def _known_name(self, heading: Heading) -> str:
        return next((name for name in (plain(heading.text), heading.name) if name in self._by_name), "")

    def column(self, heading: Heading) -> Column:
        """The service's description of a column, which is empty if it has none."""
        column = self._by_name.get(self._known_name(heading), Column())
        return (
            replace(column, flag=self.flags[0].format(heading.name), bad=self.flags[1])
            if self.flags
            else column
        )

    def interpret(self, heading: Heading) -> Heading:
        """The heading with the role that it has in this service's files."""
        column, name = self.column(heading), self._known_name(heading)
        if not name:
            is_short = len(heading.name) < 3 and heading.role != "station"
            return replace(heading, role=None) if self.own_short_names and is_short else heading
        zone = (column.unit,) if column.role == "time" and column.unit and not heading.notes else ()
        rank = 1 + list(self._by_name).index(name)
        return replace(heading, role=column.role, rank=rank, notes=heading.notes + zone)


_TENTHS = "0.1 degC"


_METEO_FRANCE = Service(
    "Météo-France",
    ("num_poste", "poste,date qt", "poste,date qneigetot", "poste,date qneigetot06"),
    {
        "num_poste poste": Column("station"),
        "nom_usuel": Column("name"),
        "aaaammjj": Column("date"),
        "aaaammjjhh aaaammjjhhmn": Column("time"),
        "t": Column("t2m", "degC"),
        "td": Column("td2m", "degC"),
        "u": Column("rh2m", "%"),
        "tmer": Column("sst", "degC"),
        "neigetot neigetot06": Column("snow_depth", "cm"),
        "neigetotx": Column(None, "cm"),
        "tm": Column("t2m", "degC", daily_mean=True),
        "um": Column("rh2m", "%", daily_mean=True),
        "tn tx": Column(None, "degC"),
        "rr rr1": Column(None, "mm"),
    },
    flags=("Q{}", r"2(\.0)?"),  # 0, 1 and 9 are good, and 2 is doubtful
    own_short_names=True,
    local_ids=r"9[78]\d{6}",  # overseas
)
_KNMI = Service(
    "KNMI",
    ("stn yyyymmdd",),
    {
        "hh h": Column("hour"),  # 1 to 24, in UTC. The values are those at the end of that hour.
        "t": Column("t2m", _TENTHS),
        "td": Column("td2m", _TENTHS),
        "u": Column("rh2m", "%"),
        "tg": Column("t2m", _TENTHS, daily_mean=True),
        "ug": Column("rh2m", "%", daily_mean=True),
        "tn tx t10n": Column(None, _TENTHS),
        "rh rd": Column(None, "0.1 mm"),  # rain
        "ff fh fx fg": Column(None, "0.1 m/s"),
        "p pg": Column(None, "0.1 hPa"),
        "sx": Column("snow_depth", "cm", codes={997: 0, 998: nan, 999: nan}),  # traces, patches and drifts
    },
    own_short_names=True,
    whole_numbers=True,
    above=r"(?m)^[# ]*(?P<station>\d+):? +(?P<lon>[-\d.]+) +(?P<lat>[-\d.]+) +(?P<elevation>[-\d.]+) *(?P<name>.*)",
)
_GHCN_ELEMENTS = {
    "SNWD": Column("snow_depth", "mm"),
    "TOBS": Column("t2m", _TENTHS),
    "TAVG": Column("t2m", _TENTHS, daily_mean=True),
    "ADPT": Column("td2m", _TENTHS, daily_mean=True),
    "RHAV": Column("rh2m", "%", daily_mean=True),
    "TMAX": Column(None, _TENTHS),
    "TMIN": Column(None, _TENTHS),
    "PRCP": Column(None, "0.1 mm"),
    "WESD": Column(None, "0.1 mm"),
    "SNOW": Column(None, "mm"),
}
_GHCN_WIDE = {  # the attributes are the flags for measurement, quality and source
    name: replace(column, flag=f"{name}_ATTRIBUTES", bad="[^,]*, ?[A-Z].*")
    for name, column in _GHCN_ELEMENTS.items()
}
_ISD_SUSPECT = "[2367]"  # or erroneous
_ECCC = Service(
    "Environment Canada",
    ("snow_on_grnd", "mean_temp mean_temp_flag"),
    {
        "climate_id": Column("station"),
        "dew_point_temp": Column("td2m"),
        "mean_temp": Column("t2m", daily_mean=True),
        "snow_on_grnd": Column("snow_depth"),
    },
    above=r"(?s)Station Name (?P<name>[^\n]*).*?Latitude (?P<lat>\S*).*?Longitude (?P<lon>\S*)"
    r".*?Elevation (?P<elevation>\S*).*?Climate Identifier (?P<station>\S*)",
)
_DWD = Service(
    "DWD",
    ("stations_id mess_datum",),
    {
        "tt_tu tt_10 tt tt_std tt_ter": Column("t2m", "degC"),
        "td_10 td td_std": Column("td2m", "degC"),
        "rf_tu rf_10 rf_std rf_ter": Column("rh2m", "%"),
        "tmk": Column("t2m", "degC", daily_mean=True),
        "upm": Column("rh2m", "%", daily_mean=True),
        "shk_tag sh_tag": Column("snow_depth", "cm"),
    },
)

SERVICES = (  # the first that fits is taken
    replace(_METEO_FRANCE, marks=("num_poste neigetot06", "poste,date qneigetot06"), hour="06:00"),
    _METEO_FRANCE,
    Service(
        "Météo-France SYNOP",
        ("numer_sta date",),
        {
            "numer_sta": Column("station"),
            "t": Column("t2m", "K"),
            "td": Column("td2m", "K"),
            "u": Column("rh2m", "%"),
            "ht_neige": Column("snow_depth", "m", codes={-0.01: 0, -0.02: nan}),  # a trace, and patches
        },
        missing=("mq",),
    ),
    replace(_KNMI, marks=("stn yyyymmdd rd sx",), hour="08:00"),  # the precipitation stations
    _KNMI,
    # The package knmi-py labels each hour by its start, so its times are one hour early.
    replace(
        _KNMI, marks=("stn yyyymmdd_hh",), columns={**_KNMI.columns, "yyyymmdd_hh": Column("time", "UTC-1")}
    ),
    Service(
        "GHCN-Daily",
        ("element q_flag", "element data_value"),
        {
            "datetime": Column("date"),
            "value data_value": Column("value", flag="Q_FLAG", bad=".+"),
            **_GHCN_ELEMENTS,
        },
        whole_numbers=True,
        hour="00:00",
        local_clock=True,
    ),
    Service(  # the archive's own file for one station
        "GHCN-Daily",
        tuple(f"station,date,latitude,longitude,elevation,name {name}_attributes" for name in _GHCN_WIDE),
        _GHCN_WIDE,
        whole_numbers=True,
    ),
    Service(  # an order from Climate Data Online, in units that the customer chose and the file does not give
        "GHCN-Daily",
        tuple(f"station date {name}" for name in ("snwd", "tobs", "tavg")),
        {name: replace(column, unit="unknown") for name, column in _GHCN_WIDE.items()},
        whole_numbers=True,
    ),
    Service(
        "ISD",
        ("station date report_type tmp", "station date tmp,dew", "station date aj1"),
        {
            "tmp": Column("t2m", _TENTHS, flag="TMP", bad=f".*,{_ISD_SUSPECT}"),
            "dew": Column("td2m", _TENTHS, flag="DEW", bad=f".*,{_ISD_SUSPECT}"),
            "sa1": Column("sst", _TENTHS, codes={999: nan}, flag="SA1", bad=f".*,{_ISD_SUSPECT}"),
            # Depth, condition and quality. Conditions 1 and 2 are an inaccurate depth and a broken cover.
            "aj1": Column("snow_depth", "cm", flag="AJ1", bad=rf"\d+,([12]|.,{_ISD_SUSPECT}).*"),
        },
        whole_numbers=True,
    ),
    Service(
        "GSOD",
        (
            "station date temp temp_attributes",
            "date temp frshtt",
            "date temp dewp sndp",
            "station,date,latitude,longitude,elevation,name temp dewp",
        ),
        {
            "temp": Column("t2m", "degF", daily_mean=True),
            "dewp": Column("td2m", "degF", daily_mean=True),
            "max min": Column(None, "degF"),
            "sndp": Column("snow_depth", "in", codes={999.9: nan}),
            "prcp": Column(None, "in", codes={99.99: nan}),
            "wdsp mxspd gust": Column(None, "kt", codes={999.9: nan}),
        },
    ),
    Service(
        "Iowa ASOS",
        tuple(f"station valid {name}" for name in ("tmpf", "tmpc", "dwpf", "dwpc", "relh", "snowdepth")),
        {
            "tmpc": Column("t2m", "degC"),
            "dwpc": Column("td2m", "degC"),
            "tmpf": Column("t2m", "degF"),
            "dwpf": Column("td2m", "degF"),
            "relh": Column("rh2m", "%"),
            "snowdepth": Column("snow_depth", "in"),
            "p01i": Column(None, "in"),
            "sknt gust": Column(None, "kt"),
        },
    ),
    replace(  # hourly, in local standard time unless the heading says UTC
        _ECCC,
        marks=("date_time temp temp_flag", "date_time climate_id temp"),
        columns={**_ECCC.columns, "date_time": Column("time", "LST"), "time": Column()},
    ),
    _ECCC,
    replace(
        _DWD,
        marks=tuple(
            f"stations_id mess_datum {name}_10" for name in ("tt", "rf", "td", "tx", "tn", "rws", "ff")
        ),
        zone_before=(2000, "MEZ"),
    ),
    _DWD,
    Service(
        "FMI",
        ("havaintoasema", "lumensyvyys", "fmisid", "observation_station year month", "year m d time_zone"),
        local_zone="Europe/Helsinki",
        no_snow=-1,
    ),
    Service(  # Frost
        "MET Norway",
        ("source_id reference_time",),
        {"value": Column("value", flag="qualityCode", bad=r"7(\.0)?")},  # erroneous, and not corrected
        no_snow=-1,
    ),
    Service("MET Norway", ("snødybde", "norwegian_mean_time", "norsk_normaltid"), no_snow=-1),  # Seklima
    Service("SMHI", ("datum tid kvalitet",)),  # its quality Y also covers all that is not yet checked
    # Station lists
    Service(
        "WMO Volume A",
        ("index_nbr hha",),
        {
            "index_nbr": Column("station"),
            "station_id": Column("wigos"),
            "hha": Column("elevation"),
            "hp": Column("barometer_height"),
        },
    ),
    Service("OSCAR", ("station station_type wigos_station_identifier",), {"station": Column("name")}),
    Service("ISD", ("usaf wban",), {"wban": Column("wban")}),
)
_UNKNOWN = Service()


def service_of(headings: Iterable[Heading]) -> Service:
    """The service whose export has these headings, or a record that takes nothing for granted."""
    headings = list(headings)
    in_order = f",{','.join(column.name for column in headings)},"
    words = {plain(word) for column in headings for word in (column.text, column.name, *column.notes)}
    for parts, service in _MARKS:
        if all(part in words or f",{part}," in in_order for part in parts):
            return service
    return _UNKNOWN


_MARKS = [
    ([",".join(map(plain, part.split(","))) for part in mark.split()], service)
    for service in SERVICES
    for mark in service.marks
]
