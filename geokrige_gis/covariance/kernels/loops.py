"""Compiled loops that evaluate a covariance, and its derivatives, between sites.

A site is a row of features: x and y; and for several variables its place, its share of that place's noise, how
much of each variable it reads, and its loadings. A varying field has its loading, local matrix, moved place with its
Jacobian, and nugget's factor. Last come a reading's pass and distance along it, or its time and depth. Sixteen sites
are held side by side as (feature, position, lane).
"""

from typing import Any, NamedTuple

import numpy as np

from geokrige_gis.covariance.kernels.along_axes import (
    HAS_PARTS,
    JOINED,
    along_axes,
    joined_square,
    store_derivatives,
    tabulated,
)
from geokrige_gis.covariance.kernels.tables import look_up
from geokrige_gis.runtime.arrays import Floats, Integers, as_index, compiled, compiled_leaf
from geokrige_gis.runtime.lanes import LANES, aligned, entry, lane, load, root, smaller, spread, store, with_lane

# Tables cannot follow the wave's endless swings, nor the circular family's singular end.
TABULATED, WAVE, CIRCULAR, MINKOWSKI, SHARED_NOISE, CONVOLVED, ALONG_PASS, CONSTANT, SAME_PLACE = range(9)
PLACE, SHARE, INDICATORS = 2, 3, 4
GEOMETRY_DERIVATIVES = 4
FIRST_DIRECTION = 4


class Kernel(NamedTuple):
    terms: Floats
    """A row for each: its variance, the four entries of its stretch matrix, and its metric.

    Errors along a pass have their variance, the reciprocal of their scale, and the variance of a pass's offset.
    """
    kinds: Integers
    """A row for each term: its kind, the first and the last feature of its loadings, the first of its own, and its
    first row of derivatives. Both tables go on with the columns of `axis_kernels`."""
    tables: Floats
    shape_tables: Floats
    offset: float
    pairs: Integers
    """The entries of a symmetric matrix of the variables, those off the diagonal first."""
    variables: int
    directions: int
    """The number of rows that `derivatives` writes."""
    pass_term: int
    """Which term is of the errors along a pass; −1 for none."""
    moved: int
    """The first feature of the place at which lags are measured."""
    nugget_factor: int
    """Its feature; 0 for none."""
    point: Floats
    """The nodes of a support that is a point."""


@compiled_leaf
def fill_lanes(features: Floats, first: int, step: int, out: Floats) -> None:
    """Put a site in each lane, from `first` on; with a `step` of zero, the same in all."""
    for k in range(LANES):
        row = min(first + step * k, len(features) - 1)
        for column in range(features.shape[1]):
            out[column, 0, k] = features[row, column]


