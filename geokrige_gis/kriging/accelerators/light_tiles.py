"""Many small tiles in one compiled call, so that threads run side by side.

What a tile's farther rows add to its answers is a smooth surface. With many targets, only the near rows are solved for
each, and that surface is interpolated from the whole system's answers at Chebyshev nodes.
"""

from typing import Any

import numpy as np

from geokrige_gis.covariance.kernels.loops import Kernel
from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.chebyshev import ALLOWED_ERROR, NODES, TO_SERIES, UNIT_NODES, add_series
from geokrige_gis.kriging.accelerators.sample_tree import OVERLAP, SampleTree, groups_in_view
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.factors.dense_kernels import factor_of, project, solve_columns
from geokrige_gis.runtime.arrays import Floats, Integers, compiled
from geokrige_gis.runtime.lanes import element

_LEAST_TARGETS = 3 * NODES
_ALWAYS_NEAR = 1.4
"""In half-widths from the centre. A row this close has its peak in or beside the tile."""
_CHECK_AXIS = np.array([-1.0, -0.4, 0.4, 1.0]) / (1 + OVERLAP)
_TRIAL_POINTS = np.vstack([UNIT_NODES, np.stack(np.meshgrid(_CHECK_AXIS, _CHECK_AXIS), axis=-1).reshape(-1, 2)])


def predict_light_tiles(
    tree: SampleTree,
    trend: Coefficients,
    placing: Any,
    boxes: Floats,
    sizes: Integers,
    targets: Sites,
    edges: Integers,
    means: bool,
) -> Estimate:
    """Tile t has the centre and half-width `boxes[t]`, and serves targets `edges[t]` up to `edges[t + 1]`.

    `placing` is the frame's origin, and its matrices there and back. A tile whose system is singular gives NaN.
    Unless the `means` are wanted, only the variances are held to the allowed error.
    """
    covariance = tree.covariance
    # Other metrics have ridges, which reach any distance.
    smooth = not targets.are_more_than_places and all(structure.metric == 2 for structure in covariance.structures)
    # The nodes take their other features from a target.
    smooth &= not covariance.varying.without("nugget")
    variance = covariance.diagonal(targets)
    shortcut = (
        _LEAST_TARGETS if smooth else len(targets) + 1,
        variance[0],
        np.append(1.0, -trend.estimate) * means,
        placing,
    )
    served = covariance.features(targets), targets.nodes, edges
    answers = _project_tiles(covariance.kernel, tree.packed, boxes, sizes, served, shortcut)
    return Estimate.with_trend(variance - answers[:, 0], answers[:, 1:], targets.design, trend)


@compiled
def _project_tiles(kernel: Kernel, tree: Any, boxes: Floats, sizes: Integers, served: Any, shortcut: Any) -> Floats:
    links, node_boxes, means, diagonal = tree
    targets, nodes, edges = served
    features = targets.shape[1]
    width = means.shape[1] - features
    answers = np.full((len(targets), width + 1), np.nan)
    for tile in range(len(boxes)):
        x, y, half = boxes[tile]
        groups = groups_in_view(links, node_boxes, x, y, half, sizes[tile], False)
        near = _nearest_first(groups, node_boxes, x, y, half)
        sites = np.empty((len(groups), features))
        columns = np.empty((len(groups), width))
        noise = np.empty(len(groups))
        for i, group in enumerate(groups):
            noise[i] = diagonal[group]
            for a in range(features):
                sites[i, a] = means[group, a]
            for a in range(width):
                columns[i, a] = means[group, features + a]
        factor = factor_of(kernel, sites, noise)
        if not len(factor):
            continue
        system = sites, factor, solve_columns(factor, columns), nodes
        own = targets[edges[tile] : edges[tile + 1]]
        if len(own) < shortcut[0]:
            found = _solved(kernel, system, len(groups), own)
        else:
            found = _by_shortcut(kernel, system, near, boxes[tile], shortcut, own)
        for i in range(len(own)):
            for a in range(width + 1):
                answers[edges[tile] + i, a] = found[i, a]
    return answers


