"""The keys of the soil analysis."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from oi_surface.config import values as v
from oi_surface.config.sections import FileSection, KeyFault, Section

METHODS = ("nudging", "ekf", "ensemble")
PROTECTED = ("water", "snow", "frozen")

Layered = tuple[float | str, ...]  # numbers or names of fields: one for all layers, or one for each


def _layered(number: Any) -> Any:
    def check(value: Any) -> Layered:
        if not (items := v.listed(value)):
            raise ValueError("should be a number, a field's name, or a list with one for each layer")
        return tuple(item if isinstance(item, str) and item[:1].isalpha() else one(item) for item in items)

    def one(item: Any) -> float:
        try:
            return TypeAdapter(number).validate_python(item)
        except ValueError:
            kind = "a number greater than 0" if number is v.Positive else "a number"
            raise ValueError(
                f"should be {kind} (with a decimal point) or a field's name, not {item!r}"
            ) from None

    return PlainValidator(check)


Numbers = Annotated[Layered, _layered(v.Number), PlainSerializer(list)]
Sizes = Annotated[Layered, _layered(v.Positive), PlainSerializer(list)]


class StateConfig(FileSection):
    path: v.FilePath
    static_path: v.FilePaths = ()
    land_fraction: str | None = None
    select: dict[str, int | float | str] = {}


class ObservedConfig(Section):
    analysis: v.FilePath
    error: v.Positive | None = None
    field: str | None = None
    limit: v.Positive | None = None


class SoilFieldConfig(Section):
    error: Sizes | None = None
    bounds: tuple[Numbers | None, Numbers | None] = (None, None)
    perturbed: v.FilePaths = ()
    gain: dict[str, Numbers] = {}
    max_increment: Sizes | None = None


class SoilOutputConfig(Section):
    state: v.FilePath | None = None
    increments: v.FilePath | None = None
    summary: v.FilePath | None = None


class SoilConfig(Section):
    time: v.Time | None = None
    state: StateConfig
    method: Annotated[str, v.one_of(METHODS)]
    observed: Annotated[tuple[ObservedConfig, ...], BeforeValidator(v.listed), Field(min_length=1)]
    fields: Annotated[dict[str, SoilFieldConfig], Field(min_length=1)]
    ensemble: v.FilePaths = ()
    protect: Annotated[tuple[Annotated[str, v.one_of(PROTECTED)], ...], BeforeValidator(v.listed)] = PROTECTED
    skip: Annotated[tuple[str, ...], BeforeValidator(v.listed)] = ()
    output: SoilOutputConfig = SoilOutputConfig()

    @model_validator(mode="after")
    def _method_has_its_keys(self) -> Self:
        needed: dict[str, object] = {"ensemble": self.ensemble} if self.method == "ensemble" else {}
        if self.method != "nudging":
            needed |= {f"observed.{number}.error": one.error for number, one in enumerate(self.observed)}
        for key in {"nudging": ("gain",), "ekf": ("error", "perturbed")}.get(self.method, ()):
            needed |= {f"fields.{name}.{key}": getattr(field, key) for name, field in self.fields.items()}
        for key, value in needed.items():
            if not value:
                raise KeyFault(key, f"is required with `method: {self.method}`; add it")
        return self
