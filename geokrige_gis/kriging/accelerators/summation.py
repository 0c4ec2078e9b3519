"""The variance of a weighted sum of the field, Σᵢⱼ aᵢ aⱼ C(xᵢ, xⱼ), in time proportional to the number of points.

Space is cut into cells. A crowded cell's weights are moved onto 5 × 5 Chebyshev nodes, which keeps their low moments,
and so their effect at a distance. Pairs of touching cells are corrected exactly; then the cells double in size.
"""

import numpy as np
from numpy.polynomial import chebyshev

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.frames import far_frame
from geokrige_gis.covariance.kernels.loops import Kernel, weighted_rows
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats, square_of

_ORDER = 5
_DIRECT = 1500
_POINTS_PER_CELL = 64
_AXIS = chebyshev.chebpts1(_ORDER)
_TO_NODES = np.linalg.inv(chebyshev.chebvander(_AXIS, _ORDER - 1))
_UNIT_NODES = square_of(_AXIS)


def variance_of_sum(covariance: Covariance, sets: list[Sites], amounts: Floats, spacing: float) -> float:
    """Over the sites of each set in turn. `spacing` is the distance between most of them."""
    sites = Sites.joined(sets)
    return sum(
        _of_one_field(component, sites, amounts * own, spacing) for component, own in covariance.components(sets)
    )


def _of_one_field(covariance: Covariance, sites: Sites, amounts: Floats, spacing: float) -> float:
    total = covariance.offset * float(amounts.sum()) ** 2
    kernel = covariance.kernel._replace(offset=0.0)
    if covariance.varying.attribute_count:
        # Weights cannot be moved to nodes whose covariates are not known.
        return total + _sum_all(kernel, covariance.features(sites), amounts)
    frame = far_frame(covariance.model)
    places = (sites.points - sites.points[0]) @ frame.T
    corner = places.min(axis=0)
    places -= corner
    # Only a varying field needs the origin, which would cost digits.
    origin = sites.points[0] * bool(covariance.model.varying)

    def features(places: Floats) -> Floats:
        return covariance.features(Sites.at((places + corner) @ np.linalg.inv(frame).T + origin))

    side = max(spacing * _POINTS_PER_CELL**0.5, 1e-8 * float(places.max()))
    while len(places) > _DIRECT:
        cells = np.floor(places / side).astype(np.int64)
        keys = (cells[:, 0] << 32) + cells[:, 1] + 1
        order = np.argsort(keys, kind="stable")
        places = places[order]
        amounts = amounts[order]
        cells = cells[order]
        occupied, starts = np.unique(keys[order], return_index=True)
        edges = np.append(starts, len(places))
        fewer_places, fewer_amounts, fewer_edges = _compress(places, amounts, edges, (cells[starts] + 0.5) * side, side)
        pairs = _touching(occupied)
        changed = np.diff(edges) != np.diff(fewer_edges)
        pairs = np.ascontiguousarray(pairs[changed[pairs].any(axis=1)])
        total += _sum_pairs(kernel, features(places), amounts, edges, pairs)
        total -= _sum_pairs(kernel, features(fewer_places), fewer_amounts, fewer_edges, pairs)
        places = fewer_places
        amounts = fewer_amounts
        side = 2 * side
    return total + _sum_all(kernel, features(places), amounts)


def _sum_all(kernel: Kernel, features: Floats, amounts: Floats) -> float:
    edges = np.append(np.arange(0, len(features), max(_POINTS_PER_CELL, len(features) // 100)), len(features))
    return _sum_pairs(kernel, features, floats(amounts), edges, np.column_stack(np.triu_indices(len(edges) - 1)))


def _touching(keys: Integers) -> Integers:
    pairs = []
    for step in 0, 1, (1 << 32) - 1, 1 << 32, (1 << 32) + 1:
        other = np.minimum(np.searchsorted(keys, keys + step), len(keys) - 1)
        found = np.flatnonzero(keys[other] == keys + step)
        pairs.append(np.column_stack([found, other[found]]))
    return np.concatenate(pairs)


def _compress(
    places: Floats, amounts: Floats, edges: Integers, centres: Floats, side: float
) -> tuple[Floats, Floats, Integers]:
    counts = np.diff(edges)
    crowded = counts > len(_UNIT_NODES)
    unit = (places - np.repeat(centres, counts, axis=0)) / (side / 2)
    along, across = (chebyshev.chebvander(unit[:, axis], _ORDER - 1) @ _TO_NODES for axis in (0, 1))
    moved = np.hstack([np.add.reduceat((amounts * along[:, k])[:, None] * across, edges[:-1]) for k in range(_ORDER)])
    fewer_counts = np.minimum(counts, len(_UNIT_NODES))
    is_node = np.repeat(crowded, fewer_counts)
    stays = ~np.repeat(crowded, counts)
    fewer_places = np.empty((len(is_node), 2))
    fewer_amounts = np.empty(len(is_node))
    fewer_places[~is_node] = places[stays]
    fewer_amounts[~is_node] = amounts[stays]
    fewer_places[is_node] = (centres[crowded, None] + side / 2 * _UNIT_NODES).reshape(-1, 2)
    fewer_amounts[is_node] = moved[crowded].ravel()
    return fewer_places, fewer_amounts, np.append(0, np.cumsum(fewer_counts))


@compiled
def _sum_pairs(kernel: Kernel, places: Floats, amounts: Floats, edges: Integers, pairs: Integers) -> float:
    total = 0.0
    for pair in range(len(pairs)):
        one = slice(edges[pairs[pair, 0]], edges[pairs[pair, 0] + 1])
        other = slice(edges[pairs[pair, 1]], edges[pairs[pair, 1] + 1])
        sums = weighted_rows(kernel, places[one], amounts[one], places[other], kernel.point)
        for j, amount in enumerate(amounts[other]):
            total += (1.0 if one.start == other.start else 2.0) * sums[j] * amount
    return total
