"""Write the synthetic sample: a winter morning over Finland. Run it with `make sample`.

Only the coastline is real. The hills, the weather, the stations and the satellite are drawn from a seed.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio
import xarray as xr
from global_land_mask import globe
from scipy.ndimage import gaussian_filter, map_coordinates

FOLDER = Path(__file__).parents[1] / "sample_data"
TIME = np.datetime64("2026-01-15T06:00", "ns")
SPACING_KM = 5
X = np.arange(-375, 376, SPACING_KM) * 1000.0
Y = np.arange(-620, 621, SPACING_KM) * 1000.0
MAPPING = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 65.0,
    "latitude_of_projection_origin": 64.8,
    "longitude_of_central_meridian": 25.5,
    "earth_radius": 6371000.0,
}
PROJECTION = pyproj.Proj(proj="lcc", lat_0=64.8, lon_0=25.5, lat_1=65, lat_2=65, R=6371000)
NOTICE = {"Conventions": "CF-1.8", "comment": "SYNTHETIC: made by scripts/make_sample.py; not real weather"}
FIELDS = {  # name: standard name, units, the step that values are rounded to
    "t2m": ("air_temperature", "K", 2**-6),
    "rh2m": ("relative_humidity", "1", 2**-10),
    "snow_depth": ("surface_snow_thickness", "m", 2**-11),
    "swe": ("surface_snow_amount", "kg m-2", 2**-5),
    "altitude": ("surface_altitude", "m", 1),
    "land_fraction": ("land_area_fraction", "1", 2**-6),
}
STATIONS, SYNOP_STATIONS = 340, 40

random = np.random.default_rng(20260115)
LON, LAT = PROJECTION(*np.meshgrid(X, Y), inverse=True)


def noise(length_km: float) -> np.ndarray:
    """A random field with variance 1 and a Gaussian correlation of this length."""
    white = random.standard_normal((2 * len(Y), 2 * len(X)))
    smooth = gaussian_filter(white, length_km / SPACING_KM / np.sqrt(2), mode="wrap")[: len(Y), : len(X)]
    return (smooth - smooth.mean()) / smooth.std()


def ground() -> dict[str, np.ndarray]:
    offsets = np.linspace(-0.375, 0.375, 4) * SPACING_KM * 1000
    samples = [PROJECTION(*np.meshgrid(X + dx, Y + dy), inverse=True) for dx in offsets for dy in offsets]
    land = np.mean([globe.is_land(lat, lon) for lon, lat in samples], axis=0)
    inland = np.clip(2 * gaussian_filter(land, 7) - 1, 0.05, 1)
    fells = 650 * np.exp(-(((LAT - 69) / 1.6) ** 2) - ((LON - 20) / 7) ** 2)
    hills = (110 + 14 * (LAT - 60) + fells) * np.exp(0.3 * noise(40) + 0.25 * noise(9))
    return {"altitude": land * inland * hills, "land_fraction": land}


def weather(altitude: np.ndarray, land: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The truth, and a forecast of it with errors of the usual sizes."""
    continental = (land + gaussian_filter(land, 8)) / 2
    truth = {
        "t2m": 274.5 - 0.9 * (LAT - 60) - 7 * continental - 0.0065 * altitude + 1.5 * noise(150),
        "rh2m": np.clip(0.82 + 0.06 * noise(120), 0.3, 1),
    }
    snowfall = 0.085 * (LAT - 61.6) + 0.015 * (LON - 24) + 0.0002 * altitude + 0.02 * noise(60)
    snowfall += 0.0013 * (altitude - 300).clip(min=0)  # deep snow on the fells
    spread = 0.11 * np.sqrt(
        snowfall.clip(min=0) + 0.05
    )  # of the forecast's error, which grows with the depth
    forecast = {
        "t2m": truth["t2m"] + np.where(land >= 0.5, 1.6 * noise(80), 0.6 * noise(80)),
        "rh2m": np.clip(truth["rh2m"] + 0.09 * noise(85), 0.2, 1),
    }
    truth["snow_depth"] = np.where(land > 0, snowfall.clip(min=0), 0)
    forecast["snow_depth"] = np.where(land > 0, (snowfall + 0.01 + spread * noise(75)).clip(min=0), 0)
    forecast["snow_depth"] = np.round(forecast["snow_depth"] * 2**11) / 2**11
    forecast["swe"] = forecast["snow_depth"] * (190 + 90 * forecast["snow_depth"])
    return truth, forecast


