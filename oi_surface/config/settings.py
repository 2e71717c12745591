"""What the method is told: the config without its files, and with every question of defaults settled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from oi_surface.config.method_keys import (
    CorrelationConfig,
    ErrorsConfig,
    MemoryConfig,
    QCConfig,
    RelatedConfig,
    SelectionConfig,
    SnowConfig,
    SolverConfig,
)
from oi_surface.variables import Variable


@dataclass(frozen=True)
class Estimation:
    """Where `adaptive` starts from."""

    start: Mapping[str, Any]  # by the names in `Covariance`; what is not here comes from the departures
    open_keys: frozenset[str]  # the keys that are `auto`, such as `correlation.model`


@dataclass(frozen=True)
class Settings:
    """The settings of the method. Two configs that record the same values give equal settings."""

    variable: Variable
    has_background: bool  # without one, the first guess is a trend
    trend: tuple[str, ...]  # the names of the covariates
    errors: ErrorsConfig
    correlation: CorrelationConfig
    estimation: Estimation | None  # None with fixed statistics
    ensemble_weight: float
    related: tuple[RelatedConfig, ...]
    lapse_rate: float | str
    selection: SelectionConfig
    qc: QCConfig
    memory: MemoryConfig | None
    solver: SolverConfig
    snow: SnowConfig
    cover_error: float | None  # None lets it follow the stations' error, where that grows with depth
    always_drops_film: bool  # otherwise a film of snow is dropped only where the errors grow with depth
    before_stations: Mapping[str, str]  # what differs from the default of the keys that `verify` cannot apply
    optional_terms: tuple[str, ...]  # these keys are off, with a warning, if the model lacks their field
