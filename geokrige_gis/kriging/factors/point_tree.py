"""A binary tree over points, and the search for the nearest ones.

SciPy's tree cannot leave out later or already chosen points, and starts each search afresh where a grid's next cell
could start from the last.
"""

from typing import Any

import numpy as np

from geokrige_gis.runtime.arrays import Floats, Integers, compiled, floats
from geokrige_gis.runtime.lanes import element

START, STOP, FIRST_CHILD, EARLIEST = range(4)
"""The columns of `links`: a node's run of `order`, the first of its two children or 0, and its first point's number."""
_LEAF_SIZE = 16


class PointTree:
    """Neighbours come nearest first, the earlier of two at the same distance first, and −1 pads short rows."""

    def __init__(self, points: Floats) -> None:
        self.order, self._links, self._boxes = build_tree(floats(points), _LEAF_SIZE, np.empty(0, np.int64))
        self._points = floats(points.take(self.order, axis=0))

    def nearest(self, places: Floats, count: int, radius: float = np.inf) -> Integers:
        nothing = np.empty((len(places), 0), np.int64)
        return self.extend(nothing, places, np.full(len(places), len(self.order)), count, radius)

    def extend(
        self, chosen: Integers, places: Floats, before: Integers, count: int, radius: float = np.inf
    ) -> Integers:
        """Add to each row of `chosen` the nearest other points among the first `before`."""
        tree = self._links, self._boxes, self.order, self._points
        return _search(tree, floats(places), radius, before, chosen, count)

    def count_within(self, centres: Floats, halves: Floats) -> Integers:
        """How many points each square holds."""
        return _count(self._links, self._boxes, self._points, floats(centres), floats(halves))


@compiled
def build_tree(places: Floats, leaf_size: int, breaks: Integers) -> tuple[Integers, Integers, Floats]:
    """Cut at the `breaks` between runs of points, then halve each node's box across its longer side.

    Gives the order, the links and the boxes.
    """
    count = len(places)
    order, links, boxes = np.arange(count), np.empty((2 * count - 1, 4), np.int32), np.empty((2 * count - 1, 4))
    xs, ys = places[:, 0].copy(), places[:, 1].copy()
    links[0, START], links[0, STOP], made = 0, count, 1
    for node in range(2 * count - 1):
        if node == made:
            break
        start, stop = links[node, START], links[node, STOP]
        west, east, south, north = xs[start], xs[start], ys[start], ys[start]
        for i in range(start + 1, stop):
            west, east, south, north = min(west, xs[i]), max(east, xs[i]), min(south, ys[i]), max(north, ys[i])
        boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3] = west, south, east, north
        links[node, FIRST_CHILD] = 0
        if stop - start <= leaf_size:
            continue
        keys, cut = (xs, (west + east) / 2) if east - west >= north - south else (ys, (south + north) / 2)
        middle = start
        for edge in breaks:
            middle = edge if start < edge < stop else middle
        for i in range(start, stop if middle == start else start):
            if keys[i] < cut:
                xs[i], xs[middle], ys[i], ys[middle] = xs[middle], xs[i], ys[middle], ys[i]
                order[i], order[middle] = order[middle], order[i]
                middle += 1
        if middle == start:
            middle = (start + stop) // 2
        links[node, FIRST_CHILD] = made
        links[made, START], links[made, STOP] = start, middle
        links[made + 1, START], links[made + 1, STOP] = middle, stop
        made += 2
    for node in range(made - 1, -1, -1):
        child = links[node, FIRST_CHILD]
        earliest = min(links[child, EARLIEST], links[child + 1, EARLIEST]) if child else count
        for i in range(links[node, START], 0 if child else links[node, STOP]):
            earliest = min(earliest, order[i])
        links[node, EARLIEST] = earliest
    return order, links[:made], boxes[:made]


