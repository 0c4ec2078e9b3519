"""The compiled loops of one kriging system, with a target in each lane."""

import numpy as np

from geokrige_gis.covariance.kernels.loops import Kernel, covariances, fill_lanes
from geokrige_gis.runtime.arrays import Floats, as_index, compiled, compiled_leaf
from geokrige_gis.runtime.lanes import LANES, aligned, element, load, spread, store


@compiled
def project(kernel: Kernel, sites: Floats, factor: Floats, solved: Floats, targets: Floats, nodes: Floats) -> Floats:
    """cᵀV⁻¹c, then cᵀV⁻¹[y X], in a row for each target. c never leaves the processor's cache."""
    size, width = solved.shape
    length = size * LANES
    places = np.empty((targets.shape[1], 1, LANES))
    totals = np.empty((width + 1, LANES))
    across = aligned(length)
    answers = np.empty((len(targets), width + 1))
    for start in range(0, len(targets), LANES):
        fill_lanes(targets, start, as_index(1), places)
        covariances(kernel, places, as_index(0), nodes, sites, size, across, as_index(0))
        for a in range(width):
            # Two sums, so that neither waits for the other.
            even, odd = size % 2 * element(solved, a) * load(across, 0), spread(0.0)
            for i in range(size % 2, size, 2):
                even += element(solved, i * width + a) * load(across, i * LANES)
                odd += element(solved, (i + 1) * width + a) * load(across, (i + 1) * LANES)
            store(totals, (1 + a) * LANES, even + odd)
        _whiten_lanes(factor, size, across)
        total = spread(0.0)
        for k in range(0, length, LANES):
            total += load(across, k) * load(across, k)
        store(totals, 0, total)
        for lane in range(min(LANES, len(targets) - start)):
            for a in range(width + 1):
                answers[start + lane, a] = totals[a, lane]
    return answers


@compiled_leaf
def _whiten_lanes(factor: Floats, size: int, sides: Floats) -> None:
    """Forward substitution, four rows at a time so that each load feeds four multiplications."""
    stride = len(factor)
    for first in range(0, size - 3, 4):
        at, one = first * LANES, first * stride
        two, three, four = one + stride, one + 2 * stride, one + 3 * stride
        a, b = load(sides, at), load(sides, at + LANES)
        c, d = load(sides, at + 2 * LANES), load(sides, at + 3 * LANES)
        for k in range(first):
            known = load(sides, k * LANES)
            a -= element(factor, one + k) * known
            b -= element(factor, two + k) * known
            c -= element(factor, three + k) * known
            d -= element(factor, four + k) * known
        one, two, three, four = one + first, two + first, three + first, four + first
        a *= 1.0 / element(factor, one)
        b = (b - element(factor, two) * a) * (1.0 / element(factor, two + 1))
        c = (c - element(factor, three) * a - element(factor, three + 1) * b) * (1.0 / element(factor, three + 2))
        d -= element(factor, four) * a + element(factor, four + 1) * b + element(factor, four + 2) * c
        store(sides, at, a)
        store(sides, at + LANES, b)
        store(sides, at + 2 * LANES, c)
        store(sides, at + 3 * LANES, d * (1.0 / element(factor, four + 3)))
    for i in range(size - size % 4, size):
        total = load(sides, i * LANES)
        for k in range(i):
            total -= element(factor, i * stride + k) * load(sides, k * LANES)
        store(sides, i * LANES, total * (1.0 / element(factor, i * stride + i)))


@compiled
def factor_of(kernel: Kernel, sites: Floats, noise: Floats) -> Floats:
    """Cholesky, sixteen rows at a time; empty if V is singular. For a few hundred rows it is faster than LAPACK's."""
    size = len(sites)
    matrix = np.empty((size, size))
    rows = aligned((size + LANES) * LANES)
    rows[:] = 0.0
    places = np.empty((sites.shape[1], 1, LANES))
    for first in range(0, size, LANES):
        count = min(LANES, size - first)
        fill_lanes(sites, first, as_index(1), places)
        covariances(kernel, places, as_index(0), kernel.point, sites, first + count, rows, as_index(0))
        _whiten_lanes(matrix, first, rows)
        _subtract_earlier_columns(rows, first)
        for lane in range(count):
            column = first + lane
            total = load(rows, column * LANES)
            for k in range(first, column):
                total -= element(rows, k * LANES + lane) * load(rows, k * LANES)
            store(rows, column * LANES, total)
            left = element(rows, column * LANES + lane) + noise[column]
            if not left > 0.0:
                return np.empty((0, 0))
            pivot = np.sqrt(left)
            store(rows, column * LANES, total * (1.0 / pivot))
            for k in range(column):
                matrix[column, k] = element(rows, k * LANES + lane)
            matrix[column, column] = pivot
    return matrix


@compiled_leaf
def _subtract_earlier_columns(rows: Floats, first: int) -> None:
    """From the sixteen columns on the diagonal, four at a time."""
    for lane in range(0, LANES, 4):
        at = (first + lane) * LANES
        a = b = c = d = spread(0.0)
        for k in range(0, first * LANES, LANES):
            known = load(rows, k)
            a += element(rows, k + lane) * known
            b += element(rows, k + lane + 1) * known
            c += element(rows, k + lane + 2) * known
            d += element(rows, k + lane + 3) * known
        for total in (a, b, c, d):
            store(rows, at, load(rows, at) - total)
            at += LANES


@compiled
def solve_columns(factor: Floats, columns: Floats) -> Floats:
    """V⁻¹ times a few columns."""
    size, width = columns.shape
    solved, vector = np.empty((size, width)), np.empty(size)
    for a in range(width):
        for i in range(size):
            total = columns[i, a]
            for k in range(i):
                total -= factor[i, k] * vector[k]
            vector[i] = total / factor[i, i]
        for i in range(size - 1, -1, -1):
            solved[i, a] = own = vector[i] / factor[i, i]
            for k in range(i):
                vector[k] -= factor[i, k] * own
    return solved
