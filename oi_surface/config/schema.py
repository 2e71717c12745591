"""The whole config. A default stands beside its key, or in the variable's record if it differs between variables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from oi_surface.config import defaults
from oi_surface.config import values as v
from oi_surface.config.effects import before_stations
from oi_surface.config.grid_keys import (
    BackgroundConfig,
    EnsembleConfig,
    TargetConfig,
)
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
from oi_surface.config.output_keys import OutputConfig
from oi_surface.config.sections import KeyFault, Section, UnknownKeyError
from oi_surface.config.settings import Settings
from oi_surface.config.source_keys import SourceConfig
from oi_surface.variables import VARIABLES, Variable, own_variable


class OwnVariable(Section):
    """A variable that the user defines."""

    name: v.VariableName
    units: v.UnitName
    bounds: v.Bounds = (None, None)


def _variable_record(value: Any) -> Variable:
    if not isinstance(value, Mapping):
        try:
            return VARIABLES[v.known_word(value, VARIABLES)]
        except ValueError as error:
            example = "{name: precipitation, units: mm, bounds: [0, null]}"
            raise ValueError(f"{error}. You can also define a variable, like {example}") from None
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


def _names_file(data: Mapping[str, Any], section: str, *keys: str) -> bool:
    """Whether a section has a path, which may stand alone."""
    given = data.get(section)
    return any(map(given.get, ("path", *keys))) if isinstance(given, Mapping) else bool(given)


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
    trend: v.Names = ()
    lapse_rate: v.LapseRate
    optional_terms: Annotated[
        tuple[Annotated[str, v.one_of(defaults.GROUND_KEYS)], ...], BeforeValidator(v.listed)
    ]
    qc: QCConfig
    solver: SolverConfig = Field(default_factory=SolverConfig)
    snow: SnowConfig = Field(default_factory=SnowConfig)
    output: OutputConfig = Field(default_factory=OutputConfig)

    _given: Mapping[str, Any] = PrivateAttr(default_factory=dict)
    _open_keys: frozenset[str] = frozenset()
    _folder: Path = Path()
    _has_background: bool = True

    @property
    def has_background(self) -> bool:
        """Without a background, the analysis is made from the stations and the terrain alone."""
        return self._has_background

    def assuming_background(self, has_background: bool) -> Self:
        """This config for inputs that are known to have a background, or to have none."""
        if has_background == self.has_background:
            return self
        context = {"folder": self._folder, "has_background": has_background}
        return self.model_validate(self._given, context=context).model_copy(update={"time": self.time})

    @property
    def record(self) -> Variable:
        """What is known of the analysed variable."""
        return VARIABLES.get(self.variable) or _variable_record(self._given["variable"])

    @property
    def written(self) -> Mapping[str, Any]:
        """The keys and values as the user gave them, with no defaults."""
        return self._given

    @property
    def settings(self) -> Settings:
        """What the method needs of this config."""
        open_keys, cover = self._open_keys, self.snow.cover
        return Settings(
            variable=self.record,
            has_background=self.has_background,
            trend=self.trend,
            errors=self.errors,
            correlation=self.correlation,
            estimation=defaults.estimation(self, open_keys) if self.adaptive else None,
            ensemble_weight=self.ensemble.weight if self.ensemble else 0.0,
            related=self.related,
            lapse_rate=self.lapse_rate,
            selection=self.selection,
            qc=self.qc,
            memory=self.memory,
            solver=self.solver,
            snow=self.snow,
            cover_error=cover.error if cover and "snow.cover.error" not in open_keys else None,
            always_drops_film="snow.thinnest_m" not in open_keys,
            before_stations=before_stations(self),
            optional_terms=self.optional_terms,
        )

    def resolved(self, auto: bool = True) -> dict[str, Any]:
        """Every setting, defaults included, as plain values that `parse_config` takes back.

        A key that is left to the cycle is `auto`. Formats 1 and 2 recorded its fixed default, as `auto=False` does.
        """
        settings = self.model_dump(mode="json", exclude=None if self.record.snowpack else {"snow"})
        if self.variable not in VARIABLES:
            settings["variable"] = OwnVariable.model_validate(self._given["variable"]).model_dump(mode="json")
        return defaults.with_auto(settings, self._open_keys) if auto else settings

    @model_validator(mode="wrap")
    @classmethod
    def _with_defaults(
        cls, data: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if not isinstance(data, Mapping):
            return validate(data)
        try:
            record = _variable_record(data.get("variable"))
        except ValueError:  # it borrows another's defaults, so that it is the only fault reported
            record = VARIABLES["t2m"]
        context = info.context or {}
        if (has_background := context.get("has_background")) is None:
            has_background = _names_file(data, "background") or not _names_file(data, "target", "sites")
        merged, open_keys = defaults.with_defaults(data, record, has_background)
        config = validate(merged)
        config._given, config._open_keys = data, open_keys
        config._folder, config._has_background = context.get("folder", Path()), has_background
        config._check_across_sections()
        return config

    def _check_across_sections(self) -> None:
        record = self.record
        if self._given.get("snow") and not record.snowpack:
            raise UnknownKeyError("snow", f"it applies to snow depth, and this config analyses {record.name}")
        lacking = [key for key in defaults.ESTIMATED_KEYS if key in defaults.NEEDED_KEYS & self._open_keys]
        if lacking and not (record.has_default_errors or self.adaptive):
            raise KeyFault(lacking[0], f"has no default for {record.name}; give it, or set `adaptive: true`")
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
