"""Small cases to analyse, and the plain dense solve that the answers come from."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

import oi_surface

TIME = pd.Timestamp("2026-01-15T06:00")
KM_A_DEGREE = 6371 * np.pi / 180
RHO = {
    "gaussian": lambda s: np.exp(-(s**2) / 2),
    "soar": lambda s: (1 + s) * np.exp(-s),
    "exponential": lambda s: np.exp(-s),
}
UNITS = {"t2m": "K", "sst": "K", "lst": "K", "snow_depth": "m", "swe": "kg m-2", "altitude": "m"}
UNITS |= {"snow_density": "kg m-3", "sigma": "K"}
UNCHECKED = {"background": None, "oi": None}


def background(lat=None, lon=None, time=TIME, **fields):
    """Flat land at 270 K from 58 to 62° N and 20 to 30° E. A field is a number, an array, f(lat, lon) or None."""
    lat = np.linspace(58, 62, 41) if lat is None else np.asarray(lat, float)
    lon = np.linspace(20, 30, 51) if lon is None else np.asarray(lon, float)
    dataset = xr.Dataset(coords={"lat": lat, "lon": lon, "time": time})
    for name, field in {"t2m": 270.0, "altitude": 0.0, "land_fraction": 1.0, **fields}.items():
        if field is not None:
            values = field(lat[:, None], lon[None]) if callable(field) else field
            dataset[name] = ("lat", "lon"), np.broadcast_to(values, (len(lat), len(lon))).astype(float)
            dataset[name].attrs["units"] = UNITS.get(name, "1")
    return dataset


def stations(value, lat=60.0, lon=25.0, **columns):
    """Stations named A0, A1, …, by default all on the grid point at 60° N, 25° E."""
    table = pd.DataFrame(
        dict(zip(("value", "lat", "lon"), np.broadcast_arrays(np.ravel(value), lat, lon), strict=True))
    )
    return table.assign(**{"station": [f"A{number}" for number in range(len(table))], **columns})


def analyse(
    grid, reports, variable="t2m", *, ensemble_members=None, snow_cover=None, threads=None, **settings
):
    """By default σb = σo = 1, with soar at 55 km."""
    config = {"variable": variable, "errors": {"background": 1, "observation": 1}, **settings}
    config["correlation"] = {"model": "soar", "length_km": 55, **settings.get("correlation", {})}
    return oi_surface.analyse(
        grid, reports, config, ensemble=ensemble_members, snow_cover=snow_cover, threads=threads
    )


def at(result, name="t2m_increment", lat=60.0, lon=25.0):
    return result.analysis[name].sel(lat=lat, lon=lon, method="nearest").item()


def reasons(result):
    return result.feedback["reason"].tolist()


def on_sphere(lat, lon):
    phi, lam = (np.radians(np.ravel(degrees)) for degrees in np.broadcast_arrays(lat, lon))
    return 6371 * np.column_stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def correlation(a, b, model="soar", length_km=55, features_a=None, features_b=None):
    """Between two sets of points from `on_sphere`. Features are scaled, a row a point."""
    rho = RHO[model](cdist(a, b) / length_km)
    return rho if features_a is None else rho * np.exp(-cdist(features_a, features_b, "sqeuclidean") / 2)


def worst_first(a, departure, limit):
    """The OI check by its definition: invert, drop the worst, invert again. Returns each observation's q."""
    kept, q = np.arange(len(departure)), np.zeros(len(departure))
    while len(kept):
        inverse = np.linalg.inv(a[np.ix_(kept, kept)])
        q[kept] = (inverse @ departure[kept]) ** 2 / np.diag(inverse)
        if q[kept].max() <= limit:
            break
        kept = np.delete(kept, q[kept].argmax())
    return q
