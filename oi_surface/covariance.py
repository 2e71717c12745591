"""From the config's words to the terms of cov(i, j) = (aᵢ · aⱼ) × ρ(rᵢⱼ / L) × exp(−½ |fᵢ − fⱼ|²)."""

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.config.schema import CorrelationConfig
from oi_surface.solver.covariance import UNRELATED, Correlation, Points
from oi_surface.solver.models import MODELS

LAND_THRESHOLD = 0.5  # with the mask, a point is land from this fraction on


def horizontal(settings: CorrelationConfig) -> Correlation:
    """ρ and L."""
    return Correlation(MODELS[settings.model], float(settings.length_km))


def describe(
    settings: CorrelationConfig,
    xyz: Floats,
    amplitude: Floats,
    *,
    altitude: Floats | None,
    land_fraction: Floats | None,
    background: Floats,
) -> Points:
    """Grid points or stations, with the features f that the settings ask for. One that is None is left out."""
    features = np.zeros((3, xyz.shape[1]), np.float32)
    if settings.vertical_m and altitude is not None:
        np.divide(altitude, settings.vertical_m, out=features[0])
    if settings.land_sea == "mask" and land_fraction is not None:
        np.multiply(land_fraction >= LAND_THRESHOLD, np.float32(UNRELATED), out=features[1])
    elif not isinstance(settings.land_sea, str) and land_fraction is not None:
        np.divide(land_fraction, settings.land_sea, out=features[1])
    if settings.front:
        np.divide(background, settings.front, out=features[2])
    return Points(xyz, features, np.ascontiguousarray(amplitude, float))


def amplitudes(sigma_b: Floats, members: Floats | None = None, weight: float = 0.0) -> Floats:
    """a = [√(1 − w) σb, √w x′₁ / √(M − 1), …], with x′ the members minus their mean. A row a term."""
    if members is None or weight == 0:
        return np.asarray(sigma_b, float)[None]
    terms = np.vstack([np.sqrt(1 - weight) * sigma_b, members], dtype=float)
    terms[1:] -= terms[1:].mean(axis=0)
    terms[1:] *= np.sqrt(weight / (len(members) - 1))
    # Where a member is missing, the static covariance stands alone.
    gaps = np.isnan(terms[1])
    terms[0, gaps], terms[1:, gaps] = sigma_b[gaps], 0
    return terms
