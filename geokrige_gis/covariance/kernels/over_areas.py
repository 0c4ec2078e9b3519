"""Compiled loops that average the kernels over areas. A set of sites is a pair: their features, and their `Rules`."""

from typing import Any

import numpy as np

from geokrige_gis.covariance.areas import CLEARANCES, LEVELS
from geokrige_gis.covariance.kernels.loops import Kernel, as_lanes, covariances, derivatives, fill_lanes
from geokrige_gis.runtime.arrays import Floats, as_index, compiled, compiled_leaf
from geokrige_gis.runtime.lanes import LANES

_POINTS_TOGETHER = 64
"""They share one rule for each area, so that its covariance is smooth over a box of Chebyshev nodes."""
_NODES_AT_ONCE = 16 * LANES
"""With their derivatives, so many stay in the processor's fastest cache."""


@compiled_leaf
def _level(clearance: float, radius: float) -> int:
    level = 0
    while level < LEVELS - 1 and clearance < CLEARANCES[level] * radius:
        level += 1
    return level


@compiled
def with_points(kernel: Kernel, points: Floats, support: Floats, sites: Any) -> Floats:
    """A row of covariances with the sites for each row of features in `points`, averaged over their `support`."""
    features, rules = sites
    out = np.empty((len(points), len(features)))
    totals = np.empty(_POINTS_TOGETHER)
    margin = 0.0
    for node in support:
        margin = max(margin, np.sqrt(node[0] ** 2 + node[1] ** 2))
    own = np.empty((features.shape[1], 1, LANES))
    values = np.empty(_POINTS_TOGETHER)
    for start in range(0, len(points), _POINTS_TOGETHER):
        group = points[start : start + _POINTS_TOGETHER]
        others = as_lanes(group)
        west = south = np.inf
        east = north = -np.inf
        for k in range(len(group)):
            west = min(west, group[k, 0])
            east = max(east, group[k, 0])
            south = min(south, group[k, 1])
            north = max(north, group[k, 1])
        for i in range(len(features)):
            dx = max(west - features[i, 0], features[i, 0] - east, 0.0)
            dy = max(south - features[i, 1], features[i, 1] - north, 0.0)
            rule = i * LEVELS + _level(np.sqrt(dx * dx + dy * dy) - margin, rules.radii[i])
            nodes = rules.nodes[rules.starts[rule] : rules.starts[rule + 1]]
            fill_lanes(features, i, as_index(0), own)
            totals[:] = 0.0
            for node in range(len(support)):
                for k in range(LANES):
                    own[0, 0, k] = features[i, 0] - support[node, 0]
                    own[1, 0, k] = features[i, 1] - support[node, 1]
                covariances(kernel, own, as_index(0), nodes, others, others.shape[1], values, as_index(0))
                for k in range(len(group)):
                    totals[k] += support[node, 2] * values[k]
            for k in range(len(group)):
                out[start + k, i] = totals[k]
    return out


