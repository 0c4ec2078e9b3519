"""What a solver gives back."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients, Observations
from geokrige_gis.covariance.sites import Sites
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Estimate:
    """Conditional means and variances, on the model's scale."""

    mean: Floats
    variance: Floats

    @classmethod
    def empty(cls, count: int) -> Self:
        return cls(np.full(count, np.nan), np.full(count, np.nan))

    def take(self, rows: Integers | slice) -> Self:
        return type(self)(self.mean[rows], self.variance[rows])

    def put(self, rows: Integers | slice, part: "Estimate") -> None:
        self.mean[rows] = part.mean
        self.variance[rows] = part.variance

    def with_noise(self, noise: Floats | float) -> Self:
        """Until this is added, a variance can be negative: by rounding, or where the samples explain some noise."""
        return type(self)(self.mean, np.maximum(self.variance + noise, 0.0))

    @classmethod
    def with_trend(cls, unexplained: Floats, kriged: Floats, design: Floats, coefficients: Coefficients) -> Self:
        """Complete simple kriging to universal kriging.

        `unexplained` is C(0) − cᵀV⁻¹c and `kriged` is cᵀV⁻¹[y X]. The part of the design that the weights do not
        reproduce, d = x − XᵀV⁻¹c, adds dᵀβ to the mean and dᵀCov(β)d to the variance.
        """
        gap = design - kriged[:, 1:]
        if coefficients.estimate.ndim == 1:
            mean = gap @ coefficients.estimate
            spread = gap @ coefficients.covariance
        else:
            mean = np.vecdot(gap, coefficients.estimate)
            spread = (gap[:, None] @ coefficients.covariance)[:, 0]
        return cls(kriged[:, 0] + mean, unexplained + np.vecdot(spread, gap))


@dataclass(frozen=True, eq=False)
class Weights:
    """The kriging weights of a weighted sum of targets. What they leave of its design is left to the coefficients."""

    data: Observations
    weights: Floats
    explained: float | None = None
    """λᵀc, when the weights solve a single system; the error variance then needs no sum over pairs of samples."""
    shift: float = 0.0
    """From the prediction of these weights to a more exact one."""
    unexplained: float | None = None
    """The error variance under a known trend, where the predictor has it already."""


class Predictor(Protocol):
    """Kriging under one rule for choosing neighbours."""

    covariance: Covariance
    coefficients: Coefficients

    def predict(self, targets: Sites, workers: Workers, units: float = 0) -> Estimate:
        """Predict the field at every target. The work counts as `units` of progress."""

    def weights(self, targets: Sites, shares: Floats) -> Weights:
        """The weights that predict Σ shares × targets, which are points."""

    def leave_one_out(self, workers: Workers) -> Estimate:
        """Predict each measurement of the primary variable, noise included, from the others."""
