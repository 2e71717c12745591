"""Figures and names as a person reads them, in a finding or on a page."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from oi_surface.arrays import Floats
from oi_surface.variables import Variable

_DECIMALS = {"fraction": 0, "length": 0}  # of a value in the everyday unit; other quantities get one
_LONGEST_TEXT, _MOST_NAMES = 80, 8


@dataclass(frozen=True)
class Wording:
    """How one variable's figures are written. The methods take SI values."""

    variable: Variable
    decimals: int

    @classmethod
    def of(cls, variable: Variable, departures: Floats | pd.Series) -> Self:
        """A variable of the user's own can be of any size, so the departures decide its decimals."""
        sizes = np.abs(np.asarray(departures, float))
        if variable.quantity == "other" and len(sizes := sizes[sizes > 0]):
            return cls(variable, int(np.clip(-np.floor(np.log10(np.median(sizes))), 0, 12)))
        return cls(variable, _DECIMALS.get(variable.quantity, 1))

    def difference(self, difference: float, sign: str = "") -> str:
        label, unit = self.variable.everyday
        return f"{figure(difference / unit.scale, self.decimals + 1, sign)} {label}".rstrip()


def figure(value: float, decimals: int, sign: str = "") -> str:
    """A number, or no text if it is missing."""
    style = f"{sign}z.{decimals}f" if abs(value) < 1e7 else f"{sign}.2e"
    return format(value, style) if np.isfinite(value) else ""


def short(text: str) -> str:
    """A name from a file, of a length that fits and with no control characters."""
    text = text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)


def source_title(name: str) -> str:
    """A source without a `name` is known by its path. The path's placeholders are shown as one star."""
    return short(re.sub(r"(?:\$?\{[^{}]*\}[-_.T]?)*\$?\{[^{}]*\}", "*", name)) or "observations"


def listed(names: Iterable[str]) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(map(short, names[:_MOST_NAMES])) + rest
