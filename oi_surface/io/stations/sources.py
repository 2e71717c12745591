"""The sources of a config, read for one analysis time."""

import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.io.stations.joining import FileSummary
from oi_surface.io.stations.reading import source_files
from oi_surface.variables import Variable

_MOST_SERVICES = 12  # a glob with more kinds of file name has a file for each station


def source_names(sources: Sequence[SourceConfig]) -> list[str]:
    """A source is named by its path as written, so that the name is the same in every cycle."""
    names: list[str] = []
    for number, source in enumerate(sources, start=1):
        name = source.name or Path(str(source.path)).name
        names.append(f"{name} ({number})" if name in names else name)
    return names


def read_sources(
    sources: Sequence[SourceConfig], variable: Variable, time: datetime | None, covariates: Sequence[str] = ()
) -> list[pd.DataFrame]:
    """One table for each source, as `read_source` gives it, with the source's name in the column `source`.

    If a source has no `name` and its glob finds files of several services, each service gets its own name.
    Each of the `covariates` that the files or their station lists have is a further column of numbers.
    """
    tables, taken = [], set(source_names(sources))
    for number, (name, source) in enumerate(zip(source_names(sources), sources, strict=True), start=1):
        files = source_files(source, variable, time, covariates=covariates)
        table, summaries = files.values(), files.summaries()
        labels = _services(summaries, source)
        if source.name or len(set(labels)) < 2:
            labels = [name] * len(labels)
        else:
            labels = [f"{label} ({number})" if label in taken else label or name for label in labels]
            taken.update(labels)
        codes, names = pd.factorize(np.array(labels, object))
        of_files = pd.Categorical.from_codes(codes, pd.Index(list(names) or [name]))
        tables.append(table.assign(source=of_files.repeat([summary.rows for summary in summaries])))
    return tables


def _services(summaries: Sequence[FileSummary], source: SourceConfig) -> list[str]:
    """Each file's service, or else its name without digits."""
    names = (summary.path.name.partition(".")[0] for summary in summaries)
    stems = [re.sub(r"[\d_. -]*\d[\dTZ_. -]*", "_", name).strip("_") for name in names]
    is_open = Path(str(source.path)).name.startswith("*") and len(set(stems)) <= _MOST_SERVICES
    return [one.service or (stem if is_open else "") for one, stem in zip(summaries, stems, strict=True)]
