"""The fractional row and column of a station on a structured grid. Outside the grid they are NaN."""

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.sphere import cartesian, chord_km, east_and_north
from oi_surface.solver.threads import parallel_map, slices

EDGE_DEGREES = 2e-5  # coordinates stored as float32 put a station on the edge this far outside
EDGE_CELLS = 0.01  # the same on a mesh, whose edges are also slightly curved
_NEWTON_STEPS = 30
_GAP_STEPS, _GAP_DEGREES = 10, 30  # a step beyond both is no grid length


def wrapping_axes(lat: Floats, lon: Floats) -> tuple[bool, bool]:
    """For each axis, whether it goes round the globe, so that its first point follows its last."""

    def wraps(lat: Floats, lon: Floats) -> bool:
        if lat.shape[1] < 4:
            return False
        middle, ends = len(lat) // 2, [0, 1, -2, -1]
        first, second, penultimate, last = cartesian(lat[middle, ends], lon[middle, ends]).T
        step = max(chord_km(first, second), chord_km(penultimate, last))
        return bool(step > 1e-6 and chord_km(first, last) < 1.1 * step)

    return wraps(lat.T, lon.T), wraps(lat, lon)


def locate_on_axes(lat_axis: Floats, lon_axis: Floats, wraps: bool, lat: Floats, lon: Floats) -> Floats:
    """On a latitude-longitude grid. Either axis may descend, and longitudes may jump by 360°."""
    if not (np.diff(lon_axis) > 0).all() or len(lon_axis) < 3:
        lon_axis = np.unwrap(lon_axis, period=360)
    if wraps and np.ptp(lon_axis) < 360 - EDGE_DEGREES:
        lon_axis = np.append(lon_axis, lon_axis[0] + 360 * np.sign(lon_axis[1] - lon_axis[0]))
    west = lon_axis.min() - EDGE_DEGREES
    if wraps and len(lat_axis) > 1:  # a global grid with no row at a pole still covers it
        step, south, north = np.abs(np.diff(lat_axis)).max(), lat_axis.min(), lat_axis.max()
        lat = lat.clip(south if south - step < -90 else -90, north if north + step > 90 else 90)
    return np.stack([_on_axis(lat_axis, lat), _on_axis(lon_axis, west + (lon - west) % 360)])


def _on_axis(axis: Floats, degrees: Floats) -> Floats:
    order = np.argsort(axis)
    inside = (degrees >= axis.min() - EDGE_DEGREES) & (degrees <= axis.max() + EDGE_DEGREES)
    # A region across 0°, cut from a global file, has the rest of the world between two of its columns.
    steps = np.diff(axis[order])
    for gap in np.flatnonzero(steps > _GAP_STEPS * np.median(steps)) if len(steps) else ():
        if steps[gap] > _GAP_DEGREES:
            inside &= (degrees <= axis[order[gap]] + EDGE_DEGREES) | (
                degrees >= axis[order[gap + 1]] - EDGE_DEGREES
            )
    return np.where(inside, np.interp(degrees, axis[order], order), np.nan)


def locate_on_mesh(xyz: Floats, wraps: tuple[bool, bool], lat: Floats, lon: Floats) -> Floats:
    """On a projected or curvilinear grid, given as (3, rows, columns), by Newton's method."""
    shape = np.array(xyz.shape[1:])
    seeds = np.ix_(*(np.linspace(0, size - 1, min(size, 12)).round().astype(int) for size in shape))
    seed_places = np.stack(np.broadcast_arrays(*seeds)).reshape(2, -1)
    seed_xyz = np.nan_to_num(xyz[:, seeds[0], seeds[1]].reshape(3, -1))
    stations = cartesian(lat, lon)

    def from_seeds(piece: slice) -> Floats:
        start = seed_places[:, np.einsum("ki,kj->ij", stations[:, piece], seed_xyz).argmax(axis=1)]
        return _newton(xyz, wraps, lat[piece], lon[piece], start)

    place = np.hstack([np.empty((2, 0)), *parallel_map(from_seeds, slices(len(lat), 8192))])

    # Holes and folds in a mesh can lead the search astray. From the nearest point it has no way to go.
    lost = np.isnan(place[0]) & np.isfinite(stations[0])
    if lost.any() and len(known := np.flatnonzero(np.isfinite(xyz[0]))):
        from scipy.spatial import KDTree

        tree = KDTree(xyz.reshape(3, -1)[:, known].T, leafsize=64, balanced_tree=False)
        start = np.stack(np.unravel_index(known[tree.query(stations[:, lost].T)[1]], xyz.shape[1:]))
        place[:, lost] = _newton(xyz, wraps, lat[lost], lon[lost], start)

    last = (shape - 1 + wraps)[:, None]
    inside = ((place >= -EDGE_CELLS) & (place <= last + EDGE_CELLS)).all(axis=0)
    return np.where(inside, place.clip(0, last), np.nan)


def _newton(xyz: Floats, wraps: tuple[bool, bool], lat: Floats, lon: Floats, start: Ints) -> Floats:
    """The place whose bilinear position is the station's: infinite if well outside, NaN if not found."""
    rows, columns = xyz.shape[1:]
    size, round_trip = np.array([[rows], [columns]]), np.array(wraps)[:, None]
    plane, up = np.stack(east_and_north(lat, lon)), cartesian(lat, lon)
    place, found = start.astype(float), np.full(start.shape, np.nan)
    todo = np.arange(len(lat))
    for _ in range(_NEWTON_STEPS):
        here = place[:, todo]
        i, j = cell = np.minimum(here.astype(int), np.maximum(size - 2 + round_trip, 0))
        down, across = here - cell
        corners = xyz[:, [i, i, (i + 1) % rows, (i + 1) % rows], [j, (j + 1) % columns] * 2]
        # The corners as the station sees them, in km east and north.
        a, b, c, d = np.einsum("pkn,kcn->cpn", plane[:, :, todo], corners)
        twist = a - b - c + d
        by_row, by_column = c - a + twist * across, b - a + twist * down
        miss = a + (b - a) * across + by_row * down
        with np.errstate(all="ignore"):
            step = np.stack([_cross(by_column, miss), _cross(miss, by_row)]) / _cross(by_row, by_column)
            aim = np.where(round_trip, (here + step) % size, here + step)
        place[:, todo] = bounded = np.where(round_trip, aim, aim.clip(0, size - 1))

        stuck = np.abs(bounded - here).max(axis=0)
        arrived = (stuck < 1e-6) | ((np.abs(aim - bounded).max(axis=0) > 2) & (stuck < 0.5))
        far_side = (corners[:, 0] * up[:, todo]).sum(axis=0) < 0
        found[:, todo[arrived]] = np.where(far_side, np.inf, aim)[:, arrived]
        todo = todo[~arrived & np.isfinite(stuck)]
        if not len(todo):
            break
    return found


def _cross(a: Floats, b: Floats) -> Floats:
    return a[0] * b[1] - a[1] * b[0]
