"""The keys under `output`."""

from os import PathLike
from typing import Any

from pydantic import model_validator

from oi_surface.config import values as v
from oi_surface.config.paths import PathTemplate
from oi_surface.config.sections import FileSection, Section


class OutputConfig(Section):
    analysis: v.FilePath | None = None
    feedback: v.FilePath | None = None
    summary: v.FilePath | None = None
    updated_background: v.FilePath | None = None
    members: v.FilePath | None = None
    sites: v.FilePath | None = None
    metrics: v.FilePath | None = None
    error: bool = False
    leave_one_out: bool = False
    label_as_analysis: bool = False  # in `updated_background`
    precision: v.Positive | None = None

    def templates(self, memory: FileSection | None) -> dict[str, PathTemplate]:
        """Every file that a cycle writes, by its key here, and the memory file under "memory"."""
        paths = {**dict(self), "memory": getattr(memory, "path", None)}
        return {key: path.trial or path for key, path in paths.items() if isinstance(path, PathTemplate)}

    @model_validator(mode="before")
    @classmethod
    def _analysis_alone(cls, data: Any) -> Any:
        return {"analysis": data} if isinstance(data, str | PathLike) else data
