"""Compiled loops that evaluate a covariance, and its derivatives, at many lags.

`terms` has a row for each structure: its kind, its variance, the four entries of its stretch matrix and its metric.
Lags come in two arrays, `east` and `north`; they and the results have room for a whole number of lanes.
"""

import numpy as np

from geokrige_gis.covariance.tables import look_up
from geokrige_gis.runtime.arrays import Floats, compiled
from geokrige_gis.runtime.lanes import LANES, element, load, spread, store

# Tables cannot follow the wave's endless swings, nor the circular family's singular end.
TABULATED, WAVE, CIRCULAR, MINKOWSKI = 0.0, 1.0, 2.0, 3.0
DERIVATIVES_PER_STRUCTURE = 5


@compiled
def padded(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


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
def _minkowski(along: float, across: float, metric: float) -> tuple[float, float, float]:
    """s, and half its derivatives by `along` and by `across`."""
    u = abs(along) + abs(across) if metric == 1.0 else (abs(along) ** metric + abs(across) ** metric) ** (1.0 / metric)
    if u == 0.0:
        return 0.0, 0.0, 0.0
    by_along, by_across = np.sign(along) * u, np.sign(across) * u
    if metric == 1.0:
        return u * u, by_along, by_across
    return u * u, by_along * abs(along / u) ** (metric - 1.0), by_across * abs(across / u) ** (metric - 1.0)


@compiled
def at_lags(terms: Floats, tables: Floats, offset: float, east: Floats, north: Floats, count: int, out: Floats) -> None:
    """Write the covariance at the first `count` lags to `out`."""
    for j in range(0, count, LANES):
        store(out, j, spread(offset))
    for t in range(len(terms)):
        kind, variance, a, b, c, d = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
        if kind in (WAVE, CIRCULAR):
            for j in range(count):
                square = (a * east[j] + b * north[j]) ** 2 + (c * east[j] + d * north[j]) ** 2
                out[j] += variance * _closed_form(kind, square)[0]
            continue
        for j in range(0, count, LANES):
            x, y, before = load(east, j), load(north, j), load(out, j)
            along, across = a * x + b * y, c * x + d * y
            squares = along * along + across * across
            if kind == MINKOWSKI:
                for k in range(j, j + LANES):
                    out[k] = _minkowski(a * east[k] + b * north[k], c * east[k] + d * north[k], terms[t, 6])[0]
                squares = load(out, j)
            into, c0, c1, c2, c3 = look_up(tables, t, squares)
            store(out, j, before + variance * (c0 + into * (c1 + into * (c2 + into * c3))))


@compiled
def shared_covariances(
    terms: Floats,
    tables: Floats,
    offset: float,
    sites: Floats,
    places: Floats,
    offsets: Floats,
    shares: Floats,
    out: Floats,
) -> None:
    """Each site's covariance with a target in each lane: a weighted sum of points at `offsets` from its place."""
    for i in range(len(sites)):
        store(out, i * LANES, spread(offset))
    for node in range(len(shares)):
        x, y = load(places, 0) + offsets[node, 0], load(places, LANES) + offsets[node, 1]
        for t in range(len(terms)):
            kind, weight, a, b, c, d = (
                terms[t, 0],
                shares[node] * terms[t, 1],
                terms[t, 2],
                terms[t, 3],
                terms[t, 4],
                terms[t, 5],
            )
            if kind == TABULATED:
                for i in range(len(sites)):
                    east, north = element(sites, 2 * i) - x, element(sites, 2 * i + 1) - y
                    along, across = a * east + b * north, c * east + d * north
                    into, c0, c1, c2, c3 = look_up(tables, t, along * along + across * across)
                    store(out, i * LANES, load(out, i * LANES) + weight * (c0 + into * (c1 + into * (c2 + into * c3))))
                continue
            length = len(sites) * LANES
            eastward, northward, values = np.empty(length), np.empty(length), np.empty(length)
            for i in range(len(sites)):
                store(eastward, i * LANES, element(sites, 2 * i) - x)
                store(northward, i * LANES, element(sites, 2 * i + 1) - y)
            at_lags(terms[t : t + 1], tables[t : t + 1], 0.0, eastward, northward, length, values)
            for k in range(0, length, LANES):
                store(out, k, load(out, k) + shares[node] * load(values, k))


@compiled
def derivatives_at_lags(
    terms: Floats, tables: Floats, shape_tables: Floats, east: Floats, north: Floats, count: int, out: Floats
) -> None:
    """Write five rows for each structure, from which the derivative by any of its parameters is a combination.

    They are the derivatives by log variance, by the three entries of the quadratic form s (in the stretched frame)
    and by the shape. Under a Minkowski metric the azimuth, in radians, takes the place of the middle entry.
    """
    row = out.shape[1]
    for t in range(len(terms)):
        kind, variance, a, b, c, d = terms[t, 0], terms[t, 1], terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
        first = DERIVATIVES_PER_STRUCTURE * t
        for j in range(0, count, LANES):
            x, y, at = load(east, j), load(north, j), first * row + j
            along, across = a * x + b * y, c * x + d * y
            lengthwise, turning, sideways = along * along, 2.0 * along * across, across * across
            square = lengthwise + sideways
            if kind == MINKOWSKI:
                ratio = np.sqrt((a * a + b * b) / (c * c + d * d))
                for k in range(j, j + LANES):
                    one, other = a * east[k] + b * north[k], c * east[k] + d * north[k]
                    out[first, k], by_one, by_other = _minkowski(one, other, terms[t, 6])
                    out[first + 1, k], out[first + 3, k] = by_one * one, by_other * other
                    out[first + 2, k] = 2.0 * (by_other * one / ratio - by_one * other * ratio)
                square, lengthwise = load(out, at), load(out, at + row)
                turning, sideways = load(out, at + 2 * row), load(out, at + 3 * row)
            if kind in (TABULATED, MINKOWSKI):
                into, c0, c1, c2, c3 = look_up(tables, t, square)
                value, slope = c0 + into * (c1 + into * (c2 + into * c3)), c1 + into * (2.0 * c2 + 3.0 * into * c3)
                into, c0, c1, c2, c3 = look_up(shape_tables, t, square)
                change = c0 + into * (c1 + into * (c2 + into * c3))
            else:
                store(out, at, square)
                for k in range(j, j + LANES):
                    out[first, k], out[first + 1, k] = _closed_form(kind, out[first, k])
                value, slope, change = load(out, at), load(out, at + row), spread(0.0)
            slope *= variance
            store(out, at, variance * value)
            store(out, at + row, slope * lengthwise)
            store(out, at + 2 * row, slope * turning)
            store(out, at + 3 * row, slope * sideways)
            store(out, at + 4 * row, variance * change)


@compiled
def lags_from(x: float, y: float, points: Floats, count: int, east: Floats, north: Floats) -> None:
    for j in range(count):
        east[j], north[j] = points[j, 0] - x, points[j, 1] - y


@compiled
def between(terms: Floats, tables: Floats, offset: float, rows: Floats, columns: Floats, lower: bool) -> Floats:
    """The covariance matrix of two point sets; with `lower`, zero above the diagonal."""
    out, room = np.empty((len(rows), len(columns))), padded(len(columns))
    east, north, values = np.zeros(room), np.zeros(room), np.zeros(room)
    for i in range(len(rows)):
        count = i + 1 if lower else len(columns)
        lags_from(rows[i, 0], rows[i, 1], columns, count, east, north)
        at_lags(terms, tables, offset, east, north, count, values)
        for j in range(len(columns)):
            out[i, j] = values[j] if j < count else 0.0
    return out


@compiled
def weighted_rows(
    terms: Floats, tables: Floats, offset: float, rows: Floats, weights: Floats, columns: Floats
) -> Floats:
    """weights × the covariance matrix of two point sets, which is never stored."""
    room = padded(len(columns))
    xs, ys, total = np.zeros(room), np.zeros(room), np.zeros(room)
    east, north, values = np.empty(room), np.empty(room), np.empty(room)
    lags_from(0.0, 0.0, columns, len(columns), xs, ys)
    for i in range(len(rows)):
        for j in range(0, room, LANES):
            store(east, j, load(xs, j) - rows[i, 0])
            store(north, j, load(ys, j) - rows[i, 1])
        at_lags(terms, tables, offset, east, north, room, values)
        for j in range(0, room, LANES):
            store(total, j, load(total, j) + weights[i] * load(values, j))
    return total[: len(columns)]
