"""Relative humidity from other measures of moisture: always over water, as stations report it."""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.units import ZERO_CELSIUS

_EPSILON = 0.622  # molar mass of water over that of dry air


def saturation_pressure(temperature: Floats) -> Floats:
    """Magnus's formula over water, in Pa: 611.2 exp(17.62 t / (243.12 + t)), with t in °C."""
    celsius = temperature - ZERO_CELSIUS
    return 611.2 * np.exp(17.62 * celsius / (243.12 + celsius))


def relative_humidity_from_dewpoint(temperature: Floats, dewpoint: Floats) -> Floats:
    """es(Td) / es(T), a fraction, from temperatures in K."""
    with np.errstate(all="ignore"):
        return saturation_pressure(dewpoint) / saturation_pressure(temperature)


def relative_humidity_from_specific(temperature: Floats, specific: Floats, pressure: Floats) -> Floats:
    """e / es(T), with e = q p / (ε + (1 − ε) q), from K, kg/kg and Pa."""
    with np.errstate(all="ignore"):
        return specific * pressure / (_EPSILON + (1 - _EPSILON) * specific) / saturation_pressure(temperature)


def dewpoint(temperature: Floats, relative: Floats) -> Floats:
    """The inverse of `relative_humidity_from_dewpoint`, in K. Dry air has none, so it counts as 0.1%."""
    exponent = np.log(np.maximum(relative, 0.001) * saturation_pressure(temperature) / 611.2)
    return ZERO_CELSIUS + 243.12 * exponent / (17.62 - exponent)


def specific_humidity(temperature: Floats, relative: Floats, pressure: Floats) -> Floats:
    """The inverse of `relative_humidity_from_specific`: q = ε e / (p − (1 − ε) e), in kg/kg."""
    vapour = relative * saturation_pressure(temperature)
    return _EPSILON * vapour / (pressure - (1 - _EPSILON) * vapour)
