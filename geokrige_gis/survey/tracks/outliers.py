"""Values that cannot be right, and values that their neighbours contradict."""

import numpy as np
import scipy

from geokrige_gis.runtime.arrays import Booleans, Floats, Integers
from geokrige_gis.survey.tracks.neighbours import across_track, along_track
from geokrige_gis.survey.tracks.passes import Passes
from geokrige_gis.survey.tracks.series import MAD_TO_SD, row_quantile, running, spread, taken

_DEVIATIONS = 4.5
"""Normal noise goes this far once in 150,000 readings."""
_NEIGHBOURS = 8
_ALONG = 3
"""Readings on either side."""
_FEWEST_FOR_TAILS = 200
_MOSTLY_POSITIVE = 0.85
_FLOOR = 0.25
"""Standard deviations. The negative values of a variable that may be negative go deeper than this."""


def impossible(passes: Passes, points: Floats, values: Floats) -> Booleans:
    """In a quantity that is evidently positive: less than zero; or zero, where the passes beside it found plenty.

    A bare patch is seen from several passes, and its zeros are kept.
    """
    found = np.zeros(len(values), bool)
    usable = np.flatnonzero(~np.isnan(values))
    suspects = np.flatnonzero(values <= 0)
    if not 0 < len(suspects) < (1 - _MOSTLY_POSITIVE) * len(usable):
        return found
    centre = np.median(values[usable])
    deviation = spread(values - centre)
    # A tare error gives slightly negative values. A variable with true zeros, such as a count, has none.
    depths = -values[values < 0]
    has_floor = len(depths) > 0 and np.quantile(depths, 0.9) < _FLOOR * deviation
    beside = taken(values, across_track(passes, points, suspects, usable, 6))
    # Where such readings are common, some neighbours are sure to be among them.
    plenty = ~(row_quantile(beside, 0.5 if has_floor else 0.2) < centre / 4)
    found[suspects] = (plenty | (values[suspects] < 0)) & (has_floor or centre > _DEVIATIONS * deviation)
    return found


def spikes(passes: Passes, points: Floats, values: Floats) -> Booleans:
    """One or two readings that stand out from their own pass, with nothing like them on the passes beside it."""
    found = np.zeros(len(values), bool)
    usable = np.flatnonzero(~np.isnan(values))
    if len(usable) <= _NEIGHBOURS:
        return found
    even = _evened(values[usable])
    number = passes.number[usable]
    around = taken(even, along_track(number, _ALONG))
    residuals = np.nan_to_num(even - row_quantile(around))
    suspects = np.flatnonzero(_stand_out(even, around, residuals, running(np.abs(residuals), 41)))
    # Each pass is measured from its own level, so that neither an offset nor a treatment passes for support.
    anomalies = np.full(len(values), np.nan)
    anomalies[usable] = even - row_quantile(taken(even, along_track(number, 4, every=_ALONG)))
    beside = taken(anomalies, across_track(passes, points, usable[suspects], usable, 6))
    found[usable[suspects]] = (beside / residuals[suspects, None] > 0.5).sum(axis=1) < 2
    return found


def point_outliers(points: Floats, values: Floats) -> Booleans:
    """Samples that stand out from their nearest neighbours, in a survey that has no passes."""
    if len(values) <= _NEIGHBOURS:
        return np.zeros(len(values), bool)
    near = _nearest_others(points)
    even = _evened(values)
    residuals = even - np.median(even[near], axis=1)
    return _stand_out(even, even[near], residuals, np.median(np.abs(residuals)[near], axis=1))


def _nearest_others(points: Floats) -> Integers:
    near = scipy.spatial.KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    # Among samples at one place, a sample need not come first in its own list.
    is_self = near == np.arange(len(points))[:, None]
    return np.take_along_axis(near, np.argsort(is_self, axis=1, kind="stable")[:, :-1], axis=1)


def _evened(values: Floats) -> Floats:
    """On the scale, of plain, root and log, where the bulk is most symmetric: a long tail is no error."""
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    if values.min() < 0 or high - middle <= 1.5 * (middle - low):
        return values
    if low > 0 and np.sqrt(high) - np.sqrt(middle) > 1.25 * (np.sqrt(middle) - np.sqrt(low)):
        return np.asarray(np.log(np.maximum(values, low / 100)))
    return np.sqrt(values)


def _stand_out(values: Floats, around: Floats, residuals: Floats, local_size: Floats) -> Booleans:
    """Far from the neighbours' median, and abruptly so: the top of a real peak has shoulders."""
    distinct = np.unique(values)
    rounding = np.median(np.diff(distinct)) / 2 if len(distinct) > 1 else 0.0
    scale = np.maximum(max(spread(residuals), rounding), MAD_TO_SD * local_size)
    if len(values) >= _FEWEST_FOR_TAILS:
        # Noise may have a longer tail on one side. A normal's deciles are 1.28 deviations out.
        low, high = np.quantile(residuals, [0.1, 0.9]) / 1.2816
        scale = np.maximum(scale, np.where(residuals > 0, high, -low))
    far = np.flatnonzero(np.abs(residuals) > _DEVIATIONS * scale)
    shares = (around[far] - (values - residuals)[far, None]) / residuals[far, None]
    found = np.zeros(len(values), bool)
    found[far] = ((shares > 0.4).sum(axis=1) < 2) & ((~np.isnan(shares)).sum(axis=1) >= _ALONG)
    return found
