"""A⁻¹, with A = H B Hᵀ + R, approximated box by box.

The observations are cut into compact boxes. Each box is factorised, L Lᵀ, together with its halo: the
observations of earlier boxes that correlate with it. The box's own rows of L⁻¹ turn its departures into
independent ones, given the halo. Stacked, those rows are a sparse G with Gᵀ G ≈ A⁻¹ (Vecchia's approximation).
It is positive definite for any halo, and exact for a full one.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.cholesky import factorise, last_rows_of_inverse
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.formula import Term, closest_correlation
from oi_surface.solver.threads import parallel_map, serial_blas, slices
from oi_surface.solver.tree import Tree, sample_around

SINGLE_BOX_OBSERVATIONS = 1500  # up to here one exact factorisation is quick enough
BOX_OBSERVATIONS = 256
HALO_OBSERVATIONS = 1024  # at most, which keeps time and memory linear in the number of observations
SMALL_HALO_OBSERVATIONS = 640
NEAREST_SHARE, NEAREST_SHARE_IN_NOISE = 0.8, 0.4  # of a halo that cannot hold all
HALO_CORRELATION = 3e-4  # 4 L for a Gaussian


class Boxes(NamedTuple):
    """G, as a dense block a box: a row for each of its own observations, a column for each member."""

    members: Ints  # box after box: its halo, then its own observations
    member_edges: Ints  # where each box begins in `members`
    blocks: Floats  # float32, box after box
    block_edges: Ints
    squares: Floats  # beside `members`: the sum of squares of that column
    diagonal: Floats  # of Gᵀ G

    @property
    def size(self) -> int:
        return len(self.block_edges) - 1

    def block(self, box: int) -> tuple[Ints, Floats]:
        """The members of a box, and its rows of G."""
        members = self.members[self.member_edges[box] : self.member_edges[box + 1]]
        rows = self.blocks[self.block_edges[box] : self.block_edges[box + 1]]
        return members, rows.reshape(-1, len(members))


class Box(NamedTuple):
    """What a box is factorised from, and its block and squares if they are known already."""

    halo: Ints
    own: Ints
    known: tuple[Floats, Floats] | None = None


def cut_into_boxes(terms: Sequence[Term], variances: Floats, tree: Tree) -> list[Box]:
    """The boxes of observations that are in the tree's order. `terms` are H B Hᵀ and the shared errors."""
    size = tree.xyz.shape[1]
    if size <= SINGLE_BOX_OBSERVATIONS:
        return [Box(np.arange(0), np.arange(size))]
    owned = (np.arange(start, stop) for start, stop in pairwise(tree.edges(BOX_OBSERVATIONS)))
    return parallel_map(lambda own: Box(_halo(terms, variances, tree, own), own), owned)


def boxes_keeping(boxes: Boxes, kept: Bools) -> list[Box]:
    """The same boxes with only the `kept` observations. One that loses no member is not factorised again."""
    number, remaining = np.cumsum(kept) - 1, []
    members = np.split(boxes.members, boxes.member_edges[1:-1])
    squares = np.split(boxes.squares, boxes.member_edges[1:-1])
    for box, block in enumerate(np.split(boxes.blocks, boxes.block_edges[1:-1])):
        halo, own = np.split(members[box], [-len(block) // len(members[box])])
        if kept[own].any():
            known = (block, squares[box]) if kept[members[box]].all() else None
            remaining.append(Box(number[halo[kept[halo]]], number[own[kept[own]]], known))
    return remaining


def factorise_boxes(terms: Sequence[Term], variances: Floats, plan: list[Box], precision: type) -> Boxes:
    """G for A = the sum of `terms` + diag(`variances`), with each box of the `plan` in this `precision`."""
    (correlation, points), *shared = terms
    members = [np.append(box.halo, box.own) for box in plan]
    member_edges = np.cumsum([0, *map(len, members)])
    block_edges = np.append(0, np.cumsum(np.diff(member_edges) * [len(box.own) for box in plan]))
    blocks, squares = np.empty(block_edges[-1], np.float32), np.empty(member_edges[-1])

    def fill(box: int) -> None:
        if (known := plan[box].known) is None:
            factor = factorise(correlation, points, variances, members[box], shared, precision)
            rows = last_rows_of_inverse(factor, len(plan[box].own)).astype(np.float32, copy=False)
            known = rows.ravel(), np.einsum("ij,ij->j", rows, rows, dtype=float)
        blocks[slice(*block_edges[box : box + 2])], squares[slice(*member_edges[box : box + 2])] = known

    with serial_blas:
        parallel_map(fill, range(len(plan)))
    flat = np.concatenate(members)
    return Boxes(
        flat, member_edges, blocks, block_edges, squares, np.asarray(np.bincount(flat, squares), float)
    )


def _halo(terms: Sequence[Term], variances: Floats, tree: Tree, own: Ints) -> Ints:
    """The earlier observations that correlate with one of the box's `own`, in any of the terms."""
    reach_km = max(term.correlation.reach_km(HALO_CORRELATION) for term in terms)
    near, _ = sample_around(tree, tree.xyz[:, own], reach_km)
    earlier = near[near < own[0]]
    rho = closest_correlation(*terms[0], own, earlier)
    for correlation, points in terms[1:]:
        if len(inside := own[points.amplitude[:, own].any(axis=0)]):
            takes_part = points.amplitude[:, earlier].any(axis=0)
            rho = np.maximum(rho, takes_part * closest_correlation(correlation, points, inside, earlier))
    halo, rho = earlier[rho > HALO_CORRELATION], rho[rho > HALO_CORRELATION]
    if len(halo) <= SMALL_HALO_OBSERVATIONS:
        return halo
    # Under a long tail the near observations screen the far ones, unless they differ by little but their noise.
    nearest = np.argsort(-rho, kind="stable")
    signal = (1 - rho[nearest[SMALL_HALO_OBSERVATIONS]]) * terms[0].points.take(own).variance
    noisy = np.median(signal / variances[own]) < 0.25
    long_tail = not any(term.correlation.model.e2 for term in terms)
    most = SMALL_HALO_OBSERVATIONS if long_tail and not noisy else HALO_OBSERVATIONS
    if len(halo) <= most:
        return halo
    # Too many. The nearest carry the detail, and a sample of the rest, denser nearby, the larger scales.
    lottery = (halo * 0.618033988749895) % 1 + 1e-9  # evenly spread, and the same in every run
    priority = np.sqrt(rho) / lottery
    priority[nearest[: int((NEAREST_SHARE_IN_NOISE if noisy else NEAREST_SHARE) * most)]] = np.inf
    return np.sort(halo[np.argsort(-priority, kind="stable")[:most]])


def apply_inverse(boxes: Boxes, vector: Floats) -> Floats:
    """Gᵀ G vector, for a vector with a number for each observation."""
    shares = np.zeros(len(boxes.members))
    pieces = slices(boxes.size, 16)
    parallel_map(lambda piece: _apply_blocks(boxes, piece.start, piece.stop, vector, shares), pieces)
    return np.asarray(np.bincount(boxes.members, shares), float)


@routine
def block_of(boxes: Boxes, box: int) -> tuple[Ints, Floats]:
    """`Boxes.block`, for kernels."""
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
