"""Many small systems, sixteen at a time, one in each lane.

A set lists a system's samples, with −1 for an empty place, which acts as an unrelated sample of unit variance and value
zero. A matrix is stored as its lower triangle, row after row, with a lane vector for an entry.
"""

from typing import Any

import numpy as np

from geokrige_gis.covariance.kernels.loops import Kernel, covariances, fill_lanes
from geokrige_gis.runtime.arrays import Floats, Integers, as_index, compiled, compiled_leaf
from geokrige_gis.runtime.lanes import LANES, aligned, entry, load, root, spread, store

JITTERS = (0.0, 1e-8, 1e-7, 1e-6)
"""Shares of the variance to add, in turn, to a system that rounding has made singular."""


@compiled
def triangle(rows: int) -> int:
    """Where a row of the triangle starts, which is also the room that the rows before it take."""
    return rows * (rows + 1) // 2 * LANES


@compiled
def workspace(size: int, features: int, width: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Room for the sites, the right-hand sides, the factor and the reciprocals of its diagonal."""
    sites = aligned((features + 2) * size * LANES).reshape((features + 2, size, LANES))
    sides = aligned(width * size * LANES).reshape((width, size, LANES))
    return sites, sides, aligned(triangle(size)), aligned(size * LANES)


@compiled_leaf
def gather(sets: Integers, first: int, samples: Any, sites: Floats, sides: Floats) -> None:
    """For the sets from `first` on: `sites` gets features, noise and presence, and the first `sides` the columns."""
    features, columns, noise = samples
    count = features.shape[1]
    for lane in range(LANES):
        row = min(first + lane, len(sets) - 1)
        for i in range(sets.shape[1]):
            sample = np.uint64(max(sets[row, i], 0))
            present = 1.0 if sets[row, i] >= 0 else 0.0
            sites[0, i, lane] = features[sample, 0]
            sites[1, i, lane] = features[sample, 1]
            for a in range(2, count):
                sites[a, i, lane] = features[sample, a]
            sites[count, i, lane] = noise[sample] if present else 1.0
            sites[count + 1, i, lane] = present
            for a in range(columns.shape[1]):
                sides[a, i, lane] = present * columns[sample, a]


@compiled_leaf
def factorise(kernel: Kernel, sites: Floats, jitter: float, matrix: Floats, reciprocals: Floats) -> None:
    """The Cholesky factor of the sites' covariance and noise. A singular lane gets NaN."""
    presence = len(sites) - 1
    for i in range(sites.shape[1]):
        own = triangle(i)
        present = entry(sites, i, presence)
        covariances(kernel, sites, i, kernel.point, sites, i + 1, matrix, own)
        noise = entry(sites, i, presence - 1) + jitter * load(matrix, own + i * LANES)
        # Two columns at a time, so that each load feeds two sums and neither waits for the other.
        for j in range(0, i + 1, 2):
            at = j * LANES
            following = min(j + 1, i)
            one = triangle(j)
            two = triangle(following)
            first = load(matrix, own + at) * present * entry(sites, j, presence)
            second = load(matrix, own + following * LANES) * present * entry(sites, following, presence)
            for k in range(0, at, LANES):
                known = load(matrix, own + k)
                first -= known * load(matrix, one + k)
                second -= known * load(matrix, two + k)
            if j < i:
                first *= load(reciprocals, at)
                store(matrix, own + at, first)
                second -= first * load(matrix, two + at)
            if following < i:
                store(matrix, own + at + LANES, second * load(reciprocals, at + LANES))
            else:
                pivot = root(second + noise)
                store(matrix, own + i * LANES, pivot)
                store(reciprocals, i * LANES, 1.0 / pivot)


@compiled_leaf
def whiten(factor: Floats, reciprocals: Floats, sides: Floats) -> None:
    """Replace each side b by L⁻¹b."""
    size = sides.shape[1]
    for i in range(size):
        own, at = triangle(i), i * LANES
        for start in range(0, sides.size, size * LANES):
            total = load(sides, start + at)
            for k in range(0, at, LANES):
                total -= load(factor, own + k) * load(sides, start + k)
            store(sides, start + at, total * load(reciprocals, at))


@compiled_leaf
def finish_solving(factor: Floats, reciprocals: Floats, sides: Floats) -> None:
    """Replace each side b by L⁻ᵀb."""
    size = sides.shape[1]
    for start in range(0, sides.size, size * LANES):
        for i in range(size - 1, -1, -1):
            own, at = triangle(i), i * LANES
            solved = load(sides, start + at) * load(reciprocals, at)
            store(sides, start + at, solved)
            for k in range(0, at, LANES):
                store(sides, start + k, load(sides, start + k) - load(factor, own + k) * solved)


@compiled_leaf
def inner_products(left: Floats, right: Floats, out: Floats) -> None:
    """out[a, b, lane] = left[a] · right[b]."""
    length = left.shape[1] * LANES
    for a in range(len(left)):
        for b in range(len(right)):
            total = spread(0.0)
            for k in range(0, length, LANES):
                total += load(left, a * length + k) * load(right, b * length + k)
            store(out, (a * len(right) + b) * LANES, total)


@compiled
def solve_each(
    kernel: Kernel, samples: Any, sets: Integers, targets: Floats, nodes: Floats, with_weights: bool
) -> tuple[Floats, Floats]:
    """BᵀV⁻¹B for each target and its set, where B = [y X c]; and V⁻¹B if asked."""
    size = sets.shape[1]
    width = samples[1].shape[1] + 1
    sites, sides, matrix, reciprocals = workspace(size, targets.shape[1], width)
    across = sides[width - 1].reshape(size * LANES)
    places = np.empty((targets.shape[1], 1, LANES))
    lane_products = np.empty((width, width, LANES))
    products = np.empty((len(sets), width, width))
    solved = np.empty((len(sets) if with_weights else 0, width, size))
    for start in range(0, len(sets), LANES):
        fill_lanes(targets, start, as_index(1), places)
        gather(sets, start, samples, sites, sides)
        covariances(kernel, places, as_index(0), nodes, sites, size, across, as_index(0))
        for i in range(size):
            store(across, i * LANES, load(across, i * LANES) * entry(sites, i, len(sites) - 1))
        for jitter in JITTERS:
            factorise(kernel, sites, jitter, matrix, reciprocals)
            if np.isfinite(reciprocals[-LANES:].sum()):
                break
        whiten(matrix, reciprocals, sides)
        inner_products(sides, sides, lane_products)
        if with_weights:
            finish_solving(matrix, reciprocals, sides)
        for lane in range(min(LANES, len(sets) - start)):
            for a in range(width):
                for b in range(width):
                    products[start + lane, a, b] = lane_products[a, b, lane]
                for i in range(size if with_weights else 0):
                    solved[start + lane, a, i] = sides[a, i, lane]
    return products, solved
