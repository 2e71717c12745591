"""The soil analysis. This package can be called: `oi_surface.soil(config, time)` does what `oi-analyse soil` does."""

import sys
from collections.abc import Mapping
from datetime import datetime
from importlib import import_module
from os import PathLike
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from oi_surface.soil.from_files import SoilResult


def soil(config: Mapping[str, Any] | str | PathLike[str], time: datetime | str | None = None) -> "SoilResult":
    """Correct the model's soil from the screen-level analyses, from files to files.

    Parameters
    ----------
    config
        The path of a YAML file, or a mapping shaped like one, whose paths are relative to the working directory.
    time
        The analysis time in UTC. The default is the config's, or else the state's only time.

    Returns
    -------
    The `increments` as a Dataset, and the `summary` with the counts of columns.
    """
    from oi_surface.soil.from_files import load_soil_config, run_soil

    settings, files = load_soil_config(config, time)
    return run_soil(settings, files)[0]


class _CallablePackage(ModuleType):
    """Importing this package binds `oi_surface.soil` to it, so the package must stand for the function."""

    __call__ = staticmethod(soil)

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (__name__,)


sys.modules[__name__].__class__ = _CallablePackage
__wrapped__ = soil  # for `inspect.signature`
