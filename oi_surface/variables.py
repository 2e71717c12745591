"""The variables that can be analysed: one record each, and nothing about them anywhere else."""

from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Any, Literal

from oi_surface.units import EVERYDAY, ZERO_CELSIUS, Unit

if TYPE_CHECKING:  # a config is checked without NumPy, which is slow to import
    from oi_surface.arrays import Bools, Floats

NO_LIMIT = 1e30  # `qc.gross` must be finite, since configs are stored as JSON
LARGEST_GAIN = 4.0  # a shift adds at most this many times the amount that is there


@dataclass(frozen=True)
class Variable:
    """What the readers, the analysis and the writers need to know of a variable."""

    name: str
    long_name: str
    quantity: Literal["temperature", "fraction", "length", "other"]  # decides which units can be converted
    standard_names: tuple[str, ...]  # CF; the first is the one that we write
    field_names: tuple[str, ...]  # usual names in model files, best first, in any case
    surface: Literal["all", "land", "sea", "lake"]  # where it is analysed
    defaults: dict[str, Any] = field(repr=False)  # shaped like the config
    starting_values: dict[str, Any] = field(default_factory=dict, repr=False)  # of `adaptive`
    lapse_rate_limits: tuple[float, ...] = ()  # per m, for `lapse_rate: local`
    steady_values: tuple[float, float] = (inf, inf)  # a sensor that stays within these is not stuck
    is_amount: bool = False  # like snow or rain: it is often exactly 0, and never less
    trace: float = 0.0  # an amount up to this counts as none
    column_names: str = ""  # further names in observation tables, best first, apart by spaces
    bounds: tuple[float, float] = (-inf, inf)  # the analysis is kept within these
    height_m: float | None = None  # above the ground, for what is measured in the air
    level_names: tuple[str, ...] = ()  # names of the quantity at any level, which count at `height_m`
    snowpack: bool = False  # has a water equivalent, glaciers and a satellite cover
    soda_missing: float | None = None  # its missing code in SURFEX's input; None if SURFEX does not read it
    own_units: str = ""  # of a variable that the user defines, whose quantity is "other"

    @property
    def units(self) -> str:
        """The unit of every value inside the program. It is SI, unless the user defined the variable."""
        return {"temperature": "K", "fraction": "1", "length": "m", "other": self.own_units}[self.quantity]

    @property
    def has_default_errors(self) -> bool:
        return bool(self.starting_values)

    @property
    def everyday(self) -> tuple[str, Unit]:
        """The unit that people read on a map or in a table, and its label."""
        return EVERYDAY.get(self.quantity, (self.own_units, Unit()))

    def shift(self, value: "Floats", change: "Floats") -> "Floats":
        """The part of a `change`, such as an offset or the effect of height, that applies to each value.

        That is all of it, except for an amount. There the change fades with the amount, so that none stays none.
        """
        import numpy as np

        if not self.is_amount:
            return change
        amount = np.maximum(value, 0)
        return np.clip(change, -amount, LARGEST_GAIN * amount)

    def is_none(self, *values: "Floats") -> "Bools":
        """Where all these values are at the lower bound, or a trace above it."""
        import numpy as np

        return np.asarray(np.maximum.reduce(values) <= self.bounds[0] + self.trace)

    def scale(self, values: "Floats") -> float:
        """What a rounding error is measured by: 1 in SI units, and the size of the values in a user's own unit."""
        import numpy as np

        sizes = np.abs(values[np.isfinite(values) & (values != 0)]) if self.own_units else ()
        return float(np.median(sizes)) if len(sizes) else 1.0


def _defaults(
    *,
    errors: tuple[float, float],
    gross: tuple[float, float],
    correlation: tuple[str, float, float] = ("gaussian", 80, 400),
    tolerances: tuple[float, float, float] = (9, 16, 25),
    window_minutes: float = 30,
    lapse_rate: float = 0.0,
) -> dict[str, Any]:
    return {
        "errors": dict(zip(("background", "observation"), errors, strict=True)),
        "correlation": dict(zip(("model", "length_km", "vertical_m"), correlation, strict=True)),
        "qc": {"gross": gross, "background": tolerances, "oi": tolerances},
        "selection": {"window_minutes": window_minutes},
        "lapse_rate": lapse_rate,
    }


def _starting(
    sigma_b: float, sigma_o: float, length_km: float, vertical_m: float, front: float, **others: float
) -> dict[str, Any]:
    scales = {"length_km": length_km, "vertical_m": vertical_m, "front": front}
    return {"sigma_b": sigma_b, "sigma_o": sigma_o, "model": "exponential", **scales, **others}


_MELTING = (ZERO_CELSIUS - 0.25, ZERO_CELSIUS + 0.25)
_AIR_LAPSE_RATES = (-0.0098, 0.029)  # from the dry adiabatic rate to the Met Office's strongest inversion
_WATER_START = _starting(1.0, 0.5, 200.0, 400.0, 4.0)
_WATER_DEFAULTS = _defaults(errors=(1.0, 0.5), gross=(268, 313), window_minutes=180)

