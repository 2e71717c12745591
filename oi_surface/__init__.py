"""Surface analysis by optimal interpolation.

The names in `__all__` are the public API. They are imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "analyse": "api",
    "Result": "analysis",
    "OIError": "errors",
    "ConfigError": "errors",
    "InputError": "errors",
    "TooFewObservationsError": "errors",
    "OutputError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'oi_surface' has no attribute {name!r}; it has {', '.join(__all__)}")
    return getattr(import_module(f"oi_surface.{_HOMES[name]}"), name)
