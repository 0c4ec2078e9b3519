"""A two-variable model and its dense textbook algebra, which share no code with the package."""

from dataclasses import dataclass

import numpy as np

from tests.support import Matern, dense_kriging, layer

SHORT, LONG = Matern(scale=60), Matern(scale=150, smoothness=1.5)
NUGGET, OF_SHORT, OF_LONG = np.array([[[0.1, 0.5], [0.5, 10]], [[0.4, -0.6], [-0.6, 20]], [[1, 8.5], [8.5, 90]]])
FORMULA = (
    f"nugget({NUGGET.tolist()}) + exponential(variance={OF_SHORT.tolist()}, scale=60)"
    f" + matern(variance={OF_LONG.tolist()}, scale=150, smoothness=1.5)"
)


def signal(one, kinds, other, other_kinds):
    pairs = np.ix_(np.broadcast_to(kinds, len(one)), np.broadcast_to(other_kinds, len(other)))
    return OF_SHORT[pairs] * SHORT(one, other) + OF_LONG[pairs] * LONG(one, other)


def measured(one, kinds, other, other_kinds):
    pairs = np.ix_(np.broadcast_to(kinds, len(one)), np.broadcast_to(other_kinds, len(other)))
    return signal(one, kinds, other, other_kinds) + NUGGET[pairs] * (one[:, None] == other).all(axis=2)


@dataclass
class Survey:
    """`lab` at the first `primary` sites, and `sensor` at all but the first `alone`."""

    primary: int = 40
    sites: int = 160
    alone: int = 10
    seed: int = 0

    def __post_init__(self):
        generator = np.random.default_rng(self.seed)
        places = generator.uniform(0, 1000, (self.sites, 2))
        self.points = np.vstack([places[: self.primary], places[self.alone :]])
        self.kinds = np.repeat([0, 1], [self.primary, self.sites - self.alone])
        self.matrix, self.design = measured(self.points, self.kinds, self.points, self.kinds), np.eye(2)[self.kinds]
        self.values = self.design @ [5, 100] + np.linalg.cholesky(self.matrix) @ generator.normal(size=len(self.kinds))
        lab, sensor = np.full((2, self.sites), np.nan)
        lab[: self.primary], sensor[self.alone :] = np.split(self.values, [self.primary])
        self.layer = layer(places, lab=lab, sensor=sensor)

    def cokrige(self, targets, kinds=0, covariance=signal, rows=slice(None)):
        """The targets' means and error covariance."""
        across = covariance(targets, kinds, self.points, self.kinds)[:, rows]
        wanted, own = np.eye(2)[np.broadcast_to(kinds, len(targets))], covariance(targets, kinds, targets, kinds)
        return dense_kriging(self.matrix[rows][:, rows], self.values[rows], self.design[rows], across, wanted, own)