@compiled
def _nearest_first(groups: Integers, node_boxes: Floats, x: float, y: float, half: float) -> int:
    """Sort the groups in place; returns how many are always near."""
    distances, unsorted, near = np.empty(len(groups)), groups.copy(), 0
    for i, group in enumerate(unsorted):
        beside = abs((node_boxes[group, 0] + node_boxes[group, 2]) / 2 - x) / half
        above = abs((node_boxes[group, 1] + node_boxes[group, 3]) / 2 - y) / half
        # To a square a little inside the tile, whose corners have little weight.
        distance = max(beside - 0.6, 0.0) ** 2 + max(above - 0.6, 0.0) ** 2
        if max(beside, above) < _ALWAYS_NEAR:
            distance, near = 0.0, near + 1
        distances[i] = distance
    # Counting leaves the processor no branch to guess.
    for i, group in enumerate(unsorted):
        distance, rank = distances[i], 0
        for j in range(len(groups)):
            rank += (element(distances, j) < distance) | ((element(distances, j) == distance) & (j < i))
        groups[rank] = group
    return near


@compiled
def _solved(kernel: Kernel, system: Any, count: int, targets: Floats) -> Floats:
    """The answers from the first `count` rows alone."""
    sites, factor, solved, nodes = system
    return project(kernel, sites, factor, solved[:count], targets, nodes)


@compiled
def _by_shortcut(kernel: Kernel, system: Any, near: int, box: Floats, shortcut: Any, points: Floats) -> Floats:
    _, variance, to_residual, (corner, frames) = shortcut
    size = len(system[0])
    reach = (1 + OVERLAP) * box[2]
    trials = np.empty((len(_TRIAL_POINTS), points.shape[1]))
    for i in range(len(trials)):
        u = box[0] + reach * _TRIAL_POINTS[i, 0]
        v = box[1] + reach * _TRIAL_POINTS[i, 1]
        for a in range(points.shape[1]):
            trials[i, a] = corner[a] + frames[1, a, 0] * u + frames[1, a, 1] * v if a < 2 else points[0, a]
    whole = _solved(kernel, system, size, trials)
    # Fewer than 45% of the rows seldom suffice, and over 85% save nothing. They are solved four at a time.
    for count in range((max(near, 9 * size // 20) + 3) // 4 * 4, 17 * size // 20, 4 * (size // 40) + 4):
        series, least, typical = _correction(whole, _solved(kernel, system, count, trials), variance, to_residual)
        if least < 0.5 * typical:
            break
    else:
        return _solved(kernel, system, size, points)

    found, units = _solved(kernel, system, count, points), np.empty((len(points), 2))
    for i in range(len(points)):
        x, y = points[i, 0] - corner[0], points[i, 1] - corner[1]
        for axis in range(2):
            units[i, axis] = (frames[0, axis, 0] * x + frames[0, axis, 1] * y - box[axis]) / reach
    add_series(series, units, found)
    doubtful, places, doubts = np.empty(len(points), np.int64), np.empty_like(points), 0
    for i in range(len(points)):
        if not variance - found[i, 0] > least or max(abs(units[i, 0]), abs(units[i, 1])) > 1.001:
            doubtful[doubts] = i
            for a in range(points.shape[1]):
                places[doubts, a] = points[i, a]
            doubts += 1
    again = _solved(kernel, system, size, places[:doubts])
    for i in range(doubts):
        for a in range(found.shape[1]):
            found[doubtful[i], a] = again[i, a]
    return found


@compiled
def _correction(whole: Floats, part: Floats, variance: float, to_residual: Floats) -> tuple[Floats, float, float]:
    """The series for whole − part; the least variance beside which its error is allowed; and a typical variance."""
    series, checked = np.zeros((whole.shape[1], NODES)), part[NODES:]
    differences = np.empty(NODES)
    for a in range(len(series)):
        for node in range(NODES):
            differences[node] = whole[node, a] - part[node, a]
        for term in range(NODES):
            total = 0.0
            for node in range(NODES):
                total += TO_SERIES[term, node] * differences[node]
            series[a, term] = total
    add_series(series, _TRIAL_POINTS[NODES:].copy(), checked)
    least, typical = 0.0, 0.0
    for i in range(len(checked)):
        shift = 0.0
        for a in range(len(to_residual)):
            shift += to_residual[a] * (checked[i, 1 + a] - whole[NODES + i, 1 + a])
        least = max(least, (shift / ALLOWED_ERROR) ** 2, abs(checked[i, 0] - whole[NODES + i, 0]) / (2 * ALLOWED_ERROR))
        typical += (variance - whole[NODES + i, 0]) / len(checked)
    return series, least, typical
