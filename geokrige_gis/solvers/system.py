"""The kriging system: one factorisation of V, from which every kind of prediction follows."""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import weighted_rows
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, floats, slices
from geokrige_gis.solvers.estimates import Estimate, Targets, Weights
from geokrige_gis.solvers.factors.dense_kernels import project, solve_columns

_ENTRIES_AT_ONCE = 100_000
_LEAST_ROWS_AT_ONCE = 128


class KrigingSystem:
    """Simple, ordinary, universal and external-drift kriging differ only in the design matrix.

    A system over part of a survey is given the whole survey's `coefficients`; otherwise it estimates them.
    """

    def __init__(self, covariance: Covariance, data: Observations, coefficients: Coefficients | None = None) -> None:
        self.covariance, self.data = covariance, data
        self.factor = self._factorise()
        whitened = lapack.whiten_rows(self.factor, data.columns.T.copy())
        self.coefficients = coefficients or Coefficients.from_products(
            data.completed(whitened @ whitened.T), covariance.model.effect_precision
        )
        self.solved = floats(lapack.finish_solving_rows(self.factor, whitened).T)
        """V⁻¹[y X]"""

    def _factorise(self) -> Floats:
        # The model was stabilised on its densest samples, so the later tries are rarely reached.
        for jitter in 0.0, 1e-8, 1e-7:
            try:
                return lapack.cholesky(self._matrix(jitter))
            except np.linalg.LinAlgError:
                continue
        return lapack.cholesky(self._matrix(1e-6))

    def _matrix(self, jitter: float) -> Floats:
        errors = self.data.error_variance + jitter * self.covariance.magnitude
        return self.covariance.of_measurements(self.data.points, errors)

    def across(self, points: Floats) -> Floats:
        """The field's covariance at the points with each sample."""
        return self.covariance.between(points, self.data.points)

    def whiten(self, rows: Floats) -> Floats:
        """Replace each row r by L⁻¹r."""
        return lapack.whiten_rows(self.factor, rows)

    def batches(self, count: int) -> list[slice]:
        """Pieces of a run of targets whose covariances fit in the processor's cache, or at least in little memory."""
        return slices(count, max(_ENTRIES_AT_ONCE // len(self.data), _LEAST_ROWS_AT_ONCE))

    def predict(self, targets: Targets) -> Estimate:
        sites, points = floats(self.data.points), floats(targets.points)
        answers = project(*self.covariance.packed, sites, self.factor, self.solved, points, *targets.quadrature)
        return self.finish(targets, answers[:, 0], answers[:, 1:])

    def finish(self, targets: Targets, explained: Floats, carried: Floats) -> Estimate:
        """The estimate, from cᵀV⁻¹c and cᵀV⁻¹[y X]."""
        unexplained = targets.variance(self.covariance) - explained
        return Estimate.with_trend(unexplained, carried, targets.design, self.coefficients)

    def solve(self, rows: Floats) -> Floats:
        """Replace each row r by V⁻¹r."""
        return lapack.finish_solving_rows(self.factor, self.whiten(rows))

    def weights(self, targets: Targets, shares: Floats) -> Weights:
        across = weighted_rows(
            *self.covariance.packed, floats(targets.points), floats(shares), floats(self.data.points)
        )
        noise = self.covariance.model.nugget + self.data.error_variance
        weights = solve_columns(self.factor, across.reshape(-1, 1))[:, 0]
        return Weights(self.data.points, weights, noise, self.data.columns, float(weights @ across))

    def error_covariance(self, few: Targets, many: Targets) -> Floats:
        """The covariance of the prediction errors at two sets of points."""
        across = self.across(few.points)
        few_gap = (few.design - across @ self.solved[:, 1:]) @ self.coefficients.covariance
        weights = self.solve(across) + few_gap @ self.solved[:, 1:].T
        result = self.covariance.between(few.points, many.points) + few_gap @ many.design.T
        for part in self.batches(len(many)):
            result[:, part] -= weights @ self.across(many.points[part]).T
        return result

    def leave_one_out(self) -> Estimate:
        """Dubrule's closed form: the residual is (Py)ᵢ / Pᵢᵢ and its variance 1 / Pᵢᵢ."""
        precision = lapack.inverse_from_factor(self.factor).diagonal().copy()
        moved_design = self.solved[:, 1:]
        weights = self.solved[:, 0] - moved_design @ self.coefficients.estimate
        trend_part = np.einsum("ip,ip->i", moved_design @ self.coefficients.covariance, moved_design)
        projection = precision - trend_part
        # Nothing is left of P where a sample alone determines a coefficient, as in a category with one member.
        projection[projection <= 1e-9 * precision] = np.nan
        return Estimate(self.data.values - weights / projection, 1 / projection)
