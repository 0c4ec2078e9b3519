"""The classical moving neighbourhood: each target has its own system of the N nearest samples of each variable.

As in gstat, distance is measured on the ground, not under the anisotropy, and the trend is estimated afresh in each
neighbourhood. Where those samples cannot determine it, and with random effects or several variables, the whole
survey's estimate stands in.
"""

import copy
from typing import Self

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.estimates import Estimate, Weights
from geokrige_gis.kriging.factors.axis_ordering import neighbours_along
from geokrige_gis.kriging.factors.point_tree import PointTree
from geokrige_gis.kriging.factors.small_systems import solve_each
from geokrige_gis.kriging.system import UNDETERMINED
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, slices
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.lanes import LANES
from geokrige_gis.runtime.workers import Workers

MOST_NEIGHBOURS = 1000
_WORK_PER_TASK = 2e8
"""In multiply-adds: about a hundredth of a second."""


class NearestSamples:
    """A `count` of None takes every sample within `radius`. A target with no neighbour gets NaN."""

    def __init__(
        self, covariance: Covariance, data: Observations, trend: Coefficients, count: int | None, radius: float | None
    ) -> None:
        self.covariance = covariance
        self.coefficients = trend
        self._data = data
        self._count = count
        self._radius = np.inf if radius is None else radius * (1 + 1e-12)
        self._rows = [data.rows_of(variable) for variable in range(data.variable_count)]
        self._trees = [PointTree(data.points[rows]) for rows in self._rows]
        self._samples = covariance.features(data), data.columns, covariance.noise(data)

    def with_readings(self, data: Observations) -> Self:
        """The same sites, with other values and error variances."""
        other = copy.copy(self)
        other._data = data
        other._samples = self._samples[0], data.columns, self.covariance.noise(data)
        return other

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        estimate = Estimate.empty(len(targets))

        def predict_part(part: slice) -> None:
            own = targets.take(part)
            estimate.put(part, self._estimate(own, self._neighbours(own))[0])

        workers.map(predict_part, self._parts(len(targets)), units=units)
        return estimate

    def leave_one_out(self, workers: Workers, wanted: Integers | None = None) -> Estimate:
        """Of the `wanted` samples alone, if those are given; that counts as no progress."""
        chosen = self._rows[0] if wanted is None else wanted
        estimate = Estimate.empty(len(chosen))
        along = neighbours_along(self._data, chosen, workers) if self._data.has_axis else None

        def predict_part(part: slice) -> None:
            rows = chosen[part]
            own = self._data.take(rows)
            signal, of_trend = self._estimate(own, self._neighbours(own, rows) if along is None else along[part])
            # The whole survey's trend has seen the sample. Its leverage takes that out again.
            variance = signal.variance + self.covariance.noise(own) - of_trend
            unseen = 1 - of_trend / np.maximum(variance, 1e-300)
            unseen[unseen <= UNDETERMINED] = np.nan
            estimate.put(part, Estimate(own.values - (own.values - signal.mean) / unseen, variance / unseen))

        workers.map(predict_part, self._parts(len(chosen)), units=wanted is None)
        return estimate.with_noise(0.0)

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        samples = []
        amounts = []
        for part in self._parts(len(targets)):
            own = targets.take(part)
            sets = self._neighbours(own)
            products, solved = self._solve(own, sets, with_weights=True)
            local, coefficients = self._local_coefficients(products)
            gap = np.where(local[:, None], own.design - products[:, -1, 1:-1], 0.0)
            weights = solved[:, -1] + (gap[:, None] @ coefficients.covariance @ solved[:, 1:-1])[:, 0]
            weights[self._is_empty(sets)] = np.nan
            samples.append(np.maximum(sets, 0).ravel())
            amounts.append((weights * shares[part, None]).ravel())
        used, where = np.unique(np.concatenate(samples), return_inverse=True)
        return Weights(self._data.take(used), np.bincount(where, np.concatenate(amounts)).astype(float))

    def _parts(self, count: int) -> list[slice]:
        size = (self._count or 100) * len(self._rows) + self._data.design.shape[1] + LANES
        return slices(count, max(int(_WORK_PER_TASK / size**3), LANES))

    def _neighbours(self, targets: Sites, held_out: Integers | None = None) -> Integers:
        """−1 pads short rows. Targets that are samples do without themselves, and without what is tied to them."""
        data = self._data
        found = []
        for variable, (rows, tree) in enumerate(zip(self._rows, self._trees, strict=True)):
            count = min(self._count or self._most_within(targets, variable), len(rows))
            spare = held_out is not None and (variable == 0 or data.tied[variable])
            sets = tree.nearest(targets.points, count + spare, self._radius)
            sets = np.where(sets < 0, -1, rows[sets]) if len(self._rows) > 1 else sets
            if held_out is not None and spare:
                gone = data.places[sets] == data.places[held_out, None] if variable else sets == held_out[:, None]
                sets = np.take_along_axis(np.where(gone, -1, sets), np.argsort(gone, kind="stable")[:, :-1], axis=1)
            found.append(sets)
        return np.hstack(found) if len(found) > 1 else found[0]

    def _is_empty(self, sets: Integers) -> Booleans:
        # Of one variable, the nearest comes first.
        return np.asarray((sets.max(axis=1) if len(self._rows) > 1 else sets[:, 0]) < 0)

    def _most_within(self, targets: Sites, variable: int) -> int:
        index = self._data.of_variable(variable).index
        count = int(index.query_ball_point(targets.points, self._radius, return_length=True).max(initial=1))
        if count > MOST_NEIGHBOURS:
            raise InputError(
                f"{count:,} samples lie within --max-distance of one place, and a neighbourhood holds at most "
                f"{MOST_NEIGHBOURS:,}. Add --neighbors N, or shorten the distance."
            )
        return count

    def _estimate(self, targets: Sites, sets: Integers) -> tuple[Estimate, Floats]:
        """Also the part of each variance that is due to the whole survey's trend."""
        products = self._solve(targets, sets, with_weights=False)[0]
        unexplained = self.covariance.diagonal(targets) - products[:, -1, -1]
        local, coefficients = self._local_coefficients(products)
        estimate = Estimate.with_trend(unexplained, products[:, -1, :-1], targets.design, coefficients)
        alone = self._is_empty(sets)
        estimate.mean[alone] = estimate.variance[alone] = np.nan
        return estimate, np.where(local, 0.0, estimate.variance - unexplained)

    def _solve(self, targets: Sites, sets: Integers, *, with_weights: bool) -> tuple[Floats, Floats]:
        features = self.covariance.features(targets)
        return solve_each(self.covariance.kernel, self._samples, sets, features, targets.nodes, with_weights)

    def _local_coefficients(self, products: Floats) -> tuple[Booleans, Coefficients]:
        gram = products[:, :-1, :-1].copy()
        size = np.sqrt(np.einsum("tpp->tp", gram[:, 1:, 1:]))
        may_be_local = not self.covariance.model.priors and self._data.side_products is None and len(self._rows) == 1
        local = np.asarray((size > 0).all(axis=1) & may_be_local)
        if size.shape[1] > 1 and local.any():
            scaled = gram[local, 1:, 1:] / (size[local, :, None] * size[local, None, :])
            local[local] = np.linalg.eigvalsh(scaled)[:, 0] > 1e-13
        gram[~local] = np.eye(gram.shape[1])
        found = Coefficients.from_products(gram, np.empty(0))
        found.estimate[~local] = self.coefficients.estimate
        found.covariance[~local] = self.coefficients.covariance
        return local, found
