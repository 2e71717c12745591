"""Paths in a config: relative to its folder, with `~`, `${ENV}`, `{time-6h:%Y%m%d%H}` and globs."""

import glob
import os
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from oi_surface.errors import ConfigError
from oi_surface.times import parse_duration

_PLACEHOLDER = re.compile(
    r"\$\{(?P<env>\w+)\}|\{time(?:(?P<sign>[+-])(?P<shift>[\w.]+))?:(?P<format>[^{}%]*%[^{}]+)\}"
)


@dataclass(frozen=True)
class PathTemplate:
    """A path as it was written, and the folder that it is relative to. `trial.py` sets the other fields."""

    text: str
    folder: Path = Path()
    trial: "PathTemplate | None" = None  # where a trial writes this file, and looks for it first
    goes_with: "PathTemplate | None" = None  # an analysis: once that is made, this file is not replaced
    read_only: bool = False

    def __post_init__(self) -> None:
        if not self.text.strip() or "\0" in self.text:
            raise ValueError("a path cannot be empty")
        if re.search(r"[{}]", _PLACEHOLDER.sub("", self.text)):
            raise ValueError(
                f"{self.text!r} has a placeholder that is not understood; "
                "write {time:%Y%m%d%H}, {time-6h:%Y%m%d%H} or ${NAME}"
            )
        for match in _PLACEHOLDER.finditer(self.text):
            _shift(match)

    @classmethod
    def written(cls, text: str, folder: Path) -> "PathTemplate":
        """Fill in `~` and the variables that are set, so that the path means the same to a remote worker."""
        text = _PLACEHOLDER.sub(lambda match: os.environ.get(match["env"] or "", match[0]), text)
        return cls(os.path.expanduser(text), folder)  # noqa: PTH111, which needs no home

    def __str__(self) -> str:
        """The template, in a form that holds from any folder."""
        return self.text if self.text.startswith("${") else os.path.normpath(self.folder / self.text)

    @property
    def needs_time(self) -> bool:
        return any(match["format"] for match in _PLACEHOLDER.finditer(self.text))

    @property
    def parts(self) -> tuple[str, ...]:
        """The folders and the name. A placeholder stays whole, even if its format has a slash."""
        return tuple(re.split(r"[/\\](?![^{}]*\})", str(self)))

    @property
    def series(self) -> tuple[str, ...]:
        """The parts without their shifts in time, which are the same for all who read or write these files."""
        return tuple(re.sub(r"\{time[^:]*:", "{time:", part) for part in self.parts)

    def at(self, time: datetime | None) -> Path:
        """The path for this analysis time."""
        if self.trial and os.path.exists(tried := self.trial.at(time)):  # noqa: PTH110, as in `matches`
            return tried
        path = self.folder / self._filled(time)
        if ".." not in path.parts:
            return path
        tidy = Path(os.path.normpath(path))
        # Dropping `folder/..` reads better, but leads elsewhere if the folder is a link.
        return tidy if os.path.realpath(tidy) == os.path.realpath(path) else path

    def matches(self, time: datetime | None) -> list[Path]:
        """The files that exist for this analysis time, in order of name."""
        if os.path.exists(path := self.at(time)):  # noqa: PTH110, since Path.exists raises in a closed folder
            return [path]
        names = glob.glob(self._filled(time), root_dir=self.folder, recursive=True)  # noqa: PTH207
        return [self.folder / name for name in sorted(names) if (self.folder / name).is_file()]

    def _filled(self, time: datetime | None) -> str:
        def fill(match: re.Match[str]) -> str:
            if name := match["env"]:
                raise ConfigError(f"{self.text}: the environment variable {name} is not set; export it")
            if time is None:
                raise ConfigError(f"{self.text}: this path needs the analysis time; give --time or `time`")
            return (time + _shift(match)).strftime(match["format"])

        return _PLACEHOLDER.sub(fill, self.text)


def _shift(match: re.Match[str]) -> timedelta:
    return parse_duration(match["shift"] or 0) * (-1 if match["sign"] == "-" else 1)
