"""The usual names of columns. What one service means by a name is in `services`.

A column's role is our name for it. Names are compared without case, accents, spaces and punctuation. The
names of the analysed variables are in their records.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from oi_surface.units import find_unit
from oi_surface.variables import VARIABLES

# What can be measured: its quantity
MEASURED: dict[str, str] = {name: record.quantity for name, record in VARIABLES.items()}

# role: its other names, best first
_NAMES = {
    "station": """station_id stations_id stid source_id stationsnummer klimatnummer stasjon fmisid
        traditional_station_identifier station_number station_no station_code stnr stn stn_id site_id sid
        climate_id climate_identifier usaf id site call_sign""",
    "wmo": "wmo_id wmo_number wmo_index wmo_station_id",
    "wigos": "wigos_station_identifier wigos_id wsi",
    "icao": "icao_id",
    "name": """station_name observation_station havaintoasema observationsstation asema stationsnamn
        stationsname site_name navn namn nimi""",
    "lat": "latitude latitud leveysaste breddegrad geo_breite geogr_breite breite station_latitude lat_dd",
    "lon": "longitude long lng longitud pituusaste lengdegrad geo_laenge geogr_laenge laenge station_longitude lon_dd",
    "elevation": """elev altitude alt station_elevation station_height stationshoehe höjd korkeus høyde hoh
        moh masl höhe hoehe alti altitud height z""",
    "time": """date_time valid_time validity_time obs_time observation_time time_obs observed_at
        phenomenon_time measurement_time timestamp mess_datum valid_date time_iso aika klo tid tidspunkt zeit
        uhrzeit zeitstempel kellonaika valid utc_time utc reference_time local_time""",
    "date": "datum dato päivämäärä pvm fecha obs_date observation_date yyyymmdd",
    "year": "vuosi år jahr année año anno yyyy yr yy",
    "month": "kuukausi kk månad måned monat mois mes mese mon mo mm m",
    "day": "päivä pv dag tag jour día giorno dy dd d",
    "hour": "tunti timme stunde heure hora ora uur hh hh24 hr hhmm hrmn hour_of_day",
    "minute": "minuutti minut minuto minutes mi mn min",
    "am_pm": "meridiem",
    "zone": "time_zone aikavyöhyke tidszon tz utc_offset gmt_offset tz_offset utc_offset_seconds",
    "time_offset": "",
    "cycle": "",  # the analysis time, in a feedback file
    "begin": """tidsperiod von_datum valid_from start_date begin_date date_begin date_from from start
        opened date_established""",
    "end": "bis_datum valid_to valid_until end_date date_end date_to to until closed date_closed",
    "value": "obs_value observed_value parameter_value observation observed obs",
    "error": "obs_error observation_error",
    "land_fraction": "land_area_fraction laf",
    "element": "element_id variable varname parameter parameter_name param",
    "unit": "units enhet",
    "level": "",
    "flag": "q_flag qc_flag quality_flag quality_code qc quality",
} | {
    name: " ".join((record.column_names, *record.standard_names, *record.field_names))
    for name, record in VARIABLES.items()
}
ROLES = tuple(_NAMES)
LIST_ROLES = (
    "station",
    "wmo",
    "wigos",
    "icao",
    "name",
    "lat",
    "lon",
    "elevation",
    "land_fraction",
    "begin",
    "end",
)


# Hours east of UTC. Abbreviations with several meanings, such as CST and IST, are left to `timezone`.
ZONES = {
    **dict.fromkeys(("z", "utc", "ut", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "norsknormaltid", "norwegianmeantime", "svensknormaltid"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **dict.fromkeys(("eest", "msk"), 3),
    **{"edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "akdt": -8, "akst": -9, "hst": -10},
    **{"sast": 2, "awst": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
LOCAL_TIME = re.compile("local|lokal|paikalli|ortszeit|^ls?t$")

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "/", "//", "///", "////", "/////", "m", "x", "na", "n/a"}
    | {"n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "missing", "#n/a", "\\n"}
)
MISSING_CODES = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768),
    *(9999, 9999.9, 99999, 999999),
)
TOTALS = frozenset({"total", "totals", "grandtotal", "sum", "summe", "summa", "yhteensa", "mean", "average"})

_EXTREME = re.compile("(daily)?(max|min)(imum)?")
_BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """Reduce `Snow depth` and `SNOW_DEPTH` to `snowdepth`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.casefold().replace("ø", "o")))