@compiled
def _search(tree: Any, places: Floats, radius: float, before: Integers, chosen: Integers, wanted: int) -> Integers:
    links, boxes, order, points = tree
    given = chosen.shape[1]
    found = np.full((len(places), given + wanted), -1, np.int64)
    # Candidates: squared distances, then numbers; and room to sort them into.
    kept = np.empty((4, 2 * wanted + 2 * _LEAF_SIZE))
    pending, gaps = np.empty(len(links), np.int64), np.empty(len(links))
    reach, x, y = np.inf, 0.0, 0.0
    for row in range(len(places)):
        # The last place's neighbours suggest how far to look.
        moved = np.sqrt((places[row, 0] - x) ** 2 + (places[row, 1] - y) ** 2)
        reach = min(1.000001 * reach + moved, 1.3 * reach, radius)
        x, y, count = places[row, 0], places[row, 1], 0
        for limit in (reach, radius):
            worst, count, top = limit * limit, 0, 1
            latest = np.inf
            pending[0], gaps[0] = 0, 0.0
            while top:
                top -= 1
                node = pending[top]
                # Ties are cut by their numbers, or many points at one place would each search all the others.
                if gaps[top] >= worst and (gaps[top] > worst or links[node, EARLIEST] > latest):
                    continue
                child = links[node, FIRST_CHILD]
                if child:
                    one = max(boxes[child, 0] - x, x - boxes[child, 2], 0.0) ** 2
                    one += max(boxes[child, 1] - y, y - boxes[child, 3], 0.0) ** 2
                    other = max(boxes[child + 1, 0] - x, x - boxes[child + 1, 2], 0.0) ** 2
                    other += max(boxes[child + 1, 1] - y, y - boxes[child + 1, 3], 0.0) ** 2
                    nearer = one < other if one != other else links[child, EARLIEST] < links[child + 1, EARLIEST]
                    pending[top], gaps[top] = child + nearer, max(one, other)
                    pending[top + 1], gaps[top + 1] = child + 1 - nearer, min(one, other)
                    top += 2
                    continue
                for i in range(links[node, START], links[node, STOP]):
                    square = (element(points, 2 * i) - x) ** 2 + (element(points, 2 * i + 1) - y) ** 2
                    allowed = (square <= worst) & (order[i] < before[row])
                    for k in range(given if allowed else 0):
                        allowed &= chosen[row, k] != order[i]
                    kept[0, count], kept[1, count] = square, order[i]
                    count += allowed
                if count >= 2 * wanted + _LEAF_SIZE:
                    _sort(kept, count)
                    count = wanted
                    worst = kept[0, wanted - 1]
                    latest = kept[1, wanted - 1]
            if count >= wanted or limit == radius:
                break
        _sort(kept, count)
        reach = np.sqrt(kept[0, wanted - 1]) if count >= wanted else np.inf
        for k in range(given):
            found[row, k] = chosen[row, k]
        for k in range(min(count, wanted)):
            found[row, given + k] = kept[1, k]
    return found


@compiled
def _sort(kept: Floats, count: int) -> None:
    """By counting the smaller entries, which leaves the processor no branch to guess."""
    width = kept.shape[1]
    for i in range(count):
        square, number, rank = kept[0, i], kept[1, i], 0
        for j in range(count):
            other = element(kept, j)
            rank += (other < square) | ((other == square) & (element(kept, width + j) < number))
        kept[2, rank], kept[3, rank] = square, number
    for i in range(count):
        kept[0, i], kept[1, i] = kept[2, i], kept[3, i]


@compiled
def _count(links: Integers, boxes: Floats, points: Floats, centres: Floats, halves: Floats) -> Integers:
    counts, pending = np.zeros(len(centres), np.int64), np.empty(len(links), np.int64)
    for row in range(len(centres)):
        x, y, half, top, pending[0] = centres[row, 0], centres[row, 1], halves[row], 1, 0
        while top:
            top -= 1
            node = pending[top]
            west, south, east, north = boxes[node, 0] - x, boxes[node, 1] - y, boxes[node, 2] - x, boxes[node, 3] - y
            if max(west, south, -east, -north) > half:
                continue
            if max(-west, -south, east, north) <= half:
                counts[row] += links[node, STOP] - links[node, START]
            elif links[node, FIRST_CHILD]:
                pending[top], pending[top + 1] = links[node, FIRST_CHILD], links[node, FIRST_CHILD] + 1
                top += 2
            else:
                for i in range(links[node, START], links[node, STOP]):
                    counts[row] += max(abs(points[i, 0] - x), abs(points[i, 1] - y)) <= half
    return counts
