"""The order and the conditioning sets of Vecchia's approximation."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers

NEIGHBOURS = 30
# Dense tracks, and noisy data, say little about long lags through their nearest neighbours alone. So some neighbours
# come from the earliest, and therefore sparsest, part of the order: (one in how many, neighbours taken from it).
_DISTANT = ((8, 4), (64, 3))
_FINEST_LEVEL = 24


def coarse_to_fine(lattice_points: Floats) -> Integers:
    """Approximate the max-min order: at each level, every cell with no point yet takes the one nearest its centre."""
    remaining = np.random.default_rng(0).permutation(len(lattice_points))
    chosen = remaining[:0]
    for level in range(_FINEST_LEVEL):
        scaled = lattice_points * (0.999 * 2**level)
        corners = np.floor(scaled)
        cells = (corners[:, 0] * 2**level + corners[:, 1]).astype(np.int64)
        vacant = np.flatnonzero(~np.isin(cells[remaining], cells[chosen]))
        rows = remaining[vacant]
        off_centre = np.square(scaled[rows] - corners[rows] - 0.5).sum(axis=1)
        ranked = np.lexsort((off_centre, cells[rows]))
        winners = np.sort(vacant[ranked[np.diff(cells[rows][ranked], prepend=-1) != 0]])
        chosen = np.concatenate([chosen, remaining[winners]])
        remaining = np.delete(remaining, winners)
        if not len(remaining):
            break
    return np.concatenate([chosen, remaining])


def conditioning_sets(points: Floats, workers: Workers) -> Integers:
    """For each point of an ordered set, earlier points to condition on; −1 pads the first rows."""
    count = len(points)
    sets = np.full((count, NEIGHBOURS), -1, np.int32)
    for row in range(1, min(count, NEIGHBOURS + 1)):
        sets[row, :row] = np.arange(row)
    bounds = [NEIGHBOURS + 1]
    while bounds[-1] < count:
        bounds.append(min(count, int(bounds[-1] * 1.5)))

    def fill(rows: slice) -> None:
        nearby = KDTree(points[: rows.stop], balanced_tree=False)
        sparse = [
            (KDTree(points[: rows.start // thinning]), wanted)
            for thinning, wanted in _DISTANT
            if rows.start // thinning >= NEIGHBOURS
        ]
        near_count = NEIGHBOURS - sum(wanted for _, wanted in sparse)
        for part in slices(rows.stop - rows.start, 10_000):
            own = np.arange(part.start, part.stop) + rows.start
            found = _nearest_earlier(nearby, points, own, near_count)
            for tree, wanted in sparse:
                found = np.hstack([found, _nearest_unused(tree, points[own], found, wanted)])
            sets[own] = found
            workers.check()

    workers.map(fill, [slice(start, stop) for start, stop in pairwise(bounds)][::-1])
    return sets


def _first_allowed(candidates: Integers, allowed: Integers, wanted: int) -> Integers:
    return np.take_along_axis(candidates, np.argsort(~allowed, axis=1, kind="stable")[:, :wanted], axis=1)


def _nearest_earlier(tree: KDTree, points: Floats, own: Integers, wanted: int) -> Integers:
    found = np.empty((len(own), wanted), np.int64)
    pending, asked = np.arange(len(own)), int(1.6 * wanted)
    while len(pending):
        candidates = tree.query(points[own[pending]], k=min(asked, tree.n))[1]
        earlier = candidates < own[pending, None]
        found[pending] = _first_allowed(candidates, earlier, wanted)
        pending, asked = pending[earlier.sum(axis=1) < wanted], 2 * asked
    return found


def _nearest_unused(tree: KDTree, points: Floats, used: Integers, wanted: int) -> Integers:
    most_used = int((used < tree.n).sum(axis=1).max())
    candidates = tree.query(points, k=wanted + most_used)[1]
    return _first_allowed(candidates, ~(candidates[:, :, None] == used[:, None, :]).any(axis=2), wanted)
