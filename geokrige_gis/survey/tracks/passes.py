"""Passes, from positions and times alone.

A strand is cut into runs wherever logging broke off, and at sharp turns. Runs that go straight on across a break are
joined again, and what is left is cut after each full circle.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, floats
from geokrige_gis.survey.tracks.series import (
    changes,
    cross,
    dot,
    lengths,
    limits,
    running,
    spaced,
    unit,
    weighted_median,
)
from geokrige_gis.survey.tracks.strands import logging_order, strands_of, strides

FEWEST_READINGS = 3
"""Fewer show no direction, and so make no pass."""
_USUAL_READINGS = 7
"""Most readings must be on passes this long. Scattered points that are sorted by x make lines of about five."""
_WINDOW = 15
"""Readings over which the usual step and interval are taken."""
_LONG_WAIT = 3.5
_LONG_STEP = 2.5
"""Times the usual. One lost record, or stamps rounded to seconds, stay below both."""
_JITTERS = 8.0
"""In a stride. Jitter then turns it by about 10°, and seldom carries a standing machine that far."""
_TURN = np.radians(60)
"""Between the chords behind and ahead. A bend is this sharp only if its radius is under a chord."""
_STRAIGHT_ON = np.radians(45)
_LONGEST_GAP = 10
"""Chords, within one pass."""
_LONGEST_PAUSE = 1000
"""Intervals, within one pass. After that, the sensor may be in another state."""
COARSE_STAMPS = 25
"""Readings to a stamp, beyond which the stamps give an order but no speed."""
_MOST_JITTER = 0.35
"""Of a swath. Lines that waver by more are not distinct."""
_RECENT_RUNS = 8
_PROBES = 2000


@dataclass(frozen=True, eq=False)
class Passes:
    """Readings pass by pass, each pass in the order of travel."""

    rows: Integers
    """Where each stood in the input. Those on no pass are absent."""
    points: Floats
    times: Floats
    """Rising strictly within a run. If not `timed`, they count readings."""
    timed: bool
    number: Integers
    """From 0, in order of starting."""
    along: Floats
    """The distance from the start of the pass."""
    heading: Floats
    after_break: Booleans
    """Logging began, or began again, at this reading."""
    after_turn: Booleans
    """A pass begins here at a sharp turn, with no break."""
    step: float
    """The usual distance between readings on the move."""
    interval: float
    jitter: float
    swath: float
    """The usual distance between neighbouring passes; NaN if they have no neighbours."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def runs(self) -> tuple[Integers, Integers]:
        """For each reading, the first and the last of the unbroken part of its pass."""
        return limits(self.after_break | changes(self.number))

    @cached_property
    def clock(self) -> Floats:
        """Times that rise through all the runs, laid end to end."""
        waits = np.diff(self.times, prepend=0.0)
        return np.cumsum(np.where(self.after_break | changes(self.number), self.interval, waits))

    def nearest(self, moments: Floats) -> Integers:
        """The readings at these times of the `clock`."""
        return np.rint(np.interp(moments, self.clock, np.arange(len(self)))).astype(int)


def find_passes(points: Floats, times: Floats | None) -> Passes | None:
    """None if the readings form no passes. Without `times`, they are in the order of logging."""
    if len(points) < 2 * FEWEST_READINGS:
        return None
    rows = np.arange(len(points)) if times is None else logging_order(points, times)
    strand = strands_of(points[rows])
    by_strand = np.argsort(strand, kind="stable")
    rows = rows[by_strand]
    begins = changes(strand[by_strand])
    points = floats(points[rows])
    timed = times is not None and len(times) <= COARSE_STAMPS * len(np.unique(times))
    clock = _spread_ties(times[rows], begins) if times is not None and timed else by_strand.astype(float)
    if begins.mean() > 1 / FEWEST_READINGS:
        return None
    step, jitter = _step_and_jitter(points, begins)
    if not step:
        return None
    waits = np.diff(clock, prepend=clock[0])
    interval = float(np.mean(np.clip(waits[~begins], *np.quantile(waits[~begins], [0.2, 0.8]))))
    steps = lengths(np.diff(points, axis=0, prepend=points[:1]))
    breaks = begins | (steps > _LONG_STEP * np.maximum(running(steps, _WINDOW, 85), step))
    breaks |= timed & (waits > _LONG_WAIT * running(np.where(begins, interval, waits), _WINDOW))

    stride = max(step / 2, _JITTERS * jitter)
    kept = np.flatnonzero(strides(points, breaks, stride))
    swath = _swath(points[kept], breaks[kept])
    if jitter > _MOST_JITTER * swath:
        return None
    # Long enough to span a turn from one pass into the next.
    chord = float(np.fmax(1.5 * swath, 2.5 * max(step, stride)))
    turns = np.zeros(len(points), bool)
    for turn in _turns(points[kept], breaks[kept], chord):
        turns[kept[turn] + 1 + np.argmax(steps[kept[turn] + 1 : kept[turn + 1] + 1])] = True
    along, heading = _course(points, breaks | turns, stride, chord / 3)

    width = float(np.fmax(swath / 2, stride))
    leader = _joined(points, clock / interval, heading, breaks | turns, turns, width, chord)
    order = np.argsort(leader, kind="stable")
    starts = changes(leader[order])
    gaps = lengths(np.diff(points[order], axis=0, prepend=points[:1]))
    along = np.cumsum(np.where((breaks | turns)[order], gaps, np.diff(along[order], prepend=0)))
    starts |= _laps(points[order], heading[order], starts)

    first, last = limits(starts)
    along = along - along[first]
    if not _are_passes(along, first, last, max(step, stride)):
        return None
    chosen = np.flatnonzero((last - first + 1 >= FEWEST_READINGS) & (along[last] > 0))
    chosen = chosen[np.lexsort((first[chosen], clock[order[first[chosen]]]))]
    order = order[chosen]
    return Passes(
        rows=rows[order],
        points=points[order],
        times=(_in_step(clock, steps, breaks, interval) if timed else clock)[order],
        timed=timed,
        number=np.cumsum(starts[chosen]) - 1,
        along=along[chosen],
        heading=heading[order],
        after_break=breaks[order],
        after_turn=turns[order],
        step=step,
        interval=interval,
        jitter=jitter,
        swath=swath,
    )


