"""Global kriging: every sample informs every target."""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.runtime.arrays import Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.solvers.accelerators.far_field import FarField, Patch
from geokrige_gis.solvers.estimates import Estimate, Targets, Weights
from geokrige_gis.solvers.system import KrigingSystem


class WholeSurvey:
    """With `interpolate`, by the far-field method where it is cheaper; otherwise by a dense solve for each target."""

    def __init__(self, covariance: Covariance, data: Observations, *, interpolate: bool) -> None:
        self.covariance = covariance
        self.system = KrigingSystem(covariance, data)
        self.coefficients = self.system.coefficients
        self._far_field = FarField(self.system)
        self._interpolate = interpolate

    def predict(self, targets: Targets, workers: Workers, units: float = 0) -> Estimate:
        estimate = Estimate.empty(len(targets))

        def predict_patch(patch: Patch) -> None:
            estimate.put(patch.rows, self._far_field.predict(targets.take(patch.rows), interpolate=patch.interpolated))

        workers.map(predict_patch, self._far_field.plan(targets, interpolate=self._interpolate), units=units)
        return estimate

    def weights(self, targets: Targets, shares: Floats) -> Weights:
        return self.system.weights(targets, shares)

    def leave_one_out(self, workers: Workers) -> Estimate:
        return workers.map(lambda system: system.leave_one_out(), [self.system], units=1)[0]

    def systems_near(self, points: Floats) -> list[tuple[KrigingSystem, Integers]]:
        """The system that serves each group of the points."""
        return [(self.system, np.arange(len(points)))]

    def add_simple_kriging(self, points: Floats, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""
        solved = self.system.solve(floats(values).copy())

        def add(part: slice) -> None:
            out[:, part] += solved @ self.covariance.between(points[part], self.system.data.points).T

        workers.map(add, slices(len(points), 1_000_000 // len(self.system.data)))
