"""The features that the laws are tested over, and small seeded cases that hold every pair of them.

A new feature is one row in `FEATURES`. With OI_SURFACE_EVERY_PAIR=1 each pair gets a case of its own, which takes
some minutes and shows at once which two features disagree.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr

import oi_surface
from tests.cases import TIME, correlation, on_sphere

STATIONS, DAYS, MOST_FEATURES = 48, 3, 6
LAT, LON = np.linspace(59, 61, 13), np.linspace(22, 26, 15)


class Quantity(NamedTuple):
    variable: str | dict
    units: str
    level: float  # of the background
    size: float  # of its error
    is_amount: bool = False


QUANTITIES = {
    "t2m": Quantity("t2m", "K", 275, 1.5),
    "humidity": Quantity("rh2m", "1", 0.6, 0.05),
    "snow": Quantity("snow_depth", "m", 0.4, 0.06, True),
    "rain": Quantity({"name": "rain", "bounds": [0, None]}, "mm", 8, 1.2, True),
    "own": Quantity({"name": "anomaly"}, "hPa", -3, 2.0),
}
AMOUNTS, OWN = ("snow", "rain"), ("rain", "own")


class Feature(NamedTuple):
    keys: Callable  # from the case to its part of the config
    only_with: tuple = ()  # quantities, if it is not for all
    never_with: tuple = ()


def _keys(**keys):
    return lambda case: keys


_OF_A_MODEL = ("ensemble", "local lapse rate", "height error", "error field", "snow cover")
FEATURES = {
    **{name: Feature(_keys(), never_with=(*QUANTITIES,)) for name in QUANTITIES if name != "t2m"},
    "adaptive": Feature(_keys(adaptive=True)),
    "memory": Feature(_keys(memory={})),
    "offsets": Feature(lambda case: {"memory": {"correct": [case.sources[1]]}}),
    "carry": Feature(_keys(memory={"carry": True})),
    "related": Feature(_keys(related=[{"correlation": -0.6, "error_correlation": -0.3}])),
    "correlated": Feature(
        lambda case: {"errors": {"correlated": {case.sources[1]: {"share": 0.6, "length_km": 50}}}}
    ),
    "thinning": Feature(_keys(selection={"thin_km": 12})),
    "merging": Feature(_keys(selection={"superob_km": 25})),
    "lists": Feature(_keys(selection={"blacklist": ["S7"], "trusted": ["S0"]})),
    "ensemble": Feature(_keys(ensemble={"weight": 0.4})),
    "target": Feature(_keys()),
    "region": Feature(_keys(target={"region": {"lat": [59.4, 60.6], "lon": [23, 25]}})),
    "lapse rate": Feature(lambda case: {"lapse_rate": case.size / 500}),
    "local lapse rate": Feature(_keys(lapse_rate="local"), ("t2m", "humidity", "snow"), ("lapse rate",)),
    "height error": Feature(lambda case: {"errors": {"height": 3 * case.size}}),
    "error field": Feature(_keys(errors={"background": "sigma"})),
    "growth": Feature(lambda case: case.growing_errors, AMOUNTS),
    "front": Feature(lambda case: {"correlation": {"front": case.front}}),
    "direction": Feature(_keys(correlation={"anisotropy": {"ratio": 2, "direction": 60}})),
    "trend": Feature(_keys(trend=["shade"])),
    "no background": Feature(_keys(), never_with=_OF_A_MODEL),
    "point solver": Feature(_keys(solver={"method": "point", "max_observations": 20})),
    "snow cover": Feature(_keys(snow={"cover": {"thin_km": 30}}), ("snow",)),
}


@dataclass(frozen=True)
class Case:
    """Some features, and the ways in which a law changes their inputs."""

    features: frozenset
    seed: int
    sources: tuple = ("official", "citizens")
    factor: float = 1.0  # on every number in the unit of a variable of the user's own
    changed: Callable = lambda table, day: table  # from the observations of a day to those that are given
    further: dict = field(default_factory=dict)  # config keys

    def __str__(self):
        return "+".join(sorted(self.features)).replace(" ", "_")

    def has(self, *features):
        return bool(self.features & set(features))

    def without(self, feature):
        return replace(self, features=self.features - {feature})

    @property
    def quantity(self):
        return QUANTITIES[next((name for name in QUANTITIES if self.has(name)), "t2m")]

    @property
    def size(self):
        return self.quantity.size * self.factor

    @property
    def level(self):
        return self.quantity.level * self.factor

    @property
    def name(self):
        variable = self.quantity.variable
        return variable if isinstance(variable, str) else variable["name"]

    @property
    def units(self):
        return self.quantity.units if self.factor == 1 else "other"

    @property
    def growing_errors(self):
        root = self.level**0.5
        stated = {"observation": self.size / root / 2, "growth": 0.5, "growth_offset": self.size}
        return {
            "errors": stated
            | ({"scale": 1 / root} if self.has("error field") else {"background": self.size / root})
        }

    @property
    def front(self):
        """Where errors may grow, the front term compares square roots."""
        grows = self.has("growth") or (self.quantity.is_amount and self.has("adaptive"))
        return self.size**0.5 if grows else 2 * self.size

    @property
    def config(self):
        variable = self.quantity.variable
        config = {
            "variable": variable if isinstance(variable, str) else variable | {"units": self.units},
            "adaptive": False,
            "errors": {"background": self.size, "observation": self.size / 2},
            "correlation": {"model": "soar", "length_km": 30},
            "output": {"error": True, "leave_one_out": True},
        }
        for name in (name for name in FEATURES if self.has(name)):
            config = merged(config, FEATURES[name].keys(self))
        return merged(config, self.further)

    def grid(self, time, lat=LAT, lon=LON, empty=False):
        north, east = lat[:, None], lon[None]
        hills = np.sin(4 * north) * np.cos(3 * east)
        field = self.level + self.size * (np.sin(2 * east) + north - 60 - hills)
        fields = {
            self.name: (0 * field if empty else field, self.units),
            "sigma": (self.size * (0.7 + 0.15 * (east - 22)) + 0 * field, self.units),
            "altitude": (400 + 250 * hills, "m"),
            "land_fraction": (1 + 0 * field, "1"),
            "shade": (np.cos(7 * north + 5 * east), "1"),
        }
        variables = {
            name: (("lat", "lon"), values, {"units": units}) for name, (values, units) in fields.items()
        }
        return xr.Dataset(variables, {"lat": lat, "lon": lon, "time": time})

    def observations(self, day):
        """A smooth error, lasting local misfits, a biased second source, one gross error, one silent station."""
        places, noise = np.random.default_rng(self.seed), np.random.default_rng([self.seed, day])
        lat, lon = places.uniform(59.05, 60.95, STATIONS), places.uniform(22.05, 25.95, STATIONS)
        model = self.grid(TIME).interp(lat=xr.DataArray(lat), lon=xr.DataArray(lon))
        xyz, second = on_sphere(lat, lon), np.arange(STATIONS) % 3 == 2
        smooth = np.linalg.cholesky(correlation(xyz, xyz, "soar", 30) + 1e-9 * np.eye(STATIONS))
        error = smooth @ noise.standard_normal(STATIONS) + 0.3 * noise.standard_normal(STATIONS)
        error += 0.4 * places.standard_normal(STATIONS) - 0.7 * second + 7 * (np.arange(STATIONS) == day + 3)
        table = pd.DataFrame(
            {
                "station": [f"S{number}" for number in range(STATIONS)],
                "time": TIME + pd.Timedelta(days=day),
                "lat": lat,
                "lon": lon,
                "elevation": model["altitude"].values + places.normal(0, 60, STATIONS),
                "value": model[self.name].values + self.size * error,
                "other": 270
                - error
                + noise.standard_normal(STATIONS),  # a dew point, as the related variable
                "source": np.where(second, *self.sources[::-1]),
                "shade": model["shade"].values,
            }
        )
        return self.changed(table.drop(index=33 + 3 * day), day)

    def analyse(self, table, memory=None, time=None, config=None, empty=False):
        time, inputs = time or table["time"].iloc[0], {}
        grid = self.grid(time, empty=empty)
        if self.has("related"):
            model = grid[["altitude", "land_fraction"]].assign(
                td2m=(grid["altitude"] * 0 + 270).assign_attrs(units="K")
            )
            other = {"variable": "td2m", "lapse_rate": 0, "qc": {"background": None, "oi": None}}
            inputs["related"] = oi_surface.analyse(model, table.assign(value=table["other"]), other)
        if self.has("ensemble"):
            waves = [self.size * np.sin(k * grid["lat"] + (5 - k) * grid["lon"]) for k in (1, 2, 4)]
            field = grid[self.name]
            inputs["ensemble"] = [
                grid.assign({self.name: field.copy(data=field + wave * (not empty))}) for wave in waves
            ]
        if self.has("snow cover"):
            inputs["snow_cover"] = pd.DataFrame({"lat": [59.5, 60.5], "lon": [23.0, 25.0], "snow_cover": 0})
        if self.has("target"):
            terrain = self.grid(time, np.linspace(59.2, 60.8, 17), np.linspace(22.5, 25.5, 19))
            inputs["target"] = terrain[["altitude", "land_fraction", "shade"]].drop_vars("time")
        background = None if self.has("no background") else grid
        return oi_surface.analyse(
            background, table, config or self.config, time=time, memory=memory, **inputs
        )

    def run(self):
        """The result of each cycle. There are several only with a memory."""
        results = []
        for day in range(DAYS if "memory" in self.config else 1):
            results.append(self.analyse(self.observations(day), results[-1].memory if results else None))
        return results


def merged(config, keys):
    return config | {
        key: merged(config[key], value) if isinstance(value, dict) and key in config else value
        for key, value in keys.items()
    }


def _go_together(names):
    quantity = next((name for name in names if name in QUANTITIES), "t2m")
    return all(
        not set(FEATURES[name].never_with) & (set(names) - {name})
        and quantity in (FEATURES[name].only_with or [quantity])
        for name in names
    )


def _completed(names):
    """These features with the first quantity that suits them all, or None if there is none."""
    return next(
        (
            both
            for one in ([], *([name] for name in QUANTITIES if name != "t2m"))
            if _go_together(both := [*names, *one])
        ),
        None,
    )


def _covering():
    """Sets of a few features, of which some set has each possible pair. Each grows by the most new pairs."""
    left = [set(pair) for pair in combinations(FEATURES, 2) if _completed(pair)]
    while left:
        names = _completed(sorted(left[0]))
        for _ in range(0 if os.environ.get("OI_SURFACE_EVERY_PAIR") else MOST_FEATURES - len(names)):
            options = [
                [*names, name] for name in FEATURES if name not in names and _go_together([*names, name])
            ]
            names = max(options, key=lambda option: sum(pair <= set(option) for pair in left))
        left = [pair for pair in left if not pair <= set(names)]
        yield frozenset(names)


CASES = [Case(names, crc32("".join(sorted(names)).encode())) for names in _covering()]
