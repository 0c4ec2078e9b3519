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
def _fade(offset: float, half: float, overlap: float) -> float:
    """One inside the tile, falling smoothly through a half at its edge to zero."""
    if overlap == 0.0:
        return 1.0
    t = min(max(((1.0 + overlap) - abs(offset) / half) / (2.0 * overlap), 0.0), 1.0)
    return t * t * (3.0 - 2.0 * t)


@compiled
def _cover(
    centres: Floats, halves: Floats, children: Integers, places: Floats, overlap: float
) -> tuple[Integers, Integers, Floats]:
    """Descend once to count each tile's points and each point's total weight, and again to file them."""
    cursor, totals = np.zeros(len(centres), np.int64), np.zeros(len(places))
    stack = np.empty(4 * _DEEPEST + 4, np.int64)
    rows, shares = np.empty(0, np.int64), np.empty(0)
    for filing in (False, True):
        if filing:
            pairs = 0
            for tile in range(len(cursor)):
                cursor[tile], pairs = pairs, pairs + cursor[tile]
            rows, shares = np.empty(pairs, np.int64), np.empty(pairs)
        for row in range(len(places)):
            x = min(max(places[row, 0], centres[0, 0] - halves[0]), centres[0, 0] + halves[0])
            y = min(max(places[row, 1], centres[0, 1] - halves[0]), centres[0, 1] + halves[0])
            stack[0], depth = 0, 1
            while depth:
                depth -= 1
                node = stack[depth]
                east, north, half = x - centres[node, 0], y - centres[node, 1], halves[node]
                if children[node]:
                    band = overlap * half / 2
                    for upper in range(int(north >= band), int(north >= -band) + 1):
                        for right in range(int(east >= band), int(east >= -band) + 1):
                            stack[depth] = children[node] + 2 * upper + right
                            depth += 1
                    continue
                weight = _fade(east, half, overlap) * _fade(north, half, overlap)
                if weight > 0.0:
                    if filing:
                        rows[cursor[node]], shares[cursor[node]] = row, weight / totals[row]
                    else:
                        totals[row] += weight
                    cursor[node] += 1
    return cursor, rows, shares
