"""What the analysis asks of earlier cycles. `Past` answers when there is no memory, and `Remembered` when there is."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools, Floats
from oi_surface.config.settings import Settings
from oi_surface.errors import ConfigError
from oi_surface.method.checks.check import Expectation
from oi_surface.method.memory.offsets import measure_offsets
from oi_surface.method.memory.records import Memory
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.covariance import Covariance


@dataclass(frozen=True, eq=False)
class Past:
    """Without a memory every station is a stranger, and nothing is learnt."""

    expected: Expectation

    def corrected(self, stations: Stations) -> Stations:
        """The stations less their offsets."""
        return stations

    def stuck(self, stations: Stations, covariance: Covariance) -> Bools:
        """The rows that have kept one value for long, while the weather around them changed."""
        return np.zeros(len(stations), bool)

    def learnt(
        self, stations: Stations, covariance: Covariance, left_out: Floats, left_out_error: Floats
    ) -> pd.DataFrame | None:
        """The memory for the next cycle, from the checked stations and the analysis without each of them."""
        return None


@dataclass(frozen=True, eq=False)
class Remembered(Past):
    records: Memory
    has_offset: Bools  # the row is of a source in `memory.correct`
    bias: Floats

    def corrected(self, stations: Stations) -> Stations:
        return replace(stations, bias=self.bias, departure=stations.departure - self.bias)

    def stuck(self, stations: Stations, covariance: Covariance) -> Bools:
        return self.records.stuck(stations, covariance.sigma_o)

    def learnt(
        self, stations: Stations, covariance: Covariance, left_out: Floats, left_out_error: Floats
    ) -> pd.DataFrame:
        offsets = measure_offsets(stations, self.has_offset, covariance)
        return self.records.updated(stations, left_out, left_out_error, offsets)


def recall(table: pd.DataFrame | None, stations: Stations, settings: Settings, time: datetime | None) -> Past:
    """What the memory `table` of an earlier cycle says of these stations, if the config has a memory."""
    if not settings.memory:
        return Past(Expectation.of_strangers(len(stations)))
    if time is None:
        raise ConfigError("`memory` needs the analysis time, and the background has none; give `time`")
    records = Memory.recall(table, stations, settings.variable, time)
    has_offset = np.isin(stations.source, settings.memory.correct) & ~stations.trusted
    bias = np.where(has_offset, 0 - settings.variable.shift(stations.value, -records.offsets()), 0.0)
    return Remembered(records.expectation(bias), records, has_offset, bias)
