"""Differences between forecasts that are valid at the same time, sampled like departures at stations."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats, Ints
from oi_surface.config import Config, parse_config
from oi_surface.config.settings import Settings
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError, InputError
from oi_surface.evaluate.departures import read_departures
from oi_surface.evaluate.model_at_stations import times_in
from oi_surface.evaluate.tuning.samples import evenly
from oi_surface.io.grids.fields import Background, Wanted, extract_background
from oi_surface.io.grids.fields.alignment import aligned
from oi_surface.io.grids.gridded import FILE_LOCK, open_fields
from oi_surface.method.first_guess import FirstGuess, first_guess
from oi_surface.solver.sphere import chord_km, geographic
from oi_surface.times import format_time

logger = logging.getLogger(__name__)

MOST_PAIRS = 60
# The points of one pair: some from all over for the long distances, and some in patches for the short ones.
SCATTERED_POINTS = 400
PATCHES, PATCH_POINTS, PATCH_GRID_POINTS = 4, 100, 4000


def forecast_differences(paths: Sequence[Path], config: Config) -> tuple[pd.DataFrame, Background]:
    """A table with one forecast as `value` and the other as `background`, a `cycle` a pair; and a forecast."""
    pairs = _pairs({path: times_in(path, config) for path in paths})
    # A forecast is found as the background would be, with none of the terms that need other fields.
    keys = config.background.model_copy(update={"lag": timedelta(0), "climatology": False})
    off = {"lapse_rate": 0, "correlation": {"vertical_m": None, "land_sea": "none"}, "adaptive": True}
    bare = parse_config(off | {"variable": config.written["variable"]})
    bare = bare.model_copy(
        update={"background": keys, "snow": config.snow.model_copy(update={"cover": None})}
    )
    random = np.random.default_rng(0)
    logger.info("reading %d pairs of forecasts", min(len(pairs), MOST_PAIRS))
    tables = []
    for number in evenly(len(pairs), MOST_PAIRS):
        time, first, second = pairs[number]
        wanted = replace(wanted_by(bare), time=time)
        (forecast, one), (other_forecast, other) = (
            _read(path, wanted, bare.settings) for path in (first, second)
        )
        masked = np.where(other.analysed, other.background, np.nan).reshape(other_forecast.frame.shape)
        if (values := aligned(masked, other_forecast.frame, forecast.frame)) is None:
            raise InputError(f"{second}: it is on another grid than {first}; give forecasts on one grid")
        points = _some_points(
            one.grid.xyz, np.flatnonzero(one.analysed & np.isfinite(values.ravel())), random
        )
        lat, lon = geographic(one.grid.xyz[:, points])
        columns = {
            "time": datetime(2000, 1, 1) + timedelta(days=int(number)),  # only to tell the pairs apart
            "lat": lat,
            "lon": lon,
            "elevation": np.nan if one.altitude is None else one.altitude[points],
            "land_fraction": np.nan if one.land is None else one.land[points],
            "value": values.ravel()[points].astype(float),
            "background": one.background[points].astype(float),
        }
        tables.append(pd.DataFrame(columns))
    return read_departures(tables, None, needs_background=True), forecast


def _pairs(times: Mapping[Path, Sequence[datetime]]) -> list[tuple[datetime | None, Path, Path]]:
    """At each valid time, each file with the next that has that time. Files with no time go two by two."""
    if len(paths := list(times)) < 2:
        raise ConfigError("--forecasts needs at least two files: forecasts of two lengths, valid at one time")
    if not any(times.values()) and len(paths) % 2 == 0:
        return [(None, first, second) for first, second in zip(paths[::2], paths[1::2], strict=True)]
    files = defaultdict(list)
    for path, own in times.items():
        for time in own:
            files[time].append(path)
    pairs = [(time, *pair) for time in sorted(files) for pair in pairwise(files[time])]
    paired = {path for _, *pair in pairs for path in pair}
    if alone := [path for path in times if path not in paired]:
        when = ", ".join(map(format_time, times[alone[0]][:3])) or "no stated time"
        fault = f"{alone[0]}: it is valid at {when}, and no other forecast is"
        if not pairs:
            raise InputError(f"{fault}; give pairs of different forecasts that are valid at the same time")
        logger.warning("%s; it is passed over (%d in all)", fault, len(alone))
    return list(pairs)


def _read(path: Path, wanted: Wanted, settings: Settings) -> tuple[Background, FirstGuess]:
    static = [template.at(wanted.time) for template in wanted.background.static_path]
    with FILE_LOCK, ExitStack() as files:
        dataset, *others = (
            files.enter_context(open_fields(file)) for file in [path, *filter(Path.exists, static)]
        )
        forecast = extract_background(dataset, wanted, others)
    return forecast, first_guess(forecast, None, settings)


def _some_points(xyz: Floats, among: Ints, random: np.random.Generator) -> Ints:
    if len(among) <= SCATTERED_POINTS + PATCHES * PATCH_POINTS:
        return among
    chosen = [random.choice(among, SCATTERED_POINTS, replace=False)]
    size = min(PATCH_GRID_POINTS, len(among) - 1)
    for centre in chosen[0][:PATCHES]:
        nearest = np.argpartition(chord_km(xyz[:, among], xyz[:, [centre]]), size)[:size]
        chosen.append(random.choice(among[nearest], PATCH_POINTS, replace=False))
    return np.unique(np.concatenate(chosen))
