"""Chebyshev series over boxes of targets. A box is its centre and its half-widths, as two rows."""

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from geokrige_gis.covariance.kernels.loops import Kernel, covariances
from geokrige_gis.runtime.arrays import Floats, Integers, as_index, compiled, square_of
from geokrige_gis.runtime.lanes import LANES, aligned, element, load, spread, store

ORDER = 8
NODES = ORDER * ORDER
ALLOWED_ERROR = 2e-4
"""In standard errors, at the checked targets. The others can be a few times worse."""

AXIS = chebyshev.chebpts1(ORDER)
UNIT_NODES = square_of(AXIS)
TO_AXIS_SERIES = np.linalg.inv(chebyshev.chebvander(AXIS, ORDER - 1))
TO_SERIES = np.kron(TO_AXIS_SERIES, TO_AXIS_SERIES)
LAST_TERMS = np.flatnonzero(np.maximum(*np.divmod(np.arange(NODES), ORDER)) == ORDER - 1)


def quarters(places: Floats, rows: Integers) -> list[Integers]:
    arranged, stops = _sorted_by_quarter(places, rows, bounds(places, rows))
    return [arranged[start:stop] for start, stop in zip([0, *stops[:3]], stops, strict=True) if stop > start]


@compiled
def bounds(places: Floats, rows: Integers) -> Floats:
    """The centre and the half-widths of the rows' box, which is never quite flat."""
    west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
    for row in rows:
        x, y = places[row, 0], places[row, 1]
        west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
    least = 1e-3 * max(east - west, north - south) + 1e-100
    box = np.empty((2, 2))
    box[0, 0], box[0, 1] = (west + east) / 2, (south + north) / 2
    box[1, 0], box[1, 1] = max(east - west, least) / 2, max(north - south, least) / 2
    return box


@compiled
def _sorted_by_quarter(places: Floats, rows: Integers, box: Floats) -> tuple[Integers, Integers]:
    """A long box is only halved."""
    x_cut = box[0, 0] if box[1, 0] > 0.6 * box[1, 1] else np.inf
    y_cut = box[0, 1] if box[1, 1] > 0.6 * box[1, 0] else np.inf
    cursor, arranged = np.zeros(5, np.int64), np.empty(len(rows), np.int64)
    for row in rows:
        cursor[1 + (places[row, 0] > x_cut) + 2 * (places[row, 1] > y_cut)] += 1
    for quarter in range(4):
        cursor[quarter + 1] += cursor[quarter]
    for row in rows:
        quarter = (places[row, 0] > x_cut) + 2 * (places[row, 1] > y_cut)
        arranged[cursor[quarter]] = row
        cursor[quarter] += 1
    return arranged, cursor[:4]


@compiled
def evaluate_form(kernel: Kernel, form: Any, served: Any, rows: Integers, explained: Floats, kriged: Floats) -> None:
    """Fill in fᵀ gram f and fᵀ solved for the `rows`. `series` has a row for each near sample."""
    box, near, series, gram, solved = form
    targets, nodes, places = served
    size, width = solved.shape
    own = np.empty((targets.shape[1], 1, LANES))
    unit = np.empty((2, ORDER, LANES))
    features = aligned(size * LANES)
    totals = np.empty((width + 1, LANES))
    for start in range(0, len(rows), LANES):
        used = min(LANES, len(rows) - start)
        for lane in range(LANES):
            row = rows[start + min(lane, used - 1)]
            for a in range(targets.shape[1]):
                own[a, 0, lane] = targets[row, a]
            for axis in range(2):
                unit[axis, 1, lane] = (places[row, axis] - box[0, axis]) / box[1, axis]
        _products(unit, features)
        covariances(kernel, own, as_index(0), nodes, near, len(near), features, as_index(NODES * LANES))
        for i in range(len(near)):
            even, odd = load(features, (NODES + i) * LANES), spread(0.0)
            for k in range(0, NODES, 2):
                even -= element(series, i * NODES + k) * load(features, k * LANES)
                odd += element(series, i * NODES + k + 1) * load(features, (k + 1) * LANES)
            store(features, (NODES + i) * LANES, even - odd)
        for a in range(width):
            total = spread(0.0)
            for i in range(size):
                total += element(solved, i * width + a) * load(features, i * LANES)
            store(totals, a * LANES, total)
        _quadratic(gram, features, totals[width])
        for lane in range(used):
            explained[rows[start + lane]] = totals[width, lane]
            for a in range(width):
                kriged[rows[start + lane], a] = totals[a, lane]


@compiled
def add_series(series: Floats, units: Floats, out: Floats) -> None:
    """Add each row of `series`, evaluated at the places `units` in the box, to a column of `out`."""
    unit, features, totals = np.empty((2, ORDER, LANES)), aligned(NODES * LANES), np.empty(LANES)
    for start in range(0, len(units), LANES):
        used = min(LANES, len(units) - start)
        for lane in range(LANES):
            row = start + min(lane, used - 1)
            unit[0, 1, lane], unit[1, 1, lane] = units[row, 0], units[row, 1]
        _products(unit, features)
        for a in range(len(series)):
            even = odd = spread(0.0)
            for k in range(0, NODES, 2):
                even += element(series, a * NODES + k) * load(features, k * LANES)
                odd += element(series, a * NODES + k + 1) * load(features, (k + 1) * LANES)
            store(totals, 0, even + odd)
            for lane in range(used):
                out[start + lane, a] += totals[lane]


@compiled
def _products(unit: Floats, features: Floats) -> None:
    """φ, from the two coordinates in `unit[:, 1]`."""
    for at in (0, ORDER * LANES):
        store(unit, at, spread(1.0))
        twice = 2.0 * load(unit, at + LANES)
        for k in range(at + 2 * LANES, at + ORDER * LANES, LANES):
            store(unit, k, twice * load(unit, k - LANES) - load(unit, k - 2 * LANES))
    for i in range(ORDER):
        for j in range(ORDER):
            store(features, (i * ORDER + j) * LANES, load(unit, i * LANES) * load(unit, (ORDER + j) * LANES))


@compiled
def _quadratic(gram: Floats, features: Floats, out: Floats) -> None:
    """By the lower triangle, four rows at a time."""
    size, total = len(gram), spread(0.0)
    for first in range(0, size, 4):
        done = first if first + 4 <= size else 0
        if done:
            a = b = c = d = spread(0.0)
            for k in range(first):
                known, at = load(features, k * LANES), first * size + k
                a += element(gram, at) * known
                b += element(gram, at + size) * known
                c += element(gram, at + 2 * size) * known
                d += element(gram, at + 3 * size) * known
            at = first * LANES
            total += a * load(features, at) + b * load(features, at + LANES)
            total += c * load(features, at + 2 * LANES) + d * load(features, at + 3 * LANES)
        for i in range(first, min(first + 4, size)):
            row = 0.5 * element(gram, i * size + i) * load(features, i * LANES)
            for k in range(done, i):
                row += element(gram, i * size + k) * load(features, k * LANES)
            total += row * load(features, i * LANES)
    store(out, 0, 2.0 * total)
