"""Large surveys whose errors follow their passes.

A pass runs far beyond any tile, so each tile would judge its offset differently and the map would show seams. The
errors are therefore predicted once, from the whole survey. Kriging what they leave, as if there were none, gives the
very mean of the full model. The full model's tiles give the variances, which count the doubt about those errors.
"""

from dataclasses import replace

import numpy as np
import scipy

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.estimates import Estimate, Weights
from geokrige_gis.kriging.factors.ordering import conditionals_along_passes, conditionals_of
from geokrige_gis.kriging.factors.sparse_root import SparseRoot
from geokrige_gis.kriging.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.kriging.neighbourhoods.trials import BUDGETS, Layout, plan_tiles
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers

_TOLERANCE = 1e-4
"""Of the residuals' size: far less than any tile's own error."""
_MOST_ITERATIONS = 300
_KEPT_NOISE = 1e-3
"""A share that steadies a system and does not show in a map."""
_BUDGET = BUDGETS[1]
"""Larger systems hardly change the variances."""


class SurveyInPasses(TiledSurvey):
    def __init__(self, covariance: Covariance, data: Observations, trend: Coefficients, workers: Workers) -> None:
        assert data.passes is not None
        self._numbers = np.unique(data.passes[:, 0])
        errors = predicted_pass_errors(covariance, data, trend, workers)
        corrected = replace(data, values=data.values - errors, passes=None)
        # With no nugget at all, a smooth model would magnify what the iterations left.
        corrected = replace(
            corrected, error_variance=data.error_variance + _KEPT_NOISE * covariance.model.pass_variance
        )
        layout, budget, _ = plan_tiles(covariance.without_passes, corrected, trend, workers)
        self._corrected = TiledSurvey(layout, budget, BUDGETS[0])
        super().__init__(Layout(covariance, data, trend, layout.frames[0] * data.diameter), _BUDGET, _BUDGET)

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        if targets.passes is not None and np.isin(targets.passes[:, 0], self._numbers).any():
            return super().predict(targets, workers, units)
        means = self._corrected.predict(replace(targets, passes=None), workers, units / 2).mean
        return Estimate(means, self.variances(targets, workers, units / 2))

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        found = super().weights(targets, shares)
        better = self._corrected.weights(targets, shares)
        to_residual = np.append(1.0, -self.coefficients.estimate)
        shift = (better.weights @ better.data.columns - found.weights @ found.data.columns) @ to_residual
        return replace(found, shift=float(shift))

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Each row is taken for the samples' residuals less a simulation of them, and is centred on the map."""
        data = self._layout.data
        super().add_simple_kriging(
            targets, values - (data.values - data.design @ self.coefficients.estimate), out, workers
        )
        out += self._corrected.predict(targets, workers).mean - targets.design @ self.coefficients.estimate


def predicted_pass_errors(covariance: Covariance, data: Observations, trend: Coefficients, workers: Workers) -> Floats:
    """N V⁻¹(y − Xβ) for the pass errors' covariance N, by conjugate gradients."""
    sets = _stacked(conditionals_of(data, workers))
    whole = SparseRoot.of(covariance, data, sets, workers)
    # Near neighbours screen off far ones only where there is little noise, so the noise is added apart.
    model = covariance.without_passes.model
    quiet = Covariance(replace(model, nugget=_KEPT_NOISE * model.nugget), covariance.diameter)
    field = SparseRoot.of(quiet, replace(data, error_variance=np.zeros(len(data))), sets, workers)
    noise = covariance.noise(data) - quiet.nugget_at(data)
    along = pass_error_root(covariance, data, workers)
    on_a_pass = np.isin(np.arange(len(data)), along.sets[:, -1])

    def times(values: Floats) -> Floats:
        workers.check()
        return field.times(values) + noise * values + on_a_pass * along.times(values)

    system, guide = (
        scipy.sparse.linalg.LinearOperator((len(data),) * 2, product, dtype=float) for product in (times, whole.solve)
    )
    residuals = data.values - data.design @ trend.estimate
    solved = scipy.sparse.linalg.cg(system, residuals, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS, M=guide)[0]
    return on_a_pass * along.times(solved)


def pass_error_root(covariance: Covariance, data: Observations, workers: Workers) -> SparseRoot:
    """Of what the readings of each pass share."""
    readings = replace(Observations.blank(data.coordinates), passes=data.passes)
    return SparseRoot.of(covariance.along_passes, readings, conditionals_along_passes(data), workers)


def _stacked(conditionals: list[Integers]) -> Integers:
    width = max(conditional.shape[1] for conditional in conditionals)
    return np.vstack(
        [
            np.pad(conditional, ((0, 0), (width - conditional.shape[1], 0)), constant_values=-1)
            for conditional in conditionals
        ]
    )
