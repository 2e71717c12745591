"""Which file gives a cycle its background: `background.path`, or else the first of `background.fallback` that can."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from oi_surface.config import Config, PathTemplate
from oi_surface.cycle.wanted_fields import wanted_by
from oi_surface.errors import ConfigError, InputError
from oi_surface.io.files.digests import digest
from oi_surface.io.grids.backgrounds import read_background
from oi_surface.io.grids.fields import Background
from oi_surface.io.products.analyses import has_analysis
from oi_surface.io.products.store import names_a_store
from oi_surface.method.verdict.findings import Finding, Level

FALLBACK = "background_fallback"  # the attribute of an analysis that says which one it used, counted from 1


@dataclass(frozen=True)
class FoundBackground:
    config: Config  # with its time, which is the background's own if the config names none
    background: Background | None = None
    number: int = 0  # 0 for `background.path`, 1 for the first fallback, and so on
    passed_over: Sequence[str] = ()  # the digests of the files that could not be used
    findings: Sequence[Finding] = ()

    @property
    def as_read(self) -> Config:
        return with_background(self.config, self.number)


def background_choices(config: Config) -> list[PathTemplate]:
    return [config.background.path, *config.background.fallback] if config.background.path else []


def with_background(config: Config, number: int) -> Config:
    """The config with this one of its `background_choices` as the path."""
    if not config.has_background:
        return config
    if number >= len(choices := background_choices(config)):
        raise InputError(
            f"the cycle used entry {number} of `background.fallback`, which the config no longer has"
        )
    path, time = choices[number], config.time
    store = path.trial and path.trial.at(time)
    if time and store and names_a_store(store) and not has_analysis(store, time - config.background.lag):
        path = replace(path, trial=None)  # a cycled trial starts from the operational store
    return config.model_copy(update={"background": config.background.model_copy(update={"path": path})})


def find_background(config: Config) -> FoundBackground:
    """Read the first background that is there and readable. If none is, the error gives the cause for each."""
    if not config.has_background:
        if config.time is None and (config.memory or names_a_store(Path(str(config.output.analysis)))):
            raise ConfigError("a memory or a store needs the analysis time; give --time or `time`")
        return FoundBackground(config)
    faults: list[str] = []
    marks: list[str] = []
    for number, template in enumerate(background_choices(config)):
        path = template.at(config.time)
        # Taken first, so that a forecast that is finished meanwhile makes the cycle stale.
        mark = digest(path, config.time and config.time - config.background.lag)
        try:
            background = read_background(wanted_by(with_background(config, number)))
        except InputError as error:
            if not config.background.fallback:
                raise
            faults, marks = [*faults, str(error)], [*marks, mark]
            continue
        if background.time is None:
            raise ConfigError(f"{path}: the background has no time; give --time or `time`")
        text = f"The background is the fallback {path.name}, since the usual one cannot be used"
        findings = [Finding("Background", Level.DOUBTFUL, f"{text} ({fault}).") for fault in faults[:1]]
        dated = config.model_copy(update={"time": background.time})
        return FoundBackground(dated, background, number, marks, findings)
    raise InputError(". The fallback cannot be used either: ".join(dict.fromkeys(faults)))
