"""From a YAML file or a mapping, and the command line's overrides, to a checked `Config`."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from oi_surface.config.effects import idle_keys
from oi_surface.config.grid_keys import BackgroundConfig
from oi_surface.config.paths import PathTemplate
from oi_surface.config.schema import Config, SourceConfig
from oi_surface.config.sections import KeyFault, Section
from oi_surface.config.values import listed
from oi_surface.config.yaml_text import Key, parse_yaml, read_text
from oi_surface.errors import ConfigError

logger = logging.getLogger(__name__)

S = TypeVar("S", bound=Section)

_NOT_NETCDF = "gri?b[12]?|fa|csv|txt|asc|png|jpe?g|pdf|xlsx?|(geo)?json|shp|gpkg|parquet"
_TYPED = 0  # stands for the line of a key that came from the command line


def parse_config(
    data: Mapping[str, Any] | Config,
    origin: str = "config",
    folder: Path = Path(),
    lines: Mapping[Key, int] | None = None,
    has_background: bool | None = None,
) -> Config:
    """Check a mapping shaped like the YAML file, and fill in the defaults.

    Unless `has_background` says otherwise, a config that names a target and no background has none.
    """
    if isinstance(data, Config):
        return data
    if not isinstance(data, Mapping):
        raise ConfigError(f"{origin}: should be a mapping such as {{'variable': 't2m'}}, not {data!r}")
    if {"state", "observed"} <= set(data):
        raise ConfigError(f"{origin}: this is a config of the soil; run it with `oi-analyse soil --config`")
    config = checked(Config, data, origin, folder, lines, has_background=has_background)
    refuse_keys_of_a_background(config, origin)
    _warn_of_slips(config, origin)
    return config


def checked(
    model: type[S],
    data: object,
    origin: str,
    folder: Path = Path(),
    lines: Mapping[Key, int] | None = None,
    **context: Any,
) -> S:
    """Check the keys against a model. The first fault is reported with its key and its line."""
    try:
        return model.model_validate(data, context={"folder": folder, **context})
    except ValidationError as error:
        raise ConfigError(_explain(error.errors()[0], origin, lines or {})) from None


def load_keys(model: type[S], path: Path, settings: Sequence[str] = ()) -> S:
    """Read another kind of config than a cycle's, such as the soil's. `settings` are KEY=VALUE texts."""
    data, lines = parse_yaml(read_text(path), str(path))
    if not isinstance(data, dict):
        raise ConfigError(f"{path}: a config holds keys and values; start from an example in configs/")
    lines = _apply(map(_setting, settings), data, lines)
    return checked(model, data, str(path), path.absolute().parent, lines)


def _apply(changes: Iterable[tuple[Key, Any]], data: Any, lines: dict[Key, int]) -> dict[Key, int]:
    """Make the command line's changes in `data`, and return the lines with those keys marked as typed."""
    for key, value in changes:
        _assign(data, key, value)
        lines = {known: line for known, line in lines.items() if known[: len(key)] != key}
        lines |= {key[:depth]: _TYPED for depth in range(1, len(key) + 1) if key[:depth] not in lines}
    return lines


def refuse_keys_of_a_background(config: Config, origin: str) -> None:
    """Without a background, a key that needs one is an error."""
    if config.has_background:
        return
    needs = {
        **{
            f"background.{key}": value != BackgroundConfig.model_fields[key].default
            for key, value in config.background
            if key != "path"
        },
        "ensemble": config.ensemble,
        "snow.cover": config.snow.cover,
        "errors.background": isinstance(config.errors.background, str),
        "errors.height": config.errors.height,
        "lapse_rate": config.lapse_rate == "local",
        "qc.max_height_difference_m": config.qc.max_height_difference_m,
        "output.updated_background": config.output.updated_background,
    }
    for key in (key for key, is_given in needs.items() if is_given):
        raise ConfigError(
            f"{origin}: `{key}` as it is given needs a background; add `background.path`, or remove the key"
        )


def _warn_of_slips(config: Config, origin: str) -> None:
    """Settings that are valid, but far more likely a slip."""
    for key, reason in idle_keys(config):
        logger.warning("%s: `%s` has no effect, since %s", origin, key, reason)
    low, high = config.qc.gross
    for key in ("background", "observation"):
        error = getattr(config.errors, key)
        if isinstance(error, float) and error > high - low:
            logger.warning(
                "%s: `errors.%s` is %g, wider than `qc.gross`; errors are in SI units", origin, key, error
            )
    if isinstance(config.lapse_rate, float) and config.lapse_rate > 0 > config.record.defaults["lapse_rate"]:
        logger.warning(
            "%s: `lapse_rate` is %g, so it gets warmer with height; the usual is %g",
            *(origin, config.lapse_rate, config.record.defaults["lapse_rate"]),
        )
    hint = "; for GeoTIFF, end it in .tif"
    if config.has_background:
        hint += ", and for the background's own format use `output.updated_background`"
    for key, endings, remedy in (
        ("analysis", _NOT_NETCDF, hint),
        ("members", f"{_NOT_NETCDF}|tiff?|zarr", ""),
    ):
        if (path := getattr(config.output, key)) and re.search(rf"\.({endings})$", path.text, re.IGNORECASE):
            logger.warning("%s: `output.%s` is written as NetCDF in spite of its name%s", origin, key, remedy)
    if config.correlation.length_km > 5000:
        logger.warning(
            "%s: `correlation.length_km` is %g; is that in metres?", origin, config.correlation.length_km
        )


