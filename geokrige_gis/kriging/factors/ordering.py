"""The order and the conditioning sets of Vecchia's approximation."""

import hashlib
from itertools import pairwise

import numpy as np

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.axis_ordering import joint_conditionals
from geokrige_gis.kriging.factors.point_tree import PointTree
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, slices
from geokrige_gis.runtime.sharing import once
from geokrige_gis.runtime.workers import Workers

NEIGHBOURS = 30
# Dense tracks, and noisy data, say little about long lags through their nearest neighbours alone. So some neighbours
# come from the earliest, and therefore sparsest, part of the order: (one in how many, neighbours taken from it).
_DISTANT = ((8, 4), (64, 3))
_OF_OWN_PASS = 3
_ALONG_A_PASS = 12
_LEVELS = 24
_OWN = 12
_AROUND = 16
_PARTNERS = 3
"""A scarce variable's sample is given so many of its own, of the denser ones around it, and beside each of its own.

Without those partners, a far sample could not say how the scarce variable departs from the dense ones there.
"""


def conditionals_of(sites: Sites, workers: Workers) -> list[Integers]:
    """For each variable, the densest first, a row for each sample: the samples given, then itself. −1 is padding."""
    if sites.has_axis:
        return joint_conditionals(sites, workers)
    # Each step of a fit asks again, about other values at the same sites.
    return once(lambda: ("conditionals", _digest(sites)), lambda: _in_the_plane(sites, workers))


def _digest(sites: Sites) -> bytes:
    digest = hashlib.sha256()
    for array in sites.lattice_points, sites.variable_of_each, np.empty(0) if sites.passes is None else sites.passes:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _in_the_plane(sites: Sites, workers: Workers) -> list[Integers]:
    places = sites.lattice_points
    found = []
    denser: list[Integers] = []
    for rows in sorted(map(sites.rows_of, range(sites.variable_count)), key=len, reverse=True):
        order = rows[coarse_to_fine(places[rows])].astype(np.int32)
        sets = conditioning_sets(places[order], workers)
        if sites.passes is not None and sites.passes[rows, 0].all():
            sets = _with_own_pass(sets, sites.passes[order], _OF_OWN_PASS)
        given = np.append(order, np.int32(-1))[sets]
        found.append(np.column_stack([_with_denser(places, order, given, denser) if denser else given, order]))
        denser.append(rows)
    return found


def conditionals_along_passes(sites: Sites) -> Integers:
    """As `conditionals_of`, for the readings on passes, each given others of its own pass alone."""
    assert sites.passes is not None
    rows = np.flatnonzero(sites.passes[:, 0])
    order = rows[coarse_to_fine(Sites.at(sites.passes[rows] * (0, 1)).lattice_points)]
    sets = _with_own_pass(np.empty((len(order), 0), np.int64), sites.passes[order], _ALONG_A_PASS)
    return np.column_stack([np.append(order, -1)[sets], order])


def _with_own_pass(sets: Integers, passes: Floats, count: int) -> Integers:
    """Add earlier readings of each one's pass. Without them, one offset would count as several."""
    length = np.ptp(passes[:, 1]) + 1.0
    places = passes * (4 * length, 1)
    tree = PointTree(places)
    found = np.empty((len(sets), sets.shape[1] + count), np.int32)
    for part in slices(len(sets), 10_000):
        own = tree.order[part]
        found[own] = tree.extend(sets[own].astype(np.int64), places[own], own, count, 2 * length)
    return found


def _with_denser(places: Floats, order: Integers, own: Integers, denser: list[Integers]) -> Integers:
    distances = np.where(own >= 0, np.linalg.norm(places[own] - places[order, None], axis=-1), np.inf)
    own = np.take_along_axis(own, np.argsort(distances, axis=1, kind="stable")[:, :_OWN], axis=1)
    parts = [own]
    for rows in denser:
        tree = PointTree(places[rows])
        for centres, count in (order, _AROUND), (np.where(own >= 0, own, order[:, None]).ravel(), _PARTNERS):
            nearest = tree.nearest(places[centres], max(count // len(denser), 1))
            parts.append(np.append(rows, -1)[nearest].reshape(len(order), -1))
    given = np.sort(np.hstack(parts), axis=1)
    given[:, 1:][given[:, 1:] == given[:, :-1]] = -1
    given.sort(axis=1)
    return np.ascontiguousarray(given[:, (given >= 0).any(axis=0)], np.int32)


def coarse_to_fine(lattice_points: Floats) -> Integers:
    """Approximate the max-min order: at each level, every cell with no point yet takes the one nearest its centre."""
    shuffled = np.random.default_rng(0).permutation(len(lattice_points))
    places = lattice_points[shuffled] * 0.999
    cells = _interleaved((places * 2 ** (_LEVELS - 1)).astype(np.int64))
    return shuffled[np.argsort(_levels(places, cells, np.argsort(cells)), kind="stable")]


@compiled
def _interleaved(corners: Integers) -> Integers:
    """Morton codes: sorted by them, the points of any level's cell lie together."""
    codes = np.zeros(len(corners), np.int64)
    for row in range(len(corners)):
        for bit in range(_LEVELS - 1):
            codes[row] |= ((corners[row, 0] >> bit & 1) * 2 + (corners[row, 1] >> bit & 1)) << 2 * bit
    return codes


@compiled
def _levels(places: Floats, cells: Integers, ranked: Integers) -> Integers:
    levels, left = np.full(len(places), _LEVELS, np.int8), len(places)
    for level in range(_LEVELS):
        start, shift, scale = 0, 2 * (_LEVELS - 1 - level), 2.0**level
        while left and start < len(ranked):
            cell, vacant, winner, least = cells[ranked[start]] >> shift, True, 0, np.inf
            while start < len(ranked) and cells[ranked[start]] >> shift == cell:
                row = ranked[start]
                x, y = places[row, 0] * scale, places[row, 1] * scale
                off_centre = (x - np.floor(x) - 0.5) ** 2 + (y - np.floor(y) - 0.5) ** 2
                if off_centre < least or (off_centre == least and row < winner):
                    winner, least = row, off_centre
                vacant &= levels[row] == _LEVELS
                start += 1
            if vacant:
                levels[winner], left = level, left - 1
    return levels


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
        nearby = PointTree(points[: rows.stop])
        sparse = [
            (PointTree(points[: rows.start // thinning]), wanted)
            for thinning, wanted in _DISTANT
            if rows.start // thinning >= NEIGHBOURS
        ]
        searches = [(nearby, NEIGHBOURS - sum(wanted for _, wanted in sparse)), *sparse]
        side_by_side = nearby.order[nearby.order >= rows.start]
        for part in slices(len(side_by_side), 10_000):
            own = side_by_side[part]
            found: Integers = np.empty((len(own), 0), np.int64)
            for tree, wanted in searches:
                found = tree.extend(found, points[own], own, wanted)
            sets[own] = found
            workers.check()

    workers.map(fill, [slice(start, stop) for start, stop in pairwise(bounds)][::-1])
    return sets
