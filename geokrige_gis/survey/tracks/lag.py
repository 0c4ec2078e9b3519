"""The delay between passing a place and logging its value.

A delay shifts the pattern forwards on every pass, so neighbours driven in opposite directions disagree by twice as
much. The estimate is the shift that makes them agree best.
"""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, distinct_rows
from geokrige_gis.survey.tracks.neighbours import across_track, first_where
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import cross, dot, spaced, spread, taken

_MOST_PAIRS = 40_000
_FEWEST_PAIRS = 100
_FEWEST_BLOCKS = 8
_LONGEST_SECONDS = 30.0
"""Grain takes 10 to 15 s through a combine."""
_SHIFTS = 15
"""Tried on either side of zero."""
_OPPOSITE = -0.7
"""The cosine between two headings."""
_RESAMPLES = 200
_STANDARD_ERRORS = 3.0
_LEAST_LAG = 0.25
"""Readings. Less makes no difference to a map."""


def estimate_lag(passes: Passes, values: Floats) -> float | None:
    """In units of time: 0 unless the data show a lag, and None if they could not. NaN values are not used."""
    one, other = _opposite_pairs(passes)
    if len(one) < _FEWEST_PAIRS or np.isnan(values).all():
        return None
    first, last = passes.runs
    longest = max(_LONGEST_SECONDS / passes.interval if passes.timed else 0, 3 * passes.swath / passes.step, _SHIFTS)
    longest = min(longest, float(np.median(last - first)) / 5)
    every = max(round(longest / _SHIFTS), 1)
    reach = max(int(longest / every), 2)
    pattern = _smoothed(passes, values, every)

    def shifted(rows: Integers, shift: int) -> Floats:
        moved = passes.nearest(passes.clock[rows] + shift * every * passes.interval)
        inside = (moved > first[rows]) & (moved < last[rows])
        return taken(pattern, np.where(inside, moved, -1))

    # Blocks are stretches of two passes, long enough to be nearly independent.
    keys = np.column_stack([passes.number[one], passes.number[other], (one - first[one]) // (8 * reach * every)])
    block = distinct_rows(keys.astype(float))[1]
    if block.max() < _FEWEST_BLOCKS:
        return None
    own, theirs = ([shifted(rows, shift) for shift in range(-reach, reach + 1)] for rows in (one, other))
    limit = 4 * spread(_centred(own[reach] - theirs[reach], block))
    if not limit:
        return None

    def misfit(a: int, b: int) -> Floats:
        squares = np.minimum(_centred(own[a] - theirs[b], block) ** 2, limit**2)
        return np.array([np.bincount(block, np.nan_to_num(squares)), np.bincount(block, ~np.isnan(squares))])

    # Shifting the two in turn gives half steps.
    sums = [misfit(half // 2, (half + 1) // 2) + misfit((half + 1) // 2, half // 2) for half in range(4 * reach + 1)]
    totals, counts = np.moveaxis(np.array(sums), 0, -1)
    weights = np.random.default_rng(0).exponential(size=(_RESAMPLES + 1, len(totals)))
    weights[0] = 1
    costs = np.where(counts.sum(axis=0) > counts.sum(axis=0).max() / 4, weights @ totals, np.inf)
    shifts = (_lowest(costs / np.maximum(weights @ counts, 1e-9)) / 2 - reach) * every
    # Paired readings are not exactly abreast.
    lag = shifts[0] + np.mean(dot(passes.points[other] - passes.points[one], passes.heading[one])) / passes.step / -2
    shown = max(_STANDARD_ERRORS * shifts[1:].std(), _LEAST_LAG) < abs(lag) < (reach - 0.5) * every
    return float(lag * passes.interval) if shown else 0.0


def moved_back(passes: Passes, lag: float) -> tuple[Floats, Floats, Booleans]:
    """Where the machine was `lag` earlier, how far along its pass that is, and where that is before logging began."""
    clock = passes.clock
    then = time_before(passes, lag)
    x, y, along = (np.interp(then, clock, series) for series in (*passes.points.T, passes.along))
    return np.column_stack([x, y]), along, np.abs(then - (clock - lag)) > passes.interval / 2


def time_before(passes: Passes, lag: float) -> Floats:
    """On the passes' clock, and within each reading's run."""
    first, last = passes.runs
    return np.clip(passes.clock - lag, passes.clock[first], passes.clock[last])


def _opposite_pairs(passes: Passes) -> tuple[Integers, Integers]:
    """Readings abreast on passes that run against each other, the earlier pass first."""
    asking = spaced(len(passes), _MOST_PAIRS)
    near = across_track(passes, passes.points, asking, np.arange(len(passes)), 4)
    opposite = (near > asking[:, None]) & (dot(passes.heading[near], passes.heading[asking, None]) < _OPPOSITE)
    # The nearest on each side: a slanting feature shifts the two in opposite senses.
    left = cross(passes.heading[asking, None], passes.points[near] - passes.points[asking, None]) > 0
    partners = np.column_stack([first_where(near, opposite & side) for side in (left, ~left)])
    return np.repeat(asking, 2)[partners.ravel() >= 0], partners[partners >= 0]


def _smoothed(passes: Passes, values: Floats, reach: int) -> Floats:
    """The running mean along each run."""
    known = ~np.isnan(values)
    first, last = passes.runs
    rows = np.arange(len(values))
    sums = np.append(0, np.cumsum(np.where(known, values - np.nanmedian(values), 0)))
    counts = np.append(0, np.cumsum(known))
    low = np.maximum(rows - reach, first)
    high = np.minimum(rows + reach, last) + 1
    return np.where(known, (sums[high] - sums[low]) / np.maximum(counts[high] - counts[low], 1), np.nan)


def _centred(differences: Floats, block: Integers) -> Floats:
    """Without the offset between the two passes."""
    counts = np.bincount(block, ~np.isnan(differences))
    return differences - (np.bincount(block, np.nan_to_num(differences)) / np.maximum(counts, 1))[block]


def _lowest(costs: Floats) -> Floats:
    """Where each row is lowest, between its columns, by a parabola."""
    rows = np.arange(len(costs))
    best = np.clip(costs.argmin(axis=1), 1, costs.shape[1] - 2)
    left, middle, right = (np.nan_to_num(costs[rows, best + step], posinf=1e150) for step in (-1, 0, 1))
    bend = np.maximum(2 * (left - 2 * middle + right), 1e-300)
    return np.asarray(best + np.clip(left - right, -bend, bend) / bend)
