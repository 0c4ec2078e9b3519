"""The compiled loops of a term's parts in time and in depth, and where the kernel's tables hold those parts."""

from typing import Any

from geokrige_gis.covariance.kernels.tables import look_up
from geokrige_gis.runtime.arrays import Floats, compiled_leaf
from geokrige_gis.runtime.lanes import entry, spread, store

HAS_PARTS, FIRST_WEIGHT, LAST_WEIGHT, DEEP, JOINED, PART = range(5, 11)
"""Columns of `kinds`: whether the term has any; the features of a season's, a fading's or a station's weights; that of
their slope by the deep ratio; and that of the middle whose lag joins the distance. Zero is none."""
PART_WIDTH = 3
"""From `PART` on, for each of two correlations: the feature of its middle, its table, and whether it is averaged."""
KIND_COLUMNS = PART + 2 * PART_WIDTH
JOINED_RATE, RATE = 6, 7
"""Columns of `terms`: the reciprocals of the squared scales."""
TERM_COLUMNS = RATE + 2


@compiled_leaf
def tabulated(tables: Floats, which: int, square: Any) -> tuple[Any, Any]:
    """The function, and its slope by s."""
    into, c0, c1, c2, c3 = look_up(tables, which, square)
    return c0 + into * (c1 + into * (c2 + into * c3)), c1 + into * (2.0 * c2 + 3.0 * into * c3)


@compiled_leaf
def joined_square(kernel: Any, t: int, own: Floats, row: int, others: Floats, i: int) -> Any:
    lag = entry(others, i, kernel.kinds[t, JOINED]) - entry(own, row, kernel.kinds[t, JOINED])
    return kernel.terms[t, JOINED_RATE] * lag * lag


@compiled_leaf
def _part(
    kernel: Any, tables: Floats, t: int, k: int, own: Floats, row: int, others: Floats, i: int
) -> tuple[Any, Any]:
    """The k-th correlation, and its slope by the logarithm of its rate. Half the span follows each middle.

    Between intervals, the table is of H, the mean correlation within one. The mean between two is the second
    difference of d² H(d) / 2 over the four distances d between their ends.
    """
    at = PART + PART_WIDTH * k
    middle, which, rate = kernel.kinds[t, at], kernel.kinds[t, at + 1], kernel.terms[t, RATE + k]
    if not middle:
        return spread(1.0), spread(0.0)
    lag = entry(others, i, middle) - entry(own, row, middle)
    if not kernel.kinds[t, at + 2]:
        square = rate * lag * lag
        value, slope = tabulated(tables, which, square)
        return value, slope * square
    one, other = entry(own, row, middle + 1), entry(others, i, middle + 1)
    total = change = spread(0.0)
    for corner in range(4):
        first = 1.0 - 2.0 * (corner & 1)
        second = 1.0 - (corner & 2)
        apart = lag + first * one + second * other
        weight = first * second * apart * apart
        square = rate * apart * apart
        value, slope = tabulated(tables, which, square)
        total += weight * value
        change += weight * slope * square
    share = 0.125 / (one * other)
    return total * share, change * share


@compiled_leaf
def _weights(kernel: Any, t: int, own: Floats, row: int, others: Floats, i: int) -> Any:
    size = spread(0.0 if kernel.kinds[t, FIRST_WEIGHT] else 1.0)
    for column in range(kernel.kinds[t, FIRST_WEIGHT], kernel.kinds[t, LAST_WEIGHT]):
        size += entry(own, row, column) * entry(others, i, column)
    return size


@compiled_leaf
def along_axes(kernel: Any, t: int, own: Floats, row: int, others: Floats, i: int) -> Any:
    """The product of the term's parts."""
    value = _weights(kernel, t, own, row, others, i)
    for k in range(2):
        if kernel.kinds[t, PART + PART_WIDTH * k]:
            value *= _part(kernel, kernel.tables, t, k, own, row, others, i)[0]
    return value


@compiled_leaf
def store_derivatives(
    kernel: Any, t: int, own: Floats, row: int, others: Floats, i: int, rest: Any, out: Floats, at: int
) -> Any:
    """Of `rest` times the parts, by the log of each rate and by each shape, then by the log of the deep ratio.

    Returns the product of the parts.
    """
    stride = out.shape[1]
    weights = _weights(kernel, t, own, row, others, i)
    first = second = spread(1.0)
    for k in range(2):
        if kernel.kinds[t, PART + PART_WIDTH * k]:
            value, slope = _part(kernel, kernel.tables, t, k, own, row, others, i)
            change = _part(kernel, kernel.shape_tables, t, k, own, row, others, i)[0]
            other = first if k else _part(kernel, kernel.tables, t, 1, own, row, others, i)[0]
            store(out, at, rest * weights * other * slope)
            store(out, at + stride, rest * weights * other * change)
            at += 2 * stride
            first, second = (first, value) if k else (value, second)
    product = weights * first * second
    deep = kernel.kinds[t, DEEP]
    if deep:
        store(out, at, rest * product * (entry(own, row, deep) + entry(others, i, deep)))
    return product
