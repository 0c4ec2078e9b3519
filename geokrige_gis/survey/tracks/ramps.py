"""The readings at the ends of passes, while the flow through a machine builds up or dies away."""

import numpy as np

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import changes, limits, row_quantile, spread

_FEWEST_ENDS = 4
_FEWEST_PLACES = 6
"""In a profile: a level, a slope, and a ramp's depth and length leave two to spare."""
_DEPTH = 8
"""Swaths, and at least `_LEAST_DEPTH` readings, that a profile reaches into its pass. A ramp may take half."""
_LEAST_DEPTH = 30
_MOST_DEPTH = 300
_EVIDENCE = ((3.0, 4.0), (1.5, 8.0))
"""A ramp's depth must pass one of these pairs: times what the field itself changes over its length, since all ends may
share an edge; and standard errors. About one simulated survey in sixty that has no ramps passes either."""
_SHORTEST_PLOT = 2.0
"""Swaths."""
_NEGLIGIBLE = 0.3
"""Of the noise: a bias this small adds under a tenth to a reading's squared error."""


def end_ramps(passes: Passes, values: Floats) -> Booleans:
    """Passes that end in a break are judged apart from those that end in a turn, where flow may go on."""
    broken = changes(passes.number) & passes.after_break
    runs = passes.after_break | changes(passes.number)
    return _ramps(passes, values, broken, runs) | _ramps(passes, values, passes.after_turn, runs)


def pause_ramps(passes: Passes, values: Floats, standing: Booleans) -> Booleans:
    """Beside the stops and the gaps within passes."""
    starts = changes(passes.number)
    pauses = (passes.after_break | changes(standing)) & ~starts
    return _ramps(passes, values, pauses, pauses | starts, ~np.isnan(values))


def _ramps(passes: Passes, values: Floats, begins: Booleans, runs: Booleans, open_: Booleans | bool = True) -> Booleans:
    """After the places where one of the `runs` `begins`, and before them. Only an `open_` reading can be an end."""
    first, last = limits(runs)
    # Flow builds up with time, and some loggers vary their interval.
    ticks = passes.clock / passes.interval
    found = np.zeros(len(values), bool)
    for is_end, end, sense in (begins, first, 1), (np.roll(begins, -1), last, -1):
        is_end = is_end & open_
        rows = np.flatnonzero(is_end)
        length = _ramp_length(passes, values, rows, (ticks[last] - ticks[first] + 1)[rows], sense)
        found |= is_end[end] & (np.abs(ticks - ticks[end]) < length - 0.5)
    return found


def _ramp_length(passes: Passes, values: Floats, ends: Integers, sizes: Floats, sense: int) -> int:
    """Fit a line and a ramp to the mean profile of these ends, and keep the ramp if nothing else explains it.

    Its length, and the `sizes` of the runs, are in usual intervals.
    """
    if len(ends) < _FEWEST_ENDS:
        return 0
    depth = int(
        min(np.fmax(_DEPTH * passes.swath / passes.step, _LEAST_DEPTH), _MOST_DEPTH, np.quantile(sizes, 0.75) * 0.6)
    )
    ends = ends[sizes >= 1.5 * depth]
    if len(ends) < _FEWEST_ENDS or depth < _FEWEST_PLACES:
        return 0
    places = np.arange(depth)
    table = values[passes.nearest(passes.clock[ends, None] + sense * passes.interval * places)]
    profile = row_quantile((table - row_quantile(table[:, depth // 2 :])[:, None]).T)
    known = ~np.isnan(profile)
    if known.sum() < _FEWEST_PLACES:
        return 0
    noise = _change(passes, values, 1) / np.sqrt(2)
    # The profile is noise on top of the field, which wanders; so a ramp is told by its abruptness.
    wander = max(_change(passes, values, depth // 2) ** 2 - 2 * noise**2, 0) / (depth // 2)
    covariance = (noise**2 or 1.0) * np.eye(depth) + wander * np.minimum.outer(places, places)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(known, known)]))

    def fitted(shape: Floats) -> tuple[float, Floats, Floats]:
        design = whiten @ np.column_stack([shape, np.ones(depth), places])[known]
        solution = np.linalg.lstsq(design, whiten @ profile[known])[0]
        return float(np.sum((design @ solution - whiten @ profile[known]) ** 2)), shape, solution

    reaches = range(1, depth // 2 + 1)
    ramps = [np.maximum(1 - places / reach, 0) ** power for reach in reaches for power in (1, 2, 3)]
    misfit, shape, (height, level, slope) = min(map(fitted, ramps), key=lambda fit: fit[0])
    # A level stretch that ends in a step is a plot of a trial, or another crop.
    plots = places[places * passes.step > _SHORTEST_PLOT * passes.swath]
    if any(fitted(1.0 * (places < plot))[0] < misfit for plot in plots):
        return 0
    bias = abs(height) * shape
    seen = np.sign(height) * (profile - level - slope * places)
    length = int(np.argmax(np.fmin(bias, seen) <= max(_NEGLIGIBLE * noise, bias[0] / 50)))
    # Half the ramp's depth is gained over this many readings.
    change = _change(passes, values, max(2 * int((bias > bias[0] / 2).sum()), 2))
    field = np.sqrt(max(change**2 - 2 * noise**2, 0))
    error = 1.25 * change / np.sqrt(len(ends))
    shown = any(bias[0] > max(times * field, errors * error, noise) for times, errors in _EVIDENCE)
    return length if shown else 0


def _change(passes: Passes, values: Floats, apart: int) -> float:
    """The usual difference between readings so far apart on one pass."""
    return spread((values[apart:] - values[:-apart])[passes.number[apart:] == passes.number[:-apart]])
