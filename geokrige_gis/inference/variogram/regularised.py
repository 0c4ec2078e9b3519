"""The variogram that a model of points implies between averages over areas like the samples'."""

from dataclasses import replace

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers

_PAIRS = 36
"""Of samples that stand for all, each in a direction of its own."""


def regularised(model: Model, data: Observations, distances: Floats, azimuth: float | None) -> tuple[Floats, Floats]:
    """A matrix of the variables' semivariances at each distance between centroids, and the matrix of their sills."""
    assert data.areas
    areas = data.areas.roughly
    covariance = Covariance(replace(model, effects=()), data.diameter)
    angles = np.radians(np.linspace(0, 180, _PAIRS, endpoint=False) if azimuth is None else np.full(_PAIRS, azimuth))
    steps = np.column_stack([np.sin(angles), np.cos(angles)])
    count = model.variable_count
    generator = np.random.default_rng(0)
    chosen = [np.resize(generator.permutation(data.rows_of(variable)), _PAIRS) for variable in range(count)]

    def placed(rows: Integers, places: Floats, variable: int) -> Sites:
        return replace(Sites.at(places, variable), areas=areas.take(np.resize(rows, len(places))))

    def mean(first: Integers, second: Integers, a: int, b: int, lags: Floats) -> Floats:
        rows = [
            covariance.between(placed(one, np.zeros((1, 2)), a), placed(other, np.outer(lags, step), b))[0]
            for one, other, step in zip(first[:, None], second[:, None], steps, strict=True)
        ]
        return np.asarray(np.mean(rows, axis=0))

    sills = np.array(model.matrices[0])
    across = np.empty((len(distances), count, count))
    for a, b in np.ndindex(count, count):
        sills[a, b] += mean(chosen[a], chosen[a], a, b, np.zeros(1))[0]
        across[:, a, b] = mean(chosen[a], np.roll(chosen[b], 1), a, b, distances)
    return sills - across, sills