@compiled
def as_lanes(features: Floats) -> Floats:
    out = np.zeros((features.shape[1], (len(features) + LANES - 1) // LANES, LANES))
    for row in range(len(features)):
        for column in range(features.shape[1]):
            out[column, row // LANES, row % LANES] = features[row, column]
    return out


@compiled_leaf
def _closed_form(kind: int, squares: Any) -> tuple[Any, Any]:
    """ρ and dρ/ds."""
    if kind >= CONSTANT:
        return 1.0 - smaller(squares, 1.0), spread(0.0)
    values = slopes = spread(0.0)
    for k in range(LANES):
        square = lane(squares, k)
        u = np.sqrt(square)
        if kind == WAVE:
            value = np.sin(u) / u if u > 1e-4 else 1.0 - square / 6.0
            slope = (np.cos(u) - value) / (2.0 * square) if u > 1e-4 else -1.0 / 6.0
        elif u < 1.0:
            value = 2.0 / np.pi * (np.arccos(u) - u * np.sqrt(1.0 - square))
            slope = -2.0 / np.pi * np.sqrt(1.0 - square) / max(u, 1e-150)
        else:
            continue
        values = with_lane(values, k, value)
        slopes = with_lane(slopes, k, slope)
    return values, slopes


@compiled_leaf
def _minkowski(along: Any, across: Any, metric: float) -> tuple[Any, Any, Any]:
    """s, and its parts along and across, which are the derivatives by the logarithms of their squares."""
    lengthwise = 0.0 - smaller(along, 0.0 - along)
    sideways = 0.0 - smaller(across, 0.0 - across)
    factor = lengthwise + sideways
    for k in range(0 if metric == 1.0 else LANES):
        lengthwise = with_lane(lengthwise, k, lane(lengthwise, k) ** metric)
        sideways = with_lane(sideways, k, lane(sideways, k) ** metric)
        factor = with_lane(factor, k, (lane(lengthwise, k) + lane(sideways, k)) ** (2.0 / metric - 1.0))
    return factor * (lengthwise + sideways), factor * lengthwise, factor * sideways


@compiled_leaf
def _shared_noise(variables: int, own: Floats, row: int, others: Floats, i: int) -> Any:
    """The product of the shares, for two different variables at one place."""
    apart = entry(own, row, PLACE) - entry(others, i, PLACE)
    unrelated = apart * apart
    for column in range(INDICATORS, INDICATORS + variables):
        unrelated += entry(own, row, column) * entry(others, i, column)
    return (1.0 - smaller(unrelated, 1.0)) * entry(own, row, SHARE) * entry(others, i, SHARE)


@compiled_leaf
def _mean_matrix(column: int, own: Floats, row: int, others: Floats, i: int) -> tuple[Any, Any, Any, Any]:
    """The mean of two sites' local matrices, and the reciprocal of its determinant's root."""
    xx = 0.5 * (entry(own, row, column) + entry(others, i, column))
    xy = 0.5 * (entry(own, row, column + 1) + entry(others, i, column + 1))
    yy = 0.5 * (entry(own, row, column + 2) + entry(others, i, column + 2))
    return xx, xy, yy, 1.0 / root(xx * yy - xy * xy)


@compiled_leaf
def _along_pass(kernel: Kernel, t: int, own: Floats, row: int, others: Floats, i: int) -> tuple[Any, Any]:
    """1 for two readings of one pass and otherwise 0; and s. Pass 0 is no pass."""
    column = kernel.kinds[t, 3]
    number = entry(own, row, column)
    apart = number - entry(others, i, column)
    along = (entry(own, row, column + 1) - entry(others, i, column + 1)) * kernel.terms[t, 1]
    return smaller(number, 1.0) * (1.0 - smaller(apart * apart, 1.0)), along * along


@compiled_leaf
def _add_passes(kernel: Kernel, own: Floats, row: int, others: Floats, count: int, out: Floats, at: int) -> None:
    t = kernel.pass_term
    numbers = 0.0
    for k in range(LANES):
        numbers += own[kernel.kinds[t, 3], row, k]
    for i in range(count if numbers else 0):
        together, square = _along_pass(kernel, t, own, row, others, i)
        into, c0, c1, c2, c3 = look_up(kernel.tables, t, square)
        value = kernel.terms[t, 2] + kernel.terms[t, 0] * (c0 + into * (c1 + into * (c2 + into * c3)))
        store(out, at + i * LANES, load(out, at + i * LANES) + together * value)


@compiled_leaf
def _node_place(kernel: Kernel, own: Floats, row: int, east: float, north: float) -> tuple[Any, Any]:
    at = kernel.moved
    if not at:
        return entry(own, row, 0) + east, entry(own, row, 1) + north
    x = entry(own, row, at) + east * entry(own, row, at + 2) + north * entry(own, row, at + 3)
    return x, entry(own, row, at + 1) + east * entry(own, row, at + 4) + north * entry(own, row, at + 5)


@compiled_leaf
def covariances(
    kernel: Kernel, own: Floats, row: int, nodes: Floats, others: Floats, count: int, out: Floats, at: int
) -> None:
    """Of the lanes `own[:, row]`, averaged over a support's `nodes`, with the first `count` others; from `out[at]` on.

    The others are rows of features, or lanes of them.
    """
    terms = kernel.terms
    for i in range(count if len(terms) == 0 or kernel.pass_term == 0 else 0):
        store(out, at + i * LANES, spread(0.0))
    for step in range(len(nodes) * len(terms)):
        node, t = divmod(step, len(terms)) if len(nodes) > 1 else (0, step)
        x, y = _node_place(kernel, own, row, nodes[node, 0], nodes[node, 1])
        kind, first, last = kernel.kinds[t, 0], kernel.kinds[t, 1], kernel.kinds[t, 2]
        weight = nodes[node, 2] * terms[t, 0]
        has_parts, is_joined = kernel.kinds[t, HAS_PARTS], kernel.kinds[t, JOINED]
        a, b, c, d = terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4]
        for i in range(0 if kind == ALONG_PASS else count):
            east = entry(others, i, kernel.moved) - x
            north = entry(others, i, kernel.moved + 1) - y
            along = a * east + b * north
            across = c * east + d * north
            square = _minkowski(along, across, terms[t, 5])[0] if kind == MINKOWSKI else along * along + across * across
            if is_joined:
                square += joined_square(kernel, t, own, row, others, i)
            if kind in (TABULATED, MINKOWSKI):
                into, c0, c1, c2, c3 = look_up(kernel.tables, t, square)
                value = c0 + into * (c1 + into * (c2 + into * c3))
            elif kind >= CONSTANT:
                value = 1.0 - smaller(square, 1.0)
            elif kind == CONVOLVED:
                xx, xy, yy, gain = _mean_matrix(kernel.kinds[t, 3], own, row, others, i)
                square = (yy * along * along - 2.0 * xy * along * across + xx * across * across) * gain * gain
                into, c0, c1, c2, c3 = look_up(kernel.tables, t, square)
                value = gain * (c0 + into * (c1 + into * (c2 + into * c3)))
            elif kind == SHARED_NOISE:
                value = _shared_noise(kernel.variables, own, row, others, i)
            else:
                value = _closed_form(kind, square)[0]
            if first:
                product = spread(0.0)
                for column in range(first, last):
                    product += entry(own, row, column) * entry(others, i, column)
                value *= product
            if has_parts:
                value *= along_axes(kernel, t, own, row, others, i)
            store(out, at + i * LANES, (load(out, at + i * LANES) if step else spread(kernel.offset)) + weight * value)
    if kernel.pass_term >= 0:
        _add_passes(kernel, own, row, others, count, out, at)


@compiled_leaf
def derivatives(kernel: Kernel, own: Floats, row: int, others: Floats, count: int, out: Floats) -> None:
    """Write the basic derivatives, of which the derivative by any parameter is a combination.

    For each structure they are by the entries of its matrix, relative to its variance; by the three entries of the
    quadratic form s in the stretched frame; and by the shape. Under a Minkowski metric the azimuth, in radians, takes
    the place of the form's middle entry, and a term with no range has none of these four. Those of any parts in time
    and depth follow. Errors along a pass have the same slots, with their two variances, which are absolute, in the
    first and in that middle one. Last come the nugget's covariances between variables.
    """
    stride = out.shape[1]
    between_variables = kernel.pairs[: -kernel.variables]
    terms = kernel.terms
    for t in range(len(terms)):
        kind, first, last = kernel.kinds[t, 0], kernel.kinds[t, 1], kernel.kinds[t, 2]
        a, b, c, d = terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4]
        start = kernel.kinds[t, FIRST_DIRECTION] * stride
        of_axes = (len(kernel.pairs) + GEOMETRY_DERIVATIVES * (kind < CONSTANT)) * stride
        for i in range(count):
            at = start + i * LANES
            if kind == SHARED_NOISE:
                value = _shared_noise(kernel.variables, own, row, others, i)
                _by_pair(between_variables, own, row, others, i, value, out, at)
                continue
            if kind == ALONG_PASS:
                _pass_derivatives(kernel, own, row, others, i, out, at)
                continue
            east = entry(others, i, kernel.moved) - entry(own, row, kernel.moved)
            north = entry(others, i, kernel.moved + 1) - entry(own, row, kernel.moved + 1)
            along = a * east + b * north
            across = c * east + d * north
            gain = spread(1.0)
            if kind == CONVOLVED:
                # Whitened by the symmetric root, so that the derivatives are by the logarithms of both local matrices.
                xx, xy, yy, gain = _mean_matrix(kernel.kinds[t, 3], own, row, others, i)
                mean = 1.0 / gain
                shrink = gain / root(xx + yy + 2.0 * mean)
                turned = shrink * ((yy + mean) * along - xy * across)
                across = shrink * ((xx + mean) * across - xy * along)
                along = turned
            lengthwise = along * along
            turning = 2.0 * along * across
            sideways = across * across
            square = lengthwise + sideways
            joined = joined_square(kernel, t, own, row, others, i) if kernel.kinds[t, JOINED] else spread(0.0)
            square += joined
            if kind == MINKOWSKI:
                ratio = np.sqrt((a * a + b * b) / (c * c + d * d))
                square, lengthwise, sideways = _minkowski(along, across, terms[t, 5])
                turning *= sideways / (across * across + 1e-300) / ratio - lengthwise / (along * along + 1e-300) * ratio
            if kind in (TABULATED, MINKOWSKI, CONVOLVED):
                value, slope = tabulated(kernel.tables, t, square)
                change = tabulated(kernel.shape_tables, t, square)[0]
            else:
                value, slope = _closed_form(kind, square)
                change = spread(0.0)
            size = spread(0.0 if first else terms[t, 0])
            for column in range(first, last):
                size += terms[t, 0] * entry(own, row, column) * entry(others, i, column)
            size *= gain
            if kernel.kinds[t, HAS_PARTS]:
                after = at + of_axes + 2 * stride * (kernel.kinds[t, JOINED] > 0)
                parts = store_derivatives(kernel, t, own, row, others, i, size * value, out, after)
                value *= parts
                slope *= parts
                change *= parts
            if kernel.kinds[t, JOINED]:
                store(out, at + of_axes, size * slope * joined)
                store(out, at + of_axes + stride, spread(0.0))
            if kernel.variables > 1:
                _by_pair(kernel.pairs, own, row, others, i, terms[t, 0] * value, out, at)
            else:
                store(out, at, size * value)
            if kind >= CONSTANT:
                continue
            at += len(kernel.pairs) * stride
            slope *= size
            store(out, at, slope * lengthwise)
            store(out, at + stride, slope * turning)
            store(out, at + 2 * stride, slope * sideways)
            store(out, at + 3 * stride, size * change)


@compiled_leaf
def _pass_derivatives(kernel: Kernel, own: Floats, row: int, others: Floats, i: int, out: Floats, at: int) -> None:
    t = kernel.pass_term
    stride = out.shape[1]
    together, square = _along_pass(kernel, t, own, row, others, i)
    size = together * kernel.terms[t, 0]
    into, c0, c1, c2, c3 = look_up(kernel.tables, t, square)
    store(out, at, together * (c0 + into * (c1 + into * (c2 + into * c3))))
    for k in range(1, len(kernel.pairs)):
        store(out, at + k * stride, spread(0.0))
    at += len(kernel.pairs) * stride
    store(out, at, size * square * (c1 + into * (2.0 * c2 + 3.0 * into * c3)))
    store(out, at + stride, together)
    store(out, at + 2 * stride, spread(0.0))
    into, c0, c1, c2, c3 = look_up(kernel.shape_tables, t, square)
    store(out, at + 3 * stride, size * (c0 + into * (c1 + into * (c2 + into * c3))))


@compiled_leaf
def site_slopes(kernel: Kernel, sites: Floats, vectors: Floats, out: Floats) -> None:
    """Add the slopes of lᵀCp by each site's features, for the two `vectors` l and p and a varying field's C."""
    size = sites.shape[1]
    terms = kernel.terms
    moved = kernel.moved
    for t in range(len(terms) - (kernel.pass_term >= 0) - (kernel.variables > 1)):
        kind, loading, last, column = kernel.kinds[t, 0], kernel.kinds[t, 1], kernel.kinds[t, 2], kernel.kinds[t, 3]
        a, b, c, d = terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4]
        for i in range(size if loading or moved else 0):
            for j in range(i + 1):
                weight = entry(vectors, i, 0) * entry(vectors, j, 1) + entry(vectors, i, 1) * entry(vectors, j, 0)
                weight *= terms[t, 0] * (0.5 if i == j else 1.0)
                east = entry(sites, j, moved) - entry(sites, i, moved)
                north = entry(sites, j, moved + 1) - entry(sites, i, moved + 1)
                along = a * east + b * north
                across = c * east + d * north
                xx = yy = gain = spread(1.0)
                xy = spread(0.0)
                if kind == CONVOLVED:
                    xx, xy, yy, gain = _mean_matrix(column, sites, i, sites, j)
                first = (yy * along - xy * across) * gain * gain
                second = (xx * across - xy * along) * gain * gain
                square = first * along + second * across
                if kind == MINKOWSKI:
                    square = _minkowski(along, across, terms[t, 5])[0]
                if kernel.kinds[t, JOINED]:
                    square += joined_square(kernel, t, sites, i, sites, j)
                if kernel.kinds[t, HAS_PARTS]:
                    weight *= along_axes(kernel, t, sites, i, sites, j)
                if kind in (TABULATED, MINKOWSKI, CONVOLVED):
                    value, slope = tabulated(kernel.tables, t, square)
                else:
                    value, slope = _closed_form(kind, square)
                value *= weight * gain
                product = spread(0.0 if loading else 1.0)
                for k in range(loading, last):
                    product += entry(sites, i, k) * entry(sites, j, k)
                    _add_to_pair(out, k, i, j, value * entry(sites, j, k), 0.0)
                    _add_to_pair(out, k, j, i, value * entry(sites, i, k), 0.0)
                value *= product
                slope *= weight * gain * product
                if kind == CONVOLVED:
                    value *= 0.25 * gain * gain
                    _add_to_pair(out, column, i, j, -0.5 * slope * first * first - value * yy, 1.0)
                    _add_to_pair(out, column + 1, i, j, 2.0 * value * xy - slope * first * second, 1.0)
                    _add_to_pair(out, column + 2, i, j, -0.5 * slope * second * second - value * xx, 1.0)
                if moved:
                    _add_to_pair(out, moved, j, i, 2.0 * slope * (a * first + c * second), -1.0)
                    _add_to_pair(out, moved + 1, j, i, 2.0 * slope * (b * first + d * second), -1.0)


