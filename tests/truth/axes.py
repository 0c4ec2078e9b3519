"""Surveys in time and depth, under covariances that are written out in full."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from tests.support import ROOT, dense_kriging

WELLS, CORES = (ROOT / "sample_layers" / name for name in ("wells.csv", "cores.csv"))
WELL_MODEL = (
    "nugget(0.25) + matern(variance=16, scale=200, smoothness=1.5) + station(0.6) + season(variance=5) + "
    "matern(variance=2, scale=150, smoothness=1.5) * time_exponential(scale=90)"
)
CORE_MODEL = (
    "nugget(0.2) + exponential(variance=3, scale=300) + depth_matern(variance=80, scale=60, smoothness=1.5) + "
    "exponential(variance=2, scale=200) * depth_exponential(scale=30) + boxcox(lambda=0, median=9)"
)
NUGGET = 0.04
FORMULA = (
    "nugget(0.04) + exponential(variance=0.3, scale=400) + AXIS_gaussian(variance=0.2, scale=25) + "
    "exponential(variance=0.25, scale=300) * AXIS_exponential(scale=8)"
)


def formula(axis):
    return FORMULA.replace("AXIS", axis)


def terms(one, other, first, second):
    """Of FORMULA: each term's matrix between the places, and between the points of the axis."""
    distances = cdist(one, other)
    lags = np.abs(np.subtract.outer(first, second))
    return [
        (0.3 * np.exp(-distances / 400), np.ones_like(lags)),
        (0.2 * np.ones_like(distances), np.exp(-((lags / 25) ** 2))),
        (0.25 * np.exp(-distances / 300), np.exp(-lags / 8)),
    ]


def between(one, other):
    """Of FORMULA's field, for rows of x, y and the axis."""
    return sum(space * axis for space, axis in terms(one[:, :2], other[:, :2], one[:, 2], other[:, 2]))


def drawn(places, axis, generator):
    """FORMULA's field at every place and point of the axis."""

    def root(matrix):
        sizes, directions = np.linalg.eigh(matrix)
        return directions * np.sqrt(sizes.clip(min=0))

    pairs = terms(places, places, axis, axis)
    return sum(root(one) @ generator.normal(size=(len(places), len(axis))) @ root(other).T for one, other in pairs)


def series(stations, times, seed=0):
    """Readings at every station and whole time, less a tenth."""
    generator = np.random.default_rng(seed)
    places = generator.uniform(0, 1000, (stations, 2))
    values = drawn(places, np.arange(times, dtype=float), generator)
    station, time = np.nonzero(generator.random(values.shape) > 0.1)
    noise = generator.normal(0, NUGGET**0.5, len(time))
    columns = {"x": places[station, 0], "y": places[station, 1], "t": time * 1.0, "v": values[station, time] + noise}
    return pd.DataFrame({"station": station, **columns})


def kriged(table, targets):
    """Ordinary kriging of the field at rows of x, y and t: the means, and the covariance of their errors."""
    known = table[["x", "y", "t"]].to_numpy()
    matrix = between(known, known) + NUGGET * np.eye(len(known))
    ones = np.ones((len(known), 1)), np.ones((len(targets), 1))
    return dense_kriging(
        matrix, table["v"].to_numpy(), ones[0], between(targets, known), ones[1], between(targets, targets)
    )


def every_pair(places, axis):
    return np.column_stack([np.repeat(places, len(axis), axis=0), np.tile(axis, len(places))])
