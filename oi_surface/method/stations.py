"""The table of one cycle's observations. Each step fills in some columns; a row is marked, never lost."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.method.reasons import REASONS
from oi_surface.places import is_placed, station_key
from oi_surface.solver.sphere import cartesian

Texts = NDArray[np.object_]


class Kind(IntEnum):
    """What a row is. Only a station's own observations are checked and scored."""

    STATION = 0
    PSEUDO = 1  # made from satellite snow cover
    SUPER = 2  # the mean of close observations
    RELATED = 3  # an observation of another variable


_REASON_NAMES = np.array(list(REASONS), object)
_PLAUSIBLE_ELEVATION_M = (-450, 9000)  # anything else is a code for "missing"


def _column(default: object = np.nan) -> Any:
    return field(metadata={"default": np.asarray(default, object if isinstance(default, str) else None)})


@dataclass(frozen=True, eq=False)
class Stations:
    """One array a column, in the variable's unit. NaN means unknown.

    Sites and the points of a target grid use the same table, as stations that have no value.
    """

    # What was observed.
    station: Texts = _column("")  # the id, as it was written
    name: Texts = _column("")
    kind: Ints = _column(Kind.STATION.value)
    source: Texts = _column("")
    preference: Ints = _column(0)  # the position of the source in the config
    time: NDArray[np.datetime64] = _column(np.datetime64("NaT", "s"))
    lat: Floats = _column()  # degrees
    lon: Floats = _column()
    elevation: Floats = _column()  # m
    land_fraction: Floats = _column()
    value: Floats = _column()  # y
    own_error: Floats = _column()  # σo, if the row states it
    source_error: Floats = _column()  # σo, if the config states it for the source
    error_share: Floats = _column()  # of σo², common to the source, if it is not the config's
    error_length_km: Floats = _column()  # of that common error
    covariates: Floats = _column(np.zeros((0, 1)))  # (terms, stations), for `trend`
    superseded: Bools = _column(False)  # a correction replaces this row

    # The model at the station's position, from `operator.add_model`.
    inside: Bools = _column(True)  # of the grid
    model_value: Floats = _column()
    model_altitude: Floats = _column()
    model_land_fraction: Floats = _column()
    model_error: Floats = _column()  # σb, if it is a field
    last_error: Floats = _column()  # σa of the background, if that is the last analysis
    lapse_rate: Floats = _column()  # per m, with `lapse_rate: local`
    perturbations: Floats = _column(np.zeros((0, 1)))  # (members, stations): each member minus their mean

    # What the analysis finds.
    background: Floats = _column()  # H(xb): the model's value, moved to the station's elevation
    bias: Floats = _column(0.0)  # the offset that is subtracted from the value
    departure: Floats = _column()  # d = y − bias − H(xb)
    trusted: Bools = _column(False)
    supported: Bools = _column(False)  # by the nearest stations, as a true extreme of an amount is
    gross_flag: Ints = _column(0)
    background_flag: Ints = _column(0)
    oi_flag: Ints = _column(0)
    group: Ints = _column(-1)  # the super-observation that the row is, is part of, or is related to a part of
    group_share: Floats = _column(1.0)  # for a related row: its station's share in the error of that mean
    reason_code: Ints = _column(0)  # a position in `REASONS`

    # Observations of other variables. Their value, departure and errors are in that variable's unit.
    related: Ints = _column(0)  # the number of the entry under `related`, and 0 for this variable
    related_variable: Texts = _column("")
    related_error: Floats = _column()  # that variable's σb

    @classmethod
    def of(cls, **columns: Any) -> "Stations":
        """A table with these columns, which must include `lat`. A single value fills its column."""
        size = len(columns["lat"])

        def filled(given: Any, default: NDArray[Any]) -> NDArray[Any]:
            values = default if given is None else np.asarray(given, default.dtype)
            shape = (*values.shape[:-1], size)
            return values if values.shape == shape else np.broadcast_to(values, shape)

        return cls(*(filled(columns.get(name), default) for name, default in _COLUMNS.items()))

    @classmethod
    def from_table(cls, table: pd.DataFrame, trend: Sequence[str] = (), **columns: Any) -> "Stations":
        """The observed columns of a table in which `error` is the row's own σo. Codes for "missing" become NaN.

        `trend` names the columns of the covariates.
        """

        def within(name: str, low: float = -np.inf, high: float = np.inf) -> Floats:
            values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
            return np.where((values >= low) & (values <= high) | np.isinf(low), values, np.nan)

        observed = {
            **{name: within(name) for name in ("lat", "lon", "value", "source_error")},
            **{
                name: table[name].to_numpy(object, na_value="")
                for name in ("station", "name", "source")
                if name in table
            },
            "time": table["time"].to_numpy("M8[s]") if "time" in table else None,
            "covariates": np.reshape([*map(within, trend)], (len(trend), len(table))),
            "elevation": within("elevation", *_PLAUSIBLE_ELEVATION_M),
            "land_fraction": within("land_fraction", 0, 1),
            "own_error": within("error", np.finfo(float).tiny, np.finfo(float).max),
        }
        return cls.of(**observed | columns)

    @classmethod
    def joined(cls, tables: Sequence["Stations"]) -> "Stations":
        """One table after another."""
        if len(filled := [table for table in tables if len(table)]) < 2:
            return filled[0] if filled else tables[0] if tables else cls.of(lat=[])
        if terms := max(len(table.covariates) for table in filled):  # only stations come with their own
            filled = [
                table
                if len(table.covariates)
                else replace(table, covariates=np.full((terms, len(table)), np.nan))
                for table in filled
            ]
        return cls(*(np.concatenate([getattr(table, name) for table in filled], -1) for name in _COLUMNS))

    def __len__(self) -> int:
        return len(self.lat)

    def take(self, rows: Ints | Bools) -> "Stations":
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = (getattr(self, name) for name in _COLUMNS)
        return Stations(*(column[index] if column.ndim == 1 else column[:, index] for column in columns))

    def reject(self, rows: Ints | Bools, reason: str) -> "Stations":
        """Mark these rows as not used. A row that has a reason already keeps it."""
        codes = self.reason_code.copy()
        codes[rows] = np.where(codes[rows] == 0, list(REASONS).index(reason), codes[rows])
        return replace(self, reason_code=codes)

    @property
    def reason(self) -> Texts:
        return _REASON_NAMES[self.reason_code]

    def has_reason(self, *reasons: str) -> Bools:
        return np.array([name in reasons for name in REASONS])[self.reason_code]

    @property
    def used(self) -> Bools:
        """The rows that nothing has rejected so far."""
        return np.asarray(self.reason_code == 0)

    @property
    def measured(self) -> Bools:
        """The rows that a station measured of this variable, unlike those that the analysis adds."""
        return np.asarray(self.kind == Kind.STATION)

    @property
    def above_model(self) -> Floats:
        """The station's height over the model's ground in m, and 0 if either is unknown."""
        difference = self.elevation - self.model_altitude
        return np.where(np.isnan(difference), 0.0, difference)

    @cached_property
    def altitude(self) -> Floats:
        """The height for the vertical term. Where the model has none it is 0, which turns the term off."""
        return np.nan_to_num(self.model_altitude + self.above_model)

    @cached_property
    def land(self) -> Floats:
        """The land fraction for the land-sea term, likewise."""
        return np.where(np.isnan(self.model_land_fraction), 0.0, self.land_fraction)

    @cached_property
    def xyz(self) -> Floats:
        """(3, stations), in km from the Earth's centre."""
        placed = is_placed(self.lat, self.lon)
        return cartesian(np.where(placed, self.lat, 0), np.where(placed, self.lon, 0))

    def keys(self) -> Texts:
        return station_keys(self.station, self.lat, self.lon)

    def sources(self, rows: Bools) -> list[tuple[str, Ints]]:
        """The name of each source among these rows, and its rows."""
        index = np.flatnonzero(rows)
        codes, names = pd.factorize(self.source[index])
        return [(name, index[codes == code]) for code, name in enumerate(names)]


_COLUMNS = {one.name: one.metadata["default"] for one in fields(Stations)}


def station_keys(ids: Texts, lat: Floats, lon: Floats) -> Texts:
    """Each id in its one spelling. A station with no id is known by its position."""
    keys = np.fromiter(map(station_key, ids), object, len(ids))
    nameless = np.flatnonzero(keys == "")
    keys[nameless] = [f"({lat[i]:.3f}, {lon[i]:.3f})" for i in nameless]
    return keys


def filled(column: NDArray[Any], rows: Ints | Bools, values: Any) -> NDArray[Any]:
    """A copy of a column with new values in some rows."""
    column = column.copy()
    column[rows] = values
    return column
