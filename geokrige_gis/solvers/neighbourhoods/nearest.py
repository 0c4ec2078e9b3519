"""The classical moving neighbourhood: each target has its own system of its N nearest samples.

As in gstat, distance is measured on the ground, not under the anisotropy, and the trend is estimated afresh in each
neighbourhood. Where those samples cannot determine it, or there are random effects, the whole survey's estimate stands
in.
"""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import at_lags
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.lanes import LANES, aligned, load, store
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.estimates import Estimate, Targets, Weights
from geokrige_gis.solvers.factors.point_tree import PointTree
from geokrige_gis.solvers.factors.small_systems import (
    covariances_to_lanes,
    factorise,
    finish_solving,
    gather,
    inner_products,
    row_lags,
    triangle,
    whiten,
)

MOST_NEIGHBOURS = 1000
_WORK_PER_TASK = 2e8


class NearestSamples:
    """A `count` of None takes every sample within `max_distance`. A target with no neighbour gets NaN."""

    def __init__(
        self,
        covariance: Covariance,
        data: Observations,
        coefficients: Coefficients,
        count: int | None,
        max_distance: float | None,
    ) -> None:
        self.covariance, self.coefficients, self._data = covariance, coefficients, data
        self._count, self._radius = count, np.inf if max_distance is None else max_distance * (1 + 1e-12)
        self._tree = PointTree(data.points)
        self._noise = covariance.model.nugget + data.error_variance

    def predict(self, targets: Targets, workers: Workers, units: float = 0) -> Estimate:
        estimate = Estimate.empty(len(targets))

        def predict_part(part: slice) -> None:
            own = targets.take(part)
            estimate.put(part, self._estimate(own, self._neighbours(own.points)))

        workers.map(predict_part, self._parts(len(targets)), units=units)
        return estimate

    def leave_one_out(self, workers: Workers) -> Estimate:
        data, estimate = self._data, Estimate.empty(len(self._data))

        def predict_part(part: slice) -> None:
            own = Targets(data.points[part], data.design[part])
            found = self._neighbours(own.points, extra=1)
            itself = found == np.arange(part.start, part.stop)[:, None]
            others = np.take_along_axis(found, np.argsort(itself, axis=1, kind="stable")[:, :-1], axis=1)
            signal = self._estimate(own, others)
            estimate.put(part, Estimate(signal.mean, signal.variance + self._noise[part]))

        workers.map(predict_part, self._parts(len(data)), units=1)
        return estimate

    def weights(self, targets: Targets, shares: Floats) -> Weights:
        data = self._data
        samples, amounts = [], []
        for part in self._parts(len(targets)):
            own = targets.take(part)
            sets = self._neighbours(own.points)
            products, solved = self._solve(own, sets, with_weights=True)
            local, coefficients = self._local_coefficients(products)
            gap = np.where(local[:, None], own.design - products[:, -1, 1:-1], 0.0)
            weights = solved[:, -1] + np.einsum("tp,tpq,tqn->tn", gap, coefficients.covariance, solved[:, 1:-1])
            weights[sets[:, 0] < 0] = np.nan
            samples.append(np.maximum(sets, 0).ravel())
            amounts.append((weights * shares[part, None]).ravel())
        used, where = np.unique(np.concatenate(samples), return_inverse=True)
        total = np.bincount(where, np.concatenate(amounts)).astype(float)
        return Weights(data.points[used], total, self._noise[used], data.columns[used])

    def _parts(self, count: int) -> list[slice]:
        return slices(
            count, max(int(_WORK_PER_TASK / ((self._count or 100) + self._data.design.shape[1] + 16) ** 3), LANES)
        )

    def _neighbours(self, points: Floats, extra: int = 0) -> Integers:
        """Nearest first; −1 pads short rows."""
        count = self._count
        if count is None:
            count = int(self._data.index.query_ball_point(points, self._radius, return_length=True).max(initial=1))
            if count > MOST_NEIGHBOURS:
                raise InputError(
                    f"{count:,} samples lie within --max-distance of one place, and a neighbourhood holds at most "
                    f"{MOST_NEIGHBOURS:,}. Add --neighbors N, or shorten the distance."
                )
        return self._tree.nearest(points, min(count, len(self._data)) + extra, self._radius)

    def _estimate(self, targets: Targets, sets: Integers) -> Estimate:
        products = self._solve(targets, sets, with_weights=False)[0]
        unexplained = targets.variance(self.covariance) - products[:, -1, -1]
        coefficients = self._local_coefficients(products)[1]
        estimate = Estimate.with_trend(unexplained, products[:, -1, :-1], targets.design, coefficients)
        alone = sets[:, 0] < 0
        estimate.mean[alone] = estimate.variance[alone] = np.nan
        return estimate

    def _solve(self, targets: Targets, sets: Integers, *, with_weights: bool) -> tuple[Floats, Floats]:
        data, (offsets, shares) = self._data, targets.quadrature
        samples = floats(data.points), floats(data.columns), self._noise, self.covariance.magnitude
        arguments = (*self.covariance.packed, *samples, sets, floats(targets.points), offsets, shares, with_weights)
        return solve_each(*arguments)

    def _local_coefficients(self, products: Floats) -> tuple[Booleans, Coefficients]:
        gram = products[:, :-1, :-1].copy()
        size = np.sqrt(np.einsum("tpp->tp", gram[:, 1:, 1:]))
        local = np.asarray(
            (size > 0).all(axis=1) & (not self.covariance.model.effects and self._data.side_products is None)
        )
        if size.shape[1] > 1 and local.any():
            scaled = gram[local, 1:, 1:] / (size[local, :, None] * size[local, None, :])
            local[local] = np.linalg.eigvalsh(scaled)[:, 0] > 1e-13
        gram[~local] = np.eye(gram.shape[1])
        found = Coefficients.from_products(gram, np.empty(0))
        found.estimate[~local], found.covariance[~local] = self.coefficients.estimate, self.coefficients.covariance
        return local, found


