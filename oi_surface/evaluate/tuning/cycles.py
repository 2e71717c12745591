"""The cycles that `tune` is fitted to, from a table of departures."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from oi_surface.config.settings import Settings
from oi_surface.errors import InputError
from oi_surface.evaluate.departures import by_cycle
from oi_surface.evaluate.tuning.samples import at_most, robust_rms, some_times
from oi_surface.io.files.decoding import some
from oi_surface.method.feedback import stations_of
from oi_surface.method.operator import add_background
from oi_surface.method.stations import Stations
from oi_surface.method.statistics.adaptive import is_informative
from oi_surface.method.statistics.covariance import Covariance
from oi_surface.text import counted
from oi_surface.times import format_time

LEAST_STATIONS = 10  # at one time
LEAST_DEPARTURES = 100
LEAST_FOR_A_MEAN = 5  # times of one station
MOST_DEPARTURES = 40_000  # beyond this, some of the times stand for all
MOST_TIMES = 400
MOST_STATIONS = 1500  # of one time
WRONG_TIME = 4  # times the upper quartile of the times' RMS departures

Samples = dict[datetime, Stations]


def with_departures(stations: Stations, settings: Settings) -> Stations:
    """One cycle with its departures. Those of a trend are from its rough fit, so that all cycles can share a prior."""
    stations = add_background(stations, settings.lapse_rate, settings.variable)
    stated = Covariance.of(settings).among(stations)
    stations = stated.with_background(stations)
    return replace(stations, background=stated.first_guess(stations), departure=stated.detrended(stations))


def samples_of(table: pd.DataFrame, origin: str, settings: Settings, notes: list[str]) -> Samples:
    """The cycles that have enough stations, or a refusal that says what is lacking."""
    if table.attrs.get("without_background"):
        notes.append(
            "The config's background could not be read, so the tables say which fields it has. "
            "If it has no altitude, set `vertical_m` to null."
        )
    samples, idle, most = {}, 0, 0
    for time, rows in by_cycle(table.sort_values(["lat", "lon", "value"])):
        height = rows["elevation"].fillna(rows["model_altitude"]).mask(rows["borrowed"])
        sample = replace(
            stations_of(rows, settings.trend), elevation=height.to_numpy(), bias=rows["bias"].to_numpy()
        )
        sample = with_departures(sample, settings)
        sample = sample.take(is_informative(sample, settings.variable))
        places = len(np.unique(np.round([sample.lat, sample.lon], 3), axis=1).T)
        idle, most = idle + len(rows) - len(sample), max(most, places)
        if places >= LEAST_STATIONS:
            samples[time] = sample
    if idle:
        notes.append(f"Left out, since both value and background are 0: {counted(idle, 'row')}.")

    count = sum(map(len, samples.values()))
    apart = [abs(one.departure - np.median(one.departure)) for one in samples.values()]
    if idle and idle == len(table):
        lack = "every value and background is 0; give times with snow"
    elif not samples:
        lack = (
            f"correlations need at least {LEAST_STATIONS} stations in different places at one time, and the most "
            f"here is {most}; add stations"
        )
    elif count < LEAST_DEPARTURES:
        lack = f"{count} departures are usable, and it takes {LEAST_DEPARTURES}; add times or stations"
    elif np.quantile(np.concatenate(apart), 0.9) < 1e-6 * settings.variable.scale(table["value"].to_numpy()):
        lack = "the departures hardly differ between places; check that the two that are compared are not the same"
    else:
        return samples
    raise InputError(f"{origin}: too little data to tune: {lack}")


def representative(samples: Samples, notes: list[str]) -> list[Stations]:
    """Enough of the samples. A time that is wrong as a whole is left out, since its neighbours would all agree."""
    spread = pd.Series({time: robust_rms(sample.departure) for time, sample in samples.items()})
    if len(wrong := spread.index[spread > WRONG_TIME * spread[spread > 0].quantile(0.75)]):
        when = some([format_time(time) for time in wrong], 3)
        notes.append(f"Left out, for departures over {WRONG_TIME} times the usual size: {when}.")
    kept = [
        at_most(samples[time], MOST_STATIONS, seed)
        for seed, time in enumerate(spread.index.difference(wrong))
    ]
    if len(enough := some_times(kept, MOST_DEPARTURES, MOST_TIMES)) < len(kept):
        notes.append(f"{len(enough)} of the {len(kept)} times, evenly spread, were enough.")
    return enough


def from_own_means(table: pd.DataFrame, origin: str) -> pd.DataFrame:
    """d = y − ȳ, scaled up for the share of the variance that went into ȳ. Gross errors stay out of ȳ."""
    table = table[table.groupby("site")["value"].transform("size") >= LEAST_FOR_A_MEAN]
    if table.empty:
        raise InputError(
            f"{origin}: with no `background`, the departures are from each station's own mean, and no "
            f"station has the {LEAST_FOR_A_MEAN} times that this takes; give a longer series, or feedback files"
        )
    distance = (table["value"] - table.groupby("site")["value"].transform("median")).abs()
    usual = distance <= 8 * distance.groupby(table["site"]).transform("quantile", 0.75)
    values = table["value"].where(usual).groupby(table["site"])
    mean, count = values.transform("mean"), values.transform("count")
    return table.assign(model_value=mean, value=mean + (table["value"] - mean) * np.sqrt(count / (count - 1)))
