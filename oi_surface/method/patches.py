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
    if not len(targets):
        return
    if len(sources) <= 2 * PATCH_ROWS:
        patches = [(targets, sources)]
    else:
        from scipy.spatial import KDTree

        tree = KDTree(xyz[:, sources].T)
        # The groups must not depend on the order in which the rows came.
        targets = targets[np.lexsort((stations.value[targets], *xyz[:, targets]))]
        # Where the sources outnumber the targets, a group is smaller, which leaves room for the rows around it.
        size = int(np.clip(PATCH_STATIONS * len(targets) // len(sources), 8, PATCH_STATIONS))
        order = targets[compact_order(xyz[:, targets], size)]
        patches, is_source = [], np.isin(np.arange(len(stations)), sources)
        for group in np.array_split(order, -(-len(order) // size)):
            # The nearest row of each target comes first, then the second nearest of each, and so on.
            index = np.ravel(tree.query(xyz[:, group].T, PATCH_ROWS // 2)[1], "F")
            near = pd.unique(index)[:PATCH_ROWS]
            patches.append((group, np.union1d(sources[near], group[is_source[group]])))
    with serial_blas:
        parallel_map(lambda patch: solve(*patch), patches)
