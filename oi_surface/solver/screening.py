"""Judging each observation by all the others, worst first, without solving again.

With P = A⁻¹ and μ = P d, the squared leave-one-out misfit over its variance is q = μᵢ² / Pᵢᵢ. Taking
observation i out changes both by u = P[:, i] / √Pᵢᵢ:

    P ← P − u uᵀ        μ ← μ − u μᵢ / √Pᵢᵢ

P[:, i] comes from the boxes and reaches only i's neighbourhood, so a rejection costs little. A trend starts the
list of vectors u with its V. In a large network, V counts only near the observations that weigh much in the trend.
The rest of the trend stays as it is until the next round.

With several boxes these updates are approximate, so the system is solved again and the rest are judged a second
time. The check and the analysis usually take three solves in all. With shared errors the check still tests
μᵢ / Pᵢᵢ, so it allows for the error that an observation has in common with its neighbours.
"""

import heapq
import logging
from typing import NamedTuple

import numpy as np

from oi_surface.arrays import Bools, Floats, Ints
from oi_surface.solver.boxes import Boxes, block_of
from oi_surface.solver.compiled import kernel, routine
from oi_surface.solver.system import System

logger = logging.getLogger(__name__)

NEGLIGIBLE_COUPLING = 1e-5  # |Pᵢⱼ| / √(Pᵢᵢ Pⱼⱼ)
LEAST_LEVERAGE = 1e-3  # Vᵢ² / Pᵢᵢ, from which on the trend follows each rejection in a large network
RUN = 32  # a vector u is kept in runs of this many neighbouring observations
RUNS_AN_OBSERVATION = 60  # room for the vectors u; when it is full, the boxes are factorised afresh
RANGE_OF_A_ROUND = 1000  # in q: the updates are approximate, and a huge error would leave a trace in the rest
COMPLETE_ROUNDS = (
    2  # the second corrects the first; further ones would only find a few cases on the borderline
)


class _Removed(NamedTuple):
    """The vectors u, one after another. An entry holds one run of one vector; negligible runs have none."""

    values: Floats  # (entries, RUN)
    run: Ints  # which run an entry holds
    vector: Ints  # which vector it belongs to
    previous: Ints  # the same run's entry in an earlier vector, or −1
    latest: Ints  # for each run, its last entry, or −1
    edges: Ints  # where each vector begins


class _Test(NamedTuple):
    """How each observation is judged, in the tree's order."""

    usual: Floats
    scatter: Floats
    protected: Bools


def screen(
    system: System,
    limit: float,
    usual: Floats | None = None,
    scatter: Floats | None = None,
    protected: Bools | None = None,
) -> tuple[Floats, System | None]:
    """The OI check: reject the observation with the largest q = (μᵢ / Pᵢᵢ − usualᵢ)² Pᵢᵢ / scatterᵢ, and repeat.

    Parameters
    ----------
    limit
        An observation with a larger q is rejected, and plays no part in the q of the others.
    usual
        (n,) the misfit that is expected of each observation, in the variable's unit. By default 0.
    scatter
        (n,) the variance of each misfit, as a multiple of 1 / Pᵢᵢ. By default 1.
    protected
        (n,) true for the observations that get their q but are never rejected.

    Returns
    -------
    q for each observation, and the system of those that remain, or None if none does.
    All arrays are in the caller's order.
    """
    q = np.zeros(system.points.size)
    kept = np.argsort(system.rank)  # the caller's index of each observation in the system
    usual = np.zeros(len(q)) if usual is None else np.asarray(usual, float)
    scatter = np.ones(len(q)) if scatter is None else np.asarray(scatter, float)
    protected = np.zeros(len(q), bool) if protected is None else np.asarray(protected, bool)
    complete_rounds = 0
    while complete_rounds < COMPLETE_ROUNDS:
        mu, boxes, diagonal = system.rough_mu(), system.boxes, system.diagonal.copy()
        test = _Test(usual[kept], scatter[kept], protected[kept])
        q[kept] = scores = (mu - test.usual * diagonal) ** 2 / (diagonal * test.scatter)
        worst = scores[~test.protected].max(initial=0.0)
        if not worst > limit:
            break
        this_round, rejected = float(max(limit, worst / RANGE_OF_A_ROUND)), np.zeros(len(mu), bool)
        removed, vectors = _room(system), len(system.trend_rows)
        _reject_worst_first(
            boxes, _memberships(boxes), removed, vectors, test, mu, diagonal, this_round, scores, rejected
        )
        q[kept] = scores
        logger.debug("the OI check rejected %d of %d, with q up to %.3g", rejected.sum(), len(mu), worst)
        if rejected.all():
            return q, None
        complete_rounds += not (scores[~rejected & ~test.protected] > limit).any()
        kept, system = kept[~rejected], system.keeping(~rejected, guess=mu)
        del boxes, removed  # which are large
    return q, system