def _spread_ties(times: Floats, begins: Booleans) -> Floats:
    """Readings that share a stamp are spread evenly over the time that a stamp stands for."""
    first, last = limits(begins | changes(times))
    tick = np.median(np.diff(np.unique(times))) if np.ptp(times) else 1.0
    room = np.append(np.where(begins[1:], tick, np.diff(times)), tick)[last]
    return np.asarray(times + np.minimum(room, tick) * (np.arange(len(times)) - first) / (last - first + 1))


def _in_step(clock: Floats, steps: Floats, breaks: Booleans, interval: float) -> Floats:
    """Some loggers stamp each position with the next one's time, or the last one's. Uneven intervals give that away."""
    first, last = limits(breaks)
    rows = np.arange(len(clock))
    inner = rows[(rows > first + 2) & (rows < last) & (steps > 0) & (np.roll(steps, 1) > 0)]

    def unevenness(times: Floats) -> float:
        waits = np.diff(times, prepend=0)
        return float(np.abs(np.log(steps[inner] * waits[inner - 1] / (steps[inner - 1] * waits[inner]))).sum())

    earlier = np.where(rows > first, np.roll(clock, 1), clock - interval)
    later = np.where(rows < last, np.roll(clock, -1), clock + interval)
    best = min(earlier, later, key=unevenness)
    return best if unevenness(best) < unevenness(clock) / 2 else clock


def _step_and_jitter(points: Floats, begins: Booleans) -> tuple[float, float]:
    """Both from chords of several readings, which jitter hardly lengthens."""
    first, last = limits(begins)
    rows = np.arange(len(points))
    rows = rows[(rows > first) & (rows < last)]
    behind = np.maximum(rows - 4, first[rows])
    ahead = np.minimum(rows + 4, last[rows])
    chords = points[ahead] - points[behind]
    steps = lengths(chords) / (ahead - behind)
    if not steps.any():
        return 0.0, 0.0
    # Weighted by distance, since a machine may stand for most of the time.
    step = weighted_median(steps, steps)
    step = float(np.median(steps[steps > step / 4]))
    bends = cross(unit(chords), points[rows + 1] - 2 * points[rows] + points[rows - 1])
    return step, float(np.quantile(np.abs(bends), 0.5) / 0.6745 / np.sqrt(6))


def _travelled(points: Floats, begins: Booleans) -> Floats:
    return np.cumsum(np.where(begins, 0.0, lengths(np.diff(points, axis=0, prepend=points[:1]))))


def _swath(points: Floats, begins: Booleans) -> float:
    """The median distance to the nearest reading that lies beside the track and not on it."""
    first, last = limits(begins)
    rows = np.arange(len(points))
    heading = unit(points[np.minimum(rows + 2, last)] - points[np.maximum(rows - 2, first)])
    travelled = _travelled(points, begins)
    # Where passes are far apart, the nearest readings are all on the same one until it is thinned.
    for thinning in 1, 7, 49:
        some = rows[::thinning]
        if len(some) < 2 * FEWEST_READINGS:
            break
        probes = spaced(len(points), _PROBES)
        distances, near = scipy.spatial.KDTree(points[some]).query(points[probes], min(24, len(some)))
        near = some[near]
        aside = np.abs(cross(heading[probes, None], points[near] - points[probes, None]))
        round_about = np.abs(travelled[near] - travelled[probes, None]) > 2 * distances
        beside = (round_about | (first[near] != first[probes, None])) & (aside > distances / 2)
        if (found := beside.any(axis=1)).mean() > 0.5:
            return float(np.median(aside[found, beside[found].argmax(axis=1)]))
    return np.nan


