"""The exports of known weather services. Each is one record, and no code elsewhere knows a service.

Column names are compared without case, accents, spaces and punctuation. A column that a record does not list
is looked up among the usual names in `names`.
"""

from dataclasses import replace

from oi_surface.config.service_keys import ServiceColumn as Column
from oi_surface.config.service_keys import ServiceRecord as Service

FORECASTS = "mosmix|forecast|model"  # words in the source of a value that was not observed
MADIS_BAD = "[XQB]"  # NOAA's verdicts: rejected, questioned, and judged bad
_TENTHS = "0.1 degC"


_FRENCH_MARKS = ("qt", "qneigetot", "neigetot", "neigetotx", "rr", "rr1", "tn", "tm", "um", "t u", "t td")
_METEO_FRANCE = Service(
    "Météo-France",
    ("num_poste", *(f"poste,date {name}" for name in _FRENCH_MARKS)),
    {
        "num_poste|poste": Column("station"),
        "nom_usuel": Column("name"),
        "aaaammjj": Column("date"),
        "aaaammjjhh|aaaammjjhhmn": Column("time"),
        "t": Column("t2m", "degC"),
        "td": Column("td2m", "degC"),
        "u": Column("rh2m", "%"),
        "tmer": Column("sst", "degC"),
        "neigetot|neigetot06": Column("snow_depth", "cm"),
        "neigetotx": Column(None, "cm"),
        "tm": Column("t2m", "degC", daily_mean=True),
        "um": Column("rh2m", "%", daily_mean=True),
        "tn|tx": Column(None, "degC"),
        "rr|rr1": Column(None, "mm"),
    },
    flags=("Q{}", r"2(\.0)?"),  # 0, 1 and 9 are good, and 2 is doubtful
    own_short_names=True,
    local_ids=r"9[78]\d{6}",  # overseas
)
_KNMI = Service(
    "KNMI",
    ("stn yyyymmdd",),
    {
        "hh|h": Column("hour"),  # 1 to 24, in UTC. The values are those at the end of that hour.
        "t": Column("t2m", _TENTHS),
        "td": Column("td2m", _TENTHS),
        "u": Column("rh2m", "%"),
        "tg": Column("t2m", _TENTHS, daily_mean=True),
        "ug": Column("rh2m", "%", daily_mean=True),
        "tn|tx|t10n": Column(None, _TENTHS),
        "rh|rd": Column(None, "0.1 mm"),  # rain
        "ff|fh|fx|fg": Column(None, "0.1 m/s"),
        "p|pg": Column(None, "0.1 hPa"),
        "sx": Column("snow_depth", "cm", codes={997: 0, 998: None, 999: None}),  # traces, patches and drifts
    },
    own_short_names=True,
    whole_numbers=True,
    missing=("-9999",),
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
_GHCN_WIDE = {  # the attributes are the flags for measurement, quality and source, and the local hour
    name: replace(
        column, flag=f"{name}_ATTRIBUTES", bad="[^,]*, ?[A-Z].*", zero="T,.*", hour=f"{name}_ATTRIBUTES"
    )
    for name, column in _GHCN_ELEMENTS.items()
}
_GHCN = Service("GHCN-Daily", whole_numbers=True, missing=("-9999", "9999"), local_clock=True)
_ISD_SUSPECT = "[2367]"  # or erroneous
_ECCC = Service(
    "Environment Canada",
    ("snow_on_grnd", "mean_temp mean_temp_flag"),
    {
        "climate_id": Column("station"),
        "dew_point_temp": Column("td2m"),
        "mean_temp": Column("t2m", daily_mean=True),
        "snow_on_grnd": Column("snow_depth", flag="snow_on_grnd_flag", zero="T"),
    },
    above=r"(?s)Station Name (?P<name>[^\n]*).*?Latitude (?P<lat>\S*).*?Longitude (?P<lon>\S*)"
    r".*?Elevation (?P<elevation>\S*).*?Climate Identifier (?P<station>\S*)",
)
_ECCC_API = Service(
    "Environment Canada",
    ("climate_identifier local_date", "climate_identifier utc_date"),
    {
        "climate_identifier": Column("station"),
        "x": Column("lon"),
        "y": Column("lat"),
        "utc_date": Column("time", "UTC"),
        "local_date": Column("time", "LST"),
        "temp": Column("t2m", "degC"),
        "dew_point_temp": Column("td2m", "degC"),
        "relative_humidity": Column("rh2m", "%"),
        "mean_temperature": Column("t2m", "degC", daily_mean=True),
        "snow_on_ground": Column("snow_depth", "cm", flag="snow_on_ground_flag", zero="T"),
    },
)
_METEOSTAT = Service(
    "Meteostat",
    ("rhum rhum_source", "snwd snwd_source", "year month day temp temp_source"),
    {"temp": Column("t2m", "degC"), "rhum": Column("rh2m", "%"), "snwd": Column("snow_depth", "cm")},
    flags=("{}_source", f".*({FORECASTS}).*"),  # it fills gaps with forecasts
)
_FRENCH_SYNOP = Service(
    "Météo-France SYNOP",
    ("numer_sta date", "geo_id_wmo validity_time", "geo_id_insee validity_time"),
    {
        "numer_sta|geo_id_wmo|geo_id_insee": Column("station"),
        "geo_id_wigos": Column("wigos"),
        "t": Column("t2m", "K"),
        "td": Column("td2m", "K"),
        "u": Column("rh2m", "%"),
        "tmer": Column("sst", "K"),
        "ht_neige|sss": Column("snow_depth", "m", codes={-0.01: 0, -0.02: None}),  # a trace, and patches
    },
    missing=("mq",),
)
_DWD = Service(
    "DWD",
    ("stations_id mess_datum",),
    {
        "tt_tu|tt_10|tt|tt_std|tt_ter": Column("t2m", "degC"),
        "td_10|td|td_std": Column("td2m", "degC"),
        "rf_tu|rf_10|rf_std|rf_ter": Column("rh2m", "%"),
        "tmk": Column("t2m", "degC", daily_mean=True),
        "upm": Column("rh2m", "%", daily_mean=True),
        "shk_tag|sh_tag|schneehoehe": Column("snow_depth", "cm", hour="06:00Z"),
    },
)

SERVICES = (  # the first that fits is taken
    replace(_METEO_FRANCE, marks=("num_poste neigetot06", "poste,date neigetot06"), hour="06:00"),
    _METEO_FRANCE,
    _FRENCH_SYNOP,
    replace(_KNMI, marks=("stn yyyymmdd rd sx",), hour="08:00"),  # the precipitation stations
    _KNMI,
    # The package knmi-py labels each hour by its start, so its times are one hour early.
    replace(
        _KNMI, marks=("stn yyyymmdd_hh",), columns={**_KNMI.columns, "yyyymmdd_hh": Column("time", "UTC-1")}
    ),
    replace(
        _GHCN,
        marks=("element q_flag", "element data_value"),
        columns={
            "datetime": Column("date"),
            "value|data_value": Column("value", flag="Q_FLAG", bad=".+"),
            **_GHCN_ELEMENTS,
        },
        hour="00:00",
    ),
    replace(  # the archive's own file for one station
        _GHCN,
        marks=tuple(
            f"station,date,latitude,longitude,elevation,name {name}_attributes" for name in _GHCN_WIDE
        ),
        columns=_GHCN_WIDE,
    ),
    replace(  # an order from Climate Data Online, in units that the customer chose and the file does not give
        _GHCN,
        marks=tuple(f"station date {name}" for name in ("snwd", "tobs", "tavg")),
        columns={name: replace(column, unit="unknown") for name, column in _GHCN_WIDE.items()},
    ),
    Service(
        "ISD",
        ("station date report_type tmp", "station date tmp,dew", "station date aj1"),
        {
            "tmp": Column("t2m", _TENTHS, flag="TMP", bad=f".*,{_ISD_SUSPECT}"),
            "dew": Column("td2m", _TENTHS, flag="DEW", bad=f".*,{_ISD_SUSPECT}"),
            "sa1": Column("sst", _TENTHS, codes={999: None}, flag="SA1", bad=f".*,{_ISD_SUSPECT}"),
            # Depth, condition and quality. The conditions: 1 inaccurate, 2 a broken cover, 3 a trace, E estimated.
            "aj1": Column(
                "snow_depth", "cm", flag="AJ1", bad=rf"\d+,([12E]|.,{_ISD_SUSPECT}).*", zero=r"\d+,3.*"
            ),
            "wban": Column("wban"),
        },
        whole_numbers=True,
        missing=("9999", "-9999"),
    ),
    Service(  # Local Climatological Data. Its second version has GHCN's ids, and is mostly metric.
        "LCD",
        tuple(
            f"date hourly_{name}"
            for name in ("dry_bulb_temperature", "dew_point_temperature", "relative_humidity")
        ),
        {
            "date": Column("time", "LST"),
            "HourlyDryBulbTemperature": Column("t2m", "degF"),
            "HourlyDewPointTemperature": Column("td2m", "degF"),
            "HourlyRelativeHumidity": Column("rh2m", "%"),
            "DailySnowDepth": Column(None, "in"),
        },
        flags=("{}", ".*s"),  # suspect
        whole_numbers=True,
        other_unit_ids="[A-Z]{2}.{9}",
    ),
    Service(  # The unit of snow depth differs between its sources.
        "GHCNh",
        tuple(
            f"{name}_quality_code {name}_{kind}_code"
            for name in ("temperature", "snow_depth")
            for kind in ("measurement", "source")
        ),
        {"temperature": Column("t2m", "degC"), "relative_humidity": Column("rh2m", "%")},
        # A letter is a failed check, except those by which ISD marks accepted and edited values.
        flags=("{}_Quality_Code", rf"{_ISD_SUSPECT}(\.0)?|(?![ACIMPRU])[A-Za-z]"),
    ),
    Service(
        "NWS",
        ("timestamp temperature_quality_control",),
        {"station_id|station": Column("station")},
        flags=("{}_quality_control", f"(qc:)?{MADIS_BAD}"),
    ),
    replace(
        _METEOSTAT,
        marks=("temp_source tmin",),
        columns={
            **_METEOSTAT.columns,
            "temp": Column("t2m", "degC", daily_mean=True),
            "rhum": Column("rh2m", "%", daily_mean=True),
        },
    ),
    _METEOSTAT,
    replace(  # daily
        _ECCC_API,
        marks=("climate_identifier snow_on_ground", "climate_identifier mean_temperature"),
        columns={**_ECCC_API.columns, "local_date": Column("date")},
    ),
    _ECCC_API,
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
            "max|min": Column(None, "degF"),
            "sndp": Column("snow_depth", "in", codes={999.9: None}),
            "prcp": Column(None, "in", codes={99.99: None}),
            "wdsp|mxspd|gust": Column(None, "kt", codes={999.9: None}),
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
            "sknt|gust": Column(None, "kt"),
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
    Service(  # Seklima
        "MET Norway",
        ("norwegian_mean_time", "norsk_normaltid"),
        {
            "snødybde|snow_depth": Column("snow_depth", hour="06:00Z"),
            "Middeltemperatur (døgn)": Column("t2m", daily_mean=True),
        },
        no_snow=-1,
    ),
    Service("MET Norway", ("snødybde",), no_snow=-1),
    Service("SMHI", ("datum tid kvalitet",)),  # its quality Y also covers all that is not yet checked
    # In its JSON, `station.height` is the sensor's above the ground.
    Service(
        "SMHI",
        ("parameter_key measuring_stations quality",),
        {"key": Column("station"), "station_height": Column()},
    ),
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
