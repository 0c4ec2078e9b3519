"""Readings that the machine's own movement puts in doubt: stops, sudden changes of speed, and overlaps."""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats
from geokrige_gis.survey.tracks.neighbours import across_track, first_where
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import changes, cross, dot, group_medians, lengths, row_quantile, running, spread

_STANDING = 0.25
"""Of the usual speed."""
_LEAST_CHANGE = np.log(1.3)
"""Of speed. Flow is divided by speed but follows it late, so yield is wrong by about as much as the speed changed."""
_DEVIATIONS = 4.5
_NARROW = 0.75
"""Of a swath. Nearer than this to an earlier pass, a quarter of the header is empty."""
_LEAST_SHORTFALL = 0.15
_MOST_OVERLAP = 0.3
"""Of all readings. More is a second survey of the same ground."""


def stops(passes: Passes) -> Booleans:
    """Where the machine stood or crept, just before a reading or just after."""
    before, after = _speeds(passes, passes.times, _STANDING)
    # Each pass sets its own standard, at places spread along it: a machine may stand for most of the time.
    firsts = np.flatnonzero(changes(passes.number))
    travelled = np.cumsum(np.maximum(np.diff(passes.along, prepend=0), 0))
    ends = travelled[np.append(firsts[1:], len(passes)) - 1]
    places = np.searchsorted(travelled, np.linspace(travelled[firsts], ends, 17, axis=1)[:, 1:-1])
    usual = row_quantile(np.fmax(before, after)[places])[passes.number]
    return np.asarray(np.fmin(before, after) < _STANDING * usual)


def speed_changes(passes: Passes) -> Booleans:
    """Where the speed changes by more than jitter explains. The step must change too, or a stamp was only rounded."""
    sudden = np.full(len(passes), passes.timed)
    for times in passes.times, np.arange(len(passes), dtype=np.float64) * passes.interval:
        before, after = (np.log(np.maximum(speeds, 1e-9)) for speeds in _speeds(passes, times, _LEAST_CHANGE))
        change = np.abs(after - before)
        # Fixes are noisier in some places than in others.
        local = running(np.nan_to_num(change), 51) / 0.6745
        sudden &= change > np.maximum(_DEVIATIONS * np.maximum(local, spread(change)), _LEAST_CHANGE)
    return sudden


def _speeds(passes: Passes, times: Floats, resolved: float) -> tuple[Floats, Floats]:
    """Before and after each reading, over enough readings that jitter is well under the share `resolved` of them."""
    # Some loggers write each fix several times.
    moves = np.mean(lengths(np.diff(passes.points, axis=0)) > 0)
    span = int(max(np.ceil(2.5 * passes.jitter / (resolved * passes.step)), round(1 / moves)))
    last = passes.runs[1]
    rows = np.arange(len(passes))
    ahead = np.minimum(rows + span, last)
    whole = ahead - rows == span
    after = np.full(len(rows), np.nan)
    after[whole] = lengths(passes.points[ahead] - passes.points)[whole] / (times[ahead] - times)[whole]
    return np.append(np.full(span, np.nan), after)[: len(rows)], after


def overlaps(passes: Passes, points: Floats, values: Floats) -> Booleans:
    """Stretches over ground that an earlier pass covered, if they read low for it.

    A harvester finds less there. A sonar or a sled does not, and its crossings are worth keeping.
    """
    found = np.zeros(len(values), bool)
    usable = np.flatnonzero(~np.isnan(values))
    near = across_track(passes, points, usable, usable, 3)
    near = first_where(near, (near >= 0) & (passes.times[near] < passes.times[usable, None]))
    rows = usable[near >= 0]
    near = near[near >= 0]
    offset = points[rows] - points[near]
    covered = np.abs(cross(passes.heading[near], offset)) < _NARROW * passes.swath - 2 * passes.jitter
    covered &= np.abs(dot(passes.heading[near], offset)) < max(passes.step, passes.swath / 3)
    if not covered.any() or covered.sum() > _MOST_OVERLAP * len(usable):
        return found
    differences = values[rows] - values[near]
    usual = spread(differences[~covered])
    rows, near, differences = rows[covered], near[covered], differences[covered]
    stretch = np.cumsum(changes(passes.number[rows]) | (np.diff(rows, prepend=0) > 3)) - 1
    shortfall = -group_medians(differences, stretch)
    low = shortfall > _LEAST_SHORTFALL * np.abs(group_medians(values[near], stretch))
    # A sign test of all the stretches convicts those that are too mild to be sure of alone.
    is_rule = (shortfall > 0).sum() - (shortfall < 0).sum() > 3 * np.sqrt(len(shortfall))
    found[rows] = (low & (shortfall > (1 if is_rule else 3) * usual))[stretch]
    return found