def _memberships(boxes: Boxes) -> tuple[Ints, Ints, Ints]:
    """Observation after observation: where its list begins, the boxes that it is in, and its column there."""
    places = np.argsort(boxes.members, kind="stable")
    box = np.repeat(np.arange(boxes.size), np.diff(boxes.member_edges))[places]
    return np.append(0, np.cumsum(np.bincount(boxes.members))), box, places - boxes.member_edges[box]


def _room(system: System) -> _Removed:
    """Room for the vectors u, with those of the trend in it."""
    observations, trend = system.points.size, system.trend.vectors
    runs = -(-observations // RUN)
    entries = min(RUNS_AN_OBSERVATION * observations, 3_000_000) + runs * (len(trend) + 1)
    removed = _Removed(
        values=np.empty((entries, RUN), np.float32),
        run=np.empty(entries, np.int32),
        vector=np.empty(entries, np.int32),
        previous=np.empty(entries, np.int32),
        latest=np.full(runs, -1),
        edges=np.zeros(observations + len(trend) + 1, np.int64),
    )
    least = LEAST_LEVERAGE * system.diagonal if system.boxes.size > 1 else 0
    for number, vector in enumerate(trend):
        run = np.unique(np.flatnonzero(vector**2 > least) // RUN)
        entry = removed.edges[number] + np.arange(len(run))
        removed.values[entry] = np.pad(vector, (0, -observations % RUN)).reshape(runs, RUN)[run]
        removed.run[entry], removed.vector[entry] = run, number
        removed.previous[entry], removed.latest[run] = removed.latest[run], entry
        removed.edges[number + 1] = removed.edges[number] + len(run)
    return removed


@kernel
def _reject_worst_first(
    boxes: Boxes,
    memberships: tuple[Ints, Ints, Ints],
    removed: _Removed,
    vectors: int,
    test: _Test,
    mu: Floats,
    diagonal: Floats,
    limit: float,
    q: Floats,
    rejected: Bools,
) -> None:
    """Update `mu`, `diagonal` and `q`, and fill `rejected`, until no q is over the limit or `removed` is full."""
    runs = len(removed.latest)
    column, touched = np.zeros((runs, RUN)), np.zeros(runs, np.bool_)
    suspects = [(0.0, 0)]  # a heap of (−q, observation), in which this first entry marks the end
    for i in range(len(mu)):
        if q[i] > limit and not test.protected[i]:
            heapq.heappush(suspects, (-q[i], i))

    while len(suspects) > 1:
        score, i = heapq.heappop(suspects)
        if rejected[i] or -score != q[i]:  # judged again since
            continue
        entry = removed.edges[vectors]
        if entry + runs > len(removed.values):
            return
        rejected[i] = True
        _add_column_of_inverse(boxes, memberships, removed, i, column, touched)
        root = np.sqrt(diagonal[i])
        for run in range(runs):
            if not touched[run]:
                continue
            touched[run] = matters = False
            for place in range(RUN):
                j, u = run * RUN + place, column[run, place] / root
                column[run, place] = removed.values[entry, place] = 0.0
                if j >= len(mu) or rejected[j] or u**2 < NEGLIGIBLE_COUPLING**2 * diagonal[j]:
                    continue
                removed.values[entry, place], matters = u, True
                mu[j] -= u * mu[i] / root
                diagonal[j] = max(diagonal[j] - u**2, 1e-9 * diagonal[j])
                q[j] = (mu[j] - test.usual[j] * diagonal[j]) ** 2 / (diagonal[j] * test.scatter[j])
                if q[j] > limit and not test.protected[j]:
                    heapq.heappush(suspects, (-q[j], j))
            if matters:
                removed.run[entry], removed.vector[entry] = run, vectors
                removed.previous[entry], removed.latest[run] = removed.latest[run], entry
                entry += 1
        vectors += 1
        removed.edges[vectors] = entry


@routine
def _add_column_of_inverse(
    boxes: Boxes,
    memberships: tuple[Ints, Ints, Ints],
    removed: _Removed,
    i: int,
    column: Floats,
    touched: Bools,
) -> None:
    """Add (Gᵀ G − Σ u uᵀ)[:, i] to `column`, which has a row a run, and mark the runs that it reaches."""
    edges, in_box, at_column = memberships
    for place in range(edges[i], edges[i + 1]):
        members, block = block_of(boxes, in_box[place])
        share = np.zeros(len(members))
        for row in range(len(block)):
            own = np.float64(block[row, at_column[place]])
            for other in range(len(members) if own else 0):
                share[other] += own * block[row, other]
        for other, j in enumerate(members):
            column[j // RUN, j % RUN] += share[other]
            touched[j // RUN] = True

    entry = removed.latest[i // RUN]
    while entry >= 0:
        vector, own = removed.vector[entry], np.float64(removed.values[entry, i % RUN])
        for other in range(removed.edges[vector], removed.edges[vector + 1] if own else 0):
            run = removed.run[other]
            touched[run] = True
            for place in range(column.shape[1]):
                column[run, place] -= own * removed.values[other, place]
        entry = removed.previous[entry]