_KNOWN = {
    plain(name): (role, rank)
    for role, names in _NAMES.items()
    for rank, name in reversed(list(enumerate((role, *names.split()))))
}
_KNOWN = {  # FMI writes `Air temperature mean` for ten minutes or an hour; any other name wins over such
    name + mean: (role, rank + 1000)
    for name, (role, rank) in _KNOWN.items()
    for mean in ("mean", "keskiarvo", "medelvarde")
    if role in MEASURED and len(name) > 6
} | _KNOWN


@dataclass(frozen=True)
class Heading:
    """A column's heading, taken apart."""

    text: str
    name: str  # plain, without notes
    notes: tuple[str, ...] = ()  # units and time zones
    role: str | None = None
    rank: float = 0  # the lowest wins a role; negative if `columns` gave it

    @property
    def is_vague(self) -> bool:
        """Whether the name often means something else than its role."""
        return len(self.name) < 3 or self.name in (
            "height",
            "site",
            "referencetime",
            "from",
            "start",
            "humidity",
        )


def heading(text: str, columns: Mapping[str, str] | None = None) -> Heading:
    """Make sense of `Air temperature [°C]`, `snow_depth_cm` or `time_utc`. `columns` is {role: name}."""
    text = text.strip()
    notes = tuple(note for pair in _BRACKETS.findall(text) if (note := "".join(pair).strip()))
    bare = _BRACKETS.sub(" ", text).strip()
    name = plain(bare)
    if name not in _KNOWN and (split := _split_note(bare)):
        name, notes = split[0], (*notes, split[1])
    elif "%" in bare:
        notes = (*notes, "%")
    role, rank = _KNOWN.get(name, (None, 0))
    return named(noted(Heading(text, name, (), role, rank), *notes), columns or {})


def noted(column: Heading, *notes: str) -> Heading:
    """The heading with further notes. An extreme is not the variable itself, unless `columns` says so."""
    is_extreme = column.role in MEASURED and any(_EXTREME.fullmatch(plain(note)) for note in notes)
    role = None if is_extreme and column.rank >= 0 else column.role
    return replace(column, notes=(*column.notes, *notes), role=role)


def named(column: Heading, columns: Mapping[str, str]) -> Heading:
    """The heading with the role that `columns` gives it. It loses a role that `columns` gives to another."""
    text = column.text
    exact_first = sorted(columns.items(), key=lambda pair: pair[1].strip() != text)  # MM, but not mm
    for role, theirs in exact_first:
        spellings = {plain(text), plain(_BRACKETS.sub("", text)), column.name if role == theirs else ""} - {
            ""
        }
        if theirs.strip() and (theirs.strip() == text or plain(theirs) in spellings):
            return replace(column, role=role, rank=-2 if theirs.strip() == text else -1)
    return replace(column, role=None) if column.role in columns else column


def _split_note(text: str) -> tuple[str, str] | None:
    """The name and the unit or zone after it, if the text ends with one."""
    found = None
    for gap in re.finditer(r"[_ ,/]+(?:in[_ ])?|(?=°)", text[:80]):
        name, note = plain(text[: gap.start()]), text[gap.end() :]
        role = _KNOWN.get(name, ("", 0))[0]
        if name and _qualifies(note, role):
            if role:
                return name, note
            found = found or (name, note)
    return found


def _qualifies(note: str, role: str) -> bool:
    """Whether these words could be the unit or zone of a column with this role, or with none."""
    if role in ("time", "date", "hour"):
        return plain(note) in ZONES or bool(
            LOCAL_TIME.match(plain(note)) or re.match("(?i)(utc|gmt)[+-]", note)
        )
    if role in ("lat", "lon"):
        return bool(re.fullmatch("(deg(rees?)?)?(n|s|e|w|north|south|east|west)?", plain(note)))
    if note.isdigit() or role not in ("", "value", "error", "elevation", "land_fraction", *MEASURED):
        return False  # a bare 1 numbers a sensor
    return any(
        find_unit(note, quantity)
        for quantity in ([MEASURED[role]] if role in MEASURED else MEASURED.values())
    )
