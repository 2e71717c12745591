"""The whole config. A default stands beside its key, or in the variable's record if it differs between variables."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from oi_surface.config import values as v
from oi_surface.config.grid_keys import (
    BackgroundConfig,
    CoverConfig,
    EnsembleConfig,
    TargetConfig,
)
from oi_surface.config.output_keys import OutputConfig
from oi_surface.config.paths import PathTemplate
from oi_surface.config.sections import FileSection, KeyFault, Section, UnknownKeyError
from oi_surface.config.source_keys import SourceConfig
from oi_surface.solver.models import MODELS
from oi_surface.variables import VARIABLES, Variable, own_variable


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

    @field_validator("path")
    @classmethod
    def _has_time(cls, path: PathTemplate | None) -> PathTemplate | None:
        if path and not path.needs_time:
            raise ValueError(
                "needs the time in its name, like memory_{time:%Y%m%d%H}.csv, so that a cycle can be run again"
            )
        return path


class CorrelationConfig(Section):
    model: Annotated[str, v.one_of(MODELS)]
    length_km: v.Positive
    vertical_m: v.Positive | None
    land_sea: v.LandSea = "mask"
    front: v.Positive | None = None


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


class OwnVariable(Section):
    """A variable that the user defines."""

    name: v.VariableName
    units: v.UnitName
    bounds: v.Bounds = (None, None)


def _variable_record(value: Any) -> Variable:
    if not isinstance(value, Mapping):
        return VARIABLES[v.known_word(value, VARIABLES)]
    try:
        own = OwnVariable.model_validate(value)
    except ValidationError as error:
        fault = error.errors()[0]
        key = f"`{fault['loc'][0]}` " if fault["loc"] else ""
        raise ValueError(f"{key}{fault.get('ctx', {}).get('error', 'is required')}") from None
    if own.name.lower() in VARIABLES:
        raise ValueError(
            f"{own.name} is built in; write `variable: {own.name.lower()}`, or choose another name"
        )
    return own_variable(own.name, own.units, *own.bounds)


class Config(Section):
    """The settings of one variable's analysis. Paths may be left out when the inputs are in memory."""

    variable: Annotated[str, PlainValidator(lambda value: _variable_record(value).name)]
    time: v.Time | None = None
    background: BackgroundConfig = Field(default_factory=BackgroundConfig)
    observations: Annotated[tuple[SourceConfig, ...], BeforeValidator(v.listed)] = ()
    selection: SelectionConfig
    adaptive: bool = False
    errors: ErrorsConfig
    correlation: CorrelationConfig
    ensemble: EnsembleConfig | None = None
    related: Annotated[tuple[RelatedConfig, ...], BeforeValidator(v.listed)] = ()
    memory: MemoryConfig | None = None
    target: TargetConfig = Field(default_factory=TargetConfig)
    lapse_rate: v.LapseRate
    qc: QCConfig
    solver: SolverConfig = Field(default_factory=SolverConfig)
    snow: SnowConfig = Field(default_factory=SnowConfig)
    output: OutputConfig = Field(default_factory=OutputConfig)

    _given: Mapping[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def record(self) -> Variable:
        """What is known of the analysed variable."""
        return VARIABLES.get(self.variable) or _variable_record(self._given["variable"])

    @property
    def written(self) -> Mapping[str, Any]:
        """The keys and values as the user gave them, with no defaults."""
        return self._given

    def gives(self, key: str) -> bool:
        """Whether the user wrote this key, such as `correlation.vertical_m`, or left the default."""
        given: Any = self._given
        for name in key.split("."):
            if not isinstance(given, Mapping) or name not in given:
                return False
            given = given[name]
        return True

    @property
    def states_errors(self) -> bool:
        return self.gives("errors.background") or self.gives("errors.observation")

    def resolved(self) -> dict[str, Any]:
        """Every setting, defaults included, as plain values that `parse_config` takes back."""
        settings = self.model_dump(mode="json", exclude=None if self.record.snowpack else {"snow"})
        if self.variable not in VARIABLES:
            settings["variable"] = OwnVariable.model_validate(self._given["variable"]).model_dump(mode="json")
        return settings

    @model_validator(mode="wrap")
    @classmethod
    def _with_defaults(cls, data: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, Mapping):
            return validate(data)
        try:
            record = _variable_record(data.get("variable"))
        except ValueError:  # it borrows another's defaults, so that it is the only fault reported
            record = VARIABLES["t2m"]
        merged = dict(data)
        for key, default in record.defaults.items():
            if key not in data:
                merged[key] = default
            elif data[key] is None:
                merged[key] = default if isinstance(default, dict) else 0.0
            elif isinstance(default, dict) and isinstance(data[key], Mapping):
                merged[key] = {**default, **data[key]}
        if record.snowpack and "adaptive" not in data:
            errors = data.get("errors")
            merged["adaptive"] = not (
                isinstance(errors, Mapping) and {"background", "observation"} & set(errors)
            )
        config = validate(merged)
        config._given = data
        config._check_across_sections()
        return config

    def _check_across_sections(self) -> None:
        record = self.record
        if self._given.get("snow") and not record.snowpack:
            raise UnknownKeyError("snow", f"it applies to snow depth, and this config analyses {record.name}")
        if not (record.has_default_errors or self.adaptive):
            for key in ("errors.background", "errors.observation", "correlation.length_km"):
                if not self.gives(key):
                    raise KeyFault(key, f"has no default for {record.name}; give it, or set `adaptive: true`")
        if self.errors.growth is not None and record.bounds[0] != 0:
            raise KeyFault(
                "errors.growth", f"applies to an amount that starts at 0, which {record.name} is not"
            )
        if self.lapse_rate == "local" and not record.lapse_rate_limits:
            raise KeyFault("lapse_rate", f"cannot be `local` for {record.name}; give a number")
        share = max((terms.share for terms in self.errors.correlated.values()), default=0)
        if any(entry.error_correlation**2 + share >= 1 for entry in self.related):
            raise KeyFault(
                "related",
                "the errors' correlations are not positive definite; the square of `error_correlation` and the "
                "`share` of `errors.correlated` must add up to less than 1",
            )
