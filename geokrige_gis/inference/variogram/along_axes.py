"""The empirical variogram by distance and by lag along the axis, with a model's beside it."""

import math

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import loops
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import POINT
from geokrige_gis.covariance.spans import SAME_PLACE_SHARE, Spacing, middles_of, spans_of
from geokrige_gis.inference.variogram.empirical import Binning
from geokrige_gis.runtime.arrays import Floats, Integers, slices
from geokrige_gis.runtime.workers import Workers

_MOST_PAIRS_IN_A_CLASS = 1_000_000
_PAIRS_AT_ONCE = 200_000
_MOST_CLASSES = 8


def axis_variogram(
    data: Observations, binning: Binning, covariance: Covariance | None, workers: Workers
) -> dict[str, Floats]:
    """A row for each filled bin. Lags fall in classes of 0, 1, 2, up to 4, up to 8 … steps; distance 0 has its own bin.

    Of a class with very many pairs, a random million stand for all. In both axes the lags are of depth, at one time.
    """
    spacing = Spacing.of(data, "depth")
    middles = middles_of(data, "depth")
    times = np.unique(spans_of(data)[:, :-2].sum(axis=1), return_inverse=True)[1]
    # So far apart that no class holds a pair of two times.
    middles = middles + times * 2**_MOST_CLASSES * spacing.extent
    order = np.argsort(middles, kind="stable")
    middles = middles[order]
    count = int(np.clip(math.log2(max(spacing.extent / spacing.step, 1)) + 2, 2, _MOST_CLASSES))
    # Half a step more, since months differ in length.
    edges = spacing.step * (np.append(0, 2.0 ** np.arange(count - 1)) + 0.5)
    generator = np.random.default_rng(binning.seed)
    sums = np.zeros((count, 6, binning.count + 1))
    starts = np.arange(1, len(data) + 1)
    for edge, own in zip(edges, sums, strict=True):
        stops = np.searchsorted(middles, middles + edge, "right")
        ends = np.cumsum(stops - starts)
        is_many = ends[-1] > _MOST_PAIRS_IN_A_CLASS
        picks = generator.choice(ends[-1], _MOST_PAIRS_IN_A_CLASS, replace=False) if is_many else np.arange(ends[-1])
        for part in slices(len(picks), _PAIRS_AT_ONCE):
            first = np.searchsorted(ends, picks[part], "right")
            own += _summed(data, order[first], order[stops[first] - (ends[first] - picks[part])], binning, covariance)
            workers.check()
        starts = stops
    classes, bins = np.nonzero(sums[:, 0])
    pairs, *means = sums[classes, :, bins].T
    lag, distance, half_squares, roots, model = np.array(means) / pairs
    columns = {"lag_upper": edges[classes], "lag": lag, "upper": np.minimum(bins * binning.width, binning.max_lag)}
    columns |= {"pairs": pairs.astype(np.int64), "distance": distance, "semivariance": half_squares}
    columns["robust"] = roots**4 / (2 * (0.457 + 0.494 / pairs))
    return columns | ({"model": model} if covariance else {})


def _summed(
    data: Observations, first: Integers, second: Integers, binning: Binning, covariance: Covariance | None
) -> Floats:
    distances = np.hypot(*(data.points[first] - data.points[second]).T)
    near = distances <= binning.max_lag
    first, second, distances = first[near], second[near], distances[near]
    bins = np.ceil(distances / binning.width).clip(max=binning.count) * (distances > SAME_PLACE_SHARE * data.diameter)
    gaps = np.abs(data.residuals[first] - data.residuals[second])
    model = np.zeros(len(first))
    if covariance and len(first):
        features = covariance.features(data)
        variances = covariance.diagonal(data) + covariance.noise(data)
        model = (variances[first] + variances[second]) / 2
        model -= loops.paired(covariance.kernel, features[first], POINT, features[second])
    middles = middles_of(data, "depth")
    columns = np.ones(len(first)), middles[second] - middles[first], distances, gaps**2 / 2, np.sqrt(gaps), model
    return np.array([np.bincount(bins.astype(np.int64), column, binning.count + 1) for column in columns])