def load_config(
    path: Path,
    settings: Sequence[str] = (),
    *,
    time: str | None = None,
    background: str | None = None,
    observations: Sequence[str] = (),
    output: str | None = None,
    needs_paths: bool = True,
    has_background: bool | None = None,
) -> Config:
    """Read a config file. `settings` are KEY=VALUE texts; the paths given here are relative to the cwd."""
    data, lines = parse_yaml(read_text(path), str(path))
    if not isinstance(data, dict):
        raise ConfigError(f"{path}: a config holds keys and values, starting like `variable: t2m`")
    data["observations"] = listed(data.get("observations"))

    changes = [_setting(text) for text in settings]
    if time is not None:
        changes.append((("time",), time))
    if background is not None:
        changes.append((("background", "path"), _typed_path(background)))
    if output is not None:
        changes.append((("output", "analysis"), _typed_path(output)))
    lines = _apply(changes, data, lines)
    if observations:
        data["observations"] = _repointed(listed(data["observations"]), observations)

    config = parse_config(data, str(path), path.absolute().parent, lines, has_background)
    if needs_paths:
        require_paths(config, path)
    return config


def load_source(settings: Sequence[str], **keys: Any) -> SourceConfig:
    """How to read a file that is named on the command line, from these keys and KEY=VALUE texts."""
    for key, value in map(_setting, settings):
        _assign(keys, key, "" if value is None and key[0] == "columns" else value)
    return checked(SourceConfig, keys, "--set")


def _typed_path(text: str) -> PathTemplate:
    try:
        return PathTemplate.written(text, Path.cwd())
    except ValueError as error:
        raise ConfigError(str(error)) from None


def _repointed(sources: list[Any], paths: Sequence[str]) -> list[dict[str, Any]]:
    """Give each path the settings of the source in its place, or of the only source if there is one."""
    options = [source if isinstance(source, dict) else {} for source in sources]
    options += [options[0] if len(options) == 1 else {}] * len(paths)
    return [{**source, "path": _typed_path(path)} for source, path in zip(options, paths, strict=False)]


def _setting(text: str) -> tuple[Key, Any]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise ConfigError(f"--set {text}: write KEY=VALUE, like --set correlation.length_km=50")
    parts = name.strip().replace("[", ".").replace("]", "").split(".")
    return tuple(int(p) if p.isdecimal() else p for p in parts), parse_yaml(value, f"--set {text}")[0]


def _assign(data: Any, key: Key, value: Any) -> None:
    name = ".".join(map(str, key))
    for depth, part in enumerate(key):
        if isinstance(data, list):
            if not isinstance(part, int) or part >= len(data):
                raise ConfigError(
                    f"--set {name}: `{key[depth - 1]}` is a list of {len(data)}; "
                    "pick an entry by its number from 0, like observations.0.units"
                )
        elif not isinstance(data, dict):
            raise ConfigError(f"--set {name}: `{key[depth - 1]}` is a single value and has no keys")
        if depth == len(key) - 1:
            data[part] = value
            return
        child = data[int(part)] if isinstance(data, list) else data.get(part)
        # Copied, since a YAML alias may share it. A text here is a section given as its path alone.
        alone = "analysis" if part == "output" else "path"
        data[part] = {} if child is None else {alone: child} if isinstance(child, str) else deepcopy(child)
        data = data[part]


def require_paths(config: Config, origin: object) -> None:
    """A cycle from files to files needs the path of each of its inputs."""
    if config.has_background and not config.background.path:
        raise ConfigError(
            f"{origin}: `background.path` is required; add it, or for a map from the stations alone, give the "
            "terrain under `target.path` or a station list under `target.sites`"
        )
    required: dict[str, object] = {
        "observations": config.observations or None,
        **{f"observations.{index}.path": source.path for index, source in enumerate(config.observations)},
        "output.analysis": config.output.analysis or (None if config.has_background else config.output.sites),
    }
    if config.ensemble:
        required["ensemble.path"] = config.ensemble.path
    elif config.output.members:
        raise ConfigError(f"{origin}: `output.members` needs an `ensemble`; add one, or remove the key")
    if config.snow.cover:
        required["snow.cover.path"] = config.snow.cover.path
    if config.memory:
        required["memory.path"] = config.memory.path
    if config.output.sites or (config.target.sites and (config.has_background or config.target.path)):
        required |= {"target.sites": config.target.sites, "output.sites": config.output.sites}
    required |= {f"related.{index}.feedback": entry.feedback for index, entry in enumerate(config.related)}
    for key, value in required.items():
        if value is None:
            raise ConfigError(f"{origin}: `{key}` is required; add it")


def _explain(fault: Mapping[str, Any], origin: str, lines: Mapping[Key, int]) -> str:
    key: Key = tuple(fault["loc"])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyFault):
        key = (*key, *cause.key.split("."))
    if cause:
        message = str(cause)
    elif fault["type"] == "missing":
        message = "is required; add it"
    elif fault["type"] == "model_type":
        message = f"should hold keys and values, not {fault['input']!r}"
    else:
        message = f"{fault['msg'].removeprefix('Input ')}, not {fault['input']!r}"
    if any(lines.get(key[:depth]) == _TYPED for depth in range(len(key) + 1)):
        origin = "the command line"
    line = lines.get(key) or (lines.get(key[:-1]) if key and isinstance(key[-1], int) else None)
    return f"{origin}{f', line {line}' if line else ''}: `{'.'.join(map(str, key))}`: {message}"
