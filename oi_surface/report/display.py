"""Everyday units and colour scales: a row for each quantity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from oi_surface.arrays import Floats, Ints
from oi_surface.method.verdict.wording import Wording, figure, short
from oi_surface.units import Unit

# quantity: the colour maps of its values and of its differences
_COLOURS = {
    "temperature": ("RdYlBu_r", "RdBu_r"),
    "fraction": ("YlGnBu", "BrBG"),
    "length": ("PuBu", "PuOr"),
    "other": ("YlGnBu", "RdBu_r"),
}
_SNOW_STEPS_CM = np.array([0, 0.5, 2, 5, 10, 20, 30, 40, 50, 75, 100, 150, 200, 300, 500])
_BARE_GROUND = (226, 214, 184)
_ROUND = [1, 2, 5, 10]


@dataclass(frozen=True)
class Scale:
    """Bands of colour. The first and the last also take whatever lies beyond them."""

    edges: Floats
    colours: NDArray[np.uint8]  # a row of red, green and blue for each band

    @classmethod
    def of(cls, edges: Floats, colour_map: str, start: float = 0.04, end: float = 0.96) -> "Scale":
        return cls(edges, colormaps[colour_map](np.linspace(start, end, len(edges) - 1), bytes=True)[:, :3])

    def band(self, values: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], values, side="right")

    @property
    def css(self) -> list[str]:
        return [f"#{bytes(colour).hex()}" for colour in self.colours]

    @property
    def labels(self) -> list[str]:
        """For each edge. If they would crowd, every other one is blank, counting from 0."""
        noise = 1e-6 * np.diff(self.edges).min()
        below, above = self.edges < -noise, self.edges > noise
        texts = [signed(f"{edge:z.7g}") for edge in self.edges * (below | above)]
        if len(texts) <= 9:
            return texts
        rank = np.cumsum(above) + np.cumsum(below[::-1])[::-1]
        return ["" if odd else text for text, odd in zip(texts, rank % 2, strict=True)]


class Display(Wording):
    """How one variable is shown. Its methods take SI values, and its scales are in the everyday unit."""

    @property
    def label(self) -> str:
        return self.variable.everyday[0]

    @property
    def unit(self) -> Unit:
        return self.variable.everyday[1]

    def titled(self, words: str) -> str:
        """A heading with the unit."""
        return f"{words}, {self.label}" if self.label else words

    def difference(self, difference: float, sign: str = "") -> str:
        return signed(super().difference(difference, sign)).replace(" ", "\u00a0")

    def value_scale(self, values: Floats) -> Scale:
        low, high = self.unit.from_si(_span(values))
        colours = _COLOURS[self.variable.quantity][0]
        if self.variable.snowpack:
            edges = _SNOW_STEPS_CM[: max(6, np.searchsorted(_SNOW_STEPS_CM, high) + 1)]
            snow = Scale.of(edges[1:], colours)
            return Scale(edges, np.vstack([_BARE_GROUND, snow.colours]).astype(np.uint8))
        high = min(high, 100) if self.label == "%" and self.unit.scale < 1 else high
        return Scale.of(_edges(min(low, high - 10.0 ** (1 - self.decimals)), high, 18), colours)

    def difference_scale(self, differences: Floats) -> Scale:
        """Symmetric, with a blank band around 0."""
        reach = max(_span(np.abs(differences[differences != 0]))[1] / self.unit.scale, 0.1**self.decimals)
        steps = _edges(0, reach, 7)[1:]
        steps = np.append(steps[0] / 2, steps)
        scale = Scale.of(np.append(-steps[::-1], steps), _COLOURS[self.variable.quantity][1])
        scale.colours[len(steps) - 1] = 255
        return scale

    def error_scale(self, errors: Floats) -> Scale:
        high = max(_span(errors)[1] / self.unit.scale, 0.1 ** (self.decimals + 2))
        return Scale.of(_edges(0, high * (1 - 1e-5), 10), "BuPu", 0.0, 0.68)


def departure(rows: pd.DataFrame) -> pd.Series:
    """d, as the analysis saw it: without the station's offset."""
    return rows["value"] - rows["bias"] - rows["background"]


def signed(text: str) -> str:
    return text.replace("-", "−")


def number(value: float, decimals: int, sign: str = "") -> str:
    """A number for a table. It is empty if the value is missing."""
    return signed(figure(value, decimals, sign))


def station_title(station: str, name: str) -> str:
    """A station's name and its id, as far as it has them."""
    both = name and station and name != station
    return f"{short(name)} ({short(station)})" if both else short(name or station) or "no id"


def _edges(low: float, high: float, most: int) -> Floats:
    return np.asarray(MaxNLocator(most, steps=_ROUND).tick_values(low, high))


def _span(values: Floats) -> Floats:
    """The range, but for a few extremes that would wash the rest out."""
    known = values[np.isfinite(values)]
    return np.percentile(known.astype(float), [0.1, 99.9]) if len(known) else np.zeros(2)