def _chord_ends(points: Floats, begins: Booleans, length: float) -> tuple[Integers, Integers]:
    """The readings that lie `length` behind and ahead of each, within its run."""
    first, last = limits(begins)
    travelled = _travelled(points, begins)
    behind = np.searchsorted(travelled, travelled - length, "right") - 1
    return np.maximum(behind, first), np.minimum(np.searchsorted(travelled, travelled + length), last)


def _turns(points: Floats, begins: Booleans, chord: float) -> list[int]:
    """The last reading before the sharpest point of each turn."""
    behind, ahead = _chord_ends(points, begins, chord)
    before = (points - points[behind])[:-1]
    after = (points[ahead] - points)[1:]
    angle = np.abs(np.arctan2(cross(before, after), dot(before, after)))
    sharp = np.flatnonzero((angle > _TURN) & ~begins[1:] & (lengths(before) * lengths(after) > 0))
    if not len(sharp):
        return []
    # Of equally sharp steps, the one that leads sideways belongs to neither pass.
    sideways = np.abs(cross(unit(np.diff(points, axis=0)), unit(unit(before) - unit(after))))
    score = angle + _TURN * sideways
    stretches = np.split(sharp, np.flatnonzero(np.diff(sharp) > 1) + 1)
    return [int(stretch[np.argmax(score[stretch])]) for stretch in stretches]


def _course(points: Floats, begins: Booleans, stride: float, reach: float) -> tuple[Floats, Floats]:
    """The distance travelled, without the jitter, and the direction of travel."""
    is_kept = strides(points, begins, stride)
    anchors = points[is_kept]
    behind, ahead = _chord_ends(anchors, begins[is_kept], reach)
    own = np.cumsum(is_kept) - 1
    heading = unit(anchors[ahead] - anchors[behind])[own]
    along = _travelled(anchors, begins[is_kept])[own] + dot(points - anchors[own], heading)
    return np.maximum.accumulate(along), heading


def _joined(
    points: Floats, ticks: Floats, heading: Floats, begins: Booleans, turns: Booleans, width: float, chord: float
) -> Integers:
    """For each reading, a key that its pass shares: the first of the runs that go straight on from one another."""
    firsts = np.flatnonzero(begins)
    lasts = np.append(firsts[1:], len(points)) - 1
    by_end = np.argsort(ticks[lasts], kind="stable")
    latest = np.searchsorted(ticks[lasts][by_end], ticks[firsts]) - 1
    recent = latest[:, None] - np.arange(_RECENT_RUNS)
    earlier = by_end[np.maximum(recent, 0)]
    ends = lasts[earlier]
    gap = points[firsts, None] - points[ends]
    # On a circle, the gap lies along the mean of the two headings. A lone reading has none.
    both = heading[firsts, None] + heading[ends]
    lone = (lengths(heading[firsts, None]) == 0) | (lengths(heading[ends]) == 0)
    fits = (recent >= 0) & ~turns[firsts, None] & (ends < firsts[:, None])
    fits &= lengths(both) > np.where(lone, 0, 2 * np.cos(_STRAIGHT_ON / 2))
    fits &= (np.abs(cross(unit(both), gap)) < width) & (dot(unit(both), gap) > -chord)
    fits &= (lengths(gap) < _LONGEST_GAP * chord) & (ticks[firsts, None] - ticks[ends] < _LONGEST_PAUSE)
    leader = np.arange(len(firsts))
    continued = np.zeros(len(firsts), bool)
    for run, choice in np.argwhere(fits):
        if leader[run] == run and not continued[before := earlier[run, choice]]:
            leader[run] = leader[before]
            continued[before] = True
    return leader[np.cumsum(begins) - 1]


def _laps(points: Floats, heading: Floats, starts: Booleans) -> Booleans:
    """Where a track that never turns back has come full circle, and is nearest to where that lap began."""
    turned = np.arctan2(cross(heading[:-1], heading[1:]), dot(heading[:-1], heading[1:]))
    circles = np.append(0, np.cumsum(np.where(starts[1:], 0, turned))) / (2 * np.pi)
    firsts = np.flatnonzero(starts)
    ranges = np.maximum.reduceat(circles, firsts) - np.minimum.reduceat(circles, firsts)
    laps = np.zeros(len(points), bool)
    for start, end in zip(firsts[ranges > 1], np.append(firsts[1:], len(points))[ranges > 1], strict=True):
        wound = np.maximum.accumulate(np.abs(circles[start:end] - circles[start]))
        row = 0
        while wound[-1] > wound[row] + 1.125:
            low, high = np.searchsorted(wound, [wound[row] + 0.875, wound[row] + 1.125])
            row = low + int(np.argmin(lengths(points[start + low : start + high + 1] - points[start + row])))
            laps[start + row] = True
    return laps


def _are_passes(along: Floats, first: Integers, last: Integers, stride: float) -> bool:
    """Whether most readings are on lines of several strides, which points in a chance order seldom make."""
    long = (last - first + 1 >= _USUAL_READINGS) & (along[last] >= 3.5 * stride)
    return bool(long.mean() > 0.5)
