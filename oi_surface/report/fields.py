"""The fields of an analysis and the settings that made them, from its file or from a `Result`."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import xarray as xr

from oi_surface.arrays import Floats
from oi_surface.config import Config, parse_config
from oi_surface.config.method_keys import CorrelationConfig, ErrorsConfig
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError
from oi_surface.grid import Grid
from oi_surface.io.grids.fields import extract_background
from oi_surface.io.grids.fields.field import Field
from oi_surface.method.statistics.covariance import Covariance


@dataclass(frozen=True)
class Fields:
    """An analysis, as flat arrays in SI units."""

    grid: Grid
    analysis: Floats
    increment: Floats
    error: Floats | None
    time: datetime | None
    attrs: Mapping[Hashable, Any]  # the file's global attributes

    @property
    def background(self) -> Floats:
        return self.analysis - self.increment

    def statistics(self, config: Config) -> Covariance:
        """The statistics that the file says were used. Format 1 does not say, and used the config's."""
        if "statistics" not in self.attrs:
            return Covariance.of(config.settings)
        used = json.loads(self.attrs["statistics"])
        sections = {
            "errors": ErrorsConfig.model_validate(used["errors"]),
            "correlation": CorrelationConfig.model_validate(used["correlation"]),
        }
        return Covariance.of(config.model_copy(update=sections).settings)


def read_fields(dataset: xr.Dataset) -> tuple[Fields, Config] | None:
    """The fields and the config that made them, or None if this is not an analysis of ours."""
    try:
        settings = json.loads(dataset.attrs["config"])
        made_with = parse_config(settings)
    except (KeyError, TypeError, ValueError, ConfigError):
        return None
    name = made_with.variable
    if name not in dataset or f"{name}_increment" not in dataset:
        return None
    as_background = {"variable": settings["variable"], "adaptive": True, "background": {"field": name}}
    found = extract_background(dataset, wanted_by(parse_config(as_background)))

    def read(key: str) -> Floats:
        return Field(dataset, key).read().ravel()

    error = read(f"{name}_error") if f"{name}_error" in dataset else None
    values = (read(name), read(f"{name}_increment"), error)
    fields = Fields(found.frame.grid, *values, found.time, dict(dataset.attrs))
    return fields, made_with.model_copy(update={"time": found.time})
