"""What a GRIB field is, by its numbers in WMO's code tables and in the centres' own.

ecCodes' names cannot be relied on: they differ between centres and versions, and some belong to another
quantity. A field that has no row here keeps ecCodes' description.
"""

from typing import NamedTuple

from oi_surface.io.grids.grib_grid import Getter


class _Row(NamedTuple):
    standard_name: str
    units: str
    grib2: tuple[str, ...]  # discipline/category/number, in WMO's code table 4.2
    grib1: tuple[str, ...] = ()  # a number in WMO's table 2, or table/number, or centre:table/number


_ROWS = (
    _Row("air_temperature", "K", ("0/0/0",), ("11",)),
    _Row("dew_point_temperature", "K", ("0/0/6",), ("17",)),
    _Row("specific_humidity", "kg kg-1", ("0/1/0",), ("51",)),
    _Row("relative_humidity", "%", ("0/1/1",), ("52",)),
    _Row("humidity_mixing_ratio", "kg kg-1", ("0/1/2",), ("53",)),
    _Row("surface_air_pressure", "Pa", ("0/3/0",), ("1",)),
    _Row("geopotential", "m2 s-2", ("0/3/4",), ("6",)),
    _Row("geopotential_height", "gpm", ("0/3/5",), ("7",)),
    _Row("altitude", "m", ("0/3/6",), ("8",)),
    _Row("surface_altitude", "m", ("2/0/7",)),
    _Row("land_area_fraction", "1", ("2/0/0",), ("81",)),
    _Row("sea_surface_temperature", "K", ("10/3/0",), ("80",)),
    _Row("surface_snow_thickness", "m", ("0/1/11",), ("66",)),
    _Row("surface_snow_thickness", "", (), ("253/66",)),  # HARMONIE: a depth or water, by the centre's choice
    _Row("surface_snow_amount", "kg m-2", ("0/1/13", "0/1/60"), ("65", "82:253/66", "99:253/66")),
    _Row("surface_snow_density", "kg m-3", ("0/1/61",), ("253/191", "78:201/133")),
    _Row("surface_snow_area_fraction", "%", ("0/1/42",)),
    _Row("snowfall_amount", "kg m-2", (), ("253/184",)),
    _Row("latitude", "degrees_north", ("0/191/1",)),
    _Row("longitude", "degrees_east", ("0/191/2",)),
)
_BY_NUMBERS = {numbers: row for row in _ROWS for numbers in (*row.grib2, *row.grib1)}

_LIKE_WMO = (
    1,
    2,
    3,
    200,
    253,
)  # GRIB 1 tables that keep WMO's numbers 1 to 127; 200 is JMA's, 253 HARMONIE's
_PLAIN_PRODUCTS = (0, 1, 8, 11)  # GRIB 2 templates of a value itself
_STATISTICS: dict[str, dict[str, tuple[int, ...]]] = {  # a key, and its values that make a field a statistic
    "derivedForecast": {"spread": (2, 3, 4, 5, 7), "minimum": (8,), "maximum": (9,)},  # code table 4.7
    "productDefinitionTemplateNumber": {"probability": (5, 9), "percentile": (6, 10), "error": (7,)},
    "typeOfGeneratingProcess": {"probability": (5,), "error": (6, 7), "increment": (20,)},  # code table 4.3
    "typeOfStatisticalProcessing": {"spread": (6, 7), "difference": (4, 8), "anomaly": (10,)},  # table 4.10
    "timeRangeIndicator": {"spread": (118, 119), "difference": (5,)},  # GRIB 1, code table 5
    "productIdentifier": {"spread": (11, 12)},  # NCEP's ensembles in GRIB 1
    "marsType": {"spread": (18, 46, 48), "probability": (16, 30), "error": (12, 13), "increment": (33,)},
}
_GROUND = ("surface", "heightAboveGround")
_FROM_ECCODES = {"units": "units", "long_name": "name", "standard_name": "cfName", "GRIB_paramId": "paramId"}


def parameter_numbers(get: Getter) -> str:
    """A message's parameter, as discipline/category/number in GRIB 2 and as table/number in GRIB 1."""
    keys = ("discipline", "parameterCategory", "parameterNumber")
    if get("edition", int) == 1:
        return f"{get('table2Version', int)}/{get('indicatorOfParameter', int)}"
    return "/".join(str(get(key, int)) for key in keys)


def statistic(get: Getter) -> str:
    """What a message holds in place of its parameter's value, such as "spread"; empty for the value or a mean."""
    for key, kinds in _STATISTICS.items():
        value = get(key, int)
        if found := [kind for kind, values in kinds.items() if value in values]:
            return found[0]
    return ""


def describe(get: Getter) -> dict[str, str]:
    """A message's attributes. `GRIB_numbers` is among them if the table above says what it is."""
    attrs = _known(get, {f"GRIB_{key}": key for key in ("shortName", "typeOfLevel", "stepType")})
    if "GRIB_typeOfLevel" not in attrs:  # ecCodes has no name for DWD's "from the ground to sea level"
        level = get("typeOfFirstFixedSurface", int) or get("indicatorOfTypeOfLevel", int)
        attrs["GRIB_typeOfLevel"] = "surface" if level == 1 else f"type {level}"
    if kind := statistic(get):
        attrs["GRIB_statistic"] = kind
    if attrs["GRIB_typeOfLevel"] in _GROUND and (row := _row(get)):
        return attrs | {
            "standard_name": row.standard_name,
            "long_name": row.standard_name.replace("_", " "),
            "units": row.units,
            "GRIB_numbers": parameter_numbers(get),
        }
    return attrs | _known(get, _FROM_ECCODES)


def _known(get: Getter, keys: dict[str, str]) -> dict[str, str]:
    return {name: value for name, key in keys.items() if (value := get(key)) not in (None, "unknown")}


def _row(get: Getter) -> _Row | None:
    """The centre's own meaning comes first, and then WMO's."""
    numbers = parameter_numbers(get)
    if get("edition", int) != 1:
        plain = get("productDefinitionTemplateNumber", int) in _PLAIN_PRODUCTS
        is_mean = get("derivedForecast", int) in (0, 1)
        return _BY_NUMBERS.get(numbers) if plain or is_mean else None
    keys = [f"{get('centre', int)}:{numbers}", numbers]
    if get("table2Version", int) in _LIKE_WMO and (get("table2Version", int), get("centre", int)) != (
        200,
        98,
    ):
        keys.append(numbers.split("/")[1])
    return next((_BY_NUMBERS[key] for key in keys if key in _BY_NUMBERS), None)
