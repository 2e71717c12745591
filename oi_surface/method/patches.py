"""Small dense solves around groups of neighbouring stations, for effects that are local."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from oi_surface.arrays import Ints
from oi_surface.method.stations import Stations
from oi_surface.solver.threads import parallel_map, serial_blas
from oi_surface.solver.tree import compact_order

PATCH_STATIONS, PATCH_ROWS = 48, 240


def in_patches(stations: Stations, targets: Ints, sources: Ints, solve: Callable[[Ints, Ints], None]) -> None:
    """Call `solve` with each compact group of the `targets`, and the sorted rows of `sources` nearest to it."""
    xyz = stations.xyz
    if len(sources) <= 2 * PATCH_ROWS:
        patches = [(targets, sources)] if len(targets) else []
    else:
        from scipy.spatial import KDTree

        tree = KDTree(xyz[:, sources].T)
        targets = targets[
            np.lexsort((stations.value[targets], *xyz[:, targets]))
        ]  # whatever order they came in
        order = targets[compact_order(xyz[:, targets], PATCH_STATIONS)]
        patches, is_source = [], np.isin(np.arange(len(stations)), sources)
        for group in np.array_split(order, -(-len(order) // PATCH_STATIONS)):
            km, index = (np.ravel(found, "F") for found in tree.query(xyz[:, group].T, 40))
            near = pd.unique(index[np.isfinite(km)])[
                :PATCH_ROWS
            ]  # the nearest of each, then the second nearest
            patches.append((group, np.union1d(sources[near], group[is_source[group]])))
    with serial_blas:
        parallel_map(lambda patch: solve(*patch), patches)
