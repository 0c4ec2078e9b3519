"""Global kriging: every sample informs every target."""

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.accelerators.far_field import FarField, Patch
from geokrige_gis.kriging.accelerators.far_sums import allowed_error, weighted_field
from geokrige_gis.kriging.estimates import Estimate
from geokrige_gis.kriging.neighbourhoods.tiled import TiledSurvey
from geokrige_gis.kriging.system import KrigingSystem
from geokrige_gis.runtime.arrays import Floats, Integers, floats, slices
from geokrige_gis.runtime.workers import Workers

_COVARIANCES_PER_TASK = 1_000_000
_MEANS_PER_TASK = 32_768
_FEW_TARGETS = 500
"""So few are solved exactly in less time than the factorisation took."""


class WholeSurvey:
    """With `interpolate`, by the far-field method where it is cheaper; otherwise by a dense solve for each target.

    With `tiles`, the means are global and the variances are theirs.
    """

    def __init__(
        self,
        covariance: Covariance,
        data: Observations,
        workers: Workers,
        *,
        interpolate: bool = False,
        tiles: TiledSurvey | None = None,
    ) -> None:
        self._tiles = tiles
        self.covariance = covariance
        self.system = workers.run(lambda: KrigingSystem(covariance, data))
        self.coefficients = self.system.coefficients
        self.weights = self.system.weights
        self._far_field = FarField(self.system)
        self._interpolate = interpolate

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        if self._tiles and len(targets) > _FEW_TARGETS:
            return self._with_variances(targets, self._tiles.variances(targets, workers, units / 2), workers, units / 2)
        estimate = Estimate.empty(len(targets))

        def predict_patch(patch: Patch) -> None:
            estimate.put(patch.rows, self._far_field.predict(targets.take(patch.rows), interpolate=patch.interpolated))

        workers.map(predict_patch, self._far_field.plan(targets, interpolate=self._interpolate), units=units)
        return estimate

    def _with_variances(self, targets: Sites, variances: Floats, workers: Workers, units: float) -> Estimate:
        means = targets.design @ self.coefficients.estimate
        solved = self.system.data, self.system.dual_weights

        def add(part: slice) -> None:
            means[part] += weighted_field(self.covariance, *solved, targets.take(part), allowed_error(variances[part]))

        workers.map(add, slices(len(targets), _MEANS_PER_TASK), units=units)
        return Estimate(means, variances)

    def leave_one_out(self, workers: Workers) -> Estimate:
        data = self.system.data
        return workers.run(lambda: self.system.leave_one_out(data.tied, data.rows_of(0)), units=1)

    def systems_near(self, targets: Sites) -> list[tuple[KrigingSystem, Integers]]:
        """The system that serves each group of the targets."""
        return [(self.system, np.arange(len(targets)))]

    def add_simple_kriging(self, targets: Sites, values: Floats, out: Floats, workers: Workers) -> None:
        """Add to each row of `out` the kriging, about zero, of that row of `values` at the samples."""
        solved = self.system.factor.solve(floats(values).copy())

        def add(part: slice) -> None:
            out[:, part] += self.system.times_covariance(solved, targets.take(part))

        workers.map(add, slices(len(targets), _COVARIANCES_PER_TASK // len(self.system.data)))
