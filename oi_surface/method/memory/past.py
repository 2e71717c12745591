"""What the analysis asks of earlier cycles. `Past` answers when there is no memory, and `Remembered` when there is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats
from oi_surface.config.settings import Settings
from oi_surface.errors import ConfigError
from oi_surface.method.checks.common import Expectation
from oi_surface.method.checks.sequence import StationLists, admit_silent, without_sources
from oi_surface.method.memory.carry import Rates, fading, hours_since_stored, stored_departures, with_silent
from oi_surface.method.memory.memory_constants import CONSTANTS
from oi_surface.method.memory.offsets import measure_offsets, through_offsets
from oi_surface.method.memory.records import Records
from oi_surface.method.memory.table import Memory
from oi_surface.method.memory.whole_network import attendance, jumped_sources
from oi_surface.method.reasons import FAILED
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.adaptive import estimated
from oi_surface.method.statistics.constants import TUNED
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.method.weights import Weights

AddModel = Callable[[Stations], Stations]  # gives places the model's values


class Learnt(NamedTuple):
    memory: pd.DataFrame | None = None  # for the next cycle
    usual: pd.DataFrame | None = None  # the stations that usually report at this hour: see `attendance`


@dataclass(frozen=True, eq=False)
class Past:
    """Without a memory every station is a stranger, and nothing is carried or learnt."""

    stations: Stations  # less their offsets, and with the sources rejected that have jumped
    expected: Expectation

    @property
    def statistics(self) -> dict[str, Any] | None:
        """What `adaptive` last estimated, if this cycle's estimate is to stay near it."""
        return None

    def carrying(
        self, weights: Weights, rows: Stations, lists: StationLists, add_model: AddModel | None
    ) -> tuple[Weights, "Past"]:
        """The `weights` of these `rows`, with what is carried of the silent stations added."""
        return weights, self

    def learn(self, checked: Stations, covariance: Covariance, left_out: Floats, error: Floats) -> Learnt:
        """What this cycle adds, from the checked stations and the analysis without each of them."""
        return Learnt()

    def owed(self, checked: Stations, covariance: Covariance) -> Floats:
        """What each station's left-out analysis still owes to that station's earlier observations."""
        return np.zeros(len(checked))


@dataclass(frozen=True, eq=False)
class Remembered(Past):
    records: Records
    settings: Settings
    unconfirmed: Bools  # the rows that their records must not excuse
    carried: Floats  # for every record, the departure that stands in for a missing observation, or NaN
    notes: dict[str, Any]  # what this cycle has found out about the network

    @property
    def statistics(self) -> dict[str, Any] | None:
        memory = self.records.memory
        is_recent = hours_since_stored(memory) < 24 * CONSTANTS.carried_days
        # The errors of snow and rain change with each fall, so they are estimated afresh if that is possible.
        is_new = self.settings.variable.is_amount and self.stations.used.sum() >= TUNED.least_stations
        return memory.network.get("statistics") if self.records.carry and is_recent and not is_new else None

    def carrying(
        self, weights: Weights, rows: Stations, lists: StationLists, add_model: AddModel | None
    ) -> tuple[Weights, Past]:
        memory, settings, count = self.records.memory, self.settings, len(self.stations)
        if not (self.records.carry and (known := fading(memory) > 0).any()):
            return weights, self
        checked, carried = rows.take(np.arange(count)), self.carried.copy()
        rates = Rates.fitted(memory, checked, weights.covariance)
        known[:count] &= checked.has_reason(*FAILED) & ~checked.has_reason("stuck")
        # The error that a source shares would be taken for weather.
        record = np.flatnonzero(known & ~np.isin(memory.places.source, list(settings.errors.correlated)))
        if len(record) and add_model:
            unknown = np.full((len(rows.covariates), len(record)), np.nan)
            silent = replace(memory.places.take(record), value=np.zeros(len(record)), covariates=unknown)
            silent = weights.covariance.with_background(admit_silent(add_model(silent), settings, lists))
            if (usable := silent.used & np.isfinite(silent.covariates).all(axis=0)).any():
                silent, record = silent.take(usable), record[usable]
                weights, carried[record] = with_silent(weights, rows, silent, record, memory, rates, settings)
        notes = {"equations": rates.equations.tolist(), "step_hours": rates.step_hours}
        return weights, replace(self, carried=carried, notes=notes if rates.step_hours else {})

    def learn(self, checked: Stations, covariance: Covariance, left_out: Floats, error: Floats) -> Learnt:
        records, memory = self.records, self.records.memory
        offsets = measure_offsets(checked, records.has_offset, covariance)
        columns = records.updated(checked, self.unconfirmed, left_out, error, offsets)
        usual, hours, cycles = attendance(memory, checked)
        departures, stored = stored_departures(memory, checked, self.carried)
        notes = cycles
        if stored:  # a cycle with nothing new changes no estimate
            statistics = estimated(covariance) if self.records.carry and self.settings.estimation else None
            notes = cycles | stored | self.notes | {"statistics": statistics}
        return Learnt(
            memory.table(checked, columns | hours | departures, notes, records.variable.name), usual
        )

    def owed(self, checked: Stations, covariance: Covariance) -> Floats:
        records = self.records
        return through_offsets(checked, records.has_offset, records.memory.record["own_offset"], covariance)


def recall(table: pd.DataFrame | None, stations: Stations, settings: Settings, time: datetime | None) -> Past:
    """What the memory `table` of an earlier cycle says of these admitted stations, if the config has a memory."""
    if not settings.memory:
        return Past(stations, Expectation.of_strangers(len(stations)))
    if time is None:
        raise ConfigError("`memory` needs the analysis time, and the background has none; give `time`")
    has_offset = np.isin(stations.source, settings.memory.correct) & ~stations.trusted
    carry = settings.memory.carry

    def remembered(stations: Stations) -> Remembered:
        memory, nobody = Memory.recall(table, stations, time), np.zeros(len(stations), bool)
        records = Records(memory, stations, settings.variable, has_offset, carry)
        corrected = replace(stations, bias=records.bias, departure=stations.departure - records.bias)
        nothing = np.full(len(memory.places), np.nan)
        return Remembered(corrected, records.expectation(nobody), records, settings, nobody, nothing, {})

    past = remembered(stations)
    if not settings.has_background:  # then nothing tells which of two sources has moved
        return past
    jumped = jumped_sources(past.stations, past.records.memory.record["mean_departure"], settings.variable)
    return remembered(without_sources(stations, jumped, settings, time)) if jumped else past
