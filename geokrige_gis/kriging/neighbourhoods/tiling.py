"""Square tiles that are small where samples are dense, and that overlap so that their predictions blend.

Tiles depend on the samples alone. The prediction at a place is therefore the same on any grid and in any window.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.kriging.accelerators.sample_tree import OVERLAP
from geokrige_gis.kriging.factors.point_tree import PointTree
from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats
from geokrige_gis.runtime.lanes import LANES, element, load, smaller, spread, store

ROWS_PER_SAMPLE_INSIDE = 7
"""Of a tile's system: the rest are the samples around it, and the groups farther off."""
_DEEPEST = 30
_LONGEST_RUN = 128
_MOST_PER_RUN = 32
_QUADRANTS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Cover:
    """Pairs of a tile and a point it serves, grouped by tile. Each point's shares sum to one."""

    tiles: list[tuple[int, slice]]
    rows: Integers
    shares: Floats

    def blended(self, values: Floats) -> Floats:
        """From a value for each pair to one for each point."""
        return np.bincount(self.rows, self.shares * values).astype(float, copy=False)


def typical_half_width(index: KDTree, samples_per_tile: int) -> float:
    """Half the side of a square that holds so many samples, where the survey is of median density."""
    some = index.data[:: max(index.n // 500, 1)]
    half = float(np.median(index.query(some, k=[min(samples_per_tile, index.n)], p=np.inf)[0]))
    return max(half, 1e-6)


class Tiling:
    """A quadtree over the samples in `index`, reaching well beyond them."""

    def __init__(self, index: KDTree, budget: int) -> None:
        samples_per_tile = budget // ROWS_PER_SAMPLE_INSIDE
        self._samples = PointTree(index.data)
        half = self.typical_half = typical_half_width(index, samples_per_tile)
        half *= 2 ** np.ceil(np.log2(max(2 * float((index.maxes - index.mins).max()) / half, 1)))
        level = ((index.maxes + index.mins) / 2)[None]
        centres = []
        halves = []
        children = []
        made = 1
        for depth in range(_DEEPEST + 1):
            # Counting around a tile, not only in it, grades the sizes beside gaps and edges.
            crowded = (
                self._samples.count_within(level, np.full(len(level), 2 * half))
                > ROWS_PER_SAMPLE_INSIDE * samples_per_tile
            )
            crowded &= depth < _DEEPEST and half > 1e-6
            centres.append(level)
            halves.append(np.full(len(level), half))
            children.append(np.where(crowded, made + 4 * (np.cumsum(crowded) - 1), 0))
            half /= 2
            level = (level[crowded, None] + half * _QUADRANTS).reshape(-1, 2)
            made += len(level)
            if not len(level):
                break
        self.centres, self.halves, self._children = map(np.concatenate, (centres, halves, children))

    def samples_around(self, tiles: Integers, reach: float) -> Integers:
        """Within `reach` half-widths of each tile's centre."""
        return self._samples.count_within(self.centres[tiles], reach * self.halves[tiles])

    def cover(self, places: Floats, *, overlap: bool = True) -> Cover:
        """Which tiles serve which points; without `overlap`, each point has one tile."""
        reach = OVERLAP if overlap else 0.0
        stops, rows, shares = _cover(self.centres, self.halves, self._children, floats(places), reach)
        used = np.flatnonzero(np.diff(stops, prepend=0)).tolist()
        return Cover([(tile, slice(stops[tile - 1] if tile else 0, stops[tile])) for tile in used], rows, shares)


@compiled
def _fade(offset: Any, steepness: float) -> Any:
    """One inside the tile, falling smoothly through a half at its edge to zero."""
    t = 0.5 + smaller(1.0 - offset, 1.0 + offset) * steepness
    t = smaller(t - smaller(t, 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t)


@compiled
def _extent(places: Floats, start: int, stop: int) -> tuple[float, float, float, float]:
    west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
    for row in range(start, stop):
        x, y = element(places, 2 * row), element(places, 2 * row + 1)
        west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
    return west, east, south, north


@compiled
def _tiles_over(
    centres: Floats, halves: Floats, children: Integers, run: Floats, overlap: float, found: Integers
) -> int:
    """List the tiles that reach the run's bounding box; −1 if there are too many."""
    west, east, south, north = _extent(run, 0, len(run))
    # Nodes still to visit are stacked at the far end of `found`.
    count, top = 0, len(found) - 1
    found[top] = 0
    while top < len(found):
        node = found[top]
        top += 1
        if not children[node]:
            found[count] = node
            count += 1
            if count > _MOST_PER_RUN and len(run) > 1:
                return -1
            continue
        x, y, band = centres[node, 0], centres[node, 1], overlap * halves[node] / 2
        for upper in range(int(south - y >= band), int(north - y >= -band) + 1):
            for right in range(int(west - x >= band), int(east - x >= -band) + 1):
                top -= 1
                found[top] = children[node] + 2 * upper + right
    return count


@compiled
def _cover(
    centres: Floats, halves: Floats, children: Integers, places: Floats, overlap: float
) -> tuple[Integers, Integers, Floats]:
    inside = np.empty_like(places)
    for row in range(len(places)):
        for axis in range(2):
            inside[row, axis] = min(max(places[row, axis], centres[0, axis] - halves[0]), centres[0, axis] + halves[0])
    cursor, pairs = np.zeros(len(centres), np.int64), 0
    _file_pairs(centres, halves, children, inside, overlap, cursor, np.empty(0, np.int64), np.empty(0))
    for tile in range(len(cursor)):
        cursor[tile], pairs = pairs, pairs + cursor[tile]
    rows, shares = np.empty(pairs, np.int64), np.empty(pairs)
    _file_pairs(centres, halves, children, inside, overlap, cursor, rows, shares)
    return cursor, rows, shares


@compiled
def _file_pairs(
    centres: Floats,
    halves: Floats,
    children: Integers,
    places: Floats,
    overlap: float,
    cursor: Integers,
    rows: Integers,
    shares: Floats,
) -> None:
    """Advance each tile's cursor past its points, and file them if there is room.

    Consecutive cells of a grid share their few tiles, so the tree is descended once for a whole run of them.
    """
    found, near = np.empty(20 * _DEEPEST, np.int64), np.empty(20 * _DEEPEST, np.int64)
    lanes, weights, own_shares = np.zeros((2, LANES)), np.empty((len(found), LANES)), np.empty(LANES)
    # Without overlap, only a descent of its own can tell which tile has a point on an edge.
    longest, steepness, reach = (_LONGEST_RUN, 0.5 / overlap, 1 + overlap) if overlap else (1, 0.0, np.inf)
    start, length = 0, longest
    while start < len(places):
        stop = min(start + length, len(places))
        count = _tiles_over(centres, halves, children, places[start:stop], overlap, found)
        if count < 0:
            length = max(length // 4, 1)
            continue
        for first in range(start, stop, LANES):
            used, serving, total = min(LANES, stop - first), 0, spread(0.0)
            west, east, south, north = _extent(places, first, first + used)
            for i in range(used):
                lanes[0, i], lanes[1, i] = places[first + i, 0], places[first + i, 1]
            for k in range(count):
                x, y, half = centres[found[k], 0], centres[found[k], 1], halves[found[k]]
                if max(west - x, x - east, south - y, y - north) < reach * half:
                    weight = _fade((load(lanes, 0) - x) * (1 / half), steepness)
                    weight *= _fade((load(lanes, LANES) - y) * (1 / half), steepness)
                    store(weights, serving * LANES, weight)
                    near[serving], serving, total = found[k], serving + 1, total + weight
            for k in range(serving):
                at = cursor[near[k]]
                store(own_shares, 0, load(weights, k * LANES) / total)
                for i in range(used):
                    share = element(own_shares, i)
                    if len(rows) and share > 0.0:
                        rows[at], shares[at] = first + i, share
                    at += share > 0.0
                cursor[near[k]] = at
        start, length = stop, min(2 * length, longest)
