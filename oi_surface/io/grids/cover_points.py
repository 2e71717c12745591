"""A satellite product of snow cover, grid or table, as a list of points."""

from datetime import datetime

import numpy as np
import pandas as pd
import xarray as xr

from oi_surface.arrays import Ints
from oi_surface.config.grid_keys import CoverConfig
from oi_surface.errors import InputError
from oi_surface.grid import Grid
from oi_surface.io.grids.fields import check_cover_age, classify_cover, sample_cover
from oi_surface.solver.sphere import chord_km

ENOUGH_SAMPLES = 50_000  # of a gridded product; on a larger model grid it is looked up at every few points
SAMPLES_ACROSS_THINNING = 4  # but at no fewer than these along `thin_km`


def cover_points(
    product: xr.Dataset | pd.DataFrame, grid: Grid, time: datetime | None, settings: CoverConfig
) -> pd.DataFrame:
    """A product as lat, lon and `cover` (1 snow, 0 bare, NaN unknown). A grid is read at the model's `point`s."""
    if isinstance(product, xr.Dataset):
        point = _sampled_points(grid, settings.thin_km)
        lat, lon = grid.position(point)
        cover = sample_cover(product, settings, time, lat, lon)
        return pd.DataFrame({"lat": lat, "lon": lon, "cover": cover, "point": point})

    origin = product.attrs.get("source", "snow cover")
    names = cover_columns(settings)
    name = next((name for name in names if name in product), None)
    if name is None or not {"lat", "lon"} <= set(product):
        raise InputError(
            f"{origin}: needs the columns lat, lon and {names[0]}; name it with `snow.cover.field`"
        )
    if "time" in product and time is not None:
        times = pd.to_datetime(product["time"], utc=True).dt.tz_convert(None)
        if (age := (times - time).abs()).notna().any():
            check_cover_age(times.iloc[age.argmin()].to_pydatetime(), time, settings, origin)
            fresh = ~(age.dt.total_seconds() > 3600 * (settings.max_age_hours or np.inf)).to_numpy()
            newest_first = np.argsort(age.to_numpy()[fresh], kind="stable")
            product = product[fresh].iloc[newest_first].drop_duplicates(["lat", "lon"])
    lat, lon, values = (product[column].to_numpy(float) for column in ("lat", "lon", name))
    return pd.DataFrame({"lat": lat, "lon": lon, "cover": classify_cover(values, settings, origin)})


def cover_columns(settings: CoverConfig) -> list[str]:
    return [settings.field] if settings.field else ["snow_cover", "value", "cover", "snow"]


def _sampled_points(grid: Grid, thin_km: float | None) -> Ints:
    index = np.arange(grid.xyz.shape[1]).reshape(grid.shape)
    if thin_km and index.ndim == 2 and index.size > ENOUGH_SAMPLES and min(grid.shape) > 2:
        row, column = np.array(grid.shape) // 2
        spacing = chord_km(
            grid.xyz[:, index[[row - 1, row], [column, column - 1]]], grid.xyz[:, [index[row, column]]]
        )
        step = int(
            np.fmin(np.sqrt(index.size / ENOUGH_SAMPLES), thin_km / SAMPLES_ACROSS_THINNING / spacing.max())
        )
        index = index[:: max(step, 1), :: max(step, 1)]
    return index.ravel()
