"""From one log to strands: readings that follow each other on the ground, each from one machine."""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, compiled, floats
from geokrige_gis.survey.tracks.series import changes, dot, lengths, running, weighted_median

_MOST_MACHINES = 8
_MEMORY = 4 * _MOST_MACHINES
"""Readings after which a strand that got none of them has ended."""
_JITTERS = 7.0
"""Times the median difference of successive steps: about as far as jitter ever throws a reading."""
_REACH = 4.0
"""Usual steps. A longer jump begins a strand, so a wild position does not bend the track."""


def logging_order(points: Floats, times: Floats) -> Integers:
    """By time. Readings that share a stamp keep their rows' order, unless the way they lie gives a shorter track."""
    by_row = np.argsort(times, kind="stable")
    stamp = np.cumsum(changes(times[by_row])) - 1
    if stamp[-1] + 1 == len(times) or (np.diff(times) >= 0).all():
        return by_row
    ordered = points[by_row]
    centres = np.column_stack([np.bincount(stamp, axis) for axis in ordered.T]) / np.bincount(stamp)[:, None]
    travel = centres[np.minimum(stamp + 1, stamp[-1])] - centres[np.maximum(stamp - 1, 0)]
    by_place = by_row[np.lexsort((dot(ordered - centres[stamp], travel), stamp))]
    return min(by_row, by_place, key=lambda order: _steps_back(points[order]).sum())


def strands_of(points: Floats) -> Integers:
    """Number the strands of readings that are in order of time."""
    # The shorter of the two, since a jump from pass to pass is long on one side only.
    back = _steps_back(points)
    forward = _steps_back(points[::-1])[::-1]
    steps = np.minimum(back, forward)
    steps = np.minimum(steps, np.quantile(steps, 0.99))
    # Jitter makes the nearest reading nearer than the next one, and shows in how irregular the steps are.
    usual = max(weighted_median(steps, steps), _JITTERS * float(np.median(np.abs(back - forward))))
    # A machine may log more sparsely for a while, or than another.
    return _follow(floats(points), np.maximum(np.maximum(running(steps, _MEMORY, 80), steps), usual))


def _steps_back(points: Floats) -> Floats:
    """To the nearest other place among the last few readings, which is the same machine's; 0 if there is none."""
    steps = np.full(len(points), np.inf)
    for back in range(1, _MOST_MACHINES + 1):
        distances = lengths(points[back:] - points[:-back])
        steps[back:] = np.minimum(steps[back:], np.where(distances > 0, distances, np.inf))
    return np.where(np.isfinite(steps), steps, 0.0)


@compiled
def _follow(points: Floats, steps: Floats) -> Integers:
    """Give each reading to the strand that was heading closest to it."""
    count = len(points)
    strand = np.zeros(count, np.int64)
    is_head = np.ones(count, np.bool_)
    velocity = np.zeros((count, 2))
    strands = 0
    for row in range(count):
        reach = _REACH * steps[row]
        best = -1
        least = np.inf
        for head in range(max(row - _MEMORY, 0), row):
            if not is_head[head]:
                continue
            dx = points[row, 0] - points[head, 0]
            dy = points[row, 1] - points[head, 1]
            miss = np.hypot(dx - velocity[head, 0], dy - velocity[head, 1])
            # A strand that has been silent is the less likely.
            miss += reach * (row - head) / _MEMORY
            distance = np.hypot(dx, dy)
            if distance <= reach and miss < least and not _has_better(points, head, row, distance, steps[head]):
                best = head
                least = miss
        if best < 0:
            strand[row] = strands
            strands += 1
            continue
        strand[row] = strand[best]
        is_head[best] = False
        for axis in range(2):
            velocity[row, axis] = (velocity[best, axis] + points[row, axis] - points[best, axis]) / 2
    return strand


@compiled
def _has_better(points: Floats, head: int, row: int, distance: float, step: float) -> bool:
    """Whether this reading is a long way from a strand's head, and one that soon follows is much nearer."""
    if distance > 2 * step:
        for later in range(row + 1, min(row + 1 + _MOST_MACHINES, len(points))):
            if np.hypot(points[later, 0] - points[head, 0], points[later, 1] - points[head, 1]) < 0.6 * distance:
                return True
    return False


@compiled
def strides(points: Floats, begins: Booleans, stride: float) -> Booleans:
    """Thin a track to readings a `stride` apart, so that neither jitter nor a stop has a direction."""
    kept = begins.copy()
    last = 0
    for row in range(len(points)):
        if kept[row] or np.hypot(points[row, 0] - points[last, 0], points[row, 1] - points[last, 1]) >= stride:
            kept[row] = True
            last = row
    return kept
