"""The table of observations. It gains columns as the analysis goes on; a row is marked, never lost.

Its index is 0, 1, 2, …, and `reason` says why a row is not used. The first reason given stands.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.config import Config
from oi_surface.errors import InputError
from oi_surface.humidity import relative_humidity_from_dewpoint

REASONS = pd.CategoricalDtype(
    [
        *(
            "",
            "gross",
            "background",
            "oi",
            "duplicate",
            "blacklist",
            "outside",
            "no_background",
            "no_position",
        ),
        *("height", "thinned", "superob"),
    ]
)
COVER_SOURCE = "snow_cover"  # the source of pseudo-observations
SUPEROB_SOURCE = "superob"

_NUMBERS = ("lat", "lon", "elevation", "land_fraction", "value", "error", "revision")
_PLAUSIBLE_ELEVATION_M = (-450, 9000)  # anything else is a code for "missing"


def new_reports(reports: pd.DataFrame, error: float) -> pd.DataFrame:
    """Start the table from one with some of the columns of an observation file. `error` fills the gaps."""
    table = reports.reindex(columns=_NUMBERS).astype(float)
    table["elevation"] = table["elevation"].where(table["elevation"].between(*_PLAUSIBLE_ELEVATION_M))
    table["land_fraction"] = table["land_fraction"].where(table["land_fraction"].between(0, 1))
    table["error"] = table["error"].where(table["error"].between(0, np.inf, inclusive="neither"), error)
    blank = {"station": "", "source": "", "time": np.datetime64("NaT", "s")}
    table = table.assign(**{name: reports.get(name, default) for name, default in blank.items()})
    table = table.astype({"station": str, "source": str})
    table = table.assign(gross_flag=0, background_flag=0, oi_flag=0).reset_index(drop=True)
    return table.assign(reason=pd.Categorical.from_codes(np.zeros(len(table), np.int8), dtype=REASONS))


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table after another. Empty ones are left out, since pandas 2 warns of them."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def in_play(reports: pd.DataFrame) -> Bools:
    """The rows that nothing has rejected so far."""
    return np.asarray(reports["reason"].array.codes == 0)


def reject(reports: pd.DataFrame, rows: Bools | Ints, reason: str) -> pd.DataFrame:
    codes = reports["reason"].array.codes.copy()
    codes[rows] = np.where(codes[rows] == 0, REASONS.categories.get_loc(reason), codes[rows])
    return reports.assign(reason=pd.Categorical.from_codes(codes, dtype=REASONS))


def with_values(reports: pd.DataFrame, column: str, rows: Bools | Ints, values: Any) -> pd.DataFrame:
    """Set a column in some rows. A new column is NaN in the others."""
    filled = reports[column].to_numpy(copy=True) if column in reports else np.full(len(reports), np.nan)
    filled[rows] = values
    return reports.assign(**{column: filled})


def numbers(reports: pd.DataFrame, *columns: str) -> Sequence[Floats]:
    return [reports[column].to_numpy(float) for column in columns]


def from_dataframe(observations: pd.DataFrame, config: Config) -> pd.DataFrame:
    """A caller's table in SI units, with the columns that a reader of files would give."""
    variable = config.record

    def column(*names: str) -> Floats | None:
        name = next((name for name in names if name in observations), None)
        try:
            return None if name is None else observations[name].to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"observations: the column `{name}` must hold numbers: {error}") from None

    table = {name: column(name) for name in _NUMBERS}
    value = column("value", variable.name, f"{variable.name}_{variable.units}")
    if variable.from_moisture and {"t2m", "td2m"} <= set(observations):
        derived = relative_humidity_from_dewpoint(*numbers(observations, "t2m", "td2m"))
        value = derived if value is None else np.where(np.isnan(value), derived, value)
    table.update(value=value)
    if len(observations) and (absent := [name for name in ("lat", "lon", "value") if table[name] is None]):
        raise InputError(
            f"observations: there is no column `{absent[0]}` among {', '.join(map(str, observations))}; "
            f"give lat, lon, and value or {variable.name}"
        )

    reports = pd.DataFrame({name: values for name, values in table.items() if values is not None})
    if len(config.observations) == 1 and (error := config.observations[0].error):
        reports["error"] = reports["error"].fillna(error) if "error" in reports else error
    for name in {"station", "source"} & set(observations):
        text = observations[name]
        text = text.convert_dtypes() if text.dtype == float else text  # a gap makes whole numbers floats
        reports[name] = text.astype(str).where(text.notna(), "").array
    if "time" in observations:
        try:
            reports["time"] = (
                pd.to_datetime(observations["time"], utc=True, format="ISO8601").dt.tz_convert(None).array
            )
        except (TypeError, ValueError):
            raise InputError("observations: the column `time` must hold datetimes or ISO 8601 text") from None
    return reports
