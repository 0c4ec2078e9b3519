"""Compiled loops that evaluate a covariance, and its derivatives, at many lags.

`terms` has a row for each structure: its kind, its variance and the four entries of its stretch matrix. `work` is
scratch space whose first two rows hold the lags.
"""

import numpy as np

from geokrige_gis.models.tables import LARGEST_SQUARE, locate
from geokrige_gis.runtime.arrays import Floats, Integers, compiled

# Tables cannot follow the wave's endless swings, nor the circular family's singular end.
TABULATED, WAVE, CIRCULAR = 0.0, 1.0, 2.0
WORK_ROWS = 3
DERIVATIVES_PER_STRUCTURE = 5


@compiled
def _closed_form(kind: float, square: float) -> tuple[float, float]:
    """ρ and dρ/ds."""
    u = np.sqrt(square)
    if kind == WAVE:
        if u < 1e-4:
            return 1.0 - square / 6.0, -1.0 / 6.0
        value = np.sin(u) / u
        return value, (np.cos(u) - value) / (2.0 * square)
    if u >= 1.0:
        return 0.0, 0.0
    root = np.sqrt(1.0 - square)
    return 2.0 / np.pi * (np.arccos(u) - u * root), -2.0 / np.pi * root / max(u, 1e-150)


@compiled
def at_lags(terms: Floats, tables: Floats, offset: float, work: Floats, count: int, out: Floats) -> None:
    """Write the covariance at the first `count` lags to `out`."""
    for j in range(count):
        out[j] = offset
    for t in range(len(terms)):
        kind, variance, a, b, c, d = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
        for j in range(count):
            along, across = a * work[0, j] + b * work[1, j], c * work[0, j] + d * work[1, j]
            square = along * along + across * across
            work[2, j] = square if square < LARGEST_SQUARE else LARGEST_SQUARE
        if kind == TABULATED:
            table = tables[t]
            for j in range(count):
                row, x = locate(work[2, j])
                out[j] += variance * (table[row, 0] + x * (table[row, 1] + x * (table[row, 2] + x * table[row, 3])))
        else:
            for j in range(count):
                out[j] += variance * _closed_form(kind, work[2, j])[0]


@compiled
def derivatives_at_lags(
    terms: Floats, tables: Floats, shape_tables: Floats, work: Floats, count: int, out: Floats
) -> None:
    """Write five rows for each structure, from which the derivative by any of its parameters is a combination.

    They are the derivatives by log variance, by the three entries of the quadratic form s (in the stretched frame)
    and by the shape.
    """
    for t in range(len(terms)):
        kind, variance, a, b, c, d = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
        table, by_shape = tables[t], shape_tables[t]
        first = DERIVATIVES_PER_STRUCTURE * t
        for j in range(count):
            along, across = a * work[0, j] + b * work[1, j], c * work[0, j] + d * work[1, j]
            square = min(along * along + across * across, LARGEST_SQUARE)
            if kind == TABULATED:
                row, x = locate(square)
                value = table[row, 0] + x * (table[row, 1] + x * (table[row, 2] + x * table[row, 3]))
                slope = table[row, 1] + x * (2.0 * table[row, 2] + 3.0 * x * table[row, 3])
                change = by_shape[row, 0] + x * (by_shape[row, 1] + x * (by_shape[row, 2] + x * by_shape[row, 3]))
            else:
                value, slope = _closed_form(kind, square)
                change = 0.0
            slope *= variance
            out[first, j] = variance * value
            out[first + 1, j] = slope * along * along
            out[first + 2, j] = slope * 2.0 * along * across
            out[first + 3, j] = slope * across * across
            out[first + 4, j] = variance * change


@compiled
def between(terms: Floats, tables: Floats, offset: float, rows: Floats, columns: Floats, lower: bool) -> Floats:
    """The covariance matrix of two point sets; with `lower`, zero above the diagonal."""
    out = np.empty((len(rows), len(columns)))
    work = np.empty((WORK_ROWS, len(columns)))
    for i in range(len(rows)):
        count = i + 1 if lower else len(columns)
        x, y = rows[i, 0], rows[i, 1]
        for j in range(count):
            work[0, j] = columns[j, 0] - x
            work[1, j] = columns[j, 1] - y
        at_lags(terms, tables, offset, work, count, out[i])
        for j in range(count, len(columns)):
            out[i, j] = 0.0
    return out


@compiled
def fill_lags(points: Floats, members: Integers, size: int, work: Floats) -> int:
    """Write the lags among `size` members as a lower triangle, row after row, and return how many there are."""
    count = 0
    for i in range(size):
        x, y = points[members[i], 0], points[members[i], 1]
        work[2, i], work[2, size + i] = x, y
        xs, ys, east, north = work[2], work[2, size:], work[0, count:], work[1, count:]
        for j in range(i + 1):
            east[j], north[j] = xs[j] - x, ys[j] - y
        count += i + 1
    return count


@compiled
def fill_system(values: Floats, noise: Floats, columns: Floats, members: Integers, size: int, matrix: Floats) -> None:
    """Unpack the covariances at `fill_lags` into V's lower triangle, with the members' columns as rows below it."""
    start = 0
    for i in range(size):
        pairs = values[start:]
        for j in range(i + 1):
            matrix[i, j] = pairs[j]
        matrix[i, i] += noise[members[i]]
        start += i + 1
        for a in range(columns.shape[1]):
            matrix[size + a, i] = columns[members[i], a]
