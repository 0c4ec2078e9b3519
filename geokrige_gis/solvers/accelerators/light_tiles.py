"""Many small tiles in one compiled call, so that threads run side by side.

What a tile's farther rows add to its answers is a smooth surface. With many targets, only the near rows are solved for
each, and that surface is interpolated from the whole system's answers at Chebyshev nodes.
"""

from typing import Any

import numpy as np

from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats
from geokrige_gis.runtime.lanes import element
from geokrige_gis.solvers.accelerators.far_field_kernels import ALLOWED_ERROR, NODES, TO_SERIES, UNIT_NODES, add_series
from geokrige_gis.solvers.accelerators.sample_tree import SampleTree, groups_in_view
from geokrige_gis.solvers.estimates import Estimate, Targets
from geokrige_gis.solvers.factors.dense_kernels import factor_of, project, solve_columns
from geokrige_gis.solvers.neighbourhoods.tiling import OVERLAP

_LEAST_TARGETS = 3 * NODES
_ALWAYS_NEAR = 1.4
"""In half-widths from the centre. A row this close has its peak in or beside the tile."""
_CHECK_AXIS = np.array([-1.0, -0.4, 0.4, 1.0]) / (1 + OVERLAP)
_TRIAL_POINTS = np.vstack([UNIT_NODES, np.stack(np.meshgrid(_CHECK_AXIS, _CHECK_AXIS), axis=-1).reshape(-1, 2)])


def predict_light_tiles(
    tree: SampleTree,
    coefficients: Coefficients,
    to_frame: Floats,
    boxes: Floats,
    budgets: Integers,
    targets: Targets,
    edges: Integers,
) -> Estimate:
    """Tile t has the centre and half-width `boxes[t]`, and serves targets `edges[t]` up to `edges[t + 1]`.

    A tile whose system is singular gives NaN.
    """
    covariance = tree.covariance
    # Other metrics have ridges, which reach any distance.
    least = _LEAST_TARGETS if all(each.metric == 2 for each in covariance.structures) else len(targets) + 1
    variance, frames = targets.variance(covariance), floats([to_frame, np.linalg.inv(to_frame)])
    kernel = *covariance.packed, *targets.quadrature
    shortcut = least, variance, np.concatenate([[1.0], -coefficients.estimate])
    arguments: Any = kernel, tree.packed, frames, boxes, budgets, floats(targets.points), edges, shortcut
    answers = _project_tiles(*arguments)
    return Estimate.with_trend(variance - answers[:, 0], answers[:, 1:], targets.design, coefficients)


@compiled
def _project_tiles(
    kernel: Any,
    tree: Any,
    frames: Floats,
    boxes: Floats,
    budgets: Integers,
    points: Floats,
    edges: Integers,
    shortcut: Any,
) -> Floats:
    links, node_boxes, means, corner, diagonal = tree
    least_targets, variance, to_residual = shortcut
    answers = np.full((len(points), means.shape[1] - 1), np.nan)
    for tile in range(len(boxes)):
        x, y, half = boxes[tile, 0], boxes[tile, 1], boxes[tile, 2]
        groups = groups_in_view(links, node_boxes, x, y, half, budgets[tile], False)
        near = _nearest_first(groups, node_boxes, x, y, half)
        size, width = len(groups), means.shape[1] - 2
        sites, columns, noise = np.empty((size, 2)), np.empty((size, width)), np.empty(size)
        for i, group in enumerate(groups):
            sites[i, 0], sites[i, 1] = means[group, 0] + corner[0], means[group, 1] + corner[1]
            noise[i] = diagonal[group]
            for a in range(width):
                columns[i, a] = means[group, 2 + a]
        factor = factor_of(kernel[0], kernel[1], kernel[2], sites, noise)
        if not len(factor):
            continue
        system, own = (sites, factor, solve_columns(factor, columns)), points[edges[tile] : edges[tile + 1]]
        if len(own) < least_targets:
            found = _solved(kernel, system, size, own)
        else:
            found = _by_shortcut(kernel, system, near, (corner, frames, boxes[tile]), variance, to_residual, own)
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
def _solved(kernel: Any, system: Any, count: int, points: Floats) -> Floats:
    """The answers from the first `count` rows alone."""
    (terms, tables, offset, offsets, shares), (sites, factor, solved) = kernel, system
    return project(terms, tables, offset, sites[:count], factor, solved[:count], points, offsets, shares)


@compiled
def _by_shortcut(
    kernel: Any, system: Any, near: int, placing: Any, variance: float, to_residual: Floats, points: Floats
) -> Floats:
    corner, frames, box = placing
    size, reach, trials = len(system[0]), (1 + OVERLAP) * box[2], np.empty_like(_TRIAL_POINTS)
    for i in range(len(trials)):
        u, v = box[0] + reach * _TRIAL_POINTS[i, 0], box[1] + reach * _TRIAL_POINTS[i, 1]
        for axis in range(2):
            trials[i, axis] = corner[axis] + frames[1, axis, 0] * u + frames[1, axis, 1] * v
    whole = _solved(kernel, system, size, trials)
    # Rows are solved four at a time.
    for count in range((max(near, 9 * size // 20) + 3) // 4 * 4, 3 * size // 4, 4 * (size // 40) + 4):
        series, least, typical = _correction(whole, _solved(kernel, system, count, trials), variance, to_residual)
        if least < 0.5 * typical:
            break
    else:
        return _solved(kernel, system, size, points)

    found, units = _solved(kernel, system, count, points), np.empty_like(points)
    for i in range(len(points)):
        x, y = points[i, 0] - corner[0], points[i, 1] - corner[1]
        for axis in range(2):
            units[i, axis] = (frames[0, axis, 0] * x + frames[0, axis, 1] * y - box[axis]) / reach
    add_series(series, units, found)
    doubtful, places, doubts = np.empty(len(points), np.int64), np.empty_like(points), 0
    for i in range(len(points)):
        if not variance - found[i, 0] > least or max(abs(units[i, 0]), abs(units[i, 1])) > 1.001:
            doubtful[doubts], places[doubts, 0], places[doubts, 1] = i, points[i, 0], points[i, 1]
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
