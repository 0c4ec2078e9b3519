"""The cokriging system: `KrigingSystem`'s algebra, with a covariance that depends on each sample's variable."""

from dataclasses import dataclass, replace

import numpy as np

from geokrige_gis.covariance.coregionalisation import JointCovariance, Stack
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.solvers.estimates import Estimate, Targets
from geokrige_gis.solvers.system import KrigingSystem


@dataclass(frozen=True, eq=False)
class JointField:
    """Several fields, conditioned on all their samples, and which of them is predicted."""

    covariance: JointCovariance
    stack: Stack
    coefficients: Coefficients
    target: int = 0

    def widened(self, targets: Targets) -> Targets:
        """With zeros in the design for the other variables' trends."""
        width = self.stack.data.design.shape[1]
        if targets.design.shape[1] == width:
            return targets
        design = np.zeros((len(targets), width))
        design[:, self.stack.trend_columns[self.target]] = targets.design
        return replace(targets, design=design)

    def accompanying(self, rows: Integers) -> Integers:
        """The samples that validation leaves out together with these of the target variable.

        A variable that was sampled only where the target was is unknown everywhere else on the map, so it goes too.
        """
        stack = self.stack
        at_targets = np.isin(stack.sites, stack.sites[stack.rows_of(self.target)])
        tied = np.bincount(stack.variables, ~at_targets) == 0
        tied[self.target] = False
        return np.flatnonzero(tied[stack.variables] & np.isin(stack.sites, stack.sites[rows]))


class JointSystem(KrigingSystem):
    """`covariance` is the target variable's own."""

    def __init__(
        self, field: JointField, covariance: Covariance, stack: Stack, coefficients: Coefficients | None
    ) -> None:
        self._joint, self._target, self._stack = field.covariance, field.target, stack
        super().__init__(covariance, stack.data, coefficients)

    def _matrix(self, jitter: float) -> Floats:
        matrix = np.tril(self._joint.of_measurements(self._stack))
        matrix.ravel()[:: len(matrix) + 1] *= 1 + jitter
        return matrix

    def across(self, points: Floats) -> Floats:
        return self._joint.between(points, self._target, self.data.points, self._stack.variables)

    def predict(self, targets: Targets, sites: Integers | None = None) -> Estimate:
        """With `sites`, predict measurements, each sharing the nugget of the other variables at its site."""
        estimate, stack, nugget = Estimate.empty(len(targets)), self._stack, self._joint.nugget[self._target]
        prior = targets.variance(self.covariance) + (0.0 if sites is None else nugget[self._target])
        for part in self.batches(len(targets)):
            across = np.zeros((part.stop - part.start, len(stack)))
            for offset, weight in zip(*targets.quadrature, strict=True):
                across += weight * self.across(targets.points[part] + offset)
            if sites is not None:
                across += (sites[part, None] == stack.sites) * (nugget[stack.variables] * stack.site_shares)
            carried, whitened = across @ self.solved, self.whiten(across)
            unexplained = prior - np.einsum("ij,ij->i", whitened, whitened)
            estimate.put(part, Estimate.with_trend(unexplained, carried, targets.design[part], self.coefficients))
        return estimate

    def leave_groups_out(self, groups: list[Integers]) -> Estimate:
        """Predict each group's first measurement from the samples outside that group."""
        rows = np.concatenate(groups)
        picked = np.zeros((len(rows), len(self.data)))
        picked[np.arange(len(rows)), rows] = 1
        whitened, moved_design = self.whiten(picked), self.solved[rows, 1:]
        weights = self.solved[rows, 0] - moved_design @ self.coefficients.estimate
        estimate, start = Estimate.empty(len(groups)), 0
        for index, group in enumerate(groups):
            own, start = slice(start, start + len(group)), start + len(group)
            precision = whitened[own] @ whitened[own].T
            projection = precision - moved_design[own] @ self.coefficients.covariance @ moved_design[own].T
            # Nothing is left where a sample alone determines a coefficient.
            if projection[0, 0] > 1e-9 * precision[0, 0]:
                errors = np.linalg.inv(projection)[0]
                estimate.mean[index] = self.data.values[group[0]] - errors @ weights[own]
                estimate.variance[index] = errors[0]
        return estimate
