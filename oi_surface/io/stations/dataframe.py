"""Observations that a program holds in a DataFrame. They are read by the same rules as a file."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from oi_surface.config.source_keys import SourceConfig
from oi_surface.errors import InputError
from oi_surface.io.stations.delimited import observations_in, own_names
from oi_surface.io.stations.reports import Request, as_source, as_table
from oi_surface.io.stations.sources import source_names
from oi_surface.io.stations.table.frame_sheet import FrameSheet, as_text, without_index
from oi_surface.variables import Variable

_REMEDY = (
    "A DataFrame needs the columns lat, lon and {0} (or value), which must hold numbers. Give them in SI units, "
    "or put the unit in the name, as in snow_depth_cm. Give times as datetimes or ISO 8601 text, in UTC or "
    "with their zone, in a column `time`. Drop other columns that are in doubt"
)


def from_dataframe(
    observations: pd.DataFrame,
    variable: Variable,
    gross: Sequence[float] = (),
    sources: Sequence[SourceConfig] = (),
    covariates: Sequence[str] = (),
) -> pd.DataFrame:
    """Turn a caller's table into the one that `read_source` gives for a file.

    Names, units and time zones are found as in a file. The one difference is that a value with no unit is
    taken to be in SI units if it is plausible so, which also holds for a snow depth.

    Parameters
    ----------
    gross
        The limits of the gross check, which widen the variable's plausible range.
    sources
        Their `error` holds for the rows whose `source` names them, or for all rows if there is only one.
    covariates
        Further columns of numbers to keep, if the table has them.
    """
    if not isinstance(observations, pd.DataFrame):
        raise InputError(
            f"the observations should be a pandas.DataFrame, not a {type(observations).__name__}"
        )
    limits = (*gross, *variable.defaults["qc"]["gross"])
    request = Request(
        SourceConfig(),
        variable.name,
        None,
        variable.own_units or None,
        (min(limits), max(limits)),
        tuple(covariates),
    )
    error = sources[0].error if len(sources) == 1 else None
    if not len(observations):
        return as_source(as_table([]), variable.name, error)
    frame = without_index(observations).rename(columns={f"{variable.name}_1": variable.name})
    further: dict[str, pd.Series] = {}
    if "source" in frame:
        further["source"] = as_text(frame["source"]).astype(str)
    if "revision" in frame:
        further["revision"] = pd.to_numeric(frame["revision"], errors="coerce").astype(float)
    try:
        sheet = FrameSheet(frame, Path("observations"), SourceConfig(), own_names(request))
        for role in ("lat", "lon"):
            if role not in sheet:
                raise InputError(
                    f"observations: there is no column `{role}` among {', '.join(map(str, frame))}"
                )
        table = observations_in(sheet, request, **further)
    except InputError as fault:  # the remedy for a file names keys that a DataFrame does not have
        raise InputError(f"{str(fault).partition('; ')[0]}. {_REMEDY.format(variable.name)}") from None
    found = as_source(table, variable.name, error).assign(**{name: table[name] for name in further})
    if len(sources) > 1 and "source" in found:
        errors = zip(source_names(sources), sources, strict=True)
        found["source_error"] = found["source"].map({name: one.error for name, one in errors}).astype(float)
    return found
