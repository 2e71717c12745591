import numpy as np
import pytest
from pyproj import Proj

from oi_surface.grid import Grid
from oi_surface.report.basemap import Basemap
from oi_surface.report.canvas import Canvas, Sampler
from tests.cases import on_sphere


def axes(lat, lon):
    return Grid(np.asarray(lat, float)[:, None], np.asarray(lon, float)[None])


def projected(**projection):
    x, y = np.meshgrid(*[np.linspace(-1e6, 1e6, 80)] * 2)
    return Grid(*Proj(**projection)(x, y, inverse=True)[::-1])


def listed(grid):
    return Grid(*(degrees.ravel() for degrees in np.broadcast_arrays(grid.lat, grid.lon)))


# grid, a place on it, and a place on the sheet but off the grid
GRIDS = {
    "lambert": (projected(proj="lcc", lat_1=63, lat_0=63, lon_0=15), (60, 20), None),
    "over the pole": (projected(proj="stere", lat_0=-88, lon_0=100), (-89, -60), None),
    "polar cap": (axes(range(90, 49, -1), range(360)), (70, 359.5), (45, 45)),
    "date line": (axes(range(40, 71), (np.arange(160, 201) + 180) % 360 - 180), (50, -175), (68, -150)),
    "global": (axes(range(90, -91, -2), range(0, 360, 2)), (-30, -1), None),
    "tropics": (axes(range(-20, 21), range(100, 330)), (0, -100), (30, -100)),
    "list": (listed(axes(np.arange(40, 70, 0.5), np.arange(0, 40, 0.5))), (55.2, 20.1), (65, 48)),
    "one row": (axes([60], np.arange(20, 30, 0.1)), (60, 25), (60.7, 25)),
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_field_is_drawn_where_it_lies(name):
    grid, inside, outside = GRIDS[name]
    canvas = Canvas.around(grid)
    sample = Sampler.of(grid, canvas)

    def shown_at(field, place):
        x, y = canvas.place(*np.array(place, float)[:, None])
        return sample(field)[int(y[0]), int(x[0])]

    # The fields are the points' own x, y and z, so the picture tells which place it shows.
    position = [shown_at(field, inside) for field in on_sphere(grid.lat, grid.lon).T]
    assert np.linalg.norm(position - on_sphere(*inside)[0]) < max(canvas.pixel / 1000, 40)
    assert outside is None or np.isnan(shown_at(np.ones(np.prod(grid.shape)), outside))
    assert Basemap.of(canvas).graticule


def test_north_is_up_and_the_worlds_coast_is_in_place():
    canvas = Canvas.around(GRIDS["lambert"][0])
    x, y = canvas.place(np.array([63.0, 61.5]), np.array([14.0, 19.5]))  # Jämtland, the Bothnian Sea
    assert x[0] < x[1]
    assert y[0] < y[1]
    assert Basemap.of(canvas).land[y.astype(int), x.astype(int)] == pytest.approx([1, 0])


def test_a_periods_map_is_framed_on_its_stations_and_not_on_one_distant_ship():
    lat, lon = np.random.default_rng(0).uniform([45, 0], [55, 20], (200, 2)).T
    canvas = Canvas.framing(np.append(lat, -40), np.append(lon, 150), 100)
    assert np.isfinite(canvas.place(lat, lon)).all()
    assert canvas.height * canvas.pixel / 1000 < 1500  # 10° of latitude are 1112 km, and the margins 200
