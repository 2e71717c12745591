"""The quality flags of a NetCDF variable at stations."""

import re

import numpy as np
import pandas as pd

from oi_surface.arrays import Bools
from oi_surface.config.source_keys import FlagConfig
from oi_surface.io.files.understood import note
from oi_surface.io.grids.fields.field import Field, fields_of, listing, origin
from oi_surface.io.stations.cf_layout import SeriesLayout
from oi_surface.io.stations.table.services import FORECASTS, MADIS_BAD

_BAD_MEANING = re.compile(
    "(?<!not_)(?<!no_)(?<!non_)(bad|suspect|suspicious|fail|erroneous|wrong|reject|doubt|dubious|question|invalid"
    f"|incorrect|inconsistent|out_of_range|interpolated|estimated|({FORECASTS})(l?ed|_value|_data|$))"
    "|^(error|missing(_data|_value)?|not_good)$"
)
_FLAG_NAME = (
    r"(?i)(qc|q|flag)_?{0}|{0}_?(qc|qf|q|quality|status)?_?(flags?|code)?|(qc|quality)(_?flags?)?|flags?"
)


def flagged(field: Field, layout: SeriesLayout, chosen: FlagConfig | None) -> Bools:
    """Where a value is flagged as not good: by `chosen`, else by the meanings that the file gives its flags."""
    near = [one for one in fields_of(field.dataset) if one.name != field.name and layout.covers(one)]
    bad, used = np.zeros(layout.size, bool), []
    if chosen:
        if not (named := [one for one in near if one.name == chosen.column]):
            raise field.error(
                f"has no flags `{chosen.column}`; in `flag`, name one of {listing(one.name for one in near)}"
            )
        codes, distinct = pd.factorize(layout.texts(named[0]))
        good = np.array([chosen.accepts(flag) for flag in distinct], bool)[codes]
        meant = [rows for meaning, rows in _meanings(named[0], layout) if chosen.accepts(meaning)]
        note(
            origin(field.dataset),
            f"flags of {field.name}",
            f"`{chosen.column}`; good are {list(chosen.good)}",
            "flag",
        )
        return ~np.any([good, *meant], axis=0)
    for flags in near:
        if flags.name == f"{field.name}DD":  # MADIS
            bad |= pd.Series(layout.texts(flags), dtype=object).str.fullmatch(MADIS_BAD).to_numpy(bool)
        elif not _are_flags_of(field, flags):
            continue
        elif meanings := _meanings(flags, layout):
            bad |= np.any([rows & bool(_BAD_MEANING.search(meaning)) for meaning, rows in meanings], axis=0)
        else:
            is_flag = re.search("(?i)flag|q[cf]|quality|status", f"{flags.name} {flags.standard_name}")
            counts = pd.Series(layout.texts(flags)[np.isfinite(layout.numbers(field))]).value_counts()
            if is_flag and len(counts) > 1:
                field.warn(
                    f"seems to have quality flags in `{flags.name}`, which are not used, since they have no "
                    f"`flag_meanings`; list the good ones, as in "
                    f"`flag`: {{column: {flags.name}, good: [{counts.index[0]!r}]}}"
                )
            continue
        used.append(flags.name)
    note(origin(field.dataset), f"flags of {field.name}", listing(used) if used else "none", "flag")
    return bad


def _are_flags_of(field: Field, flags: Field) -> bool:
    """CF links flags by `ancillary_variables`, and many files do so only by a name or a standard name."""
    if flags.name in field.text("ancillary_variables").split():
        return True
    if any(flags.name in other.text("ancillary_variables").split() for other in fields_of(field.dataset)):
        return False
    is_named = re.fullmatch(_FLAG_NAME.format(re.escape(field.name)), flags.name)
    return bool(is_named) or flags.standard_name == f"{field.standard_name} status_flag"


def _meanings(flags: Field, layout: SeriesLayout) -> list[tuple[str, Bools]]:
    """Each of `flag_meanings`, and the values that have it."""
    meanings, attrs = flags.text("flag_meanings").lower().replace(",", " ").split(), flags.variable.attrs
    if not meanings:
        return []
    try:
        if not flags.numeric:
            stated, texts = attrs.get("flag_values", ""), layout.texts(flags)
            words = re.findall(
                r"[^\s,]+", stated if isinstance(stated, str) else " ".join(map(str, np.ravel(stated)))
            )
            return [(meaning, texts == word) for meaning, word in zip(meanings, words, strict=True)]
        codes, masks = (_integers(attrs.get(key, [])) for key in ("flag_values", "flag_masks"))
        rules = list(zip(meanings, codes or masks, masks or [-1] * len(codes), strict=True))
    except (ValueError, OverflowError):
        if not any(flags.name in one.text("ancillary_variables").split() for one in fields_of(flags.dataset)):
            return []
        raise flags.error(
            "needs one flag value or mask for each of its meanings; fix its attributes"
        ) from None
    numbers = layout.numbers(flags)
    whole = np.nan_to_num(numbers).astype(np.int64)
    return [(meaning, np.isfinite(numbers) & (whole & mask == code)) for meaning, code, mask in rules]


def _integers(attribute: object) -> list[int]:
    words = re.findall(r"-?\d+", attribute) if isinstance(attribute, str) else np.ravel(np.asarray(attribute))
    return [int(word) for word in words]
