"""The Gaussian likelihood with the trend profiled out, and its exact evaluation.

−2 log L = m log 2π + log|V| [+ log|XᵀV⁻¹X|] + rᵀV⁻¹r, with m = n for ML, and m = n − p and the bracket for REML.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.kernels import DERIVATIVES_PER_STRUCTURE, derivatives_at_lags, lags_from, padded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations, with_precision
from geokrige_gis.runtime import lapack
from geokrige_gis.runtime.arrays import Floats, compiled, floats


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Along each basic direction: those of `derivatives_at_lags`, the nugget, each random effect's log variance."""

    log_determinant: Floats
    quadratic: Floats
    information: Floats
    information_is_from_data: bool
    """Average information shrinks as V is scaled up; expected information does not."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The parts of the likelihood at one covariance."""

    freedom: int
    log_determinant: float
    quadratic: float
    coefficients: Coefficients
    integrated: Floats
    """The covariance of the coefficients that the likelihood integrates over: all for REML, the random ones for ML."""
    derivatives: Derivatives | None = None

    @classmethod
    def from_products(
        cls, count: int, log_determinant: float, products: Floats, model: Model, restricted: bool
    ) -> Self:
        """From log|V| and ZᵀV⁻¹Z, where Z is the values followed by the design, and V leaves out random effects."""
        precision = model.effect_precision
        coefficients = Coefficients.from_products(products, precision)
        quadratic = float(products[0, 0] - products[0, 1:] @ coefficients.estimate)
        information = with_precision(products[1:, 1:], precision)
        fixed = len(information) - len(precision)
        first, integrated = 0 if restricted else fixed, np.zeros_like(information)
        integrated[first:, first:] = np.linalg.inv(information[first:, first:])
        log_determinant += float(np.linalg.slogdet(information[first:, first:])[1] - np.log(precision).sum())
        return cls(count - fixed * restricted, log_determinant, max(quadratic, 1e-300), coefficients, integrated)

    def effect_slopes(self, model: Model) -> tuple[Floats, Floats, Floats]:
        """By each random effect's log variance: the slopes of log|V| and of the quadratic, and expected information."""
        members, precision = effect_members(model, len(self.integrated)), np.zeros(len(self.integrated))
        precision[len(precision) - len(model.effect_precision) :] = model.effect_precision
        resolved = np.eye(len(precision)) - self.integrated * np.sqrt(np.outer(precision, precision))
        squares = precision * self.coefficients.estimate**2
        return members @ resolved.diagonal(), -members @ squares, 0.5 * members @ resolved**2 @ members.T

    @property
    def best_multiplier(self) -> float:
        """The factor on V that maximises the likelihood."""
        return self.quadratic / self.freedom

    def log_likelihood(self, multiplier: float = 1.0) -> float:
        constant = self.freedom * math.log(2 * math.pi * multiplier)
        return -0.5 * (constant + self.log_determinant + self.quadratic / multiplier)


def effect_members(model: Model, width: int) -> Floats:
    """For each random effect, ones at its columns of the design."""
    levels = [each.levels for each in model.effects]
    owners = np.repeat(np.arange(-1, len(levels)), [width - sum(levels), *levels])
    return floats(owners == np.arange(len(levels))[:, None])


class Likelihood(Protocol):
    observations: Observations
    restricted: bool

    def evaluate(self, covariance: Covariance, *, derivatives: bool = False) -> Evaluation:
        """Raises `LinAlgError` where the covariance is numerically singular."""

    def with_values(self, values: Floats) -> "Likelihood":
        """The same likelihood for other values at the same places."""


@dataclass(eq=False)
class ExactLikelihood:
    """By one Cholesky factorisation of V, with average information."""

    observations: Observations
    restricted: bool

    def with_values(self, values: Floats) -> "ExactLikelihood":
        return ExactLikelihood(self.observations.with_values(values), self.restricted)

    def evaluate(self, covariance: Covariance, *, derivatives: bool = False) -> Evaluation:
        data, model = self.observations, covariance.model
        factor = lapack.cholesky(covariance.of_measurements(data.points, data.error_variance))
        whitened = lapack.whiten_rows(factor, data.columns.T.copy())
        log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        found = Evaluation.from_products(
            len(data), log_determinant, data.completed(whitened @ whitened.T), model, self.restricted
        )
        if not derivatives:
            return found

        solved = lapack.finish_solving_rows(factor, whitened)
        weights = solved[0] - found.coefficients.estimate @ solved[1:]
        inverse = lapack.inverse_from_factor(factor)
        traced = inverse - solved[1:].T @ found.integrated @ solved[1:]
        projection = traced if self.restricted else inverse - solved[1:].T @ found.coefficients.covariance @ solved[1:]
        traces, moved = _contract(*covariance.packed_for_derivatives(), floats(data.points), traced, weights)
        shifts = (effect_members(model, data.design.shape[1]) * found.coefficients.estimate) @ data.design.T
        traces, moved = np.concatenate([traces, found.effect_slopes(model)[0]]), np.vstack([moved, shifts])
        return replace(
            found, derivatives=Derivatives(traces, -moved @ weights, 0.5 * moved @ projection @ moved.T, True)
        )


@compiled
def _contract(
    terms: Floats, tables: Floats, shape_tables: Floats, points: Floats, matrix: Floats, vector: Floats
) -> tuple[Floats, Floats]:
    """tr(matrix · D) and D · vector for each basic derivative D of V, which is never stored."""
    size, directions = len(points), DERIVATIVES_PER_STRUCTURE * len(terms)
    traces, moved = np.zeros(directions + 1), np.zeros((directions + 1, size))
    east, north, row = np.zeros(padded(size)), np.zeros(padded(size)), np.empty((directions, padded(size)))
    for i in range(size):
        lags_from(points[i, 0], points[i, 1], points, i + 1, east, north)
        derivatives_at_lags(terms, tables, shape_tables, east, north, i + 1, row)
        for d in range(directions):
            trace, product, own = 0.0, 0.0, vector[i]
            for j in range(i):
                trace += row[d, j] * matrix[i, j]
                product += row[d, j] * vector[j]
                moved[d, j] += row[d, j] * own
            traces[d] += 2.0 * trace + row[d, i] * matrix[i, i]
            moved[d, i] += product + row[d, i] * own
        traces[directions] += matrix[i, i]
        moved[directions, i] = vector[i]
    return traces, moved
