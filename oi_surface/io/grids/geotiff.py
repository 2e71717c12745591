"""GeoTIFF through rasterio, laid out as a dataset: a variable for each band, with axes and a grid mapping."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from oi_surface.errors import InputError, require
from oi_surface.io.files.lazy import Key, lazy_dataset, lazy_variable
from oi_surface.io.grids.fields.field import plain_variable
from oi_surface.io.grids.grid_format import GridFormat, Opened

LAYOUT_TAG = (
    "oi_surface_layout"  # of our own analyses: what GeoTIFF cannot say. See `products/geotiff_file.py`.
)
LAYOUT_VERSION = 1
_TAKEN_NAMES = ("x", "y", "lat", "lon", "latitude", "longitude", "crs", "time")
_CLOCK = {"units": "seconds since 1970-01-01"}
_FROM_GDAL = ("scale_factor", "add_offset", "_FillValue", "coordinates", "grid_mapping")  # stale as tags


def _open(path: Path) -> Opened:
    with _reading(path) as file:
        attrs: dict[str, Any] = file.tags()
        layout = json.loads(attrs.pop(LAYOUT_TAG, "{}"))
        if layout.get("version", 1) > LAYOUT_VERSION:
            raise InputError(f"{path}: a later release wrote this analysis; upgrade oi-surface")
        for key in attrs.keys() & set(layout.get("numbers", ())):
            attrs[key] = json.loads(attrs[key])
        mapping, (y, y_attrs), (x, x_attrs) = _coordinates(path, file)
        variables = {"crs": plain_variable((), np.array(0), mapping)}
        # The pixels along each dimension, in the order in which they are given out.
        pixels = {
            y: range(file.height)[:: layout.get("rows", 1)],
            x: range(file.width)[:: layout.get("columns", 1)],
        }
        to_map = file.transform  # GDAL has moved it to the pixel's corner if the file says "pixel is point"
        for name, start, step, own in ((y, to_map.f, to_map.e, y_attrs), (x, to_map.c, to_map.a, x_attrs)):
            centres = partial(_centres, pixels[name], start, step)
            variables[name] = lazy_variable([(name, len(pixels[name]))], float, centres, own)
        if "time" in layout:
            variables["time"] = plain_variable((), np.array(layout["time"]), _CLOCK)
        order = -1 if layout.get("x_first") else 1
        sizes = [(name, len(along)) for name, along in pixels.items()][::order]
        for band in file.indexes:
            if (colour := file.colorinterp[band - 1].name) == "alpha":
                continue
            # The first band of a picture is no `band1`, which would be taken for the altitude.
            unnamed = path.stem if file.count == 1 else colour if colour in ("red", "green", "blue") else ""
            name = file.descriptions[band - 1] or unnamed
            name = f"band{band}" if not name or name in variables or name.lower() in _TAKEN_NAMES else name
            flags = {flag.name for flag in file.mask_flag_enums[band - 1]}
            dtype = np.dtype(float if "per_dataset" in flags else file.dtypes[band - 1])
            read = partial(_read, path, band, dtype, "per_dataset" in flags, list(pixels.values()), order)
            variables[name] = lazy_variable(sizes, dtype, read, _band_attributes(file, band))
            if seconds := re.search(r"-?\d+", file.tags(band).get("GRIB_VALID_TIME", "")):
                variables[f"time{band}"] = plain_variable((), np.array(int(seconds[0])), _CLOCK)
                variables[name].attrs["coordinates"] = f"time{band}"
    return Opened(lazy_dataset(path, variables, attrs))


def _coordinates(path: Path, file: Any) -> tuple[dict[str, str], tuple[str, Any], tuple[str, Any]]:
    """The grid mapping, and the name and the attributes of the y axis and of the x axis."""
    if file.crs is None or file.transform.is_identity:
        raise InputError(
            f"{path}: this TIFF does not say where it lies; give it a coordinate system and corners, "
            "as with `gdal_translate -a_srs EPSG:... -a_ullr ...`"
        )
    if file.transform.b or file.transform.d:
        raise InputError(f"{path}: its rows are turned against the map's axes; straighten it with `gdalwarp`")
    wkt = file.crs.to_wkt(version="WKT2_2019")
    if not file.crs.is_geographic:
        units = {"units": f"{file.crs.linear_units_factor[1]!r} m"}
    elif "DERIVINGCONVERSION" in wkt or file.crs.to_dict().get("pm"):  # a rotated pole, or not from Greenwich
        units = {"units": "degrees"}
    else:
        return (
            {"crs_wkt": wkt, "grid_mapping_name": "latitude_longitude"},
            ("latitude", {"units": "degrees_north"}),
            ("longitude", {"units": "degrees_east"}),
        )
    return {"crs_wkt": wkt}, ("y", units), ("x", units)


def _band_attributes(file: Any, band: int) -> dict[str, Any]:
    attrs = {key: text for key, text in file.tags(band).items() if key not in _FROM_GDAL}
    attrs |= {"band": f"band{band}", "grid_mapping": "crs"}
    # What GDAL has converted from GRIB keeps its unit only in a tag, like "[(m^2)/(s^2)]".
    from_grib = re.sub(r"[][()]", "", attrs.get("GRIB_UNIT", "")).replace("Proportion", "1")
    stated = {
        "units": (file.units[band - 1] or from_grib or None, None),
        "_FillValue": (file.nodatavals[band - 1], None),
        "scale_factor": (file.scales[band - 1], 1),
        "add_offset": (file.offsets[band - 1], 0),
    }
    return attrs | {key: value for key, (value, default) in stated.items() if value != default}


def _centres(pixels: range, start: float, step: float, key: Key) -> np.ndarray:
    return start + step * (np.asarray(pixels[key[0]]) + 0.5)


def _read(
    path: Path, band: int, dtype: Any, masked: bool, pixels: list[range], order: int, key: Key
) -> np.ndarray:
    """Only the window around the wanted pixels is read."""
    wanted = [along[part] for along, part in zip(pixels, key[::order], strict=True)]
    spans = [range(one, one + 1) if isinstance(one, int) else one for one in wanted]
    shape = [len(one) for one in wanted if isinstance(one, range)]
    if not all(spans):
        return np.empty(shape[::order], dtype)
    with _reading(path) as file:
        window = [(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in spans]
        values = file.read(band, window=tuple(window), out_dtype=dtype, masked=masked)
    values = values.filled(np.nan) if masked else values
    values = values[:: spans[0].step, :: spans[1].step].reshape(shape)
    return values.T if order < 0 else values


@contextmanager
def _reading(path: Path) -> Iterator[Any]:
    rasterio = require("rasterio", "geotiff", f"{path}: reading GeoTIFF", InputError)
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.absolute(), driver="GTiff") as file:
            yield file
    except (rasterio.errors.RasterioError, OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: cannot read it as GeoTIFF ({error.__cause__ or error}); "
            "if it is truncated or damaged, fetch the file again"
        ) from None


GEOTIFF = GridFormat("GeoTIFF", lambda _, head: head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _open)