@compiled_leaf
def _add_to_pair(out: Floats, feature: int, i: int, j: int, value: Any, sign: float) -> None:
    at = (feature * out.shape[1] + i) * LANES
    store(out, at, load(out, at) + value)
    at += (j - i) * LANES
    store(out, at, load(out, at) + sign * value)


@compiled_leaf
def _by_pair(pairs: Integers, own: Floats, row: int, others: Floats, i: int, value: Any, out: Floats, at: int) -> None:
    """Store `value` in the row of each pair of variables, as far as the two sites read them."""
    for k in range(len(pairs)):
        one = INDICATORS + pairs[k, 0]
        other = INDICATORS + pairs[k, 1]
        match = entry(own, row, one) * entry(others, i, other) + entry(own, row, other) * entry(others, i, one)
        store(out, at + k * out.shape[1], value * match * (0.5 if one == other else 1.0))


@compiled
def between(kernel: Kernel, rows: Floats, nodes: Floats, columns: Floats, lower: bool) -> Floats:
    """The covariance matrix of two sets; with `lower`, zero above the diagonal. The rows have the support `nodes`."""
    out = np.empty((len(rows), len(columns)))
    others = as_lanes(columns)
    own = np.empty((rows.shape[1], 1, LANES))
    values = aligned(others[0].size)
    for i in range(len(rows)):
        count = i + 1 if lower else len(columns)
        fill_lanes(rows, i, as_index(0), own)
        covariances(kernel, own, as_index(0), nodes, others, (count + LANES - 1) // LANES, values, as_index(0))
        for j in range(len(columns)):
            out[i, j] = values[j] if j < count else 0.0
    return out


@compiled
def weighted_rows(kernel: Kernel, rows: Floats, weights: Floats, columns: Floats, nodes: Floats) -> Floats:
    """weights × the covariance matrix of two sets, which is never stored. The columns have the support `nodes`."""
    own = np.empty((columns.shape[1], 1, LANES))
    values = aligned(len(rows) * LANES)
    totals = np.empty(len(columns) + LANES)
    for start in range(0, len(columns), LANES):
        fill_lanes(columns, start, as_index(1), own)
        covariances(kernel, own, as_index(0), nodes, rows, len(rows), values, as_index(0))
        total = spread(0.0)
        for i in range(len(rows)):
            total += weights[i] * load(values, i * LANES)
        store(totals, start, total)
    return totals[: len(columns)]


@compiled
def paired(kernel: Kernel, rows: Floats, nodes: Floats, columns: Floats) -> Floats:
    """The covariance of each row, which has the support `nodes`, with the column of the same number."""
    own = np.empty((rows.shape[1], 1, LANES))
    others = np.empty_like(own)
    out = np.empty(len(rows) + LANES)
    for start in range(0, len(rows), LANES):
        fill_lanes(rows, start, as_index(1), own)
        fill_lanes(columns, start, as_index(1), others)
        covariances(kernel, own, as_index(0), nodes, others, as_index(1), out, start)
    return out[: len(rows)]
