"""FA files made and read back by EPyGrAM itself, in a process of its own, since it prints."""

from datetime import datetime, timedelta
from importlib.util import find_spec

import numpy as np
import pytest

from oi_surface.io.files.isolated import Isolated

START, VALID = datetime(2026, 1, 15, 3), datetime(2026, 1, 15, 6)
WHOLE, INNER = (30, 36), (20, 24)  # rows and columns, with and without the extension zone
CENTRES = {  # latitude and longitude
    "lambert": (63.0, 15.0),
    "southern lambert": (-35.0, 147.0),
    "mercator": (-20.0, 55.0),
    "polar_stereographic": (78.0, 15.0),
    "southern polar_stereographic": (-75.0, 120.0),
    "regular_lonlat": (60.0, 179.5),
}
_process = Isolated()


def write_fa(path, fields, grid="lambert", start=START, packing=0, spectral=()):
    """Each field is a number, or an array of the whole grid. Returns the whole grid's latitude and longitude."""
    if find_spec("epygram") is None:
        pytest.skip("needs the extra 'fa'")
    return _process.call(_write, str(path), fields, grid, start, packing, spectral)


def read_fa(path):
    """Every field with its extension zone, the forecast's start, and its length."""
    return _process.call(_read, str(path))


def _geometry(grid):
    from epygram import geometries
    from epygram.util import Angle

    def degrees(value):
        return Angle(value, "degrees")

    common = {
        "vcoordinate": geometries.VGeometry(typeoffirstfixedsurface=1, levels=[0]),
        "position_on_horizontal_grid": "center",
        "geoid": {"a": 6371229.0, "b": 6371229.0},
    }
    if grid == "gauss":
        rings = [12, 16, 20, 24, 24, 20, 16, 12]
        latitudes = [degrees(x) for x in np.degrees(np.arcsin(np.polynomial.legendre.leggauss(8)[0]))[::-1]]
        pole = {"pole_lat": degrees(46.5), "pole_lon": degrees(2.6), "dilatation_coef": 2.2}
        sizes = {"max_lon_number": 24, "lat_number": 8, "lon_number_by_lat": rings}
        return geometries.GaussGeometry(
            name="rotated_reduced_gauss", grid={"latitudes": latitudes, **pole}, dimensions=sizes, **common
        )
    (lat, lon), name = CENTRES[grid], grid.split()[-1]
    centre = {"input_lat": degrees(lat), "input_lon": degrees(lon)}
    centre["input_position"] = ((INNER[1] - 1) / 2, (INNER[0] - 1) / 2)
    if name == "regular_lonlat":
        steps = {"X_resolution": degrees(0.2), "Y_resolution": degrees(0.1)}
        sizes = {"X": INNER[1], "Y": INNER[0]}
        return geometries.RegLLGeometry(name=name, grid=centre | steps, dimensions=sizes, **common)
    sizes = {}
    for axis, whole, inner in zip("YX", WHOLE, INNER, strict=True):
        sizes |= {axis: whole, f"{axis}_CIzone": inner, f"{axis}_Czone": inner - 4}
        sizes |= {f"{axis}_Iwidth": 2, f"{axis}_CIoffset": 0}
    reference = {"lambert": lat - 3, "mercator": 0.0, "polar_stereographic": np.copysign(90, lat)}[name]
    return geometries.ProjectedGeometry(
        name=name,
        grid=centre | {"LAMzone": "CIE", "X_resolution": 10000.0, "Y_resolution": 10000.0},
        dimensions=sizes,
        projection={
            "reference_lat": degrees(reference),
            "reference_lon": degrees(lon - 10),
            "rotation": degrees(0.0),
        },
        **common,
    )


def _write(path, fields, grid, start, packing, spectral):
    import epygram
    from epygram.formats.FA import FA

    epygram.init_env(unlimited_stack=False)
    geometry = _geometry(grid)
    validity = epygram.base.FieldValidityList(
        epygram.base.FieldValidity(basis=start, term=timedelta(hours=3))
    )
    lon, lat = geometry.get_lonlat_grid()
    waves = None
    if grid == "gauss":
        truncation = {"max": 7, "shape": "triangular", "max_zonal_wavenumber_by_lat": [5] * 8}
        waves = epygram.geometries.SpectralGeometry("legendre", truncation)
    file = FA(filename=path, openmode="w", format="FA")
    file.open(geometry=geometry, spectral_geometry=waves, validity=validity)
    for name, values in fields.items():
        field = epygram.fields.H2DField(
            fid={"FA": name}, structure="H2D", geometry=geometry, validity=validity
        )
        field.setdata(values + 0 * lat)
        if name in spectral:
            field.gp2sp(file.spectral_geometry)
        file.writefield(field, compression={"KNGRIB": packing})
    file.close()
    return lat, lon


def _read(path):
    from epygram.formats.FA import FA

    file = FA(filename=path, openmode="r", format="FA")
    fields = {name: file.readfield(name).getdata() for name in file.listfields()}
    file.close()
    return fields, file.validity.getbasis(), file.validity.term()
