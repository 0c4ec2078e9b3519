"""Many small systems, sixteen at a time, one in each lane.

`members` lists each lane's samples as (position, lane), with −1 for an empty place, which acts as an unrelated sample
of unit variance and value zero. A matrix is stored as its lower triangle, row after row, with a lane vector for an
entry.
"""

from geokrige_gis.covariance.kernels import at_lags
from geokrige_gis.runtime.arrays import Floats, Integers, compiled
from geokrige_gis.runtime.lanes import LANES, load, root, spread, store


@compiled
def triangle(rows: int) -> int:
    """Where a row of the triangle starts, which is also the room that the rows before it take."""
    return rows * (rows + 1) // 2 * LANES


@compiled
def gather(members: Integers, points: Floats, columns: Floats, noise: Floats, sites: Floats, sides: Floats) -> None:
    """Fill `sites` with x, y, noise and presence, and the first `sides` with the columns, as (what, position, lane)."""
    for i in range(len(members)):
        for lane in range(LANES):
            sample, present = max(members[i, lane], 0), 1.0 if members[i, lane] >= 0 else 0.0
            sites[0, i, lane], sites[1, i, lane] = points[sample, 0], points[sample, 1]
            sites[2, i, lane], sites[3, i, lane] = noise[sample] if present else 1.0, present
            for a in range(columns.shape[1]):
                sides[a, i, lane] = present * columns[sample, a]


@compiled
def row_lags(sites: Floats, first: int, last: int, east: Floats, north: Floats) -> int:
    """The lags of rows `first` up to `last` of the triangle; returns how many floats they take."""
    at, plane = 0, sites.shape[1] * LANES
    for i in range(first, last):
        x, y = load(sites, i * LANES), load(sites, plane + i * LANES)
        for j in range(0, (i + 1) * LANES, LANES):
            store(east, at + j, load(sites, j) - x)
            store(north, at + j, load(sites, plane + j) - y)
        at += (i + 1) * LANES
    return at


@compiled
def factorise(matrix: Floats, sites: Floats, jitter: float, reciprocals: Floats) -> None:
    """Add the noise to the covariances and replace them by their Cholesky factor. A singular lane gets NaN."""
    size = sites.shape[1]
    noise, presence = 2 * size * LANES, 3 * size * LANES
    for i in range(size):
        own, present = triangle(i), load(sites, presence + i * LANES)
        for j in range(i + 1):
            other, at = triangle(j), j * LANES
            total, second = load(matrix, own + at) * present * load(sites, presence + at), spread(0.0)
            # Two sums, so that each multiplication need not wait for the last.
            for k in range(0, at - LANES, 2 * LANES):
                total -= load(matrix, own + k) * load(matrix, other + k)
                second += load(matrix, own + k + LANES) * load(matrix, other + k + LANES)
            if j % 2:
                total -= load(matrix, own + at - LANES) * load(matrix, other + at - LANES)
            if j < i:
                store(matrix, own + at, (total - second) * load(reciprocals, at))
            else:
                pivot = root(total - second + load(sites, noise + at) + jitter)
                store(matrix, own + at, pivot)
                store(reciprocals, at, 1.0 / pivot)


@compiled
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


@compiled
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


@compiled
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
def covariances_to_lanes(
    terms: Floats,
    tables: Floats,
    offset: float,
    sites: Floats,
    places: Floats,
    offsets: Floats,
    shares: Floats,
    east: Floats,
    north: Floats,
    values: Floats,
    out: Floats,
) -> None:
    """The covariance of each lane's sites with its target: a weighted sum of points at `offsets` from its place."""
    length = sites.shape[1] * LANES
    for node in range(len(shares)):
        x, y = load(places, 0) + offsets[node, 0], load(places, LANES) + offsets[node, 1]
        for k in range(0, length, LANES):
            store(east, k, load(sites, k) - x)
            store(north, k, load(sites, length + k) - y)
        at_lags(terms, tables, offset, east, north, length, values)
        for k in range(0, length, LANES):
            store(out, k, shares[node] * load(values, k) + (load(out, k) if node else spread(0.0)))
