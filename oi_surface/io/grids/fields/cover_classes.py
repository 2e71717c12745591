"""What a satellite product's values mean: 1 for snow, 0 for bare ground, NaN for anything else."""

import re

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.config.grid_keys import CoverConfig
from oi_surface.errors import InputError
from oi_surface.io.grids.fields.field import Field, listing, origin
from oi_surface.io.grids.fields.packing import out_of_range, valid_limits
from oi_surface.units import find_unit

_Classes = tuple[tuple[float, ...], tuple[float, ...]]  # of snow, and of bare ground

_KNOWN_CLASSES: dict[str, _Classes] = {"ims_surface_values": ((4,), (2,))}  # products with no flag attributes
_MOST_CODES = 10  # more distinct values than this are percentages
_COPERNICUS_CODES = (0, 20, 21, 22, 30)  # no data, three kinds of water, and cloud
_UNSURE = re.compile(
    r"cloud|partial|patchy|uncertain|unknown|night|no_?data|missing"
    r"|sea|water|lake|ocean|(?<!snow_)(?<!snow_and_)(?<!or_)ice"
)
_BARE = re.compile(r"(no|non|not|without)_?snow|snow_?(free|less)|bare|^(clear_|open_)?(land|ground)$")


def classify_cover(values: Floats, cover: CoverConfig, origin: str = "snow cover") -> Floats:
    """Classify by `snow.cover.snow` and `bare`, or else as a fraction split at one half."""
    values = np.asarray(values, dtype=float)
    return _classify(values, values, cover, origin)


def classify_pixels(values: Floats, others: Floats, field: Field, cover: CoverConfig) -> Floats:
    """Classify with the help of the field's attributes. `others` show what values the product takes."""
    snow, bare = _KNOWN_CLASSES.get(field.name.lower()) or flagged_classes(field)
    if not (snow and bare) and field.standard_name == "surface_snow_binary_mask":
        snow, bare = (1,), (0,)
    if snow and bare:
        return _by_class(values, cover.snow or snow, cover.bare or tuple({*bare} - {*cover.snow}))
    if not (cover.snow or cover.bare):
        plus_100 = _is_percent_plus_100(field, others)
        # Flags beside a fraction mark cloud, water and night. But 0 and 1 may only name its two ends.
        codes = [code for code, meaning in field.flags().items() if code > 1 or _UNSURE.search(meaning)]
        values, others = (
            np.where(np.isin(v, codes) | out_of_range(v, *field.storage), np.nan, v) for v in (values, others)
        )
        if plus_100:
            return _by_fraction(values / 100 - 1)
        unit = find_unit(field.text("units"), "fraction")
        if unit and unit.scale < 1 and not _is_fraction(others, strictly=True):
            return _by_fraction(values / 100)
    return _classify(values, others, cover, f"{origin(field.dataset)}: `{field.name}`")


def flagged_classes(field: Field) -> _Classes:
    sure = {code: meaning for code, meaning in field.flags().items() if not _UNSURE.search(meaning)}
    bare = tuple(code for code, meaning in sure.items() if _BARE.search(meaning))
    return tuple(code for code, meaning in sure.items() if "snow" in meaning and code not in bare), bare


def _classify(values: Floats, others: Floats, cover: CoverConfig, origin: str) -> Floats:
    if cover.snow and cover.bare:
        return _by_class(values, cover.snow, cover.bare)
    if _is_fraction(others[~np.isin(others, cover.snow + cover.bare)]):
        if not (cover.snow or cover.bare):
            return _by_fraction(values)
        # The defaults of 1 and 0 hold only if the product has no class that the config leaves unexplained.
        snow, bare = cover.snow or (1,), cover.bare or (0,)
        if np.isin(others[(others >= 0) & (others <= 1)], (*snow, *bare)).all():
            return _by_class(values, tuple({*snow} - {*cover.bare}), bare)
    seen = listing((f"{value:g}" for value in np.unique(others[np.isfinite(others)])), 8)
    raise InputError(
        f"{origin} has the values {seen}, and which of them mean snow is not known; list the classes under "
        "both `snow.cover.snow` and `snow.cover.bare` (for IMS, [4] and [2]), "
        "or give a percentage the units '%'"
    )


def _is_fraction(values: Floats, strictly: bool = False) -> bool:
    """Whether nothing lies between 1 and 100; beyond that, and below 0, are codes."""
    between = ((values > 0) & (values < 1)).any()
    return not ((values > 1.001) & (values <= 100)).any() and bool(between or not strictly)


def _is_percent_plus_100(field: Field, values: Floats) -> bool:
    """Copernicus's `sce` adds 100 to the percentage, and keeps what is below 100 for codes.

    There 100 means bare ground, and elsewhere it means full cover. So a doubt is refused.
    """
    low, high = valid_limits(*field.storage)
    if low == 100 or high <= 100:
        return low == 100
    below, above = np.unique(values[values < 100]), np.unique(values[(values > 100) & (values <= 200)])
    if len(above) > _MOST_CODES >= len(below):
        return True
    if not np.isin(below, _COPERNICUS_CODES).all() or not ((values == 100).any() or len(above)):
        return False
    if field.name.lower() == "sce":
        if below.any() or len(above):
            return True
    elif 0 in below or not (below.any() or (above < 200).any()):
        return False
    raise field.error(
        f"has only the values {listing(f'{value:g}' for value in np.unique(values[values <= 200]))}, so 100 could "
        "mean full cover or, as in Copernicus's products, no snow. Give the field a `valid_range` of "
        "[0, 100] or [100, 200], or list the classes under both `snow.cover.snow` and `snow.cover.bare`"
    )


def _by_class(values: Floats, snow: tuple[float, ...], bare: tuple[float, ...]) -> Floats:
    return np.select([np.isin(values, snow), np.isin(values, bare)], [1.0, 0.0], np.nan)


def _by_fraction(values: Floats) -> Floats:
    return np.where((values >= 0) & (values <= 1.001), values >= 0.5, np.nan)