@compiled
def _workspace(kernel: Kernel, width: int, columns: int) -> Any:
    return (
        np.empty((width, 1, LANES)),
        np.zeros((width, _NODES_AT_ONCE // LANES, LANES)),
        np.empty((kernel.directions + 1, _NODES_AT_ONCE)),
        np.empty((kernel.directions + 1, _NODES_AT_ONCE)),
        np.empty(_NODES_AT_ONCE),
        np.empty(_NODES_AT_ONCE, np.int64),
        np.empty((2, columns), np.int64),
    )


@compiled_leaf
def _add_gathered(
    kernel: Kernel, site: Floats, nodes: Floats, work: Any, count: int, slopes: bool, out: Floats
) -> None:
    """Add the average over one site's `nodes`, with each gathered node, to the column that owns the latter."""
    own, others, sums, values, weights, owners, _ = work
    groups = (count + LANES - 1) // LANES
    fill_lanes(site, as_index(0), as_index(0), own)
    if not slopes:
        covariances(kernel, own, as_index(0), nodes, others, groups, sums[0], as_index(0))
    for node in range(len(nodes) if slopes else 0):
        for k in range(LANES):
            own[0, 0, k] = site[0, 0] + nodes[node, 0]
            own[1, 0, k] = site[0, 1] + nodes[node, 1]
        derivatives(kernel, own, as_index(0), others, groups, values)
        weight = nodes[node, 2]
        for d in range(len(out)):
            for k in range(0 if node else count):
                sums[d, k] = 0.0
            for k in range(count):
                sums[d, k] += weight * values[d, k]
    for d in range(len(out)):
        for k in range(count):
            out[d, owners[k]] += weights[k] * sums[d, k]


@compiled_leaf
def _row(kernel: Kernel, rows: Any, i: int, columns: Any, span: Any, work: Any, slopes: bool, out: Floats) -> None:
    """The covariances of one site with a `span` of the columns; with `slopes`, a row for each basic derivative."""
    site = rows[0][i : i + 1]
    ladders = rows[1]
    features, rules = columns
    _, others, _, _, weights, owners, levels = work
    for j in range(span[0], span[1]):
        distance = np.sqrt((features[j, 0] - site[0, 0]) ** 2 + (features[j, 1] - site[0, 1]) ** 2)
        levels[0, j] = _level(distance - rules.radii[j], ladders.radii[i])
        levels[1, j] = _level(distance - ladders.radii[i], rules.radii[j])
        for d in range(len(out)):
            out[d, j] = 0.0
    for level in range(LEVELS):
        nodes = ladders.nodes[ladders.starts[i * LEVELS + level] : ladders.starts[i * LEVELS + level + 1]]
        count = as_index(0)
        for j in range(span[0], span[1]):
            if levels[0, j] != level:
                continue
            rule = j * LEVELS + levels[1, j]
            for node in range(rules.starts[rule], rules.starts[rule + 1]):
                group, lane = divmod(count, LANES)
                for column in range(features.shape[1]):
                    others[column, group, lane] = features[j, column] + (rules.nodes[node, column] if column < 2 else 0)
                weights[count] = rules.nodes[node, 2]
                owners[count] = j
                count += 1
                if count == _NODES_AT_ONCE:
                    _add_gathered(kernel, site, nodes, work, count, slopes, out)
                    count = as_index(0)
        if count:
            _add_gathered(kernel, site, nodes, work, count, slopes, out)


@compiled
def with_areas(kernel: Kernel, rows: Any, columns: Any, spans: Any) -> Floats:
    """The covariance matrix of two sets. Each row is zero outside its span of columns."""
    out = np.zeros((len(rows[0]), len(columns[0])))
    work = _workspace(kernel, rows[0].shape[1], len(columns[0]))
    for i in range(len(out)):
        _row(kernel, rows, i, columns, spans[i], work, len(out) < 0, out[i : i + 1])
    return out


@compiled
def variances(kernel: Kernel, sites: Any) -> Floats:
    out = np.empty((1, len(sites[0])))
    work = _workspace(kernel, sites[0].shape[1], len(sites[0]))
    for i in range(len(sites[0])):
        _row(kernel, sites, i, sites, np.arange(i, i + 2), work, len(out) < 0, out)
    return out[0]


@compiled
def contract(kernel: Kernel, sites: Any, matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """tr(matrix · D) and D · vector for each basic derivative D of the sites' covariance."""
    traces = np.zeros(kernel.directions)
    moved = np.zeros((len(traces), len(vector)))
    row = np.empty_like(moved)
    work = _workspace(kernel, sites[0].shape[1], len(vector))
    span = np.zeros(2, np.int64)
    for i in range(len(vector)):
        span[1] = i + 1
        _row(kernel, sites, i, sites, span, work, len(vector) > 0, row)
        for d in range(len(traces)):
            row[d, i] /= 2
            for j in range(i + 1):
                traces[d] += 2.0 * row[d, j] * matrix[i, j]
                moved[d, i] += row[d, j] * vector[j]
                moved[d, j] += row[d, j] * vector[i]
    return traces, moved
