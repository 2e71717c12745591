"""The fields that we look for, and what weather services call them. The analysed ones are in `variables`."""

from dataclasses import dataclass
from math import inf

from oi_surface.variables import VARIABLES, Variable


@dataclass(frozen=True)
class Parameter:
    """A physical quantity at a level, such as 2 m temperature, and how to recognise a field that holds it."""

    long_name: str
    quantity: str  # a key of the table of units
    standard_names: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # best first, in lower case
    level_names: tuple[str, ...] = ()  # count only where the field is known to be at the right level
    height_m: float | None = None  # None: at the surface
    key: str = "background.field"  # the config key that names it
    possible: tuple[float, float] = (inf, -inf)  # SI values that the config allows, whatever is usual
    own_units: str = ""  # of a variable that the user defines, whose quantity is "other"


def parameter_for(record: Variable) -> Parameter:
    return Parameter(
        record.long_name,
        record.quantity,
        record.standard_names,
        record.field_names,
        record.level_names,
        record.height_m,
        own_units=record.own_units,
    )


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


GEOPOTENTIAL_NAMES = _words("surface_geopotential geopotential z fis phis")
ANY_LEVEL_NAMES = _words("geopotential z hgt")  # the terrain at the surface, and something else aloft

ALTITUDE = Parameter(
    "altitude",
    "altitude",
    _words("surface_altitude surface_geopotential altitude geopotential geopotential_height"),
    _words("altitude surface_altitude orog orography hsurf hgt hgt_m hgt_surface zs elevation topography")
    + _words("topo topography_c terrain")
    + GEOPOTENTIAL_NAMES,
    level_names=("gh", "h"),
    key="background.altitude",
)
LAND_FRACTION = Parameter(
    "land fraction",
    "fraction",
    _words("land_area_fraction land_binary_mask"),
    _words("land_fraction land_area_fraction fr_land sftlf landfrac frland lsm land_sea_mask landmask")
    + _words("land_mask land_binary_mask land_surface land"),
    key="background.land_fraction",
)
LAKE_FRACTION = Parameter("lake fraction", "fraction", key="background.lake_fraction")
SWE = Parameter(
    "snow water equivalent",
    "swe",
    _words("surface_snow_amount lwe_thickness_of_surface_snow_amount liquid_water_content_of_surface_snow"),
    _words("swe snow_water_equivalent surface_snow_amount lwe_thickness_of_surface_snow_amount sd sdwe")
    + _words("liquid_water_content_of_surface_snow weasd weasd_surface w_snow snw wsn_t_isba snow"),
)
DENSITY = Parameter(
    "snow density",
    "density",
    _words("surface_snow_density snow_density"),
    _words("snow_density surface_snow_density rsn rho_snow"),
    key="snow.density",
)
TEMPERATURE = parameter_for(VARIABLES["t2m"])
DEW_POINT = parameter_for(VARIABLES["td2m"])
RELATIVE_HUMIDITY = parameter_for(VARIABLES["rh2m"])
SPECIFIC_HUMIDITY = Parameter(
    "2 m specific humidity",
    "specific_humidity",
    ("specific_humidity",),
    _words("q2m specific_humidity_2m sh2 2sh huss qv_2m qv2m spfh_2maboveground"),
    level_names=("q",),
    height_m=2.0,
)
MIXING_RATIO = Parameter(
    "2 m mixing ratio", "specific_humidity", ("humidity_mixing_ratio",), ("q2",), height_m=2.0
)
PRESSURE = Parameter(
    "surface pressure",
    "pressure",
    ("surface_air_pressure",),
    _words("surface_air_pressure surface_pressure sp ps psfc pres_surface"),
    level_names=("pres",),
)
SNOW_COVER = Parameter(
    "snow cover",
    "fraction",
    _words("surface_snow_binary_mask surface_snow_area_fraction"),
    _words("snow_cover ims_surface_values snow_cover_extent snow_cover_fraction sce scfg scfv fsc snowc"),
    key="snow.cover.field",
)

WEATHER = (*map(parameter_for, VARIABLES.values()), SWE, DENSITY, SPECIFIC_HUMIDITY, PRESSURE, SNOW_COVER)

MEMBER_DIMS = _words("member ensemble_member realization number ensemble ens members epsd perturbationnumber")
