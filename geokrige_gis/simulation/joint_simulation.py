"""Conditional simulation of one variable among several.

The same random numbers are drawn whichever variable is the target, so one seed gives realisations that belong together.
"""

import numpy as np

from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.simulation.unconditional import UnconditionalField
from geokrige_gis.solvers.cokriging import Cokriging
from geokrige_gis.solvers.estimates import Targets
from geokrige_gis.solvers.joint_system import JointField
from geokrige_gis.solvers.neighbourhoods.choice import Neighbourhood


class JointSimulator:
    def __init__(self, field: JointField, targets: Targets, steps: Floats | None, workers: Workers) -> None:
        self._field, self._targets, self._workers = field, field.widened(targets), workers
        self._free = [
            UnconditionalField(correlation, targets.points, steps, field.stack.data.points, workers)
            for correlation in field.covariance.correlations
        ]
        self._predictor = Cokriging(field, Neighbourhood(), workers)

    def draw(self, generators: list[np.random.Generator], freedom: float, nugget_mode: str) -> Floats:
        covariance, stack, target = self._field.covariance, self._field.stack, self._field.target
        count, coefficients = len(self._targets), self._predictor.coefficients
        spread = np.linalg.cholesky(coefficients.covariance)
        trends = coefficients.estimate + np.array([spread @ each.standard_normal(len(spread)) for each in generators])
        values = trends @ self._targets.design.T
        misfit = stack.data.values - trends @ stack.data.design.T - np.array([self._noise(each) for each in generators])
        for free, loadings in zip(self._free, covariance.loadings, strict=True):
            for factor in loadings.T:
                fields = free.draw(generators)
                values += factor[target] * fields[:, :count]
                misfit -= factor[stack.variables] * fields[:, count:]
        self._predictor.add_simple_kriging(self._targets.points, misfit, values, self._workers)
        if nugget_mode != "filter":
            own = covariance.nugget_loadings[target]
            for row, generator in zip(values, generators, strict=True):
                row += own @ generator.standard_normal((len(own), count))
        return np.asarray(values)

    def _noise(self, generator: np.random.Generator) -> Floats:
        """At the samples: correlated between the variables at a site, and independent between repeats."""
        covariance, stack = self._field.covariance, self._field.stack
        loadings, keys = covariance.nugget_loadings, stack.sites * stack.variable_count + stack.variables
        of_sites = generator.standard_normal((stack.sites.max() + 1, loadings.shape[1])) @ loadings.T
        own, errors = generator.standard_normal((2, len(stack)))
        own -= np.bincount(keys, own)[keys] * stack.site_shares**2
        own *= np.sqrt(covariance.nugget.diagonal())[stack.variables]
        return np.asarray(
            of_sites.ravel()[keys] * stack.site_shares + own + errors * np.sqrt(stack.data.error_variance)
        )
