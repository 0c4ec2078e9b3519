"""The classical moving neighbourhood: each target has its own system of its N nearest samples.

As in gstat, distance is measured on the ground, not under the anisotropy, and the trend is estimated afresh in each
neighbourhood. Where those samples cannot determine it, the whole survey's estimate stands in.
"""

import numpy as np

from geokrige_gis.kriging.targets import Estimate, Targets, Weights
from geokrige_gis.models.covariance import Covariance
from geokrige_gis.models.kernels import WORK_ROWS, at_lags, fill_lags, fill_system
from geokrige_gis.models.observations import Coefficients, Observations
from geokrige_gis.runtime.arrays import Booleans, Floats, Integers, compiled, floats, slices
from geokrige_gis.runtime.errors import InputError
from geokrige_gis.runtime.lapack import small_cholesky
from geokrige_gis.runtime.workers import Workers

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
        self._index = data.index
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
            weights[sets[:, 0] == len(data)] = np.nan
            samples.append(np.minimum(sets, len(data) - 1).ravel())
            amounts.append((weights * shares[part, None]).ravel())
        used, where = np.unique(np.concatenate(samples), return_inverse=True)
        total = np.bincount(where, np.concatenate(amounts)).astype(float)
        return Weights(data.points[used], total, self._noise[used], data.columns[used])

    def _parts(self, count: int) -> list[slice]:
        return slices(count, max(int(_WORK_PER_TASK / ((self._count or 100) + 16) ** 3), 8))

    def _neighbours(self, points: Floats, extra: int = 0) -> Integers:
        """Nearest first; the number of samples pads short rows."""
        count = self._count
        if count is None:
            count = int(self._index.query_ball_point(points, self._radius, return_length=True).max(initial=1))
            if count > MOST_NEIGHBOURS:
                raise InputError(
                    f"{count:,} samples lie within --max-distance of one place, and a neighbourhood holds at most "
                    f"{MOST_NEIGHBOURS:,}. Add --neighbors N, or shorten the distance."
                )
        found = self._index.query(points, k=min(count, len(self._data)) + extra, distance_upper_bound=self._radius)[1]
        return np.asarray(found.reshape(len(points), -1), np.int64)

    def _estimate(self, targets: Targets, sets: Integers) -> Estimate:
        products = self._solve(targets, sets, with_weights=False)[0]
        unexplained = targets.variance(self.covariance) - products[:, -1, -1]
        coefficients = self._local_coefficients(products)[1]
        estimate = Estimate.with_trend(unexplained, products[:, -1, :-1], targets.design, coefficients)
        alone = sets[:, 0] == len(self._data)
        estimate.mean[alone] = estimate.variance[alone] = np.nan
        return estimate

    def _solve(self, targets: Targets, sets: Integers, *, with_weights: bool) -> tuple[Floats, Floats]:
        stencil, data = targets.stencil, self._data
        offsets, shares = (stencil.offsets, stencil.weights) if stencil else (np.zeros((1, 2)), np.ones(1))
        samples = floats(data.points), floats(data.columns), self._noise, self.covariance.magnitude
        return _solve_each(
            *self.covariance.packed, *samples, sets, floats(targets.points), offsets, shares, with_weights
        )

    def _local_coefficients(self, products: Floats) -> tuple[Booleans, Coefficients]:
        gram = products[:, :-1, :-1].copy()
        size = np.sqrt(np.einsum("tpp->tp", gram[:, 1:, 1:]))
        local = np.asarray((size > 0).all(axis=1))
        if size.shape[1] > 1:
            scaled = gram[local, 1:, 1:] / (size[local, :, None] * size[local, None, :])
            local[local] = np.linalg.eigvalsh(scaled)[:, 0] > 1e-13
        gram[~local] = np.eye(gram.shape[1])
        found = Coefficients.from_products(gram)
        found.estimate[~local], found.covariance[~local] = self.coefficients.estimate, self.coefficients.covariance
        return local, found


@compiled
def _solve_each(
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
    most, width = sets.shape[1], columns.shape[1] + 1
    pairs = most * (most + 1) // 2 + most
    work, values, matrix = np.empty((WORK_ROWS, pairs)), np.empty(pairs), np.empty((most + width, most))
    products = np.zeros((len(sets), width, width))
    solved = np.zeros((len(sets) if with_weights else 0, width, most))
    across = np.empty(most)
    for t in range(len(sets)):
        members, size = sets[t], 0
        while size < most and members[size] < len(points):
            across[size] = 0.0
            size += 1
        for node in range(len(shares)):
            for i in range(size):
                work[0, i] = points[members[i], 0] - targets[t, 0] - offsets[node, 0]
                work[1, i] = points[members[i], 1] - targets[t, 1] - offsets[node, 1]
            at_lags(terms, tables, offset, work, size, values)
            for i in range(size):
                across[i] += shares[node] * values[i]
        at_lags(terms, tables, offset, work, fill_lags(points, members, size, work), values)
        for jitter in (0.0, 1e-8, 1e-6):
            fill_system(values, noise, columns, members, size, matrix)
            for i in range(size):
                matrix[i, i] += jitter * magnitude
                matrix[size + width - 1, i] = across[i]
            if small_cholesky(matrix, size, size + width):
                break
        for a in range(width):
            for b in range(a + 1):
                total = 0.0
                for i in range(size):
                    total += matrix[size + a, i] * matrix[size + b, i]
                products[t, a, b] = products[t, b, a] = total
            for i in range(size - 1 if with_weights else -1, -1, -1):
                solved[t, a, i] = matrix[size + a, i] / matrix[i, i]
                for j in range(i):
                    matrix[size + a, j] -= matrix[i, j] * solved[t, a, i]
    return products, solved
