"""What is predicted, and what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.observations import Coefficients
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Stencil:
    """A quadrature rule for the average over a cell: offsets from its centre, and weights that sum to one."""

    offsets: Floats
    weights: Floats
    variance: float
    """Of the field's average over the cell."""


@dataclass(frozen=True, eq=False)
class Targets:
    """Values of the noise-free field at points or, with a stencil, its averages around them."""

    points: Floats
    design: Floats
    stencil: Stencil | None = None

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Integers | slice) -> Self:
        if isinstance(rows, slice):
            return type(self)(self.points[rows], self.design[rows], self.stencil)
        return type(self)(self.points.take(rows, axis=0), self.design.take(rows, axis=0), self.stencil)

    @property
    def quadrature(self) -> tuple[Floats, Floats]:
        """The offsets and weights of the points that make up each target."""
        return (self.stencil.offsets, self.stencil.weights) if self.stencil else (np.zeros((1, 2)), np.ones(1))

    def variance(self, covariance: Covariance) -> float:
        return self.stencil.variance if self.stencil else covariance.at_zero

    def covariance_with(self, covariance: Covariance, sites: Floats) -> Floats:
        """One row for each target, one column for each site."""
        if self.stencil is None:
            return covariance.between(self.points, sites)
        total = np.zeros((len(self), len(sites)))
        for offset, weight in zip(self.stencil.offsets, self.stencil.weights, strict=True):
            total += weight * covariance.between(self.points + offset, sites)
        return total


@dataclass(frozen=True, eq=False)
class Estimate:
    """Conditional means and variances, on the model's scale."""

    mean: Floats
    variance: Floats

    @classmethod
    def empty(cls, count: int) -> Self:
        return cls(np.full(count, np.nan), np.full(count, np.nan))

    def put(self, rows: Integers | slice, part: "Estimate") -> None:
        self.mean[rows], self.variance[rows] = part.mean, part.variance

    @classmethod
    def with_trend(cls, unexplained: Floats, carried: Floats, design: Floats, coefficients: Coefficients) -> Self:
        """Complete simple kriging to universal kriging.

        `unexplained` is C(0) − cᵀV⁻¹c and `carried` is cᵀV⁻¹[y X]. The part of the design that the weights do not
        carry, d = x − XᵀV⁻¹c, adds dᵀβ to the mean and dᵀCov(β)d to the variance.
        """
        gap = design - carried[:, 1:]
        if coefficients.estimate.ndim == 1:
            mean, spread = gap @ coefficients.estimate, gap @ coefficients.covariance
        else:
            mean = np.einsum("tp,tp->t", gap, coefficients.estimate)
            spread = np.einsum("tp,tpq->tq", gap, coefficients.covariance)
        return cls(carried[:, 0] + mean, np.maximum(unexplained + np.einsum("tp,tp->t", spread, gap), 0.0))


@dataclass(frozen=True, eq=False)
class Weights:
    """The kriging weights of a weighted sum of targets. What they leave of its design is left to the coefficients."""

    points: Floats
    weights: Floats
    noise: Floats
    columns: Floats
    explained: float | None = None
    """λᵀc, when the weights solve a single system; the error variance then needs no sum over pairs of samples."""
    unexplained: Callable[[float], float] | None = None
    """The error variance before the trend's, given the targets' spacing, where one covariance cannot tell it."""


class Predictor(Protocol):
    """Kriging under one rule for choosing neighbours."""

    covariance: Covariance
    coefficients: Coefficients

    def predict(self, targets: Targets, workers: Workers, units: float = 0) -> Estimate:
        """Predict every target. The work counts as `units` of progress."""

    def weights(self, targets: Targets, shares: Floats) -> Weights:
        """The weights that predict Σ shares × targets, which are points."""

    def leave_one_out(self, workers: Workers) -> Estimate:
        """Predict each measurement, noise included, from the others."""
