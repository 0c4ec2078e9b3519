"""Square tiles that are small where samples are dense, and that overlap so that their predictions blend.

Tiles depend on the samples alone. The prediction at a place is therefore the same on any grid and in any window.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats

_OVERLAP = 0.2
"""How far a tile reaches past its edge, in half-widths."""
_DEEPEST = 30
_LONGEST_RUN, _MOST_PER_RUN = 16, 8
_QUADRANTS = np.array([[-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, 1.0]])


@dataclass(frozen=True, eq=False)
class Cover:
    """Pairs of a tile and a point it serves, grouped by tile. Each point's shares sum to one."""

    tiles: list[tuple[int, slice]]
    rows: Integers
    shares: Floats


def typical_half_width(index: KDTree, samples_per_tile: int) -> float:
    """Half the side of a square that holds so many samples, where the survey is of median density."""
    some = index.data[:: max(index.n // 500, 1)]
    half = float(np.median(index.query(some, k=[min(samples_per_tile, index.n)], p=np.inf)[0]))
    return max(half, 1e-6)


class Tiling:
    """A quadtree over the samples in `index`, reaching well beyond them."""

    def __init__(self, index: KDTree, samples_per_tile: int) -> None:
        half = self.typical_half = typical_half_width(index, samples_per_tile)
        half *= 2 ** np.ceil(np.log2(max(2 * float((index.maxes - index.mins).max()) / half, 1)))
        level = ((index.maxes + index.mins) / 2)[None]
        centres, halves, children = [], [], []
        made = 1
        for depth in range(_DEEPEST + 1):
            # Counting around a tile, not only in it, grades the sizes beside gaps and edges.
            crowded = index.query_ball_point(level, 2 * half, p=np.inf, return_length=True) > 7 * samples_per_tile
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

    def cover(self, places: Floats, *, overlap: bool = True) -> Cover:
        """Which tiles serve which points; without `overlap`, each point has one tile."""
        reach = _OVERLAP if overlap else 0.0
        stops, rows, shares = _cover(self.centres, self.halves, self._children, floats(places), reach)
        used = np.flatnonzero(np.diff(stops, prepend=0)).tolist()
        return Cover([(tile, slice(stops[tile - 1] if tile else 0, stops[tile])) for tile in used], rows, shares)


@compiled
def _fade(offset: float, overlap: float) -> float:
    """One inside the tile, falling smoothly through a half at its edge to zero."""
    if overlap == 0.0:
        return 1.0
    t = min(max(((1.0 + overlap) - abs(offset)) * (0.5 / overlap), 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t)


@compiled
def _tiles_over(
    centres: Floats, halves: Floats, children: Integers, run: Floats, overlap: float, found: Integers
) -> int:
    """List the tiles that reach the run's bounding box; −1 if there are too many."""
    west, east, south, north = run[0, 0], run[0, 0], run[0, 1], run[0, 1]
    for i in range(1, len(run)):
        west, east, south, north = (
            min(west, run[i, 0]),
            max(east, run[i, 0]),
            min(south, run[i, 1]),
            max(north, run[i, 1]),
        )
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
    """Consecutive cells of a grid share their few tiles, so the tree is descended once for a whole run of them."""
    inside = np.empty_like(places)
    for row in range(len(places)):
        for axis in range(2):
            inside[row, axis] = min(max(places[row, axis], centres[0, axis] - halves[0]), centres[0, axis] + halves[0])
    cursor, totals, found = np.zeros(len(centres), np.int64), np.zeros(len(places)), np.empty(20 * _DEEPEST, np.int64)
    rows, shares = np.empty(0, np.int64), np.empty(0)
    for filing in (False, True):
        if filing:
            pairs = 0
            for tile in range(len(cursor)):
                cursor[tile], pairs = pairs, pairs + cursor[tile]
            rows, shares = np.empty(pairs, np.int64), np.empty(pairs)
        # Without overlap, only a descent of its own can tell which tile has a point on an edge.
        longest = _LONGEST_RUN if overlap else 1
        start, length = 0, longest
        while start < len(places):
            run = inside[start : start + length]
            count = _tiles_over(centres, halves, children, run, overlap, found)
            if count < 0:
                length = max(length // 4, 1)
                continue
            for tile in found[:count]:
                x, y, per_half = centres[tile, 0], centres[tile, 1], 1.0 / halves[tile]
                for i in range(len(run)):
                    weight = _fade((run[i, 0] - x) * per_half, overlap) * _fade((run[i, 1] - y) * per_half, overlap)
                    if weight > 0.0:
                        if filing:
                            rows[cursor[tile]], shares[cursor[tile]] = start + i, weight / totals[start + i]
                        else:
                            totals[start + i] += weight
                        cursor[tile] += 1
            start, length = start + len(run), min(2 * length, longest)
    return cursor, rows, shares
