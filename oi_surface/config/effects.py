"""Keys that can lack an effect: in any cycle with this config, or when `verify` repeats a cycle."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oi_surface.config.schema import Config

# These act on the grid or on the satellite's pixels, of which the feedback keeps nothing.
BEFORE_STATIONS = (
    *(
        f"background.{name}"
        for name in ("field", "altitude", "land_fraction", "select", "lag", "climatology")
    ),
    *(f"snow.{name}" for name in ("density", "glacier_depth_m")),
    *(f"snow.cover.{name}" for name in ("snow", "bare", "thin_km", "max_altitude_m")),
)


def before_stations(config: "Config") -> dict[str, str]:
    """The settings that decide which rows reach the feedback, and with what background, unless they are the usual."""
    found = {key: str(_value(config, key)) for key in BEFORE_STATIONS if _is_changed(config, key)}
    if (minutes := config.selection.window_minutes) != config.record.defaults["selection"]["window_minutes"]:
        found["selection.window_minutes"] = f"{minutes:g}"
    if config.correlation.land_sea != "mask":
        found["correlation.land_sea"] = "no mask"
    if isinstance(config.errors.background, str):
        found["errors.background"] = config.errors.background
    return found | ({"snow.cover": "on"} if config.snow.cover else {})


def idle_keys(config: "Config") -> Iterator[tuple[str, str]]:
    """Each key that differs from its default and yet has no effect, with the reason."""
    qc, selection, target = config.qc, config.selection, config.target
    own_errors = bool(config.observations) and all(source.error for source in config.observations)
    reasons = {
        "solver.max_observations": config.solver.method != "point" and "`solver.method` is not `point`",
        "qc.reprieve": not (qc.background and qc.oi) and "it needs both `qc.background` and `qc.oi`",
        "errors.growth_offset": config.errors.growth is None
        and not (config.adaptive and config.record.is_amount)
        and "`errors.growth` is not set",
        "errors.observation": own_errors and not config.snow.cover and "every source has its own `error`",
        "selection.superob_km": (selection.superob_km or 0) <= (selection.thin_km or 0)
        and "`selection.thin_km` leaves no observations that close",
        "output.label_as_analysis": not config.output.updated_background
        and "there is no `output.updated_background`",
        "correlation.land_sea": config.record.surface != "all"
        and config.correlation.land_sea != "none"
        and f"{config.variable} is analysed on one kind of surface",
        **{
            f"target.{name}": not target.path and config.background.path and "there is no `target.path`"
            for name in ("altitude", "land_fraction", "lake_fraction")
        },
    }
    return ((key, reason) for key, reason in reasons.items() if reason and _is_changed(config, key))


def _value(config: "Config", key: str) -> Any:
    value: Any = config
    for name in key.split("."):
        value = value and getattr(value, name)
    return value


def _is_changed(config: "Config", key: str) -> bool:
    section_key, _, name = key.rpartition(".")
    if (section := _value(config, section_key)) is None:
        return False
    default = config.record.defaults.get(section_key, {}).get(name, type(section).model_fields[name].default)
    return bool(getattr(section, name) != default)
