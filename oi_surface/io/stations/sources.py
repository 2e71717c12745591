"""The sources of a config, read for one analysis time."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.io.stations.reading import read_with_origins
from oi_surface.variables import Variable


def source_names(sources: Sequence[SourceConfig]) -> list[str]:
    """A source is named by its path as written, so that the name is the same in every cycle."""
    names: list[str] = []
    for number, source in enumerate(sources, start=1):
        name = source.name or Path(str(source.path)).name
        names.append(f"{name} ({number})" if name in names else name)
    return names


def read_sources(sources: Sequence[SourceConfig], variable: Variable, time: datetime) -> list[pd.DataFrame]:
    """One table for each source, as `read_source` gives it, with the source's name in the column `source`.

    If a source has no `name` and its glob finds files of several services, each service gets its own name.
    """
    tables, taken = [], set(source_names(sources))
    for number, (name, source) in enumerate(zip(source_names(sources), sources, strict=True), start=1):
        table, origins = read_with_origins(source, variable, time)
        labels = [origin for origin, _ in origins]
        if source.name or len(set(labels)) < 2:
            labels = [name] * len(labels)
        else:
            labels = [f"{label} ({number})" if label in taken else label or name for label in labels]
            taken.update(labels)
        codes, names = pd.factorize(np.array(labels, object))
        of_files = pd.Categorical.from_codes(codes, pd.Index(list(names) or [name]))
        tables.append(table.assign(source=of_files.repeat([count for _, count in origins])))
    return tables
