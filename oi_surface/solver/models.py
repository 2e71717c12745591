"""The horizontal correlation models. To add one, add a row to `MODELS`.

This module imports nothing heavy, because the config schema takes its names from here.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple


class CorrelationModel(NamedTuple):
    """ρ(s) = (1 + p1 s + p2 s²) exp(−e1 s − e2 s²), with s the distance over the length scale."""

    p1: float = 0.0
    p2: float = 0.0
    e1: float = 0.0
    e2: float = 0.0

    def correlation(self, s: Any) -> Any:
        """ρ(s), for a number or an array."""
        return (1 + self.p1 * s + self.p2 * s**2) * math.e ** (-self.e1 * s - self.e2 * s**2)

    def reach(self, correlation: float) -> float:
        """The s at which ρ has fallen to `correlation`."""
        return _bisect(self, correlation)


@lru_cache(256)
def _bisect(model: CorrelationModel, correlation: float) -> float:
    near, far = 0.0, 100.0
    while far - near > 0.01:
        middle = (near + far) / 2
        near, far = (middle, far) if model.correlation(middle) > correlation else (near, middle)
    return far


MODELS = {
    "gaussian": CorrelationModel(e2=0.5),
    "soar": CorrelationModel(p1=1.0, e1=1.0),
    "exponential": CorrelationModel(e1=1.0),
}
