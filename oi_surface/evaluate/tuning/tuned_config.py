"""The user's config with new `errors` and `correlation`, as YAML that runs from wherever it is written."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel

from oi_surface.config import Config, PathTemplate
from oi_surface.config.defaults import value_at
from oi_surface.config.values import listed
from oi_surface.errors import OIError
from oi_surface.evaluate.tuning.proposal import Proposal
from oi_surface.text import rounded

_HEADING = "# `errors` and `correlation` were estimated by `oi-analyse tune`. Values are SI.\n"


class _Dumper(yaml.SafeDumper):
    """Quotes any text that a reader might take for a number or a time, such as the station 02974."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = '"' if re.match(r"[-+]?\.?[0-9]", text) else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def represent_items(self, items: list[Any]) -> yaml.SequenceNode:
        flat = not any(isinstance(item, dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)


def tuned_settings(config: Config, proposal: Proposal, folder: Path) -> dict[str, Any]:
    """The config with the proposed statistics, and with its relative paths leading from `folder`.

    Every other key stays as the user wrote it, so defaults stay defaults and templates stay templates.
    """
    data: dict[str, Any] = _moved(config.written, config, Path(os.path.realpath(folder)))
    for section, keys in proposal.statistics.settings().items():
        data[section] = {key: _rounded(value) for key, value in keys.items()}
    if (
        value_at(config.written, "correlation.anisotropy", "auto") is None
    ):  # `adaptive` would take one up again
        data["correlation"].setdefault("anisotropy", None)
    paths: list[object] = [entry.feedback for entry in config.related]
    if proposal.lapse_rate != config.lapse_rate:
        data["lapse_rate"] = rounded(proposal.lapse_rate)
    for found in proposal.related:
        entries = data["related"] = listed(data.get("related"))
        keys = {"correlation": found.correlation, "error_correlation": found.error_correlation}
        if found.feedback in paths:  # entries with no path are taken in their order
            place = paths.index(found.feedback)
            entries[place], paths[place] = entries[place] | keys, False
        else:
            path = (
                {"feedback": _anchored(found.feedback.text, found.feedback, folder)} if found.feedback else {}
            )
            entries.append(path | keys)
    for key in ("blacklist", "trusted"):
        if isinstance(ids := getattr(config.selection, key), tuple) and ids:
            data["selection"][key] = list(ids)
    if not data.get("observations"):
        data.pop("observations", None)
    return data


def tuned_yaml(config: Config, proposal: Proposal, output: Path) -> str:
    """The text of the tuned config, for the file `output`."""
    data = tuned_settings(config, proposal, output.absolute().parent)
    return _HEADING + yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)


def files_named(config: Config) -> list[Path]:
    """The files that the config names and that exist."""
    files = []
    for template in _templates(config):
        with suppress(OIError):  # a time or a variable that only a cycle knows
            files += template.matches(config.time)
    return files


def _rounded(value: Any) -> Any:
    return {key: _rounded(part) for key, part in value.items()} if isinstance(value, dict) else rounded(value)


def _templates(value: Any) -> Iterator[PathTemplate]:
    if isinstance(value, PathTemplate):
        yield value
    elif isinstance(value, BaseModel | tuple):  # a section yields (key, value)
        for part in value:
            yield from _templates(part)


def _moved(written: Any, parsed: Any, folder: Path) -> Any:
    """What was written, with whatever was parsed as a relative path made relative to the new folder."""
    if isinstance(written, Mapping) and isinstance(parsed, BaseModel):
        return {key: _moved(value, getattr(parsed, key), folder) for key, value in written.items()}
    if isinstance(written, list) and isinstance(parsed, tuple):
        return [_moved(*pair, folder) for pair in zip(written, parsed, strict=True)]
    if isinstance(written, str) and (template := next(_templates(parsed), None)):
        return _anchored(written, template, folder)
    return written


def _anchored(text: str, template: PathTemplate, folder: Path) -> str:
    origin = Path(os.path.realpath(template.folder))
    if origin == folder or Path(template.text).is_absolute() or template.text.startswith("${"):
        return text
    while text.startswith(("./", "../")):
        step, text = text.split("/", 1)
        origin = origin.parent if step == ".." else origin
    related = origin.parts[:2] == folder.parts[:2]
    prefix = os.path.relpath(origin, folder) if related else str(origin)
    return text if prefix == "." else f"{prefix.rstrip('/')}/{text}"
