"""The synthetic inputs of the benchmark, and the dense solve that its errors are measured against."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
import yaml
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

PROJECTION = pyproj.Proj(proj="lcc", lat_0=63, lon_0=15, lat_1=63, lat_2=63, R=6371000)
TIME = np.datetime64("2026-01-15T06:00", "ns")
SIGMA_B, SIGMA_O, VERTICAL_M = 1.6, 1.0, 400.0
DENSE_STATIONS = 6000  # of a larger even network, these many around the grid's middle are solved densely
RHO = {"gaussian": lambda s: np.exp(-(s**2) / 2), "exponential": lambda s: np.exp(-s)}


@dataclass(frozen=True)
class Case:
    """A Lambert grid of hilly land with a front, and stations of which some are off by 4 to 12 K."""

    columns: int
    rows: int
    spacing_km: float
    stations: int
    length_km: float
    model: str = "gaussian"
    front: float | None = None
    towns: int = 0  # with sizes by Zipf's law, and a tenth of the stations in the country between them
    bad_share: float = 0.05
    hour: int = 6

    @property
    def config(self) -> dict[str, object]:
        front = {"front": self.front} if self.front else {}
        return {"variable": "t2m", "correlation": {"model": self.model, "length_km": self.length_km, **front}}

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        return tuple((np.arange(size) - size / 2) * self.spacing_km for size in (self.columns, self.rows))

    def background(self) -> xr.Dataset:
        x, y = self.axes()
        east, north = np.meshgrid(x, y)
        lon, lat = PROJECTION(east * 1000, north * 1000, inverse=True)
        altitude = hills(east, north)
        fields = {
            "t2m": (weather(east, north) - 0.0065 * altitude, "K"),
            "snow_depth": (snow(east, north), "m"),
            "altitude": (altitude, "m"),
            "land_fraction": (np.ones_like(east), "1"),
        }
        return xr.Dataset(
            {
                name: (("y", "x"), values.astype("f4"), {"units": units})
                for name, (values, units) in fields.items()
            },
            {
                "time": TIME + np.timedelta64(self.hour - 6, "h"),
                "latitude": (("y", "x"), lat),
                "longitude": (("y", "x"), lon),
            },
        )

    def observations(self) -> pd.DataFrame:
        random, (x, y), count = np.random.default_rng(0), self.axes(), self.stations
        east, north = random.uniform(x[0], x[-1], count), random.uniform(y[0], y[-1], count)
        if self.towns:
            share = 1 / np.arange(1, self.towns + 1)
            centres = np.random.default_rng(1).uniform(-0.9, 0.9, (2, self.towns)) * [[x[-1]], [y[-1]]]
            town = random.choice(self.towns, count - count // 10, p=share / share.sum())
            offsets = random.normal(0, 2 + 10 * np.sqrt(share[town]), (2, len(town)))
            east[: len(town)], north[: len(town)] = centres[:, town] + offsets
        lon, lat = PROJECTION(east * 1000, north * 1000, inverse=True)
        elevation = hills(east, north) + random.normal(0, 40, count)
        waves = random.normal(0, 1 / self.length_km, (2, 100))
        error = np.cos(np.c_[east, north] @ waves + random.uniform(0, 7, 100)).sum(axis=1) / np.sqrt(50)
        bad = (
            (random.random(count) < self.bad_share)
            * random.uniform(4, 12, count)
            * random.choice([-1, 1], count)
        )
        t2m = (
            weather(east, north)
            - 0.0065 * elevation
            + SIGMA_B * error
            + np.roll(random.normal(0, SIGMA_O, count) + bad, self.hour - 6)  # other errors at each hour
        )
        depth = (snow(east, north) + 0.03 * error + random.normal(0, 0.03, count)).clip(min=0)
        table = {
            "station": np.arange(count).astype(str),
            "time": f"2026-01-15T{self.hour:02}:00:00Z",
            "lat": lat,
            "lon": lon,
        }
        table |= {
            "elevation": elevation,
            "t2m": t2m,
            "snow_depth_m": np.where(np.arange(count) % 2, depth, np.nan),
        }
        return pd.DataFrame(table).round({"lat": 5, "lon": 5, "elevation": 0, "t2m": 2, "snow_depth_m": 2})

    def write(self, folder: Path) -> None:
        """background.nc, observations.csv and t2m.yaml."""
        self.background().to_netcdf(folder / "background.nc")
        self.observations().to_csv(folder / "observations.csv", index=False)
        (folder / "t2m.yaml").write_text(yaml.safe_dump(self.config | FILES))


FILES = {
    "background": {"path": "background.nc"},
    "observations": [{"path": "observations.csv"}],
    "output": {"analysis": "analysis.nc", "feedback": "feedback.csv", "summary": "summary.json"},
}


def hills(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return 400 + 300 * np.sin(east / 70) * np.cos(north / 90) + 100 * np.sin(east / 11 + north / 17)


def weather(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """The temperature at sea level in K: a front of 8 K, and waves."""
    return 270 - 4 * np.tanh((north + 0.3 * east) / 60) + 2 * np.sin(east / 130) * np.sin(north / 110)


def snow(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    return (north / 2500 + 0.1 * np.sin(east / 150)).clip(min=0)


def write_snow(folder: Path) -> None:
    """snow.yaml, and a hemisphere of snow cover at 4 km whose snow line is far from the background's."""
    axis = (np.arange(6144) - 3071.5) * 4000
    from_pole = np.hypot(axis[:, None], axis) / 1000
    classes = np.where(from_pole < 3200 + 600 * np.sin(axis / 2e5), 4, 2).astype("i1")
    mapping = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": 90.0}
    mapping |= {"straight_vertical_longitude_from_pole": -80.0, "standard_parallel": 60.0}
    xr.Dataset(
        {"snow_cover": (("y", "x"), classes, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {"time": TIME}
        | {n: (n, axis, {"standard_name": f"projection_{n}_coordinate", "units": "m"}) for n in "xy"},
    ).to_netcdf(folder / "cover.nc", encoding={"snow_cover": {"zlib": True}})
    config = {"variable": "snow_depth", "snow": {"cover": {"path": "cover.nc", "snow": [4], "bare": [2]}}}
    (folder / "snow.yaml").write_text(yaml.safe_dump(config | FILES))


def satellite_image(data: Path | None) -> pd.DataFrame:
    """Skin temperatures at 1 km, with `fold` −1 where they are given and 0 under clouds.

    They are those of Heaton et al. (2019) if there is a folder of `data`, and else a random field of that size.
    """
    if data:
        return pd.read_csv(data / "gridding" / "heaton.csv.gz")
    random, (lat, lon) = np.random.default_rng(0), np.mgrid[34.3:37.07:300j, -95.9:-91.3:500j]
    wavenumber = np.hypot(np.fft.fftfreq(600)[:, None], np.fft.rfftfreq(1000)) + 0.002
    value, cloud = np.fft.irfft2(np.fft.rfft2(random.normal(size=(2, 600, 1000))) * wavenumber**-1.5)[
        :, :300, :500
    ]
    columns = {"lat": lat, "lon": lon, "value": 318 + 4 * (value - value.mean()) / value.std()}
    columns["fold"] = np.where(cloud < np.quantile(cloud, 0.7), -1, 0)
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.assign(station=table.index, time="2016-08-04T00:00:00Z")


def checked_points(case: Case, used: pd.DataFrame) -> tuple[dict[str, slice], pd.DataFrame]:
    """Where errors are measured, and the stations that the dense solve needs there."""
    if case.towns or len(used) <= DENSE_STATIONS:
        return {"y": slice(None, None, case.rows // 50), "x": slice(None, None, case.rows // 50)}, used
    km = np.hypot(*PROJECTION(used["lon"].to_numpy(), used["lat"].to_numpy())) / 1000
    nearest = np.argsort(km)[:DENSE_STATIONS]
    half = round(km[nearest].max() / 5 / case.spacing_km)  # so the stations reach far beyond the points
    sizes = {"y": case.rows, "x": case.columns}
    window = {name: slice(size // 2 - half, size // 2 + half, half // 20 | 1) for name, size in sizes.items()}
    return window, used.iloc[nearest]


def dense_increment(case: Case, points: xr.Dataset, stations: pd.DataFrame) -> np.ndarray:
    """B Hᵀ (H B Hᵀ + R)⁻¹ d at the points, with one Cholesky factorisation of the whole matrix."""

    def scaled(*columns: np.ndarray) -> np.ndarray:
        lat, lon, height, background = (np.ravel(column).astype(float) for column in columns)
        phi, lam = np.radians(lat), np.radians(lon)
        unit = np.c_[np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
        return np.c_[unit * 6371 / case.length_km, height / VERTICAL_M, background / (case.front or np.inf)]

    def correlation(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        matrix = np.empty((len(a), len(b)))
        for start in range(0, len(a), 16):
            rows = slice(start, start + 16)
            rho = RHO[case.model](cdist(a[rows, :3], b[:, :3]).clip(max=30))
            # The addition keeps subnormal numbers out, which would slow the factorisation.
            matrix[rows] = rho * RHO["gaussian"](cdist(a[rows, 3:], b[:, 3:])) + 1e-20
        return matrix

    observed = scaled(*(stations[name] for name in ("lat", "lon", "elevation", "background")))
    a = correlation(observed, observed)
    a[np.diag_indices_from(a)] += (SIGMA_O / SIGMA_B) ** 2
    with threadpool_limits(1):  # on threads, OpenBLAS can crash on a matrix this large
        factor = cho_factor(a.T, overwrite_a=True, check_finite=False)
    weights = cho_solve(factor, stations["value"] - stations["background"], check_finite=False)
    targets = scaled(*(points[name] for name in ("latitude", "longitude", "altitude", "t2m")))
    return (correlation(targets, observed) @ weights).reshape(points["altitude"].shape)
