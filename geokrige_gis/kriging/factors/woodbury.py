"""The factor of a field that is expanded on a mesh or on knots, by Woodbury's identity."""

from dataclasses import dataclass

import numpy as np

from geokrige_gis.covariance.approximation import Basis
from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.mesh import Mesh
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.kriging.factors.basis import Expansion
from geokrige_gis.kriging.factors.factor import Derivatives
from geokrige_gis.kriging.factors.low_rank import LowRank
from geokrige_gis.kriging.factors.markov import Markov
from geokrige_gis.runtime.arrays import Floats, floats, slices

_COLUMNS_AT_ONCE = 64


def expansion_of(covariance: Covariance, basis: Basis) -> Expansion:
    if not covariance.structures:
        return LowRank(covariance, Sites.at(np.zeros((1, 2))))
    return Markov(covariance, basis) if isinstance(basis, Mesh) else LowRank(covariance, basis)


class ExpandedFactor:
    def __init__(self, covariance: Covariance, data: Observations, basis: Basis) -> None:
        self.expansion = expansion_of(covariance, basis)
        self.matrix, lost, _ = self.expansion.rows(data)
        self.noise = covariance.noise(data) + lost
        self.count = len(data)
        self.precision, gained = self.expansion.given(self.matrix, self.noise)
        self.log_determinant = gained + float(np.log(self.noise).sum())
        self.weights = self.weights_for(data.columns)
        residuals = data.columns - self.matrix @ self.weights
        self.solved = residuals / self.noise[:, None]
        """V⁻¹Z"""
        # As two sums of squares, which the solve's rounding hardly moves. Woodbury's difference would lose digits.
        whitened = self.expansion.whitened(self.weights)
        self.products = data.completed(residuals.T @ self.solved + whitened.T @ whitened)

    def weights_for(self, columns: Floats) -> Floats:
        """The basis functions' expected weights, given each column as the samples' values."""
        return self.precision.solve(self.matrix.T @ (columns / self.noise[:, None]))

    def times(self, columns: Floats) -> Floats:
        """V × the columns."""
        field = self.matrix @ self.expansion.covariance_times(self.matrix.T @ columns)
        return np.asarray(field + self.noise[:, None] * columns)

    def as_dense(self) -> Floats:
        identity = np.eye(self.count)
        return floats(np.vstack([self.times(identity[part].T).T for part in slices(self.count, _COLUMNS_AT_ONCE)]))

    def derivatives(self, coefficients: Coefficients, integrated: Floats, effects: Floats) -> Derivatives:
        raise TypeError("this factor is differenced along the coordinates of a search")


@dataclass(frozen=True, eq=False)
class Expanded:
    """Factors any covariance on one basis."""

    basis: Basis

    def __call__(self, covariance: Covariance, data: Observations, _: bool = False) -> ExpandedFactor:
        return ExpandedFactor(covariance, data, self.basis)
