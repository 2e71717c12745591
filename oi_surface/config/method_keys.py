"""The keys of the method: the selection, the errors, the checks, the memory, the solver and snow."""

from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
)

from oi_surface.config import values as v
from oi_surface.config.grid_keys import (
    CoverConfig,
)
from oi_surface.config.paths import PathTemplate
from oi_surface.config.sections import FileSection, Section
from oi_surface.solver.models import MODELS


class SelectionConfig(Section):
    window_minutes: Annotated[v.Number, Field(ge=0, le=1e7)]
    blacklist: v.StationList = ()
    trusted: v.StationList = ()
    thin_km: v.Positive | None = None
    superob_km: v.Positive | None = None


class CorrelatedErrors(Section):
    share: Annotated[v.Number, Field(ge=0, lt=1)]
    length_km: v.Positive


class ErrorsConfig(Section):
    background: v.NumberOrField
    observation: v.Positive
    scale: v.Positive = 1.0
    growth: Annotated[v.Number, Field(ge=0, le=2)] | None = None
    growth_offset: v.Positive = 0.05
    height: Annotated[v.Number, Field(ge=0)] | None = None
    correlated: dict[str, CorrelatedErrors] = {}


class RelatedConfig(Section):
    feedback: v.FilePath | None = None
    correlation: v.CorrelationCoefficient
    error_correlation: v.CorrelationCoefficient = 0.0


class MemoryConfig(FileSection):
    path: v.FilePath | None = None
    correct: Annotated[tuple[str, ...], BeforeValidator(v.listed)] = ()
    carry: bool = False

    @field_validator("path")
    @classmethod
    def _has_time(cls, path: PathTemplate | None) -> PathTemplate | None:
        if path and not path.needs_time:
            raise ValueError(
                "needs the time in its name, like memory_{time:%Y%m%d%H}.csv, so that a cycle can be run again"
            )
        return path


class Anisotropy(Section):
    """The correlation reaches √ratio times further along the direction, and √ratio times less far across it."""

    ratio: Annotated[v.Number, Field(ge=1, le=100)]
    direction: Annotated[v.Number, Field(ge=-360, le=360)]  # degrees clockwise from north


class CorrelationConfig(Section):
    model: Annotated[str, v.one_of(MODELS)]
    length_km: v.Positive
    vertical_m: v.Positive | None
    land_sea: v.LandSea = "mask"
    front: v.Positive | None = None
    anisotropy: Anisotropy | None = None


class QCConfig(Section):
    gross: v.Range
    background: v.Tolerances
    oi: v.Tolerances
    reprieve: bool = True
    max_height_difference_m: v.Positive | None = None
    min_observations: Annotated[int, Field(ge=0)] = 0


class SolverConfig(Section):
    method: Annotated[Literal["box", "point"], v.one_of(("box", "point"))] = "box"
    max_observations: Annotated[int, Field(ge=1)] = 50


class SnowConfig(Section):
    density: v.NumberOrField | None = None
    new_snow_density: v.Positive = 200.0
    glacier_depth_m: v.Positive | None = 5.0
    thinnest_m: Annotated[v.Number, Field(ge=0)] = 0.01
    cover: CoverConfig | None = None
