"""Neighbours in time or depth, for Vecchia's approximation and for quick leave-one-out predictions.

No one distance serves every term of a sum of products. So a site takes some neighbours from its own time, some from its
own place, and the rest from all around.
"""

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.covariance.spans import in_steps
from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers

_SHARES = ((100.0, 12), (0.001, 7), (1.0, 11))
"""How long a step along the axis counts, in spacings; and how many neighbours are taken by that measure."""
_OF_DENSER = 12
_SPARE = 8
_GROWTH = 1.2
_ROWS_AT_ONCE = 5000


def axis_conditionals(sites: Sites, workers: Workers) -> Integers:
    """A row for each site: earlier ones, padded with −1, then itself. A random order is coarse at first, as is best."""
    order = np.random.default_rng(0).permutation(len(sites))
    views = [in_steps(sites, weight)[order] for weight, _ in _SHARES]
    edges = [0]
    while edges[-1] < len(sites):
        edges.append(min(int(_GROWTH * edges[-1]) + _SPARE, len(sites)))

    def search(block: int) -> Integers:
        trees = [KDTree(view[: edges[block + 1]], balanced_tree=False) for view in views]
        return _gathered(trees, np.arange(edges[block], edges[block + 1]), workers, earlier=True)

    sets = np.vstack(workers.map(search, range(len(edges) - 1)))
    return np.column_stack([np.append(order, -1)[sets], order]).astype(np.int32)


def joint_conditionals(sites: Sites, workers: Workers) -> list[Integers]:
    """For each variable, the densest first: its own earlier samples, and the nearest of each denser variable."""
    found: list[Integers] = []
    denser: list[Integers] = []
    places = in_steps(sites) if sites.variable_count > 1 else np.empty(0)
    for rows in sorted(map(sites.rows_of, range(sites.variable_count)), key=len, reverse=True):
        sets = np.append(rows, -1)[axis_conditionals(sites.take(rows), workers)]
        for others in denser:
            count = min(_OF_DENSER // len(denser), len(others))
            near = KDTree(places[others], balanced_tree=False).query(places[sets[:, -1]], range(1, count + 1))[1]
            sets = np.hstack([others[near], sets])
        found.append(sets.astype(np.int32))
        denser.append(rows)
    return found


def neighbours_along(sites: Sites, rows: Integers, workers: Workers) -> Integers:
    """For each of these rows, others around it; −1 pads."""
    trees = [KDTree(in_steps(sites, weight), balanced_tree=False) for weight, _ in _SHARES]
    return _gathered(trees, rows, workers, earlier=False)


def patches_along(sites: Sites, patches: int, size: int) -> Integers:
    """Rows that lie in scattered clumps, each of several places and steps."""
    places: Floats = in_steps(sites)
    centres = np.random.default_rng(0).choice(len(sites), patches, replace=False)
    return np.asarray(KDTree(places, balanced_tree=False).query(places[centres], size)[1])


def _gathered(trees: list[KDTree], rows: Integers, workers: Workers, *, earlier: bool) -> Integers:
    parts = [np.empty((0, sum(count for _, count in _SHARES)), np.int64)]
    for part in slices(len(rows), _ROWS_AT_ONCE):
        own = rows[part, None]
        chosen = np.empty((len(own), 0), np.int64)
        for tree, (_, count) in zip(trees, _SHARES, strict=True):
            near = np.asarray(tree.query(tree.data[own[:, 0]], count + chosen.shape[1] + _SPARE)[1])
            unfit = near >= own if earlier else (near == own) | (near == tree.n)
            unfit |= (near[:, :, None] == chosen[:, None]).any(axis=2)
            best = np.argsort(unfit, axis=1, kind="stable")[:, :count]
            chosen = np.hstack([chosen, np.take_along_axis(np.where(unfit, -1, near), best, axis=1)])
        parts.append(chosen)
        workers.check()
    return np.vstack(parts)
