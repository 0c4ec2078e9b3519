"""Whether a survey looks as if it was logged in passes. It must cost next to nothing, so nothing here is compiled."""

import numpy as np
import scipy

from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import warn
from geokrige_gis.survey.tracks.clock import evident_times
from geokrige_gis.survey.tracks.lines import order_along_lines
from geokrige_gis.survey.tracks.series import cross, dot, lengths, spaced, unit

_FEWEST = 500
"""People place fewer points than this by hand, and often along lines."""
_MOST_LOOKED_AT = 20_000
_PATCH = 2000
_LONGEST_STEP = 25.0
"""Metres between a logger's readings."""
_LONGEST_INTERVAL = 15.0
"""Seconds between them."""
_MOST_MACHINES = 3
_EXACT = 0.01
"""Of a step. Computed places are more regular than this; a driver is not."""


def warn_if_logged(points: Floats, layer: Layer, metre: float) -> bool:
    """`metre` is in the units of the points."""
    if len(points) < _FEWEST:
        return False
    rows = np.arange(min(len(points), _MOST_LOOKED_AT))
    name, times = evident_times(layer.take(rows))
    if times is not None and 0 < np.median(np.diff(np.unique(times[~np.isnan(times)]))) <= _LONGEST_INTERVAL:
        logged = _lines(points[np.argsort(times, kind="stable")], metre) is not None
    else:
        name = "rows"
        lines = _lines(points[rows], metre)
        if lines is None:
            name = "positions"
            lines = _shuffled_lines(points, metre)
        logged = lines is not None and not _is_lattice(lines)
    if logged:
        option = f"--tracks {name}" if name.isidentifier() else f'--tracks "{name}"'
        warn(
            f"The readings of {layer.name} seem to be logged in passes, whose errors would be taken for the field's "
            f"own pattern. Add {option} to allow for them."
        )
    return logged


def _lines(points: Floats, metre: float) -> Floats | None:
    """One machine's points, if they mostly go straight on in short steps. Several machines may log in turn."""
    for machines in range(1, _MOST_MACHINES + 1):
        own = points[::machines]
        steps = lengths(np.diff(own, axis=0))
        # Over several steps, since jitter may be as long as one.
        chords = own[4:] - own[:-4]
        straight = dot(unit(chords[4:]), unit(chords[:-4])) > 0.9
        if straight.mean() > 0.6 and np.quantile(steps, 0.75) <= min(_LONGEST_STEP * metre, lengths(chords).mean()):
            return own
    return None


def _shuffled_lines(points: Floats, metre: float) -> Floats | None:
    """Of a patch of neighbours, in the order that their positions give."""
    gaps = lengths(points - points[len(points) // 2])
    patch = points[np.argpartition(gaps, min(_PATCH, len(points) - 1))[:_PATCH]]
    return _lines(patch[order_along_lines(patch)], metre)


def _is_lattice(points: Floats) -> bool:
    """The rows of a grid are exactly regular, or else they are about a step apart and keep in step with each other."""
    steps = np.diff(points, axis=0)
    step = np.median(lengths(steps))
    if np.median(lengths(np.diff(steps, axis=0))) <= _EXACT * step:
        return True
    probes = spaced(len(points) - 4, 500) + 2
    heading = unit(points[probes + 2] - points[probes - 2])[:, None]
    offsets = points[scipy.spatial.KDTree(points).query(points[probes], 9)[1]] - points[probes, None]
    aside = np.abs(cross(heading, offsets))
    beside = (aside > step / 2) & (aside < 2.5 * step)
    if beside.any(axis=1).mean() < 0.5:
        return False
    # Twice the phase, so that a triangular grid is in step too.
    phases = 4 * np.pi * dot(heading, offsets)[np.arange(len(probes)), beside.argmax(axis=1)] / step
    return bool(max(np.cos(phases).mean(), np.cos(phases / 2).mean()) > 0.2)
