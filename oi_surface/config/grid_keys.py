"""The keys of the gridded inputs: the background, the target, the ensemble and the satellite snow cover."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import (
    Field,
    model_validator,
)

from oi_surface.config import values as v
from oi_surface.config.sections import FileSection, Section


class BackgroundConfig(FileSection):
    path: v.FilePath | None = None
    fallback: v.FilePaths = ()
    field: str | None = None
    units: str | None = None
    altitude: str | None = None
    land_fraction: str | None = None
    lake_fraction: str | None = None
    static_path: v.FilePaths = ()
    select: dict[str, int | float | str] = {}
    lag: v.Duration = timedelta(0)
    climatology: bool = False


class RegionConfig(Section):
    lat: v.Latitudes = (-90.0, 90.0)
    lon: v.Longitudes = (-180.0, 180.0)


class TargetConfig(FileSection):
    path: v.FilePath | None = None
    altitude: str | None = None
    land_fraction: str | None = None
    lake_fraction: str | None = None
    units: str | None = None  # of the altitude
    region: RegionConfig | None = None
    sites: v.FilePath | None = None


class EnsembleConfig(FileSection):
    path: v.FilePath | None = None
    weight: Annotated[v.Number, Field(ge=0, le=1)] = 0.5


class CoverConfig(FileSection):
    path: v.FilePath | None = None
    field: str | None = None
    snow: v.Numbers = ()
    bare: v.Numbers = ()
    depth: v.Positive = 0.03
    error: v.Positive = 0.08
    thin_km: v.Positive | None = 40.0
    max_altitude_m: v.Number | None = 1500.0
    max_age_hours: v.Positive | None = 48.0
    optional: bool = False

    @model_validator(mode="after")
    def _classes_differ(self) -> Self:
        if both := set(self.snow) & set(self.bare):
            raise ValueError(f"class {min(both):g} stands under both `snow` and `bare`")
        return self