def write_fields(name: str, title: str, fields: dict[str, np.ndarray]) -> None:
    dataset = xr.Dataset(
        {"projection": ((), np.int32(0), MAPPING)},
        coords={
            "time": ("time", [TIME], {"standard_name": "time"}),
            "y": ("y", Y, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "x": ("x", X, {"standard_name": "projection_x_coordinate", "units": "m"}),
            "latitude": (
                ("y", "x"),
                LAT.astype("f4"),
                {"standard_name": "latitude", "units": "degrees_north"},
            ),
            "longitude": (
                ("y", "x"),
                LON.astype("f4"),
                {"standard_name": "longitude", "units": "degrees_east"},
            ),
        },
        attrs={"title": title, **NOTICE},
    )
    for field, values in fields.items():
        standard_name, units, step = FIELDS[field]
        attributes = {"standard_name": standard_name, "units": units, "grid_mapping": "projection"}
        array = xr.DataArray((np.round(values / step) * step).astype("f4"), dims=("y", "x"), attrs=attributes)
        dataset[field] = array if field in ("altitude", "land_fraction") else array.expand_dims("time")
    packed = {field: {"zlib": True, "shuffle": True} for field in [*fields, "latitude", "longitude"]}
    dataset.to_netcdf(FOLDER / name, encoding=packed)


def stations(truth: dict[str, np.ndarray], altitude: np.ndarray, land: np.ndarray) -> pd.DataFrame:
    """Observations of the truth with noise, denser in the south."""
    chance = ((land == 1) * np.exp(-(LAT - 60) / 7))[1:-1, 1:-1]
    chosen = random.choice(chance.size, STATIONS, replace=False, p=chance.ravel() / chance.sum())
    place = np.array(np.unravel_index(chosen, chance.shape)) + 1 + random.uniform(-0.3, 0.3, (2, STATIONS))

    def at(field: np.ndarray, error: float | np.ndarray = 0.0) -> np.ndarray:
        return map_coordinates(field, place, order=1) + random.normal(0, error, STATIONS)

    elevation = at(altitude, 25).clip(min=2).round()
    celsius = at(truth["t2m"], 0.6) - 0.0065 * (elevation - at(altitude)) - 273.15
    true_depth = at(truth["snow_depth"])
    depth = np.where(
        true_depth > 0, at(truth["snow_depth"], 0.035 * np.sqrt(true_depth + 0.05)).clip(min=0), 0
    )
    return pd.DataFrame(
        {
            "station": [f"S{number:03}" for number in range(1, STATIONS + 1)],
            "time": "2026-01-15T06:00:00Z",
            "lat": at(LAT).round(4),
            "lon": at(LON).round(4),
            "elevation": elevation.astype(int),
            "t2m": (celsius.round(1) + 273.15).round(2),
            "rh2m": at(truth["rh2m"], 0.04).clip(0.05, 1).round(2),
            "snow_depth_m": np.where(random.random(STATIONS) < 0.8, depth.round(2), np.nan),
        }
    )


def spoil(reports: pd.DataFrame) -> pd.DataFrame:
    """The bad observations that sample_data/README.md lists."""
    reports = reports.set_index("station")
    reports.loc[["S011", "S012", "S013"], "t2m"] += [11.0, -14.0, 100.0]
    reports.loc[["S021", "S022"], "rh2m"] = [0.05, 1.6]
    reports.loc[["S031", "S032"], "snow_depth_m"] = [1.9, 25.0]
    reports.loc["S041", ["lat", "lon"]] = reports.loc["S041", ["lon", "lat"]].to_numpy()
    return pd.concat([reports, reports.loc[["S051"]]]).round(4).reset_index()


def write_synop(reports: pd.DataFrame) -> None:
    """A bulletin and its station list. Block 00 is not in use, so no real station has these numbers."""
    reports = reports.assign(station=[f"{number:05}" for number in range(901, 901 + len(reports))])
    lines = ["SMXX01 XXXX 150600", "AAXX 15061"]
    for report in reports.itertuples():
        celsius = report.t2m - 273.15
        magnus = np.log(report.rh2m) + 17.62 * celsius / (243.12 + celsius)
        temperature, dewpoint = (
            f"{int(t < 0)}{abs(t) * 10:03.0f}" for t in (celsius, 243.12 * magnus / (17.62 - magnus))
        )
        snow = f" 333 43{report.snow_depth_m * 100:03.0f}" if report.snow_depth_m > 0 else ""
        lines.append(f"{report.station} 42960 82304 1{temperature} 2{dewpoint}{snow}=")
    (FOLDER / "synop.txt").write_text("\n".join(lines) + "\n")
    reports[["station", "lat", "lon", "elevation"]].to_csv(FOLDER / "stations.csv", index=False)


def write_cover(depth: np.ndarray, land: np.ndarray) -> None:
    """What a satellite would see of the truth, on a latitude-longitude grid of its own."""
    classes = np.select([noise(60) > 0.9, land == 0, depth > 0.005], [3, 1, 4], 2)
    lat, lon = np.arange(59, 70.6, 0.05), np.arange(16, 35, 0.1)
    x, y = PROJECTION(*np.meshgrid(lon, lat))
    seen = map_coordinates(classes, [(y - Y[0]) / (Y[1] - Y[0]), (x - X[0]) / (X[1] - X[0])], order=0)
    meanings = {"flag_values": np.arange(5, dtype="i1"), "flag_meanings": "outside sea bare cloud snow"}
    xr.Dataset(
        {"snow_cover": (("time", "lat", "lon"), seen[None].astype("i1"), meanings)},
        coords={
            "time": [TIME - np.timedelta64(18, "h")],
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
        attrs={"title": "Synthetic satellite snow cover", **NOTICE},
    ).to_netcdf(FOLDER / "snow_cover.nc", encoding={"snow_cover": {"zlib": True}})


def write_soil(forecast: dict[str, np.ndarray], land: np.ndarray) -> None:
    """The forecast's soil in two layers, which follows its 2 m temperature, and the fields that mask it."""
    mild = (forecast["t2m"] - 273.15)[None, None]
    depth = np.array([0.05, 0.5])
    fields = {
        "soil_temperature": ("K", 2**-4, 273.15 + np.array([1.5, 3.0])[:, None, None] + mild / 5),
        "soil_moisture": ("m3 m-3", 2**-9, np.array([0.34, 0.30])[:, None, None] + mild / 250),
    }
    with xr.open_dataset(FOLDER / "background.nc") as background:
        dataset = background[["snow_depth", "land_fraction", "projection"]].load()
    dataset = dataset.drop_vars(["latitude", "longitude"]).drop_encoding()
    dataset.coords["depth"] = ("depth", depth, {"standard_name": "depth", "units": "m", "positive": "down"})
    for name, (units, step, values) in fields.items():
        stored = np.where(land > 0, np.round(values / step) * step, np.nan).astype("f4")
        dataset[name] = (("time", "depth", "y", "x"), stored, {"units": units, "grid_mapping": "projection"})
    packed = {name: {"zlib": True, "shuffle": True} for name in [*fields, "snow_depth", "land_fraction"]}
    dataset.assign_attrs(title="Synthetic soil").to_netcdf(FOLDER / "soil.nc", encoding=packed)


def write_terrain(altitude: np.ndarray, land: np.ndarray) -> None:
    """The altitude as a GeoTIFF, with the north at the top and no data at sea."""
    step, nodata = SPACING_KM * 1000, -9999
    corner = rasterio.transform.from_origin(X[0] - step / 2, Y[-1] + step / 2, step, step)
    layout = {"width": len(X), "height": len(Y), "count": 1, "dtype": "int16", "nodata": nodata}
    layout |= {"crs": PROJECTION.crs.to_wkt(), "transform": corner, "compress": "deflate", "predictor": 2}
    with rasterio.open(FOLDER / "terrain.tif", "w", **layout) as file:
        file.write(np.where(land > 0, altitude, nodata)[::-1].astype("int16"), 1)


def write_spreadsheet(reports: pd.DataFrame) -> None:
    """The temperatures of observations.csv, with the bad ones, but each station once and in its right place."""
    celsius = (spoil(reports)["t2m"][: len(reports)] - 273.15).round(1)
    table = reports[["station", "lat", "lon", "elevation"]].rename(
        columns={"lat": "latitude", "lon": "longitude"}
    )
    table.assign(**{"temperature (°C)": celsius}).to_excel(FOLDER / "thermometers.xlsx", index=False)


def main() -> None:
    static = ground()
    altitude, land = static["altitude"].round(), static["land_fraction"]
    truth, forecast = weather(altitude, land)
    write_fields("background.nc", "Synthetic forecast", forecast | static)
    write_fields("truth.nc", "The truth behind the synthetic sample", truth)
    reports = stations(truth, altitude, land)
    spoil(reports[:-SYNOP_STATIONS]).to_csv(FOLDER / "observations.csv", index=False)
    write_synop(reports[-SYNOP_STATIONS:])
    write_cover(truth["snow_depth"], land)
    write_soil(forecast, land)
    write_terrain(altitude, land)
    write_spreadsheet(reports[:-SYNOP_STATIONS])


if __name__ == "__main__":
    main()
