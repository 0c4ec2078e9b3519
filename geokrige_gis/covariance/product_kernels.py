"""The compiled loops of a sum of products.

A site's features are x, y, the middle of its span and half its length, and then each term's loadings. A row of `terms`
holds the variance, the four entries of the stretch, and the reciprocal of the squared scale along the axis.
"""

from typing import Any

from geokrige_gis.covariance.tables import look_up
from geokrige_gis.runtime.arrays import Floats, compiled_leaf
from geokrige_gis.runtime.lanes import LANES, entry, load, smaller, spread, store

PRODUCT = -1
"""The kind of every term, in the first column of `kinds`. The other columns follow."""
PLACE, ALONG, FIRST, LAST, DEEP, AVERAGED = range(1, 7)
"""The tables of the two factors, the features of the loadings and of their slope, and whether sites are intervals."""
NONE, SAME_PLACE, JOINED = -1, -2, -3
"""In place of a table: the factor is 1; it is 1 at one place and 0 elsewhere; the lag joins the distance."""
MIDDLE, HALF = 2, 3


@compiled_leaf
def _tabulated(tables: Floats, which: int, square: Any) -> tuple[Any, Any]:
    """The function, and its slope by s."""
    into, c0, c1, c2, c3 = look_up(tables, which, square)
    return c0 + into * (c1 + into * (c2 + into * c3)), c1 + into * (2.0 * c2 + 3.0 * into * c3)


@compiled_leaf
def _along(tables: Floats, which: int, rate: float, lag: Any, one: Any, other: Any, averaged: int) -> tuple[Any, Any]:
    """The correlation along the axis, and its slope by the logarithm of `rate`.

    Between intervals, the table is of H, the mean correlation within one. The mean between two is the second
    difference of d² H(d) / 2 over the four distances d between their ends.
    """
    if not averaged:
        square = rate * lag * lag
        value, slope = _tabulated(tables, which, square)
        return value, slope * square
    total = change = spread(0.0)
    for corner in range(4):
        first = 1.0 - 2.0 * (corner & 1)
        second = 1.0 - (corner & 2)
        apart = lag + first * one + second * other
        weight = first * second * apart * apart
        square = rate * apart * apart
        value, slope = _tabulated(tables, which, square)
        total += weight * value
        change += weight * slope * square
    share = 0.125 / (one * other)
    return total * share, change * share


@compiled_leaf
def _size(kernel: Any, t: int, own: Floats, row: int, others: Floats, i: int) -> Any:
    size = spread(0.0 if kernel.kinds[t, FIRST] else 1.0)
    for column in range(kernel.kinds[t, FIRST], kernel.kinds[t, LAST]):
        size += entry(own, row, column) * entry(others, i, column)
    return size * kernel.terms[t, 0]


@compiled_leaf
def product_covariances(kernel: Any, own: Floats, row: int, others: Floats, count: int, out: Floats, at: int) -> None:
    """As `covariances`, between points of the plane."""
    terms = kernel.terms
    for t in range(len(terms)):
        place, along, averaged = kernel.kinds[t, PLACE], kernel.kinds[t, ALONG], kernel.kinds[t, AVERAGED]
        a, b, c, d, rate = terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
        for i in range(count):
            value = _size(kernel, t, own, row, others, i)
            lag = entry(others, i, MIDDLE) - entry(own, row, MIDDLE)
            if place != NONE:
                east = entry(others, i, 0) - entry(own, row, 0)
                north = entry(others, i, 1) - entry(own, row, 1)
                lengthwise = a * east + b * north
                sideways = c * east + d * north
                square = lengthwise * lengthwise + sideways * sideways
                if along == JOINED:
                    square += rate * lag * lag
                value *= _tabulated(kernel.tables, place, square)[0] if place >= 0 else 1.0 - smaller(square, 1.0)
            if along >= 0:
                halves = entry(own, row, HALF), entry(others, i, HALF)
                value *= _along(kernel.tables, along, rate, lag, halves[0], halves[1], averaged)[0]
            store(out, at + i * LANES, load(out, at + i * LANES) + value if t else value)


@compiled_leaf
def product_derivatives(kernel: Any, own: Floats, row: int, others: Floats, count: int, out: Floats) -> None:
    """For each term in turn, by those of these that it has, in this order.

    The log of the variance; the three entries of the quadratic form in the stretched frame, and the shape; the log of
    the rate along the axis, and the shape there; the log of the deep ratio.
    """
    stride = out.shape[1]
    terms = kernel.terms
    start = at = 0
    for t in range(len(terms)):
        place, along, averaged = kernel.kinds[t, PLACE], kernel.kinds[t, ALONG], kernel.kinds[t, AVERAGED]
        deep = kernel.kinds[t, DEEP]
        a, b, c, d, rate = terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
        for i in range(count):
            at = start + i * LANES
            size = _size(kernel, t, own, row, others, i)
            lag = entry(others, i, MIDDLE) - entry(own, row, MIDDLE)
            east = entry(others, i, 0) - entry(own, row, 0)
            north = entry(others, i, 1) - entry(own, row, 1)
            lengthwise = a * east + b * north
            sideways = c * east + d * north
            square = lengthwise * lengthwise + sideways * sideways + (rate if along == JOINED else 0.0) * lag * lag
            between = in_axis = spread(1.0)
            slope = axis_slope = axis_change = spread(0.0)
            if place >= 0:
                between, slope = _tabulated(kernel.tables, place, square)
            elif place == SAME_PLACE:
                between = 1.0 - smaller(square, 1.0)
            if along >= 0:
                one, other = entry(own, row, HALF), entry(others, i, HALF)
                in_axis, axis_slope = _along(kernel.tables, along, rate, lag, one, other, averaged)
                axis_change = _along(kernel.shape_tables, along, rate, lag, one, other, averaged)[0]
            value = size * between * in_axis
            store(out, at, value)
            at += stride
            if place >= 0:
                slope *= size * in_axis
                store(out, at, slope * lengthwise * lengthwise)
                store(out, at + stride, 2.0 * slope * lengthwise * sideways)
                store(out, at + 2 * stride, slope * sideways * sideways)
                store(out, at + 3 * stride, size * in_axis * _tabulated(kernel.shape_tables, place, square)[0])
                at += 4 * stride
            if along != NONE:
                store(out, at, size * between * axis_slope if along >= 0 else slope * rate * lag * lag)
                store(out, at + stride, size * between * axis_change)
                at += 2 * stride
            if deep:
                store(out, at, value * (entry(own, row, deep) + entry(others, i, deep)))
                at += stride
        start = at - (count - 1) * LANES
