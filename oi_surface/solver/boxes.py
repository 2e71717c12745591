"""A⁻¹, with A = H B Hᵀ + R, approximated box by box.

The observations are cut into compact boxes. Each box is factorised, L Lᵀ, together with its halo: the
observations of earlier boxes that correlate with it. The box's own rows of L⁻¹ turn its departures into
independent ones, given the halo. Stacked, those rows are a sparse G with Gᵀ G ≈ A⁻¹ (Vecchia's approximation).
It is positive definite for any halo, and exact for a full one.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Floats, Ints
from oi_surface.solver.cholesky import factorise, last_rows_of_inverse
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.covariance import Correlation, Points, closest_correlation
from oi_surface.solver.threads import parallel_map, serial_blas, slices
from oi_surface.solver.tree import Tree, around, halvings, part_edges

SINGLE_BOX_OBSERVATIONS = 1500  # up to here one exact factorisation is quick enough
BOX_OBSERVATIONS = 256
HALO_OBSERVATIONS = 1024  # at most, which keeps time and memory linear in the number of observations
HALO_CORRELATION = 3e-4  # 4 L for a Gaussian


class Boxes(NamedTuple):
    """G, as a dense block a box: a row for each of its own observations, a column for each member."""

    members: Ints  # box after box: its halo, then its own observations
    member_edges: Ints  # where each box begins in `members`
    blocks: Floats  # float32, box after box
    block_edges: Ints
    diagonal: Floats  # of Gᵀ G


def factorise_boxes(correlation: Correlation, points: Points, noise: Floats, tree: Tree) -> Boxes:
    """Factorise observations that are in the tree's order. `noise` is the diagonal of R."""
    level = 0 if points.size <= SINGLE_BOX_OBSERVATIONS else halvings(points.size, BOX_OBSERVATIONS)
    edges = part_edges(points.size, level)
    owned = [np.arange(start, stop) for start, stop in pairwise(edges)]
    reach_km = correlation.reach_km(HALO_CORRELATION)
    members = parallel_map(lambda own: np.append(_halo(correlation, points, tree, own, reach_km), own), owned)

    sizes = np.array([len(box) for box in members])
    block_edges = np.append(0, np.cumsum(sizes * np.diff(edges)))
    blocks = np.empty(block_edges[-1], np.float32)

    def fill(box: int) -> Floats:
        rows = last_rows_of_inverse(factorise(correlation, points, noise, members[box]), len(owned[box]))
        blocks[block_edges[box] : block_edges[box + 1]] = rows.ravel()
        return np.einsum("ij,ij->j", rows, rows)

    with serial_blas:
        squares = np.concatenate(parallel_map(fill, range(len(owned))))
    flat = np.concatenate(members)
    diagonal = np.asarray(np.bincount(flat, squares), float)
    return Boxes(flat, np.append(0, np.cumsum(sizes)), blocks, block_edges, diagonal)


def _halo(correlation: Correlation, points: Points, tree: Tree, own: Ints, reach_km: float) -> Ints:
    near = around(tree, points.xyz[:, own], reach_km)
    earlier = near[near < own[0]]
    rho = closest_correlation(correlation, points, own, earlier)
    halo, rho = earlier[rho > HALO_CORRELATION], rho[rho > HALO_CORRELATION]
    if len(halo) <= HALO_OBSERVATIONS:
        return halo
    # Too many. The nearest carry the detail, and a sample of the rest, denser nearby, the larger scales.
    lottery = (halo * 0.618033988749895) % 1 + 1e-9  # evenly spread, and the same in every run
    priority = np.sqrt(rho) / lottery
    priority[np.argsort(-rho, kind="stable")[: HALO_OBSERVATIONS // 2]] = np.inf
    return np.sort(halo[np.argsort(-priority, kind="stable")[:HALO_OBSERVATIONS]])


def apply_inverse(boxes: Boxes, vector: Floats) -> Floats:
    """Gᵀ G vector."""
    shares = np.zeros(len(boxes.members))
    pieces = slices(len(boxes.block_edges) - 1, 16)
    parallel_map(lambda piece: _apply_blocks(boxes, piece.start, piece.stop, vector, shares), pieces)
    return np.asarray(np.bincount(boxes.members, shares), float)


@routine
def block_of(boxes: Boxes, box: int) -> tuple[Ints, Floats]:
    """The members of a box, and its rows of G."""
    members = boxes.members[boxes.member_edges[box] : boxes.member_edges[box + 1]]
    block = boxes.blocks[boxes.block_edges[box] : boxes.block_edges[box + 1]]
    return members, block.reshape((len(block) // len(members), len(members)))


@kernel
def _apply_blocks(boxes: Boxes, first: int, stop: int, vector: Floats, shares: Floats) -> None:
    for box in range(first, stop):
        members, block = block_of(boxes, box)
        local, share = np.empty(len(members)), shares[boxes.member_edges[box] :]
        for column, i in enumerate(members):
            local[column] = vector[i]
        for row in range(len(block)):
            whitened = 0.0
            for column in range(len(members)):
                whitened += block[row, column] * local[column]
            for column in range(len(members)):
                share[column] += block[row, column] * whitened
