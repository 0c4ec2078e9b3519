"""Each reading's neighbours: along its pass, and on the passes beside it. Row −1 stands for none."""

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, slices
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import changes, limits

_AT_ONCE = 50_000


def along_track(number: Integers, reach: int, every: int = 1) -> Integers:
    """The readings up to `reach` places before and after each, on its pass."""
    first, last = limits(changes(number))
    places = every * np.append(np.arange(-reach, 0), np.arange(1, reach + 1))
    rows = np.arange(len(number), dtype=np.int32)[:, None] + places.astype(np.int32)
    rows[(rows < first[:, None]) | (rows > last[:, None])] = -1
    return rows


def across_track(passes: Passes, points: Floats, asking: Integers, usable: Integers, count: int) -> Integers:
    """For the readings `asking`, the nearest few of the `usable` that are on other passes and within two swaths."""
    found = np.full((len(asking), count), -1, np.int32)
    if np.isnan(passes.swath) or not len(usable):
        return found
    # Thinned, so that a dense pass does not fill the search with its own readings.
    usable = usable[:: max(int(passes.swath / passes.step / 3), 1)]
    tree = scipy.spatial.KDTree(points[usable], balanced_tree=False)
    candidates = np.append(usable, -1)
    reach = 2 * max(passes.swath, passes.step)
    for part in slices(len(asking), _AT_ONCE):
        near = candidates[tree.query(points[asking[part]], count + 14, distance_upper_bound=reach)[1]]
        near[passes.number[near] == passes.number[asking[part], None]] = -1
        found[part] = np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable")[:, :count], axis=1)
    return found


def first_where(near: Integers, fits: Booleans) -> Integers:
    """Each reading's nearest neighbour that fits."""
    return np.where(fits.any(axis=1), near[np.arange(len(near)), fits.argmax(axis=1)], -1)
