"""The analysis as GeoTIFF: a named band for each field, north up, with its attributes as tags.

One tag holds, as JSON, what is needed to read the analysis back as it was: its time, the order of its rows and
columns, and which attributes are numbers.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from oi_surface.arrays import Floats
from oi_surface.errors import ConfigError
from oi_surface.io.grids.fields import Frame
from oi_surface.io.grids.fields.corners import ALLOWED_MISS, corner_miss
from oi_surface.io.grids.fields.dimensions import layout_of
from oi_surface.io.grids.fields.field import Field
from oi_surface.io.grids.fields.frame import read_frame
from oi_surface.io.grids.geotiff import LAYOUT_TAG, LAYOUT_VERSION
from oi_surface.io.products.encoding import storable
from oi_surface.io.products.product import Made, Product
from oi_surface.io.products.store.structure import seconds
from oi_surface.times import format_time

_UNEVEN = 0.02  # of a pixel: the most by which a point may lie from its pixel's centre


class _Raster(NamedTuple):
    profile: dict[str, Any]  # for rasterio.open
    rows: int  # 1, or −1 if the frame has them in the opposite order
    columns: int


def _raster(frame: Frame, path: Path) -> _Raster:
    """The pixels that have the frame's points as their centres. A frame that has none is refused."""
    import rasterio

    def refusal(cause: str) -> ConfigError:
        return ConfigError(
            f"{path}: GeoTIFF cannot hold this grid, since {cause}; write NetCDF, with a name that ends in .nc, "
            "or give a regular grid as `target.path`"
        )

    if len(frame.shape) < 2 or min(frame.shape) < 2:
        raise refusal("it is a list of points")
    lat, lon = frame.by_rows
    plane = frame.plane() if corner_miss(frame) <= ALLOWED_MISS else None
    projected = plane and not plane[0].angular  # Mercator's rows are parallels too, but unevenly spaced
    if not projected and (lat == lat[:, :1]).all() and (lon == lon[:1]).all():
        crs, y, x = "EPSG:4326", lat[:, 0].astype(float), np.unwrap(lon[0].astype(float), period=360)
    elif plane:
        projection, x, y = plane
        crs, y, x = projection.crs.to_wkt(), y * projection.scale, x * projection.scale
    else:
        raise refusal("it has no map projection that fits its latitudes and longitudes")
    if not (_is_even(x) and _is_even(y)):
        raise refusal("its points are not evenly spaced")
    dx, dy = (np.ptp(axis) / (len(axis) - 1) for axis in (x, y))
    transform = rasterio.Affine(dx, 0, x.min() - dx / 2, 0, -dy, y.max() + dy / 2)
    profile = {"driver": "GTiff", "crs": crs, "transform": transform, "dtype": "float32"}
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as trial:  # with no file beside it
        trial.open(width=1, height=1, count=1, **profile).close()
        with trial.open() as file:
            if not (file.crs and (file.crs.is_geographic or file.crs.is_projected)):
                raise refusal("it has no keys for this projection, such as a rotated pole")
    return _Raster(
        profile | {"width": len(x), "height": len(y)}, 1 if y[0] > y[-1] else -1, 1 if x[0] < x[-1] else -1
    )


def _is_even(axis: Floats) -> bool:
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    rounding = np.spacing(np.float32(np.abs(axis).max()))  # the axis may have been stored in single precision
    return bool(np.abs(axis - even).max() <= max(_UNEVEN * abs(step), rounding))


def _write(made: Made, path: Path) -> None:
    import rasterio

    analysis, field = made.analysis, Field(made.analysis, made.variable.name)
    frame = read_frame(field, layout_of(field), {})
    profile, rows, columns = _raster(frame, path)
    bands = {str(name): one for name, one in analysis.data_vars.variables.items() if one.dims}
    tags = {str(key): storable(value) for key, value in analysis.attrs.items()}
    numbers = {
        key: json.dumps(np.asarray(one).tolist()) for key, one in tags.items() if not isinstance(one, str)
    }
    layout = {"version": LAYOUT_VERSION, "numbers": list(numbers)}
    layout |= {"rows": rows, "columns": columns, "x_first": frame.x_first}
    if made.time:
        layout["time"], tags["time"] = seconds(made.time), format_time(made.time)
    options = {"compress": "deflate", "predictor": 3, "zlevel": 1, "tiled": True, "bigtiff": "if_safer"}
    # GDAL may let a full disk pass in silence, so the bytes are written by Python.
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.MemoryFile() as content:
        with content.open(count=len(bands), nodata=np.nan, interleave="band", **profile, **options) as file:
            file.update_tags(**tags | numbers, **{LAYOUT_TAG: json.dumps(layout)})
            for band, (name, one) in enumerate(bands.items(), start=1):
                values = one.values.reshape(frame.shape).astype(np.float32, copy=False)
                file.write((values.T if frame.x_first else values)[::rows, ::columns], band)
                file.set_band_description(band, name)
                file.set_band_unit(band, one.attrs["units"])
                file.update_tags(
                    band, **{key: text for key, text in one.attrs.items() if key.endswith("_name")}
                )
        path.write_bytes(content.getbuffer())


GEOTIFF = Product(
    "analysis",
    _write,
    suffixes=(".tif", ".tiff"),
    needs=("rasterio", "geotiff", "GeoTIFF"),
    check_grid=_raster,
)
