"""A lasting step in level between two blocks of passes, as two machines or two calibrations leave."""

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.survey.tracks.neighbours import across_track
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import group_medians, spaced, spread

_MOST_PAIRS = 40_000
_FEWEST_PAIRS = 10
_FEWEST_BORDERS = 6
_DEVIATIONS = 4.0
_TRIED = 10
_ALIKE = 0.5
"""A border with this share of the step ends a block too."""
_FEWEST_PASSES = 3
"""In a block. The offsets of fewer are left out of the map as any pass's is."""


def lasting_step(passes: Passes, values: Floats) -> tuple[Integers, Integers] | None:
    """Readings abreast on the high and on the low side of the largest such step. NaN values are not used."""
    usable = np.flatnonzero(~np.isnan(values))
    one = usable[spaced(len(usable), _MOST_PAIRS)]
    other = across_track(passes, passes.points, one, usable, 1)[:, 0]
    pairs = np.column_stack([one, other])[other >= 0]
    pairs = np.take_along_axis(pairs, np.argsort(passes.number[pairs], axis=1), axis=1)
    borders, border, counts = np.unique(passes.number[pairs], axis=0, return_inverse=True, return_counts=True)
    long = counts >= _FEWEST_PAIRS
    if long.sum() < _FEWEST_BORDERS:
        return None
    steps = group_medians(values[pairs[:, 1]] - values[pairs[:, 0]], border.ravel())
    sizes = np.abs(steps) * long
    for largest in np.argsort(-sizes)[:_TRIED]:
        if sizes[largest] <= _DEVIATIONS * spread(steps[long]):
            break
        joined = borders[long & (sizes < _ALIKE * sizes[largest])]
        links = scipy.sparse.coo_array((np.ones(len(joined)), tuple(joined.T)), (passes.number[-1] + 1,) * 2)
        blocks = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        sides = blocks[borders[largest]]
        if sides[0] != sides[1] and np.bincount(blocks)[sides].min() >= _FEWEST_PASSES:
            first, second = pairs[border.ravel() == largest].T
            return (second, first) if steps[largest] > 0 else (first, second)
    return None
