"""The exact factor: one Cholesky factorisation of V."""

from functools import cached_property

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import loops, over_areas
from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.kriging.factors.factor import Derivatives
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, as_index, compiled, floats
from geokrige_gis.runtime.lanes import LANES

MOST_FOR_DENSE = 2000
"""Up to here a factorisation takes a tenth of a second, and no approximation is worth its error."""


class DenseFactor:
    def __init__(self, covariance: Covariance, data: Observations, _: bool = False, jitter: float = 0.0) -> None:
        assert not isinstance(data.approximation.basis, Mesh), "the kernel knows nothing of barriers"
        self.covariance = covariance
        self.data = data
        self.count = len(data)
        self.lower = lapack.cholesky(covariance.of_measurements(data, jitter))
        self.log_determinant = 2 * float(np.log(self.lower.diagonal()).sum())
        self._whitened = lapack.whiten_rows(self.lower, data.columns.T.copy())
        self.products = data.completed(self._whitened @ self._whitened.T)

    @cached_property
    def solved(self) -> Floats:
        """V⁻¹Z"""
        return floats(lapack.finish_solving_rows(self.lower, self._whitened.copy()).T)

    def solve(self, rows: Floats) -> Floats:
        """Replace each row r by V⁻¹r."""
        return lapack.finish_solving_rows(self.lower, lapack.whiten_rows(self.lower, rows))

    def derivatives(self, coefficients: Coefficients, integrated: Floats, effects: Floats) -> Derivatives:
        design = self.solved[:, 1:]
        weights = self.solved[:, 0] - design @ coefficients.estimate
        traced = lapack.inverse_from_factor(self.lower) - design @ integrated @ design.T
        kernel = self.covariance.kernel_with_derivatives
        if self.data.areas:
            traces, moved = over_areas.contract(kernel, self.covariance.with_rules(self.data), traced, weights)
        else:
            traces, moved = _contract(kernel, self.covariance.features(self.data), traced, weights)
        members = np.arange(self.covariance.model.variable_count)[:, None] == self.data.variable_of_each
        members = members * self.covariance.varying.factor("nugget", self.data)
        moved = np.vstack([moved, members * weights])
        shifts = np.vstack([moved, effects @ self.data.design.T])
        on_trend = shifts @ design
        information = shifts @ traced @ shifts.T - on_trend @ (coefficients.covariance - integrated) @ on_trend.T
        return Derivatives(np.append(traces, members @ traced.diagonal()), -moved @ weights, information / 2, True)


@compiled
def _contract(kernel: loops.Kernel, features: Floats, matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """tr(matrix · D) and D · vector for each basic derivative D of V, which is never stored."""
    traces = np.zeros(kernel.directions)
    moved = np.zeros((len(traces), len(features)))
    others = loops.as_lanes(features)
    own = np.empty((features.shape[1], 1, LANES))
    row = np.empty((len(traces), others[0].size))
    for i in range(len(features)):
        loops.fill_lanes(features, i, as_index(0), own)
        loops.derivatives(kernel, own, as_index(0), others, i // LANES + 1, row)
        weight = vector[i]
        for d in range(len(traces)):
            trace = product = 0.0
            for j in range(i):
                trace += row[d, j] * matrix[i, j]
                product += row[d, j] * vector[j]
                moved[d, j] += row[d, j] * weight
            traces[d] += 2.0 * trace + row[d, i] * matrix[i, i]
            moved[d, i] += product + row[d, i] * weight
    return traces, moved