_RECORDS = (
    Variable(
        name="t2m",
        long_name="2 m temperature",
        quantity="temperature",
        standard_names=("air_temperature",),
        field_names=("t2m", "air_temperature_2m", "2t", "t2", "t_2m", "tas", "tmp_2maboveground"),
        column_names="""air_temperature air_temperature_at_2m temperature_2m 2m_temperature air_temp
            ilman_lämpötila lufttemperatur tt_tu tt_10 ta ta_pt1m_avg tair temperature temperatur lämpötila
            temp tt t average_temperature lämpötilan_keskiarvo ilman_keskilämpötila mean_air_temperature
            middeltemperatur""",
        surface="all",
        defaults=_defaults(errors=(1.6, 1.0), gross=(183, 333), lapse_rate=-0.0065),
        starting_values=_starting(1.6, 1.0, 200.0, 400.0, 5.0),
        lapse_rate_limits=_AIR_LAPSE_RATES,
        steady_values=_MELTING,
        height_m=2.0,
        level_names=("t", "ta", "tmp", "temperature", "temperature_height_above_ground"),
        soda_missing=999.0,
    ),
    Variable(
        name="rh2m",
        long_name="2 m relative humidity",
        quantity="fraction",
        standard_names=("relative_humidity",),
        field_names=("rh2m", "relative_humidity_2m", "2r", "r2", "rh2", "relhum_2m", "hurs", "hu2m"),
        column_names="""relative_humidity relative_humidity_at_2m 2m_relative_humidity rh relh rel_hum
            suhteellinen_kosteus relativ_luftfuktighet relative_air_humidity relative_feuchte rf_tu rf_10 uu
            rh_pt1m_avg humidity average_relative_humidity suhteellisen_kosteuden_keskiarvo
            suhteellinen_kosteus_keskiarvo""",
        surface="all",
        defaults=_defaults(errors=(0.18, 0.10), gross=(0, 1.05), correlation=("gaussian", 85, 400)),
        starting_values=_starting(0.09, 0.05, 150.0, 500.0, 0.25),
        lapse_rate_limits=(-0.001, 0.001),
        steady_values=(0.95, inf),
        bounds=(0.0, 1.0),
        height_m=2.0,
        level_names=("r", "rh", "hur", "relative_humidity_height_above_ground"),
        soda_missing=999.0,
    ),
    Variable(
        name="snow_depth",
        long_name="snow depth",
        quantity="length",
        standard_names=("surface_snow_thickness",),
        field_names=(
            *("snow_depth", "surface_snow_thickness", "sde", "snowh", "snod", "h_snow", "snd"),
            *("dsn_t_isba", "snod_surface", "snodp"),
        ),
        column_names="""total_snow_depth lumensyvyys snödjup snødybde schneehöhe shk_tag sh_tag snow_aws
            snwd snow_height sa average_snow_depth lumensyvyyden_keskiarvo""",
        surface="land",
        defaults=_defaults(
            errors=(0.03, 0.04),
            gross=(0, 10),
            correlation=("soar", 55, 566),
            tolerances=(16, 25, 36),
            window_minutes=180,
        ),
        starting_values=_starting(0.1, 0.08, 200.0, 800.0, 0.6, growth=0.5),
        lapse_rate_limits=(-0.001, 0.003),
        steady_values=(-inf, inf),
        is_amount=True,
        trace=0.02,
        bounds=(0.0, inf),
        snowpack=True,
        soda_missing=-999.0,
    ),
    Variable(
        name="sst",
        long_name="sea surface temperature",
        quantity="temperature",
        standard_names=("sea_surface_temperature", "sea_surface_foundation_temperature"),
        field_names=("sst", "sea_surface_temperature", "analysed_sst", "tos", "t_sea"),
        column_names="""sea_temperature water_temperature veden_lämpötila meriveden_lämpötila
            havstemperatur sjøtemperatur wtmp""",
        surface="sea",
        defaults=_WATER_DEFAULTS,
        starting_values=_WATER_START,
        steady_values=(-inf, _MELTING[1]),
    ),
    Variable(
        name="lst",
        long_name="lake surface temperature",
        quantity="temperature",
        standard_names=("surface_temperature",),
        field_names=("lst", "lake_surface_temperature", "lswt", "lmlt", "ts_water"),
        column_names="lake_temperature lake_water_temperature pintaveden_lämpötila",
        surface="lake",
        defaults=_WATER_DEFAULTS,
        starting_values=_WATER_START,
        steady_values=(-inf, _MELTING[1]),
    ),
    Variable(
        name="td2m",
        long_name="2 m dew point",
        quantity="temperature",
        standard_names=("dew_point_temperature",),
        field_names=(
            *("td2m", "d2m", "2d", "dew_point_temperature_2m", "td_2m", "td2", "tdps"),
            "dpt_2maboveground",
        ),
        column_names="""dew_point dew_point_temperature dew_point_temperature_2m dewpoint_temperature_at_2m
            dew_point_2m d2m 2d td dewp dwpt kastepistelämpötila kastepiste daggpunktstemperatur
            duggpunktstemperatur taupunkt taupunkttemperatur td_10 average_dew_point_temperature
            kastepistelämpötilan_keskiarvo""",
        surface="all",
        defaults=_defaults(errors=(2.0, 1.2), gross=(173, 313), lapse_rate=-0.0045),
        starting_values=_starting(2.0, 1.2, 200.0, 500.0, 6.0),
        lapse_rate_limits=_AIR_LAPSE_RATES,
        steady_values=_MELTING,
        height_m=2.0,
        level_names=("dpt", "td"),
    ),
)

VARIABLES = {variable.name: variable for variable in _RECORDS}


def own_variable(name: str, units: str, low: float | None, high: float | None) -> Variable:
    """The record of a variable that the user defines. Its field and its column have its name."""
    gross = (-NO_LIMIT if low is None else low, NO_LIMIT if high is None else high)
    return Variable(
        name=name,
        long_name=name.replace("_", " "),
        quantity="other",
        standard_names=(),
        field_names=(name.lower(),),
        surface="all",
        defaults=_defaults(errors=(1.0, 1.0), gross=gross),
        is_amount=low == 0,
        bounds=(-inf if low is None else low, inf if high is None else high),
        own_units=units,
    )
