"""Surface analysis by optimal interpolation.

The names in `__all__` are the public API. They are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oi_surface.api import analyse, open_background, run, tune, verify
    from oi_surface.cycle.result import Result
    from oi_surface.errors import ConfigError, InputError, OIError, OutputError, TooFewObservationsError
    from oi_surface.io.stations.reading import read_observations
    from oi_surface.soil import soil

__version__ = "0.3.0"

__all__ = [
    "ConfigError",
    "InputError",
    "OIError",
    "OutputError",
    "Result",
    "TooFewObservationsError",
    "analyse",
    "open_background",
    "read_observations",
    "run",
    "soil",
    "tune",
    "verify",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(
                f"module 'oi_surface' has no attribute {name!r}; it has {', '.join(__all__)}"
            )
        if name == "soil":  # a package that can be called
            return import_module("oi_surface.soil")
        return getattr(
            import_module("oi_surface.errors" if name.endswith("Error") else "oi_surface.api"), name
        )

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
