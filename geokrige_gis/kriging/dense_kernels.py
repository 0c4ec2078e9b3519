"""The compiled loops of one kriging system, with a target in each lane."""

import numpy as np

from geokrige_gis.kriging.small_systems import covariances_to_lanes
from geokrige_gis.runtime.arrays import Floats, compiled
from geokrige_gis.runtime.lanes import LANES, element, load, spread, store


@compiled
def project(
    terms: Floats,
    tables: Floats,
    offset: float,
    points: Floats,
    factor: Floats,
    solved: Floats,
    targets: Floats,
    offsets: Floats,
    shares: Floats,
) -> tuple[Floats, Floats]:
    """cᵀV⁻¹c and cᵀV⁻¹[y X], for a target in each lane, so that c never leaves the processor's cache."""
    size, width = solved.shape
    length = size * LANES
    sites, places, totals = np.empty((2, size, LANES)), np.empty((2, LANES)), np.empty((width + 1, LANES))
    east, north, values, across = np.empty(length), np.empty(length), np.empty(length), np.empty((size, LANES))
    for i in range(size):
        store(sites, i * LANES, spread(points[i, 0]))
        store(sites, length + i * LANES, spread(points[i, 1]))
    explained, carried = np.empty(len(targets)), np.empty((len(targets), width))
    for start in range(0, len(targets), LANES):
        used = min(LANES, len(targets) - start)
        for lane in range(LANES):
            target = start + min(lane, used - 1)
            places[0, lane], places[1, lane] = targets[target, 0], targets[target, 1]
        covariances_to_lanes(terms, tables, offset, sites, places, offsets, shares, east, north, values, across)
        for a in range(width):
            total = spread(0.0)
            for i in range(size):
                total += element(solved, i * width + a) * load(across, i * LANES)
            store(totals, a * LANES, total)
        _whiten_lanes(factor, size, across)
        total = spread(0.0)
        for k in range(0, length, LANES):
            total += load(across, k) * load(across, k)
        store(totals, width * LANES, total)
        for lane in range(used):
            explained[start + lane] = totals[width, lane]
            for a in range(width):
                carried[start + lane, a] = totals[a, lane]
    return explained, carried


@compiled
def _whiten_lanes(factor: Floats, size: int, sides: Floats) -> None:
    """Forward substitution, four rows at a time so that each load feeds four multiplications."""
    stride = len(factor)
    for first in range(0, size, 4):
        done = first if first + 4 <= size else 0
        if done:
            at, row = first * LANES, first * stride
            a, b, c, d = (
                load(sides, at),
                load(sides, at + LANES),
                load(sides, at + 2 * LANES),
                load(sides, at + 3 * LANES),
            )
            for k in range(first):
                known = load(sides, k * LANES)
                a -= element(factor, row + k) * known
                b -= element(factor, row + stride + k) * known
                c -= element(factor, row + 2 * stride + k) * known
                d -= element(factor, row + 3 * stride + k) * known
            store(sides, at, a)
            store(sides, at + LANES, b)
            store(sides, at + 2 * LANES, c)
            store(sides, at + 3 * LANES, d)
        for i in range(first, min(first + 4, size)):
            total = load(sides, i * LANES)
            for k in range(done, i):
                total -= element(factor, i * stride + k) * load(sides, k * LANES)
            store(sides, i * LANES, total * (1.0 / element(factor, i * stride + i)))


@compiled
def factorise_in_place(matrix: Floats) -> bool:
    """Cholesky, sixteen rows at a time. For a few hundred rows it is three times as fast as LAPACK's."""
    size = len(matrix)
    rows, block = np.zeros((size, LANES)), np.empty((LANES, LANES))
    for first in range(0, size, LANES):
        count = min(LANES, size - first)
        for lane in range(count):
            for k in range(first):
                rows[k, lane] = matrix[first + lane, k]
        _whiten_lanes(matrix, first, rows)
        for lane in range(count):
            total = spread(0.0)
            for k in range(first):
                matrix[first + lane, k] = value = element(rows, k * LANES + lane)
                total += value * load(rows, k * LANES)
            store(block, lane * LANES, total)
        corner = matrix[first:, first:]
        for i in range(count):
            for j in range(i + 1):
                left = corner[i, j] - block[i, j]
                for k in range(j):
                    left -= corner[i, k] * corner[j, k]
                if i == j and not left > 0.0:
                    return False
                corner[i, j] = left / corner[j, j] if j < i else np.sqrt(left)
    return True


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
