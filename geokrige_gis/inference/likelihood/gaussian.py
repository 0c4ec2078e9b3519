"""The Gaussian likelihood with the trend profiled out, through any factor of the covariance.

−2 log L = m log 2π + log|V| [+ log|XᵀV⁻¹X|] + rᵀV⁻¹r, with m = n for ML, and m = n − p and the bracket for REML.
V leaves out random effects, which are columns of X with a known precision.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from geokrige_gis.covariance.covariance import Covariance
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.observations import Coefficients, Observations, with_precision
from geokrige_gis.kriging.factors.dense import MOST_FOR_DENSE, DenseFactor
from geokrige_gis.kriging.factors.factor import Derivatives, Factor, Factorise
from geokrige_gis.kriging.factors.vecchia import factorisation
from geokrige_gis.runtime.arrays import Floats, floats
from geokrige_gis.runtime.workers import Workers


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The parts of the likelihood at one covariance."""

    freedom: float
    log_determinant: float
    quadratic: float
    coefficients: Coefficients
    to_residuals: Floats
    """From the factor's columns; a column for each response."""
    derivatives: Derivatives | None = None

    @property
    def estimates(self) -> Floats:
        """The coefficients, with a column for each response."""
        return -self.to_residuals[len(self.to_residuals) - len(self.coefficients.estimate) :]

    @property
    def best_multiplier(self) -> float:
        """The factor on V that maximises the likelihood."""
        return self.quadratic / self.freedom

    def log_likelihood(self, multiplier: float = 1.0) -> float:
        constant = self.freedom * math.log(2 * math.pi * multiplier)
        return -0.5 * (constant + self.log_determinant + self.quadratic / multiplier)


@dataclass(frozen=True, eq=False)
class Likelihood:
    data: Observations
    restricted: bool
    factorise: Factorise = DenseFactor

    @property
    def factored(self) -> Observations:
        return self.data if self.data.replicates is None else self.data.unfolded

    def with_values(self, values: Floats) -> Self:
        return replace(self, data=self.data.with_values(values))

    def evaluate(self, covariance: Covariance, *, derivatives: bool = False) -> Evaluation:
        """Raises `LinAlgError` where the covariance is numerically singular."""
        factor = self.factorise(covariance, self.factored, derivatives)
        responses = self.factored.design.shape[1] - self.data.design.shape[1]
        products = factor.products[responses:, responses:]
        precision = covariance.model.effect_precision
        coefficients = Coefficients.from_products(products, precision)
        information = with_precision(products[1:, 1:], precision)
        fixed = len(information) - len(precision)
        # REML integrates over all the coefficients, and ML over the random ones.
        over = slice(0 if self.restricted else fixed, None)
        integrated = np.zeros_like(information)
        integrated[over, over] = coefficients.covariance if self.restricted else np.linalg.inv(information[over, over])
        found = Evaluation(
            factor.count - fixed * self.restricted,
            factor.log_determinant + float(np.linalg.slogdet(information[over, over])[1] - np.log(precision).sum()),
            max(float(products[0, 0] - products[0, 1:] @ coefficients.estimate), 1e-300),
            coefficients,
            np.append(1.0, -coefficients.estimate)[:, None],
        )
        if responses:
            return self._pooled(found, factor, covariance.model, integrated if derivatives else None)
        slopes = _with_effects(factor, covariance.model, coefficients, integrated) if derivatives else None
        return replace(found, derivatives=slopes)

    def _pooled(self, one: Evaluation, factor: Factor, model: Model, integrated: Floats | None) -> Evaluation:
        """Of all the responses, from that of one. The model's variances are then those of all together."""
        first = len(factor.products) - len(one.coefficients.estimate)
        estimates = one.coefficients.covariance @ factor.products[first:, 1:first]
        to_residuals = np.vstack([np.eye(first)[:, 1:], -estimates])
        weight = self.data.effective_responses
        quadratic = weight * float(np.sum(factor.products[1:first].T * to_residuals))
        pooled = Evaluation(
            weight * one.freedom, weight * one.log_determinant, quadratic, one.coefficients, weight**0.5 * to_residuals
        )
        if integrated is None:
            return pooled
        covariance, integrated = (
            np.pad(matrix, (first - 1, 0)) for matrix in (one.coefficients.covariance, integrated)
        )
        each = [_with_effects(factor, model, Coefficients(-own[1:], covariance), integrated) for own in to_residuals.T]
        information = np.sum([own.information for own in each], axis=0) if each[0].is_average else each[0].information
        quadratics = np.sum([own.quadratic for own in each], axis=0)
        scaled = weight * each[0].log_determinant, weight * quadratics, weight * information
        return replace(pooled, derivatives=Derivatives(*scaled, each[0].is_average))


def evaluate(covariance: Covariance, data: Observations, restricted: bool, workers: Workers) -> Evaluation:
    """The likelihood and the trend under a known covariance: exactly where that is cheap."""
    return Likelihood(data, restricted, factorisation(data, MOST_FOR_DENSE, workers)).evaluate(covariance)


def _with_effects(factor: Factor, model: Model, coefficients: Coefficients, integrated: Floats) -> Derivatives:
    """The factor's derivatives, followed by those by each random effect's log variance."""
    levels = [len(block) for block in model.priors]
    fixed = len(integrated) - sum(levels)
    members = floats(np.repeat(np.arange(-1, len(levels)), [fixed, *levels]) == np.arange(len(levels))[:, None])
    precision = np.pad(model.effect_precision, (fixed, 0))
    resolved = np.eye(len(precision)) - integrated * np.sqrt(np.outer(precision, precision))
    own = factor.derivatives(coefficients, integrated, members * coefficients.estimate)
    return Derivatives(
        np.append(own.log_determinant, members @ resolved.diagonal()),
        np.append(own.quadratic, -members @ (precision * coefficients.estimate**2)),
        own.information if own.is_average else block_diag(own.information, members @ resolved**2 @ members.T / 2),
        own.is_average,
    )
