"""What leaving an observation out needs to know when errors are shared: R = diag(σo²) + S."""

from collections.abc import Sequence

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.boxes import Boxes
from oi_surface.solver.formula import SharedError, add_covariance
from oi_surface.solver.threads import parallel_map, serial_blas, slices
from oi_surface.solver.tree import Tree, around

NEGLIGIBLE_CORRELATION = 0.01  # it counts by its square


def shared_diagonals(
    shared: Sequence[SharedError], boxes: Boxes, tree: Tree, precision: type
) -> tuple[Floats, Floats]:
    """The diagonals of S P and S P S, with P = Gᵀ G from the `boxes`. Both are (n,), in the `tree`'s order."""
    takes_part = np.any([term.points.amplitude.any(axis=0) for term in shared], axis=0)
    reach_km = max(term.correlation.reach_km(NEGLIGIBLE_CORRELATION) for term in shared)

    def from_box(box: int) -> tuple[Ints, Floats, Floats]:
        members, block = boxes.block(box)
        near = np.union1d(members, around(tree, tree.xyz[:, members[-len(block) :]], reach_km))
        near, members, block = (
            near[takes_part[near]],
            members[takes_part[members]],
            block[:, takes_part[members]],
        )
        gs: Floats = np.empty((len(block), len(near)), precision)
        for piece in slices(len(near), 512):
            s: Floats = np.zeros((len(members), len(near[piece])), precision)
            for correlation, points in shared:
                add_covariance(correlation, points, members, points, near[piece], s, False)
            gs[:, piece] = block @ s
        sp, place = np.zeros(len(near)), np.searchsorted(near, members)
        sp[place] = np.einsum("ij,ij->j", block, gs[:, place])
        return near, sp, np.einsum("ij,ij->j", gs, gs)

    diagonals = np.zeros((2, len(takes_part)))
    with serial_blas:
        for near, *parts in parallel_map(from_box, range(boxes.size)):
            diagonals[:, near] += parts
    return diagonals[0], diagonals[1]