@compiled
def solve_each(
    terms: Floats,
    tables: Floats,
    offset: float,
    points: Floats,
    columns: Floats,
    noise: Floats,
    magnitude: float,
    sets: Integers,
    targets: Floats,
    offsets: Floats,
    shares: Floats,
    with_weights: bool,
) -> tuple[Floats, Floats]:
    """BᵀV⁻¹B for each target, where B = [y X c]; and V⁻¹B if asked."""
    size, width = sets.shape[1], columns.shape[1] + 1
    length, room = size * LANES, triangle(size)
    members, sites, sides = (
        np.empty((size, LANES), np.int64),
        np.empty((4, size, LANES)),
        np.empty((width, size, LANES)),
    )
    east, north, matrix, reciprocals = aligned(room), aligned(room), aligned(room), aligned(length)
    places, lane_products = np.empty((2, LANES)), np.empty((width, width, LANES))
    products, solved = np.empty((len(sets), width, width)), np.empty((len(sets) if with_weights else 0, width, size))
    for start in range(0, len(sets), LANES):
        used = min(LANES, len(sets) - start)
        for lane in range(LANES):
            target = start + min(lane, used - 1)
            places[0, lane], places[1, lane] = targets[target, 0], targets[target, 1]
            for i in range(size):
                members[i, lane] = sets[target, i]
        gather(members, points, columns, noise, sites, sides)
        across = sides[width - 1]
        covariances_to_lanes(terms, tables, offset, sites, places, offsets, shares, east, north, matrix, across)
        for k in range(0, length, LANES):
            store(across, k, load(across, k) * load(sites, 3 * length + k))
        for jitter in (0.0, 1e-8, 1e-6):
            at_lags(terms, tables, offset, east, north, row_lags(sites, 0, size, east, north), matrix)
            factorise(matrix, sites, jitter * magnitude, reciprocals)
            if np.isfinite(reciprocals[length - LANES :].sum()):
                break
        whiten(matrix, reciprocals, sides)
        inner_products(sides, sides, lane_products)
        if with_weights:
            finish_solving(matrix, reciprocals, sides)
        for lane in range(used):
            for a in range(width):
                for b in range(width):
                    products[start + lane, a, b] = lane_products[a, b, lane]
                for i in range(size if with_weights else 0):
                    solved[start + lane, a, i] = sides[a, i, lane]
    return products, solved
