"""The readings at the ends of passes, while the flow through a machine builds up or dies away."""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import changes, limits, row_quantile, spread, taken

_FEWEST_ENDS = 4
_FEWEST_PLACES = 6
"""In a profile: a level, a slope, and a ramp's depth and length leave two to spare."""
_DEPTH = 8
"""Swaths, and at least `_LEAST_DEPTH` readings, that a profile reaches into its pass. A ramp may take half."""
_LEAST_DEPTH = 30
_MOST_DEPTH = 300
_STANDARD_ERRORS = 4.0
_FIELD_CHANGES = 2.5
"""A ramp must be this many times what the field itself changes over its length, since all ends may share an edge."""
_NEGLIGIBLE = 0.3
"""Of the noise: a bias this small adds under a tenth to a reading's squared error."""


def ramps(passes: Passes, values: Floats, standing: Booleans) -> tuple[Booleans, Booleans]:
    """Which readings are on a ramp at the end of a pass, and which on one beside a pause within it.

    Starts and finishes are judged apart, and so are breaks, turns and pauses, since any of them may have no ramp.
    """
    starts = changes(passes.number)
    pauses = (passes.after_break | changes(standing)) & ~starts
    first, last = limits(starts | pauses)
    found = np.zeros((2, len(values)), bool)
    for begins, marks in (starts & passes.after_break, found[0]), (passes.after_turn, found[0]), (pauses, found[1]):
        finishes = np.append(begins[1:], begins[0])
        for ends, sense in (begins, 1), (finishes, -1):
            rows = np.flatnonzero(ends & ~standing)
            sizes = (last - first + 1)[rows]
            for place in range(_ramp_length(passes, values, rows, sizes, sense)):
                marks[(rows + sense * place)[sizes > place]] = True
    return found[0], found[1]


def _ramp_length(passes: Passes, values: Floats, ends: Integers, sizes: Integers, sense: int) -> int:
    """Fit a line and a ramp to the mean profile of these ends, and keep the ramp if nothing else explains it."""
    if len(ends) < _FEWEST_ENDS:
        return 0
    depth = int(
        min(np.fmax(_DEPTH * passes.swath / passes.step, _LEAST_DEPTH), _MOST_DEPTH, np.quantile(sizes, 0.75) * 0.6)
    )
    ends = ends[sizes >= 1.5 * depth]
    if len(ends) < _FEWEST_ENDS or depth < _FEWEST_PLACES:
        return 0
    places = np.arange(depth)
    table = taken(values, ends[:, None] + sense * places)
    profile = row_quantile((table - row_quantile(table[:, depth // 2 :])[:, None]).T)
    known = ~np.isnan(profile)
    if known.sum() < _FEWEST_PLACES:
        return 0
    noise = _change(passes, values, 1) / np.sqrt(2)
    # The profile is noise on top of the field, which wanders; so a ramp is told by its abruptness.
    wander = max(_change(passes, values, depth // 2) ** 2 - 2 * noise**2, 0) / (depth // 2)
    covariance = (noise**2 or 1.0) * np.eye(depth) + wander * np.minimum.outer(places, places)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(known, known)]))
    fits = []
    for reach in range(1, depth // 2 + 1):
        for power in 1, 2, 3:
            shape = np.maximum(1 - places / reach, 0) ** power
            design = whiten @ np.column_stack([shape, np.ones(depth), places])[known]
            solution = np.linalg.lstsq(design, whiten @ profile[known])[0]
            fits.append((np.sum((design @ solution - whiten @ profile[known]) ** 2), np.abs(solution[0] * shape)))
    bias = min(fits, key=lambda fit: fit[0])[1]
    length = int((bias > max(_NEGLIGIBLE * noise, bias[0] / 50)).sum())
    # Half the ramp's depth is gained over this many readings.
    change = _change(passes, values, max(2 * int((bias > bias[0] / 2).sum()), 2))
    field = np.sqrt(max(change**2 - 2 * noise**2, 0))
    error = 1.25 * change / np.sqrt(len(ends))
    return length if bias[0] > max(_FIELD_CHANGES * field, _STANDARD_ERRORS * error, noise) else 0


def _change(passes: Passes, values: Floats, apart: int) -> float:
    """The usual difference between readings so far apart on one pass."""
    return spread((values[apart:] - values[:-apart])[passes.number[apart:] == passes.number[:-apart]])
